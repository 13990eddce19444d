"""Twin surrogates, and Dick's Z test of ΔMCR (eq. 16)."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import BitMatrix, FloatArray, IntArray, as_whole, check_counts
from breathsync.dsp.direction.mcr import McrResult, Recurrences, checked_pair
from breathsync.dsp.direction.recurrence import embed, recurrence_matrix

_Z = 1.96


@dataclass(frozen=True, kw_only=True)
class TwinTest:
    mcr: McrResult
    z: float
    """ΔMCR against the surrogates, in their standard deviations."""
    dependence_z: float
    """The same for the two MCRs' sum: whether the signals recur together at all."""
    x_drives_y: bool
    y_drives_x: bool


def twin_families(bits: BitMatrix) -> IntArray:
    """Number the points so that twins, which have the very same neighbours, share a number."""
    numbers: dict[bytes, int] = {}
    rows = bits.view(f"V{bits.shape[1] * 8}")[:, 0].tolist()
    return np.array([numbers.setdefault(row, len(numbers)) for row in rows])


@njit(cache=True, nogil=True)
def _walk(family: IntArray, members: IntArray, starts: IntArray, draws: FloatArray) -> IntArray:
    """Follow the trajectory from a random point; at a twin, take any twin's future. The end leads to the start."""
    path, at = np.empty(len(family), dtype=np.int64), int(draws[-1] * len(family))
    for step in range(len(path)):
        path[step] = at
        first, count = starts[family[at]], starts[family[at] + 1] - starts[family[at]]
        at = 1 + (members[first + int(draws[step] * count)] if count > 1 else at)
        at = at if at < len(family) else 0
    return path


def _paths(points: FloatArray, rate: float, count: int, seed: int) -> list[IntArray]:
    family, random = twin_families(recurrence_matrix(points, rate, 0)), np.random.default_rng(seed)
    members, starts = np.argsort(family, kind="stable"), np.append(0, np.cumsum(np.bincount(family)))
    return [_walk(family, members, starts, random.random(len(family) + 1)) for _ in range(count)]


def twin_surrogates(
    signal: ArrayLike, *, dimension: int, delay: int, recurrence_rate: float = 0.1, count: int = 100, seed: int = 0
) -> FloatArray:
    """Return `count` rows that have the signal's own dynamics, but no tie to any other signal.

    Each is as long as the number of delay vectors. With few twins, they are little more than shifts in time.
    """
    check_counts(dimension=(1, dimension), delay=(1, delay), count=(1, count))
    series = as_whole(signal, "signal", (dimension - 1) * delay + 10)
    return np.array([series[path] for path in _paths(embed(series, dimension, delay), recurrence_rate, count, seed)])


def twin_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    dimension: int,
    delay: int,
    recurrence_rate: float = 0.1,
    theiler: int = 0,
    radius: float | None = None,
    surrogates: int = 100,
    seed: int = 0,
) -> TwinTest:
    """Return MCR with its Z against twin surrogates of both signals. The options are those of `mcr`.

    A direction is given if both `z` and `dependence_z` pass 1.96. Swapping x and y swaps the answer exactly.
    """
    check_counts(surrogates=(19, surrogates))
    points = checked_pair(x, y, dimension, delay, recurrence_rate, theiler, radius, least=100)
    # Seeds go by content and not by position, so that the order of the arguments cannot matter.
    order = int(points[0].tobytes() > points[1].tobytes())
    paths = [_paths(one, recurrence_rate, surrogates, 2 * seed + (k ^ order)) for k, one in enumerate(points)]

    def joined(first: FloatArray, second: FloatArray) -> McrResult:
        a, b = (Recurrences(np.ascontiguousarray(one), recurrence_rate, theiler, radius) for one in (first, second))
        return a.join(b)

    results = [joined(*points), *(joined(points[0][:, i], points[1][:, j]) for i, j in zip(*paths, strict=True))]
    values = np.array([(one.delta, one.x_given_y + one.y_given_x) for one in results])
    z, dependence_z = ((values[0] - values[1:].mean(axis=0)) / values[1:].std(axis=0, ddof=1).clip(1e-12)).tolist()
    called = dependence_z > _Z and abs(z) > _Z and z * results[0].delta > 0
    return TwinTest(
        mcr=results[0], z=z, dependence_z=dependence_z, x_drives_y=called and z > 0, y_drives_x=called and z < 0
    )
