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

    def show(self, snapshot: Snapshot, electrode: str | None, generation: int) -> None:
        view, now_s = snapshot.analysis, snapshot.time_s
        # The slow series change once a second, and their plots are redrawn no more often.
        for times, end_s, span_s in (
            (self._fast, now_s, _ECG_S),
            (self._slow, now_s, _SLOW_S),
            (self._stepped, view.time_s, _SLOW_S),
        ):
            times.update(start=end_s - span_s, end=end_s)
        ecg, breathing = snapshot.raw[Role.ECG], snapshot.raw[Role.RESP]
        if view.breathing_derived:
            breathing = view.traces[Role.RESP]
        rr = view.traces.get("rr", _NOTHING)[-300:]
        # A line must not join the intervals on either side of a stretch that has none.
        breaks = np.flatnonzero(np.diff(rr[:, 0]) > 3) + 1
        rr = np.insert(rr, breaks, np.column_stack((rr[breaks, 0] - 1, np.full(len(breaks), np.nan))), axis=0)
        for name, rows, span_s in (
            ("ecg", ecg, _ECG_S),
            ("beats", _on_trace(view.beats_s, ecg), _ECG_S),
            ("breathing", breathing, _SLOW_S),
            ("onsets", _on_trace(view.onsets_s, breathing), _SLOW_S),
            ("rr", rr, _SLOW_S + 2),
        ):
            self._data[name].show(rows, now_s - span_s, generation)
        eeg = view.traces.get(f"{EEG_PREFIX}{electrode}", _NOTHING)
        self._data["eeg"].show(eeg, view.time_s - _SLOW_S, (generation, electrode))
        for data, kind in ((self._inhales, 1), (self._exhales, 0)):
            data.show(snapshot.cues[snapshot.cues[:, 1] == kind], now_s - _SLOW_S, generation)
