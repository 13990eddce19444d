"""How plainly samples show a pulse wave."""

import numpy as np
from scipy import fft

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pulse.pulses import GRID_HZ, Clarity, find_pulses

_SHARPEST_PULSE = 0.03


def pulse_share(wave: FloatArray) -> float:
    """Return the share of the time that lies between clear pulses, for a wave on the pulse detector's grid."""
    clear_s = np.diff([pulse.time_s for pulse in find_pulses(wave, GRID_HZ) if pulse.clarity is Clarity.CLEAR])
    return float(clear_s[clear_s < 2].sum()) * GRID_HZ / max(len(wave), 1)


def is_pulse_wave(wave: FloatArray) -> bool:
    """Tell a pulse wave from an ECG, whose QRS complexes put far more of its power above 8 Hz."""
    pieces = wave[: len(wave) // (4 * GRID_HZ) * 4 * GRID_HZ].reshape(-1, 4 * GRID_HZ)
    if not len(pieces := pieces[np.isfinite(pieces).all(axis=1)]):
        return False
    level = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(4 * GRID_HZ)
    power, hz = np.median(np.abs(fft.rfft(level)) ** 2, axis=0), fft.rfftfreq(4 * GRID_HZ, 1 / GRID_HZ)
    sharp, whole = power[(hz > 8) & (hz < 20)].sum(), power[(hz > 0.7) & (hz < 20)].sum()
    return bool(sharp < _SHARPEST_PULSE * whole) and pulse_share(wave) > 0.5
