"""The scrolling signals, with beats and cues."""

import numpy as np
from bokeh.models import DataRange1d, Range1d
from bokeh.plotting import figure

from breathsync.dashboard.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Growing, time_plot
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pipeline.pipeline import EEG_PREFIX
from breathsync.stream.events import Role
from breathsync.stream.session.snapshot import Snapshot

_ECG_S, _SLOW_S = 8, 60
_LEAP = 0.008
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
        self._data = {name: Growing("value") for name in ("ecg", "beats", "breathing", "onsets", "rr", "eeg")}
        self._inhales, self._exhales = Growing(), Growing()
        self._ends_s: dict[str, float] = {}
        self._marked: dict[str, object] = {}
        ecg = self._trace("ecg", self._fast, "ECG", RED)
        ecg.scatter("time", "value", source=self._data["beats"].source, size=6, color="#111827")
        breathing = self._trace("breathing", self._slow, "Breathing", BLUE)
        breathing.scatter("time", "value", source=self._data["onsets"].source, size=6, color="#111827")
        breathing.vspan("time", source=self._inhales.source, line_color=ORANGE, line_width=2)
        breathing.vspan("time", source=self._exhales.source, line_color=GREY, line_dash="dashed")
        rr = self._trace("rr", self._stepped, "RR, s", PURPLE)
        rr.scatter("time", "value", source=self._data["rr"].source, size=4, color=PURPLE)
        self.plots = [ecg, breathing, rr, self._trace("eeg", self._stepped, "EEG", GREEN)]

    def _trace(self, name: str, times: Range1d, label: str, colour: str) -> figure:
        plot = time_plot(name, times, label, y_range=DataRange1d(range_padding=0.2))
        line = plot.line("time", "value", source=self._data[name].source, color=colour, line_width=1.4)
        plot.y_range.update(renderers=[line])
        return plot

    def show_newest(self, snapshot: Snapshot, generation: int) -> None:
        """Draw the ECG and breathing up to their newest samples, which the analysis may not have reached."""
        view, breathing = snapshot.analysis, snapshot.raw[Role.RESP]
        for name, marks, times_s, rows, times, span_s in (
            ("ecg", "beats", view.beats_s, snapshot.raw[Role.ECG], self._fast, _ECG_S),
            (
                "breathing",
                "onsets",
                view.onsets_s,
                view.traces[Role.RESP] if view.breathing_derived else breathing,
                self._slow,
                _SLOW_S,
            ),
        ):
            end_s = max(snapshot.time_s, rows[-1, 0] if len(rows) else 0.0)
            # Moving the axis costs more than the samples do, so it leaps a little ahead.
            if not end_s <= self._ends_s.get(name, -np.inf) <= end_s + _LEAP * span_s:
                self._ends_s[name] = end_s + _LEAP * span_s / 2
                times.update(start=self._ends_s[name] - span_s, end=self._ends_s[name])
            self._data[name].show(rows, end_s - span_s, generation)
            if self._marked.get(marks) != (marked := (times_s[-1:].tolist(), view.time_s, generation)):
                self._marked[marks] = marked
                self._data[marks].show(_on_trace(times_s, rows), end_s - span_s, generation)

    def show_rest(self, snapshot: Snapshot, electrode: str | None, generation: int) -> None:
        view = snapshot.analysis
        for data, kind in ((self._inhales, 1), (self._exhales, 0)):
            data.show(snapshot.cues[snapshot.cues[:, 1] == kind], snapshot.time_s - _SLOW_S, generation)
        if self._marked.get("slow") == (marked := (view.time_s, electrode, generation)):
            return
        self._marked["slow"] = marked
        self._stepped.update(start=view.time_s - _SLOW_S, end=view.time_s)
        rr = view.traces.get("rr", _NOTHING)[-300:]
        # A line must not join the intervals on either side of a stretch that has none.
        breaks = np.flatnonzero(np.diff(rr[:, 0]) > 3) + 1
        rr = np.insert(rr, breaks, np.column_stack((rr[breaks, 0] - 1, np.full(len(breaks), np.nan))), axis=0)
        self._data["rr"].show(rr, view.time_s - _SLOW_S - 2, generation)
        eeg = view.traces.get(f"{EEG_PREFIX}{electrode}", _NOTHING)
        self._data["eeg"].show(eeg, view.time_s - _SLOW_S, (generation, electrode))
