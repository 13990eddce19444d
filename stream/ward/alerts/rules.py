"""Which conditions hold in a second. A signal that is lost or flat raises no alert about the person."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from breathsync.dsp.kinds import KINDS, RESP
from breathsync.dsp.pipeline.absence import Absent, Reason
from breathsync.dsp.pipeline.alert import NO_HEARTBEAT, PHYSIOLOGICAL, TECHNICAL, Alert, AlertChange, Priority
from breathsync.dsp.pipeline.beat_lane import BeatLane
from breathsync.dsp.pipeline.breath_lane import LONGEST_DROP_S
from breathsync.dsp.pipeline.pipeline import Pipeline
from breathsync.dsp.signals.quality import Fault
from breathsync.stream.ward.alerts.alert_limits import AlertLimits
from breathsync.stream.ward.alerts.board import STALE, AlertBoard, Condition

_FINDING_S = 15  # For streams to be found after a start.
_ECG_SILENT_S, _PULSE_SILENT_S = 3, 10  # After the 5 s that make `no beats`. A pulse often drops out for a while.
_AFTER_PACING_S = 60
_FAST_PACING = 0.75  # Of the high limit.
_STILL_S = 10
_SLOWEST_BREATH_S = 35
_TRUSTED_S = 15
_AFTER_REST_S = 20  # Until then, ripples may be among the last five breaths.
_Evidence = tuple[float | Absent | None, int]
"""A rate, or None if it is not to be judged; and for how many seconds an alert outlasts it."""


@dataclass(frozen=True)
class Feed:
    """How a role's stream is doing."""

    delivering: bool
    lagging: bool


