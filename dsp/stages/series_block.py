"""A series through a block of seconds, and how much of each second's window is clean.

A bad stretch may be recognised long after it began. So each window is measured with what was known at its own second,
and the length of a block changes no result.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import LEAST_CLEAN_SHARE, SLOW_HZ
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.series import LONGEST_BRIDGE_S, Known, Series, clear_spoilt

Seconds = range
"""Places in a block, which has one window for each second."""


@dataclass
class SeriesBlock:
    """What was known of a series for each of the windows that end at `ends_s`."""

    series: Series
    ends_s: range
    known: Sequence[Known]

    @cached_property
    def begun_s(self) -> FloatArray:
        return np.array([known.begun_s for known in self.known])

    def run(self, at: int, end_s: float, seconds: float, least_s: float = 0) -> FloatArray:
        """Return up to `seconds` of bridged samples before `end_s`. Beyond `least_s`, it stops at a long hole."""
        known = self.known[at]
        start_s = max(end_s - seconds, min(known.begun_s, end_s))
        if least_s and len(known.stretches) and known.stretches[-1, 1] > start_s:
            starts_s, ends_s, _ = known.stretches[known.stretches[:, 1].searchsorted(start_s, "right") :].T
            for hole_end_s in ends_s[(ends_s - starts_s > LONGEST_BRIDGE_S) & (starts_s < end_s - least_s)][-1:]:
                start_s = max(start_s, min(hole_end_s, end_s - least_s))
        return self.series.bridged(known, math.ceil(start_s * SLOW_HZ - 1e-6), round(end_s * SLOW_HZ))

    def clear_spoilt(self, good: BoolArray, places: Seconds, ahead_s: int = 0) -> None:
        """Clear the bad samples in rows that end with these windows, or so much later."""
        row, first = 0, (self.ends_s[places.start] + ahead_s) * SLOW_HZ - good.shape[1]
        versions = (known.stretches for known in self.known[places.start : places.stop])
        for _, alike in itertools.groupby(versions, id):
            stretches, *more = alike
            end = row + 1 + len(more)
            clear_spoilt(good[row:end], stretches, first + row * SLOW_HZ, self.series.widest_margin_s)
            row = end


def clean(blocks: Sequence[SeriesBlock], places: Seconds, seconds: int, ahead_s: int = 0) -> BoolArray:
    """Say which samples of the `seconds` before each window's end are good in all these series. A row is a window."""
    good = np.empty((len(places), seconds * SLOW_HZ), dtype=bool)
    good.fill(True)  # It is much quicker than np.ones.
    for block in blocks:
        block.clear_spoilt(good, places, ahead_s)
    return good


@kernel
def clean_counts(good: BoolArray) -> IntArray:
    counts = np.empty(len(good), dtype=np.int64)
    for row in range(len(good)):
        count = 0
        for column in range(good.shape[1]):
            count += good[row, column]
        counts[row] = count
    return counts


def lacking(blocks: Sequence[SeriesBlock], good: BoolArray, edge_s: int, delay_s: int) -> list[Absent | None]:
    """Return why each window can give no number, given `clean`. The series must have begun `edge_s` before it."""
    seconds, first_end_s = good.shape[1] // SLOW_HZ, blocks[0].ends_s[0]
    least = LEAST_CLEAN_SHARE * good.shape[1] - 1e-6
    reasons: list[Absent | None] = []
    for at, count in enumerate(clean_counts(good).tolist()):
        begun_s = max(blocks[0].known[at].begun_s, blocks[-1].known[at].begun_s)
        early_s = max(begun_s - (first_end_s + at - seconds - edge_s), 0)
        reasons.append(_reason(blocks, at, seconds, early_s, delay_s) if early_s or count < least else None)
    return reasons


def _reason(blocks: Sequence[SeriesBlock], at: int, seconds: int, early_s: float, delay_s: int) -> Absent:
    if faulty := [(block.known[at].lasting_fault, block) for block in blocks if block.known[at].lasting_fault]:
        # Mending a sensor would not help a heart that has no beats or no sinus rhythm, so that is the reason to give.
        fault, block = max(faulty, key=lambda found: found[0] in (Fault.NOT_SINUS, Fault.NO_BEATS))
        return _at_fault(block.series.channel, fault)
    if early_s == math.inf:
        return Absent(Reason.WARMING_UP)
    # What is known reaches past the window. Beyond that, the signals are taken to stay good.
    wait_s, ahead_s = math.ceil(early_s), delay_s + 1 + seconds
    good = clean(blocks, range(at, at + 1), seconds + ahead_s, ahead_s)[0]
    if (longer_s := _wait_for_enough_s(good, seconds, wait_s)) == wait_s:
        return Absent(Reason.WARMING_UP, wait_s=wait_s)
    return replace(_main_cause(blocks, at, seconds), wait_s=longer_s)


@kernel
def _wait_for_enough_s(good: BoolArray, seconds: int, least_s: int) -> int:
    """Return how far a window must slide along `good`, and at least `least_s`, until enough of it is clean."""
    count, length = 0, seconds * SLOW_HZ
    for end in range(len(good)):
        count += int(good[end]) - (end >= length and good[end - length])
        slid = end + 1 - length
        if slid >= least_s * SLOW_HZ and slid % SLOW_HZ == 0 and count >= LEAST_CLEAN_SHARE * length - 1e-6:
            return slid // SLOW_HZ
    return least_s


@lru_cache(maxsize=1024)
def _at_fault(channel: str, fault: Fault) -> Absent:
    return Absent(f"{channel}: {fault.text}", channel=channel)


def _main_cause(blocks: Sequence[SeriesBlock], at: int, seconds: int) -> Absent:
    most_s, cause, start_s = 0.0, Absent(Reason.WARMING_UP), blocks[0].ends_s[at] - seconds
    for block in blocks:
        stretches = block.known[at].stretches
        starts_s, ends_s, faults = stretches[stretches[:, 1].searchsorted(start_s, "right") :].T
        lost_s = np.bincount(faults.astype(int), ends_s - np.maximum(starts_s, start_s), minlength=1)
        if lost_s[worst := int(lost_s.argmax())] > most_s:
            most_s, cause = lost_s[worst], _at_fault(block.series.channel, Fault(worst))
    return cause
