"""Samples onto a regular grid, with no wait for later ones."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.kernels import kernel

_LONGEST_HOLE_S = 20  # A longer hole is shortened to this, so that it costs nothing.
_LONGEST_STEP = 2.5  # In samples. A longer step is a hole.
_NEXT, _SUM, _COUNT, _LAST_PLACE, _LAST_VALUE = range(5)


@kernel
def _fill_cells(
    places: FloatArray, values: FloatArray, step: float, longest_hole: int, state: FloatArray, rows: FloatArray
) -> int:
    """Fill rows of a cell's number, its value and the sample that completed it, and return their count.

    Times are in cells. A cell ends at its number, and is complete once the next sample is not expected in it.
    """
    count = 0
    for at in range(len(places)):
        place, value = places[at], values[at] if abs(values[at]) < 1e100 else np.nan
        state[_NEXT] = max(state[_NEXT], math.floor(place) - longest_hole)
        while state[_NEXT] < place - 1e-4:
            since = place - state[_LAST_PLACE]
            between = value + (state[_LAST_VALUE] - value) * (place - state[_NEXT] + 0.5) / since
            empty = between if since < max(_LONGEST_STEP * step, 2.0) else np.nan
            rows[count, 0], rows[count, 2] = state[_NEXT], at
            rows[count, 1] = state[_SUM] / state[_COUNT] if state[_COUNT] else empty
            state[_NEXT], state[_SUM], state[_COUNT], count = state[_NEXT] + 1, 0.0, 0.0, count + 1
        if not math.isnan(value):
            state[_SUM], state[_COUNT] = state[_SUM] + value, state[_COUNT] + 1
            state[_LAST_PLACE], state[_LAST_VALUE] = place, value
        if place + step > state[_NEXT] + 1e-4 and place > state[_NEXT] - 1 + 1e-4:
            rows[count, 0], rows[count, 1], rows[count, 2] = state[_NEXT], state[_SUM] / state[_COUNT], at
            state[_NEXT], state[_SUM], state[_COUNT], count = state[_NEXT] + 1, 0.0, 0.0, count + 1
    return count


class CausalGrid:
    """Each cell is the mean of its samples. Slower samples are joined by lines, and a hole is NaN."""

    def __init__(self, grid_hz: int) -> None:
        self._grid_hz, self._origin_s = grid_hz, math.nan
        self._state = np.array([0.0, 0.0, 0.0, -np.inf, np.nan])

    def process(
        self, times_s: FloatArray, values: FloatArray, rate_hz: float
    ) -> tuple[FloatArray, FloatArray, IntArray]:
        """Return the cells that these samples complete: their middle times, their values, and which sample it took."""
        if not len(times_s):
            return np.empty(0), np.empty(0), np.empty(0, dtype=np.int64)
        if math.isnan(self._origin_s):
            self._origin_s = times_s.item(0)
        places, step = (times_s - self._origin_s) * self._grid_hz, self._grid_hz / rate_hz
        longest_hole = _LONGEST_HOLE_S * self._grid_hz
        # Rounding adds up to two cells to a hole that is shortened.
        most = np.diff(places, prepend=self._state[_NEXT]).clip(0, longest_hole + 2).sum()
        rows = np.empty((int(most + 2 * len(places) * min(step, 1)) + 4, 3))
        rows = rows[: _fill_cells(places, np.array(values, dtype=float), step, longest_hole, self._state, rows)]
        middles_s = self._origin_s + (rows[:, 0] - max(1 - step, 0) / 2) / self._grid_hz
        return middles_s, rows[:, 1].copy(), rows[:, 2].astype(np.int64)
