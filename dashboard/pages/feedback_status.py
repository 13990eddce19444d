"""The feedback on the subject's page. Sham feedback takes the same path, so that no message can tell the two apart."""

import math
from datetime import datetime

import numpy as np

from breathsync.dashboard.pages.status_types import Feedback, ScoreBar, SubjectResult
from breathsync.dashboard.words.number_text import counted
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.paced.practice_score import NoScore
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.beat_ledger import clear_of
from breathsync.dsp.stages.findings import MEASURED
from breathsync.dsp.whole.practice_results import present_score, shown_intervals
from breathsync.stream.analysis.current import withdrawn
from breathsync.stream.analysis.snapshot import PracticeResult, Snapshot

_SHOWN_S = 40
_LONGEST_BRIDGE_S = 4.0
_SCALE_STEP_BPM = 5
_MOST_BARS = 8
_MEANING = "It grows as your heart follows your breath"
_NO_HEART = "Waiting for your heartbeat"
_WAITING = {
    NoScore.TOO_EARLY: "Your score comes after a few breaths",
    NoScore.TOO_FEW_BEATS: "No score now. Sit still, and breathe on",
    NoScore.TOO_UNEVEN: "No score now. Breathe on with the guide",
}


def _rows(times_s: FloatArray, values: FloatArray) -> list[tuple[float, float]]:
    return [*zip(times_s.round(2).tolist(), values.round(2).tolist(), strict=True)]


def _heart_wave(knots: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return times and rates on an even grid, which leaves out long gaps, and hides when each beat came."""
    beats_s = knots[:, 0] - knots[:, 1] / 2
    times_s = np.arange(math.ceil(beats_s[0] * SLOW_HZ), math.floor(beats_s[-1] * SLOW_HZ)) / SLOW_HZ
    gap = (beats_s.searchsorted(times_s) - 1).clip(0, len(beats_s) - 2)
    times_s = times_s[np.diff(beats_s)[gap] < _LONGEST_BRIDGE_S]
    return times_s, interpolate(beats_s, 60 / knots[:, 1], times_s)


def _breathing(snapshot: Snapshot) -> list[tuple[float, float]]:
    """Return it from 0 to 1, if it is measured. A still belt is drawn still."""
    if snapshot.breathing_source != MEASURED or BREATHING not in snapshot.traces or withdrawn(snapshot, RESP):
        return []
    rows = snapshot.traces[BREATHING][-_SHOWN_S * SLOW_HZ :]
    rows = rows[np.isfinite(rows[:, 1]) & clear_of(snapshot.bad_stretches.get(BREATHING, ())[-20:], rows[:, 0])]
    if len(rows) < 2:
        return []
    low, high = np.percentile(rows[:, 1], (2, 98))
    size = max(high - low, snapshot.usual_sizes.get(RESP, 0) / 2) or 1
    return _rows(rows[:, 0], np.clip(0.5 + (rows[:, 1] - (low + high) / 2) / size, -0.08, 1.08))


def feedback(snapshot: Snapshot) -> Feedback:
    sham = snapshot.practice.run.sham if snapshot.practice else None
    shown = Feedback(origin=snapshot.origin, breathing=_breathing(snapshot), heart=[], score=None, words=_NO_HEART)
    knots, rate_bpm = shown_intervals(snapshot, sham, snapshot.second - _SHOWN_S), snapshot.heart_rate_bpm
    if len(knots) < 3 or isinstance(rate_bpm, Absent | None) or withdrawn(snapshot, snapshot.beat_source or ECG):
        return shown
    rates_bpm, score = 60 / knots[:, 1], present_score(snapshot, sham)
    # A small swing is drawn small: the scale spans at least two steps.
    half_bpm = _SCALE_STEP_BPM * max(math.ceil(np.ptp(rates_bpm) / 2 / _SCALE_STEP_BPM), 1)
    middle_bpm = round(float(rates_bpm.min() + rates_bpm.max()) / 2)
    return shown | {
        "heart": _rows(*_heart_wave(knots)),
        "scale_bpm": (middle_bpm - half_bpm, middle_bpm + half_bpm),
        "heart_bpm": round(60 / float(knots[:, 1].mean())),
        "score": None if isinstance(score, NoScore) else score,
        "words": _WAITING[score] if isinstance(score, NoScore) else _MEANING,
    }


def session_label(result: PracticeResult) -> str:
    began = datetime.fromtimestamp(result.began)
    return f"Session {result.session}, {began.day} {began:%b}"


def subject_result(results: tuple[PracticeResult, ...]) -> SubjectResult:
    """The last is today's. Each score is the one that the subject was shown."""
    *earlier, today = results
    scores = [result.shown_score for result in earlier if result.shown_score is not None]
    if today.shown_score is None:
        is_short = today.shown_reason == NoScore.TOO_EARLY
        words = "It was too short for a score." if is_short else "Your heartbeat was not clear enough for a score."
    elif not scores:
        words = "That is your first score."
    elif today.shown_score > max(scores):
        words = "That is your highest score so far."
    else:
        words = f"Your earlier scores average {np.mean(scores):.0f}. They vary from day to day."
    minutes = round(today.duration_s / 60)
    bars = [ScoreBar(label=session_label(own), score=own.shown_score) for own in earlier if own.shown_score is not None]
    return {
        "score": today.shown_score,
        "words": f"You practised for {counted(minutes, 'minute') if minutes else 'under a minute'}. {words}",
        "bars": [*bars, ScoreBar(label="Now", score=today.shown_score)][-_MOST_BARS:] if bars else [],
    }
