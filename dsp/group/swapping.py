"""The swapped-person control: the same measures with a person's own breathing, and with somebody else's."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray, true_runs
from breathsync.dsp.phase.bands import breathing_band
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.synchrony.index import sync_index
from breathsync.dsp.synchrony.stretch_gamma import phasors
from breathsync.dsp.synchrony.synchrogram import find_spells

SPELL_SHARE, HRV_GAMMA, EEG_GAMMA = "spell_share", "hrv_gamma", "eeg_gamma"
_WINDOW_S = 100
_SHORTEST_RUN_S = 60


@dataclass(frozen=True, kw_only=True)
class Rhythms:
    """One recording, sampled at 5 Hz. NaN is a bad stretch, or a signal that is not there."""

    phase: FloatArray
    fundamental_phase: FloatArray
    """Breathing's phase without harmonics."""
    rates_hz: FloatArray
    intervals_s: FloatArray
    beats_s: FloatArray
    eeg: FloatArray
    """Of shape (channels, samples)."""


def spell_times_s(person: Rhythms, phase: FloatArray) -> tuple[Counter[str], float]:
    """Return the time in spells by ratio, and the time in which both signals were good."""
    good, times_s, judged_s = np.isfinite(phase + person.intervals_s[: len(phase)]), Counter[str](), 0.0
    for start, end in true_runs(good).tolist():
        if end - start >= _SHORTEST_RUN_S * SLOW_HZ:
            judged_s += (end - start) / SLOW_HZ
            for spell in find_spells(person.beats_s - start / SLOW_HZ, phase[start:end], SLOW_HZ):
                times_s[f"{spell.cycles}:{spell.breaths}"] += round(spell.end_s - spell.start_s)
    return times_s, judged_s


def _gamma(signal: FloatArray, phase: FloatArray, rates_hz: FloatArray) -> float:
    """Return the median γ at 1:1 of whole windows. The signal's phase is taken at this breathing's own rate."""
    length, gammas = _WINDOW_S * SLOW_HZ, []
    for window in (slice(end - length, end) for end in range(length, len(signal) + 1, length)):
        if np.isfinite(signal[window] + phase[window]).all():
            band = breathing_band(round(float(np.median(rates_hz[window])), 3))
            own = phasors(signal, window, band, AnalysisSettings.filter_half_s)
            gammas.append(sync_index(np.angle(own), phase[window]))
    return float(np.median(gammas)) if gammas else np.nan


def swapped(person: Rhythms, donor: Rhythms) -> dict[str, tuple[float, float]]:
    """Return each measure with the person's own breathing and with the donor's, over the very same time."""
    count = min(len(person.phase), len(donor.phase))
    both = np.isfinite(person.phase[:count] + donor.phase[:count])
    sides = []
    for breather in (person, donor):
        phase, rates_hz = np.where(both, breather.phase[:count], np.nan), breather.rates_hz[:count]
        times_s, judged_s = spell_times_s(person, np.where(both, breather.fundamental_phase[:count], np.nan))
        electrodes = [gamma for row in person.eeg if np.isfinite(gamma := _gamma(row[:count], phase, rates_hz))]
        sides.append(
            {
                SPELL_SHARE: times_s.total() / judged_s if judged_s else np.nan,
                HRV_GAMMA: _gamma(person.intervals_s[:count], phase, rates_hz),
                EEG_GAMMA: float(np.mean(electrodes)) if electrodes else np.nan,
            }
        )
    return {name: (own, sides[1][name]) for name, own in sides[0].items() if np.isfinite(own)}
