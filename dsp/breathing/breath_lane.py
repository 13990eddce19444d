"""Breathing in; its wave, its onsets and its rate out."""

import math
import statistics
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from breathsync.dsp.arrays import FloatArray, counted_median, has_nan
from breathsync.dsp.breath_sensors import AIRFLOW, BreathSensor
from breathsync.dsp.breathing import roughness
from breathsync.dsp.breathing.breath_sieve import BreathSieve
from breathsync.dsp.breathing.breath_tracker import GRID_HZ
from breathsync.dsp.breathing.breath_witnesses import OtherSensors, heart_vote, pacer_vote
from breathsync.dsp.breathing.breaths import BreathDetector
from breathsync.dsp.kernels import kernel
from breathsync.dsp.phase.breathing import usual_length_s
from breathsync.dsp.settings import BREATHING_RANGE_PER_MIN, LONGEST_BREATH_S, SLOW_HZ
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.signals.scanning import range_present
from breathsync.dsp.stages.absence import Absent, Reason, within_range
from breathsync.dsp.stages.corrections import BREATH
from breathsync.dsp.stages.cue_series import Cues
from breathsync.dsp.stages.findings import MEASURED, Findings
from breathsync.dsp.stages.lanes import FINE, HeartSource, LaneSetup, WaveLane
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.trail import Trail

BREATHING = "resp"
"""The name of its channel."""
LONGEST_DROP_S = 60
"""A pause in breathing is taken to go on through a shorter gap."""

_FLAT, _JOLT = int(Fault.FLAT), int(Fault.JOLT)
_SLOW_BREATH_S = 30
_RATE_BREATHS, _RATE_SPAN_S = 5, 7  # The rate is that of whichever is longer.
_UNEVEN = 1.6  # If the mean breath is this many times the median, no one rate describes the breaths.
_SLOWER_THAN_FAST_S = 4.0
_OFF_S = 4
_PAUSE_S = 20  # A rest that lasts so long is a pause.
_NOISE_REACH_S, _NOISE_LEAD_S = 120, 25
_ADDED_AFTER_S = 3  # By then, the onset before an added one has been found.


@kernel
def _recent(rows: FloatArray, stretches: FloatArray, first: int, end: int, fault: int, longer_s: float) -> FloatArray:
    """Return the wave in these rows, with NaN in each stretch of this fault and for `longer_s` after it."""
    wave = np.empty(end - first)
    for at in range(len(wave)):
        wave[at] = rows[first + at, 1]
    for stretch in range(len(stretches) - 1, -1, -1):
        if not len(wave) or stretches[stretch, 1] <= rows[first, 0]:
            break
        for at in range(len(wave) if stretches[stretch, 2] == fault else 0):
            if stretches[stretch, 0] <= rows[first + at, 0] < stretches[stretch, 1] + longer_s:
                wave[at] = np.nan
    return wave


def onset_angle(sensor: BreathSensor) -> float:
    """Return what makes the wave's phase 0 at inhale onset: a belt's trough, or airflow's rise through zero."""
    return math.pi / 2 if sensor.flow else math.pi


