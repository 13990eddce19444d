"""The Morlet transform of Hramov et al. 2006, eqs. 5–7. With σ = 2π, a scale in seconds is a period."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from breathsync.dsp.arrays import ComplexArray, FloatArray, as_pair, as_series, true_runs
from breathsync.dsp.kernels import compiled
from breathsync.dsp.phase.filter_bank import NORM, REACH, morlet_rows

_CONE = math.sqrt(2)  # In scales: how far from an edge its effect on power falls by e².


@dataclass(frozen=True)
class WaveletTransform:
    """A signal's rhythms by period and time. `morlet_transform` and `morlet_transform_uneven` return it.

    Attributes
    ----------
    times_s, scales_s : shapes (times,) and (scales,). A scale is a period.
    coefficients : complex, of shape (scales, times). The angle is the phase, and a sinusoid of amplitude A has the
        magnitude A · π^¼ · √(scale / 2).
    trusted : the same shape. It is false in the cone of influence: within √2 scales of an end or a gap.

    Examples
    --------
    >>> from breathsync.dsp import morlet_transform
    >>> result = morlet_transform(np.sin(np.arange(101)), 1, [10])
    >>> result.times_s[result.trusted[0]][[0, -1]].tolist()
    [15.0, 85.0]
    """

    times_s: FloatArray
    scales_s: FloatArray
    coefficients: ComplexArray
    trusted: NDArray[np.bool_]


def _scales(scales_s: ArrayLike, shortest_s: float) -> FloatArray:
    scales = as_series(scales_s, "scales_s")
    if not (len(scales) and np.isfinite(scales).all() and scales.min() >= shortest_s):
        raise ValueError(f"scales_s must hold periods of at least {shortest_s:g} s, which is two samples.")
    return scales


def clear_for(times_s: FloatArray, known_s: FloatArray, longest_step_s: float) -> FloatArray:
    """Return, for each time, the longest scale whose cone of influence reaches no end and no gap of the data."""
    if not len(known_s):
        return np.zeros(len(times_s))
    breaks = np.flatnonzero(np.diff(known_s) > longest_step_s)
    starts, ends = known_s[np.append(0, breaks + 1)], known_s[np.append(breaks, -1)]
    run = np.maximum(starts.searchsorted(times_s, side="right") - 1, 0)
    return np.maximum(np.minimum(times_s - starts[run], ends[run] - times_s), 0) / _CONE


def _trusted(scales_s: FloatArray, clear_s: FloatArray) -> NDArray[np.bool_]:
    """Most times are clear of every scale's cone, and need no comparison."""
    trusted, near = np.ones((len(scales_s), len(clear_s)), dtype=bool), clear_s < scales_s.max()
    for start, end in true_runs(near):
        trusted[:, start:end] = scales_s[:, None] <= clear_s[start:end]
    return trusted


def morlet_transform(
    signal: ArrayLike, rate_hz: float, scales_s: ArrayLike, *, dtype: DTypeLike = np.complex128
) -> WaveletTransform:
    """Find the amplitude and phase of each period at each sample, by Morlet wavelets (Hramov et al. 2006, eqs. 5–7).

    Parameters
    ----------
    signal, rate_hz : shape (samples,), and its sampling rate. NaN marks a gap. The mean is removed.
    scales_s : shape (scales,), the periods to look at. Each must span at least two samples.
    dtype : the error is about 1e-8 of the largest coefficient. With `complex64` it is 1e-5, in half the time and
        memory.

    Returns
    -------
    WaveletTransform : `coefficients` of shape (scales, samples), and where they are `trusted`.

    Examples
    --------
    >>> result = morlet_transform(np.cos(2 * np.pi * np.arange(1000) / 50), 5, [5, 10, 20])  # Its period is 10 s.
    >>> abs(result.coefficients[:, 500]).round(1).tolist()
    [0.0, 3.0, 0.0]
    """
    values = as_series(signal, "signal")
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"rate_hz must be above zero, but is {rate_hz}.")
    if np.dtype(dtype) not in (np.complex64, np.complex128):
        raise ValueError(f"dtype must be complex64 or complex128, but is {np.dtype(dtype)}.")
    scales, times_s, known = _scales(scales_s, 2 / rate_hz), np.arange(len(values)) / rate_hz, np.isfinite(values)
    centred = np.where(known, values - (values[known].mean() if known.any() else 0), 0)
    coefficients = morlet_rows(centred, rate_hz, scales, np.dtype(dtype))
    trusted = _trusted(scales, clear_for(times_s, times_s[known], 1.5 / rate_hz))
    return WaveletTransform(times_s, scales, coefficients, trusted)


