"""RR intervals in, where a device or an annotator has already found the beats."""

import math
from collections import deque
from collections.abc import Sequence

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.beat_lane import BeatLane
from breathsync.dsp.kinds import BEATS
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.signal_kind import SignalKind


class IntervalLane(BeatLane):
    """Takes beats as they are given."""

    abnormal = "labelled abnormal"

    def __init__(self, setup: LaneSetup) -> None:
        super().__init__(setup)
        self._given: deque[tuple[float, float]] = deque()
        self._last_given_s = -math.inf

    def feed(self, times_s: FloatArray, values: FloatArray, rate_hz: float) -> None:
        """Take each interval at its closing beat. A negative one is known not to be normal."""
        if len(times_s):
            self._given.extend(zip(times_s.tolist(), values[:, 0].tolist(), strict=True))
            self._note_samples(times_s)

    def _cut(self, ends_s: Sequence[float]) -> None:
        """Intervals have no grid."""

    def accept(self, until_s: float, findings: Findings) -> None:
        while self._given and self._given[0][0] < until_s:
            beat_s, interval_s = self._given.popleft()
            opening_s = beat_s - abs(interval_s)
            if beat_s <= (last_s := self._last_given_s):
                continue
            if abs(opening_s - last_s) > 0.02:
                if last_s > -math.inf:
                    self._note_gap(last_s, max(opening_s, last_s + 0.02))
                if opening_s > last_s:
                    self._take_beat(opening_s, findings)
            self._take_beat(beat_s, findings, normal=interval_s > 0)
            self._last_given_s = beat_s

    def finish(self, findings: Findings) -> None:
        self.accept(math.inf, findings)


KIND = SignalKind(
    name="rr",
    title="Beats",
    lowest_rate_hz=0,
    lane=IntervalLane,
    gives=BEATS,
    noun="beat intervals",
    adjective="beat interval",
)
