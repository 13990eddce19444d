"""Samples at any times, onto a regular grid."""

import math

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray

# One missing sample leaves a third of the weight and is bridged. Two in a row make a gap.
_LEAST_WEIGHT = 0.3


@njit(cache=True, nogil=True)
def _spread(
    cells: FloatArray,
    values: FloatArray,
    width: float,
    first: int,
    sums: FloatArray,
    weights: FloatArray,
    gain: float,
) -> None:
    """Add each sample to the cells near it, weighted by a cubic B-spline. Times are in cells."""
    for i in range(len(cells)):
        low = max(math.ceil(cells[i] - 2 * width), first)
        high = min(math.floor(cells[i] + 2 * width), first + len(sums) - 1)
        for cell in range(low, high + 1):
            u = abs(cell - cells[i]) / width
            weight = gain * (2 / 3 - u * u * (1 - u / 2) if u < 1 else (2 - u) ** 3 / 6)
            row = cell - first
            for channel in range(values.shape[1]):
                value = values[i, channel]
                present = abs(value) < 1e100
                sums[row, channel] += weight * value if present else 0.0
                weights[row, channel] += weight if present else 0.0


class Resampler:
    """Zero-phase smoothing of all channels onto the times `index / grid_hz`, with NaN in gaps.

    The weights are normalised, so an offset of any size passes exactly. The kernel's response is zero at
    every multiple of the grid's rate, which are the frequencies that would alias into the slowest band.
    """

    def __init__(self, grid_hz: float, channels: int, start_s: float) -> None:
        self.next_index = round(start_s * grid_hz)
        self._grid_hz = grid_hz
        self._width = 1.0
        self._sums = np.zeros((0, channels))
        self._weights = np.zeros((0, channels))

    def add(self, times: FloatArray, values: FloatArray, rate_hz: float) -> None:
        """Take `values` of shape (samples, channels), sampled at about `rate_hz`."""
        self._width = max(1.0, self._grid_hz / rate_hz)
        cells = times * self._grid_hz
        self._reach(math.floor(cells[-1] + 2 * self._width) + 1)
        gain = self._grid_hz / (rate_hz * self._width)
        _spread(cells, values, self._width, self.next_index, self._sums, self._weights, gain)

    def take(self, until_s: float) -> FloatArray:
        """Return the cells that no sample at or after `until_s` can change."""
        end = max(self.next_index, math.floor(until_s * self._grid_hz - 2 * self._width) + 1)
        self._reach(end)
        count = end - self.next_index
        sums, weights = self._sums[:count], self._weights[:count]
        self._sums, self._weights = self._sums[count:], self._weights[count:]
        self.next_index = end
        return np.divide(sums, weights, out=np.full(sums.shape, np.nan), where=weights >= _LEAST_WEIGHT)

    def _reach(self, end: int) -> None:
        missing = end - self.next_index - len(self._sums)
        if missing > 0:
            blank = np.zeros((missing, self._sums.shape[1]))
            self._sums = np.concatenate((self._sums, blank))
            self._weights = np.concatenate((self._weights, blank))
