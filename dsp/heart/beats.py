"""R peaks from one ECG lead, whatever its polarity, scale or rate.

The lead is resampled to 250 Hz and band-passed. Each peak of its envelope is judged one second later,
against the recent beats' height and rhythm and against the peaks that follow it. Every threshold is a ratio.
`known_beat` then holds it against the size and shape that this person has shown.
Hearts from 10 to 400 a minute are counted; `fast_runs` takes over where the complexes crowd together.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray, as_series
from breathsync.dsp.heart.beat_rules import (
    CONTRASTS,
    INTERVALS,
    LONGEST_PAUSE,
    REFRACTORY,
    contrast_at,
    is_beat,
    remember,
    stands_out,
    survives_pause,
    usual_beat,
)
from breathsync.dsp.heart.bridging import bridge
from breathsync.dsp.heart.fast_runs import (
    LONGEST,
    REACH,
    SHORTEST,
    follow_run,
    is_crowded,
    is_dwarfed,
    is_skipped_beat,
    starts_run,
)
from breathsync.dsp.heart.known_beat import KnownBeat, is_too_small, learn
from breathsync.dsp.heart.qrs_filters import (
    AHEAD,
    BEHIND,
    GRID_HZ,
    HALF,
    PEAK_TAPS,
    QRS_TAPS,
    SLOW,
    SMOOTH,
    SMOOTH_TAPS,
    envelope_of,
    range_of,
)
from breathsync.dsp.heart.t_waves import EARLIEST_T, LATEST_T, has_tall_t_wave, is_t_wave
from breathsync.dsp.kernels import compiled, inner, long_kernel
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.signals.scanning import convolve, extremes, greatest, highest, ranked

LOWEST_RATE_HZ = 40.0

_CLEARANCE = 10  # Samples between an R peak and a gap.
_CACHED = 2**15  # So many samples at a time stay in the processor's cache.
_MEMORY = 9  # Beats.
_CLEAR = 6.0  # The contrast above which a peak is not noise.
_LAST, _LAST_HEIGHT, _POLARITY, _COUNT, _NEXT, _LAST_IN_RUN = range(6)


@inner
def _locate(ecg: FloatArray, at: int, taps: FloatArray, state: FloatArray) -> tuple[float, float]:
    """Return how far the R peak is from `at`, in samples; NaN for a step into or out of a flat line."""
    reach = SMOOTH
    piece = ecg[at - reach - HALF : at + reach + HALF + 1]
    size = range_of(piece)
    if abs(piece[0] - piece[-1]) > 0.7 * size:
        before, after = piece[:reach], piece[-reach:]
        if min(range_of(before), range_of(after)) < 1e-9 * abs(piece[0] - piece[-1]):
            return np.nan, 0.0
    wave = convolve(piece, taps)
    lowest, up = extremes(wave)
    down = -lowest
    # The polarity changes slowly, because switching between the R and S waves would add jitter to the intervals.
    lean = (up - down) / (abs(up) + abs(down))
    vote = 0.95 * state[_POLARITY] + 0.05 * (lean + 0.15 * np.sign(state[_POLARITY]))
    state[_POLARITY] = vote
    sign = np.sign(lean) if abs(lean) > 0.4 else np.sign(vote)
    for i in range(len(wave)):
        wave[i] *= sign
    peak = highest(wave, 1, len(wave) - 1)
    curvature = wave[peak - 1] - 2 * wave[peak] + wave[peak + 1]
    fraction = 0.5 * (wave[peak - 1] - wave[peak + 1]) / curvature if curvature < 0 else 0.0
    return peak - reach + min(max(fraction, -1.0), 1.0), size


@inner
def _summits(envelope: FloatArray, first: int) -> IntArray:
    places, count = np.empty(len(envelope) // 2 + 1, dtype=np.int64), np.uint64(0)
    before, middle, after = envelope[first - 1 :], envelope[first:], envelope[first + 1 :]
    for i in range(len(after)):
        places[count] = i + first
        count += np.uint64((middle[i] > before[i]) & (middle[i] >= after[i]))
    return places[:count]


@compiled(inner=True, inline="always")
def _any(flags: NDArray[np.bool_], start: int, end: int) -> bool:
    found = False
    for i in range(np.uint64(start), np.uint64(end)):
        found |= flags[i]
    return found


@long_kernel
def _scan(
    ecg: FloatArray,
    envelope: FloatArray,
    missing: NDArray[np.bool_],
    first: int,
    state: FloatArray,
    memory: FloatArray,
    shape: FloatArray,
    known: FloatArray,
) -> FloatArray:
    """Return rows of (grid index, whether it stands out from noise). `first` is the index of `ecg[0]`.

    In a run of fast beats, each beat predicts the next. Otherwise each local maximum of the envelope is tried.
    """
    end = len(envelope) - AHEAD
    found, count = np.empty((len(envelope) // SMOOTH + 1, 2)), 0
    summits, tried = _summits(envelope[: end + 1], BEHIND), 0
    level, interval = usual_beat(memory)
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
            if since < SHORTEST or not stands_out(envelope, at):
                continue
            beat = since >= REFRACTORY and is_beat(envelope, at, since, state[_LAST_HEIGHT], level, interval, memory)
            if not beat and since < 500 and height > 0.4 * max(level, state[_LAST_HEIGHT]):
                beat = is_skipped_beat(ecg, envelope, at, int(since), state[_LAST_HEIGHT], level)
            if beat and EARLIEST_T < since < LATEST_T and is_t_wave(known, ecg, envelope, at, int(since)):
                continue
            if beat and height < 0.6 * level and _any(missing, at - 125, at + 80):
                continue  # This may be the T or P wave of a complex that the gap hides.
            if beat:
                contrast = contrast_at(envelope, at)
                if level and since <= LONGEST_PAUSE and (max(since, interval) > SLOW or state[_COUNT] == 1):
                    beat = survives_pause(ecg, at, since, height, contrast, interval, memory)
            doubtful = not beat or contrast <= _CLEAR
            if doubtful and since > 75 and height > 0.25 * level and has_tall_t_wave(known, ecg, envelope, at):
                beat, contrast = True, 2 * _CLEAR
            elif doubtful or since < 90:
                resuming = first + at - state[_LAST_IN_RUN] < 500 and height > 0.6 * level
                # Up to 167 a minute, a clear beat is accepted without the search for a fast run.
                within = 90 if beat and contrast > 3.5 else LONGEST
                if resuming or (is_crowded(envelope, at, within) and not is_dwarfed(ecg, envelope, at)):
                    in_run = starts_run(ecg, envelope, at, since, resuming)
            if not (beat or in_run):
                continue
        if is_too_small(known, ecg, envelope, at, in_run):
            continue
        offset, size = _locate(ecg, at, PEAK_TAPS, state)
        if math.isnan(offset):
            continue
        contrast = _CLEAR if in_run else contrast
        remember(memory, int(state[_COUNT]) % _MEMORY, height, since, contrast, size, level, interval)
        learn(known, ecg, at + round(offset), height, greatest(envelope, at - 75, at - 30), size, since, contrast > 4)
        if in_run:
            if following and since < 75:
                memory[INTERVALS] = 0.0  # So that the first slow beats after the run are not taken for overdue.
            last_lag, usual = (int(since), level) if following else (0, height)
            state[_NEXT] = first + at + follow_run(ecg, envelope, at, last_lag, usual, shape)
            if following and state[_NEXT] < np.inf:
                state[_LAST_IN_RUN] = first + at  # Only three alike beats in a row make a run easy to resume.
        state[_LAST], state[_LAST_HEIGHT] = first + at, height
        state[_COUNT] += 1
        level, interval = usual_beat(memory)
        if _any(missing, at + int(offset) - _CLEARANCE, at + int(offset) + _CLEARANCE + 1):
            continue  # The true peak may be in the gap.
        found[count, 0] = first + at + offset
        # A doubtful peak counts if recent beats were clear, unless it is so small that it is only noise.
        found[count, 1] = in_run or contrast > _CLEAR or (ranked(memory[CONTRASTS], 0.4) > 3.5 and height > 0.1 * level)
        count += 1
    return found[:count]


@inner
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(len(source)):
        target[i] = source[i]  # Numba's assignment to a slice is several times slower.


@long_kernel
def _filter(
    samples: FloatArray, recent_ecg: FloatArray, recent_envelope: FloatArray, recent_missing: BoolArray, gap: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return the recent arrays joined to those of the new samples, and leave the newest part in the recent ones."""
    count, kept = len(samples), len(recent_ecg)
    ecg, missing = np.empty(kept + count), np.empty(kept + count, dtype=np.bool_)
    envelope = np.empty(len(recent_envelope) + count)
    _copy(recent_ecg, ecg)
    _copy(recent_missing, missing)
    _copy(recent_envelope, envelope)
    bridge(samples, gap, ecg[kept:], missing[kept:])
    _copy(envelope_of(ecg[kept - 2 * (HALF + SMOOTH) :], QRS_TAPS, SMOOTH_TAPS), envelope[len(recent_envelope) :])
    _copy(ecg[count:], recent_ecg)
    _copy(missing[count:], recent_missing)
    _copy(envelope[count:], recent_envelope)
    return ecg, envelope, missing


