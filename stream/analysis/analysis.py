"""Events in, findings out. Live sessions, replays and tests all run this."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from breathsync.dsp.blas import MapFunction
from breathsync.dsp.breathing.derived_breathing import derived_kind
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.alert import Alert
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.measure import MeasureType
from breathsync.dsp.stages.series import Series
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.whole.paced_results import PlayedBlock
from breathsync.stream.analysis import signal_notes
from breathsync.stream.analysis.alert_rules import Rules
from breathsync.stream.analysis.marker_log import MarkerLog
from breathsync.stream.analysis.notices import Notices
from breathsync.stream.analysis.routing import Routing
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.events import ClockOffset, Event, Notice, Opened, Samples, Tick, Trouble, plain
from breathsync.stream.recording.edits import Edits
from breathsync.stream.roles.breath_sensor import airflow_warning
from breathsync.stream.settings.recorded import NO_SETTINGS, RecordedSettings

_STEPS_A_SECOND = 10
_SURVEY_S = 3


class Analysis:
    """Joins the streams, the markers and the alerts' rules to a pipeline.

    A live session calls `process` with each event. A file calls `take` with minutes of them, and then `catch_up`.
    The findings are the same, because the pipeline is first brought up to any event that changes what it would do.
    """

    def __init__(
        self,
        settings: AnalysisSettings,
        origin: float | None,
        limit_s: float = math.inf,
        recorded: RecordedSettings = NO_SETTINGS,
        *,
        name: str = "",
        measures: Sequence[MeasureType] = MEASURES,
        map_function: MapFunction = map,
        has_viewers: bool = True,
        continue_on_error: bool = False,
    ) -> None:
        """`recorded` holds the recording's settings, and `name` is its name. `Pipeline` explains the rest."""
        self.pipeline = Pipeline(
            settings,
            measures,
            map_function=map_function,
            has_viewers=has_viewers,
            continue_on_error=continue_on_error,
            start_s=recorded.from_s,
        )
        self.name, self.recorded, self.limit_s, self.edits = name, recorded, limit_s, Edits()
        self.time_s = float(recorded.from_s)
        """Every sample before this has been taken."""
        self.notices = Notices()
        self.routing = Routing(self.pipeline, origin, recorded, self.notices)
        self.markers = MarkerLog(recorded, self.notices)
        self.rules = Rules(recorded.alerts, recorded.expected)
        self._links: object = None
        self._view, self._findings = self.pipeline.view(), Findings()

    def __getstate__(self) -> dict[str, Any]:
        """The view only repeats the pipeline's arrays, and is made again."""
        return vars(self) | {"_view": PipelineView(second=-1), "edits": Edits()}

    def process(self, event: Event) -> Findings | None:
        """Take any event. A tick gives what has been found."""
        self.take(event)
        return self.catch_up() if isinstance(event, Tick) else None

    def take(self, event: Event) -> None:
        """Take any event, and put off what work can be."""
        if isinstance(event, Tick):
            self._tick(event.now)
            return
        if not isinstance(event, Samples | ClockOffset):
            self._judge()
        if self.routing.take(event):
            return
        match event:
            case Samples(stream) if (opened := self.routing.streams[stream]).header.is_markers:
                self.markers.waiting.append((opened, self.routing.on_recorders_clock(event)))
            case Opened():
                self.routing.open(event)
                self._links = None
            case Notice(text):
                self.notices.hear(text)
            case Trouble():
                self.notices.take(event)
                self._findings.alerts += self.rules.board.take(self.time_s, event)

    def catch_up(self) -> Findings:
        """Analyse up to `time_s`, and return what has been found since the last call."""
        self._judge()
        self.pipeline.advance(self.time_s, self._findings, self.rules)  # If this fails, the next call hands them over.
        for name, error in (self.pipeline.windowing.failures or {}).items():
            self.notices.warn(f'The measure "{name}" has failed ({plain(error)}). The others go on.')
        findings, self._findings = self._findings, Findings()
        return findings

    def _judge(self) -> None:
        self.pipeline.judge(self.time_s, self._findings, self.rules)
        if (lane := self.pipeline.breathing) and lane.sensor.guessed and lane.sensor.flow:
            self.notices.warn(airflow_warning(lane.setup.label))

    def _tick(self, now: float) -> None:
        timeline, breathing = self.routing.timeline, self.pipeline.breathing
        self.routing.deliver(timeline.tick(now))
        until_s = timeline.horizon_s - (breathing.sensor.lag_s if breathing else 0)
        self._reach(math.floor(until_s * _STEPS_A_SECOND + 1e-6) / _STEPS_A_SECOND)

    def _reach(self, until_s: float) -> None:
        """Move `time_s` on. What has changed counts for the seconds that end from here on."""
        pipeline, routing, before_s = self.pipeline, self.routing, self.analysed_s
        if (links := routing.timeline.links) != self._links:
            self._judge()
            self._links, self.rules.feeds = links, routing.feeds
            routing.note_timings()
        if not (pipeline.breathing or self.recorded.no_resp) and (derived := derived_kind(pipeline.heart)):
            pipeline.add(derived)
        if self.markers.waiting and self.origin is not None:
            self._judge()
            self._findings.markers += self.markers.hand_over(pipeline, self.origin, self.limit_s)
        self.time_s = max(self.time_s, min(until_s, self.limit_s))
        pipeline.close_before(self.time_s)
        if before_s < _SURVEY_S <= self.analysed_s:
            sensor = pipeline.breathing.sensor if pipeline.breathing else None
            for text in signal_notes.channel_notes(routing.streams.values(), routing.labels, sensor, self.recorded):
                self.notices.warn(text)
        routing.forget_closed()

    @property
    def origin(self) -> float | None:
        return self.routing.timeline.origin

    @property
    def analysed_s(self) -> float:
        return self.time_s - self.recorded.from_s

    @property
    def blocks(self) -> tuple[PlayedBlock, ...]:
        return self.markers.conditions.blocks(self.markers.cue_log.blocks, self.edits.conditions)

    @property
    def alerts(self) -> tuple[Alert, ...]:
        return tuple(self.rules.board.active.values())

    @property
    def clipped_s(self) -> dict[str, int]:
        """By channel, for how long a signal was clipped but still used, where that is long enough to matter."""
        return {series.channel: series.grazed_seconds for series in self.pipeline.series if self._is_clipped(series)}

    def _is_clipped(self, series: Series) -> bool:
        return series.grazed_seconds > max(10, 0.05 * self.analysed_s)

    def take_edits(self, edits: Edits) -> None:
        """They count from now on, and replace any earlier ones."""
        self.edits, self.pipeline.corrector.corrections = edits, edits.corrections

    def restart(self) -> None:
        """Begin again after a failure, which may have left anything half done. The alerts, notes and blocks stay."""
        old, self.time_s = self.pipeline, float(math.ceil(self.time_s))
        self.pipeline = Pipeline(
            old.settings,
            old.windowing.measures,
            map_function=old.windowing.map_function,
            has_viewers=old.has_viewers,
            continue_on_error=True,
            start_s=int(self.time_s),
        )
        self._view, self._links = self.pipeline.view(), None
        self.routing.restart(self.pipeline)
        self.pipeline.remember(old)
        self.notices.restarted(self.time_s)

    def finish(self) -> list[Findings]:
        """Return the last findings, and then those that only the end gives."""
        self.routing.deliver(self.routing.timeline.flush())
        self._reach(self.routing.timeline.horizon_s)
        last = [self.catch_up(), self.pipeline.finish()]
        self._view = self.pipeline.view()
        return last

    def snapshot(self) -> Snapshot:
        if self._view.second != self.pipeline.second:
            self._view = self.pipeline.view()
        heart, belt, routing = self.pipeline.heart, self.pipeline.breathing, self.routing
        # Beats are shown as soon as they are confirmed, and not only once a second.
        view = replace(self._view, beats_s=heart.beats.rows[:, 0]) if heart else self._view
        return Snapshot(
            **vars(view),
            begun=True,
            time_s=self.time_s,
            sources=routing.sources,
            raw=routing.raw,
            cues=self.markers.cue_log.recent.rows,
            last_cue=self.markers.cue_log.last,
            blocks=self.blocks,
            markers=self.markers.recent,
            warnings=(*routing.losses(self.time_s), *self.notices.warnings),
            troubles=self.notices.troubles,
            belt_clipped=belt is not None and self._is_clipped(belt.wave),
            alerts=self.alerts,
            simulated=self.recorded.simulated_subject is not None,
            high_pass_stated=routing.high_pass_stated,
        )
