"""The four surrogates of Paluš and Hoyer, and amplitude-adjusted ones."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from breathsync.dsp.arrays import FloatArray, as_whole, standardised

KINDS = ("iid1", "iid2", "ft1", "ft2", "aaft1", "aaft2")


def as_rows(series: ArrayLike, least: int) -> FloatArray:
    """Return one series or several as rows, all checked."""
    try:
        rows = np.atleast_2d(np.asarray(series, dtype=np.float64))
    except ValueError:
        raise ValueError("The series differ in length. They must be equal.") from None
    return np.array([as_whole(row, f"series {number}", least) for number, row in enumerate(rows, 1)])


def ranks(rows: FloatArray) -> np.ndarray:
    """Ties are broken in a fixed random order, since breaking them by time would add a dependence of its own."""
    out = np.empty(rows.shape, dtype=np.int64)
    for number, row in enumerate(rows):
        shuffle = np.random.default_rng(number).permutation(len(row))
        out[number, shuffle[np.argsort(row[shuffle])]] = np.arange(len(row))
    return out


def gaussianise(series: ArrayLike) -> FloatArray:
    """Return one series, or each row, with its order kept and its histogram made standard normal.

    That removes a static nonlinearity, such as a sensor's, which a test would else take for dynamics.
    """
    rows = as_rows(series, 2)
    return special.ndtri((ranks(rows) + 0.5) / rows.shape[1]).reshape(np.shape(series))


def make_surrogate(series: ArrayLike, kind: str, seed: int = 0) -> FloatArray:
    """Return one surrogate of a series, or of several given as rows.

    `iid` scrambles the samples. `ft` keeps each spectrum and randomises its phases. `aaft` does that to the
    Gaussianised series, and then puts the original values back. A final 1 treats the rows independently; a final 2
    treats them alike, which keeps their correlation (`iid2`) or their cross-spectrum (`ft2`).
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
    both = np.vstack((level[:, :-1], slope))
    return rows[:, : ends[((both[:, ends] - both[:, :1]) ** 2).sum(axis=0).argmin()]]
