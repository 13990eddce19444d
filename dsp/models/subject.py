"""A virtual person, whose true coupling is known.

Breathing follows the pacer with a lag, jitter and lapses, or runs free. Each slow rhythm is a phase oscillator
that obeys Adler's equation, dψ/dt = 2π(f + range·sin(φ − ψ)) + noise, so that breathing locks it exactly while
the breathing rate is within `range` of its own frequency f. Mixing adds the breathing wave and changes no phase.
A subject with a resonance has a damped oscillator in the heart rate instead, which breathing and noise both drive.
A subject with a baroreflex has a feedback loop there, with a delay and a gain that saturates.
"""

import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import long_kernel
from breathsync.dsp.models.artefacts import ectopic_time_s, ventricular_beats
from breathsync.dsp.models.faults import RACING_BREATHS_PER_MIN, RACING_HEART_BPM, FaultPlan, SimulatedFault

MONTAGE = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2",
)  # fmt: skip
STEP_HZ = 50

_LAG_S = 0.6
_ALPHA_HIGHEST_AT = math.radians(120)
_THROUGH_HIGH_PASS = 0.05
_HEART_LOCK_RANGE_HZ = 0.3
_P_TO_R_S = 0.3
# Each wave's time from the R peak and its width, in seconds, and its height in millivolts.
_WAVES = np.array(
    [(-0.18, 0.025, 0.12), (-0.03, 0.01, -0.12), (0, 0.011, 1.1), (0.03, 0.011, -0.25), (0.27, 0.055, 0.3)]
)
_IS_QRS = np.abs(_WAVES[:, 0]) < 0.1
_CROWDED_BPM = 180  # Any faster, and the T wave would run into the next beat.
# Time constants, in seconds, of slowly wandering quantities. The last four sum to a 1/f background.
_WANDER_S = np.array([8.0, 40.0, 0.25, 1.2, 6.0, 30.0])
_RATE, _SIZE, _BACKGROUND = 0, 1, 2
_BREATH, _HEART, _LAPSE_S, _ARRHYTHMIA, _STORED = range(5)
_RESONANCE_GAIN, _RESONANCE_Q = 2.5, 3.0
_LOOP_LAG_S = 2.0
_LOOP_DRIVE_PER_HZ = 45.0  # Makes the loop's locking range about the one asked for.


@dataclass(frozen=True, kw_only=True)
class Subject:
    """The virtual subject's true physiology, against which results can be checked."""

    heart_rate_bpm: float = 64.0
    breathing_rate_per_min: float = 15.0
    """The rate of free breathing, when no pacer runs."""
    arrhythmia: float = 0.06
    """The amplitude of respiratory sinus arrhythmia (RSA), as a share of the heart rate. This is mixing."""
    rhythm_hz: float = 0.1
    locking_range_hz: float = 0.02
    """Either side of `rhythm_hz`, for the rhythm in HRV and in the locked electrodes."""
    heart_lock: int = 0
    """Beats in a breath that the heart is drawn to; zero for none."""
    locked: tuple[str, ...] = ("O1", "O2", "P3", "Pz", "T5")
    mixed: tuple[str, ...] = ("Fp1", "Fp2", "F7", "F8")
    modulated: tuple[str, ...] = ()
    """Electrodes whose alpha rhythm waxes and wanes with breathing, by `modulation_depth`. It is highest at 120°."""
    modulation_depth: float = 0.5
    gain_ms_per_mmhg: float = 12.0
    """How far the beat interval lengthens for each mmHg of systolic pressure."""
    resonance_per_min: float = 0.0
    """The breathing rate at which RSA is largest; zero for no resonance."""
    baroreflex: float = 0.0
    """The loop's gain, over that at which it starts to oscillate. Above 1 it can lock, and below 1 it resonates.
    Zero for no loop."""
    untidy: bool = False
    """Whether the rhythms' amplitudes wander by a quarter and their frequencies by 4%, over a stronger background."""
    lapses_s: tuple[tuple[float, float], ...] = ()
    """Spans in which the pacer is ignored. Hesitations of 8 s also come by chance."""
    noise: float = 1.0
    seed: int = 0
    faults: tuple[str, ...] = ()
    """Values of `SimulatedFault`. Those that lose, fill in or delay samples need a `Simulation`."""

    def __post_init__(self) -> None:
        if unknown := set(self.faults) - set(SimulatedFault):
            raise ValueError(f'There is no fault "{min(unknown)}". Choose from {", ".join(SimulatedFault)}.')
        if self.baroreflex and self.resonance_per_min:
            raise ValueError("A baroreflex makes its own resonance. Give it or a resonance rate, and not both.")


