"""The whole online analysis. It never reads a clock: the caller says how far the samples reach."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from breathsync.dsp.apnoea.event_finder import EventFinder
from breathsync.dsp.blas import MapFunction
from breathsync.dsp.breath_sensors import BELT
from breathsync.dsp.breathing.breath_lane import BREATHING, BreathLane
from breathsync.dsp.engine.windowing import LONGEST_BLOCK_S, Windowing
from breathsync.dsp.heart.beat_lane import HEART, BeatLane
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.paced.following import Answer, CuedBreath, Follower
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.corrections import BadSpan, Corrector
from breathsync.dsp.stages.cue_series import Cues
from breathsync.dsp.stages.findings import DERIVED, Findings
from breathsync.dsp.stages.lanes import Lane, LaneSetup
from breathsync.dsp.stages.measure import MeasureType
from breathsync.dsp.stages.series import Series
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.dsp.stages.view import PipelineView

_SHORTEST_REST_S = 10
_HEART_TOLD_EVERY_S = 3
_FINDING_BEATS_S = 15
_MARKED_BACK_S, _MARKED_LASTING_S = 2, 5


class Watch(Protocol):
    """Looks at the pipeline at the end of each second, as the alerts' rules do."""

    @property
    def is_settled(self) -> bool:
        """Whether more seconds like the last would change nothing, so that a long gap may be passed at once."""

    def close_second(self, pipeline: "Pipeline", findings: Findings) -> None: ...


