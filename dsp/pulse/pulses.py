"""Beats from a pulse wave: a finger's or an ear's (PPG), or arterial pressure.

A beat is a steep upstroke. Twice a second, the upstrokes of the last ten seconds are picked afresh, so the detector
recovers at once from an artefact. Each is then compared with the others' mean shape. Every threshold is a ratio.
`known_pulse` holds the longer memory that tells a pulse from the ripple that is left when it stops.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray, as_series
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.pulse.known_pulse import KnownPulse, PulseLook
from breathsync.dsp.signals.resample import Resampler

GRID_HZ = 100
LOWEST_RATE_HZ = 15

_STEP, _AHEAD, _KEPT = 50, 75, 10 * GRID_HZ
_FIRST = 5 * GRID_HZ  # Nothing is reported until so much has been seen.
_HALF, _SMOOTHING = 10, 3.0
_BASELINE = 60  # Half the span of the mean slope that is taken off, since breathing tilts the wave.
_CLOSEST, _EARLIEST, _DICROTIC = 20, 41, 45  # After a beat: any other, a premature one, and its last echo.
_STRONG, _PREMATURE, _WEAK = 0.5, 0.14, 0.07  # Of the usual upstroke.
# Correlations with the mean shape: a clear beat's least; the median in noise; and the most that smooth noise reaches.
_ALIKE, _NOISE, _SMOOTH_NOISE = 0.8, 0.72, 0.88
_CLEAN = 0.93  # The median that earns a signal some trust through the next `_BRIEF`.
_TURNED = 0.3
_BRIEF = 15 * GRID_HZ
_UNSEEN_NOISE = 1.6  # Lining the pulses up hides part of their noise. The factor comes from pulses beside an ECG.


class Clarity(IntEnum):
    """How surely a wave is a true pulse."""

    NOISE = 0
    DOUBTFUL = 1
    """It is counted, but it lies in a short spell of noise."""
    ODD = 2
    """Its shape or size is unlike its neighbours', so its time is not exact enough for HRV."""
    CLEAR = 3


class Pulse(NamedTuple):
    """One beat of a pulse wave or of the pressure."""

    time_s: float
    """Where the upstroke is steepest."""
    clarity: Clarity
    peak: float
    foot: float
    """The wave's highest value after the upstroke, and its lowest before: systolic and diastolic pressure."""
    timing_noise_s: float = 0.0
    """The standard deviation that the wave's noise gives to `time_s`."""


@kernel
def _slope(wave: FloatArray) -> FloatArray:
    """Return the smoothed slope, less its local mean. It is 0 beside a gap and at the ends."""
    places = np.arange(-_HALF, _HALF + 1)
    taps = places * np.exp(-0.5 * (places / _SMOOTHING) ** 2)
    slope, known = np.zeros(len(wave)), np.zeros(len(wave))
    for i in range(_HALF, len(wave) - _HALF):
        total = 0.0
        for k in range(len(taps)):
            total += taps[k] * (wave[i + k - _HALF] - wave[i])
        if abs(total) > 1e-9 * abs(wave[i]):
            slope[i], known[i] = total, 1.0
    sums, counts = np.cumsum(slope), np.cumsum(known)
    for i in range(len(wave)):
        low, high = max(i - _BASELINE, 0), min(i + _BASELINE, len(wave) - 1)
        level = slope[i] - (sums[high] - sums[low]) / max(counts[high] - counts[low], 1.0)
        # A flat pause beside a beat would become a slope, so none changes its sign, or grows more than threefold.
        slope[i] = min(max(level, min(3 * slope[i], 0.0)), max(3 * slope[i], 0.0))
    return slope


@inner
def _middle(values: FloatArray) -> float:
    """Return the median of the values above zero, or zero."""
    ordered = np.sort(values[values > 0])
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if len(ordered) else 0.0


@kernel
def _usual_upstroke(slope: FloatArray) -> float:
    return _middle(np.array([slope[i : i + 2 * GRID_HZ].max() for i in range(0, len(slope), 2 * GRID_HZ)]))


@inner
def _picked(slope: FloatArray, peaks: IntArray, usual: float, period: float) -> IntArray:
    """Go through the slope's peaks from the steepest down. With no `period` yet, take only the strong ones."""
    taken = np.zeros(len(slope), dtype=np.bool_)
    for at in peaks:
        size = slope[at] / usual
        if size < (_WEAK if period else _STRONG):
            break
        # A weak upstroke counts only where a beat is missing.
        room = max(_CLOSEST, (0.5 if size > _STRONG else 0.6 if size > 0.3 else 0.7) * period)
        free = True
        for other in range(max(at - max(int(room), _DICROTIC), 0), min(at + int(room) + 1, len(slope))):
            if taken[other]:
                # The dicrotic wave follows a beat, and is less steep.
                echo = other < at and slope[at] < (0.4 if period else 0.65) * slope[other]
                alike = slope[at] > 0.75 * slope[other] and abs(at - other) > max(_CLOSEST, 0.35 * period)
                free = free and not echo and (alike or abs(at - other) > room)
        taken[at] = free
    return np.flatnonzero(taken)


