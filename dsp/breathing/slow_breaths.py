"""Small swings between deep, slow breaths are ripple. With no deep ones about, they may be shallow breaths."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.signals.scanning import extremes, mean_present, ranked

_MEAN_S = 1.2  # A mean over this long takes out most of any ripple.
_PIECE_S, _HALF_RISE_S = 2, 3
_NARROWEST_S, _WIDEST_SIGH_S, _WIDEST_S = 1.2, 2.5, 20.0  # Widths at half of the height.
_LONGEST_PAUSE_S, _SLOW_BREATHS_S = 25, (8.8, 35)
_OF_DEPTH, _OF_ONE_DEPTH, _OF_RIPPLE, _OF_USUAL = 0.27, 0.1, 2.0, 0.65
_OF_USUAL_AFTER_SIGH = 0.3
_RIPPLE_PIECES = 8


@inner
def _split(wave: FloatArray, width: int) -> tuple[FloatArray, FloatArray]:
    """Return the running mean and what is left, from the first sample that is there. A hole holds its last value."""
    first = 0
    while first < len(wave) and math.isnan(wave[first]):
        first += 1
    held, count = np.empty(len(wave) - first), max(len(wave) - first - width + 1, 0)
    slow, quick, total, last = np.empty(count), np.empty(count), 0.0, 0.0
    for at in range(len(held)):
        value = wave[first + at] - wave[first]
        held[at] = last = last if math.isnan(value) else value
    for at in range(width - 1 if count else 0):
        total += held[at]
    newest, middle, dropped = held[width - 1 :], held[width // 2 :], 0.0
    for at in range(count):
        total, dropped = total + (newest[at] - dropped), held[at]
        slow[at] = total * (1 / width)
        quick[at] = middle[at] - slow[at]
    return slow, quick


@inner
def _last_humps(slow: FloatArray, reach: int) -> FloatArray:
    """Return rows of the middle, width and depth of the last two humps that span half of the range, or zeros.

    The last may still be at its top, as in a held breath. Depth is the rise within `reach` of half the height,
    which leaves out drift.
    """
    low, high = extremes(slow)
    humps, trough, peak = np.zeros((2, 3)), 0, -1
    for at in range(len(slow)):
        if peak < 0:
            trough = at if slow[at] < slow[trough] else trough
            peak = at if slow[at] - slow[trough] > (high - low) / 2 else peak
            continue
        peak = at if slow[at] > slow[peak] else peak
        if slow[peak] - slow[at] > (high - low) / 2 or at == len(slow) - 1:
            depth, first = slow[peak] - slow[trough], peak
            while slow[first] > slow[peak] - depth / 2:
                first -= 1
            lowest, highest = extremes(slow[max(first - reach, trough) : min(first + reach, peak) + 1])
            depth = highest - lowest
            humps[0, 0], humps[0, 1], humps[0, 2] = humps[1, 0], humps[1, 1], humps[1, 2]
            humps[1, 0], humps[1, 1], humps[1, 2] = (first + at) / 2, at - first, depth
            trough, peak = at, -1
    return humps


@kernel
def distance_from_rest(flow: FloatArray) -> FloatArray:
    """Return the distance from the mean, scaled so that a breath's smoothed hump has about the breath's depth."""
    rest, out = mean_present(flow), np.empty(len(flow))
    for at in range(len(flow)):
        out[at] = 2.6 * abs(flow[at] - rest)
    return out


@kernel
def least_swing(wave: FloatArray, grid_hz: int, usual_depth: float, needs_two: bool) -> float:
    """Return the size below which a swing at the end of this minute is only ripple; 0 with no deep breath about."""
    slow, quick = _split(wave, round(_MEAN_S * grid_hz) + 1)
    width = _PIECE_S * grid_hz
    if len(slow) < 2 * width:
        return 0.0
    humps = _last_humps(slow, _HALF_RISE_S * grid_hz)
    since_s, length_s = (len(slow) - humps[1, 0]) / grid_hz, (humps[1, 0] - humps[0, 0]) / grid_hz
    width_s, earlier_width_s, depth = humps[1, 1] / grid_hz, humps[0, 1] / grid_hz, humps[1, 2]
    if not depth or width_s > _WIDEST_S or since_s > _LONGEST_PAUSE_S:
        return 0.0
    slow_pair = _SLOW_BREATHS_S[0] <= length_s <= _SLOW_BREATHS_S[1] and _NARROWEST_S <= earlier_width_s <= _WIDEST_S
    if slow_pair and since_s < 1.5 * length_s:
        return _OF_DEPTH * min(depth, humps[0, 2])
    if needs_two:
        return 0.0
    # One deep breath may be a sigh or a shift among the usual breaths. It hides only what is quick or tiny.
    sigh = width_s < _WIDEST_SIGH_S and since_s > width_s / 2 + 0.5
    most = min(_OF_DEPTH * depth, (_OF_USUAL_AFTER_SIGH if sigh else _OF_USUAL) * (usual_depth or depth))
    ripples = np.zeros(_RIPPLE_PIECES)
    for piece in range(min(len(ripples), len(quick) // width)):
        low, high = extremes(quick[len(quick) - (piece + 1) * width : len(quick) - piece * width])
        ripples[piece] = high - low
    return min(most, max(_OF_RIPPLE * ranked(ripples, 0.5), _OF_ONE_DEPTH * depth))
