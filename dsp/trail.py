"""A bounded table of the recent past."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner, kernel


@inner
def first_after(rows: FloatArray, time: float) -> int:
    """Return the place of the first row whose first column, a rising time, is after this one."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle, 0] <= time else (low, middle)
    return low


@kernel
def _places(rows: FloatArray, start: float, end: float) -> tuple[int, int]:
    return first_after(rows, start), first_after(rows, end)


def between(rows: FloatArray, start: float, end: float) -> FloatArray:
    """Return the rows whose first column, a rising time, is in (start, end]."""
    first, last = _places(rows, float(start), float(end))
    return rows[first:last]


class Trail:
    """Rows of floats, of which the newest `capacity` are kept.

    A written row never changes, so `rows` can go to another thread without a copy or a lock.
    """

    rows: FloatArray

    def __init__(self, width: int, capacity: int, dtype: DTypeLike = np.float64) -> None:
        self._capacity = capacity
        self._hold(np.empty((0, width), dtype), 0)

    def __deepcopy__(self, memo: object) -> "Trail":
        """Share the rows, since they never change. The copy's store is full, so it writes into a new one."""
        copied = Trail(self.rows.shape[1], self._capacity)
        copied._hold(self.rows, len(self.rows))
        return copied

    def _hold(self, store: FloatArray, filled: int) -> None:
        self._store, self._readable = store, store.view()
        self._readable.flags.writeable = False
        self._publish(filled)

    def _publish(self, filled: int) -> None:
        self._filled = filled
        self.rows = self._readable[filled - self._capacity if filled > self._capacity else 0 : filled]

    def extend(self, rows: FloatArray | Sequence[Sequence[float]]) -> None:
        if not (count := len(rows)):
            return
        if self._filled + count > len(self._store):
            kept = self.rows
            store = np.empty((2 * len(kept) + count + 16, kept.shape[1]), kept.dtype)
            store[: len(kept)] = kept
            self._hold(store, len(kept))
        self._store[self._filled : self._filled + count] = rows
        self._publish(self._filled + count)

    def append(self, *row: float) -> None:
        if self._filled == len(self._store):
            self.extend([row])
        else:
            self._store[self._filled] = row
            self._publish(self._filled + 1)

    def between(self, start: float, end: float) -> FloatArray:
        return between(self.rows, start, end)
