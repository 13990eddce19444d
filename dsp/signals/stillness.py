"""Whether breathing has paused, judged against the depth of the person's own recent breaths."""

import statistics
from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import SLOW_HZ

_LEAST_BREATHS = 3
# Sleep scoring calls a fall of 90% an apnoea. A little above that, ripples count as breathing only if breaths are found
# in them.
_STILL_SHARE, _SHALLOW_SHARE = 0.1, 0.18
_DEAD_SHARE = 1e-6


def _movement(wave: FloatArray) -> float:
    """Return the range about the trend. A one-second mean takes out most of the heartbeat's ripple."""
    smooth = np.convolve(wave - wave[0], np.full(SLOW_HZ, 1 / SLOW_HZ), "valid")
    if len(smooth) < 2:
        return 0.0
    ramp = np.linspace(-1, 1, len(smooth))
    return float(np.ptp(smooth - ramp * (smooth @ ramp) / (ramp @ ramp)))


class Stillness:
    def __init__(self) -> None:
        self._depths: deque[float] = deque(maxlen=25)
        self._usual = 0.0

    def learn(self, breath: FloatArray) -> bool:
        """Take the samples from one onset to the next, and say whether they are deep enough to be a breath."""
        depth = _movement(breath) if len(breath) > SLOW_HZ else 0.0
        if not depth > _STILL_SHARE * self._usual:
            return False
        self._depths.append(depth)
        self._usual = statistics.median(self._depths) if len(self._depths) >= _LEAST_BREATHS else 0.0
        return True

    def forget(self) -> None:
        """A sensor that was off may come back with another gain."""
        self._depths.clear()
        self._usual = 0.0

    def judge(self, wave: FloatArray, *, has_breath: bool) -> bool | None:
        """Say whether the chest is at rest; None if the depth is unknown, or the sensor is dead or has a gap."""
        if not (self._usual and np.isfinite(wave).all() and np.ptp(wave[len(wave) // 2 :]) > _DEAD_SHARE * self._usual):
            return None
        return _movement(wave) < (_STILL_SHARE if has_breath else _SHALLOW_SHARE) * self._usual
