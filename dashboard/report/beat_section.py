"""What the numbers rest on: every beat interval, and samples of the signals with their marks."""

from typing import Any

import numpy as np
from bokeh.models import Range1d
from bokeh.models.annotations.labels import Title
from bokeh.plotting import figure

from breathsync.dashboard.figures.plots import BLUE, CLOCK_LABEL, GREEN, GREY, RED, as_clock, plain_plot, time_plot
from breathsync.dashboard.words.number_text import clock
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.pipeline.beat_ledger import DROPPED, EDITED, KEPT, BeatAccount
from breathsync.dsp.pipeline.breath_lane import BREATHING
from breathsync.dsp.pipeline.findings import MEASURED
from breathsync.dsp.whole.whole_recording import WholeRecording

_BREATHING_S = 120
_TITLES = {KEPT: "kept intervals", DROPPED: "a dropped interval", EDITED: "an edit"}


def interval_counts(account: BeatAccount) -> str:
    total, dropped = account.intervals, sum(account.dropped.values())
    reasons = ", ".join(f"{count} {reason}" for reason, count in account.dropped.items())
    return (
        f"Of {total} beat intervals, {dropped} ({dropped / total:.1%}) were left out{f' ({reasons})' * bool(reasons)}, "
        f"and {account.edited} ({account.edited / total:.1%}) were edited."
    )


def _title(text: str) -> Title:
    return Title(text=text, text_font_size="11px", text_font_style="normal")


def _shade_bad(plot: figure, whole: WholeRecording, channel: str, start_s: float, end_s: float) -> None:
    own = [one for one in whole.view.bad_stretches.get(channel, ()) if one.start_s < end_s and one.end_s > start_s]
    if own:
        look: dict[str, Any] = {"fill_color": GREY, "fill_alpha": 0.2, "line_color": None, "name": "bad stretch"}
        plot.vstrip(x0=np.array([one.start_s for one in own]), x1=np.array([one.end_s for one in own]), **look)


def _mark_beats(plot: figure, rows: FloatArray, heights: FloatArray, size: float) -> None:
    dropped, edited = rows[:, 2] > 0, rows[:, 3] > 0
    plot.scatter(rows[~dropped, 0], heights[~dropped], size=size, color=BLUE, name=KEPT)
    plot.scatter(
        rows[dropped, 0], heights[dropped], size=7 if dropped.sum() < 50 else 4, marker="x", color=RED, name=DROPPED
    )
    plot.scatter(rows[edited, 0], heights[edited], size=10, fill_color=None, line_color=GREEN, name=EDITED)


def _tachogram(whole: WholeRecording, account: BeatAccount) -> figure:
    start_s, end_s = whole.start_s, whole.view.second
    rows = account.rows[(account.rows[:, 0] >= start_s) & np.isfinite(account.rows[:, 1])]
    plot = time_plot("tachogram", Range1d(start=start_s, end=end_s), "interval, ms")
    _shade_bad(plot, whole, whole.view.heart_channel, start_s, end_s)
    _mark_beats(plot, rows, 1000 * rows[:, 1], 2.5 if len(rows) < 3000 else 1)
    return plot


def _excerpt(whole: WholeRecording, account: BeatAccount, kind: str) -> figure:
    times_s, wave = account.excerpts[kind].T.copy()
    rows = account.rows[slice(*account.rows[:, 0].searchsorted(times_s[[0, -1]]))]
    plot = plain_plot(
        "beat_excerpt",
        f"{KINDS[whole.view.beat_source].title}, as recorded",
        x_axis_label=CLOCK_LABEL,
        x_range=Range1d(start=times_s[0], end=times_s[-1]),
        title=_title(f"{_TITLES[kind]}, at {clock(float(times_s.mean()))}"),
    )
    as_clock(plot.xaxis)
    _shade_bad(plot, whole, whole.view.heart_channel, times_s[0], times_s[-1])
    plot.line(times_s, wave, color=GREY)
    _mark_beats(plot, rows, np.interp(rows[:, 0], times_s, wave), 5)
    return plot


def _breathing(whole: WholeRecording, rows: FloatArray) -> figure:
    times_s, wave = rows[rows[:, 0] < rows[0, 0] + _BREATHING_S].T.copy()
    onsets_s = whole.onsets_s[slice(*whole.onsets_s.searchsorted(times_s[[0, -1]]))]
    plot = time_plot("breathing_excerpt", Range1d(start=times_s[0], end=times_s[-1]), "sensor, as recorded")
    _shade_bad(plot, whole, BREATHING, times_s[0], times_s[-1])
    plot.line(times_s, wave, color=GREY)
    plot.scatter(onsets_s, np.interp(onsets_s, times_s, wave), size=5, color=BLUE, name="inhale onset")
    return plot


def has_results(whole: WholeRecording) -> bool:
    return bool(paragraphs(whole)) or len(_breathing_rows(whole)) > 1


def _breathing_rows(whole: WholeRecording) -> FloatArray:
    rows = whole.view.traces.get(BREATHING, np.empty((0, 2)))
    return rows[np.isfinite(rows[:, 1]) & (whole.view.breathing_source == MEASURED)]


def paragraphs(whole: WholeRecording) -> list[str]:
    account = whole.view.beat_account
    return [interval_counts(account), "beats.csv has each interval."] if account and account.intervals else []


def pictures(whole: WholeRecording) -> list[figure]:
    plots = []
    if (account := whole.view.beat_account) and account.intervals:
        plots += [
            _tachogram(whole, account),
            *(_excerpt(whole, account, one) for one in _TITLES if one in account.excerpts),
        ]
    return plots + ([_breathing(whole, rows)] if len(rows := _breathing_rows(whole)) > 1 else [])
