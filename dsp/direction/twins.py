"""Twin surrogates, and Dick's Z test of ΔMCR (eq. 16)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import BitMatrix, FloatArray, IntArray, as_whole, check_counts
from breathsync.dsp.direction.mcr import McrResult, Recurrences, checked_pair
from breathsync.dsp.direction.recurrence import embed, recurrence_matrix
from breathsync.dsp.kernels import long_kernel

_Z = 1.96


@dataclass(frozen=True, kw_only=True)
class TwinTest:
    """ΔMCR compared with chance. `twin_test` returns it.

    Attributes
    ----------
    mcr : the `McrResult` of the signals themselves.
    z : how far ΔMCR is from the surrogates' mean, in their standard deviations.
    dependence_z : the same for the sum of the two MCRs, which shows whether the signals recur together at all.
    x_drives_y, y_drives_x : true if `dependence_z` and |`z`| pass 1.96, and `z` and ΔMCR both point that way.

    Examples
    --------
    >>> from breathsync.dsp import twin_test
    >>> x = np.random.default_rng(0).normal(size=300)
    >>> result = twin_test(x, 2 * x, dimension=2, delay=1)  # A copy is dependent, but neither one drives.
    >>> result.dependence_z > 1.96, result.x_drives_y, result.y_drives_x
    (True, False, False)
    """

    mcr: McrResult
    z: float
    dependence_z: float
    x_drives_y: bool
    y_drives_x: bool


def twin_families(bits: BitMatrix) -> IntArray:
    """Number the points so that twins, which have the very same neighbours, share a number."""
    numbers: dict[bytes, int] = {}
    rows = bits.view(f"V{bits.shape[1] * 8}")[:, 0].tolist()
    return np.array([numbers.setdefault(row, len(numbers)) for row in rows])


@long_kernel
def _walk(family: IntArray, members: IntArray, starts: IntArray, draws: FloatArray) -> IntArray:
    """Follow the trajectory from a random point, wrapping at its end. At a twin, go on from any of its twins."""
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
    """Make series that have a signal's own dynamics, but no tie to any other signal, as in Dick (2025).

    Twins are states with the very same neighbours. A surrogate follows the signal from a random start, and at a twin
    goes on from any of its twins. With few twins, that is little more than a shift in time.

    Parameters
    ----------
    signal : shape (samples,), without NaN.
    dimension, delay, recurrence_rate : as in `mcr`.
    count, seed : the number of surrogates, and the seed of their random choices.

    Returns
    -------
    Shape (count, samples − (dimension − 1)·delay), in the signal's unit.

    Examples
    --------
    >>> wave = np.sin(np.arange(1000) / 5)
    >>> made = twin_surrogates(wave, dimension=2, delay=8, count=20)
    >>> np.median(abs(np.diff(made))).round(1).item(), abs(made - wave[:992]).mean().item() > 0.5  # Smooth, but moved.
    (0.1, True)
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
    """Test whether ΔMCR shows a direction, against twin surrogates of both signals (Dick 2025, eq. 16).

    Parameters
    ----------
    x, y : shape (samples,), sampled together and without NaN. Swapping them swaps the answer exactly.
    dimension, delay, recurrence_rate, theiler, radius : as in `mcr`.
    surrogates, seed : the number of surrogate pairs, at least 19, and their seed.

    Returns
    -------
    TwinTest : MCR, its Z scores, `x_drives_y` and `y_drives_x`.

    Examples
    --------
    >>> from breathsync.dsp import coupled_van_der_pol
    >>> x, y = coupled_van_der_pol(0.3, 0.7, duration_s=1200)[:, ::20]  # x drives y.
    >>> result = twin_test(x, y, dimension=3, delay=2, surrogates=39)
    >>> result.x_drives_y, result.y_drives_x
    (True, False)
    """
    check_counts(surrogates=(19, surrogates))
    points = checked_pair(x, y, dimension, delay, recurrence_rate, theiler, radius, least=100)
    # Seeds go by content and not by position, so that the order of the arguments cannot matter.
    order = int(points[0].tobytes() > points[1].tobytes())
    paths = [_paths(states, recurrence_rate, surrogates, 2 * seed + (k ^ order)) for k, states in enumerate(points)]

    def joined(first: FloatArray, second: FloatArray) -> McrResult:
        a, b = (
            Recurrences(np.ascontiguousarray(states), recurrence_rate, theiler, radius) for states in (first, second)
        )
        return a.join(b)

    results = [joined(*points), *(joined(points[0][:, i], points[1][:, j]) for i, j in zip(*paths, strict=True))]
    values = np.array([(result.delta, result.x_given_y + result.y_given_x) for result in results])
    z, dependence_z = ((values[0] - values[1:].mean(axis=0)) / values[1:].std(axis=0, ddof=1).clip(1e-12)).tolist()
    called = dependence_z > _Z and abs(z) > _Z and z * results[0].delta > 0
    return TwinTest(
        mcr=results[0], z=z, dependence_z=dependence_z, x_drives_y=called and z > 0, y_drives_x=called and z < 0
    )
