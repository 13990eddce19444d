"""When a condition becomes an alert, and when the alert ends."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from breathsync.dsp.stages.alert import TECHNICAL, Alert, AlertChange, Change, Priority
from breathsync.stream.core.events import Trouble, plain

BROKER, STALE = "broker", "stale"
CLEAR_S = 3
_MILD_TROUBLES = ("disk_low", BROKER)


def trouble_alert(trouble: Trouble) -> Alert:
    priority = Priority.LOW if trouble.name in _MILD_TROUBLES else Priority.MEDIUM
    return Alert(plain(trouble.name), "", TECHNICAL, priority, plain(trouble.text))


class Condition(NamedTuple):
    """One second's evidence for an alert."""

    alert: Alert
    holds: bool | None
    """None if it cannot be judged."""
    delay_s: int
    patience_s: int = 0
    """How long the alert outlasts the evidence, unless a technical alert explains why there is none."""
    clear_s: int = CLEAR_S


class AlertBoard:
    """Counts for how long each condition has held, and knows the active alerts."""

    def __init__(self) -> None:
        self.active: dict[tuple[str, str], Alert] = {}
        self._held_s: Counter[tuple[str, str]] = Counter()
        self._absent_s: Counter[tuple[str, str]] = Counter()
        self._unknown_s: Counter[tuple[str, str]] = Counter()
        self._doubted: set[tuple[str, str]] = set()
        """The keys whose counts are not all back at zero, or whose alert is active."""
        self.is_settled = True
        """Whether more seconds like the last would change nothing."""

    def judge(self, now_s: int, conditions: Sequence[Condition]) -> list[AlertChange]:
        """Take each second's conditions, the technical ones first. An active alert takes its newest text."""
        conditions = [own for own in conditions if own.holds is not False or own.alert.key in self._doubted]
        self.is_settled, changes = True, []
        for condition in conditions:
            alert, key = condition.alert, condition.alert.key
            if condition.holds and key in self.active:
                self.active[key] = alert
            if (state := self._next_state(condition)) is not None:
                changes.append(self._change(now_s, state, alert))
            self.is_settled &= bool(condition.holds) == (key in self.active)
            if self._held_s[key] or self._unknown_s[key] or key in self.active:
                self._doubted.add(key)
            else:
                self._doubted.discard(key)
        return changes

    def take(self, time_s: float, trouble: Trouble) -> list[AlertChange]:
        alert = trouble_alert(trouble)
        if bool(trouble.text) == (alert.key in self.active):
            return []
        return [self._change(time_s, Change.RAISED if trouble.text else Change.CLEARED, alert, of_trouble=True)]

    def _next_state(self, condition: Condition) -> Change | None:
        key, holds = condition.alert.key, condition.holds
        self._unknown_s[key] = self._unknown_s[key] + 1 if holds is None else 0
        if holds is None:
            explained = any(alert.group == TECHNICAL and alert.signal == key[1] for alert in self.active.values())
            if not explained and self._unknown_s[key] <= condition.patience_s:
                return None
            self._held_s[key] = 0
            return Change.WITHDRAWN if key in self.active else None
        # Counting down, and not starting again, lets a condition that flickers still be raised.
        self._held_s[key] = min(max(self._held_s[key] + (1 if holds else -1), 0), condition.delay_s)
        self._absent_s[key] = 0 if holds else self._absent_s[key] + 1
        if key not in self.active:
            return Change.RAISED if self._held_s[key] >= condition.delay_s else None
        if self._absent_s[key] < condition.clear_s:
            return None
        self._held_s[key] = 0
        return Change.CLEARED

    def _change(self, time_s: float, state: Change, alert: Alert, *, of_trouble: bool = False) -> AlertChange:
        if state is Change.RAISED:
            self.active[alert.key] = alert
        else:
            alert = self.active.pop(alert.key)
        return AlertChange(time_s, state, alert, of_trouble)
