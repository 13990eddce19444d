"""A lane turns one kind of signal's raw samples into slow series. Here are what all share, and the plainest one."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from breathsync.dsp.arrays import FloatArray, true_runs
from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.fills import FillFinder
from breathsync.dsp.signals.quality import RESP_LIMITS, Fault, QualityLimits, QualityMeter
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.stages.corrections import Corrector, EventMerger
from breathsync.dsp.stages.findings import PAIR_PREFIX, Findings
from breathsync.dsp.stages.series import Series, TrailColumn
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.trail import Trail

FINE = (Fault.NONE, 0.0)
"""A lane's own fault and its reach in seconds, if it has none."""
_NO_ENDS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class LaneSetup:
    """What a lane is made from."""

    kind: str
    many: bool
    start_s: int
    settings: AnalysisSettings
    labels: Sequence[str]
    reference: Sequence[int]
    """The columns whose mean is subtracted from the others. They may follow the labelled ones."""
    rate_hz: float = math.inf
    """As the stream declares it."""
    bands: Sequence[str] = ()
    """For the EEG: those whose amplitudes are pairs."""
    sensor: BreathSensor | None = None
    """For breathing. By default its label tells."""
    witnesses: int = 0
    """For breathing: how many other breathing sensors follow it as columns. They only settle doubtful onsets."""
    corrector: Corrector = field(default_factory=Corrector)

    @property
    def label(self) -> str:
        """Of a lane with one channel. Breathing that is derived from the ECG has none."""
        return self.labels[0] if self.labels else ""

    def merger(self, what: str) -> EventMerger:
        return EventMerger(self.corrector, what, self.label, self.start_s)

    @property
    def channels(self) -> list[str]:
        return [f"{self.kind}:{label}" for label in self.labels] if self.many else [self.kind]


class HeartSource(NamedTuple):
    """What the other lanes may read of the one that gives the beats."""

    beats: Trail
    knots: Trail
    """Rows of a normal beat and its interval."""
    is_exact: bool
    """Whether the beats are R peaks. A pulse comes later than the QRS complex, and a strap's times are coarse."""


@kernel
def stamped(first: int, grid: FloatArray) -> tuple[FloatArray, bool]:
    """Return the slow grid's rows with their times in front, and whether any value is NaN."""
    rows, has_gap = np.empty((len(grid), 1 + grid.shape[1])), False
    for row in range(len(grid)):
        rows[row, 0] = (first + row) / SLOW_HZ
        for column in range(grid.shape[1]):
            rows[row, 1 + column] = grid[row, column]
            has_gap |= math.isnan(grid[row, column])
    return rows, has_gap


