"""The part of the EEG's lane that gives each band's amplitude at each electrode."""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, true_runs
from breathsync.dsp.eeg.band_amplitudes import BLOCK, GRID_HZ, SPECTRUM_HZ, BurstFinder, block_amplitudes
from breathsync.dsp.eeg.band_guards import (
    BLINKS_BELOW_HZ,
    BURST_REACH_S,
    MUSCLE_ABOVE_HZ,
    Spectrum,
    is_by_the_eyes,
    suspicion,
)
from breathsync.dsp.eeg.heartbeat_remover import HeartbeatRemover
from breathsync.dsp.eeg_bands import band_of, edges_hz, is_held
from breathsync.dsp.kinds import EEG
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import levelled
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.stages.findings import PAIR_PREFIX
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.series import Known, Series, TrailColumn, with_holes
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.trail import Trail

_BEHIND = round(4.7 * GRID_HZ)  # Where a block begins. By its end, the ECG's beats have been confirmed.
_KEPT = _BEHIND + GRID_HZ
_HEARTBEAT_NOTED_EVERY_S = 10
_FAMILY = "bands"  # Every band at every electrode is tested as one family.


class _Amplitude(TrailColumn):
    widest_margin_s = 0.0

    def inherit(self, start_s: float, end_s: float, fault: Fault) -> None:
        """A spike in the slow wave may be far too small or too slow to reach this band, which has its own guards."""
        if fault is not Fault.SPIKE:
            self.mark(start_s - 0.2, end_s + 0.2, fault)

    def bridged(self, known: Known, first: int, end: int) -> FloatArray:
        """An amplitude is mostly noise from one second to the next, so a line across a hole would be a false wave."""
        samples, has_holes = with_holes(known.rows, self.column, known.stretches, first, end)
        return levelled(samples) if has_holes else samples


