"""Permutation tests of many measures at once, corrected by the largest t among them (Westfall and Young 1993)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from breathsync.dsp.arrays import FloatArray

PERMUTATIONS = 9999
LEAST_SUBJECTS = 3
_AT_ONCE = 303

_Moments = tuple[FloatArray, FloatArray, FloatArray]
"""A difference, its variance, and that variance's degrees of freedom."""


@dataclass(frozen=True, kw_only=True)
class Differences:
    """One value for each measure; NaN where it has too few subjects."""

    difference: FloatArray
    low: FloatArray
    high: FloatArray
    """The 95% interval, from the t distribution. It is not corrected."""
    p_value: FloatArray
    p_corrected: FloatArray
    least_p: float
    """The smallest p that so few subjects can give."""


def _mean_and_variance(count: FloatArray, total: FloatArray, squares: FloatArray) -> tuple[FloatArray, FloatArray]:
    return total / count, np.maximum(squares - total**2 / count, 0) / (count - 1) / count


def _tested(
    moments: Callable[[FloatArray], _Moments],
    observed: FloatArray,
    draw: Callable[[], FloatArray],
    usable: np.ndarray,
    scale: FloatArray,
    least_p: float,
) -> Differences:
    def sizes(labels: FloatArray) -> FloatArray:
        difference, variance, _ = moments(labels)
        return np.where(usable, np.nan_to_num(np.abs(difference) / np.sqrt(variance + 1e-12)), 0.0)

    with np.errstate(invalid="ignore", divide="ignore"):
        difference, variance, freedom = (one[0] for one in moments(observed[None]))
        own = sizes(observed[None])[0] * (1 - 1e-6) - 1e-9  # Rounding must not decide between equals.
        single, family = np.ones(len(own)), np.ones(len(own))
        for _ in range(PERMUTATIONS // _AT_ONCE):
            chance = sizes(draw())
            single += (chance >= own).sum(axis=0)
            family += (chance.max(axis=1, initial=0)[:, None] >= own).sum(axis=0)
        reach = special.stdtrit(freedom, 0.975) * np.sqrt(variance)
    known = np.where(usable, 1.0, np.nan)
    return Differences(
        difference=known * scale * difference,
        low=known * scale * (difference - reach),
        high=known * scale * (difference + reach),
        p_value=known * single / (1 + PERMUTATIONS),
        p_corrected=known * family / (1 + PERMUTATIONS),
        least_p=least_p,
    )


def _scaled(values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return where values are known, the values with zero elsewhere and none above one, and the scale of each."""
    filled = np.nan_to_num(values)
    scale = np.abs(filled).max(axis=0, initial=1e-300)
    return np.isfinite(values).astype(float), filled / scale, scale


def between(first: FloatArray, second: FloatArray, seed: int = 0) -> Differences:
    """Compare two sets of different people by Welch's t: `second` less `first`. NaN is a missing value."""
    known, values, scale = _scaled(np.vstack((first, second)))
    labels, random = np.repeat([0.0, 1.0], [len(first), len(second)]), np.random.default_rng(seed)

    def moments(chosen: FloatArray) -> _Moments:
        (count_a, mean_a, variance_a), (count_b, mean_b, variance_b) = (
            (count := side @ known, *_mean_and_variance(count, side @ values, side @ values**2))
            for side in (1 - chosen, chosen)
        )
        variance = variance_a + variance_b
        return mean_b - mean_a, variance, variance**2 / (variance_a**2 / (count_a - 1) + variance_b**2 / (count_b - 1))

    usable = np.minimum(labels @ known, (1 - labels) @ known) >= LEAST_SUBJECTS
    least_p = (1 + (len(first) == len(second))) / math.comb(len(labels), len(first))
    return _tested(
        moments, labels, lambda: random.permuted(np.tile(labels, (_AT_ONCE, 1)), axis=1), usable, scale, least_p
    )


def within(differences: FloatArray, seed: int = 0) -> Differences:
    """Test whether each person's own differences centre on zero, by flipping their signs."""
    (known, values, scale), random = _scaled(differences), np.random.default_rng(seed)
    count, squares = known.sum(axis=0), (values**2).sum(axis=0)

    def moments(signs: FloatArray) -> _Moments:
        return *_mean_and_variance(count, signs @ values, squares), count[None] - 1

    def draw() -> FloatArray:
        return random.choice([-1.0, 1.0], (_AT_ONCE, len(values)))

    return _tested(moments, np.ones(len(values)), draw, count >= LEAST_SUBJECTS, scale, 2.0 ** (1 - len(values)))


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Return Clopper and Pearson's exact 95% interval."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    return float(low), float(special.betaincinv(count + 1, total - count, 0.975)) if count < total else 1.0
