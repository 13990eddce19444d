"""A lane turns one kind of signal's raw samples into slow series. Here are what all share, and the plainest one."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from breathsync.dsp.arrays import FloatArray, true_runs
from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.pipeline.corrections import Corrector, EventMerger
from breathsync.dsp.pipeline.findings import PAIR_PREFIX, Findings
from breathsync.dsp.pipeline.series import Series, TrailColumn
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.fills import FillFinder
from breathsync.dsp.signals.quality import RESP_LIMITS, Fault, QualityLimits, QualityMeter
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.trail import Trail

if TYPE_CHECKING:
    from breathsync.dsp.pipeline.band_stage import BandStage
    from breathsync.dsp.pipeline.beat_lane import BeatLane


@dataclass(frozen=True)
class LaneSetup:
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


@dataclass(frozen=True)
class Pair:
    """Something that is compared with breathing."""

    name: str
    kind: str
    series: Series
    family: str = ""
    """The p-values of the pairs of one family, such as the electrodes, are corrected for their number."""
    beats: "BeatLane | None" = None
    """Set if it is the single beats that are compared, and not a series."""
    band: str = ""
    """Set if it is an EEG band's amplitude. That is tested at 1:1 only, and gets no MCR and no verdict."""
    band_stage: "BandStage | None" = None
    """For a band: what its guards read."""


class Lane(ABC):
    """Holds samples until the pipeline's time reaches them, so that chunking cannot change a result."""

    series: Sequence[Series]
    derived: Sequence[Series] = ()
    """More series from the same samples, such as a band's amplitude. Their faults are not the sensor's."""

    def __init__(self, setup: LaneSetup, channels: int, grid_hz: int, limits: QualityLimits) -> None:
        self.setup, start_s = setup, setup.start_s
        self._waiting: deque[tuple[FloatArray, FloatArray, float]] = deque()
        self._resampler = Resampler(grid_hz, channels, start_s)
        self._meter = QualityMeter(channels, limits)
        self._fills, self._filled_s = FillFinder(channels, limits), np.full(channels, -np.inf)
        self._reached_s = float(start_s)

    @property
    def pairs(self) -> list[Pair]:
        kind = self.setup.kind
        return [Pair(PAIR_PREFIX + one.channel, kind, one, kind * self.setup.many) for one in self.series]

    def traces(self) -> dict[str, FloatArray]:
        """Return rows of time and value for the figures, by name."""
        return {}

    def details(self) -> object:
        """Return what only this kind's own results need, or None."""
        return None

    def meet_heart(self, heart: "BeatLane") -> None:  # noqa: B027 - only the EEG needs it
        """Take the lane that now gives the beats."""

    @property
    def next_sample_s(self) -> float:
        """The time of the first sample that waits to be analysed."""
        return float(self._waiting[0][0][0]) if self._waiting else math.inf

    def skip_to(self, second: int) -> None:
        """Go on from here, after a long gap in every signal."""
        self._resampler.restart(second)
        self._reached_s = second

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
            self._take(np.concatenate(times), rows, rate_hz)
        self._reached_s = until_s
        first = self._resampler.next_index
        grid = self._resampler.take(until_s)
        if len(grid):
            self._accept(first, grid, findings)

    def _take(self, times_s: FloatArray, rows: FloatArray, rate_hz: float) -> None:
        """Take raw samples. Those that fill a dropout become NaN, in place."""
        self._meter.add(rows)
        for column, start_s, end_s in self._fills.blank(times_s, rows, rate_hz):
            self._filled_s[column] = end_s
            self._filled(column, start_s, end_s)
        self._resampler.add(times_s, rows, rate_hz)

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
        """Judge the second that the lane has just advanced through."""


class WaveLane(Lane):
    """Any number of channels, reduced to the slow grid in one kernel. Columns after the named ones have no series."""

    def __init__(self, setup: LaneSetup, limits: QualityLimits = RESP_LIMITS) -> None:
        """The default limits suit any slow sensor."""
        names, start_s, settings = setup.channels, setup.start_s, setup.settings
        self._columns = max([len(names), *(column + 1 for column in setup.reference)])
        super().__init__(setup, self._columns, SLOW_HZ, limits)
        self._trail = Trail(1 + len(names), settings.kept_s * SLOW_HZ)
        self.series = [TrailColumn(name, start_s, settings, self._trail, 1 + k) for k, name in enumerate(names)]
        self._gapped = np.zeros(len(names), dtype=bool)
        self._beginning = True

    def traces(self) -> dict[str, FloatArray]:
        rows = self._trail.rows
        return {series.channel: rows[:, 0 : k + 2 : k + 1] for k, series in enumerate(self.series)}

    def close_second(self, now_s: int, findings: Findings) -> None:
        for column, verdict in enumerate(self._meter.close_second()[: len(self.series)].tolist()):
            self._judge(now_s, column, verdict, (Fault.NONE, 0))

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        self._keep(first, grid)

    def _keep(self, first: int, grid: FloatArray) -> None:
        """Add rows to the series, and mark their gaps."""
        self._trail.extend(np.column_stack((np.arange(first, first + len(grid)) / SLOW_HZ, grid)))
        missing = np.isnan(grid)
        self._gapped[:] = missing.any(axis=0)
        if self._beginning:
            for column in np.flatnonzero(~missing.all(axis=0)).tolist():
                self.series[column].begin((first + int(missing[:, column].argmin())) / SLOW_HZ)
            self._beginning = any(one.begun_s == math.inf for one in self.series)
        for column in np.flatnonzero(self._gapped).tolist():
            for low, high in true_runs(missing[:, column].copy()).tolist():
                self.series[column].mark((first + low) / SLOW_HZ, (first + high) / SLOW_HZ, Fault.GAP)

    def _judge(self, now_s: int, column: int, verdict: Sequence[int], own: tuple[Fault, float]) -> None:
        """Take the quality meter's verdict on a channel, and the lane's own fault with its reach in seconds."""
        code, reach_s, grazed = verdict
        gap = self._kind_of_gap(column, now_s) if self._gapped[column] else Fault.NONE
        if code in (Fault.NOISY, Fault.CLIPPED) and self._kind_of_gap(column, now_s - 1) is Fault.FILLED:
            code = Fault.NONE  # The meter saw a dropout's zeros, and the steps to them and back.
        self.series[column].grazed_seconds += grazed
        self.series[column].judge(now_s, *max((Fault(code), reach_s), (gap, 0), own))
