"""Beats in; the heart rate and the RR series out. A kind of signal that gives beats subclasses `BeatLane`."""

import math
import statistics
from collections import deque
from typing import Self

import numpy as np

from breathsync.dsp.arrays import FloatArray, has_nan, true_runs
from breathsync.dsp.heart.beats import BeatDetector
from breathsync.dsp.heart.qrs_filters import GRID_HZ
from breathsync.dsp.heart.sinus import SinusJudge
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import HEART_RANGE_BPM
from breathsync.dsp.signals.intervals import IntervalCleaner
from breathsync.dsp.signals.quality import Fault, QualityLimits
from breathsync.dsp.stages.absence import Absent, within_range
from breathsync.dsp.stages.beat_ledger import AFTER_GAP, UNJUDGED, BeatLedger
from breathsync.dsp.stages.beat_series import LONGEST_BRIDGE_S, BeatSeries
from breathsync.dsp.stages.corrections import BEAT
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR, Findings, JudgedBeat
from breathsync.dsp.stages.lanes import HeartSource, Lane, LaneSetup
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.stages.view import RR_TRACE
from breathsync.dsp.trail import Trail, first_after

HEART = "ecg"
"""The name of its channel, for an ECG and for a list of intervals."""

ECG_LIMITS = QualityLimits(
    flat_s=2, clipped_share=0.08, both_rails=True, burst_ratio=math.inf, shortest_fill_s=0.05, longest_plateau_s=0.15
)
_LONGEST_INTERVAL_S = 6.5
_SILENCE_S = 5.0
_RATE_WINDOW_S = 10
_FADING_S = 8  # Three intervals left out of the rate in this time mean that the beats are fading.
_LEAST_INTERVALS = 5
_PAST_THE_BEAT_S = 0.05  # So that a stretch holds its last beat.


@kernel
def _tally(rows: FloatArray, start_s: float, end_s: float) -> tuple[int, float, float]:
    """Return the count, the sum and the last of the intervals that end in this time. Rows are (time, interval)."""
    first, end, total_s = first_after(rows, start_s), first_after(rows, end_s), 0.0
    for at in range(first, end):
        total_s += rows[at, 1]
    return end - first, total_s, rows[end - 1, 1] if end > first else 0.0


