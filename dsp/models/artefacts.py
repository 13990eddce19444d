"""Artefacts to lay over any signal, real or simulated.

`times_s` has shape (samples,), and a signal (samples,) or (samples, channels). Waveforms have shape (samples,) and no
unit: multiply one by the size of the signal that it is to spoil. They depend only on the time, so a signal may be
spoilt whole or chunk by chunk.

>>> from breathsync.dsp.models.episodes import Schedule
>>> times_s = np.arange(6000) / 50
>>> belt = np.sin(times_s)
>>> coughing = belt + np.ptp(belt) * cough_jerks(times_s, Schedule(shortest_s=1).between(0, 120))
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.episodes import Episode, Schedule

PACKET_S = 0.5
"""How much signal a simulated radio sends at once."""

_TONES = 48
# Each wave's time from the peak and its width, in seconds, and its height in normal R waves.
_VENTRICULAR_WAVES = np.array([(0, 0.028, 1.3), (0.075, 0.03, -0.55), (0.27, 0.07, -0.45)])
_COUPLING = 0.62  # An ectopic beat comes after this share of the usual interval.
_BEFORE_R_S = 0.25


def _noise(times_s: FloatArray, low_hz: float, high_hz: float, seed: Sequence[int]) -> FloatArray:
    """Return pink noise of unit variance. It is a sum of tones, so that it needs no state and no sampling rate."""
    places, turns = np.random.default_rng(seed).random((2, _TONES))
    tones_hz = low_hz * (high_hz / low_hz) ** places
    return np.asarray(np.sin(math.tau * (times_s[:, None] * tones_hz + turns)).sum(axis=1) * math.sqrt(2 / _TONES))


def _bursts(
    times_s: FloatArray, episodes: Sequence[Episode], shape: Callable[[FloatArray, FloatArray, int], FloatArray]
) -> FloatArray:
    """`shape` takes the seconds since an episode's start, the share of it that has passed, and its seed."""
    wave = np.zeros(len(times_s))
    for episode in episodes:
        since_s = times_s[inside := during(times_s, [episode])] - episode.start_s
        wave[inside] += shape(since_s, since_s / (episode.end_s - episode.start_s), episode.seed)
    return wave


def during(times_s: FloatArray, episodes: Sequence[Episode]) -> NDArray[np.bool_]:
    """Return which samples lie in an episode. For dropouts, leave those out or set them to NaN."""
    inside = np.zeros(len(times_s), dtype=bool)
    for episode in episodes:
        inside |= (times_s >= episode.start_s) & (times_s < episode.end_s)
    return inside


def cough_jerks(times_s: FloatArray, coughs: Sequence[Episode]) -> FloatArray:
    """Return what coughs add to a belt, in depths of a breath: a gasp, and two or three jerks a second."""

    def shape(since_s: FloatArray, share: FloatArray, seed: int) -> FloatArray:
        jerks_hz, size = np.random.default_rng(seed).uniform((1.8, 1.2), (3.0, 2.5))
        return np.sin(math.pi * share) ** 2 * (size * np.sin(math.tau * jerks_hz * since_s) + 2 - 4 * share)

    return _bursts(times_s, coughs, shape)


def muscle_bursts(times_s: FloatArray, coughs: Sequence[Episode], *, channel: int = 0) -> FloatArray:
    """Return what coughs add to an ECG, in R waves, or to an EEG: muscle noise, and the sway of the electrode.

    Each `channel` has noise of its own.
    """

    def shape(since_s: FloatArray, share: FloatArray, seed: int) -> FloatArray:
        muscle, sway = _noise(since_s, 8, 60, (seed, channel, 1)), _noise(since_s, 0.5, 3, (seed, channel, 2))
        return np.sin(math.pi * share) ** 2 * (0.5 * muscle + 0.3 * sway)

    return _bursts(times_s, coughs, shape)


def blink_waves(times_s: FloatArray, blinks: Sequence[Episode]) -> FloatArray:
    """Return bumps about 1 high. The lid closes faster than it opens."""

    def shape(since_s: FloatArray, share: FloatArray, seed: int) -> FloatArray:
        return np.random.default_rng(seed).uniform(0.7, 1.3) * np.sin(math.pi * share**0.7) ** 2

    return _bursts(times_s, blinks, shape)


def loose_electrode(times_s: FloatArray, *, seed: int = 0) -> FloatArray:
    """Return drift of unit variance, with mains hum and pops: steps that die away in a few seconds."""

    def pop(since_s: FloatArray, share: FloatArray, seed: int) -> FloatArray:
        return np.random.default_rng(seed).normal(0, 4) * (1 - share) ** 4

    schedule = Schedule(every_s=12, first_s=6, scatter_s=6, shortest_s=2, longest_s=6, seed=seed)
    pops = schedule.between(times_s.min(), times_s.max()) if len(times_s) else []
    return _noise(times_s, 0.02, 2, (seed,)) + 0.3 * np.sin(math.tau * 50 * times_s) + _bursts(times_s, pops, pop)


def ectopic_time_s(beat_s: float, interval_s: float) -> float:
    """Return when a premature beat follows the normal one at `beat_s`, if the usual interval is `interval_s`."""
    return beat_s + _COUPLING * interval_s


def ventricular_beats(times_s: FloatArray, peaks_s: Sequence[float]) -> FloatArray:
    """Return wide complexes with no P wave and an inverted T wave, in units of a normal R wave's height."""

    def shape(since_s: FloatArray, share: FloatArray, seed: int) -> FloatArray:
        offsets_s, widths_s, heights = _VENTRICULAR_WAVES.T
        apart = (since_s[:, None] - _BEFORE_R_S - offsets_s) / widths_s
        return np.asarray((heights * np.exp(-0.5 * apart**2)).sum(axis=1))

    return _bursts(times_s, [Episode(peak_s - _BEFORE_R_S, peak_s + 0.6) for peak_s in peaks_s], shape)


def with_filled_dropouts(
    times_s: FloatArray, signal: FloatArray, dropouts: Sequence[Episode], *, before: FloatArray | None = None
) -> FloatArray:
    """Return the signal with each dropout filled: by zeros if its seed is even, and else by the last value.

    When going chunk by chunk, give the last row that was returned as `before`.
    """
    filled = signal.copy()
    for dropout in dropouts:
        if len(inside := np.flatnonzero(during(times_s, [dropout]))):
            last = filled[inside[0] - 1] if inside[0] else signal[0] if before is None else before
            filled[inside] = last if dropout.seed % 2 else 0
    return filled


def radio_delays_s(times_s: FloatArray, *, seed: int = 0) -> FloatArray:
    """Return each sample's delay, from 0 to 1 s. A packet's samples share one, which wanders and jitters."""
    packets, place = np.unique(times_s // PACKET_S, return_inverse=True)
    wander, jitter = (_noise(packets * PACKET_S, *band_hz, (seed, 3)) for band_hz in ((0.01, 0.2), (0.3, 1.0)))
    return np.asarray(np.clip(0.25 + 0.3 * wander, 0.02, 0.98) + 0.02 * np.tanh(jitter))[place]
