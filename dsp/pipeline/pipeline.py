"""The whole online analysis. It never reads a clock: the caller says how far the samples reach."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from breathsync.dsp.breath_sensors import BELT
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.paced.following import Answer, CuedBreath, Follower
from breathsync.dsp.pipeline.absence import Absent, Reason
from breathsync.dsp.pipeline.beat_lane import HEART, BeatLane
from breathsync.dsp.pipeline.breath_lane import BREATHING, BreathLane
from breathsync.dsp.pipeline.breathing_phase import BreathingPhase
from breathsync.dsp.pipeline.corrections import BadSpan, Corrector
from breathsync.dsp.pipeline.cue_series import Cues
from breathsync.dsp.pipeline.findings import DERIVED, Findings, Window
from breathsync.dsp.pipeline.lanes import Lane, LaneSetup, Pair
from breathsync.dsp.pipeline.measure import MeasureType
from breathsync.dsp.pipeline.pair_analysis import PairAnalysis
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.pipeline.signal_kind import SignalKind
from breathsync.dsp.pipeline.view import PipelineView
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault

_SHORTEST_REST_S = 10
_HEART_TOLD_EVERY_S = 3
_FINDING_BEATS_S = 15
_MARKED_BACK_S, _MARKED_LASTING_S = 2, 5
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Pipeline:
    """Add lanes at any time, feed them samples, and call `advance`. Times are seconds from the recording's start."""

    def __init__(
        self,
        settings: AnalysisSettings,
        measures: Sequence[MeasureType] = MEASURES,
        *,
        spread: Spread = map,
        watched: bool = True,
        survives: bool = False,
        start_s: int = 0,
    ) -> None:
        """`spread` is `map`, or one that uses more cores. Unless `watched`, what only viewers need is left out.

        If it `survives`, a measure that raises gives no values, and its error goes into `failures`. Samples before
        `start_s` are dropped.
        """
        self.settings, self.measures, self.spread, self.watched = settings, tuple(measures), spread, watched
        self.failures: dict[str, str] | None = {} if survives else None
        self.heart: BeatLane | None = None
        self._beat_lanes: list[BeatLane] = []
        self.breathing: BreathLane | None = None
        self.cues = Cues(settings)
        self.follower = Follower()
        self.second = self.start_s = start_s
        self.corrector = Corrector()
        self._cued: tuple[CuedBreath, ...] = ()
        self._reached_s = float(start_s)
        self._lanes: list[Lane] = []
        self._pairs: list[PairAnalysis] = []
        self._phase: BreathingPhase | None = None
        self._heard_s = self._woken_s = start_s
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
        self._pairs += self._analyses(lane.pairs)
        if isinstance(lane, BreathLane):
            self._lanes = [one for one in self._lanes if one is not self.breathing]
            self.breathing, self._phase = lane, BreathingPhase(lane, self.cues, self.settings)
            lane.cues = self.cues
        if isinstance(lane, BeatLane):
            self._beat_lanes = sorted([lane, *self._beat_lanes], key=lambda one: one.standby_rank)
            if lane is self._beat_lanes[0]:
                self._lead_with(lane)
        self._lanes.append(lane)
        for one in self._lanes if self.heart else ():
            one.meet_heart(self._beat_lanes[0])
        return lane

    def _analyses(self, pairs: Sequence[Pair]) -> list[PairAnalysis]:
        return [PairAnalysis(pair, self.measures, self.settings) for pair in pairs]

    def _lead_with(self, heart: BeatLane) -> None:
        for lane in self._beat_lanes:
            lane.leads = lane is heart
        self.heart, taken = heart, [pair.name for pair in heart.heart_pairs]
        self._pairs = self._analyses(heart.heart_pairs) + [one for one in self._pairs if one.pair.name not in taken]

    @property
    def beat_lanes(self) -> Sequence[BeatLane]:
        return self._beat_lanes

    def remember_heart(self, earlier: "Pipeline") -> None:
        """Take over what an earlier pipeline has learnt of this person's heart."""
        known = {lane.setup.kind: lane for lane in earlier.beat_lanes}
        for lane in self._beat_lanes:
            if lane.setup.kind in known:
                lane.remember(known[lane.setup.kind])

    def heart_rate(self) -> tuple[float | Absent, str] | None:
        """Return the rate, and the kind of signal that gives it. A pulse takes over while the ECG gives none."""
        rates = []
        for lane in self._beat_lanes if self.second > self.start_s + _FINDING_BEATS_S else self._beat_lanes[:1]:
            rates.append((rate := lane.rate_bpm(self.second), lane.setup.kind))
            if not isinstance(rate, Absent) or rate.beyond is not None:
                return rates[-1]
        return rates[0] if rates else None

    @property
    def series(self) -> list[Series]:
        return [series for lane in self._lanes for series in (*lane.series, *lane.derived)]

    @property
    def faults(self) -> dict[str, dict[str, Fault]]:
        faults: dict[str, dict[str, Fault]] = {}
        for lane in self._lanes:
            faults.setdefault(lane.setup.kind, {}).update({one.channel: one.fault for one in lane.series})
        return faults

    @property
    def breathing_derived(self) -> bool:
        return self.breathing is not None and self.breathing.origin == DERIVED

    @property
    def breathing_from_tone(self) -> bool:
        return self._phase is not None and self._phase.source is self.cues

    def advance(self, until_s: float, findings: Findings | None = None) -> Findings:
        """Analyse up to a time before which every sample has been fed. What is found is added to `findings`."""
        findings = findings or Findings()
        while self._reached_s < until_s:
            if self._reached_s == self.second and self._rest(until_s):
                continue
            if self._reached_s == self.second and self.rests_until_s >= until_s:
                break  # Whether this second is part of a rest is not yet known.
            if self._next_sample_s < min(until_s, self.second + 1):
                self._heard_s = self.second + 1
            self._reached_s = min(until_s, self.second + 1)
            for lane in self._lanes:
                # Within a second, only beats are wanted, and only by viewers.
                if self._reached_s == self.second + 1 or (self.watched and lane is self.heart):
                    lane.advance(self._reached_s, findings)
                else:
                    lane.put_off(self._reached_s)
            if self._reached_s == self.second + 1:
                self.second += 1
                self._close_second(findings)
        return findings

    @property
    def rests_until_s(self) -> float:
        """In a long gap in every signal, the time of the next sample or cue that has been fed; else the present."""
        # A few seconds of signal fill no window, so there are no last results to wait for.
        scrap = self._heard_s - self._woken_s < _SHORTEST_REST_S
        wait_s = _SHORTEST_REST_S if scrap else self.settings.window_s + self.settings.delay_s + _SHORTEST_REST_S
        paced = len(self.cues.onsets.between(self.second - self.settings.window_s, math.inf))
        if self.second < self._heard_s + wait_s or paced or not self._lanes:
            return self.second
        return min(self._next_sample_s, self.cues.next_cue_s)

    @property
    def _next_sample_s(self) -> float:
        return min((lane.next_sample_s for lane in self._lanes), default=math.inf)

    def _rest(self, until_s: float) -> bool:
        """Pass over whole seconds of a long gap at no cost, and say whether there were any. They get no windows."""
        wakes_s = self.rests_until_s
        if (end_s := math.floor(min(until_s, wakes_s))) > self.second:
            for series in self.series:
                series.judge(end_s, Fault.GAP, end_s - self.second + _SHORTEST_REST_S / 2)
            for lane in self._lanes:
                lane.put_off(end_s)
            self._reached_s = self.second = end_s
            self._resting = True
            return True
        if self._resting and wakes_s < min(until_s, self.second + 1):
            for lane in self._lanes:
                lane.skip_to(self.second)
            self._resting, self._woken_s = False, self.second
        return False

    def finish(self, findings: Findings | None = None) -> Findings:
        """Close what is open. The last windows never settle, and say so."""
        findings = findings or Findings()
        for lane in () if self._resting else self._beat_lanes:
            lane.advance(self._reached_s, findings)
            lane.finish(findings)
        if self.breathing:
            self.breathing.finish(self._reached_s, findings)
        self._judge_cues(findings, final=True)
        if self.heart:
            self.heart.close_ledger(self._reached_s, findings)
        for series in self.series:
            findings.bad_stretches += series.stretches.close(math.inf)
        if self._phase:
            for measure in (measure for one in self._pairs for measure in one.measures.values()):
                measure.result = Absent(Reason.NOT_SETTLED)
                measure.record(self.second, findings)
            for end_s in range(max(self.second - self.settings.delay_s, self.start_s) + 1, self.second + 1):
                absent = Absent(
                    Reason.WARMING_UP if end_s < self.start_s + self.settings.window_s else Reason.NOT_SETTLED
                )
                findings.windows += [
                    Window(end_s, one.pair.name, dict.fromkeys(one.measures, absent), self._phase.source.origin)
                    for one in self._pairs
                ]
        return findings

    def view(self) -> PipelineView:
        heart, breathing = self.heart, self.breathing
        rate_bpm, rate_source = self.heart_rate() or (None, "")
        return PipelineView(
            second=self.second,
            start_s=self.start_s,
            settings=self.settings,
            measures=self.measures,
            beat_source=heart.setup.kind if heart else "",
            heart_channel=heart.intervals.channel if heart else "",
            heart_rate_source=rate_source,
            heart_rate_bpm=rate_bpm,
            breathing_rate_per_min=breathing.rate_per_min(self.second) if breathing else None,
            breathing_from_tone=self.breathing_from_tone,
            breathing_derived=self.breathing_derived,
            sensor=breathing.sensor if breathing else BELT,
            beat_sizes={lane.setup.kind: lane.usual_size for lane in self._beat_lanes},
            usual_depth=breathing.usual_depth if breathing else 0.0,
            faults=self.faults,
            pairs={one.pair.name: view for one in self._pairs if (view := one.view())},
            beats_s=heart.beats.rows[:, 0] if heart else np.empty(0),
            beat_account=heart.ledger.account if heart else None,
            not_sinus_s=heart.intervals.stretches.seconds.get(Fault.NOT_SINUS.text, 0.0) if heart else 0.0,
            pulses_s={one.setup.kind: one.beats.rows[:, 0] for one in self._beat_lanes if one.standby_rank},
            onsets_s=breathing.onsets.rows[:, 0] if breathing else np.empty(0),
            cues_s=self.cues.onsets.rows[:, 0],
            cued=self._cued,
            bad_stretches={series.channel: series.stretches.all for series in self.series},
            timings={series.channel: series.timing for series in self.series},
            clipped_s=breathing.clipped.rows[:, 0] if breathing else np.empty(0),
            traces={name: rows for lane in self._lanes for name, rows in lane.traces().items()},
            details={one.channel: own for lane in self._lanes if (own := lane.details()) for one in lane.series},
        )

    def _marked(self) -> list[tuple[Series, BadSpan]]:
        """Return the stretches that are marked bad just now. Breathing that is derived shares those of the ECG."""
        marked = []
        for span in self.corrector.bad_between(self.second - _MARKED_BACK_S, self.second):
            names = {span.channel, *[BREATHING] * (span.channel == HEART and self.breathing_derived)}
            marked += [(one, span) for lane in self._lanes for one in lane.series if names & {"", one.channel}]
        return marked

    def _close_second(self, findings: Findings) -> None:
        marked = self._marked()
        for series, span in marked:
            series.mark(max(span.start_s, self.second - _MARKED_BACK_S), min(span.end_s, self.second), Fault.MARKED)
        for lane in self._lanes:
            lane.close_second(self.second, findings)
        for series, span in marked:
            if span.end_s >= self.second:
                series.judge(self.second, Fault.MARKED, min(self.second - span.start_s, _MARKED_LASTING_S))
        if self.breathing and self.second % _HEART_TOLD_EVERY_S == 0 and (heart := self.heart_rate()):
            self.breathing.hear_heart(heart[0])
        for series in self.series:
            findings.bad_stretches += series.stretches.close(self.second)
        self.cues.close_second(self.second)
        self.cues.stretches.close(self.second)
        self._judge_cues(findings, final=False)
        if self.cues.audible and not self.breathing_from_tone and (self.breathing is None or self.breathing_derived):
            self._phase = BreathingPhase(self.cues, self.cues, self.settings)
        if self._phase and self._pairs:
            self._measure(self._phase, findings)

    def _measure(self, phase: BreathingPhase, findings: Findings) -> None:
        phase.update(self.second, provisional=self.watched)
        # The heavy work comes when the bands are renewed.
        spread = self.spread if phase.tuned_s == phase.end_s and len(self._pairs) > 2 else map
        list(spread(lambda one: one.measure(phase, self.failures), self._pairs))
        for family in {one.pair.family for one in self._pairs} - {""}:
            members = [one.measures for one in self._pairs if one.pair.family == family]
            for declared in members[0]:
                declared.correct([own[declared] for own in members])
        followed_share = self._followed_share(phase.end_s)
        for one in self._pairs:
            results = {declared: measure.result for declared, measure in one.measures.items()}
            window = Window(phase.end_s, one.pair.name, results, phase.source.origin, followed_share, one.clean_share)
            one.record(window, findings)
            if window.time_s > self.start_s:
                findings.windows.append(window)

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
        if judged := [one for one in judged if one.time_s >= self.start_s or not self.start_s]:
            findings.cued += judged
            self._cued = (*(one for one in self._cued if one.time_s > self.second - self.settings.kept_s), *judged)

    def _followed_share(self, end_s: int) -> float | None:
        start_s = end_s - self.settings.window_s
        recent = self._cued[-2 * self.settings.window_s :]
        answers = [one.answer is Answer.FOLLOWED for one in recent if one.judged and start_s < one.time_s <= end_s]
        return sum(answers) / len(answers) if answers else None
