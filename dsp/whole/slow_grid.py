"""All of a recording's slow signals on one grid, with what is good in each."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray
from breathsync.dsp.breathing.breath_lane import BREATHING, onset_angle
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.phase.bands import breathing_band, fundamental_band
from breathsync.dsp.phase.breathing import breathing_phase, momentary_rate_hz
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import LONGEST_FILLED_S, levelled
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.signals.prediction import short_holes_filled
from breathsync.dsp.stages.beat_ledger import clear_of
from breathsync.dsp.stages.view import RR_TRACE, PipelineView
from breathsync.dsp.synchrony.stretch_gamma import followed_phase
from breathsync.dsp.whole.not_sinus import is_mostly_not_sinus

WAVE_MARGIN_S = 0.2
"""What a brief bad stretch spoils of a wave, on each side."""

_LONGEST_EMPTY_S = 3600
_KEPT_EMPTY_S = 30
_LONGEST_CUE_S = 30


def _times_s(view: PipelineView, start_s: int) -> FloatArray:
    """Return the grid's times, less the middle of each gap of over an hour in every signal."""
    heard = [trace[::SLOW_HZ, 0] for trace in view.traces.values()]
    seconds = np.unique(np.concatenate([[start_s, view.second], view.cues_s, *heard]).clip(start_s).astype(int))
    before = np.flatnonzero(np.diff(seconds) > _LONGEST_EMPTY_S)
    firsts, ends = [start_s, *seconds[before + 1] - _KEPT_EMPTY_S], [*seconds[before] + _KEPT_EMPTY_S, view.second]
    return np.concatenate([np.arange(a * SLOW_HZ, b * SLOW_HZ) for a, b in zip(firsts, ends, strict=True)]) / SLOW_HZ


