"""Rhythms and breathing as untidy as a person's. None is quite the model that the verdict fits."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit
from scipy import signal

from breathsync.dsp.signals.intervals import interpolate
from breathsync.stream.pacer.catalogue import find_protocol
from support.driven_models import pink_noise
from validation.runs import RESTING, VERDICT_ONLY, analyse, real_person

RATE_HZ = 5

_SETTLE = 100 * RATE_HZ


def wander(random, count, memory_s):
    keep = math.exp(-1 / (memory_s * RATE_HZ))
    return signal.lfilter([math.sqrt(1 - keep**2)], [1, -keep], random.standard_normal(count), zi=[random.normal()])[0]


@cache
def cued_hz(protocol):
    """Return the cued rate at each sample; NaN at rest."""
    if protocol == "rest, then 6 a minute":
        return np.repeat([np.nan, 0.1], (300 * RATE_HZ, 600 * RATE_HZ))
    if protocol == "two quick ramps":
        there_and_back = np.interp(np.arange(240 * RATE_HZ), (0, 120 * RATE_HZ, 240 * RATE_HZ), (0.35, 0.08, 0.35))
        return np.tile(np.append(np.full(200 * RATE_HZ, np.nan), there_and_back), 2)
    found = find_protocol(protocol)
    return np.diff(found.phase(np.arange(int(found.duration_s * RATE_HZ)) / RATE_HZ)) * RATE_HZ / math.tau


def breathing(protocol, random):
    """Return the phase and the wave of someone who follows with jitter, and whose depth wanders by a fifth."""
    cued = cued_hz(protocol)
    free_hz = 0.25 * np.exp(0.12 * wander(random, len(cued), 10))
    rates_hz = np.where(cued > 0, cued * np.exp(0.05 * wander(random, len(cued), 6)), free_hz)
    phase = math.tau * np.cumsum(rates_hz) / RATE_HZ + random.uniform(0, math.tau)
    return phase, np.exp(0.2 * wander(random, len(cued), 25)) * (np.cos(phase) + 0.12 * np.sin(2 * phase))


@njit
def _oscillator(wave, own_hz, sizes, kicks, growth, kappa_hz):
    """Stuart and Landau's, with a real force. With a growth below zero it is a linear resonator."""
    out, z, dt = np.empty(len(wave)), 1.0 + 0j, 1 / RATE_HZ
    for i in range(len(wave)):
        rate = growth * (1 - abs(z / sizes[i]) ** 2) if growth > 0 else growth
        z = z * np.exp((rate + 2j * np.pi * own_hz[i]) * dt) + 4 * np.pi * kappa_hz * wave[i] * dt + kicks[i] * dt**0.5
        out[i] = z.real
    return out


@njit
def _loop(force, gains, delay):
    """Feedback through a delay of so many samples, a saturating gain and a lag of 2 s, as in the baroreflex."""
    out = np.full(len(force), 0.3)
    for i in range(delay + 1, len(force)):
        fed_back = gains[i] * (np.tanh(out[i - delay - 1]) + np.tanh(out[i - delay])) / 2
        out[i] = out[i - 1] + (force[i] - fed_back - out[i - 1]) * (1 - np.exp(-1 / (2 * RATE_HZ)))
    return out


@cache
def real_hrv(data):
    """Return resting people's RR series, each about an hour long."""
    people = [real_person(data, name) for name in RESTING[2:]]
    knots = [analyse(one.resp, one.ecg, settings=VERDICT_ONLY).view.traces["rr"].T.copy() for one in people]
    return [interpolate(*one, np.arange(one[0, 0], one[0, -1], 1 / RATE_HZ)) for one in knots]


@dataclass(frozen=True)
class Untidy:
    source: str
    """`oscillator`, `loop`, `damped loop`, `Q 3`, `Q 6`, `Q 6, saturating` or `nothing`."""
    driven: bool = True
    background: str = "1/f"

    @property
    def truth(self):
        if not self.driven or self.source == "nothing":
            return "mixed"
        return "locked" if self.source in ("oscillator", "loop") else "resonant"

    def _rhythm(self, wave, random):
        """Return the rhythm, and its mean own frequency if that is known."""
        wave, own_hz = np.append(np.zeros(_SETTLE), wave) * self.driven, random.uniform(0.085, 0.11)
        kicks, slow = random.standard_normal((2, len(wave))), wander(random, len(wave), 60)
        if self.source == "nothing":
            return 0 * wave, math.nan
        if "loop" in self.source:
            delay = round((math.pi - math.atan(4 * math.pi * own_hz)) / (math.tau * own_hz) * RATE_HZ - 0.5)
            gain = math.hypot(1, 4 * math.pi * own_hz) * (1.35 if self.source == "loop" else 0.7)
            rhythm = _loop(0.55 * wave + 0.3 * RATE_HZ**0.5 * kicks[0], gain * np.exp(0.05 * slow), delay)
            return rhythm, math.nan
        rates_hz = own_hz * np.exp(0.04 * wander(random, len(wave), 60))
        growth = 0.08 if self.source == "oscillator" else -math.pi * own_hz / int(self.source[2])
        noise = (0.08 if growth > 0 else 0.45 * math.sqrt(-growth)) * (kicks[0] + 1j * kicks[1])
        kappa_hz = 0.018 if growth > 0 else -1.5 * growth / math.tau
        rhythm = _oscillator(wave, rates_hz, np.exp(0.2 * slow), noise, growth, kappa_hz)
        return (np.tanh(rhythm) if "saturating" in self.source else rhythm), rates_hz[_SETTLE:].mean()

    def run(self, protocol, seed, data=None):
        """Return the signal, breathing's phase and wave, and the rhythm's own frequency."""
        random = np.random.default_rng([seed, len(self.source), self.driven])
        phase, wave = breathing(protocol, random)
        rhythm, own_hz = self._rhythm(wave, random)
        late = np.interp(np.arange(len(wave)) - random.uniform(0, 1.5) * RATE_HZ, np.arange(len(wave)), wave)
        mixed = signal.lfilter(*signal.butter(1, random.uniform(0.1, 0.3), fs=RATE_HZ), late) * random.uniform(1, 3)
        if self.background == "1/f":
            background = pink_noise(len(wave), seed)
        else:
            series = real_hrv(data)[seed % 2]
            background = signal.detrend(series[(start := random.integers(len(series) - len(wave))) : start + len(wave)])
        rhythm = rhythm[_SETTLE:] / (2**0.5 * rhythm[_SETTLE:].std() or 1)
        return rhythm - mixed + 0.7 * background / background.std(), phase, wave, own_hz