@compiled(nogil=True, fastmath=True)
def _sums(
    times_s: FloatArray,
    values: FloatArray,
    weights_s: FloatArray,
    at_s: FloatArray,
    scales_s: FloatArray,
    cycles: float,
) -> ComplexArray:
    """Sum the integral directly. The local mean is removed, since with uneven samples it would leak in."""
    out = np.zeros(len(at_s), dtype=np.complex128)
    for k in range(len(at_s)):
        reach_s = REACH * cycles * scales_s[k]
        weight = level = 0.0
        wave = blank = 0j
        for i in range(np.searchsorted(times_s, at_s[k] - reach_s), np.searchsorted(times_s, at_s[k] + reach_s)):
            eta = (times_s[i] - at_s[k]) / scales_s[k]
            bell = weights_s[i] * math.exp(-0.5 * (eta / cycles) ** 2)
            turn = bell * complex(math.cos(math.tau * eta), -math.sin(math.tau * eta))
            weight, level, wave, blank = weight + bell, level + bell * values[i], wave + turn * values[i], blank + turn
        if weight > 0:
            out[k] = NORM / math.sqrt(scales_s[k]) * (wave - blank * level / weight)
    return out


class Samples:
    """A signal at any rising times, ready to be transformed at single points."""

    def __init__(self, times_s: FloatArray, values: FloatArray) -> None:
        known = np.isfinite(values)
        self._times_s, self._values = times_s[known], values[known] - (values[known][:1].sum())
        steps_s = np.diff(self._times_s)
        self._longest_step_s = 4.5 * float(np.median(steps_s)) if len(steps_s) else 0.0
        steps_s[steps_s > self._longest_step_s] = 0
        self._weights_s = ((np.append(0, steps_s) + np.append(steps_s, 0)) / 2)[: len(self._times_s)]

    def along(self, at_s: FloatArray, scales_s: FloatArray, cycles: float = 1.0) -> ComplexArray:
        """Return the transform at each time, each at its own scale. `cycles` is the Gaussian's SD; Morlet's is 1."""
        return _sums(self._times_s, self._values, self._weights_s, at_s.copy(), scales_s.copy(), cycles)

    def clear_for(self, at_s: FloatArray) -> FloatArray:
        return clear_for(at_s, self._times_s, self._longest_step_s)


def morlet_transform_uneven(
    times_s: ArrayLike, values: ArrayLike, scales_s: ArrayLike, at_s: ArrayLike | None = None
) -> WaveletTransform:
    """Take the `morlet_transform` of unevenly spaced samples, such as RR intervals, with no interpolation.

    The integral of Hramov et al. (2006) is summed directly, with each sample weighted by the time that it stands for.

    Parameters
    ----------
    times_s, values : shape (samples,), with rising times. A step of over 4.5 times the median is a gap.
    scales_s : shape (scales,), the periods to look at. Each must span at least two median steps.
    at_s : shape (times,), where to take the transform. By default, at `times_s`.

    Returns
    -------
    WaveletTransform : `coefficients` of shape (scales, times), and where they are `trusted`.

    Examples
    --------
    >>> beats_s = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.1, 300))
    >>> result = morlet_transform_uneven(beats_s, np.cos(2 * np.pi * beats_s / 10), [5, 10, 20], at_s=[100])
    >>> abs(result.coefficients[:, 0]).round(1).tolist()
    [0.0, 3.0, 0.0]
    """
    times, samples = as_pair(times_s, values, ("times_s", "values"))
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise ValueError("times_s must hold at least two times, each later than the one before.")
    scales, at = (
        _scales(scales_s, 2 * float(np.median(np.diff(times)))),
        times if at_s is None else as_series(at_s, "at_s"),
    )
    signal = Samples(times, samples)
    coefficients = np.array([signal.along(at, np.full(len(at), scale)) for scale in scales])
    return WaveletTransform(at, scales, coefficients, _trusted(scales, signal.clear_for(at)))
