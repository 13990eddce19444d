"""A slow series, and which of its samples can be trusted."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.holes import CONTEXT, bridged
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.stretches import Stretches
from breathsync.dsp.trail import Trail, first_after

_LATE_START_S = 10
_BRIEF_S = 5
LONGEST_BRIDGE_S = 60
"""The filters do not read back across a longer hole."""


class Known(NamedTuple):
    """What was known of a series at the end of one second. None of it changes afterwards."""

    rows: FloatArray
    """Its samples or its beats, each with its time first."""
    stretches: FloatArray
    """Rows of start, end and fault."""
    begun_s: float
    fault: Fault
    lasting_fault: Fault
    timing: Timing


@inner
def spoilt_samples(start_s: float, end_s: float, widest_margin_s: float) -> tuple[int, int]:
    """Return the grid's indices from the first that a bad stretch spoils up to the first that it does not."""
    margin_s = min(max(end_s - start_s - 1.5, 0.0), widest_margin_s)
    low = round((start_s - margin_s) * SLOW_HZ)
    return low, max(round((end_s + margin_s) * SLOW_HZ), low + 1)


@kernel
def clear_spoilt(good: BoolArray, stretches: FloatArray, first: int, widest_margin_s: float) -> None:
    """Clear what the stretches spoil. Row 0 begins at the grid's index `first`, and each other row a second later."""
    for at in range(len(stretches) - 1, -1, -1):
        if stretches[at, 1] <= first / SLOW_HZ - widest_margin_s:
            break
        low, high = spoilt_samples(stretches[at, 0], stretches[at, 1], widest_margin_s)
        for row in range(len(good)):
            own_first = first + row * SLOW_HZ
            for column in range(max(low - own_first, 0), min(high - own_first, good.shape[1])):
                good[row, column] = False


@kernel
def with_holes(rows: FloatArray, column: int, stretches: FloatArray, first: int, end: int) -> tuple[FloatArray, bool]:
    """Return a column at the grid's indices from `first` up to `end`, with NaN where it is bad; and if it has NaN."""
    samples, present = np.empty(end - first), 0
    for at in range(len(samples)):
        samples[at] = np.nan
    for row in range(first_after(rows, (first - 0.5) / SLOW_HZ), first_after(rows, (end - 0.5) / SLOW_HZ)):
        samples[int(rows[row, 0] * SLOW_HZ - first + 0.5)] = rows[row, column]
    for row in range(len(stretches) - 1, -1, -1):
        if stretches[row, 1] <= first / SLOW_HZ:
            break
        low, high = spoilt_samples(stretches[row, 0], stretches[row, 1], 0.0)
        for at in range(max(low - first, 0), min(high - first, len(samples))):
            samples[at] = np.nan
    for at in range(len(samples)):
        present += samples[at] == samples[at]
    return samples, present < len(samples)


class Series(ABC):
    """One channel on the slow grid. Its bad stretches are bridged for the filters, and get no weight."""

    widest_margin_s = 1.0
    """Beside a hole, the filter works partly on the bridge. A hole of under a second and a half needs no margin."""

    def __init__(self, channel: str, start_s: int, settings: AnalysisSettings, trail: Trail) -> None:
        self.channel, self.trail = channel, trail
        self.begun_s = math.inf
        self.fault = Fault.NONE
        """Of the last second."""
        self.lasting_fault = Fault.NONE
        """The same, unless it may yet turn out to be brief."""
        self.stretches = Stretches(channel, start_s, settings.kept_s)
        self.grazed_seconds = 0
        self.timing = Timing()
        self._start_s = start_s
        self._faulty_s = 0.0
        self._followers: list[Series] = []

    def follow(self, source: "Series") -> None:
        """Share the faults of the series that this one is made from."""
        source._followers.append(self)

    def inherit(self, start_s: float, end_s: float, fault: Fault) -> None:
        """Take a bad stretch of the series that this one follows."""
        self.mark(start_s, end_s, fault)

    def known(self) -> Known:
        return Known(self.trail.rows, self.stretches.rows, self.begun_s, self.fault, self.lasting_fault, self.timing)

    @abstractmethod
    def bridged(self, known: Known, first: int, end: int) -> FloatArray:
        """Return the grid's samples from index `first` up to `end`, carried across the bad stretches."""

    @property
    def clean_from_s(self) -> float:
        """The end of the last bad stretch."""
        return max(stretches[-1].end_s, self.begun_s) if (stretches := self.stretches.all) else self.begun_s

    @property
    def whole_from_s(self) -> float:
        """The end of the last bad stretch that was not brief. It looks back a minute."""
        recent = self.stretches.since((clean_from_s := self.clean_from_s) - LONGEST_BRIDGE_S)
        ends_s = (stretch.end_s for stretch in recent if stretch.end_s - stretch.start_s > _BRIEF_S)
        return max(next(ends_s, clean_from_s - LONGEST_BRIDGE_S), self.begun_s)

    def begin(self, time_s: float) -> None:
        """Note good data at this time. Only the first call counts."""
        if self.begun_s == math.inf:
            self.begun_s = time_s
            self._take_fault(self.fault, self._faulty_s)

    def mark(self, start_s: float, end_s: float, fault: Fault) -> None:
        """Note a bad stretch. A stream that is a little late to start has none."""
        if not (fault is Fault.GAP and end_s <= min(self.begun_s, self._start_s + _LATE_START_S)):
            self.stretches.mark(start_s, end_s, fault)
            for follower in self._followers if end_s > start_s else ():
                follower.inherit(start_s, end_s, fault)

    def judge(self, now_s: int, fault: Fault, reach_s: float = 1.0) -> None:
        """Close the second before `now_s`. A fault covers the last `reach_s`, besides what has been marked."""
        if not (fault or self.fault or self._followers):
            return
        if now_s < self._start_s + _LATE_START_S:
            fault = Fault.NONE if fault is Fault.GAP and self.begun_s == math.inf else fault
        elif fault and self.begun_s == math.inf:
            self.begun_s = self._start_s + _LATE_START_S
            self.stretches.mark(self._start_s, now_s, fault)
        if fault:
            self.mark(now_s - reach_s, now_s, fault)
        faulty_s = max(self._faulty_s + 1, reach_s) if fault else 0
        for series in (self, *self._followers):
            if fault or series.fault:
                series._take_fault(fault, faulty_s)

    def _take_fault(self, fault: Fault, faulty_s: float) -> None:
        self.fault, self._faulty_s = fault, faulty_s
        self.lasting_fault = fault if faulty_s >= _BRIEF_S or self.begun_s == math.inf else Fault.NONE


class TrailColumn(Series):
    """A series that is kept as one column of a trail."""

    def __init__(self, channel: str, start_s: int, settings: AnalysisSettings, trail: Trail, column: int) -> None:
        super().__init__(channel, start_s, settings, trail)
        self.column = column

    @property
    def rows(self) -> FloatArray:
        """Time and value."""
        return self.trail.rows[:, 0 : self.column + 1 : self.column]

    def bridged(self, known: Known, first: int, end: int) -> FloatArray:
        samples, has_holes = with_holes(known.rows, self.column, known.stretches, first, end)
        if not has_holes:
            return samples
        return bridged(with_holes(known.rows, self.column, known.stretches, first - CONTEXT, end)[0])[CONTEXT:]
