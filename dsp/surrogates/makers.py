"""The four surrogates of Paluš and Hoyer, and amplitude-adjusted ones."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from breathsync.dsp.arrays import FloatArray, as_whole, standardised

KINDS = ("iid1", "iid2", "ft1", "ft2", "aaft1", "aaft2")

_MANY_ENDS = 400


def as_rows(series: ArrayLike, least: int) -> FloatArray:
    """Return one series or several as rows, all checked."""
    try:
        rows = np.atleast_2d(np.asarray(series, dtype=np.float64))
    except ValueError:
        raise ValueError("The series differ in length. They must be equal.") from None
    return np.array([as_whole(row, f"series {number}", least) for number, row in enumerate(rows, 1)])


def ranks(rows: FloatArray) -> np.ndarray:
    """Rank each row. Ties are broken in a fixed random order, since breaking them by time would add dependence."""
    out = np.empty(rows.shape, dtype=np.int64)
    for number, row in enumerate(rows):
        shuffle = np.random.default_rng(number).permutation(len(row))
        out[number, shuffle[np.argsort(row[shuffle])]] = np.arange(len(row))
    return out


def gaussianise(series: ArrayLike) -> FloatArray:
    """Replace the values of a series by standard normal ones of the same rank (Paluš and Hoyer).

    That removes a static nonlinearity, such as a sensor's, which a test would otherwise take for nonlinear dynamics.

    Parameters
    ----------
    series : shape (samples,), or (series, samples) to treat each row alone; without NaN.

    Returns
    -------
    The same shape, in standard deviations.

    Examples
    --------
    >>> gaussianise([1000, 1, 10]).round(2).tolist()
    [0.97, -0.97, 0.0]
    """
    rows = as_rows(series, 2)
    return special.ndtri((ranks(rows) + 0.5) / rows.shape[1]).reshape(np.shape(series))


def make_surrogate(series: ArrayLike, kind: str, seed: int = 0) -> FloatArray:
    """Make a random series that keeps chosen properties of the data, and nothing else (Paluš and Hoyer).

    Parameters
    ----------
    series : shape (samples,) or (series, samples), without NaN.
    kind : `iid1` and `iid2` shuffle the samples. `ft1` and `ft2` keep each spectrum and randomise its phases. `aaft1`
        and `aaft2` do that to the Gaussianised series, and then put the original values back. A 1 treats the rows
        independently. A 2 treats them alike, which keeps their correlation (`iid2`) or cross-spectrum (`ft2`).
    seed : each gives another surrogate.

    Returns
    -------
    The same shape and unit as `series`.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=256)
    >>> made = make_surrogate(x, "ft1")
    >>> np.allclose(abs(np.fft.rfft(made)), abs(np.fft.rfft(x))), np.allclose(made, x)
    (True, False)
    """
    if kind not in KINDS:
        raise ValueError(f'kind is "{kind}", but must be one of {", ".join(KINDS)}.')
    rows, random = as_rows(series, 4), np.random.default_rng([seed, KINDS.index(kind)])
    draws, length = len(rows) if kind.endswith("1") else 1, rows.shape[1]
    if kind.startswith("iid"):
        made = np.take_along_axis(rows, random.permuted(np.tile(np.arange(length), (draws, 1)), axis=1), axis=1)
    else:
        turns = np.exp(2j * np.pi * random.random((draws, length // 2 + 1)))
        turns[:, [0, -1 if length % 2 == 0 else 0]] = 1
        made = fft.irfft(fft.rfft(rows if kind.startswith("ft") else gaussianise(rows)) * turns, length)
        if kind.startswith("aaft"):
            made = np.take_along_axis(np.sort(rows), ranks(made), axis=1)
    return made.reshape(np.shape(series))


def matched_ends(rows: FloatArray) -> FloatArray:
    """Drop up to a tenth of the samples so that the end runs on into the start, as Fourier surrogates assume."""
    level = np.array([standardised(row) for row in rows])
    slope = np.diff(level) / np.diff(level).std(axis=1, keepdims=True).clip(1e-12)
    ends = np.arange(int(0.9 * slope.shape[1]), slope.shape[1])
    if len(ends) > _MANY_ENDS:  # Then there are enough at which the FFT is five times as quick.
        ends = np.array([end for end in ends.tolist() if fft.next_fast_len(end) == end])
    both = np.vstack((level[:, :-1], slope))
    return rows[:, : ends[((both[:, ends] - both[:, :1]) ** 2).sum(axis=0).argmin()]]
