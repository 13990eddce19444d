"""What the measured breathing did: where its rate varied or swept, and where it held still."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import FloatArray

SHORTEST_SWEEP_S = 420
SHORTEST_BLOCK_S = 240
SHORTEST_VARIED_S = 240

_STEP_S = 30
_LONGEST_SWEEP_S = 7200
_LAWS = (np.positive, np.positive), (np.log, np.exp), (np.reciprocal, np.reciprocal)
_LEAST_DEPARTURE = 0.06
_LEAST_CLARITY = 12  # The rate must change by this many times its jitter, which free breathing's drift does not.
_LEAST_RISE = 1.5
_LARGEST_SCATTER = 0.09  # Of the sweep's span. Two fixed rates in a row scatter by a quarter of it.
_BLOCK_TOLERANCE = 0.04
_VARIED_S, _VARIED_HOP_S = 3600, 900
_BESIDE_SWEEP_S = 600
_USUAL_BREATHS, _ODD_ONE_IN = 9, 40
# Each is a slowest rate in Hz, by how many times its jitter the rate must then vary, and by what factor. The slower
# the breathing, the less likely it is to be free, and so the less it takes to tell pacing from drift.
_ENOUGH = ((6.2 / 60, 6, 1.3), (8.2 / 60, 14, 1.3), (11 / 60, 14, 2.5))


@dataclass(frozen=True)
class Span:
    """A stretch of time, with the breathing rate at its two ends."""

    start_s: float
    end_s: float
    start_hz: float
    end_hz: float


def _rates_hz(phase: FloatArray, rate_hz: float) -> FloatArray:
    edges = np.round(np.arange(0, len(phase) - 0.5, _STEP_S * rate_hz)).astype(int)
    whole = np.diff(np.cumsum(~np.isfinite(phase))[edges]) == 0
    rates_hz = np.diff(phase[edges]) / np.diff(edges) * rate_hz / math.tau
    return np.where(whole & (rates_hz > 0.01), rates_hz, np.nan)


def _line(values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Fit a line to each prefix. Return its first and last values, and the scatter about it."""
    x = np.arange(len(values), dtype=float)
    n, sx, sy, sxx, sxy, syy = (np.cumsum(term) for term in (x * 0 + 1, x, values, x * x, x * values, values**2))
    slope = (n * sxy - sx * sy) / np.maximum(n * sxx - sx * sx, 1)
    first = (sy - slope * sx) / n
    return first, first + slope * x, np.sqrt(np.maximum(syy - first * sy - slope * sxy, 0) / n)


