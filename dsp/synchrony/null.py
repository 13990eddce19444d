"""What chance alone gives."""

import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray


@dataclass(frozen=True)
class Null:
    """The best γ of each surrogate, after the same search over ratios as the data."""

    kind: str
    gammas: FloatArray

    def p_value(self, gamma: float) -> float:
        # The margin keeps rounding from deciding between equals.
        return (1 + int(np.count_nonzero(self.gammas >= gamma - 1e-6))) / (1 + len(self.gammas))

    def chance_level(self, alpha: float) -> float:
        """Return the γ to exceed for p ≤ alpha."""
        allowed = math.floor(alpha * (1 + len(self.gammas)) + 1e-9)
        return float(np.sort(self.gammas)[-allowed]) if allowed else 1.0

    def score(self, gamma: FloatArray | float) -> FloatArray:
        """Return γ on a scale that has about the same chance distribution for every channel."""
        return _stretch(gamma) / _stretch(self.gammas).mean()


def _stretch(gamma: FloatArray | float) -> FloatArray:
    return -np.log(np.maximum(1 - np.square(gamma), 1e-9))


def corrected_p_values(gammas: list[float], nulls: list[Null]) -> list[float]:
    """Return p-values that allow for testing all these channels: each is set against the best of them by chance."""
    if not nulls:
        return []
    best = Null("family", np.max([null.score(null.gammas) for null in nulls], axis=0))
    return [best.p_value(float(null.score(gamma))) for gamma, null in zip(gammas, nulls, strict=True)]
