"""Runs of fast beats, found by the likeness of their complexes.

From about 150 a minute the complexes crowd together, so that none stands out from its neighbours. What then tells a
heart from noise, and a beat from a T wave, is that the same shape comes again and again. Places and lags are in
samples of the 250 Hz grid.
"""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.qrs_filters import AHEAD, BEHIND, HALF, SLOW, SMOOTH, shape_wave
from breathsync.dsp.kernels import compiled, inner
from breathsync.dsp.signals.scanning import extremes, greatest, highest

REACH = 20  # A shape is this many samples either side of its middle.
SHORTEST, LONGEST = 33, 125  # 455 and 120 a minute.

_TALLER = 1.8
_SPIKE_REACH = 5
_WAVE_REACH = 40  # A peak nearer than this to a beat may be one of its own waves.


@compiled(inner=True, fastmath=True)
def likeness_at(wave: FloatArray, shape: FloatArray, start: int) -> float:
    """Return 1 if the wave from `start` is the shape, at the same size; 0 if it is unrelated; -1 if it is inverted."""
    piece, shared, total = wave[start : start + len(shape)], 0.0, 1e-300
    for i in range(len(shape)):
        shared += shape[i] * piece[i]
        total += shape[i] * shape[i] + piece[i] * piece[i]
    return 2 * shared / total


@inner
def _next_alike(
    wave: FloatArray, envelope: FloatArray, shape: FloatArray, at: int, step: int, least: float
) -> tuple[int, float]:
    """Return the lag to the nearest copy of `shape` after `at`, or before it if `step` is -1, and its likeness.

    The lag is 0 if there is no copy as like as `least`, or if another complex comes first.
    """
    room = min(LONGEST + 1, len(wave) - 1 - REACH - at if step > 0 else at - REACH)
    if room <= SHORTEST:
        return 0, 0.0
    scores = np.empty(room + 1)
    for lag in range(room + 1):
        scores[lag] = likeness_at(wave, shape, at + step * lag - REACH)
    least = max(least, 0.8 * extremes(scores[SHORTEST:])[1])
    for lag in range(8, room):
        if scores[lag] >= least and scores[lag - 1] < scores[lag] >= scores[lag + 1]:
            if lag < SHORTEST:
                break  # Too fast for a heart: mains hum, or a brain rhythm.
            start = min(at, at + step * lag)
            height = max(envelope[start], envelope[start + lag])
            if greatest(envelope, start + _WAVE_REACH, max(start + lag - _WAVE_REACH, 0)) > 0.7 * height:
                break
            return lag, scores[lag]
    return 0, 0.0


@inner
def _alternates(wave: FloatArray, at: int, lag: int, earlier_lag: int) -> bool:
    """Say whether the lead up to `at` repeats far better every second copy, as it does if half of them are T waves."""
    both = lag + earlier_lag
    if abs(lag - earlier_lag) < 0.06 * both:
        # In a steady tachycardia the complexes themselves may alternate a little (electrical alternans).
        start = at + REACH - lag
        shape = wave[start : start + lag]
        return 1 - likeness_at(wave, shape, start - lag) > 0.15 + 2.5 * (1 - likeness_at(wave, shape, start - both))
    start = at + REACH - both
    shape = wave[start : start + both]
    return 1 - likeness_at(wave, shape, start - lag) > 0.05 + 2.5 * (1 - likeness_at(wave, shape, start - both))


@compiled(inner=True, inline="always")
def is_crowded(envelope: FloatArray, at: int, within: int) -> bool:
    """Say whether a peak of about this height follows `within` samples, and no taller one soon. This test is quick."""
    height = envelope[at]
    near = greatest(envelope, at + SHORTEST, at + within + 1)
    if not height / _TALLER < near < height * _TALLER:
        return False
    return greatest(envelope, at + within, at + 2 * LONGEST) <= height * _TALLER


@inner
def is_dwarfed(ecg: FloatArray, envelope: FloatArray, at: int) -> bool:
    """Say whether the last 3 s hold a far larger complex. Atrial flutter looks like a run, but has beats among it."""
    if envelope[at] > 0.45 * greatest(envelope, at - 6 * LONGEST, at):
        return False
    # Compare raw sizes too, because a complex that narrows has a low envelope though it is no smaller.
    tallest = highest(envelope, at - 6 * LONGEST + _SPIKE_REACH, at)
    low, high = extremes(ecg[at - _SPIKE_REACH : at + _SPIKE_REACH + 1])
    lowest, top = extremes(ecg[tallest - _SPIKE_REACH : tallest + _SPIKE_REACH + 1])
    return high - low < 0.4 * (top - lowest)


