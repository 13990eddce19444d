"""A session's markers: the pacer's cues, the guide's reports, conditions, annotations and notes."""

import math
from dataclasses import replace

from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.stages.corrections import BadSpan
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.analysis.condition_log import ConditionLog
from breathsync.stream.analysis.cue_log import CueLog
from breathsync.stream.analysis.notes import operators_notes
from breathsync.stream.analysis.notices import Notices
from breathsync.stream.core.events import (
    CUES,
    Opened,
    Samples,
    is_bad,
    marker_durations_s,
    marker_kind,
    marker_texts,
    marker_values,
)
from breathsync.stream.pacer.cues import from_samples, is_guide_stream
from breathsync.stream.settings.recorded import RecordedSettings

_MOST_MARKERS = 500


def _sounded_from_s(recorded: RecordedSettings) -> float:
    """Cues were meant to be heard from this time on. Those of a simulated file never were."""
    if recorded.head_start_s is None and recorded.simulated_subject is not None:
        return math.inf
    return recorded.head_start_s or -math.inf


class MarkerLog:
    """Sorts the markers that come, and keeps the newest for viewers."""

    def __init__(self, recorded: RecordedSettings, notices: Notices) -> None:
        self.cue_log, self.conditions = CueLog(_sounded_from_s(recorded)), ConditionLog(recorded.conditions)
        self.recent: tuple[Marker, ...] = ()
        self.waiting: list[tuple[Opened, Samples]] = []
        """Those that `hand_over` has not yet taken, on the recorder's clock."""
        self._from_s, self._notices = recorded.from_s, notices

    def hand_over(self, pipeline: Pipeline, origin: float, limit_s: float) -> list[Marker]:
        """Give the new cues and bad stretches to the pipeline, and return the other new markers."""
        markers: list[Marker] = []
        taken, self.waiting = self.waiting, []
        for opened, samples in taken:
            times_s = (samples.stamps - origin).tolist()
            if CUES in opened.roles.values():
                for cue in from_samples(samples):
                    if cue is None:
                        self._notices.warn("Some of the pacer's markers are damaged, and were left out.")
                    elif cue.time - origin < limit_s:
                        self.cue_log.take(replace(cue, time=cue.time - origin), pipeline)
            elif is_guide_stream(opened.header):
                for time_s, row in zip(times_s, samples.values, strict=True):
                    self.cue_log.confirm(time_s, row[0], row[-1])
            else:
                cells = marker_texts(opened, samples.values), marker_durations_s(opened.header, samples.values)
                numbers = marker_values(opened, samples.values)
                markers += [
                    Marker(time_s, opened.header.name, text, length_s, marker_kind(text), values)
                    for time_s, text, length_s, values in zip(times_s, *cells, numbers, strict=True)
                    if text and time_s < limit_s
                ]
        self.conditions.take(markers)
        if self._from_s:
            markers = [marker for marker in markers if marker.time_s + marker.duration_s >= self._from_s]
        for marker in markers:
            if marker.duration_s and is_bad(marker.text):
                pipeline.corrector.annotate(BadSpan(marker.time_s, marker.time_s + marker.duration_s))
        if markers:
            # A device's thousands of triggers must not push the operator's notes out.
            kept = [*self.recent, *markers]
            old = operators_notes(kept[:-_MOST_MARKERS])
            self.recent = (*old[-_MOST_MARKERS:], *kept[-_MOST_MARKERS:])
        return markers
