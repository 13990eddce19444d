"""Whether a peak of the envelope is a beat, by the recent beats' height and rhythm. Lengths are in samples."""

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.qrs_filters import AHEAD, HALF, SLOW, SMOOTH, range_of
from breathsync.dsp.kernels import compiled, inner
from breathsync.dsp.signals.scanning import greatest, highest, ranked

REFRACTORY = 50
LONGEST_PAUSE = 1875  # 8 a minute.
HEIGHTS, INTERVALS, CONTRASTS, SIZES = range(4)
"""The rows of `memory`, which has a column for each recent beat."""


@compiled(inner=True, inline="always")
def stands_out(envelope: FloatArray, at: int) -> bool:
    if max(envelope[at - 24], envelope[at - 12], envelope[at + 12], envelope[at + 24]) > envelope[at]:
        return False
    return greatest(envelope, at - 25, at) < envelope[at] >= greatest(envelope, at + 1, at + 26)


@compiled(inner=True, inline="always")
def usual_beat(memory: FloatArray) -> tuple[float, float]:
    """Return the recent beats' usual height and interval."""
    return ranked(memory[HEIGHTS], 0.5), ranked(memory[INTERVALS], 0.5) or 200.0


@inner
def contrast_at(envelope: FloatArray, at: int) -> float:
    """Return how many times higher the peak is than the quiet parts around it."""
    return envelope[at] / (ranked(envelope[at - 375 : at + AHEAD : 5].copy(), 0.25) or envelope[at])


@inner
def is_beat(
    envelope: FloatArray, at: int, since: float, last_height: float, level: float, interval: float, memory: FloatArray
) -> bool:
    """Judge the envelope's peak at `at`, `since` samples after the last beat, by the usual `level` and `interval`."""
    height = envelope[at]
    # After a silence or a change of gain, the last seconds are a better guide than the last beats.
    if level == 0 or since > max(2.5 * interval, 500):
        return height >= 0.6 * greatest(envelope, at - 125, at + AHEAD)
    due = since / interval
    if since < min(max(90.0, 0.45 * interval), 125.0) and height < 0.5 * last_height:
        return False  # A T wave.
    if greatest(envelope, at, at + 60) > height or height < 0.6 * greatest(envelope, at, at + 80):
        return False  # A P wave.
    if height < level:
        level = min(level, greatest(envelope, at - 375, at + AHEAD))
    expected = at + int(interval - since)
    if due < 0.8:
        if height <= 0.35 * level:
            return False
        slack = int(0.15 * interval)
        end = min(expected + slack, at + AHEAD)
        start = min(max(expected - slack, at + 25), end - 1)
        rival = highest(envelope, start, end)
        steady = ranked(memory[INTERVALS], 0.75) < 1.25 * ranked(memory[INTERVALS], 0.25)
        if steady and envelope[rival] > 0.5 * level and height < 2 * envelope[rival]:
            # The next beat comes on time, so this would be an extra beat. Accept that only if the lead is quiet.
            floor = ranked(envelope[at - 125 : at + 125 : 5].copy(), 0.4)
            return rival - at > REFRACTORY and height > 0.7 * level and floor < 0.12 * level
        return True
    if height > 0.45 * level:
        return True
    # A weak peak counts if nothing better comes before the beat is overdue.
    reach = min(max(int(1.35 * interval - since), 80), AHEAD)
    floor = ranked(envelope[at - 125 : at + 125 : 5].copy(), 0.4)
    return height > max(0.12 * level, 2 * floor) and height >= greatest(envelope, at, at + reach)


@inner
def survives_pause(
    ecg: FloatArray, at: int, since: float, height: float, contrast: float, interval: float, memory: FloatArray
) -> bool:
    """Check a peak again in a pause or a slow rhythm, where a P or T wave can be the tallest peak nearby."""
    if interval > SLOW and since < min(0.15 * interval, 90):
        return False
    slow, share = interval > SLOW or not memory[INTERVALS].any(), height / ranked(memory[HEIGHTS], 0.5)
    if share >= (0.7 if slow else 0.4):
        return True
    # A true beat's envelope may be low because it is wide or because it is small. Only a P wave is both.
    size = range_of(ecg[at - SMOOTH - HALF : at + SMOOTH + HALF + 1]) / ranked(memory[SIZES], 0.5)
    early = slow and since < 0.8 * interval
    return contrast > 4.0 and (size > 0.45 or (share > 0.6 * size and not early))


@compiled(inner=True, inline="always")
def remember(
    memory: FloatArray,
    slot: int,
    height: float,
    since: float,
    contrast: float,
    size: float,
    level: float,
    interval: float,
) -> None:
    """Add a beat to the memory, in place of all the others if those were noise or came before a silence."""
    # Clear remembered noise at once: a slow heart would need most of a minute to replace it beat by beat.
    outgrown = contrast > 3.5 > memory[CONTRASTS, slot - 1] and (
        height > 4 * level or size > 3 * ranked(memory[SIZES], 0.5)
    )
    after_noise = outgrown and ranked(memory[CONTRASTS], 0.5) < 3.5
    if after_noise or since > max(750, 2.5 * interval):
        memory[:] = 0.0
    memory[HEIGHTS, slot], memory[CONTRASTS, slot], memory[SIZES, slot] = height, contrast, size
    memory[INTERVALS, slot] = since if since <= LONGEST_PAUSE and not after_noise else 0.0
