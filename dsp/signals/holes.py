"""Carrying a slow wave, and a phase, across holes. What is put in a hole is for filters only, and gets no weight."""

import math

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, true_runs
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.scanning import at_rank, mean_present, range_present

LONGEST_FILLED_S = 8
"""A longer bad stretch parts a signal in two."""
CONTEXT = 20 * SLOW_HZ
"""How many samples beside a hole are used to estimate the trend and the range there."""
_LARGEST_STEP = 3.0  # Times the wave's range.


@inner
def trend(wave: FloatArray) -> tuple[float, float]:
    """Return the slope per sample, and the range about it."""
    middle, rise, width, rest = (len(wave) - 1) / 2, 0.0, 0.0, np.empty(len(wave))
    for at in range(len(wave)):
        rise, width = rise + (at - middle) * (wave[at] - wave[0]), width + (at - middle) * (at - middle)
    for at in range(len(wave)):
        rest[at] = wave[at] - rise / width * (at - middle)
    return rise / width, range_present(rest)


@inner
def _sure_trend(wave: FloatArray) -> tuple[float, float]:
    return trend(wave) if len(wave) >= 2 * SLOW_HZ else (0.0, np.inf)


@inner
def _next_hole(wave: FloatArray, first: int) -> tuple[int, int]:
    """Return the start and end of the first run of NaN from this place on. With none, both are the wave's end."""
    while first < len(wave) and not math.isnan(wave[first]):
        first += 1
    end = first
    while end < len(wave) and math.isnan(wave[end]):
        end += 1
    return first, end


@kernel
def bridged(wave: FloatArray) -> FloatArray:
    """Return the wave with a straight line through each run of NaN. Holes at the ends follow the trend.

    An electrode or a belt that was knocked may come back at another level. Such a step would ring in the filter for
    much longer than the hole lasts, so it is taken out.
    """
    out, end = np.empty(len(wave)), 0
    for at in range(len(wave)):
        out[at] = wave[at]
    while end < len(out):
        first, end = _next_hole(wave, end)
        if first == end:
            break
        if first == 0 and end == len(out):
            known, level, slope = 0, 0.0, 0.0
        elif first == 0:
            known, level, slope = end, out[end], _sure_trend(out[end : min(end + CONTEXT, _next_hole(wave, end)[0])])[0]
        else:
            known, level = first - 1, out[first - 1]
            slope, spread = _sure_trend(out[max(first - CONTEXT, 0) : first])
            if end < len(out):
                step = out[end] - level - slope * (end - known)
                for at in range(end, len(out) if abs(step) > _LARGEST_STEP * spread else end):
                    out[at] -= step
                slope = (out[end] - level) / (end - known)
        for at in range(first, end):
            out[at] = level + slope * (at - known)
    return out


@kernel
def levelled(wave: FloatArray) -> FloatArray:
    """Return the wave with each run of NaN at the mean of the samples around it."""
    out, end = np.empty(len(wave)), 0
    for at in range(len(wave)):
        out[at] = wave[at]
    while end < len(out):
        first, end = _next_hole(wave, end)
        level = mean_present(wave[max(first - CONTEXT // 2, 0) : end + CONTEXT // 2])
        for at in range(first, end):
            out[at] = 0.0 if math.isnan(level) else level
    return out


def mended_steps(steps: FloatArray, bad: BoolArray) -> FloatArray:
    """Return a phase's steps with the whole turns put back that it lost or gained in each hole."""
    out = steps.copy()
    for first, end in true_runs(bad).tolist():
        near = slice(max(first - CONTEXT, 0), end + CONTEXT)
        if len(usual := steps[near][~bad[near]]):
            # The slip may come just beside the hole.
            around = out[max(first - SLOW_HZ, 0) : end + SLOW_HZ]
            if turns := round((at_rank(usual, len(usual) // 2) * len(around) - around.sum()) / math.tau):
                around[:] = (around.sum() + math.tau * turns) / len(around)
    return out
