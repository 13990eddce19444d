"""Events in, findings out. Live sessions, replays and tests all run this."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import ECG, EEG, KINDS, PRESSURE, PULSE, RESP, RR
from breathsync.dsp.kinds.derived_breathing import derive_breathing
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.pipeline.absence import Absent
from breathsync.dsp.pipeline.alert import Alert
from breathsync.dsp.pipeline.breath_lane import BreathLane
from breathsync.dsp.pipeline.corrections import BadSpan
from breathsync.dsp.pipeline.findings import Findings, Marker
from breathsync.dsp.pipeline.lanes import Lane
from breathsync.dsp.pipeline.measure import MeasureType
from breathsync.dsp.pipeline.pipeline import Pipeline, Spread
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.pipeline.view import PipelineView
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.high_pass import BAND_LOW_HZ
from breathsync.dsp.whole.paced_results import PlayedBlock
from breathsync.stream.core.events import (
    CUES,
    ClockOffset,
    Closed,
    Event,
    Header,
    Notice,
    Opened,
    Samples,
    Tick,
    Trouble,
    is_bad,
    marker_durations_s,
    marker_texts,
    plain,
)
from breathsync.stream.pacer.cues import from_samples, is_guide_stream
from breathsync.stream.recording.edits import Edits
from breathsync.stream.roles.breath_sensor import airflow_warning, breath_sensor, lag_warning, other_sensors, with_doubt
from breathsync.stream.roles.choice import reference_columns, stated_delay_s
from breathsync.stream.session import signal_notes
from breathsync.stream.session.condition_log import ConditionLog
from breathsync.stream.session.cue_log import CueLog
from breathsync.stream.session.notes import operators_notes
from breathsync.stream.session.raw import RawTrace
from breathsync.stream.session.snapshot import Link, Snapshot, Source
from breathsync.stream.session.stream_losses import StreamLosses
from breathsync.stream.settings.recorded import NO_SETTINGS, RecordedSettings
from breathsync.stream.timing.dejitter import Piece
from breathsync.stream.timing.timeline import Timeline
from breathsync.stream.ward.alerts.rules import Feed, Rules

_STEPS_A_SECOND = 10
_SURVEY_S = 3
_IRREGULAR_EEG_HZ = 125  # Taken for a stream that declares no rate.
_MOST_WARNINGS = 100
_RESTARTED = "The analysis failed, and began again"
_MOST_MARKERS = 500
_SHOWN = {ECG: (250, 12), RESP: (20, 65), PULSE: (50, 12), PRESSURE: (50, 12)}  # Samples a second, and seconds.


@dataclass(frozen=True)
class _Route:
    role: str
    columns: list[int]
    lane: Lane

    @cached_property
    def picked(self) -> slice | list[int]:
        """Neighbouring columns need no copy."""
        first, end = self.columns[0], self.columns[0] + len(self.columns)
        return slice(first, end) if self.columns == [*range(first, end)] else self.columns


def _sounded_from_s(recorded: RecordedSettings) -> float:
    """Cues were meant to be heard from this time on. Those of a simulated file never were."""
    if recorded.head_start_s is None and recorded.simulated_subject is not None:
        return math.inf
    return recorded.head_start_s or -math.inf


class Analysis:
    def __init__(
        self,
        settings: AnalysisSettings,
        origin: float | None,
        limit_s: float = math.inf,
        recorded: RecordedSettings = NO_SETTINGS,
        *,
        name: str = "",
        measures: Sequence[MeasureType] = MEASURES,
        spread: Spread = map,
        watched: bool = True,
        survives: bool = False,
    ) -> None:
        """`recorded` holds the recording's settings, and `name` is its name. `Pipeline` explains the rest."""
        self.from_s: int = recorded.from_s
        self.pipeline = Pipeline(
            settings, measures, spread=spread, watched=watched, survives=survives, start_s=self.from_s
        )
        self.name, self.recorded, self.high_pass_stated = name, recorded, False
        self.time_s, self.edits = float(self.from_s), Edits()
        self.labels: dict[str, list[str]] = {}
        self.warnings: list[str] = []
        self.cue_log, self.conditions = CueLog(_sounded_from_s(recorded)), ConditionLog(recorded.conditions)
        self.markers: tuple[Marker, ...] = ()
        self.troubles: dict[str, str] = {}
        self.limit_s, self._surveyed = limit_s, False
        self._timeline = Timeline(origin)
        self._known: dict[object, _Route] = {}
        self._routes: dict[int, list[_Route]] = {}
        self._streams: dict[int, Opened] = {}
        self._feeding: dict[str, int] = {}
        self._raw = {role: RawTrace(*shown) for role, shown in _SHOWN.items() if watched}
        self.stood_in_s: Counter[str] = Counter()
        """For how long each kind of signal has given the heart rate in place of the one that gives the beats."""
        self._new_markers: list[Samples] = []
        self._offsets: dict[int, ClockOffset] = {}
        self._losses = StreamLosses(self.from_s)
        self._view = self.pipeline.view()
        self._rules, self._findings = Rules(recorded.alerts, recorded.expected), Findings()
        self._closed: set[int] = set()

    def __getstate__(self) -> dict[str, Any]:
        """The view only repeats the pipeline's arrays, and is made again."""
        return vars(self) | {"_view": PipelineView(second=-1), "edits": Edits()}

    def process(self, event: Event) -> Findings | None:
        """Take any event. Only a tick moves the analysis on."""
        timeline = self._timeline
        if isinstance(event, Closed):
            self._closed.add(event.stream)
        if isinstance(event, ClockOffset):
            self._offsets[event.stream] = event
        if timeline.take(event):
            return None
        match event:
            case Samples(stream) if self._streams[stream].header.is_markers:
                offset_s = self._offsets[stream].offset_s if stream in self._offsets else 0.0
                self._new_markers.append(replace(event, stamps=event.stamps + offset_s))
            case Tick(now):
                self._deliver(timeline.tick(now))
                until_s = timeline.horizon_s - (breathing.sensor.lag_s if (breathing := self.pipeline.breathing) else 0)
                return self._advance(math.floor(until_s * _STEPS_A_SECOND + 1e-6) / _STEPS_A_SECOND)
            case Opened():
                self._open(event)
            case Notice(text):
                self._warn(plain(text))
            case Trouble(name, text):
                self.troubles = {key: said for key, said in {**self.troubles, name: plain(text)}.items() if said}
                self._findings.alerts += self._rules.board.take(self.time_s, event)
                if text:
                    self._warn(plain(text))
        return None

    @property
    def origin(self) -> float | None:
        return self._timeline.origin

    @property
    def blocks(self) -> tuple[PlayedBlock, ...]:
        return self.conditions.blocks(self.cue_log.blocks, self.edits.conditions)

    @property
    def raw(self) -> dict[str, FloatArray]:
        """The newest samples of each kind of signal that is shown, as rows of time and value."""
        return {role: trail.rows for role, trail in self._raw.items()}

    @property
    def analysed_s(self) -> float:
        return self.time_s - self.from_s

    @property
    def alerts(self) -> tuple[Alert, ...]:
        return tuple(self._rules.board.active.values())

    def losses(self, *, final: bool = False) -> list[str]:
        """A sentence for each stream that was lost."""
        routed = [one.header.identity for stream, one in self._streams.items() if stream in self._timeline.clocks]
        closed = {self._streams[one].header.identity for one in self._closed if one in self._routes}
        return [*self._losses.notes(self.time_s, closed - {*routed}, final=final)]

    def restart(self) -> None:
        """Begin again after a failure, which may have left anything half done. The alerts, notes and blocks stay."""
        old, self.time_s = self.pipeline, float(math.ceil(self.time_s))
        self.pipeline = Pipeline(
            old.settings, old.measures, spread=old.spread, watched=old.watched, survives=True, start_s=int(self.time_s)
        )
        self._timeline, self._view = Timeline(self.origin), self.pipeline.view()
        self.labels, self._known, closed = {}, {}, {*self._closed}
        for opened in [*self._streams.values()]:
            self._open(opened)
        self.pipeline.remember_heart(old)
        if old.breathing and self.pipeline.breathing:
            self.pipeline.breathing.keep_usual_depth(old.breathing)
        known: list[Event] = [*self._offsets.values(), *map(Closed, closed)]
        for event in known:
            self.process(event)
        self.warnings = [text for text in self.warnings if not text.startswith(_RESTARTED)]
        self._warn(f"{_RESTARTED} at {self.time_s:.0f} s, so its figures start there. Replay the recording for it all.")

    def take_edits(self, edits: Edits) -> None:
        """They count from now on, and replace any earlier ones."""
        self.edits, self.pipeline.corrector.corrections = edits, edits.corrections

    def finish(self) -> list[Findings]:
        self._deliver(self._timeline.flush())
        last = [self._advance(self._timeline.horizon_s), Findings()]
        self.pipeline.finish(last[-1])
        self._view = self.pipeline.view()
        return last

    @property
    def clipped_s(self) -> dict[str, int]:
        """By channel, for how long a signal was clipped but still used, where that is long enough to matter."""
        return {one.channel: one.grazed_seconds for one in self.pipeline.series if self._is_clipped(one)}

    def _is_clipped(self, series: Series) -> bool:
        return series.grazed_seconds > max(10, 0.05 * self.analysed_s)

    def snapshot(self) -> Snapshot:
        if self._view.second != self.pipeline.second:
            self._view = self.pipeline.view()
        sources = {}
        for role, stream in self._feeding.items():
            clock, header = self._timeline.clocks.get(stream), self._streams[stream].header
            link = Link.LOST if clock is None else Link.LIVE if clock.live else Link.SILENT
            sources[role] = Source(
                header.name, tuple(self.labels[role]), clock.rate_hz if clock and role != RR else 0.0, link
            )
        heart, belt = self.pipeline.heart, self.pipeline.breathing
        # Beats are shown as soon as they are confirmed, and not only once a second.
        view = replace(self._view, beats_s=heart.beats.rows[:, 0]) if heart else self._view
        return Snapshot(
            **vars(view),
            begun=True,
            time_s=self.time_s,
            sources=sources,
            raw=self.raw,
            cues=self.cue_log.recent.rows,
            last_cue=self.cue_log.last,
            blocks=self.blocks,
            markers=self.markers,
            warnings=(*self.losses(), *self.warnings),
            troubles=self.troubles,
            belt_clipped=belt is not None and self._is_clipped(belt.wave),
            alerts=self.alerts,
            simulated=self.recorded.simulated_subject is not None,
            high_pass_stated=self.high_pass_stated,
        )

    def _advance(self, until_s: float) -> Findings:
        self.time_s = max(self.time_s, min(until_s, self.limit_s))
        if not (self.pipeline.breathing or self.recorded.no_resp):
            derive_breathing(self.pipeline)
        if self.analysed_s >= _SURVEY_S and not self._surveyed:
            self._survey()
        findings = self._findings  # If this step fails, the next hands them over.
        if self._new_markers:
            findings.markers += self._take_markers()
        while self.pipeline.second + 1 <= self.time_s:
            self._note_timings()
            rested_s = math.floor(min(self.pipeline.rests_until_s, self.time_s)) if self._rules.board.settled else 0
            self.pipeline.advance(max(self.pipeline.second + 1, rested_s), findings)
            self._watch(findings)
        self.pipeline.advance(self.time_s, findings)
        for name, error in (self.pipeline.failures or {}).items():
            self._warn(f'The measure "{name}" has failed ({plain(error)}). The others go on.')
        if self._closed and not self._new_markers:
            self._forget(self._closed - set(self._feeding.values()))
        self._findings = Findings()
        return findings

    def _note_timings(self) -> None:
        for stream in self._timeline.clocks:
            for route in self._routes[stream]:
                timing = self._timeline.timing(self._streams[stream], route.role, self.recorded.delays)
                if isinstance(route.lane, BreathLane):
                    timing = with_doubt(timing, route.lane.sensor)
                    if route.lane.sensor.guessed and route.lane.sensor.flow:
                        self._warn(airflow_warning(route.lane.setup.label))
                if (own := route.lane.series[0].timing) != (timing := replace(timing, intervals=own.intervals)):
                    for series in (*route.lane.series, *route.lane.derived):
                        series.timing = timing

    def _watch(self, findings: Findings) -> None:
        pipeline, clocks = self.pipeline, self._timeline.clocks
        rates: dict[str, float | Absent] = {}
        source = ""
        if pipeline.heart and (heart := pipeline.heart_rate()):
            rates["heart"], source = heart
            self.stood_in_s.update({source} - {pipeline.heart.setup.kind})
        if pipeline.breathing:
            rates["breathing"] = pipeline.breathing.rate_per_min(pipeline.second)
        feeds = {
            role: Feed(clock.live, clock.lagging) if (clock := clocks.get(stream)) else Feed(False, False)
            for role, stream in self._feeding.items()
        }
        findings.alerts += self._rules.close_second(pipeline, feeds, rates, source)
        findings.rates.append((pipeline.second, rates))

    def _forget(self, streams: set[int]) -> None:
        """Drop what is known of closed streams, since a device may come and go for months."""
        self._closed -= streams
        for stream in streams:
            for known in (self._streams, self._routes, self._offsets):
                known.pop(stream, None)

    def _warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(text)

    def _survey(self) -> None:
        self._surveyed, streams, breathing = True, self._streams.values(), self.pipeline.breathing
        sensor = breathing.sensor if breathing else None
        for text in signal_notes.channel_notes(streams, self.labels, sensor, self.recorded):
            self._warn(text)

    def _open(self, opened: Opened) -> None:
        self._streams[opened.stream] = opened
        self._closed.discard(opened.stream)
        routes = []
        for role in KINDS:
            if columns := sorted(index for index, given in opened.roles.items() if given == role):
                returning = (opened.header.identity, role, tuple(columns)) if KINDS[role].many else role
                if returning not in self._known:
                    self._known[returning] = self._add_route(role, opened, columns)
                routes.append(self._known[returning])
                self._feeding[role] = opened.stream
        if routes:
            self._routes[opened.stream] = routes
            delay = stated_delay_s(opened.header, self.recorded.delays) or 0.0
            self._timeline.open(opened.stream, opened.header, opened.roles, delay)

    def _add_route(self, role: str, opened: Opened, columns: list[int]) -> _Route:
        channels, labels = opened.header.channels, self.labels.setdefault(role, [])
        reference = reference_columns(opened.header, opened.roles, self.recorded.reference) if role == EEG else []
        columns = [index for index in columns if [index] != reference]  # A channel less itself would be zero.
        for index in columns:
            label = channels[index].label
            labels.append(f"{label} ({index + 1})" if label in labels else label)
        fed = columns + [index for index in reference if index not in columns]
        setup, before = self._lane_setup(role, opened.header, columns), self.pipeline.heart
        if role == RESP:
            fed += other_sensors(opened)
            setup["witnesses"] = len(fed) - 1
        lane = self.pipeline.add(role, labels[-len(columns) :], [fed.index(one) for one in reference], **setup)
        if before and before is not self.pipeline.heart and len(before.beats.rows):
            noun = KINDS[before.setup.kind].noun
            self._warn(
                f"Until {self.time_s:.0f} s, the beats came from the {noun}. The heart's windows began again there."
            )
        return _Route(role, fed, lane)

    def _lane_setup(self, role: str, header: Header, columns: list[int]) -> dict[str, Any]:
        """Return what the lane needs from the header, and warn of what that limits."""
        if role == RESP:
            sensor = breath_sensor(channel := header.channels[columns[0]], self.recorded)
            if sensor.doubt_s:
                self._warn(lag_warning(channel.label, sensor))
            return {"sensor": sensor}
        if role != EEG:
            return {}
        high_passed = (cut_hz := max(header.channels[index].high_pass_hz for index in columns)) > BAND_LOW_HZ
        asked, rate_hz = self.pipeline.settings.eeg_bands, header.rate_hz or _IRREGULAR_EEG_HZ
        bands, problem = signal_notes.held_bands(asked, rate_hz, high_passed=high_passed)
        if problem:
            self._warn(problem)
        if high_passed:
            self.high_pass_stated = True
            self._warn(signal_notes.high_pass_warning(f"at {cut_hz:.2g} Hz, its header says", has_bands=bool(bands)))
        return {"bands": bands, "rate_hz": rate_hz}

    def _deliver(self, pieces: list[tuple[int, Piece]]) -> None:
        for stream, piece in pieces:
            self._losses.take(self._streams[stream].header, piece, of_beats=self._routes[stream][0].role == RR)
            for route in self._routes[stream]:
                values = piece.values if route.role == RR else piece.values[:, route.picked]
                route.lane.feed(times_s := piece.times, values, piece.rate_hz)
                if route.role in self._raw:
                    if isinstance(route.lane, BreathLane):
                        times_s, values = route.lane.sensor.corrected(times_s, values)
                    self._raw[route.role].add(times_s, values[:, 0], after_gap=piece.starts_segment)
            if (own := self._timeline.clocks.get(stream)) and own.shift_s:
                self._warn(
                    f'The stamps of "{self._streams[stream].header.name}" are not on the LSL clock (Unix time, '
                    "perhaps, or a jump). Its samples are placed by their arrival, so its timing is unverified."
                )
        for stream, clock in self._timeline.clocks.items():
            if clock.lagging:
                self._warn(
                    f'The stamps of "{self._streams[stream].header.name}" do not keep up with time, so its samples '
                    "come too late to be analysed. Check its app's time stamps, and the network."
                )

    def _take_markers(self) -> list[Marker]:
        """Hand the new cues to the pipeline, and return the other new markers."""
        if (origin := self._timeline.origin) is None:
            return []
        markers: list[Marker] = []
        taken, self._new_markers = self._new_markers, []
        for samples in taken:
            opened = self._streams[samples.stream]
            if CUES in opened.roles.values():
                for cue in from_samples(samples):
                    if cue is None:
                        self._warn("Some of the pacer's markers are damaged, and were left out.")
                    elif cue.time - origin < self.limit_s:
                        self.cue_log.take(replace(cue, time=cue.time - origin), self.pipeline)
            elif is_guide_stream(opened.header):
                for time_s, row in zip((samples.stamps - origin).tolist(), samples.values, strict=True):
                    self.cue_log.confirm(time_s, row[0], row[-1])
            else:
                cells = marker_texts(opened, samples.values), marker_durations_s(opened.header, samples.values)
                markers += [
                    Marker(time_s, opened.header.name, text, length_s)
                    for time_s, text, length_s in zip((samples.stamps - origin).tolist(), *cells, strict=True)
                    if text and time_s < self.limit_s
                ]
        self.conditions.take(markers)
        if self.from_s:
            markers = [one for one in markers if one.time_s + one.duration_s >= self.from_s]
        for one in markers:
            if one.duration_s and is_bad(one.text):
                self.pipeline.corrector.annotate(BadSpan(one.time_s, one.time_s + one.duration_s))
        if markers:
            # A device's thousands of triggers must not push the operator's notes out.
            kept = [*self.markers, *markers]
            old = operators_notes(kept[:-_MOST_MARKERS])
            self.markers = (*old[-_MOST_MARKERS:], *kept[-_MOST_MARKERS:])
        return markers
