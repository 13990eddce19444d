"""Mean conditional recurrence, and its test against shifted matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from breathsync.dsp.arrays import BitMatrix, FloatArray, IntArray, as_whole_pair, check_counts, standardised
from breathsync.dsp.direction.bits import by_lag, keep_shared, shared_counts, shifted_sums, upper_words
from breathsync.dsp.direction.recurrence import (
    embed,
    recurrence_matrix,
    within_radius,
)

FULL_LOCK_GAMMA = 0.9
"""Above this γ two signals are symmetric, and the sign of ΔMCR means nothing."""


@dataclass(frozen=True)
class McrResult:
    """Mean conditional recurrence, both ways. `mcr` returns it.

    Attributes
    ----------
    x_given_y : the probability that x returns to an earlier state when y does.
    y_given_x : the reverse. For unrelated signals both are near the recurrence rate.
    delta : ΔMCR, `x_given_y − y_given_x`. Above zero it leans to x as the driver; its sign alone is no evidence.

    Examples
    --------
    >>> from breathsync.dsp import mcr
    >>> x, y = np.random.default_rng(0).normal(size=(2, 1000))
    >>> [round(mcr(x, other, dimension=2, delay=1).x_given_y, 1) for other in (y, 2 * x)]
    [0.1, 1.0]
    """

    x_given_y: float
    y_given_x: float
    delta: float


class Recurrences:
    """One signal's recurrence matrix, ready to be joined with others."""

    def __init__(self, points: FloatArray, rate: float, theiler: int, radius: float | None = None) -> None:
        self.bits = (
            recurrence_matrix(points, rate, theiler) if radius is None else within_radius(points, radius, theiler)
        )
        counts = shared_counts(self.bits, self.bits)
        if not counts.any():
            raise ValueError("No two points are near enough to recur. Raise the radius or the recurrence rate.")
        # A point with no neighbour has no conditional probability, and is left out of the mean.
        self.weights = np.divide(1.0, counts * np.count_nonzero(counts), out=np.zeros(len(counts)), where=counts > 0)

    @cached_property
    def by_lag(self) -> BitMatrix:
        return by_lag(self.bits)

    def join(self, y: "Recurrences") -> McrResult:
        """Return MCR with this signal as x."""
        return _result(shared_counts(self.bits, y.bits), self.weights, y.weights)


def _result(joint: IntArray, x_weights: FloatArray, y_weights: FloatArray) -> McrResult:
    x_given_y, y_given_x = float((joint * y_weights).sum()), float((joint * x_weights).sum())
    return McrResult(x_given_y, y_given_x, x_given_y - y_given_x)


def delay_vectors(series: FloatArray, dimension: int, delay: int, *, in_deviations: bool = False) -> FloatArray:
    # Scaling by a power of two is exact, and keeps squared distances from overflowing whatever the unit.
    scaled = standardised(series) if in_deviations else np.ldexp(series, -int(np.frexp(np.ptp(series))[1]))
    return embed(scaled, dimension, delay)


def checked_pair(
    x: ArrayLike,
    y: ArrayLike,
    dimension: int,
    delay: int,
    rate: float,
    theiler: int,
    radius: float | None,
    least: int = 2,
) -> list[FloatArray]:
    """Return the delay vectors of both signals."""
    check_counts(dimension=(1, dimension), delay=(1, delay), theiler=(0, theiler))
    if not 0 < rate < 1:
        raise ValueError(f"recurrence_rate must be between 0 and 1, but is {rate!r}.")
    if radius is not None and not 0 < radius < np.inf:
        raise ValueError(f"radius must be above 0, but is {radius!r}.")
    series = as_whole_pair(x, y, ("x", "y"), (dimension - 1) * delay + max(theiler, 1) + least)
    return [delay_vectors(signal, dimension, delay, in_deviations=radius is not None) for signal in series]