def _longest_ramp(usual_hz: FloatArray) -> slice | None:
    best, least = None, SHORTEST_SWEEP_S // _STEP_S
    for start, (forward, back) in itertools.product(range(len(usual_hz)), _LAWS):
        values = forward(usual_hz[start : start + _LONGEST_SWEEP_S // _STEP_S])
        if len(values) < least:
            break
        first, last, scatter = _line(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            low_hz, high_hz = np.sort(back(np.array([first, last])), axis=0)
        span = np.abs(last - first)
        fits = (low_hz > 0) & (high_hz >= _LEAST_RISE * low_hz) & (scatter <= _LARGEST_SCATTER * span)
        fits &= np.maximum(np.abs(values[0] - first), np.abs(values - last)) <= 2 * _LARGEST_SCATTER * span
        if fits[least - 1 :].any():
            count = int(np.flatnonzero(fits)[-1]) + 1
            best, least = slice(start, start + count), count + 1
    return best


def _trend_hz(usual_hz: FloatArray) -> FloatArray:
    """Extend the law that best fits the middle of a ramp to its ends, which may be rests."""
    x, trends = np.arange(len(usual_hz)), []
    middle = slice(len(x) // 5, len(x) - len(x) // 5)
    for forward, back in _LAWS:
        line = np.polyval(np.polyfit(x[middle], forward(usual_hz[middle]), 1), x)
        trends.append(back(line if forward is np.log else np.maximum(line, 1e-3)))
    return min(trends, key=lambda trend: np.abs(np.log(trend / usual_hz)).mean())


def find_sweep(phase: FloatArray, rate_hz: float) -> Span | None:
    """Return the longest stretch in which the rate, its logarithm or the period changed steadily by half or more.

    People miss breaths and lose the tone for a while, so the search is on a running median.
    """
    rates_hz = _rates_hz(phase, rate_hz)
    known = np.flatnonzero(np.isfinite(rates_hz))
    if not len(known):
        return None
    filled_hz = np.interp(np.arange(known[0], known[-1] + 1), known, rates_hz[known])
    usual_hz = ndimage.median_filter(filled_hz, 5, mode="nearest")
    if (ramp := _longest_ramp(usual_hz)) is None:
        return None
    offset, trend_hz = int(known[0]) + ramp.start, _trend_hz(usual_hz[ramp])
    errors = np.log(rates_hz[offset : offset + len(trend_hz)] / trend_hz)
    if np.isfinite(errors).mean() < 0.6:
        return None
    # A rest beside the sweep is off the trend throughout, and a lapse only briefly. Missed breaths, which
    # are slow, count for little.
    noise = float(np.nanmedian(np.abs(errors)))
    unlike = np.nan_to_num(np.abs(np.clip(errors / max(3 * noise, _LEAST_DEPARTURE), -1.2, 2)) - 1)
    start, cut = (int(np.append(0, np.cumsum(side)).argmax()) for side in (unlike, unlike[::-1]))
    end = len(unlike) - cut
    if (end - start) * _STEP_S < SHORTEST_SWEEP_S:
        return None
    start_hz, end_hz = float(trend_hz[start]), float(trend_hz[end - 1])
    if abs(math.log(end_hz / start_hz)) < max(math.log(_LEAST_RISE), _LEAST_CLARITY * noise):
        return None
    end_s = len(phase) / rate_hz if offset + end == len(rates_hz) else (offset + end) * _STEP_S
    return Span((offset + start) * _STEP_S, end_s, start_hz, end_hz)


def _variation(phase: FloatArray, rate_hz: float) -> tuple[float, float, float]:
    """Return the slowest and fastest usual rates, and how clearly they differ: 0 if not enough for a verdict."""
    known = np.flatnonzero(np.isfinite(phase))
    turns = np.maximum.accumulate(phase[known]) / math.tau
    if len(known) < SHORTEST_VARIED_S * rate_hz or np.ptp(turns) < 2 * _USUAL_BREATHS:
        return math.nan, math.nan, 0.0
    log_hz = -np.log(np.diff(np.interp(np.arange(math.ceil(turns[0]), turns[-1]), turns, known / rate_hz)))
    # In an hour, a restless minute is no slow pacing.
    usual = ndimage.median_filter(log_hz, max(_USUAL_BREATHS, len(log_hz) // _ODD_ONE_IN), mode="mirror")
    low_hz, high_hz = math.exp(usual.min()), math.exp(usual.max())
    clarity = float(np.ptp(usual) / (np.median(np.abs(np.diff(log_hz))) + 1e-3))
    clear = any(low_hz <= slow and clarity >= times and high_hz >= factor * low_hz for slow, times, factor in _ENOUGH)
    return low_hz, high_hz, clarity * clear


def find_varied(phase: FloatArray, rate_hz: float, sweep: Span | None) -> Span | None:
    """Return the stretch for the verdict: the sweep with what is beside it, or else the hour that varied most clearly.

    Any ramps, steps or blocks will do, with rests between. Without a sweep, the rates are the slowest and the fastest.
    """
    duration_s = len(phase) / rate_hz
    if sweep:
        beside_s = _VARIED_S if duration_s <= _VARIED_S else _BESIDE_SWEEP_S
        start_s, end_s = max(sweep.start_s - beside_s, 0), min(sweep.end_s + beside_s, duration_s)
        return Span(start_s, end_s, sweep.start_hz, sweep.end_hz)
    best, clearest = None, 0.0
    for start_s in range(0, math.ceil(max(duration_s - _VARIED_S, 0)) + _VARIED_HOP_S, _VARIED_HOP_S):
        end_s = min(start_s + _VARIED_S, duration_s)
        low_hz, high_hz, clarity = _variation(phase[round(start_s * rate_hz) : round(end_s * rate_hz)], rate_hz)
        if clarity > clearest:
            best, clearest = Span(start_s, end_s, low_hz, high_hz), clarity
    return best


def find_fixed_blocks(phase: FloatArray, rate_hz: float, sweep: Span | None) -> list[Span]:
    """Return the stretches outside the sweep in which the rate stays within 4%, but for the odd lapse."""
    rates_hz = _rates_hz(phase, rate_hz)
    if sweep:
        rates_hz[int(sweep.start_s // _STEP_S) : math.ceil(sweep.end_s / _STEP_S)] = np.nan
    blocks, start, least = [], 0, SHORTEST_BLOCK_S // _STEP_S
    while start + least <= len(rates_hz):
        usual_hz = float(np.median(rates_hz[start : start + least]))
        near = np.abs(rates_hz[start:] / usual_hz - 1) <= _BLOCK_TOLERANCE
        lost = np.append(np.flatnonzero(~near[:-2] & ~near[1:-1] & ~near[2:]), len(near))[0]
        count = int(np.append(0, np.flatnonzero(near[:lost]) + 1)[-1])
        if near[0] and count >= least and near[:count].mean() >= 0.75:
            usual_hz = float(np.median(rates_hz[start : start + count][near[:count]]))
            blocks.append(Span(start * _STEP_S, (start + count) * _STEP_S, usual_hz, usual_hz))
            start += count
        else:
            start += 1
    return blocks
