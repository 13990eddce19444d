"""Mean conditional recurrence, and its test against shifted matrices."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import BitMatrix, FloatArray, as_pair
from breathsync.dsp.direction.recurrence import doubled, embed, joint_counts, recurrence_matrix, row_counts


@dataclass(frozen=True)
class McrResult:
    """`delta` is `x_given_y − y_given_x`. Above zero it leans to x as the driver; its sign alone is no evidence."""

    x_given_y: float
    y_given_x: float
    delta: float


class Recurrences:
    """One signal's recurrence matrix, ready to be joined with others."""

    def __init__(self, series: FloatArray, *, dimension: int, delay: int, rate: float, theiler: int) -> None:
        # A power of two changes no comparison, and keeps the squares of any unit in range.
        scaled = np.ldexp(series, -int(np.frexp(np.ptp(series))[1]))
        self.bits = recurrence_matrix(embed(scaled, dimension, delay), rate, theiler)
        counts = row_counts(self.bits)
        # A point with no neighbour has no conditional probability, and is left out of the mean.
        self.weights = np.divide(1.0, counts * np.count_nonzero(counts), out=np.zeros(len(counts)), where=counts > 0)

    @cached_property
    def _doubled(self) -> BitMatrix:
        return doubled(self.bits)

    def join(self, y: "Recurrences", shift: int = 0) -> McrResult:
        """Return MCR with this signal as x, moved `shift` samples along its diagonal."""
        joint = joint_counts(self._doubled, y.bits, shift)
        rest = len(joint) - shift
        x_given_y = float((joint * y.weights).sum())
        y_given_x = float((joint[:rest] * self.weights[shift:]).sum() + (joint[rest:] * self.weights[:shift]).sum())
        return McrResult(x_given_y, y_given_x, x_given_y - y_given_x)


def mcr(
    x: ArrayLike, y: ArrayLike, *, dimension: int, delay: int, recurrence_rate: float = 0.1, theiler: int = 0
) -> McrResult:
    """Return the mean conditional recurrence of two signals, both ways (Dick 2025, eqs. 1–7).

    Distances are Euclidean, between delay vectors of `dimension` values `delay` samples apart. Both matrices
    have exactly the same number of recurrences. Pairs fewer than `theiler` samples apart are left out, and the
    rate is set among the rest; the paper has no such window, but real signals need about one cycle.

    >>> x = np.random.default_rng(0).normal(size=400)
    >>> round(mcr(x, 2 * x, dimension=3, delay=2).x_given_y, 6)
    1.0
    """
    series = as_pair(x, y, ("x", "y"))
    for name, value, least in (("dimension", dimension, 1), ("delay", delay, 1), ("theiler", theiler, 0)):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    if not 0 < recurrence_rate < 1:
        raise ValueError(f"recurrence_rate must be between 0 and 1, but is {recurrence_rate!r}.")
    needed = (dimension - 1) * delay + max(theiler, 1) + 2
    if len(series[0]) < needed:
        raise ValueError(f"x and y have {len(series[0])} samples, but these settings need at least {needed}.")
    for name, values in zip("xy", series, strict=True):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity. Pass a stretch without gaps.")
        if np.ptp(values) == 0:
            raise ValueError(f"{name} is constant, so it has no recurrences to compare.")
    first, second = (
        Recurrences(values, dimension=dimension, delay=delay, rate=recurrence_rate, theiler=theiler)
        for values in series
    )
    return first.join(second)


def shift_test(x: Recurrences, y: Recurrences, least_shift: int, shifts: int) -> float:
    """Return the p-value of a direction, against circular shifts of x by at least `least_shift` samples.

    A direction needs two things, and the larger of their p-values counts: that the signals recur together
    more than by chance, and that ΔMCR differs from chance on either side.
    """
    offsets = np.append(0, np.linspace(least_shift, len(x.bits) - least_shift, shifts).astype(int))
    results = [x.join(y, int(offset)) for offset in offsets]
    together = np.array([one.x_given_y + one.y_given_x for one in results])
    deltas = np.array([one.delta for one in results])
    apart = np.abs(deltas - np.median(deltas[1:]))
    return max(float(np.mean(values >= values[0])) for values in (together, apart))
