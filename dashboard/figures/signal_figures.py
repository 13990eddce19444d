"""The scrolling signals, with beats and cues."""

from itertools import cycle

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Axis, Layer, Plot, dots, line
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import ECG, KINDS, RESP
from breathsync.dsp.stages.view import RR_TRACE
from breathsync.stream.analysis.snapshot import Snapshot

_BEATS_S, _SLOW_S = 8, 60
_MARGIN = 0.1  # Of a trace's height, above and below it.
_NOTHING = np.empty((0, 2))


def _newest(snapshot: Snapshot, span_s: float, *traces: FloatArray) -> Axis:
    """The raw signals go up to their newest samples, which the analysis may not have reached."""
    end_s = max([snapshot.time_s, *(rows[-1, 0] for rows in traces if len(rows))])
    return plots.time_axis(end_s - span_s, end_s)


def _heights(label: str, values: FloatArray, usual_size: float) -> Axis:
    """The plot is at least as high as the usual breath or beat, so that a still chest or heart is drawn still."""
    if not len(values := values[np.isfinite(values)]):
        return Axis(label, -1, 1)
    low, high = float(values.min()), float(values.max())
    half = (0.5 + _MARGIN) * (max(high - low, float(f"{usual_size:.2g}")) or max(abs(high), 1.0))
    return Axis(label, (low + high) / 2 - half, (low + high) / 2 + half)


def _marked(times_s: FloatArray, values: FloatArray, events_s: FloatArray, colour: str) -> list[Layer]:
    """Return a trace, and dots that sit on it."""
    events_s = events_s[events_s.searchsorted(times_s[0]) :] if len(times_s) else times_s
    heights = np.interp(events_s, times_s, values) if len(times_s) else values
    return [line(times_s, values, colour, 1.4), dots(events_s, heights, GREY, 7)]


def beat_plots(snapshot: Snapshot) -> list[Plot]:
    colours = dict(zip((ECG, *KINDS.standing_by), cycle((RED, ORANGE))))
    traces = {role: snapshot.raw[role] for role in colours if role in snapshot.sources}
    times = _newest(snapshot, _BEATS_S, *traces.values())
    beats_s = {ECG: snapshot.beats_s, **snapshot.pulses_s}
    drawn = []
    for role, rows in traces.items():
        label, (times_s, values) = KINDS[role].title, plots.since(rows, times)
        layers = _marked(times_s, values, beats_s.get(role, _NOTHING[:, 0]), colours[role])
        drawn.append(Plot(role, times, _heights(label, values, snapshot.usual_sizes.get(role, 0.0)), layers))
    return drawn


def breathing_plot(snapshot: Snapshot) -> Plot:
    rows = snapshot.traces[RESP] if snapshot.breathing_derived else snapshot.raw.get(RESP, _NOTHING)
    times = _newest(snapshot, _SLOW_S, rows)
    (times_s, values), (cues_s, inhales) = plots.since(rows, times), plots.since(snapshot.cues[:, :2], times)
    layers = (
        *_marked(times_s, values, snapshot.onsets_s, BLUE),
        plots.uprights(cues_s[inhales == 1], ORANGE, 2),
        plots.uprights(cues_s[inhales == 0], GREY, dash="dashed"),
    )
    return Plot("breathing", times, _heights("Breathing", values, snapshot.usual_sizes.get(RESP, 0.0)), layers)


def slow_plots(snapshot: Snapshot, eeg_channel: str) -> list[Plot]:
    """Return the beat intervals and one EEG channel, which move on once a second."""
    times = plots.time_axis(snapshot.second - _SLOW_S, snapshot.second)
    rows = snapshot.traces.get(RR_TRACE, _NOTHING)[-300:]
    # A line must not join the intervals on either side of a stretch that has none.
    breaks = np.flatnonzero(np.diff(rows[:, 0]) > 3) + 1
    rows = np.insert(rows, breaks, np.column_stack((rows[breaks, 0] - 1, np.full(len(breaks), np.nan))), axis=0)
    beats_s, intervals_s = rows[rows[:, 0] >= snapshot.second - _SLOW_S - 2].T
    intervals = line(beats_s, intervals_s, PURPLE, 1.4), dots(beats_s, intervals_s, PURPLE, 4)
    times_s, values = plots.since(snapshot.traces.get(eeg_channel, _NOTHING), times)
    return [
        Plot("rr", times, Axis("seconds", margin=_MARGIN), intervals),
        Plot("eeg", times, Axis("EEG", margin=_MARGIN), [line(times_s, values, GREEN, 1.4)]),
    ]