@inner
def _with_premature(slope: FloatArray, peaks: IntArray, usual: float, beats: IntArray) -> IntArray:
    """Add the small pulses of premature beats. They come too late to be a dicrotic wave, and stand out of the noise."""
    least = max(_PREMATURE * usual, 4 * _roughness(slope))
    for at in peaks:
        if slope[at] < least or not len(beats):
            break
        since = at - beats
        if not ((since < _EARLIEST) & (since > -_EARLIEST + 8)).any():
            beats = np.sort(np.append(beats, at))
    return beats


@kernel
def _upstrokes(slope: FloatArray) -> tuple[IntArray, float]:
    """Return where the beats are, and their usual interval."""
    inner, usual = slope[1:-1], _usual_upstroke(slope)
    peaks = 1 + np.flatnonzero((inner > slope[:-2]) & (inner >= slope[2:]) & (slope[:-2] > 0) & (slope[2:] > 0))
    peaks = peaks[np.argsort(-slope[peaks])]
    strong = _picked(slope, peaks, usual, 0.0)
    period = _middle((strong[1:] - strong[:-1]) * 1.0)
    return _with_premature(slope, peaks, usual, _picked(slope, peaks, usual, period)), period


@kernel
def _likeness(slope: FloatArray, beats: IntArray, period: float) -> FloatArray:
    """Return each beat's correlation with the mean shape of the others."""
    before, after = int(min(max(0.3 * period, 15), 30)), int(min(max(0.55 * period, 25), 55))
    shapes = np.zeros((len(beats), before + after))
    for row, at in enumerate(beats):
        for k in range(max(before - at, 0), min(before + after, len(slope) - at + before)):
            shapes[row, k] = slope[at - before + k]
        shapes[row] /= math.sqrt((shapes[row] ** 2).sum())
    total, likeness = shapes.sum(axis=0), np.empty(len(beats))
    for row in range(len(beats)):
        others = total - shapes[row]
        likeness[row] = (others * shapes[row]).sum() / max(math.sqrt((others**2).sum()), 1e-9)
    return likeness


@kernel
def _is_noise(slope: FloatArray, beats: IntArray, likeness: FloatArray, period: float) -> bool:
    """Movement makes smooth humps too, but they are less alike, come unevenly, and fall as they rise."""
    if len(beats) < 3:
        return True
    uneven = np.median(np.abs(beats[2:] - 2 * beats[1:-1] + beats[:-2])) > 0.1 * period
    symmetric = _usual_upstroke(slope) < 1.25 * _usual_upstroke(-slope)
    return float(np.median(likeness)) < (_SMOOTH_NOISE if uneven or symmetric else _NOISE)


@kernel
def _roughness(wave: FloatArray) -> float:
    return _middle(np.abs(wave[8:] - 2 * wave[4:-4] + wave[:-8]))


@kernel
def _timing_noise(slope: FloatArray, beats: IntArray) -> float:
    """Return how far noise moves an upstroke's steepest point, in samples.

    That is the noise's own slope over the peak's curvature. The noise is what the pulses do not share.
    """
    beats = beats[(beats > 21) & (beats < len(slope) - 32)]
    if len(beats) < 3:
        return 0.0
    shapes, mean = np.empty((len(beats), 51)), np.zeros(51)
    for row, at in enumerate(beats):
        shift = 0.5 * (slope[at - 1] - slope[at + 1]) / (slope[at - 1] - 2 * slope[at] + slope[at + 1])
        first, share = at - 20 + math.floor(shift), shift - math.floor(shift)
        for k in range(51):
            shapes[row, k] = (1 - share) * slope[first + k] + share * slope[first + k + 1]
            mean[k] += shapes[row, k] / len(beats)
    squares = np.zeros(len(beats))
    for row in range(len(beats)):
        gain = (shapes[row] * mean).sum() / (mean * mean).sum()
        for k in range(50):
            squares[row] += (shapes[row, k + 1] - shapes[row, k] - gain * (mean[k + 1] - mean[k])) ** 2 / 50
    return _UNSEEN_NOISE * math.sqrt(_middle(squares)) / max(2 * mean[20] - mean[19] - mean[21], 1e-300)


