"""The newest raw samples, thinned for viewers. The thinning waits until somebody looks."""

from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.trail import Trail


class RawTrace:
    """One signal's newest samples."""

    def __init__(self, shown_hz: int, shown_s: int) -> None:
        self._shown_hz, self._shown_s = shown_hz, shown_s
        self._trail = Trail(2, 2 * shown_hz * shown_s)
        self._waiting: deque[tuple[FloatArray, FloatArray]] = deque()

    def add(self, times_s: FloatArray, values: FloatArray, *, after_gap: bool) -> None:
        if after_gap:
            self._waiting.append((times_s[:1] - 1 / self._shown_hz, np.full(1, np.nan)))
        self._waiting.append((times_s, values.copy()))
        while self._waiting[0][0][-1] < times_s[-1] - self._shown_s:
            self._waiting.popleft()

    @property
    def rows(self) -> FloatArray:
        """Of time and value. NaN breaks the line at a gap."""
        if self._waiting:
            times_s, values = (np.concatenate(part) for part in zip(*self._waiting, strict=True))
            self._waiting.clear()
            newest_s = self._trail.rows[-1:, 0].max(initial=-1.0)
            slots = np.floor(np.append(newest_s, times_s) * self._shown_hz + 1e-6)
            kept = slots[1:] > np.maximum.accumulate(slots)[:-1]
            self._trail.extend(np.column_stack((times_s[kept], values[kept])))
        return self._trail.rows
