"""Which of the detector's onsets begin a true breath. It takes out noise, ripple, and the second hump of one breath."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray, has_nan
from breathsync.dsp.breathing.airflow_vote import AirflowVote
from breathsync.dsp.breathing.breath_evidence import BreathEvidence, weigh_likeness
from breathsync.dsp.breathing.stillness import Quick, Size, Stillness
from breathsync.dsp.settings import LONGEST_BREATH_S, SLOW_HZ
from breathsync.dsp.signals.scanning import extremes
from breathsync.dsp.trail import Trail

Witnesses = Callable[[float, float, float], Sequence[float]]
"""Given three onsets, return each witness's vote: from 1 if they span one breath, to −1 if they span two."""

_SHALLOW_WAIT_S, _HUMP_WAIT_S, _TINY_WAIT_S = 5, 9, 20
_NOTCH, _BY_WITNESSES, _HIGHER = 0.42, 0.2, 0.15  # Of the depth.
_SHORTEST_HUMPS_S = 4.2
_ALIKE_RUN, _ALIKE_SUM = 4, 2.5


def _wait_for_rise_s(cycle: FloatArray) -> float:
    """Return how long a cycle lies still before it rises. In a pause, its trough may be only a dip in the noise."""
    rise = cycle[: cycle.argmax() + 1]
    at = int(np.flatnonzero(rise <= rise[0] + 0.1 * (rise[-1] - rise[0]))[-1])
    while at and rise[at - 1] < rise[at] - 0.01 * (rise[-1] - rise[0]):
        at -= 1
    return at / SLOW_HZ if at > SLOW_HZ else 0.0


