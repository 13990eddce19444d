"""γ between breathing and the beats themselves."""

import math
from functools import lru_cache

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray
from breathsync.dsp.kernels import compiled, inner
from breathsync.dsp.phase.bands import Ratio
from breathsync.dsp.settings import SLOW_HZ

BREATH_SHIFT = "breath shift"
_SINGLE = np.float32
_LANES = 16  # The shifts are padded to a multiple of this, so that whole vectors serve them all.


def beat_ratios(beats_per_breath: float) -> tuple[Ratio, ...]:
    """Return the ratios over one and two breaths on either side of the measured one. No other can hold."""
    return _ratios(max(math.floor(beats_per_breath), 2), max(2 * math.floor(beats_per_breath - 0.5) + 1, 3))


@lru_cache(maxsize=64)
def _ratios(whole: int, odd: int) -> tuple[Ratio, ...]:
    return Ratio(whole, 1), Ratio(whole + 1, 1), Ratio(odd, 2), Ratio(odd + 2, 2)


def breath_shifts(phase: FloatArray, rate_hz: float, surrogates: int) -> IntArray:
    """Return the shifts for `beat_gammas`: none, and then one for each surrogate, at least a breath away."""
    return _shifts(round(SLOW_HZ / rate_hz), len(phase) - 1, surrogates)


@lru_cache(maxsize=64)
def _shifts(least: int, steps: int, surrogates: int) -> IntArray:
    return np.append(0, np.linspace(least, 2 * steps - least, surrogates).astype(np.int64))


@compiled(inner=True, fastmath=True, forceinline=True)
def _cos_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Unlike the C library's, these vectorise. Taylor series of half of the angle are good to 1e-5."""
    half = _SINGLE(math.pi) * (turns - np.rint(turns))
    x = half * half
    cosine = _SINGLE(1 / 24) + x * (_SINGLE(-1 / 720) + x * (_SINGLE(1 / 40320) - x * _SINGLE(1 / 3628800)))
    cosine = _SINGLE(1) + x * (_SINGLE(-1 / 2) + x * cosine)
    sine = _SINGLE(1 / 120) + x * (_SINGLE(-1 / 5040) + x * _SINGLE(1 / 362880))
    sine = half * (_SINGLE(1) + x * (_SINGLE(-1 / 6) + x * sine))
    return cosine * cosine - sine * sine, _SINGLE(2) * cosine * sine


@inner
def _shifted(phase: FloatArray, known: int, shift: int, place: int) -> float:
    """Return the phase `shift` steps before a place, on a circle of the first `known` steps and then their reverse."""
    if not shift:
        return phase[place]
    place, laps = place - shift, 0.0
    while place < 0:
        place, laps = place + 2 * known, laps - 1
    while place > 2 * known:
        place, laps = place - 2 * known, laps + 1
    within = phase[place] if place <= known else 2 * phase[known] - phase[2 * known - place]
    return within + laps * 2 * (phase[known] - phase[0])


@compiled(nogil=True, fastmath=True)
def sliding_beat_gammas(
    phase: FloatArray, known: int, window: int, places: FloatArray, kept: BoolArray, cycles: IntArray, shifts: IntArray
) -> FloatArray:
    """Return γ by window, ratio and shift. The windows are `window` steps long, a second apart, and end with `phase`.

    `places` are the beats' in samples. `kept` says which of them each window has, and `cycles` has a row for each too.

    At a beat the heart's phase is a whole turn, so γ is |mean(exp(i·cycles·breathing phase))| over the beats,
    and a missing beat costs nothing. A shift takes the breaths from elsewhere in the first `known` steps, and
    scales them to the window's own mean rate. So rates that merely stand in a whole ratio are not significant:
    only beats that follow the lengths of single breaths are. The circle is the history and then its reverse:
    joining the end of a sweep to its start would give surrogates a jump in rate that the data never have.
    """
    lanes = (len(shifts) + _LANES - 1) // _LANES * _LANES
    turns = np.zeros((len(places) + 3, lanes), dtype=_SINGLE)
    scales, x, y = turns[-3], turns[-2], turns[-1]
    for lane in range(len(shifts)):
        origin = _shifted(phase, known, shifts[lane], known)
        for beat in range(len(places)):
            place = min(int(places[beat]), len(phase) - 2)
            before, after = _shifted(phase, known, shifts[lane], place), _shifted(phase, known, shifts[lane], place + 1)
            turns[beat, lane] = (before + (places[beat] - place) * (after - before) - origin) / math.tau
    out = np.empty((len(kept), cycles.shape[1], len(shifts)))
    for row in range(len(kept)):
        end = len(phase) - 1 - (len(kept) - 1 - row) * SLOW_HZ
        for lane in range(len(shifts)):
            gained = _shifted(phase, known, shifts[lane], end) - _shifted(phase, known, shifts[lane], end - window)
            scales[lane] = (phase[end] - phase[end - window]) / (gained if gained > 1e-9 else 1e-9)
        for ratio in range(cycles.shape[1]):
            times, count = _SINGLE(cycles[row, ratio]), 0
            for lane in range(lanes):
                x[lane] = y[lane] = 0
            for beat in range(len(places)):
                if kept[row, beat]:
                    own, count = turns[beat], count + 1
                    for lane in range(lanes):
                        cosine, sine = _cos_sin(times * scales[lane] * own[lane])
                        x[lane] += cosine
                        y[lane] += sine
            for lane in range(len(shifts)):
                size = math.sqrt(x[lane] * x[lane] + y[lane] * y[lane]) / (count or 1)
                out[row, ratio, lane] = size if size < 1 else 1.0
    return out


def beat_gammas(phase: FloatArray, window: int, beats: FloatArray, cycles: IntArray, shifts: IntArray) -> FloatArray:
    """Return γ by shift and ratio, for beats placed in samples within the last `window` steps of `phase`."""
    known, kept = len(phase) - 1, np.ones((1, len(beats)), dtype=bool)
    return sliding_beat_gammas(phase, known, window, beats + (known - window), kept, cycles[None], shifts)[0].T
