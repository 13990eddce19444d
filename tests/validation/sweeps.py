"""Model signals under a sweep, their true locking ranges, and two simpler rules to set the verdict beside."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from breathsync.dsp import driven_van_der_pol, sweep_phase, sweep_phase_difference
from breathsync.dsp.arrays import FloatArray
from support.driven_models import driven_phase_oscillator, driven_resonator, lagged_drive, pink_noise

RATE_HZ = 5

_NOISE, _OUTPUT_NOISE = 0.1, 0.5
_KAPPA_PER_DRIVE_HZ = 0.047  # What Hramov's oscillator has, so that K means the same for the phase oscillator.


@dataclass(frozen=True)
class Setting:
    name: str
    sweep: tuple[float, float, float] = (0.03, 0.37, 1800)
    own_hz: float = 0.0977
    shape: tuple[float, float, float] | None = (1.0, 1.0, 0.24 * math.pi)
    """The van der Pol oscillator's μ, α and Ω; None for a phase oscillator."""

    def phase(self) -> FloatArray:
        return sweep_phase(*self.sweep, RATE_HZ)

    def oscillator(self, phase: FloatArray, drive: float, noise: float, seed: int) -> FloatArray:
        if self.shape is None:
            kappa_hz = _KAPPA_PER_DRIVE_HZ * drive
            return driven_phase_oscillator(
                phase, RATE_HZ, own_hz=self.own_hz, kappa_hz=kappa_hz, noise=noise / 2, seed=seed
            )
        mu, alpha, omega = self.shape
        return driven_van_der_pol(
            phase, RATE_HZ, drive=drive, nonlinearity=mu, asymmetry=alpha, omega=omega, noise=noise, seed=seed
        )


HRAMOV = Setting("Hramov's")


@dataclass(frozen=True)
class Case:
    source: str = "oscillator"
    drive: float = 0.0
    mixing: float = 0.0
    filtered: bool = False
    noise: float = 1.0

    @property
    def truth(self) -> str:
        if self.drive:
            return "locked" if self.source == "oscillator" else "resonant"
        return "mixed" if self.mixing else "absent"

    def __str__(self) -> str:
        parts = {
            self.source: self.source != "oscillator",
            f"K = {self.drive:g}": self.drive,
            f"R = {self.mixing:g}{' filtered' * self.filtered}": self.mixing,
            "undriven": not (self.drive or self.mixing or self.source == "1/f noise"),
            "twice the noise": self.noise != 1,
        }
        return ", ".join(text for text, present in parts.items() if present)

    def signal(self, setting: Setting, seed: int) -> FloatArray:
        phase, noise = setting.phase(), _NOISE * self.noise
        if self.source == "resonator":
            own = driven_resonator(
                phase, RATE_HZ, own_hz=setting.own_hz, quality=6, drive=self.drive, noise=noise, seed=seed
            )
        else:
            own = (
                pink_noise(len(phase), seed)
                if self.source == "1/f noise"
                else setting.oscillator(phase, self.drive, noise, seed)
            )
        mixed = self.mixing * (lagged_drive(phase, RATE_HZ) if self.filtered else np.sin(phase))
        return own + mixed + _OUTPUT_NOISE * self.noise * np.random.default_rng([seed, 1]).standard_normal(len(phase))


def mean_frequency_hz(wave: FloatArray) -> float:
    """Count cycles over the second half, where any transient is gone."""
    wave = wave[len(wave) // 2 :] - wave.mean()
    at = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
    crossings = at + wave[at] / (wave[at] - wave[at + 1])
    return float(RATE_HZ * (len(at) - 1) / (crossings[-1] - crossings[0]))


@cache
def true_range_hz(setting: Setting, drive: float) -> tuple[float, float]:
    """Find by bisection the fixed rates at which the noise-free oscillator keeps the drive's frequency."""

    def locks(rate_hz: float) -> bool:
        wave = setting.oscillator(sweep_phase(rate_hz, rate_hz, 6000, RATE_HZ), drive, 0.0, 0)
        return abs(mean_frequency_hz(wave) - rate_hz) < 1e-4

    edges = []
    for outside in (0.55 * setting.own_hz, 1.45 * setting.own_hz):
        inside = setting.own_hz
        for _ in range(10):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if locks(middle) else (inside, middle)
        edges.append(inside)
    return edges[0], edges[1]


def _difference(signal: FloatArray, phase: FloatArray) -> FloatArray:
    """Return the wavelet phase difference along the sweep, once a second."""
    return sweep_phase_difference(ndimage.uniform_filter1d(signal, RATE_HZ)[::RATE_HZ], 1, phase[::RATE_HZ])


def simpler_rules(signal: FloatArray, setting: Setting) -> tuple[bool, bool]:
    """Say whether γ passes 0.9 in any 100 s; and whether the phase difference moves by π, against the sweep,
    within 20 mHz of the true own frequency."""
    difference = _difference(signal, setting.phase())
    gammas = np.abs(np.convolve(np.exp(1j * difference[np.isfinite(difference)]), np.ones(100) / 100, "valid"))
    start_hz, end_hz, _ = setting.sweep
    near = np.abs(np.linspace(start_hz, end_hz, len(difference)) - setting.own_hz) <= 0.02
    falling = np.sign(end_hz - start_hz) * difference[near & np.isfinite(difference)]
    return bool(gammas.max() > 0.9), bool((np.maximum.accumulate(falling) - falling).max() >= math.pi)
