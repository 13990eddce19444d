"""The breathing side of every pair, worked out once a second and shared."""

import itertools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.phase.bands import bands_for, breathing_band, fundamental_band
from breathsync.dsp.phase.breathing import usual_length_s
from breathsync.dsp.phase.provisional import provisional_phase
from breathsync.dsp.phase.settled import PhaseWindows
from breathsync.dsp.pipeline.absence import Absent, Reason, within_range
from breathsync.dsp.pipeline.breath_lane import BreathLane
from breathsync.dsp.pipeline.clean import clean, lacking
from breathsync.dsp.pipeline.cue_series import Cues
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import EVIDENCE_BREATHS, GAMMA_RANGE_PER_MIN, SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.holes import mended_steps
from breathsync.dsp.synchrony.rhythm_surrogates import is_steady

EDGE_S = 5
"""A window keeps this far from the start of a signal, where the filter has only reflections to work on."""

MEASURED_RATE, PACER, SETTING = "measured", "pacer", "setting"
"""Where a band comes from."""
_Shared = TypeVar("_Shared")
_WIDE, _NARROW = range(2)
_LEAST_BREATHS = 3
_FOLLOWED_WITHIN = 1.25


def beyond_gamma(rate_hz: float) -> Absent | None:
    """Return the reason, if breathing is too slow or too fast for a γ."""
    rate = within_range(60 * rate_hz, GAMMA_RANGE_PER_MIN, "γ cannot follow breathing {}")
    return Absent(rate.reason) if isinstance(rate, Absent) else None


