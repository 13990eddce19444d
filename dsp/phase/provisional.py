"""The provisional phase: a guess for the present moment, for display only."""

import math
from functools import lru_cache

import numpy as np

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.settings import SLOW_HZ

_CYCLES = 1.5


@lru_cache(maxsize=16)
def _fit_taps(frequency_hz: float) -> ComplexArray:
    count = round(_CYCLES * SLOW_HZ / frequency_hz)
    angle = 2 * np.pi * frequency_hz * np.arange(1 - count, 1) / SLOW_HZ
    weight = np.sqrt(np.linspace(0.2, 1.0, count))
    model = np.column_stack((np.cos(angle), -np.sin(angle), np.ones(count), angle))
    solution = np.linalg.pinv(model * weight[:, None]) * weight
    return solution[0] + 1j * solution[1]


def provisional_phase(run: FloatArray, frequency_hz: float, ahead_s: float = 0.0) -> float:
    """Return the phase `ahead_s` after the run's end, from a sinusoid and a trend fitted to its last cycles."""
    taps = _fit_taps(frequency_hz)
    if len(run) < len(taps):
        return math.nan
    phasor = complex(np.dot(taps, run[-len(taps) :] - run[-1]))
    return math.atan2(phasor.imag, phasor.real) + 2 * math.pi * frequency_hz * ahead_s


def event_phase(events_s: FloatArray, time_s: float) -> float:
    """Return a phase that gains 2π from each event to the next. Past the last, it goes on at the last rate."""
    if len(events_s) < 2 or time_s < events_s[0]:
        return math.nan
    index = min(int(np.searchsorted(events_s, time_s, side="right")) - 1, len(events_s) - 2)
    return 2 * math.pi * (index + (time_s - events_s[index]) / (events_s[index + 1] - events_s[index]))
