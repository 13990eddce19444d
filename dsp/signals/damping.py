"""Arterial pressures that cannot be taken as read: a ripple with no circulation, and a damped line."""

from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import BoolArray

_LEAST_LEARNT, _MEMORY = 20, 300  # Beats.
_IN_A_ROW = 3


def is_pulseless(systolic: float, diastolic: float) -> bool:
    """Say whether this is a ripple such as 16/15 mmHg. A sensor's volts and a converter's counts are not judged."""
    return 8 < systolic < 300 and systolic - diastolic < min(5.0, 0.15 * systolic)


class DampingWatch:
    """A clot or a bubble shrinks the pulse and leaves the mean. A change of gain, or shock, moves the mean too."""

    def __init__(self) -> None:
        self.damped = False
        self._pulse, self._middle, self._learnt, self._against = 0.0, 0.0, 0, 0

    def process(self, systolic: Sequence[float], diastolic: Sequence[float]) -> BoolArray:
        """Take clear beats, and say for each whether the line is damped."""
        damped = np.zeros(len(systolic), dtype=bool)
        for k, (high, low) in enumerate(zip(systolic, diastolic, strict=True)):
            pulse, middle = high - low, (high + low) / 2
            kept_its_level = abs(middle - self._middle) < 0.2 * self._middle
            shrunk = self._learnt >= _LEAST_LEARNT and pulse < 0.45 * self._pulse and kept_its_level
            self._against = 0 if shrunk == self.damped else self._against + 1
            if self._against >= _IN_A_ROW:
                self.damped, self._against = shrunk, 0
            if not (shrunk or self.damped):
                self._learnt += 1
                self._pulse += (pulse - self._pulse) / min(self._learnt, _MEMORY)
                self._middle += (middle - self._middle) / min(self._learnt, _MEMORY)
            damped[k] = self.damped
        return damped
