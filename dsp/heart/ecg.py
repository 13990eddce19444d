"""The ECG, in which the R peaks are found."""

import math
import re
from typing import Self

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.beat_lane import BeatLane
from breathsync.dsp.heart.beats import BeatDetector
from breathsync.dsp.heart.ecg_clearness import ECG_HZ, qrs_share
from breathsync.dsp.heart.known_beat import KnownBeat
from breathsync.dsp.heart.pacing_spikes import has_spike
from breathsync.dsp.heart.qrs_filters import GRID_HZ
from breathsync.dsp.kernels import kernel
from breathsync.dsp.kinds import BEATS
from breathsync.dsp.labels import BITALINO, has_word
from breathsync.dsp.signals.scanning import mean_present
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.dsp.trail import Trail

_WORDS = rf"e[ck]g{BITALINO}|ele[ck]tro[ck]ardiogram(a|me?)?|cardio|cardiac|экг|心電図|心电图?"
_LEAD = re.compile(r"(?i)(lead ?)?(ml)?(i{1,3}|av[rlf]|v[1-6]?|mcl[1-6]?)")
_QRS_REACH = 15


@kernel
def _size(qrs: FloatArray) -> float:
    """Return the spread about the baseline's slope, which noise moves less than it moves the peak."""
    mean, rise, width, power = mean_present(qrs), 0.0, 0.0, 0.0
    for at in range(len(qrs)):
        level, ramp = qrs[at] - mean, at - (len(qrs) - 1) / 2
        rise, width, power = rise + level * ramp, width + ramp * ramp, power + level * level
    return math.sqrt(abs(power - rise * rise / width))


class EcgLane(BeatLane):
    """Finds the R peaks."""

    has_exact_beats = True

    def __init__(self, setup: LaneSetup) -> None:
        super().__init__(setup)
        self.heights = Trail(2, 200)
        """Rows of a beat and the height of its QRS complex."""
        self._known = KnownBeat()
        self._restart(setup.start_s)

    @property
    def would_see_beats(self) -> bool:
        return self._detector.would_see_beats

    @property
    def usual_size(self) -> float:
        return self._known.size

    def remember(self, earlier: Self) -> None:
        super().remember(earlier)
        self._known = earlier._known
        self._restart(self.setup.start_s)

    def _is_paced(self, beat_s: float) -> bool:
        return has_spike(self._detector.lead, round(beat_s * GRID_HZ) - self._detector.first)

    def _restart(self, second: int) -> None:
        self._detector = BeatDetector(second * GRID_HZ, self._known)

    def _detect(self, samples: FloatArray, findings: Findings) -> None:
        detector = self._detector
        for index, is_clear in detector.peaks(samples).tolist():
            if not is_clear:
                self._unclear_s.append(index / GRID_HZ)
            elif self._take_beat(index / GRID_HZ, findings):
                at = round(index) - detector.first
                if math.isfinite(size := _size(detector.lead[at - _QRS_REACH : at + _QRS_REACH + 1])):
                    self.heights.append(index / GRID_HZ, size)


def _is_lead(label: str, unit: str) -> bool:
    """A lone V or I could be anything, so it counts only in millivolts."""
    return bool(_LEAD.fullmatch(label)) and (len(label) > 1 or unit.lower() == "mv")


def _rank(label: str) -> int | None:
    """Lead II usually has the tallest R peaks."""
    return (
        0
        if has_word("ii|mlii", label.lower())
        else 1
        if has_word(_WORDS, label)
        else 2
        if _LEAD.fullmatch(label)
        else None
    )


KIND = SignalKind(
    name="ecg",
    title="ECG",
    words=_WORDS,
    lowest_rate_hz=40,
    shown=(250, 12),
    lane=EcgLane,
    gives=BEATS,
    is_usual_label=_is_lead,
    rank=_rank,
    flat_alert="The ECG is flat. Check the electrodes, and the person.",
    clearness=lambda wave, label: qrs_share(wave),
    judged_hz=ECG_HZ,
    bids_measure="ECG",
)
