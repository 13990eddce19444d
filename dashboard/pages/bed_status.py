"""The bedside page's numbers and trends."""

import math
import time
from collections.abc import Sequence

import numpy as np

from breathsync.dashboard.figures.field_figures import plotted_fields
from breathsync.dashboard.pages import bed_text
from breathsync.dashboard.pages.envelope import recent_envelope
from breathsync.dashboard.pages.monitor_status import stream_row
from breathsync.dashboard.pages.status_types import BedStatus, BedTrends, Envelope, PairRow, Strip
from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import ECG, KINDS, RESP
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, HEARTBEAT_PAIR, HRV_PAIR, PAIR_PREFIX
from breathsync.stream.analysis.current import as_current, withdrawn
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.limits import DAY_S
from breathsync.stream.core.supervision import failures
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.bed.bed_numbers import as_live
from breathsync.stream.ward.bed.history import TREND_STEP_S
from breathsync.stream.ward.mqtt.messages import ResultsMessage

SPANS_S = {"10 min": 600, "1 h": 3600, "6 h": 6 * 3600, "12 h": 12 * 3600, "24 h": DAY_S}
_POINTS = 360


def _pairs(snapshot: Snapshot, results: ResultsMessage) -> list[PairRow]:
    rows: list[PairRow] = []
    by_beat = HRV_PAIR, HEARTBEAT_PAIR, *(PAIR_PREFIX + channel for channel in KINDS.beat_values)
    for pair in (pair for pair in by_beat if pair in results.pairs):
        window, row = as_current(snapshot, snapshot.pairs[pair].window), bed_text.standing(results.pairs[pair])
        sentence = sentences.finding(pair, window[Gamma])[1]
        if isinstance(conclusion := window.get(Driver), Conclusion):
            sentence += f" {sentences.direction(conclusion)}"
        rows.append(row | {"title": sentences.pair_title(pair, snapshot), "sentence": sentence})
    electrodes: dict[tuple[str, str], list[str | None]] = {}
    for pair, result in results.pairs.items():
        if (band := band_of(pair)) or pair.startswith(EEG_PAIR_PREFIX):
            electrodes.setdefault(("EEG bands", "amplitude") if band else ("EEG", "electrode"), []).append(
                result.in_step
            )
    for (title, noun), own in electrodes.items():
        judged = [answer for answer in own if answer]
        told = f"{judged.count('yes')} of {counted(len(judged), noun)} in step" if judged else "no result"
        rows.append({"title": title, "gamma": "", "in_step": told, "direction": "", "sentence": ""})
    return rows


def _range(low: float, high: float) -> str:
    return f"limits {f'{low:g}' if low else 'off'} to {f'{high:g}' if high else 'off'}"


def _traces(snapshot: Snapshot) -> dict[str, Envelope]:
    """The heart's is that of the signal which gives the rate."""
    traces: dict[str, Envelope] = {}
    for name, role, span_s in (("heart", snapshot.heart_rate_source or ECG, 6), ("breathing", RESP, 30)):
        rows = snapshot.raw.get(role, np.empty((0, 2)))
        shown = len(rows) and not withdrawn(snapshot, role)
        least = snapshot.usual_sizes.get(role, 0.0)
        traces[name] = recent_envelope(rows, max(snapshot.time_s, rows[-1, 0]), span_s, 200, least) if shown else []
    return traces


def _patient(bed: Bed) -> str:
    if bed.alert_log.source == "replay":
        return f"Patient {bed.subject}" if bed.subject else bed.session.snapshot().title.removeprefix("Replay of ")
    since = time.strftime("%a %H:%M", time.localtime(bed.alert_log.stay_began))
    return f"{bed.subject or 'Patient'} since {since}"


