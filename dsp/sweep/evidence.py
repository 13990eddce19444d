"""The evidence for a verdict: how much better than its rivals each account of a signal fits, and what chance gives.

Evidence is a difference of deviances, which is twice the logarithm of a likelihood ratio.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, special

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.sweep.mixing import PEAK_HZ, Mixture, smooth_power
from breathsync.dsp.sweep.oscillator import (
    BACKGROUND,
    GAINS,
    GROWTH,
    HUMP,
    KICKS,
    OWN_HZ,
    PULL,
    SATURATION,
    TURN,
    Fit,
    Observed,
    first_guess,
    relative_range,
)

SHIFTS = 16
"""Breathing is shifted by this many amounts, each also reversed, to find what pull chance gives."""
SIMULATIONS = 20
"""How many signals are simulated from the rival, when it is not plain whether a rhythm sustains itself."""

_INDEPENDENT = 24  # The shifted drives overlap, and count as about this many independent ones.
_USUAL_RHYTHM_HZ = 0.1
_VISIBLE = 20.0
_SEARCH = 2 * math.log(20)  # With no rhythm to show where, a pull can turn up at any of about 20 frequencies.
_NOISE_SMOOTHING_S = 8.0
_LOUD = 1.8
# A response with less growth than this is so broad that it may be fitted in several places.
_BROAD, _BROAD_STARTS_HZ = -0.04, (0.075, 0.14)
_DELAYS_S = (-3, 3, 6, 9, 12)
_CLEARLY_BETTER = 4.0
# A faint oscillator that breathing overpowers behaves as a resonator does. So a locking range wider than this share
# of the own frequency, either side, costs that much evidence.
_WIDEST, _FORCED = 0.3, 10.0
_UNPULLED = dict.fromkeys(PULL, (0.0, 0.0))
_LINEAR = {SATURATION: (0.0, 0.0), GROWTH: (-math.inf, -0.002)}
# Right at the threshold of oscillation the two natures are one, so neither is fitted there.
_PASSIVE = {GROWTH: (-math.inf, -0.025)}


def _best(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.deviance)


@dataclass(frozen=True)
class RhythmFits:
    """The best fit for each nature that a rhythm can have."""

    linear: Fit
    passive: Fit
    """It may saturate, as a damped loop or a sensor does."""
    sustained: Fit

    @classmethod
    def fitted(cls, observed: Observed, start: FloatArray) -> "RhythmFits":
        linear = observed.fit(start, _LINEAR)
        power, starts = max(float(np.median(linear.amplitudes)) ** 2, 0.05), np.tile(linear.values, (2, 1))
        starts[:, [GROWTH, SATURATION]] = (-0.03, 0.02 / power), (0.03, 0.06 / power)
        passive, sustained = _best(linear, observed.fit(starts[0], _PASSIVE)), observed.fit(starts[1], widest=_WIDEST)
        if sustained.deviance > passive.deviance:
            # The linear fit may have taken a hump of the background for the rhythm, and a locked rhythm for mixing.
            starts[1, [GROWTH, SATURATION, KICKS, BACKGROUND, HUMP]] = 0.05, 0.04, -4.5, -1.5, 0.5
            starts[1, PULL] *= 0.15 / (abs(linear.pull) + 1e-9)
            sustained = _best(sustained, observed.fit(starts[1], widest=_WIDEST))
        if relative_range(sustained.values) > 0.99 * _WIDEST:
            forced = observed.fit(starts[1], widest=math.inf)
            sustained = _best(sustained, replace(forced, deviance=forced.deviance + _FORCED))
        return cls(linear, passive, sustained)

    @property
    def for_sustained(self) -> float:
        """Most passive systems are nearly linear: a linear fit counts for being one, and a need to saturate against."""
        saturating = min((self.linear.deviance - self.passive.deviance) / 4, 3)
        return self.passive.deviance - self.sustained.deviance + saturating - 2


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The fits of one signal that its verdict rests on."""

    observed: Observed
    harmonics: FloatArray
    """The rhythm's own, which are taken out of `observed`."""
    fits: RhythmFits
    rivals_hz: list[float]
    """Other own frequencies that fit about as well."""
    full: Fit
    """The best fit of all."""
    unpulled: Fit
    """The best fit in which breathing is only mixed in."""
    visible: bool
    """Whether a rhythm shows above the background, apart from any response to breathing."""
    chance: float
    """How many times more a shifted drive's pull gains than theory says, and at least 1. Evidence is divided by it."""

    @property
    def for_pull(self) -> float:
        return max((self.unpulled.deviance - self.full.deviance) / self.chance - _SEARCH * (not self.visible), 0.0)

    @property
    def p_value(self) -> float:
        """Of the pull: an F test with two degrees of freedom, against the shifted drives."""
        return (1 + self.for_pull / (2 * _INDEPENDENT)) ** -_INDEPENDENT

    @property
    def for_sustained(self) -> float:
        """Above zero for a rhythm that sustains itself, and below zero for a passive one."""
        return self.fits.for_sustained / self.chance

    @cached_property
    def nature_p_value(self) -> float:
        """Return how often the other nature, as fitted to this recording, would give evidence so far on this side."""
        found, random = self.for_sustained, np.random.default_rng(0)
        rival = self.fits.passive if found > 0 else self.fits.sustained
        signals = (self.observed.simulated(rival, random) for _ in range(SIMULATIONS))
        # The root of a deviance is nearly normal.
        roots = np.array(
            [found, *(RhythmFits.fitted(signal, self.fits.linear.values).for_sustained for signal in signals)]
        )
        roots = np.sign(roots * found) * np.sqrt(np.abs(roots))
        spread = roots[1:].std(ddof=1) * math.sqrt(1 + 1 / SIMULATIONS)
        return float(special.stdtr(SIMULATIONS - 1, (roots[1:].mean() - roots[0]) / (spread + 1e-9)))

    def growing(self) -> tuple[FloatArray, FloatArray]:
        """Return `for_pull` and `for_sustained` as they add up, second by second."""

        def running(worse: Fit, better: Fit, total: float) -> FloatArray:
            sums = np.cumsum(self.observed.deviances(worse) - self.observed.deviances(better)) / self.chance
            return sums + np.linspace(0, total - sums[-1], len(sums))

        pull = running(self.unpulled, self.full, self.for_pull)
        return pull, running(self.fits.passive, self.fits.sustained, self.for_sustained)


