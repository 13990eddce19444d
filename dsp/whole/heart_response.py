"""The heart's swing in each breath, and the one resonance rate that every output gives."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.paced.following import Answer
from breathsync.dsp.paced.resonance import WIDEST_PER_MIN, Resonance, resonance_rate
from breathsync.dsp.paced.swings import Swing, breath_swings, without_clipped_depths
from breathsync.dsp.phase.breathing import momentary_rate_hz
from breathsync.dsp.stages.view import RR_TRACE
from breathsync.dsp.sweep.decision import ABSENT, MIXED, RESONANT, UNDECIDED, peak_text, ringing_text
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.whole.not_sinus import NOT_SINUS_REASON
from breathsync.dsp.whole.slow_grid import SlowGrid

_NO_PEAK = "The rate at which it rings most cannot be told."
_WEAK_PEAK = "Nothing locks. The heart's swing has a peak, but too weak a one to tell ringing from mixing."
_LEAST_IN_STEP = 0.4  # The length of the mean arrow of the heart's lags behind the cues.
_OUT_OF_STEP = (
    "Breathing was not measured, and the heart does not keep step with the cues. Check the protocol and its start, "
    "and whether the subject followed."
)
_STEADY_WITHIN = 0.15


@dataclass(frozen=True)
class HeartResponse:
    """How far the heart rate swings at each breathing rate."""

    swings: list[Swing]
    steady: BoolArray
    """For each swing, whether its breath counts towards the resonance rate."""
    resonance: Resonance | None
    """By the swings alone. None unless there are both beats and breaths."""


def heart_response(whole: SlowGrid) -> HeartResponse:
    swings = _swings(whole)
    usual_per_min = _usual_per_min(whole, swings)
    steady = _steady(whole, swings, usual_per_min)
    return HeartResponse(swings, steady, _resonance(whole, swings, steady, usual_per_min))


def one_resonance(verdict: SweepVerdict, resonance: Resonance) -> tuple[SweepVerdict, Resonance]:
    """Make the heart's verdict and its swings give one resonance rate, or both none.

    The swings are measured, so their peak stands. The verdict's model has a peak too, which serves only where they
    have none and do not speak against it.
    """
    if verdict.kind != RESONANT:
        if resonance.rate_per_min and verdict.kind in (MIXED, ABSENT) and not verdict.free_rhythm:
            verdict = replace(verdict, kind=UNDECIDED, evidence=_WEAK_PEAK)
        return verdict, resonance
    assert verdict.own_hz and verdict.own_interval_hz and verdict.sweep_hz
    assert verdict.p_value is not None and verdict.quality and verdict.quality_interval
    low, high = (60 * hz for hz in verdict.own_interval_hz)
    crossed = 60 * min(verdict.sweep_hz) <= low and high <= 60 * max(verdict.sweep_hz)
    if not (resonance.rate_per_min or resonance.overtopped) and crossed and high - low <= WIDEST_PER_MIN:
        resonance = replace(
            resonance, rate_per_min=60 * verdict.own_hz, interval_per_min=(low, high), modelled=True, reason=""
        )
    own_hz, interval_hz, peak = None, None, _NO_PEAK
    if resonance.rate_per_min and resonance.interval_per_min:
        first, last = resonance.interval_per_min
        own_hz, interval_hz = resonance.rate_per_min / 60, (first / 60, last / 60)
        peak = peak_text(own_hz, interval_hz)
        if last < low or high < first:
            peak += f" That is in doubt: with the mixing removed, the peak lies between {low:.1f} and {high:.1f}."
    evidence = f"{ringing_text(verdict.p_value, verdict.quality, verdict.quality_interval)} {peak}"
    return replace(verdict, own_hz=own_hz, own_interval_hz=interval_hz, evidence=evidence, peak=peak), resonance


def swing_column(swings: Sequence[Swing], name: str) -> FloatArray:
    return np.array([getattr(swing, name) for swing in swings], dtype=float)


def _swings(whole: SlowGrid) -> list[Swing]:
    view = whole.view
    if view.breathing_derived and not view.breathing_from_tone:
        return []
    wave = whole.unfilled_wave
    swings = breath_swings(whole.onsets_s, whole.intervals, whole.times_s, wave, airflow=view.sensor.flow)
    if view.breathing_from_tone:
        return swings
    if not view.sensor.has_depth:
        return [replace(swing, depth=math.nan) for swing in swings]
    return without_clipped_depths(swings, view.clipped_s)


def _usual_per_min(whole: SlowGrid, swings: Sequence[Swing]) -> FloatArray:
    """For each swing, the breathing rate around the breath before it, since a resonance takes one to build up.

    A single breath's own length is mostly the jitter of its two onsets.
    """
    middles_s = swing_column(swings, "time_s") - swing_column(swings, "length_s") / 2
    if not whole.cued:
        return 60 * momentary_rate_hz(middles_s, whole.onsets_s)
    cues_s, lengths_s = np.array([(cue.time_s, cue.length_s) for cue in whole.cued]).T
    return 60 / lengths_s[np.maximum(cues_s.searchsorted(middles_s) - 1, 0)]


def _steady(whole: SlowGrid, swings: Sequence[Swing], usual_per_min: FloatArray) -> BoolArray:
    view, starts_s, lengths_s = whole.view, swing_column(swings, "time_s"), swing_column(swings, "length_s")
    if view.breathing_from_tone or view.breathing_derived:
        return np.full(len(starts_s), view.breathing_from_tone)
    if not whole.cued:
        return np.abs(usual_per_min * lengths_s / 60 - 1) <= _STEADY_WITHIN
    good_s = [round(cue.time_s + cue.lag_s, 3) for cue in whole.cued if cue.answer is Answer.FOLLOWED]
    # A resonance takes a breath to build up, so the first after a rest or a lapse is left out.
    settled_s = [
        round(cue.time_s + cue.lag_s, 3)
        for before, cue in itertools.pairwise(whole.cued)
        if cue.answer is Answer.FOLLOWED
        and before.answer in (Answer.FOLLOWED, Answer.UNKNOWN)
        and before.end_s == cue.start_s
    ]
    return np.isin(starts_s.round(3), settled_s) & np.isin((starts_s + lengths_s).round(3), good_s)


def _resonance(
    whole: SlowGrid, swings: Sequence[Swing], steady: BoolArray, usual_per_min: FloatArray
) -> Resonance | None:
    view = whole.view
    measured = BREATHING in view.traces and not view.breathing_derived
    if RR_TRACE not in view.traces or not (measured or view.breathing_from_tone):
        return None
    if whole.is_mostly_not_sinus():
        return Resonance(breaths=0, reason=NOT_SINUS_REASON)
    waves, sizes, depths = (swing_column(swings, name) for name in ("wave_bpm", "swing_bpm", "depth"))
    turns = np.exp(1j * np.radians(swing_column(swings, "lag_deg")[steady]))
    if view.breathing_from_tone and steady.any() and abs(turns.mean()) < _LEAST_IN_STEP:
        return Resonance(breaths=int(steady.sum()), reason=_OUT_OF_STEP)
    scale = float(sizes[steady].sum() / waves[steady].sum()) if waves[steady].any() else 1.0
    rates = np.where(steady, usual_per_min, swing_column(swings, "rate_per_min"))
    return resonance_rate(rates, scale * waves, depths, whole.settings.seed, steady)
