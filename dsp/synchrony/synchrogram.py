"""The cardiorespiratory synchrogram of Wu and Hu, and the brief n:m epochs (spells) in it."""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_series, as_whole
from breathsync.dsp.synchrony.index import running_gamma

_RATIO_TOLERANCE = 0.04
_LEAST_BEATS = 10


@dataclass(frozen=True)
class Spell:
    """A brief epoch with a fixed ratio of beats to breaths. `find_spells` returns them. Chance makes them too.

    Attributes
    ----------
    start_s, end_s : its start and end.
    cycles, breaths : the ratio, as `cycles` beats in `breaths` breaths.
    gamma : the highest synchronisation index of its windows.

    Examples
    --------
    >>> from breathsync.dsp import find_spells
    >>> (spell,) = find_spells(np.arange(0, 99, 8 / 7), 2 * np.pi * np.arange(500) / 20, 5)  # Breaths of 4 s.
    >>> spell.cycles, spell.breaths, round(spell.gamma, 2)
    (7, 2, 1.0)
    """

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
    """Find where in the breath each heartbeat falls (Wu and Hu). Against time, n beats in `breaths` draw n level lines.

    Parameters
    ----------
    beats_s : shape (beats,), rising.
    phase, rate_hz : breathing's unwrapped phase in radians, of shape (samples,) and from time 0; and its sampling rate.
    breaths : the number of breaths after which the phase wraps.

    Returns
    -------
    Shape (beats,), in cycles from 0 to `breaths`. It is NaN for a beat outside `phase`.

    Examples
    --------
    >>> breathing = 2 * np.pi * np.arange(100) / 20  # Breaths of 4 s, at 5 Hz.
    >>> synchrogram([1, 2, 3, 5, 6, 7], breathing, 5).round(2).tolist()
    [0.25, 0.5, 0.75, 0.25, 0.5, 0.75]
    """
    return _at_beats(beats_s, phase, rate_hz)[1] / math.tau % breaths


def find_spells(
    beats_s: ArrayLike, phase: ArrayLike, rate_hz: float, *, window_s: float = 30.0, threshold: float = 0.75
) -> list[Spell]:
    """Find the stretches with a steady n beats in one, two or three breaths, which Wu and Hu read by eye.

    A window counts if its γ passes the threshold and its counts of beats and breaths match the ratio. Of spells that
    overlap, the one with the larger product of length and γ is kept.

    Parameters
    ----------
    beats_s, phase, rate_hz : as in `synchrogram`.
    window_s, threshold : the length of the windows, and the γ that they must pass.

    Returns
    -------
    A list of `Spell`, in order of time.

    Examples
    --------
    >>> beats_s = np.append(np.arange(0, 100, 1), np.arange(100, 199, 0.8))
    >>> spells = find_spells(beats_s, 2 * np.pi * np.arange(1000) / 20, 5, threshold=0.99)  # Breaths of 4 s.
    >>> [(spell.cycles, spell.breaths) for spell in spells]
    [(4, 1), (5, 1)]
    """
    beats, angles = _at_beats(beats_s, phase, rate_hz)
    beats, angles = beats[np.isfinite(angles)], angles[np.isfinite(angles)]
    first = np.flatnonzero(beats + window_s <= beats[-1:].max(initial=0))
    end = beats.searchsorted(beats[first] + window_s)
    first, end = first[end - first >= _LEAST_BEATS], end[end - first >= _LEAST_BEATS]
    if not len(first):
        return []
    ratios = (end - 1 - first) * math.tau / np.maximum(angles[end - 1] - angles[first], 1e-9)
    found, turns = [], angles / math.tau
    for breaths in (1, 2, 3):
        nearest = np.round(ratios * breaths)
        close = (np.abs(ratios * breaths - nearest) < _RATIO_TOLERANCE * nearest) & (nearest > breaths) & (nearest < 60)
        for cycles in np.flatnonzero(np.bincount(nearest[close].astype(int))).tolist():
            if math.gcd(cycles, breaths) > 1:
                continue
            matches, gammas = close & (nearest == cycles), np.zeros(len(first))
            gammas[matches] = running_gamma(cycles * turns, first[matches], end[matches])
            hits = np.flatnonzero(matches & (gammas > threshold))
            for run in np.split(hits, np.flatnonzero(first[hits[1:]] >= end[hits[:-1]]) + 1) if len(hits) else ():
                span_s = float(beats[first[run[0]]]), float(beats[first[run[-1]]] + window_s)
                found.append(Spell(*span_s, cycles, breaths, float(gammas[run].max())))
    kept: list[Spell] = []
    for spell in sorted(found, key=lambda spell: -(spell.end_s - spell.start_s) * spell.gamma):
        place = bisect.bisect(kept, spell.start_s, key=lambda other: other.end_s)
        if place == len(kept) or spell.end_s <= kept[place].start_s:
            kept.insert(place, spell)
    return kept
