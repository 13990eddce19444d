"""What the subject is asked to breathe."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.errors import InputError


@dataclass(frozen=True)
class Protocol:
    """A rate that changes linearly. Cues are numbered from zero: even ones inhale, and odd ones exhale."""

    name: str
    start_hz: float
    end_hz: float
    duration_s: float

    def rate_hz(self, time_s: float) -> float:
        return self.start_hz + (self.end_hz - self.start_hz) * time_s / self.duration_s

    def phase(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the integral of the rate, in radians; NaN outside the protocol."""
        breaths = times_s * (self.start_hz + (self.end_hz - self.start_hz) * times_s / (2 * self.duration_s))
        return np.where((times_s >= 0) & (times_s <= self.duration_s), math.tau * breaths, np.nan)

    def cue_times_s(self) -> NDArray[np.float64]:
        total = self.duration_s * (self.start_hz + self.end_hz) / 2
        breaths = np.arange(math.ceil(2 * total - 1e-9)) / 2
        # The root of the phase's quadratic, in the form that also holds for a fixed rate.
        slope = (self.end_hz - self.start_hz) / self.duration_s
        return 2 * breaths / (self.start_hz + np.sqrt(self.start_hz**2 + 2 * slope * breaths))


SWEEP = Protocol("sweep", 0.05, 0.25, 1800.0)
SAFETY_NOTICE = "Breathe gently, and stop if you feel dizzy."


def find_protocol(name: str) -> Protocol:
    if name.lower() != SWEEP.name:
        raise InputError(f'There is no protocol "{name}". Use --protocol {SWEEP.name}.')
    return SWEEP
