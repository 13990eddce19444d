"""The cardiorespiratory synchrogram of Wu and Hu, and the n:m spells in it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_series, as_whole

_RATIO_TOLERANCE = 0.04
_LEAST_BEATS = 10


@dataclass(frozen=True)
class Spell:
    """`cycles` beats in `breaths` breaths. It is a pattern, not yet evidence: chance makes spells too."""

    start_s: float
    end_s: float
    cycles: int
    breaths: int
    gamma: float


def _at_beats(beats_s: ArrayLike, phase: ArrayLike, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    beats, breathing = as_series(beats_s, "beats_s"), as_whole(phase, "phase", 2)
    if not (np.diff(beats) > 0).all():
        raise ValueError("beats_s must rise, and hold no NaN.")
    return beats, np.interp(beats * rate_hz, np.arange(len(breathing)), breathing, left=np.nan, right=np.nan)


def synchrogram(beats_s: ArrayLike, phase: ArrayLike, rate_hz: float, breaths: int = 1) -> FloatArray:
    """Return breathing's phase at each beat, in cycles from 0 to `breaths`; NaN for a beat outside `phase`.

    `phase` is unwrapped, and starts at time 0. n beats in that many breaths draw n level lines.
    """
    return _at_beats(beats_s, phase, rate_hz)[1] / math.tau % breaths


def find_spells(
    beats_s: ArrayLike, phase: ArrayLike, rate_hz: float, *, window_s: float = 30.0, threshold: float = 0.75
) -> list[Spell]:
    """Return the stretches covered by windows whose γ at some n beats in one, two or three breaths passes `threshold`.

    The ratio must also match the count of beats and breaths in the window. Of spells that overlap, the stronger stays.
    """
    beats, angles = _at_beats(beats_s, phase, rate_hz)
    beats, angles = beats[np.isfinite(angles)], angles[np.isfinite(angles)]
    first = np.flatnonzero(beats + window_s <= beats[-1:].max(initial=0))
    end = beats.searchsorted(beats[first] + window_s)
    first, end = first[end - first >= _LEAST_BEATS], end[end - first >= _LEAST_BEATS]
    if not len(first):
        return []
    ratios = (end - 1 - first) * math.tau / np.maximum(angles[end - 1] - angles[first], 1e-9)
    found = []
    for breaths in (1, 2, 3):
        nearest = np.round(ratios * breaths)
        for cycles in np.unique(nearest[(nearest > breaths) & (nearest < 60)]).astype(int).tolist():
            if math.gcd(cycles, breaths) > 1:
                continue
            sums = np.append(0, np.cumsum(np.exp(1j * cycles * angles)))
            gammas = np.abs(sums[end] - sums[first]) / (end - first)
            matches = (nearest == cycles) & (np.abs(ratios * breaths / cycles - 1) < _RATIO_TOLERANCE)
            hits = np.flatnonzero(matches & (gammas > threshold))
            for run in np.split(hits, np.flatnonzero(first[hits[1:]] >= end[hits[:-1]]) + 1) if len(hits) else ():
                span_s = float(beats[first[run[0]]]), float(beats[first[run[-1]]] + window_s)
                found.append(Spell(*span_s, cycles, breaths, float(gammas[run].max())))
    kept: list[Spell] = []
    for spell in sorted(found, key=lambda one: -(one.end_s - one.start_s) * one.gamma):
        if all(spell.end_s <= other.start_s or spell.start_s >= other.end_s for other in kept):
            kept.append(spell)
    return sorted(kept, key=lambda one: one.start_s)
