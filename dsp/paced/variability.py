"""The usual figures of heart rate variability, from normal intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings

LEAST_INTERVALS = 20
LEAST_SPECTRUM_S = 110
"""A block of two minutes, less the beats at its ends."""

_LONGEST_BRIDGE_S = 5.0
_MOST_NOISE = 0.35  # Of a figure's variance. The estimate errs low, so beyond this it may well be half.
_HARMLESS_MS = 5.0  # What timing noise may add to RMSSD in any case.
_NONE = np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Variability:
    """The usual figures of heart rate variability. One that cannot be given is None, and `reason` says why.

    Attributes
    ----------
    intervals : How many normal intervals were used.
    heart_rate_bpm : From their mean, with that of any intervals that are not sinus.
    sdnn_ms, rmssd_ms : Their standard deviation, and the root mean square of the differences between neighbours.
    lf_ms2, hf_ms2 : Their power in the low and the high band.
    too_noisy : The part of `reason` that names the figures withheld for the beats' timing noise.
    """

    intervals: int
    heart_rate_bpm: float | None = None
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    reason: str = ""
    too_noisy: str = ""


def _spline(knots_s: FloatArray, values: FloatArray, times_s: FloatArray) -> FloatArray:
    """Return the natural cubic spline. SciPy's own, like its `welch`, takes longer to import than a short analysis."""
    widths = np.diff(knots_s)
    slopes, bends = np.diff(values) / widths, np.zeros(len(values))
    bends[1:-1] = linalg.solveh_banded([widths[:-1], 2 * (widths[:-1] + widths[1:])], 6 * np.diff(slopes))
    at = np.minimum(knots_s.searchsorted(times_s, side="right"), len(widths)) - 1
    after_s, before_s = times_s - knots_s[at], knots_s[at + 1] - times_s
    sag = bends[at] * (1 + before_s / widths[at]) + bends[at + 1] * (1 + after_s / widths[at])
    return values[at] + after_s * (slopes[at] - before_s * sag / 6)


def _band_powers(runs: Sequence[FloatArray], settings: AnalysisSettings) -> tuple[float, float]:
    """Welch's method, with three Hann segments of half the run's length, as in NeuroKit2."""
    powers = []
    for run in runs:
        series = _spline(run[:, 0], 1000 * run[:, 1], np.arange(run[0, 0], run[-1, 0], 1 / SLOW_HZ))
        length = len(series) // 4 * 2
        segments = np.array([series[start : start + length] for start in (0, length // 2, length)])
        window, padded = np.hanning(length + 1)[:-1], fft.next_fast_len(8 * length, True)
        spectra = fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window, padded)
        power = 2 * (np.abs(spectra) ** 2).mean(axis=0) / (padded * (window @ window))
        below = np.cumsum(power) - power / 2
        bands_hz = settings.lf_hz, settings.hf_hz
        powers.append(np.diff(np.interp(bands_hz, fft.rfftfreq(padded, 1 / SLOW_HZ), below))[:, 0])
    low, high = np.average(powers, axis=0, weights=[run[-1, 0] - run[0, 0] for run in runs]).tolist()
    return low, high


def _noise_in_figures(timing_noise_s: FloatArray, interval_s: float, settings: AnalysisSettings) -> dict[str, float]:
    """Return the variance, in ms², that independent errors in the beats' times add to each figure."""
    variance = 1e6 * float(np.median(timing_noise_s)) ** 2 if len(timing_noise_s) else 0.0
    if 6 * variance < _HARMLESS_MS**2:
        return {}
    # An interval is the difference of two times, so its noise has the density 4·T·variance·(1 − cos 2πfT).
    turns = np.minimum(2 * np.pi * interval_s * np.array((settings.lf_hz, settings.hf_hz)), np.pi)
    low, high = (2 / np.pi * variance * np.diff(turns - np.sin(turns))[:, 0]).tolist()
    return {"sdnn_ms": 2 * variance, "rmssd_ms": 6 * variance, "lf_ms2": low, "hf_ms2": high}


def variability(
    knots: FloatArray, settings: AnalysisSettings, not_sinus_s: FloatArray = _NONE, timing_noise_s: FloatArray = _NONE
) -> Variability:
    """Take rows of a closing beat's time and its normal interval, in seconds. Nothing is computed across a gap.

    The intervals `not_sinus_s` count for the heart rate alone. `timing_noise_s` has each beat's standard error.
    """
    times_s, intervals_s = knots.T
    counted_s = np.concatenate((intervals_s, not_sinus_s))
    rate_bpm = 60 / float(counted_s.mean()) if len(counted_s) >= LEAST_INTERVALS else None
    if not_sinus_s.sum() > intervals_s.sum():
        return Variability(intervals=len(knots), heart_rate_bpm=rate_bpm, reason="not sinus rhythm")
    if len(knots) < LEAST_INTERVALS:
        reason = f"fewer than {LEAST_INTERVALS} normal intervals"
        return Variability(intervals=len(knots), heart_rate_bpm=rate_bpm, reason=reason)
    skipped_s = np.diff(times_s) - intervals_s[1:]
    changes_s = np.diff(intervals_s)[np.abs(skipped_s) < 1e-3]
    runs = np.split(knots, np.flatnonzero(skipped_s > _LONGEST_BRIDGE_S) + 1)
    runs = [run for run in runs if run[-1, 0] - run[0, 0] >= LEAST_SPECTRUM_S]
    figures, reasons = {"sdnn_ms": 1000 * float(intervals_s.std(ddof=1))}, []
    if len(changes_s) >= LEAST_INTERVALS / 2:
        figures["rmssd_ms"] = 1000 * float(np.sqrt(np.mean(changes_s**2)))
    if runs:
        figures["lf_ms2"], figures["hf_ms2"] = _band_powers(runs, settings)
    else:
        reasons.append(f"LF and HF need {LEAST_SPECTRUM_S} s with no gap")
    noise = _noise_in_figures(timing_noise_s, float(intervals_s.mean()), settings)
    variances = {name: value if name.endswith("ms2") else value**2 for name, value in figures.items()}
    too_noisy = ""
    if noisy := [name for name, variance in variances.items() if noise.get(name, 0) > _MOST_NOISE * variance]:
        names = ", ".join(name.partition("_")[0].upper() for name in noisy)
        too_noisy = f"the pulse's timing noise of {1000 * np.median(timing_noise_s):.0f} ms would dominate {names}"
        reasons.append(too_noisy)
    given = {name: value for name, value in figures.items() if name not in noisy}
    return Variability(
        intervals=len(knots), heart_rate_bpm=rate_bpm, reason="; ".join(reasons), too_noisy=too_noisy, **given
    )