class Lane(ABC):
    """Holds samples until the pipeline's time reaches them, so that chunking cannot change a result.

    `reduce` does the work on raw samples for a whole block. The rules then go through it second by second, with
    `accept` and `close_second`, since each second's judgement depends on the last and on the other lanes.
    """

    series: Sequence[Series]
    derived: Sequence[Series] = ()
    """More series from the same samples, such as a band's amplitude. Their faults are not the sensor's."""

    def __init__(self, setup: LaneSetup, channels: int, grid_hz: int, limits: QualityLimits) -> None:
        self.setup, start_s = setup, setup.start_s
        self._waiting: deque[tuple[FloatArray, FloatArray, float]] = deque()
        self._resampler = Resampler(grid_hz, channels, start_s)
        self._meter = QualityMeter(channels, limits)
        self._fills, self._filled_s = FillFinder(channels, limits), np.full(channels, -np.inf)
        self._reduced_s = self.closed_s = float(start_s)
        """Samples from before `closed_s` come too late."""
        self._unbroken_s: deque[list[float]] = deque()
        self._verdicts: deque[list[list[Any]]] = deque()
        self._found_fills: deque[list[float]] = deque()
        self._grids: deque[tuple[float, int, FloatArray]] = deque()

    @property
    def pairs(self) -> list[Pair]:
        kind = self.setup.kind
        return [Pair(PAIR_PREFIX + own.channel, kind, own, kind if self.setup.many else "") for own in self.series]

    @property
    def usual_size(self) -> float:
        """The range of this person's breath or beat, in the signal's unit. It is 0 until it is known."""
        return 0.0

    def traces(self) -> dict[str, FloatArray]:
        """Return rows of time and value for the figures, by name."""
        return {}

    def details(self) -> object:
        """Return what only this kind's own results need, or None."""
        return None

    def meet_heart(self, heart: HeartSource) -> None:  # noqa: B027 - not every lane needs it
        """Take the signal that now gives the beats."""

    def samples_after(self, time_s: float) -> Sequence[float]:
        """Return the start and the end of the next run of fed samples that leaves out no whole second."""
        while self._unbroken_s and self._unbroken_s[0][1] < time_s:
            self._unbroken_s.popleft()
        return self._unbroken_s[0] if self._unbroken_s else (math.inf, math.inf)

    def skip_to(self, second: int) -> None:
        """Go on from here, after a long gap in every signal."""
        self._resampler.restart(second)
        self._reduced_s = second

    def feed(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> None:
        """Take `values` of shape (samples, channels) at rising times. Samples that come too late are dropped."""
        if len(times_s) and times_s[0] < self.closed_s:
            first = times_s.searchsorted(self.closed_s)
            times_s, values = times_s[first:], values[first:]
        if len(times_s):
            self._waiting.append((times_s, values, rate_hz))
            self._note_samples(times_s)

    def _note_samples(self, times_s: FloatArray) -> None:
        spans_s = [[times_s.item(0), times_s.item(-1)]]
        if spans_s[0][1] - spans_s[0][0] > 1 and len(breaks := np.flatnonzero(times_s[1:] - times_s[:-1] > 1)):
            spans_s = np.column_stack((times_s[np.append(0, breaks + 1)], times_s[np.append(breaks, -1)])).tolist()
        for span_s in spans_s:
            if self._unbroken_s and span_s[0] // 1 <= self._unbroken_s[-1][1] // 1 + 1:
                self._unbroken_s[-1][1] = max(span_s[1], self._unbroken_s[-1][1])
            else:
                self._unbroken_s.append(span_s)

    def reduce(self, until_s: float) -> None:
        """Judge the raw samples before this time, and put them on the lane's grid."""
        due = []
        while self._waiting and self._waiting[0][0][0] < until_s:
            times_s, values, rate_hz = self._waiting.popleft()
            if times_s[-1] >= until_s:
                count = times_s.searchsorted(until_s)
                self._waiting.appendleft((times_s[count:], values[count:], rate_hz))
                times_s, values = times_s[:count], values[:count]
            due.append((times_s, values, rate_hz))
        runs = [list(pieces) for _, pieces in itertools.groupby(due, key=lambda piece: piece[2])]
        starts_s = [math.floor(run[0][0][0]) for run in runs]
        first_s, *ends_s = *starts_s, until_s
        self._reduce_run([], first_s)
        for run, end_s in zip(runs, ends_s, strict=True):
            self._reduce_run(run, end_s)

    def _reduce_run(self, run: Sequence[tuple[FloatArray, FloatArray, float]], until_s: float) -> None:
        """Take pieces that have one rate. No later sample is from before `until_s`."""
        seconds = range(math.floor(self._reduced_s) + 1, math.floor(until_s) + 1)
        if run:
            times, blocks, rates_hz = zip(*run, strict=True)
            times_s = np.concatenate(times)
            rows = np.concatenate(blocks, out=np.empty((len(times_s), blocks[0].shape[1])), casting="unsafe")
            self._take(times_s, rows, rates_hz[0], seconds)
        elif seconds:
            nothing = np.empty((0, len(self._filled_s)))
            self._verdicts += self._meter.process(nothing, np.zeros(len(seconds), dtype=np.int64)).tolist()
        if until_s > self._reduced_s:
            self._cut([*seconds, until_s] if until_s % 1 else seconds)
            self._reduced_s = until_s

    def _take(self, times_s: FloatArray, rows: FloatArray, rate_hz: float, seconds: range) -> None:
        """Take raw samples, and close these seconds. Samples that fill a dropout become NaN, in place."""
        self._verdicts += self._meter.process(rows, times_s.searchsorted(seconds) if seconds else _NO_ENDS).tolist()
        self._found_fills += self._fills.blank(times_s, rows, rate_hz)
        self._resampler.add(times_s, rows, rate_hz)

    def _cut(self, ends_s: Sequence[float]) -> None:
        """Queue the part of the grid that is complete at each of these times."""
        first = self._resampler.next_index
        for end_s, grid in zip(ends_s, self._resampler.take_each(ends_s), strict=True):
            self._grids.append((end_s, first, grid))
            first += len(grid)

    def accept(self, until_s: float, findings: Findings) -> None:
        """Pass on what `reduce` has made of the samples before this time."""
        while self._found_fills and self._found_fills[0][2] < until_s:
            column, start_s, end_s = self._found_fills.popleft()
            self._filled_s[int(column)] = end_s
            self._filled(int(column), start_s, end_s)
        while self._grids and self._grids[0][0] <= until_s:
            self._accept(*self._grids.popleft()[1:], findings)

    def _filled(self, column: int, start_s: float, end_s: float) -> None:
        if column < len(self.series):
            self.series[column].mark(start_s, end_s, Fault.FILLED)

    def _kind_of_gap(self, column: int, now_s: int) -> Fault:
        return Fault.FILLED if self._filled_s[column] > now_s - 2 else Fault.GAP

    @abstractmethod
    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        """Take the next samples of the lane's grid, from index `first` on."""

    @abstractmethod
    def close_second(self, now_s: int, findings: Findings) -> None:
        """Judge the second that the lane has just accepted."""


class WaveLane(Lane):
    """Any number of channels, reduced to the slow grid in one kernel. Columns after the named ones have no series."""

    def __init__(self, setup: LaneSetup, limits: QualityLimits = RESP_LIMITS) -> None:
        """The default limits suit any slow sensor."""
        names, start_s, settings = setup.channels, setup.start_s, setup.settings
        self._columns = max([len(names), *(column + 1 for column in setup.reference)])
        super().__init__(setup, self._columns, SLOW_HZ, limits)
        self._trail = Trail(1 + len(names), settings.kept_s * SLOW_HZ)
        self.series = [TrailColumn(name, start_s, settings, self._trail, 1 + k) for k, name in enumerate(names)]
        self._gapped: Sequence[int] = ()
        self._beginning = True

    def traces(self) -> dict[str, FloatArray]:
        return {own.channel: own.rows for own in (*self.series, *self.derived) if isinstance(own, TrailColumn)}

    def close_second(self, now_s: int, findings: Findings) -> None:
        for column, verdict in enumerate(self._verdicts.popleft()[: len(self.series)]):
            self._judge(now_s, column, verdict, FINE)

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        self._keep(first, grid)

    def _keep(self, first: int, grid: FloatArray) -> None:
        """Add rows to the series, and mark their gaps."""
        rows, has_gap = stamped(first, grid)
        self._trail.extend(rows)
        if not (has_gap or self._beginning):
            self._gapped = ()
            return
        missing = np.isnan(grid)
        self._gapped = np.flatnonzero(missing.any(axis=0)).tolist()
        if self._beginning:
            for column in np.flatnonzero(~missing.all(axis=0)).tolist():
                self.series[column].begin((first + int(missing[:, column].argmin())) / SLOW_HZ)
            self._beginning = any(series.begun_s == math.inf for series in self.series)
        for column in self._gapped:
            for low, high in true_runs(missing[:, column].copy()).tolist():
                self.series[column].mark((first + low) / SLOW_HZ, (first + high) / SLOW_HZ, Fault.GAP)

    def _judge(self, now_s: int, column: int, verdict: Sequence[int], own: tuple[Fault, float]) -> None:
        """Take the quality meter's verdict on a channel, and the lane's own fault with its reach in seconds."""
        code, reach_s, grazed = verdict
        series = self.series[column]
        series.grazed_seconds += grazed
        if code or column in self._gapped:
            gap = self._kind_of_gap(column, now_s) if column in self._gapped else Fault.NONE
            if code in (Fault.NOISY, Fault.CLIPPED) and self._kind_of_gap(column, now_s - 1) is Fault.FILLED:
                code = Fault.NONE  # The meter saw a dropout's zeros, and the steps to them and back.
            own = max((Fault(code), reach_s), (gap, 0), own)
        series.judge(now_s, *own)