@long_kernel
def _step(
    cue: FloatArray,
    draws: FloatArray,
    state: FloatArray,
    phases: FloatArray,
    wander: FloatArray,
    ranges_hz: FloatArray,
    own_hz: FloatArray,
    rates_hz: tuple[float, float, float],
    arrhythmia: float,
    heart_lock: int,
    noise: float,
    untidy: bool,
    loop: FloatArray,
    loop_gain: float,
) -> tuple[FloatArray, FloatArray]:
    """Return rows of (belt, breathing phase, heart's phase), and the slow waves. Rhythm 0 is the one in HRV.

    `loop` holds what the baroreflex has not yet answered, oldest first.
    """
    dt, rhythms = 1 / STEP_HZ, len(phases)
    body, waves = np.empty((len(cue) - 1, 3)), np.empty((len(cue) - 1, rhythms))
    background = (0.4 if untidy else 0.25) * noise
    for i in range(len(body)):
        for k in range(rhythms + 1):
            for j in range(len(_WANDER_S)):
                wander[k, j] += -wander[k, j] * dt / _WANDER_S[j] + math.sqrt(2 * dt / _WANDER_S[j]) * draws[i, k, j]
        own = wander[rhythms]
        pace = (cue[i + 1] - cue[i]) / dt
        state[_LAPSE_S] -= dt
        if draws[i, rhythms, -1] > 3.85:  # About once in six minutes, attention lapses for a breath or so.
            state[_LAPSE_S] = 8.0
        if not pace > 0:
            speed = math.tau * rates_hz[0] * math.exp(0.1 * own[_RATE] + 0.04 * own[_BACKGROUND + 1])
        elif state[_LAPSE_S] > 0:
            speed = 0.7 * pace
        else:
            speed = pace * (1 + 0.1 * own[_RATE] + 0.4 * math.sin(cue[i] - pace * _LAG_S - state[_BREATH]))
        state[_BREATH] += speed * dt
        breath = state[_BREATH]
        for k in range(rhythms):
            pull = ranges_hz[k] * math.sin(breath - phases[k])
            drift_hz = 0.04 * own_hz[k] * wander[k, -1] if untidy else 0.0
            phases[k] += math.tau * (own_hz[k] + drift_hz + pull) * dt + 0.06 * noise * math.sqrt(dt) * draws[i, k, -1]
            size = math.exp(0.25 * wander[k, _SIZE]) if untidy else 1 + 0.1 * wander[k, _SIZE]
            waves[i, k] = -size * math.cos(phases[k]) + background * wander[k, _BACKGROUND:].sum()
        # The heart follows the lungs through a lag, so the gain and delay of the arrhythmia change with the rate.
        lungs = -(1 + 0.12 * own[_SIZE]) * (math.cos(breath) + 0.12 * math.sin(2 * breath))
        if rates_hz[2] > 0:
            turn = math.tau * rates_hz[2] * dt
            drive = _RESONANCE_GAIN * (lungs + 0.6 * noise * wander[0, _BACKGROUND])
            state[_ARRHYTHMIA] += turn * ((drive - state[_ARRHYTHMIA]) / _RESONANCE_Q - state[_STORED])
            state[_STORED] += turn * state[_ARRHYTHMIA]
            waves[i, 0] = background * wander[0, _BACKGROUND:].sum()
        else:
            state[_ARRHYTHMIA] += (lungs - state[_ARRHYTHMIA]) * dt / 0.8
        if loop_gain:
            force = _LOOP_DRIVE_PER_HZ * ranges_hz[0] * lungs + 0.3 * noise * draws[i, 0, -1] / math.sqrt(dt)
            now = loop[-1] + (force - loop_gain * math.tanh(loop[0]) - loop[-1]) * dt / _LOOP_LAG_S
            loop[:-1], loop[-1] = loop[1:].copy(), now
            waves[i, 0] = now + background * wander[0, _BACKGROUND:].sum()
        heart_hz = rates_hz[1] * (1 + arrhythmia * state[_ARRHYTHMIA] + 0.025 * waves[i, 0])
        if heart_lock:
            heart_hz += _HEART_LOCK_RANGE_HZ * math.sin(heart_lock * breath - state[_HEART])
        state[_HEART] += math.tau * max(heart_hz, 0.3) * dt
        body[i, 0], body[i, 1], body[i, 2] = lungs + 0.1 * noise * own[-1], breath, state[_HEART]
    return body, waves