class PulseDetector:
    """Beats from a pulse wave on the 100 Hz grid, with NaN in gaps. The first 5 s are reported together."""

    DELAY_S = (_AHEAD + _STEP) / GRID_HZ

    def __init__(self, first_index: int, *, either_way_up: bool = True, known: KnownPulse | None = None) -> None:
        """A raw optical sensor's signal falls with each beat. Pressure always rises.

        `known` is what an earlier detector has learnt of this wave.
        """
        self._known = known or KnownPulse()
        self._wave, self._waiting = np.full(_KEPT, np.nan), np.empty(0)
        self._first, self._judged, self._last = first_index - _KEPT, first_index, -math.inf
        self._either_way_up, self._sign, self._steeper_up, self._steps = either_way_up, 1.0, 0.0, 0
        self._clean_at, self._clean_usual = -math.inf, 0.0

    def process(self, samples: FloatArray) -> list[Pulse]:
        samples, pulses = np.concatenate((self._waiting, samples)), []
        whole = len(samples) // _STEP * _STEP
        self._waiting = samples[whole:]
        for step in samples[:whole].reshape(-1, _STEP):
            self._wave, self._first = np.concatenate((self._wave[_STEP:], step)), self._first + _STEP
            if np.isfinite(self._wave).sum() >= _FIRST and (slope := _slope(self._wave)).any():
                pulses += self._search(self._upright(slope))
        return pulses

    def _upright(self, slope: FloatArray) -> FloatArray:
        """A pulse rises faster than it falls. That is judged over a minute, so no artefact turns it over."""
        if self._either_way_up:
            up, down = _usual_upstroke(slope), _usual_upstroke(-slope)
            self._steps = min(self._steps + 1, 60 * GRID_HZ // _STEP)
            self._steeper_up += (4 * (up - down) / (up + down) - self._steeper_up) / self._steps
            if self._sign * self._steeper_up < -_TURNED:
                self._sign = -self._sign
        return self._sign * slope

    def _search(self, slope: FloatArray) -> list[Pulse]:
        beats, period = _upstrokes(slope)
        # The steepest point can move a little as the wave goes on, so the last search's end is searched again.
        first = max(self._judged - 5, self._last + max(_CLOSEST, min(0.35 * period, _EARLIEST - 8))) - self._first
        due: BoolArray = (beats >= first) & (beats < _KEPT - _AHEAD)
        self._judged = self._first + _KEPT - _AHEAD
        if not due.any():
            return []
        likeness, pulses = _likeness(slope, beats, period), []
        noise, usual = _is_noise(slope, beats, likeness, period), _usual_upstroke(slope)
        skew = usual / (_usual_upstroke(-slope) or usual)
        median = 0.0 if noise else float(np.median(likeness))
        look = PulseLook(usual, _roughness(self._wave) / usual, max(skew, 1 / skew), median)
        if self._known.is_ripple(look) and self._known.is_small(slope[beats[-3:]].min()):
            return []
        self._known.learn(look)
        if median > _CLEAN:
            self._clean_at, self._clean_usual = self._judged, usual
        noise_s = _timing_noise(slope, beats) / GRID_HZ
        for at, alike in zip(beats[due].tolist(), likeness[due].tolist(), strict=True):
            before, steepest, after = slope[at - 1 : at + 2].tolist()
            if noise:  # Most pulses outlast a short movement, but none of them can then be timed exactly.
                counted = self._judged < self._clean_at + _BRIEF and steepest > _WEAK * self._clean_usual
                clarity = Clarity.DOUBTFUL if counted else Clarity.NOISE
            else:
                clarity = Clarity.CLEAR if alike > _ALIKE and 0.4 < steepest / usual < 2.5 else Clarity.ODD
            self._last = self._first + at + 0.5 * (before - after) / (before - 2 * steepest + after)
            reach = int(min(max(0.35 * period, _HALF), 30))
            peak, foot = (
                np.fmax.reduce(self._wave[at : at + reach]),
                np.fmin.reduce(self._wave[max(at - reach, 0) : at]),
            )
            pulses.append(Pulse(self._last / GRID_HZ, clarity, float(peak), float(foot), noise_s))
        return pulses


def find_pulses(wave: FloatArray, rate_hz: float, *, either_way_up: bool = True) -> list[Pulse]:
    """Run the live detector over a whole signal, and leave out what it finds in noise."""
    resampler = Resampler(GRID_HZ, 1, 0.0)
    if len(wave) > 1:
        resampler.add(np.arange(len(wave)) / rate_hz, wave[:, None], rate_hz)
    grid = resampler.take(len(wave) / rate_hz + PulseDetector.DELAY_S + 0.5)[:, 0]
    return [pulse for pulse in PulseDetector(0, either_way_up=either_way_up).process(grid) if pulse.clarity]


def detect_pulses(wave: ArrayLike, rate_hz: float) -> FloatArray:
    """Find the beats of a pulse wave (PPG) or of arterial pressure. This is the live detector of docs/signals.md.

    Parameters
    ----------
    wave : shape (samples,), in any unit and either way up. NaN marks a gap.
    rate_hz : the sampling rate, at least 15 Hz.

    Returns
    -------
    Shape (beats,): where each upstroke is steepest, in seconds from the first sample. Pure noise has no beats,
    and nor has the ripple that is left when a pulse stops.

    Examples
    --------
    >>> since_s = np.arange(800) / 100 % 1.5
    >>> np.diff(detect_pulses(since_s**2 * np.exp(-since_s / 0.08), 100)).round(2).tolist()
    [1.5, 1.5, 1.5, 1.5]
    """
    values = as_series(wave, "wave")
    if not LOWEST_RATE_HZ <= rate_hz < math.inf:
        raise ValueError(f"rate_hz is {rate_hz}, but finding pulses needs at least {LOWEST_RATE_HZ:g} Hz.")
    return np.array([pulse.time_s for pulse in find_pulses(values, rate_hz)])
