"""Filters and searches over short stretches, for other kernels to call."""

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.vectors import weighted_sum_32

_LANES = 32
_FEW = 12


@njit(cache=True, nogil=True)
def convolve(signal: FloatArray, taps: FloatArray) -> FloatArray:
    """Return the valid part, for symmetric taps. Each value is summed in the same way, wherever a chunk ends."""
    count = len(signal) - len(taps) + 1
    out = np.empty(max(count, _LANES))
    if count < _LANES:
        padded = np.zeros(_LANES + len(taps))
        for i in range(len(signal)):
            padded[i] = signal[i]
        weighted_sum_32(out, 0, taps, 0, len(taps), padded, 0, 1)
    else:
        for block in range(0, count, _LANES):
            at = min(block, count - _LANES)
            weighted_sum_32(out, at, taps, 0, len(taps), signal, at, 1)
    return out[:count]


@njit(cache=True, nogil=True)
def extremes(values: FloatArray) -> tuple[float, float]:
    low = high = values[0]
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high


@njit(cache=True, nogil=True)
def highest(values: FloatArray, start: int, end: int) -> int:
    best, top = start, values[start]
    for i in range(start + 1, end):
        if values[i] > top:
            best, top = i, values[i]
    return best


@njit(cache=True, nogil=True, inline="always")
def greatest(values: FloatArray, start: int, end: int) -> float:
    """Of values that are not negative. Four running maxima keep each from waiting for the last."""
    a = b = c = d = 0.0
    i, one = np.uint64(start), np.uint64(1)
    for _ in range((end - start) >> 2):
        a, b = max(a, values[i]), max(b, values[i + one])
        c, d = max(c, values[i + one + one]), max(d, values[i + one + one + one])
        i += np.uint64(4)
    for _ in range((end - start) & 3):
        a = max(a, values[i])
        i += one
    return max(a, b, c, d)


@njit(cache=True, nogil=True)
def ranked(values: FloatArray, share: float) -> float:
    """Return the value at this share of the sorted positive values, or zero if there are none."""
    count = 0
    for i in range(len(values)):
        count += values[i] > 0
    if not count:
        return 0.0
    rank = len(values) - count + int(share * count)
    if len(values) > _FEW:
        return _select(values.copy(), rank)
    best = 0.0
    for i in range(len(values)):
        below = 0
        for j in range(len(values)):
            below += values[j] < values[i]
        best = max(best, values[i] if below <= rank else 0.0)
    return best


@njit(cache=True, nogil=True)
def _select(values: FloatArray, rank: int) -> float:
    """Quickselect. Its partition has no branch to mispredict."""
    low, high = 0, len(values)
    while True:
        middle = (low + high) >> 1
        pivot, values[middle], high = values[middle], values[high - 1], high - 1
        split = np.uint64(low)
        for i in range(np.uint64(low), np.uint64(high)):
            value = values[i]
            values[i], values[split] = values[split], value
            split += np.uint64(value < pivot)
        if rank == np.int64(split):
            return pivot
        if rank < np.int64(split):
            high = np.int64(split)
        else:
            low, rank = np.int64(split), rank - 1
