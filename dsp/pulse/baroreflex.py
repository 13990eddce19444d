"""The baroreflex's gain: how many ms the beat interval lengthens for each mmHg of systolic pressure.

Both usual methods are given. Each finds some gain between any two signals, so each is withheld unless it beats chance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from breathsync.dsp.arrays import FloatArray, true_runs
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.stages.signal_kind import BlockMeasure

SYSTOLIC, DIASTOLIC = "systolic", "diastolic"
LEAST_BEATS, LEAST_SEQUENCES = 60, 3
LEAST_STEP_MMHG, LEAST_STEP_MS, LEAST_CORRELATION = 1.0, 4.0, 0.85
SEGMENT_S = 50
SHIFTS = 99

_MMHG = (30, 300)
_LEAST_SEGMENTS = 3
_LONGEST_BRIDGE_S = 5.0
_SLOW_PER_MIN = 9


@dataclass(frozen=True, kw_only=True)
class Baroreflex:
    """A gain that cannot be given is None, and `reasons` say why."""

    systolic_mmhg: float | None = None
    diastolic_mmhg: float | None = None
    gain_ms_per_mmhg: float | None = None
    """By the transfer function in HRV's low band."""
    coherence: float | None = None
    """Its magnitude, in that band."""
    sequence_gain_ms_per_mmhg: float | None = None
    sequences: int | None = None
    reasons: tuple[str, ...] = ()


def _slopes(pressures: FloatArray, intervals_ms: FloatArray) -> FloatArray:
    """Return the slope of each ramp: a whole run of three or more beats in which both rise, or both fall.

    NaN breaks a run. The beat at which a rise turns into a fall belongs to both.
    """
    x, y = np.diff(pressures), np.diff(intervals_ms)
    runs = np.concatenate([true_runs((way * x >= LEAST_STEP_MMHG) & (way * y >= LEAST_STEP_MS)) for way in (1, -1)])
    firsts, lasts = runs[runs[:, 1] - runs[:, 0] >= 2].T
    x, y = np.nan_to_num(pressures - pressures[0]), np.nan_to_num(intervals_ms - np.nanmean(intervals_ms))
    totals = np.pad(np.cumsum([x, y, x * y, x * x, y * y], axis=1), ((0, 0), (1, 0)))
    x, y, xy, xx, yy = (totals[:, lasts + 1] - totals[:, firsts]) / (lasts + 1 - firsts)
    xy, xx, yy = xy - x * y, xx - x * x, yy - y * y
    return (xy / xx)[xy >= LEAST_CORRELATION * np.sqrt(xx * yy)]


def _by_sequences(pressures: FloatArray, intervals_ms: FloatArray, alpha: float) -> tuple[float | None, int]:
    """A fast heart answers a beat later than a slow one, so the lag with more sequences is taken."""

    def best(shift: int) -> FloatArray:
        moved = np.roll(intervals_ms, shift)
        return max(_slopes(pressures, moved), _slopes(pressures[:-1], moved[1:]), key=len)

    slopes = best(0)
    # Breathing moves both, so the shifts keep its rhythm. Under steady pacing they then find as many, and rightly.
    shifts = np.linspace(10, len(pressures) - 10, SHIFTS).astype(int)
    as_many = sum(len(best(shift)) >= len(slopes) for shift in shifts.tolist())
    beyond_chance = len(slopes) >= LEAST_SEQUENCES and (1 + as_many) / (1 + SHIFTS) <= alpha
    return float(slopes.mean()) if beyond_chance else None, len(slopes)


