"""Whether a wave holds breathing at all, or is only the noise of a sensor that has come off.

A detector scales itself to whatever it is given, so it finds breaths in any wander. Two witnesses tell them apart.
Noise only falls with frequency, so a power law fits its spectrum; breathing has peaks that none fits. And one true
breath is much like the last. Each witness adds to a running sum of evidence, in units of log odds.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from breathsync.dsp.arrays import FloatArray, IntArray, has_nan
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.signals.scanning import greatest, range_present
from breathsync.dsp.trail import Trail, first_after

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
    """Return a tapered Fourier basis, the reciprocal spectra of each kind of noise's steps, and the bands' edges."""
    hz = np.fft.rfftfreq(length, 1 / SLOW_HZ)[1:]
    hz = hz[hz < min(_HIGHEST_HZ, 0.41 * rate_hz)]
    resampled = np.sin(np.pi * hz / SLOW_HZ) ** 2 * np.sinc(hz / rate_hz) ** 8
    filters = np.array(
        [hz**2 / (hz**2 + low**2) / (1 + (hz / high) ** (2 * order)) for low, high, order in _SENSOR_FILTERS]
    )
    spectra = resampled * filters[:, None] * hz ** -_NOISE_SLOPES[:, None]
    edges = [0]
    while (edge := max(edges[-1] + 2, round(1.25 * edges[-1]))) < len(hz):
        edges.append(edge)
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / (0.1 * length)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length) / SLOW_HZ, hz))
    basis = np.sin(np.pi / 2 * np.minimum(from_edge, 1))[:, None] ** 2 * waves
    return basis.view(np.float64), (1 / spectra).reshape(-1, len(hz)).T.copy(), np.array([*edges, len(hz)])


@kernel
def _powers(span: FloatArray, basis: FloatArray) -> tuple[FloatArray, float]:
    """Return the power of a span's steps by frequency, and their root mean square over their mean size."""
    drift, size, power, parts = (span[-1] - span[0]) / len(basis), 0.0, 0.0, np.zeros(basis.shape[1])
    for at in range(len(basis)):
        step = span[at + 1] - span[at] - drift
        size, power = size + abs(step) / len(basis), power + step * step / len(basis)
        for k in range(len(parts)):
            parts[k] += step * basis[at, k]
    for k in range(len(parts) // 2):
        parts[k] = (parts[2 * k] * parts[2 * k] + parts[2 * k + 1] * parts[2 * k + 1]) / (size * size) + 1e-20
    return parts[: len(parts) // 2], math.sqrt(power) / size


@kernel
def _likelihoods(powers: FloatArray, reciprocals: FloatArray, edges: IntArray) -> FloatArray:
    """Return Whittle's likelihood ratio of each kind of noise, against free band powers."""
    kinds = reciprocals.shape[1]
    means, own, ratios = np.zeros(kinds), np.empty(kinds), np.empty(kinds)
    for k in range(len(powers)):
        for kind in range(kinds):
            means[kind] += powers[k] / len(powers) * reciprocals[k, kind]
            ratios[kind] = 1.0
    for band in range(len(edges) - 1):
        for k in range(edges[band], edges[band + 1]):
            for kind in range(kinds):
                own[kind] = powers[k] * reciprocals[k, kind] + (own[kind] if k > edges[band] else 0.0)
        for kind in range(kinds):
            own[kind] /= (edges[band + 1] - edges[band]) * means[kind]
        for _ in range(edges[band], edges[band + 1]):
            for kind in range(kinds):
                ratios[kind] *= own[kind]
    return ratios


def weigh_spectrum(span: FloatArray, rate_hz: float) -> tuple[float, float]:
    """Return the evidence of a span's spectrum, and how far the span can testify to noise, from 0 to 1.

    The misfit is the log likelihood ratio for each band, of free band powers against the best noise. Noise that
    needs a sensor's filters to fit counts as a little worse. Speech, movement and sleep apnoea have
    no spectral peak either, but they come in bursts, so a span with bursts is no witness to noise.
    """
    basis, reciprocals, edges = _noise_models(len(span) - 1, min(round(rate_hz, 1), SLOW_HZ))
    (powers, burstiness), bands = _powers(span, basis), len(edges) - 1
    ratios = _likelihoods(powers, reciprocals, edges)
    plain, filtered = (
        -math.log(greatest(ratios, 0, end) + 1e-300) / bands for end in (len(_NOISE_SLOPES), len(ratios))
    )
    misfit = filtered + min((plain - filtered) / 2, _MOST_FOR_FILTER)
    calm, seen = min(max((_BURSTY - burstiness) / (_BURSTY - _CALM), 0), 1), min(bands / _FULL_BANDS, 1)
    evidence, against = min(_MISFIT_WEIGHT * (misfit - _NEUTRAL_MISFIT), _MOST_BY_SPECTRUM), calm * seen**2
    return (against if evidence < 0 else max(calm, _BURSTY_WEIGHT) * seen) * evidence, against


@inner
def _value_at(rows: FloatArray, time_s: float) -> float:
    after = first_after(rows, time_s)
    if after == 0 or after == len(rows):
        return rows[max(after - 1, 0), 1]
    share = (time_s - rows[after - 1, 0]) / (rows[after, 0] - rows[after - 1, 0])
    return rows[after - 1, 1] + share * (rows[after, 1] - rows[after - 1, 1])


@kernel
def _unlikeness(rows: FloatArray, first_s: float, middle_s: float, last_s: float) -> float:
    """Return how much the two breaths between these onsets differ in shape and level, for their size."""
    level, before, after, powers, change = _value_at(rows, middle_s), 0.0, 0.0, 0.0, 0.0
    for point in range(_SHAPE_POINTS):
        share = (point + 0.5) / _SHAPE_POINTS
        x = _value_at(rows, first_s + share * (middle_s - first_s)) - level
        y = _value_at(rows, middle_s + share * (last_s - middle_s)) - level
        before, after = before + x / _SHAPE_POINTS, after + y / _SHAPE_POINTS
        powers, change = powers + (x * x + y * y) / _SHAPE_POINTS, change + (y - x) * (y - x) / _SHAPE_POINTS
    spreads = abs(powers - before * before - after * after)
    return (change - 2 / 3 * (after - before) * (after - before)) / (spreads + 1e-300)


def weigh_likeness(rows: FloatArray, onsets_s: Sequence[float]) -> list[float]:
    """Return the evidence of each breath but the first, by its likeness to the one before. `rows` are (time, wave)."""
    evidences, was_in_time = [], False
    for first_s, middle_s, last_s in zip(onsets_s, onsets_s[1:], onsets_s[2:], strict=False):
        in_length = abs(math.log((last_s - middle_s) / (middle_s - first_s)))
        difference = abs(_unlikeness(rows, first_s, middle_s, last_s)) + in_length / 2 + 1e-9
        evidence = min(max(1.1 * math.log(_NEUTRAL_DIFFERENCE / difference), _LEAST_BY_LIKENESS), _MOST_BY_LIKENESS)
        if was_in_time and in_length < _IN_TIME:
            evidence = max(evidence, _BY_TIMING)
        evidences.append(0.0 if math.isnan(difference) else evidence * min(max((last_s - middle_s) / 4, 0.5), 2))
        was_in_time = in_length < _IN_TIME
    return evidences


class BreathEvidence:
    """The running sum, and what follows from it. The wave is on the slow grid, with NaN in holes."""

    def __init__(self) -> None:
        self.is_noise = False
        self.doubted_s = 0.0
        """How much of the wave has come since the evidence was last strong, or since the start."""
        self._sum, self._weight, self._started = 0.0, 1.0, False
        self._waiting = self._counted = 0
        """How many samples have come since the last spectrum, and since the evidence began."""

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

    def take_wave(self, wave: Trail, count: int, rate_hz: float) -> None:
        """Take the `count` newest rows of time and value. `rate_hz` is the sensor's own rate."""
        self._waiting, self._counted = self._waiting + count, self._counted + count
        while self._waiting >= _STEP:
            self._waiting -= _STEP
            end = len(wave.rows) - self._waiting
            span = wave.rows[max(end - min(_SPAN, self._counted - self._waiting), 0) : end, 1].copy()
            known = len(span)
            if has_nan(span):
                known = len(present := np.flatnonzero(np.isfinite(span)))
                span = bridged(span[present[0] : present[-1] + 1]) if known else span
            if known:
                self.doubted_s += _STEP / SLOW_HZ
            if known >= max(_SHORTEST_SPAN - SLOW_HZ, 0.8 * len(span)) and _varies(span):
                evidence, self._weight = weigh_spectrum(span, rate_hz)
                self._add(evidence)

    def take_likeness(self, evidences: Sequence[float]) -> None:
        """Take what `weigh_likeness` gave."""
        for evidence in evidences:
            self._add(evidence if evidence > 0 else evidence * self._weight)

    def resume(self) -> None:
        """A pause or a burst has ended, and its noise says nothing against what follows."""
        if self._sum < 0 or self.is_noise:
            self._sum, self.is_noise, self._started, self.doubted_s = 0.0, False, False, 0.0
            self._counted = 0

    def _add(self, evidence: float) -> None:
        self._sum = min(max(self._sum + evidence, _LEAST), _MOST)
        self.is_noise = self._sum < _RETURNED if self.is_noise else self._sum <= _NOISE
        self._started |= self._sum >= _STARTED or (self.doubted_s >= _LONGEST_START_S and self._sum > _DOUBTFUL)
        if self._sum > _MOST - 1:
            self.doubted_s = 0.0


def _varies(span: FloatArray) -> bool:
    return range_present(span[1:] - span[:-1]) > 1e-9 * abs(span.item(0))
