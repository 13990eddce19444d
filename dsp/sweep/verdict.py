"""Locked, mixed or resonant: the question that a swept drive answers. docs/methods.md gives the method."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from breathsync.dsp.arrays import BoolArray, FloatArray, as_pair
from breathsync.dsp.blas import one_blas_thread
from breathsync.dsp.signals.prediction import short_holes_filled
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.sweep.decision import LOCKED, QUICK_SWEEP, RESONANT, SUSPECT_P, UNDECIDED, Decision, Thresholds
from breathsync.dsp.sweep.drive import Drive, each_second
from breathsync.dsp.sweep.evidence import gather, hidden_delay_s, pull_needed
from breathsync.dsp.sweep.mixing import separate
from breathsync.dsp.sweep.pacing import SHORTEST_VARIED_S, Span, find_sweep, find_varied
from breathsync.dsp.sweep.rhythm import Interval

_WORKING_HZ = 5.0
_LOWEST_RATE_HZ = 1.0
_LONGEST_FILLED_S = 2


@dataclass(frozen=True, kw_only=True)
class SweepVerdict:
    """Whether a drive whose rate varies locks a rhythm. `sweep_verdict` returns it. What is not known is None.

    Attributes
    ----------
    kind : `locked`, `mixed`, `resonant`, `absent` or `undecided`.
    evidence : the reason, in a sentence or two. If `undecided`, it also says what protocol would tell.
    own_hz, own_interval_hz : the rhythm's own frequency, and its 95% interval.
    range_hz : (low, high), the drive's rates between which the rhythm is locked.
    range_interval_hz : the 95% interval of each of those two edges.
    quality, quality_interval : a resonance's Q, and its 95% interval.
    p_value : of the drive's pull on the rhythm.
    for_pull, for_sustained : the evidence that the drive pulls the rhythm, and that the rhythm sustains itself (below
        zero: that it is passive). Each is twice the logarithm of a likelihood ratio, scaled by what chance gives.
    mixing : the drive's median amplitude in the signal, in the signal's unit.
    mixing_ratio : the same, as a multiple of the rhythm's amplitude.
    power_ratio : the rhythm's power as the drive crosses it, divided by its power when the drive is far away.
    harmonic_following : how far the second harmonic's frequency follows the drive: near 1 if locked, near 0 if not.
    sweep_hz : the drive's rate at the sweep's start and end; with no sweep, its slowest and fastest.
    peak : if `resonant`, the end of `evidence`, which says at what rate it rings most.
    free_rhythm : whether a rhythm was seen to keep its own pace as the drive crossed it.

    Examples
    --------
    >>> from breathsync.dsp import driven_van_der_pol, sweep_phase, sweep_verdict
    >>> phase = sweep_phase(0.05, 0.25, 1800, 5)
    >>> verdict = sweep_verdict(driven_van_der_pol(phase, 5, mixing=6, noise=0.1), 5, phase)
    >>> verdict.kind, round(verdict.own_hz, 2), round(verdict.mixing), verdict.range_hz
    ('mixed', 0.1, 6, None)
    """

    kind: str
    evidence: str
    own_hz: float | None = None
    range_hz: Interval | None = None
    range_interval_hz: tuple[Interval, Interval] | None = None
    p_value: float | None = None
    mixing: float | None = None
    mixing_ratio: float | None = None
    power_ratio: float | None = None
    harmonic_following: float | None = None
    sweep_hz: Interval | None = None
    own_interval_hz: Interval | None = None
    quality: float | None = None
    quality_interval: Interval | None = None
    for_pull: float | None = None
    for_sustained: float | None = None
    peak: str = ""
    free_rhythm: bool = False


@dataclass(frozen=True, kw_only=True)
class EvidenceTraces:
    """What a verdict rests on, for its pictures. Each array has a value for each second of the stretch."""

    remainder: FloatArray
    """The signal less its mixing; NaN in a gap."""
    breathing_hz: FloatArray
    sizes: FloatArray
    """The rhythm's amplitude, as a multiple of its median."""
    for_pull: FloatArray
    for_sustained: FloatArray
    pull_needed: float


NOT_VARIED = SweepVerdict(
    kind=UNDECIDED,
    evidence="The breathing rate did not vary enough to tell locking from mixing. For that it must be led through "
    f"several rates, some of them slow, for at least {SHORTEST_VARIED_S // 60} minutes. {QUICK_SWEEP}",
)
NO_BREATHING = SweepVerdict(kind=UNDECIDED, evidence="No breathing was found. Check its sensor.")
_UNUSABLE = SweepVerdict(kind=UNDECIDED, evidence="The signal is flat or bad for too much of the paced breathing.")