class Pipeline:
    """Add lanes at any time, feed them samples, and call `advance`. Times are seconds from the recording's start.

    A block of any length goes through three stages: each lane reduces its raw samples; the rules for beats, breaths
    and faults judge each second in turn; and the windows are measured.
    """

    def __init__(
        self,
        settings: AnalysisSettings,
        measures: Sequence[MeasureType] = MEASURES,
        *,
        map_function: MapFunction = map,
        has_viewers: bool = True,
        continue_on_error: bool = False,
        start_s: int = 0,
    ) -> None:
        """Without viewers, what only they need is left out. Samples before `start_s` are dropped.

        With `continue_on_error`, a measure that raises gives no values, and its error goes into `windowing.failures`.
        """
        self.settings, self.has_viewers = settings, has_viewers
        self.windowing = Windowing(settings, measures, start_s, map_function, continue_on_error=continue_on_error)
        self.lanes: list[Lane] = []
        self.series: list[Series] = []
        self.beat_lanes: list[BeatLane] = []
        """The best first, which is `heart`."""
        self.beat_kinds: list[str] = []
        self.sensor_series: dict[str, list[Series]] = {}
        """By kind of signal. It leaves out the series that are made from others."""
        self.heart: BeatLane | None = None
        self.breathing: BreathLane | None = None
        self.cues, self.follower, self.corrector = Cues(settings), Follower(), Corrector()
        self.event_finder = EventFinder(settings.kept_s)
        self.second = self.start_s = self._heard_s = self._woken_s = start_s
        self._cued: tuple[CuedBreath, ...] = ()
        self._reached_s = float(start_s)
        self._resting = False

    def add(
        self, kind: str | SignalKind, labels: Sequence[str] = (), reference: Sequence[int] = (), **setup: Any
    ) -> Lane:
        """Return the lane to feed. `setup` has more fields of `LaneSetup`.

        A new source of breathing replaces the last, and a better source of beats takes over from a worse.
        """
        kind = KINDS[kind] if isinstance(kind, str) else kind
        setup["corrector"] = self.corrector
        lane = kind.lane(LaneSetup(kind.name, kind.many, self.second, self.settings, labels, reference, **setup))
        self.windowing.add(lane.pairs)
        if isinstance(lane, BreathLane):
            self.lanes = [other for other in self.lanes if other is not self.breathing]
            self.breathing, lane.cues = lane, self.cues
            self.windowing.follow(lane)
        if isinstance(lane, BeatLane):
            self.beat_lanes = sorted([lane, *self.beat_lanes], key=lambda other: other.standby_rank)
            self.heart = self.beat_lanes[0]
            for rival in self.beat_lanes:
                rival.leads = rival is self.heart
            self.windowing.add(lane.heart_pairs if lane.leads else (), first=True)
        self.lanes.append(lane)
        self.event_finder.add(lane)
        self.series = [series for other in self.lanes for series in (*other.series, *other.derived)]
        self.beat_kinds = [other.setup.kind for other in self.beat_lanes]
        self.sensor_series[kind.name] = [
            own for other in self.lanes if other.setup.kind == kind.name for own in other.series
        ]
        if self.heart:
            for other in self.lanes:
                other.meet_heart(self.heart.source)
        return lane

    def remember(self, earlier: "Pipeline") -> None:
        """Take over what an earlier pipeline has learnt of this person."""
        known = {lane.setup.kind: lane for lane in earlier.beat_lanes}
        for lane in self.beat_lanes:
            if lane.setup.kind in known:
                lane.remember(known[lane.setup.kind])
        self.event_finder.scored_spans_s = earlier.event_finder.scored_spans_s
        if earlier.breathing and self.breathing:
            self.breathing.keep_usual_depth(earlier.breathing)

    def heart_rate(self) -> tuple[float | Absent, str] | None:
        """Return the rate, and the kind of signal that gives it. A pulse takes over while the ECG gives none."""
        rates = []
        for lane in self.beat_lanes if self.second > self.start_s + _FINDING_BEATS_S else self.beat_lanes[:1]:
            rates.append((rate := lane.rate_bpm(self.second), lane.setup.kind))
            if not isinstance(rate, Absent) or rate.beyond is not None:
                return rates[-1]
        return rates[0] if rates else None

    @property
    def faults(self) -> dict[str, dict[str, Fault]]:
        return {kind: {series.channel: series.fault for series in own} for kind, own in self.sensor_series.items()}

    @property
    def breathing_derived(self) -> bool:
        return self.breathing is not None and self.breathing.origin == DERIVED

    @property
    def breathing_from_tone(self) -> bool:
        return self.windowing.source is self.cues

    def advance(self, until_s: float, findings: Findings | None = None, watch: Watch | None = None) -> Findings:
        """Analyse up to a time before which every sample has been fed. What is found is added to `findings`."""
        self.judge(until_s, findings := findings or Findings(), watch)
        self.windowing.hand_over(findings)
        # Within a second, only beats are wanted, and only by viewers.
        if self.has_viewers and self.heart and self.second < self._reached_s:
            self.heart.reduce(self._reached_s)
            self.heart.accept(self._reached_s, findings)
        return findings

    def judge(self, until_s: float, findings: Findings, watch: Watch | None = None) -> None:
        """Do the first two stages of `advance`. The windows wait, so that more of them can be measured at once."""
        while self._reached_s < until_s:
            if self._reached_s == self.second:
                if self._rest(until_s if not watch or watch.is_settled else min(until_s, self.second + 1)):
                    if watch:
                        watch.close_second(self, findings)
                    continue
                if self._rests_until_s >= until_s:
                    break  # Whether this second is part of a rest is not yet known.
            spans_s = [lane.samples_after(self.second) for lane in self.lanes]
            heard_s = [end_s // 1 + 1 for start_s, end_s in spans_s if start_s < min(until_s, self.second + 1)]
            self._reached_s = min(until_s, self.second + LONGEST_BLOCK_S, max(heard_s, default=self.second + 1))
            if heard_s:
                self._heard_s = math.ceil(self._reached_s)
            end_s = math.floor(self._reached_s)
            for lane in self.lanes if end_s > self.second else ():
                lane.reduce(end_s)
            while self.second < end_s:
                self._close_second(findings)
                if watch:
                    watch.close_second(self, findings)
        self.close_before(until_s)

    def close_before(self, time_s: float) -> None:
        """Drop any samples that are fed from now on and are from before this time."""
        for lane in self.lanes:
            lane.closed_s = max(lane.closed_s, time_s)

    @property
    def _rests_until_s(self) -> float:
        """In a long gap in every signal, the time of the next sample or cue that has been fed; else the present."""
        # A few seconds of signal fill no window, so there are no last results to wait for.
        scrap = self._heard_s - self._woken_s < _SHORTEST_REST_S
        wait_s = _SHORTEST_REST_S if scrap else self.settings.window_s + self.settings.delay_s + _SHORTEST_REST_S
        if self.second < self._heard_s + wait_s or not self.lanes:
            return self.second
        if len(self.cues.onsets.between(self.second - self.settings.window_s, math.inf)):
            return self.second
        return min(self.cues.next_cue_s, *(lane.samples_after(self.second)[0] for lane in self.lanes))

    def _rest(self, until_s: float) -> bool:
        """Pass over whole seconds of a long gap at no cost, and say whether there were any. They get no windows."""
        wakes_s = self._rests_until_s
        if (end_s := math.floor(min(until_s, wakes_s))) > self.second:
            for series in self.series:
                series.judge(end_s, Fault.GAP, end_s - self.second + _SHORTEST_REST_S / 2)
            self._reached_s = self.second = end_s
            self._resting = True
            return True
        if self._resting and wakes_s < min(until_s, self.second + 1):
            for lane in self.lanes:
                lane.skip_to(self.second)
            self._resting, self._woken_s = False, self.second
        return False

    def finish(self, findings: Findings | None = None) -> Findings:
        """Close what is open. The last windows never settle, and say so."""
        findings = findings or Findings()
        for lane in () if self._resting else self.beat_lanes:
            lane.reduce(self._reached_s)
            lane.accept(self._reached_s, findings)
            lane.finish(findings)
        if self.breathing:
            self.breathing.finish(self._reached_s, findings)
        self._judge_cues(findings, final=True)
        self.event_finder.finish(self.second, findings)
        if self.heart:
            self.heart.close_ledger(self._reached_s, findings)
        for series in self.series:
            findings.bad_stretches += series.stretches.close(math.inf)
        self.windowing.finish(self.second, findings)
        return findings

    def view(self) -> PipelineView:
        heart, breathing = self.heart, self.breathing
        rate_bpm, rate_source = self.heart_rate() or (None, "")
        return PipelineView(
            second=self.second,
            start_s=self.start_s,
            settings=self.settings,
            measures=self.windowing.measures,
            beat_source=heart.setup.kind if heart else "",
            heart_channel=heart.intervals.channel if heart else "",
            heart_rate_source=rate_source,
            heart_rate_bpm=rate_bpm,
            breathing_rate_per_min=breathing.rate_per_min(self.second) if breathing else None,
            breathing_from_tone=self.breathing_from_tone,
            breathing_derived=self.breathing_derived,
            sensor=breathing.sensor if breathing else BELT,
            usual_sizes={lane.setup.kind: lane.usual_size for lane in self.lanes},
            faults=self.faults,
            pairs=self.windowing.views(),
            beats_s=heart.beats.rows[:, 0] if heart else np.empty(0),
            beat_account=heart.ledger.account if heart else None,
            not_sinus_s=heart.intervals.stretches.seconds.get(Fault.NOT_SINUS.text, 0.0) if heart else 0.0,
            pulses_s={lane.setup.kind: lane.beats.rows[:, 0] for lane in self.beat_lanes if lane.standby_rank},
            onsets_s=breathing.onsets.rows[:, 0] if breathing else np.empty(0),
            cues_s=self.cues.onsets.rows[:, 0],
            cued=self._cued,
            bad_stretches={series.channel: series.stretches.all for series in self.series},
            breathing_events=self.event_finder.view(),
            timings={series.channel: series.timing for series in self.series},
            clipped_s=breathing.clipped.rows[:, 0] if breathing else np.empty(0),
            traces={name: rows for lane in self.lanes for name, rows in lane.traces().items()},
            details={series.channel: own for lane in self.lanes if (own := lane.details()) for series in lane.series},
        )

    def _marked(self) -> list[tuple[Series, BadSpan]]:
        """Return the stretches that are marked bad just now. Breathing that is derived shares those of the ECG."""
        marked = []
        for span in self.corrector.bad_between(self.second - _MARKED_BACK_S, self.second):
            names = {HEART, BREATHING} if span.channel == HEART and self.breathing_derived else {span.channel}
            marked += [(series, span) for lane in self.lanes for series in lane.series if names & {"", series.channel}]
        return marked

    def _close_second(self, findings: Findings) -> None:
        self.second += 1
        for lane in self.lanes:
            lane.accept(self.second, findings)
        marked = self._marked()
        for series, span in marked:
            series.mark(max(span.start_s, self.second - _MARKED_BACK_S), min(span.end_s, self.second), Fault.MARKED)
        for lane in self.lanes:
            lane.close_second(self.second, findings)
        for series, span in marked:
            if span.end_s >= self.second:
                series.judge(self.second, Fault.MARKED, min(self.second - span.start_s, _MARKED_LASTING_S))
        if self.breathing and self.second % _HEART_TOLD_EVERY_S == 0 and (heart := self.heart_rate()):
            self.breathing.hear_heart(heart[0])
        self.cues.close_second(self.second)
        self.event_finder.close_second(self.second, self.cues, findings)
        for series in self.series:
            findings.bad_stretches += series.stretches.close(self.second)
        self._judge_cues(findings, final=False)
        if self.cues.audible and not self.breathing_from_tone and (self.breathing is None or self.breathing_derived):
            self.windowing.follow(self.cues)
        self.windowing.note(self.second, self.cues, self._followed_share() if self._cued else None)

    def _judge_cues(self, findings: Findings, *, final: bool) -> None:
        if not self.follower.waiting:
            return
        lane = None if self.breathing_derived else self.breathing  # The ECG cannot tell inhaling from exhaling.
        if lane is None:
            judged = self.follower.judge(self.second, np.empty(0), math.inf, final=final)
        else:
            onsets_s, wave = lane.onsets.rows[:, 0], lane.wave
            judged = self.follower.judge(
                self.second,
                onsets_s,
                wave.clean_from_s,
                final=final,
                whole_from_s=wave.whole_from_s,
                undecided=lane.undecided,
            )
        if judged := [cue for cue in judged if cue.time_s >= self.start_s or not self.start_s]:
            findings.cued += judged
            self._cued = (*(cue for cue in self._cued if cue.time_s > self.second - self.settings.kept_s), *judged)

    def _followed_share(self) -> float | None:
        end_s = self.second - self.settings.delay_s
        start_s = end_s - self.settings.window_s
        recent = self._cued[-2 * self.settings.window_s :]
        answers = [cue.answer is Answer.FOLLOWED for cue in recent if cue.judged and start_s < cue.time_s <= end_s]
        return sum(answers) / len(answers) if answers else None
