"""The distribution of γ under a null hypothesis, and p-values from it."""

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
        # The margin makes a surrogate that equals γ count as exceeding it, whatever the rounding.
        return (1 + len(self._ordered) - bisect.bisect_left(self._ordered, gamma - 1e-6)) / (1 + len(self._ordered))

    def chance_level(self, alpha: float) -> float:
        """Return the γ to exceed for p ≤ alpha."""
        allowed = math.floor(alpha * (1 + len(self.gammas)) + 1e-9)
        return self._ordered[-allowed] if allowed else 1.0


def _stretch(gamma: FloatArray) -> FloatArray:
    return -np.log(np.maximum(1 - np.square(gamma), 1e-9))


def corrected_p_values(gammas: list[float], nulls: list[Null]) -> list[float]:
    """Correct for testing many channels, by comparing each with the largest score that any has in each surrogate."""
    if not nulls:
        return []
    # Dividing by its mean puts all channels on one scale. A surrogate that stands out raises that mean, so the
    # channel's own γ must be in it too, or it would beat the surrogates too often.
    scores = _stretch(np.column_stack((gammas, [null.gammas for null in nulls])))
    scores /= scores.mean(axis=1, keepdims=True) + 1e-300
    best = Null("family", scores[:, 1:].max(axis=0))
    return [best.p_value(score) for score in scores[:, 0].tolist()]
