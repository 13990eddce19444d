"""Rhythms under a swept drive that must be told from a locked one."""

import math

import numpy as np
from numba import njit
from scipy import signal

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.driven import driven_oscillator


def driven_resonator(
    phase: FloatArray, rate_hz: float, *, own_hz: float, quality: float, drive: float, noise: float, seed: int
) -> FloatArray:
    """Return a damped linear oscillator's response. It has no rhythm of its own, only a preferred frequency."""
    omega = math.tau * own_hz
    return driven_oscillator(phase, rate_hz, drive, noise, seed, -omega / quality, 0.0, 0.0, omega)


@njit(cache=True, nogil=True)
def _follow(drive: FloatArray, kicks: FloatArray, own: float, pull: float, start: float) -> FloatArray:
    phase = np.full(len(drive), start)
    for i in range(len(drive) - 1):
        phase[i + 1] = phase[i] + own + pull * math.sin(drive[i] - phase[i]) + kicks[i]
    return phase


def driven_phase_oscillator(
    phase: FloatArray, rate_hz: float, *, own_hz: float, kappa_hz: float, noise: float, seed: int
) -> FloatArray:
    """Return 2·sin ψ, where ψ obeys Adler's equation, and so locks within `kappa_hz` of `own_hz`."""
    random, step = np.random.default_rng(seed), math.tau / rate_hz
    kicks = noise / math.sqrt(rate_hz) * random.standard_normal(len(phase))
    return 2 * np.sin(_follow(phase, kicks, own_hz * step, kappa_hz * step, random.uniform(0, math.tau)))


def lagged_drive(phase: FloatArray, rate_hz: float) -> FloatArray:
    """Return sin φ through a low-pass at 0.15 Hz and a delay of 1 s, as sinus arrhythmia follows breathing."""
    delayed = np.interp(np.arange(len(phase)) - rate_hz, np.arange(len(phase)), phase)
    return signal.lfilter(*signal.butter(1, 0.15, fs=rate_hz), np.sin(delayed))


def pink_noise(count: int, seed: int) -> FloatArray:
    """Return 1/f noise with unit variance."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))
    noise = np.fft.irfft(np.append(0, spectrum[1:] / np.sqrt(np.arange(1, len(spectrum)))), count)
    return noise / noise.std()
