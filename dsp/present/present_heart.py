"""Each R peak of a clean ECG about 60 ms after it, and a forecast of the next.

The analysis finds beats in far worse signals, but takes a second or more over it. This says nothing when in doubt.
"""

import math
import statistics
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.present.grid import CausalGrid
from breathsync.dsp.signals.scanning import ranked

_GRID_HZ = 250
_TAPS = np.convolve(np.ones(5), np.ones(4)) / 20  # The two means take out 50 Hz and 60 Hz.
_NARROW, _WIDE = 4, 12  # A peak's height is taken over the wave this far on either side.
_BEHIND = 64
_CONTEXT = _BEHIND + _WIDE + len(_TAPS) - 1
_QUIET = 20, 60  # How long before a peak the wave must be quiet.
_LEAST_SHARPNESS, _MOST_NOISE = 0.3, 0.15  # P and T waves are blunt.
_SIZES = 0.5, 2.0  # Of the usual peak.
_BLOCK, _BLOCKS = 2 * _GRID_HZ, 5
_REFRACTORY = _GRID_HZ // 5
_LEAST_CLEAN = 4
_LONGEST_INTERVAL_S, _ODD_INTERVAL, _OVERDUE = 3.0, 0.25, 1.3
_LEAST_SIZE = 0.2  # Of the peaks so far. The P waves of a heart that has stopped are smaller.
_STATE = np.dtype(
    [
        *((name, int) for name in ("count", "since", "clean", "side")),
        ("lasting", float),
        ("heights", float, (2, _BLOCKS)),
    ]
)


@inner
def _height(wave: FloatArray, at: int, reach: int) -> float:
    return float(2 * wave[at] - wave[at - reach] - wave[at + reach])


@inner
def _peak_height(wave: FloatArray, at: int, sign: int) -> float:
    """Return the height of a sharp peak of this sign, or 0 if there is none here."""
    height = sign * _height(wave, at, _NARROW)
    if not height > max(_LEAST_SHARPNESS * sign * _height(wave, at, _WIDE), 1e-9 * abs(wave[at])):
        return 0.0
    for step in range(1, _WIDE - _NARROW + 1):
        if not sign * _height(wave, at - step, _NARROW) < height >= sign * _height(wave, at + step, _NARROW):
            return 0.0
    return height


@inner
def _top(wave: FloatArray, at: int) -> float:
    """Return where a parabola through a peak's height and its two neighbours turns."""
    before, after = _height(wave, at - 1, _NARROW), _height(wave, at + 1, _NARROW)
    return at + (before - after) / (2 * (before - 2 * _height(wave, at, _NARROW) + after))


@inner
def _is_beat(wave: FloatArray, at: int, side: int, height: float, state: Any) -> bool:
    """Judge a peak, which points up on side 0 and down on side 1."""
    usual = ranked(state.heights[side], 0.5)
    if side != state.side or height < max(_SIZES[0] * usual, _LEAST_SIZE * state.lasting) or state.since < _REFRACTORY:
        return False
    noise = 0.0
    for before in range(at - _QUIET[1], at - _QUIET[0]):
        noise += abs(_height(wave, before, _NARROW)) / (_QUIET[1] - _QUIET[0])
    is_clean = noise < _MOST_NOISE * height and height < _SIZES[1] * usual
    state.clean, state.since = min(state.clean + 1, 2 * _LEAST_CLEAN) if is_clean else max(state.clean - 3, 0), 0
    if is_clean and state.clean >= _LEAST_CLEAN:
        state.lasting += (usual - state.lasting) / 30 if state.lasting else usual
        return True
    return False


