"""When to fire: as breathing passes a chosen phase, at a chosen delay after the R peak, or at both."""

import cmath
import itertools
import math
import random
from collections.abc import Iterator
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.present.plan import SKIPPED, Aim, Trigger, TriggerPlan, parse_phases, parsed
from breathsync.dsp.present.present_breathing import STEP_S, PresentBreathing, checked_input
from breathsync.dsp.present.present_heart import Beat

SURE = 0.7
"""The least confidence in breathing's phase at which a trigger fires."""
_FAIRLY_SURE = 0.5
_FAR_SIDE, _JUST_PAST, _LATEST, _WIDEST_BY_BEAT = map(math.radians, (120, 75, 35, 45))
_OVERDUE = 1.6  # In breaths. No chance comes later than a breath and a third.
_LATEST_S = 0.03
_SHORTEST_INTERVAL_S = 0.25


def _conditions(plan: TriggerPlan, chance: random.Random) -> Iterator[tuple[Aim | None, Aim | None]]:
    conditions = list(itertools.product(plan.phases_deg or [None], plan.after_beat_s or [None]))
    while True:
        yield from chance.sample(conditions, len(conditions))


def _name(phase: Aim | None, delay: Aim | None) -> str:
    parts = [
        f"{mark}{aim}" if isinstance(aim, str) else f"{mark}{aim:g}"
        for mark, aim in (("", phase), ("R+", delay))
        if aim is not None
    ]
    return " ".join(["trigger", *parts])


class TriggerRule:
    """Decides, each time that it is told what is known. It reads no clock."""

    def __init__(self, plan: TriggerPlan) -> None:
        self.plan, self._chance = plan, random.Random(plan.seed)
        self._conditions = _conditions(plan, self._chance)
        self._is_armed, self._free_at, self._waiting_from = False, -math.inf, math.inf
        self._length_s = 0.0
        self._beat: Beat | None = None
        self._due_at, self._due_delay_s, self._is_forecast = math.inf, 0.0, False
        self._take_next_condition()

    def _take_next_condition(self) -> None:
        """A condition stays until it has fired, so that skipped breaths leave the conditions balanced."""
        phase, self._delay = next(self._conditions)
        self._name, self._share = _name(phase, self._delay), self._chance.random()
        self._phase_deg = round(self._chance.uniform(0, 360), 1) if isinstance(phase, str) else phase

    def step(self, now_s: float, breathing: complex, length_s: float, beat: Beat | None = None) -> Trigger | None:
        """Return a trigger, one that is named `SKIPPED`, or nothing.

        `breathing` is confidence × exp(i·phase) for the time of a stimulus that is ordered now, and `length_s` is the
        last breath's length.
        """
        is_free = now_s >= self._free_at
        if self._delay is not None and beat is not self._beat and beat:
            self._beat = beat
            if not self._plan_beat(now_s, beat) and is_free and self._phase_deg is None:
                return self._skip(now_s)
        is_due = self._delay is None or self._due_at <= now_s < self._due_at + _LATEST_S
        if now_s >= self._due_at:
            self._due_at = math.inf
        if self._phase_deg is None:
            return self._fire(now_s) if is_due and is_free else None
        past_aim, confidence = cmath.phase(breathing * cmath.rect(1, -math.radians(self._phase_deg))), abs(breathing)
        earliest, latest = 0.0, _LATEST
        if self._delay is not None and beat and length_s:
            # Of the beats in a breath, take the one that is nearest to the phase.
            earliest, latest = -min(_WIDEST_BY_BEAT, math.pi * beat.interval_s / length_s), _WIDEST_BY_BEAT
        if confidence:
            self._waiting_from = min(self._waiting_from, now_s)
        if confidence > _FAIRLY_SURE and abs(past_aim) > _FAR_SIDE:
            self._is_armed = True
        elif self._is_armed and confidence > SURE and earliest <= past_aim < _JUST_PAST:
            if past_aim < latest and is_due and is_free:
                return self._fire(now_s)
            if past_aim >= latest or not is_free:
                self._is_armed = False
                return self._skip(now_s) if is_free else None
        # Ripple can pass for short breaths, so skips are counted by the longest since the last trigger.
        self._length_s = max(self._length_s, length_s)
        if self._length_s and now_s > max(self._waiting_from, self._free_at) + _OVERDUE * self._length_s:
            return self._skip(now_s, since_s=(_OVERDUE - 1) * self._length_s)
        return None

    def _plan_beat(self, now_s: float, beat: Beat) -> bool:
        """Set the time that goes with this beat, or with the next if it is too late for that. Say if that worked."""
        if self._due_at < math.inf and not self._is_forecast:
            return True
        delay_s = self._delay if isinstance(self._delay, float) else self._share * beat.interval_s
        due_at = beat.time_s + delay_s - self.plan.lead_s
        self._is_forecast = not due_at >= now_s
        if self._is_forecast:
            due_at = due_at + beat.interval_s if beat.confidence > _FAIRLY_SURE else math.nan
        self._due_at, self._due_delay_s = due_at if due_at >= now_s else math.inf, round(delay_s, 3)
        return self._due_at < math.inf

    def _fire(self, now_s: float) -> Trigger:
        delay_s = None if self._delay is None else self._due_delay_s
        trigger = Trigger(self._name, now_s + self.plan.lead_s, self._phase_deg, delay_s)
        self._is_armed, self._waiting_from, self._length_s = False, now_s, 0.0
        self._free_at = now_s + max(self.plan.least_interval_s, _SHORTEST_INTERVAL_S)
        self._take_next_condition()
        return trigger

    def _skip(self, now_s: float, since_s: float = 0.0) -> Trigger:
        self._waiting_from = now_s - since_s
        return Trigger(SKIPPED, now_s + self.plan.lead_s, None, None)


