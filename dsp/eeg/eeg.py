"""EEG in; each electrode's slow wave out, against its reference, and the amplitudes of any bands."""

import re
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.eeg.band_guards import Spectrum
from breathsync.dsp.eeg.band_stage import BandStage
from breathsync.dsp.eeg.electrodes import SPIKE_REACH, SpikeFinder, reference_wave
from breathsync.dsp.eeg.heartbeat_remover import LEARNT_FROM_S
from breathsync.dsp.labels import BITALINO
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.quality import Fault, QualityLimits
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.lanes import FINE, HeartSource, LaneSetup, WaveLane
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.trail import Trail

EEG_LIMITS = QualityLimits(
    flat_s=4, clipped_share=0.15, both_rails=False, burst_ratio=12.0, shortest_fill_s=0.05, longest_plateau_s=0.15
)
_HELD = 2 * SLOW_HZ  # The reference waits this long, until it is known which electrodes were good.
_ELECTRODE = re.compile(r"(?is)((fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(z|[1-9]|10)|iz)([-:_ .].*)?")


class EegLane(WaveLane):
    """Judges each electrode, and subtracts the reference."""

    def __init__(self, setup: LaneSetup) -> None:
        super().__init__(setup, EEG_LIMITS)
        columns, reference = self._columns, setup.reference
        self._reference = np.array(reference, dtype=np.int64)
        self._raw_spikes, self._spikes = SpikeFinder(columns), SpikeFinder(len(self.series))
        self._noisy = np.zeros(columns, dtype=bool)
        self._end = setup.start_s * SLOW_HZ
        self._fresh, self._held = np.empty((0, columns)), np.empty((0, columns))
        self._usable, self._level = np.full((1, columns), np.nan), np.nan
        self._bands = BandStage(setup, self.series, columns) if setup.bands else None
        self.derived = self._bands.series if self._bands else ()
        self._beats: Trail | None = None

    @property
    def pairs(self) -> list[Pair]:
        return super().pairs + (self._bands.pairs if self._bands else [])

    def details(self) -> Spectrum | None:
        return self._bands.spectrum if self._bands else None

    def meet_heart(self, heart: HeartSource) -> None:
        self._beats = heart.beats if heart.is_exact else None

    def _take(self, times_s: FloatArray, rows: FloatArray, rate_hz: float, seconds: range) -> None:
        super()._take(times_s, rows, rate_hz, seconds)
        if self._bands:
            self._bands.resampler.add(times_s, rows, rate_hz)

    def _cut(self, ends_s: Sequence[float]) -> None:
        super()._cut(ends_s)
        if self._bands:
            self._bands.cut(ends_s)

    def skip_to(self, second: int) -> None:
        super().skip_to(second)
        self._held, self._usable = self._held[:0], self._usable[:1]
        if self._bands:
            self._bands.skip_to(second)

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        self._fresh, self._end = grid, first + len(grid)

    def close_second(self, now_s: int, findings: Findings) -> None:
        # Quality is judged before re-referencing, which would hide a flat channel.
        verdicts = np.array(self._verdicts.popleft())
        grid, self._fresh = self._fresh, self._fresh[:0]
        if len(self._reference):
            if now_s % 5 == 0:
                self._noisy = self._raw_spikes.noisiest(self._reference)
            grid = self._against_reference(grid, verdicts)
        end = self._end - len(self._held)
        self._keep(end - len(grid), grid)
        self._mark_spikes(self._spikes.process(grid), end)
        reference = max(verdicts[self._reference].tolist(), default=[0]) if np.isnan(self._level) else [0]
        for column, verdict in enumerate(verdicts[: len(self.series)].tolist()):
            own = (Fault.NOISY, 1.0) if self._noisy[column] else FINE
            # If the reference has no good electrode left, every channel gets the reference's fault.
            self._judge(now_s, column, max(verdict, [*reference[:2], 0]) if reference[0] else verdict, own)
        if self._bands:
            beats_s = self._beats.between(now_s - LEARNT_FROM_S, now_s)[:, 0] if self._beats else np.empty(0)
            self._bands.close_second(now_s, beats_s, (verdicts[:, 0] == 0) & ~self._noisy)

    def _mark_spikes(self, spikes: list[tuple[int, int]], end: int) -> None:
        for column, peak in spikes:
            if column < len(self.series):
                low, high = end + peak - SPIKE_REACH, end + peak + SPIKE_REACH + 1
                self.series[column].mark(low / SLOW_HZ, high / SLOW_HZ, Fault.SPIKE)

    def _against_reference(self, grid: FloatArray, verdicts: IntArray) -> FloatArray:
        """Return the rows that have waited long enough, less the mean of the good electrodes in the reference."""
        held, usable = np.concatenate((self._held, grid)), np.concatenate((self._usable, grid))
        spikes = self._raw_spikes.process(grid)
        self._mark_spikes(spikes, self._end)
        for column, peak in spikes:
            usable[max(len(usable) + peak - SPIKE_REACH, 0) : len(usable) + peak + SPIKE_REACH + 1, column] = np.nan
        usable[:, (verdicts[:, 0] > 0) | self._noisy] = np.nan
        due = max(len(held) - _HELD, 0)
        # An average of one would leave that electrode against itself.
        least = 2 if len(self._reference) > 2 else 1
        wave = reference_wave(usable[: due + 1, self._reference], self._level, least)
        self._held, self._usable, self._level = held[due:], usable[due:], wave[-1] if due else self._level
        return held[:due, : len(self.series)] - wave[:, None]


KIND = SignalKind(
    name="eeg",
    title="EEG",
    words=f"eeg{BITALINO}|ээг",
    many=True,
    lane=EegLane,
    is_usual_label=lambda label, unit: bool(_ELECTRODE.fullmatch(label)),
    flat_alert="An EEG channel is flat. Check the electrodes.",
    bids_measure="EEG",
)
