"""Writes a review's tables from what the survey has stored, and again after each round of edits."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from breathsync.stream.analysis.sink import finish_sinks
from breathsync.stream.core.wording import Wording, at_time
from breathsync.stream.files.folder import SUMMARY, write_json
from breathsync.stream.outputs.tables import Outcome, Tables
from breathsync.stream.review.survey import Survey, Surveyed

_LACKING = "The replay was stopped before these tables had followed the last edits. `breathsync analyze` uses them all."
_QUIET_S = 5.0  # So that the next edit has the processor to itself.


class ReviewTables:
    """Keeps the folder of results up with the survey, in a thread of its own."""

    def __init__(self, folder: Path) -> None:
        self.outcome: Outcome | None = None
        self._folder, self._thread = folder, ThreadPoolExecutor(1, "tables")
        self._writing: Future[None] | None = None
        self._written = self._seen = 0
        self._seen_at, self._hurried, self._whole = 0.0, False, False

    def is_current(self, state: Surveyed) -> bool:
        return self._written == state.version

    def tend(self, survey: Survey, *, hurry: bool) -> None:
        """Begin to write, if that is due. An error of the last writing is raised here."""
        state = survey.state
        if self._writing and self._writing.done():
            self.wait()
        if state.version != self._seen:
            self._seen, self._seen_at = state.version, time.monotonic()
        quiet = hurry or time.monotonic() > self._seen_at + _QUIET_S
        if state.final and quiet and not (self._writing or self.is_current(state)):
            self._hurried = False
            self._writing = self._thread.submit(self._write, survey, state)

    def wait(self) -> None:
        """Until then, the writing gives way to edits."""
        writing, self._writing, self._hurried = self._writing, None, True
        if writing:
            writing.result()

    def finish(self, survey: Survey) -> Outcome:
        """Write as much as has followed every edit, but keep whole tables. The survey must have stopped."""
        self.wait()
        self._thread.shutdown()
        if self.outcome and self._whole and not survey.state.final:
            self.outcome.summary["warnings"].append(_LACKING)
            write_json(self._folder / SUMMARY, self.outcome.summary)
        elif not self.is_current(survey.state):
            self._write(survey, survey.state)
        assert self.outcome
        return self.outcome

    def _write(self, survey: Survey, state: Surveyed) -> None:
        analysis, tables = survey.playhead(state, state.exact).analysis, Tables(self._folder)
        if not state.final:
            text = "The replay was stopped, so the tables end at {}. `breathsync analyze` covers it all."
            analysis.notices.warnings.append(Wording(text, at_time(analysis.time_s)))
        tables.open(analysis)
        for part in state.parts[: state.exact]:
            survey.wait_for_seeks()
            while survey.state.urgent and not (self._hurried or survey.failure):
                time.sleep(0.05)
            tables.take_packed(part.findings, part.checkpoint[0])
        survey.wait_for_seeks()
        finish_sinks(analysis, [tables])
        self.outcome, self._written = tables.outcome, state.version
        self._whole = state.final
