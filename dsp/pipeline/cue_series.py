"""The pacer's cues, as a series that can stand in for breathing."""

import math
from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pipeline.findings import TONE
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.breath_sieve import LONGEST_BREATH_S
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.trail import Trail


class Cues(Series):
    """The pacer's inhale cues. With no belt they stand in for breathing, as the wave of a perfect follower."""

    onset_angle, origin = math.pi, TONE

    def __init__(self, settings: AnalysisSettings) -> None:
        super().__init__("pacer", 0, settings)
        self.wave = self
        self.onsets = Trail(1, settings.kept_s)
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

    def close_second(self, now_s: int) -> None:
        while self._waiting and self._waiting[0][0] < now_s:
            time_s, self._rate_hz, audible = self._waiting.popleft()
            if self._rate_hz:
                for (previous_s,) in self.onsets.between(self.clean_from_s - 1, time_s)[-1:]:
                    self.breaths.append(time_s, time_s - previous_s)
                self.onsets.extend(time_s)
                self.begin(time_s)
                self.audible = self.audible or audible
            elif len(self.onsets.rows):
                self.judge(now_s, Fault.GAP)
        if len(self.onsets.rows):
            running = (now_s - self.onsets.rows[-1, 0]) * self._rate_hz < 1.5 and self._rate_hz
            self.judge(now_s, Fault.NONE if running else Fault.GAP)

    def _samples(self, first: int, end: int) -> FloatArray:
        cues_s = self.onsets.between(first / SLOW_HZ - LONGEST_BREATH_S, math.inf)[:, 0]
        if not len(cues_s):
            return np.full(end - first, np.nan)
        cues_s = np.append(cues_s, cues_s[-1] + np.array([1, 2]) / (self._rate_hz or 1))
        return -np.cos(2 * np.pi * np.interp(np.arange(first, end) / SLOW_HZ, cues_s, np.arange(len(cues_s))))