def pull_needed(p_value: float) -> float:
    """Return the evidence for a pull that has this p-value."""
    return 2 * _INDEPENDENT * (p_value ** (-1 / _INDEPENDENT) - 1)


def _likely_hz(observed: Observed) -> list[float]:
    """Return where to look for the rhythm: at the clearest peak, and where it usually is if that is elsewhere."""
    left = fft.rfft((observed.signal - observed.carrier.real) * observed.weights, length := 2 * len(observed.signal))
    hz, above = fft.rfftfreq(length), smooth_power(left, PEAK_HZ) - smooth_power(left, 8 * PEAK_HZ)
    searched = (hz > OWN_HZ[0]) & (hz < OWN_HZ[1])
    peak_hz = float(hz[searched][np.argmax((above * hz)[searched])])
    return [peak_hz, _USUAL_RHYTHM_HZ] if abs(math.log(peak_hz / _USUAL_RHYTHM_HZ)) > 0.2 else [peak_hz]


def _own_harmonics(observed: Observed, fit: Fit) -> FloatArray:
    """Return what the rhythm's shape adds at multiples of its frequency, which the model would take for noise."""
    left = (observed.signal - observed.columns @ fit.values[GAINS]) * observed.weights
    turning = np.exp(1j * fit.values[TURN] * np.arange(len(left)))
    rhythm = turning * ndimage.gaussian_filter1d(left / turning, 0.6 / fit.own_hz)
    waves = (np.abs(rhythm) * observed.weights)[:, None] * np.exp(1j * np.outer(np.angle(rhythm), (2, 3, 4)))
    columns = np.hstack((waves.real, waves.imag))
    harmonics = columns @ np.linalg.lstsq(columns, left - 2 * rhythm.real)[0]
    return harmonics * (harmonics.var() * len(left) > _VISIBLE * 2 * np.var(left - 2 * rhythm.real))


def _expected_gain(fit: Fit, places: list[int]) -> float:
    """Return the deviance that freeing these parameters is expected to gain: the score test."""
    slope, curvature = fit.slope[places], fit.curvature[np.ix_(places, places)]
    return float(slope @ np.linalg.solve(curvature + 1e-6 * np.eye(len(places)), slope)) / 2


