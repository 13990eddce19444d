"""What the bedside page tells of the past: the log, the summary of a span, and the signals of a moment."""

import bisect
import math
import re
import time
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from breathsync.dashboard.pages.review_status import as_rows
from breathsync.dashboard.pages.status_types import BedLog, BedMoment, BedSummary, LogLine, MomentLane
from breathsync.dashboard.words.night_text import NO_DIAGNOSIS, length_text, night_facts
from breathsync.dashboard.words.number_text import clock
from breathsync.dsp.apnoea.night_summary import summarise_night
from breathsync.dsp.kinds import KINDS, MORE_RESP, RESP, SPO2
from breathsync.dsp.stages.alert import NO_BREATH, TECHNICAL, Change
from breathsync.dsp.stages.breathing_event import APNOEA, BreathingEvent, EventView
from breathsync.stream.review.parts import extremes
from breathsync.stream.review.review_session import Review
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.bed.history import TREND_STEP_S, Entry
from breathsync.stream.ward.bed.past_signals import PastSignal, is_shown

_PAUSE = re.compile(r"No (?:breath|airflow) for (\d+) s")
_STEPS = 1500
_COLOURS = {RESP: "breathing", MORE_RESP: "breathing", SPO2: "oxygen"}


def _line(entry: Entry, look: str, start: float, end: float | None) -> LogLine:
    return LogLine(
        look=look,
        start=start,
        raised=entry.time,
        end=end,
        text=entry.text,
        priority=entry.priority,
        kind=entry.kind,
        more="",
    )


def _raised(entry: Entry) -> LogLine:
    """A pause in breathing began some time before its alert."""
    if pause := _PAUSE.match(entry.text):
        line = _line(entry, "pause", entry.time - int(pause[1]), None)
        line["kind"], line["text"] = NO_BREATH, entry.text.partition(" for ")[0] + "."
        return line
    return _line(entry, "technical" if entry.group == TECHNICAL else "limit", entry.time, None)


def log_lines(entries: Iterable[Entry], events: Iterable[BreathingEvent] = ()) -> list[LogLine]:
    """Return one line for each alert, note or time without a monitor, in the order in which they were known."""
    lines: list[LogLine] = []
    going_on: dict[object, LogLine] = {}
    for entry in entries:
        # Older histories tell an alert only by its words.
        key = (entry.kind, entry.signal) if entry.kind else re.sub(r"[\d.]+", "", entry.text)
        if entry.state == Change.RAISED:
            going_on[key] = _raised(entry)
            lines.append(going_on[key])
        elif entry.state in tuple(Change):
            if not (line := going_on.get(key)):
                continue
            if entry.state != Change.CLEARED:
                how = "acknowledged" if entry.state == Change.ACKNOWLEDGED else "then it could not be judged"
                line["more"] = ", ".join(filter(None, (line["more"], how)))
            if entry.state != Change.ACKNOWLEDGED:
                pause = _PAUSE.match(entry.text) if entry.state == Change.CLEARED else None
                going_on.pop(key)["end"] = line["start"] + int(pause[1]) if pause else entry.time
        elif entry.state in ("died", "stopped"):
            for line in going_on.values():
                line["end"] = entry.time if line["kind"] else None
            lines.append(_line(entry, entry.state, entry.time, None))
            going_on = {"off": lines[-1]}
        else:
            if entry.state == "started" and "off" in going_on:
                going_on.pop("off")["end"] = entry.time
            lines.append(_line(entry, "note" if entry.state == "note" else "minor", entry.time, entry.time))
    apnoeas = sorted(event[:2] for event in events if event.kind == APNOEA)
    for line in lines:
        # In an older history, the end of an alert whose words had changed cannot be found.
        is_unknown = line["end"] is None and not any(line is own for own in going_on.values())
        # The apnoea is known only later. It may be longer, since a flicker of the sensor does not end it.
        at = bisect.bisect(apnoeas, (line["raised"], 0)) if line["look"] == "pause" and line["end"] else 0
        if at and apnoeas[at - 1][1] > (line["start"] + line["raised"]) / 2:
            spans = apnoeas[at - 1], (line["start"], line["end"] or 0)
            line["start"], line["end"] = max(spans, key=lambda span: span[1] - span[0])
        if is_unknown:
            line["end"], line["more"] = line["raised"], "(length unknown)"
        elif line["look"] not in ("note", "minor"):
            length = "going on" if line["end"] is None else length_text(line["end"] - line["start"])
            length = f"not monitored for {length}" if line["look"] in ("died", "stopped") and line["end"] else length
            line["more"] = f"({', '.join(filter(None, (length, line['more'])))})"
    return lines


