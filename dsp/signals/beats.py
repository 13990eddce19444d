"""R peaks from one ECG lead, whatever its polarity, scale or rate.

The lead is resampled to 250 Hz and band-passed. Each peak of its envelope is judged one second later,
against the recent beats' height and rhythm and against the peaks that follow it. Every threshold is a ratio.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, IntArray, as_series
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.signals.scanning import convolve, extremes, greatest, highest, ranked

GRID_HZ = 250
LOWEST_RATE_HZ = 40.0

_HALF = 30  # Half the length of each filter, in samples; so are the constants below.
_SMOOTH = 16
_AHEAD = 250
_BEHIND = 750
_REFRACTORY = 50
_CACHED = 2**15  # So many samples at a time stay in the processor's cache.
_MEMORY = 9  # Beats.
_LAST, _LAST_HEIGHT, _POLARITY, _COUNT = range(4)
_HEIGHTS, _INTERVALS, _CONTRASTS = range(3)


def _band_pass(low_hz: float, high_hz: float) -> FloatArray:
    time_s = np.arange(-_HALF, _HALF + 1) / GRID_HZ
    window = np.hanning(2 * _HALF + 3)[1:-1]
    narrow, wide = (window * np.sinc(2 * edge * time_s) for edge in (high_hz, low_hz))
    return narrow / narrow.sum() - wide / wide.sum()


_QRS_TAPS = _band_pass(8.0, 24.0)
_PEAK_TAPS = _band_pass(2.0, 30.0)
_SMOOTH_TAPS = np.hanning(2 * _SMOOTH + 3)[1:-1]


@njit(cache=True, nogil=True)
def _envelope(ecg: FloatArray, qrs_taps: FloatArray, smooth_taps: FloatArray) -> FloatArray:
    band = convolve(ecg, qrs_taps)
    for i in range(len(band)):
        band[i] *= band[i]
    envelope, middle = convolve(band, smooth_taps), ecg[_HALF + _SMOOTH :]
    for i in range(len(envelope)):
        # A gap, or the rounding error of a flat line, is silence.
        height = math.sqrt(envelope[i])
        envelope[i] = height if height > 1e-11 * abs(middle[i]) else 0.0
    return envelope


@njit(cache=True, nogil=True, inline="always")
def _stands_out(envelope: FloatArray, at: int) -> bool:
    if max(envelope[at - 24], envelope[at - 12], envelope[at + 12], envelope[at + 24]) > envelope[at]:
        return False
    return greatest(envelope, at - 25, at) < envelope[at] >= greatest(envelope, at + 1, at + 26)


@njit(cache=True, nogil=True, inline="always")
def _usual(memory: FloatArray) -> tuple[float, float]:
    """Return the recent beats' usual height and interval."""
    return ranked(memory[_HEIGHTS], 0.5), ranked(memory[_INTERVALS], 0.5) or 200.0


