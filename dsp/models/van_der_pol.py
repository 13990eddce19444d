"""Two van der Pol oscillators, of which X drives Y (Dick 2025, eqs. 17–18)."""

import math

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray

STEP_S = 0.03
_SUBSTEPS = 6
_SETTLE_S = 100


@njit(cache=True, nogil=True)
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
    """Return X and Y as rows, sampled every 0.03 s. `coupling` is the paper's μ, and `noise` its D."""
    random = np.random.default_rng(seed)
    count, settle = round(duration_s / STEP_S), round(_SETTLE_S / STEP_S)
    kicks = math.sqrt(noise * STEP_S / _SUBSTEPS) * random.standard_normal(((count + settle) * _SUBSTEPS, 2))
    return _integrate(random.uniform(-2, 2, 4), kicks, float(coupling))[:, settle:]
