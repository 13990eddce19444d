"""The moments of a person's past that are most like the present one, and the phase that followed them.

A breath is no sinusoid, so the person's own breaths are the model. A moment is described by how far the wave has risen
over several spans: some are fixed, and some are shares of the last breath, which makes it serve at a changing rate.
"""

import math

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import ComplexArray, FloatArray, IntArray
from breathsync.dsp.kernels import compiled, inner, kernel
from breathsync.dsp.present.past import GRID_HZ, SHALLOW, Records

MEMORY = 300 * GRID_HZ
LONGEST_SPAN = 24 * GRID_HZ
EVERY = 2
"""Only every second moment is compared."""
NEIGHBOURS = 30
_SPANS = np.array([0.12, 0.24, 0.4, 0.64, 1.0, 1.6]) * GRID_HZ
_SHARES = np.array([0.04, 0.08, 0.15, 0.25, 0.4, 0.6])
FEATURES = len(_SPANS) + len(_SHARES)
_FIXED_WEIGHT = 0.6
_SPAN_POWER = 0.6  # A long span's rise is larger, and is scaled down.
_SIZE_S = 4
_LEAST_NEIGHBOURS, _MOMENTS_A_NEIGHBOUR = 5, 20
_FAR = np.float32(1e9)
Features = NDArray[np.float32]


@inner
def _rises(past: Records, now: int, spans: FloatArray, scale: float, out: FloatArray) -> float:
    """Fill `out` with the rise over each of the spans, and return their sum of squares."""
    total = 0.0
    for at in range(len(spans)):
        then = now - spans[at] * scale
        before, after = past[int(then)].quick, past[int(then) + 1].quick
        out[at] = (past[now].quick - before - (after - before) * (then % 1)) / spans[at] ** _SPAN_POWER
        total += out[at] ** 2
    return total


@inner
def _moves(past: Records, now: int) -> bool:
    """Say whether the last three quarters of a breath's length hold enough movement for a breath."""
    low = high = past[now].quick
    for at in range(now - min(max(int(0.75 * past[now].length), 2 * GRID_HZ), LONGEST_SPAN), now):
        low, high = min(low, past[at].quick), max(high, past[at].quick)
    return bool(high - low > SHALLOW * past[now].depth)


@inner
def _follow(mean: float, value: float) -> float:
    if math.isnan(value):
        return mean
    return mean + (value - mean) / (_SIZE_S * GRID_HZ) if mean > 0 else value


@kernel
def describe(past: Records, features: Features, first: int, end: int) -> Features:
    """Return a row for each of these moments, and keep every second one in `features`. It is far from all in a hole."""
    rows, fixed, scaled = np.empty((end - first, FEATURES), np.float32), np.empty(len(_SPANS)), np.empty(len(_SHARES))
    for now in range(first, end):
        moment, row = past[now], rows[now - first]
        length = min(max(moment.length, 0.6 * GRID_HZ), LONGEST_SPAN / 0.7) if moment.length else 4.0 * GRID_HZ
        sizes = _rises(past, now, _SPANS, 1.0, fixed), _rises(past, now, _SHARES, length, scaled)
        moment.size, moment.scaled_size = (
            _follow(past[now - 1].size, sizes[0]),
            _follow(past[now - 1].scaled_size, sizes[1]),
        )
        is_sound = sizes[0] + sizes[1] >= 0 and moment.size > 0 and moment.scaled_size > 0 and _moves(past, now)
        for at in range(len(_SPANS)):
            row[at] = _FIXED_WEIGHT * fixed[at] / math.sqrt(moment.size) if is_sound else _FAR
            row[len(_SPANS) + at] = scaled[at] / math.sqrt(moment.scaled_size) if is_sound else _FAR
        for at in range(FEATURES if now % EVERY == 0 else 0):
            features[at, now // EVERY] = row[at]
    return rows


@compiled(inner=True, fastmath=True)
def _distances(features: Features, row: Features, first: int, out: Features) -> None:
    for at in range(len(out)):
        out[at] = 0.0
    for feature in range(len(row)):
        own, others = row[feature], features[feature, first:]
        for at in range(len(out)):
            out[at] += (others[at] - own) * (others[at] - own)


@compiled(nogil=True)
def find_alike(past: Records, features: Features, rows: Features, first: int) -> tuple[IntArray, FloatArray]:
    """For each row, return the places of the most alike moments that had a phase, or 0; and their mean distance."""
    places, distances = np.zeros((len(rows), NEIGHBOURS), np.int64), np.empty(len(rows))
    scratch, best = np.empty(MEMORY // EVERY + 1, np.float32), np.empty(NEIGHBOURS, np.float32)
    for row in range(len(rows)):
        now, found, distances[row] = first + row, places[row], np.nan
        oldest = max(now - MEMORY, LONGEST_SPAN) // EVERY
        far = scratch[: max((now - past[now].unsettled) // EVERY - oldest, 0)]
        count = min(len(far) // _MOMENTS_A_NEIGHBOUR, NEIGHBOURS)
        if count < _LEAST_NEIGHBOURS or rows[row, 0] == _FAR:
            continue
        _distances(features, rows[row], oldest, far)
        for rank in range(count):
            best[rank] = _FAR
        limit = _FAR
        for at in range(len(far) - 1, -1, -1):
            if far[at] < limit and not math.isnan(past[(oldest + at) * EVERY].phase):
                rank = count - 1
                while rank and best[rank - 1] > far[at]:
                    best[rank], found[rank], rank = best[rank - 1], found[rank - 1], rank - 1
                best[rank], found[rank] = far[at], (oldest + at) * EVERY
                limit = best[count - 1]
        total = 0.0
        for rank in range(_LEAST_NEIGHBOURS):
            total += best[rank]
        distances[row] = math.sqrt(total / _LEAST_NEIGHBOURS)
    return places, distances


@inner
def mean_later(past: Records, alike: IntArray, now: int, ahead: float) -> complex:
    """Return the mean of exp(i·phase) so many samples after the alike moments, each at its own breath's pace."""
    total, weights = 0j, 0.0
    for rank in range(NEIGHBOURS):
        then = alike[rank]
        later = then + ahead * (past[then].length or past[now].length) / past[now].length
        if then and 0 < later + 1 < now - past[now].unsettled:
            phase = past[int(later)].phase + (past[int(later) + 1].phase - past[int(later)].phase) * (later % 1)
            if not math.isnan(phase):
                weight = 1 - 0.9 * rank / NEIGHBOURS
                total, weights = total + weight * complex(math.cos(phase), math.sin(phase)), weights + weight
    return total / max(weights, 0.8 * _LEAST_NEIGHBOURS)  # Too few moments would agree by chance.


@kernel
def forecast(past: Records, alike: IntArray, first: int, rows: IntArray, aheads: FloatArray) -> ComplexArray:
    """Return `mean_later` for these rows of `alike`, of which the first is that of the moment at `first`."""
    means = np.empty(len(rows), np.complex128)
    for at in range(len(rows)):
        means[at] = mean_later(past, alike[rows[at]], first + rows[at], aheads[at])
    return means