@njit(cache=True, nogil=True)
def _is_beat(
    envelope: FloatArray, at: int, since: float, last_height: float, level: float, interval: float, memory: FloatArray
) -> bool:
    """Judge the envelope's peak at `at`, `since` samples after the last beat, by the usual `level` and `interval`."""
    height = envelope[at]
    # After a silence or a change of gain, the last seconds are a better guide than the last beats.
    if level == 0 or since > max(2.5 * interval, 500):
        return height >= 0.6 * greatest(envelope, at - 125, at + _AHEAD)
    due = since / interval
    if since < min(max(90.0, 0.45 * interval), 125.0) and height < 0.5 * last_height:
        return False  # A T wave.
    if greatest(envelope, at, at + 60) > height or height < 0.6 * greatest(envelope, at, at + 80):
        return False  # A P wave.
    if height < level:
        level = min(level, greatest(envelope, at - 375, at + _AHEAD))
    expected = at + int(interval - since)
    if due < 0.8:
        if height <= 0.35 * level:
            return False
        slack = int(0.15 * interval)
        end = min(expected + slack, at + _AHEAD)
        start = min(max(expected - slack, at + 25), end - 1)
        rival = highest(envelope, start, end)
        steady = ranked(memory[_INTERVALS], 0.75) < 1.25 * ranked(memory[_INTERVALS], 0.25)
        if steady and envelope[rival] > 0.5 * level and height < 2 * envelope[rival]:
            # The next beat comes on time, so this would be an extra one. In noise it seldom is.
            floor = ranked(envelope[at - 125 : at + 125 : 5].copy(), 0.4)
            return rival - at > _REFRACTORY and height > 0.7 * level and floor < 0.12 * level
        return True
    if height > 0.45 * level:
        return True
    # A weak peak counts if nothing better comes before the beat is overdue.
    reach = min(max(int(1.35 * interval - since), 80), _AHEAD)
    floor = ranked(envelope[at - 125 : at + 125 : 5].copy(), 0.4)
    return height > max(0.12 * level, 2 * floor) and height >= greatest(envelope, at, at + reach)


@njit(cache=True, nogil=True)
def _range(values: FloatArray) -> float:
    low, high = extremes(values)
    return high - low


@njit(cache=True, nogil=True)
def _locate(ecg: FloatArray, at: int, taps: FloatArray, state: FloatArray) -> float:
    """Return how far the R peak is from `at`, in samples; NaN for a step into or out of a flat line."""
    reach = _SMOOTH
    piece = ecg[at - reach - _HALF : at + reach + _HALF + 1]
    if abs(piece[0] - piece[-1]) > 0.7 * _range(piece):
        before, after = piece[:reach], piece[-reach:]
        if min(_range(before), _range(after)) < 1e-9 * abs(piece[0] - piece[-1]):
            return np.nan
    wave = convolve(piece, taps)
    lowest, up = extremes(wave)
    down = -lowest
    # The polarity changes only on lasting evidence: hopping between R and S would be jitter in RR.
    lean = (up - down) / (abs(up) + abs(down))
    vote = 0.95 * state[_POLARITY] + 0.05 * (lean + 0.15 * np.sign(state[_POLARITY]))
    state[_POLARITY] = vote
    sign = np.sign(lean) if abs(lean) > 0.4 else np.sign(vote)
    wave *= sign
    peak = highest(wave, 1, len(wave) - 1)
    curvature = wave[peak - 1] - 2 * wave[peak] + wave[peak + 1]
    fraction = 0.5 * (wave[peak - 1] - wave[peak + 1]) / curvature if curvature < 0 else 0.0
    return peak - reach + min(max(fraction, -1.0), 1.0)


