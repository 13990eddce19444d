"""How plainly samples show QRS complexes."""

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart import qrs_filters
from breathsync.dsp.heart.beats import detect_beats

_PROMINENT = 4.0  # A QRS complex's slope, over the slope that a quarter of the signal exceeds.

ECG_HZ = qrs_filters.GRID_HZ


def prominent_beats_s(wave: FloatArray) -> FloatArray:
    if np.isfinite(wave).sum() < 2 * ECG_HZ:
        return np.empty(0)
    # Over a fiftieth of a second, most of the mains' hum cancels.
    slope = np.abs(np.convolve(wave, [1, 1, 1, 1, 1, -1, -1, -1, -1, -1], "same"))
    usual, steepest = np.nanpercentile(slope, 75), ndimage.maximum_filter1d(np.nan_to_num(slope), ECG_HZ // 8)
    beats_s = detect_beats(wave, ECG_HZ)
    return beats_s[steepest[np.minimum(beats_s * ECG_HZ, len(wave) - 1).astype(int)] > _PROMINENT * usual]


def share_between(beats_s: FloatArray, wave: FloatArray) -> float:
    intervals_s = np.diff(beats_s)
    return float(intervals_s[intervals_s < 2].sum()) * ECG_HZ / max(len(wave), 1)


def qrs_share(wave: FloatArray) -> float:
    """Return the share of the time that lies between prominent QRS complexes, for a wave at `ECG_HZ`."""
    return share_between(prominent_beats_s(wave), wave)
