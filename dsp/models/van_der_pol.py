"""Two van der Pol oscillators, of which X drives Y (Dick 2025, eqs. 17–18)."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import long_kernel

STEP_S = 0.03
_SUBSTEPS = 6
_SETTLE_S = 100


@long_kernel
def _integrate(start: FloatArray, kicks: FloatArray, coupling: float) -> FloatArray:
    dt = STEP_S / _SUBSTEPS
    x, u, y, v = start
    out = np.empty((2, len(kicks) // _SUBSTEPS))
    for i in range(len(kicks)):
        du = 0.5 * (1 - x * x) * u - 1.11**2 * x
        dv = 0.5 * (1 - y * y) * v - 0.89**2 * y + coupling * (u - v)
        u, v = u + du * dt + kicks[i, 0], v + dv * dt + kicks[i, 1]
        x, y = x + u * dt, y + v * dt
        out[0, i // _SUBSTEPS], out[1, i // _SUBSTEPS] = x, y
    return out


def coupled_van_der_pol(coupling: float, noise: float, seed: int = 0, duration_s: float = 600.0) -> FloatArray:
    """Simulate two noisy van der Pol oscillators, of which X drives Y (Dick 2025, eqs. 17–18).

    Parameters
    ----------
    coupling : the paper's μ, the strength of X's action on Y. It uses 0 to 0.21.
    noise : the paper's D, the intensity of each oscillator's white noise.
    seed, duration_s : the seed of the noise and of the starting state, and the length.

    Returns
    -------
    X and Y as rows, of shape (2, samples), with a sample every 0.03 s.

    Examples
    --------
    >>> spectra = [abs(np.fft.rfft(coupled_van_der_pol(coupling, 0))) for coupling in (0, 0.4)]
    >>> [(one.argmax(axis=1) / 600).round(3).tolist() for one in spectra]  # In Hz: Y takes on the rate of X.
    [[0.175, 0.138], [0.175, 0.175]]
    """
    random = np.random.default_rng(seed)
    count, settle = round(duration_s / STEP_S), round(_SETTLE_S / STEP_S)
    kicks = math.sqrt(noise * STEP_S / _SUBSTEPS) * random.standard_normal(((count + settle) * _SUBSTEPS, 2))
    return _integrate(random.uniform(-2, 2, 4), kicks, float(coupling))[:, settle:]
