"""Tells an ECG from the other kinds of signal, by its samples alone."""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_clearness import breathing_share, is_breathing
from breathsync.dsp.heart.beats import LOWEST_RATE_HZ
from breathsync.dsp.heart.ecg_clearness import ECG_HZ, prominent_beats_s, share_between
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.resample import on_grid

_LEAST_BETWEEN_BEATS = 0.004  # As a share of the range. A real ECG's other waves give about 0.1.
_LOOKED_AT_S = 120


def is_ecg(wave: FloatArray) -> bool:
    """Say whether a wave at `ECG_HZ` is plainly an ECG. A trigger or a test signal is too regular, or flat between."""
    beats_s = prominent_beats_s(wave)
    if len(beats_s) < 6 or share_between(beats_s, wave) < 0.7 or np.mean(np.diff(wave) == 0) > 0.5:
        return False
    pieces = np.array_split(known := wave[np.isfinite(wave)], max(len(known) // (5 * ECG_HZ), 1))
    lowest, low, high, highest = np.array([np.percentile(piece, (0.5, 20, 80, 99.5)) for piece in pieces]).T
    if np.median(high - low) < _LEAST_BETWEEN_BEATS * np.median(highest - lowest):
        return False
    intervals_s = np.diff(beats_s)
    changes_s = np.abs(np.diff(intervals_s))
    varies = changes_s.mean() > 0.0005 and np.median(changes_s) < 0.25 * np.median(intervals_s)
    alike = (own.passes_for_ecg(on_grid(wave, ECG_HZ, own.judged_hz)) for own in KINDS.values() if own.passes_for_ecg)
    return bool(varies) and not any(alike) and not is_breathing(wave)


def shows_a_rhythm(values: FloatArray, rate_hz: float) -> bool:
    """Say whether these samples, if they were taken at this rate, show breathing or an ECG."""
    values = values[: round(_LOOKED_AT_S * rate_hz)]
    if breathing_share(on_grid(values, rate_hz, SLOW_HZ)) > 0.5:
        return True
    return rate_hz >= LOWEST_RATE_HZ and is_ecg(on_grid(values, rate_hz, ECG_HZ))
