"""The rows of `markers.csv`, whose phases are known only later, and the results of the markers' tests."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from breathsync.dsp.apnoea.sleep_stages import HYPNOGRAM
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.events.marker_results import ALL_KINDS, MarkerResults
from breathsync.dsp.events.settled_phases import FINAL_AFTER_S, event_phases
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.stages.view import PipelineView
from breathsync.stream.analysis.notes import operators_notes
from breathsync.stream.core.events import is_bad
from breathsync.stream.outputs.cells import csv_text, number_cell, text_cell
from breathsync.stream.outputs.summary import rounded

_REVISED_EVERY_S = 10
_OF_TRIGGERS = "name", "fired", "median_error_deg", "near_share", "median_after_beat_s", "median_beat_error_s"


def marker_lines(markers: Sequence[Marker], view: PipelineView | None = None) -> list[str]:
    """Without a view, the phases are left empty."""
    times_s = np.array([marker.time_s for marker in markers])
    phases_deg = np.full((2, len(markers)), np.nan)
    if view and markers:
        phases = event_phases(view, times_s)
        phases_deg = np.array([phases.breathing.phase_deg(times_s), phases.cardiac.phase_deg(times_s)])
    rows = (
        [
            number_cell(marker.time_s, 3),
            text_cell(marker.source),
            text_cell(marker.text),
            number_cell(marker.duration_s or None, 3),
            *(number_cell(round(phase_deg, 1) % 360, 1) for phase_deg in own),
        ]
        for marker, own in zip(markers, phases_deg.T.tolist(), strict=True)
    )
    return [csv_text([row]) for row in rows]


class MarkerTable:
    """Holds each marker until its phases are final. Meanwhile a live table has its row as a draft."""

    def __init__(self, *, live: bool) -> None:
        self._live, self._revised_s = live, 0
        self._waiting: list[Marker] = []
        self._drafts: list[str] = []
        self._kept: deque[Marker] = deque()

    def take(self, markers: Sequence[Marker], pipeline: Pipeline) -> tuple[str, str] | None:
        """Return the lines that are now final and the drafts that follow them, if either may have changed."""
        now_s, final = pipeline.second, []
        self._waiting += markers
        events = (marker for marker in markers if marker.source != HYPNOGRAM)
        self._kept += (marker for marker in events if not (operators_notes([marker]) or is_bad(marker.text)))
        while self._kept and self._kept[0].time_s < now_s - pipeline.settings.kept_s:
            self._kept.popleft()
        if self._waiting and now_s >= self._revised_s + _REVISED_EVERY_S:
            # A marker from a wrong clock, far ahead, must not hold up those behind it.
            recent = (at for at, marker in enumerate(self._waiting) if abs(marker.time_s - now_s) < FINAL_AFTER_S)
            count = next(recent, len(self._waiting))
            due = self._waiting if self._live else self._waiting[:count]
            lines = marker_lines(due, pipeline.view()) if due else []
            final, self._drafts, self._waiting = lines[:count], lines[count:], self._waiting[count:]
            self._revised_s = now_s
        elif markers and self._live:
            self._drafts += marker_lines(markers)
        else:
            return None
        return "".join(final), "".join(self._drafts)

    def finish(self, view: PipelineView) -> tuple[str, MarkerResults]:
        """Return the last lines, and the results of all that the view keeps. Notes and bad stretches are no events."""
        return "".join(marker_lines(self._waiting, view)), MarkerResults(view, self._kept)


def marker_test_rows(results: MarkerResults) -> Iterator[dict[str, object]]:
    for test in results.tests:
        cells = {name: f"{cell:.4g}" if isinstance(cell, float) else cell for name, cell in asdict(test).items()}
        yield cells | {"kind": text_cell(test.kind), "value": text_cell(test.value)}


def marker_value_rows(results: MarkerResults) -> Iterator[dict[str, object]]:
    """Yield each tested value with its phases, for the user's own statistics."""
    for (kind, name), markers in results.values.items():
        if kind != ALL_KINDS and (ALL_KINDS, name) in results.values:
            continue
        times_s, values = results.valued(kind, name)
        phases = {f"{phase}_phase_deg": cycles.phase_deg(times_s) for phase, cycles in vars(results.phases).items()}
        for at in np.flatnonzero(np.isfinite(values)).tolist():
            row = {"time_s": number_cell(times_s[at], 3), "kind": text_cell(markers[at].kind), "name": text_cell(name)}
            yield {
                **row,
                "number": f"{values[at]:.12g}",
                **{key: number_cell(own[at], 1) for key, own in phases.items()},
            }


def marker_summary(results: MarkerResults) -> dict[str, Any]:
    kinds = [rounded({name: getattr(kind, name) for name in _OF_TRIGGERS}) for kind in results.triggers.kinds]
    return {
        "marker_tests": [rounded(asdict(test)) for test in results.tests],
        "triggers": {"kinds": kinds, "skipped": results.triggers.skipped}
        if kinds or results.triggers.skipped
        else None,
    }
