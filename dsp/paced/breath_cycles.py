"""Each breath's inhalation, exhalation and holds, and the heart rate through an average breath."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.signals.rests import rest_between

POINTS = 10
"""Of the average breath, in its inhalation and again in its exhalation."""
LEAST_BREATHS = 5

_FINE_HZ = 50
_LONGEST_BREATH_S = 40
_SHORTEST_HELD_BREATH_S = 6.5
_SMOOTHING = 0.025  # Of the breath.
_TOP = 0.02  # Of the depth. The middle of a top that is so level is where exhaling begins.


@dataclass(frozen=True)
class BreathCycle:
    """The parts of one breath."""

    time_s: float
    """The inhale onset."""
    inhale_s: float
    exhale_s: float
    """How long each lasts. A rest that is too brief for a hold counts towards the part before it."""
    depth: float
    """A belt's rise, or the inhaled flow times seconds, in the sensor's unit. NaN if that is not known."""
    inhale_hold_s: float = 0.0
    exhale_hold_s: float = 0.0
    """How long the breath is held after inhaling, and after exhaling."""

    @property
    def exhale_onset_s(self) -> float:
        return self.time_s + self.inhale_s + self.inhale_hold_s

    @property
    def length_s(self) -> float:
        return self.inhale_s + self.inhale_hold_s + self.exhale_s + self.exhale_hold_s


@dataclass(frozen=True)
class HeartCycle:
    """The mean heart rate at `POINTS` steps through inhaling, and as many through exhaling."""

    breaths: int
    shares: FloatArray
    """Where each step lies in the mean breath, from 0 at inhale onset to 1 at the next."""
    rates_bpm: FloatArray
    errors_bpm: FloatArray
    """The standard error, once each breath's own mean is taken off."""


def _turn(wave: FloatArray, *, flow: bool) -> tuple[float, float]:
    """Return the sample at which the lungs are fullest, and how full."""
    if flow:
        # As much air leaves as comes in, so the breath's mean is no flow.
        volume = np.cumsum(wave - wave.mean()) / _FINE_HZ
        top = int(volume.argmax())
        return top, float(volume[top] - min(volume[: top + 1].min(), 0))
    depth = float((wave - np.arange(len(wave)) * ((wave[-1] - wave[0]) / (len(wave) - 1))).max() - wave[0])
    (level,) = (wave >= wave.max() - _TOP * depth).nonzero()
    return int(level.sum()) / len(level), depth


def _holds(wave: FloatArray, *, flow: bool) -> tuple[tuple[int, int], int]:
    """Return the start and end of the hold after inhaling, equal if there is none; and where exhaling ends."""
    if len(wave) < _SHORTEST_HELD_BREATH_S * _FINE_HZ:
        return (0, 0), len(wave)
    # The smoothing takes out the heartbeat's ripple.
    width = np.clip(_SMOOTHING * len(wave), 0.25 * _FINE_HZ, 0.5 * _FINE_HZ)
    slopes = ndimage.gaussian_filter1d(wave - wave.mean() if flow else np.gradient(wave), width, mode="nearest")
    rising, falling = int(slopes.argmax()), int(slopes.argmin())
    if not (rising < falling and slopes[rising] > 0 > slopes[falling]):
        return (0, 0), len(wave)
    start, end = rest_between(slopes[rising : falling + 1], _FINE_HZ)
    # The next breath's rise closes the last rest. This breath's own stands in for it.
    exhaled, resumed = rest_between(np.append(slopes[falling:], slopes[rising]), _FINE_HZ)
    return (rising + start, rising + end), falling + exhaled if resumed else len(wave)


def breath_cycles(
    breaths: FloatArray, times_s: FloatArray, wave: FloatArray, sensor: BreathSensor, clipped_s: FloatArray
) -> list[BreathCycle]:
    """`breaths` has rows of onset and length. `wave` is NaN where bad, and `clipped_s` ends each clipped second."""
    cycles = []
    breaths = breaths[breaths[:, 1] <= _LONGEST_BREATH_S]
    edges_s = breaths.cumsum(axis=1)
    known = (np.diff(clipped_s.searchsorted(edges_s))[:, 0] == 0) & sensor.has_depth
    for (onset_s, length_s), (first, end), has_depth in zip(
        breaths.tolist(), times_s.searchsorted(edges_s).tolist(), known.tolist(), strict=True
    ):
        near = slice(max(first - 1, 0), end + 1)
        if end - first < 4 or not np.isfinite(wave[near]).all():
            continue
        fine = interpolate(times_s[near], wave[near].copy(), onset_s + np.arange(0, length_s, 1 / _FINE_HZ))
        top, depth = _turn(fine, flow=sensor.flow)
        if 0.1 < top / len(fine) < 0.9:
            (inhaled, released), exhaled = _holds(fine, flow=sensor.flow)
            full_s, release_s = (
                place / _FINE_HZ for place in ((top, top) if inhaled == released else (inhaled, released))
            )
            empty_s = exhaled / _FINE_HZ if top < exhaled < len(fine) else length_s
            holds_s = release_s - full_s, length_s - empty_s
            cycles.append(BreathCycle(onset_s, full_s, empty_s - release_s, depth if has_depth else math.nan, *holds_s))
    return cycles


def heart_cycle(cycles: Sequence[BreathCycle], knots: FloatArray) -> HeartCycle | None:
    """Pass breaths in which no interval was dropped. `knots` has rows of a beat and the interval before it."""
    if len(cycles) < LEAST_BREATHS:
        return None
    steps = np.arange(POINTS) / POINTS
    edges_s = np.array([(cycle.time_s, cycle.exhale_onset_s, cycle.time_s + cycle.length_s) for cycle in cycles])
    onsets_s, (inhales_s, exhales_s) = edges_s[:, :1], np.diff(edges_s).T[..., None]  # Each with its hold.
    since_s = np.hstack((inhales_s * steps, inhales_s + exhales_s * steps))
    # An interval tells the rate at its middle.
    rates = interpolate(knots[:, 0] - knots[:, 1] / 2, 60 / knots[:, 1], (onsets_s + since_s).ravel())
    rates = rates.reshape(since_s.shape)
    spread = (rates - rates.mean(axis=1, keepdims=True)).std(axis=0, ddof=1)
    shares = (since_s / (inhales_s + exhales_s)).mean(axis=0)
    return HeartCycle(len(cycles), shares, rates.mean(axis=0), spread / math.sqrt(len(cycles)))
