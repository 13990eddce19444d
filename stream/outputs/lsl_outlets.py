"""Cues, notes, triggers, the present phases and results as LSL streams, for other recorders."""

import math
from collections.abc import Sequence
from typing import Any

from breathsync.dsp.present.follower import Present
from breathsync.dsp.present.plan import Trigger
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.view import PipelineView
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.notes import NOTE_STREAM
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.core.events import Channel, Event, Header, Samples
from breathsync.stream.core.own_markers import text_header
from breathsync.stream.lsl.library import OWN_SOURCE_ID
from breathsync.stream.lsl.sender import open_outlet
from breathsync.stream.pacer.cues import CUE_STREAM
from breathsync.stream.roles.guess import RESULTS_KIND

_PHASE_LABELS = "breathing_phase_deg", "confidence", "cardiac_phase_deg", "since_beat_s", "until_beat_s"
_PHASE_HEADER = Header(
    name="breathsync phase", kind=RESULTS_KIND, rate_hz=0, channels=tuple(map(Channel, _PHASE_LABELS))
)


def _results(view: PipelineView) -> dict[str, object]:
    values: dict[str, object] = {
        "heart_rate_bpm": view.heart_rate_bpm,
        "breathing_rate_per_min": view.breathing_rate_per_min,
    }
    for name, pair in view.pairs.items():
        values |= {f"{name} {field.name}": value for field, value in pair.window.flat(Output.LSL)}
    return values


class Outlets(Sink):
    """All but the results' outlet open at once, so that a recorder can subscribe before the first cue."""

    wants_present = True

    def __init__(self, *, only_cues: bool = False) -> None:
        streams = (CUE_STREAM,) if only_cues else (CUE_STREAM, NOTE_STREAM)
        self._markers = {
            stream.stream: open_outlet(stream.header, f"{OWN_SOURCE_ID}-{stream.stream}") for stream in streams
        }
        if not only_cues:
            self._triggers = open_outlet(text_header("triggers", "trigger"), f"{OWN_SOURCE_ID}-triggers")
            self._phases = open_outlet(_PHASE_HEADER, f"{OWN_SOURCE_ID}-phase")
        self._results: Any | None = None
        self._labels: list[str] = []

    @property
    def heard(self) -> bool:
        return bool(self._markers[CUE_STREAM.stream].have_consumers())

    def recorded(self, events: Sequence[Event]) -> None:
        for samples in events:
            if isinstance(samples, Samples) and samples.stream in self._markers:
                for stamp, row in zip(samples.stamps.tolist(), samples.values.tolist(), strict=True):
                    self._markers[samples.stream].push_sample(row, stamp)

    def take(self, findings: Findings, analysis: Analysis) -> None:
        """Send each second once. The channels follow the session's pairs, and an absent value is NaN."""
        if not findings.rates or analysis.origin is None:
            return
        values = _results(view := analysis.snapshot())
        if self._results is None or list(values) != self._labels:
            self._labels = list(values)
            channels = tuple(map(Channel, values))
            header = Header(name="breathsync results", kind=RESULTS_KIND, rate_hz=0, channels=channels)
            self._results = open_outlet(header, f"{OWN_SOURCE_ID}-results-{len(channels)}")
        numbers = [value if isinstance(value, float | int) else math.nan for value in values.values()]
        self._results.push_sample(numbers, analysis.origin + view.second)

    def triggered(self, trigger: Trigger) -> None:
        self._triggers.push_sample([trigger.name], trigger.lsl_time)

    def take_present(self, present: Present) -> None:
        now, last, coming = present.lsl_time, present.last_beat, present.next_beat
        beats = last and now - last, coming and coming - now
        values = present.breathing_deg, present.confidence, present.cardiac_deg, *beats
        self._phases.push_sample([math.nan if value is None else value for value in values], now)
