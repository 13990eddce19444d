"""A replay that can be paused, moved and corrected."""

import math
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from breathsync.dsp.measures import MEASURES
from breathsync.dsp.settings import for_days
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.cores import on_two_cores
from breathsync.stream.analysis.playing import Pace
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.analysis.snapshot import Answer, Command, Snapshot, Transport
from breathsync.stream.core.errors import InputError
from breathsync.stream.outputs.tables import Outcome
from breathsync.stream.pacer.pacer_control import PageReport
from breathsync.stream.present.replayed import ReplayedPresent
from breathsync.stream.recording.edits import Edit, Edits, EventEdit
from breathsync.stream.recording.recording import Recording
from breathsync.stream.review.editor import Editor, parse_edit
from breathsync.stream.review.joined_parts import Overview
from breathsync.stream.review.old_cache import delete_old_cache
from breathsync.stream.review.review_tables import ReviewTables
from breathsync.stream.review.survey import Survey
from breathsync.stream.settings.config import AnalysisTable

_REST_S, _SWITCH_S, _LOOK_EVERY_S = 0.02, 0.0005, 0.3


@dataclass(frozen=True, eq=False)
class _Seek:
    time_s: float


class Review:
    """A replay with a page. The survey makes the tables, so they are the same however the viewer moves about."""

    def __init__(
        self,
        editor: Editor,
        folder: Path,
        followers: Sequence[Sink] = (),
        *,
        analysis: AnalysisTable | None = None,
        speed: float = 1.0,
        duration_s: float = math.inf,
        unattended: bool = False,
    ) -> None:
        """`followers` get what is played."""
        delete_old_cache()
        self.stopping, self.editor = threading.Event(), editor
        self.duration_s = min(editor.recording.duration_s, duration_s)
        self.start_s: int = editor.recording.settings.from_s
        settings = (analysis or AnalysisTable()).over(editor.recording.settings.analysis)
        self._settings = for_days(settings) if unattended else settings
        self._limit_s, self._followers = duration_s, followers
        self._pace, self._tables, self._editing = Pace(speed), ReviewTables(folder), threading.Lock()
        self.survey = self._new_survey()
        self._overview = Overview(self.survey.state)
        self._playhead = self.survey.playhead(self.survey.state, 0)
        self._followed: Edits | None = self.survey.state.edits
        """The edits that the playhead has followed from the recording's start, if it has."""
        self._asked, self._asking = _Seek(self.start_s) if self.start_s else None, threading.Lock()
        self._paused = self._at_end = False
        self._look_at_file_at, self._present = 0.0, ReplayedPresent()
        self._snapshot, self._generation = Snapshot(measures=tuple(MEASURES)), 0

    @property
    def overview(self) -> Overview:
        if self._overview.state is not (state := self.survey.state):
            self._overview = Overview(state)
        return self._overview

    def snapshot(self) -> Snapshot:
        seeking = self._asked is not None
        return replace(
            self._snapshot,
            title=f"Replay of {self.editor.recording.name}",
            ended=self._at_end and not seeking and self._tables.outcome is not None,
            transport=Transport(
                duration_s=self.duration_s, speed=self._pace.speed, paused=self._paused, seeking=seeking
            ),
        )

    def obey(self, command: Command) -> Answer:
        """The answer to a new edit is that edit, as it was placed."""
        match command:
            case {"paused": bool(paused)}:
                self._paused = paused
            case {"seek": int(time_s) | float(time_s)} if abs(time_s) < 1e12:
                with self._asking:
                    self._asked = _Seek(min(max(time_s, self.start_s), self.duration_s))
            case {"speed": "max"}:
                self._pace.speed = math.inf
            case {"speed": int(speed) | float(speed)} if 0 < speed < 1e12:
                self._pace.speed = speed
            case {"edit": given}:
                edit = self._placed(parse_edit(given), command.get("snap_s"))
                self._change(partial(self.editor.add, edit))
                return {"edit": edit.model_dump()}
            case {"redo": given}:
                self._change(partial(self.editor.add, parse_edit(given)))
            case {"undo": given}:
                self._change(partial(self.editor.undo, parse_edit(given)))
            case {"save": True}:
                self._change(self.editor.save)
            case _:
                raise InputError("A replay cannot do that. Reload the page.")
        return None

    def hear_page(self, page: PageReport) -> None:
        """A replay has no tone."""

    def run(self, has_viewers: Callable[[], bool] = lambda: False) -> Outcome:
        """Play to the end, and stay there while somebody is watching."""
        # Every kernel gives up the GIL, and would then wait 5 ms for a busy thread to give it back.
        sys.setswitchinterval(_SWITCH_S)
        try:
            self._pace.restart()
            while not self.stopping.is_set():
                self._tend()
                if asked := self._asked:
                    self._seek(asked)
                elif self._at_end and self._tables.is_current(self.survey.state) and not has_viewers():
                    break
                elif self._at_end or self._paused:
                    if self._snapshot.time_s != self._playhead.analysis.time_s or not self._snapshot.begun:
                        self._publish()
                    self.stopping.wait(_REST_S)
                    self._pace.restart()
                elif self._pace.is_due(self.stopping):
                    self._play()
            self.survey.stop()
            return self._tables.finish(self.survey)
        finally:
            self.survey.stop()
            with suppress(Exception):  # The error that ends the replay is on its way already.
                self._tables.wait()

    def _begin(self, recording: Recording) -> Analysis:
        given: dict[str, Any] = {"name": recording.name, "measures": MEASURES, "map_function": on_two_cores}
        return Analysis(
            self._settings, recording.origin, self._limit_s, recording.settings, continue_on_error=True, **given
        )

    def _new_survey(self) -> Survey:
        recording = self.editor.recording
        return Survey(recording, partial(self._begin, recording), self.editor.edits)

    def _placed(self, edit: Edit, within_s: object) -> Edit:
        if isinstance(edit, EventEdit) and isinstance(within_s, int | float) and within_s > 0:
            edit = self.overview.snapped(edit, within_s)
        if isinstance(edit, EventEdit) and edit.do == "add" and self.overview.has_event(edit):
            raise InputError(f"There is a {edit.what} there already. To shift it, use Move.")
        return edit

    def _change(self, change: Callable[[float | None], None]) -> None:
        with self._editing:
            change(self.survey.state.layout.origin)
            if self.survey.recording is self.editor.recording and self.survey.state.edits is not self.editor.edits:
                self.survey.take_edits(self.editor.edits)

    def _tend(self) -> None:
        """Keep the survey, the tables and the playhead up with the edits."""
        if self.survey.failure:
            raise self.survey.failure
        if time.monotonic() > self._look_at_file_at:
            self._look_at_file_at = time.monotonic() + _LOOK_EVERY_S
            self._change(lambda origin: self.editor.follow_file())
        if self.survey.recording is not self.editor.recording:
            self.survey.stop()
            self._tables.wait()
            with self._editing:
                self.survey = self._new_survey()
            self._seek_again()
        self._tables.tend(self.survey, hurry=self._at_end)
        state = self.survey.state
        if self._followed is not state.edits and not (self._asked or state.urgent):
            behind = self._playhead.analysis.edits is not state.edits
            if behind or state.checkpoint_for(self._here_s) <= state.exact:
                self._seek_again()

    def _seek_again(self) -> None:
        with self._asking:
            self._asked = self._asked or _Seek(self._here_s)

    @property
    def _here_s(self) -> float:
        return self.duration_s if self._at_end else self._playhead.analysis.time_s

    def _publish(self) -> None:
        shown = self._playhead.analysis.snapshot()
        present = self._present.of(shown) if math.isfinite(self._pace.speed) else None
        self._snapshot = replace(shown, generation=self._generation, present=present)

    def _play(self) -> None:
        analysis = self._playhead.analysis
        before_s = analysis.time_s
        if findings := self._playhead.step():
            for sink in self._followers:
                sink.take(findings, analysis)
        if not findings or self._pace.passed(analysis.time_s - before_s):
            self._publish()
        self._at_end = not findings

    def _seek(self, asked: _Seek) -> None:
        """Go on from the checkpoint before that time. A newer seek takes over at once."""
        survey, state = self.survey, self.survey.state
        if not state.is_near(asked.time_s):
            self.stopping.wait(_REST_S)
            return
        number, passed, at_end = state.checkpoint_for(asked.time_s), Findings(), False
        with survey.held():
            playhead = survey.playhead(state, number)
            playhead.analysis.pipeline.has_viewers = True
            while not at_end and (playhead.analysis.time_s < asked.time_s or not playhead.place):
                if self._asked is not asked or self.stopping.is_set():
                    return
                at_end = not (findings := playhead.step(asked.time_s))
                passed.extend(findings or Findings())
            for sink in self._followers:
                sink.jump([*(part.outline for part in state.parts[:number]), passed], playhead.analysis)
        self._playhead, self._at_end, self._generation = playhead, at_end, self._generation + 1
        self._followed, self._present = state.edits if number <= state.exact else None, ReplayedPresent()
        self._publish()
        self._pace.restart()
        with self._asking:
            self._asked = None if self._asked is asked else self._asked
