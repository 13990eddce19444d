"""The scrolling signals, with beats and cues.

Each change to a Bokeh model is a message of its own, whose cost grows with the page. These figures change many times a
second, so their changes travel together, as parcels that the page's script unpacks.
"""

import numpy as np
from bokeh.models import DataRange1d, Range1d
from bokeh.plotting import figure

from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Growing, time_plot
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import ECG, PRESSURE, PULSE, RESP
from breathsync.dsp.pipeline.view import RR_TRACE
from breathsync.stream.session.snapshot import Snapshot

_ECG_S, _SLOW_S = 8, 60
_MARGIN = 0.1  # Of a trace's height, above and below it.
_MARKS = {ECG: "beats", PULSE: "pulses", PRESSURE: "pressure beats", "breathing": "onsets"}
_TRACES = (*_MARKS, "rr", "eeg")
Parcel = dict[str, object]
_NOTHING = np.empty((0, 2))


def _on_trace(times_s: FloatArray, trace: FloatArray) -> FloatArray:
    """Return marks that sit on the trace."""
    if not len(trace):
        return _NOTHING
    times_s = times_s[times_s.searchsorted(trace[0, 0]) :]
    return np.column_stack((times_s, np.interp(times_s, trace[:, 0], trace[:, 1])))


class SignalFigures:
    def __init__(self) -> None:
        self._fast, self._slow, self._stepped = (Range1d(start=-span_s, end=0) for span_s in (_ECG_S, _SLOW_S, _SLOW_S))
        self._data = {name: Growing("value") for name in (*_TRACES, *_MARKS.values())}
        self._inhales, self._exhales = Growing(), Growing()
        self._heights = {name: Range1d(start=-1, end=1, syncable=False) for name in _MARKS}
        self._told: dict[str, object] = {}
        fast = [
            self._trace(*one)
            for one in (
                (ECG, self._fast, "ECG", RED),
                (PULSE, self._fast, "Pulse", ORANGE),
                (PRESSURE, self._fast, "Pressure", RED),
            )
        ]
        breathing = self._trace("breathing", self._slow, "Breathing", BLUE)
        breathing.vspan("time", source=self._inhales.source, line_color=ORANGE, line_width=2)
        breathing.vspan("time", source=self._exhales.source, line_color=GREY, line_dash="dashed")
        rr = self._trace("rr", self._stepped, "seconds", PURPLE)
        rr.scatter("time", "value", source=self._data["rr"].source, size=4, color=PURPLE)
        self.plots = [*fast, breathing, rr, self._trace("eeg", self._stepped, "EEG", GREEN)]
        for model in (
            self._fast,
            self._slow,
            self._stepped,
            *(one.source for one in (*self._data.values(), self._inhales, self._exhales)),
        ):
            model.syncable = False

    def _trace(self, name: str, times: Range1d, label: str, colour: str) -> figure:
        heights = self._heights.get(name) or DataRange1d(range_padding=2 * _MARGIN, syncable=False)
        plot = time_plot(name, times, label, y_range=heights)
        line = plot.line("time", "value", source=self._data[name].source, color=colour, line_width=1.4)
        if name not in _MARKS:
            heights.update(renderers=[line])
        else:
            plot.scatter("time", "value", source=self._data[_MARKS[name]].source, size=7, color=GREY)
        return plot

    def newest(self, snapshot: Snapshot, generation: int, *, with_breathing: bool) -> list[Parcel]:
        """The raw signals go up to their newest samples, which the analysis may not have reached."""
        parcels: list[Parcel] = []
        fast = {role: snapshot.raw[role] for role in (ECG, PULSE, PRESSURE) if role in snapshot.sources}
        groups = [(fast, self._fast, _ECG_S)]
        if with_breathing:
            breathing = snapshot.traces[RESP] if snapshot.breathing_derived else snapshot.raw[RESP]
            groups.append(({"breathing": breathing}, self._slow, _SLOW_S))
        events_s = {ECG: snapshot.beats_s, "breathing": snapshot.onsets_s, **snapshot.pulses_s}
        for traces, times, span_s in groups:
            end_s = max([snapshot.time_s, *(rows[-1, 0] for rows in traces.values() if len(rows))])
            parcels += self._moved(times, end_s, span_s)
            for name, rows in traces.items():
                marks, times_s = _MARKS[name], events_s.get(name, _NOTHING[:, 0])
                parcels += self._data[name].parcel(rows, end_s - span_s, generation)
                shown = rows[rows[:, 0].searchsorted(end_s - span_s) :, 1]
                parcels += self._scaled(name, shown, snapshot.usual_size(RESP if name == "breathing" else name))
                if self._is_news(marks, (times_s[-1:].tolist(), snapshot.second, generation)):
                    parcels += self._data[marks].parcel(_on_trace(times_s, rows), end_s - span_s, generation)
        return parcels

    def rest(self, snapshot: Snapshot, eeg_channel: str, generation: int) -> list[Parcel]:
        parcels: list[Parcel] = []
        for data, kind in ((self._inhales, 1), (self._exhales, 0)):
            parcels += data.parcel(
                snapshot.cues[snapshot.cues[:, 1] == kind, :1], snapshot.time_s - _SLOW_S, generation
            )
        if self._is_news("slow", (snapshot.second, eeg_channel, generation)):
            rr, eeg = (
                snapshot.traces.get(RR_TRACE, _NOTHING)[-300:],
                snapshot.traces.get(eeg_channel, _NOTHING),
            )
            # A line must not join the intervals on either side of a stretch that has none.
            breaks = np.flatnonzero(np.diff(rr[:, 0]) > 3) + 1
            rr = np.insert(rr, breaks, np.column_stack((rr[breaks, 0] - 1, np.full(len(breaks), np.nan))), axis=0)
            parcels += self._moved(self._stepped, snapshot.second, _SLOW_S)
            parcels += self._data["rr"].parcel(rr, snapshot.second - _SLOW_S - 2, generation)
            parcels += self._data["eeg"].parcel(eeg, snapshot.second - _SLOW_S, (generation, eeg_channel))
        return parcels

    def _scaled(self, name: str, values: FloatArray, usual_size: float) -> list[Parcel]:
        """The plot is at least as high as the usual breath or beat, so that a still chest or heart is drawn still."""
        if not len(values := values[np.isfinite(values)]):
            return []
        low, high = float(values.min()), float(values.max())
        half = (0.5 + _MARGIN) * (max(high - low, float(f"{usual_size:.2g}")) or max(abs(high), 1.0))
        bounds = {"start": (low + high) / 2 - half, "end": (low + high) / 2 + half}
        return [{"range": self._heights[name].id, **bounds}] if self._is_news(self._heights[name].id, bounds) else []

    def _moved(self, times: Range1d, end_s: float, span_s: float) -> list[Parcel]:
        return [{"range": times.id, "start": end_s - span_s, "end": end_s}] if self._is_news(times.id, end_s) else []

    def _is_news(self, name: str, state: object) -> bool:
        known, self._told[name] = self._told.get(name) == state, state
        return not known
