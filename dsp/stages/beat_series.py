"""A series with one value for each normal beat."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.series import Known, Series
from breathsync.dsp.trail import Trail, first_after

LONGEST_BRIDGE_S = 9.0
"""Counted from the last normal beat, so it includes the detector's and the cleaner's delays."""


@kernel
def good_knots(knots: FloatArray, stretches: FloatArray, start_s: float, end_s: float) -> tuple[FloatArray, FloatArray]:
    """Return the times and values of this span's knots that lie in no bad stretch, which may be known only later."""
    first, end = first_after(knots, start_s), first_after(knots, end_s)
    times_s, values, count, stretch = np.empty(end - first), np.empty(end - first), 0, len(stretches)
    while stretch and stretches[stretch - 1, 1] > start_s:
        stretch -= 1
    for at in range(first, end):
        while stretch < len(stretches) and stretches[stretch, 1] < knots[at, 0]:
            stretch += 1
        if stretch == len(stretches) or knots[at, 0] <= stretches[stretch, 0]:
            times_s[count], values[count] = knots[at, 0], knots[at, 1]
            count += 1
    return times_s[:count], values[:count]


@kernel
def _curve(knots: FloatArray, stretches: FloatArray, first: int, end: int) -> FloatArray:
    knots_s, values = good_knots(knots, stretches, first / SLOW_HZ - 2 * LONGEST_BRIDGE_S, math.inf)
    times_s = np.empty(end - first)
    for at in range(len(times_s)):
        times_s[at] = (first + at) / SLOW_HZ if len(values) else 1.0  # With no knot, the curve is a constant.
    return interpolate(knots_s, values, times_s) if len(values) else times_s


class BeatSeries(Series):
    """RR intervals or systolic pressures, each at its beat (a knot). A curve through them bridges the bad stretches."""

    widest_margin_s = 0.0

    def __init__(self, channel: str, start_s: int, settings: AnalysisSettings) -> None:
        self.knots = Trail(2, 5 * settings.kept_s)
        super().__init__(channel, start_s, settings, self.knots)
        self.timing = Timing(intervals=True)
        self._last_s = self._last_interval_s = 0.0

    def add(self, beat_s: float, interval_s: float, value: float) -> None:
        """Take the beat that closes a normal interval. Any that were left out before it are a bad stretch."""
        if self._last_interval_s:
            if beat_s - interval_s > self._last_s + 0.02:
                self.mark(self._last_s + self._last_interval_s / 2, beat_s - interval_s / 2, Fault.IRREGULAR)
        elif self.begun_s < beat_s:
            self.mark(self.begun_s, beat_s, Fault.IRREGULAR)
        self.knots.append(beat_s, value)
        self._last_s, self._last_interval_s = beat_s, interval_s
        self.begin(beat_s)

    def bridged(self, known: Known, first: int, end: int) -> FloatArray:
        return _curve(known.rows, known.stretches, first, end)