class SlowGrid:
    """A recording from `start_s` on, at 5 Hz. Each series is worked out when it is first asked for."""

    def __init__(self, view: PipelineView, start_s: int) -> None:
        self.view, self.settings, self.start_s = view, view.settings, start_s
        self.cued = [cue for cue in view.cued if cue.start_s >= start_s - cue.length_s]
        self.times_s = _times_s(view, start_s)
        self._filled: dict[str, FloatArray] = {}
        self._good: dict[str, BoolArray] = {}

    def time_s(self, place_s: float) -> float:
        """Return the recording's time at so many seconds' worth of samples into the grid."""
        at = min(int(place_s * SLOW_HZ), len(self.times_s) - 1)
        return round(place_s + float(self.times_s[at]) - at / SLOW_HZ, 3)

    def places_s(self, times_s: FloatArray) -> FloatArray:
        """The reverse of `time_s`, for many times."""
        return np.interp(times_s, self.times_s, np.arange(len(self.times_s)) / SLOW_HZ)

    def places(self, times_s: FloatArray) -> tuple[IntArray, BoolArray]:
        """Return the grid's index for those of these times that lie on it, and say which do."""
        at = self.times_s.searchsorted(times_s - 0.5 / SLOW_HZ)
        inside = np.append(self.times_s, np.inf)[at] < times_s + 0.5 / SLOW_HZ
        return at[inside], inside

    def is_by_beat(self, channel: str) -> bool:
        return channel in self.view.timings and self.view.timings[channel].intervals

    def clear(self, channel: str, times_s: FloatArray) -> BoolArray:
        """Say which of these rising times lie clear of the channel's bad stretches."""
        exact = self.is_by_beat(channel) or band_of(channel)
        return clear_of(self.view.bad_stretches.get(channel, ()), times_s, 0.0 if exact else WAVE_MARGIN_S)

    def knots(self, channel: str, trace: str = "") -> FloatArray:
        """Return rows of a normal beat's time and its value. For the heart's channel, that is the interval before."""
        trace = trace or (RR_TRACE if channel == self.view.heart_channel else channel)
        knots = self.view.traces.get(trace, np.empty((0, 2)))
        return knots[self.clear(channel, knots[:, 0])]

    def measured(self, channel: str) -> FloatArray:
        """Return a channel with NaN in its bad stretches. For the heart's channel, that is the RR series."""
        series = np.full(len(self.times_s), np.nan)
        if not self.is_by_beat(channel):
            rows = self.view.traces.get(channel, np.empty((0, 2)))
            at, inside = self.places(rows[:, 0])
            series[at] = rows[inside, 1]
        elif len(knots := self.knots(channel)) > 1:
            span = slice(*self.times_s.searchsorted(knots[[0, -1], 0]))
            series[span] = interpolate(knots[:, 0].copy(), knots[:, 1].copy(), self.times_s[span])
        return np.where(self.clear(channel, self.times_s), series, np.nan)

    def filled(self, channel: str) -> FloatArray:
        """The same, with the short bad stretches filled. A band's amplitude has all of them filled."""
        if channel not in self._filled:
            measured, longest = self.measured(channel), LONGEST_FILLED_S * SLOW_HZ
            self._filled[channel] = levelled(measured) if band_of(channel) else short_holes_filled(measured, longest)
        return self._filled[channel]

    @property
    def onsets_s(self) -> FloatArray:
        return self.view.cues_s if self.view.breathing_from_tone else self.view.onsets_s

    @cached_property
    def intervals(self) -> FloatArray:
        """Rows of a closing beat's time and its normal interval."""
        return self.knots(self.view.heart_channel)

    def is_mostly_not_sinus(self, spans_s: Sequence[tuple[float, float]] = ()) -> bool:
        """Judge these spans, or else all of the recording."""
        stretches = self.view.bad_stretches.get(self.view.heart_channel, ())
        return is_mostly_not_sinus(stretches, spans_s or [(self.start_s, self.view.second)])

    @cached_property
    def rates_hz(self) -> FloatArray:
        return momentary_rate_hz(self.times_s, self.onsets_s)

    @cached_property
    def phase(self) -> FloatArray:
        """Breathing's phase with no joins, for fitting a sweep. γ uses the next two, which are those of the windows."""
        return breathing_phase(self.times_s, self.wave, self.rates_hz)

    @cached_property
    def rhythm_phase(self) -> FloatArray:
        """Breathing's phase for γ with another wave."""
        return followed_phase(self.wave, self.rates_hz, breathing_band, self.settings.filter_half_s)

    @cached_property
    def fundamental_phase(self) -> FloatArray:
        """The same without harmonics, which would bunch the beats and make steady breathing look uneven."""
        return followed_phase(self.wave, self.rates_hz, fundamental_band, self.settings.filter_half_s)

    @cached_property
    def onset_phase(self) -> FloatArray:
        """`phase`, turned so that it is 0 at inhale onset."""
        return self.phase + (math.pi if self.view.breathing_from_tone else onset_angle(self.view.sensor))

    @cached_property
    def wave(self) -> FloatArray:
        cues_s = self.view.cues_s
        if not self.view.breathing_from_tone or len(cues_s) < 2:
            return self.filled(BREATHING)
        turns = np.interp(self.times_s, cues_s, np.arange(len(cues_s)), left=np.nan, right=np.nan)
        paced = np.diff(cues_s)[np.clip(cues_s.searchsorted(self.times_s) - 1, 0, len(cues_s) - 2)] < _LONGEST_CUE_S
        return np.where(paced, -np.cos(math.tau * turns), np.nan)

    @cached_property
    def good_breathing(self) -> BoolArray:
        """Where `wave` was measured, and not filled."""
        return np.isfinite(self.wave if self.view.breathing_from_tone else self.measured(BREATHING))

    @cached_property
    def unfilled_wave(self) -> FloatArray:
        return np.where(self.good_breathing, self.wave, np.nan)

    def inside(self, spans_s: Sequence[tuple[float, float]]) -> BoolArray:
        inside = np.zeros(len(self.times_s), dtype=bool)
        for span_s in spans_s:
            inside[slice(*self.times_s.searchsorted(span_s))] = True
        return inside

    def signal(self, pair: str) -> FloatArray:
        return self.filled(self.view.pairs[pair].channel)

    def good(self, pair: str) -> BoolArray:
        """Say where the pair's `signal` was measured, and not filled."""
        if (channel := self.view.pairs[pair].channel) not in self._good:
            self._good[channel] = np.isfinite(self.measured(channel))
        return self._good[channel]
