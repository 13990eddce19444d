"""Falls in oxygen saturation."""

import math
from collections import deque
from typing import NamedTuple

LEAST_FALL = 4
"""In points. Of the AASM's two accepted limits, this is the stricter."""
_RECOVERY = 2
_LONGEST_FALL_S, _LONGEST_LOW_S = 120, 60
_ROUNDING = 0.05


class Fall(NamedTuple):
    """From the last second at the top, through the first at the lowest, to the start of the recovery."""

    start_s: int
    lowest_s: int
    end_s: int
    top: float
    lowest: float


class FallFinder:
    """Takes a reading each second."""

    def __init__(self) -> None:
        self._tops: deque[tuple[int, float]] = deque()
        """Each recent second that no later one has reached, with its reading. The first is the highest."""
        self.open: Fall | None = None

    @property
    def earliest_start_s(self) -> float:
        """No fall that is still to be returned starts before this."""
        return self.open.start_s if self.open else self._tops[0][0] if self._tops else math.inf

    def take(self, now_s: int, reading: float | None) -> Fall | None:
        """Return a fall that ends now. A lost reading ends it too."""
        if (fall := self.open) and (
            reading is None or reading > fall.lowest + _RECOVERY - _ROUNDING or now_s > fall.lowest_s + _LONGEST_LOW_S
        ):
            self.open = None
            self._tops.clear()
            return fall._replace(end_s=now_s)
        if reading is None:
            self._tops.clear()
        elif fall:
            self.open = fall._replace(lowest_s=now_s, lowest=reading) if reading < fall.lowest else fall
        else:
            self._seek(now_s, reading)
        return None

    def _seek(self, now_s: int, reading: float) -> None:
        tops = self._tops
        while tops and tops[-1][1] <= reading:
            tops.pop()
        tops.append((now_s, reading))
        if tops[0][0] < now_s - _LONGEST_FALL_S:
            tops.popleft()
        if reading < tops[0][1] - LEAST_FALL + _ROUNDING:
            self.open = Fall(tops[0][0], now_s, now_s, tops[0][1], reading)
