"""Lost samples, told from a delay that wanders.

Lateness is a stamp less the time that counting samples gives. A loss raises it for good, whereas after a delay it falls
again. So a rise is a loss if it lasts, and is well beyond any that this link has recovered from before.
A level is the least lateness in a run of samples that is long enough to hold the end of a packet.
"""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import kernel

_MARGIN = 2.0  # How many times the largest known wander a rise must be.
_LEARNING_RUNS = 12  # With only so many runs behind it, the margin is doubled.
_LONGEST_BACKLOG_S = 2.0
_SLOWEST_DRAIN_S = 0.02  # Over one hold.


@kernel
def count_unsuspected(
    stamps: FloatArray, period_s: float, run: int, room: int, limit_s: float, hold_s: float, longest_hold: int
) -> tuple[int, int]:
    """Count the stamps that follow no rise in lateness of more than `limit_s`, stopping at `room` of them.

    The first `run` stamps are already placed, and are not counted. If a rise has outlasted the hold, also count the
    stamps up to the hold's end.
    """
    late_s = (stamps - stamps[0]) - period_s * np.arange(len(stamps))
    end, level_s = run, late_s[:run].min()
    for i in range(run, len(stamps)):
        if late_s[i] <= level_s + limit_s:
            end, level_s = i + 1, late_s[i + 1 - run : i + 1].min()
            if end - run >= room:
                break
        elif stamps[i] - stamps[end] >= hold_s or i - end >= longest_hold:
            return end - run, i + 1 - run
    return end - run, 0


def sliding_least(values: FloatArray, width: int) -> FloatArray:
    """Return the least of every `width` neighbours."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        values, covered = np.minimum(values[:-step], values[step:]), covered + step
    return values


def _levels_before(late_s: FloatArray, run: int) -> FloatArray:
    """Return the level before each sample from `4 * run` on, and after the last. One early packet does not lower it."""
    levels_s = sliding_least(late_s, run)
    first, second, third, latest = (levels_s[k * run : len(levels_s) - (3 - k) * run] for k in range(4))
    return np.maximum(latest, np.clip(third, np.minimum(first, second), np.maximum(first, second)))


def _lasting_rises(late_s: FloatArray, run: int, hold: int) -> tuple[FloatArray, FloatArray]:
    """Return the rise at each sample that lasted for `hold` samples, and the level at which it lasted."""
    after_s = sliding_least(late_s, hold)[4 * run :]
    return after_s - _levels_before(late_s, run)[: len(after_s)], after_s


def wander_limit_s(late_s: FloatArray, run: int, hold: int) -> float:
    """Return the largest rise, lasting for `hold` samples, that a link with this past may make with no loss."""
    runs = len(late_s) / run
    if runs < 3:
        return _LONGEST_BACKLOG_S
    levels_s = sliding_least(late_s, run)
    known_s = 1.5 * float(np.median(np.abs(levels_s[run:] - levels_s[:-run])))
    if len(late_s) >= 4 * run + hold:
        # A rise counts as wander only as far as it fell again, so that a missed loss does not raise the limit.
        rises_s, after_s = _lasting_rises(late_s, run, hold)
        given_back_s = after_s - np.minimum.accumulate(after_s[::-1])[::-1]
        falls_s = _lasting_rises(late_s[::-1], run, hold)[0]
        known_s = max(known_s, float(np.minimum(rises_s, given_back_s).max()), float(falls_s.max()))
    return _MARGIN * known_s * (1 + _LEARNING_RUNS / runs)


def lost_s(past_s: FloatArray, held_s: FloatArray, run: int, limit_s: float, least_s: float) -> float:
    """Return the time lost between two stretches of lateness; zero if the rise may be a delay.

    `limit_s` is the wander's limit, and `least_s` the least that can be lost.
    """
    before_s = _levels_before(past_s[-4 * run :], run)[0] if len(past_s) >= 4 * run else past_s[-run:].min()
    rise_s, levels_s = held_s.min() - before_s, sliding_least(past_s, run)
    # Half the limit is enough for a rise that also exceeds the whole range of this link's past lateness.
    clear_s = max(1.25 * np.ptp(levels_s), least_s) if len(past_s) > 2 * _LEARNING_RUNS * run else np.inf
    unheard_of = rise_s > limit_s / 2 and held_s.min() - levels_s.min() > clear_s
    if not (unheard_of or rise_s > max(limit_s, least_s)):
        return 0.0
    if rise_s < _LONGEST_BACKLOG_S and _drains(levels_s[::run], sliding_least(held_s, run)[::run], rise_s):
        return 0.0
    # The nearest levels suit a delay that drifts, and the longer ones a delay that jitters.
    nearest_s, longer_s = held_s[:run].min() - past_s[-run:].min(), held_s.min() - past_s[-len(held_s) :].min()
    return float(min(nearest_s, longer_s))


def _falls_steadily(levels_s: FloatArray) -> bool:
    changes_s = np.diff(levels_s)
    return len(changes_s) > 1 and bool(levels_s[0] - levels_s[-1] > max(_SLOWEST_DRAIN_S, 3 * changes_s.std()))


def _drains(known_s: FloatArray, levels_s: FloatArray, rise_s: float) -> bool:
    """Say whether the levels after a rise fall as they do behind a backlog, and not by the known levels' wander."""
    if not _falls_steadily(levels_s):
        return False
    apart = len(levels_s) - 1
    if len(known_s) <= apart or np.diff(known_s).max() > rise_s / 2:  # The link is new, or has had such backlogs.
        return True
    return bool(levels_s[0] - levels_s[-1] > 2 * np.median(np.abs(known_s[apart:] - known_s[:-apart])))


def hidden_loss(levels_s: FloatArray, recent: int, least_s: float) -> tuple[float, int]:
    """Find, though late, a loss that the wander hid: since a step, no level has come back to the earlier floor.

    Return its length and how many levels have come since, which is `recent` or more; or zeros.
    """
    for count in (recent, 2 * recent, 3 * recent):
        earlier_s, since_s, half = levels_s[:-count], levels_s[-count:], count // 2
        if not len(earlier_s) or since_s.min() - earlier_s.min() < least_s:
            continue
        floors_s = sliding_least(earlier_s, min(half, len(earlier_s)))
        rise_s, size_s = since_s.min() - floors_s.max(), since_s.min() - np.median(floors_s)
        stepped = np.diff(levels_s[-count - half : 1 - count]).max() > size_s / 2
        drained_s = since_s[:half].min() - since_s[half:].min()
        draining = drained_s > size_s / 8 or (drained_s > size_s / 20 and _falls_steadily(since_s))
        if size_s > least_s and rise_s > np.ptp(floors_s) and stepped and not draining:
            return float(size_s), count
    return 0.0, 0
