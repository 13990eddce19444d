"""A bounded table of the recent past."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from breathsync.dsp.arrays import FloatArray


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
        self._store, self._readable, self._filled = store, store.view(), filled
        self._readable.flags.writeable = False
        self._publish(filled)

    def _publish(self, filled: int) -> None:
        self._filled, self.rows = filled, self._readable[max(0, filled - self._capacity) : filled]

    def extend(self, rows: ArrayLike) -> None:
        new = np.asarray(rows, dtype=np.float64).reshape(-1, self._store.shape[1])
        if not len(new):
            return
        if self._filled + len(new) > len(self._store):
            kept = self.rows
            store = np.empty((2 * len(kept) + len(new) + 16, kept.shape[1]), kept.dtype)
            store[: len(kept)] = kept
            self._hold(store, len(kept))
        self._store[self._filled : self._filled + len(new)] = new
        self._publish(self._filled + len(new))

    def append(self, *row: float) -> None:
        if self._filled == len(self._store):
            self.extend(row)
        else:
            self._store[self._filled] = row
            self._publish(self._filled + 1)

    def between(self, start: float, end: float) -> FloatArray:
        """Return the rows whose first column, a rising time, is in (start, end]."""
        times = (rows := self.rows)[:, 0]
        return rows[times.searchsorted(start, "right") : times.searchsorted(end, "right")]
