"""Beat times to a series of normal RR intervals."""

from collections import deque
from statistics import median

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray

_SHORTEST_S, _LONGEST_S = 0.25, 2.5
_NEW_LEVEL_AFTER = 4


class IntervalCleaner:
    """Drops the intervals that ectopic, missed and extra beats make, one beat late.

    Slow breathing can double the interval within a few beats, so size alone condemns nothing. What does is
    a jump that comes straight back: short and then long, or one long interval between two ordinary ones.
    """

    def __init__(self) -> None:
        self._beats: deque[float] = deque(maxlen=3)
        self._changes: deque[float] = deque(maxlen=31)
        self._normal: float | None = None
        self._dropped = 0
        self._after_early_beat = False

    def interrupt(self) -> None:
        """Start afresh, so that no interval spans a gap."""
        self._beats.clear()
        self._normal = None
        self._dropped = 0
        self._after_early_beat = False

    def process(self, beats: FloatArray) -> list[tuple[float, float]]:
        """Return (time of the closing beat, interval) for the normal intervals that these beats confirm."""
        kept = []
        for beat in beats.tolist():
            self._beats.append(beat)
            if len(self._beats) == 3:
                opening, closing, following = self._beats
                if self._accept(closing - opening, following - closing):
                    kept.append((closing, closing - opening))
        return kept

    def _accept(self, interval: float, following: float) -> bool:
        normal = self._normal
        compensatory, self._after_early_beat = self._after_early_beat, False
        if not _SHORTEST_S <= interval <= _LONGEST_S:
            sound = False
        elif normal is None:
            sound = abs(following / interval - 1) < 0.2
        else:
            limit = min(max(4 * median(self._changes), 0.1), 0.3) if len(self._changes) >= 5 else 0.2
            change, rebound = interval / normal - 1, following / interval - 1
            early = change < -0.38 or (change < -limit and rebound > limit)
            late = change > limit and following < (1 - limit) * interval
            doubled = change > 1.1 or (change > 0.8 and limit < 0.15)
            sound = not (early or late or doubled or compensatory)
            self._after_early_beat = early
            if sound:
                self._changes.append(abs(change))
        if sound:
            self._normal, self._dropped = interval, 0
        else:
            self._dropped += 1
            if self._dropped >= _NEW_LEVEL_AFTER:
                self._normal = None
        return sound


@njit(cache=True, nogil=True)
def interpolate(knots_s: FloatArray, values: FloatArray, times_s: FloatArray) -> FloatArray:
    """Return a local cubic through the intervals, held level beyond the first and the last."""
    out = np.empty(len(times_s))
    last = len(knots_s) - 1
    k = 0
    for i, time_s in enumerate(times_s):
        if time_s <= knots_s[0] or time_s >= knots_s[last]:
            out[i] = values[0] if time_s <= knots_s[0] else values[last]
            continue
        while knots_s[k + 1] < time_s:
            k += 1
        before, after = max(k - 1, 0), min(k + 2, last)
        width, rise = knots_s[k + 1] - knots_s[k], values[k + 1] - values[k]
        leaving = width * (values[k + 1] - values[before]) / (knots_s[k + 1] - knots_s[before])
        arriving = width * (values[after] - values[k]) / (knots_s[after] - knots_s[k])
        u = (time_s - knots_s[k]) / width
        out[i] = values[k] + u * rise + u * (1 - u) * ((1 - u) * (leaving - rise) - u * (arriving - rise))
    return out
