"""Where exactly a beat lies that a person has pointed at."""

import numpy as np

from breathsync.dsp.arrays import FloatArray

_STEP_S = 0.001
_LEAST_LIKENESS = 0.7


def _shapes(wave: FloatArray, times_s: FloatArray, half_s: float) -> FloatArray:
    """Return the wave around each time, less its level and its slope, at a size of 1."""
    around_s = np.linspace(-half_s, half_s, 121)
    pieces = np.interp(times_s[:, None] + around_s, wave[:, 0], wave[:, 1], left=np.nan, right=np.nan)
    pieces -= pieces.mean(axis=1, keepdims=True)
    pieces -= np.outer(pieces @ around_s / (around_s @ around_s), around_s)
    return pieces / (np.linalg.norm(pieces, axis=1, keepdims=True) + 1e-300)


def snapped_s(wave: FloatArray, beats_s: FloatArray, pointed_s: float, within_s: float, half_s: float) -> float:
    """Return the time nearby at which the wave is most like these beats, or `pointed_s` if it is like them nowhere.

    `wave` has rows of time and value, and a beat's shape reaches `half_s` each way. A pointer is only good to some
    20 ms, which would show in RMSSD.
    """
    if len(wave) < 2:
        return pointed_s
    known = _shapes(wave, beats_s, half_s)
    if not len(known := known[np.isfinite(known[:, 0])]):
        return pointed_s
    usual, tried_s = np.median(known, axis=0), pointed_s + np.arange(-within_s, within_s, _STEP_S)
    likeness = np.nan_to_num(_shapes(wave, tried_s, half_s)) @ usual
    return float(tried_s[likeness.argmax()]) if likeness.max() > _LEAST_LIKENESS * np.linalg.norm(usual) else pointed_s
