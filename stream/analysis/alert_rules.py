"""Which conditions hold in a second. A signal that is lost or flat raises no alert about the person."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from operator import attrgetter
from typing import NamedTuple

from breathsync.dsp.breathing.breath_lane import LONGEST_DROP_S
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.heart.beat_lane import BeatLane
from breathsync.dsp.kinds import KINDS, MORE_RESP, RESP
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.alert import NO_BREATH, NO_HEARTBEAT, PHYSIOLOGICAL, TECHNICAL, Alert, Priority
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.alert_board import STALE, AlertBoard, Condition
from breathsync.stream.settings.alert_limits import AlertLimits

_FINDING_S = 15  # For streams to be found after a start.
_ECG_SILENT_S, _PULSE_SILENT_S = 3, 10  # After the 5 s that make `no beats`. A pulse often drops out for a while.
_AFTER_PACING_S = 60
_FAST_PACING = 0.75  # Of the high limit.
_STILL_S = 10
_SLOWEST_BREATH_S = 35
_TRUSTED_S = 15
_OXYGEN_HYSTERESIS, _OXYGEN_PATIENCE_S = 1, 30
_AFTER_REST_S = 20  # Until then, ripples may be among the last five breaths.
_NO_SIGNAL = Fault.FLAT, Fault.NO_READING
_TOO_FEW, _ONLY_GAPS, _HOLDS = Absent(Reason.TOO_FEW_BREATHS), {Fault.GAP}, attrgetter("holds")


class Feed(NamedTuple):
    """How a role's stream is doing."""

    delivering: bool
    lagging: bool


_NOTHING = Alert("stream_lost", "", TECHNICAL, Priority.MEDIUM, "No signal has come. Start or choose the device.")

_NO_AIRFLOW = Alert(
    "poor_signal",
    MORE_RESP,
    TECHNICAL,
    Priority.MEDIUM,
    "The airflow has shown nothing for two minutes, while a belt moves. Check the person, and the sensor.",
)


# Most seconds are like the last, so the functions that word their conditions remember them.
@cache
def _technical(
    role: str, feed: Feed | None, gap: bool, flat: bool, needed: bool, delay_s: int
) -> tuple[Condition, ...]:
    signal = KINDS[role]
    name, priority = signal.adjective, Priority.MEDIUM if signal.gives or needed else Priority.LOW

    def condition(kind: str, text: str, holds: bool | None, delay_s: int = delay_s) -> Condition:
        return Condition(Alert(kind, role, TECHNICAL, priority, text), holds, delay_s)

    if feed is None:
        return (condition("stream_lost", f"The {name} stream has not come. Start its app.", True, _FINDING_S),)
    lagging = feed.delivering and feed.lagging
    lost = not feed.delivering or (gap and not lagging)
    return (
        condition("stream_lost", f"The {name} stream is lost. Check the device and its app.", lost),
        condition(STALE, f"The {name} samples come too late. Check the app's clock.", lagging),
        condition(
            "lead_off", signal.flat_alert or f"The {name} signal is flat. Check the sensor.", None if lost else flat
        ),
    )


@cache
def _no_beats(role: str, beating: bool) -> Alert:
    kind = KINDS[role]
    what = f"The {kind.noun} shows no beats" if beating else "No heart rate can be measured"
    text = f"{what}. Check the person, and the {'sensor' if kind.stands_by else 'electrodes'}."
    return Alert("poor_signal", role, TECHNICAL, Priority.MEDIUM, text)


@cache
def _no_breaths(is_off: bool) -> Alert:
    what = "The breathing signal is only noise." if is_off else "No breathing rate can be measured."
    text = f"{what} Check the person, and the sensor."
    return Alert("poor_signal", RESP, TECHNICAL, Priority.MEDIUM if is_off else Priority.LOW, text)


@lru_cache(maxsize=64)
def _of_the_person(kind: str, role: str, priority: Priority, text: str) -> Alert:
    return Alert(kind, role, PHYSIOLOGICAL, priority, text)


@cache
def _beyond(name: str, role: str, priority: Priority, limit: float, sign: int) -> Alert:
    side, word = ("low", "below") if sign < 0 else ("high", "above")
    return _of_the_person(f"{name}_rate_{side}", role, priority, f"{name.capitalize()} rate {word} {limit:g} a minute.")


@cache
def _low_oxygen(role: str, limit: float) -> Alert:
    return _of_the_person(f"{role}_low", role, Priority.HIGH, f"Oxygen below {limit:g}%.")


