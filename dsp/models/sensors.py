"""The virtual subject's arteries, which a kind's simulated sensor may read, and three more sensors of breathing."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import CO2, THERMISTOR
from breathsync.dsp.models.subject import VirtualSubject

_ARRIVAL_S, _ARRIVAL_SWING_S = 0.15, 0.006
_HEIGHT_MMHG = 45.0
_PREMATURE_SIZE = 0.45
_LASTS_S = 2.0


def _pulse_shape(since_s: FloatArray) -> FloatArray:
    """It rises to 1 in 0.12 s, and has a dicrotic wave."""
    rise = np.maximum(since_s, 0) / 0.12
    return rise**3 * np.exp(3 * (1 - rise)) + 0.22 * np.exp(-0.5 * ((since_s - 0.42) / 0.07) ** 2)


class MoreSensors:
    """Call `follow` after each second that the subject lives. Their noise is their own, and changes nothing else."""

    def __init__(self, subject: VirtualSubject) -> None:
        self.subject, self._random = subject, np.random.default_rng([subject.truth.seed, 1])
        self._pulses = np.empty((0, 2))
        """Rows of a pulse's start, and its height in mmHg."""
        self._last_beat_s = -math.inf

    def follow(self) -> None:
        subject, truth = self.subject, self.subject.truth
        self._pulses = self._pulses[self._pulses[:, 0] > subject.second - 1 - _LASTS_S]
        for beat_s in sorted([*subject.beats_s.tolist(), *subject.ectopics_s]):
            if self._last_beat_s < beat_s < subject.second - _ARRIVAL_S + 2 * _ARRIVAL_SWING_S:
                now_s, self._last_beat_s = np.array([beat_s + _ARRIVAL_S]), beat_s
                # The heart's interval is taken to be its answer to this pressure, which gives a known gain.
                longer_ms = 1000 / subject.heart_hz(now_s)[0] - 60_000 / truth.heart_rate_bpm
                height = _HEIGHT_MMHG + np.clip(longer_ms / truth.gain_ms_per_mmhg, -25, 40)
                height = (height + self.hiss(0.4, 1)[0]) * (_PREMATURE_SIZE if beat_s in subject.ectopics_s else 1)
                start_s = now_s[0] + _ARRIVAL_SWING_S * subject.lungs(now_s)[0]
                self._pulses = np.vstack((self._pulses, (start_s, height)))

    def pulses_mmhg(self, times_s: FloatArray) -> FloatArray:
        """Return how far the beats raise the pressure above its foot."""
        return _pulse_shape(times_s[:, None] - self._pulses[:, 0]) @ self._pulses[:, 1]

    def co2_mmhg(self, times_s: FloatArray) -> FloatArray:
        return 19 * (1 - np.tanh(5 * self._flow(times_s, CO2.lag_s))) + self.hiss(0.2, len(times_s))

    def thermistor(self, times_s: FloatArray) -> FloatArray:
        return self._flow(times_s, THERMISTOR.lag_s) + self.hiss(0.02, len(times_s))

    def nasal_pressure(self, times_s: FloatArray) -> FloatArray:
        flow = self._flow(times_s, 0.0)
        return flow * np.abs(flow) + self.hiss(0.02, len(times_s))

    def _flow(self, times_s: FloatArray, lag_s: float) -> FloatArray:
        phase = self.subject.breathing_phase(times_s)
        return np.sin(phase - lag_s * np.gradient(phase, times_s))

    def hiss(self, size: float, count: int) -> FloatArray:
        return size * self.subject.truth.noise * self._random.standard_normal(count)