def mcr(
    x: ArrayLike,
    y: ArrayLike,
    *,
    dimension: int,
    delay: int,
    recurrence_rate: float = 0.1,
    theiler: int = 0,
    radius: float | None = None,
) -> McrResult:
    """Measure how often each of two signals repeats an earlier state when the other does (Dick 2025, eqs. 1–7).

    A driven signal carries its driver's state, so the two ways differ. Use `twin_test` to compare that with chance.

    Parameters
    ----------
    x, y : shape (samples,), sampled together and without NaN.
    dimension, delay : a state is `dimension` values, `delay` samples apart. Distances between states are Euclidean.
    recurrence_rate : the share of all pairs of states that count as recurrences, exactly the same for both signals.
    theiler : pairs fewer than so many samples apart are left out, and the rate is set among the rest. The paper has
        no such window, but real signals need about one cycle.
    radius : a distance, in each signal's standard deviations, that replaces the rate. The two signals then differ in
        their number of recurrences, which by itself moves ΔMCR.

    Returns
    -------
    McrResult : `x_given_y`, `y_given_x`, and their difference `delta`.

    Examples
    --------
    >>> from breathsync.dsp import coupled_van_der_pol
    >>> x, y = coupled_van_der_pol(0.3, 0.7, duration_s=1200)[:, ::20]  # x drives y.
    >>> mcr(x, y, dimension=3, delay=2).delta > 0.002
    True
    """
    points = checked_pair(x, y, dimension, delay, recurrence_rate, theiler, radius)
    first = Recurrences(points[0], recurrence_rate, theiler, radius)
    packed, x_weights = upper_words(first.bits), first.weights
    del first  # Free it before the second is built, to lower the peak memory.
    second = Recurrences(points[1], recurrence_rate, theiler, radius)
    keep_shared(second.bits, packed)
    return _result(shared_counts(second.bits, second.bits), x_weights, second.weights)


def recurrence_plot(
    signal: ArrayLike,
    *,
    dimension: int,
    delay: int,
    recurrence_rate: float = 0.1,
    theiler: int = 0,
    radius: float | None = None,
) -> NDArray[np.bool_]:
    """Mark each pair of times at which a signal is in nearly the same state (Dick 2025). `mcr` uses this matrix.

    Parameters
    ----------
    signal : shape (samples,), without NaN.
    dimension, delay, recurrence_rate, theiler, radius : as in `mcr`.

    Returns
    -------
    Booleans of shape (states, states), with `samples − (dimension − 1)·delay` states and a byte for each entry. The
    joint plot of two signals is `first & second`.

    Examples
    --------
    >>> plot = recurrence_plot(np.sin(2 * np.pi * np.arange(105) / 20), dimension=2, delay=5, radius=0.1)
    >>> np.flatnonzero(plot[0]).tolist()  # The first state comes back once a period.
    [0, 20, 40, 60, 80]
    """
    points = checked_pair(signal, signal, dimension, delay, recurrence_rate, theiler, radius)[0]
    bits = Recurrences(points, recurrence_rate, theiler, radius).bits
    return np.unpackbits(bits.view(np.uint8), axis=1, count=len(bits), bitorder="little").view(np.bool_)


def shift_test(x: Recurrences, y: Recurrences, least_shift: int, shifts: int) -> float:
    """Return the p-value of a direction, against circular shifts of x by at least `least_shift` samples.

    A direction needs two things, and the larger of their p-values counts: that the signals recur together
    more than by chance, and that ΔMCR differs from chance on either side.
    """
    offsets = np.append(0, np.linspace(least_shift, len(x.bits) - least_shift, shifts).astype(int))
    x_given_y, y_given_x = shifted_sums(x.by_lag, by_lag(y.bits), x.weights, y.weights, offsets).T
    together, deltas = x_given_y + y_given_x, x_given_y - y_given_x
    apart = np.abs(deltas - np.median(deltas[1:]))
    return max(float(np.mean(values >= values[0])) for values in (together, apart))
