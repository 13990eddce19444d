"""Empirical mode decomposition, as Wu and Hu use it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_whole, check_counts
from breathsync.dsp.kernels import inner, long_kernel

_MIRRORED = 2


@inner
def _peaks(wave: FloatArray, sign: float, at: FloatArray, height: FloatArray) -> int:
    """Write the maxima of sign·wave from place `_MIRRORED + 1` on, and return their number. A plateau counts once."""
    count, rose_at = _MIRRORED + 1, -1
    for i in range(1, len(wave)):
        step = sign * (wave[i] - wave[i - 1])
        if step > 0:
            rose_at = i
        elif step < 0:
            if rose_at >= 0:
                at[count], height[count] = (rose_at + i - 1) / 2, wave[rose_at]
                count += 1
            rose_at = -1
    return count - _MIRRORED - 1


@inner
def _add_spline(at: FloatArray, height: FloatArray, out: FloatArray) -> None:
    """Add half of the natural cubic spline through the knots, which reach past both ends of `out`."""
    bend, ratio = np.zeros(len(at)), np.zeros(len(at))
    for k in range(1, len(at) - 1):
        left, right = at[k] - at[k - 1], at[k + 1] - at[k]
        pivot = 2 * (left + right) - left * ratio[k - 1]
        kink = (height[k + 1] - height[k]) / right - (height[k] - height[k - 1]) / left
        ratio[k], bend[k] = right / pivot, (6 * kink - left * bend[k - 1]) / pivot
    for k in range(len(at) - 2, 0, -1):
        bend[k] -= ratio[k] * bend[k + 1]
    for k in range(len(at) - 1):
        width = at[k + 1] - at[k]
        slope = (height[k + 1] - height[k]) / width - width * (2 * bend[k] + bend[k + 1]) / 6
        square, cube = bend[k] / 2, (bend[k + 1] - bend[k]) / (6 * width)
        for i in range(max(math.ceil(at[k]), 0), min(math.ceil(at[k + 1]), len(out))):
            u = i - at[k]
            out[i] += 0.5 * (height[k] + u * (slope + u * (square + u * cube)))


@long_kernel
def _sift(wave: FloatArray, sifts: int) -> bool:
    """Take the envelopes' mean out of `wave`, so many times. Return False if it is only a trend.

    Extrema are mirrored about each end. An end outside the envelope is a knot too, so the spline stays bounded.
    """
    last = len(wave) - 1
    at, height = np.empty(len(wave) // 2 + 2 * _MIRRORED + 4), np.empty(len(wave) // 2 + 2 * _MIRRORED + 4)
    for done in range(sifts):
        mean = np.zeros(len(wave))
        for side in range(2):
            sign = 1.0 - 2 * side
            count = _peaks(wave, sign, at, height)
            if count < _MIRRORED:
                return done > 0
            first, final = _MIRRORED + 1, _MIRRORED + count
            start, end = first, final + 1
            if sign * wave[0] > sign * height[first]:
                start -= 1
                at[start], height[start] = 0, wave[0]
            if sign * wave[last] > sign * height[final]:
                at[end], height[end] = last, wave[last]
                end += 1
            for k in range(_MIRRORED):
                at[start - 1 - k], height[start - 1 - k] = -at[first + k], height[first + k]
                at[end + k], height[end + k] = 2 * last - at[final - k], height[final - k]
            _add_spline(at[start - _MIRRORED : end + _MIRRORED], height[start - _MIRRORED : end + _MIRRORED], mean)
        for i in range(len(wave)):
            wave[i] -= mean[i]
    return True


def _drop_long_waves(mode: FloatArray, longest: float) -> None:
    lengths = np.diff(np.concatenate(([0], np.flatnonzero(np.diff(mode > 0)) + 1, [len(mode)])))
    mode[np.repeat(2 * lengths > longest, lengths)] = 0


def emd(signal: ArrayLike, *, sifts: int = 10, intermittence: Sequence[float] = ()) -> FloatArray:
    """Split a signal into oscillations from fast to slow, by empirical mode decomposition as Wu and Hu use it.

    Parameters
    ----------
    signal : shape (samples,), without NaN.
    sifts : how many times the mean of the upper and lower envelopes is subtracted, for each mode.
    intermittence : for the first modes, the longest period in samples that each may hold. Longer waves are left to
        later modes, so that a burst of noise does not push a rhythm into the next one. Wu and Hu use (6, 12, 24, …)
        at 5 Hz.

    Returns
    -------
    Shape (modes + 1, samples): the modes, fastest first, and then the residue. The rows sum to the signal.

    Examples
    --------
    >>> time_s = np.arange(1000) / 10
    >>> modes = emd(np.sin(6 * time_s) + np.sin(time_s))
    >>> bool(np.abs(modes[0] - np.sin(6 * time_s))[100:-100].max() < 0.05)
    True
    """
    residue = as_whole(signal, "signal", 8).copy()
    check_counts(sifts=(1, sifts))
    modes: list[FloatArray] = []
    negligible = 1e-10 * np.ptp(residue)
    while len(modes) < 2 * math.log2(len(residue)) and np.ptp(residue) > negligible:
        mode = residue.copy()
        if not _sift(mode, sifts):
            break
        if len(modes) < len(intermittence):
            _drop_long_waves(mode, intermittence[len(modes)])
        modes.append(mode)
        residue -= mode
    return np.array([*modes, residue])


def rhythm_mode(signal: FloatArray, period: float) -> tuple[FloatArray, int]:
    """Decompose so that a rhythm of about `period` samples stays in one mode. Return the modes, and which it is.

    The mode is chosen by its period, since Wu and Hu's third suits only 12 to 25 breaths a minute.
    """
    faster = max(math.floor(math.log2(period / 3)), 0)
    modes = emd(signal, intermittence=[1.1 * period / 2**k for k in range(faster, 0, -1)])
    cycles = np.fft.rfftfreq(len(signal)) * period
    power = np.abs(np.fft.rfft(modes[:-1] if len(modes) > 1 else modes)[:, (cycles > 2 / 3) & (cycles < 1.5)]) ** 2
    return modes, int(power.sum(axis=1).argmax())
