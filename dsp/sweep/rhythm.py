"""What the fits say of the rhythm: its own frequency, its locking range or its Q, and how sure each is."""

import math
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray
from breathsync.dsp.sweep.drive import analytic
from breathsync.dsp.sweep.evidence import Evidence
from breathsync.dsp.sweep.mixing import PEAK_HZ, smooth_power
from breathsync.dsp.sweep.oscillator import GAINS, GROWTH, PULL, TURN, Fit

Interval = tuple[float, float]

_NEAR_HZ, _FAR_HZ = 0.01, 0.035
_LEAST_S, _HARMONIC_S = 20, 80
_BESIDE_HZ = 0.025
_ERRORS = 2.2  # Standard errors either side, for 95% with a chance level that is itself estimated.
_SHAPE_DOUBT = 0.1  # Of κ, because a rhythm that is no sine wave has no one amplitude.
_PEAK_DOUBT, _HALF_SEEN_DOUBT = 0.15, 0.4  # Of a resonance's width.
_ENVELOPE_S = 6.0
_LEAST_PROMINENCE = 2.5


class Rhythm:
    """The oscillator of one of the evidence's fits. Sizes are on the fit's scale."""

    def __init__(self, evidence: Evidence, fit: Fit, breathing_hz: FloatArray) -> None:
        self._evidence, self._fit, self._observed = evidence, fit, evidence.observed
        self.own_hz = fit.own_hz
        self.breathing_hz = np.where(self._observed.weights > 0, breathing_hz, np.nan)
        self._away_hz = np.abs(self.breathing_hz - self.own_hz)
        self.near = self._away_hz < _NEAR_HZ
        self.far = self._away_hz > _FAR_HZ

    @cached_property
    def _covariance(self) -> FloatArray:
        return self._fit.covariance() * self._evidence.chance

    def _or_all(self, seconds: BoolArray) -> BoolArray:
        return seconds if seconds.sum() >= _LEAST_S else self._observed.weights > 0

    @cached_property
    def mixing(self) -> FloatArray:
        return self._observed.columns @ self._fit.values[GAINS]

    @cached_property
    def mixing_amplitude(self) -> float:
        return float(np.median(np.abs(analytic(self.mixing))[self._observed.weights > 0]))

    @cached_property
    def remainder(self) -> FloatArray:
        """The signal less its mixing; zero where it was not measured."""
        return (self._observed.signal + self._evidence.harmonics - self.mixing) * self._observed.weights

    @cached_property
    def amplitude(self) -> float:
        """Where breathing is far from the own frequency, if it ever is."""
        return float(np.median(self._fit.amplitudes[self._or_all(self.far)]))

    @cached_property
    def _depth(self) -> float:
        """How deep breathing is near the own frequency. Slow breaths are deeper, and so pull harder."""
        return float(np.median(np.abs(self._observed.drive[self._or_all(self._away_hz < _FAR_HZ)])))

    @property
    def _width_hz(self) -> float:
        """Of a passive response, at half its power."""
        return max(-float(self._fit.values[GROWTH]), 0.0) / math.pi

    @property
    def peak_was_passed(self) -> bool:
        """Whether breathing went far enough to either side for a passive response to fall again."""
        beyond = (self.breathing_hz - self.own_hz) / (self._width_hz / 3 + 1e-9)
        return bool(min(np.sum(beyond < -1), np.sum(beyond > 1)) >= _LEAST_S)

    @property
    def own_interval_hz(self) -> Interval:
        doubt_hz = _ERRORS * math.sqrt(self._covariance[TURN, TURN]) / math.tau
        # The background has humps of its own, which shift a broad peak by some of its width.
        doubt_hz = math.hypot(doubt_hz, self._width_hz * (_PEAK_DOUBT if self.peak_was_passed else _HALF_SEEN_DOUBT))
        doubt_hz = max([doubt_hz, *(1.2 * abs(other_hz - self.own_hz) for other_hz in self._evidence.rivals_hz)])
        return self.own_hz - doubt_hz, self.own_hz + doubt_hz

    @cached_property
    def kappa_hz(self) -> float:
        """Half the locking range: κ of Adler's equation."""
        return abs(self._fit.pull) * self._depth / self.amplitude / math.tau

    @cached_property
    def kappa_doubt_hz(self) -> float:
        largest = np.linalg.eigvalsh(self._covariance[np.ix_(PULL, PULL)])[-1]
        return _ERRORS * math.sqrt(largest) * self._depth / self.amplitude / math.tau

    @property
    def kappa_at_most_hz(self) -> float:
        """The one-sided 95% bound."""
        return self.kappa_hz + 0.75 * self.kappa_doubt_hz

    @property
    def range_hz(self) -> Interval:
        return max(self.own_hz - self.kappa_hz, 0.0), self.own_hz + self.kappa_hz

    @property
    def range_interval_hz(self) -> tuple[Interval, Interval]:
        # Adler's equation holds to first order in κ / own frequency, so the second-order term is added to the doubt.
        own_doubt_hz = self.own_interval_hz[1] - self.own_hz
        model_doubt_hz = self.kappa_hz * (_SHAPE_DOUBT + _ERRORS * self.kappa_hz / self.own_hz)
        doubt_hz = math.hypot(own_doubt_hz, self.kappa_doubt_hz, model_doubt_hz)
        low_hz, high_hz = self.range_hz
        return (max(low_hz - doubt_hz, 0.0), low_hz + doubt_hz), (high_hz - doubt_hz, high_hz + doubt_hz)

    @property
    def quality(self) -> float:
        """A linear fit's Q: the own frequency over the width of the response at half its power."""
        return float(self._fit.values[TURN] / (-2 * self._fit.values[GROWTH]))

    @property
    def quality_interval(self) -> Interval:
        factor = math.exp(min(_ERRORS * math.sqrt(self._covariance[GROWTH, GROWTH]) / -self._fit.values[GROWTH], 5))
        return self.quality / factor, self.quality * factor

    @property
    def peak_response(self) -> float:
        """A linear fit's amplitude when breathing is at the own frequency."""
        return float(abs(self._fit.pull) * self._depth / -self._fit.values[GROWTH])

    @property
    def response_at_most(self) -> float:
        return self.peak_response * self.kappa_at_most_hz / max(self.kappa_hz, 1e-12)

    @property
    def power_ratio(self) -> float | None:
        far, power = self.far, self._fit.amplitudes**2
        return (
            float(power[self.near].mean() / power[far].mean()) if min(self.near.sum(), far.sum()) >= _LEAST_S else None
        )

    def _around(self, hz: float, smoothing_s: float) -> ComplexArray:
        """Return the remainder's complex amplitude at a frequency, against time."""
        turned = 2 * self.remainder * np.exp(-1j * math.tau * hz * np.arange(len(self.remainder)))
        return ndimage.gaussian_filter1d(turned, smoothing_s)

    @property
    def sizes(self) -> FloatArray:
        """The rhythm's amplitude each second, from the remainder and with no model; NaN where it was not measured."""
        measured = ndimage.gaussian_filter1d(self._observed.weights, 0.35 / self.own_hz)
        power = ndimage.gaussian_filter1d(np.abs(self._around(self.own_hz, 0.35 / self.own_hz)) ** 2, _ENVELOPE_S)
        return np.where(measured > 0.7, np.sqrt(power) / np.maximum(measured, 0.7), np.nan)

    @property
    def fades_either_side(self) -> bool:
        """Whether the rhythm is smaller on each side that breathing went to than it is near the own frequency.

        A resonator is. An oscillator whose signal only grew weaker as time went on is not.
        """
        sizes, away_hz = self.sizes, self.breathing_hz - self.own_hz
        near, *sides = (
            sizes[chosen & np.isfinite(sizes)] for chosen in (self.near, away_hz < -_BESIDE_HZ, away_hz > _BESIDE_HZ)
        )
        return len(near) < _LEAST_S or all(len(side) < _LEAST_S or side.mean() < near.mean() for side in sides)

    @property
    def harmonic_following(self) -> float | None:
        """Return how far the second harmonic's frequency follows breathing near the own frequency: 1 in full, or 0.

        This is Hramov's break at the second harmonic. Mixing at the fundamental cannot move it.
        """
        power = smooth_power(fft.rfft(self.remainder, length := 2 * len(self.remainder)), PEAK_HZ)
        below, peak, above = np.interp(2 * self.own_hz + np.array([-0.03, 0, 0.03]), fft.rfftfreq(length), power)
        breathing_hz = self.breathing_hz[self.near]
        if (
            peak < _LEAST_PROMINENCE * max(below, above)
            or len(breathing_hz) < _HARMONIC_S
            or np.ptp(breathing_hz) < _NEAR_HZ
        ):
            return None
        speeds_hz = np.gradient(np.unwrap(np.angle(self._around(2 * self.own_hz, _ENVELOPE_S)))) / math.tau
        return float(np.polyfit(breathing_hz, speeds_hz[self.near] / 2, 1)[0])
