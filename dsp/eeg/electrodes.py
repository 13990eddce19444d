"""EEG at 5 Hz: blinks and pops, electrodes that are far noisier than the rest, and the reference."""

import math

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ

SPIKE_REACH = 2
"""A spike spoils this many samples on either side of its peak."""
_LAG, _SLOW_LAG = 2, 2 * SLOW_HZ
_KEPT, _LEAST = 30 * SLOW_HZ, 8 * SLOW_HZ
_SPIKE = 14.0  # Times the usual second difference (bend), which for Gaussian noise is half its SD.
_NOISIER = 8.0
_LEAST_ELECTRODES = 4


@kernel
def _usual_bends(rows: FloatArray, lag: int) -> FloatArray:
    """Return each channel's second difference at its 40th percentile, which even frequent blinks move little."""
    out = np.full(rows.shape[1], np.nan)
    for channel in range(len(out)):
        wave = rows[:, channel]
        bends = np.abs(wave[2 * lag :] - 2 * wave[lag:-lag] + wave[: -2 * lag])
        bends = bends[bends > 1e-9 * np.abs(wave[lag:-lag])]
        if len(bends) >= _LEAST:
            out[channel] = np.partition(bends, 2 * len(bends) // 5)[2 * len(bends) // 5]
    return out


@kernel
def _peaks(rows: FloatArray, fresh: int, limits: FloatArray) -> list[tuple[int, int]]:
    found = [(0, 0) for _ in range(0)]
    for channel in range(rows.shape[1]):
        wave = rows[-fresh - 4 * _LAG :, channel]
        bends = np.abs(wave[2 * _LAG :] - 2 * wave[_LAG:-_LAG] + wave[: -2 * _LAG])
        for i in range(_LAG, len(bends) - _LAG):
            # The bend beside a spike is half that at its peak. The two bends of a step are equal.
            if bends[i] > limits[channel] and bends[i] > 0.75 * np.nanmax(bends[i - _LAG : i + _LAG + 1]):
                found.append((channel, i + _LAG - len(wave)))
    return found


class SpikeFinder:
    """Finds what stands out from a channel's last half minute within a fraction of a second."""

    def __init__(self, channels: int) -> None:
        self._rows = np.full((_KEPT, channels), np.nan)
        self._usual = np.full(channels, np.nan)
        self._calls = 0

    def process(self, grid: FloatArray) -> list[tuple[int, int]]:
        """Take a second. Return each new spike's channel and its peak, as a negative index from the end."""
        self._rows = np.concatenate((self._rows, grid))[-_KEPT:]
        self._calls += 1
        if self._calls % 5 == 0:
            self._usual = _usual_bends(self._rows, _LAG)
        return _peaks(self._rows, len(grid), _SPIKE * self._usual)

    def noisiest(self, among: IntArray) -> BoolArray:
        """Say which channels are many times as noisy, or wander many times as far, as most of those `among`."""
        noisy = np.zeros(len(self._usual), dtype=bool)
        for usual in (self._usual, _usual_bends(self._rows, _SLOW_LAG)):
            if len(known := usual[among][np.isfinite(usual[among])]) >= _LEAST_ELECTRODES:
                noisy |= usual > _NOISIER * np.median(known)
        return noisy


@kernel
def reference_wave(rows: FloatArray, level: float, least: int) -> FloatArray:
    """Return the mean of the electrodes for all rows but the first, where it was `level`. Bad samples are NaN.

    Electrodes differ in offset by far more than the EEG's size. So the mean is built from their steps, and does not
    jump when one drops out or comes back. It is NaN where fewer than `least` are good.
    """
    out = np.full(len(rows) - 1, np.nan)
    for i in range(len(out)):
        if np.isfinite(rows[i + 1]).sum() >= least:
            level += np.nanmean(rows[i + 1] - rows[i])
            out[i] = level = np.nanmean(rows[i + 1]) if math.isnan(level) else level
        else:
            level = np.nan
    return out