class BreathLane(WaveLane):
    """The detector proposes onsets, the sieve lets the true ones pass, and the user's edits come last."""

    origin = MEASURED

    def __init__(self, setup: LaneSetup, sensor: BreathSensor) -> None:
        super().__init__(setup)
        start_s, settings = setup.start_s, setup.settings
        self.wave, self.sensor = self.series[0], sensor
        self.onsets = Trail(1, 2 * settings.kept_s)
        self.breaths = Trail(2, 2 * settings.kept_s)
        """Rows of a breath's end and its length, unless a bad stretch may have hidden an onset in it."""
        self.clipped = Trail(1, settings.kept_s)
        self.is_off = False
        """Whether the sensor has come off: the wave is only noise, and too large for a chest at rest."""
        self.cues: Cues | None = None
        self._heart: HeartSource | None = None
        self._sieve, self._rate_hz = BreathSieve(self._trail, airflow=sensor.flow), float(SLOW_HZ)
        self._fine = Resampler(GRID_HZ, 1, start_s)
        self._fine_seconds: deque[tuple[FloatArray, float]] = deque()
        self._usual_s: float | Absent | None = None
        """What `_usual_length_s` gave, until the breaths change."""
        self._others = OtherSensors(setup.witnesses, start_s) if setup.witnesses else None
        self._detector = BreathDetector(start_s * GRID_HZ, airflow=sensor.flow)
        self._edits = setup.merger(BREATH)
        self._due_from_s = self._rate_from_s = float(start_s)
        self._pause_end_s = -math.inf
        self._lengths_ms: Counter[int] = Counter()
        self._breathed_s = self._panted_s = -math.inf
        self._roughness, self._in_burst, self._noise_size = roughness.Roughness(), False, math.inf

    @property
    def pairs(self) -> list[Pair]:
        return []

    @property
    def onset_angle(self) -> float:
        return onset_angle(self.sensor)

    @property
    def usual_size(self) -> float:
        return self._sieve.stillness.usual_depth

    @property
    def median_rate_per_min(self) -> float | None:
        """The median of all the breaths that no bad stretch has spoilt; None if out of range."""
        if self._lengths_ms.total() < 2:
            return None
        rate = within_range(60_000 / counted_median(self._lengths_ms), BREATHING_RANGE_PER_MIN)
        return None if isinstance(rate, Absent) else rate

    @property
    def usual_rate_per_min(self) -> float | None:
        """The rate for half of the time. It is lower than the median breath's if a short spell had many breaths."""
        return (
            60 / usual_length_s(np.array([*self._lengths_ms]) / 1000, np.array([*self._lengths_ms.values()]))
            if self._lengths_ms
            else None
        )

    @property
    def undecided(self) -> bool:
        """Whether onsets of the last seconds may still be on their way."""
        return self._detector.undecided or self._sieve.undecided or self._roughness.may_be_noise

    def rate_per_min(self, now_s: int) -> float | Absent:
        if (fault := self.wave.lasting_fault) is not Fault.NONE:
            return Absent(fault.text)
        usual_s = self._usual_s = self._usual_s or self._usual_length_s()
        if isinstance(usual_s, Absent):
            return usual_s
        if self._detector.may_be_fast and usual_s > _SLOWER_THAN_FAST_S:
            return Absent("uneven breaths")
        waiting_s = -math.inf if self._sieve.evidence.is_doubtful else self._sieve.latest_s
        if now_s - max(self._due_from_s, waiting_s) > 2 * usual_s + 5:
            return Absent("no breath lately")
        return within_range(60 / usual_s, BREATHING_RANGE_PER_MIN)

    def _usual_length_s(self) -> float | Absent:
        if not len(breaths := self.breaths.between(self._rate_from_s, math.inf)):
            return Absent(Reason.TOO_FEW_BREATHS)
        count = len(self.breaths.between(max(breaths[-1, 0] - _RATE_SPAN_S, self._rate_from_s), math.inf))
        lengths_s = breaths[-max(count, _RATE_BREATHS) :, 1].tolist()
        if len(lengths_s) < 2 or (len(lengths_s) == 2 and max(lengths_s) > _UNEVEN * min(lengths_s)):
            return Absent(Reason.TOO_FEW_BREATHS)
        usual_s = statistics.median(lengths_s)
        # Two breaths that are far from the rest are a new rate. One may be a sigh or a pause.
        if min(lengths_s[-2:]) > 2 * usual_s or max(lengths_s[-2:]) < usual_s / 2:
            return statistics.fmean(lengths_s[-2:])
        # A pause that breaths have followed is no sign of missed ones.
        ends_s = breaths[-len(lengths_s) : -1, 0].tolist()
        if self._pause_end_s in ends_s:
            del lengths_s[ends_s.index(self._pause_end_s)]
        return Absent("uneven breaths") if statistics.fmean(lengths_s) > _UNEVEN * usual_s else usual_s

    def keep_usual_depth(self, earlier: "BreathLane") -> None:
        """Take over from a lane that failed. A pause that has begun could not be told without the depth."""
        self._sieve.stillness = earlier._sieve.stillness
        if earlier.sensor.guessed and earlier.sensor.flow:
            self._take_as_airflow()

    def _take_as_airflow(self) -> None:
        self.sensor = replace(self.sensor, name=AIRFLOW.name, title=AIRFLOW.title, flow=True)
        self._sieve.airflow = True
        self._detector.take_as_airflow()

    def is_still(self, now_s: int, seconds: int) -> bool | None:
        """Say whether the chest has been at rest for this long; None if that cannot be told."""
        if self.has_panted(now_s, seconds):
            return False  # The test below smooths away the heartbeat's ripple, and with it fast breaths.
        rows = self._trail.between(now_s - seconds - LONGEST_DROP_S, math.inf)
        wave = _recent(rows, self.wave.stretches.rows, 0, len(rows), _FLAT, 1.0)
        has_breath = self._breathed_s > now_s - seconds
        still = self._sieve.stillness.judge(wave, seconds * SLOW_HZ, has_breath=has_breath, noise=self._noise_size)
        return (still or None) if self.is_off else still

    def lost_s(self, seconds: int) -> int:
        """Return how long the holes are that lie among the last `seconds` of samples."""
        present = np.flatnonzero(np.isfinite(self._trail.rows[-(seconds + LONGEST_DROP_S) * SLOW_HZ :, 1]))
        present = present[-seconds * SLOW_HZ :]
        return int(np.ptp(present) + 1 - len(present)) // SLOW_HZ if len(present) else 0

    def has_panted(self, now_s: int, seconds: int) -> bool:
        """Say whether these last seconds hold a fast breath that was too deep for the heartbeat's ripple."""
        return self._panted_s > now_s - seconds + 1

    def meet_heart(self, heart: HeartSource) -> None:
        self._heart = heart

    def hear_heart(self, rate_bpm: float | Absent) -> None:
        """Take the heart's rate, by which its ripple is told from fast breathing."""
        self._detector.beat_s = math.inf if isinstance(rate_bpm, Absent) else 60 / rate_bpm

    def skip_to(self, second: int) -> None:
        super().skip_to(second)
        self._fine.restart(second)
        if self._others:
            self._others.resampler.restart(second)
        self._detector = BreathDetector(second * GRID_HZ, airflow=self.sensor.flow)
        self._restart_rate(second)

    def _restart_rate(self, now_s: int) -> None:
        self._due_from_s = self._rate_from_s = now_s
        self._usual_s = None

    def feed(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> None:
        """The sensor's lag is taken off, so the pipeline must stay that far behind the newest sample."""
        super().feed(*self.sensor.corrected(times_s, values), rate_hz)

    def _take(self, times_s: FloatArray, rows: FloatArray, rate_hz: float, seconds: range) -> None:
        if self._others:
            self._others.resampler.add(times_s, rows[:, 1:].copy(), rate_hz)
            rows = rows[:, :1].copy()
        super()._take(times_s, rows, rate_hz, seconds)
        self._fine.add(times_s, rows, rate_hz)
        self._rate_hz = rate_hz

    def _cut(self, ends_s: Sequence[float]) -> None:
        super()._cut(ends_s)
        self._fine_seconds += [(second.ravel(), self._rate_hz) for second in self._fine.take_each(ends_s)]
        if self._others:
            self._others.cut(ends_s)

    def _accept(self, first: int, grid: FloatArray, findings: Findings) -> None:
        self._keep(first, grid)
        if self._others:
            self._others.accept()
        fine, rate_hz = self._fine_seconds.popleft()
        self._sieve.evidence.take_wave(self._trail, len(grid), rate_hz)
        if onsets_s := self._detector.process(fine):
            self._sieve.add(onsets_s)
            if self.sensor.guessed and self._sieve.airflow_vote.is_won and not self.sensor.flow:
                self._take_as_airflow()
        for start_s, end_s in self._detector.take_jolts():
            self.wave.mark(start_s, end_s, Fault.JOLT)

    def _weigh_roughness(self) -> None:
        end = len(self._trail.rows) - SLOW_HZ
        if (first := end - roughness.SPAN_S * SLOW_HZ) >= 0:
            wave = _recent(self._trail.rows, self.wave.stretches.rows, first, end, _JOLT, 0.0)
            self._roughness.weigh(bridged(wave) if has_nan(wave) else wave, self._recent_range, self._detector)

    def _recent_range(self) -> float:
        return range_present(self._trail.rows[-_SLOW_BREATH_S * SLOW_HZ :, 1].copy())

    def _own_fault(self, now_s: int) -> tuple[Fault, float]:
        self._weigh_roughness()
        evidence = self._sieve.evidence
        if still := now_s - self._breathed_s > _PAUSE_S and self.is_still(now_s, _PAUSE_S):
            self._sieve.note_pause(now_s)
            self._roughness.reset()  # A chest at rest shows only noise, and that is no fault.
        # Noise that holds a pause is taken for that pause. Other noise is quiet now and then, but is no pause.
        was_off, self.is_off = self.is_off, evidence.is_noise and not self._sieve.has_paused(now_s - evidence.doubted_s)
        if self.is_off != was_off:
            self._noise_size = self._recent_range() / 2 if self.is_off else math.inf
        if self._roughness.is_noise:
            reach_s = roughness.ROUGH_FOR_S + roughness.SPAN_S / 2
            from_start = now_s - self.wave.begun_s < 2 * reach_s
            return Fault.NOISY, 1 if self.wave.fault is Fault.NOISY else reach_s * (1 + from_start)
        if evidence.is_noise and not still:
            began = self.wave.fault not in (Fault.NOISY, Fault.NO_BREATHS)
            return Fault.NOISY, min(evidence.doubted_s + _NOISE_LEAD_S, _NOISE_REACH_S) if began else 1
        return self._lack_of_breaths(now_s, still=bool(still))

    def _lack_of_breaths(self, now_s: int, *, still: bool) -> tuple[Fault, float]:
        """A pause has no phase, so it gets no weight in any window. A part of a very slow breath also looks still."""
        waited_s, goes_on = now_s - self._due_from_s, self.wave.fault is Fault.NO_BREATHS
        if waited_s > LONGEST_BREATH_S and (still or not self.undecided):
            return Fault.NO_BREATHS, 1 if goes_on else LONGEST_BREATH_S - 10
        if still and waited_s > max(_PAUSE_S, 1.5 * self.breaths.rows[-2:, 1].min(initial=LONGEST_BREATH_S)):
            return Fault.NO_BREATHS, 1 if goes_on else _PAUSE_S
        return FINE

    def close_second(self, now_s: int, findings: Findings) -> None:
        verdict = self._verdicts.popleft()[0]
        if self._in_burst and verdict[0] != Fault.NOISY:
            self._sieve.evidence.resume()
        self._in_burst = verdict[0] == Fault.NOISY
        self._judge(now_s, 0, verdict, self._own_fault(now_s))
        if verdict[2]:
            self.clipped.append(now_s)
        if self.wave.lasting_fault > Fault.NO_BREATHS:
            self._restart_rate(now_s)
        if not self._roughness.may_be_noise:
            self._release(now_s, findings, final=False)
            if not self._sieve.undecided:
                self._add_onsets(now_s - _ADDED_AFTER_S, findings)

    def finish(self, end_s: float, findings: Findings) -> None:
        """Decide the onsets that still wait, since no more samples will come."""
        if not self._roughness.may_be_noise:
            self._release(end_s, findings, final=True)
        self._add_onsets(end_s, findings)

    def _release(self, now_s: float, findings: Findings, *, final: bool) -> None:
        if not self._sieve.undecided:
            return
        detector = self._detector
        for onset_s in self._sieve.release(
            now_s, self._votes, quick=detector.quick, more_coming=detector.waits_for_peak, final=final
        ):
            self._add_onsets(onset_s, findings)
            if self._edits.keeps(onset_s):
                self._take_onset(onset_s, findings)

    def _votes(self, *onsets_s: float) -> list[float]:
        return [
            *(self._others.votes(onsets_s) if self._others else ()),
            heart_vote(self._heart.knots, onsets_s) if self._heart else 0.0,
            pacer_vote(self.cues.onsets, onsets_s) if self.cues else 0.0,
        ]

    def _add_onsets(self, until_s: float, findings: Findings) -> None:
        """Take those that the edits add, up to this time."""
        for onset_s in self._edits.due(until_s):
            self._take_onset(onset_s, findings, added=True)

    def _take_onset(self, onset_s: float, findings: Findings, *, added: bool = False) -> None:
        self._due_from_s = max(self._due_from_s, onset_s)
        previous_s = self.onsets.rows.item(-1) if len(self.onsets.rows) else onset_s
        holes = [hole for hole in self.wave.stretches.since(previous_s) if hole.start_s <= onset_s]
        # An onset in a brief hole is near enough to the truth. One that ends a pause is true.
        inside = [hole for hole in holes if hole.end_s > onset_s and hole.fault is not Fault.NO_BREATHS]
        if not added and (
            onset_s < self.wave.begun_s or any(hole.end_s - hole.start_s > _OFF_S + 1 for hole in inside)
        ):
            return
        length_s = onset_s - previous_s
        is_pause = any(hole.fault is Fault.NO_BREATHS for hole in holes)
        if length_s <= LONGEST_BREATH_S:  # What looked like a pause may be the first of very slow breaths.
            holes = [hole for hole in holes if hole.fault is not Fault.NO_BREATHS]
        if length_s and sum(hole.end_s - hole.start_s for hole in holes) < min(0.2 * length_s, _OFF_S):
            self.breaths.append(onset_s, length_s)
            self._usual_s, self._pause_end_s = None, onset_s if is_pause else self._pause_end_s
            self._lengths_ms[round(1000 * length_s)] += 1
            breath = self._trail.between(previous_s, onset_s)[:, 1].copy()
            sure = self._sieve.evidence.is_trusted or not self.usual_size
            if self._sieve.stillness.learn(breath, fast=self._detector.fast, sure=sure):
                self._breathed_s = onset_s
                self._panted_s = onset_s if self._detector.fast else self._panted_s
        self.onsets.append(onset_s)
        findings.onsets_s.append(onset_s)
