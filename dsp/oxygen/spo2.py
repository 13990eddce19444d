"""An oximeter's reading, once a second."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.quality import RESP_LIMITS, Fault
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.lanes import Lane, LaneSetup
from breathsync.dsp.stages.series import TrailColumn
from breathsync.dsp.stages.signal_kind import SignalKind, Tile
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.trail import Trail

_LOWEST, _HIGHEST = 40, 100.5  # Oximeters send 0 or 127 when they have no reading.
_LARGEST_STEP = 6  # And a point for each second between samples. Blood cannot change faster, so a probe has moved.
_STEADY_S, _SETTLED_S, _NEAR = 4, 45, 3
_LEAST_USUAL = 93.0  # Stands for the last good reading, until there is one.


class OxygenLane(Lane):
    """The oximeter has averaged already, so each second takes its last sample. A steady value is no fault."""

    def __init__(self, setup: LaneSetup) -> None:
        super().__init__(setup, 1, 1, RESP_LIMITS)
        self._trail = Trail(2, setup.settings.kept_s)
        self.series = [TrailColumn(setup.kind, setup.start_s, setup.settings, self._trail, 1)]
        self.reading: float | Absent = Absent(Reason.WARMING_UP)
        """In per cent."""
        self.lowest = math.inf
        self._coming: deque[tuple[float, float, float]] = deque()
        self._held = (-math.inf, math.nan, 0.0)
        """A sample's time and value, and for how long it holds."""
        self._last, self._good, self._has_given_percent = math.nan, _LEAST_USUAL, False
        self._moved_s, self._doubt = -math.inf, Fault.NO_READING

    @property
    def pairs(self) -> list[Pair]:
        return []

    def traces(self) -> dict[str, FloatArray]:
        return {self.setup.kind: self._trail.rows}

    def _take(self, times_s: FloatArray, rows: FloatArray, rate_hz: float, seconds: range) -> None:
        last = np.flatnonzero(np.diff(times_s // 1, append=math.inf))
        self._coming += zip(
            times_s[last].tolist(), rows[last, 0].tolist(), [1 + 1.5 / rate_hz] * len(last), strict=True
        )

    def _cut(self, ends_s: Sequence[float]) -> None:
        self._verdicts.clear()

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        """It has no grid."""

    def close_second(self, now_s: int, findings: Findings) -> None:
        while self._coming and self._coming[0][0] < now_s:
            self._held = self._coming.popleft()
        (time_s, value, holds_s), series = self._held, self.series[0]
        self._has_given_percent |= _LOWEST <= value <= _HIGHEST
        if not self._has_given_percent and 100 * value <= _HIGHEST:  # Some give a share of 1.
            value *= 100
        fault = Fault.GAP if now_s > time_s + holds_s else self._doubted(now_s, value, holds_s)
        if fault is not Fault.GAP:
            series.begin(now_s - 1)
        series.judge(now_s, fault)
        self.reading = Absent(fault.text) if fault else round(min(value, 100.0), 1)
        self._trail.append(now_s - 1, math.nan if isinstance(self.reading, Absent) else self.reading)
        if not isinstance(self.reading, Absent):
            self.lowest = min(self.lowest, self.reading)
            findings.rows.append((self.setup.kind, (now_s - 1, self.reading)))

    def _doubted(self, now_s: int, value: float, holds_s: float) -> Fault:
        """After its probe has moved, an oximeter reads too low for a while."""
        has_reading, last, self._last = _LOWEST <= value <= _HIGHEST, self._last, value
        if not has_reading or last - value > _LARGEST_STEP + holds_s:
            self._moved_s, self._doubt = now_s, Fault.SPIKE if has_reading else Fault.NO_READING
        since_s = now_s - self._moved_s
        if since_s < _STEADY_S or (since_s < _SETTLED_S and value < self._good - _NEAR):
            return self._doubt
        self._good, self._moved_s = value, -math.inf
        return Fault.NONE


def _newest(view: PipelineView) -> str | Absent:
    fault, rows = max(view.faults[KIND.name].values()), view.traces[KIND.name]
    if fault or not len(rows) or math.isnan(rows[-1, 1]):
        return Absent(fault.text if fault else Reason.WARMING_UP)
    return f"{rows[-1, 1]:.0f}"


KIND = SignalKind(
    name="spo2",
    title="Oxygen",
    words=r"s[pa]o|o?sat(uration)?",
    not_words="pleth|ppg|pulse|pr|hr|wave(form)?|status|quality|pi",
    lowest_rate_hz=0.1,
    lane=OxygenLane,
    rank=lambda label: 0,
    noun="oxygen saturation",
    adjective="oximeter's",
    flat_alert="The oximeter has no reading. Check its probe.",
    tile=Tile(_newest, "% saturation", "now", "As the oximeter gives it."),
    table={"time_s": "d", "spo2_percent": "g"},
    methods="Oxygen saturation was read once a second from channel {}.",
    bids_measure="SpO2",
)
