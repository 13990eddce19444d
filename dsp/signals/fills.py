"""Dropouts that a device or its driver has filled with zeros, or with the last value.

A true signal repeats a value too: where its steps are coarse, and where it is clipped. So a run of one value is judged
against the runs and the steps that this channel usually has.
"""

from operator import itemgetter

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import inner, long_kernel
from breathsync.dsp.signals.quality import QualityLimits
from breathsync.dsp.signals.scanning import at_rank, median

_BLOCK_S, _BLOCKS = 10, 6
_END = itemgetter(2)
_VALUE, _FINEST = 0, 7
_LONGEST, _STEEPEST, _LOW, _HIGH = range(4)


@inner
def _usual(blocks: FloatArray) -> tuple[float, float, float, float]:
    """Return the longest run that is usual, the steepest step and the extremes, of the blocks that have ended."""
    longest, steepest, count, low, high = np.empty(_BLOCKS), np.empty(_BLOCKS), 0, np.inf, -np.inf
    for at in range(1, len(blocks)):
        if blocks[at, _LOW] <= blocks[at, _HIGH]:
            longest[count], steepest[count] = blocks[at, _LONGEST], blocks[at, _STEEPEST]
            if count < 2:
                low, high = min(low, blocks[at, _LOW]), max(high, blocks[at, _HIGH])
            count += 1
    if not count:
        return np.inf, np.inf, low, high
    return at_rank(longest[:count], count // 2), median(steepest[:count]), low, high


@long_kernel
def _scan(
    times_s: FloatArray, rows: FloatArray, state: FloatArray, memory: FloatArray, rate_hz: float, limits: FloatArray
) -> FloatArray:
    shortest, coarse, forgetting = max(limits[0] * rate_hz, 3.0), limits[1] * rate_hz, 1 / (rate_hz + 10)
    # A fill is reported when it ends, and at the end of each second that it reaches.
    found, count = np.empty((rows.shape[1] * (int(len(rows) / shortest + times_s[-1] - times_s[0]) + 3), 3)), 0
    for channel in range(rows.shape[1]):
        blocks, own = memory[channel], state[channel]
        last, last_step, mean_step, since_s, repeats, blank, seen, finest = own
        longest, steepest, low, high = blocks[0]
        usual, usual_step, usual_low, usual_high = _usual(blocks)
        for i in range(len(rows)):
            value = rows[i, channel]
            if value == last:
                repeats += 1
                on_rail = value <= min(low, usual_low) or value >= max(high, usual_high)
                at_rest = limits[2] and last_step <= 2.5 * finest
                if usual <= coarse and repeats >= max(3 * usual, shortest) and not (on_rail or at_rest):
                    blank = 1.0
            elif abs(value) < 1e100:
                step = abs(value - last) if seen else 0.0
                leaps, finest = step > 2 * usual_step, min(finest, step or finest)
                filled = repeats >= shortest and (blank > 0 or (leaps and repeats >= 2 * usual))
                if filled:
                    found[count, 0], found[count, 1], found[count, 2] = channel, since_s, times_s[i]
                    count += 1
                elif not blank:
                    longest = max(longest, repeats)
                # Recognise a run of zeros at its first sample, so that no filter sees the step down to zero.
                out_of_calm = (limits[2] > 0 or usual <= coarse) and step > 6 * mean_step and last_step < 3 * mean_step
                zeroed = value == 0 and (leaps or out_of_calm)
                if not (zeroed or blank > 0 or filled):
                    steepest, low, high = max(steepest, step), min(low, value), max(high, value)
                    mean_step += (step - mean_step) * forgetting
                last, last_step, since_s, repeats, blank = value, step, times_s[i], 0.0, 1.0 * zeroed
            if blank:
                rows[i, channel] = np.nan
                if repeats >= shortest and (i + 1 == len(rows) or times_s[i + 1] // 1 > times_s[i] // 1):
                    found[count, 0], found[count, 1], found[count, 2] = channel, since_s, times_s[i]
                    count += 1
            seen += abs(value) < 1e100
            if seen > _BLOCK_S * rate_hz:
                blocks[0, 0], blocks[0, 1], blocks[0, 2], blocks[0, 3] = longest, steepest, low, high
                for at in range(4 * _BLOCKS - 1, -1, -1):
                    blocks[at // 4 + 1, at % 4] = blocks[at // 4, at % 4]
                usual, usual_step, usual_low, usual_high = _usual(blocks)
                longest, steepest, low, high, seen = 0.0, 0.0, np.inf, -np.inf, 1.0
        blocks[0, 0], blocks[0, 1], blocks[0, 2], blocks[0, 3] = longest, steepest, low, high
        own[0], own[1], own[2], own[3] = last, last_step, mean_step, since_s
        own[4], own[5], own[6], own[7] = repeats, blank, seen, finest
    return found[:count]


class FillFinder:
    """Finds the fills of several channels."""

    def __init__(self, channels: int, limits: QualityLimits) -> None:
        self._limits = np.array([limits.shortest_fill_s, limits.longest_plateau_s, limits.rests])
        self._state = np.zeros((channels, 8))
        self._state[:, [_VALUE, _FINEST]] = np.nan, np.inf
        self._memory = np.tile([0.0, 0.0, np.inf, -np.inf], (channels, 1 + _BLOCKS, 1))

    def blank(self, times_s: FloatArray, rows: FloatArray, rate_hz: float) -> list[list[float]]:
        """Put NaN in `rows` from where a fill is known. Return each one's channel, start and end so far, in order."""
        return sorted(_scan(times_s, rows, self._state, self._memory, float(rate_hz), self._limits).tolist(), key=_END)
