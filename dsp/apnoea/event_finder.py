"""Apnoeas and hypopnoeas, by one rule for live sessions and files. docs/methods.md has it in words."""

import math
from collections import deque
from dataclasses import dataclass

from breathsync.dsp.apnoea.swing import SPAN_S, Level, Swing
from breathsync.dsp.breath_sensors import sensor_of
from breathsync.dsp.breathing.breath_lane import BreathLane
from breathsync.dsp.breathing.more_resp import MoreBreathingLane
from breathsync.dsp.oxygen.desaturations import LEAST_FALL, Fall, FallFinder
from breathsync.dsp.oxygen.spo2 import OxygenLane
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_event import (
    ABSENT,
    APNOEA,
    DESATURATION,
    HYPOPNOEA,
    MIXED,
    PRESENT,
    UNKNOWN,
    BreathingEvent,
    EventView,
)
from breathsync.dsp.stages.cue_series import Cues
from breathsync.dsp.stages.findings import MEASURED, Findings
from breathsync.dsp.stages.lanes import Lane
from breathsync.dsp.stages.series import TrailColumn

SHORTEST_S = 10
LONGEST_S = 120
"""Longer shallow breathing is no hypopnoea. Longer stillness is a sensor's fault, if another sign speaks against it."""

# A belt is still, and a swing is reduced, also where it takes in the ends of the breaths on either side.
SHORTEST_BY_BELT_S = SHORTEST_HYPOPNOEA_S = SHORTEST_S + 2
_LONGEST_UNCHECKED_S = 300  # With no oximeter, longer stillness cannot be told from a sensor that is off.
_FLICKER_S = 3
_LATE_S = 1  # The slow waves are so far behind.
_LOWEST_AFTER_START_S, _LOWEST_AFTER_END_S = 15, 30  # The blood takes so long to reach the probe.
_QUIET_SHARE, _QUIET_SHARE_WITH_OXYGEN = 0.15, 0.3


@dataclass
class _Run:
    """Seconds in a row with little or no breathing. It starts where the first one's swing does."""

    start_s: int
    end_s: int
    seconds: int = 0
    with_belt: int = 0
    with_effort: int = 0
    is_asked_for: bool = False
    by_flow: bool = False
    has_stopped: bool = False
    """False while air still moves and the chosen belt has breaths, as when tossing has swollen its baseline."""
    top_percent: float = -math.inf
    last_percent: float | None = None
    """The highest reading of oxygen in it, and the last."""

    @property
    def is_apnoea(self) -> bool:
        is_long = self.end_s - self.start_s >= (SHORTEST_S if self.by_flow else SHORTEST_BY_BELT_S)
        return is_long and self.has_stopped and not self.is_asked_for

    @property
    def effort(self) -> str:
        if 2 * self.with_belt < self.seconds:
            return UNKNOWN
        share = self.with_effort / self.with_belt
        return ABSENT if share <= 0.25 else PRESENT if share >= 0.75 else MIXED