def bed_log(bed: Bed, known: str) -> BedLog:
    """A page that has this version already is sent no lines."""
    history = bed.alert_log.history
    version = f"{bed.alert_log.heading()['run']}-{history.version}"
    lines = None if version == known else log_lines(history.entries(-math.inf), history.events)
    return {"version": version, "lines": lines}


def _day_shift_s(bed: Bed) -> float | None:
    """Return what turns the history's times into Unix times. None for a recording that does not say when it began."""
    if not isinstance(bed.session, Review):
        return 0.0
    began = bed.session.editor.recording.settings.began
    return datetime.fromisoformat(began).timestamp() - bed.alert_log.started if began else None


def bed_summary(bed: Bed, start: float, end: float) -> BedSummary:
    """It covers only what lies within the stay."""
    alert_log, history = bed.alert_log, bed.alert_log.history
    rows = history.trend(-math.inf, math.inf)
    first, last = history.span or (start, start)
    first = min(first, rows[0, 0] - TREND_STEP_S) if len(rows) else first
    is_current = len(rows) and alert_log.now - rows[-1, 0] < 3 * TREND_STEP_S
    start = max(start, first)
    end = max(min(end, rows[-1, 0] if is_current else max(last, alert_log.now)), start)
    rows = rows[(rows[:, 0] > start) & (rows[:, 0] < end + TREND_STEP_S)]
    columns = dict(zip(history.columns, rows[rows[:, 0].argsort()].T, strict=True))
    has_flow, has_belt = (bool((columns[name] > 0).any()) for name in ("has_flow", "has_belt"))
    has_rate = np.isfinite(columns["heart_rate_bpm"]) | np.isfinite(columns["breathing_rate_per_min"])
    judged_s = np.nan_to_num(columns["scored_s"]) if has_flow or has_belt else TREND_STEP_S * has_rate
    gaps = np.column_stack((np.append(start, columns["time"]), np.append(columns["time"] - judged_s, end)))
    entries = (entry for entry in history.entries(-math.inf) if entry.state == Change.RAISED)
    night = summarise_night(
        [(start, end)],
        EventView(history.events, has_flow, has_belt),
        np.column_stack((columns["time"] - TREND_STEP_S / 2, columns["spo2_percent"])),
        [(entry.time, entry.kind or "earlier") for entry in entries],
        [(left, right) for left, right in gaps[gaps[:, 1] - gaps[:, 0] > 0.5].tolist()],
    )

    def at(moment: float) -> str:
        is_replay = alert_log.source == "replay"
        return clock(moment - alert_log.started) if is_replay else time.strftime("%H:%M:%S", time.localtime(moment))

    moments = {"Longest pause": night.longest_pause and night.longest_pause.start_s, "Lowest oxygen": night.lowest_at_s}
    facts = [(name, text, moments.get(name)) for name, text in night_facts(night, at)]
    return {"start": float(start), "end": float(end), "facts": facts, "caution": NO_DIAGNOSIS}


def _signals(bed: Bed, start: float, end: float) -> list[PastSignal]:
    if not isinstance(bed.session, Review):
        return bed.past_signals.between(start, end) if bed.past_signals else []
    overview, zero, signals = bed.session.overview, bed.alert_log.started, []
    for name in dict.fromkeys(name for part in overview.state.parts for name in part.waves):
        role, _, label = name.partition(":")
        if is_shown(role):
            rows = overview.wave(name, start - zero, end - zero).astype(float)
            signals.append(PastSignal(role, label, rows + np.array([zero, 0])))
    return signals


def bed_moment(bed: Bed, start: float, end: float) -> BedMoment:
    lanes = [
        MomentLane(
            title=KINDS[role].title,
            label=label,
            colour=_COLOURS.get(role, "heart"),
            rows=as_rows(extremes(rows, (end - start) / _STEPS)),
        )
        for role, label, rows in _signals(bed, start, end)
        if np.isfinite(rows[:, 1]).any()
    ]
    lanes.sort(key=lambda lane: ("heart", "breathing", "oxygen").index(lane["colour"]))
    events = [event[:3] for event in bed.alert_log.history.events if event.start_s < end and event.end_s > start]
    return {"lanes": lanes, "events": [*events], "day_shift_s": _day_shift_s(bed)}
