"""Coherence with breathing (Karavaev et al. 2018, eq. 6). It is a magnitude; SciPy's is its square."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.settings import SLOW_HZ

SEGMENT_S = 60

_LEAST_SEGMENTS = 6
_MOST_SEGMENTS = 240


@dataclass(frozen=True)
class Coherence:
    """How closely one signal follows breathing's spectrum, over a whole recording."""

    magnitude: float
    """The largest, over the frequencies of breathing."""
    p_corrected: float


def _spectra(series: FloatArray, band_hz: tuple[float, float]) -> ComplexArray:
    """Return a row for each half-overlapping segment; zero where it has a gap."""
    length = SEGMENT_S * SLOW_HZ
    segments = sliding_window_view(series, length)[:: max(length // 2, len(series) // _MOST_SEGMENTS)]
    # The difference takes out drift, and leaves coherence as it is.
    steps = np.diff(segments)
    spectra = fft.rfft((steps - steps.mean(axis=1, keepdims=True)) * np.hanning(length - 1), length)
    hz = fft.rfftfreq(length, 1 / SLOW_HZ)
    return np.nan_to_num(spectra[:, (hz > band_hz[0] - hz[1]) & (hz < band_hz[1] + hz[1])])


def coherences(
    breathing: FloatArray, others: Mapping[str, FloatArray], band_hz: tuple[float, float], surrogates: int
) -> dict[str, Coherence]:
    """Test each signal's coherence against the largest that any signal reaches when breathing is shifted in time."""
    if len(breathing) < (_LEAST_SEGMENTS + 1) * SEGMENT_S * SLOW_HZ // 2:
        return {}
    least = SEGMENT_S * SLOW_HZ
    shifts = np.append(0, np.linspace(least, len(breathing) - least, surrogates).astype(int))
    shifted = np.array([_spectra(np.roll(breathing, shift), band_hz) for shift in shifts])
    shifted_power, shifted_known = np.abs(shifted) ** 2, np.count_nonzero(shifted, axis=2) > 0
    found = {}
    for name, series in others.items():
        own = _spectra(series, band_hz)
        known = own.any(axis=1)
        if (known & shifted_known[0]).sum() >= _LEAST_SEGMENTS:
            cross = np.abs(np.einsum("ksf,sf->kf", shifted, own.conj()))
            powers = np.einsum("ksf,s->kf", shifted_power, known) * (shifted_known @ np.abs(own) ** 2)
            found[name] = (cross / np.sqrt(powers + 1e-300)).max(axis=1)
    best = np.max(list(found.values()), axis=0) if found else np.empty(0)
    return {
        name: Coherence(float(values[0]), (1 + int((best[1:] >= values[0]).sum())) / len(shifts))
        for name, values in found.items()
    }
