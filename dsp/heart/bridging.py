"""Gaps in one lead, filled so that a filter can run up to their edges."""

import math

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner


@inner
def bridge(samples: FloatArray, state: FloatArray, filled: FloatArray, missing: NDArray[np.bool_]) -> None:
    """Write the samples to `filled`, and mark each NaN in `missing`.

    The last value is held through a gap, and what follows is shifted to go on from there without a step. `state` holds
    that value and that shift, both NaN at first. Samples before the first number stay NaN.
    """
    held, shift = state[0], state[1]
    for i in range(len(samples)):
        missing[i] = math.isnan(samples[i])
        if missing[i]:
            shift = np.nan
        elif math.isnan(shift):
            held = samples[i] if math.isnan(held) else held
            shift = held - samples[i]
        else:
            held = samples[i] + shift
        filled[i] = held
    state[0], state[1] = held, shift
