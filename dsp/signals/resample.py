"""Samples at any times, onto a regular grid."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import compiled, long_kernel

# One missing sample leaves a third of the weight and is bridged. Two in a row make a gap.
_LEAST_WEIGHT = 0.3


@long_kernel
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


@compiled(nogil=True, fastmath={"contract"})
def _spread_one(
    cells: FloatArray, values: FloatArray, first: int, sums: FloatArray, weights: FloatArray, gain: float
) -> None:
    """The same for one channel at a width of one cell. The four open cells stay in registers."""
    row = math.floor(cells[0]) - first - 1
    floor = float(row + first + 1)
    s0, s1, s2, s3 = sums[row], sums[row + 1], sums[row + 2], sums[row + 3]
    w0, w1, w2, w3 = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
    for i in range(len(cells)):
        while cells[i] >= floor + 1 and row + 4 < len(sums):
            sums[np.uint64(row)], weights[np.uint64(row)] = s0, w0
            s0, s1, s2 = s1, s2, s3
            w0, w1, w2 = w1, w2, w3
            s3, w3 = sums[np.uint64(row + 4)], weights[np.uint64(row + 4)]
            row += 1
            floor += 1
        value = values[i]
        if abs(value) < 1e100:
            u = cells[i] - floor
            v = 1 - u
            a, d = gain / 6 * v * v * v, gain / 6 * u * u * u
            b, c = gain * (2 / 3 - u * u) + 3 * d, gain * (2 / 3 - v * v) + 3 * a
            s0, w0 = s0 + a * value, w0 + a
            s1, w1 = s1 + b * value, w1 + b
            s2, w2 = s2 + c * value, w2 + c
            s3, w3 = s3 + d * value, w3 + d
    sums[row], sums[row + 1], sums[row + 2], sums[row + 3] = s0, s1, s2, s3
    weights[row], weights[row + 1], weights[row + 2], weights[row + 3] = w0, w1, w2, w3


@long_kernel
def _means(sums: FloatArray, weights: FloatArray) -> FloatArray:
    out = np.empty(len(sums))
    for i in range(len(out)):
        out[i] = sums[i] / weights[i] if weights[i] >= _LEAST_WEIGHT else np.nan
    return out


class Resampler:
    """Zero-phase smoothing of all channels onto the times `index / grid_hz`, with NaN in gaps.

    The weights are normalised, so an offset of any size passes exactly. The kernel's response is zero at
    every multiple of the grid's rate, which are the frequencies that would alias into the slowest band.
    """

    def __init__(self, grid_hz: float, channels: int, start_s: float) -> None:
        self._grid_hz, self._channels = grid_hz, channels
        self._width = 1.0
        self.restart(start_s)

    def restart(self, start_s: float) -> None:
        self.next_index = round(start_s * self._grid_hz)
        self._sums = np.zeros((0, self._channels))
        self._weights = np.zeros((0, self._channels))

    def add(self, times: FloatArray, values: FloatArray, rate_hz: float) -> None:
        """Take `values` of shape (samples, channels), sampled at about `rate_hz`."""
        self._width = max(1.0, self._grid_hz / rate_hz)
        cells = times * self._grid_hz
        self._reach(math.floor(cells[-1] + 2 * self._width) + 1)
        gain = self._grid_hz / (rate_hz * self._width)
        plain = len(cells)
        if self._width == 1 and values.shape[1] == 1:
            # Only the samples whose cells have partly been taken are left to the general kernel.
            plain = 0 if cells[0] >= self.next_index + 1 else int(cells.searchsorted(self.next_index + 1))
        if plain:
            _spread(cells[:plain], values[:plain], self._width, self.next_index, self._sums, self._weights, gain)
        if plain < len(cells):
            _spread_one(
                cells[plain:], values[plain:].ravel(), self.next_index, self._sums.ravel(), self._weights.ravel(), gain
            )

    def take(self, until_s: float) -> FloatArray:
        """Return the cells that no sample at or after `until_s` can change."""
        end = max(self.next_index, self._end(until_s))
        self._reach(end)
        count = end - self.next_index
        sums, weights = self._sums[:count], self._weights[:count]
        self._sums, self._weights = self._sums[count:], self._weights[count:]
        self.next_index = end
        return _means(sums.ravel(), weights.ravel()).reshape(sums.shape)

    def take_each(self, times_s: Sequence[float]) -> list[FloatArray]:
        """Return what `take` would at each of these rising times."""
        first, grid = self.next_index, self.take(times_s[-1])
        ends = [max(self._end(time_s) - first, 0) for time_s in times_s]
        return [grid[start:end] for start, end in itertools.pairwise([0, *ends])]

    def _end(self, until_s: float) -> int:
        return math.floor(until_s * self._grid_hz - 2 * self._width) + 1

    def _reach(self, end: int) -> None:
        missing = end - self.next_index - len(self._sums)
        if missing > 0:
            both = np.zeros((2, len(self._sums) + missing, self._sums.shape[1]))
            both[0, :-missing], both[1, :-missing] = self._sums, self._weights
            self._sums, self._weights = both


def on_grid(values: FloatArray, rate_hz: float, grid_hz: int) -> FloatArray:
    """Return evenly sampled values on another grid."""
    if not len(values):
        return np.empty(0)
    resampler = Resampler(grid_hz, 1, 0.0)
    resampler.add(np.arange(len(values)) / rate_hz, np.array(values[:, None], dtype=float), rate_hz)
    return resampler.take(len(values) / rate_hz)[:, 0]