class BeatDetector:
    """R peaks from ECG on the 250 Hz grid, each reported at most `DELAY_S` after it."""

    DELAY_S = (AHEAD + HALF + 2 * SMOOTH + 2) / GRID_HZ

    def __init__(self, first_index: int, known: KnownBeat | None = None) -> None:
        """`known` is what an earlier detector has learnt of this lead."""
        self._known = known or KnownBeat()
        self._envelope = np.zeros(BEHIND + AHEAD)
        self.lead = np.full(len(self._envelope) + HALF + SMOOTH, np.nan)
        """The last four seconds with their gaps bridged, from the grid's index `first` on."""
        self._missing = np.zeros(len(self.lead), dtype=np.bool_)
        self._gap_state = np.full(2, np.nan)
        self.first = first_index - len(self.lead)
        self._state = np.array([-np.inf, 0.0, 0.0, 0.0, np.inf, -np.inf])
        self._shape = np.zeros(2 * REACH + 1)
        self._memory = np.zeros((4, _MEMORY))

    @property
    def would_see_beats(self) -> bool:
        """Whether the person's beat is known, and the last seconds were quiet enough for it to show."""
        return self._known.would_show_in(self._envelope)

    def peaks(self, samples: FloatArray) -> FloatArray:
        """Return the peaks that these samples confirm: rows of a grid index, and 1 for a beat or 0 if lost in noise."""
        joined = _filter(samples, self.lead, self._envelope, self._missing, self._gap_state)
        first, self.first = self.first, self.first + len(samples)
        return _scan(*joined, first, self._state, self._memory, self._shape, self._known.rows)

    def process(self, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the times, in seconds, of the beats that these samples confirm, and of peaks lost in noise."""
        indices, clear = self.peaks(np.ascontiguousarray(samples)).T
        return indices[clear > 0] / GRID_HZ, indices[clear == 0] / GRID_HZ


def detect_beats(ecg: ArrayLike, rate_hz: float) -> FloatArray:
    """Find the R peaks of one ECG lead. This is the live detector, whose method is in docs/signals.md.

    Parameters
    ----------
    ecg : shape (samples,), in any unit and either way up. NaN marks a gap.
    rate_hz : the sampling rate, at least 40 Hz.

    Returns
    -------
    Shape (beats,), in seconds from the first sample. A flat line or pure noise has no beats, and nor do
    the P waves that are left when the ventricles stop.

    Examples
    --------
    >>> time_s = np.arange(2500) / 250
    >>> detect_beats(np.exp(-(((time_s % 2 - 0.5) / 0.015) ** 2)), 250).round(3).tolist()
    [0.5, 2.5, 4.5, 6.5, 8.5]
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
