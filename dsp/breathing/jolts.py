"""Coughs, knocks and tugs in a breathing signal: a few seconds that bend far more sharply than the breaths around."""

from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_tracker import GRID_HZ
from breathsync.dsp.kernels import kernel

_SHARPER = 4.0  # Times the 80th percentile, over the last minute, of each second's largest second difference.
_LEAST_BEND = 0.25  # As a share of a breath's depth. A smaller jolt does not disturb the phase.
_LONGEST_S = 8  # What lasts longer is taken for a new way of breathing.
_CALM_S = 2
_LAG, _MARGIN = 2, GRID_HZ // 4


@kernel
def _bends(tail: FloatArray, second: FloatArray) -> tuple[FloatArray, float]:
    """Return the size of the second difference that ends at each sample, and the largest. It is 0 beside a hole."""
    out, largest = np.empty(len(second)), 0.0
    for at in range(len(second)):
        middle = second[at - _LAG] if at >= _LAG else tail[at + _LAG]
        bend = abs(second[at] - 2 * middle + (second[at - 2 * _LAG] if at >= 2 * _LAG else tail[at]))
        out[at] = bend if bend > 0 else 0.0
        largest = max(largest, out[at])
    return out, largest


class JoltFinder:
    """Passes the 20 Hz grid on, a second at a time. It holds sharp seconds back until it knows what they are."""

    def __init__(self, first_index: int) -> None:
        self._next = first_index
        self._tail = np.full(2 * _LAG, np.nan)
        self._sharpest: deque[float] = deque(maxlen=60)
        self._held: list[tuple[FloatArray, FloatArray]] = []
        self._limit = np.inf

    @property
    def held_s(self) -> int:
        return len(self._held)

    def process(self, second: FloatArray, depth: float) -> tuple[FloatArray, tuple[float, float] | None]:
        """Return the samples that are now known, with NaN in a jolt, and that jolt's start and end in seconds."""
        (bends, sharpest), self._tail = _bends(self._tail, second), second[-2 * _LAG :]
        self._next += GRID_HZ
        if not self._held:
            self._limit = np.inf
            if len(self._sharpest) >= 10 and 0 < _LEAST_BEND * depth < sharpest:
                ranked = sorted(self._sharpest)
                self._limit = max(_SHARPER * ranked[4 * len(ranked) // 5], _LEAST_BEND * depth)
            if sharpest <= self._limit:
                if sharpest:
                    self._sharpest.append(sharpest)
                return second, None
        self._held.append((second, bends))
        calm = max(own.max() for _, own in self._held[-_CALM_S:]) <= self._limit / 2
        if not calm and len(self._held) < _LONGEST_S + _CALM_S:
            return second[:0], None
        wave, bends = (np.concatenate(column) for column in zip(*self._held, strict=True))
        self._held.clear()
        if not calm:
            self._sharpest = deque(bends.reshape(-1, GRID_HZ).max(axis=1).tolist(), maxlen=60)
            return wave, None
        sharp = np.flatnonzero(bends > self._limit / 2) - _LAG
        first, end = int(sharp[0]) - _MARGIN, int(sharp[-1]) + _MARGIN
        wave[max(first, 0) : end] = np.nan
        start = self._next - len(wave)
        return wave, ((start + first) / GRID_HZ, (start + end) / GRID_HZ)