class Rules:
    """Watches a pipeline. For each second it adds the rates, and any changes of alerts, to the findings."""

    def __init__(self, limits: AlertLimits, expected: Collection[str] | None) -> None:
        """`expected` holds the roles that must come. If it is empty, any will do; if None, none need."""
        self.limits, self.board = limits, AlertBoard()
        self.feeds: Mapping[str, Feed] = {}
        """By role. The session keeps it up to date."""
        self.stood_in_s: Counter[str] = Counter()
        """For how long each kind of signal has given the heart rate in place of the one that gives the beats."""
        self._expected, self._rested_s, self._still_since_s = expected, -_AFTER_REST_S, 0
        self._seen_still_s = -math.inf
        self._roles = [*KINDS]

    @property
    def is_settled(self) -> bool:
        return self.board.is_settled

    def close_second(self, pipeline: Pipeline, findings: Findings) -> None:
        rates: dict[str, float | Absent] = {}
        heart, source, feeds = pipeline.heart.setup.kind if pipeline.heart else "", "", self.feeds
        if measured := pipeline.heart_rate():
            rates["heart"], source = measured
            if source != heart:
                self.stood_in_s[source] += 1
        if pipeline.breathing:
            rates["breathing"] = pipeline.breathing.rate_per_min(pipeline.second)
        conditions, usable = self._sensors(pipeline, heart)
        if oxygen := pipeline.event_finder.oxygen:
            rates[oxygen.setup.kind] = oxygen.reading
            if limit := self.limits.spo2_low_percent:
                alert = _low_oxygen(oxygen.setup.kind, limit)
                conditions.append(self._limit(alert, oxygen.reading, limit, -1, _OXYGEN_HYSTERESIS, _OXYGEN_PATIENCE_S))
        for role in feeds:
            if role == heart:
                judged = pipeline.beat_kinds if _is_unknown(rates["heart"]) else (source,)
                rate = None if usable.isdisjoint(judged) else rates["heart"]
                conditions += self._heart(pipeline, usable, rate, source)
            elif role == RESP:
                conditions += self._breathing(pipeline, rates["breathing"] if role in usable else None)
        findings.alerts += self.board.judge(pipeline.second, conditions)
        findings.rates.append((pipeline.second, rates))

    def _sensors(self, pipeline: Pipeline, heart: str) -> tuple[list[Condition], set[str]]:
        """Return the technical conditions, and the roles whose sensors are live."""
        feeds, expected, usable, has_beats = self.feeds, self._expected or (), set[str](), False
        conditions = [] if self._expected is None else [Condition(_NOTHING, not (feeds or expected), _FINDING_S)]
        # The heart's own kind comes before those that stand by, so by their turn it is known whether they are needed.
        for role in self._roles:
            # A further breathing sensor that nobody named may well be an empty socket.
            if role in expected or (role in feeds and role != MORE_RESP):
                faults = {series.fault for series in pipeline.sensor_series.get(role, ())}
                gives_beats = role == heart or (role in feeds and KINDS[role].stands_by)
                state = faults <= _ONLY_GAPS, not faults.isdisjoint(_NO_SIGNAL), gives_beats and not has_beats
                conditions += (own := _technical(role, feeds.get(role), *state, self.limits.technical_delay_s))
                if not (Fault.MARKED in faults or any(map(_HOLDS, own))):
                    usable.add(role)
                    has_beats |= gives_beats
        return conditions, usable

    def _heart(
        self, pipeline: Pipeline, usable: Collection[str], rate: float | Absent | None, source: str
    ) -> Iterator[Condition]:
        """`usable` holds the roles whose sensors are live. While any shows beats, one that shows none is at fault."""
        limits, role = self.limits, pipeline.beat_kinds[0]
        beating = rate is not None and not _is_unknown(rate)
        lost = [lane for lane in pipeline.beat_lanes if lane.heartbeat_lost and lane.setup.kind in usable]
        stopped = self._no_heartbeat(role, lost, beating)
        for lane in pipeline.beat_lanes:
            if beating:
                holds: bool | None = lane in lost or (lane.setup.kind == role != source and role in usable)
            else:
                holds = None if rate is None or stopped.holds or lane.setup.kind != role else True
            yield Condition(_no_beats(lane.setup.kind, beating), holds, limits.no_heart_rate_s, 0, _TRUSTED_S)
        yield stopped
        for limit, sign in ((limits.heart_low_bpm, -1), (limits.heart_high_bpm, 1)):
            if limit:
                alert = _beyond("heart", role, Priority.HIGH, limit, sign)
                yield self._limit(alert, rate, limit, sign, limits.heart_hysteresis_bpm, limits.no_heart_rate_s)

    def _no_heartbeat(self, role: str, lost: Sequence[BeatLane], beating: bool) -> Condition:
        """Once raised, it lasts through noise and stray beats, until there is a heart rate again."""
        alert = _of_the_person(NO_HEARTBEAT, role, Priority.HIGH, "No heartbeat. Check the person.")
        if not lost:
            return Condition(alert, False if beating else None, _PULSE_SILENT_S)
        silent = alert.key in self.board.active or any(lane.intervals.fault is Fault.NO_BEATS for lane in lost)
        by_ecg = any(not KINDS[lane.setup.kind].stands_by for lane in lost)
        return Condition(alert, silent and not beating, _ECG_SILENT_S if by_ecg else _PULSE_SILENT_S)

    def _breathing(self, pipeline: Pipeline, rate: float | Absent | None) -> Iterator[Condition]:
        limits, lane, now_s = self.limits, pipeline.breathing, pipeline.second
        assert lane
        # With no breathing, the belt shows only noise. That is not a sensor fault, and it must give no rate.
        resting = rate is not None and limits.no_breath_s > 0 and bool(lane.is_still(now_s, _STILL_S))
        unmeasured = None if rate is None else _is_unknown(rate) and not resting
        poor = _no_breaths(lane.is_off)
        if rate == _TOO_FEW and len(lane.onsets.between(now_s - _SLOWEST_BREATH_S, now_s)):
            unmeasured = poor.key in self.board.active  # Slow breaths take over a minute to give a rate.
        # It has already taken most of a minute to know that the wave is only noise.
        delay_s = limits.technical_delay_s if lane.is_off else limits.no_breathing_rate_s
        yield Condition(poor, unmeasured, min(delay_s, limits.no_breathing_rate_s), 0, _TRUSTED_S)
        if limits.no_breath_s:
            still = None if rate is None else lane.is_still(now_s, limits.no_breath_s)
            # A pause goes on through a lost stream, unless that lasts long or the chest has moved since.
            if (NO_BREATH, RESP) not in self.board.active and (
                still is False or now_s > self._seen_still_s + LONGEST_DROP_S + limits.no_breath_s
            ):
                self._seen_still_s = -math.inf
            if still and self._seen_still_s == -math.inf:
                self._still_since_s = now_s - limits.no_breath_s - lane.lost_s(limits.no_breath_s)
            self._seen_still_s = now_s if still else self._seen_still_s
            text = f"No breath for {now_s - self._still_since_s} s." if still else ""
            if not still and (stopped_s := pipeline.event_finder.flow_stopped_s or 0) >= limits.no_breath_s:
                still, text = True, f"No airflow for {stopped_s} s."
            yield Condition(_of_the_person(NO_BREATH, RESP, Priority.HIGH, text), still, 1, limits.no_breathing_rate_s)
        if len(swings := pipeline.event_finder.swings) > 1:
            is_off = any(own.flow and own.is_off for own in swings) and not all(own.is_off for own in swings)
            yield Condition(_NO_AIRFLOW, is_off, 1)
        self._rested_s = now_s if resting else self._rested_s
        rippling = now_s < self._rested_s + _AFTER_REST_S and not lane.has_panted(now_s, _STILL_S)
        # A rate that the pacer asks for raises no alert. Fast breathing under a slow pacer still does.
        cued_per_min = pipeline.cues.fastest_per_min(now_s - _AFTER_PACING_S, now_s)
        low, high = limits.breathing_low_per_min, limits.breathing_high_per_min
        sides = (
            (low, -1, rate, cued_per_min > 0),
            (high, 1, None if rippling else rate, cued_per_min > _FAST_PACING * high),
        )
        for limit, sign, judged, is_asked_for in sides:
            if limit:
                alert = _beyond("breathing", RESP, Priority.MEDIUM, limit, sign)
                judged, patience_s = (None, 0) if is_asked_for else (judged, limits.no_breathing_rate_s)
                yield self._limit(alert, judged, limit, sign, limits.breathing_hysteresis_per_min, patience_s)

    def _limit(
        self, alert: Alert, given: float | Absent | None, limit: float, sign: int, hysteresis: float, patience_s: int
    ) -> Condition:
        """`given` is None if it is not to be judged. `sign` is −1 for a low limit, and 1 for a high one."""
        rate = given.beyond if isinstance(given, Absent) else given
        slack = hysteresis if alert.key in self.board.active else 0
        return Condition(
            alert, None if rate is None else sign * (rate - limit) > -slack, self.limits.delay_s, patience_s
        )


def _is_unknown(rate: float | Absent) -> bool:
    """A rate beyond the range that can be measured is no fault of the sensor."""
    return isinstance(rate, Absent) and rate.beyond is None
