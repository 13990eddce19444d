"""Where a rest ends and a movement of the chest begins.

A rest need not be level: behind a high-pass filter, a held breath drifts back to zero. So it is told by its slope.
"""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner

_RESTING, _NEAR_REST = 0.4, 0.15  # A rest's greatest slope, and its margin, as shares of the movement's.
_SLOPE_S, _SLOPE_SHARE = 0.25, 0.07  # Slopes are taken over this long on either side, or this share of the wave.
_NOTCH = 0.6
SHORTEST_HOLD_S = 2.0


@inner
def rest_end(rise: FloatArray, grid_hz: int) -> int:
    """Take a wave from its trough to its peak. Return where its main rise leaves a rest, or 0 if it has none."""
    reach = round(max(_SLOPE_S * grid_hz, _SLOPE_SHARE * len(rise)))
    slopes, steepest = np.zeros(len(rise)), 0
    for at in range(reach, len(rise) - reach):
        slope = (rise[at + reach] - rise[at - reach]) / (2 * reach)
        slopes[at] = slope if slope > 0 else 0.0
        steepest = at if slopes[at] > slopes[steepest] else steepest
    end = steepest
    while end and slopes[end] > _RESTING * slopes[steepest]:
        end -= 1
    length = max(grid_hz, steepest - end)
    if end < max(length, SHORTEST_HOLD_S * grid_hz):
        return 0
    drift = (rise[end - length // 2] - rise[end - length]) / (length - length // 2)
    if not drift < _RESTING * slopes[steepest]:
        return 0
    near_rest = max(drift, 0.0) + _NEAR_REST * slopes[steepest]
    while slopes[end - 1] < slopes[end] > near_rest:
        end -= 1
    return end


def rest_between(slopes: FloatArray, grid_hz: int) -> tuple[int, int]:
    """Take the slopes from the steepest point of one movement to that of the next. Return the rest's start and end.

    They are equal if the first movement turns straight into the second.
    """
    shares = slopes / slopes[0], slopes[::-1] / slopes[-1]
    start, from_end = (int(np.argmax(own < _RESTING)) for own in shares)
    if len(slopes) - from_end - start < SHORTEST_HOLD_S * grid_hz:
        return 0, 0
    between = slopes[start : len(slopes) - from_end]
    if np.abs(between).max() > _NOTCH * max(abs(slopes[0]), abs(slopes[-1])):
        return 0, 0  # A notch between two humps is no rest.
    drift = float(np.median(between))
    near_rest = (drift / steepest + _NEAR_REST for steepest in (slopes[0], slopes[-1]))
    start, from_end = (int(np.argmax(own < limit)) for own, limit in zip(shares, near_rest, strict=True))
    end = len(slopes) - from_end
    return (start, end) if end - start >= SHORTEST_HOLD_S * grid_hz else (0, 0)