@inner
def _evidence(wave: FloatArray, envelope: FloatArray, at: int, since: float) -> float:
    """Weigh the copies of the complex at `at` that lead up to it and follow it. A close copy counts for about 3.

    The result is 0 if the last beat, `since` samples ago, was part of this same complex.
    """
    shape, height = wave[at - REACH : at + REACH + 1], envelope[at]
    first, _ = _next_alike(wave, envelope, shape, at, 1, 0.7)
    if not first or since < 0.6 * first or height < 0.85 * greatest(envelope, at - first // 2, at + first // 2):
        return 0.0
    if likeness_at(wave, shape, at - REACH + first // 2) < -0.97:
        return 0.0  # A pure tone.
    second, _ = _next_alike(wave, envelope, shape, at + first, 1, 0.7)
    if second and _alternates(wave, at + first + second, second, first):
        return 0.0
    previous, _ = _next_alike(wave, envelope, shape, at, -1, 0.7)
    if previous and _alternates(wave, at + first, first, previous):
        return 0.0
    total = 0.0
    for step in (1, -1):
        place, last_lag = at, first
        while True:
            lag, score = _next_alike(wave, envelope, shape, place, step, 0.7)
            if not lag:
                break
            start = min(place, place + step * lag)
            if extremes(envelope[start : start + lag + 1 : lag])[0] < 0.7 * max(envelope[start], envelope[start + lag]):
                break  # A T wave may have the shape of a wide complex, but seldom its height too.
            weight = -math.log(1 - min(score, 0.98))
            # Smooth noise often resembles itself, so a copy must either stand apart or come on time.
            if extremes(envelope[start : start + lag])[0] < 0.25 * height:
                total += weight - 0.7
            elif abs(lag - last_lag) <= 0.1 * last_lag:
                total += weight - 1.2
            place, last_lag = place + step * lag, lag
    return total


@inner
def _repeats(ecg: FloatArray, at: int, since: int, gain: float) -> float:
    """Return the likeness of the complex at `at`, times `gain`, to the last beat."""
    last, wave = (
        shape_wave(ecg, at - since - REACH, at - since + REACH + 1),
        shape_wave(ecg, at - REACH - 1, at + REACH + 2),
    )
    for i in range(len(wave)):
        wave[i] *= gain
    return max(likeness_at(wave, last, 0), likeness_at(wave, last, 1), likeness_at(wave, last, 2))


@inner
def is_skipped_beat(
    ecg: FloatArray, envelope: FloatArray, at: int, since: int, last_height: float, level: float
) -> bool:
    """Say whether a peak rejected for its timing has the last beat's shape. This keeps a rate from being halved."""
    height = envelope[at]
    if since >= LONGEST:
        return height > 0.8 * max(level, last_height) and _repeats(ecg, at, since, 1.0) > 0.9
    # In a tachycardia every second complex may be smaller (electrical alternans).
    midway = greatest(envelope, at + since - 3, at + since + 4) > 0.8 * last_height
    return midway and _repeats(ecg, at, since, last_height / height) > 0.95


@inner
def starts_run(ecg: FloatArray, envelope: FloatArray, at: int, since: float, resuming: bool) -> bool:
    """Say whether the peak at `at` is one of a run. Little evidence is needed to resume a run that has just broken."""
    if math.isnan(ecg[at - SLOW]):
        return False  # So soon after the lead's start, flutter waves cannot be told from beats.
    # Most peaks have no copy after them, which a short stretch is enough to show.
    near = shape_wave(ecg, at - REACH, at + LONGEST + REACH + 2)
    if not _next_alike(near, envelope[at - REACH :], near[: 2 * REACH + 1], REACH, 1, 0.7)[0]:
        return False
    start, end = at - BEHIND + HALF, at + AHEAD + SMOOTH
    weight = _evidence(shape_wave(ecg, start, end), envelope[start:], at - start, since)
    return weight > (1.0 if resuming else 8.0)


@inner
def follow_run(ecg: FloatArray, envelope: FloatArray, at: int, last_lag: int, level: float, shape: FloatArray) -> float:
    """Mix the complex at `at` into the run's `shape`, and return the lag to the next one, or infinity.

    `last_lag` is 0 if the run starts here.
    """
    # Leaning towards the envelope's peak keeps the complex in the middle of the shape.
    middle, start = highest(envelope, at - 1, at + 2), at - 2 * last_lag - LONGEST
    wave = shape_wave(ecg, start, middle + LONGEST + REACH + 2)
    for i in range(len(shape)):
        newest = wave[middle - start - REACH + i]
        shape[i] = 0.75 * shape[i] + 0.25 * newest if last_lag else newest
    lag, _ = _next_alike(wave, envelope[start:], shape, middle - start, 1, 0.6)
    if not lag or envelope[middle + lag] < 0.5 * level:
        return np.inf
    if last_lag and _alternates(wave, middle - start + lag, lag, last_lag):
        return np.inf
    return middle + lag - at
