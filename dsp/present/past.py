"""The last minutes of breathing, with the phase that hindsight gives to each moment.

That phase is 0 where inhaling begins and π where exhaling begins, and runs evenly between them. A turn of the wave
counts once the wave has come back far enough. A half breath begins at a belt's turn or at the end of its rest, and for
airflow where that leaves its rest.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.signals.rests import rest_end
from breathsync.dsp.signals.scanning import ranked

GRID_HZ = 25
Records = NDArray[Any]
MOMENT = np.dtype(
    [
        ("wave", float),  # It rises on inhaling, and is NaN in a hole.
        ("quick", float),  # The wave, lightly smoothed from the past alone.
        ("smooth", float),  # The wave, smoothed from both sides. It is known `_REACH` samples late.
        ("phase", float),  # Unwrapped, and NaN unless it lies in a sound breath.
        ("unsettled", int),  # From here on, all is as known at that moment. So many samples had no phase yet.
        ("length", float),  # Of the last breath, in samples.
        ("depth", float),  # Of a usual breath. It is 0 until that is known.
        ("size", float),  # The mean squares of the two sets of rises that describe a moment.
        ("scaled_size", float),
        ("guess", complex),  # The estimate of exp(i·phase).
        ("later", complex),  # Its forecast for half a breath later.
        ("foreseen", complex),  # That forecast, as it was half a breath before.
    ]
)
PLACES = "extreme", "turn", "earlier_turn", "start", "settled"
"""The fields of `STATE` that are places in the past, or 0 for none: the furthest point since the last turn, the last
two turns, where the movement between those began, and the end of the phases."""
STATE = np.dtype(
    [
        *((name, float) for name in ("seen", "level", "power", "phase", "length", "depth")),
        *((name, int) for name in ("sign", "halves", "shallow", "missing", *PLACES)),
        ("depths", float, 15),
    ]
)
SHALLOW = 0.15
"""Of the usual depth. A smaller movement is no breath."""

_REACH = 10
_TAPS = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / (0.18 * GRID_HZ)) ** 2)
_TAPS /= _TAPS.sum()
_QUICK = 0.5  # The share of each new sample.
_LEVEL, _RESTING, _FLOWING = 0.01, 0.04, 0.05  # Of the swing.
_LONG_REST = 4 * GRID_HZ
_SWING = 0.8  # Of the wave's standard deviation.
_LEVEL_S, _POWER_S = 5, 8
_LONGEST_HALF = 30 * GRID_HZ
_LONGEST_HOLE = 10 * GRID_HZ
_NEW_GAIN_HALVES, _SLOWEST_RIPPLE = 12, 1.1 * GRID_HZ


@inner
def _share(state: Any, seconds: float) -> float:
    """Return the newest sample's weight in a mean that forgets in so many seconds."""
    return max(1 / (seconds * GRID_HZ), 1 / state.seen)


@inner
def _add(past: Records, now: int, value: float) -> None:
    moment, before = past[now], past[now - 1]
    moment.wave = value
    moment.quick = value if math.isnan(before.quick) else before.quick + _QUICK * (value - before.quick)
    total = 0.0
    for at in range(len(_TAPS)):
        total += _TAPS[at] * past[now - at].wave
    past[now - _REACH].smooth = total


@inner
def _movement(past: Records, state: Any, first: int, last: int) -> FloatArray:
    """Return the smooth wave between these places, turned so that it rises."""
    movement = np.empty(last - first + 1)
    for at in range(len(movement)):
        movement[at] = state.sign * past[first + at].smooth
    return movement


@inner
def _level_from(past: Records, turn: int, step: int, within: float) -> int:
    """Return how far the wave stays nearly level with a turn, in one direction."""
    at = turn
    while abs(past[at + step].smooth - past[turn].smooth) < within and abs(at - turn) < _LONG_REST:
        at += step
    return at


