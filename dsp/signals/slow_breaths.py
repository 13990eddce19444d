"""Small swings between deep, slow breaths are ripple. With no deep ones about, they may be shallow breaths."""

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.scanning import extremes, ranked

_MEAN_S = 1.2  # A mean over this long takes out most of any ripple.
_PIECE_S, _HALF_RISE_S = 2, 3
_NARROWEST_S, _WIDEST_SIGH_S, _WIDEST_S = 1.2, 2.5, 20.0  # Widths at half of the height.
_LONGEST_PAUSE_S, _SLOW_BREATHS_S = 25, (8.8, 35)
_OF_DEPTH, _OF_ONE_DEPTH, _OF_RIPPLE, _OF_USUAL = 0.27, 0.1, 2.0, 0.65
_OF_USUAL_AFTER_SIGH = 0.3
_RIPPLE_PIECES = 8


@njit(cache=True, nogil=True)
def _split(wave: FloatArray, width: int) -> tuple[FloatArray, FloatArray]:
    """Return the running mean and what is left, from the first sample that is there. A hole holds its last value."""
    held, count = np.empty(len(wave)), 0
    for value in wave:
        if count or np.isfinite(value):
            held[count] = value if np.isfinite(value) else held[count - 1]
            count += 1
    sums = np.zeros(count + 1)
    for at in range(count):
        sums[at + 1] = sums[at] + (held[at] - held[0])
    slow, quick = np.empty(max(count - width + 1, 0)), np.empty(max(count - width + 1, 0))
    for at in range(len(slow)):
        slow[at] = (sums[at + width] - sums[at]) / width
        quick[at] = held[at + width // 2] - held[0] - slow[at]
    return slow, quick


@njit(cache=True, nogil=True)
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
            for column, value in enumerate(((first + at) / 2, float(at - first), depth)):
                humps[0, column], humps[1, column] = humps[1, column], value
            trough, peak = at, -1
    return humps


@njit(cache=True, nogil=True)
def distance_from_rest(flow: FloatArray) -> FloatArray:
    """Return the distance from the mean, scaled so that a breath's smoothed hump has about the breath's depth."""
    total, count = 0.0, 0
    for value in flow:
        if np.isfinite(value):
            total, count = total + value, count + 1
    return 2.6 * np.abs(flow - total / max(count, 1))


@njit(cache=True, nogil=True)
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
