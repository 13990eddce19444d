"""Coupling above chance: a block's γ, against the γ of the same signal at other times in that block.

γ's chance level changes with the breathing rate, and is near 1 where a free rhythm has that rate. Shifting the signal
in time keeps both rhythms as they are, and breaks only their link. So with no link the result averages 0, at any rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from breathsync.dsp.phase.bands import Band, bands_for
from breathsync.dsp.settings import LEAST_CLEAN_SHARE, SLOW_HZ, AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.synchrony.heartbeat import beat_ratios
from breathsync.dsp.synchrony.stretch_gamma import phasors

WINDOW_S = 60
"""Short, so that a block of two minutes has room for shifts. A shorter block has windows of half its length."""

_STEPS = 6  # Windows begin this often in one window's length.
_LEAST_SHIFT = 2  # In steps.
_MOST_SHIFTS = 19
_LEAST_BREATHS = 8
_MOST_REGULAR = 0.995
_BANDS_AN_OCTAVE = 4

Spans = Sequence[Sequence[int]]
"""The first sample and the end of each part, if a block was paused or its condition came twice."""

_Turns = Callable[[IntArray, FloatArray], ComplexArray]
"""From windows of the signal, as rows of sample numbers, and one window of breathing's phase, gives exp(i·phase
difference) by ratio, window and sample."""


@dataclass(frozen=True, kw_only=True)
class AboveChance:
    """A block's γ beside the γ that chance gives at its rate of breathing."""

    own_gamma: float
    """The mean γ of the block's windows, each at its best ratio."""
    chance_gamma: float
    """The same, with the signal taken from other times."""
    regularity: float
    """Breathing's γ with itself at those other times. A signal that followed it exactly would keep this by chance."""

    @property
    def above_chance(self) -> float:
        """0 for chance, and 1 for a signal that follows breathing exactly, however regular that is."""
        return (self.own_gamma - self.chance_gamma) / (1 - self.regularity)


def _rate_hz(phase: FloatArray) -> float:
    return max(float(phase[-1] - phase[0]) / (len(phase) - 1) * SLOW_HZ / math.tau, 0.01)


def _against_shifts(
    turns: _Turns, phase: FloatArray, good: BoolArray, spans: Spans, multiple: int = 1
) -> AboveChance | Absent:
    """`multiple` is how many of the signal's cycles a breath usually holds."""
    good = good & np.isfinite(phase)
    if not good.any():
        return Absent("no clean stretch")
    phase = np.interp(np.arange(len(phase)), np.flatnonzero(good), phase[good])
    if np.diff(phase)[good[1:]].sum() < math.tau * (_LEAST_BREATHS - 1):
        return Absent(f"fewer than {_LEAST_BREATHS} breaths")
    spans = spans or [(0, len(phase))]
    length = min(WINDOW_S * SLOW_HZ, max(end - first for first, end in spans) // 2)
    starts = [
        np.linspace(first, end - length, round(_STEPS * ((end - first) / length - 1)) + 1).astype(int)
        for first, end in spans
        if end - first >= length
    ]
    windows = np.concatenate(starts)[:, None] + np.arange(length)
    windows = windows[good[windows].mean(axis=1) >= LEAST_CLEAN_SHARE]
    if len(windows) < 2 * _LEAST_SHIFT:
        return Absent("too little of it is clean")
    # Whole windows change places, since a join within one would lower its γ. Each is used equally often.
    shifts = np.unique(np.linspace(_LEAST_SHIFT, len(windows) - _LEAST_SHIFT, _MOST_SHIFTS).round().astype(int))
    breathing, found = np.exp(1j * multiple * phase), []
    for at, own in enumerate(windows):
        others = windows[(at + shifts) % len(windows)]
        weights = good[others] & good[own]  # Both sides of a comparison have the same holes.
        enough = weights.mean(axis=1) >= LEAST_CLEAN_SHARE**2
        others, shares = others[enough], weights[enough] / weights[enough].sum(axis=1, keepdims=True)
        if len(differences := turns(np.vstack((own, others)), phase[own])):
            sides = differences[:, :1], differences[:, 1:], (breathing[others] * breathing[own].conj())[None]
            found.append([np.abs((side * shares).sum(axis=2)).max(axis=0) for side in sides])
    if not found or not (gammas := np.hstack(found)).size:
        return Absent("too little of it is clean, with a ratio in the band")
    own_gamma, chance_gamma, regularity = gammas.mean(axis=1).tolist()
    if regularity > _MOST_REGULAR:
        return Absent("breathing is too regular to tell coupling from chance")
    return AboveChance(own_gamma=own_gamma, chance_gamma=chance_gamma, regularity=regularity)


def rhythm_above_chance(
    series: FloatArray, phase: FloatArray, good: BoolArray, settings: AnalysisSettings, spans: Spans = ()
) -> AboveChance | Absent:
    """Take one block at 5 Hz: a slow signal, breathing's unwrapped phase, and where both are good."""

    @cache
    def powers(band: Band, power: int) -> ComplexArray:
        return phasors(series, slice(0, len(series)), band, settings.filter_half_s) ** power

    def turns(windows: IntArray, breathing: FloatArray) -> ComplexArray:
        rate_hz = 2 ** (round(_BANDS_AN_OCTAVE * math.log2(_rate_hz(breathing))) / _BANDS_AN_OCTAVE)
        return np.array(
            [
                powers(band, ratio.breaths)[windows] * np.exp(-1j * ratio.cycles * breathing)
                for ratio, band in bands_for(rate_hz, settings.band_hz).items()
            ]
        )

    return _against_shifts(turns, phase, good & np.isfinite(series), spans)


def beats_above_chance(
    beats_s: FloatArray, phase: FloatArray, good: BoolArray, spans: Spans = ()
) -> AboveChance | Absent:
    """The same for the beats themselves, timed from the block's first sample."""
    known = good & np.isfinite(phase)
    if len(beats_s) < 2 or not (steps := known[1:] & known[:-1]).any():
        return Absent("no clean stretch")
    heart = math.tau * np.interp(np.arange(len(phase)) / SLOW_HZ, beats_s, np.arange(len(beats_s)))

    def turns(windows: IntArray, breathing: FloatArray) -> ComplexArray:
        ratios = np.array([beat_ratios(_rate_hz(heart_phase) / _rate_hz(breathing)) for heart_phase in heart[windows]])
        cycles, breaths = ratios.T[..., None]
        return np.exp(1j * (breaths * heart[windows] - cycles * breathing))

    usual = np.diff(heart)[steps].sum() / max(np.diff(phase)[steps].sum(), 1)
    return _against_shifts(turns, phase, good, spans, max(round(usual), 1))
