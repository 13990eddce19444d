"""Whether breathing has paused, judged against the depth of the person's own recent breaths."""

import math
import statistics
from collections import deque
from enum import Enum, IntEnum, auto

import numpy as np

from breathsync.dsp.arrays import FloatArray, has_nan
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import trend
from breathsync.dsp.signals.scanning import range_present

_LEAST_BREATHS = 3
# Sleep scoring calls a fall of 90% an apnoea. A little above that, ripples count as breathing only if breaths are found
# in them.
_STILL_SHARE, _SHALLOW_SHARE = 0.1, 0.18
_DEAD_SHARE = 1e-6
_TINY_SHARE, _RIPPLE_SHARE, _FULL_SHARE = 0.07, 0.275, 0.5
_LONGEST_RIPPLE_S, _SLOWEST_RIPPLE_S = 1.5, 2.2
_NEW_GAIN_BREATHS = 8
_SHORTEST_PIECE = 3 * SLOW_HZ


class Quick(Enum):
    """What a wave's quick, even cycles are, by the heart's rate."""

    UNKNOWN = auto()
    HEARTBEATS = auto()
    BREATHS = auto()


class Size(IntEnum):
    """A cycle's size, beside the person's usual breath."""

    RIPPLE = 0
    """Too quick and too small to be a breath."""
    TINY = 1
    """As small as in an apnoea."""
    SHALLOW = 2
    USUAL = 3
    FULL = 4


@kernel
def _smoothed(wave: FloatArray) -> FloatArray:
    """Return the one-second mean, less the first value. It takes out most of the heartbeat's ripple."""
    smooth = np.empty(len(wave) - SLOW_HZ + 1)
    for i in range(len(smooth)):
        total = 0.0
        for k in range(SLOW_HZ):
            total += wave[i + k] - wave[0]
        smooth[i] = total * (1 / SLOW_HZ)
    return smooth


@kernel
def _movement(wave: FloatArray) -> float:
    """Return the smoothed wave's range about its trend."""
    return trend(_smoothed(wave))[1]


@kernel
def _is_at_rest(wave: FloatArray, count: int, dead: float, limit: float) -> int:
    """Return 1 if no piece among the last `count` samples that are there moves by `limit`, 0 if one does, else −1."""
    end = len(wave)
    while end > 0:
        first = end
        while first and not math.isnan(wave[first - 1]) and end - first < max(count, _SHORTEST_PIECE):
            first -= 1
        is_short = end - first < _SHORTEST_PIECE
        if end == len(wave) and (is_short or not range_present(wave[max(first, end - count // 2) :]) > dead):
            return -1
        if not is_short:
            if _movement(wave[first:end]) >= limit:
                return 0
            if (count := count - (end - first)) <= 0:
                return 1
        end = first - 1
    return -1


class Stillness:
    """Knows the person's usual depth, and keeps it through any gap. Waves are on the slow grid."""

    def __init__(self) -> None:
        self.usual_depth = 0.0
        self._depths: deque[float] = deque(maxlen=25)
        self._tiny_breaths = 0

    def learn(self, breath: FloatArray, *, fast: bool, sure: bool) -> bool:
        """Say whether the samples between two onsets are deep enough for a breath. Learn from them only if `sure`."""
        if len(breath) <= (1 if fast else SLOW_HZ):
            return False
        depth = math.nan if has_nan(breath) else range_present(breath) if fast else _movement(breath)
        if not depth > (_SHALLOW_SHARE if fast else _STILL_SHARE) * self.usual_depth:
            # So many tiny but regular breaths are no pause. The belt has slipped, or come back with another gain.
            self._tiny_breaths = self._tiny_breaths + 1 if sure and len(breath) > _SLOWEST_RIPPLE_S * SLOW_HZ else 0
            if self._tiny_breaths < _NEW_GAIN_BREATHS:
                return False
            self._depths.clear()
        self._tiny_breaths = 0
        if sure:
            self._depths.append(depth)
            self.usual_depth = statistics.median(self._depths) if len(self._depths) >= _LEAST_BREATHS else 0.0
        return True

    def size_of(
        self, cycle: FloatArray, length_s: float, *, quick: Quick = Quick.UNKNOWN, in_pause: bool = False
    ) -> Size:
        """Judge the samples since an onset. `length_s` is infinite until the next onset is known."""
        depth, with_heart = range_present(cycle), quick is Quick.HEARTBEATS
        if length_s <= _LONGEST_RIPPLE_S:
            depth /= float(np.sinc(1 / (max(length_s, 0.4) * SLOW_HZ))) ** 4  # The grid's smoothing has shrunk it.
            least = _SHALLOW_SHARE if quick is Quick.BREATHS else _RIPPLE_SHARE
            if with_heart or depth < least * self.usual_depth:
                return Size.RIPPLE
        elif len(cycle) > SLOW_HZ + 1 and (with_heart or depth < _FULL_SHARE * self.usual_depth):
            slow_depth = range_present(_smoothed(cycle))
            if (with_heart or slow_depth < _TINY_SHARE * self.usual_depth) and slow_depth < 0.4 * depth:
                return Size.RIPPLE
            depth = slow_depth
        shares = (0.0, _SHALLOW_SHARE if in_pause else _TINY_SHARE, _RIPPLE_SHARE, _FULL_SHARE)
        return Size(sum(depth >= share * self.usual_depth for share in shares))

    def judge(self, wave: FloatArray, count: int, *, has_breath: bool, noise: float = math.inf) -> bool | None:
        """Say whether the chest is at rest in the last `count` samples that are there, on both sides of any hole.

        Return None if the depth is unknown, if there are too few samples, or if the sensor is dead or off just now.
        If the wave has been `noise` of that size, a rest must lie well under that too.
        """
        if not self.usual_depth:
            return None
        limit = min((_STILL_SHARE if has_breath else _SHALLOW_SHARE) * self.usual_depth, _SHALLOW_SHARE * noise)
        return (False, True, None)[_is_at_rest(wave, count, _DEAD_SHARE * self.usual_depth, limit)]
