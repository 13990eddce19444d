"""Which way is in: whether the breathing signal is upside down. It is only ever judged, and never flipped.

There are three witnesses. A subject who follows a pacer breathes in on its cue. A healthy heart speeds up as the lungs
fill. And the chest rests longer when it is empty than when it is full. The last two must not contradict each other,
because a ventilator reverses the heart's swing, and slow breaths can have any shape.
"""

import itertools
from collections.abc import Sequence
from enum import Enum

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.following import CLEAR_AGREEMENT, CuedBreath, agreement_with_cues, opposes_cues
from breathsync.dsp.paced.swings import Swing, breath_swings
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.whole.whole_recording import WholeRecording

_MOST_BREATHS, _LEAST_BREATHS = 300, 12
_LEAST_SWING_BPM = 2.0
_LONGEST_DOUBT_S = 1.0
_SLOW_BREATH_S, _SLOW_LAG_DEG, _LAG_DEG = 6.0, -40.0, -15.0  # The usual lags of healthy people.
_CLEAR, _DISSENT = 0.7, 0.3
# Upside down, the breaths are cut at their tops, and seem less skewed.
_UPRIGHT_SKEW, _INVERTED_SKEW = 0.4, -0.3


class Polarity(Enum):
    """Which way up the breathing signal seems to be."""

    UPRIGHT = "upright"
    UNKNOWN = "unknown"
    INVERTED = "inverted"


def _by_heart(swings: Sequence[Swing]) -> float:
    """Return from 1, if every swing comes when it does in most people, to −1; 0 if they are too small to tell."""
    if len(swings) < _LEAST_BREATHS or np.median([swing.wave_bpm for swing in swings]) < _LEAST_SWING_BPM:
        return 0.0
    off_deg = [swing.lag_deg - (_SLOW_LAG_DEG if swing.length_s > _SLOW_BREATH_S else _LAG_DEG) for swing in swings]
    return float(np.cos(np.radians(off_deg)).mean())


def _by_shape(wave: FloatArray, onsets: Sequence[int], *, airflow: bool) -> float:
    """Return the usual skewness of a breath's volume. It is above 0 if the pauses are at the bottom."""
    skews = []
    for first, last in itertools.pairwise(onsets):
        breath = wave[first : last + 1]
        if len(breath) > 1.5 * SLOW_HZ and np.isfinite(breath).all():
            volume = np.cumsum(breath - breath.mean()) if airflow else breath
            level = volume - np.linspace(volume[0], volume[-1], len(volume))
            if size := level.std():
                skews.append(np.mean(((level - level.mean()) / size) ** 3))
    return float(np.median(skews)) if len(skews) >= _LEAST_BREATHS else 0.0


def judge_polarity(whole: WholeRecording, cued: Sequence[CuedBreath]) -> Polarity | None:
    """Judge by the cues if they are clear, and else by the newest breaths. None unless breathing was measured.

    Pass no cues if their start was found from these breaths, since they then agree whichever way up the signal is.
    """
    view = whole.view
    if view.breathing_rate_per_min is None or view.breathing_derived:
        return None
    if view.sensor.doubt_s > _LONGEST_DOUBT_S:
        return Polarity.UNKNOWN  # So late a signal could be at any phase.
    if abs(agreement := agreement_with_cues(cued)) > CLEAR_AGREEMENT:
        return Polarity.UPRIGHT if agreement > 0 else Polarity.INVERTED
    onsets_s, wave = view.onsets_s[-_MOST_BREATHS:], whole.unfilled_wave
    heart = _by_heart(breath_swings(onsets_s, whole.intervals, whole.times_s, wave, airflow=view.sensor.flow))
    shape = _by_shape(wave, whole.times_s.searchsorted(onsets_s).tolist(), airflow=view.sensor.flow)
    for polarity, sign, skew in ((Polarity.UPRIGHT, 1, _UPRIGHT_SKEW), (Polarity.INVERTED, -1, _INVERTED_SKEW)):
        strengths = sign * heart / _CLEAR, shape / skew
        clear = max(strengths) > 1 or min(strengths) > 0.5
        if clear and sign * heart > -_DISSENT and sign * shape > -_DISSENT:
            return polarity
    return Polarity.UNKNOWN


def inversion_warning(cued: Sequence[CuedBreath]) -> str:
    """Say why a signal was judged to be upside down, and what that spoils."""
    by_cues = opposes_cues(cued)
    witness = (
        "it runs half a breath from the cues" if by_cues else "judged by the breaths' shape and any swing of the heart"
    )
    return (
        f"The breathing signal seems to be upside down ({witness}). If so, its inhale onsets are exhalations and its "
        "phase lags are half a turn out; γ is right."
    )
