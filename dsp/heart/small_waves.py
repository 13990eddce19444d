"""The mean of a row of small waves, and whether they are QRS complexes, as on a lead that was moved.

A complex comes with a T wave, and mostly with a P wave, each at a fixed delay. A P wave stands alone. Lengths are in
samples.
"""

import math

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.qrs_filters import range_of, sharpness
from breathsync.dsp.heart.wave_shapes import AFTER, BEFORE, REACH, SLACK, around, best_match, levelled
from breathsync.dsp.kernels import inner
from breathsync.dsp.signals.scanning import greatest

MEAN, TALLY = range(2)
"""The rows of `waves`."""
COUNT, RECURRENCE, _P_RECURRENCE, _T_RECURRENCE, _P_SIZE, _T_SIZE = range(6)
_P_START, _P_END, _T_START = -70, -18, 42  # From the complex. A P wave's own tail is over before `_T_START`.


@inner
def _correlation(first: FloatArray, second: FloatArray) -> float:
    first, second = levelled(first), levelled(second)
    return (first * second).sum() / math.sqrt((first * first).sum() * (second * second).sum() + 1e-300)


@inner
def _neighbours_apart(envelope: FloatArray, at: int) -> tuple[int, int, int]:
    """Return where a P wave may start, and a T wave start and end, short of the next waves of this one's kind."""
    p_start, t_end, tall = _P_START, AFTER, 0.7 * envelope[at]
    while p_start < -45 and greatest(envelope, at + p_start - 35, at + _P_START) > tall:
        p_start += 5
    while t_end > 55 and greatest(envelope, at + 55, at + t_end + 30) > tall:
        t_end -= 5
    return p_start, min(_T_START, t_end - 30), t_end


@inner
def add_wave(waves: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int, size: float) -> None:
    """Take the wave at `at`, whose range is `size`."""
    mean, tally, peak = waves[MEAN], waves[TALLY], at
    p_start, t_start, t_end = _neighbours_apart(envelope, at)
    if tally[COUNT]:
        likeness, place = best_match(around(mean, BEFORE, REACH), around(ecg, at, REACH + SLACK), False)
        peak, weight = at + place - SLACK, 1 / min(tally[COUNT], 12)
        tally[RECURRENCE] += weight * (likeness - tally[RECURRENCE])
        for column, start, end in ((_P_RECURRENCE, p_start, _P_END), (_T_RECURRENCE, t_start, t_end)):
            likeness = _correlation(mean[BEFORE + start : BEFORE + end], ecg[peak + start : peak + end])
            tally[column] += weight * (likeness - tally[column])
    tally[COUNT] += 1
    for i in range(len(mean)):
        mean[i] += ((ecg[peak - BEFORE + i] - ecg[at]) / size - mean[i]) / min(tally[COUNT], 10)
    own = range_of(mean[BEFORE - 15 : BEFORE + 16]) or 1.0
    tally[_P_SIZE] = range_of(levelled(mean[BEFORE + p_start : BEFORE + _P_END])) / own
    tally[_T_SIZE] = range_of(levelled(mean[BEFORE + t_start : BEFORE + t_end])) / own


@inner
def are_complexes(waves: FloatArray, as_p_wave: float) -> bool:
    """`as_p_wave` is their likeness to this person's P wave."""
    tally, sharp = waves[TALLY], sharpness(waves[MEAN], BEFORE)
    doubtful = as_p_wave > 0.8
    if tally[RECURRENCE] < (0.95 if doubtful else 0.88) or sharp < 0.08:
        return False
    if tally[_T_RECURRENCE] > (0.6 if doubtful else 0.45):
        if tally[_T_SIZE] > (0.12 if doubtful else 0.07):
            return True
        has_p_wave = tally[_P_SIZE] > 0.06 and tally[_P_RECURRENCE] > 0.7
        if has_p_wave and tally[_T_SIZE] > (0.05 if as_p_wave > 0.87 else 0.012):
            return True
    # In fibrillation there is no P wave, and its own waves may hide a flat T wave.
    return as_p_wave < 0.6 and sharp > 0.42 and tally[RECURRENCE] > 0.97 and tally[_P_SIZE] < 0.12
