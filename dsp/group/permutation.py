"""Permutation tests of many measures at once, corrected by the largest t among them (Westfall and Young 1993)."""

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


@dataclass(frozen=True)
class Differences:
    """One value for each measure; NaN where it has too few subjects."""

    difference: FloatArray
    low: FloatArray
    high: FloatArray
    """The 95% interval, from the t distribution. It is not corrected."""
    p_value: FloatArray
    p_corrected: FloatArray
    least_p: FloatArray
    """The smallest p that the measure's number of subjects can give."""


def _mean_and_variance(count: FloatArray, total: FloatArray, squares: FloatArray) -> tuple[FloatArray, FloatArray]:
    return total / count, np.maximum(squares - total**2 / count, 0) / (count - 1) / count


def _tested(
    moments: Callable[[FloatArray], _Moments],
    observed: FloatArray,
    draw: Callable[[], FloatArray],
    usable: np.ndarray,
    scale: FloatArray,
    least_p: FloatArray,
) -> Differences:
    def sizes(labels: FloatArray) -> FloatArray:
        difference, variance, _ = moments(labels)
        return np.where(usable, np.nan_to_num(np.abs(difference) / np.sqrt(variance + 1e-12)), 0.0)

    with np.errstate(invalid="ignore", divide="ignore"):
        difference, variance, freedom = (moment[0] for moment in moments(observed[None]))
        own = sizes(observed[None])[0] * (1 - 1e-6) - 1e-9  # A tie counts, however it is rounded.
        single, family = np.ones(len(own)), np.ones(len(own))
        for _ in range(PERMUTATIONS // _AT_ONCE):
            chance = sizes(draw())
            single += (chance >= own).sum(axis=0)
            family += (chance.max(axis=1, initial=0)[:, None] >= own).sum(axis=0)
        reach = special.stdtrit(freedom, 0.975) * np.sqrt(variance)
    known = np.where(usable, 1.0, np.nan)
    low, middle, high = (known * scale * edge for edge in (difference - reach, difference, difference + reach))
    p_value, p_corrected = (known * count / (1 + PERMUTATIONS) for count in (single, family))
    return Differences(middle, low, high, p_value, p_corrected, least_p)


def _scaled(values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a mask of the known values, the values scaled to at most 1 with 0 for NaN, and each measure's scale."""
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

    count_a, count_b = (1 - labels) @ known, labels @ known
    usable = np.minimum(count_a, count_b) >= LEAST_SUBJECTS
    least_p = (1 + (count_a == count_b)) / special.comb(count_a + count_b, count_a)
    tiled = np.tile(labels, (_AT_ONCE, 1))
    return _tested(moments, labels, lambda: random.permuted(tiled, axis=1), usable, scale, least_p)


def within(differences: FloatArray, seed: int = 0) -> Differences:
    """Test whether each person's own differences centre on zero, by flipping their signs."""
    (known, values, scale), random = _scaled(differences), np.random.default_rng(seed)
    count, squares = known.sum(axis=0), (values**2).sum(axis=0)

    def moments(signs: FloatArray) -> _Moments:
        return *_mean_and_variance(count, signs @ values, squares), count[None] - 1

    def draw() -> FloatArray:
        return random.choice([-1.0, 1.0], (_AT_ONCE, len(values)))

    return _tested(moments, np.ones(len(values)), draw, count >= LEAST_SUBJECTS, scale, 2.0 ** (1 - count))


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Return Clopper and Pearson's exact 95% interval."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1
    return float(low), float(high)
