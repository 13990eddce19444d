"""A noisy, driven oscillator, and its fit to a signal by maximum likelihood. docs/methods.md gives the equations.

One model holds every answer. With `GROWTH` above zero the oscillator sustains itself, and below zero it is a passive
resonator. With no `PULL`, breathing does not reach it, and is only mixed into the signal. Time runs in whole seconds.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.kernels import compiled, long_kernel

OWN_HZ = (0.045, 0.3)

# Each parameter's usual start, its bounds, the nudge that finds its slope, and the longest step that is usually safe.
# Time is in seconds, and each noise is the logarithm of a variance.
_PARAMETERS = {
    "growth": (-0.06, -0.5, 0.3, 3e-4, 0.1),
    "saturation": (0, 0, 3, 3e-4, 0.2),
    "turn, in radians": (0.6, math.tau * OWN_HZ[0], math.tau * OWN_HZ[1], 3e-4, 0.1),
    "pull, real part": (0, -2, 2, 1e-3, 0.5),
    "pull, imaginary part": (0, -2, 2, 1e-3, 0.5),
    # Every rhythm has some kicks. With none, a chance step of its phase could only be explained by a pull.
    "the noise that kicks the oscillator": (-3, -6, 0.5, 1e-2, 1.5),
    "the logit of the background's correlation after a second": (1, -1, 4, 1e-2, 1.5),
    "minus its partial correlation after two, which gives it a hump": (0.2, -0.3, 0.7, 2e-3, 0.3),
    "the noise that feeds the background": (-2, -8, 0.5, 1e-2, 1.5),
    "white noise": (-3, -7, 0.5, 1e-2, 1.5),
    "the wander of the mixing's depth": (-4, -8, -1.4, 1e-2, 1.5),
    "the wander of its phase": (-5, -8, -1.4, 1e-2, 1.5),
}
GROWTH, SATURATION, TURN, _, _, KICKS, MEMORY, HUMP, BACKGROUND, HISS, DEPTH_WANDER, PHASE_WANDER = range(12)
PULL = [3, 4]
_LANES = 32  # One for each parameter, nudged, and the last for the parameters as they are.
_COUNT = _LANES - 1
GAINS = slice(len(_PARAMETERS), _COUNT)
"""The places of the mixing's gains, which take the lanes that are left."""
MIXING_COLUMNS = GAINS.stop - GAINS.start
_START, _LOWEST, _HIGHEST, _NUDGES, _STRIDES = np.array(
    [*_PARAMETERS.values(), *[(0, -np.inf, np.inf, 1e-2, 10)] * MIXING_COLUMNS]
).T
_DEPTH_MEMORY, _PHASE_MEMORY = math.exp(-1 / 20), math.exp(-1 / 10)  # They forget themselves in 20 and 10 s.
_MOST_STEPS = 40
_CLOSE_ENOUGH = 0.03  # In deviance.

Singles = NDArray[np.float32]


def first_guess(own_hz: float, gains: FloatArray) -> FloatArray:
    values = _START.copy()
    values[TURN], values[GAINS] = math.tau * own_hz, gains
    return values


