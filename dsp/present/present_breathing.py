"""Breathing's phase at the present moment, from no later sample."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import ComplexArray, FloatArray, IntArray, as_series
from breathsync.dsp.breath_sensors import BELT, LONGEST_LAG_S, SENSORS, BreathSensor
from breathsync.dsp.present.grid import CausalGrid
from breathsync.dsp.present.likeness import EVERY, FEATURES, LONGEST_SPAN, MEMORY, describe, find_alike, forecast
from breathsync.dsp.present.past import GRID_HZ, MOMENT, PLACES, STATE, Records, extend_past
from breathsync.dsp.present.trust import TRUST, trusted

STEP_S = 1 / GRID_HZ
_KEPT, _BLOCK = MEMORY + LONGEST_SPAN, 4000
_LEAST_CONFIDENCE = 0.25
_OLDEST_S = 0.8  # No phase is carried further beyond the sample that was due. A strap's packets come more often.


@dataclass(frozen=True)
class Outlook:
    """What was known of breathing at each of some moments, 25 a second. It never changes."""

    times_s: FloatArray
    """By the stamps of the samples, so before any allowance for the sensor's lag."""
    known_s: FloatArray
    """For each moment, the time of the newest sample that it needed."""
    _past: Records
    _first: int
    _alike: IntArray
    _lag_s: float
    _oldest_s: float

    def newest(self, times_s: FloatArray) -> IntArray:
        """Return the last moment that was known at each of these times."""
        return np.maximum(self.known_s.searchsorted(times_s + 1e-6, side="right") - 1, 0)

    def phasors(self, times_s: FloatArray, ahead_s: float = 0.0) -> ComplexArray:
        """Return confidence × exp(i·phase) for `ahead_s` after each time, as known at that time. 0 is no value."""
        rows = self.newest(times_s)
        ages_s = times_s - self.times_s[rows]
        means = forecast(self._past, self._alike, self._first, rows, (ages_s + ahead_s + self._lag_s) * GRID_HZ)
        return np.where((np.abs(means) < _LEAST_CONFIDENCE) | (ages_s > self._oldest_s), 0, means)

    def for_triggers(self, times_s: FloatArray, lead_s: float) -> tuple[ComplexArray, FloatArray]:
        """Return the phasors by which triggers go at these times, and the last breath's length, or 0.

        They look half a step further ahead, since on average a phase is passed half a step before that is seen.
        """
        lengths_s = self._past["length"][self._first + self.newest(times_s)] / GRID_HZ
        return self.phasors(times_s, lead_s + STEP_S / 2), lengths_s


