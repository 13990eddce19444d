"""Filters and searches over short stretches, for other kernels to call."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import compiled, inner, kernel
from breathsync.dsp.vectors import FILTERED, filter_block


@inner
def convolve(signal: FloatArray, taps: FloatArray) -> FloatArray:
    """Convolve as NumPy's "valid" mode, with 8 or more symmetric taps. Chunking does not change the rounding."""
    count = len(signal) - len(taps) + 1
    out = np.empty(max(count, FILTERED))
    if count < FILTERED:
        padded = np.zeros(FILTERED + len(taps))
        for i in range(len(signal)):
            padded[i] = signal[i]
        filter_block(out, 0, taps, len(taps), padded)
    else:
        for block in range(0, count, FILTERED):
            filter_block(out, min(block, count - FILTERED), taps, len(taps), signal)
    return out[:count]


@kernel
def extremes(values: FloatArray) -> tuple[float, float]:
    low = high = values[0]
    for i in range(len(values)):
        low, high = values[i] if values[i] < low else low, values[i] if values[i] > high else high
    return low, high


@inner
def highest(values: FloatArray, start: int, end: int) -> int:
    best, top = start, values[start]
    for i in range(start + 1, end):
        if values[i] > top:
            best, top = i, values[i]
    return best


@compiled(fastmath=True)
def greatest(values: FloatArray, start: int, end: int) -> float:
    """Return the maximum from `start` to `end`. The values must be neither negative nor NaN."""
    top = 0.0
    for i in range(np.uint64(start), np.uint64(end)):
        top = values[i] if values[i] > top else top  # In this form it vectorises.
    return top


@kernel
def ranked(values: FloatArray, share: float) -> float:
    """Return the value at this share of the sorted positive values, or zero if there are none.

    Each candidate's rank is found by counting smaller values, which vectorises and has no branch to mispredict.
    """
    count = 0
    for i in range(len(values)):
        count += values[i] > 0
    rank, low, high = len(values) - count + int(share * count), 0.0, np.inf
    for first in (0, 4, 2, 6, 1, 5, 3, 7):  # Neighbours are alike, so distant candidates narrow the search faster.
        for at in range(first, len(values), 8):
            value = values[at]
            if low < value < high:
                below = 0
                for i in range(len(values)):
                    below += values[i] < value
                if below == rank:
                    return value
                low, high = (value, high) if below < rank else (low, value)
    return low


@kernel
def at_rank(values: FloatArray, rank: int) -> float:
    """Return the value at this place among the sorted ones (Hoare's selection). It reorders them, and takes no NaN."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return values[rank]


@inner
def median(values: FloatArray) -> float:
    """It reorders the values, and takes no NaN."""
    return (at_rank(values, (len(values) - 1) // 2) + at_rank(values, len(values) // 2)) / 2


@inner
def mean_present(values: FloatArray) -> float:
    """Return the mean of the values that are not NaN; NaN if there are none."""
    total, count = 0.0, 0
    for value in values:
        if not math.isnan(value):
            total, count = total + value, count + 1
    return total / count


@kernel
def range_present(values: FloatArray) -> float:
    """Return the range of the values that are not NaN; 0 if there are none."""
    low, high = np.inf, -np.inf
    for value in values:
        low, high = value if value < low else low, value if value > high else high
    return high - low if high > low else 0.0