@kernel
def _find_peaks(cells: FloatArray, states: NDArray[Any]) -> FloatArray:
    """Return the places of the R peaks that the cells confirm, between samples. The first `_CONTEXT` are old."""
    wave, state = np.zeros(len(cells) - len(_TAPS) + 1), states[0]
    for at in range(len(wave)):
        for tap in range(len(_TAPS)):
            wave[at] += _TAPS[tap] * cells[at + tap]
    peaks, count = np.empty(len(wave) // _REFRACTORY + 1), 0
    for at in range(_BEHIND, len(wave) - _WIDE):
        block = state.count // _BLOCK % _BLOCKS
        if state.count % _BLOCK == 0:
            if ranked(state.heights[1 - state.side], 0.5) > 1.2 * ranked(state.heights[state.side], 0.5):
                state.side, state.clean = 1 - state.side, 0
            # A lead that was missing or flat may come back with another gain.
            state.lasting = state.lasting if ranked(state.heights[state.side], 0.5) else 0.0
            state.heights[0, block] = state.heights[1, block] = 0.0
        state.count, state.since = state.count + 1, state.since + 1
        for side in range(2):
            height = _peak_height(wave, at, 1 - 2 * side)
            state.heights[side, block] = max(state.heights[side, block], height)
            if height and _is_beat(wave, at, side, height, state):
                peaks[count], count = _top(wave, at) + (len(_TAPS) - 1) / 2, count + 1
    return peaks[:count]


class Beat(NamedTuple):
    """An R peak, and what it leads one to expect."""

    time_s: float
    known_s: float
    """The time of the sample that confirmed it."""
    interval_s: float
    """The forecast of the interval that it opens. It is NaN until there are enough beats in a row."""
    confidence: float
    """In that forecast: 1 if the last ones were exact, and 0 if they were a quarter of an interval out."""

    def phase(self, now_s: float) -> float:
        """Return the heart's phase, from 0 at this beat to 2π at the next; NaN once that is overdue."""
        share = (now_s - self.time_s) / self.interval_s
        return math.tau * min(max(share, 0.0), 1 - 1e-6) if share < _OVERDUE and self.confidence else math.nan


class PresentHeart:
    """Follows the raw samples of one ECG lead, in any unit and either way up."""

    def __init__(self) -> None:
        self._grid, self._state = CausalGrid(_GRID_HZ), np.zeros(1, _STATE)
        self._cells, self._times_s = np.full(_CONTEXT, np.nan), np.full(_CONTEXT, np.nan)
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._errors: deque[float] = deque(maxlen=8)
        self.last: Beat | None = None

    def process(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> list[Beat]:
        """Return the beats that these samples confirm."""
        middles_s, cells, deciding = self._grid.process(times_s, values, rate_hz)
        cells, middles_s = np.concatenate((self._cells, cells)), np.concatenate((self._times_s, middles_s))
        self._cells, self._times_s, beats = cells[-_CONTEXT:], middles_s[-_CONTEXT:], []
        for place in _find_peaks(cells, self._state).tolist():
            confirming = round(place + (len(_TAPS) - 1) / 2) + _WIDE - _CONTEXT
            known_s = times_s[deciding[min(max(confirming, 0), len(deciding) - 1)]]
            beats.append(self._take(float(middles_s[int(place)]) + place % 1 / _GRID_HZ, float(known_s)))
        return beats

    def _take(self, time_s: float, known_s: float) -> Beat:
        if self.last and (interval_s := time_s - self.last.time_s) < _LONGEST_INTERVAL_S:
            self._intervals_s.append(interval_s)
            if not math.isnan(self.last.interval_s):
                self._errors.append(abs(interval_s / self.last.interval_s - 1))
        else:
            self._intervals_s.clear()
            self._errors.clear()
        expected_s, confidence = math.nan, 0.0
        if len(self._intervals_s) >= 3:
            # The last interval follows breathing best, unless a beat was early or missed.
            usual_s, last_s = statistics.median(self._intervals_s), self._intervals_s[-1]
            expected_s = last_s if abs(last_s / usual_s - 1) < _ODD_INTERVAL else usual_s
        if len(self._errors) >= 2:
            confidence = max(1 - statistics.median_high(self._errors) / _ODD_INTERVAL, 0.0)
        self.last = Beat(time_s, known_s, expected_s, confidence)
        return self.last
