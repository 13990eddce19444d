"""What became of each beat's interval: kept, or dropped and why."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.signals.holes import LONGEST_FILLED_S
from breathsync.dsp.stages.findings import JudgedBeat
from breathsync.dsp.stages.stretches import BadStretch, Stretches
from breathsync.dsp.trail import Trail

AFTER_GAP, UNJUDGED = "after a gap", "before a gap or the end"
KEPT, DROPPED, EDITED = "kept", "dropped", "edited"
"""The kinds of beat of which a piece of signal is saved, to be shown."""

FINAL_AFTER_S = 20  # By then, any noise around a beat is known.
_EXCERPT_S = 4
_SETTLING_S = 10


def spoilt_span_s(stretch: BadStretch, brief_margin_s: float = 0.0) -> tuple[float, float]:
    """The edges of a long fault are known only to the second. Those of a bad interval or a burst are exact."""
    margin_s = 1.0 if stretch.end_s - stretch.start_s > LONGEST_FILLED_S else brief_margin_s
    return stretch.start_s - margin_s, stretch.end_s + margin_s


def clear_of(stretches: Iterable[BadStretch], times_s: FloatArray, brief_margin_s: float = 0.0) -> BoolArray:
    """Say which of these rising times no stretch spoils."""
    good = np.ones(len(times_s), dtype=bool)
    for stretch in stretches:
        good[slice(*times_s.searchsorted(spoilt_span_s(stretch, brief_margin_s)))] = False
    return good


@dataclass(frozen=True)
class BeatAccount:
    """How many intervals were kept, dropped and edited."""

    rows: FloatArray
    """Each beat's time, its interval or NaN, 1 or 0 for whether that was dropped and was edited, and timing noise."""
    intervals: int
    dropped: Mapping[str, int]
    """By reason. The counts are of the whole recording, as are the others."""
    edited: int
    excerpts: Mapping[str, FloatArray]
    """Rows of time and signal around the first beat of each kind."""


class BeatLedger:
    """Holds each beat until any fault around it is known."""

    def __init__(self, start_s: int, kept_s: int, grid_hz: int) -> None:
        self._start_s, self._grid_hz = start_s, grid_hz
        self._open: deque[JudgedBeat] = deque()
        self._rows = Trail(5, 5 * kept_s)
        self._counts: Counter[str] = Counter()
        self._edited = 0
        self._signal: deque[tuple[int, FloatArray]] = deque()
        self._excerpts: dict[str, FloatArray] = {}

    def hear(self, first: int, samples: FloatArray) -> None:
        """Take the signal, from the grid's index `first` on."""
        self._signal.append((first, samples))
        while self._signal[0][0] < first - (FINAL_AFTER_S + 2 * _EXCERPT_S) * self._grid_hz:
            self._signal.popleft()

    def add(self, beat: JudgedBeat) -> None:
        self._open.append(beat)

    def settle_last(self, reason: str) -> None:
        """Say why the newest interval is dropped. An empty reason keeps it."""
        if self._open and math.isfinite(self._open[-1].interval_s):
            time_s, interval_s, _, edited, _, noise_s = self._open[-1]
            self._open[-1] = JudgedBeat(time_s, interval_s, reason, edited, not reason, noise_s)

    def release(self, now_s: float, stretches: Stretches, *, unsettled: bool = True) -> list[JudgedBeat]:
        """Return the beats that are final, each once. The newest is `unsettled` until another follows it."""
        final = []
        while len(self._open) > unsettled and self._open[0].time_s < now_s - FINAL_AFTER_S:
            beat = self._open.popleft()
            for stretch in stretches.since(beat.time_s - 1) if beat.normal else ():
                start_s, end_s = spoilt_span_s(stretch)
                if start_s <= beat.time_s < end_s:
                    beat = beat._replace(dropped=stretch.fault.text)
            self._count(beat)
            final.append(beat)
        return final

    def _count(self, beat: JudgedBeat) -> None:
        self._rows.append(beat.time_s, beat.interval_s, bool(beat.dropped), beat.edited, beat.timing_noise_s)
        if math.isnan(beat.interval_s):
            return
        self._counts[beat.dropped] += 1
        self._edited += beat.edited
        kind = EDITED if beat.edited else DROPPED if beat.dropped else KEPT
        if kind not in self._excerpts and self._signal and beat.time_s > self._start_s + _SETTLING_S:
            times_s = np.concatenate([first + np.arange(len(own)) for first, own in self._signal]) / self._grid_hz
            rows = np.column_stack((times_s, np.concatenate([own for _, own in self._signal])))
            if times_s[0] < beat.time_s - _EXCERPT_S / 2:
                self._excerpts = {**self._excerpts, kind: rows[np.abs(times_s - beat.time_s) <= _EXCERPT_S]}

    @property
    def account(self) -> BeatAccount:
        dropped = {reason: count for reason, count in self._counts.most_common() if reason}
        return BeatAccount(self._rows.rows, self._counts.total(), dropped, self._edited, self._excerpts)
