"""The swing and the lag of the heart rate in each breath. A swing is the fastest rate less the slowest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from breathsync.dsp.signals.intervals import interpolate

_LONGEST_BREATH_S = 40
_LEAST_INTERVALS = 3
_POINTS = 32


@dataclass(frozen=True)
class Swing:
    """How the heart rate rose and fell in one breath."""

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


def _fundamentals(cycles: FloatArray) -> ComplexArray:
    """Return the first Fourier coefficient of each cycle, given with both ends, less the drift between those ends."""
    rows = cycles.reshape(-1, _POINTS + 1)
    level = rows - np.linspace(rows[:, 0], rows[:, -1], _POINTS + 1, axis=1)
    return 2 * np.fft.rfft(level[:, :-1])[:, 1] / _POINTS


def _count_between(flags: BoolArray, firsts: IntArray, ends: IntArray) -> IntArray:
    before = np.append(0, np.cumsum(flags))
    return before[ends.clip(0, len(flags))] - before[firsts.clip(0, len(flags))]


def breath_swings(
    onsets_s: FloatArray, knots: FloatArray, times_s: FloatArray, wave: FloatArray, *, airflow: bool
) -> list[Swing]:
    """Measure each breath. `knots` has rows of (beat time, interval before it); `wave` is breathing, NaN if bad."""
    if len(knots) < _LEAST_INTERVALS or not len(times_s):
        return []
    # An interval tells the rate at its middle; at its end it would add half a beat to the lag.
    middles_s, rates_bpm = knots[:, 0] - knots[:, 1] / 2, 60 / knots[:, 1]
    edges_s = np.array([onsets_s[:-1], onsets_s[1:]])
    (firsts, lasts), samples = middles_s.searchsorted(edges_s), times_s.searchsorted(edges_s)
    whole = (edges_s[1] - edges_s[0] <= _LONGEST_BREATH_S) & (edges_s[0] >= times_s[0])
    whole &= (lasts - firsts >= _LEAST_INTERVALS) & (firsts > 0) & (lasts < len(knots))
    # Skip a breath with a dropped interval, since that may have been its fastest or its slowest.
    whole &= _count_between(np.abs(np.diff(knots[:, 0]) - knots[1:, 1]) > 1e-3, firsts - 1, lasts) == 0
    whole &= _count_between(~np.isfinite(wave), samples[0] - 1, samples[1] + 1) == 0
    starts_s, ends_s = edges_s[:, whole]
    points_s = np.linspace(starts_s, ends_s, _POINTS + 1, axis=1).copy()
    lungs = _fundamentals(np.interp(points_s, times_s, wave))
    if airflow:
        lungs *= -1j * (ends_s - starts_s) / math.tau  # Volume is the integral of flow.
    bounds = np.column_stack((firsts, lasts))[whole].ravel()
    # Each breath has only its own beats and their neighbours, since an interval beyond those may have been dropped.
    nears = (slice(first - 1, last + 1) for first, last in bounds.reshape(-1, 2).tolist())
    curves = [interpolate(middles_s[near], rates_bpm[near], own_s) for near, own_s in zip(nears, points_s, strict=True)]
    heart = _fundamentals(np.array(curves))
    swings_bpm = (np.maximum.reduceat(rates_bpm, bounds) - np.minimum.reduceat(rates_bpm, bounds))[::2]
    lags_deg = np.degrees(np.angle(lungs * heart.conj()))
    rows = np.column_stack((starts_s, ends_s - starts_s, swings_bpm, 2 * np.abs(heart), lags_deg, 2 * np.abs(lungs)))
    return [Swing(*row) for row in rows.tolist()]


def without_clipped_depths(swings: list[Swing], clipped_s: FloatArray) -> list[Swing]:
    """`clipped_s` holds the ends of the seconds in which the belt was clipped."""
    edges_s = np.reshape([(swing.time_s, swing.time_s + swing.length_s) for swing in swings], (-1, 2))
    clipped = np.diff(clipped_s.searchsorted(edges_s))[:, 0].tolist()
    return [replace(swing, depth=math.nan) if count else swing for swing, count in zip(swings, clipped, strict=True)]