class BandStage:
    """Removes the heartbeat, measures the amplitudes, and marks the bursts that spoil them."""

    def __init__(self, setup: LaneSetup, electrodes: Sequence[Series], columns: int) -> None:
        self._labels, self._reference, kept = setup.labels, list(setup.reference), setup.settings.kept_s * SLOW_HZ
        self._bands_hz = [edges_hz(band) for band in setup.bands]
        self._narrow_hz = [band for band in SPECTRUM_HZ if is_held(band[1], setup.rate_hz)]
        self._trail = Trail(1 + len(setup.bands) * len(electrodes), kept)
        self._spectrum = Trail(len(self._narrow_hz) * len(electrodes), kept, np.float16)
        self._names = names = [f"{band}:{label}" for band in setup.bands for label in setup.labels]
        self.series = [
            _Amplitude(name, setup.start_s, setup.settings, self._trail, 1 + at) for at, name in enumerate(names)
        ]
        for at, series in enumerate(self.series):
            series.follow(electrodes[at % len(electrodes)])
        self.resampler = Resampler(GRID_HZ, columns, setup.start_s)
        self._rows, self._end = np.full((_KEPT, columns), np.nan), self.resampler.next_index
        self._seconds: deque[FloatArray] = deque()
        self._remover = HeartbeatRemover(columns)
        notes = setup.settings.kept_s // _HEARTBEAT_NOTED_EVERY_S + 1
        self._heartbeat = Trail(1 + len(self._narrow_hz) * len(electrodes), notes)
        self._bursts, self._begun = BurstFinder([is_by_the_eyes(label) for label in setup.labels]), False

    @property
    def pairs(self) -> list[Pair]:
        return [
            Pair(PAIR_PREFIX + name, EEG, own, _FAMILY, band=band_of(name), guard=partial(self._doubt, name))
            for name, own in zip(self._names, self.series, strict=True)
        ]

    def _doubt(self, channel: str, times_s: FloatArray, phase: FloatArray) -> str:
        return suspicion(self.spectrum, channel, times_s, phase)

    @property
    def spectrum(self) -> Spectrum:
        logs = self._spectrum.rows.reshape(-1, len(self._labels), len(self._narrow_hz))
        return Spectrum(self._trail.rows[:, 0], logs, self._labels, self._narrow_hz, self._heartbeat.rows)

    def skip_to(self, second: int) -> None:
        self.resampler.restart(second)
        self._rows[:], self._end = np.nan, self.resampler.next_index
        self._remover = HeartbeatRemover(self._rows.shape[1])

    def cut(self, ends_s: Sequence[float]) -> None:
        """Queue the part of the grid that is complete at each of these whole seconds."""
        self._seconds += self.resampler.take_each(ends_s)

    def close_second(self, now_s: int, beats_s: FloatArray, sound: BoolArray) -> None:
        """`beats_s` are the ECG's recent R peaks, if any, and `sound` says which columns may be in the reference."""
        fresh = self._seconds.popleft()
        self._end += len(fresh)
        self._rows = np.concatenate((self._rows, fresh))[-_KEPT:]
        first = self._end - _KEPT
        self._remover.close_second(self._rows, len(fresh), self._end, beats_s)
        if now_s % _HEARTBEAT_NOTED_EVERY_S == 0 or not len(self._heartbeat.rows):
            self._note_heartbeat(now_s)
        start = now_s * GRID_HZ - _BEHIND - first
        times_s = now_s + np.arange(-18, -18 + SLOW_HZ) / SLOW_HZ
        block, missing = self._referenced(self._rows[start : start + BLOCK], sound)
        sizes = block_amplitudes(block, [*self._bands_hz, *self._narrow_hz])
        sizes[missing] = np.nan
        own, narrow = np.split(sizes, [len(self._bands_hz)], axis=2)
        self._trail.extend(np.column_stack((times_s, own.transpose(0, 2, 1).reshape(SLOW_HZ, -1))))
        if not self._begun:
            for at, series in enumerate(self.series):
                if len(present := times_s[~missing[:, at % len(self._labels)]]):
                    series.begin(float(present[0]))
            self._begun = all(series.begun_s < math.inf for series in self.series)
        self._guard(times_s, narrow, missing)

    def _note_heartbeat(self, now_s: int) -> None:
        sizes = np.full((len(self._labels), len(self._narrow_hz)), np.nan)
        if mean := self._remover.mean:
            sizes = mean.amplitudes(self._reference)[: len(self._labels), : len(self._narrow_hz)]
        self._heartbeat.append(now_s, *sizes.ravel())

    def _referenced(self, block: FloatArray, sound: BoolArray) -> tuple[FloatArray, BoolArray]:
        """Return the electrodes with their holes bridged, and which of the middle second's samples have no value."""
        holes, block = np.isnan(block), block.copy()
        for column in np.flatnonzero(holes.any(axis=0)).tolist():
            known = np.flatnonzero(~holes[:, column])
            block[:, column] = np.interp(np.arange(BLOCK), known, block[known, column]) if len(known) else 0.0
        # A sample is missing if a hole comes within 0.3 s of it.
        near = holes[GRID_HZ * 4 // 5 : GRID_HZ * 11 // 5].reshape(SLOW_HZ + 2, -1, holes.shape[1]).max(axis=1)
        missing = near[:-2] | near[1:-1] | near[2:]
        if self._reference:
            usable = [column for column in self._reference if sound[column] and not missing[:, column].any()]
            block -= block[:, usable or self._reference].mean(axis=1, keepdims=True)
            missing |= len(usable) < (2 if len(self._reference) > 2 else 1)
        return block[:, : len(self._labels)], missing[:, : len(self._labels)]

    def _guard(self, times_s: FloatArray, narrow: FloatArray, missing: BoolArray) -> None:
        """Mark the bursts in the bands that they reach, and keep the spectrum without them."""
        bursts, count = self._bursts.process(narrow), len(self._labels)
        for flags, fault, reaches in (
            (bursts.slow, Fault.BLINK, lambda band: band[0] < BLINKS_BELOW_HZ),
            (bursts.muscle, Fault.MUSCLE, lambda band: band[1] > MUSCLE_ABOVE_HZ),
            (bursts.broad, Fault.SPIKE, lambda band: True),
            (missing, Fault.GAP, lambda band: True),
        ):
            for electrode in np.flatnonzero(flags.any(axis=0)).tolist():
                narrow[:, electrode][np.outer(flags[:, electrode], [*map(reaches, self._narrow_hz)])] = np.nan
                reach_s = 0.5 / SLOW_HZ if fault is Fault.GAP else BURST_REACH_S
                for low, high in true_runs(flags[:, electrode].copy()).tolist():
                    for series, band in zip(self.series[electrode::count], self._bands_hz, strict=True):
                        if reaches(band):
                            series.mark(times_s[low] - reach_s, times_s[high - 1] + reach_s, fault)
        self._spectrum.extend(np.log(narrow + 1e-300).reshape(SLOW_HZ, -1))
