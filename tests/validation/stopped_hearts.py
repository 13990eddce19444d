"""Real leads and pulses that are made to stop, to shrink or to mislead, so that the truth is known."""

import numpy as np
from scipy import ndimage, signal

from breathsync.dsp.arrays import FloatArray
from validation.runs import Signal

WAYS = ("cut out", "smoothed over", "mean P wave", "drawn P wave")
"""How a standstill is made."""


def beat_size(lead: Signal, beats_s: FloatArray) -> float:
    """Return the usual range of a QRS complex."""
    reach = round(0.06 * lead.rate_hz)
    places = np.round(beats_s[1:-1] * lead.rate_hz).astype(int)
    return float(np.median([np.ptp(lead.values[at - reach : at + reach]) for at in places]))


def standstill(lead: Signal, beats_s: FloatArray, from_s: float, way: str, noise: float = 0.01) -> Signal:
    """Take each QRS complex and T wave out from `from_s` on. `noise` is white, as a share of the complex's range."""
    rate_hz, size = lead.rate_hz, beat_size(lead, beats_s)
    times_s = np.arange(len(lead.values)) / rate_hz
    usual_s = float(np.median(np.diff(beats_s)))
    lost_s = beats_s[beats_s > from_s]
    ends_s = np.minimum(lost_s + 0.5, np.append(lost_s[1:] - min(0.28, 0.35 * usual_s), np.inf))
    first = round((lost_s[0] - 0.3 * usual_s) * rate_hz)
    values = lead.values.copy()
    if way in WAYS[:2]:
        kept = np.ones(len(values), dtype=bool)
        for start_s, end_s in zip(lost_s - 0.08, np.maximum(ends_s, lost_s + 0.25), strict=True):
            kept[slice(*times_s.searchsorted([start_s, end_s]))] = False
        values = np.interp(times_s, times_s[kept], values[kept])
        if way == "smoothed over":
            share = ndimage.gaussian_filter1d(kept * 1.0, 0.01 * rate_hz)
            values[first:] = (share * values + (1 - share) * ndimage.gaussian_filter1d(values, 0.1 * rate_hz))[first:]
    else:
        offsets = np.arange(-round(min(0.3, 0.4 * usual_s) * rate_hz), -round(0.06 * rate_hz))
        if way == "mean P wave":
            places = np.round(beats_s[beats_s < from_s][2:] * rate_hz).astype(int)
            wave = np.median([signal.detrend(lead.values[at + offsets]) for at in places], axis=0)
            wave = (wave - np.linspace(wave[0], wave[-1], len(wave))) * signal.windows.tukey(len(wave), 0.3)
        else:
            wave = 0.12 * size * np.exp(-0.5 * ((offsets - offsets.mean()) / rate_hz / 0.022) ** 2)
        values[first:] = values[first] + 0.05 * size * np.sin(1.6 * (times_s[first:] - times_s[first]))
        for at in np.round(lost_s[1:-1] * rate_hz).astype(int):
            values[at + offsets] += wave
    values[first:] += np.random.default_rng(0).normal(0, noise * size, len(values) - first)
    return Signal(values, rate_hz)


def with_gain(lead: Signal, from_s: float, gain: float) -> Signal:
    """Scale the signal from `from_s` on, about its level there."""
    values, first = lead.values.copy(), round(from_s * lead.rate_hz)
    values[first:] = values[first] + gain * (values[first:] - values[first])
    return Signal(values, lead.rate_hz)


def with_t_waves(lead: Signal, beats_s: FloatArray, height: float, width_s: float) -> Signal:
    """Add a T wave `height` times the complex's range. `width_s` is its standard deviation."""
    times_s, waves = np.arange(len(lead.values)) / lead.rate_hz, np.zeros(len(lead.values))
    for peak_s in beats_s + 0.28 * np.sqrt(np.median(np.diff(beats_s))):
        near = slice(*times_s.searchsorted([peak_s - 0.2, peak_s + 0.2]))
        waves[near] += np.exp(-0.5 * ((times_s[near] - peak_s) / width_s) ** 2)
    return Signal(lead.values + height * beat_size(lead, beats_s) * waves, lead.rate_hz)


def with_huge_run(lead: Signal, beats_s: FloatArray, from_s: float, to_s: float, height: float) -> Signal:
    """Add a wide complex, `height` times the usual range, and its T wave to each beat between these times."""
    since_s = np.arange(len(lead.values))[:, None] / lead.rate_hz - beats_s[(beats_s > from_s) & (beats_s < to_s)]
    waves = 0.3 * np.exp(-0.5 * ((since_s - 0.25) / 0.06) ** 2) - np.exp(-0.5 * (since_s / 0.022) ** 2)
    return Signal(lead.values + height * beat_size(lead, beats_s) * waves.sum(axis=1), lead.rate_hz)


def with_ripple(wave: Signal, from_s: float, share: float, *, pulse_shaped: bool) -> Signal:
    """Leave only a ripple from `from_s` on, `share` of the pulse's size, with noise of a fifth of the ripple."""
    values, first = wave.values.copy(), round(from_s * wave.rate_hz)
    size = float(np.median(np.ptp(values[: first // 200 * 200].reshape(-1, 200), axis=1)))
    later = values[first:] - values[first:].mean()
    ripple = later if pulse_shaped else size / 2 * np.sin(7.5 * np.arange(len(later)) / wave.rate_hz)
    noise = np.random.default_rng(0).normal(0, size / 5, len(later))
    values[first:] = np.percentile(values[:first], 5) + share * (ripple + noise)
    return Signal(values, wave.rate_hz)