class BreathSieve:
    """An onset passes as soon as the wave after it leaves no doubt, which is mostly at once."""

    def __init__(self, wave: Trail, *, airflow: bool) -> None:
        """`wave` has rows of time and value on the slow grid, and grows as the samples come."""
        self.evidence, self.stillness = BreathEvidence(), Stillness()
        self.airflow, self.airflow_vote = airflow, AirflowVote()
        self.latest_s = -math.inf
        """The newest onset with a breath's size, even if it may yet prove to be a second hump."""
        self._wave = wave
        self._pending: deque[float] = deque()
        self._found: deque[float] = deque(maxlen=3)
        self._likeness: deque[float] = deque(maxlen=_ALIKE_RUN)
        self._passed_s = self._paused_s = -math.inf

    @property
    def undecided(self) -> bool:
        return bool(self._pending)

    def has_paused(self, since_s: float) -> bool:
        return self._paused_s > since_s

    def note_pause(self, now_s: float) -> None:
        """The chest has been at rest until now."""
        self._paused_s = now_s

    def add(self, onsets_s: Sequence[float]) -> None:
        """Take the detector's next onsets."""
        # An onset that was moved to the end of a pause may have passed those that the detector still held.
        after_s = max([self._passed_s, *self._pending]) + 0.1
        onsets_s = [onset_s for onset_s in onsets_s if onset_s > after_s]
        known_s = [*self._found, *onsets_s]
        self._pending += onsets_s
        self._found += onsets_s
        if not onsets_s or len(known_s) < 3:
            return
        likeness = weigh_likeness(self._wave.rows, known_s)[-len(onsets_s) :]
        self.evidence.take_likeness(likeness)
        self._likeness += likeness
        self.airflow_vote.take(self._wave, known_s[-len(likeness) - 1 :], likeness)

    def release(
        self, now_s: float, witnesses: Witnesses, *, quick: Quick, more_coming: bool, final: bool
    ) -> list[float]:
        """Return the onsets that have proved true.

        `more_coming` says that the detector holds a later onset back, and `final` that no more samples will come.
        """
        passed = []
        while self._pending:
            onset_s = self._pending[0]
            next_s = self._pending[1] if len(self._pending) > 1 else math.inf
            if more_coming and next_s == math.inf and now_s - onset_s < _TINY_WAIT_S and not final:
                break
            is_true = self._judge(onset_s, next_s, math.inf if final else now_s - onset_s, witnesses, quick)
            if is_true is None:
                break
            if is_true and (self.evidence.leans_to_noise if final else self.evidence.is_noise):
                is_true = False
            elif is_true and self.evidence.is_doubtful and not final:
                break
            onset_s = self._pending.popleft()
            if is_true:
                self._passed_s = onset_s
                passed.append(onset_s)
        return passed

    def _between(self, start_s: float, end_s: float) -> FloatArray:
        return self._wave.between(start_s, min(end_s, start_s + LONGEST_BREATH_S))[:, 1].copy()

    def _judge(self, onset_s: float, next_s: float, waited_s: float, witnesses: Witnesses, quick: Quick) -> bool | None:
        """Return None while it is too soon to say."""
        cycle, whole = self._between(onset_s - 1 / SLOW_HZ, next_s), next_s < math.inf
        if has_nan(cycle) or not len(cycle):
            return self.stillness.size_of(cycle[np.isfinite(cycle)], math.inf, quick=quick) > Size.TINY
        ends_pause = self.has_paused(onset_s - _SHALLOW_WAIT_S)
        size = self.stillness.size_of(cycle, next_s - onset_s, quick=quick, in_pause=ends_pause)
        with_heart = quick is Quick.HEARTBEATS
        may_grow = with_heart or size < (Size.FULL if ends_pause else Size.USUAL)
        if may_grow and not whole and waited_s < (_TINY_WAIT_S if ends_pause else _SHALLOW_WAIT_S):
            return None
        if size is Size.RIPPLE or (size < Size.USUAL and not whole and len(cycle) < 2 * SLOW_HZ):
            return False
        if size is Size.TINY:
            # What is so small is a pause's noise, unless it comes again and again in one shape.
            regular = sum(self._likeness) >= _ALIKE_SUM and not self.evidence.doubted_s
            if with_heart or not regular or self._found[-1] - onset_s > _TINY_WAIT_S:
                return None if waited_s < _TINY_WAIT_S and self._tiny_until_now(onset_s) else False
            return True
        self.latest_s = onset_s
        if ends_pause and size is Size.FULL:
            self.evidence.resume()
            self._paused_s = -math.inf
            self._found = deque((found_s for found_s in self._found if found_s >= onset_s), maxlen=3)
            self._pending[0] += 0.0 if self.airflow else _wait_for_rise_s(cycle)
            return True
        return self.airflow or self._is_no_second_hump(onset_s, cycle, next_s, waited_s, witnesses)

    def _tiny_until_now(self, onset_s: float) -> bool:
        """A full breath ends the wait, so that it is not kept waiting too."""
        since = self._between(onset_s, math.inf)
        return self.stillness.size_of(since[np.isfinite(since)], math.inf) < Size.FULL

    def _is_no_second_hump(
        self, onset_s: float, cycle: FloatArray, next_s: float, waited_s: float, witnesses: Witnesses
    ) -> bool | None:
        """Between two humps of one breath is a notch, which stays well above the troughs on either side."""
        before = self._between(self._passed_s - 1 / SLOW_HZ, onset_s)
        if not SLOW_HZ <= len(before) < _HUMP_WAIT_S * SLOW_HZ or has_nan(before):
            return True
        notch, trough, top = extremes(cycle[: SLOW_HZ // 2 + 1])[0], before.item(0), extremes(before)[1]
        if notch - trough < (_NOTCH - _BY_WITNESSES) * (top - trough) or cycle.max() - top > _HIGHER * (top - trough):
            return True
        if next_s - self._passed_s < _SHORTEST_HUMPS_S:
            return True
        if next_s == math.inf:
            return None if waited_s < min(2 * (onset_s - self._passed_s) + 2, _HUMP_WAIT_S) else True
        votes = witnesses(self._passed_s, onset_s, next_s)
        least = _NOTCH - _BY_WITNESSES * min(max(sum(votes), -2), 1)
        trough, top = max(trough, cycle[-1]), max(top, cycle.max())
        return bool(notch - trough <= least * (top - trough))
