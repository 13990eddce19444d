"""Whether three onsets span one breath with two humps, or two breaths, by the other signals.

Each vote runs from 1, for one breath, to −1, for two. A signal that shows neither votes near 0.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.following import REACTION_S
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.stages.lanes import stamped
from breathsync.dsp.trail import Trail

_POINTS, _LEAST_ROWS = 16, 6
_MARGIN_S, _KEPT_S = 2, 120
_ON_CUE_S = 1.0


def _votes(trail: Trail, onsets_s: Sequence[float]) -> list[float]:
    """Return the vote of each column after the time, by its power at one and at two cycles."""
    rows = trail.between(onsets_s[0] - _MARGIN_S, onsets_s[-1] + _MARGIN_S)
    if len(rows) < _LEAST_ROWS:
        return []
    times_s = np.linspace(onsets_s[0], onsets_s[-1], _POINTS + 1)
    waves = np.column_stack([np.interp(times_s, rows[:, 0], column) for column in rows.T[1:]])
    power = np.abs(np.fft.rfft((waves - np.linspace(waves[0], waves[-1], _POINTS + 1))[:-1], axis=0)[1:]) ** 2
    return np.nan_to_num((power[0] - power[1]) / (power.sum(axis=0) + 1e-300)).tolist()


def heart_vote(knots: Trail, onsets_s: Sequence[float]) -> float:
    """The heart rate rises and falls once in each breath."""
    return sum(_votes(knots, onsets_s))


def pacer_vote(cues: Trail, onsets_s: Sequence[float]) -> float:
    """The pacer has a say only if the subject has answered a cue on either side."""
    cues_s = cues.between(onsets_s[0] - _MARGIN_S, onsets_s[-1] + _MARGIN_S)[:, 0]
    first, middle, last = ((np.abs(cues_s + REACTION_S - onset_s) < _ON_CUE_S).any() for onset_s in onsets_s)
    if not (first and last):
        return 0.0
    return -1.0 if middle else 0.5


class OtherSensors:
    """The slow waves of the breathing sensors that are recorded beside the chosen one."""

    def __init__(self, count: int, start_s: int) -> None:
        self.resampler = Resampler(SLOW_HZ, count, start_s)
        self._waves = Trail(1 + count, _KEPT_S * SLOW_HZ)
        self._seconds: deque[FloatArray] = deque()

    def cut(self, ends_s: Sequence[float]) -> None:
        """Queue the rows that are complete at each of these whole seconds."""
        first = self.resampler.next_index
        for grid in self.resampler.take_each(ends_s):
            self._seconds.append(stamped(first, grid)[0])
            first += len(grid)

    def accept(self) -> None:
        """Let the next second count."""
        self._waves.extend(self._seconds.popleft())

    def votes(self, onsets_s: Sequence[float]) -> list[float]:
        return _votes(self._waves, onsets_s)
