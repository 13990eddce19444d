"""The synchronisation index γ."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, IntArray, as_pair
from breathsync.dsp.kernels import compiled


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


@compiled(nogil=True, fastmath=True)
def _mean_turns(signals: NDArray[np.float32], power: int, reference: NDArray[np.float32]) -> ComplexArray:
    """The arrays hold real and imaginary parts by turns."""
    out, weight = np.empty(len(signals), dtype=np.complex128), 1e-9
    for i in range(len(reference)):
        weight += reference[i] * reference[i]
    for row in range(len(signals)):
        signal, total_x, total_y = signals[row], np.float32(0), np.float32(0)
        for i in range(len(reference) // 2):
            x, y, by_x, by_y = signal[2 * i], signal[2 * i + 1], reference[2 * i], reference[2 * i + 1]
            scale = np.float32(1) / np.sqrt(x * x + y * y + np.float32(1e-36))
            x, y = x * scale, y * scale
            if power == 2:
                x, y = x * x - y * y, np.float32(2) * x * y
            elif power == 3:
                x, y = x * (x * x - np.float32(3) * y * y), y * (np.float32(3) * x * x - y * y)
            total_x += x * by_x - y * by_y
            total_y += x * by_y + y * by_x
        out[row] = complex(total_x / weight, total_y / weight)
    return out


def mean_turns(signals: NDArray[np.complexfloating], power: int, reference: ComplexArray) -> ComplexArray:
    """Return mean((signal / |signal|)^power · reference) of each row, for a power of 1, 2 or 3. Its size is γ.

    The reference has size 1, or is 0 at the samples that get no weight.
    """
    single = np.ascontiguousarray(signals, np.complex64), reference.astype(np.complex64)
    return _mean_turns(single[0].view(np.float32), power, single[1].view(np.float32))


@compiled(nogil=True, fastmath=True)
def sliding_gammas(turns: ComplexArray, good: BoolArray, step: int) -> FloatArray:
    """Return γ by window and row, given exp(i·phase difference). The windows end with `turns`, `step` samples apart.

    `good` has a row for each window, which says which of its samples have weight.
    """
    count, length = good.shape
    out = np.empty((count, len(turns)))
    for window in range(count):
        first, weights = turns.shape[1] - length - (count - 1 - window) * step, good[window]
        for row in range(len(turns)):
            own, x, y, weight = turns[row, first:], 0.0, 0.0, 1e-9
            for i in range(length):
                x, y, weight = x + weights[i] * own[i].real, y + weights[i] * own[i].imag, weight + weights[i]
            out[window, row] = math.sqrt(x * x + y * y) / weight
    return out
