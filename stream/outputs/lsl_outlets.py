"""Cues, notes and results as LSL streams, for other recorders."""

import math
from collections.abc import Sequence
from typing import Any

from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.view import PipelineView
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.notes import NOTE_STREAM
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.core.events import Channel, Event, Header, Samples
from breathsync.stream.lsl.library import OWN_SOURCE_ID
from breathsync.stream.lsl.sender import open_outlet
from breathsync.stream.pacer.cues import CUE_STREAM
from breathsync.stream.roles.guess import RESULTS_KIND


def _results(view: PipelineView) -> dict[str, object]:
    values: dict[str, object] = {
        "heart_rate_bpm": view.heart_rate_bpm,
        "breathing_rate_per_min": view.breathing_rate_per_min,
    }
    for name, pair in view.pairs.items():
        values |= {f"{name} {field.name}": value for field, value in pair.window.flat(Output.LSL)}
    return values


class Outlets(Sink):
    """The marker outlets open at once, so that a recorder can subscribe before the first cue."""

    def __init__(self, *, notes: bool = True) -> None:
        streams = (CUE_STREAM, NOTE_STREAM) if notes else (CUE_STREAM,)
        self._markers = {
            stream.stream: open_outlet(stream.header, f"{OWN_SOURCE_ID}-{stream.stream}") for stream in streams
        }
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
