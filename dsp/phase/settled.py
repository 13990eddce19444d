"""The settled phase: a zero-phase complex filter, a fixed delay behind the signal."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.kernels import compiled
from breathsync.dsp.phase.bands import Band, analytic_taps
from breathsync.dsp.settings import SLOW_HZ


# fastmath is safe here, because gaps have been bridged and the signal holds no NaN.
@compiled(nogil=True, fastmath=True)
def _correlate(runs: FloatArray, taps: FloatArray, as_unit: bool) -> ComplexArray:
    """Filter each run with each band's taps, and join the runs' results. Each must be a multiple of five long.

    Five results are summed side by side, so that each tap is loaded once for them all.
    """
    width = taps.shape[2]
    count = runs.shape[1] - width + 1
    out = np.empty((len(taps), len(runs) * count), dtype=np.complex128)
    level = np.empty(runs.shape[1])
    for run in range(len(runs)):
        for i in range(len(level)):
            level[i] = runs[run, i] - runs[run, 0]
        for band in range(len(taps)):
            for first in range(0, count, 5):
                x0 = x1 = x2 = x3 = x4 = y0 = y1 = y2 = y3 = y4 = 0.0
                piece = level[first:]
                for k in range(width):
                    real, imaginary = taps[band, 0, k], taps[band, 1, k]
                    x0, y0 = x0 + real * piece[k], y0 + imaginary * piece[k]
                    x1, y1 = x1 + real * piece[k + 1], y1 + imaginary * piece[k + 1]
                    x2, y2 = x2 + real * piece[k + 2], y2 + imaginary * piece[k + 2]
                    x3, y3 = x3 + real * piece[k + 3], y3 + imaginary * piece[k + 3]
                    x4, y4 = x4 + real * piece[k + 4], y4 + imaginary * piece[k + 4]
                at = run * count + first
                for x, y in ((x0, y0), (x1, y1), (x2, y2), (x3, y3), (x4, y4)):
                    scale = 1 / (math.sqrt(x * x + y * y) + 1e-300) if as_unit else 1.0
                    out[band, at] = complex(x * scale, y * scale)
                    at += 1
    return out


@lru_cache(maxsize=512)
def _taps(bands: tuple[Band, ...], half_s: int) -> FloatArray:
    return np.array([(taps.real, taps.imag) for taps in (analytic_taps(band, half_s) for band in bands)])


def _padded(run: FloatArray, needed: int) -> FloatArray:
    """Return a run's last samples. One that is too short is continued by reflection through its first point."""
    if len(run) < needed:
        run = np.pad(run, (needed - len(run), 0), "reflect", reflect_type="odd")
    return run[-needed:]


def analytic(run: FloatArray, band: Band, half_s: int, count: int) -> ComplexArray:
    """Return the last `count` settled samples of a run without gaps. They end `half_s` before the run does."""
    spare = -count % 5
    samples = _padded(run, count + spare + 2 * half_s * SLOW_HZ)
    return _correlate(np.array([samples]), _taps((band,), half_s), False)[0, spare:]


def unit(signal: ComplexArray) -> ComplexArray:
    """Return exp(i·phase)."""
    return signal / (np.abs(signal) + 1e-300)


class SettledPhases:
    """The settled phase of one signal, as exp(i·phase) with a row for each band. It grows by whole seconds."""

    def __init__(self, run: FloatArray, bands: Sequence[Band], half_s: int, seconds: int, end_s: int) -> None:
        """Begin with the `seconds` before `end_s`. The run ends `half_s` after that."""
        self._taps, self._spare, self.end_s = _taps(tuple(bands), half_s), 2 * half_s * SLOW_HZ, end_s
        self.phasors = self._filtered([run], seconds)

    def extend(self, runs: Sequence[FloatArray]) -> None:
        """Add a second for each run, which holds what the filter reads for that second."""
        if runs:
            self.phasors = np.concatenate((self.phasors, self._filtered(runs, 1)), axis=1)
            self.end_s += len(runs)

    def span(self, start_s: int, end_s: int) -> slice:
        """Return the columns of this time."""
        count = self.phasors.shape[1]
        return slice(count - (self.end_s - start_s) * SLOW_HZ, count - (self.end_s - end_s) * SLOW_HZ)

    def _filtered(self, runs: Sequence[FloatArray], seconds: int) -> ComplexArray:
        return _correlate(np.array([_padded(run, seconds * SLOW_HZ + self._spare) for run in runs]), self._taps, True)