class EventFinder:
    """Goes by airflow where there is any, and else by the belts. Call `close_second` after the lanes'."""

    def __init__(self, kept_s: int) -> None:
        self.oxygen: OxygenLane | None = None
        self.swings: list[Swing] = []
        self.scored_spans_s: list[tuple[int, int]] = []
        """When some sensor could be judged."""
        self._kept_s, self._falls = kept_s, FallFinder()
        self._breathing: BreathLane | None = None
        self._still: _Run | None = None
        self._reduced: _Run | None = None
        self._waiting: list[BreathingEvent] = []
        """Found, but not yet given out. A hypopnoea among them still needs its fall in oxygen."""
        self._unclaimed: deque[Fall] = deque(maxlen=20)
        """The last falls that have gone with no event."""
        self._told: tuple[BreathingEvent, ...] = ()
        self._apnoea_end_s, self._scored_s = -math.inf, 0

    def add(self, lane: Lane) -> None:
        """Take any lane. Those that tell nothing of breathing are passed over."""
        if isinstance(lane, OxygenLane):
            self.oxygen = lane
        elif isinstance(lane, BreathLane) and lane.origin == MEASURED:
            self.swings = [own for own in self.swings if not self._breathing or own.series is not self._breathing.wave]
            self._breathing = lane
            assert isinstance(lane.wave, TrailColumn)
            self.swings.insert(0, Swing(lane.wave, flow=lane.sensor.flow))
        elif isinstance(lane, MoreBreathingLane):
            for series, label in zip(lane.series, lane.setup.labels, strict=True):
                assert isinstance(series, TrailColumn)
                self.swings.append(Swing(series, flow=bool((sensor := sensor_of(label)) and sensor.flow)))

    @property
    def flow_stopped_s(self) -> int | None:
        """For how long there has been an apnoea in the airflow; None if no airflow can be judged."""
        if not any(own.flow and own.level and not own.is_off for own in self.swings):
            return None
        return run.end_s - run.start_s + _LATE_S if (run := self._still) and run.by_flow and run.is_apnoea else 0

    def view(self) -> EventView:
        flows = sum(own.flow for own in self.swings)
        sensors = flows > 0, len(self.swings) > flows, self.oxygen is not None
        return EventView(self._told, *sensors, self._scored_s, self.oxygen.lowest if self.oxygen else math.inf)

    def close_second(self, now_s: int, cues: Cues, findings: Findings) -> None:
        reading = self.oxygen.reading if self.oxygen else None
        if self.oxygen and (fall := self._falls.take(now_s - 1, None if isinstance(reading, Absent) else reading)):
            self._take_fall(fall)
        if self._breathing:
            scored_s = self._scored_s
            self._judge(now_s - _LATE_S, self._breathing, cues, reading if isinstance(reading, float) else None)
            if self._scored_s > scored_s:
                findings.scored_s.append(now_s)
        if self._waiting:
            runs_s = (run.start_s for run in (self._still, self._reduced) if run)
            self._give_out(now_s, min(self._falls.earliest_start_s, now_s - SPAN_S - _LATE_S, *runs_s), findings)

    def finish(self, now_s: int, findings: Findings) -> None:
        """End what is going on, since no more samples will come."""
        self._end_still()
        self._end_reduced()
        if fall := self._falls.take(now_s, None):
            self._take_fall(fall)
        self._give_out(math.inf, math.inf, findings)
        self._apnoea_end_s = -math.inf

    def _judge(self, now_s: int, breathing: BreathLane, cues: Cues, oxygen: float | None) -> None:
        self.swings[0].flow, flow, belt = breathing.sensor.flow, Level.UNKNOWN, Level.UNKNOWN
        for own in self.swings:
            own.judge(_QUIET_SHARE if oxygen is None else _QUIET_SHARE_WITH_OXYGEN)
            if own.is_off:
                continue
            if own.flow:
                flow = max(flow, own.level)
            else:
                belt = max(belt, own.level)
        if level := flow or belt:
            self._scored_s += 1
            goes_on = self.scored_spans_s and self.scored_spans_s[-1][1] == now_s
            self.scored_spans_s.append((self.scored_spans_s.pop()[0] if goes_on else now_s, now_s + 1))
        if level is Level.STILL or (belt is Level.STILL and level < Level.USUAL):
            self._still = run = self._extended(self._still, now_s, belt, breathing, cues)
            run.by_flow |= flow is Level.STILL
            if not run.has_stopped:
                needs_no_check = flow <= Level.STILL or breathing.sensor.flow
                run.has_stopped = needs_no_check or breathing.is_still(now_s, SPAN_S) is not False
            if oxygen is not None:
                run.top_percent, run.last_percent = max(run.top_percent, oxygen), oxygen
            if not run.is_asked_for:
                self._go_on_still(run, breathing)
        elif self._still:
            self._end_still()
        if Level.UNKNOWN < level < Level.USUAL:
            self._reduced = self._extended(self._reduced, now_s, belt, breathing, cues)
        elif self._reduced:
            self._end_reduced()

    @staticmethod
    def _extended(run: _Run | None, now_s: int, belt: Level, breathing: BreathLane, cues: Cues) -> _Run:
        run = run or _Run(now_s - SPAN_S, now_s)
        run.end_s, run.seconds = now_s, run.seconds + 1
        run.with_belt, run.with_effort = run.with_belt + bool(belt), run.with_effort + (belt > Level.FAINT)
        # A rest is part of a slow breath if the pacer asks for breaths as long, or if the person's last two were.
        lengths_s = breathing.breaths.between(-math.inf, run.start_s + SPAN_S)[-2:, 1].tolist()
        own_s = 0.8 * min(lengths_s) if len(lengths_s) == 2 else 0.0
        run.is_asked_for = now_s - run.start_s < max(cues.longest_breath_s(run.start_s, now_s), own_s)
        return run

    def _go_on_still(self, run: _Run, breathing: BreathLane) -> None:
        if run.end_s - run.start_s > LONGEST_S and self._doubt_sensors(run, breathing):
            self._still = self._reduced = None
        elif run.is_apnoea:
            # Efforts against a closed airway are no breaths, so they get no weight in any figure.
            breathing.wave.mark(run.start_s, run.end_s, Fault.NO_BREATHS)

    def _doubt_sensors(self, run: _Run, breathing: BreathLane) -> bool:
        """Say whether a long stillness is the sensors' fault. If so, stop believing them as they are."""
        if run.last_percent is not None and run.last_percent <= run.top_percent - LEAST_FALL:
            return False
        main = self.swings[0]
        has_shrunk = main.level is Level.STILL and breathing.is_still(run.end_s, LONGEST_S // 2) is False
        has_oxygen = self.oxygen and isinstance(self.oxygen.reading, float)
        is_endless = not self.oxygen and run.end_s - run.start_s > _LONGEST_UNCHECKED_S
        if not (has_shrunk or has_oxygen or is_endless or run.effort == PRESENT):
            return False
        for own in self.swings:
            own.is_off |= own.level is Level.STILL
        if has_shrunk:
            self.swings[0] = Swing(main.series, flow=main.flow)
        if all(own.is_off or not own.level for own in self.swings):
            self._unscore(run.start_s)
        return True

    def _unscore(self, from_s: int) -> None:
        """The time since then has turned out to be lost."""
        start_s, end_s = self.scored_spans_s.pop()
        self._scored_s -= end_s - max(start_s, from_s)
        if start_s < from_s:
            self.scored_spans_s.append((start_s, from_s))

    def _end_still(self) -> None:
        run, self._still = self._still, None
        if run and run.is_apnoea:
            event = BreathingEvent(run.start_s, run.end_s, APNOEA, run.effort)
            if run.start_s <= self._apnoea_end_s + _FLICKER_S:  # One flicker of the sensor is no breath.
                earlier = next(own for own in reversed(self._waiting) if own.kind == APNOEA)
                self._waiting.remove(earlier)
                event = event._replace(
                    start_s=earlier.start_s, effort=event.effort if earlier.effort == event.effort else MIXED
                )
            self._waiting.append(event)
            self._apnoea_end_s = run.end_s

    def _end_reduced(self) -> None:
        run, self._reduced = self._reduced, None
        if not (run and self.oxygen) or run.start_s < self._apnoea_end_s or run.is_asked_for:
            return
        if SHORTEST_HYPOPNOEA_S <= run.end_s - run.start_s <= LONGEST_S:
            effort = UNKNOWN if run.effort == UNKNOWN else PRESENT
            self._waiting.append(BreathingEvent(run.start_s, run.end_s, HYPOPNOEA, effort))

    def _take_fall(self, fall: Fall) -> None:
        depth = round(fall.top - fall.lowest, 1)
        self._waiting.append(BreathingEvent(fall.start_s, fall.end_s, DESATURATION, "", fall.lowest, depth))
        self._unclaimed.append(fall)

    def _give_out(self, now_s: float, before_s: float, findings: Findings) -> None:
        """Give out, in the order of their starts, the events that nothing can still change or precede."""
        self._waiting.sort()
        while self._waiting and (event := self._waiting[0]).start_s < before_s:
            if event.kind != DESATURATION:
                earliest_s, latest_s = event.start_s + _LOWEST_AFTER_START_S, event.end_s + _LOWEST_AFTER_END_S
                fall = next((own for own in self._unclaimed if earliest_s < own.lowest_s < latest_s), None)
                may_come = now_s < latest_s or ((coming := self._falls.open) and coming.lowest_s < latest_s)
                if (self.oxygen and not fall and may_come) or before_s <= event.end_s + _FLICKER_S:
                    break
                if fall:
                    self._unclaimed.remove(fall)
                    event = event._replace(lowest_percent=fall.lowest, fall_percent=round(fall.top - fall.lowest, 1))
            del self._waiting[0]
            if event.kind != HYPOPNOEA or event.fall_percent:
                findings.breathing_events.append(event)
                stale = bool(self._told) and self._told[0].end_s < event.end_s - self._kept_s
                self._told = (*(self._told[1:] if stale else self._told), event)
