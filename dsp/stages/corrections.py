"""What a person has corrected: beats and breaths that are added or deleted, and stretches that are marked bad."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from breathsync.dsp.arrays import FloatArray

BEAT, BREATH = "beat", "breath"
SAME_WITHIN_S = {BEAT: 0.05, BREATH: 0.25}
"""An edit this near to a detected event is about that event."""

_REMEMBERED_S = 60


def _between(times_s: tuple[float, ...], after_s: float, until_s: float) -> tuple[float, ...]:
    return times_s[bisect.bisect_right(times_s, after_s) : bisect.bisect_right(times_s, until_s)]


@dataclass(frozen=True)
class EventEdits:
    """One channel's added and deleted beats or breaths, each in rising order. A moved one is in both."""

    added_s: tuple[float, ...] = ()
    deleted_s: tuple[float, ...] = ()
    within_s: float = 0.0

    def added_between(self, after_s: float, until_s: float) -> tuple[float, ...]:
        return _between(self.added_s, after_s, until_s)

    def replacing(self, detected_s: float) -> tuple[float, ...]:
        """Return the edits that do away with this detected event. An added event takes the place of one beside it."""
        near_s = detected_s - self.within_s, detected_s + self.within_s
        return _between(self.deleted_s, *near_s) + _between(self.added_s, *near_s)

    def later(self, by_s: float) -> "EventEdits":
        added_s, deleted_s = (tuple(time_s + by_s for time_s in own) for own in (self.added_s, self.deleted_s))
        return EventEdits(added_s, deleted_s, self.within_s)

    def applied(self, detected_s: FloatArray) -> FloatArray:
        return np.array(
            sorted([*(time_s for time_s in detected_s.tolist() if not self.replacing(time_s)), *self.added_s])
        )


_UNEDITED = EventEdits()


@dataclass(frozen=True)
class BadSpan:
    """A stretch that is marked bad."""

    start_s: float
    end_s: float
    channel: str = ""
    """As quality.csv names it. Empty for every channel."""


@dataclass(frozen=True)
class Corrections:
    """All the edits of one recording that change its analysis."""

    events: Mapping[tuple[str, str], EventEdits] = field(default_factory=dict)
    """By `BEAT` or `BREATH`, and the channel's label."""
    bad: tuple[BadSpan, ...] = ()

    def of(self, what: str, label: str) -> EventEdits:
        return self.events.get((what, label), _UNEDITED)


class Corrector:
    """A pipeline's corrections, which all its lanes share. Those for times still to come may be changed at any time."""

    def __init__(self) -> None:
        self.corrections = Corrections()
        self.used: set[tuple[str, float]] = set()
        """The kind and the time of each added or deleted event that has taken effect."""
        self._annotated: list[BadSpan] = []

    def annotate(self, span: BadSpan) -> None:
        """Take a bad stretch that the recording itself marks. They come in order of time."""
        self._annotated = [*(old for old in self._annotated if old.end_s > span.start_s - _REMEMBERED_S), span]

    def bad_between(self, start_s: float, end_s: float) -> Sequence[BadSpan]:
        if not (self._annotated or self.corrections.bad):
            return ()
        spans = *self._annotated, *self.corrections.bad
        return [span for span in spans if span.start_s < end_s and span.end_s > start_s]


class EventMerger:
    """Puts the edits of one lane among the events that it detects, in order of time."""

    def __init__(self, corrector: Corrector, what: str, label: str, start_s: float) -> None:
        self._corrector, self._key = corrector, (what, label)
        self._added_until_s, self._last_added_s = start_s, -math.inf

    def due(self, until_s: float) -> tuple[float, ...]:
        """Return the added events up to this time that have not been returned yet."""
        events = self._corrector.corrections.events
        added_s = events[self._key].added_between(self._added_until_s, until_s) if self._key in events else ()
        if until_s > self._added_until_s:
            self._added_until_s = until_s
        for time_s in added_s:
            self._corrector.used.add((self._key[0], time_s))
            self._last_added_s = time_s
        return added_s

    def keeps(self, detected_s: float) -> bool:
        """Call `due` up to this time first."""
        events = self._corrector.corrections.events
        if self._key in events and (edits_s := events[self._key].replacing(detected_s)):
            self._corrector.used.update((self._key[0], time_s) for time_s in edits_s)
            return False
        return detected_s > self._last_added_s