class VirtualSubject:
    """Simulates one second at a time. The signals of that second can then be sampled at any rate."""

    def __init__(self, truth: Subject) -> None:
        self.truth = truth
        self.second = 0
        self.beats_s = np.empty(0)
        """The true R peaks that shape this second. The last may lie just after it."""
        self.ectopics_s: list[float] = []
        """The same for premature beats, which are not among `beats_s`."""
        self.faults = FaultPlan(truth.faults, truth.seed)
        self._squeezes = np.empty(0)
        self._last_beat_s, self._in_pause = 0.0, False
        self._life, self._sensors = np.random.default_rng(truth.seed).spawn(2)
        count = len(MONTAGE)
        self._state = np.zeros(5)
        self._phases = self._life.uniform(0, math.tau, count + 1)
        self._wander = self._life.standard_normal((count + 2, len(_WANDER_S)))
        self._ranges_hz = truth.locking_range_hz * np.array([True, *(name in truth.locked for name in MONTAGE)])
        # Rhythms that breathing cannot lock differ a little, or they would all pass through step together.
        self._own_hz = truth.rhythm_hz * np.where(self._ranges_hz > 0, 1, self._life.uniform(0.85, 1.15, count + 1))
        self._own_hz[0] = truth.rhythm_hz
        # The loop oscillates where its delay and its lag together make half a cycle.
        turn = math.tau * truth.rhythm_hz
        self._loop = np.ones(max(round((math.pi - math.atan(turn * _LOOP_LAG_S)) / turn * STEP_HZ), 1))
        self._loop_gain = truth.baroreflex * math.hypot(1, turn * _LOOP_LAG_S)
        self._leaks = 1.5 * np.array([name in truth.mixed for name in MONTAGE])
        self._depths = truth.modulation_depth * np.array([name in truth.modulated for name in MONTAGE])
        self._offsets_uv, self._drifts_uv = self._life.normal(0, [[5000], [2]], (2, count))
        self._alpha_hz = self._life.uniform(9.5, 10.5, count)
        self._body, self._waves = np.array([[-1.0, 0.0, 0.0]]), np.zeros((1, count + 1))

    @property
    def hesitating(self) -> bool:
        return bool(self._state[_LAPSE_S] > 0)

    def live_a_second(self, cue_phase: FloatArray) -> None:
        """Take the pacer's phase at the `STEP_HZ + 1` steps that bound the second; NaN where it is silent."""
        truth = self.truth
        breaths_per_min, heart_bpm = truth.breathing_rate_per_min, truth.heart_rate_bpm
        if racing := self.faults.episodes(SimulatedFault.RACING, self.second, self.second):
            breaths_per_min, heart_bpm = max(breaths_per_min, RACING_BREATHS_PER_MIN), max(heart_bpm, RACING_HEART_BPM)
        if racing or any(start_s <= self.second < end_s for start_s, end_s in truth.lapses_s):
            cue_phase = np.full(len(cue_phase), np.nan)
        draws = self._life.standard_normal((STEP_HZ, len(self._wander), len(_WANDER_S) + 1))
        body, waves = _step(
            cue_phase,
            draws,
            self._state,
            self._phases,
            self._wander,
            self._ranges_hz,
            self._own_hz,
            (breaths_per_min / 60, heart_bpm / 60, truth.resonance_per_min / 60),
            float(truth.arrhythmia),
            truth.heart_lock,
            float(truth.noise),
            truth.untidy,
            self._loop,
            self._loop_gain,
        )
        self._body, self._waves = np.vstack((self._body[-1], body)), np.vstack((self._waves[-1], waves))
        self._steps_s = self.second + np.arange(STEP_HZ + 1) / STEP_HZ
        turns = self._body[:, 2] / math.tau
        fired_s = np.interp(np.arange(math.floor(turns[0]), math.floor(turns[-1])) + 1, turns, self._steps_s)
        self._add_beats(fired_s + _P_TO_R_S, heart_bpm)
        self.second += 1

    def _add_beats(self, sinus_s: FloatArray, heart_bpm: float) -> None:
        self.ectopics_s = [ectopic_s for ectopic_s in self.ectopics_s if ectopic_s > self.second - 1]
        conducted_s = []
        for beat_s in sinus_s.tolist():
            # After a premature beat the ventricles miss one sinus beat, and the rhythm goes on as before.
            if self._in_pause:
                self._in_pause = False
            else:
                conducted_s.append(beat_s)
                due = self.faults.episodes(SimulatedFault.ECTOPICS, self._last_beat_s, beat_s)
                if any(ectopic.start_s >= self._last_beat_s for ectopic in due):
                    self.ectopics_s.append(ectopic_time_s(beat_s, beat_s - self._last_beat_s))
                    self._in_pause = True
            self._last_beat_s = beat_s
        # At fast rates the P and T waves move closer to R, by the square root of the interval (Bazett's formula).
        squeeze = math.sqrt(60 / heart_bpm) if heart_bpm > _CROWDED_BPM else 1.0
        recent = self.beats_s > self.second - 1
        self.beats_s = np.append(self.beats_s[recent], conducted_s)
        self._squeezes = np.append(self._squeezes[recent], np.full(len(conducted_s), squeeze))

    def belt(self, times_s: FloatArray) -> FloatArray:
        return self.faults.spoil_belt(times_s, self.lungs(times_s) + self._hiss(0.02, len(times_s)))

    def ecg_mv(self, times_s: FloatArray) -> FloatArray:
        scales = np.where(_IS_QRS, 1.0, self._squeezes[:, None])
        since_s = times_s[:, None, None] - self.beats_s[:, None] - scales * _WAVES[:, 0]
        waves = (_WAVES[:, 2] * np.exp(-0.5 * (since_s / (scales * _WAVES[:, 1])) ** 2)).sum(axis=(1, 2))
        waves += _WAVES[:, 2].max() * ventricular_beats(times_s, self.ectopics_s)
        lungs = self.lungs(times_s)
        ecg_mv = (1 + 0.06 * lungs) * waves + 0.08 * lungs + self._hiss(0.015, len(times_s))
        return self.faults.spoil_ecg(times_s, ecg_mv)

    def eeg_uv(self, times_s: FloatArray, *, high_passed: bool = False) -> FloatArray:
        """Return shape (samples, electrodes), with the offsets and drift of a DC amplifier unless `high_passed`."""
        place = (times_s - self._steps_s[0]) * STEP_HZ
        before = np.minimum(place.astype(int), STEP_HZ - 1)
        share, waves = (place - before)[:, None], self._waves[:, 1:]
        slow = waves[before] * (1 - share) + waves[before + 1] * share + self._leaks * self.lungs(times_s)[:, None]
        column_s = times_s[:, None]
        alpha = (12 + 6 * np.sin(0.37 * self._alpha_hz * column_s)) * np.sin(math.tau * self._alpha_hz * column_s)
        alpha *= 1 + self._depths * np.cos(self.breathing_phase(times_s) - _ALPHA_HIGHEST_AT)[:, None]
        if high_passed:
            eeg_uv = 20 * _THROUGH_HIGH_PASS * slow + alpha
        else:
            eeg_uv = 20 * slow + alpha + self._offsets_uv + self._drifts_uv * column_s
        return self.faults.spoil_eeg(times_s, eeg_uv + self._hiss(5, slow.shape), MONTAGE)

    def breathing_phase(self, times_s: FloatArray) -> FloatArray:
        return np.interp(times_s, self._steps_s, self._body[:, 1])

    def heart_hz(self, times_s: FloatArray) -> FloatArray:
        return np.interp(times_s, self._steps_s[1:], np.diff(self._body[:, 2]) * STEP_HZ / math.tau)

    def lungs(self, times_s: FloatArray) -> FloatArray:
        return np.interp(times_s, self._steps_s, self._body[:, 0])

    def _hiss(self, size: float, shape: int | tuple[int, ...]) -> FloatArray:
        return size * self.truth.noise * self._sensors.standard_normal(shape)
