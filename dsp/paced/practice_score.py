"""The score of breathing practice: how far the heart rate swings with each breath.

One wave, as long as a breath, is fitted to the heart rate of the last minute's normal beats. Whatever does not repeat
with every breath makes that wave less certain, and the uncertainty is taken off its size. So noise lowers the score,
where it would raise SDNN or a breath's fastest rate less its slowest.
"""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from breathsync.dsp.arrays import FloatArray

WINDOW_S, WINDOW_BREATHS, LEAST_BREATHS = 60, 6, 4
HALF_SCORE_BPM = 10.0

_LEAST_COVERED = 0.65  # Of a breath, by normal intervals; and of a window, by such breaths.
_LEAST_BEATS = 2.2  # In the mean breath. With two or fewer, the beats cannot trace its wave.
_MOST_OFF_LENGTH = 1.5  # A breath that is so much longer or shorter than the others holds a pause, or is a jolt.
_ERRORS_TAKEN_OFF = 2.0
_HARMLESS_ERROR_BPM, _MOST_ERROR_SHARE = 2.5, 0.3


class NoScore(StrEnum):
    """Why there is no score."""

    TOO_EARLY = "too few breaths"
    TOO_FEW_BEATS = "too few normal beats"
    TOO_UNEVEN = "the heart rate is too uneven"


def score_of(swing_bpm: float) -> int:
    """Return a swing on a scale from 0 to 100, on which `HALF_SCORE_BPM` is 50."""
    return round(100 * swing_bpm / (swing_bpm + HALF_SCORE_BPM))


def _fitted_swing(times_s: FloatArray, rates_bpm: FloatArray, onsets_s: FloatArray) -> tuple[float, float]:
    """Return the wave's size from trough to peak, and its standard error."""
    turns = np.interp(times_s, onsets_s, np.arange(len(onsets_s)))
    # The level runs straight from each onset to the next, so a heart that speeds up with movement makes no wave.
    level = np.maximum(1 - np.abs(turns[:, None] - np.arange(len(onsets_s))), 0)
    columns = np.column_stack((np.cos(math.tau * turns), np.sin(math.tau * turns), rates_bpm))
    columns -= level @ np.linalg.lstsq(level, columns, rcond=None)[0]
    design, inverse = columns[:, :2], np.linalg.pinv(columns[:, :2].T @ columns[:, :2])
    weights = inverse @ design.T @ columns[:, 2]
    residuals = columns[:, 2] - design @ weights
    firsts = np.unique(turns.astype(int), return_index=True)[1]
    by_breath = np.add.reduceat(design * residuals[:, None], firsts) @ inverse
    # A few breaths may agree by chance, so the error is never less than the beats' own scatter implies.
    between_breaths = (by_breath**2).sum() * len(firsts) / (len(firsts) - 1)
    between_beats = np.trace(inverse) * (residuals @ residuals) / max(len(turns) - len(onsets_s) - 2, 1)
    return 2 * math.hypot(*weights), 2 * math.sqrt(max(between_breaths, between_beats))


def following_swing_bpm(knots: FloatArray, onsets_s: FloatArray) -> float | NoScore:
    """Return the heart rate's swing that follows the last minute's breaths, from trough to peak.

    `knots` has rows of a normal beat's time and the interval before it. `onsets_s` are the starts of the breaths or
    of the guide's cues, and the last one closes the window.
    """
    if len(onsets_s) <= LEAST_BREATHS:
        return NoScore.TOO_EARLY
    onsets_s = onsets_s[-max(WINDOW_BREATHS + 1, int(np.sum(onsets_s >= onsets_s[-1] - WINDOW_S))) :]
    lengths_s = np.diff(onsets_s)
    is_usual = np.abs(np.log(lengths_s / np.median(lengths_s))) < math.log(_MOST_OFF_LENGTH)
    least = max(LEAST_BREATHS, _LEAST_COVERED * len(lengths_s))
    if is_usual.sum() < least:
        return NoScore.TOO_EARLY
    middles_s = knots[:, 0] - knots[:, 1] / 2
    inside = (middles_s >= onsets_s[0]) & (middles_s < onsets_s[-1])
    middles_s, intervals_s = middles_s[inside], knots[inside, 1]
    breath = onsets_s.searchsorted(middles_s, "right") - 1
    is_used = is_usual & (np.bincount(breath, intervals_s, len(lengths_s)) >= _LEAST_COVERED * lengths_s)
    kept = is_used[breath]
    if is_used.sum() < least or kept.sum() < _LEAST_BEATS * is_used.sum():
        return NoScore.TOO_FEW_BEATS
    swing_bpm, error_bpm = _fitted_swing(middles_s[kept], 60 / intervals_s[kept], onsets_s)
    if error_bpm > max(_HARMLESS_ERROR_BPM, _MOST_ERROR_SHARE * swing_bpm):
        return NoScore.TOO_UNEVEN
    return math.sqrt(max(swing_bpm**2 - (_ERRORS_TAKEN_OFF * error_bpm) ** 2, 0))


@dataclass(frozen=True, kw_only=True)
class SessionScore:
    """The mean of the swings that a session's breaths were scored by, or the reason why there is none."""

    score: int | None = None
    swing_bpm: float | None = None
    scored_share: float = 0.0
    """Of the breaths, from the first that could have had a score."""
    reason: str = ""


def session_score(knots: FloatArray, onsets_s: FloatArray) -> SessionScore:
    """Take the same as `following_swing_bpm`. At least half of the session must have had a score."""
    found = [following_swing_bpm(knots, onsets_s[:end]) for end in range(LEAST_BREATHS + 1, len(onsets_s) + 1)]
    swings_bpm = [swing for swing in found if not isinstance(swing, NoScore)]
    share = len(swings_bpm) / max(len(found), 1)
    if share < 0.5:
        reasons = [reason.value for reason in found or [NoScore.TOO_EARLY] if isinstance(reason, NoScore)]
        return SessionScore(scored_share=share, reason=max(reasons, key=reasons.count))
    swing_bpm = float(np.mean(swings_bpm))
    return SessionScore(score=score_of(swing_bpm), swing_bpm=swing_bpm, scored_share=share)