@compiled(nogil=True, fastmath=True)
def _filter(p: Singles, inputs: Singles, nudged: Singles) -> tuple[Singles, Singles, Singles]:
    """Run one Kalman filter in each lane. It is written out in full so that the compiler does eight lanes at a time.

    The state is the oscillator (x, y), the background now and a second ago (b, c), and the wander of the mixing's
    depth and phase (d, e). A pair of letters is a covariance. Between seconds, all are kept in the rows of `s`. The
    saturation is averaged over the state's doubt, which is taken as Gaussian. `p` is from `_settings`.

    Return three arrays with a row for each second. The first two have, for each nudged lane, the change in the
    standardised error and the relative change in its variance. Their last column has what the deviance's slope
    multiplies these by. The third is the track: the error's variance, and the oscillator's power.
    """
    one, two, of_d, of_e = np.float32(1), np.float32(2), np.float32(_DEPTH_MEMORY), np.float32(_PHASE_MEMORY)
    errors, variances = np.zeros((len(inputs), _LANES), np.float32), np.zeros((len(inputs), _LANES), np.float32)
    track, s = np.empty((len(inputs), 2), np.float32), np.zeros((29, _LANES), np.float32)
    s[6], s[12], s[17], s[21], s[24], s[26] = one, one, one, one, p[11] / (one - of_d**2), p[12] / (one - of_e**2)
    for t in range(len(inputs)):
        target, weight, level, by_d, by_e, drive_x, drive_y, force_x, force_y = inputs[t]
        for j in range(_LANES):
            gain, saturation, cos, sin, pull_x, pull_y = p[0, j], p[1, j], p[2, j], p[3, j], p[4, j], p[5, j]
            kicks, of_b, of_c, background, hiss = p[6, j], p[7, j], p[8, j], p[9, j], p[10, j]
            depth_wander, phase_wander = p[11, j], p[12, j]
            x, y, b, c, d, e = s[0, j], s[1, j], s[2, j], s[3, j], s[4, j], s[5, j]
            xx, xy, xb, xc, xd, xe = s[6, j], s[7, j], s[8, j], s[9, j], s[10, j], s[11, j]
            yy, yb, yc, yd, ye = s[12, j], s[13, j], s[14, j], s[15, j], s[16, j]
            bb, bc, bd, be = s[17, j], s[18, j], s[19, j], s[20, j]
            cc, cd, ce, dd, de, ee = s[21, j], s[22, j], s[23, j], s[24, j], s[25, j], s[26, j]
            # Grow, saturate, be pulled and turn.
            damper = one / (one + saturation * (x * x + y * y + xx + yy))
            keep = gain * damper
            bend = -two * keep * saturation * damper
            j_xx, j_xy, j_yy = keep + bend * (x * x + xx), bend * (x * y + xy), keep + bend * (y * y + yy)
            u = keep * x + bend * (xx * x + xy * y) + pull_x * drive_x - pull_y * drive_y + force_x
            v = keep * y + bend * (xy * x + yy * y) + pull_x * drive_y + pull_y * drive_x + force_y
            x, y, b, c, d, e = cos * u - sin * v, sin * u + cos * v, of_b * b + of_c * c, b, of_d * d, of_e * e
            # Carry the covariances through the same steps.
            f_xx, f_xy = cos * j_xx - sin * j_xy, cos * j_xy - sin * j_yy
            f_yx, f_yy = sin * j_xx + cos * j_xy, sin * j_xy + cos * j_yy
            u, v = f_xx * xx + f_xy * xy, f_xx * xy + f_xy * yy
            yy = f_yx * (f_yx * xx + two * f_yy * xy) + f_yy * f_yy * yy + kicks
            xx, xy = u * f_xx + v * f_xy + kicks, u * f_yx + v * f_yy
            u, v = of_b * xb + of_c * xc, of_b * yb + of_c * yc
            xb, yb, xc, yc = f_xx * u + f_xy * v, f_yx * u + f_yy * v, f_xx * xb + f_xy * yb, f_yx * xb + f_yy * yb
            xd, yd = of_d * (f_xx * xd + f_xy * yd), of_d * (f_yx * xd + f_yy * yd)
            xe, ye = of_e * (f_xx * xe + f_xy * ye), of_e * (f_yx * xe + f_yy * ye)
            u, v = of_b * bb + of_c * bc, of_b * bc + of_c * cc
            bb, bc, cc = of_b * u + of_c * v + level * background, u, bb
            bd, cd, be, ce = of_d * (of_b * bd + of_c * cd), of_d * bd, of_e * (of_b * be + of_c * ce), of_e * be
            dd, de, ee = of_d * of_d * dd + depth_wander, of_d * of_e * de, of_e * of_e * ee + phase_wander
            # Meet the signal. h is each state's covariance with it, and k the gain. With no weight, nothing changes.
            hx, hy = xx + xb + by_d * xd + by_e * xe, xy + yb + by_d * yd + by_e * ye
            hb, hc = xb + bb + by_d * bd + by_e * be, xc + bc + by_d * cd + by_e * ce
            hd, he = xd + bd + by_d * dd + by_e * de, xe + be + by_d * de + by_e * ee
            variance = abs(hx + hb + by_d * hd + by_e * he) + level * hiss  # Rounding can take the sum below zero.
            error, trust = target - nudged[t, j] - x - b - by_d * d - by_e * e, weight / variance
            kx, ky, kb, kc, kd, ke = hx * trust, hy * trust, hb * trust, hc * trust, hd * trust, he * trust
            s[0, j], s[1, j], s[2, j] = x + kx * error, y + ky * error, b + kb * error
            s[3, j], s[4, j], s[5, j] = c + kc * error, d + kd * error, e + ke * error
            s[6, j], s[7, j], s[8, j], s[9, j] = xx - kx * hx, xy - kx * hy, xb - kx * hb, xc - kx * hc
            s[10, j], s[11, j], s[12, j], s[13, j] = xd - kx * hd, xe - kx * he, yy - ky * hy, yb - ky * hb
            s[14, j], s[15, j], s[16, j], s[17, j] = yc - ky * hc, yd - ky * hd, ye - ky * he, bb - kb * hb
            s[18, j], s[19, j], s[20, j], s[21, j] = bc - kb * hc, bd - kb * hd, be - kb * he, cc - kc * hc
            s[22, j], s[23, j], s[24, j], s[25, j] = cd - kc * hd, ce - kc * he, dd - kd * hd, de - kd * he
            s[26, j], s[27, j], s[28, j] = ee - ke * he, error, variance
        x, y, xx, yy = s[0, _COUNT], s[1, _COUNT], s[6, _COUNT], s[12, _COUNT]
        error, variance = s[27, _COUNT], s[28, _COUNT]
        scale, share = weight / np.sqrt(variance), weight / variance
        for j in range(_LANES):
            errors[t, j], variances[t, j] = (s[27, j] - error) * scale, (s[28, j] - variance) * share
        errors[t, _COUNT], variances[t, _COUNT] = error * scale, weight - error * error * share
        track[t, 0], track[t, 1] = variance, x * x + y * y + abs(xx + yy)
    return errors, variances, track


