"""The band that each ratio looks in, and the filter for it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import ComplexArray
from breathsync.dsp.settings import SLOW_HZ

_SLOWEST_RHYTHM_HZ = 0.05
_FASTEST_RHYTHM_HZ = 0.5
_STEPS_AN_OCTAVE = 48


class Ratio(NamedTuple):
    """So many cycles of a rhythm in so many breaths."""

    cycles: int
    breaths: int


class Band(NamedTuple):
    """A range of frequencies."""

    low_hz: float
    high_hz: float


ONE_TO_ONE = Ratio(1, 1)

# Edges in units of the breathing rate. Each band leaves out the breathing rate itself, which would swamp the
# rhythm, and is about as wide as 1:1 once the phase is multiplied, so that no ratio wins by chance more often.
_EDGES = {
    ONE_TO_ONE: (1 / 2, 2.0),
    Ratio(1, 2): (1 / 4, 3 / 4),
    Ratio(1, 3): (1 / 6, 1 / 2),
    Ratio(2, 1): (3 / 2, 11 / 4),
}
ORDERS = tuple(_EDGES)


def _rounded_hz(breathing_hz: float) -> float:
    """Return the nearest of the rates that bands are made for. It is within 1%, and lets filters be used again."""
    return 2 ** (round(_STEPS_AN_OCTAVE * math.log2(breathing_hz)) / _STEPS_AN_OCTAVE)


def bands_for(breathing_hz: float, fixed_hz: tuple[float, float] | None = None) -> dict[Ratio, Band]:
    """Return the ratios worth searching at this breathing rate, 1:1 first, each with its band.

    With a fixed band, they are those whose rhythm would lie in it. There may be none.
    """
    low_hz, high_hz = fixed_hz or (_SLOWEST_RHYTHM_HZ, _FASTEST_RHYTHM_HZ)
    rounded_hz = _rounded_hz(breathing_hz)
    return {
        ratio: Band(*fixed_hz) if fixed_hz else Band(low * rounded_hz, high * rounded_hz)
        for ratio, (low, high) in _EDGES.items()
        if (ratio == ONE_TO_ONE and not fixed_hz) or low_hz <= breathing_hz * ratio.cycles / ratio.breaths <= high_hz
    }


def breathing_band(breathing_hz: float) -> Band:
    """Return the band for breathing itself: an octave either side of its rate."""
    return bands_for(breathing_hz)[ONE_TO_ONE]


def fundamental_band(breathing_hz: float) -> Band:
    """Return a band without the second harmonic, whose ripple a high ratio would multiply."""
    return Band(_rounded_hz(breathing_hz) / 2, 1.55 * _rounded_hz(breathing_hz))


@lru_cache(maxsize=512)
def analytic_taps(band: Band, half_s: int) -> ComplexArray:
    """Return a zero-phase filter that passes the band's positive frequencies, to be used as a correlation.

    It gives exactly nothing for a cubic, because a DC amplifier's drift is thousands of times the rhythm.
    """
    half = half_s * SLOW_HZ
    time_s = np.arange(-half, half + 1) / SLOW_HZ
    window = np.hanning(2 * half + 3)[1:-1]
    width, centre = band.high_hz - band.low_hz, (band.high_hz + band.low_hz) / 2
    taps = 2 * width / SLOW_HZ * window * np.sinc(width * time_s) * np.exp(-2j * np.pi * centre * time_s)
    powers = np.vander(time_s / half_s, 4)
    shapes = window[:, None] * powers
    return taps - shapes @ np.linalg.solve(powers.T @ shapes, powers.T @ taps)


@lru_cache(maxsize=256)
def responses(bands: tuple[Band, ...], half_s: int, length: int, count: int) -> NDArray[np.float32]:
    """Return each band's gain at the first `count` frequencies of an FFT of this length."""
    gains = np.fft.ifft([analytic_taps(band, half_s) for band in bands], length, norm="forward")
    return np.abs(gains[:, :count]).astype(np.float32)
