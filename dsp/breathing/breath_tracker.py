"""Peaks and troughs of breathing at one degree of smoothing.

A peak or trough (a turn) counts once the wave has come back by a share of the usual depth. Each second it is searched
again from the last turn, so shallow breaths after deep ones are found as soon as the depth has been learnt anew.
"""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.signals.rests import rest_end
from breathsync.dsp.signals.scanning import mean_present, range_present, ranked

GRID_HZ = 20
KEPT = 60 * GRID_HZ
LEARNING_S = 12
"""Breaths are reported only once this much has been seen. It holds most of the depth of even a slow breath."""

_SWING, _FLOW_SWING = 0.3, 0.35  # Of the depth.
_LEAST_DEPTH = 0.2  # Of the lasting depth. Below that, the ripples of a pause would become breaths.
_SPAN = 1.5  # Breaths, over which the depth of the moment is taken.
_FIRST_SPAN = 18 * GRID_HZ  # The same, until a breath is known. Any longer, and an early sigh would hide the next.
_EARLY, _EARLY_GAIN = 0.8, 1.7
_FORGETTING_S = 60
_LONGEST_HOLE = 10 * GRID_HZ
_MEMORY = 7  # Breaths.
_RAISED_REST = 0.05  # Of the rise.
_RAISED_FOR = 2.0  # Breaths.
_RISING, _TURN_AT, _LAST_ONSET, _LASTING_DEPTH, _SEEN, _MISSING, _COUNT, _TROUGH, _EARLY_ONSET, _RAISED = range(10)
_DEPTHS, _LENGTHS = range(2)


@kernel
def _push(second: FloatArray, taps: FloatArray, raw: FloatArray, wave: FloatArray) -> None:
    """Move both arrays on by a second. The smoothed wave reaches a little way into a hole, and is NaN further in."""
    for at in range(len(raw) - GRID_HZ):
        raw[at] = raw[at + GRID_HZ]
    for at in range(len(wave) - GRID_HZ):
        wave[at] = wave[at + GRID_HZ]
    for at in range(GRID_HZ):
        raw[len(raw) - GRID_HZ + at] = second[at]
    for at in range(GRID_HZ):
        total = weight = 0.0
        for k in range(len(taps)):
            if not math.isnan(raw[at + k]):
                total, weight = total + taps[k] * raw[at + k], weight + taps[k]
        wave[len(wave) - GRID_HZ + at] = total / weight if weight > 0.3 else np.nan


@inner
def _last_range(wave: FloatArray, count: int) -> float:
    """Return the range of the last `count` samples that are there."""
    start = len(wave)
    while start and count:
        start -= 1
        count -= not math.isnan(wave[start])
    return range_present(wave[start:])


@inner
def _last_trough(wave: FloatArray, lowest: int, now: int, depth: float, rest: int) -> float:
    """Return where inhaling starts: the last dip near the bottom, or the end of a later rest of `rest` samples."""
    at = now - 1
    while at > lowest:
        if wave[at] <= wave[at - 1] and wave[at] <= wave[at + 1]:
            resting = at - rest > lowest and range_present(wave[at - rest : at + 1]) < 0.08 * depth
            if resting or wave[at] < wave[lowest] + 0.08 * depth:
                break
        at -= 1
    curvature = wave[at - 1] - 2 * wave[at] + wave[at + 1]
    if not (curvature > 0 and wave[at] <= wave[at - 1]):
        return at
    return at + 0.5 * (wave[at - 1] - wave[at + 1]) / curvature


@inner
def _flow_start(wave: FloatArray, peak: int, trough: int, depth: float) -> float:
    """Return where the flow last left its resting level before `peak`."""
    rest = mean_present(wave)
    # A sensor that drifts, as a thermistor does, may not cross its mean in every breath.
    lowest = wave[trough] if wave[trough] < wave[peak] else wave[peak] - depth
    rest = min(max(rest, lowest + 0.1 * (wave[peak] - lowest)), lowest + 0.8 * (wave[peak] - lowest))
    level = rest + 0.1 * (wave[peak] - rest)
    for at in range(peak - 1, -1, -1):
        if wave[at] <= level:
            return at + ((level - wave[at]) / (wave[at + 1] - wave[at]) if wave[at + 1] > level else 0.0)
    return np.nan


@inner
def _depth(wave: FloatArray, state: FloatArray, memory: FloatArray) -> float:
    """Return the breath depth that sets the threshold for a turn. A median ignores a sigh or a step."""
    usual, length = ranked(memory[_DEPTHS], 0.5), ranked(memory[_LENGTHS], 0.75)
    depth = _last_range(wave, int(max(_SPAN * length, 4 * GRID_HZ)) if length else _FIRST_SPAN)
    depth = min(depth, usual) if usual else depth
    lasting = state[_LASTING_DEPTH] or depth
    state[_LASTING_DEPTH] = lasting + (min(depth, 3 * lasting) - lasting) / _FORGETTING_S
    return max(depth, _LEAST_DEPTH * lasting, 1e-9 * abs(mean_present(wave[-GRID_HZ:])))


