"""Redundancy and linear redundancy by lag, and the test for nonlinearity (Paluš and Hoyer, eqs. 2–3)."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from breathsync.dsp.arrays import FloatArray, IntArray, check_counts
from breathsync.dsp.surrogates.makers import as_rows, gaussianise, make_surrogate, matched_ends, ranks


@dataclass(frozen=True, kw_only=True)
class RedundancyTest:
    """Redundancy compared with that of surrogates. `redundancy_test` returns it. Each array has a value for each lag.

    Attributes
    ----------
    lags : in samples.
    redundancy, surrogate_mean : of the data, and the surrogates' mean, in nats.
    z : their difference, in the surrogates' standard deviations.
    p_value : of the largest |z|, corrected for the number of lags.
    linear_redundancy, linear_z, linear_p_value : the same for what correlations explain. If this p-value is small,
        the surrogates are faulty, and `p_value` shows nothing.

    Examples
    --------
    >>> from breathsync.dsp import redundancy_test
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> result = redundancy_test([x, np.roll(x, 2) ** 2], [1, 2, 3])
    >>> result.lags[result.z.argmax()].item()
    2
    """

    lags: IntArray
    redundancy: FloatArray
    surrogate_mean: FloatArray
    z: FloatArray
    p_value: float
    linear_redundancy: FloatArray
    linear_z: FloatArray
    linear_p_value: float


def _lagged(rows: np.ndarray, lag: int) -> list[np.ndarray]:
    """Return the rows with row k taken k·`lag` samples later, cut to one length."""
    span = (len(rows) - 1) * abs(lag)
    return [row[k * lag + (span if lag < 0 else 0) :][: len(row) - span] for k, row in enumerate(rows)]


def shared_information(symbols: IntArray, bins: int, lags: list[int]) -> FloatArray:
    """Return the redundancy of rows of bin numbers, at each lag."""
    count = len(symbols)
    digits = symbols * bins ** np.arange(count)[:, None]
    cells = np.array([np.bincount(reduce(np.add, _lagged(digits, lag)), minlength=bins**count) for lag in lags])
    shares = cells / cells.sum(axis=1, keepdims=True)
    alone = np.hstack([shares.reshape(len(lags), bins**k, bins, -1).sum(axis=(1, 3)) for k in range(count)])
    return special.entr(alone).sum(axis=1) - special.entr(shares).sum(axis=1)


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
    return shared_information(symbols, bins, lags.tolist())


def _linear(rows: FloatArray, lags: IntArray, count: int) -> FloatArray:
    rows = np.resize(rows - rows.mean(axis=1, keepdims=True), (count, rows.shape[1]))
    lagged = [_lagged(rows, lag) for lag in lags.tolist()]
    ones = np.ones(rows.shape[1])
    sums = np.array([[row.dot(ones[: len(row)]) / len(row) ** 0.5 for row in own] for own in lagged])
    products = np.array([[[a.dot(b) for a in own] for b in own] for own in lagged]) - sums[:, None] * sums[..., None]
    return -0.5 * np.log(np.maximum(np.linalg.det(products) / np.einsum("lkk->lk", products).prod(axis=1), 1e-15))


def redundancy(series: ArrayLike, lags: ArrayLike, *, dimension: int = 2, bins: int = 4) -> FloatArray:
    """Measure the information that x₁(t), x₂(t + τ), x₃(t + 2τ), … share at each lag τ (Paluš and Hoyer, eqs. 2–3).

    For two variables this is their mutual information.

    Parameters
    ----------
    series : shape (series, samples), without NaN. One series of shape (samples,) is compared with itself.
    lags : shape (lags,), whole numbers of samples. They may be negative.
    dimension : how many copies of a single series are compared.
    bins : the number of equally filled bins. They go by rank, so a monotonic change of a series alters nothing.

    Returns
    -------
    Shape (lags,), in nats.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=5000)
    >>> redundancy([x, np.roll(x, 2) ** 2], [1, 2, 3]).round(1).tolist()  # The square keeps one bit, or 0.69 nats.
    [0.0, 0.7, 0.0]
    """
    return _general(*_variables(series, lags, dimension, bins), bins)


def linear_redundancy(series: ArrayLike, lags: ArrayLike, *, dimension: int = 2) -> FloatArray:
    """Measure the part of `redundancy` that correlations explain (Paluš and Hoyer, eqs. 2–3).

    Parameters
    ----------
    series, lags, dimension : as in `redundancy`.

    Returns
    -------
    Shape (lags,), in nats: −½ log of the correlation matrix's determinant.

    Examples
    --------
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 50_000))
    >>> linear_redundancy([x, np.roll(x, 2) + noise], [1, 2, 3]).round(2).tolist()  # r² is ½, and −½ log ½ is 0.35.
    [0.0, 0.35, 0.0]
    """
    return _linear(*_variables(series, lags, dimension, 2))


def _against_surrogates(values: FloatArray, least_spread: FloatArray | float) -> tuple[FloatArray, float]:
    """Return z by lag and a p-value for row 0, the data. Scoring rows by their largest |z| corrects for many lags."""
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
    """Test for dependence that correlations cannot explain, within a series or between several (Paluš and Hoyer).

    The series are trimmed so that their ends match, and are Gaussianised.

    Parameters
    ----------
    series, lags, dimension, bins : as in `redundancy`.
    kind : the kind of `make_surrogate`. With `ft2`, a small p-value shows nonlinearity.
    surrogates, seed : their number, at least 19, and their seed.

    Returns
    -------
    RedundancyTest : the redundancies by lag, and their p-values.

    Examples
    --------
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> [redundancy_test([x, y + noise / 2], [0, 1]).p_value <= 0.05 for y in (x, x**2)]
    [False, True]
    """
    rows, steps, count = _variables(series, lags, dimension, bins)
    check_counts(surrogates=(19, surrogates))
    rows = gaussianise(matched_ends(rows))
    general, linear = np.empty((2, surrogates + 1, len(steps)))
    for k in range(surrogates + 1):
        surrogate = make_surrogate(rows, kind, seed * (surrogates + 1) + k) if k else rows
        general[k], linear[k] = _general(surrogate, steps, count, bins), _linear(surrogate, steps, count)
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
