"""Gaps in one lead, filled so that a filter can run up to their edges."""

import math

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray


@njit(cache=True, nogil=True)
def _bridge(samples: FloatArray, held: float, offset: float) -> tuple[FloatArray, float, float]:
    out = np.empty(len(samples))
    for i, sample in enumerate(samples):
        if math.isnan(sample):
            offset = np.nan
        elif math.isnan(offset):
            held = sample if math.isnan(held) else held
            offset = held - sample
        else:
            held = sample + offset
        out[i] = held
    return out, held, offset


class GapBridge:
    """Holds the last value through a gap, and shifts what follows to go on from there without a step."""

    def __init__(self) -> None:
        self._held = math.nan
        self._offset = math.nan  # It is unknown until the gap ends.

    def process(self, samples: FloatArray) -> FloatArray:
        """Return the samples with each NaN filled, except those before the first number."""
        bridged, self._held, self._offset = _bridge(samples, self._held, self._offset)
        return bridged
