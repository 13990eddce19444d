"""What the lateness of stamps says: which are on time, how long a link's packets are, and whether its delay wanders.

Lateness is a stamp less the time that counting samples gives.
"""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import kernel

HOLD_S = 1.2
"""For how long late stamps are held before they are judged: two packets of a Polar strap."""
EARLIEST_S = 2.0
"""A stamp that is earlier than this is a jump of the clock, on any link."""

_LEAST_EDGE_S = 0.0015  # Larger than the error of stamps that are rounded to milliseconds.
_LEAST_PACKET_S, _LONGEST_PACKET_S = 0.2, 2.0
_LEAST_WANDER_S = 0.02


@kernel
def count_on_time(
    stamps: FloatArray,
    line: float,
    slope: float,
    done: int,
    room: int,
    earliest_s: float,
    latest_s: float,
    hold_s: float,
    longest_hold: int,
) -> tuple[int, int]:
    """Count the stamps up to the last that is on time, stopping once there are `room` of them.

    Also count them up to the first that is too early, or that ends the hold; that is zero if none does.
    """
    count = 0
    for i in range(len(stamps)):
        lateness = stamps[i] - (line + slope * (done + i))
        if lateness < -earliest_s:
            return count, i + 1
        if lateness <= latest_s:
            count = i + 1
            if count >= room:
                break
        elif stamps[i] - stamps[count] >= hold_s or i - count >= longest_hold:
            return count, i + 1
    return count, 0


def packet_length(stamps: FloatArray, period_s: float) -> int:
    """Return how many samples share the delay of one stamp; 1 if the stamps show no packets."""
    steps = np.diff(stamps)
    if len(steps) < 4:
        return 1
    usual = float(np.median(steps))
    if usual < period_s / 4:  # Each packet's samples have nearly one stamp.
        edges = np.flatnonzero(steps > period_s)
        return int(np.median(np.diff(edges))) if len(edges) > 1 else int(edges[0]) + 1 if len(edges) else 1
    # Otherwise they are counted from one stamp, and the step is unusual only between packets.
    edges = np.flatnonzero(np.abs(steps - usual) > _LEAST_EDGE_S)
    if len(edges) < 2:
        return 1
    lengths, extra = np.diff(edges), (steps[edges] - usual) / usual
    length = int(np.sort(lengths)[len(lengths) // 4])
    only_losses = extra.min() > 0 and np.abs(extra - np.rint(extra)).max() < 0.01
    regular = np.mean(lengths % length == 0) >= 0.8 and (len(edges) > 2 or extra.min() < 0 or edges[0] < length)
    return length if regular and not only_losses and length * period_s <= _LONGEST_PACKET_S else 1


def lows(lateness_s: FloatArray, length: int) -> FloatArray:
    """Return the least lateness in each whole run of `length` samples."""
    return np.asarray(lateness_s[: len(lateness_s) // length * length].reshape(-1, length).min(axis=1))


def wanders(stamps: FloatArray, period_s: float) -> bool:
    """Say whether these stamps come in long packets, or move in a way that no loss and no wrong rate explains."""
    if packet_length(stamps, period_s) >= max(_LEAST_PACKET_S / period_s, 4):
        return True
    late_s = stamps - period_s * np.arange(len(stamps))
    levels_s = lows(late_s, max(round(_LEAST_PACKET_S / period_s), 2))
    if len(levels_s) < 4:
        return False
    rise_s = (levels_s - np.minimum.accumulate(levels_s)).max()
    fall_s = (np.maximum.accumulate(levels_s) - levels_s).max()
    # Stamps that bend smoothly come from a device whose rate varies, and are right.
    jitters = np.count_nonzero(np.abs(np.diff(late_s, 2)) > _LEAST_EDGE_S) > len(levels_s) / 4
    return bool(jitters and min(rise_s, fall_s) > max(_LEAST_WANDER_S, period_s))
