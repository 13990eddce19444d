"""A replay's position, and the whole recording at a glance: its trends, events, doubts, edits and numbers."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from breathsync.dashboard.pages.review_types import Event, EventKind, MadeEdit, Position, ReviewOverview, Rows, Trend
from breathsync.dashboard.words import review_text, sentences
from breathsync.dashboard.words.number_text import clock, shown
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.kinds import EEG, KINDS
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.stream.analysis.notes import operators_notes
from breathsync.stream.core.events import is_bad
from breathsync.stream.recording.edits import Edit, FlipBelt
from breathsync.stream.review.joined_parts import Overview
from breathsync.stream.review.parts import extremes
from breathsync.stream.review.review_session import Review
from breathsync.stream.ward.bed.history import TREND_STEP_S

_STEPS = 500
_MOST_OF_A_KIND, _MOST_DOUBTS = 1500, 100
_MOST_STOPPING_MARKERS = 200
_MOST_STOPPING_STRETCHES = 30  # With more bad stretches, the keys skip the short ones.
_SHORTEST_STOP_S = 5
_HEADINGS = "Block|All intervals|Dropped|Edited|Heart, /min|SDNN, ms|RMSSD, ms|LF, ms²|HF, ms²|Breathing, /min|Median γ"


def as_rows(rows: FloatArray) -> Rows:
    return [[round(time_s, 4), float(f"{value:.6g}") if value == value else None] for time_s, value in rows.tolist()]


def position(review: Review, *, control: bool) -> Position:
    snapshot, state = review.snapshot(), review.survey.state
    transport = snapshot.transport
    assert transport
    time_s = review.duration_s if snapshot.ended else max(snapshot.time_s, review.start_s)
    how = "seeking…" if transport.seeking else "the end" if snapshot.ended else "paused" if transport.paused else ""
    exact_s = state.parts[state.exact - 1].end_s if state.exact else review.start_s
    share = f"{min((exact_s - review.start_s) / (review.duration_s - review.start_s), 0.99):.0%}"
    task = "Checking what follows the edit" if state.complete else "Working out"
    work = "Following the edit…" if state.urgent else f"{task}: {share}"
    return {
        "time_s": time_s,
        "text": ", ".join(filter(None, (f"{clock(time_s)} of {clock(review.duration_s)}", how))),
        "paused": transport.paused,
        "seeking": transport.seeking,
        "speed": "max" if math.isinf(transport.speed) else f"{transport.speed:g}",
        "work": "" if state.final else work,
        "following": bool(state.urgent),
        "version": state.version,
        "unsaved": review.editor.problem,
        "can_save": bool(review.editor.unsaved),
        "control": control,
    }


def _trends(overview: Overview, step_s: float) -> Iterator[Trend]:
    layout = overview.layout
    for column, title, there in ((1, "Heart", layout.beat_source), (2, "Breathing", layout.breath_label is not None)):
        rows = overview.rates[:, [0, column]]
        known = rows[np.isfinite(rows[:, 1]), 1]
        if there:
            low, high = np.percentile(known, (0.1, 99.9)).tolist() if len(known) else (0, 0)
            scale = max(5 * math.floor(low / 5 - 0.2), 0), 5 * math.ceil(high / 5 + 0.2)
            drawn = as_rows(extremes(rows, step_s))
            yield {"title": f"{title}, /min", "colour": title.lower(), "rows": drawn, "scale": scale}
    if layout.pair:
        title = "HRV" if layout.pair == HRV_PAIR else sentences.pair_title(layout.pair)
        gammas = as_rows(extremes(overview.gammas, step_s))
        yield {"title": f"γ, {title}", "colour": "gamma", "rows": gammas, "scale": (0, 1)}


def _event(kind: EventKind, start_s: float, end_s: float, text: str, *, stop: bool = True) -> Event:
    return {"kind": kind, "start_s": round(max(start_s, 0), 3), "end_s": round(end_s, 3), "text": text, "stop": stop}


def _bad_stretches(overview: Overview) -> Iterator[Event]:
    layout = overview.layout
    titles = {BREATHING: "Breathing"}
    titles[layout.heart_channel] = KINDS[layout.beat_source].title if layout.beat_source else ""
    stretches = [stretch for channel in titles for stretch in overview.bad_stretches[channel]]
    for bad in stretches:
        length_s = bad.end_s - bad.start_s
        stop = len(stretches) <= _MOST_STOPPING_STRETCHES or length_s >= _SHORTEST_STOP_S or bad.fault is Fault.MARKED
        text = f"{titles[bad.channel]}: {bad.fault.text} for {length_s:.0f} s."
        yield _event("bad", bad.start_s, bad.end_s, text, stop=stop)


def _longest(events: Iterable[Event]) -> list[Event]:
    return sorted(events, key=lambda event: event["start_s"] - event["end_s"])[:_MOST_OF_A_KIND]


def _events(overview: Overview, end_s: float) -> Iterator[Event]:
    yield from _longest(_event("alert", a, b, alert.text) for a, b, alert in overview.alerts())
    yield from _longest(_event("pause", a, b, f"No breath found for {b - a:.0f} s.") for a, b in overview.pauses_s())
    blocks = [(a, b, block.name) for block in overview.blocks for a, b in block.spans_s if a < end_s]
    yield from _longest(_event("block", a, min(b, end_s), name) for a, b, name in blocks)
    markers = [marker for marker in overview.markers if not (marker.duration_s and is_bad(marker.text))]
    notes, few = {*operators_notes(markers)}, len(markers) <= _MOST_STOPPING_MARKERS
    for marker in sorted(markers, key=lambda event: event not in notes)[:_MOST_OF_A_KIND]:
        yield _event("note", marker.time_s, marker.time_s + marker.duration_s, marker.text, stop=few or marker in notes)
    yield from _longest(_bad_stretches(overview))


def _numbers(overview: Overview) -> Iterator[list[str]]:
    yield _HEADINGS.split("|")
    known, start_s = clock(overview.known_s), overview.layout.start_s
    whole = f"{clock(start_s)}–{known}" if start_s else "whole recording"
    whole = whole if overview.state.complete else f"so far, up to {known}"
    for name, spans_s in ((whole, ((0, math.inf),)), *((block.name, block.spans_s) for block in overview.blocks)):
        found = overview.numbers(spans_s)
        heart = found.heart or Variability(intervals=0)
        yield [
            name,
            str(found.intervals),
            f"{found.dropped} ({found.dropped / max(found.intervals, 1):.1%})",
            str(found.edited),
            *(shown(value, ".2f") for value in (heart.heart_rate_bpm, heart.sdnn_ms, heart.rmssd_ms)),
            *(shown(value, ".0f") for value in (heart.lf_ms2, heart.hf_ms2)),
            shown(found.breathing_per_min, ".1f"),
            shown(found.median_gamma, ".2f"),
        ]


def _electrodes(overview: Overview) -> dict[str, str]:
    known_s = max(overview.known_s - overview.layout.start_s, 1)
    bad_s = {
        label: sum(stretch.end_s - stretch.start_s for stretch in overview.bad_stretches[f"{EEG}:{label}"])
        for label in overview.layout.electrodes
    }
    return {label: f"{label} ({seconds / known_s:.0%} bad)" for label, seconds in bad_s.items()}


def made_edit(edit: Edit) -> MadeEdit:
    span_s = edit.span_s if math.isfinite(edit.span_s[1]) else None
    return {"edit": edit.model_dump(), "text": review_text.edit_text(edit), "span_s": span_s}


def review_overview(review: Review) -> ReviewOverview:
    overview, path = review.overview, review.editor.file.path
    layout, step_s = overview.layout, max((review.duration_s - review.start_s) / _STEPS, TREND_STEP_S)
    events = _events(overview, review.duration_s)
    flip = FlipBelt(do="flip_belt", channel=layout.breath_label or "", falls=not layout.falls)
    return {
        "version": overview.state.version,
        "start_s": review.start_s,
        "end_s": review.duration_s,
        "known_s": review.duration_s if overview.state.complete else overview.known_s,
        "step_s": step_s,
        "trends": [*_trends(overview, step_s)],
        "events": sorted(
            (event for event in events if event["end_s"] >= review.start_s), key=lambda event: event["start_s"]
        ),
        "doubts": [
            _event("doubt", doubt.start_s, doubt.end_s, review_text.doubt_text(doubt))
            for doubt in itertools.islice(overview.doubts(), _MOST_DOUBTS)
        ],
        "edits": [*map(made_edit, overview.state.edits.made)],
        "recording": review.editor.file.recording.fingerprint,
        "saved": f"Each edit is saved at once, in {path.name}."
        if path
        else "With --edits none, nothing can be edited.",
        "numbers": [*_numbers(overview)],
        "belt": flip.model_dump() if layout.breathing_measured else None,
        "electrodes": _electrodes(overview),
    }
