"""The heart's field in the EEG. Its size and its rate follow breathing, so left in, it would modulate every band."""

import math

import numpy as np
from scipy import fft

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.eeg.band_amplitudes import GRID_HZ, SPECTRUM_HZ

_BEFORE, AFTER = round(0.2 * GRID_HZ), round(0.5 * GRID_HZ)
"""The most rows that a beat covers, up to the end of its T wave."""
_QRS_REACH, _EDGE = round(0.08 * GRID_HZ), round(0.04 * GRID_HZ)
_LEAST_BEATS = 4
_USUAL_CHANGE = np.array([0.2, 0.5])  # From beat to beat: of the size as a share, and of the time in rows.


class MeanBeat:
    """What a heartbeat adds to each channel: the mean of the EEG around these beats, which are indices of rows."""

    def __init__(self, rows: FloatArray, beats: IntArray) -> None:
        # It ends before the next beat begins, or that would be subtracted twice.
        length = int(np.clip(np.percentile(np.diff(beats), 10), 4 * _QRS_REACH, _BEFORE + AFTER))
        self._before = max(length * _BEFORE // (_BEFORE + AFTER), _QRS_REACH + _EDGE)
        self._rate_hz = GRID_HZ / float(np.median(np.diff(beats)))
        places = beats[:, None] + np.arange(length) - self._before
        around = rows[places[(places[:, 0] >= 0) & (places[:, -1] < len(rows))]]
        around -= np.linspace(around[:, :_EDGE].mean(axis=1), around[:, -_EDGE:].mean(axis=1), length, axis=1)
        powers = np.einsum("btc,btc->bc", around, around)
        around[np.isnan(around)], powers[np.isnan(powers)] = 0, np.inf
        # A beat that falls in a blink or a burst counts for little, and one with a hole for nothing.
        usual = np.sort(powers, axis=0)[len(powers) // 2]
        weights = 1 / (np.maximum(powers, usual) + 1e-300)
        weights /= weights.sum(axis=0) + 1e-300
        ramp = np.minimum(np.arange(length) / _EDGE, 1)
        self.wave = np.einsum("btc,bc->tc", around, weights) * (ramp * ramp[::-1])[:, None]
        self._qrs = slice(self._before - _QRS_REACH, self._before + _QRS_REACH + 1)
        # A QRS complex differs from the mean one mostly in size and in time. Both are fitted to the differences
        # between rows, in which the brain's slow waves are small.
        self._changes = np.stack((self.wave, np.gradient(self.wave, axis=0)))
        noise = np.median(np.diff((around - self.wave)[:, self._qrs], axis=1).var(axis=1), axis=0)
        steps = np.diff(self._changes[:, self._qrs], axis=1)
        weighted = (steps / (4 * noise + 1e-300)).reshape(2, -1)  # Neighbouring differences are far from independent.
        self._fit = np.linalg.pinv(weighted @ steps.reshape(2, -1).T + np.diag(_USUAL_CHANGE**-2)) @ weighted

    @classmethod
    def of(cls, rows: FloatArray, beats: IntArray) -> "MeanBeat | None":
        """Return None if too few of the beats lie wholly in the rows."""
        inside = (beats >= _BEFORE) & (beats < len(rows) - AFTER)
        return cls(rows, beats) if inside.sum() >= _LEAST_BEATS else None

    def subtract(self, rows: FloatArray, beats: IntArray) -> None:
        """Clean the rows around these beats, in place."""
        for first in (beats - self._before).tolist():
            if 0 <= first <= len(rows) - len(self.wave):
                around = rows[first : first + len(self.wave)]
                around -= self.wave
                steps = np.diff(around[self._qrs], axis=0).ravel()
                change = self._fit @ np.where(np.isnan(steps), 0, steps)
                around -= np.einsum("k,ktc->tc", change.clip(-5 * _USUAL_CHANGE, 5 * _USUAL_CHANGE), self._changes)

    def amplitudes(self, reference: list[int]) -> FloatArray:
        """Return what the beats alone would give in `SPECTRUM_HZ`, against these columns: shape (channels, bands)."""
        wave = self.wave - self.wave[:, reference].mean(axis=1, keepdims=True) if reference else self.wave
        powers = np.abs(fft.rfft(wave, GRID_HZ, axis=0) / GRID_HZ) ** 2  # A row for each Hz.
        return 2 * math.sqrt(self._rate_hz) * np.sqrt([powers[low:high].sum(axis=0) for low, high in SPECTRUM_HZ]).T
