"""Rhythms under a swept drive: Hramov's asymmetric van der Pol oscillator."""

import math

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_series
from breathsync.dsp.kernels import long_kernel

_STEP_S = 0.02
_SETTLE_S = 100.0


def sweep_phase(start_hz: float, end_hz: float, duration_s: float, rate_hz: float) -> FloatArray:
    """Make the phase of a rhythm whose rate changes linearly in time. The phase is the integral of the rate.

    Parameters
    ----------
    start_hz, end_hz : the first and last rate. The model of Hramov et al. (2006) goes from 0.03 to 0.37 Hz in 1800 s.
    duration_s, rate_hz : the sweep's length, and the sampling rate.

    Returns
    -------
    Shape (duration_s · rate_hz,), in radians, unwrapped and starting at 0.

    Examples
    --------
    >>> round(sweep_phase(0.05, 0.25, 1800, 5)[-1] / (2 * np.pi))  # 1800 s at a mean of 0.15 Hz.
    270
    """
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return math.tau * times_s * (start_hz + (end_hz - start_hz) * times_s / (2 * duration_s))


@long_kernel
def _integrate(
    force: FloatArray,
    kicks: FloatArray,
    dt: float,
    x: float,
    gain: float,
    asymmetry: float,
    saturation: float,
    omega: float,
) -> FloatArray:
    """Integrate ẍ = gain·(1 − asymmetry·x − saturation·x²)·ẋ − ω²x + force by Heun's method."""
    out, v = np.empty(len(force)), 0.0
    out[0] = x
    for i in range(len(force) - 1):
        pull = gain * (1 - asymmetry * x - saturation * x * x) * v - omega * omega * x + force[i]
        x1, v1 = x + v * dt, v + pull * dt + kicks[i]
        pull1 = gain * (1 - asymmetry * x1 - saturation * x1 * x1) * v1 - omega * omega * x1 + force[i + 1]
        x, v = x + (v + v1) * dt / 2, v + (pull + pull1) * dt / 2 + kicks[i]
        out[i + 1] = x
    return out


def driven_oscillator(
    phase: FloatArray, rate_hz: float, drive: float, noise: float, seed: int, *shape: float
) -> FloatArray:
    """`shape` is the gain, asymmetry, saturation and ω of the equation that `_integrate` solves."""
    random = np.random.default_rng(seed)
    substeps = math.ceil(1 / (rate_hz * _STEP_S))
    dt = 1 / (rate_hz * substeps)
    # A random time to settle gives each run its own starting phase.
    settle = round((_SETTLE_S + 20 * random.random()) / dt)
    fine = np.interp(np.arange(len(phase) * substeps) / substeps, np.arange(len(phase)), phase)
    force = np.concatenate((np.zeros(settle), drive * np.sin(fine)))
    kicks = noise * math.sqrt(dt) * random.standard_normal(len(force))
    return _integrate(force, kicks, dt, 1.0, *map(float, shape))[settle::substeps]


def driven_van_der_pol(
    drive_phase: ArrayLike,
    rate_hz: float,
    *,
    drive: float = 0.0,
    mixing: float = 0.0,
    nonlinearity: float = 1.0,
    asymmetry: float = 1.0,
    omega: float = 0.24 * math.pi,
    noise: float = 0.0,
    seed: int = 0,
) -> FloatArray:
    """Simulate a rhythm that a drive can lock, leak into, or both (Hramov et al. 2006, eqs. 1 and 4).

    The signal is x + R·sin φ, where ẍ − μ(1 − αx − x²)ẋ + Ω²x = K·sin φ + noise·ξ(t), and ξ is unit white noise.

    Parameters
    ----------
    drive_phase, rate_hz : φ, of shape (samples,) and in radians, and its sampling rate.
    drive : K, the force on the oscillator. It can lock the rhythm.
    mixing : R, the amount of the drive that is only added to the output.
    nonlinearity, asymmetry, omega : μ, α, and Ω in radians a second. The defaults give a rhythm of 0.0977 Hz.
    noise, seed : the size of the random force, and the seed of that force and of the starting phase.

    Returns
    -------
    Shape (samples,), with no unit. The rhythm's amplitude is about 2.

    Examples
    --------
    >>> phase = 2 * np.pi * 0.11 * np.arange(5000) / 5  # 110 cycles.
    >>> [int(abs(np.fft.rfft(driven_van_der_pol(phase, 5, drive=k)))[1:].argmax()) + 1 for k in (0, 0.4)]
    [98, 110]
    """
    phase = as_series(drive_phase, "drive_phase")
    return driven_oscillator(phase, rate_hz, drive, noise, seed, nonlinearity, asymmetry, 1.0, omega) + mixing * np.sin(
        phase
    )
