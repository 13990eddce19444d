"""What the measured breathing did: where its rate swept, and where it held still."""

import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray

SHORTEST_SWEEP_S = 420
SHORTEST_BLOCK_S = 240

_STEP_S = 30
_LEAST_RISE = 1.5
_LARGEST_SCATTER = 0.09  # Of the sweep's span. Two fixed rates in a row scatter by a quarter of it.
_BLOCK_TOLERANCE = 0.04


@dataclass(frozen=True)
class Span:
    start_s: float
    end_s: float
    start_hz: float
    end_hz: float


def _rates_hz(phase: FloatArray, rate_hz: float) -> FloatArray:
    edges = np.round(np.arange(0, len(phase) - 0.5, _STEP_S * rate_hz)).astype(int)
    whole = np.diff(np.cumsum(~np.isfinite(phase))[edges]) == 0
    rates_hz = np.diff(phase[edges]) / np.diff(edges) * rate_hz / math.tau
    return np.where(whole & (rates_hz > 0.01), rates_hz, np.nan)


def _line(values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Fit a line to each prefix. Return its first and last values, its scatter, and the share that is known."""
    known, x = np.isfinite(values), np.arange(len(values), dtype=float)
    y = np.where(known, values, 0)
    n, sx, sy, sxx, sxy, syy = (np.cumsum(known * term) for term in (1.0, x, y, x * x, x * y, y * y))
    slope = (n * sxy - sx * sy) / np.maximum(n * sxx - sx * sx, 1)
    first = (sy - slope * sx) / n
    return first, first + slope * x, np.sqrt(np.maximum(syy - first * sy - slope * sxy, 0) / n), n / (x + 1)


def find_sweep(phase: FloatArray, rate_hz: float) -> Span | None:
    """Return the longest stretch in which the rate, its logarithm or the period changed steadily by half or more."""
    rates_hz = _rates_hz(phase, rate_hz)
    best, least = None, SHORTEST_SWEEP_S // _STEP_S
    for start in np.flatnonzero(np.isfinite(rates_hz)).tolist():
        for forward, back in ((np.positive, np.positive), (np.log, np.exp), (np.reciprocal, np.reciprocal)):
            values = forward(rates_hz[start : start + 7200 // _STEP_S])
            if len(values) < least:
                break
            first, last, scatter, known = _line(values)
            with np.errstate(divide="ignore", invalid="ignore"):
                ends_hz = back(np.array([first, last]))
                fits = (ends_hz.min(axis=0) > 0) & (ends_hz.max(axis=0) >= _LEAST_RISE * ends_hz.min(axis=0))
            slack = np.minimum(2.5 * scatter + 0.01 * abs(last - first), _LARGEST_SCATTER * abs(last - first))
            fits &= (scatter <= _LARGEST_SCATTER * abs(last - first)) & (known >= 0.6)
            fits &= (abs(values[0] - first) <= slack) & (abs(values - last) <= slack)
            if fits[least - 1 :].any():
                count = int(np.flatnonzero(fits)[-1]) + 1
                best, least = (
                    Span(start * _STEP_S, (start + count) * _STEP_S, *ends_hz[:, count - 1].tolist()),
                    count + 1,
                )
    if best and best.end_s == len(rates_hz) * _STEP_S:
        return Span(best.start_s, len(phase) / rate_hz, best.start_hz, best.end_hz)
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
