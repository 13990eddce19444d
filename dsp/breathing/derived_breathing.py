"""Breathing from the ECG, for when there is no belt.

The chest's movement turns the heart's axis, so the height of each QRS complex follows it. The intervals between beats
are not used: breathing taken from them would agree with them by construction.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from breathsync.dsp.breath_sensors import BELT
from breathsync.dsp.breathing.breath_clearness import rhythmicity
from breathsync.dsp.breathing.breath_lane import BreathLane
from breathsync.dsp.heart.ecg import EcgLane
from breathsync.dsp.kinds import KINDS, RESP
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.findings import DERIVED, Findings
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.signal_kind import SignalKind

_BEHIND_S = 4  # By then a beat has been confirmed, and so has the next.
_LONGEST_BRIDGE_S = 3.5
_JUDGED_S, _SHORTEST_JUDGED_S = 90, 30
_CLEAR, _UNCLEAR = 0.6, 0.5


class DerivedLane(BreathLane):
    """Follows the heights of the QRS complexes, while they have a clear rhythm."""

    origin = DERIVED

    def __init__(self, heart: EcgLane, setup: LaneSetup) -> None:
        super().__init__(setup, BELT)
        self._ecg = heart
        self._clear = False

    def reduce(self, until_s: float) -> None:
        """Do nothing: this lane runs a few seconds behind the ECG, and moves by whole seconds in `close_second`."""

    def samples_after(self, time_s: float) -> Sequence[float]:
        return self._ecg.samples_after(time_s)

    def close_second(self, now_s: int, findings: Findings) -> None:
        if (end_s := now_s - _BEHIND_S) <= self._reduced_s:
            return
        times_s = end_s - 1 + np.arange(SLOW_HZ) / SLOW_HZ
        beats_s, heights = self._ecg.heights.between(end_s - 30, now_s).T
        if len(beats_s) >= 3:
            # An ectopic beat has a height of its own.
            usual = np.abs(heights - np.median(heights)) <= 5 * np.percentile(np.abs(heights - np.median(heights)), 60)
            beats_s, heights = beats_s[usual], heights[usual]
            after = beats_s.searchsorted(times_s).clip(1, len(beats_s) - 1)
            nearest_s = np.minimum(np.abs(beats_s[after] - times_s), np.abs(beats_s[after - 1] - times_s))
            values = np.where(nearest_s < _LONGEST_BRIDGE_S / 2, interpolate(beats_s, heights, times_s), np.nan)
            self._waiting.append((times_s, values[:, None], SLOW_HZ))
        super().reduce(end_s)
        self.accept(end_s, findings)
        super().close_second(now_s, findings)

    def _own_fault(self, now_s: int) -> tuple[Fault, float]:
        if self._ecg.intervals.lasting_fault > Fault.NOT_SINUS:
            return Fault.NOISY, 1
        recent = self._trail.rows[-_JUDGED_S * SLOW_HZ :, 1]
        recent = recent[np.isfinite(recent)]
        if now_s % 5 == 0:
            # In a short stretch, noise has a strongest rhythm too.
            needed = (_UNCLEAR if self._clear else _CLEAR) + 0.15 * (1 - len(recent) / (_JUDGED_S * SLOW_HZ))
            self._clear = len(recent) >= _SHORTEST_JUDGED_S * SLOW_HZ and rhythmicity(recent) >= needed
        return super()._own_fault(now_s) if self._clear else (Fault.UNCLEAR, 1)


def derived_kind(heart: object) -> SignalKind | None:
    """Return a kind that takes breathing from this lane, if it is an ECG's."""
    return replace(KINDS[RESP], lane=partial(DerivedLane, heart)) if isinstance(heart, EcgLane) else None
