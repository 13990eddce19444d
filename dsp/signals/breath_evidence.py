"""Whether a wave holds breathing at all, or is only the noise of a sensor that has come off.

A detector scales itself to whatever it is given, so it finds breaths in any wander. Two witnesses tell them apart.
Noise only falls with frequency, so a power law fits its spectrum; breathing has peaks that none fits. And one true
breath is much like the last. Each witness adds to a running sum of evidence, in units of log odds.
"""

import math
from functools import lru_cache

import numpy as np

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import bridged

_SPAN, _SHORTEST_SPAN, _STEP = 30 * SLOW_HZ, 15 * SLOW_HZ, 5 * SLOW_HZ
_HIGHEST_HZ = 1.6
_FULL_BANDS = 13  # How many bands a whole span has. With fewer, the spectrum says less.
_NOISE_SLOPES = np.arange(0, 2.3, 0.2)  # From white, past pink, to brown.
_SENSOR_FILTERS = [
    (low_hz, high_hz, order)
    for low_hz in (0, 0.05, 0.1)
    for high_hz, order in ((math.inf, 1), (1.5, 2), (1.0, 2), (0.5, 2), (1.0, 4))
]
_NEUTRAL_MISFIT, _MISFIT_WEIGHT, _MOST_BY_SPECTRUM = 0.8, 3.5, 3.0  # Plain noise has a misfit of 0.4 ± 0.2.
_MOST_FOR_FILTER = 0.3
_NEUTRAL_DIFFERENCE, _LEAST_BY_LIKENESS, _MOST_BY_LIKENESS = 0.45, -0.65, 2.0
_CALM, _BURSTY, _BURSTY_WEIGHT = 1.31, 1.40, 0.15  # Root mean square over mean size of the steps. Noise has 1.25.
_IN_TIME, _BY_TIMING = 0.15, 0.7  # Three breaths of one length count, whatever their shapes.
_SHAPE_POINTS = 16
_MOST, _RETURNED, _STARTED, _DOUBTFUL, _NOISE, _LEAST = 7.0, 3.0, 1.5, -2.0, -5.0, -7.0
_LONGEST_START_S = 30


@lru_cache(maxsize=32)
def _noise_models(length: int, rate_hz: float) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return a taper, the reciprocal spectra of the steps of each kind of noise, and where each band begins."""
    hz = np.fft.rfftfreq(length, 1 / SLOW_HZ)[1:]
    hz = hz[hz < min(_HIGHEST_HZ, 0.41 * rate_hz)]
    resampled = np.sin(np.pi * hz / SLOW_HZ) ** 2 * np.sinc(hz / rate_hz) ** 8
    filters = np.array(
        [hz**2 / (hz**2 + low**2) / (1 + (hz / high) ** (2 * order)) for low, high, order in _SENSOR_FILTERS]
    )
    spectra = resampled * filters[:, None] * hz ** -_NOISE_SLOPES[:, None]
    firsts = [0]
    while (first := max(firsts[-1] + 2, round(1.25 * firsts[-1]))) < len(hz):
        firsts.append(first)
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / (0.1 * length)
    return np.sin(np.pi / 2 * np.minimum(from_edge, 1)) ** 2, 1 / spectra, np.array(firsts)


def weigh_spectra(spans: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Return the evidence of each row's spectrum, and how far the row can testify to noise, from 0 to 1.

    The misfit is Whittle's log likelihood ratio for each band, of free band powers against the best noise. Noise that
    needs a sensor's filters to fit counts as a little worse. Speech, movement and sleep apnoea have
    no spectral peak either, but they come in bursts, so a span with bursts is no witness to noise.
    """
    steps = np.diff(spans)
    steps -= steps.mean(axis=1, keepdims=True)
    steps /= np.abs(steps).mean(axis=1, keepdims=True)
    taper, reciprocals, firsts = _noise_models(steps.shape[1], min(round(rate_hz, 1), SLOW_HZ))
    power = np.abs(np.fft.rfft(steps * taper)[:, 1 : 1 + reciprocals.shape[-1]]) ** 2 + 1e-20
    widths = np.diff(firsts, append=power.shape[1])
    bands = np.add.reduceat(power[:, None, None] * reciprocals, firsts, axis=-1)
    misfits = widths.sum() * np.log(bands.sum(axis=-1) / widths.sum()) - (np.log(bands / widths) * widths).sum(axis=-1)
    plain, filtered = misfits[:, 0].min(axis=1) / len(widths), misfits.min(axis=(1, 2)) / len(widths)
    misfit = filtered + np.minimum((plain - filtered) / 2, _MOST_FOR_FILTER)
    calm = np.interp(np.sqrt((steps**2).mean(axis=1)), (_CALM, _BURSTY), (1, 0))
    seen = min(len(widths) / _FULL_BANDS, 1)
    evidence = np.minimum(_MISFIT_WEIGHT * (misfit - _NEUTRAL_MISFIT), _MOST_BY_SPECTRUM)
    against = calm * seen**2
    return np.where(evidence < 0, against, np.maximum(calm, _BURSTY_WEIGHT) * seen) * evidence, against


