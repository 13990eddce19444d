"""Recurrence matrices held as bits, with an exact recurrence rate and no N × N floats.

One pass over the upper triangle, in single precision, sets the pairs that are surely near and marks the few that are
close to the threshold. Only those are measured in double precision. The lower triangle is a mirror.
"""

import math
from functools import lru_cache

import numpy as np

from breathsync.dsp.arrays import BitMatrix, FloatArray, IntArray
from breathsync.dsp.direction.bits import mirror
from breathsync.dsp.kernels import compiled, long_kernel
from breathsync.dsp.vectors import distance_bits, lowest_bit, popcount

_ONE = np.uint64(1)
_ALL = np.uint64(2**64 - 1)


def embed(series: FloatArray, dimension: int, delay: int) -> FloatArray:
    """Return the delay vectors, of shape (dimension, vectors)."""
    count = len(series) - (dimension - 1) * delay
    return np.stack([series[k * delay : k * delay + count] for k in range(dimension)])


@compiled(inner=True, inline="always")
def _distance(points: FloatArray, i: int, j: int) -> float:
    total = 0.0
    for k in range(len(points)):
        apart = points[k, np.uint64(j)] - points[k, np.uint64(i)]
        total += apart * apart
    return total


@long_kernel
def _split(points: FloatArray, gap: int, low: float, high: float, bits: BitMatrix) -> tuple[int, BitMatrix, IntArray]:
    """Set the bits of pairs surely nearer than `low`. Return their count, and the pairs that may lie up to `high`."""
    count, words = bits.shape
    least, span = points.min(), points.max() - points.min() or 1.0
    padded = np.full((len(points), 64 * words), np.nan, dtype=np.float32)
    for k in range(len(points)):
        for i in range(count):
            padded[k, i] = (points[k, i] - least) / span - 0.5
    # Twice the most by which single precision can move a distance.
    slack, share = math.sqrt(len(points)) * 2.0**-23, (len(points) + 4) * 2.0**-24
    sure = np.float32(max(math.sqrt(max(low, 0.0)) / span * (1 - share) - slack, 0.0) ** 2)
    possible = np.float32((math.sqrt(high) / span * (1 + share) + slack) ** 2)
    # Allocating for the worst case is cheap, because memory pages that are never written take no space.
    most = count * (words // 2 + 2)
    doubtful, places = np.empty(most, dtype=np.uint64), np.empty(most, dtype=np.int64)
    below = kept = 0
    for i in range(count - gap):
        wanted = _ALL << np.uint64((i + gap) & 63)
        for k in range((i + gap) >> 6, words):
            under, within = distance_bits(padded, i, 64 * k, sure, possible)
            under, within = under & wanted, within & wanted
            bits[i, np.uint64(k)], wanted = under, _ALL
            below += popcount(under)
            doubtful[np.uint64(kept)], places[np.uint64(kept)] = within ^ under, i << 32 | k
            kept += within != under
    return below, doubtful[:kept], places[:kept]


@long_kernel
def _survey(
    points: FloatArray, doubtful: BitMatrix, places: IntArray, low: float, high: float, between: FloatArray
) -> tuple[int, int, int, int]:
    """Count the doubtful pairs below `low`, at it, between the two, and at `high`. Keep those between if they fit."""
    below = at_low = inside = at_high = 0
    for at in range(len(places)):
        word, i, first = doubtful[at], places[at] >> 32, 64 * (places[at] & 0xFFFFFFFF)
        while word:
            distance = _distance(points, i, first + lowest_bit(word))
            word &= word - _ONE
            if distance <= low:
                below, at_low = below + (distance < low), at_low + (distance == low)
            elif distance >= high:
                at_high += distance == high
            else:
                between[min(inside, len(between) - 1)] = distance
                inside += 1
    return below, at_low, inside, at_high


@long_kernel
def _settle(
    points: FloatArray,
    doubtful: BitMatrix,
    places: IntArray,
    threshold: float,
    ties: int,
    wanted_ties: int,
    bits: BitMatrix,
) -> None:
    owed = 0
    for at in range(len(places)):
        word, i, k, near = doubtful[at], places[at] >> 32, places[at] & 0xFFFFFFFF, np.uint64(0)
        while word:
            place = lowest_bit(word)
            word &= word - _ONE
            distance = _distance(points, i, 64 * k + place)
            counts = distance < threshold
            if distance == threshold:
                # Quantised data tie at the threshold. Take an evenly spread share of ties, to keep the rate exact.
                owed += wanted_ties
                counts = owed >= ties
                owed -= ties * counts
            near |= np.uint64(counts) << np.uint64(place)
        bits[i, k] |= near


@lru_cache(maxsize=2)
def _sampled_pairs(count: int, gap: int, size: int) -> tuple[IntArray, IntArray]:
    a, b = np.random.default_rng(0).integers(0, count - gap + 1, (2, size))
    return np.minimum(a, b)[a != b], np.maximum(a, b)[a != b] + gap - 1


@long_kernel
def _distances(points: FloatArray, firsts: IntArray, seconds: IntArray) -> FloatArray:
    out = np.empty(len(firsts))
    for at in range(len(out)):
        out[at] = _distance(points, firsts[at], seconds[at])
    return out


def _set_nearest(points: FloatArray, gap: int, wanted: int, pairs: int, bits: BitMatrix) -> None:
    """Set the `wanted` nearest pairs. A sample of distances brackets the threshold, and all of them then fix it."""
    size = min(max(int(3 * pairs**0.6), 2000), 400_000)
    sample = np.sort(_distances(points, *_sampled_pairs(len(bits), gap, size)))
    centre = wanted / pairs * len(sample)
    margin = 3.5 * math.sqrt(centre * (1 - wanted / pairs) + 1)
    while True:
        first, last = math.floor(centre - margin), math.ceil(centre + margin)
        low = float(sample[first]) if first >= 0 else -1.0
        high = float(sample[last]) if last < len(sample) else math.inf
        between = np.empty(min(int(4 * margin / len(sample) * pairs), pairs) + 1)
        below, doubtful, places = _split(points, gap, low, high, bits)
        more, at_low, inside, at_high = _survey(points, doubtful, places, low, high, between)
        rank = wanted - below - more - at_low
        if -at_low < rank <= 0:
            return _settle(points, doubtful, places, low, at_low, rank + at_low, bits)
        if 0 < rank <= inside < len(between):
            kept = between[:inside]
            kept.partition(rank - 1)
            value = float(kept[rank - 1])
            ties, nearer = np.count_nonzero(kept == value), np.count_nonzero(kept < value)
            return _settle(points, doubtful, places, value, int(ties), rank - int(nearer), bits)
        if 0 < rank - inside <= at_high:
            return _settle(points, doubtful, places, high, at_high, rank - inside, bits)
        margin *= 3


def _blank(count: int) -> BitMatrix:
    return np.zeros((count, -(-count // 64)), dtype=np.uint64)


def _whole(bits: BitMatrix, theiler: int) -> BitMatrix:
    mirror(bits)
    if not theiler:
        index = np.arange(len(bits))
        bits[index, index >> 6] |= _ONE << (index & 63).astype(np.uint64)
    return bits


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
    bits = _blank(count)
    if wanted > 0:
        _set_nearest(points, gap, wanted, pairs, bits)
    return _whole(bits, theiler)


def within_radius(points: FloatArray, radius: float, theiler: int) -> BitMatrix:
    bits, limit = _blank(points.shape[1]), float(radius) ** 2
    _, doubtful, places = _split(points, max(theiler, 1), limit, limit, bits)
    _settle(points, doubtful, places, limit, 1, 1, bits)
    return _whole(bits, theiler)
