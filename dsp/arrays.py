"""Array types, and the checks that public functions make of their input."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from breathsync.dsp.kernels import kernel

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
BitMatrix = NDArray[np.uint64]


def as_series(values: ArrayLike, name: str) -> FloatArray:
    """Return `values` as a contiguous one-dimensional array of floats."""
    series = np.asarray(values, dtype=np.float64)
    if series.ndim != 1:
        raise ValueError(f"{name} must have one dimension, but its shape is {series.shape}.")
    return np.require(series, requirements=["C", "W"])


def as_pair(first: ArrayLike, second: ArrayLike, names: tuple[str, str]) -> tuple[FloatArray, FloatArray]:
    """Return two series of the same length."""
    a, b = as_series(first, names[0]), as_series(second, names[1])
    if len(a) != len(b):
        raise ValueError(f"{names[0]} has {len(a)} samples and {names[1]} has {len(b)}. They must be equal.")
    return a, b


def as_whole(values: ArrayLike, name: str, least: int) -> FloatArray:
    """Return a series that is long enough, has no gaps and is not constant."""
    series = as_series(values, name)
    if len(series) < least:
        raise ValueError(f"{name} has {len(series)} samples, but at least {least} are needed.")
    if not np.isfinite(series).all():
        raise ValueError(f"{name} holds NaN or infinity. Pass a stretch without gaps.")
    if np.ptp(series) == 0:
        raise ValueError(f"{name} is constant, so there is nothing to measure.")
    return series


def as_whole_pair(
    first: ArrayLike, second: ArrayLike, names: tuple[str, str], least: int
) -> tuple[FloatArray, FloatArray]:
    a, b = as_pair(first, second, names)
    return as_whole(a, names[0], least), as_whole(b, names[1], least)


def check_counts(**least_and_value: tuple[int, object]) -> None:
    for name, (least, value) in least_and_value.items():
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")


def counted_median(counts: Mapping[Any, int]) -> float:
    """Return the median of numbers that are given with how often each occurs."""
    return float(np.median(np.repeat(list(counts), list(counts.values()))))


@kernel
def true_runs(flags: BoolArray) -> IntArray:
    """Return a row for each run of true values: its first index, and the one after its last."""
    edges, count, inside = np.empty((len(flags) // 2 + 1, 2), dtype=np.int64), 0, False
    for i in range(len(flags) + 1):
        if (i < len(flags) and flags[i]) != inside:
            edges[count // 2, count % 2], count, inside = i, count + 1, not inside
    return edges[: count // 2]


def standardised(series: FloatArray) -> FloatArray:
    scaled = (series - series[0]) / np.ptp(series)
    return (scaled - scaled.mean()) / scaled.std()


@kernel
def has_nan(values: FloatArray) -> bool:
    found = False
    for at in range(len(values)):
        found |= values[at] != values[at]
    return found
