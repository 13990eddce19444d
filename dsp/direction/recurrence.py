"""Recurrence matrices held as bits, with an exact recurrence rate and no N × N floats."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from breathsync.dsp.arrays import BitMatrix, FloatArray, IntArray


@intrinsic
def _popcount(_: Any, word: Any) -> tuple[Any, Callable[..., Any]]:
    return types.int64(types.uint64), lambda _context, builder, _signature, words: builder.ctpop(words[0])


def embed(series: FloatArray, dimension: int, delay: int) -> FloatArray:
    """Return the delay vectors, a coordinate a row."""
    count = len(series) - (dimension - 1) * delay
    return np.stack([series[k * delay : k * delay + count] for k in range(dimension)])


@njit(cache=True, nogil=True)
def _distances(points: FloatArray, i: int, start: int, out: FloatArray) -> FloatArray:
    """Return the squared distances from point `i` to the points from `start` on."""
    row = out[: points.shape[1] - start]
    row[:] = 0.0
    for k in range(len(points)):
        own, others = points[k, i], points[k, start:]
        for j in range(len(row)):
            row[j] += (others[j] - own) * (others[j] - own)
    return row


@njit(cache=True, nogil=True)
def _survey(points: FloatArray, gap: int, low: float, high: float, between: FloatArray) -> tuple[int, int, int, int]:
    """Count the pairs below `low`, at it, between the two, and at `high`. Keep those between while they fit."""
    scratch = np.empty(points.shape[1])
    below = at_low = inside = at_high = 0
    for i in range(points.shape[1] - gap):
        row = _distances(points, i, i + gap, scratch)
        for j in range(len(row)):
            below += row[j] < low
        for j in range(len(row)):
            if (row[j] >= low) & (row[j] <= high):
                if row[j] == low:
                    at_low += 1
                elif row[j] == high:
                    at_high += 1
                else:
                    between[min(inside, len(between) - 1)] = row[j]
                    inside += 1
    return below, at_low, inside, at_high


def _threshold(points: FloatArray, gap: int, wanted: int, pairs: int) -> tuple[float, int, int]:
    """Return the `wanted`-th smallest distance, how many pairs equal it, and how many of those are wanted.

    A sample of the distances only brackets the answer. The answer itself comes from all of them.
    """
    random = np.random.default_rng(0)
    size = int(min(max(pairs // 200, 2000), 200_000))
    i, j = np.sort(random.integers(0, points.shape[1] - gap + 1, (2, size)), axis=0)
    i, j = i[i < j], j[i < j] + gap - 1
    sample = np.sort(np.square(points[:, i] - points[:, j]).sum(axis=0))
    centre = wanted / pairs * len(sample)
    margin = 4 * math.sqrt(centre + 1)
    while True:
        first, last = math.floor(centre - margin), math.ceil(centre + margin)
        low = float(sample[first]) if first >= 0 else -1.0
        high = float(sample[last]) if last < len(sample) else math.inf
        between = np.empty(min(int(4 * margin / len(sample) * pairs), pairs) + 1)
        below, at_low, inside, at_high = _survey(points, gap, low, high, between)
        rank = wanted - below
        if 0 < rank <= at_low:
            return low, at_low, rank
        rank -= at_low
        if 0 < rank <= inside < len(between):
            kept = between[:inside]
            kept.partition(rank - 1)
            value = float(kept[rank - 1])
            return value, int((kept == value).sum()), rank - int((kept < value).sum())
        if 0 < rank - inside <= at_high:
            return high, at_high, rank - inside
        margin *= 3


@njit(cache=True, nogil=True)
def _fill(points: FloatArray, gap: int, threshold: float, ties: int, wanted_ties: int, bits: BitMatrix) -> None:
    scratch = np.empty(points.shape[1])
    one = np.uint64(1)
    owed = 0
    for i in range(points.shape[1] - gap):
        row = _distances(points, i, i + gap, scratch)
        for k in range(len(row)):
            if row[k] > threshold:
                continue
            if row[k] == threshold:
                # Of equal distances, as in quantised data, only as many as are wanted count, evenly spread.
                owed += wanted_ties
                if owed < ties:
                    continue
                owed -= ties
            j = i + gap + k
            bits[i, j >> 6] |= one << np.uint64(j & 63)
            bits[j, i >> 6] |= one << np.uint64(i & 63)


def recurrence_matrix(points: FloatArray, rate: float, theiler: int) -> BitMatrix:
    """Return the matrix whose set bits are the closest `rate` of the pairs at least `theiler` samples apart.

    With `theiler` 0 the diagonal counts. The number of set bits depends on the size alone, never on the data.
    """
    count = points.shape[1]
    gap = max(theiler, 1)
    pairs = (count - gap) * (count - gap + 1) // 2
    diagonal = 0 if theiler else count
    entries = math.floor(rate * (2 * pairs + diagonal - 1)) + 1
    wanted = -(-(entries - diagonal) // 2)
    bits = np.zeros((count, -(-count // 64)), dtype=np.uint64)
    if wanted > 0:
        _fill(points, gap, *_threshold(points, gap, wanted, pairs), bits)
    return bits if theiler else _with_diagonal(bits)


def within_radius(points: FloatArray, radius: float, theiler: int) -> BitMatrix:
    count = points.shape[1]
    bits = np.zeros((count, -(-count // 64)), dtype=np.uint64)
    _fill(points, max(theiler, 1), float(radius) ** 2, 1, 1, bits)
    return bits if theiler else _with_diagonal(bits)


def _with_diagonal(bits: BitMatrix) -> BitMatrix:
    index = np.arange(len(bits))
    bits[index, index >> 6] |= np.uint64(1) << (index & 63).astype(np.uint64)
    return bits


@njit(cache=True, nogil=True)
def row_counts(bits: BitMatrix) -> IntArray:
    counts = np.zeros(len(bits), dtype=np.int64)
    for i in range(len(bits)):
        for word in bits[i]:
            counts[i] += _popcount(word)
    return counts


@njit(cache=True, nogil=True)
def doubled(bits: BitMatrix) -> BitMatrix:
    """Return each row twice over, so that a circular shift is a plain offset."""
    count, words = bits.shape
    out = np.zeros((count, 2 * words + 1), dtype=np.uint64)
    start, spare = count >> 6, np.uint64(count & 63)
    for i in range(count):
        for k in range(words):
            out[i, k] |= bits[i, k]
            out[i, start + k] |= bits[i, k] << spare
            out[i, start + k + 1] |= (bits[i, k] >> np.uint64(1)) >> (np.uint64(63) - spare)
    return out


@njit(cache=True, nogil=True)
def joint_counts(doubled_x: BitMatrix, y: BitMatrix, shift: int) -> IntArray:
    """Count in each row the recurrences that both share, with x moved `shift` places along its diagonal."""
    count, words = y.shape
    counts = np.empty(count, dtype=np.int64)
    start, spare = shift >> 6, np.uint64(shift & 63)
    for i in range(count):
        x_row, y_row = doubled_x[(i + shift) % count, start:], y[i]
        total = 0
        for k in range(words):
            word = (x_row[k] >> spare) | ((x_row[k + 1] << np.uint64(1)) << (np.uint64(63) - spare))
            total += _popcount(word & y_row[k])
        counts[i] = total
    return counts
