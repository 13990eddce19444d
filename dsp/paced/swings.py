"""The swing and the lag of the heart rate in each breath. A swing is the fastest rate less the slowest."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.intervals import interpolate

_LONGEST_BREATH_S = 40
_LEAST_INTERVALS = 3
_POINTS = 32


@dataclass(frozen=True)
class Swing:
    time_s: float
    """The breath's inhale onset."""
    length_s: float
    swing_bpm: float
    """The fastest heart rate in the breath, less the slowest."""
    wave_bpm: float
    """The same for the part at the breathing frequency alone, which other rhythms and noise disturb less."""
    lag_deg: float
    """How far the heart rate runs behind lung volume. At 0 the heart is fastest when the lungs are fullest."""
    depth: float
    """The breath's size, in the belt's own unit. NaN if the belt was clipped."""

    @property
    def rate_per_min(self) -> float:
        return 60 / self.length_s


def _fundamental(cycle: FloatArray) -> complex:
    """Return the first Fourier coefficient of one cycle, given with both ends, less the drift between those ends."""
    level = cycle - np.linspace(cycle[0], cycle[-1], len(cycle))
    return complex(2 * np.fft.rfft(level[:-1])[1] / (len(cycle) - 1))


def breath_swings(
    onsets_s: FloatArray, knots: FloatArray, times_s: FloatArray, wave: FloatArray, *, airflow: bool
) -> list[Swing]:
    """Measure each breath. `knots` has rows of (beat time, interval before it); `wave` is breathing, NaN if bad."""
    if len(knots) < _LEAST_INTERVALS or not len(times_s):
        return []
    # An interval tells the rate at its middle; at its end it would add half a beat to the lag.
    middles_s, rates_bpm = knots[:, 0] - knots[:, 1] / 2, 60 / knots[:, 1]
    swings = []
    for start_s, end_s in itertools.pairwise(onsets_s.tolist()):
        first, last = middles_s.searchsorted((start_s, end_s)).tolist()
        if end_s - start_s > _LONGEST_BREATH_S or last - first < _LEAST_INTERVALS or not first or last == len(knots):
            continue
        near = slice(first - 1, last + 1)
        # Skip a breath with a dropped interval, since that may have been its fastest or its slowest.
        if np.abs(np.diff(knots[near, 0]) - knots[near, 1][1:]).max() > 1e-3:
            continue
        cycle_s = np.linspace(start_s, end_s, _POINTS + 1)
        inside = slice(max(int(times_s.searchsorted(start_s)) - 1, 0), int(times_s.searchsorted(end_s)) + 1)
        if start_s < times_s[0] or not np.isfinite(wave[inside]).all():
            continue
        lungs = _fundamental(np.interp(cycle_s, times_s[inside], wave[inside]))
        if airflow:
            lungs *= -1j * (end_s - start_s) / math.tau  # Volume is the integral of flow.
        heart = _fundamental(interpolate(middles_s[near], rates_bpm[near], cycle_s))
        lag_deg = math.degrees(np.angle(lungs * heart.conjugate()))
        swing_bpm = float(np.ptp(rates_bpm[first:last]))
        swings.append(Swing(start_s, end_s - start_s, swing_bpm, 2 * abs(heart), lag_deg, 2 * abs(lungs)))
    return swings


def without_clipped_depths(swings: list[Swing], clipped_s: FloatArray) -> list[Swing]:
    """`clipped_s` holds the ends of the seconds in which the belt was clipped."""
    return [
        replace(one, depth=math.nan) if np.ptp(clipped_s.searchsorted((one.time_s, one.time_s + one.length_s))) else one
        for one in swings
    ]