@kernel
def _scan(
    wave: FloatArray, first: int, airflow: bool, least: float, state: FloatArray, memory: FloatArray
) -> FloatArray:
    """Return the onsets that the newest second confirms, as grid indices. `first` is the index of `wave[0]`.

    No swing under `least` is a turn. Behind a high-pass filter, a belt creeps up through the pause after exhaling, and
    the breath starts well above its trough. Until a breath has shown otherwise, each onset waits for its peak.
    """
    onsets, count, present = np.empty(len(wave) // 2), 0, 0
    for value in wave[-GRID_HZ:]:
        present += not math.isnan(value)
    state[_MISSING] = 0 if present else state[_MISSING] + GRID_HZ
    if state[_MISSING] >= _LONGEST_HOLE:  # A sensor that was off may come back with another gain.
        state[_RISING] = state[_SEEN] = state[_LASTING_DEPTH] = 0
        state[_TURN_AT], state[_TROUGH] = first + len(wave), np.nan
        state[_LAST_ONSET], state[_EARLY_ONSET], state[_RAISED] = -np.inf, np.nan, _RAISED_FOR
        for at in range(len(wave)):
            wave[at], memory[_DEPTHS, at % _MEMORY], memory[_LENGTHS, at % _MEMORY] = np.nan, 0.0, 0.0
    state[_SEEN] += present
    if not present or state[_SEEN] < LEARNING_S * GRID_HZ:
        return onsets[:0]
    depth, length = _depth(wave, state, memory), ranked(memory[_LENGTHS], 0.5)
    turn = extreme = max(int(state[_TURN_AT]) - first, 1)
    for at in range(turn + 1, len(wave)):
        sign = 1.0 if state[_RISING] else -1.0
        if math.isnan(wave[extreme]) or sign * wave[at] > sign * wave[extreme]:
            extreme = at
            continue
        swing = (_FLOW_SWING if airflow else _SWING) * depth
        if not (airflow or state[_RISING]):
            # A second hump of one breath comes too soon, so it must be larger to count.
            since = first + at - state[_LAST_ONSET]
            swing *= _EARLY_GAIN if since < _EARLY * length else 1.0
        if not sign * (wave[extreme] - wave[at]) > max(swing, least):
            continue
        onset = np.nan
        if state[_RISING]:
            memory[_DEPTHS, int(state[_COUNT]) % _MEMORY] = wave[extreme] - state[_TROUGH]
            state[_COUNT] += 1
            if airflow:
                onset = _flow_start(wave, extreme, turn, depth)
            else:
                start = turn + rest_end(wave[turn : extreme + 1], GRID_HZ)
                raised = wave[start] - wave[turn] > _RAISED_REST * (wave[extreme] - wave[turn])
                if state[_RAISED] and not math.isnan(state[_EARLY_ONSET]):
                    onset = max(state[_EARLY_ONSET] - first, start if raised else 0)
                state[_EARLY_ONSET], state[_RAISED] = np.nan, _RAISED_FOR if raised else max(state[_RAISED] - 1, 0.0)
        else:
            state[_TROUGH] = wave[extreme]
            if not (airflow or (math.isnan(wave[extreme - 1]) and not state[_COUNT])):
                onset = _last_trough(wave, extreme, at, depth, int(max(0.15 * length, GRID_HZ)))
                if state[_RAISED]:
                    state[_EARLY_ONSET], onset = first + onset, np.nan
        if first + onset > state[_LAST_ONSET]:
            since = first + onset - state[_LAST_ONSET]
            memory[_LENGTHS, int(state[_COUNT]) % _MEMORY] = since if since < KEPT else 0.0
            state[_LAST_ONSET] = onsets[count] = first + onset
            count += 1
        turn, extreme = extreme, at
        state[_RISING], state[_TURN_AT] = 1 - state[_RISING], first + turn
    return onsets[:count]


class BreathTracker:
    """Takes the grid a second at a time. `smoothing_s` is the standard deviation of a Gaussian with no delay."""

    def __init__(self, first_index: int, smoothing_s: float, *, airflow: bool) -> None:
        half = round(3 * smoothing_s * GRID_HZ)
        taps = np.exp(-0.5 * (np.arange(-half, half + 1) / (smoothing_s * GRID_HZ)) ** 2)
        self._taps, self.airflow = taps / taps.sum(), airflow
        self._raw = np.full(2 * half + GRID_HZ, np.nan)
        self.wave = np.full(KEPT, np.nan)
        """The smoothed wave's last minute, from the grid index `first` on."""
        self.first = first_index - half - KEPT
        self._state = np.zeros(10)
        self._state[[_LAST_ONSET, _TROUGH, _EARLY_ONSET, _RAISED]] = -np.inf, np.nan, np.nan, _RAISED_FOR
        self._memory = np.zeros((2, _MEMORY))

    @property
    def learning(self) -> bool:
        return self._state.item(_SEEN) < LEARNING_S * GRID_HZ

    @property
    def waits_for_peak(self) -> bool:
        return not math.isnan(self._state.item(_EARLY_ONSET))

    @property
    def lasting_depth(self) -> float:
        return self._state.item(_LASTING_DEPTH)

    @property
    def usual_depth(self) -> float:
        return ranked(self._memory[_DEPTHS], 0.5)

    def expect(self, depth: float) -> None:
        """Set the usual depth from outside, for breaths that are too fast to show at this smoothing."""
        self._state[_LASTING_DEPTH] = depth
        self._memory[_DEPTHS], self._memory[_LENGTHS] = depth, 0.0

    def process(self, second: FloatArray, least: float) -> list[float]:
        """Return the onsets that this second confirms, as grid indices. A swing under `least` is no breath."""
        self.first += GRID_HZ
        _push(second, self._taps, self._raw, self.wave)
        return _scan(self.wave, self.first, self.airflow, least, self._state, self._memory).tolist()
