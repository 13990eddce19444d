"""Whether events cluster at a phase, and whether a value of theirs depends on phase.

Each test sums a vector over the events, and sets it against the same sum after shifts in time. The shifts give the
sum's covariance, and the p-value is that of a normal distribution with it. No shift is left out for being small. So
where a few rhythms make up the sum, as with steady events, it can never stand out from its own shifts.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # Its `stats` loads at first use, which takes half a second and which most recordings never reach.
from scipy import ndimage

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.events.settled_phases import Cycles
from breathsync.dsp.stages.absence import Absent

LEAST_EVENTS, LEAST_VALUES = 10, 20
DRIFT_EVENTS = 15
"""A value's drift is its mean over this many events."""
SHIFTS = 500
WIDENING = 1.2
"""Of the covariance. It is only an estimate, and without this up to 6% of unrelated events reached p ≤ 0.05."""

_TOO_FEW = "fewer than {} events have a phase"
_BREAK_S, _BREAK_INTERVALS = 30, 5  # A wait that is longer than both ends a run of events.
_SELF_CLUSTERING = 3  # Times the variance that independent events would give.
_LEAST_SPREAD = 0.1  # Of the phasors' variance: phases within about ±20° have less.
_FAR_OUT = 5  # Robust standard deviations.
_AT_ONCE = 2**18


@dataclass(frozen=True)
class PhaseEffect:
    """How much events, or their values, favour one phase."""

    phase_deg: float
    """Where events are most frequent, or the value is highest."""
    size: float
    """From 0 to 1 for clustering. For a value, the amplitude of its cosine, in its own unit."""
    p_value: float
    by_own_rhythm: bool = False
    """Whether the events also cluster when shifted, so that a large p-value does not speak against a link."""


def _p_value(own: complex, shifted: ComplexArray) -> float:
    points, point = np.array([shifted.real, shifted.imag]), np.array([own.real, own.imag])
    covariance = WIDENING * points @ points.T / len(shifted)
    return math.exp(-point @ np.linalg.pinv(covariance, 1e-6) @ point / 2)


def _weighted_phasors(cycles: Cycles, times_s: FloatArray) -> ComplexArray:
    """Weight the shorter part of a breath more, so that each breath averages 0 over time. No phase gives 0."""
    edges_s = cycles.around(times_s)
    parts_s = np.diff(edges_s)
    own_part_s = np.where(times_s < edges_s[..., 1], parts_s[..., 0], parts_s[..., -1])
    return np.nan_to_num(parts_s.mean(axis=-1) / own_part_s * np.exp(1j * np.radians(cycles.phase_deg(times_s))))


def _runs_s(times_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the start and the length of each event's run. A steady run is a whole number of its intervals long."""
    usual_s = float(np.median(waits_s := np.diff(times_s)))
    firsts = np.flatnonzero(np.append(np.inf, waits_s) > max(_BREAK_S, _BREAK_INTERVALS * usual_s))
    counts = np.diff(firsts, append=len(times_s))
    spans_s = times_s[firsts + counts - 1] - times_s[firsts]
    margins_s = np.where(spans_s > _BREAK_S, spans_s / np.maximum(counts - 1, 1), _BREAK_S)
    return np.repeat(times_s[firsts] - margins_s / 2, counts), np.repeat(spans_s + margins_s, counts)


def clustering(cycles: Cycles, times_s: FloatArray) -> PhaseEffect | Absent:
    """Test events at these rising times. Each is shifted within its own run, since breathing may differ elsewhere."""
    own = _weighted_phasors(cycles, times_s)
    if np.count_nonzero(own) < LEAST_EVENTS:
        return Absent(_TOO_FEW.format(LEAST_EVENTS))
    starts_s, lengths_s = _runs_s(times_s)
    shifts_s = np.random.default_rng(0).uniform(-0.5, 0.5, (SHIFTS, 1)) * lengths_s.max()

    def scaled_sums(phasors: ComplexArray) -> ComplexArray:
        return phasors.sum(axis=-1) / np.sqrt((np.abs(phasors) ** 2).sum(axis=-1).clip(1e-9))

    shifted = np.concatenate(
        [
            scaled_sums(_weighted_phasors(cycles, starts_s + (times_s - starts_s + some_s) % lengths_s))
            for some_s in np.array_split(shifts_s, min(SHIFTS, 1 + SHIFTS * len(times_s) // _AT_ONCE))
        ]
    )
    shifted = shifted[shifted != 0]
    return PhaseEffect(
        float(np.degrees(np.angle(own.sum())) % 360),
        float(abs(own.sum()) / np.abs(own).sum()),
        _p_value(complex(scaled_sums(own)), shifted),
        bool(np.mean(np.abs(shifted) ** 2) > _SELF_CLUSTERING),
    )


def _without_drift(series: np.ndarray) -> np.ndarray:
    rest = series - ndimage.uniform_filter1d(series, DRIFT_EVENTS)
    return rest - rest.mean()


def dependence(cycles: Cycles, times_s: FloatArray, values: FloatArray) -> PhaseEffect | Absent:
    """Test the values' ranks, which outliers cannot sway. They are shifted from event to event, in their order."""
    phases_deg = cycles.phase_deg(times_s)
    known = np.isfinite(phases_deg + values)
    if known.sum() < LEAST_VALUES:
        return Absent(_TOO_FEW.format(LEAST_VALUES))
    values, phasors = values[known], _without_drift(np.exp(1j * np.radians(phases_deg[known])))
    if np.var(phasors) < _LEAST_SPREAD:
        return Absent("the phase hardly differs from one event to the next")
    if not np.ptp(values):
        return Absent("the value does not vary")
    sums = np.fft.ifft(np.fft.fft(phasors) * np.fft.fft(_without_drift(scipy.stats.rankdata(values))).conj())
    # A code for a miss, such as 9999, must not set the size.
    spread = scipy.stats.median_abs_deviation(values, scale="normal")
    is_usual = np.abs(values - np.median(values)) <= (_FAR_OUT * spread or np.inf)
    # Events at two opposite phases say nothing of the phases between, so that direction is left out of the fit.
    fit = np.linalg.lstsq(
        np.column_stack((phasors.real, phasors.imag))[is_usual], _without_drift(values[is_usual]), rcond=0.3
    )[0]
    return PhaseEffect(math.degrees(math.atan2(fit[1], fit[0])) % 360, math.hypot(*fit), _p_value(sums[0], sums))
