"""What chance alone gives."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from breathsync.dsp.arrays import FloatArray


@dataclass(frozen=True)
class Null:
    """The best γ of each surrogate, after the same search over ratios as the data."""

    kind: str
    gammas: FloatArray

    @cached_property
    def _ordered(self) -> list[float]:
        return sorted(self.gammas.tolist())

    def p_value(self, gamma: float) -> float:
        # The margin keeps rounding from deciding between equals.
        return (1 + len(self._ordered) - bisect.bisect_left(self._ordered, gamma - 1e-6)) / (1 + len(self._ordered))

    def chance_level(self, alpha: float) -> float:
        """Return the γ to exceed for p ≤ alpha."""
        allowed = math.floor(alpha * (1 + len(self.gammas)) + 1e-9)
        return self._ordered[-allowed] if allowed else 1.0

    @cached_property
    def usual(self) -> float:
        """Divided by this, stretched γ has about the same chance distribution for every channel."""
        return float(_stretch(self.gammas).mean())


def _stretch(gamma: FloatArray) -> FloatArray:
    return -np.log(np.maximum(1 - np.square(gamma), 1e-9))


def corrected_p_values(gammas: list[float], nulls: list[Null]) -> list[float]:
    """Return p-values that allow for testing all these channels: each is set against the best of them by chance."""
    if not nulls:
        return []
    usual = np.array([null.usual for null in nulls])
    best = Null("family", (_stretch(np.array([null.gammas for null in nulls])) / usual[:, None]).max(axis=0))
    return [best.p_value(score) for score in (_stretch(np.array(gammas)) / usual).tolist()]