class BreathingPhase:
    """Breathing's settled phase over the window that ends at `end_s`, in the bands that its rate calls for."""

    def __init__(self, source: BreathLane | Cues, cues: Cues, settings: AnalysisSettings) -> None:
        self.source = source
        self.settings = settings
        self.absent: Absent | None = Absent("")
        self.end_s = self.tuned_s = 0
        self._cues = cues
        self._steps = np.empty(0)
        self._shared: dict[object, Any] = {}

    def shared(self, make: Callable[["BreathingPhase"], _Shared]) -> _Shared:
        """Return `make(self)`, worked out once for all pairs in this second. Two threads may both make it, alike."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]

    def lacking(self, *others: Series) -> Absent | None:
        """Return why this window can have no number for breathing and these other series."""
        return lacking(self.end_s, self.settings.window_s, EDGE_S, self.settings, self.source.wave, *others)

    def history(self, series: Series) -> FloatArray:
        """Return all that the filter may read of a series."""
        settings = self.settings
        least_s = settings.window_s + settings.filter_half_s + EDGE_S
        return series.run(self.end_s + settings.filter_half_s, settings.history_s, least_s)

    def newest(self, series: Series) -> FloatArray:
        """Return what the filter reads of a series for the newest second."""
        return series.run(self.end_s + self.settings.filter_half_s, 2 * self.settings.filter_half_s + 1)

    def span_s(self, history: FloatArray) -> int:
        """Return how much evidence can be drawn from this history."""
        held_s = len(history) // SLOW_HZ - self.settings.filter_half_s - EDGE_S
        return max(min(self._evidence_s, held_s), self.settings.window_s)

    def update(self, now_s: int, *, provisional: bool) -> None:
        settings = self.settings
        self.end_s, self._shared = now_s - settings.delay_s, {}
        resumed = self.absent is not None
        self.absent = self.lacking()
        if self.absent is None and (resumed or self.end_s % settings.refresh_s == 0):
            self.absent = self._tune(resumed=resumed)
        elif self.absent is None:
            self._phases.slide(self.newest(self.source.wave))
            self._extend_steps(self._phases.phasors[_NARROW, -SLOW_HZ - 1 :], replaced=0)
        if self.absent is None:
            self.phasors = self._phases.phasors[_WIDE] * np.exp(1j * self.source.onset_angle)
            self.targets = np.array([self.phasors.conj() ** ratio.cycles for ratio in self.bands])
            self._onsets: dict[int, list[tuple[int, float]]] = {}
            self.provisional: float | None = None
            if provisional:
                run = self.source.wave.run(now_s - 2, 40)
                self.provisional = provisional_phase(run, self.rate_hz, 2 + 1 / SLOW_HZ) + self.source.onset_angle

    def onsets(self, seconds: int) -> list[tuple[int, float]]:
        """Return where the phase rose through zero lately: a sample, counted from the end, and a share of the next."""
        if seconds not in self._onsets:
            angles = np.angle(self.phasors[-seconds * SLOW_HZ - 1 :]).tolist()
            self._onsets[seconds] = [
                (at - len(angles), before / (before - after))
                for at, (before, after) in enumerate(itertools.pairwise(angles))
                if before < 0 <= after < before + math.pi
            ]
        return self._onsets[seconds]

    def fundamental_phase(self) -> FloatArray:
        """Return the unwrapped phase without harmonics over the whole history. It ends with the window."""
        end = self.end_s * SLOW_HZ
        steps = mended_steps(self._steps, self.source.wave.bad(end - len(self._steps), end))
        phase = np.concatenate(([0.0], np.cumsum(steps)))
        return phase + (np.angle(self._phases.phasors[_NARROW, -1]) + self.source.onset_angle - phase[-1])

    def _tune(self, *, resumed: bool) -> Absent | None:
        settings = self.settings
        start_s = self.end_s - settings.window_s
        ends_s, lengths_s = self.source.breaths.between(start_s, self.end_s).T
        if len(lengths_s) < _LEAST_BREATHS:
            ends_s, lengths_s = self.source.breaths.between(start_s - settings.window_s / 2, self.end_s).T
            if len(lengths_s) < _LEAST_BREATHS or not (ends_s > start_s).any():
                return Absent(Reason.TOO_FEW_BREATHS)
        elif ends_s[0] - lengths_s[0] <= start_s and len(lengths_s) > _LEAST_BREATHS:
            lengths_s = lengths_s[1:]
        self.rate_hz, self.band_source = 1 / usual_length_s(lengths_s), MEASURED_RATE
        if absent := beyond_gamma(self.rate_hz):
            return absent
        if self._cues.clean_from_s <= start_s:
            cued_s = np.diff(self._cues.onsets.between(start_s, self.end_s)[:, 0])
            paced_hz = 1 / float(np.median(cued_s)) if len(cued_s) else math.inf
            if 1 / _FOLLOWED_WITHIN < paced_hz / self.rate_hz < _FOLLOWED_WITHIN:
                self.rate_hz, self.band_source = paced_hz, PACER
        self.variation = float(lengths_s.std() / lengths_s.mean())
        self.own_band, self.bands = breathing_band(self.rate_hz), bands_for(self.rate_hz, settings.band_hz)
        history = self.history(self.source.wave)
        self._evidence_s = self._span_of_enough_breaths_s()
        self._evidence_s = self.span_s(history)
        own = self.own_band, fundamental_band(self.rate_hz)
        self._phases = PhaseWindows(history, own, settings.filter_half_s, self._evidence_s)
        self.powers = np.array([ratio.breaths for ratio in self.bands])
        phasors = self._phases.phasors[_NARROW]
        self._extend_steps(phasors, replaced=len(self._steps) if resumed else len(phasors) - 1 - SLOW_HZ)
        weighted = self._phases.phasors[_WIDE] * clean(self.end_s, self._evidence_s, self.source.wave)
        self.steady = is_steady(history, weighted, own[_WIDE], settings, self.end_s)
        self.tuned_s = self.end_s
        return None

    def _span_of_enough_breaths_s(self) -> int:
        onsets_s = self.source.onsets.between(self.end_s - self.settings.history_s, self.end_s)[:, 0]
        if len(onsets_s) <= EVIDENCE_BREATHS:
            return math.ceil(EVIDENCE_BREATHS / self.rate_hz)
        return math.ceil(onsets_s[-1] - onsets_s[-EVIDENCE_BREATHS - 1])

    def _extend_steps(self, phasors: ComplexArray, *, replaced: int) -> None:
        kept = self._steps[: max(len(self._steps) - replaced, 0)]
        steps = np.angle(phasors[1:] * phasors[:-1].conj())
        self._steps = np.concatenate((kept, steps))[-self.settings.history_s * SLOW_HZ :]
