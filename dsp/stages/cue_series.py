"""The pacer's cues, as a series that can stand in for breathing."""

import math
from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import LONGEST_BREATH_S, SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.findings import TONE
from breathsync.dsp.stages.series import Known, Series, clear_spoilt
from breathsync.dsp.trail import Trail, between

_LONGEST_CUED_S = 120


class Cues(Series):
    """The pacer's inhale cues. With no belt they stand in for breathing, as the wave of a perfect follower."""

    onset_angle, origin = math.pi, TONE

    def __init__(self, settings: AnalysisSettings) -> None:
        super().__init__("pacer", 0, settings, Trail(2, settings.kept_s))
        self.wave = self
        self.onsets = self.trail
        """Rows of a cue's time and the protocol's rate then."""
        self.breaths = Trail(2, settings.kept_s)
        self.audible = False
        self._rate_hz = 0.0
        self._waiting: deque[tuple[float, float, bool]] = deque()

    def add(self, time_s: float, rate_hz: float, *, audible: bool) -> None:
        """Take an inhale cue with the protocol's rate at that moment. A rate of zero means that the pacer stopped."""
        self._waiting.append((time_s, rate_hz, audible))

    @property
    def next_cue_s(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def fastest_per_min(self, start_s: float, end_s: float) -> float:
        """Return the greater of the cues' mean rate in this time and their last rate; 0 if there were none."""
        if self.begun_s == math.inf or not (count := len(self.onsets.between(start_s, end_s))):
            return 0.0
        latest_s = self.breaths.between(start_s, end_s)[-1:, 1].tolist()
        return max([60 * count / (end_s - start_s), *(60 / length_s for length_s in latest_s if length_s)])

    def longest_breath_s(self, start_s: float, end_s: float) -> float:
        """Return the length of the longest breath that was asked for in this time; 0 if there was none."""
        cues = self.onsets.between(start_s - _LONGEST_CUED_S, end_s).tolist() if self.begun_s < math.inf else ()
        return max((1 / rate_hz for time_s, rate_hz in cues if time_s + 1 / rate_hz > start_s), default=0.0)

    def close_second(self, now_s: int) -> None:
        while self._waiting and self._waiting[0][0] < now_s:
            time_s, self._rate_hz, audible = self._waiting.popleft()
            if self._rate_hz:
                for previous_s, _ in self.onsets.between(self.clean_from_s - 1, time_s)[-1:]:
                    self.breaths.append(time_s, time_s - previous_s)
                self.onsets.append(time_s, self._rate_hz)
                self.begin(time_s)
                self.audible = self.audible or audible
            elif len(self.onsets.rows):
                self.judge(now_s, Fault.GAP)
        if len(self.onsets.rows):
            running = (now_s - self.onsets.rows[-1, 0]) * self._rate_hz < 1.5 and self._rate_hz
            self.judge(now_s, Fault.NONE if running else Fault.GAP)
            self.stretches.close(now_s)

    def bridged(self, known: Known, first: int, end: int) -> FloatArray:
        cues = between(known.rows, first / SLOW_HZ - LONGEST_BREATH_S, math.inf)
        if not len(cues):
            return np.zeros(end - first)
        cues_s = np.append(cues[:, 0], cues[-1, 0] + np.array([1, 2]) / cues[-1, 1])
        wave = -np.cos(2 * np.pi * np.interp(np.arange(first, end) / SLOW_HZ, cues_s, np.arange(len(cues_s))))
        clear_spoilt(good := np.ones((1, end - first), dtype=bool), known.stretches, first, 0.0)
        return bridged(np.where(good[0], wave, np.nan))
