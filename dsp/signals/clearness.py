"""How plainly a channel's samples show breathing, an ECG or a pulse. A file's channels are chosen by these."""

import numpy as np
from scipy import fft, ndimage

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals import breath_tracker, qrs_filters
from breathsync.dsp.signals.airflow_vote import AirflowVote
from breathsync.dsp.signals.beats import LOWEST_RATE_HZ, detect_beats
from breathsync.dsp.signals.breath_evidence import weigh_likeness
from breathsync.dsp.signals.breaths import BreathDetector
from breathsync.dsp.signals.pulses import GRID_HZ, Clarity, find_pulses
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.trail import Trail

_PIECE = 40 * SLOW_HZ
_RHYTHMIC = 0.5
_SHARPEST_PULSE = 0.03
_LOOKED_AT_S = 120
_PROMINENT = 4.0  # A QRS complex's slope, over the slope that a quarter of the signal exceeds.

ECG_HZ = qrs_filters.GRID_HZ


def rhythmicity(wave: FloatArray) -> float:
    """Return the share of the power from 3 to 45 a minute that lies within a quarter of the strongest rhythm's rate."""
    ramp, turn = np.linspace(-1, 1, len(wave)), np.arange(len(wave)) / len(wave)
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(turn, 1 - turn) / 0.15, 1)) ** 2
    level = wave - wave.mean()
    power = np.abs(fft.rfft(taper * (level - ramp * (level @ ramp) / (ramp @ ramp)), 1024)) ** 2
    frequencies_hz = fft.rfftfreq(1024, 1 / SLOW_HZ)
    below = np.cumsum(np.where((frequencies_hz > 0.04) & (frequencies_hz < 0.75), power, 0))
    centres_hz = np.geomspace(0.05, 0.65, 40)
    reach_hz = np.clip(centres_hz / 4, 0.025, 0.06)
    near = np.interp(centres_hz + reach_hz, frequencies_hz, below) - np.interp(
        centres_hz - reach_hz, frequencies_hz, below
    )
    return float(near.max() / below[-1]) if below[-1] > 0 else 0.0


