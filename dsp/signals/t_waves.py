"""T waves that are as tall as the QRS complex, or taller. Lengths are in samples."""

import math

from numba import njit

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.beat_rules import contrast_at
from breathsync.dsp.signals.fast_runs import likeness_at
from breathsync.dsp.signals.known_beat import like_known_complex
from breathsync.dsp.signals.qrs_filters import range_of, shape_wave, sharpness
from breathsync.dsp.signals.scanning import highest

EARLIEST_T, LATEST_T = 35, 105  # After the R peak.
_LONGEST_CYCLE = 520


@njit(cache=True, nogil=True)
def is_t_wave(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int, since: int) -> bool:
    """Say whether the wave at `at` is the T wave of the complex `since` samples before it.

    A premature beat may be as early and as blunt. But it has a T wave of its own, and does not follow every beat.
    """
    own, before = sharpness(ecg, at), sharpness(ecg, at - since)
    if not (own < 0.6 * before and own * envelope[at] < 0.55 * before * envelope[at - since]) or own > 0.25:
        return False
    if range_of(ecg[at + 32 : at + 56]) > 0.35 * range_of(ecg[at - 25 : at + 26]) and since > 65:
        return False
    if like_known_complex(known, ecg, at, True) > max(0.8, like_known_complex(known, ecg, at - since, True)):
        return False  # It is a wide complex, and what came before was its P wave, or noise.
    start = at - since - 10 - _LONGEST_CYCLE
    wave = shape_wave(ecg, start, at + 20)
    pair = wave[_LONGEST_CYCLE:]
    for lag in range(since + 25, _LONGEST_CYCLE):
        if math.isnan(ecg[start + _LONGEST_CYCLE - lag]) or likeness_at(wave, pair, _LONGEST_CYCLE - lag) > 0.75:
            return True
    return False


@njit(cache=True, nogil=True)
def is_dwarfed_by_t_wave(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int) -> bool:
    """Say whether the peak at `at` is a QRS complex that was passed over because its T wave is taller."""
    taller = highest(envelope, at + EARLIEST_T, at + LATEST_T)
    if not 0.3 * envelope[taller] < envelope[at] < envelope[taller]:
        return False
    return is_t_wave(known, ecg, envelope, taller, taller - at) and contrast_at(envelope, at) > 4
