"""What the lateness of stamps says: which are on time, whether a link's delay wanders, and whether samples were lost.

Lateness is a stamp less the time that counting samples gives. A delay raises it for a while. A loss raises it at
once and for good, and never lowers it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray

HOLD_S = 1.2
"""For how long late stamps are held before they are judged: two packets of a Polar strap."""
EARLIEST_S = 2.0
"""A stamp that is earlier than this is a jump of the clock, on any link."""
SURE = 4.5
"""The score from which a rise is taken for a loss."""

_LEAST_EDGE_S = 0.0015  # Over what rounding to milliseconds does.
_LEAST_PACKET_S, _LONGEST_PACKET_S = 0.2, 2.0
_LEAST_WANDER_S, _LEAST_BACKLOG_S = 0.02, 0.3
_LEAST_WALK = 0.04  # Seconds in the first second.
_SLOWEST_DRAIN = 0.004  # Seconds a second. Anything slower may be the device's clock.


@njit(cache=True, nogil=True)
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
    """Count the stamps up to the last on time, or the first on time that fills the room.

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
    packet = packet_length(stamps, period_s)
    if packet >= max(_LEAST_PACKET_S / period_s, 4):
        return True
    lateness_s, least_s = stamps - period_s * np.arange(len(stamps)), max(_LEAST_WANDER_S, period_s)
    levels_s = lows(lateness_s, max(round(_LEAST_PACKET_S / period_s), 2))
    if len(changes_s := np.diff(levels_s)) < 3:
        return False
    rise_s = (levels_s - np.minimum.accumulate(levels_s)).max()
    fall_s = (np.maximum.accumulate(levels_s) - levels_s).max()
    if min(rise_s, fall_s, np.abs(np.diff(changes_s)).max()) > least_s:
        return True
    # Packets that jitter, and creep away with no one step.
    jitters = packet > 1 and np.diff(lows(lateness_s, packet), 2).std() > least_s / 2
    return bool(jitters and np.ptp(levels_s) > 2 * max(least_s, np.abs(changes_s).max()))


class Rise(NamedTuple):
    """A step up in lateness that has lasted until now."""

    at: int
    size_s: float
    score: float
    """Its size, in standard errors of the link's own wander."""
    draining: bool
    """Whether lateness has been falling since, as it does behind a backlog."""


def lasting_rise(levels_s: FloatArray, since: int, first: int, last: int, spacing_s: float) -> Rise:
    """Return the likeliest step at an index from `first` to `last`, in levels of lateness `spacing_s` apart.

    The levels before `since` show how the link behaves. They are taken as a first-order autoregression, which covers
    both jitter and a random walk, and each step is scored by its likelihood ratio against that.
    """
    known, changes = levels_s[:since], np.diff(levels_s)
    # A short past cannot show that the delay always comes back, so it is then taken for a random walk.
    memory = 1 - np.mean(changes[: since - 1] ** 2) / (2 * known.var() + 1e-12) + 10 / since if since > 10 else 1.0
    memory = min(max(memory, 0.0), 1.0)
    surprises = np.append(0.0, changes + (1 - memory) * (levels_s[:-1] - known.mean()))
    at = np.arange(first, last + 1)
    after = np.cumsum(surprises[::-1])[::-1] - surprises
    weights = 1 + (1 - memory) ** 2 * (len(levels_s) - 1 - at)
    sizes = (surprises[at] + (1 - memory) * after[at]) / weights
    best = int(np.argmax(sizes * np.sqrt(weights)))
    step, size_s = int(at[best]), float(sizes[best])
    # Later rises may be losses too, so each counts only as far as the falls show that the delay can move.
    others = np.delete(changes, step - 1)
    rest = np.append(surprises[1:step], changes[step:] / math.sqrt(2 - memory))
    rest = np.minimum(rest, 3 * max(-others.min(initial=0.0), np.median(np.abs(changes))))
    error_s = max(math.sqrt(rest @ rest / max(len(rest), 1)), 0.002) * (1 + 4 / max(len(rest), 1))
    rivalled = others.max(initial=0.0) > min(size_s / 2, _LEAST_BACKLOG_S)
    # A random walk drifts down by chance, and that is no backlog.
    walks = since > 30 and memory > 0.8 and error_s > _LEAST_WALK * math.sqrt(spacing_s) and not rivalled
    by_chance = walks and levels_s[step] - levels_s[-1] < 2 * error_s * math.sqrt(len(levels_s) - step)
    draining = not by_chance and _draining(levels_s[step:], spacing_s, rivalled=rivalled)
    return Rise(step, size_s, size_s * math.sqrt(weights[best]) / error_s, draining)


def _draining(levels_s: FloatArray, spacing_s: float, *, rivalled: bool) -> bool:
    """Say whether the levels fall steadily. If other jumps rival theirs, they need only fall between jumps."""
    changes, least_s = np.diff(levels_s), _SLOWEST_DRAIN * spacing_s
    if len(changes) < 2:
        return rivalled or bool(len(changes) and changes[0] < -spacing_s / 10)
    jumps = changes > -5 * changes.min()
    between = changes[~jumps]
    if rivalled and len(between) > 2 and between.mean() < -max(least_s, between.std() / 2):
        return True
    # A backlog that has drained to a level leaves a loss, so the latest levels count most.
    recent = levels_s[-max(round(20 / spacing_s), 3) :]
    across = np.arange(len(recent)) - (len(recent) - 1) / 2
    slope = across @ recent / (across @ across)
    scatter = (recent - slope * across).std(ddof=2)
    return bool(slope < -max(least_s, 3.5 * scatter / math.sqrt(across @ across)))
