"""Wu and Hu's synchrogram of one recording, with their controls."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.phase.bands import fundamental_band
from breathsync.dsp.phase.modes import rhythm_mode
from breathsync.dsp.phase.offline import band_analytic, extract_phase, strongest_hz
from breathsync.dsp.synchrony.synchrogram import Spell, find_spells

NARROW = "narrow band-pass"

_SHIFTS = 39
_WIDEST_STEADY_BAND = 5
_HUMAN_WINDOW_S, _FASTEST_HUMAN_HZ = 30.0, 0.7


@dataclass(frozen=True, kw_only=True)
class SpellSearch:
    """The spells of one recording, and what chance and each filter give."""

    beats_s: FloatArray
    phase: FloatArray
    """Of breathing, by the chosen method."""
    window_s: float
    modes: FloatArray
    chosen_mode: int
    spells: list[Spell]
    totals_s: Mapping[str, float]
    """The time in spells, for each treatment of breathing and for each control."""
    chance_s: float
    """The median of that time with breathing shifted."""
    p_value: float

    @property
    def total_s(self) -> float:
        return total_s(self.spells)

    @property
    def made_by_filter(self) -> bool:
        """Whether the narrow filter finds far more than the treatments that keep single breaths."""
        return self.totals_s[NARROW] > 1.5 * max(self.totals_s["unfiltered"], self.totals_s["EMD"]) + self.window_s


def total_s(spells: list[Spell]) -> float:
    return sum(spell.end_s - spell.start_s for spell in spells)


def spell_band_hz(band_hz: tuple[float, float], usual_hz: float) -> tuple[float, float]:
    """Leave out the second harmonic, whose ripple a high ratio multiplies, unless the band must hold a sweep."""
    steady = band_hz[1] < _WIDEST_STEADY_BAND * band_hz[0]
    return band_hz[0], min(band_hz[1], fundamental_band(usual_hz).high_hz if steady else math.inf)


def search_spells(
    beats_s: FloatArray,
    wave: FloatArray,
    rate_hz: float,
    band_hz: tuple[float, float],
    method: str,
    stranger: FloatArray | None = None,
    start_s: float = 0.0,
) -> SpellSearch:
    """`wave` is breathing from `start_s` on, and `stranger` another person's at the same rate."""
    usual_hz, beats_s = strongest_hz(wave, rate_hz, band_hz), beats_s - start_s
    window_s = _HUMAN_WINDOW_S if usual_hz < _FASTEST_HUMAN_HZ else 8 / usual_hz

    def spells(phase: FloatArray) -> list[Spell]:
        return find_spells(beats_s, phase, rate_hz, window_s=window_s)

    def filtered(low: float, high: float) -> FloatArray:
        return np.unwrap(np.angle(band_analytic(wave, rate_hz, (low * usual_hz, high * usual_hz))))

    modes, chosen = rhythm_mode(wave, rate_hz / usual_hz)
    phase = extract_phase(wave, rate_hz, spell_band_hz(band_hz, usual_hz), method)
    phases = {
        "unfiltered": filtered(0.1, math.inf),
        "wide band-pass": filtered(0.4, 1.5),
        NARROW: filtered(0.87, 1.15),
        "EMD": np.unwrap(np.angle(band_analytic(modes[chosen], rate_hz, (0, math.inf)))),
        "a cosine in place of breathing": math.tau * usual_hz * np.arange(len(wave)) / rate_hz,
    }
    if stranger is not None:
        own_hz = strongest_hz(stranger, rate_hz, (band_hz[0] / 2, min(band_hz[1] * 2, 0.2 * rate_hz)))
        steps = np.diff(extract_phase(stranger, rate_hz, spell_band_hz((own_hz / 2, 2 * own_hz), own_hz), method))
        # A shorter recording is repeated, so that both have the same time in which to make spells.
        phases["another person's breathing"] = np.cumsum(np.resize(steps, len(wave)))
    found = spells(phase)
    shifts = np.linspace(0, len(wave), _SHIFTS + 2)[1:-1].astype(int)
    chance_s = np.array([total_s(spells(np.cumsum(np.roll(np.diff(phase), shift)))) for shift in shifts])
    return SpellSearch(
        beats_s=beats_s + start_s,
        phase=phase,
        window_s=window_s,
        modes=modes,
        chosen_mode=chosen,
        spells=[replace(spell, start_s=spell.start_s + start_s, end_s=spell.end_s + start_s) for spell in found],
        totals_s={name: total_s(spells(phase)) for name, phase in phases.items()},
        chance_s=float(np.median(chance_s)),
        p_value=(1 + int((chance_s >= total_s(found)).sum())) / (1 + _SHIFTS),
    )
