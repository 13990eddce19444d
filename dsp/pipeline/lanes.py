"""Raw channels in, slow series out: what all lanes share, and the lane for any slow wave."""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pipeline.results import Findings
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.quality import Fault, QualityLimits, QualityMeter
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.trail import Trail

LOWEST_RATE_HZ = 1.0
"""Of breathing and EEG."""


class Lane(ABC):
    """Holds samples until the pipeline's time reaches them, so that chunking cannot change a result."""

    series: Sequence[Series]

    def __init__(self, channels: int, grid_hz: int, limits: QualityLimits, start_s: int) -> None:
        self._waiting: deque[tuple[FloatArray, FloatArray, float]] = deque()
        self._resampler = Resampler(grid_hz, channels, start_s)
        self._meter = QualityMeter(channels, limits)
        self._reached_s = float(start_s)

    def feed(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> None:
        """Take `values` of shape (samples, channels) at rising times. Samples that come too late are dropped."""
        if len(times_s) and times_s[0] < self._reached_s:
            first = times_s.searchsorted(self._reached_s)
            times_s, values = times_s[first:], values[first:]
        if len(times_s):
            self._waiting.append((times_s, values, rate_hz))

    def put_off(self, until_s: float) -> None:
        """Save the work up for the next `advance`. The results are the same."""
        self._reached_s = until_s

    def advance(self, until_s: float, findings: Findings) -> None:
        due = []
        while self._waiting and self._waiting[0][0][0] < until_s:
            times_s, values, rate_hz = self._waiting.popleft()
            if times_s[-1] >= until_s:
                count = times_s.searchsorted(until_s)
                self._waiting.appendleft((times_s[count:], values[count:], rate_hz))
                times_s, values = times_s[:count], values[:count]
            due.append((times_s, values, rate_hz))
        for rate_hz, pieces in itertools.groupby(due, key=lambda piece: piece[2]):
            times, blocks, _ = zip(*pieces, strict=True)
            rows = np.concatenate(blocks, out=np.empty((sum(map(len, blocks)), blocks[0].shape[1])), casting="unsafe")
            self._resampler.add(np.concatenate(times), rows, rate_hz)
            self._meter.add(rows)
        self._reached_s = until_s
        first = self._resampler.next_index
        grid = self._resampler.take(until_s)
        if len(grid):
            self._accept(first, grid, findings)

    @abstractmethod
    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        """Take the next samples of the lane's grid, from index `first` on."""

    @abstractmethod
    def close_second(self, now_s: int, findings: Findings) -> None:
        """Judge the second that the lane has just advanced through."""


class _Column(Series):
    def __init__(self, channel: str, start_s: int, trail: Trail, column: int) -> None:
        super().__init__(channel, start_s)
        self._trail = trail
        self._column = column

    def _samples(self, first: int, end: int) -> FloatArray:
        rows = self._trail.rows
        oldest = round(rows[0, 0] * SLOW_HZ) if len(rows) else end
        return rows[max(first - oldest, 0) : max(end - oldest, 0), self._column]


class WaveLane(Lane):
    """Any number of channels, reduced to the slow grid in one kernel."""

    def __init__(
        self,
        channels: Sequence[str],
        limits: QualityLimits,
        start_s: int,
        settings: AnalysisSettings,
        reference: Sequence[int] = (),
    ) -> None:
        self._reference = list(reference)
        super().__init__(max([len(channels), *(column + 1 for column in reference)]), SLOW_HZ, limits, start_s)
        self._trail = Trail(1 + len(channels), settings.kept_s * SLOW_HZ)
        self.series = [_Column(name, start_s, self._trail, 1 + k) for k, name in enumerate(channels)]
        self._gapped = np.zeros(len(channels), dtype=bool)

    def traces(self) -> dict[str, FloatArray]:
        rows = self._trail.rows
        return {series.channel: rows[:, 0 : k + 2 : k + 1] for k, series in enumerate(self.series)}

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        if self._reference:
            grid = (grid - grid[:, self._reference].mean(axis=1, keepdims=True))[:, : len(self.series)]
        self._trail.extend(np.column_stack((np.arange(first, first + len(grid)) / SLOW_HZ, grid)))
        self._gapped |= np.isnan(grid).any(axis=0)

    def close_second(self, now_s: int, findings: Findings) -> None:
        # Quality is judged before re-referencing, which would hide a flat channel. A bad reference spoils them all.
        judged = self._meter.close_second()
        worst = max(judged[self._reference].tolist(), default=[0, 0, 0])
        verdicts = [max(own, worst) for own in judged[: len(self.series)].tolist()]
        rows = self._trail.rows
        for series, gapped, (code, reach_s, grazed) in zip(self.series, self._gapped.tolist(), verdicts, strict=True):
            fault = max(Fault(code), Fault.GAP if gapped else self._own_fault(now_s))
            if not gapped and series.clean_from_s == np.inf and len(rows):
                series.begin(rows[-min(SLOW_HZ, len(rows)), 0])
            series.grazed_seconds += grazed
            series.judge(now_s, fault, max(reach_s, 1))
        self._gapped[:] = False

    def _own_fault(self, now_s: int) -> Fault:
        return Fault.NONE
