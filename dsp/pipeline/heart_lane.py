"""ECG in; beats and the RR series out."""

import math
from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pipeline.lanes import Lane
from breathsync.dsp.pipeline.results import Absent, Findings
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.beats import GRID_HZ, BeatDetector
from breathsync.dsp.signals.intervals import IntervalCleaner, interpolate
from breathsync.dsp.signals.quality import ECG_LIMITS, Fault
from breathsync.dsp.trail import Trail

ECG = "ecg"

_LONGEST_INTERVAL_S = 3.0
_SILENCE_S = 5.0
_LONGEST_BRIDGE_S = 9.0  # Counted from the last normal beat, so it includes the detector's and cleaner's delays.
_RATE_WINDOW_S = 10
_LEAST_INTERVALS = 5
_QRS_REACH = 15
_RAMP = np.linspace(-1, 1, 2 * _QRS_REACH + 1)


def _size(qrs: FloatArray) -> float:
    """Return the spread about the baseline's slope, which noise moves less than it moves the peak."""
    level = qrs - qrs.sum() / len(qrs)
    rest = level - _RAMP * (level @ _RAMP) / (_RAMP @ _RAMP)
    return math.sqrt(rest @ rest)


class IntervalSeries(Series):
    """Normal RR intervals, each at the time of its closing beat."""

    def __init__(self, start_s: int, settings: AnalysisSettings) -> None:
        super().__init__(ECG, start_s)
        self.knots = Trail(2, 4 * settings.kept_s)

    def _samples(self, first: int, end: int) -> FloatArray:
        knots = self.knots.between(max(first / SLOW_HZ - 2 * _LONGEST_BRIDGE_S, self.clean_from_s - 1e-6), math.inf)
        if not len(knots):
            return np.empty(0)
        return interpolate(knots[:, 0].copy(), knots[:, 1].copy(), np.arange(first, end) / SLOW_HZ)


class HeartLane(Lane):
    def __init__(self, start_s: int, settings: AnalysisSettings) -> None:
        super().__init__(1, GRID_HZ, ECG_LIMITS, start_s)
        self.intervals = IntervalSeries(start_s, settings)
        self.series = [self.intervals]
        self.beats = Trail(1, 4 * settings.kept_s)
        self.heights = Trail(2, 200)
        """Rows of a beat and the height of its QRS complex."""
        self._ecg, self._ecg_first = np.empty(0), start_s * GRID_HZ
        self._normal = True
        self._detector = BeatDetector(start_s * GRID_HZ)
        self._cleaner = IntervalCleaner()
        self._unclear_s: deque[float] = deque([-math.inf] * 3, maxlen=3)
        self._gaps_s: deque[float] = deque()
        self._gapped = self._heard = self._in_gap = False
        self._last_beat_s = -math.inf
        self._beat_due_from_s = self._normal_due_from_s = float(start_s)
        self._interval_sum_s = 0.0
        self._interval_count = 0

    @property
    def mean_rate_bpm(self) -> float | None:
        """Over the whole recording, from the mean of the intervals that span no gap and no noise."""
        enough = self._interval_count >= _LEAST_INTERVALS
        return 60 * self._interval_count / self._interval_sum_s if enough else None

    def rate_bpm(self, now_s: int) -> float | Absent:
        series = self.intervals
        if series.fault > Fault.IRREGULAR:
            return Absent(series.fault.text)
        since_s = now_s - BeatDetector.DELAY_S - _RATE_WINDOW_S
        lengths = np.diff(self.beats.between(max(since_s, self._beat_due_from_s), now_s)[:, 0])
        return 60 / float(lengths.mean()) if len(lengths) >= 3 else Absent("too few beats")

    def finish(self, findings: Findings) -> None:
        """Report the beats of the last second, which nothing will follow."""
        self._detect(np.full(math.ceil(BeatDetector.DELAY_S * GRID_HZ), np.nan), findings)

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        missing = np.isnan(grid[:, 0])
        if missing.any():
            opens = missing & ~np.concatenate(([self._in_gap or not self._heard], missing[:-1]))
            self._gaps_s.extend(((first + np.flatnonzero(opens)) / GRID_HZ).tolist())
            self._gapped = True
        self._in_gap = bool(missing[-1])
        self._heard = self._heard or not missing.all()
        self._detect(grid[:, 0], findings)

    def _detect(self, samples: FloatArray, findings: Findings) -> None:
        spent = max(len(self._ecg) - 2 * GRID_HZ, 0)
        self._ecg, self._ecg_first = np.concatenate((self._ecg[spent:], samples)), self._ecg_first + spent
        beats_s, unclear_s = self._detector.process(samples)
        for beat_s in np.sort(np.concatenate((beats_s, unclear_s))).tolist():
            if beat_s in unclear_s:
                self._unclear_s.append(beat_s)
                continue
            self._take_beat(beat_s, findings)
            at = round(beat_s * GRID_HZ) - self._ecg_first
            qrs = self._ecg[max(at - _QRS_REACH, 0) : at + _QRS_REACH + 1]
            if len(qrs) == len(_RAMP) and math.isfinite(size := _size(qrs)):
                self.heights.extend((beat_s, size))

    def _take_beat(self, beat_s: float, findings: Findings, *, normal: bool = True) -> None:
        length_s = beat_s - self._last_beat_s
        while self._gaps_s and self._gaps_s[0] < beat_s:
            self._gaps_s.popleft()
            length_s = math.inf
        if length_s > _LONGEST_INTERVAL_S:
            self._cleaner.interrupt()
        elif self._unclear_s[-1] < self._last_beat_s and self.intervals.fault is not Fault.NOISY:
            self._interval_sum_s += length_s
            self._interval_count += 1
        # The cleaner judges each interval a beat late.
        was_normal, self._normal, self._last_beat_s = self._normal, normal, beat_s
        self.beats.extend(beat_s)
        findings.beats_s.append(beat_s)
        for knot in self._cleaner.process(np.array([beat_s])):
            if was_normal:
                self.intervals.knots.extend(knot)
                self.intervals.begin(knot[0])
                self._normal_due_from_s = max(self._normal_due_from_s, knot[0])

    def close_second(self, now_s: int, findings: Findings) -> None:
        code, reach_s, grazed = self._meter.close_second()[0].tolist()
        fault = max(Fault(code), Fault.GAP if self._gapped else Fault.NONE)
        self._gapped = False
        if fault is not Fault.NONE:
            self._beat_due_from_s = self._normal_due_from_s = now_s
        elif self._unclear_s[0] > now_s - _SILENCE_S:
            fault, reach_s = Fault.NOISY, _SILENCE_S
        elif now_s - max(self._last_beat_s, self._beat_due_from_s) > _SILENCE_S:
            fault, reach_s = Fault.NO_BEATS, _SILENCE_S
        elif now_s - self._normal_due_from_s > _LONGEST_BRIDGE_S or self._mostly_dropped(now_s):
            fault, reach_s = Fault.IRREGULAR, _SILENCE_S
        self.intervals.grazed_seconds += grazed
        self.intervals.judge(now_s, fault, max(reach_s, 1))

    def _mostly_dropped(self, now_s: int) -> bool:
        """Say whether so much of the last half minute was bridged that the series would be an invention."""
        span = now_s - 30 - _SILENCE_S, now_s - _SILENCE_S
        beats = len(self.beats.between(*span))
        return beats >= 20 and len(self.intervals.knots.between(*span)) < 0.65 * beats
