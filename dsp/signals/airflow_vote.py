"""Whether a channel with a vague label is airflow. Taken for a belt, its inhaling and exhaling would be swapped."""

import numpy as np

from breathsync.dsp.arrays import FloatArray, true_runs

_RESTING_NEAR, _RESTING_SHARE = 0.04, 0.15  # Of the depth, and of the breath's length.
_SHORTEST_BREATH_S = 2.5
_LEAST_VOTES, _WINNING_SHARE = 6, 0.6


def _rests_midway(cycle: FloatArray) -> bool:
    """Say whether a breath rests at its own mean before it rises, as airflow does. A belt rests at its bottom."""
    depth, level = np.ptp(cycle), cycle.mean()
    if not abs(level - (cycle.max() + cycle.min()) / 2) < 0.2 * depth:
        return False
    from_trough = np.roll(cycle, -cycle.argmin())
    rests = true_runs(np.abs(from_trough[: from_trough.argmax() + 1] - level) < _RESTING_NEAR * depth)
    return bool(np.diff(rests).max(initial=0) > _RESTING_SHARE * len(cycle))


class AirflowVote:
    """Each breath that is like the one before has a vote."""

    def __init__(self) -> None:
        self._votes = self._for_airflow = 0

    @property
    def is_won(self) -> bool:
        return self._votes >= _LEAST_VOTES and self._for_airflow > _WINNING_SHARE * self._votes

    def take(self, rows: FloatArray, onsets_s: FloatArray, likeness: FloatArray) -> None:
        """`rows` are (time, wave) on the slow grid. `likeness` has a value for each breath between the onsets."""
        edges = rows[:, 0].searchsorted(onsets_s, "right")
        for at in np.flatnonzero((likeness > 0) & (np.diff(onsets_s) > _SHORTEST_BREATH_S) & (np.diff(edges) > 0)):
            self._votes += 1
            self._for_airflow += _rests_midway(rows[edges[at] : edges[at + 1], 1])