class Rules:
    def __init__(self, limits: AlertLimits, expected: Collection[str] | None) -> None:
        """`expected` holds the roles that must come. If it is empty, any will do; if None, none need."""
        self.limits, self.board = limits, AlertBoard()
        self._expected, self._rested_s, self._still_since_s = expected, -_AFTER_REST_S, 0
        self._seen_still_s = -math.inf

    def close_second(
        self, pipeline: Pipeline, feeds: Mapping[str, Feed], rates: Mapping[str, float | Absent], source: str
    ) -> list[AlertChange]:
        """`source` is the kind of signal that the heart rate comes from in this second."""
        heart = pipeline.heart.setup.kind if pipeline.heart else ""
        # The heart's own kind comes before those that stand by, so by their turn it is known whether they are needed.
        beat_sources = [role for role in feeds if role == heart or KINDS[role].stands_by]
        now_s, faults, conditions, usable = pipeline.second, pipeline.faults, [], set[str]()
        if self._expected is not None:
            nothing = Alert(
                "stream_lost", "", TECHNICAL, Priority.MEDIUM, "No signal has come. Start the device's app."
            )
            conditions.append(Condition(nothing, not (feeds or self._expected), _FINDING_S))
        for role in KINDS:
            if role in feeds or role in (self._expected or ()):
                needed = role in beat_sources and usable.isdisjoint(beat_sources)
                own = list(self._technical(role, feeds.get(role), faults.get(role, {}).values(), needed))
                marked = Fault.MARKED in faults.get(role, {}).values()
                usable |= set() if marked or any(one.holds for one in own) else {role}
                conditions += own
        for role in feeds:
            if role == heart:
                judged = {*beat_sources} if _is_unknown(rates["heart"]) else {source}
                rate = rates["heart"] if usable & judged else None
                conditions += self._heart(pipeline, usable, rate, source)
            elif role == RESP:
                conditions += self._breathing(pipeline, rates["breathing"] if role in usable else None)
        return self.board.judge(now_s, conditions)

    def _technical(self, role: str, feed: Feed | None, faults: Collection[Fault], needed: bool) -> Iterator[Condition]:
        signal, delay_s = KINDS[role], self.limits.technical_delay_s
        name, priority = signal.adjective, Priority.MEDIUM if signal.gives or needed else Priority.LOW

        def alert(kind: str, text: str) -> Alert:
            return Alert(kind, role, TECHNICAL, priority, text)

        if feed is None:
            yield Condition(alert("stream_lost", f"The {name} stream has not come. Start its app."), True, _FINDING_S)
            return
        lagging = feed.delivering and feed.lagging
        lost = not feed.delivering or (not lagging and all(one is Fault.GAP for one in faults))
        yield Condition(
            alert("stream_lost", f"The {name} stream is lost. Check the device and its app."), lost, delay_s
        )
        yield Condition(alert(STALE, f"The {name} samples come too late. Check the app's clock."), lagging, delay_s)
        flat = alert("lead_off", signal.flat_alert or f"The {name} signal is flat. Check the sensor.")
        yield Condition(flat, None if lost else Fault.FLAT in faults, delay_s)

    def _heart(
        self, pipeline: Pipeline, usable: Collection[str], rate: float | Absent | None, source: str
    ) -> Iterator[Condition]:
        """`usable` holds the roles whose sensors are live. While any shows beats, one that shows none is at fault."""
        assert pipeline.heart
        limits, role = self.limits, pipeline.heart.setup.kind
        beating = rate is not None and not _is_unknown(rate)
        lost = [lane for lane in pipeline.beat_lanes if lane.heartbeat_lost and lane.setup.kind in usable]
        stopped = self._no_heartbeat(role, lost, beating)
        for lane in pipeline.beat_lanes:
            kind = KINDS[lane.setup.kind]
            sensor = "sensor" if kind.stands_by else "electrodes"
            what = f"The {kind.noun} shows no beats" if beating else "No heart rate can be measured"
            text = f"{what}. Check the person, and the {sensor}."
            if beating:
                holds: bool | None = lane in lost or (kind.name == role != source and role in usable)
            else:
                holds = None if rate is None or stopped.holds or kind.name != role else True
            poor = Alert("poor_signal", kind.name, TECHNICAL, Priority.MEDIUM, text)
            yield Condition(poor, holds, limits.no_heart_rate_s, clear_s=_TRUSTED_S)
        yield stopped
        bounds = limits.heart_low_bpm, limits.heart_high_bpm, limits.heart_hysteresis_bpm
        evidence = rate, limits.no_heart_rate_s
        yield from self._range("heart", role, Priority.HIGH, evidence, evidence, bounds)

    def _no_heartbeat(self, role: str, lost: Sequence[BeatLane], beating: bool) -> Condition:
        """Once raised, it lasts through noise and stray beats, until there is a heart rate again."""
        alert = Alert(NO_HEARTBEAT, role, PHYSIOLOGICAL, Priority.HIGH, "No heartbeat. Check the person.")
        silent = alert.key in self.board.active or any(lane.intervals.fault is Fault.NO_BEATS for lane in lost)
        by_ecg = any(not KINDS[lane.setup.kind].stands_by for lane in lost)
        holds = False if beating else silent if lost else None
        return Condition(alert, holds, _ECG_SILENT_S if by_ecg else _PULSE_SILENT_S)

    def _breathing(self, pipeline: Pipeline, rate: float | Absent | None) -> Iterator[Condition]:
        limits, lane, now_s = self.limits, pipeline.breathing, pipeline.second
        assert lane
        # With no breathing, the belt shows only noise. That is not a sensor fault, and it must give no rate.
        resting = rate is not None and limits.no_breath_s > 0 and bool(lane.is_still(now_s, _STILL_S))
        unmeasured = None if rate is None else _is_unknown(rate) and not resting
        what = "The breathing signal is only noise." if lane.is_off else "No breathing rate can be measured."
        text = f"{what} Check the person, and the sensor."
        poor = Alert("poor_signal", RESP, TECHNICAL, Priority.MEDIUM if lane.is_off else Priority.LOW, text)
        if rate == Absent(Reason.TOO_FEW_BREATHS) and len(lane.onsets.between(now_s - _SLOWEST_BREATH_S, now_s)):
            unmeasured = poor.key in self.board.active  # Slow breaths take over a minute to give a rate.
        # It has already taken most of a minute to know that the wave is only noise.
        delay_s = limits.technical_delay_s if lane.is_off else limits.no_breathing_rate_s
        yield Condition(poor, unmeasured, min(delay_s, limits.no_breathing_rate_s), clear_s=_TRUSTED_S)
        if limits.no_breath_s:
            still = None if rate is None else lane.is_still(now_s, limits.no_breath_s)
            # A pause goes on through a lost stream, unless that lasts long or the chest has moved since.
            if ("no_breath", RESP) not in self.board.active and (
                still is False or now_s > self._seen_still_s + LONGEST_DROP_S + limits.no_breath_s
            ):
                self._seen_still_s = -math.inf
            if still and self._seen_still_s == -math.inf:
                self._still_since_s = now_s - limits.no_breath_s - lane.lost_s(limits.no_breath_s)
            self._seen_still_s = now_s if still else self._seen_still_s
            text = f"No breath for {now_s - self._still_since_s} s."
            pause = Alert("no_breath", RESP, PHYSIOLOGICAL, Priority.HIGH, text)
            yield Condition(pause, still, 1, limits.no_breathing_rate_s)
        cued_per_min = len(pipeline.cues.onsets.between(now_s - _AFTER_PACING_S, now_s)) * 60 / _AFTER_PACING_S
        bounds = limits.breathing_low_per_min, limits.breathing_high_per_min, limits.breathing_hysteresis_per_min
        self._rested_s = now_s if resting else self._rested_s
        rippling = now_s < self._rested_s + _AFTER_REST_S and not lane.has_panted(now_s, _STILL_S)
        # A rate that the pacer asks for raises no alert. Fast breathing under a slow pacer still does.
        latest_s = pipeline.cues.breaths.between(now_s - _AFTER_PACING_S, now_s)[-1:, 1].tolist()
        asked_fast = max([cued_per_min, *(60 / one for one in latest_s if one)]) > _FAST_PACING * bounds[1]
        patience_s = limits.no_breathing_rate_s
        low = (None, 0) if cued_per_min else (rate, patience_s)
        high = (None, 0) if asked_fast else (None if rippling else rate, patience_s)
        yield from self._range("breathing", RESP, Priority.MEDIUM, low, high, bounds)

    def _range(
        self,
        name: str,
        role: str,
        priority: Priority,
        for_low: _Evidence,
        for_high: _Evidence,
        bounds: tuple[float, float, float],
    ) -> Iterator[Condition]:
        low, high, hysteresis = bounds
        sides = ("low", "below", low, -1, *for_low), ("high", "above", high, 1, *for_high)
        for side, word, limit, sign, given, patience_s in sides:
            rate = given.beyond if isinstance(given, Absent) else given
            if limit:
                text = f"{name.capitalize()} rate {word} {limit:g} a minute."
                alert = Alert(f"{name}_rate_{side}", role, PHYSIOLOGICAL, priority, text)
                slack = hysteresis if alert.key in self.board.active else 0
                holds = sign * (rate - limit) > -slack if isinstance(rate, float) else None
                yield Condition(alert, holds, self.limits.delay_s, patience_s)


def _is_unknown(rate: float | Absent) -> bool:
    """A rate beyond the range that can be measured is no fault of the sensor."""
    return isinstance(rate, Absent) and rate.beyond is None
