"""The ECG's grid and filters, which the rules for beats share. Lengths are in samples."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner
from breathsync.dsp.signals.scanning import convolve, extremes

GRID_HZ = 250
HALF, SMOOTH = 30, 16
"""Half the length of each band-pass, and of the envelope's smoothing."""
AHEAD, BEHIND = 250, 750
"""How much of the envelope is at hand when a peak is judged."""
SLOW = 375
"""The interval at 40 a minute."""


def _band_pass(low_hz: float, high_hz: float) -> FloatArray:
    time_s = np.arange(-HALF, HALF + 1) / GRID_HZ
    window = np.hanning(2 * HALF + 3)[1:-1]
    narrow, wide = (window * np.sinc(2 * edge * time_s) for edge in (high_hz, low_hz))
    return narrow / narrow.sum() - wide / wide.sum()


QRS_TAPS = _band_pass(8.0, 24.0)
PEAK_TAPS = _band_pass(2.0, 30.0)
_SHAPE_TAPS = _band_pass(4.0, 32.0)
_SHARP_TAPS = _band_pass(18.0, 36.0)
SMOOTH_TAPS = np.hanning(2 * SMOOTH + 3)[1:-1]


@inner
def envelope_of(ecg: FloatArray, qrs_taps: FloatArray, smooth_taps: FloatArray) -> FloatArray:
    band = convolve(ecg, qrs_taps)
    for i in range(len(band)):
        band[i] *= band[i]
    envelope, middle = convolve(band, smooth_taps), ecg[HALF + SMOOTH :]
    for i in range(len(envelope)):
        # The envelope is set to zero before the lead starts, and where it is only a flat line's rounding error.
        height = math.sqrt(envelope[i])
        envelope[i] = height if height > 1e-11 * abs(middle[i]) else 0.0
    return envelope


@inner
def shape_wave(ecg: FloatArray, start: int, end: int) -> FloatArray:
    """Return the lead from `start` to `end`, band-passed for comparing shapes. Before its start it is zero."""
    wave = convolve(ecg[start - HALF : end + HALF], _SHAPE_TAPS)
    for i in range(len(wave)):
        wave[i] = 0.0 if math.isnan(wave[i]) else wave[i]
    return wave


@inner
def sharpness(ecg: FloatArray, at: int) -> float:
    """Return the size of the wave at `at` above 18 Hz, over that in the QRS band: 0.2 to 1 for a QRS complex."""
    piece = ecg[at - SMOOTH - HALF : at + SMOOTH + HALF + 1]
    above, within = convolve(piece, _SHARP_TAPS), convolve(piece, QRS_TAPS)
    sharp, whole = 0.0, 1e-300
    for i in range(len(above)):
        sharp, whole = sharp + SMOOTH_TAPS[i] * above[i] ** 2, whole + SMOOTH_TAPS[i] * within[i] ** 2
    return math.sqrt(sharp / whole)


@inner
def range_of(values: FloatArray) -> float:
    low, high = extremes(values)
    return high - low
