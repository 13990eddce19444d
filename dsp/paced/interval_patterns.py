"""The figures of heart rate variability that come from the order of the intervals."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import kernel

_TOLERANCE = 0.2  # Of the standard deviation.
_MOST_COMPARED = 3000
_BOXES = np.arange(4, 12)


@kernel
def _matches(values: FloatArray, tolerance: float) -> tuple[int, int]:
    """Count the pairs of places from which two values in a row are alike, and those from which three are."""
    twos = threes = 0
    for first in range(len(values) - 2):
        others = values[first + 1 :]
        for at in range(len(others) - 2):
            two = (abs(others[at] - values[first]) <= tolerance) & (
                abs(others[at + 1] - values[first + 1]) <= tolerance
            )
            twos, threes = twos + two, threes + (two & (abs(others[at + 2] - values[first + 2]) <= tolerance))
    return twos, threes


def sample_entropy(intervals: FloatArray) -> float | None:
    """Richman and Moorman's, with m = 2. A long series is judged in pieces, whose counts are added."""
    pieces = np.array_split(intervals, math.ceil(len(intervals) / _MOST_COMPARED))
    twos, threes = np.sum([_matches(piece.copy(), _TOLERANCE * piece.std(ddof=1)) for piece in pieces], axis=0)
    return math.log(twos / threes) if threes else None


def dfa_alpha1(intervals: FloatArray) -> float | None:
    """Peng's detrended fluctuation analysis, in boxes of 4 to 11 beats that overlap by half, as in NeuroKit2."""
    walk, sizes = np.cumsum(intervals - intervals.mean()), []
    for box in _BOXES.tolist():
        boxes, steps = np.lib.stride_tricks.sliding_window_view(walk, box)[:: box // 2], np.arange(box) - (box - 1) / 2
        sizes.append(np.mean(boxes.var(axis=1) - (boxes @ steps) ** 2 / (box * (steps @ steps))))
    return float(np.polyfit(np.log(_BOXES), np.log(sizes) / 2, 1)[0]) if min(sizes) > 1e-9 else None
