"""Array types, and the checks that public functions make of their input."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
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
