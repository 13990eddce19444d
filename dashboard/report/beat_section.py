"""What the numbers rest on: every beat interval, and samples of the signals with their marks."""

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, CLOCK_LABEL, GREEN, GREY, RED, Axis, Layer, Plot, dots, line
from breathsync.dashboard.words.number_text import clock
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.stages.beat_ledger import DROPPED, EDITED, KEPT, BeatAccount
from breathsync.dsp.stages.findings import MEASURED
from breathsync.dsp.whole.whole_recording import WholeRecording

_BREATHING_S = 120
_TITLES = {KEPT: "kept intervals", DROPPED: "a dropped interval", EDITED: "an edit"}


def interval_counts(account: BeatAccount) -> str:
    total, dropped = account.intervals, sum(account.dropped.values())
    reasons = ", ".join(f"{count} {reason}" for reason, count in account.dropped.items())
    why = f" ({reasons})" if reasons else ""
    return (
        f"Of {total} beat intervals, {dropped} ({dropped / total:.1%}) were left out{why}, "
        f"and {account.edited} ({account.edited / total:.1%}) were edited."
    )


def _bad_stretches(whole: WholeRecording, channel: str, start_s: float, end_s: float) -> Layer:
    stretches = whole.view.bad_stretches.get(channel, ())
    spans_s = [(bad.start_s, bad.end_s) for bad in stretches if bad.start_s < end_s and bad.end_s > start_s]
    return plots.strips(spans_s, GREY, 0.2, "bad stretch")


def _beats(rows: FloatArray, heights: FloatArray, size: float) -> list[Layer]:
    dropped, edited = rows[:, 2] > 0, rows[:, 3] > 0
    return [
        dots(rows[~dropped, 0], heights[~dropped], BLUE, size, KEPT),
        dots(rows[dropped, 0], heights[dropped], RED, 7 if dropped.sum() < 50 else 4, DROPPED, "x"),
        dots(rows[edited, 0], heights[edited], GREEN, 10, EDITED, "ring"),
    ]


def _tachogram(whole: WholeRecording, account: BeatAccount) -> Plot:
    span_s = whole.start_s, whole.view.second
    rows = account.rows[(account.rows[:, 0] >= whole.start_s) & np.isfinite(account.rows[:, 1])]
    beats = _beats(rows, 1000 * rows[:, 1], 2.5 if len(rows) < 3000 else 1.8)
    layers = _bad_stretches(whole, whole.view.heart_channel, *span_s), *beats
    return Plot("tachogram", plots.time_axis(*span_s), Axis("interval, ms"), layers)


def _excerpt(whole: WholeRecording, account: BeatAccount, kind: str) -> Plot:
    times_s, wave = account.excerpts[kind].T
    span_s = times_s[0], times_s[-1]
    rows = account.rows[slice(*account.rows[:, 0].searchsorted(span_s))]
    beats = _beats(rows, np.interp(rows[:, 0], times_s, wave), 5)
    return Plot(
        "beat_excerpt",
        plots.time_axis(*span_s, CLOCK_LABEL),
        Axis(f"{KINDS[whole.view.beat_source].title}, as recorded"),
        [_bad_stretches(whole, whole.view.heart_channel, *span_s), line(times_s, wave, GREY), *beats],
        title=f"{_TITLES[kind]}, at {clock(float(times_s.mean()))}",
    )


def _breathing(whole: WholeRecording, rows: FloatArray) -> Plot:
    times_s, wave = rows[rows[:, 0] < rows[0, 0] + _BREATHING_S].T
    span_s = times_s[0], times_s[-1]
    onsets_s = whole.onsets_s[slice(*whole.onsets_s.searchsorted(span_s))]
    onsets = dots(onsets_s, np.interp(onsets_s, times_s, wave), BLUE, 5, "inhale onset")
    layers = _bad_stretches(whole, BREATHING, *span_s), line(times_s, wave, GREY), onsets
    return Plot("breathing_excerpt", plots.time_axis(*span_s), Axis("sensor, as recorded"), layers)


def has_results(whole: WholeRecording) -> bool:
    return bool(paragraphs(whole)) or len(_breathing_rows(whole)) > 1


def _breathing_rows(whole: WholeRecording) -> FloatArray:
    rows = whole.view.traces.get(BREATHING, np.empty((0, 2)))
    return rows[np.isfinite(rows[:, 1]) & (whole.view.breathing_source == MEASURED)]


def paragraphs(whole: WholeRecording) -> list[str]:
    account = whole.view.beat_account
    return [interval_counts(account), "beats.csv has each interval."] if account and account.intervals else []


def pictures(whole: WholeRecording) -> list[Plot]:
    drawn = []
    if (account := whole.view.beat_account) and account.intervals:
        drawn.append(_tachogram(whole, account))
        drawn += [_excerpt(whole, account, kind) for kind in _TITLES if kind in account.excerpts]
    return drawn + ([_breathing(whole, rows)] if len(rows := _breathing_rows(whole)) > 1 else [])
