"""A report's tables by hour and by sleep stage, and its list of alerts."""

import math

from breathsync.dashboard.words.night_text import length_text
from breathsync.dashboard.words.number_text import BLANK, clock, shown
from breathsync.stream.outputs.night import Night, NightPart

Table = list[list[str]]

_KEY = (
    "Events are apnoeas and hypopnoeas, counted where they begin. An hour means an hour monitored, asleep or not; it "
    "takes 5 minutes to give a figure. Rates and γ (of heart rate variability) are medians. – is unknown, or no pause."
)


def _cells(part: NightPart) -> dict[str, str]:
    summary, pause = part.summary, part.summary.longest_pause
    medians = {"Heart, /min": part.heart_rate_bpm, "Breaths, /min": part.breathing_per_min, "γ": part.gamma}
    return {
        "Monitored": length_text(summary.monitored_s),
        "Lost": length_text(summary.lost_s),
        "Apnoeas": shown(summary.apnoeas, "d"),
        "Hypopnoeas": shown(summary.hypopnoeas, "d"),
        "Events an hour": shown(summary.events_per_hour, ".1f"),
        "Longest pause": length_text(pause.end_s - pause.start_s) if pause else BLANK,
        "Lowest oxygen, %": shown(summary.lowest_percent, ".0f"),
        "Alerts": str(summary.alerts.total()),
        **{
            name: BLANK if math.isnan(value) else f"{value:.{2 if name == 'γ' else 0}f}"
            for name, value in medians.items()
        },
    }


def _table(rows: list[dict[str, str]]) -> Table:
    """A column with nothing in it is left out."""
    names = [name for name in rows[0] if any(row[name] != BLANK for row in rows)]
    return [names, *([row[name] for name in names] for row in rows)]


def night_tables(night: Night) -> list[tuple[str, str, Table]]:
    """Return each table's title, key and rows."""
    hours = [{"From": hour.name[:-3], **_cells(hour)} for hour in night.hours]
    tables = [("By hour", f"{_KEY} It is also in hours.csv.", _table(hours))]
    if stages := [{"Stage": own.name, "Spells": str(len(own.spans_s)), **_cells(own)} for own in night.by_stage]:
        key = "The stages are the recording's own, or its hypnogram's. It is also in sleep_stages.csv."
        tables.append(("By sleep stage", key, _table(stages)))
    return tables


def alert_table(night: Night, *, by_the_clock: bool) -> Table:
    """Return the heading, and a row for each alert."""
    rows = [["Began", "Lasted", "Priority", "Alert"]]
    for start_s, end_s, alert, is_withdrawn in night.alerts:
        length = length_text(min(end_s, night.span_s[1]) - start_s)
        ending = ", to the end" if end_s == math.inf else ", then unknown" if is_withdrawn else ""
        began = night.time_text(start_s) if by_the_clock else clock(start_s)
        rows.append([began, length + ending, alert.priority, alert.text])
    return rows
