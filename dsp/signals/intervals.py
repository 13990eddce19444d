"""Beat times to a series of normal RR intervals."""

from collections import deque
from collections.abc import Iterable
from statistics import median

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import kernel

EARLY, AFTER_EARLY, LATE, UNEVEN, OUT_OF_RANGE = "early", "after an early beat", "late", "uneven", "out of range"
"""Why an interval is dropped."""
SHORTEST_S, LONGEST_S = 0.17, 3.5  # 20 to 300 a minute, with room for the variation from beat to beat.
_FORGET_AFTER = 4  # Dropped intervals in a row.


class IntervalCleaner:
    """Drops the intervals that ectopic, missed and extra beats make, one beat late.

    An interval is not dropped just for being long or short, because slow breathing can double it within a few beats.
    It is dropped if it jumps and comes straight back: short and then long, or one long interval between two ordinary
    ones. A jump that lasts is a new rate, and costs two intervals if it is slower and three if it is faster.
    """

    def __init__(self) -> None:
        self._beats: deque[float] = deque(maxlen=3)
        self._changes: deque[float] = deque(maxlen=31)
        self._dropped: deque[float] = deque(maxlen=_FORGET_AFTER)
        self._before_gap: list[tuple[float, float]] = []
        self._normal: float | None = None
        self._after_gap = self._after_early_beat = False
        self._limit = 0.2
        """The relative change from one interval to the next that is a jump, for this heart."""
        self.reason = ""
        """Why the interval that was last judged is dropped. Empty if it is kept."""

    def interrupt(self) -> None:
        """Mark a gap, which no interval will span. The next `process` returns the last interval before it."""
        if len(self._beats) >= 2 and not self._after_early_beat:
            closing, interval = self._beats[-1], self._beats[-1] - self._beats[-2]
            if SHORTEST_S <= interval <= LONGEST_S and self._is_usual(interval):
                self._before_gap.append((closing, interval))
        self._beats.clear()
        self._dropped.clear()
        self._after_gap, self._after_early_beat = True, False

    def process(self, beats: Iterable[float]) -> list[tuple[float, float]]:
        """Return (time of the closing beat, interval) for the normal intervals that these beats confirm."""
        kept, self._before_gap = self._before_gap, []
        for beat in beats:
            self._beats.append(beat)
            if len(self._beats) == 3:
                opening, closing, following = self._beats
                self.reason = self._judge(closing - opening, following - closing)
                if not self.reason:
                    kept.append((closing, closing - opening))
        return kept

    def _is_usual(self, interval: float) -> bool:
        return self._normal is not None and abs(interval / self._normal - 1) <= self._limit

    def _is_new_rate(self, interval: float, following: float, normal: float) -> bool:
        # A faster rate needs one more interval as proof, because premature beats often come in runs.
        count = 3 if interval < normal else 2
        if len(self._dropped) < count:
            return False
        recent = [*list(self._dropped)[-count:], interval, following]
        return max(recent) < 1.2 * min(recent)

    def _judge(self, interval: float, following: float) -> str:
        normal = self._normal
        compensatory, self._after_early_beat = self._after_early_beat, False
        if not SHORTEST_S <= interval <= LONGEST_S:
            reason = OUT_OF_RANGE
        elif normal is None or self._after_gap:
            reason = "" if abs(following / interval - 1) < 0.2 or self._is_usual(interval) else UNEVEN
        elif self._is_new_rate(interval, following, normal):
            reason = ""
        else:
            limit = self._limit
            change, rebound = interval / normal - 1, following / interval - 1
            split = abs((interval + following) / normal - 1) < 0.1
            early = change < -min(2.5 * limit, 0.38) or (change < -limit and (abs(rebound) > limit or split))
            late = change > limit and (rebound < -limit or (rebound > 2 * limit and limit < 0.15))
            doubled = change > 1.1 or (change > 0.8 and limit < 0.15)
            reason = EARLY if early else AFTER_EARLY if compensatory else LATE if late or doubled else ""
            # An extra beat splits one interval in two, and leaves the next as it was.
            rejoined = compensatory and abs((self._dropped[-1] + interval) / normal - 1) < 0.1
            self._after_early_beat = early and not (rejoined and self._is_usual(following))
            if not reason:
                self._changes.append(abs(change))
                self._limit = min(max(4 * median(self._changes), 0.1), 0.3) if len(self._changes) >= 5 else self._limit
        if not reason:
            self._normal, self._after_gap = interval, False
            self._dropped.clear()
        else:
            self._dropped.append(interval)
            if len(self._dropped) == _FORGET_AFTER:
                self._normal = None
        return reason


@kernel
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
