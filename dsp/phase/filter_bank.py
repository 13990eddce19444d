"""Morlet coefficients at every sample, for far less work than a full inverse FFT for each scale.

A scale holds only frequencies under about twice its own. So its row is made at a fraction of the sampling rate, and
interpolated with a short kernel whose droop was divided out of the spectrum beforehand (Barnett et al. 2019).
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.kernels import compiled, long_kernel
from breathsync.dsp.vectors import WAYS, weighted_sum, weighted_sums

NORM = math.pi**-0.25
REACH = 5.0
"""In scales: where the wavelet has died away."""
_LONGEST_STEP = 32
_LINE_BYTES = 64
_BLOCK = 8  # Complex values in one vector.
# The kernel's taps, and the Gaussian's reach in standard deviations. The errors are about 1e-5 and 1e-8 of the peak.
_PRECISIONS = {np.dtype(np.complex64): (6, 4.8), np.dtype(np.complex128): (10, math.tau)}


def _kernel(steps: FloatArray, taps: int) -> FloatArray:
    inside = 1 - np.square(2 * steps / taps)
    return np.where(inside > 0, np.exp(2.3 * taps * (np.sqrt(np.abs(inside)) - 1)), 0.0)


def _aligned(shape: tuple[int, int], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return an empty array that starts on a cache line. A SIMD access across two lines costs twice as much."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _LINE_BYTES, dtype=np.uint8)
    return memory[-memory.ctypes.data % _LINE_BYTES :][:size].view(dtype).reshape(shape)


@lru_cache(maxsize=16)
def _table(step: int, taps: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return what the real and the imaginary part of each coarse sample add to a block of fine ones."""
    coarse = np.arange(taps + max(_BLOCK // step, 1) - 1) - (taps // 2 - 1)
    steps = np.arange(max(step, _BLOCK)) / step - coarse[:, None]
    weights = _kernel(steps, taps) * np.exp(0.5j * np.pi * steps)  # It passes the lower half of the coarse band.
    table = _aligned((2 * len(coarse), weights.shape[1]), dtype)
    table[::2], table[1::2] = weights, 1j * weights
    return table.view(np.finfo(dtype).dtype)


@lru_cache(maxsize=4)
def _droop(taps: int) -> FloatArray:
    """Return the kernel's inverse gain as a polynomial in the squared distance from the middle of its band."""
    steps, offsets = np.linspace(-taps / 2, taps / 2, 512 * taps + 1), np.cos(np.linspace(0, np.pi / 2, 40))
    gains = (np.cos(0.5 * np.pi * offsets[:, None] * steps) * _kernel(steps, taps)).sum(axis=1) / 512
    return np.polyfit(offsets**2, 1 / gains, 8)


@compiled(nogil=True, fastmath=True)
def _bands(spectrum: NDArray[Any], widths: FloatArray, heights: FloatArray, reach: float, out: NDArray[Any]) -> None:
    """Multiply by each scale's Gaussian, which peaks at the bin 2π / width. A recurrence avoids calls to exp."""
    for row, width in enumerate(widths):
        first = max(math.ceil((math.tau - reach) / width), 0)
        end = min(math.floor((math.tau + reach) / width) + 1, len(spectrum))
        x = width * first - math.tau
        gain, ratio, bend = (
            heights[row] * math.exp(-x * x / 2),
            math.exp(-width * (x + width / 2)),
            math.exp(-width * width),
        )
        source, target = spectrum[first:end], out[row, first:end]
        for k in range(len(source)):
            target[k] = complex(source[k].real * gain, source[k].imag * gain)
            gain, ratio = gain * ratio, ratio * bend


@long_kernel
def _interpolate(coarse: NDArray[Any], table: NDArray[Any], step: int, rows: IntArray, out: NDArray[Any]) -> None:
    """All arrays are real views of complex ones."""
    width = table.shape[1]
    whole, spare = out.shape[1] // (WAYS * width) * (WAYS * width), np.empty(width, dtype=out.dtype)
    advance = width // step
    for k, row in enumerate(rows):
        source, target, first = coarse[k], out[row], 0
        for at in range(0, whole, WAYS * width):
            for column in range(0, width, 2 * _BLOCK):
                weighted_sums(target, at + column, source, first, advance, table, column)
            first += WAYS * advance
        for at in range(whole, len(target), width):
            for column in range(0, width, 2 * _BLOCK):
                weighted_sum(spare, column, source, first, advance, table, column)
            for column in range(min(width, len(target) - at)):
                target[at + column] = spare[column]
            first += advance


def morlet_rows(centred: FloatArray, rate_hz: float, scales_s: FloatArray, dtype: np.dtype[Any]) -> NDArray[Any]:
    taps, reach = _PRECISIONS[dtype]
    spare = max(math.ceil(REACH * scales_s.max() * rate_hz), _LONGEST_STEP * (taps + 2))
    length = _LONGEST_STEP * fft.next_fast_len(-(-(len(centred) + spare) // _LONGEST_STEP), real=True)
    allowed = np.clip(scales_s * rate_hz / (2 + reach / math.pi), 1, _LONGEST_STEP)
    steps, heights = 2 ** np.floor(np.log2(allowed)).astype(int), NORM * np.sqrt(math.tau * scales_s)
    widths, real = math.tau * scales_s * rate_hz / length, np.finfo(dtype).dtype
    spectrum = fft.rfft(centred, length)[: (length + 1) // 2]
    out = _aligned((len(scales_s), len(centred)), dtype)
    for step in np.unique(steps).tolist():
        rows, own = np.flatnonzero(steps == step), spectrum[: length // step // 2 + 1]
        if step > 1:
            cycles = np.arange(len(own)) * (step / length)
            # The delay lets the first fine sample have coarse ones before it.
            own = (
                own
                * np.polyval(_droop(taps), np.square(4 * cycles - 1))
                * np.exp(-1j * math.tau * (taps // 2 - 1) * cycles)
            )
        for some in np.array_split(rows, min(-(-len(rows) * length // (step * 2**16)), len(rows))):
            coarse = np.zeros((len(some), length // step), dtype=dtype)
            _bands(own, widths[some], heights[some] / length, reach, coarse)
            coarse = fft.ifft(coarse, norm="forward", overwrite_x=True)
            if step == 1:
                out[some] = coarse[:, : len(centred)]
            else:
                _interpolate(coarse.view(real), _table(step, taps, dtype), step, some, out.view(real))
    return out
