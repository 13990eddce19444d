"""How the ECG's waves are compared with each other. Lengths are in samples."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.qrs_filters import shape_wave
from breathsync.dsp.kernels import inner

BEFORE, AFTER = 150, 100
"""A mean beat reaches so far from its peak."""
REACH, SLACK = 22, 14
"""Half of a shape that is compared, and how far it is slid."""


@inner
def best_match(shape: FloatArray, wave: FloatArray, sized: bool) -> tuple[float, int]:
    """Slide `shape` along `wave`; return the best likeness and its place. Unless `sized`, size and sign are ignored."""
    best, place = 0.0, (len(wave) - len(shape)) // 2
    for start in range(len(wave) - len(shape) + 1):
        shared, own, other = 0.0, 1e-300, 1e-300
        for i in range(len(shape)):
            shared += shape[i] * wave[start + i]
            own += shape[i] * shape[i]
            other += wave[start + i] * wave[start + i]
        likeness = 2 * shared / (own + other) if sized else abs(shared) / (math.sqrt(own) * math.sqrt(other))
        if likeness > best:
            best, place = likeness, start
    return best, place


@inner
def around(ecg: FloatArray, at: int, reach: int) -> FloatArray:
    return shape_wave(ecg, at - reach, at + reach + 1)


@inner
def levelled(piece: FloatArray) -> FloatArray:
    """Return the means of each five samples, less the straight line that fits them best."""
    count = len(piece) // 5
    out, total, tilt, spread = np.zeros(count), 0.0, 0.0, 0.0
    for i in range(5 * count):
        out[i // 5] += (piece[i] - piece[0]) / 5
    for i in range(count):
        place = i - (count - 1) / 2
        total, tilt, spread = total + out[i], tilt + place * out[i], spread + place * place
    for i in range(count):
        out[i] -= total / count + (i - (count - 1) / 2) * tilt / spread
    return out