class PresentBreathing:
    """Follows a breathing sensor's raw samples. It gives its first value after about five breaths."""

    def __init__(self, sensor: BreathSensor = BELT) -> None:
        self.sensor, self._grid = sensor, CausalGrid(GRID_HZ)
        self._past, self._end = np.zeros(_KEPT + EVERY + _BLOCK, MOMENT), LONGEST_SPAN
        for name in ("wave", "quick", "smooth", "phase"):
            self._past[name] = np.nan
        self._features = np.zeros((FEATURES, len(self._past) // EVERY + 1), np.float32)
        self._state, self._trust = np.zeros(1, STATE), np.zeros(1, TRUST)
        self._state["sign"] = 1

    def process(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> list[Outlook]:
        """Take the next samples, with NaN for missing ones. Return an outlook for each block of new moments."""
        middles_s, cells, deciding = self._grid.process(times_s, values, rate_hz)
        cells = -cells if self.sensor.falls else cells
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(cells), _BLOCK)]
        return [self._look(middles_s[block], cells[block], times_s[deciding[block]], rate_hz) for block in blocks]

    def _look(self, times_s: FloatArray, cells: FloatArray, known_s: FloatArray, rate_hz: float) -> Outlook:
        if self._end + len(cells) > len(self._past):
            self._forget((self._end - _KEPT) // EVERY * EVERY)
        past, first, self._end = self._past, self._end, self._end + len(cells)
        extend_past(past, self._state, first, cells, self.sensor.flow)
        rows = describe(past, self._features, first, self._end)
        alike, distances = find_alike(past, self._features, rows, first)
        alike[~trusted(past, alike, first, distances, self._trust)] = 0
        return Outlook(times_s, known_s, past, first, alike, self.sensor.lag_s, _OLDEST_S + 1 / rate_hz)

    def _forget(self, count: int) -> None:
        """Drop the oldest moments. Earlier outlooks keep the array that they have."""
        self._past, self._features = np.roll(self._past, -count), np.roll(self._features, -count // EVERY, axis=1)
        self._end -= count
        for name in PLACES:
            self._state[name] = np.maximum(self._state[name] - count, 0)


@dataclass(frozen=True)
class PresentPhase:
    """The result of `present_phase`, with a value for each sample.

    Attributes
    ----------
    phase : In radians, unwrapped: 0 at inhale onset and π at exhale onset, plus whole turns. NaN is no value.
    confidence : From 0 to 1, how well the alike moments agree on it. It is 0 where there is no value.

    Examples
    --------
    >>> from breathsync.dsp import present_phase
    >>> now = present_phase(np.zeros(3), 25)  # A flat line has no phase.
    >>> now.phase.tolist(), now.confidence.tolist()
    ([nan, nan, nan], [0.0, 0.0, 0.0])
    """

    phase: FloatArray
    confidence: FloatArray


def checked_input(
    signal: ArrayLike, rate_hz: float, sensor: str, lag_s: float | None
) -> tuple[FloatArray, BreathSensor]:
    """Return the arguments that `present_phase` and `phase_triggers` share, ready for use."""
    if not 1 <= rate_hz < math.inf:
        raise ValueError(f"rate_hz is {rate_hz}, but following breathing needs at least 1 Hz.")
    if sensor not in SENSORS:
        raise ValueError(f"sensor is {sensor!r}, but must be one of {', '.join(SENSORS)}.")
    if lag_s is not None and not 0 <= lag_s <= LONGEST_LAG_S:
        raise ValueError(f"lag_s is {lag_s}, but must be from 0 to {LONGEST_LAG_S} s.")
    return as_series(signal, "signal"), SENSORS[sensor] if lag_s is None else replace(SENSORS[sensor], lag_s=lag_s)


def present_phase(
    signal: ArrayLike, rate_hz: float, *, sensor: str = "belt", lag_s: float | None = None
) -> PresentPhase:
    """Estimate breathing's phase at each sample from no later one, as a live session does.

    It looks up the most alike moments of the person's last five minutes. docs/methods.md has the method.

    Parameters
    ----------
    signal : shape (samples,), in any unit. NaN marks a gap.
    rate_hz : the sampling rate.
    sensor : `belt`, `airflow`, `nasal-pressure` or `thermistor`, which rise on inhaling, or `co2`, which falls.
    lag_s : how far the sensor runs behind the breath. By default the least that its kind does.

    Returns
    -------
    `PresentPhase`. It has no value in the first five breaths or so, nor in a pause, a fault or noise.

    Examples
    --------
    >>> time_s = np.arange(6000) / 100
    >>> now = present_phase(-np.cos(2 * np.pi * time_s / 4), 100)  # An inhale onset every 4 s.
    >>> round(np.degrees(now.phase).item(5300) % 360, -1), round(now.confidence.item(5300), 1)
    (90.0, 1.0)
    """
    values, kind = checked_input(signal, rate_hz, sensor, lag_s)
    times_s = np.arange(len(values)) / rate_hz
    if not (outlooks := PresentBreathing(kind).process(times_s, values, rate_hz)):
        return PresentPhase(np.empty(0), np.empty(0))
    columns = [(own.known_s, own.phasors(own.known_s), own.phasors(own.known_s, STEP_S)) for own in outlooks]
    known_s, now, later = map(np.concatenate, zip(*columns, strict=True))
    angles, speeds = np.angle(now), np.angle(later * now.conj()) / STEP_S
    angles[now != 0] = np.unwrap(angles[now != 0])
    # Each sample takes the newest estimate that was known, carried on to its own time.
    newest = np.repeat(np.arange(len(known_s)), np.diff(times_s.searchsorted(known_s), append=len(times_s)))
    confidence = np.minimum(np.abs(now), 1.0)[newest] * np.isfinite(values)
    phase = angles[newest] + speeds[newest] * (times_s - known_s[newest])
    return PresentPhase(np.where(confidence > 0, phase, np.nan), confidence)
