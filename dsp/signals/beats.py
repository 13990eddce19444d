"""R peaks from one ECG lead, whatever its polarity, scale or rate.

The lead is resampled to 250 Hz and band-passed. Each peak of its envelope is judged one second later,
against the recent beats' height and rhythm and against the peaks that follow it. Every threshold is a ratio.
Hearts from 10 to 400 a minute are counted; `fast_runs` takes over where the complexes crowd together.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from breathsync.dsp.arrays import FloatArray, IntArray, as_series
from breathsync.dsp.signals.bridging import bridge
from breathsync.dsp.signals.fast_runs import (
    LONGEST,
    REACH,
    SHORTEST,
    alternates,
    evidence,
    is_crowded,
    is_dwarfed,
    likeness,
    next_alike,
)
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.signals.scanning import convolve, extremes, greatest, highest, ranked

GRID_HZ = 250
LOWEST_RATE_HZ = 40.0

_HALF = 30  # Half the length of each filter, in samples; so are the constants below.
_SMOOTH = 16
_AHEAD = 250
_BEHIND = 750
_REFRACTORY = 50
_CLEARANCE = 10  # Between an R peak and a gap.
_SLOW = 375  # 40 a minute.
_LONGEST_PAUSE = 1875  # 8 a minute.
_CACHED = 2**15  # So many samples at a time stay in the processor's cache.
_MEMORY = 9  # Beats.
_CLEAR = 6.0  # The contrast above which a peak is not noise.
_LAST, _LAST_HEIGHT, _POLARITY, _COUNT, _NEXT, _LAST_IN_RUN = range(6)
_HEIGHTS, _INTERVALS, _CONTRASTS, _SIZES = range(4)


def _band_pass(low_hz: float, high_hz: float) -> FloatArray:
    time_s = np.arange(-_HALF, _HALF + 1) / GRID_HZ
    window = np.hanning(2 * _HALF + 3)[1:-1]
    narrow, wide = (window * np.sinc(2 * edge * time_s) for edge in (high_hz, low_hz))
    return narrow / narrow.sum() - wide / wide.sum()


_QRS_TAPS = _band_pass(8.0, 24.0)
_PEAK_TAPS = _band_pass(2.0, 30.0)
_SHAPE_TAPS = _band_pass(4.0, 32.0)
_SMOOTH_TAPS = np.hanning(2 * _SMOOTH + 3)[1:-1]


@njit(cache=True, nogil=True)
def _envelope(ecg: FloatArray, qrs_taps: FloatArray, smooth_taps: FloatArray) -> FloatArray:
    band = convolve(ecg, qrs_taps)
    for i in range(len(band)):
        band[i] *= band[i]
    envelope, middle = convolve(band, smooth_taps), ecg[_HALF + _SMOOTH :]
    for i in range(len(envelope)):
        # The time before the lead starts, or the rounding error of a flat line, is silence.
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
def _contrast(envelope: FloatArray, at: int) -> float:
    """Return how many times higher the peak is than the quiet parts around it."""
    return envelope[at] / (ranked(envelope[at - 375 : at + _AHEAD : 5].copy(), 0.25) or envelope[at])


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
def _locate(ecg: FloatArray, at: int, taps: FloatArray, state: FloatArray) -> tuple[float, float]:
    """Return how far the R peak is from `at`, in samples; NaN for a step into or out of a flat line."""
    reach = _SMOOTH
    piece = ecg[at - reach - _HALF : at + reach + _HALF + 1]
    size = _range(piece)
    if abs(piece[0] - piece[-1]) > 0.7 * size:
        before, after = piece[:reach], piece[-reach:]
        if min(_range(before), _range(after)) < 1e-9 * abs(piece[0] - piece[-1]):
            return np.nan, 0.0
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
    return peak - reach + min(max(fraction, -1.0), 1.0), size


@njit(cache=True, nogil=True)
def _summits(envelope: FloatArray) -> IntArray:
    places, count = np.empty(len(envelope) // 2 + 1, dtype=np.int64), np.uint64(0)
    middle, after = envelope[1:], envelope[2:]
    for i in range(len(after)):
        places[count] = i + 1
        count += np.uint64((middle[i] > envelope[i]) & (middle[i] >= after[i]))
    return places[:count]


@njit(cache=True, nogil=True)
def _wave(ecg: FloatArray, start: int, end: int) -> FloatArray:
    """Return the lead from `start` to `end`, band-passed for comparing shapes. Before its start it is zero."""
    wave = convolve(ecg[start - _HALF : end + _HALF], _SHAPE_TAPS)
    for i in range(len(wave)):
        wave[i] = 0.0 if math.isnan(wave[i]) else wave[i]
    return wave


@njit(cache=True, nogil=True)
def _repeats(ecg: FloatArray, at: int, since: int, gain: float) -> float:
    """Return the likeness of the complex at `at`, times `gain`, to the last beat."""
    last, wave = _wave(ecg, at - since - REACH, at - since + REACH + 1), _wave(ecg, at - REACH - 1, at + REACH + 2)
    for i in range(len(wave)):
        wave[i] *= gain
    return max(likeness(wave, last, 0), likeness(wave, last, 1), likeness(wave, last, 2))


@njit(cache=True, nogil=True)
def _is_skipped_beat(
    ecg: FloatArray, envelope: FloatArray, at: int, since: int, last_height: float, level: float
) -> bool:
    """Say whether a peak that the rhythm speaks against is a copy of the last beat. Without it, a rate would halve."""
    height = envelope[at]
    if since >= LONGEST:
        return height > 0.8 * max(level, last_height) and _repeats(ecg, at, since, 1.0) > 0.9
    # In a tachycardia every second complex may be smaller (electrical alternans).
    midway = greatest(envelope, at + since - 3, at + since + 4) > 0.8 * last_height
    return midway and _repeats(ecg, at, since, last_height / height) > 0.95


@njit(cache=True, nogil=True)
def _starts_run(ecg: FloatArray, envelope: FloatArray, at: int, since: float, resuming: bool) -> bool:
    """Say whether the peak at `at` is one of a run. Little evidence is needed to resume a run that has just broken."""
    if math.isnan(ecg[at - _SLOW]):
        return False  # So soon after the lead's start, flutter waves cannot be told from beats.
    # Most peaks have no copy after them, which a short stretch is enough to show.
    near = _wave(ecg, at - REACH, at + LONGEST + REACH + 2)
    if not next_alike(near, envelope[at - REACH :], near[: 2 * REACH + 1], REACH, 1, 0.7)[0]:
        return False
    start, end = at - _BEHIND + _HALF, at + _AHEAD + _SMOOTH
    weight = evidence(_wave(ecg, start, end), envelope[start:], at - start, since)
    return weight > (1.0 if resuming else 8.0)


@njit(cache=True, nogil=True)
def _follow_run(
    ecg: FloatArray, envelope: FloatArray, at: int, last_lag: int, level: float, shape: FloatArray
) -> float:
    """Mix the complex at `at` into the run's `shape`, and return the lag to the next one, or infinity.

    `last_lag` is 0 if the run starts here.
    """
    # Leaning towards the envelope's peak keeps the complex in the middle of the shape.
    middle, start = highest(envelope, at - 1, at + 2), at - 2 * last_lag - LONGEST
    wave = _wave(ecg, start, middle + LONGEST + REACH + 2)
    for i in range(len(shape)):
        newest = wave[middle - start - REACH + i]
        shape[i] = 0.75 * shape[i] + 0.25 * newest if last_lag else newest
    lag, _ = next_alike(wave, envelope[start:], shape, middle - start, 1, 0.6)
    if not lag or envelope[middle + lag] < 0.5 * level:
        return np.inf
    if last_lag and alternates(wave, middle - start + lag, lag, last_lag):
        return np.inf
    return middle + lag - at


@njit(cache=True, nogil=True)
def _survives_pause(
    ecg: FloatArray, at: int, since: float, height: float, contrast: float, interval: float, memory: FloatArray
) -> bool:
    """Judge a peak again, in a pause or a slow rhythm, where no beat may be near enough to dwarf a P or T wave."""
    if interval > _SLOW and since < min(0.15 * interval, 90):
        return False
    slow, share = interval > _SLOW or not memory[_INTERVALS].any(), height / ranked(memory[_HEIGHTS], 0.5)
    if share >= (0.7 if slow else 0.4):
        return True
    # A beat can be low for being wide, or for being small. A P wave is both.
    size = _range(ecg[at - _SMOOTH - _HALF : at + _SMOOTH + _HALF + 1]) / ranked(memory[_SIZES], 0.5)
    early = slow and since < 0.8 * interval
    return contrast > 4.0 and (size > 0.45 or (share > 0.6 * size and not early))


@njit(cache=True, nogil=True, inline="always")
def _any(flags: NDArray[np.bool_], start: int, end: int) -> bool:
    found = False
    for i in range(np.uint64(start), np.uint64(end)):
        found |= flags[i]
    return found


@njit(cache=True, nogil=True, inline="always")
def _remember(
    memory: FloatArray,
    slot: int,
    height: float,
    since: float,
    contrast: float,
    size: float,
    level: float,
    interval: float,
) -> None:
    """Add a beat to the memory, in place of all the others if those were noise or came before a silence."""
    # Noise is forgotten at once, or a slow heart would take most of a minute to outvote it.
    outgrown = contrast > 3.5 > memory[_CONTRASTS, slot - 1] and (
        height > 4 * level or size > 3 * ranked(memory[_SIZES], 0.5)
    )
    after_noise = outgrown and ranked(memory[_CONTRASTS], 0.5) < 3.5
    if after_noise or since > max(750, 2.5 * interval):
        memory[:] = 0.0
    memory[_HEIGHTS, slot], memory[_CONTRASTS, slot], memory[_SIZES, slot] = height, contrast, size
    memory[_INTERVALS, slot] = since if since <= _LONGEST_PAUSE and not after_noise else 0.0


@njit(cache=True, nogil=True)
def _scan(
    ecg: FloatArray,
    envelope: FloatArray,
    missing: NDArray[np.bool_],
    first: int,
    state: FloatArray,
    memory: FloatArray,
    shape: FloatArray,
) -> FloatArray:
    """Return rows of (grid index, whether it stands out from noise). `first` is the index of `ecg[0]`.

    Within a run of fast beats, each beat says where the next is. Otherwise each summit of the envelope is tried.
    """
    end = len(envelope) - _AHEAD
    found, count = np.empty((len(envelope) // _SMOOTH + 1, 2)), 0
    summits, tried = _summits(envelope[_BEHIND - 1 : end + 1]) + (_BEHIND - 1), 0
    level, interval = _usual(memory)
    while True:
        following = state[_NEXT] < np.inf
        if following:
            at = int(state[_NEXT]) - first
            if at >= end:
                break
            state[_NEXT] = np.inf
            while tried < len(summits) and summits[tried] <= at:
                tried += 1
        elif tried < len(summits):
            at = summits[tried]
            tried += 1
        else:
            break
        height, since = envelope[at], first + at - state[_LAST]
        in_run, contrast = following, _CLEAR
        if not following:
            if envelope[at - 1] == 0 or envelope[at + 1] == 0:
                continue  # The lead's start cuts this complex short, so its peak cannot be placed.
            if since < SHORTEST or not _stands_out(envelope, at):
                continue
            beat = since >= _REFRACTORY and _is_beat(envelope, at, since, state[_LAST_HEIGHT], level, interval, memory)
            if not beat and since < 500 and height > 0.4 * max(level, state[_LAST_HEIGHT]):
                beat = _is_skipped_beat(ecg, envelope, at, int(since), state[_LAST_HEIGHT], level)
            if beat and height < 0.6 * level and _any(missing, at - 125, at + 80):
                continue  # This may be the T or P wave of a complex that the gap hides.
            if beat:
                contrast = _contrast(envelope, at)
                if level and since <= _LONGEST_PAUSE and (max(since, interval) > _SLOW or state[_COUNT] == 1):
                    beat = _survives_pause(ecg, at, since, height, contrast, interval, memory)
            if not beat or contrast <= _CLEAR or since < 90:
                resuming = first + at - state[_LAST_IN_RUN] < 500 and height > 0.6 * level
                # Up to 167 a minute, beats that stand out need no help.
                within = 90 if beat and contrast > 3.5 else LONGEST
                if resuming or (is_crowded(envelope, at, within) and not is_dwarfed(ecg, envelope, at)):
                    in_run = _starts_run(ecg, envelope, at, since, resuming)
            if not (beat or in_run):
                continue
        offset, size = _locate(ecg, at, _PEAK_TAPS, state)
        if math.isnan(offset):
            continue
        contrast = _CLEAR if in_run else contrast
        _remember(memory, int(state[_COUNT]) % _MEMORY, height, since, contrast, size, level, interval)
        if in_run:
            if following and since < 75:
                memory[_INTERVALS] = 0.0  # So that the first slow beats after the run are not taken for overdue.
            last_lag, usual = (int(since), level) if following else (0, height)
            state[_NEXT] = first + at + _follow_run(ecg, envelope, at, last_lag, usual, shape)
            if following and state[_NEXT] < np.inf:
                state[_LAST_IN_RUN] = first + at  # Lone pairs of copies must not keep a run alive.
        state[_LAST], state[_LAST_HEIGHT] = first + at, height
        state[_COUNT] += 1
        level, interval = _usual(memory)
        if _any(missing, at + int(offset) - _CLEARANCE, at + int(offset) + _CLEARANCE + 1):
            continue  # The true peak may be in the gap.
        found[count, 0] = first + at + offset
        # Clear beats vouch for a doubtful one, but not for the noise that is left when they stop.
        found[count, 1] = (
            in_run or contrast > _CLEAR or (ranked(memory[_CONTRASTS], 0.4) > 3.5 and height > 0.1 * level)
        )
        count += 1
    return found[:count]


@njit(cache=True, nogil=True, inline="always")
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]  # Numba's assignment to a slice is several times slower.


@njit(cache=True, nogil=True)
def _advance(
    samples: FloatArray,
    recent_ecg: FloatArray,
    recent_envelope: FloatArray,
    recent_missing: NDArray[np.bool_],
    first: int,
    gap_state: FloatArray,
    state: FloatArray,
    memory: FloatArray,
    shape: FloatArray,
) -> FloatArray:
    """Scan the recent samples joined to the new ones, and leave the newest of them in the `recent` arrays."""
    count, kept = len(samples), len(recent_ecg)
    ecg, missing = np.empty(kept + count), np.empty(kept + count, dtype=np.bool_)
    envelope = np.empty(len(recent_envelope) + count)
    _copy(recent_ecg, ecg)
    _copy(recent_missing, missing)
    _copy(recent_envelope, envelope)
    bridge(samples, gap_state, ecg[kept:], missing[kept:])
    fresh = _envelope(ecg[kept - 2 * (_HALF + _SMOOTH) :], _QRS_TAPS, _SMOOTH_TAPS)
    _copy(fresh, envelope[len(recent_envelope) :])
    _copy(ecg[count:], recent_ecg)
    _copy(missing[count:], recent_missing)
    _copy(envelope[count:], recent_envelope)
    return _scan(ecg, envelope, missing, first, state, memory, shape)


class BeatDetector:
    """R peaks from ECG on the 250 Hz grid, each reported at most `DELAY_S` after it."""

    DELAY_S = (_AHEAD + _HALF + 2 * _SMOOTH + 2) / GRID_HZ

    def __init__(self, first_index: int) -> None:
        self._envelope = np.zeros(_BEHIND + _AHEAD)
        self._ecg = np.full(len(self._envelope) + _HALF + _SMOOTH, np.nan)
        self._missing = np.zeros(len(self._ecg), dtype=np.bool_)
        self._gap_state = np.full(2, np.nan)
        self._first = first_index - len(self._ecg)
        self._state = np.array([-np.inf, 0.0, 0.0, 0.0, np.inf, -np.inf])
        self._shape = np.zeros(2 * REACH + 1)
        self._memory = np.zeros((4, _MEMORY))

    def process(self, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the times, in seconds, of the beats that these samples confirm, and of peaks lost in noise."""
        recent = self._ecg, self._envelope, self._missing
        found = _advance(
            np.ascontiguousarray(samples), *recent, self._first, self._gap_state, self._state, self._memory, self._shape
        )
        self._first += len(samples)
        if not len(found):
            return np.empty(0), np.empty(0)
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
