"""The settled phase: a zero-phase complex filter, a fixed delay behind the signal."""

import numpy as np
from numba import njit

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.phase.bands import Band, analytic_taps
from breathsync.dsp.settings import SLOW_HZ


# Gaps never come this far, so the sums may be reordered.
@njit(cache=True, nogil=True, fastmath=True)
def _correlate(signal: FloatArray, real: FloatArray, imaginary: FloatArray) -> ComplexArray:
    out = np.empty(len(signal) - len(real) + 1, dtype=np.complex128)
    for i in range(len(out)):
        piece, level = signal[i:], signal[i + len(real) // 2]
        x = y = 0.0
        for k in range(len(real)):
            x += real[k] * (piece[k] - level)
            y += imaginary[k] * (piece[k] - level)
        out[i] = complex(x, y)
    return out


def analytic(run: FloatArray, band: Band, half_s: int, count: int) -> ComplexArray:
    """Return the last `count` settled samples of a run without gaps. They end `half_s` before the run does.

    Where the filter reaches back past the run's start, the run is continued by reflection through its first point.
    """
    taps = analytic_taps(band, half_s)
    needed = count + len(taps) - 1
    if len(run) < needed:
        run = np.concatenate((2 * run[0] - run[needed - len(run) : 0 : -1], run))
    return _correlate(run[-needed:].copy(), taps.real.copy(), taps.imag.copy())


def unit(signal: ComplexArray) -> ComplexArray:
    """Return exp(i·phase)."""
    return signal / (np.abs(signal) + 1e-300)


class PhaseWindow:
    """The settled phase of one signal in one band, as exp(i·phase), over a window that slides each second."""

    def __init__(self, run: FloatArray, band: Band, half_s: int, window_s: int) -> None:
        self.band = band
        self._half_s = half_s
        self.phasors = unit(analytic(run, band, half_s, window_s * SLOW_HZ))

    def slide(self, run: FloatArray) -> None:
        """Move on by the one second that `run` has gained."""
        fresh = unit(analytic(run, self.band, self._half_s, SLOW_HZ))
        self.phasors = np.concatenate((self.phasors[SLOW_HZ:], fresh))
