"""The synchronisation index γ."""

import math

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, IntArray, as_pair


def sync_index(phase_a: ArrayLike, phase_b: ArrayLike, n: int = 1, m: int = 1) -> float:
    """Measure how constant the difference of two phases is: the synchronisation index γ (Karavaev et al. 2018).

    A short stretch gives a large γ by chance, and so does one signal that leaks into the other.

    Parameters
    ----------
    phase_a, phase_b : shape (samples,), in radians.
    n, m : the ratio, for n cycles of b in m cycles of a.

    Returns
    -------
    |mean(exp(i(n·phase_a − m·phase_b)))|: 1 for a constant difference, and near 0 for a drifting one. It is NaN if the
    phases are empty or hold NaN.

    Examples
    --------
    >>> breathing = np.linspace(0, 20 * np.pi, 500)
    >>> heart = 3 * breathing + 1  # Three beats in each breath.
    >>> round(sync_index(breathing, heart, n=3), 2), round(sync_index(breathing, heart, n=4), 2)
    (1.0, 0.0)
    """
    a, b = as_pair(phase_a, phase_b, ("phase_a", "phase_b"))
    return min(float(np.abs(np.exp(1j * (n * a - m * b)).mean())), 1.0) if len(a) else math.nan


def running_gamma(turns: FloatArray, firsts: IntArray, ends: IntArray) -> FloatArray:
    """Return γ of a phase difference, given in cycles, over each stretch from one of `firsts` to before its end."""
    angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)  # Their sines are ten times as quick.
    x, y = (np.append(0, np.cumsum(part(angles), dtype=float)) for part in (np.cos, np.sin))
    return np.minimum(np.hypot(x[ends] - x[firsts], y[ends] - y[firsts]) / (ends - firsts), 1.0)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def mean_turns(signals: ComplexArray, power: int, reference: ComplexArray) -> ComplexArray:
    """Return mean((signal / |signal|)^power · reference) of each row, for a power of 1, 2 or 3.

    The reference has size 1, or is 0 at the samples that get no weight.
    """
    out, weight = np.empty(len(signals), dtype=np.complex128), 1e-9
    for value in reference:
        weight += value.real * value.real + value.imag * value.imag
    for row in range(len(signals)):
        total_x = total_y = 0.0
        for i in range(len(reference)):
            x, y = float(signals[row, i].real), float(signals[row, i].imag)
            scale = 1.0 / math.sqrt(x * x + y * y + 1e-300)
            x, y = x * scale, y * scale
            if power == 2:
                x, y = x * x - y * y, 2 * x * y
            elif power == 3:
                x, y = x * (x * x - 3 * y * y), y * (3 * x * x - y * y)
            total_x += x * reference[i].real - y * reference[i].imag
            total_y += x * reference[i].imag + y * reference[i].real
        out[row] = complex(total_x / weight, total_y / weight)
    return out


@njit(cache=True, nogil=True)
def resultants(signals: ComplexArray, power: int, reference: ComplexArray) -> FloatArray:
    """Return the sizes of `mean_turns`, which are γ."""
    return np.minimum(np.abs(mean_turns(signals, power, reference)), 1.0)


@njit(cache=True, nogil=True)
def paired_resultants(signals: ComplexArray, powers: IntArray, references: ComplexArray, good: BoolArray) -> FloatArray:
    """Return γ over the last `len(good)` samples, where each row has its own power and its own reference."""
    out, count = np.empty(len(signals)), len(good)
    for row in range(len(signals)):
        signal = signals[row, -count:].copy().reshape(1, count)
        out[row] = resultants(signal, powers[row], references[row, -count:] * good)[0]
    return out
