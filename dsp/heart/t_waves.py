"""T waves that are as tall as the QRS complex, or taller. Lengths are in samples."""

import math

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.beat_rules import contrast_at
from breathsync.dsp.heart.fast_runs import likeness_at
from breathsync.dsp.heart.known_beat import like_known_complex
from breathsync.dsp.heart.qrs_filters import range_of, shape_wave, sharpness
from breathsync.dsp.kernels import inner
from breathsync.dsp.signals.scanning import highest

EARLIEST_T, LATEST_T = 35, 105  # After the R peak.
_LONGEST_CYCLE = 520
_LONGEST_PR = 55  # From peak to peak.
_ALIKE, _BLUNTEST_QRS = 0.75, 0.13


@inner
def _recurrence(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int, since: int) -> float:
    """Return how well a sharp complex and the blunt wave at `at` match an earlier pair; 0 if they are no such pair.

    A premature beat may be as early and as blunt. But it has a T wave of its own, and does not follow every beat.
    """
    own = sharpness(ecg, at)
    if not own < (0.25 if since > _LONGEST_PR else _BLUNTEST_QRS):
        return 0.0
    before = sharpness(ecg, at - since)
    if not (own < 0.6 * before and own * envelope[at] < 0.55 * before * envelope[at - since]):
        return 0.0
    if since > 65 and range_of(ecg[at + 32 : at + 56]) > 0.35 * range_of(ecg[at - 25 : at + 26]):
        return 0.0
    as_complex = like_known_complex(known, ecg, at, True)
    if own > _BLUNTEST_QRS and as_complex > max(0.8, like_known_complex(known, ecg, at - since, True)):
        return 0.0  # It is a wide complex, and what came before was its P wave, or noise.
    start = at - since - 10 - _LONGEST_CYCLE
    wave = shape_wave(ecg, start, at + 20)
    pair = wave[_LONGEST_CYCLE:]
    best = 0.8 if math.isnan(ecg[start]) else 0.0  # At the lead's start there is no earlier pair.
    for lag in range(since + 25, _LONGEST_CYCLE):
        best = max(best, likeness_at(wave, pair, _LONGEST_CYCLE - lag))
    return best


@inner
def is_t_wave(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int, since: int) -> bool:
    """Say whether the wave at `at` is the T wave of the beat `since` samples before it."""
    return _recurrence(known, ecg, envelope, at, since) > _ALIKE


@inner
def has_tall_t_wave(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int) -> bool:
    """Say whether the peak at `at` is a QRS complex that fails to stand out only because its T wave is so tall."""
    later = highest(envelope, at + EARLIEST_T, at + LATEST_T)
    if not 0.3 * envelope[later] < envelope[at] < 2 * envelope[later]:
        return False
    recurrence = _recurrence(known, ecg, envelope, later, later - at)
    return recurrence > _ALIKE and contrast_at(envelope, at) > (2 if recurrence > 0.93 else 4)
