"""Breathing as the verdict sees it, once a second: the drive on an oscillator, and the shapes that mixing can take.

Mixing is breathing through a filter that forgets within a few seconds. So its gain and lag change with the rate, but
only smoothly. A response that rings for longer is the oscillator's.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, true_runs
from breathsync.dsp.sweep.oscillator import MIXING_COLUMNS

_DRIFT_S = 40.0
_SHORTEST_RUN_S = 15
_LAGS_S = np.arange(-3, 8)
# How large the filter's response is expected to be at each lag. It may come early, as the streams' clocks may differ.
_RESPONSE = np.exp(-np.maximum(_LAGS_S - 1, 0) / 1.2 - np.maximum(-_LAGS_S, 0) / 0.6)
_HARMONICS = ((2, 0.3), (3, 0.05))
_TIMING_ALONE = 0.3
_RATE_SMOOTHING_S = 6.0


def each_second(values: FloatArray, rate_hz: float) -> FloatArray:
    """Return the mean over each whole second; NaN if it holds a gap."""
    edges, places = np.arange(int(len(values) / rate_hz + 1e-6) + 1) * rate_hz, np.arange(len(values) + 1)
    known = np.isfinite(values)
    sums, gaps = (
        np.diff(np.interp(edges, places, np.append(0, np.cumsum(column))))
        for column in (np.where(known, values, 0), ~known)
    )
    return np.where(gaps > 1e-6, np.nan, sums / rate_hz)


def without_drift(values: FloatArray, known: BoolArray) -> FloatArray:
    """Take out what is slower than 0.005 Hz, along the first axis and run by run. The rest becomes zero."""
    out = np.zeros_like(values)
    for first, end in true_runs(known):
        if end - first >= _SHORTEST_RUN_S:
            run, line = values[first:end], np.polynomial.legendre.legvander(np.linspace(-1, 1, end - first), 1)
            run = run - line @ np.linalg.lstsq(line, run)[0]
            out[first:end] = run - ndimage.gaussian_filter1d(run, _DRIFT_S, axis=0)
    return out


def analytic(wave: FloatArray) -> ComplexArray:
    length = fft.next_fast_len(len(wave) + 300)
    return 2 * fft.ifft(fft.rfft(wave, length), length)[: len(wave)]


def _lagged(wave: ComplexArray, size: float) -> FloatArray:
    rows = np.clip(np.arange(len(wave))[:, None] - _LAGS_S, 0, len(wave) - 1)
    return size * np.hstack((wave.real[rows] * _RESPONSE, wave.imag[rows] * _RESPONSE))


class Drive:
    """The breathing of one stretch. Every signal's verdict shares it."""

    def __init__(self, phase: FloatArray, rate_hz: float, wave: FloatArray | None = None) -> None:
        """`wave` is the breathing itself, with its depth and shape. Without it, every breath is taken to be alike."""
        self.rate_hz, self._phase, self._wave = rate_hz, phase, wave
        self.known = np.isfinite(each_second(phase + (0 if wave is None else wave), rate_hz))
        speeds_hz = np.gradient(each_second(phase, rate_hz)) / math.tau
        sums, counts = (
            ndimage.gaussian_filter1d(column, _RATE_SMOOTHING_S)
            for column in (np.nan_to_num(speeds_hz), np.isfinite(speeds_hz).astype(float))
        )
        self.rates_hz = np.where(self.known & (counts > 0), sums / np.maximum(counts, 1e-9), np.nan)

    def _tone(self, order: int) -> ComplexArray:
        real, imaginary = (each_second(part(order * self._phase), self.rate_hz) for part in (np.cos, np.sin))
        return np.nan_to_num(real + 1j * imaginary)

    @cached_property
    def analytic_wave(self) -> ComplexArray:
        """The breathing wave as an analytic signal, whose usual amplitude is 1. It is zero in a gap."""
        if self._wave is None:
            return self._tone(1)
        analytic_wave = analytic(without_drift(each_second(self._wave, self.rate_hz), self.known)) * self.known
        return analytic_wave / (np.median(np.abs(analytic_wave[self.known])) or 1.0)

    @cached_property
    def shapes(self) -> tuple[FloatArray, FloatArray]:
        """Return the mixing's likeliest shapes as columns of unit variance, and how large each is expected to be."""
        parts = [_lagged(self.analytic_wave, 1.0), *(_lagged(self._tone(order), size) for order, size in _HARMONICS)]
        if self._wave is not None:
            parts.append(_lagged(self._tone(1), _TIMING_ALONE))
        shapes = np.hstack(parts) * self.known[:, None]
        variances, axes = np.linalg.eigh(shapes.T @ shapes / len(shapes))
        sizes = np.sqrt(np.maximum(variances[-MIXING_COLUMNS:], 1e-12 * variances[-1]))
        return shapes @ axes[:, -MIXING_COLUMNS:] / sizes, sizes / sizes[-1]
