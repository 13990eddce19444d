"""The pulse wave of a finger or an ear (PPG). It gives the beats if there is no ECG, and else stands by."""

import math
import re
from collections import deque
from typing import Any, Self

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.beat_lane import BeatLane
from breathsync.dsp.labels import has_word
from breathsync.dsp.pulse.known_pulse import KnownPulse
from breathsync.dsp.pulse.pulse_clearness import is_pulse_wave, pulse_share
from breathsync.dsp.pulse.pulses import GRID_HZ, LOWEST_RATE_HZ, Clarity, Pulse, PulseDetector
from breathsync.dsp.signals.quality import QualityLimits
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.signal_kind import SignalKind

_WORDS = r"ppg|bvp|(photo)?plet(h(ysmo(gram|graph|graphy))?)?"
# A clipped pulse keeps its upstroke, and so its time.
PULSE_LIMITS = QualityLimits(
    flat_s=3,
    clipped_share=math.inf,
    both_rails=False,
    burst_ratio=math.inf,
    shortest_fill_s=0.5,
    longest_plateau_s=0.02,
)
PULSE_INTERVALS = (
    "The beats come from {}, so HRV is of pulse intervals. Breathing also moves the pulse's arrival, by some "
    "milliseconds. Where HRV is low, that raises every figure of it, shifts its phase, and alone can put the "
    "intervals in step with breathing."
)
_PULSE = re.compile(r"((finger|ear) ?)?puls(e|o)?([ _-]?(wave(form)?|ox[a-z]*|sensor|signal))? ?\d*")


class PulseLane(BeatLane):
    """Finds the pulses, and takes each as a beat."""

    standby_rank, delay_s, either_way_up = 1, PulseDetector.DELAY_S, True

    def __init__(self, setup: LaneSetup, limits: QualityLimits = PULSE_LIMITS) -> None:
        super().__init__(setup, setup.kind, GRID_HZ, limits)
        self._known = KnownPulse()
        self._sizes: deque[float] = deque(maxlen=31)
        self._restart(setup.start_s)

    @property
    def would_see_beats(self) -> bool:
        return self._known.is_known

    @property
    def usual_size(self) -> float:
        return float(np.median(self._sizes)) if self._sizes else 0.0

    def remember(self, earlier: Self) -> None:
        super().remember(earlier)
        self._known, self._sizes = earlier._known, earlier._sizes
        self._restart(self.setup.start_s)

    def _restart(self, second: int) -> None:
        self._detector = PulseDetector(second * GRID_HZ, either_way_up=self.either_way_up, known=self._known)
        self._was_clear = False

    def _detect(self, samples: FloatArray, findings: Findings) -> None:
        for pulse in self._detector.process(samples):
            if pulse.clarity > Clarity.NOISE:
                self._take_pulse(pulse, findings)
            if pulse.clarity < Clarity.ODD:
                self._unclear_s.append(pulse.time_s)
            self._was_clear = pulse.clarity is Clarity.CLEAR

    def _take_pulse(self, pulse: Pulse, findings: Findings) -> bool:
        self._timing_noise_s = pulse.timing_noise_s
        if pulse.clarity is Clarity.CLEAR:
            self._sizes.append(abs(pulse.peak - pulse.foot))
        return self._take_beat(pulse.time_s, findings, normal=self._was_clear and pulse.clarity is Clarity.CLEAR)

    def _counts_for_rate(self, length_s: float, normal: bool) -> bool:
        """A fading pulse leaves odd waves far apart, which would drag the rate down. An early beat's pause counts."""
        recent_s = self._lengths.rows[-9:, 1]
        if normal or len(recent_s) < 9 or not self._is_sinus:
            return True
        usual_s = float(np.median(recent_s))
        return length_s < 1.25 * usual_s or bool(recent_s[-1] < 0.85 * usual_s)


def _simulated(body: Any, times_s: FloatArray) -> FloatArray:
    return body.pulses_mmhg(times_s) / 45 + 0.2 * body.subject.lungs(times_s) + body.hiss(0.02, len(times_s))


KIND = SignalKind(
    name="pulse",
    title="Pulse",
    words=_WORDS,
    not_words="induct(ance|ive)|resp(iratory)?|impedance|body",
    lowest_rate_hz=LOWEST_RATE_HZ,
    shown=(50, 12),
    lane=PulseLane,
    stands_by=True,
    is_usual_label=lambda label, unit: bool(_PULSE.fullmatch(label)) and not re.search(r"(?i)bpm|min", unit),
    # Infrared and green light give the clearest pulse. An ambient channel has none.
    rank=lambda label: 0 if has_word("ir|infrared|green", label) else 2 if has_word("amb(ient)?", label) else 1,
    noun="pulse wave",
    adjective="pulse",
    clearness=lambda wave, label: pulse_share(wave),
    judged_hz=GRID_HZ,
    passes_for_ecg=is_pulse_wave,
    may_be_a_reading=lambda label: not has_word(_WORDS, label),
    caption="The pulse as it arrives, in its own unit. A beat is marked where it rises most steeply.",
    caution=PULSE_INTERVALS,
    simulated=("PPG", "PPG", "", _simulated),
)
