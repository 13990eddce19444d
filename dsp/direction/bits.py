"""Square matrices of bits, with each row packed into 64-bit words."""

import numpy as np

from breathsync.dsp.arrays import BitMatrix, FloatArray, IntArray
from breathsync.dsp.kernels import compiled, long_kernel
from breathsync.dsp.vectors import popcount

_ONE = np.uint64(1)


@compiled(inner=True, inline="always")
def _swap_corners(block: BitMatrix, size: int, mask: np.uint64) -> None:
    for first in range(0, 64, 2 * size):
        for k in range(size):
            upper, lower = np.uint64(first + k), np.uint64(first + k + size)
            changed = ((block[upper] >> np.uint64(size)) ^ block[lower]) & mask
            block[upper] ^= changed << np.uint64(size)
            block[lower] ^= changed


@long_kernel
def mirror(bits: BitMatrix) -> None:
    """Copy the upper triangle onto the lower, by transposing blocks of 64 × 64."""
    count, words = bits.shape
    block = np.empty(64, dtype=np.uint64)
    for down in range(words):
        for across in range(down, words):
            for k in range(64):
                block[k] = bits[64 * down + k, across] if 64 * down + k < count else np.uint64(0)
            _swap_corners(block, 32, np.uint64(0x00000000FFFFFFFF))
            _swap_corners(block, 16, np.uint64(0x0000FFFF0000FFFF))
            _swap_corners(block, 8, np.uint64(0x00FF00FF00FF00FF))
            _swap_corners(block, 4, np.uint64(0x0F0F0F0F0F0F0F0F))
            _swap_corners(block, 2, np.uint64(0x3333333333333333))
            _swap_corners(block, 1, np.uint64(0x5555555555555555))
            for k in range(min(64, count - 64 * across)):
                bits[64 * across + k, down] |= block[k]


@long_kernel
def upper_words(bits: BitMatrix) -> BitMatrix:
    """Pack a symmetric matrix into half the memory, by keeping each row only from the word with its diagonal on."""
    count, words = bits.shape
    packed, at = np.empty(32 * words * (words + 1), dtype=np.uint64), 0
    for i in range(count):
        for k in range(i >> 6, words):
            packed[at] = bits[i, k]
            at += 1
    return packed


@long_kernel
def keep_shared(bits: BitMatrix, packed: BitMatrix) -> None:
    """AND `bits`, in place, with another symmetric matrix that `upper_words` has packed."""
    at = 0
    for i in range(len(bits)):
        for k in range(bits.shape[1]):
            bits[i, k] &= packed[at] if k >= i >> 6 else np.uint64(0)
            at += k >= i >> 6
    mirror(bits)


@long_kernel
def shared_counts(x: BitMatrix, y: BitMatrix) -> IntArray:
    """Count, in each row, the bits that are set in both matrices."""
    counts = np.empty(len(x), dtype=np.int64)
    for i in range(len(x)):
        total = 0
        for k in range(x.shape[1]):
            total += popcount(x[i, k] & y[i, k])
        counts[i] = total
    return counts


@long_kernel
def by_lag(bits: BitMatrix) -> BitMatrix:
    """Rotate each row to start at the diagonal, and store the rows as columns, with all of them repeated once.

    A circular shift along the diagonal is then a plain offset.
    """
    count, words = bits.shape
    out, twice = np.empty((words, 2 * count), dtype=np.uint64), np.empty(2 * words + 2, dtype=np.uint64)
    start, spare = count >> 6, np.uint64(count & 63)
    last = (_ONE << spare) - _ONE if spare else ~np.uint64(0)
    for i in range(count):
        twice[:] = 0
        for k in range(words):
            twice[k] |= bits[i, k]
            twice[start + k] |= bits[i, k] << spare
            twice[start + k + 1] |= (bits[i, k] >> _ONE) >> (np.uint64(63) - spare)
        turn, turned = np.uint64(i & 63), twice[i >> 6 :]
        for k in range(words):
            word = turned[k] >> turn | (turned[k + 1] << _ONE) << (np.uint64(63) - turn)
            out[k, i] = out[k, i + count] = word & last if k == words - 1 else word
    return out


@compiled(nogil=True, fastmath=True)
def shifted_sums(
    x: BitMatrix, y: BitMatrix, x_weights: FloatArray, y_weights: FloatArray, shifts: IntArray
) -> FloatArray:
    """Return MCR both ways for each circular shift of x, of shape (shifts, 2). Both matrices come from `by_lag`."""
    words, count = len(y), len(y_weights)
    weights = np.concatenate((x_weights, x_weights))
    sums, joint = np.zeros((len(shifts), 2)), np.empty(count, dtype=np.int64)
    for at, shift in enumerate(shifts):
        joint[:] = 0
        for k in range(0, words - 2, 3):
            x0, x1, x2, y0, y1, y2 = x[k, shift:], x[k + 1, shift:], x[k + 2, shift:], y[k], y[k + 1], y[k + 2]
            for i in range(count):
                # A carry-save adder turns three words into two, which saves one popcount.
                a, b, c = x0[i] & y0[i], x1[i] & y1[i], x2[i] & y2[i]
                joint[i] += popcount(a ^ b ^ c) + 2 * popcount(a & b | (a ^ b) & c)
        for k in range(words - words % 3, words):
            x0, y0 = x[k, shift:], y[k]
            for i in range(count):
                joint[i] += popcount(x0[i] & y0[i])
        by_y = by_x = 0.0
        moved = weights[shift:]
        for i in range(count):
            by_y, by_x = by_y + np.int32(joint[i]) * y_weights[i], by_x + np.int32(joint[i]) * moved[i]
        sums[at, 0], sums[at, 1] = by_y, by_x
    return sums