@long_kernel
def _simulate(settings: FloatArray, force: ComplexArray, carrier: ComplexArray, draws: FloatArray) -> FloatArray:
    gain, saturation, cos, sin, _, _, kicks, of_b, of_c, background, hiss, depth_wander, phase_wander = settings
    out, z, b, c, d, e = np.empty(len(force)), complex(draws[0, -1], draws[1, -1]), 0.0, 0.0, 0.0, 0.0
    for t in range(len(out)):
        z = (gain * z / (1 + saturation * abs(z) ** 2) + force[t]) * complex(cos, sin)
        z += math.sqrt(kicks) * complex(draws[0, t], draws[1, t])
        b, c = of_b * b + of_c * c + math.sqrt(background) * draws[2, t], b
        d = _DEPTH_MEMORY * d + math.sqrt(depth_wander) * draws[4, t]
        e = _PHASE_MEMORY * e + math.sqrt(phase_wander) * draws[5, t]
        out[t] = z.real + b + math.sqrt(hiss) * draws[3, t] + carrier[t].real * d + carrier[t].imag * e
    return out


def _sustained(values: FloatArray, widest: float) -> FloatArray:
    """Return the parameters of an oscillator that sustains itself, from ones whose growth is what it has to spare.

    Just above zero growth, noise still brings the amplitude to nothing again and again (the first term), or wipes out
    the phase within a cycle or two (the second). That is how a resonator behaves. The pull is cut back to a locking
    range of `widest` times the own frequency, either side.
    """
    values, saturation = values.copy(), values[SATURATION] + 1e-3
    unrest = saturation * np.exp(values[KICKS])
    values[GROWTH] += 0.75 * np.sqrt(unrest) + 32 * unrest
    values[PULL] /= np.maximum(relative_range(values) / widest, 1)
    return values


