"""Sham feedback: a heart's wave that looks like the subject's own, and owes nothing to how they breathe."""

import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray

MEMORY_S = 60
"""A beat's sham interval depends on no beat longer ago than this."""

_SWINGS_BPM = 7.0, 16.0
_FREE_SWING_BPM, _FREE_HZ = 4.0, 0.23
_FADE_S = 3.0


def _wander(random: np.random.Generator, times_s: FloatArray, low_hz: float, high_hz: float) -> FloatArray:
    """Return noise of unit variance in this band. Its value at a time is the same whichever times are asked for."""
    rates_hz, phases = np.exp(random.uniform(math.log(low_hz), math.log(high_hz), 12)), random.uniform(0, math.tau, 12)
    return np.sin(math.tau * times_s[:, None] * rates_hz + phases).sum(axis=1) / math.sqrt(6)


@dataclass(frozen=True)
class Sham:
    """A made-up heart that follows the guide. Its usual swing is the person's, and its ups and downs the run's."""

    person_seed: int
    run_seed: int
    breath_s: float

    def intervals(self, knots: FloatArray, cues_s: FloatArray) -> FloatArray:
        """Return `knots` with made-up intervals. The mean rate and the gaps stay, so a loose strap still shows."""
        times_s = knots[:, 0] - knots[:, 1] / 2
        # A mean over whole breaths holds nothing of the true swing.
        firsts = knots[:, 0].searchsorted(knots[:, 0] - MEMORY_S // self.breath_s * self.breath_s)
        sums_s, ends = np.append(0, np.cumsum(knots[:, 1])), np.arange(len(knots)) + 1
        level_bpm = 60 * (ends - firsts) / (sums_s[ends] - sums_s[firsts])
        person, run = np.random.default_rng(self.person_seed), np.random.default_rng(self.run_seed)
        swing_bpm = person.uniform(*_SWINGS_BPM) * np.exp(run.normal(0, 0.1) + 0.2 * _wander(run, times_s, 0.002, 0.03))
        lag = person.uniform(-0.6, 0.4) + 0.2 * _wander(run, times_s, 0.005, 0.04)
        free_bpm = _FREE_SWING_BPM / 2 * np.sin(math.tau * _FREE_HZ * times_s + _wander(run, times_s, 0.01, 0.05))
        noise_bpm = 1.2 * _wander(run, times_s, 0.01, 0.15) + 0.4 * _wander(run, times_s, 0.15, 0.5)
        since_s = times_s - np.append(-1e6, cues_s)[cues_s.searchsorted(times_s)]
        begun_s = times_s - cues_s[0] if len(cues_s) else 0.0
        guided = np.clip(np.minimum(begun_s, self.breath_s + _FADE_S - since_s) / _FADE_S, 0, 1)
        guided_bpm = -swing_bpm / 2 * np.cos(math.tau * since_s / self.breath_s - lag)
        rates_bpm = level_bpm + guided * guided_bpm + (1 - guided) * free_bpm + noise_bpm
        return np.column_stack((knots[:, 0], 60 / np.maximum(rates_bpm, 20)))