class BeatLane(Lane):
    """Judges each beat's interval, and each second of the heart's signal."""

    standby_rank = 0
    """Of several such lanes, the lowest gives the session's beats. The others stand by for the heart rate."""
    delay_s = BeatDetector.DELAY_S
    """How late a beat is confirmed."""
    has_exact_beats = False
    abnormal = "misshapen"
    """Why an interval is dropped if this lane's detector finds that it is not normal."""

    def __init__(
        self, setup: LaneSetup, channel: str = HEART, grid_hz: int = GRID_HZ, limits: QualityLimits = ECG_LIMITS
    ) -> None:
        super().__init__(setup, 1, grid_hz, limits)
        start_s, settings = setup.start_s, setup.settings
        self._grid_hz = grid_hz
        self.leads = False
        """Whether it gives the session's beats."""
        self.intervals = BeatSeries(channel, start_s, settings)
        self.series = [self.intervals]
        self.beats = Trail(1, 5 * settings.kept_s)
        self._lengths = Trail(2, 200)
        self.ledger, self._edits = BeatLedger(start_s, settings.kept_s, grid_hz), setup.merger(BEAT)
        self._flaw, self._edited, self._marked_s = "", False, -math.inf
        self._cleaner = IntervalCleaner()
        self._unclear_s: deque[float] = deque([-math.inf] * 3, maxlen=3)
        self._left_out_s: deque[float] = deque([-math.inf] * 3, maxlen=3)
        self._gaps_s: list[tuple[float, float]] = []
        self._gapped = False
        self._last_beat_s, self._last_length_s = -math.inf, 0.0
        self._beat_due_from_s = self._normal_due_from_s = self._rate_from_s = float(start_s)
        self._interval_sum_s = 0.0
        self._interval_count = 0
        self._sinus, self._is_sinus = SinusJudge(), True
        self._timing_noise_s = 0.0
        self.heartbeat_lost = False
        """Whether a heartbeat that was known has left a live, quiet signal, and has given no rate since."""

    @property
    def would_see_beats(self) -> bool:
        """Whether a heartbeat would show just now, so that silence means there is none. Not so for intervals."""
        return False

    def remember(self, earlier: Self) -> None:
        """Take over what an earlier lane has learnt of this person, before any sample is fed."""
        self._sinus, self._is_sinus, self.heartbeat_lost = earlier._sinus, earlier._is_sinus, earlier.heartbeat_lost

    @property
    def pairs(self) -> list[Pair]:
        return []

    @property
    def heart_pairs(self) -> list[Pair]:
        """Those that it gives while it leads."""
        kind = self.setup.kind
        return [Pair(HEARTBEAT_PAIR, kind, self.intervals, beats=self.beats), Pair(HRV_PAIR, kind, self.intervals)]

    @property
    def source(self) -> HeartSource:
        return HeartSource(self.beats, self.intervals.knots, self.has_exact_beats)

    def traces(self) -> dict[str, FloatArray]:
        return {RR_TRACE: self.intervals.knots.rows} if self.leads else {}

    @property
    def mean_rate_bpm(self) -> float | None:
        """Over the whole recording, from the mean of the intervals that span no gap and no noise."""
        enough = self._interval_count >= _LEAST_INTERVALS
        return 60 * self._interval_count / self._interval_sum_s if enough else None

    def rate_bpm(self, now_s: int) -> float | Absent:
        if (fault := self.intervals.lasting_fault) > Fault.NOT_SINUS:
            return Absent(fault.text)
        span_s = max(_RATE_WINDOW_S - 1, 3.5 * self._last_length_s)
        since_s = float(max(now_s - self.delay_s - span_s, self._rate_from_s))
        count, total_s, last_s = _tally(self._lengths.rows, since_s, float(now_s))
        if count < 3 or self._left_out_s[0] > max(since_s, now_s - _FADING_S):
            return Absent("too few beats")
        # A few odd intervals are left out, since a cough may have hidden or faked a beat. Many are real, and stay.
        normal, normal_s, _ = _tally(self.intervals.knots.rows, since_s, float(now_s))
        if self._is_sinus and 3 <= normal < count - 1 and normal_s > 0.6 * (total_s - last_s):
            count, total_s = normal, normal_s
        return within_range(60 * count / total_s, HEART_RANGE_BPM)

    def skip_to(self, second: int) -> None:
        super().skip_to(second)
        self._beat_due_from_s = self._normal_due_from_s = self._rate_from_s = second
        self._restart(second)

    def finish(self, findings: Findings) -> None:
        """Report the beats of the last second, which nothing will follow."""
        self._detect(np.full(math.ceil(self.delay_s * self._grid_hz), np.nan), findings)

    def close_ledger(self, end_s: float, findings: Findings) -> None:
        """Call it last, when the bad stretches are final."""
        self._add_beats(end_s, findings)
        self._release(self.ledger.release(math.inf, self.intervals.stretches, unsettled=False), findings)

    def _release(self, beats: list[JudgedBeat], findings: Findings) -> None:
        if self.leads:
            findings.judged_beats += beats

    def _restart(self, second: int) -> None:
        """Begin to detect afresh."""

    def _detect(self, samples: FloatArray, findings: Findings) -> None:
        """Find the beats in these samples, and pass each to `_take_beat`."""

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        if not len(samples := grid.ravel()):
            return
        if has_nan(samples):
            for low, high in true_runs(np.isnan(samples)).tolist():
                self._note_gap((first + low) / self._grid_hz, (first + high) / self._grid_hz)
        self.ledger.hear(first, samples)
        self._detect(samples, findings)

    def _filled(self, column: int, start_s: float, end_s: float) -> None:
        self._note_gap(start_s, end_s, Fault.FILLED)

    def _note_gap(self, start_s: float, end_s: float, fault: Fault = Fault.GAP) -> None:
        self.intervals.mark(start_s, end_s, fault)
        self._gapped = True
        while self._gaps_s and self._gaps_s[-1][1] >= start_s and self._gaps_s[-1][0] <= end_s:
            earlier_s = self._gaps_s.pop()
            start_s, end_s = min(start_s, earlier_s[0]), max(end_s, earlier_s[1])
        self._gaps_s = [*self._gaps_s[-100:], (start_s, end_s)]

    def _take_beat(self, beat_s: float, findings: Findings, *, normal: bool = True) -> bool:
        """Take a detected beat, and say whether the edits let it stand."""
        self._add_beats(beat_s, findings)
        if kept := self._edits.keeps(beat_s):
            self._count_beat(beat_s, findings, "" if normal else self.abnormal)
        self._edited = not kept
        return kept

    def _add_beats(self, until_s: float, findings: Findings) -> None:
        for beat_s in self._edits.due(until_s):
            self._edited = True
            self._count_beat(beat_s, findings, "")

    def _count_beat(self, beat_s: float, findings: Findings, flaw: str) -> None:
        length_s = beat_s - self._last_beat_s
        spans = self.setup.corrector.bad_between(beat_s - min(length_s, _LONGEST_INTERVAL_S), beat_s)
        marked = bool(spans) and any(span.channel in ("", self.intervals.channel) for span in spans)
        if marked:  # Such beats are no sign that the heart is irregular.
            self._marked_s, self._normal_due_from_s = beat_s, max(self._normal_due_from_s, beat_s)
        if self._gaps_s and any(start_s < beat_s for start_s, _ in self._gaps_s):
            self._gaps_s, length_s = [gap for gap in self._gaps_s if gap[1] > beat_s], math.inf
        if length_s > _LONGEST_INTERVAL_S:
            self._cleaner.interrupt()
        elif not marked:
            if self._counts_for_rate(length_s, not flaw):
                self._take_length(beat_s, length_s)
            else:
                self._left_out_s.append(beat_s)
            if self._unclear_s[-1] < self._last_beat_s - _SILENCE_S / 2:
                self._judge_rhythm(beat_s, length_s)
        # The cleaner judges each interval a beat late.
        last_flaw, self._flaw = self._flaw, Fault.MARKED.text if marked else flaw
        self.beats.append(beat_s)
        if self.leads:
            findings.beats_s.append(beat_s)
        knots = self._cleaner.process([beat_s])
        for knot in () if last_flaw else knots:
            self._take_normal(*knot)
        follows = length_s <= _LONGEST_INTERVAL_S
        self.ledger.settle_last(last_flaw or ("" if knots else self._cleaner.reason if follows else UNJUDGED))
        reason = UNJUDGED if follows else AFTER_GAP if self._last_beat_s > -math.inf else ""
        self.ledger.add(
            JudgedBeat(beat_s, length_s if follows else math.nan, reason, self._edited, False, self._timing_noise_s)
        )
        self._last_beat_s = beat_s

    def _take_length(self, beat_s: float, length_s: float) -> None:
        self._last_length_s = length_s
        self._lengths.append(beat_s, length_s)
        if self._is_sure(beat_s, length_s):
            self._interval_sum_s += length_s
            self._interval_count += 1

    def _counts_for_rate(self, length_s: float, normal: bool) -> bool:
        return True

    def _is_paced(self, beat_s: float) -> bool:
        return False

    def _judge_rhythm(self, beat_s: float, length_s: float) -> None:
        start_s = self._sinus.take(beat_s, length_s, self._is_paced(beat_s))
        self._is_sinus = math.isnan(start_s)
        if not self._is_sinus:
            self.intervals.mark(start_s, beat_s + _PAST_THE_BEAT_S, Fault.NOT_SINUS)

    def _take_normal(self, beat_s: float, interval_s: float) -> None:
        self.intervals.add(beat_s, interval_s, interval_s)
        self._normal_due_from_s = max(self._normal_due_from_s, beat_s)

    def _is_sure(self, beat_s: float, length_s: float) -> bool:
        """Say whether an interval counts towards the mean rate. Near noise, an odd one may come from a wrong beat."""
        if self._unclear_s[-1] >= self._last_beat_s or self.intervals.fault is Fault.NOISY:
            return False
        calm = self._unclear_s[-1] < beat_s - 2 * _SILENCE_S
        return calm or abs(length_s / statistics.median(self._lengths.rows[-15:, 1].tolist()) - 1) < 0.2

    def close_second(self, now_s: int, findings: Findings) -> None:
        self._add_beats(now_s - self.delay_s - 0.5, findings)
        code, reach_s, grazed = self._verdicts.popleft()[0]
        fault = Fault(code) if code else Fault.NONE
        if self._gapped:
            fault, self._gapped = max(fault, self._kind_of_gap(0, now_s)), False
        # At 20 a minute, each wait for a beat is longer.
        silence_s = max(_SILENCE_S, 1.3 * self._last_length_s + 2.5)
        if self._unclear_s[0] > now_s - _SILENCE_S and fault is Fault.NONE:
            fault, reach_s = Fault.NOISY, _SILENCE_S
        elif fault is not Fault.NONE:
            self._beat_due_from_s = self._normal_due_from_s = now_s
        elif now_s - max(self._last_beat_s, self._beat_due_from_s) > silence_s:
            fault, reach_s = Fault.NO_BEATS, _SILENCE_S
            self.heartbeat_lost |= self.would_see_beats and self._unclear_s[-1] < now_s - _SILENCE_S
        elif not self._is_sinus:
            fault, reach_s, self._normal_due_from_s = Fault.NOT_SINUS, 1, now_s
        elif now_s - self._normal_due_from_s > LONGEST_BRIDGE_S + 2 * (silence_s - _SILENCE_S):
            fault, reach_s = Fault.IRREGULAR, LONGEST_BRIDGE_S
        elif self._mostly_dropped(now_s):
            fault, reach_s = Fault.IRREGULAR, _SILENCE_S
        self.intervals.grazed_seconds += grazed
        self.intervals.judge(now_s, fault, reach_s)
        if self.intervals.lasting_fault > Fault.UNCLEAR:
            self._rate_from_s = now_s
        if self.heartbeat_lost and fault <= Fault.NOT_SINUS:
            rate = self.rate_bpm(now_s)
            self.heartbeat_lost = isinstance(rate, Absent) and rate.beyond is None
        self._release(self.ledger.release(now_s, self.intervals.stretches), findings)

    def _mostly_dropped(self, now_s: int) -> bool:
        """Say whether so much of the last half minute was bridged that the series would be an invention."""
        span = max(now_s - 30 - _SILENCE_S, self._marked_s), now_s - _SILENCE_S
        beats = len(self.beats.between(*span))
        return beats >= 20 and len(self.intervals.knots.between(*span)) < 0.65 * beats
