"""Respiratory sinus arrhythmia (RSA): the part of the beat intervals that follows the breath.

A breath's longest interval less its shortest is never zero, since other rhythms and noise move the intervals too. So a
block's RSA is taken from its average breath, in which all that ignores breathing cancels.
"""

import math
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.breath_cycles import LEAST_BREATHS, BreathCycle

_MOST_HARMONICS = 3
_LEAST_INTERVALS = 2.2  # In the mean breath. With two or fewer, the beats cannot trace its shape.
_LATEST_RESPONSE_S = 0.75


def _harmonics(turns: FloatArray, count: int) -> FloatArray:
    angles = math.tau * turns[:, None] * np.arange(1, count + 1)
    return np.hstack((np.cos(angles), np.sin(angles)))


def block_rsa_ms(cycles: Sequence[BreathCycle], knots: FloatArray) -> float | None:
    """Return the peak-to-trough size of the intervals' average breath; None with too few breaths or beats.

    `knots` has rows of a normal beat's time and the interval before it. The average breath is a sum of harmonics,
    fitted to the intervals themselves. Each is lessened by the power that chance would give it, which is judged by
    how much the breaths disagree.
    """
    if len(cycles) < LEAST_BREATHS:
        return None
    onsets_s, lengths_s = np.array([(cycle.time_s, cycle.length_s) for cycle in cycles]).T
    middles_s = knots[:, 0] - knots[:, 1] / 2
    breath = onsets_s.searchsorted(middles_s) - 1
    turns = (middles_s - onsets_s[breath]) / lengths_s[breath]
    inside = (breath >= 0) & (turns < 1)
    _, breath, counts = np.unique(breath[inside], return_inverse=True, return_counts=True)
    if len(counts) < LEAST_BREATHS or counts.mean() < _LEAST_INTERVALS:
        return None
    harmonics = int(min(max((counts.mean() - 1) / 2.5, 1), _MOST_HARMONICS))
    columns = np.column_stack((_harmonics(turns[inside], harmonics), 1000 * knots[inside, 1]))
    firsts = np.append(0, np.cumsum(counts)[:-1])
    columns -= (np.add.reduceat(columns, firsts) / counts[:, None])[breath]  # Each breath has a level of its own.
    design, intervals_ms = columns[:, :-1], columns[:, -1]
    inverse = np.linalg.pinv(design.T @ design, rcond=1e-2)
    weights = inverse @ design.T @ intervals_ms
    by_breath = np.add.reduceat(design * (intervals_ms - design @ weights)[:, None], firsts) @ inverse
    chance = (by_breath**2).sum(axis=0).reshape(2, -1).sum(axis=0) * len(counts) / (len(counts) - 1)
    power = (weights**2).reshape(2, -1).sum(axis=0)
    kept = np.sqrt(np.maximum(1 - chance / np.maximum(power, 1e-12), 0))
    return float(np.ptp(_harmonics(np.arange(64) / 64, harmonics) @ (weights * np.tile(kept, 2))))


def breath_rsas_ms(cycles: Sequence[BreathCycle], knots: FloatArray) -> FloatArray:
    """Return each breath's longest interval of exhaling less its shortest of inhaling, or 0 (Grossman et al. 1990).

    Each part reaches a little past its end, since the heart answers late. It is NaN if a part has no interval.
    """
    rows = [(cycle.time_s, cycle.exhale_onset_s, cycle.time_s + cycle.length_s) for cycle in cycles]
    edges_s, intervals_s = np.reshape(rows, (-1, 3)), np.append(knots[:, 1], np.nan)
    inhaling, exhaling = (knots[:, 0].searchsorted(edges_s[:, k : k + 2] + (0, _LATEST_RESPONSE_S)) for k in (0, 1))
    shortest_s = np.minimum.reduceat(intervals_s, inhaling.ravel())[::2]
    longest_s = np.maximum.reduceat(intervals_s, exhaling.ravel())[::2]
    has_both = (np.diff(inhaling) * np.diff(exhaling))[:, 0] > 0
    return np.where(has_both, 1000 * np.maximum(longest_s - shortest_s, 0), np.nan)