def bed_status(bed: Bed, control: bool) -> BedStatus:
    snapshot, limits, reports = bed.snapshot(), bed.limits, bed.reports
    held = bool(snapshot.transport and snapshot.transport.paused and not snapshot.ended)
    snapshot = snapshot if held else as_live(snapshot)
    results, settings = bed.results(snapshot), snapshot.settings
    pause = f", pause {limits.no_breath_s} s" if limits.no_breath_s else ""
    breathing_limits = _range(limits.breathing_low_per_min, limits.breathing_high_per_min) + pause
    streams = {role: stream_row(snapshot, role) for role in KINDS if role in snapshot.sources}
    notes = [*snapshot.notes, *(finding.text for finding in findings.stand_ins(snapshot))]
    notes += map(str, findings.not_sinus(snapshot.not_sinus_s, snapshot.second - snapshot.start_s))
    heart, breathing = bed_text.rates(results)
    if results.heart_rate_bpm is not None:
        heart["detail"] = ", ".join(filter(None, (heart["detail"], sentences.rhythm_now(snapshot))))
    alerts = bed_text.alert_rows(results.alerts)
    for row, alert in zip(alerts, results.alerts, strict=True) if results.source == "replay" else ():
        if (since_s := bed.alert_log.since_s(alert)) is not None:
            row["since_s"] = since_s
    return {
        "heart": heart,
        "breathing": breathing,
        "oxygen": bed_text.oxygen(results),
        "stay": bed.stay,
        "patient": _patient(bed),
        "is_changing": bed.begins_again,
        "report": {
            "is_working": bool(reports and reports.is_working),
            "problem": reports.problem if reports else "",
            "made": [(start, end, path.parent.name) for start, end, path in (reports.made if reports else ())],
        },
        "source": bed_text.SOURCES.get(results.source, ""),
        "position": clock(results.elapsed_s) if results.source == "replay" else "",
        "ended": snapshot.ended,
        "held": held,
        "control": control,
        "alerts": alerts,
        "sounding": 0 if snapshot.ended or held else bed_text.sounding(results.alerts, results.paused_s),
        "paused": clock(math.ceil(results.paused_s)) if results.paused_s else "",
        "pause": clock(limits.pause_s),
        "limits": {
            "heart": _range(limits.heart_low_bpm, limits.heart_high_bpm),
            "oxygen": f"limit {limits.spo2_low_percent:g}" if limits.spo2_low_percent else "limit off",
            "breathing": breathing_limits if RESP in streams else "no belt, so no breathing alerts",
        },
        "window": f"over {settings.window_s} s, ending {settings.delay_s} s ago" if snapshot.begun else "",
        "streams": list(streams.values()),
        "pairs": _pairs(snapshot, results),
        "notes": notes if snapshot.sources else [*notes, *snapshot.warnings[-1:]],
        # It is an alert too, unless what has failed is the bed's own check.
        "failure": " ".join(
            text for name, text in failures().items() if all(alert.kind != name for alert in results.alerts)
        ),
        "traces": _traces(snapshot),
    }


def _binned(times: np.ndarray, values: np.ndarray, step_s: float) -> list[list[float]]:
    """Return rows of time, lowest, mean and highest, so that a brief extreme shows on a long span."""
    times, values = times[known := np.isfinite(values)], values[known]
    if not len(times):
        return []
    firsts = np.flatnonzero(np.diff(times // step_s, prepend=np.nan))
    counts = np.diff(firsts, append=len(times))
    columns = (
        np.add.reduceat(times, firsts) / counts,
        np.minimum.reduceat(values, firsts),
        np.add.reduceat(values, firsts) / counts,
        np.maximum.reduceat(values, firsts),
    )
    return np.column_stack(columns).tolist()


def _strip(title: str, colour: str, rows: list[list[float]], step: float = 0, limits: Sequence[float] = ()) -> Strip:
    """Its scale ends on multiples of `step`. With none, that is a power of ten that suits the values."""
    low, high = min((row[1] for row in rows), default=0), max((row[3] for row in rows), default=0)
    step = step or 10 ** math.floor(math.log10(high - low or abs(high) or 1))
    ends = step * math.floor(low / step - 0.2), step * math.ceil(high / step + 0.2)
    scale = float(f"{ends[0] if low < 0 else max(ends[0], 0):.4g}"), float(f"{ends[1]:.4g}")
    return {"title": title, "colour": colour, "rows": rows, "scale": scale, "limits": limits, "chance": []}


def bed_trends(bed: Bed, span_s: float, end: float | None = None) -> BedTrends:
    """With no `end`, they run up to the present."""
    alert_log, limits, step_s = bed.alert_log, bed.limits, max(span_s / _POINTS, TREND_STEP_S)
    end, history = end or alert_log.now, alert_log.history
    rows = history.trend(end - span_s, end + TREND_STEP_S)
    lines = {name: _binned(rows[:, 0], rows[:, at], step_s) for at, name in enumerate(history.columns) if at}
    breathing_limits = limits.breathing_low_per_min, limits.breathing_high_per_min
    oxygen = _strip("Oxygen", "oxygen", lines["spo2_percent"], 5, (limits.spo2_low_percent,))
    oxygen["scale"] = min(oxygen["scale"][0], 85), 100
    return {
        "end": end,
        "now": alert_log.now,
        "span_s": span_s,
        "step_s": step_s,
        "zero": alert_log.started if alert_log.source == "replay" else None,
        "strips": [
            _strip("Heart", "heart", lines["heart_rate_bpm"], 10, (limits.heart_low_bpm, limits.heart_high_bpm)),
            _strip("Breathing", "breathing", lines["breathing_rate_per_min"], 4, breathing_limits),
            *([oxygen] if oxygen["rows"] else []),
            _strip("γ, HRV", "gamma", lines["gamma"]) | {"scale": (0, 1), "chance": lines["chance_level"]},
            *(_strip(field.name, "gamma", lines[field.name]) for _, field in plotted_fields(MEASURES).values()),
        ],
        "events": [event[:3] for event in history.events if event.start_s < end and event.end_s > end - span_s],
    }
