"""Arterial pressures that cannot be taken as read: a ripple with no circulation, and a damped line."""

from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import BoolArray

_LEAST_LEARNT, _MEMORY = 20, 300  # Beats.
_IN_A_ROW = 3
_LEAST_PULSE_MMHG = 5.0


class RippleWatch:
    """Tells a ripple such as 16/15 mmHg from a beat. A sensor's volts and a converter's counts are not judged."""

    def __init__(self) -> None:
        self._beats_in_mmhg = 0

    def process(self, systolic: Sequence[float], diastolic: Sequence[float]) -> BoolArray:
        """Say for each pulse whether it is a ripple. On a line that has shown mmHg, its level does not matter."""
        ripples = np.zeros(len(systolic), dtype=bool)
        for k, (high, low) in enumerate(zip(systolic, diastolic, strict=True)):
            self._beats_in_mmhg += 40 < high < 300 and 10 < low < high - 10
            in_mmhg = self._beats_in_mmhg >= _IN_A_ROW or (8 < high < 300 and low > 0.8 * high)
            ripples[k] = in_mmhg and high - low < _LEAST_PULSE_MMHG
        return ripples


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
