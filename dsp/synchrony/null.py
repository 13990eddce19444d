"""The distribution of γ under a null hypothesis, and p-values from it.

In each array of surrogates, the last axis has the best γ of each, after the same search over ratios as the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray


def p_values(gammas: FloatArray, surrogates: FloatArray) -> FloatArray:
    # The margin makes a surrogate that equals γ count as exceeding it, whatever the rounding.
    return (1 + (surrogates >= gammas[..., None] - 1e-6).sum(axis=-1)) / (1 + surrogates.shape[-1])


def chance_levels(surrogates: FloatArray, alpha: float) -> FloatArray:
    """Return the γ to exceed for p ≤ alpha."""
    allowed = math.floor(alpha * (1 + surrogates.shape[-1]) + 1e-9)
    return np.sort(surrogates)[..., -allowed] if allowed else np.ones(surrogates.shape[:-1])


@dataclass(frozen=True)
class Null:
    """The surrogates of one test, and how they were made."""

    kind: str
    gammas: FloatArray

    def p_value(self, gamma: float) -> float:
        return float(p_values(np.array(gamma), self.gammas))

    def chance_level(self, alpha: float) -> float:
        return float(chance_levels(self.gammas, alpha))


def _stretch(gamma: FloatArray) -> FloatArray:
    return -np.log(np.maximum(1 - np.square(gamma), 1e-9))


def family_p_values(gammas: FloatArray, surrogates: FloatArray) -> FloatArray:
    """Correct for testing many channels, by comparing each with the largest score that any has in each surrogate.

    `gammas` has shape (windows, channels), and `surrogates` (channels, surrogates).
    """
    # Dividing by its mean puts all channels on one scale. A surrogate that stands out raises that mean, so the
    # channel's own γ must be in it too, or it would beat the surrogates too often.
    own, others = _stretch(gammas), _stretch(surrogates)
    means = (own + others.sum(axis=1)) / (1 + others.shape[1]) + 1e-300
    return p_values(own / means, (others / means[..., None]).max(axis=1, keepdims=True))


def corrected_p_values(gammas: list[float], nulls: list[Null]) -> list[float]:
    """Do `family_p_values` for one window."""
    return family_p_values(np.array([gammas]), np.array([null.gammas for null in nulls]))[0].tolist() if nulls else []
