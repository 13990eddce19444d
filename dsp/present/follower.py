"""Breathing's and the heart's phases at any moment, from the samples that have come so far."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import BELT, BreathSensor
from breathsync.dsp.present.plan import Trigger, TriggerPlan
from breathsync.dsp.present.present_breathing import Outlook, PresentBreathing
from breathsync.dsp.present.present_heart import Beat, PresentHeart
from breathsync.dsp.present.triggers import TriggerRule, phase_triggers

_ASK_EVERY_S = 0.05  # While no sample comes. It is a little more than a step of the grid.


@dataclass(frozen=True)
class Present:
    """Where breathing and the heart are in their cycles at one instant. None is no value.

    Attributes
    ----------
    lsl_time : That instant, by `pylsl.local_clock()`. The beats' times are by the same clock.
    breathing_deg : 0 at inhale onset and 180 at exhale onset. It has no value in a pause, a fault or noise.
    confidence : In `breathing_deg`, from 0 to 1. A trigger needs 0.7.
    cardiac_deg : 0 at the last R peak, and 360 at the forecast of the next.
    last_beat : The newest R peak. It is known about 65 ms after it, where the ECG is clean.
    next_beat : The forecast of the next.

    Examples
    --------
    >>> now = Present(5130.2, breathing_deg=95.0, confidence=0.9)
    >>> now.breathing_deg < 180  # Inhaling.
    True
    """

    lsl_time: float
    breathing_deg: float | None = None
    confidence: float = 0.0
    cardiac_deg: float | None = None
    last_beat: float | None = None
    next_beat: float | None = None


class PresentFollower:
    """One thread feeds it and asks for triggers. Any thread may ask for the phases."""

    def __init__(self) -> None:
        self._breathing, self._heart = PresentBreathing(BELT), PresentHeart()
        self._outlook: Outlook | None = None
        self._asked_at, self._phasor, self._length_s = -math.inf, 0j, 0.0

    def use_sensor(self, sensor: BreathSensor) -> None:
        """Begin to learn breathing afresh, unless it comes from such a sensor already."""
        known = self._breathing.sensor
        if (sensor.flow, sensor.falls, sensor.lag_s) != (known.flow, known.falls, known.lag_s):
            self._breathing, self._outlook = PresentBreathing(sensor), None

    def feed_breathing(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> bool:
        """Say whether the samples have brought a new estimate."""
        if outlooks := self._breathing.process(times_s, values, rate_hz):
            self._outlook, self._asked_at = outlooks[-1], -math.inf
        return bool(outlooks)

    def feed_ecg(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> list[Beat]:
        return self._heart.process(times_s, values, rate_hz)

    def at(self, now_s: float) -> Present:
        outlook, beat = self._outlook, self._heart.last
        phasor = complex(outlook.phasors(np.array([now_s]))[0]) if outlook else 0j
        cardiac = beat.phase(now_s) if beat else math.nan
        return Present(
            now_s,
            math.degrees(cmath.phase(phasor)) % 360 if phasor else None,
            min(abs(phasor), 1.0),
            None if math.isnan(cardiac) else math.degrees(cardiac),
            beat.time_s if beat else None,
            beat.time_s + beat.interval_s if beat and not math.isnan(cardiac) else None,
        )

    def decide(self, rule: TriggerRule, now_s: float) -> Trigger | None:
        """Call it every few milliseconds. Breathing is looked at with each new estimate, as in `phase_triggers`."""
        if now_s >= self._asked_at + _ASK_EVERY_S and self._outlook:
            phasors, lengths_s = self._outlook.for_triggers(np.array([now_s]), rule.plan.lead_s)
            self._asked_at, self._phasor, self._length_s = now_s, phasors.item(), lengths_s.item()
        return rule.step(now_s, self._phasor if self._outlook else 0j, self._length_s, self._heart.last)


def compile_kernels() -> None:
    """Run every kernel once, so that none stalls a session."""
    times_s = np.arange(300) / 100
    phase_triggers(np.sin(times_s), 100, 90)
    follower = PresentFollower()
    follower.feed_ecg(times_s, np.exp(-(((times_s % 0.5 - 0.25) / 0.01) ** 2)), 100.0)
    follower.feed_breathing(times_s, times_s, 100.0)
    follower.decide(TriggerRule(TriggerPlan(phases_deg=(90.0,))), 3.0)
