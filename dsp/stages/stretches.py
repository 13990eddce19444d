"""The bad stretches of one channel. They are marked as they become known, which may be some seconds late."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.quality import Fault

_OPEN_S = 15  # For so long after its end, a stretch may still grow.
_MOST_OPEN = 40
_AFTER_EFFECT_S = 8
_SHORTEST_FLAT_S = 10


class BadStretch(NamedTuple):
    """A time in which a channel gives no number, and why."""

    channel: str
    start_s: float
    end_s: float
    fault: Fault


def _joined(stretches: list[BadStretch]) -> list[BadStretch]:
    out: list[BadStretch] = []
    for stretch in stretches:
        if out and out[-1].end_s >= stretch.start_s and out[-1].fault is stretch.fault:
            stretch = BadStretch(stretch.channel, out.pop().start_s, stretch.end_s, stretch.fault)
        out.append(stretch)
    return out


def _painted(stretches: list[BadStretch]) -> list[BadStretch]:
    """Return stretches that do not overlap. Where two did, the greater fault stays."""
    edges_s = sorted({time_s for stretch in stretches for time_s in (stretch.start_s, stretch.end_s)})
    pieces = []
    for start_s, end_s in itertools.pairwise(edges_s):
        if faults := [stretch.fault for stretch in stretches if stretch.start_s <= start_s < stretch.end_s]:
            pieces.append(BadStretch(stretches[0].channel, start_s, end_s, max(faults)))
    return _joined(pieces)


def _named(stretches: list[BadStretch]) -> list[BadStretch]:
    """Name each stretch for its cause: a brief, lesser fault that touches a longer one is its after-effect."""
    out = []
    for at, stretch in enumerate(stretches):
        cause, near = stretch, stretches[max(at - 1, 0) : at + 2]
        touching = [other for other in near if other.start_s <= stretch.end_s and stretch.start_s <= other.end_s]
        if len(touching) > 1 and stretch.end_s - stretch.start_s < _AFTER_EFFECT_S:
            cause = max(touching, key=lambda other: (other.fault > Fault.UNCLEAR, other.end_s - other.start_s))
        dropout = cause.fault is Fault.FLAT and cause.end_s - cause.start_s < _SHORTEST_FLAT_S
        fault = Fault.GAP if dropout or cause.fault is Fault.FILLED else cause.fault
        out.append(stretch if fault is stretch.fault else stretch._replace(fault=fault))
    return _joined(out)


def _as_rows(stretches: Sequence[BadStretch]) -> FloatArray:
    return np.array([stretch[1:] for stretch in stretches], dtype=float).reshape(-1, 3)


class Stretches:
    """Joins and names the marks of one channel, and gives each stretch out once it is final."""

    def __init__(self, channel: str, start_s: float, kept_s: int) -> None:
        self._channel, self._kept_s = channel, kept_s
        self._closed_until_s = start_s
        self._past: tuple[BadStretch, ...] = ()
        self._open: list[BadStretch] = []
        self._closed_seconds: dict[str, float] = defaultdict(float)
        self._all: tuple[BadStretch, ...] | None = ()
        self._past_rows = self._rows = _as_rows(())

    def mark(self, start_s: float, end_s: float, fault: Fault) -> None:
        start_s, end_s = round(max(start_s, self._closed_until_s), 3), round(end_s, 3)
        if start_s < end_s:
            kept = len(self._open)
            while kept and self._open[kept - 1].end_s >= start_s:
                kept -= 1
            new = BadStretch(self._channel, start_s, end_s, fault)
            self._open[kept:] = _painted([*self._open[kept:], new]) if kept < len(self._open) else [new]
            self._all = None

    def since(self, time_s: float) -> Iterator[BadStretch]:
        """Yield the stretches that end after this time, newest first."""
        for stretch in reversed(self.all):
            if stretch.end_s <= time_s:
                return
            yield stretch

    @property
    def all(self) -> tuple[BadStretch, ...]:
        if self._all is None:
            # The rows come first, so that another thread never finds them older than the stretches.
            self._rows = np.concatenate((self._past_rows, _as_rows(named := _named(self._open))))
            self._all = (*self._past, *named)
        return self._all

    @property
    def rows(self) -> FloatArray:
        """`all` as rows of start, end and fault, for the work that is done for every pair in every second."""
        if self._all is None:
            _ = self.all
        return self._rows

    @property
    def seconds(self) -> dict[str, float]:
        """Over the whole recording, by the fault's name."""
        seconds = self._closed_seconds.copy()
        for stretch in self.all[len(self._past) :]:
            seconds[stretch.fault.text] += stretch.end_s - stretch.start_s
        return seconds

    def close(self, now_s: float) -> list[BadStretch]:
        """Return the stretches that can no longer change. Each is returned once."""
        if not self._open or self._open[0].end_s >= now_s - _OPEN_S:
            return []
        if len(self._open) > _MOST_OPEN:  # A lasting fault that keeps changing its kind.
            self._open[: _MOST_OPEN // 2], self._all = _named(self._open[: _MOST_OPEN // 2]), None
        closed = [stretch for stretch in self.all[len(self._past) :] if stretch.end_s < now_s - _OPEN_S]
        if closed:
            self._closed_until_s = closed[-1].end_s
            self._open = [stretch for stretch in self._open if stretch.end_s > self._closed_until_s]
            stale = next(
                at for at, stretch in enumerate(self.all) if stretch.end_s > self._closed_until_s - self._kept_s
            )
            self._past, self._all = (*self._past, *closed)[stale:], None
            self._past_rows = np.concatenate((self._past_rows, _as_rows(closed)))[stale:]
            for stretch in closed:
                self._closed_seconds[stretch.fault.text] += stretch.end_s - stretch.start_s
        return closed
