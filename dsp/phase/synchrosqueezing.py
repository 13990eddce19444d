"""The synchrosqueezed Morlet transform, and ridges through it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import ComplexArray, FloatArray, IntArray, as_whole
from breathsync.dsp.kernels import long_kernel
from breathsync.dsp.phase.wavelet import morlet_transform

_VOICES = 24
_SKIRT = 1.5  # A tone also shows at scales this far from its own, and those are squeezed onto it.
_STIFFNESS = 40.0


def band_frequencies_hz(band_hz: tuple[float, float]) -> FloatArray:
    return np.geomspace(*band_hz, max(math.ceil(_VOICES * math.log2(band_hz[1] / band_hz[0])), 2) + 1)


def check_band(band_hz: tuple[float, float], rate_hz: float) -> None:
    if not 0 < band_hz[0] < band_hz[1] < rate_hz / 2:
        raise ValueError(
            f"band_hz is {band_hz}, but must rise from above 0 to under half the rate, {rate_hz / 2:g} Hz."
        )


def synchrosqueezed_transform(
    signal: ArrayLike, rate_hz: float, band_hz: tuple[float, float]
) -> tuple[FloatArray, ComplexArray]:
    """Make a sharpened Morlet transform, by moving each coefficient to the frequency at which its phase turns.

    Summed over the rows near a rhythm, the result has that rhythm's phase. Dick (2025) takes phases this way.

    Parameters
    ----------
    signal, rate_hz : shape (samples,) without NaN, and its sampling rate.
    band_hz : (low, high), above 0 and under half the sampling rate.

    Returns
    -------
    frequencies_hz : shape (frequencies,), 24 an octave.
    transform : complex, of shape (frequencies, samples).

    Examples
    --------
    >>> hz, transform = synchrosqueezed_transform(np.cos(2 * np.pi * np.arange(1000) / 50), 5, (0.05, 0.2))
    >>> size = abs(transform[:, 500])
    >>> hz[size > 0.01 * size.max()].round(3).tolist()  # A tone falls into a single row.
    [0.1]
    """
    check_band(band_hz, rate_hz)
    values, hz = as_whole(signal, "signal", 16), band_frequencies_hz(band_hz)
    squeezed, columns = np.zeros((len(hz), len(values)), dtype=np.complex128), np.arange(len(values))
    scales_s = 1 / band_frequencies_hz((band_hz[0] / _SKIRT, min(band_hz[1] * _SKIRT, 0.499 * rate_hz)))
    for group in np.array_split(scales_s, math.ceil(len(scales_s) / 8)):
        for scale, row in zip(group, morlet_transform(values, rate_hz, group).coefficients, strict=True):
            turning_hz = np.gradient(np.unwrap(np.angle(row))) * rate_hz / math.tau
            place = np.round(np.log(np.maximum(turning_hz, 1e-12) / hz[0]) / math.log(hz[1] / hz[0])).astype(int)
            inside = (place >= 0) & (place < len(hz))
            squeezed[place[inside], columns[inside]] += row[inside] / math.sqrt(scale)
    return hz, squeezed


@long_kernel
def _best_path(gain: FloatArray, penalty: float) -> IntArray:
    columns, rows = gain.shape
    came_from, total = np.zeros((columns, rows), dtype=np.int16), gain[0].copy()
    before = np.empty(rows)
    for t in range(1, columns):
        before[:] = total
        for row in range(rows):
            best = -np.inf
            for source in range(max(row - 4, 0), min(row + 5, rows)):
                value = before[source] - penalty * (row - source) ** 2
                if value > best:
                    best = value
                    came_from[t, row] = source
            total[row] = best + gain[t, row]
    path = np.empty(columns, dtype=np.int64)
    path[-1] = total.argmax()
    for t in range(columns - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return path


def ridge(magnitude: FloatArray, samples_a_cycle: float) -> IntArray:
    """Return each column's row on the curve that gathers the most log magnitude with the least bending."""
    gain = np.log(magnitude / (magnitude.max(axis=0) + 1e-300) + 0.02)
    return _best_path(np.ascontiguousarray(gain.T), _STIFFNESS * samples_a_cycle / _VOICES**2)
