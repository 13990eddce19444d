"""Where a person should look first: the beats and breaths that are most likely to be wrong, and the pauses."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import BoolArray, FloatArray

SHORTEST_PAUSE_S = 10

_PAUSE_BREATHS = 2.5
_AROUND = 11  # How many intervals or breaths give the usual one.
_SAME_PLACE_S = 3
_LEAST_JUMP = 0.2
_JUMP_OVER_USUAL = 5


class Suspicion(Enum):
    """In the order in which they are worth a look. A dropped interval does least harm, since no figure uses it."""

    MISSED_BEAT = auto()
    EXTRA_BEAT = auto()
    KEPT_JUMP = auto()
    MISSED_BREATH = auto()
    EXTRA_BREATH = auto()
    DROPPED = auto()


class Doubt(NamedTuple):
    """A beat or a breath that is worth a look."""

    suspicion: Suspicion
    start_s: float
    end_s: float
    size: float
    """The interval or the breath, as a multiple of those around it."""


def _relative(lengths_s: FloatArray) -> FloatArray:
    return lengths_s / ndimage.median_filter(lengths_s, _AROUND, mode="mirror") if len(lengths_s) else lengths_s


def _spread_out(doubts: list[Doubt]) -> Iterator[Doubt]:
    """Keep the most telling doubt of each place."""
    taken: set[int] = set()
    for doubt in sorted(doubts, key=lambda doubt: (doubt.suspicion.value, -abs(np.log(doubt.size)))):
        if (place := int(doubt.end_s // _SAME_PLACE_S)) not in taken:
            taken |= {place - 1, place, place + 1}
            yield doubt


def _listed(found: dict[Suspicion, BoolArray], ends_s: FloatArray, lengths_s: FloatArray) -> list[Doubt]:
    rows = np.column_stack((ends_s - lengths_s, ends_s, _relative(lengths_s)))
    return [*_spread_out([Doubt(kind, *row) for kind, where in found.items() for row in rows[where].tolist()])]


def beat_doubts(times_s: FloatArray, intervals_s: FloatArray, kept: BoolArray, rejected: BoolArray) -> list[Doubt]:
    """Take each closing beat and its interval. `rejected` marks those dropped for their length, and not for noise."""
    if len(times_s) < _AROUND:
        return []
    size, jumps = _relative(intervals_s), np.zeros(len(kept), dtype=bool)
    if kept.sum() >= _AROUND:
        changes = np.abs(np.diff(np.log(intervals_s[kept])))
        least = max(_LEAST_JUMP, _JUMP_OVER_USUAL * float(np.median(changes)))
        jumps[kept] = np.abs(np.log(_relative(intervals_s[kept]))) > least
    found = {
        Suspicion.MISSED_BEAT: rejected & (size > 1.7),
        Suspicion.EXTRA_BEAT: rejected & (size < 0.8) & (np.abs(size + np.roll(size, -1) - 1) < 0.2),
        Suspicion.KEPT_JUMP: jumps,
        Suspicion.DROPPED: rejected,
    }
    return _listed(found, times_s, intervals_s)


def _is_pause(lengths_s: FloatArray) -> BoolArray:
    return (lengths_s >= SHORTEST_PAUSE_S) & (_relative(lengths_s) >= _PAUSE_BREATHS)


def breath_doubts(onsets_s: FloatArray) -> list[Doubt]:
    size = _relative(lengths_s := np.diff(onsets_s))
    found = {Suspicion.MISSED_BREATH: (size > 1.8) & ~_is_pause(lengths_s), Suspicion.EXTRA_BREATH: size < 0.45}
    return _listed(found, onsets_s[1:], lengths_s)


def pauses_s(onsets_s: FloatArray) -> FloatArray:
    """Return the inhale onsets before and after each long wait for a breath."""
    return np.column_stack((onsets_s[:-1], onsets_s[1:]))[_is_pause(np.diff(onsets_s))]
