"""How plainly samples show breathing."""

import numpy as np
from scipy import fft

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing import breath_tracker
from breathsync.dsp.breathing.airflow_vote import AirflowVote
from breathsync.dsp.breathing.breath_evidence import weigh_likeness
from breathsync.dsp.breathing.breaths import BreathDetector
from breathsync.dsp.heart.ecg_clearness import ECG_HZ
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.resample import on_grid
from breathsync.dsp.trail import Trail

_PIECE = 40 * SLOW_HZ
_RHYTHMIC = 0.5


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
    varying = (piece for piece in pieces if np.ptp(piece) > 1e-9 * abs(piece[0]))
    # Drift alone can look like a slow rhythm, but its slope cannot. A `square` wave's slope is only spikes.
    return sum(rhythmicity(piece if square else np.diff(piece)) > _RHYTHMIC for piece in varying) / max(len(pieces), 1)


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
    changes = slow[SLOW_HZ:] - slow[:-SLOW_HZ]
    goes_both_ways = bool((changes > 0).any() and (changes < 0).any())  # A counter or a clock only rises.
    return goes_both_ways and breathing_share(changes, square=True) >= 0.5 and is_slow(wave)


def is_airflow(wave: FloatArray) -> bool:
    """Say whether breathing on the breath detector's grid rests as airflow does."""
    onsets_s, slow = BreathDetector(0).process(wave), on_grid(wave, breath_tracker.GRID_HZ, SLOW_HZ)
    (trail := Trail(2, len(slow))).extend(np.column_stack((np.arange(len(slow)) / SLOW_HZ, slow)))
    (vote := AirflowVote()).take(trail, onsets_s[1:], weigh_likeness(trail.rows, onsets_s))
    return vote.is_won
