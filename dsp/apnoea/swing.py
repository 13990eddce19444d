"""How far one breathing sensor swings, beside its own last minutes."""

import math
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.signals.scanning import ranked
from breathsync.dsp.stages.series import TrailColumn

SPAN_S = 8
"""A swing is the wave's range over so long, which holds a whole breath at any usual rate."""

_BASELINE_S, _LEAST_S, _RENEWED_S = 180, 30, 5
_QUIETEST_RISE = 2 ** (_RENEWED_S / 1200)  # The quietest baseline is forgotten slowly.
STILL_FLOW, STILL_BELT = 0.15, 0.1
_EFFORT, _REDUCED, _REDUCED_IF_STEADY = 0.2, 0.5, 0.7
_HELD_AFTER_S = 60
_DEAD = 1e-300  # Stands for no swing at all, since `ranked` leaves out zeros.
_STATE = np.dtype(
    [
        *((name, float) for name in ("usual", "small", "quietest")),
        ("count", int),
        ("still_s", int),
        ("swings", float, _BASELINE_S),
    ]
)


class Level(IntEnum):
    """What a sensor shows in the last `SPAN_S`."""

    UNKNOWN = 0
    STILL = 1
    FAINT = 2
    """More than still, but too little to count as effort."""
    REDUCED = 3
    USUAL = 4


@kernel
def _level(rows: FloatArray, column: int, still_share: float, quiet_share: float, states: NDArray[Any]) -> int:
    state, low, high = states[0], np.inf, -np.inf
    for at in range(len(rows) - SPAN_S * SLOW_HZ, len(rows)):
        value = (rows[at - 2, column] + rows[at - 1, column] + rows[at, column]) / 3
        if math.isnan(value):
            return 0
        low, high = min(low, value), max(high, value)
    swing = high - low
    # A long apnoea must not become the baseline.
    if state.still_s < _HELD_AFTER_S:
        state.swings[state.count % _BASELINE_S], state.count = max(swing, _DEAD), state.count + 1
        if state.count >= _LEAST_S and state.count % _RENEWED_S == 0:
            state.usual, state.small = ranked(state.swings, 0.75), ranked(state.swings, 0.25)
            state.quietest = (
                min(state.quietest * _QUIETEST_RISE, state.usual) if state.quietest > _DEAD else state.usual
            )
    if state.usual <= _DEAD:
        return 0
    state.still_s = state.still_s + 1 if swing < min(still_share * state.usual, quiet_share * state.quietest) else 0
    if state.still_s:
        return 1
    if swing < _EFFORT * state.usual:
        return 2
    # Between events the breaths are deep, so the upper quartile is then well above quiet breathing.
    return 3 if swing < max(_REDUCED * state.usual, _REDUCED_IF_STEADY * state.small) else 4


class Swing:
    """Judges a sensor once a second."""

    def __init__(self, series: TrailColumn, *, flow: bool) -> None:
        self.series, self.flow, self.level = series, flow, Level.UNKNOWN
        self.is_off = False
        """Whether it has been still for too long to be believed."""
        self._state = np.zeros(1, _STATE)

    def judge(self, quiet_share: float) -> None:
        """To be still, it must also be under `quiet_share` of the quietest breathing that it has lately shown.

        That is because a thermistor shrinks to a tenth when breathing moves from the mouth to the nose.
        """
        series, rows = self.series, self.series.trail.rows
        if series.fault > Fault.JOLT or len(rows) < (SPAN_S + 1) * SLOW_HZ:
            self.level = Level.UNKNOWN
            return
        still_share = STILL_FLOW if self.flow else STILL_BELT
        self.level = _LEVELS[_level(rows, series.column, still_share, quiet_share, self._state)]
        self.is_off &= self.level <= Level.FAINT


_LEVELS = tuple(Level)
