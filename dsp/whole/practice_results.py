"""The score of practice in a session: as it stands, and over the whole."""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.practice_score import NoScore, SessionScore, following_swing_bpm, score_of, session_score
from breathsync.dsp.paced.sham import MEMORY_S, Sham
from breathsync.dsp.stages.beat_ledger import clear_of
from breathsync.dsp.stages.findings import MEASURED
from breathsync.dsp.stages.view import RR_TRACE, PipelineView

_RECENT_S = 200  # Holds a window of the slowest breaths.
_CONFIRMED_AFTER_S = 3  # By then, a breath's last beats have been judged.


def shown_intervals(view: PipelineView, sham: Sham | None, from_s: float) -> FloatArray:
    """Return rows of a normal beat's time and the interval before it: the true one, or else the sham's."""
    knots = view.traces.get(RR_TRACE, np.empty((0, 2)))
    knots = knots[knots[:, 0].searchsorted(first_s := from_s - MEMORY_S) :]
    stretches = (stretch for stretch in view.bad_stretches.get(view.heart_channel, ()) if stretch.end_s > first_s - 1)
    knots = knots[clear_of(stretches, knots[:, 0])]
    return (sham.intervals(knots, view.cues_s) if sham else knots)[knots[:, 0] >= from_s]


def present_score(view: PipelineView, sham: Sham | None = None) -> int | NoScore:
    """Return the score up to the last whole breath: the guide's, or a measured one if there has been no guide."""
    onsets_s = view.onsets_s if not len(view.cues_s) and view.breathing_source == MEASURED else view.cues_s
    until_s = view.second - _CONFIRMED_AFTER_S
    onsets_s = onsets_s[(onsets_s > until_s - _RECENT_S) & (onsets_s <= until_s)]
    if len(onsets_s) < 2 or until_s - onsets_s[-1] > 1.5 * np.median(np.diff(onsets_s)):
        return NoScore.TOO_EARLY
    swing_bpm = following_swing_bpm(shown_intervals(view, sham, onsets_s[0]), onsets_s)
    return swing_bpm if isinstance(swing_bpm, NoScore) else score_of(swing_bpm)


def whole_score(view: PipelineView, start_s: float, end_s: float, sham: Sham | None = None) -> SessionScore:
    """Return the score of the guide's breaths in this stretch."""
    cues_s = view.cues_s[(view.cues_s > start_s - 0.01) & (view.cues_s <= end_s)]
    return session_score(shown_intervals(view, sham, start_s), cues_s)
