"""Whether a channel with a vague label is airflow. Taken for a belt, its inhaling and exhaling would be swapped."""

import itertools
from collections.abc import Sequence

from breathsync.dsp.arrays import FloatArray, has_nan
from breathsync.dsp.kernels import kernel
from breathsync.dsp.signals.scanning import extremes, mean_present
from breathsync.dsp.trail import Trail

_RESTING_NEAR, _RESTING_SHARE = 0.04, 0.15  # Of the depth, and of the breath's length.
_SHORTEST_BREATH_S = 2.5
_LEAST_VOTES, _WINNING_SHARE = 6, 0.6


@kernel
def _rests_midway(cycle: FloatArray) -> bool:
    """Say whether a breath rests at its own mean before it rises, as airflow does. A belt rests at its bottom."""
    (low, high), level, count = extremes(cycle), mean_present(cycle), len(cycle)
    if has_nan(cycle) or not abs(level - (high + low) / 2) < 0.2 * (high - low):
        return False
    at, resting = 0, 0
    while cycle[at] > low:
        at += 1
    while cycle[at % count] < high and resting <= _RESTING_SHARE * count:
        at, resting = at + 1, resting + 1 if abs(cycle[at % count] - level) < _RESTING_NEAR * (high - low) else 0
    return resting > _RESTING_SHARE * count


class AirflowVote:
    """Each breath that is like the one before has a vote."""

    def __init__(self) -> None:
        self._votes = self._for_airflow = 0

    @property
    def is_won(self) -> bool:
        return self._votes >= _LEAST_VOTES and self._for_airflow > _WINNING_SHARE * self._votes

    def take(self, wave: Trail, onsets_s: Sequence[float], likeness: Sequence[float]) -> None:
        """`wave` has rows of time and value on the slow grid. `likeness` is that of each breath between the onsets."""
        for (start_s, end_s), alike in zip(itertools.pairwise(onsets_s), likeness, strict=True):
            if alike > 0 and end_s - start_s > _SHORTEST_BREATH_S and len(rows := wave.between(start_s, end_s)):
                self._votes += 1
                self._for_airflow += _rests_midway(rows[:, 1].copy())
