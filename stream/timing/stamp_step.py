"""How far a file's stamps rise with each sample, whether they are even, rounded, or come in bursts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LONGEST_PACKET_S = 3.0
_WINDOW_S = 5.0
_GAP_STEPS = 2.5


class Step(NamedTuple):
    """The usual step between stamps."""

    size: float
    """In the stamps' own unit. It is 0 if they never advance."""
    even: bool
    """Whether each sample has a stamp of its own, and on time."""
    gap: float = 0.0
    """A larger step than this is a gap, and not the wait for a packet."""


def sample_step(stamps: NDArray[np.float64], unit_s: float) -> Step:
    """Measure it between gaps. `unit_s` is the stamps' unit, which tells a gap from the wait for a packet."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return Step(0.0, False)
    small = _GAP_STEPS * float(np.median(steps[steps > 0]))
    gap = max(small, _LONGEST_PACKET_S / unit_s)
    flowing = np.abs(steps) <= gap
    low, middle, high = np.percentile(steps[flowing], (10, 50, 90))
    usual, waits = steps[flowing & (steps < small)], steps[flowing & (steps >= small)]
    in_bursts = len(waits) >= 3 and waits.sum() > usual.sum()
    if high - low < 0.55 * middle and usual.min() >= 0 and not in_bursts:
        exact = np.ptp(np.percentile(usual, (1, 99))) < 1e-6 * usual.max()
        return Step(float(np.median(usual) if exact else usual.mean()), True, gap)
    return Step(_between_packets(steps[flowing], unit_s), False, gap)


def _between_packets(steps: NDArray[np.float64], unit_s: float) -> float:
    """The last sample of a packet is the least late. Windows that hold a lost packet stand out, and are left out."""
    rows = np.flatnonzero(steps >= steps.mean())
    if (mean := float(steps.mean())) <= 0 or len(rows) < 2:
        return max(mean, 0.0)
    ends = np.append(0.0, np.cumsum(steps))[rows]
    packets = _WINDOW_S / unit_s / (mean * len(steps) / len(rows))
    apart = int(max(min(packets, len(rows) // 3), 1))
    sizes = (ends[apart:] - ends[:-apart]) / (rows[apart:] - rows[:-apart])
    off = np.abs(sizes - np.median(sizes))
    return max(float(sizes[off <= 4.5 * np.median(off)].mean()), 0.0)
