"""Redundancy and linear redundancy by lag, and the test for nonlinearity (Paluš and Hoyer, eqs. 2–3)."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, IntArray, check_counts
from breathsync.dsp.surrogates.makers import as_rows, gaussianise, make_surrogate, matched_ends, ranks


@dataclass(frozen=True, kw_only=True)
class RedundancyTest:
    """Each array has a value a lag. Redundancies are in nats, and `z` is in standard deviations of the surrogates."""

    lags: IntArray
    redundancy: FloatArray
    surrogate_mean: FloatArray
    z: FloatArray
    p_value: float
    """Corrected over the lags."""
    linear_redundancy: FloatArray
    linear_z: FloatArray
    linear_p_value: float
    """If this is small, the surrogates are faulty, and `p_value` shows nothing."""


@njit(cache=True, nogil=True)
def _entropy(counts: IntArray) -> float:
    total, entropy = counts.sum(), 0.0
    for count in counts:
        if count:
            entropy -= count / total * math.log(count / total)
    return entropy


@njit(cache=True, nogil=True)
def shared_information(symbols: IntArray, bins: int, lag: int) -> float:
    """Return the redundancy of rows of bin numbers, with row k taken k·`lag` samples later."""
    rows, span = len(symbols), (len(symbols) - 1) * abs(lag)
    cells = np.zeros(symbols.shape[1] - span, dtype=np.int64)
    total = 0.0
    for k in range(rows):
        own, counts = symbols[k, k * lag + (span if lag < 0 else 0) :], np.zeros(bins, dtype=np.int64)
        for i in range(len(cells)):
            cells[i] = cells[i] * bins + own[i]
            counts[own[i]] += 1
        total += _entropy(counts)
    return total - _entropy(np.bincount(cells))


def _variables(series: ArrayLike, lags: ArrayLike, dimension: int, bins: int) -> tuple[FloatArray, IntArray, int]:
    check_counts(dimension=(2, dimension), bins=(2, bins))
    steps, rows = np.atleast_1d(lags), as_rows(series, 2)
    if not (steps.size and np.issubdtype(steps.dtype, np.integer)):
        raise ValueError("lags must be whole numbers of samples.")
    count = len(rows) if len(rows) > 1 else dimension
    as_rows(rows, round(((count - 1) * int(np.abs(steps).max()) + 5 * bins**count) / 0.9))
    return rows, steps.astype(np.int64), count


def _general(rows: FloatArray, lags: IntArray, count: int, bins: int) -> FloatArray:
    symbols = np.resize(ranks(rows) * bins // rows.shape[1], (count, rows.shape[1]))
    return np.array([shared_information(symbols, bins, lag) for lag in lags])


def _linear(rows: FloatArray, lags: IntArray, count: int) -> FloatArray:
    values = []
    for lag in lags.tolist():
        span = (count - 1) * abs(lag)
        lagged = [
            rows[k % len(rows), k * lag + (span if lag < 0 else 0) :][: rows.shape[1] - span] for k in range(count)
        ]
        values.append(-0.5 * math.log(max(np.linalg.det(np.corrcoef(lagged)), 1e-15)))
    return np.array(values)


def redundancy(series: ArrayLike, lags: ArrayLike, *, dimension: int = 2, bins: int = 4) -> FloatArray:
    """Return, for each lag τ, the information in nats that x₁(t), x₂(t + τ), x₃(t + 2τ), … have in common.

    Several series are given as rows. One series stands for `dimension` copies of itself. The bins are
    equiquantal, so no monotonic change of a series alters the result. For two variables this is mutual information.
    """
    return _general(*_variables(series, lags, dimension, bins), bins)


def linear_redundancy(series: ArrayLike, lags: ArrayLike, *, dimension: int = 2) -> FloatArray:
    """Return the part of `redundancy` that correlations explain: −½ log of the correlation matrix's determinant."""
    return _linear(*_variables(series, lags, dimension, 2))


def _against_surrogates(values: FloatArray, least_spread: FloatArray | float) -> tuple[FloatArray, float]:
    """Row 0 is the data. Every row is scored alike and by its worst lag, which corrects for the number of lags."""
    worst = (np.abs(values - values.mean(axis=0)) / np.maximum(values.std(axis=0), least_spread)).max(axis=1)
    z = (values[0] - values[1:].mean(axis=0)) / np.maximum(values[1:].std(axis=0, ddof=1), least_spread)
    return z, float(np.mean(worst >= worst[0]))


def redundancy_test(
    series: ArrayLike,
    lags: ArrayLike,
    *,
    kind: str = "ft2",
    dimension: int = 2,
    bins: int = 4,
    surrogates: int = 99,
    seed: int = 0,
) -> RedundancyTest:
    """Test the Gaussianised series against surrogates of a `kind`. With `ft2`, a small p shows nonlinearity."""
    rows, steps, count = _variables(series, lags, dimension, bins)
    check_counts(surrogates=(19, surrogates))
    rows = gaussianise(matched_ends(rows))
    general, linear = np.empty((2, surrogates + 1, len(steps)))
    for k in range(surrogates + 1):
        one = make_surrogate(rows, kind, seed * (surrogates + 1) + k) if k else rows
        general[k], linear[k] = _general(one, steps, count, bins), _linear(one, steps, count)
    z, p_value = _against_surrogates(general, 1e-9)
    # Fourier surrogates keep correlations almost exactly. A difference matters only if it could move the redundancy.
    linear_z, linear_p_value = _against_surrogates(linear, general[1:].std(axis=0) + 1e-9)
    return RedundancyTest(
        lags=steps,
        redundancy=general[0],
        surrogate_mean=general[1:].mean(axis=0),
        z=z,
        p_value=p_value,
        linear_redundancy=linear[0],
        linear_z=linear_z,
        linear_p_value=linear_p_value,
    )
