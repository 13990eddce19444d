"""What a live session hands to a script: an update each second, and triggers."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.present.plan import Trigger
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.alert import Change
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import HRV_PAIR, PAIR_PREFIX, Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.current import as_current, withdrawn
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.errors import InputError

_MOST_UNREAD = 600
_FRESH_S = 0.1


@dataclass(frozen=True)
class Update:
    """What one second of a live session has found.

    Attributes
    ----------
    time_s : The second that has ended, from the recording's start.
    lsl_time : The same moment on LSL's clock, `pylsl.local_clock()`.
    heart_rate_bpm, breathing_rate_per_min : None while there is no rate.
    beats_s, breaths_s : The beats and inhale onsets that were confirmed in this second. They lie a little earlier.
    windows : For each pair, its newest row of `windows.csv` as a dict, with None for an absent value. A window ends
        25 s before `time_s`, so this is empty at first.
        While a stream is lost, its pairs have no values, as on the page.
    alerts : The text of each alert that was raised in this second.

    Examples
    --------
    >>> update = Update(130, 5130.0, 64.0, 15.0, [128.9], [], {"resp~hrv": {"gamma": 0.8}}, [])
    >>> update.gamma("resp~hrv"), update.gamma("resp~eeg:O1")
    (0.8, None)
    """

    time_s: int
    lsl_time: float
    heart_rate_bpm: float | None
    breathing_rate_per_min: float | None
    beats_s: list[float]
    breaths_s: list[float]
    windows: dict[str, dict[str, Any]]
    alerts: list[str]

    def gamma(self, pair: str = HRV_PAIR) -> float | None:
        """Return this pair's γ, or None while it has none."""
        if not pair.startswith(PAIR_PREFIX):
            raise InputError(f'"{pair}" is no pair. Name one as in "resp~hrv", "resp~heartbeat" or "resp~eeg:O1".')
        return self.windows.get(pair, {}).get("gamma")


def _rate(snapshot: Snapshot, role: str, rate: float | Absent | None) -> float | None:
    return None if isinstance(rate, Absent) or withdrawn(snapshot, role) else rate


class Updates(Sink):
    """Gathers findings into one `Update` a second, and holds the newest trigger."""

    wants_present = True

    def __init__(self) -> None:
        self.unread: deque[Update] = deque(maxlen=_MOST_UNREAD)
        self.newest: Update | None = None
        self.arrived = threading.Event()
        self._beats_s, self._breaths_s = list[float](), list[float]()
        self._alerts: list[str] = []
        self.fired = threading.Event()
        self._triggers: deque[tuple[Trigger, float]] = deque(maxlen=1)

    def triggered(self, trigger: Trigger) -> None:
        self._triggers.append((trigger, time.perf_counter()))
        self.fired.set()

    def fresh_trigger(self) -> Trigger | None:
        """Return the newest trigger once. One that has waited too long would put its stimulus at another phase."""
        self.fired.clear()
        trigger, fired_at = self._triggers.pop() if self._triggers else (None, 0.0)
        return trigger if time.perf_counter() < fired_at + _FRESH_S else None

    def take(self, findings: Findings, analysis: Analysis) -> None:
        self._beats_s += findings.beats_s
        self._breaths_s += findings.onsets_s
        self._alerts += [alert.alert.text for alert in findings.alerts if alert.state is Change.RAISED]
        for second, rates in findings.rates:
            snapshot = analysis.snapshot()
            end_s = second - snapshot.settings.delay_s
            beats_s, breaths_s = (
                [time_s for time_s in own if time_s <= second] for own in (self._beats_s, self._breaths_s)
            )
            del self._beats_s[: len(beats_s)], self._breaths_s[: len(breaths_s)]
            heart = _rate(snapshot, snapshot.heart_rate_source or ECG, rates.get("heart"))
            breathing = _rate(snapshot, RESP, rates.get("breathing"))
            windows = {
                window.pair: {field.name: value for field, value in as_current(snapshot, window).flat(Output.TABLE)}
                for window in findings.windows
                if window.time_s == end_s
            }
            alerts, self._alerts = self._alerts, []
            lsl_time = (analysis.origin or 0.0) + second
            self.newest = Update(second, lsl_time, heart, breathing, beats_s, breaths_s, windows, alerts)
            self.unread.append(self.newest)
            self.arrived.set()