class VerdictMaker:
    """Gives the verdicts of all the signals that were recorded with one breathing."""

    def __init__(self, phase: FloatArray, rate_hz: float, varied: Span, wave: FloatArray | None = None) -> None:
        """`varied` is the stretch to judge. `wave` is the drive itself, with its depth and shape."""
        self._rate_hz, self._varied = rate_hz, varied
        self._part = slice(round(varied.start_s * rate_hz), round(varied.end_s * rate_hz))
        self._drive = Drive(phase[self._part], rate_hz, None if wave is None else wave[self._part])

    @one_blas_thread()
    def __call__(
        self, signal: FloatArray, thresholds: Thresholds, good: BoolArray | None = None
    ) -> tuple[SweepVerdict, EvidenceTraces | None]:
        """Samples that are not `good` were filled in."""
        signal = signal[self._part]
        known = signal[np.isfinite(signal)]
        if not len(known) or (scale := float(np.ptp(known))) <= 1e-9 * abs(known[0]):
            return _UNUSABLE, None
        measured = np.isfinite(signal) if good is None else good[self._part]
        seconds = each_second((signal - known[0]) / scale, self._rate_hz)
        good = each_second(measured.astype(float), self._rate_hz) > 0.5
        if (mixture := separate(seconds, good, self._drive)) is None:
            return _UNUSABLE, None
        evidence, moved_s = gather(mixture), 0
        if evidence.p_value <= SUSPECT_P and (delay_s := hidden_delay_s(evidence)):
            moved = ndimage.shift(seconds, -delay_s, order=0, cval=np.nan)
            if late := separate(moved, np.roll(good, -delay_s), self._drive):
                seconds, mixture, evidence, moved_s = moved, late, gather(late), delay_s
        decision = Decision(evidence, self._drive.rates_hz, mixture.p_value, thresholds)
        rhythm, unit = decision.rhythm, scale * mixture.unit
        verdict = SweepVerdict(
            kind=decision.kind,
            evidence=decision.reason,
            peak=decision.peak,
            free_rhythm=decision.free_rhythm,
            p_value=evidence.p_value,
            for_pull=evidence.for_pull,
            mixing=rhythm.mixing_amplitude * unit,
            sweep_hz=(self._varied.start_hz, self._varied.end_hz),
        )
        if decision.has_rhythm:
            verdict = replace(
                verdict,
                own_hz=rhythm.own_hz,
                own_interval_hz=rhythm.own_interval_hz,
                for_sustained=evidence.for_sustained,
                mixing_ratio=rhythm.mixing_amplitude / rhythm.amplitude,
                power_ratio=rhythm.power_ratio,
                harmonic_following=rhythm.harmonic_following,
            )
        if decision.kind == LOCKED:
            verdict = replace(verdict, range_hz=rhythm.range_hz, range_interval_hz=rhythm.range_interval_hz)
        elif decision.kind == RESONANT:
            verdict = replace(verdict, quality=rhythm.quality, quality_interval=rhythm.quality_interval)
        for_pull, for_sustained = evidence.growing()
        sizes, left = rhythm.sizes, mixture.observed.signal - rhythm.mixing
        remainder = np.where(np.isfinite(seconds) & self._drive.known, left * unit, np.nan)
        return verdict, EvidenceTraces(
            remainder=ndimage.shift(remainder, moved_s, order=0, cval=np.nan),
            breathing_hz=rhythm.breathing_hz,
            sizes=sizes / np.nanmedian(sizes) if np.isfinite(sizes).any() else sizes,
            for_pull=for_pull,
            for_sustained=for_sustained,
            pull_needed=pull_needed(thresholds.pull_p),
        )


def sweep_verdict(signal: ArrayLike, rate_hz: float, drive_phase: ArrayLike) -> SweepVerdict:
    """Say whether a drive locks a rhythm in a signal, only leaks into the signal, or makes it resonate.

    The experiment is that of Hramov et al. (2006). The test is breathsync's own, and docs/methods.md describes it.

    Parameters
    ----------
    signal, rate_hz : shape (samples,), and its sampling rate, at least 1 Hz. NaN marks a gap. The rhythm is sought
        between 0.045 and 0.3 Hz.
    drive_phase : the same shape, as measured: rising, in radians. Its rate must vary over at least 4 minutes, in a
        sweep, ramps, steps or fixed blocks, with any rests between. Of a long recording, about two hours are judged.

    Returns
    -------
    SweepVerdict : its `kind`, the `evidence`, and `range_hz` if locked or `quality` if resonant.

    Examples
    --------
    >>> from breathsync.dsp import driven_van_der_pol, sweep_phase
    >>> phase = sweep_phase(0.05, 0.25, 1800, 5)
    >>> verdict = sweep_verdict(driven_van_der_pol(phase, 5, drive=0.2, noise=0.1), 5, phase)
    >>> verdict.kind, np.round(verdict.range_hz, 2).tolist()
    ('locked', [0.09, 0.11])
    """
    values, phase = as_pair(signal, drive_phase, ("signal", "drive_phase"))
    if not _LOWEST_RATE_HZ <= rate_hz < math.inf:
        raise ValueError(f"rate_hz is {rate_hz}, but the verdict needs at least {_LOWEST_RATE_HZ:g} Hz.")
    if len(values) < SHORTEST_VARIED_S * rate_hz:
        return NOT_VARIED
    known = np.isfinite(phase)
    phase = np.full(len(phase), np.nan) if not known.any() else _unwrapped(phase, known)
    if rate_hz > 2 * _WORKING_HZ:
        times_s, resampler = np.arange(len(values)) / rate_hz, Resampler(_WORKING_HZ, 1, 0.0)
        resampler.add(times_s, values[:, None], rate_hz)
        values, rate_hz = resampler.take(times_s[-1])[:, 0], _WORKING_HZ
        phase = np.interp(np.arange(len(values)) / rate_hz, times_s, phase)
    if (varied := find_varied(phase, rate_hz, find_sweep(phase, rate_hz))) is None:
        return NOT_VARIED
    filled = short_holes_filled(values, math.ceil(_LONGEST_FILLED_S * rate_hz))
    return VerdictMaker(phase, rate_hz, varied)(filled, Thresholds(), np.isfinite(values))[0]


def _unwrapped(phase: FloatArray, known: np.ndarray) -> FloatArray:
    out = np.full(len(phase), np.nan)
    out[known] = np.unwrap(phase[known])
    return out
