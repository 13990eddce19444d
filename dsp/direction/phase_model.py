"""Coupling strengths from a model of the phase dynamics (Dick 2025, eqs. 8–14 and 19–25)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray, as_whole_pair, check_counts
from breathsync.dsp.kernels import long_kernel

LARGEST_RHO = 0.6

_TERMS = np.array([(1, 0), (2, 0), (3, 0), (0, 1), (0, 2), (0, 3), (1, -1), (1, 1)])  # Own phase, other phase.
_LEAST_LAGS = 5
_LEAST_CYCLES = 30


@dataclass(frozen=True)
class Influence:
    """How strongly one phase acts on the other. It is the `x_on_y` or `y_on_x` of a `PhaseCoupling`.

    Attributes
    ----------
    strength : in radians² (Dick's coupling strength). The share due to noise is subtracted, so it may be negative.
    interval : its 95% interval, from 1.6 standard deviations below to 1.8 above.
    coefficients : the fitted constant, 8 cosine terms and 8 sine terms, in radians. `function` evaluates them.

    Examples
    --------
    >>> from breathsync.dsp import phase_coupling
    >>> x = 0.37 * np.arange(5000)
    >>> y = 0.3 * np.arange(5000) + np.cumsum(0.1 * np.sin(x))  # Each step of y gains up to 0.1 rad from x.
    >>> round(phase_coupling(x, y, lag=1).x_on_y.strength, 3)
    0.01
    """

    strength: float
    interval: tuple[float, float]
    coefficients: tuple[float, ...]

    def function(self, driven_phase: ArrayLike, driver_phase: ArrayLike) -> FloatArray:
        """Return the coupling function: the driven phase's advance over one lag, in radians."""
        return _basis(np.asarray(driven_phase), np.asarray(driver_phase)) @ np.array(self.coefficients)


@dataclass(frozen=True, kw_only=True)
class PhaseCoupling:
    """Which of two phases drives the other. `phase_coupling` returns it.

    Attributes
    ----------
    x_drives_y, y_drives_x : whether that influence's interval lies above zero. Both may be true.
    x_on_y, y_on_x : each `Influence`, or None if the model does not apply.
    rho : ρ, the paper's name for the synchronisation index at 1:1, from 0 to 1.
    reason : why the model does not apply; empty if it does.

    Examples
    --------
    >>> from breathsync.dsp import phase_coupling
    >>> phase = 0.3 * np.arange(1000)
    >>> phase_coupling(phase, phase + 1, lag=21).reason
    'too tightly in step'
    """

    x_drives_y: bool
    y_drives_x: bool
    x_on_y: Influence | None
    y_on_x: Influence | None
    rho: float
    reason: str = ""


@long_kernel
def _waves(own: FloatArray, other: FloatArray, terms: IntArray) -> FloatArray:
    """Return rows of 1, each term's cosine, and each term's sine. Products cost far less than more sines."""
    out = np.ones((len(own), 1 + 2 * len(terms)))
    for i in range(len(own)):
        first, second = complex(math.cos(own[i]), math.sin(own[i])), complex(math.cos(other[i]), math.sin(other[i]))
        for k in range(len(terms)):
            wave = 1 + 0j
            for _ in range(terms[k, 0]):
                wave *= first
            for _ in range(abs(terms[k, 1])):
                wave *= second if terms[k, 1] > 0 else second.conjugate()
            out[i, 1 + k], out[i, 1 + len(terms) + k] = wave.real, wave.imag
    return out


def _basis(own: FloatArray, other: FloatArray) -> FloatArray:
    own, other = np.broadcast_arrays(own, other)
    return _waves(own.astype(float).ravel(), other.astype(float).ravel(), _TERMS).reshape(
        *own.shape, 1 + 2 * len(_TERMS)
    )


def _influence(own: FloatArray, other: FloatArray, lag: int, starts: IntArray) -> Influence:
    gains = np.array([own[starts + lag] - own[starts], other[starts + lag] - other[starts]])
    basis = _basis(own[starts], other[starts])
    coefficients = np.linalg.lstsq(basis.T @ basis, basis.T @ gains[0], rcond=1e-10)[0]
    noise, share = gains.var(axis=1, ddof=1), np.arange(1, lag)[:, None] / lag
    # Increments overlap, so their errors are correlated over one lag.
    overlap = (1 - share) * np.cos(_TERMS @ gains.mean(axis=1) * share) * np.exp(-(_TERMS**2 @ noise) * share / 2)
    variances = np.tile(2 * noise[0] / len(basis) * (1 + 2 * overlap.sum(axis=0)), 2)
    squares, weights = coefficients[1:] ** 2 - variances, np.tile(_TERMS[:, 1] ** 2, 2)
    strength = float(weights @ squares)
    variance = float(weights**2 @ (2 * variances**2 + 4 * np.maximum(squares, 0) * variances))
    deviation = math.sqrt(variance if strength > 5 * math.sqrt(variance) else variance / 2)
    return Influence(strength, (strength - 1.6 * deviation, strength + 1.8 * deviation), tuple(coefficients.tolist()))


def phase_coupling(phase_x: ArrayLike, phase_y: ArrayLike, *, lag: int) -> PhaseCoupling:
    """Find which rhythm drives which, by fitting how each phase's advance depends on both phases.

    This is the phase model of Dick (2025), eqs. 8–14 and 19–25. It needs 30 cycles and a synchronisation index under
    0.6. Two slips in the paper are corrected: a stray 2π in eq. 15, and a missing square root beside eqs. 22–23.

    Parameters
    ----------
    phase_x, phase_y : shape (samples,), unwrapped, in radians and without NaN.
    lag : the samples over which an advance is measured. Use the shorter of the two periods.

    Returns
    -------
    PhaseCoupling : `x_drives_y` and `y_drives_x` with their strengths, or the `reason` why there is no answer.

    Examples
    --------
    >>> from breathsync.dsp import coupled_van_der_pol, extract_phase
    >>> x, y = (extract_phase(one, 1 / 0.03, (0.05, 0.5)) for one in coupled_van_der_pol(0.15, 0.1))  # x drives y.
    >>> result = phase_coupling(x, y, lag=190)
    >>> result.x_drives_y, result.y_drives_x
    (True, False)
    """
    check_counts(lag=(1, lag))
    x, y = as_whole_pair(phase_x, phase_y, ("phase_x", "phase_y"), max(_LEAST_LAGS * lag, 50))
    return coupling_between_holes(x, y, lag, np.ones(len(x), dtype=bool))


def _unwrapped(phase: FloatArray) -> FloatArray:
    """It is several times as quick as NumPy's."""
    return phase - math.tau * np.append(0, np.rint(np.diff(phase) / math.tau).cumsum())


def coupling_between_holes(x: FloatArray, y: FloatArray, lag: int, good: BoolArray) -> PhaseCoupling:
    """Do `phase_coupling` with only those phase increments that span no bad sample."""
    x, y, bad_before = _unwrapped(x), _unwrapped(y), np.append(0, np.cumsum(~good))
    starts = np.flatnonzero(bad_before[lag + 1 :] == bad_before[: -lag - 1])
    rho, reason = min(float(np.abs(np.exp(1j * (x - y)[good]).mean())), 1.0), ""
    if min(abs(x[-1] - x[0]), abs(y[-1] - y[0])) * len(starts) / (len(x) - lag) < _LEAST_CYCLES * math.tau:
        reason = "too few cycles"
    elif rho >= LARGEST_RHO:
        reason = "too tightly in step"
    if reason:
        return PhaseCoupling(x_drives_y=False, y_drives_x=False, x_on_y=None, y_on_x=None, rho=rho, reason=reason)
    forward, backward = _influence(y, x, lag, starts), _influence(x, y, lag, starts)
    # The margin keeps rounding errors from counting as a drive when a phase has no noise.
    found = [influence.interval[0] > 1e-12 for influence in (forward, backward)]
    return PhaseCoupling(x_drives_y=found[0], y_drives_x=found[1], x_on_y=forward, y_on_x=backward, rho=rho)