def breathing_share(wave: FloatArray, *, square: bool = False) -> float:
    """Return the share of the time in which a wave on the slow grid has one clear rhythm at a breathing rate."""
    pieces = [wave[first : first + _PIECE] for first in range(0, len(wave) - _PIECE + 1, _PIECE // 2)]
    varying = (one for one in pieces if np.ptp(one) > 1e-9 * abs(one[0]))
    # Drift alone can look like a slow rhythm, but its slope cannot. A `square` wave's slope is only spikes.
    return sum(rhythmicity(one if square else np.diff(one)) > _RHYTHMIC for one in varying) / max(len(pieces), 1)


def pulse_share(wave: FloatArray) -> float:
    """Return the share of the time that lies between clear pulses, for a wave on the pulse detector's grid."""
    clear_s = np.diff([one.time_s for one in find_pulses(wave, GRID_HZ) if one.clarity is Clarity.CLEAR])
    return float(clear_s[clear_s < 2].sum()) * GRID_HZ / max(len(wave), 1)


def _prominent_beats_s(wave: FloatArray) -> FloatArray:
    if np.isfinite(wave).sum() < 2 * ECG_HZ:
        return np.empty(0)
    # Over a fiftieth of a second, most of the mains' hum cancels.
    slope = np.abs(np.convolve(wave, [1, 1, 1, 1, 1, -1, -1, -1, -1, -1], "same"))
    usual, steepest = np.nanpercentile(slope, 75), ndimage.maximum_filter1d(np.nan_to_num(slope), ECG_HZ // 8)
    beats_s = detect_beats(wave, ECG_HZ)
    return beats_s[steepest[np.minimum(beats_s * ECG_HZ, len(wave) - 1).astype(int)] > _PROMINENT * usual]


def _share_between(beats_s: FloatArray, wave: FloatArray) -> float:
    intervals_s = np.diff(beats_s)
    return float(intervals_s[intervals_s < 2].sum()) * ECG_HZ / max(len(wave), 1)


def qrs_share(wave: FloatArray) -> float:
    """Return the share of the time that lies between prominent QRS complexes, for a wave at `ECG_HZ`."""
    return _share_between(_prominent_beats_s(wave), wave)


def is_ecg(wave: FloatArray) -> bool:
    """Say whether a wave at `ECG_HZ` is plainly an ECG. A trigger or a test signal is too regular, or flat between."""
    beats_s = _prominent_beats_s(wave)
    if len(beats_s) < 6 or _share_between(beats_s, wave) < 0.7 or np.mean(np.diff(wave) == 0) > 0.5:
        return False
    intervals_s = np.diff(beats_s)
    changes_s = np.abs(np.diff(intervals_s))
    varies = changes_s.mean() > 0.0005 and np.median(changes_s) < 0.25 * np.median(intervals_s)
    return bool(varies) and not is_pulse_wave(on_grid(wave, ECG_HZ, GRID_HZ)) and not is_breathing(wave)


def is_slow(wave: FloatArray) -> bool:
    """Say whether most of a wave's power at `ECG_HZ` lies at breathing rates, and not at those of the heart."""
    if len(known := wave[np.isfinite(wave)]) < ECG_HZ:
        return False
    power, hz = np.abs(fft.rfft(known - known.mean())) ** 2, fft.rfftfreq(len(known), 1 / ECG_HZ)
    return bool(power[(hz > 0.05) & (hz < 0.75)].sum() > 3 * power[(hz >= 0.75) & (hz < 40)].sum())


def is_breathing(wave: FloatArray) -> bool:
    """Say whether a wave at `ECG_HZ` is plainly breathing, and not another signal that breathing moves."""
    slow = on_grid(wave, ECG_HZ, SLOW_HZ)
    # The change over a second takes out drift, as the slope does, but does not magnify a breath's corners.
    return breathing_share(slow[SLOW_HZ:] - slow[:-SLOW_HZ], square=True) >= 0.5 and is_slow(wave)


def is_airflow(wave: FloatArray) -> bool:
    """Say whether breathing on the breath detector's grid rests as airflow does."""
    onsets_s, slow = BreathDetector(0).process(wave), on_grid(wave, breath_tracker.GRID_HZ, SLOW_HZ)
    (trail := Trail(2, len(slow))).extend(np.column_stack((np.arange(len(slow)) / SLOW_HZ, slow)))
    (vote := AirflowVote()).take(trail, onsets_s[1:], weigh_likeness(trail.rows, onsets_s))
    return vote.is_won


def shows_a_rhythm(values: FloatArray, rate_hz: float) -> bool:
    """Say whether these samples, if they were taken at this rate, show breathing or an ECG."""
    values = values[: round(_LOOKED_AT_S * rate_hz)]
    if breathing_share(on_grid(values, rate_hz, SLOW_HZ)) > 0.5:
        return True
    return rate_hz >= LOWEST_RATE_HZ and is_ecg(on_grid(values, rate_hz, ECG_HZ))


def on_grid(values: FloatArray, rate_hz: float, grid_hz: int) -> FloatArray:
    if not len(values):
        return np.empty(0)
    resampler = Resampler(grid_hz, 1, 0.0)
    resampler.add(np.arange(len(values)) / rate_hz, np.array(values[:, None], dtype=float), rate_hz)
    return resampler.take(len(values) / rate_hz)[:, 0]


def is_pulse_wave(wave: FloatArray) -> bool:
    """Tell a pulse wave from an ECG, whose QRS complexes put far more of its power above 8 Hz."""
    pieces = wave[: len(wave) // (4 * GRID_HZ) * 4 * GRID_HZ].reshape(-1, 4 * GRID_HZ)
    if not len(pieces := pieces[np.isfinite(pieces).all(axis=1)]):
        return False
    level = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(4 * GRID_HZ)
    power, hz = np.median(np.abs(fft.rfft(level)) ** 2, axis=0), fft.rfftfreq(4 * GRID_HZ, 1 / GRID_HZ)
    sharp, whole = power[(hz > 8) & (hz < 20)].sum(), power[(hz > 0.7) & (hz < 20)].sum()
    return bool(sharp < _SHARPEST_PULSE * whole) and pulse_share(wave) > 0.5