def _pull_by_chance(observed: Observed, fit: Fit) -> float:
    """Return the mean deviance that a pull gains, beyond mixing, from breathing that is shifted in time or reversed.

    Such breathing cannot act on the signal, but it meets the signal's real noise, bursts and wander.
    """
    values, gains, found = fit.values.copy(), list(range(GAINS.start, GAINS.stop)), []
    rest = observed.signal - observed.columns @ values[GAINS]
    values[PULL] = values[GAINS] = 0
    for shift in (np.linspace(0.1, 0.9, SHIFTS) * len(rest)).astype(int):
        drive, columns = np.roll(observed.drive, shift), np.roll(observed.columns, shift, axis=0)
        for carrier, shapes in ((drive, columns), (drive[::-1].conj(), columns[::-1])):
            tried = replace(observed, signal=rest, force=fit.pull * observed.drive, drive=carrier, columns=shapes).at(
                values
            )
            found.append(_expected_gain(tried, [*PULL, *gains]) - _expected_gain(tried, gains))
    return float(np.mean(found))


def hidden_delay_s(evidence: Evidence) -> int:
    """Return how late the mixing is, if that explains the signal better than a pull does; else 0.

    A copy of breathing that comes many seconds late looks like a response that rings.
    """
    observed, fit = evidence.observed, evidence.full
    clear = ndimage.minimum_filter1d(observed.drive != 0, 2 * max(_DELAYS_S) + 1, mode="constant")
    observed = replace(observed, weights=observed.weights * clear)
    deviances = {0: observed.fit(fit.values).deviance}
    for delay_s in _DELAYS_S:
        late = observed.later(delay_s)
        used = late.columns * late.weights[:, None]
        start = evidence.unpulled.values.copy()
        start[GAINS] = np.linalg.solve(used.T @ used + np.diag(late.penalties), used.T @ late.signal)
        deviances[delay_s] = late.fit(start, _UNPULLED).deviance
    return min(deviances, key=deviances.__getitem__)


def gather(mixture: Mixture) -> Evidence:
    observed = mixture.observed
    starts = [first_guess(hz, mixture.gains) for hz in _likely_hz(observed)]
    linear = _best(*(observed.fit(start, _LINEAR) for start in starts))
    harmonics = _own_harmonics(observed, linear)
    observed = replace(observed, signal=observed.signal - harmonics)
    linear = observed.fit(linear.values, _LINEAR)
    # Where the errors are far larger than elsewhere, as in a burst of movement, the noise is taken to be larger too.
    loudness = ndimage.gaussian_filter1d(linear.errors.astype(float) ** 2, _NOISE_SMOOTHING_S) / _LOUD
    observed = replace(observed, noise_levels=np.maximum(loudness, 1) ** 2)
    linear, others = observed.fit(linear.values, _LINEAR), []
    if linear.values[GROWTH] < _BROAD:
        others = [observed.fit(first_guess(hz, mixture.gains), _LINEAR) for hz in _BROAD_STARTS_HZ]
        linear = _best(linear, *others)
    fits = RhythmFits.fitted(observed, linear.values)
    full = observed.fit(_best(fits.sustained, fits.passive).values)
    unpulled = observed.fit(full.values, _UNPULLED)
    if unpulled.deviance > full.deviance + 4:
        unpulled = _best(unpulled, observed.fit(starts[0], _UNPULLED))
    # Each may have found a better account of the noise, which the other must be given too.
    start = unpulled.values.copy()
    start[PULL] = full.values[PULL]
    full = _best(full, observed.fit(start))
    still = {GROWTH: (-0.5, -0.5), SATURATION: (0.0, 0.0), TURN: (1.0, 1.0), KICKS: (-6.0, -6.0)}
    return Evidence(
        observed=observed,
        harmonics=harmonics,
        fits=fits,
        rivals_hz=[other.own_hz for other in others if other.deviance < full.deviance + _CLEARLY_BETTER],
        full=full,
        unpulled=unpulled,
        visible=observed.fit(starts[0], still | _UNPULLED).deviance > unpulled.deviance + _VISIBLE,
        chance=max(_pull_by_chance(observed, full) / 2, 1.0),
    )