def phase_triggers(
    signal: ArrayLike,
    rate_hz: float,
    target_deg: float | str,
    *,
    least_interval_s: float = 0.0,
    lead_s: float = 0.0,
    sensor: str = "belt",
    lag_s: float | None = None,
) -> FloatArray:
    """Return the times at which a live session would fire triggers at this phase of breathing.

    It fires once a breath, as `present_phase` passes the target, and skips a breath where that is unsure. No time
    depends on a later sample.

    Parameters
    ----------
    signal, rate_hz, sensor, lag_s : as for `present_phase`.
    target_deg : 0 is inhale onset, and 180 is exhale onset. `random` draws a phase for each trigger.
    least_interval_s : the least time between two triggers.
    lead_s : fire so much earlier, for a stimulus that takes this long to reach the person.

    Returns
    -------
    Shape (triggers,), in seconds from the first sample.

    Examples
    --------
    >>> time_s = np.arange(4000) / 100
    >>> phase_triggers(-np.cos(2 * np.pi * time_s / 4), 100, 90)[-3:].round(1).tolist()  # An onset every 4 s.
    [29.0, 33.0, 37.0]
    """
    values, kind = checked_input(signal, rate_hz, sensor, lag_s)
    phases_deg = parsed("target_deg", target_deg % 360 if isinstance(target_deg, Real) else target_deg, parse_phases)
    rule = TriggerRule(TriggerPlan(phases_deg=phases_deg, least_interval_s=least_interval_s, lead_s=lead_s, seed=0))
    outlooks = PresentBreathing(kind).process(np.arange(len(values)) / rate_hz, values, rate_hz)
    ticks_s, fired_s = np.arange(math.floor((len(values) - 1) / rate_hz / STEP_S + 1e-6) + 1) * STEP_S, []
    edges = ticks_s.searchsorted([outlook.known_s[0] - 1e-6 for outlook in outlooks[1:]])
    for outlook, times_s in zip(outlooks, np.split(ticks_s, edges), strict=False):
        phasors, lengths_s = outlook.for_triggers(times_s, lead_s)
        for now_s, phasor, length_s in zip(times_s.tolist(), phasors.tolist(), lengths_s.tolist(), strict=True):
            if (trigger := rule.step(now_s, phasor, length_s)) and trigger.name != SKIPPED:
                fired_s.append(now_s)
    return np.array(fired_s)