def relative_range(values: FloatArray) -> FloatArray:
    """Return half the locking range over the own frequency, for a growth above zero."""
    return np.hypot(*values[PULL]) / values[TURN] * np.sqrt((values[SATURATION] + 1e-3) / np.expm1(values[GROWTH]))


def _settings(values: FloatArray, widest: float | None = None) -> Singles:
    """Return the filter's numbers, with a column for each lane."""
    p = values[: GAINS.start, None] + np.eye(GAINS.start, _LANES) * _NUDGES[: GAINS.start, None]
    p = _sustained(p, widest) if widest else p
    oscillator = np.exp(p[GROWTH]), p[SATURATION], np.cos(p[TURN]), np.sin(p[TURN]), *p[PULL], np.exp(p[KICKS])
    background = (1 + p[HUMP]) / (1 + np.exp(-p[MEMORY])), -p[HUMP], np.exp(p[BACKGROUND]), np.exp(p[HISS])
    wander = np.exp(p[DEPTH_WANDER]) * (1 - _DEPTH_MEMORY**2), np.exp(p[PHASE_WANDER]) * (1 - _PHASE_MEMORY**2)
    return np.array([*oscillator, *background, *wander], np.float32)


@dataclass(frozen=True)
class Fit:
    """The oscillator at one set of parameters, and how well it explains the signal."""

    values: FloatArray
    deviance: float
    """−2 log likelihood, less a constant, with the penalty on the mixing's gains. Lower is better."""
    slope: FloatArray
    curvature: FloatArray
    """The deviance's expected second derivatives. Twice their inverse is the parameters' covariance."""
    errors: Singles
    """Each second's prediction error, in its own standard deviations."""
    track: Singles

    @property
    def own_hz(self) -> float:
        return float(self.values[TURN]) / math.tau

    @property
    def pull(self) -> complex:
        return complex(*self.values[PULL])

    @property
    def amplitudes(self) -> FloatArray:
        return np.sqrt(self.track[:, 1].astype(float))

    def covariance(self) -> FloatArray:
        return 2 * np.linalg.inv(self.curvature + np.diag(1 / _STRIDES**2))


