"""The phases of breathing and of the heart at any time, found with hindsight."""

from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.breath_cycles import breath_cycles
from breathsync.dsp.stages.findings import MEASURED
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.whole.doubts import SHORTEST_PAUSE_S, pauses_s
from breathsync.dsp.whole.slow_grid import SlowGrid

FINAL_AFTER_S = 240
"""By then, a time's breath has ended and any noise around it is known, so its phases no longer change."""

_AROUND_S = 90  # The breaths within this of a long one tell whether it is a pause.


@dataclass(frozen=True)
class Cycles:
    """Breaths or beat intervals, in order. Between two of them there may be a stretch that has no phase."""

    edges_s: FloatArray
    """A row for each: inhale onset, exhale onset and the next inhale onset; or a beat and the next."""

    def around(self, times_s: FloatArray) -> FloatArray:
        """Return the edges of the cycle that holds each time, or NaN."""
        padded = np.vstack((self.edges_s, np.full(self.edges_s.shape[1], np.nan)))
        edges_s = padded[self.edges_s[:, 0].searchsorted(times_s, "right") - 1]
        return np.where(times_s[..., None] < edges_s[..., -1:], edges_s, np.nan)

    def phase_deg(self, times_s: FloatArray) -> FloatArray:
        """Return the phase from 0 up to 360, or NaN. It runs straight from edge to edge."""
        edges_s = self.around(times_s)
        return 360 * ((times_s[..., None] - edges_s[..., :-1]) / np.diff(edges_s)).clip(0, 1).mean(axis=-1)


@dataclass(frozen=True)
class EventPhases:
    """The cycles that give an event its two phases. Bad stretches, pauses and doubtful intervals are left out."""

    breathing: Cycles
    """0° at inhale onset and 180° at exhale onset. There are none unless breathing was measured."""
    cardiac: Cycles
    """0° at a beat, and 360° at the next."""


def _is_pause(onsets_s: FloatArray, onset_s: float) -> bool:
    near_s = onsets_s[slice(*onsets_s.searchsorted((onset_s - _AROUND_S, onset_s + _AROUND_S)))]
    return onset_s in pauses_s(near_s)[:, 0]


def _breaths(grid: SlowGrid, times_s: FloatArray | None) -> Cycles:
    view = grid.view
    onsets_s = view.onsets_s if view.breathing_source == MEASURED else np.empty(0)
    breaths = np.column_stack((onsets_s[:-1], np.diff(onsets_s)))
    if times_s is not None:
        breaths = breaths[np.isin(np.arange(len(breaths)), onsets_s.searchsorted(times_s, "right") - 1)]
    rows = [
        (cycle.time_s, cycle.exhale_onset_s, onsets_s[onsets_s.searchsorted(cycle.time_s) + 1])
        for cycle in breath_cycles(breaths, grid.times_s, grid.unfilled_wave, view.sensor, view.clipped_s)
        if cycle.length_s < SHORTEST_PAUSE_S
        or not (max(cycle.inhale_hold_s, cycle.exhale_hold_s) >= SHORTEST_PAUSE_S or _is_pause(onsets_s, cycle.time_s))
    ]
    return Cycles(np.array(rows).reshape(-1, 3))


def _beats(grid: SlowGrid) -> Cycles:
    ends_s, intervals_s = grid.intervals.T
    edges_s = np.column_stack((ends_s - intervals_s, ends_s))
    return Cycles(edges_s[grid.clear(grid.view.heart_channel, ends_s - intervals_s / 2)])


def event_phases(view: PipelineView, times_s: FloatArray | None = None) -> EventPhases:
    """Return the cycles of all that the view keeps. Given `times_s`, it is quicker, and serves only those times."""
    start_s = max(view.second - view.settings.kept_s, view.start_s)
    if times_s is not None:
        start_s = max(start_s, int(times_s.min(initial=view.second)) - _AROUND_S)
    grid = SlowGrid(view, start_s)
    return EventPhases(_breaths(grid, times_s), _beats(grid))
