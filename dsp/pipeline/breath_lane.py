"""Breathing in, as a belt, as airflow or as the pacer's cues; its wave and its onsets out."""

import math
from collections import Counter, deque

import numpy as np

from breathsync.dsp.arrays import FloatArray, counted_median
from breathsync.dsp.pipeline.lanes import WaveLane
from breathsync.dsp.pipeline.results import Absent, Findings
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.breaths import BreathDetector
from breathsync.dsp.signals.quality import RESP_LIMITS, Fault, is_rough
from breathsync.dsp.signals.stillness import Stillness
from breathsync.dsp.trail import Trail

RESP = "resp"

_LONGEST_BREATH_S = 40
_ROUGHNESS_S = 10
_RATE_BREATHS = 5
_OFF_S = 4


class BreathLane(WaveLane):
    def __init__(self, start_s: int, settings: AnalysisSettings, *, airflow: bool) -> None:
        super().__init__([RESP], RESP_LIMITS, start_s, settings)
        self.wave, self.airflow = self.series[0], airflow
        self.onsets = Trail(1, settings.kept_s)
        # Phase 0 is inhale onset: a belt's trough, or airflow's rise through zero.
        self.onset_angle = math.pi / 2 if airflow else math.pi
        self._detector = BreathDetector(start_s * SLOW_HZ, airflow=airflow)
        self._fresh_s: list[float] = []
        self._due_from_s = float(start_s)
        self._lengths_ms: Counter[int] = Counter()
        self._stillness, self._breathed_s, self._off_s = Stillness(), -math.inf, 0

    @property
    def median_rate_per_min(self) -> float | None:
        """Over the whole recording, from the median of the breaths that touch no bad stretch."""
        if self._lengths_ms.total() < 2:
            return None
        return 60_000 / counted_median(self._lengths_ms)

    def rate_per_min(self, now_s: int) -> float | Absent:
        if self.wave.fault is not Fault.NONE:
            return Absent(self.wave.fault.text)
        lengths = np.diff(self.onsets.between(self.wave.clean_from_s, now_s)[-_RATE_BREATHS - 1 :, 0])
        if not len(lengths):
            return Absent("too few breaths")
        usual_s = float(np.median(lengths))
        overdue = now_s - self._due_from_s > 2 * usual_s + 5
        return Absent("no breath lately") if overdue else 60 / usual_s

    def is_still(self, now_s: int, seconds: int) -> bool | None:
        """Say whether the chest has been at rest for this long; None if that cannot be told."""
        wave = self._trail.rows[-seconds * SLOW_HZ :, 1]
        if len(wave) < seconds * SLOW_HZ:
            return None
        return self._stillness.judge(wave, has_breath=self._breathed_s > now_s - seconds)

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        super()._accept(first, grid, findings)
        self._fresh_s += self._detector.process(grid[:, 0]).tolist()

    def _own_fault(self, now_s: int) -> Fault:
        recent = self._trail.rows[-_ROUGHNESS_S * SLOW_HZ :, 1]
        if len(recent) == _ROUGHNESS_S * SLOW_HZ and is_rough(recent):
            return Fault.NOISY
        silent = not self._fresh_s and now_s - self._due_from_s > _LONGEST_BREATH_S
        return Fault.NO_BREATHS if silent else Fault.NONE

    def close_second(self, now_s: int, findings: Findings) -> None:
        super().close_second(now_s, findings)
        if self.wave.fault > Fault.NO_BREATHS:
            self._due_from_s = now_s
        self._off_s = self._off_s + 1 if self.wave.fault in (Fault.GAP, Fault.FLAT) else 0
        if self._off_s == _OFF_S:
            self._stillness.forget()
        for onset_s in self._fresh_s:
            self._due_from_s = max(self._due_from_s, onset_s)
            if onset_s >= self.wave.clean_from_s:
                for (previous_s,) in self.onsets.between(self.wave.clean_from_s, onset_s)[-1:]:
                    self._lengths_ms[round(1000 * (onset_s - previous_s))] += 1
                    if self._stillness.learn(self._trail.between(previous_s, onset_s)[:, 1]):
                        self._breathed_s = onset_s
                self.onsets.extend(onset_s)
                findings.onsets_s.append(onset_s)
        self._fresh_s.clear()


class Cues(Series):
    """The pacer's inhale cues. With no belt they stand in for breathing, as the wave of a perfect follower."""

    onset_angle = math.pi

    def __init__(self, settings: AnalysisSettings) -> None:
        super().__init__("pacer", 0)
        self.wave = self
        self.onsets = Trail(1, settings.kept_s)
        self.audible = False
        self._rate_hz = 0.0
        self._waiting: deque[tuple[float, float, bool]] = deque()

    def add(self, time_s: float, rate_hz: float, *, audible: bool) -> None:
        """Take an inhale cue with the protocol's rate at that moment. A rate of zero means that the pacer stopped."""
        self._waiting.append((time_s, rate_hz, audible))

    def close_second(self, now_s: int) -> None:
        while self._waiting and self._waiting[0][0] < now_s:
            time_s, self._rate_hz, audible = self._waiting.popleft()
            if self._rate_hz:
                self.onsets.extend(time_s)
                self.begin(time_s)
                self.audible = self.audible or audible
            else:
                self.judge(now_s, Fault.GAP)
        if len(self.onsets.rows):
            running = (now_s - self.onsets.rows[-1, 0]) * self._rate_hz < 1.5 and self._rate_hz
            self.judge(now_s, Fault.NONE if running else Fault.GAP)

    def _samples(self, first: int, end: int) -> FloatArray:
        cues_s = self.onsets.between(self.clean_from_s - 1, math.inf)[:, 0]
        if not (len(cues_s) and self._rate_hz):
            return np.empty(0)
        cues_s = np.append(cues_s, cues_s[-1] + np.array([1, 2]) / self._rate_hz)
        return -np.cos(2 * np.pi * np.interp(np.arange(first, end) / SLOW_HZ, cues_s, np.arange(len(cues_s))))