@dataclass(frozen=True, kw_only=True)
class Observed:
    """A signal and its drive, once a second. The signal is scaled so that what is not mixing has a variance near 1."""

    signal: FloatArray
    weights: FloatArray
    """1 where both were measured, and 0 elsewhere."""
    drive: ComplexArray
    columns: FloatArray
    """Shape (seconds, `MIXING_COLUMNS`): the waves that the mixing is a sum of."""
    penalties: FloatArray
    """For each column, 1 over the variance that its gain is expected to have."""
    carrier: ComplexArray
    """A first estimate of the mixing, as an analytic signal. Its depth and phase may wander."""
    noise_levels: FloatArray | float = 1.0
    force: ComplexArray | float = 0.0
    """A pull on the oscillator that is not fitted."""
    _inputs: Singles = field(init=False)
    _nudged: Singles = field(init=False)

    def __post_init__(self) -> None:
        inputs, nudged = np.empty((len(self.signal), 9), np.float32), np.zeros((len(self.signal), _LANES), np.float32)
        carrier, drive, force = self.carrier, self.drive, self.force
        rows = (
            self.weights,
            self.noise_levels,
            carrier.real,
            carrier.imag,
            drive.real,
            drive.imag,
            force.real,
            force.imag,
        )
        for place, row in enumerate(rows, 1):
            inputs[:, place] = row
        nudged[:, GAINS] = self.columns * _NUDGES[GAINS]
        object.__setattr__(self, "_inputs", inputs)
        object.__setattr__(self, "_nudged", nudged)

    def later(self, seconds: int) -> "Observed":
        """Return it with breathing, and so the mixing, delayed. What comes round the end must have no weight."""
        moved = {name: np.roll(getattr(self, name), seconds, axis=0) for name in ("drive", "columns")}
        return replace(self, **moved)

    def deviances(self, fit: Fit) -> FloatArray:
        """Return each second's part of the deviance."""
        return self.weights * np.log(fit.track[:, 0]) + fit.errors**2

    @np.errstate(over="ignore", invalid="ignore")  # At wild parameters the filter diverges, and the fit is refused.
    def at(self, values: FloatArray, widest: float | None = None) -> Fit:
        self._inputs[:, 0] = self.signal - self.columns @ values[GAINS]
        errors, variances, track = _filter(_settings(values, widest), self._inputs, self._nudged)
        products = 2 * (errors.T @ errors).astype(float) + variances.T @ variances
        slope, curvature = products[-1, :-1] / _NUDGES, products[:-1, :-1] / np.outer(_NUDGES, _NUDGES)
        slope[GAINS] += 2 * self.penalties * values[GAINS]
        curvature[GAINS, GAINS] += 2 * np.diag(self.penalties)
        deviance = self.weights @ np.log(track[:, 0]) + np.square(errors[:, -1], dtype=float).sum()
        deviance += self.penalties @ values[GAINS] ** 2
        return Fit(
            values,
            float(deviance) if np.isfinite(deviance + slope.sum()) else math.inf,
            slope,
            curvature,
            errors[:, -1],
            track,
        )

    def fit(
        self, start: FloatArray, bounds: Mapping[int, tuple[float, float]] = {}, *, widest: float | None = None
    ) -> Fit:
        """Descend from `start` by Fisher scoring, with Marquardt's damping. `bounds` narrow the usual ones.

        With `widest`, the oscillator must sustain itself: see `_sustained`.
        """
        low, high = _LOWEST.copy(), _HIGHEST.copy()
        for place, (lowest, highest) in bounds.items():
            low[place], high[place] = max(lowest, low[place]), min(highest, high[place])
        low[GROWTH] = 0 if widest else low[GROWTH]
        best, damping = self.at(start.clip(low, high), widest), 3.0
        for _ in range(_MOST_STEPS):
            step = _step(best, low - best.values, high - best.values, damping)
            hoped = -step @ (best.slope + best.curvature @ step / 2)
            if not hoped > _CLOSE_ENOUGH:
                break
            tried = self.at(best.values + step, widest)
            gained = best.deviance - tried.deviance
            damping = max(damping / 4, 0.05) if gained > 0.6 * hoped else damping * (1 if gained > 0.2 * hoped else 6)
            best = tried if gained > 0 else best
        return replace(best, values=_sustained(best.values, widest)) if widest else best

    def simulated(self, fit: Fit, random: np.random.Generator) -> "Observed":
        """Return what this breathing might have given if the fit were the truth."""
        draws = random.standard_normal((6, len(self.signal)))
        draws[2:4] *= np.sqrt(self.noise_levels)
        rest = _simulate(_settings(fit.values)[:, -1].astype(float), fit.pull * self.drive, self.carrier, draws)
        return replace(self, signal=self.columns @ fit.values[GAINS] + rest)


def _step(fit: Fit, least: FloatArray, most: FloatArray, damping: float) -> FloatArray:
    """Return the damped Newton step. A parameter that it would take out of bounds stops there."""
    curvature = fit.curvature + np.diag(damping * (1 / _STRIDES**2 + 1e-3 * np.diag(fit.curvature)))
    step, free = np.zeros(_COUNT), least < most
    while True:
        pushed = fit.slope[free] + curvature[free][:, ~free] @ step[~free]
        step[free] = -np.linalg.solve(curvature[free][:, free], pushed)
        if not (outside := (step < least) | (step > most)).any():
            return step
        step, free = step.clip(least, most), free & ~outside


def compile_kernels() -> None:
    ones, columns = np.ones(2), np.ones((2, MIXING_COLUMNS))
    observed = Observed(
        signal=ones,
        weights=ones,
        drive=ones.astype(complex),
        columns=columns,
        penalties=columns[0],
        carrier=ones.astype(complex),
    )
    observed.simulated(observed.at(np.zeros(_COUNT)), np.random.default_rng(0))