def _by_transfer(beats: FloatArray, settings: AnalysisSettings) -> tuple[float | None, float | None]:
    """Take rows of time, pressure and interval. Return the gain if the two are coherent, and the coherence."""
    length, pieces = SEGMENT_S * SLOW_HZ, []
    for run in np.split(beats, np.flatnonzero(np.diff(beats[:, 0]) > _LONGEST_BRIDGE_S) + 1):
        times_s = np.arange(run[0, 0], run[-1, 0], 1 / SLOW_HZ)
        both = np.array([interpolate(run[:, 0].copy(), run[:, column].copy(), times_s) for column in (1, 2)])
        starts = np.linspace(0, len(times_s) - length, max(2 * len(times_s) // length - 1, 0)).astype(int)
        pieces += [both[:, start : start + length] for start in starts]
    if len(pieces) < _LEAST_SEGMENTS:
        return None, None
    segments, ramp = np.array(pieces), np.linspace(-1, 1, length)
    segments = segments - segments.mean(axis=2, keepdims=True) - (segments @ ramp / (ramp @ ramp))[..., None] * ramp
    hz = fft.rfftfreq(length, 1 / SLOW_HZ)
    band = (hz >= settings.lf_hz[0] - 1e-9) & (hz <= settings.lf_hz[1])
    x, y = fft.rfft(segments * np.hanning(length))[..., band].transpose(1, 0, 2)
    powers = (np.abs(x) ** 2).sum(axis=0), (np.abs(y) ** 2).sum(axis=0)
    if not band.any() or not (powers[0] * powers[1]).all():
        return None, None
    # Chance gives each segment a phase of its own, and keeps all else.
    turns = np.exp(2j * np.pi * np.random.default_rng(settings.seed).random((1 + 10 * SHIFTS, len(x))))
    turns[0] = 1
    cross = np.abs(turns @ (x.conj() * y))
    coherences = cross.sum(axis=1) / np.sqrt(powers[0] * powers[1]).sum()
    gain = float(cross[0].sum() / powers[0].sum())
    return gain if np.mean(coherences >= coherences[0]) <= settings.alpha else None, float(coherences[0])


def baroreflex(pulses: FloatArray, knots: FloatArray, settings: AnalysisSettings) -> Baroreflex:
    """Take normal beats: `pulses` as rows of time, systolic and diastolic; `knots` of time and the interval before."""
    if len(pulses) < LEAST_BEATS or len(knots) < LEAST_BEATS:
        return Baroreflex(reasons=(f"fewer than {LEAST_BEATS} normal beats",))
    times_s, pressures, diastolic = pulses.T
    if not _MMHG[0] < pressures.mean() < _MMHG[1]:
        return Baroreflex(reasons=("the pressure is not in mmHg",))
    # Each systolic peak goes with the interval in which it falls.
    closing = knots[knots[:, 0].searchsorted(times_s + 0.02).clip(max=len(knots) - 1)]
    inside = (closing[:, 0] - closing[:, 1] < times_s + 0.02) & (closing[:, 0] > times_s + 0.02)
    beats = np.column_stack((times_s, pressures, 1000 * closing[:, 1]))[inside]
    means = {"systolic_mmhg": float(pressures.mean()), "diastolic_mmhg": float(diastolic.mean())}
    if len(beats) < LEAST_BEATS:
        return Baroreflex(**means, sequences=None, reasons=(f"fewer than {LEAST_BEATS} normal beats",))
    usual_s = ndimage.median_filter(np.diff(beats[:, 0]), 5, mode="nearest")
    broken = np.insert(beats, np.flatnonzero(np.diff(beats[:, 0]) > 1.5 * usual_s) + 1, np.nan, axis=0)
    sequence_gain, sequences = _by_sequences(broken[:, 1], broken[:, 2], settings.alpha)
    gain, coherence = _by_transfer(beats, settings)
    reasons = {
        f"the gain needs {2 * SEGMENT_S} s with no gap": coherence is None,
        "pressure and intervals are no more coherent than chance": coherence is not None and gain is None,
        "there are no more sequences than chance gives": sequence_gain is None,
    }
    return Baroreflex(
        **means,
        gain_ms_per_mmhg=gain,
        coherence=coherence,
        sequence_gain_ms_per_mmhg=sequence_gain,
        sequences=sequences,
        reasons=tuple(reason for reason, holds in reasons.items() if holds),
    )


def gain_caveats(breathing_per_min: list[float], by_pulses: bool) -> str:
    """Return what the gain must be read with, each sentence after a space."""
    caveats = ""
    if any(rate < _SLOW_PER_MIN for rate in breathing_per_min):
        caveats += " Breathing this slow moves the heart directly too, so the gain holds more than the reflex."
    if by_pulses:
        caveats += " It rests on pulse intervals, and can be twice what an ECG would give."
    return caveats


BAROREFLEX = BlockMeasure(
    title="Pressure and the baroreflex",
    traces=(SYSTOLIC, DIASTOLIC),
    measure=baroreflex,
    columns={
        "systolic_mmhg": ("systolic_mmhg", 1, "Systolic, mmHg", ".0f"),
        "diastolic_mmhg": ("diastolic_mmhg", 1, "Diastolic, mmHg", ".0f"),
        "baroreflex_ms_per_mmhg": ("gain_ms_per_mmhg", 2, "Gain, ms/mmHg", ".1f"),
        "baroreflex_coherence": ("coherence", 2, "Coherence, not squared", ".2f"),
        "sequence_ms_per_mmhg": ("sequence_gain_ms_per_mmhg", 2, "By sequences, ms/mmHg", ".1f"),
        "sequences": ("sequences", 0, "Sequences", "d"),
    },
    reason_column="baroreflex_reason",
    key=lambda rates, by_pulses: f"The gain is the transfer function's in LF.{gain_caveats(rates, by_pulses)}",
    methods="The baroreflex's gain was the transfer function from systolic pressure to the beat interval in LF (Hann "
    f"segments of {SEGMENT_S} s), and also the mean slope of three-beat sequences (steps of at least "
    f"{LEAST_STEP_MMHG:g} mmHg and {LEAST_STEP_MS:g} ms, r ≥ {LEAST_CORRELATION}). Each was given only where it "
    "exceeded its surrogates.",
)
