"""Inhale onsets, from 3 to 40 breaths a minute."""

import math

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import SLOW_HZ

_KEPT = 60 * SLOW_HZ
_SPAN = 12 * SLOW_HZ  # Holds most of the depth of even the slowest breath.
_LEARN = 12 * SLOW_HZ
_SHORTEST = 1.1 * SLOW_HZ
_RISING, _EXTREME, _EXTREME_AT, _DEPTH, _USUAL_DEPTH, _LAST_ONSET, _NEXT, _RUN = range(8)


@njit(cache=True, nogil=True)
def _depth(recent: FloatArray) -> float:
    """Return the usual range of the signal. The median ignores a step or a sigh."""
    ranges = np.empty((len(recent) - _SPAN) // (2 * SLOW_HZ) + 1)
    for k in range(len(ranges)):
        end = len(recent) - k * 2 * SLOW_HZ
        ranges[k] = recent[end - _SPAN : end].max() - recent[end - _SPAN : end].min()
    ranges.sort()
    return ranges[len(ranges) // 2]


@njit(cache=True, nogil=True)
def _last_trough(signal: FloatArray, lowest: int, now: int, depth: float) -> float:
    """Return the last dip near the bottom: after a pause, that is where inhaling starts."""
    at = now - 1
    while at > lowest and not (
        signal[at] <= min(signal[at - 1], signal[at + 1]) and signal[at] < signal[lowest] + 0.08 * depth
    ):
        at -= 1
    curvature = signal[at - 1] - 2 * signal[at] + signal[at + 1]
    if not (curvature > 0 and signal[at] <= signal[at - 1]):
        return np.nan if math.isnan(curvature) else at
    return at + 0.5 * (signal[at - 1] - signal[at + 1]) / curvature


@njit(cache=True, nogil=True)
def _flow_start(signal: FloatArray, peak: int, start: int, end: int) -> float:
    """Return where the flow last left its resting level before `peak`."""
    rest = signal[start:end].mean()
    level = rest + 0.1 * (signal[peak] - rest)
    for at in range(peak - 1, start - 1, -1):
        if signal[at] <= level < signal[at + 1]:
            return at + (level - signal[at]) / (signal[at + 1] - signal[at])
    return np.nan


@njit(cache=True, nogil=True)
def _scan(signal: FloatArray, first: int, airflow: bool, state: FloatArray) -> FloatArray:
    """Follow peaks and troughs with hysteresis, over all but the `_KEPT` samples seen before."""
    onsets = np.empty(len(signal))
    count = 0
    for now in range(_KEPT, len(signal)):
        state[_RUN] = 0 if math.isnan(signal[now]) else state[_RUN] + 1
        run = int(state[_RUN])
        if run < _LEARN:
            continue
        start = now + 1 - min(run, _KEPT)
        if run == _LEARN:
            state[_NEXT], state[_USUAL_DEPTH] = first + start, 0.0
            state[_RISING], state[_EXTREME], state[_EXTREME_AT] = 0.0, np.inf, first + start
        if (run - _LEARN) % SLOW_HZ == 0:
            depth = _depth(signal[start : now + 1])
            # Depth is forgotten slowly, so that the ripples of a pause do not become breaths.
            usual = state[_USUAL_DEPTH] or depth
            state[_USUAL_DEPTH] = usual + (min(depth, 3 * usual) - usual) / 120
            state[_DEPTH] = max(depth, 0.5 * usual, 1e-9 * abs(signal[now]))
        swing = (0.35 if airflow else 0.2) * state[_DEPTH]
        for at in range(int(state[_NEXT]) - first, now + 1):
            value, sign = signal[at], 1.0 if state[_RISING] else -1.0
            extreme_at = max(int(state[_EXTREME_AT]) - first, start)
            if sign * value > sign * state[_EXTREME]:
                state[_EXTREME], state[_EXTREME_AT] = value, first + at
            elif sign * (state[_EXTREME] - value) > swing:
                onset = np.nan
                if airflow and state[_RISING]:
                    onset = _flow_start(signal, extreme_at, start, now + 1)
                elif not airflow and not state[_RISING]:
                    onset = _last_trough(signal, extreme_at, at, state[_DEPTH])
                if first + onset - state[_LAST_ONSET] >= _SHORTEST:
                    state[_LAST_ONSET] = onsets[count] = first + onset
                    count += 1
                state[_RISING], state[_EXTREME], state[_EXTREME_AT] = 1 - state[_RISING], value, first + at
        state[_NEXT] = first + now + 1
    return onsets[:count]


class BreathDetector:
    """Inhale onsets from breathing on the slow grid. The first 12 s after a gap are reported together."""

    def __init__(self, first_index: int, *, airflow: bool = False) -> None:
        self._airflow = airflow
        self._kept = np.full(_KEPT, np.nan)
        self._first = first_index - _KEPT
        self._state = np.zeros(8)
        self._state[_LAST_ONSET] = -np.inf

    def process(self, samples: FloatArray) -> FloatArray:
        """Return the onsets, in seconds, that these samples confirm."""
        signal = np.concatenate((self._kept, samples))
        onsets = _scan(signal, self._first, self._airflow, self._state)
        self._kept = signal[len(samples) :]
        self._first += len(samples)
        return onsets / SLOW_HZ
