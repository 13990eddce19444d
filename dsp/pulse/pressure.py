"""Arterial pressure: its beats, and each beat's systolic and diastolic value."""

import re
from collections import deque
from dataclasses import replace
from typing import Any, Self

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pulse.baroreflex import BAROREFLEX, DIASTOLIC, SYSTOLIC
from breathsync.dsp.pulse.damping import DampingWatch, RippleWatch
from breathsync.dsp.pulse.pulse import PULSE_INTERVALS, PULSE_LIMITS, PulseLane
from breathsync.dsp.pulse.pulses import LOWEST_RATE_HZ, Clarity, Pulse
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.beat_series import BeatSeries
from breathsync.dsp.stages.findings import PAIR_PREFIX, Findings
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.signal_kind import SignalKind, Tile
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.trail import Trail

PRESSURE_LIMITS = replace(PULSE_LIMITS, clipped_share=0.1)  # A clipped pressure has lost its systolic value.
_ARTERIAL = re.compile(r"art ?\d?|(blood|finger|radial|femoral)[ _-]?press(ure)? ?\d?")
_SIMULATED_DIASTOLIC_MMHG = 75.0
_DAMPED_BACK_S = 8  # The detector takes so long to find the smaller pulses clear.


class PressureLane(PulseLane):
    """The systolic series has only the beats whose interval is normal, since a premature beat's pressure is not."""

    standby_rank, either_way_up = 2, False

    def __init__(self, setup: LaneSetup) -> None:
        super().__init__(setup, PRESSURE_LIMITS)
        self.systolic = BeatSeries(SYSTOLIC, setup.start_s, setup.settings)
        self.systolic.follow(self.intervals)
        self.derived = [self.systolic]
        self._diastolic = Trail(2, 5 * setup.settings.kept_s)
        self._newest: deque[Pulse] = deque(maxlen=3)
        self._damping, self._ripples, self._saw_ripple = DampingWatch(), RippleWatch(), False

    def remember(self, earlier: Self) -> None:
        super().remember(earlier)
        self._damping, self._ripples, self._saw_ripple = earlier._damping, earlier._ripples, earlier._saw_ripple

    def close_second(self, now_s: int, findings: Findings) -> None:
        super().close_second(now_s, findings)
        if self._damping.damped and self.intervals.fault <= Fault.NOT_SINUS:
            self.systolic.judge(now_s, Fault.DAMPED, _DAMPED_BACK_S)

    @property
    def pairs(self) -> list[Pair]:
        return [Pair(PAIR_PREFIX + SYSTOLIC, self.setup.kind, self.systolic)]

    @property
    def would_see_beats(self) -> bool:
        return super().would_see_beats or self._saw_ripple

    def traces(self) -> dict[str, FloatArray]:
        return super().traces() | {SYSTOLIC: self.systolic.knots.rows, DIASTOLIC: self._diastolic.rows}

    def _take_pulse(self, pulse: Pulse, findings: Findings) -> bool:
        if self._ripples.process([pulse.peak], [pulse.foot])[0]:
            self._saw_ripple = True
            return False
        if kept := super()._take_pulse(pulse, findings):
            if pulse.clarity is Clarity.CLEAR and self._damping.process([pulse.peak], [pulse.foot])[0]:
                pulse = pulse._replace(clarity=Clarity.ODD)
            self._newest.append(pulse)
            findings.rows.append((KIND.name, (pulse.time_s, pulse.peak, pulse.foot, pulse.clarity is Clarity.CLEAR)))
        return kept

    def _take_normal(self, beat_s: float, interval_s: float) -> None:
        super()._take_normal(beat_s, interval_s)
        for pulse in (recent for recent in self._newest if recent.time_s == beat_s):  # An added beat has no pressures.
            self.systolic.add(beat_s, interval_s, pulse.peak)
            self._diastolic.append(beat_s, pulse.foot)


def _recent(view: PipelineView) -> str | Absent:
    """Return the last 10 s as systolic/diastolic."""
    damped = (bad for bad in view.bad_stretches[SYSTOLIC][-1:] if bad.fault is Fault.DAMPED)
    fault = max([*view.faults[KIND.name].values(), *(bad.fault for bad in damped if bad.end_s >= view.second)])
    if fault > Fault.NOT_SINUS:
        return Absent(fault.text)
    rows = [view.traces[name][-60:] for name in (SYSTOLIC, DIASTOLIC)]
    high, low = (row[row[:, 0] > view.second - 10, 1] for row in rows)
    if len(high) < 3:
        return Absent("too few normal beats")
    return "/".join(f"{np.median(pressures):.{0 if np.median(high) > 30 else 1}f}" for pressures in (high, low))


def _simulated(body: Any, times_s: FloatArray) -> FloatArray:
    return _SIMULATED_DIASTOLIC_MMHG + body.pulses_mmhg(times_s) + body.hiss(0.2, len(times_s))


KIND = SignalKind(
    name="pressure",
    title="Pressure",
    words=r"[aic]?bp|arterial|finap|fiap|rebap|finapres|cnap",
    not_words="mean|map|cuff|pulm(onary)?|p?co|p?o|eeg|filter(ed)?",
    lowest_rate_hz=LOWEST_RATE_HZ,
    shown=(50, 12),
    lane=PressureLane,
    stands_by=True,
    is_usual_label=lambda label, unit: bool(_ARTERIAL.fullmatch(label)) and unit.lower() in ("", "mmhg", "kpa", "v"),
    rank=lambda label: 0,
    noun="arterial pressure",
    adjective="pressure",
    caption="The pressure as it arrives, in its own unit.",
    tile=Tile(_recent, "systolic/diastolic", "last 10 s, in the sensor's unit", "The medians of the normal beats."),
    table={"time_s": ".4f", SYSTOLIC: ".5g", DIASTOLIC: ".5g", "clear": "d"},
    beat_values={SYSTOLIC: "Systolic pressure"},
    by_block=BAROREFLEX,
    methods="Systolic and diastolic pressure were each normal beat's peak and foot in channel {}, and the systolic "
    f"series was interpolated at {SLOW_HZ} Hz.",
    caution=PULSE_INTERVALS,
    simulated=("ABP", "ABP", "mmHg", _simulated),
)
