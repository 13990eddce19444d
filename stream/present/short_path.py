"""The present phases and the triggers of a live session. It runs where samples arrive, and waits for nothing."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.present.follower import PresentFollower
from breathsync.dsp.present.plan import SKIPPED, TriggerPlan
from breathsync.dsp.present.triggers import TriggerRule
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.core.events import Closed, Event, Notice, Opened, Samples
from breathsync.stream.core.own_markers import OwnStream
from breathsync.stream.core.supervision import reported
from breathsync.stream.core.trigger_streams import SCRIPT_STREAM, TRIGGER_STREAM, script_samples, trigger_samples
from breathsync.stream.lsl.library import pylsl
from breathsync.stream.roles.breath_sensor import breath_sensor
from breathsync.stream.roles.choice import stated_delay_s
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.timing.timeline import Timeline

_TELL_EVERY_S = 0.1  # While no new estimate comes.
_PATIENCE_S = 10
_NEEDS = {
    RESP: "No trigger can fire, because there is no breathing sensor. Breathing that is derived comes too late.",
    ECG: "No trigger can fire, because there is no ECG. A pulse or a strap's intervals come too late.",
}


class ShortPath:
    """The thread that acquires calls `take` and `to_record`. Any thread may call the rest."""

    def __init__(self, settings: RecordedSettings, sinks: Sequence[Sink]) -> None:
        self.follower, self.is_compiled = PresentFollower(), False
        self.columns: dict[int, dict[str, int]] = {}
        """For each open stream that has breathing or the ECG, where those are."""
        self._settings, self._sinks, self._timeline = settings, sinks, Timeline(0.0)
        self._listeners = [sink for sink in sinks if sink.wants_present]
        self._rule: TriggerRule | None = None
        self._has_sensor, self._told_at, self._check_at = False, -math.inf, math.inf
        self._streams = {own.stream: OwnStream(own) for own in (TRIGGER_STREAM, SCRIPT_STREAM)}
        self._unrecorded: deque[Samples] = deque()

    @property
    def plan(self) -> TriggerPlan | None:
        return rule.plan if (rule := self._rule) else None

    @property
    def is_urgent(self) -> bool:
        """Whether somebody waits for it, so that it must have each sample at once."""
        return self.is_compiled and bool(self._rule or self._listeners)

    def set_triggers(self, plan: TriggerPlan | None) -> None:
        self._rule, self._check_at = TriggerRule(plan) if plan else None, pylsl.local_clock() + _PATIENCE_S

    def change_lead(self, lead_s: float) -> None:
        """The conditions' turns and the least interval go on as they were."""
        if rule := self._rule:
            rule.plan = replace(rule.plan, lead_s=lead_s)

    def mark(self, stamp: float, text: str, value: float | None) -> None:
        self._unrecorded.append(script_samples(stamp, text, value))

    def hear_analysis(self, sensor: BreathSensor) -> None:
        """Take the analysis's word that a channel with a vague label is airflow."""
        if sensor.guessed and sensor.flow:
            self.follower.use_sensor(sensor)

    def take(self, events: Sequence[Event]) -> None:
        """Take what has arrived, if anything, and fire if it is time."""
        for event in events:
            self._take_event(event)
        if not self.is_compiled:
            return
        is_news = bool(events) and self._feed(pylsl.local_clock())
        now, rule = pylsl.local_clock(), self._rule
        if rule and (trigger := self.follower.decide(rule, now)):
            self._unrecorded.append(trigger_samples(trigger))
            for sink in self._sinks if trigger.name != SKIPPED else ():
                with reported("output of triggers"):
                    sink.triggered(trigger)
        if self._listeners and (is_news or now > self._told_at + _TELL_EVERY_S):
            present, self._told_at = self.follower.at(now), now
            for sink in self._listeners:
                with reported("output of results"):
                    sink.take_present(present)

    def to_record(self, now: float) -> list[Event]:
        events: list[Event] = []
        for _ in range(len(self._unrecorded)):
            samples = self._unrecorded.popleft()
            events += self._streams[samples.stream].events([samples], now)
        if (plan := self.plan) and now > self._check_at:
            self._check_at, roles = math.inf, {role for own in self.columns.values() for role in own}
            needed = {RESP: plan.phases_deg, ECG: plan.after_beat_s}
            events += [Notice(_NEEDS[role]) for role, aims in needed.items() if aims and role not in roles]
        return events

    def _take_event(self, event: Event) -> None:
        if isinstance(event, Opened):
            self._open(event)
        elif isinstance(event, Samples):
            if self.is_compiled and (columns := self.columns.get(event.stream)):
                self._timeline.take(replace(event, values=event.values[:, list(columns.values())]))
        elif self._timeline.take(event) and isinstance(event, Closed):
            del self.columns[event.stream]

    def _open(self, opened: Opened) -> None:
        if columns := {role: column for column, role in opened.roles.items() if role in (RESP, ECG)}:
            self.columns[opened.stream], header = columns, opened.header
            self._timeline.open(opened.stream, header, delay_s=stated_delay_s(header, self._settings.delays) or 0.0)
        if RESP in columns and not self._has_sensor:
            self.follower.use_sensor(breath_sensor(opened.header.channels[columns[RESP]], self._settings))
            self._has_sensor = True

    def _feed(self, now: float) -> bool:
        """Say whether there is a new estimate of breathing, or a new beat."""
        is_news = False
        for stream, piece in self._timeline.tick(now):
            for role, values in zip(self.columns.get(stream, ()), piece.values.T, strict=False):
                feed = self.follower.feed_breathing if role == RESP else self.follower.feed_ecg
                is_news |= bool(feed(piece.times, values, piece.rate_hz))
        return is_news