@inner
def _belt_start(past: Records, state: Any, turn: int, swing: float) -> int:
    """Return where a belt began to move to this turn: the end of a rest, or the middle of a clipped top or bottom."""
    first = _level_from(past, state.turn, -1, _RESTING * swing)  # The last turn may lie anywhere in a long rest.
    if _level_from(past, state.turn, 1, _RESTING * swing) - first < _LONG_REST:
        first = state.turn
    rest = rest_end(_movement(past, state, first, turn), GRID_HZ)
    if rest:
        return first + rest
    return (
        _level_from(past, state.turn, -1, _LEVEL * swing) + _level_from(past, state.turn, 1, _LEVEL * swing) + 1
    ) // 2


@inner
def _flow_start(past: Records, state: Any, turn: int, movement: FloatArray) -> int:
    """Return where flow, on its way to this turn, last left its rest: its mean since the like turn before."""
    first, total = state.earlier_turn or state.turn, 0.0
    for at in range(first, turn):
        total += state.sign * past[at].smooth
    swing = movement[-1] - movement[0]
    rest = min(max(total / (turn - first), movement[0] + 0.1 * swing), movement[0] + 0.8 * swing)
    start = len(movement) - 1
    while movement[start - 1] > rest + _FLOWING * (movement[-1] - rest):
        start -= 1
    return int(state.turn + start)


@inner
def _settle(past: Records, state: Any, turn: int, flow: bool) -> None:
    """Take a new turn. That fixes where the movement to it began, and so the phase of the half breath before."""
    movement = _movement(past, state, state.turn, turn)
    swing = movement[-1] - movement[0]
    if swing < SHALLOW * state.depth:
        # So many tiny but slow breaths are no pause. The belt has slipped.
        state.shallow = state.shallow + 1 if len(movement) > _SLOWEST_RIPPLE else 0
        if state.shallow >= _NEW_GAIN_HALVES:
            _forget_depth(state)
        state.start = 0
        return
    start = _flow_start(past, state, turn, movement) if flow else _belt_start(past, state, turn, swing)
    state.depths[state.halves % len(state.depths)] = swing
    state.halves, state.shallow = state.halves + 1, 0
    state.depth = ranked(state.depths, 0.5)
    if state.start and state.earlier_turn and start > state.start:
        state.phase += math.pi * (1 if (round(state.phase / math.pi) % 2 == 0) == (state.sign > 0) else 0)
        for at in range(state.start, start):
            past[at].phase = state.phase + math.pi * (at - state.start) / (start - state.start)
        state.phase += math.pi
        state.length, state.settled = turn - state.earlier_turn, start
    state.start = start


@inner
def _forget_depth(state: Any) -> None:
    state.depth, state.shallow = 0.0, 0
    for at in range(len(state.depths)):
        state.depths[at] = 0.0


@inner
def _seek_turn(past: Records, state: Any, at: int, flow: bool) -> None:
    value = past[at].smooth
    if math.isnan(value):
        state.turn = state.start = state.extreme = 0
        return
    state.level += (value - state.level) * _share(state, _LEVEL_S)
    state.power += ((value - state.level) ** 2 - state.power) * _share(state, _POWER_S)
    if at - state.turn > _LONGEST_HALF:
        state.turn = state.start = 0
    back = state.sign * (past[state.extreme].smooth - value)
    if not state.extreme or back < 0:
        state.extreme = at
    elif back > _SWING * math.sqrt(state.power):
        if state.turn:
            _settle(past, state, state.extreme, flow)
        state.earlier_turn, state.turn, state.extreme, state.sign = state.turn, state.extreme, at, -state.sign


@kernel
def extend_past(past: Records, states: Records, first: int, cells: FloatArray, flow: bool) -> None:
    """Add these samples from the place `first` on."""
    state = states[0]
    for now in range(first, first + len(cells)):
        moment, value = past[now], cells[now - first]
        moment.wave = moment.quick = moment.smooth = moment.phase = np.nan
        state.missing = state.missing + 1 if math.isnan(value) else 0
        if state.missing == _LONGEST_HOLE:  # A sensor that was off may come back with another gain.
            state.seen = 0.0
            _forget_depth(state)
        if not state.missing:
            state.seen += 1
            _add(past, now, value)
        if state.seen <= len(_TAPS):
            state.level, state.power = past[now - _REACH].smooth, 0.0
        _seek_turn(past, state, now - _REACH, flow)
        moment.length, moment.depth = state.length, state.depth
        moment.unsettled = now - state.settled