@njit(cache=True, nogil=True)
def _summits(envelope: FloatArray) -> IntArray:
    places, count = np.empty(len(envelope) // 2 + 1, dtype=np.int64), np.uint64(0)
    middle, after = envelope[1:], envelope[2:]
    for i in range(len(after)):
        places[count] = i + 1
        count += np.uint64((middle[i] > envelope[i]) & (middle[i] >= after[i]))
    return places[:count]


@njit(cache=True, nogil=True)
def _scan(
    ecg: FloatArray, envelope: FloatArray, first: int, taps: FloatArray, state: FloatArray, memory: FloatArray
) -> FloatArray:
    """Return rows of (grid index, whether it stands out from noise). `first` is the index of `ecg[0]`."""
    found = np.empty((len(envelope) // _REFRACTORY + 1, 2))
    count = 0
    level, interval = _usual(memory)
    for at in _summits(envelope[_BEHIND - 1 : len(envelope) - _AHEAD + 1]) + (_BEHIND - 1):
        height = envelope[at]
        if envelope[at - 1] == 0 or envelope[at + 1] == 0:
            continue  # A gap cuts this complex short, so its peak cannot be placed.
        since = first + at - state[_LAST]
        if since < _REFRACTORY or not _stands_out(envelope, at):
            continue
        if not _is_beat(envelope, at, since, state[_LAST_HEIGHT], level, interval, memory):
            continue
        offset = _locate(ecg, at, taps, state)
        if math.isnan(offset):
            continue
        if since > 750:
            memory[:] = 0.0
        slot = int(state[_COUNT]) % _MEMORY
        contrast = height / (ranked(envelope[at - 375 : at + _AHEAD : 5].copy(), 0.25) or height)
        memory[_HEIGHTS, slot] = height
        memory[_INTERVALS, slot] = since if since <= 750 else 0.0
        memory[_CONTRASTS, slot] = contrast
        state[_LAST], state[_LAST_HEIGHT] = first + at, height
        state[_COUNT] += 1
        level, interval = _usual(memory)
        found[count, 0] = first + at + offset
        # Clear beats vouch for a doubtful one, but not for the noise that is left when they stop.
        found[count, 1] = contrast > 6.0 or (ranked(memory[_CONTRASTS], 0.4) > 3.5 and height > 0.1 * level)
        count += 1
    return found[:count]


class BeatDetector:
    """R peaks from ECG on the 250 Hz grid, each reported at most `DELAY_S` after it."""

    DELAY_S = (_AHEAD + _HALF + 2 * _SMOOTH + 2) / GRID_HZ

    def __init__(self, first_index: int) -> None:
        self._envelope = np.zeros(_BEHIND + _AHEAD)
        self._ecg = np.full(len(self._envelope) + _HALF + _SMOOTH, np.nan)
        self._first = first_index - len(self._ecg)
        self._state = np.array([-np.inf, 0.0, 0.0, 0.0])
        self._memory = np.zeros((3, _MEMORY))

    def process(self, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the times, in seconds, of the beats that these samples confirm, and of peaks lost in noise."""
        count = len(samples)
        ecg = np.concatenate((self._ecg, samples))
        fresh = _envelope(ecg[-count - 2 * (_HALF + _SMOOTH) :], _QRS_TAPS, _SMOOTH_TAPS)
        envelope = np.concatenate((self._envelope, fresh))
        found = _scan(ecg, envelope, self._first, _PEAK_TAPS, self._state, self._memory)
        self._ecg, self._envelope = ecg[count:], envelope[count:]
        self._first += count
        times, clear = found[:, 0] / GRID_HZ, found[:, 1] > 0
        return times[clear], times[~clear]


def detect_beats(ecg: ArrayLike, rate_hz: float) -> FloatArray:
    """Return the times of the R peaks, in seconds from the first sample.

    This is the live detector, run over a whole lead. NaN marks a gap. A flat line or pure noise has no beats.

    >>> time_s = np.arange(2500) / 250
    >>> detect_beats(np.exp(-(((time_s % 2 - 0.5) / 0.015) ** 2)), 250).round(3)
    array([0.5, 2.5, 4.5, 6.5, 8.5])
    """
    lead = as_series(ecg, "ecg")
    if not LOWEST_RATE_HZ <= rate_hz < math.inf:
        raise ValueError(f"rate_hz is {rate_hz}, but finding beats needs at least {LOWEST_RATE_HZ:g} Hz.")
    if not len(lead):
        return np.empty(0)
    resampler, detector, beats_s = Resampler(GRID_HZ, 1, 0.0), BeatDetector(0), []
    times_s = np.arange(min(len(lead), _CACHED)) / rate_hz
    for first in range(0, len(lead), _CACHED):
        end = min(first + _CACHED, len(lead))
        resampler.add(times_s[: end - first] + first / rate_hz, lead[first:end, None], rate_hz)
        grid = resampler.take(end / rate_hz + BeatDetector.DELAY_S * (end == len(lead)))
        beats_s.append(detector.process(grid[:, 0])[0] if len(grid) else np.empty(0))
    return np.concatenate(beats_s)
