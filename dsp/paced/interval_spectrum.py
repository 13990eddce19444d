"""The figures of heart rate variability that come from a smooth curve through the intervals."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings

LEAST_HF_S, LEAST_LF_S, LEAST_VLF_S = 55, 110, 280
"""Blocks of one, two and five minutes, less the beats at their ends."""
FREQUENCIES_HZ = np.arange(0, 2.0001, 0.001)

_VLF_FROM_HZ = 0.0033
_PORGES_HZ, _PORGES_BAND_HZ, _POLYNOMIAL_POINTS, _EPOCH_S = 2, (0.12, 0.4), 21, 30


def _spline(knots_s: FloatArray, values: FloatArray, times_s: FloatArray) -> FloatArray:
    """Return the natural cubic spline. SciPy's own, like its `welch`, takes longer to import than a short analysis."""
    widths = np.diff(knots_s)
    slopes, bends = np.diff(values) / widths, np.zeros(len(values))
    bends[1:-1] = linalg.solveh_banded([widths[:-1], 2 * (widths[:-1] + widths[1:])], 6 * np.diff(slopes))
    at = np.minimum(knots_s.searchsorted(times_s, side="right"), len(widths)) - 1
    after_s, before_s = times_s - knots_s[at], knots_s[at + 1] - times_s
    sag = bends[at] * (1 + before_s / widths[at]) + bends[at + 1] * (1 + after_s / widths[at])
    return values[at] + after_s * (slopes[at] - before_s * sag / 6)


def _series_ms(run: FloatArray, rate_hz: int) -> FloatArray:
    return _spline(run[:, 0], 1000 * run[:, 1], np.arange(run[0, 0], run[-1, 0], 1 / rate_hz))


def _power_below(run: FloatArray) -> FloatArray:
    """Return the power under each of `FREQUENCIES_HZ`, by Welch's method with three Hann segments, as in NeuroKit2.

    A run that is too short for LF is one segment, since in shorter ones slow breathing would leak into HF.
    """
    series = _series_ms(run, SLOW_HZ)
    length = len(series) // 4 * 2
    segments = np.array([series[start : start + length] for start in (0, length // 2, length)])
    segments = segments if run[-1, 0] - run[0, 0] >= LEAST_LF_S else series[None]
    window, padded = np.hanning(segments.shape[1] + 1)[:-1], fft.next_fast_len(8 * segments.shape[1], True)
    spectra = fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window, padded)
    power = 2 * (np.abs(spectra) ** 2).mean(axis=0) / (padded * (window @ window))
    return np.interp(FREQUENCIES_HZ, fft.rfftfreq(padded, 1 / SLOW_HZ), np.cumsum(power) - power / 2)


def _porges_bohrer(run: FloatArray) -> FloatArray:
    """Return each epoch's log variance, once a moving cubic is taken off and the band of breathing is kept."""
    series, half = _series_ms(run, _PORGES_HZ), _POLYNOMIAL_POINTS // 2
    cubic = np.linalg.pinv(np.vander(np.arange(-half, half + 1.0), 4))[-1]
    padded = np.pad(series, 4 * half, "reflect", reflect_type="odd")
    quick, count = padded[half:-half] - np.convolve(padded, cubic, "valid"), fft.next_fast_len(len(padded), True)
    # This is the gain of a Butterworth band-pass of the second order, run forwards and backwards.
    low, high = np.tan(np.pi * np.array(_PORGES_BAND_HZ) / _PORGES_HZ)
    warped = np.tan(np.pi * fft.rfftfreq(count)) + 1e-12
    gain = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** 4)
    kept = fft.irfft(fft.rfft(quick, count) * gain, count)[3 * half :][: len(series)]
    epochs = np.array_split(kept, round(len(kept) / (_EPOCH_S * _PORGES_HZ)))
    return np.log([max(epoch.var(ddof=1), 1e-12) for epoch in epochs])


def spectral_figures(runs: Sequence[FloatArray], settings: AnalysisSettings) -> tuple[dict[str, float], FloatArray]:
    """Take runs of a beat's time and its interval. Return what they are long enough for, and the density in ms²/Hz."""
    runs = [run for run in runs if run[-1, 0] - run[0, 0] >= LEAST_HF_S]
    lengths_s, figures, density = np.array([run[-1, 0] - run[0, 0] for run in runs]), {}, np.empty(0)
    belows, vlf_hz = np.array([_power_below(run) for run in runs]), (_VLF_FROM_HZ, settings.lf_hz[0])
    for name, band_hz, least_s in (
        ("vlf", vlf_hz, LEAST_VLF_S),
        ("lf", settings.lf_hz, LEAST_LF_S),
        ("hf", settings.hf_hz, LEAST_HF_S),
    ):
        if (is_long := lengths_s >= least_s).any():
            below = np.average(belows[is_long], axis=0, weights=lengths_s[is_long])
            figures[f"{name}_ms2"] = max(float(np.diff(np.interp(band_hz, FREQUENCIES_HZ, below))[0]), 0.0)
            density = np.gradient(below, FREQUENCIES_HZ)
            # A slope that only runs into the band's edge is no peak.
            peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])) + 1
            peaks = peaks[(FREQUENCIES_HZ[peaks] >= band_hz[0]) & (FREQUENCIES_HZ[peaks] < band_hz[1])]
            if name != "vlf" and len(peaks):
                figures[f"{name}_peak_hz"] = FREQUENCIES_HZ.item(peaks[density[peaks].argmax()])
    if runs:
        figures["porges_bohrer"] = float(np.concatenate([_porges_bohrer(run) for run in runs]).mean())
    return figures, density
