"""One stream's samples, placed on the recorder's clock."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.stream.core.events import ClockOffset, Samples
from breathsync.stream.timing.beat_clock import BeatClock
from breathsync.stream.timing.dejitter import Dejitter, Piece

LONGEST_STEP_S = 0.25
"""The most that one tick counts for, so that a stall of the recorder itself is not taken for a silent stream."""

LONGEST_STALL_S = 6.0
"""For how long a silent stream may be waited for, in case its samples are only late."""

_PATIENCE_S, _BEAT_PATIENCE_S = 2.0, 6.0
_BELIEVED_WITHIN_S = 5.0
_OFFSET_SLEW_S = 5.0
_LARGEST_WANDER_S = 0.25
_LONGEST_LAG_S = 10.0


class _AsStamped:
    """Stands in for a `Dejitter` where a file's samples are evenly spaced."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._next_s = rate_hz, -math.inf

    def process(self, stamps: FloatArray, values: NDArray[Any]) -> list[Piece]:
        follows, self._next_s = abs(stamps[0] - self._next_s) * self._rate_hz < 0.5, stamps[-1] + 1 / self._rate_hz
        return [Piece(stamps, values, self._rate_hz, not follows)]

    def flush(self) -> list[Piece]:
        return []


class StreamClock:
    """Evens a stream's stamps, moves them to the recorder's clock, and says whether the stream is live."""

    def __init__(
        self,
        declared_hz: float,
        opened_at: float,
        *,
        intervals: int | None = None,
        delay_s: float = 0.0,
        exact: bool = False,
    ) -> None:
        """`intervals` is the column of RR intervals, in a stream that has a sample for each beat.

        Stamps that are `exact` are believed as they are.
        """
        self.reach = -math.inf
        """Every sample before this time has been given out."""
        self.rate_hz = declared_hz
        self.shift_s = 0.0
        """The shift that places the stream by its arrival, if its stamps are far from the recorder's clock."""
        self.silent_s = math.inf
        self._owed_s, self._has_stalled = 0.0, False
        self._opened_at = opened_at
        self._dejitter = (_AsStamped if exact else Dejitter)(declared_hz) if intervals is None else BeatClock(intervals)
        self._delay_s, self._by_beats = delay_s, intervals is not None
        self._arrived: list[Samples] = []
        self._measured: deque[float] = deque(maxlen=5)
        self._knots: deque[tuple[float, float]] = deque(maxlen=8)
        self._curve = np.zeros((2, 1))
        self._newest_stamp = self._resume_at = -math.inf

    @property
    def live(self) -> bool:
        return not self.silent_s or self.silent_s < (
            _BEAT_PATIENCE_S if self._by_beats else _PATIENCE_S + 2 / max(self.rate_hz, 1.0)
        )

    @property
    def wandering(self) -> bool:
        return isinstance(self._dejitter, Dejitter) and self._dejitter.wandering

    @property
    def awaited(self) -> bool:
        """Whether the others wait for it. They wait longer for a radio, or a stream that has stalled before."""
        stalls = self._has_stalled or self.wandering
        return self.live or (stalls and self.silent_s < LONGEST_STALL_S)

    @property
    def lagging(self) -> bool:
        """Whether samples arrive, but their stamps have fallen far behind the passing of time."""
        return self._owed_s > _LONGEST_LAG_S

    def add(self, samples: Samples) -> None:
        if len(samples.stamps):
            self._arrived.append(samples)

    def correct(self, measured: ClockOffset) -> None:
        """Move gently to a new clock offset, so that its noise does not reach the RR intervals."""
        if not (abs(measured.offset_s) < 1e15 and abs(measured.stamp) < 1e15):
            return
        if self._knots and abs(measured.offset_s - self._knots[-1][1]) > _BELIEVED_WITHIN_S:
            self._measured.clear()
            self._knots.clear()
        self._measured.append(measured.offset_s)
        start = max(self._newest_stamp, self._knots[-1][0]) if self._knots else measured.stamp
        if self._knots:
            self._knots.append((start, self._knots[-1][1]))
        self._knots.append((start + _OFFSET_SLEW_S * 0.9, median(self._measured)))
        self._curve = np.array(self._knots).T.copy()

    def tick(self, now: float, step_s: float, furthest: Callable[[], float]) -> list[Piece]:
        """Return the samples that can now be placed. `furthest` gives how far the other streams have got."""
        pieces = []
        step_s = step_s if step_s < LONGEST_STEP_S else LONGEST_STEP_S
        if self._arrived and not self.live and self.silent_s < LONGEST_STALL_S:
            self._has_stalled = True
        self.silent_s = 0.0 if self._arrived else self.silent_s + step_s
        for samples in self._arrived:
            pieces += self._dejitter.process(samples.stamps, samples.values)
            if abs(newest := samples.stamps.item(-1)) < 1e15:
                self._newest_stamp = newest
        self._arrived.clear()
        before, awaited = self.reach, self.awaited
        pieces = self._place(pieces if awaited else self._dejitter.flush(), now, furthest)
        gained_s = self.reach - before if pieces else 0.0
        self._owed_s = max(self._owed_s + step_s * self.live - gained_s, 0.0) if awaited else 0.0
        return pieces

    def close(self, now: float, furthest: Callable[[], float]) -> list[Piece]:
        pieces = self.tick(now, 0.0, furthest)
        return pieces + self._place(self._dejitter.flush(), now, furthest)

    def _offset(self, stamps: np.ndarray | float) -> np.ndarray | float:
        if not self._knots:
            return 0.0
        last_stamp, offset_s = self._knots[-1]
        settled = isinstance(stamps, np.ndarray) and stamps.item(0) >= last_stamp
        return offset_s if settled else np.interp(stamps, self._curve[0], self._curve[1])

    def _place(self, pieces: list[Piece], now: float, furthest: Callable[[], float]) -> list[Piece]:
        placed = []
        for piece in pieces:
            times = piece.times + (self._offset(piece.times) - self._delay_s)
            if piece.starts_segment:
                self._start_segment(float(times[0]), piece.rate_hz, now, furthest())
            if self.shift_s:
                times += self.shift_s
            values, self.rate_hz = piece.values, piece.rate_hz
            if times.item(0) < self._resume_at:
                first = times.searchsorted(self._resume_at)
                times, values = times[first:], values[first:]
            if len(times):
                placed.append(Piece(times, values, piece.rate_hz, piece.starts_segment))
                self.reach = times.item(-1) + 1 / piece.rate_hz
        return placed

    def _start_segment(self, first: float, rate_hz: float, now: float, furthest: float) -> None:
        earliest, latest = max(self.reach, self._opened_at), max(now, furthest)
        if not earliest - _BELIEVED_WITHIN_S <= first + self.shift_s <= latest + _BELIEVED_WITHIN_S:
            self.shift_s = latest - float(self._newest_stamp + self._offset(self._newest_stamp))
            overlaps = True
        else:
            overlaps = first + self.shift_s < self.reach - _LARGEST_WANDER_S
        # Where the new segment does not plainly follow the old, leave a gap that every lane will see.
        self._resume_at = self.reach + (1 + 3 / rate_hz if overlaps else 0)
