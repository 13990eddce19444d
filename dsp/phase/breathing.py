"""Breathing's phase over a whole recording, through any change of rate."""

import math

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.phase.wavelet import Samples

_LONGEST_BREATH_S = 40
_CYCLES = 0.6  # Narrow enough to follow single breaths, and wide enough to leave out the harmonic.
_STEP_S = 0.6
_FAST_SPELL = 2.0


def usual_length_s(lengths_s: FloatArray, counts: IntArray | int = 1) -> float:
    """Return the median breath length. If a burst of fast breaths dominates it, weight the median by duration."""
    order = np.argsort(lengths_s)
    lengths_s, counts = lengths_s[order], np.broadcast_to(counts, len(order))[order]
    breaths, spent_s = np.cumsum(counts), np.cumsum(counts * lengths_s)
    median_s = lengths_s[breaths.searchsorted((breaths[-1] / 2, (breaths[-1] + 1) / 2))].mean()
    by_time_s = lengths_s[spent_s.searchsorted(spent_s[-1] / 2)]
    return float(by_time_s if by_time_s > _FAST_SPELL * median_s else median_s)


def momentary_rate_hz(times_s: FloatArray, onsets_s: FloatArray) -> FloatArray:
    """Return the running median of seven breaths, which a missed or doubled onset does not move."""
    lengths_s = np.diff(onsets_s)
    sound = lengths_s < _LONGEST_BREATH_S
    if sound.sum() < 2:
        return np.full(len(times_s), np.nan)
    usual_s = ndimage.uniform_filter1d(ndimage.median_filter(lengths_s[sound], 7, mode="nearest"), 3, mode="nearest")
    return np.interp(times_s, (onsets_s[:-1] + lengths_s / 2)[sound], 1 / usual_s)


def band_holding(rates_hz: FloatArray) -> tuple[float, float]:
    """Return an octave either side of the median rate, widened to hold nearly all of the rates, as a sweep needs."""
    low_hz, usual_hz, high_hz = np.percentile(rates_hz, (2, 50, 98)).tolist()
    return min(usual_hz / 2, 0.8 * low_hz), max(2 * usual_hz, 1.25 * high_hz)


def breathing_phase(times_s: FloatArray, wave: FloatArray, rates_hz: FloatArray) -> FloatArray:
    """Return the unwrapped phase of the wave's fundamental, from a wavelet whose scale follows the rate."""
    known = np.isfinite(wave) & np.isfinite(rates_hz)
    if known.sum() < 2:
        return np.full(len(times_s), np.nan)
    step_s = times_s[1] - times_s[0]
    expected, every = math.tau * np.cumsum(rates_hz) * step_s, max(round(_STEP_S / step_s), 1)
    found = Samples(times_s, wave).along(times_s[::every], 1 / rates_hz[::every], _CYCLES)
    ahead = np.unwrap(np.angle(found * np.exp(-1j * expected[::every])))
    return np.where(known, expected + np.interp(times_s, times_s[::every], ahead), np.nan)
