"""Broadband noise in a breathing signal, which is known within seconds by how sharply the wave bends."""

import math
from collections.abc import Callable

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breaths import BreathDetector
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.scanning import mean_present, range_present

SPAN_S = 10
"""Roughness is judged over this long."""
ROUGH_FOR_S = 8
"""Fast breathing is rough too, and takes this long to be known."""

_SMOOTH_SPAN_S = 5
_ROUGH, _SMOOTH = 0.85, 0.4
_RIPPLE_SHARE = 0.35


@kernel
def _roughness(breathing: FloatArray) -> float:
    """Return how sharply a stretch of the slow grid bends, for its size. Breathing at 40 a minute gives 0.7."""
    mean, count = mean_present(breathing), len(breathing) - 2
    power = bends = bend_power = 0.0
    for at in range(len(breathing)):
        power += (breathing[at] - mean) * (breathing[at] - mean)
    for at in range(count):
        bend = breathing[at + 2] - 2 * breathing[at + 1] + breathing[at]
        bends, bend_power = bends + bend / count, bend_power + bend * bend / count
    size = math.sqrt(power / len(breathing))
    return math.sqrt(abs(bend_power - bends * bends)) / size if size > 1e-9 * abs(breathing[0]) else 0.0


class Roughness:
    """Counts the seconds for which the wave has been rough."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._rough_s, self._doubting = 0.0, False

    @property
    def is_noise(self) -> bool:
        return self._rough_s >= ROUGH_FOR_S

    @property
    def may_be_noise(self) -> bool:
        """Whether the wave is rough, but not yet for long enough to be called noisy."""
        return self._doubting and not self.is_noise

    def weigh(self, wave: FloatArray, wider_range: Callable[[], float], detector: BreathDetector) -> None:
        """Take the last `SPAN_S` of the slow grid, once a second. `wider_range` gives the wave's over a slow breath."""
        # The pause between slow breaths holds only ripple and noise, and that is no fault.
        rough, self._doubting = _roughness(wave) > _ROUGH and range_present(wave) > _RIPPLE_SHARE * wider_range(), False
        if not (rough or self._rough_s):
            return
        # Noise looks smooth or even now and then, so only clear breathing lowers the count of rough seconds fast.
        if detector.fast or _roughness(wave[-_SMOOTH_SPAN_S * SLOW_HZ :]) < _SMOOTH:
            change = -4.0
        elif detector.even:
            change = -2
        else:
            change, self._doubting = 1 if rough else -0.5, bool(rough)
        self._rough_s = min(max(self._rough_s + change, 0), 1.5 * ROUGH_FOR_S)