def weigh_likeness(rows: FloatArray, onsets_s: FloatArray) -> FloatArray:
    """Return the evidence of each breath but the first, by its likeness to the one before. `rows` are (time, wave)."""
    lengths_s = np.diff(onsets_s)
    times_s = onsets_s[:-1, None] + lengths_s[:, None] * (np.arange(_SHAPE_POINTS) + 0.5) / _SHAPE_POINTS
    shapes = np.interp(times_s, rows[:, 0], rows[:, 1])
    spreads, changes = shapes.var(axis=1), np.diff(shapes, axis=0)
    in_shape = (changes.var(axis=1) + changes.mean(axis=1) ** 2 / 3) / (spreads[1:] + spreads[:-1] + 1e-300)
    in_length = np.abs(np.diff(np.log(lengths_s)))
    difference = in_shape + in_length / 2 + 1e-9
    evidence = np.clip(1.1 * np.log(_NEUTRAL_DIFFERENCE / difference), _LEAST_BY_LIKENESS, _MOST_BY_LIKENESS)
    in_time = in_length < _IN_TIME
    evidence[1:] = np.where(in_time[1:] & in_time[:-1], np.maximum(evidence[1:], _BY_TIMING), evidence[1:])
    return np.nan_to_num(evidence) * np.clip(lengths_s[1:] / 4, 0.5, 2)


class BreathEvidence:
    """The running sum, and what follows from it. The wave is on the slow grid, with NaN in holes."""

    def __init__(self) -> None:
        self.is_noise = False
        self.doubted_s = 0.0
        """How much of the wave has come since the evidence was last strong, or since the start."""
        self._sum, self._weight, self._started = 0.0, 1.0, False
        self._recent = np.empty(0)
        self._waiting = 0

    @property
    def is_trusted(self) -> bool:
        """Whether to learn the person's usual depth from this wave."""
        return self._sum >= _STARTED and not self.is_noise

    @property
    def is_doubtful(self) -> bool:
        """Whether the wave may yet turn out to be noise, so that its onsets should wait."""
        return self._sum < _DOUBTFUL or not self._started

    @property
    def leans_to_noise(self) -> bool:
        """The best guess, for when no more samples will come."""
        return self.is_noise or self._sum < (_DOUBTFUL + _NOISE) / 2

    def take_wave(self, wave: FloatArray, rate_hz: float) -> None:
        """Take the next samples. `rate_hz` is the sensor's own rate."""
        recent = np.concatenate((self._recent, wave))
        ends = np.arange(len(self._recent) - self._waiting + _STEP, len(recent) + 1, _STEP)
        self._recent, self._waiting = recent[-_SPAN:], (self._waiting + len(wave)) % _STEP
        for end in ends.tolist():
            span = recent[max(end - _SPAN, 0) : end]
            if len(known := np.flatnonzero(np.isfinite(span))):
                self.doubted_s += _STEP / SLOW_HZ
                span = bridged(span[known[0] : known[-1] + 1].copy())
            if len(known) >= max(_SHORTEST_SPAN - SLOW_HZ, 0.8 * len(span)) and _varies(span):
                (evidence,), (self._weight,) = weigh_spectra(span[None], rate_hz)
                self._add(evidence)

    def take_likeness(self, evidences: FloatArray) -> None:
        """Take what `weigh_likeness` gave."""
        for evidence in evidences.tolist():
            self._add(evidence if evidence > 0 else evidence * self._weight)

    def resume(self) -> None:
        """A pause or a burst has ended, and its noise says nothing against what follows."""
        if self._sum < 0 or self.is_noise:
            self._sum, self.is_noise, self._started, self.doubted_s = 0.0, False, False, 0.0
            self._recent = np.full_like(self._recent, np.nan)

    def _add(self, evidence: float) -> None:
        self._sum = min(max(self._sum + evidence, _LEAST), _MOST)
        self.is_noise = self._sum < _RETURNED if self.is_noise else self._sum <= _NOISE
        self._started |= self._sum >= _STARTED or (self.doubted_s >= _LONGEST_START_S and self._sum > _DOUBTFUL)
        if self._sum > _MOST - 1:
            self.doubted_s = 0.0


def _varies(span: FloatArray) -> bool:
    return bool(np.ptp(np.diff(span)) > 1e-9 * abs(span[0]))
