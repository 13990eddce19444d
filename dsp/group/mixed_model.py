"""A linear mixed model with a level for each subject, and tests that stay true with few subjects.

statsmodels estimates how much subjects differ. Its own p-values assume many subjects who all change alike, and are too
bold without them. So each effect's error comes from how the subjects' own shares of it disagree (CR3, with the degrees
of freedom of Bell and McCaffrey 2002), and p is checked by flipping the signs of whole subjects (the wild bootstrap).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from breathsync.dsp.arrays import FloatArray, IntArray

FLIPS = 4999
_TINY = 1e-9


@dataclass(frozen=True)
class Effect:
    """An estimate, with what is needed to test it again when subjects' signs are flipped."""

    estimate: float
    error: float
    freedom: float
    subjects: IntArray
    shares: FloatArray
    """What each subject adds to the estimate, if there is no effect."""
    spread: FloatArray
    """Times the subjects' signs, it gives a vector whose length is the standard error."""

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval. It is not corrected."""
        reach = float(special.stdtrit(self.freedom, 0.975)) * self.error
        return self.estimate - reach, self.estimate + reach

    @property
    def p_value(self) -> float:
        return float(2 * special.stdtr(self.freedom, -abs(self.estimate) / self.error))

    def flipped_p_values(self, signs: FloatArray) -> FloatArray:
        """`signs` has a row for each flip, and a column for each subject of the study."""
        own = signs[:, self.subjects]
        sizes = np.abs(own @ self.shares) / (np.linalg.norm(own @ self.spread.T, axis=1) + _TINY * self.error)
        return 2 * special.stdtr(self.freedom, -sizes)


def _variance_ratio(values: FloatArray, design: FloatArray, subjects: IntArray) -> float:
    """Return the variance between subjects, over that within one."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    cells = np.column_stack((design, subjects[:, None] == np.unique(subjects)))
    if np.linalg.matrix_rank(cells) == len(values):  # Nobody is measured often enough to tell the two apart.
        return 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of a ratio near zero. Any ratio gives a true test.
        try:
            fit = MixedLM(values / values.std(), design, subjects).fit(method="lbfgs")
        except np.linalg.LinAlgError:
            return 0.0
    return float(np.clip(np.nan_to_num(fit.cov_re[0, 0] / fit.scale), 0, 1e6))


class MixedModel:
    """One measure's fit. `design` has a row for each value, and may have columns that add nothing."""

    def __init__(self, values: FloatArray, design: FloatArray, subjects: IntArray) -> None:
        self._estimable = linalg.orth(design.T)
        design = design @ self._estimable
        self.subjects, codes = np.unique(subjects, return_inverse=True)
        self._whose = (codes[:, None] == np.arange(len(self.subjects))).astype(float)
        self._size = float(np.abs(values).max()) or 1.0
        fits_exactly = np.allclose(design @ np.linalg.lstsq(design, values)[0], values, 0, _TINY * self._size)
        ratio = 0.0 if fits_exactly else _variance_ratio(values, design, subjects)
        # With this share of each subject's mean taken off, what is left is independent.
        counts = self._whose.sum(axis=0)
        taken = self._whose * (1 - (1 + ratio * counts) ** -0.5) / counts
        self._values, design = (part - taken @ (self._whose.T @ part) for part in (values, design))
        self._basis, self._triangle = np.linalg.qr(design)
        self._adjusted = np.zeros_like(self._basis)
        for own in self._whose.T.astype(bool):
            left, directions = np.linalg.eigh(np.eye(own.sum()) - self._basis[own] @ self._basis[own].T)
            widening = np.where(left > _TINY, 1 / np.maximum(left, _TINY), 0)
            self._adjusted[own] = directions * widening @ directions.T @ self._basis[own]

    def _left_over(self, columns: FloatArray) -> FloatArray:
        return columns - self._basis @ (self._basis.T @ columns)

    def effect(self, weights: FloatArray) -> Effect | None:
        """Return this sum of the design's columns' coefficients, or None if the values cannot show it."""
        if not np.allclose(self._estimable @ (reduced := weights @ self._estimable), weights, atol=1e-6):
            return None
        turned = linalg.solve_triangular(self._triangle, reduced, trans="T")
        influence, residuals = self._basis @ turned, self._left_over(self._values)
        estimate = float(influence @ self._values)
        judges = self._left_over(self._whose * (self._adjusted @ turned)[:, None])
        if (error := float(np.linalg.norm(residuals @ judges))) <= _TINY * self._size:
            return None
        products = judges.T @ judges
        without = self._whose * (residuals + influence * estimate / (influence @ influence))[:, None]
        freedom = float(np.trace(products) ** 2 / np.sum(products**2))
        return Effect(estimate, error, freedom, self.subjects, influence @ without, judges.T @ without)


def corrected(effects: Sequence[Effect], seed: int = 0) -> FloatArray:
    """Return each effect's p, set against the smallest of them all in each flip. It is never below its own p."""
    subjects = 1 + max(int(effect.subjects.max()) for effect in effects)
    signs, least = np.random.default_rng(seed).choice([-1.0, 1.0], (FLIPS, subjects)), np.ones(FLIPS)
    for effect in effects:
        least = np.minimum(least, effect.flipped_p_values(signs))
    own = np.array([effect.p_value for effect in effects])
    return np.maximum(own, (1 + np.sort(least).searchsorted(own * (1 + 1e-6))) / (1 + FLIPS))
