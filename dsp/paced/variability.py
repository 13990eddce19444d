"""The usual figures of heart rate variability, from normal intervals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.interval_patterns import dfa_alpha1, sample_entropy
from breathsync.dsp.paced.interval_spectrum import LEAST_HF_S, LEAST_LF_S, LEAST_VLF_S, spectral_figures
from breathsync.dsp.settings import AnalysisSettings

LEAST_INTERVALS, LEAST_FOR_PATTERNS, LEAST_FOR_TRIANGLE = 20, 100, 200

_LONGEST_BRIDGE_S = 5.0
_MOST_JOINS = 0.1  # Of the intervals. Entropy and DFA take those on either side of a dropped one as neighbours.
_BIN_MS = 1000 / 128
_MOST_NOISE = 0.35  # Of a figure's variance. The estimate errs low, so beyond this it may well be half.
_HARMLESS_MS = 5.0  # What timing noise may add to RMSSD in any case.
_SPOILT_WITH = {
    "sdnn_ms": ("sd2_ms", "triangular_index"),
    "rmssd_ms": ("pnn50", "sd1_ms", "sample_entropy", "dfa_alpha1"),
    "lf_ms2": ("lf_peak_hz",),
    "hf_ms2": ("hf_peak_hz", "porges_bohrer"),
}
_NONE = np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Variability:
    """The usual figures of heart rate variability. One that cannot be given is None, and `reason` says why.

    docs/methods.md has each definition and its least length.

    Attributes
    ----------
    intervals, dropped_share : How many normal intervals were used, and the share of all intervals that were not.
    heart_rate_bpm : From their mean, with that of any intervals that are not sinus.
    mean_nn_ms, sdnn_ms : Their mean and their standard deviation.
    rmssd_ms, pnn50 : The root mean square of the differences between neighbours, and the percentage over 50 ms.
    triangular_index : Their number, over the height of their histogram.
    vlf_ms2, lf_ms2, hf_ms2, total_ms2 : Their power in the very low, the low and the high band, and in all three.
    ln_lf, ln_hf, lf_nu, hf_nu, lf_hf : The logarithms of LF and HF, each as a percentage of both, and their ratio.
    lf_peak_hz, hf_peak_hz : Where the highest peak of each band lies.
    sd1_ms, sd2_ms : The Poincaré plot's spread across its diagonal, and along it.
    sample_entropy, dfa_alpha1 : How irregular they are, and how their fluctuations grow from 4 to 11 beats.
    porges_bohrer : Sinus arrhythmia by that method, in ln(ms²).
    density : The spectrum in ms²/Hz, from 0 Hz in steps of 0.001. It is empty if there is none.
    too_noisy : The part of `reason` that names the figures withheld for the beats' timing noise.
    """

    intervals: int
    dropped_share: float | None = None
    heart_rate_bpm: float | None = None
    mean_nn_ms: float | None = None
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    pnn50: float | None = None
    triangular_index: float | None = None
    vlf_ms2: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    total_ms2: float | None = None
    ln_lf: float | None = None
    ln_hf: float | None = None
    lf_nu: float | None = None
    hf_nu: float | None = None
    lf_hf: float | None = None
    lf_peak_hz: float | None = None
    hf_peak_hz: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    sample_entropy: float | None = None
    dfa_alpha1: float | None = None
    porges_bohrer: float | None = None
    density: FloatArray = field(default_factory=lambda: _NONE, compare=False, repr=False)
    reason: str = ""
    too_noisy: str = ""


def neighbours_ms(knots: FloatArray) -> FloatArray:
    """Return rows of an interval and the next, where none was dropped between them."""
    follows = np.abs(np.diff(knots[:, 0]) - knots[1:, 1]) < 1e-3
    return 1000 * np.column_stack((knots[:-1, 1], knots[1:, 1]))[follows]


def _time_figures(knots: FloatArray) -> dict[str, float | None]:
    intervals_ms, pairs_ms = 1000 * knots[:, 1], neighbours_ms(knots)
    figures: dict[str, float | None] = {
        "mean_nn_ms": intervals_ms.mean().item(),
        "sdnn_ms": intervals_ms.std(ddof=1).item(),
    }
    if len(pairs_ms) >= LEAST_INTERVALS / 2:
        changes_ms = np.diff(pairs_ms)
        figures["rmssd_ms"] = math.sqrt(np.mean(changes_ms**2))
        figures["pnn50"] = 100 * float(np.mean(np.abs(changes_ms) > 50 + 1e-6))
        figures["sd1_ms"], figures["sd2_ms"] = (
            own.std(ddof=1).item() / math.sqrt(2) for own in (changes_ms, pairs_ms.sum(axis=1))
        )
    if len(pairs_ms) + 1 >= max(LEAST_FOR_PATTERNS, (1 - _MOST_JOINS) * len(knots)):
        figures["sample_entropy"], figures["dfa_alpha1"] = sample_entropy(intervals_ms), dfa_alpha1(intervals_ms)
    if len(knots) >= LEAST_FOR_TRIANGLE:
        figures["triangular_index"] = len(knots) / np.bincount((intervals_ms / _BIN_MS).astype(int)).max().item()
    return figures


def _from_powers(figures: Mapping[str, float | None]) -> dict[str, float]:
    very_low, low, high = (figures.get(f"{band}_ms2") for band in ("vlf", "lf", "hf"))
    found = {f"ln_{band}": math.log(power) for band, power in (("lf", low), ("hf", high)) if power}
    if low and high:
        found |= {"lf_hf": low / high, "lf_nu": 100 * low / (low + high), "hf_nu": 100 * high / (low + high)}
        found |= {"total_ms2": very_low + low + high} if very_low else {}
    return found


def _too_short(figures: Mapping[str, object]) -> list[str]:
    """Name the first need that is not met, among the powers and among the rest."""
    powers = {
        "hf_ms2": f"HF needs {LEAST_HF_S} s with no gap, and LF {LEAST_LF_S}",
        "lf_ms2": f"LF needs {LEAST_LF_S} s with no gap",
        "vlf_ms2": f"VLF needs {LEAST_VLF_S} s with no gap",
    }
    others = {
        "dfa_alpha1": f"entropy and DFA need {LEAST_FOR_PATTERNS} intervals with few dropped",
        "triangular_index": f"the triangular index needs {LEAST_FOR_TRIANGLE} intervals",
    }
    unmet = ([text for name, text in needs.items() if name not in figures] for needs in (powers, others))
    return [texts[0] for texts in unmet if texts]


def _noise_in_figures(timing_noise_s: FloatArray, interval_s: float, settings: AnalysisSettings) -> dict[str, float]:
    """Return the variance, in ms², that independent errors in the beats' times add to each figure."""
    variance = 1e6 * float(np.median(timing_noise_s)) ** 2 if len(timing_noise_s) else 0.0
    if 6 * variance < _HARMLESS_MS**2:
        return {}
    # An interval is the difference of two times, so its noise has the density 4·T·variance·(1 − cos 2πfT).
    turns = np.minimum(2 * np.pi * interval_s * np.array((settings.lf_hz, settings.hf_hz)), np.pi)
    low, high = (2 / np.pi * variance * np.diff(turns - np.sin(turns))[:, 0]).tolist()
    return {"sdnn_ms": 2 * variance, "rmssd_ms": 6 * variance, "lf_ms2": low, "hf_ms2": high}


def variability(
    knots: FloatArray,
    settings: AnalysisSettings,
    not_sinus_s: FloatArray = _NONE,
    timing_noise_s: FloatArray = _NONE,
    all_intervals: int = 0,
) -> Variability:
    """Take rows of a closing beat's time and its normal interval, in seconds. No power is computed across a gap.

    The intervals `not_sinus_s` count for the heart rate alone. `timing_noise_s` has each beat's standard error, and
    `all_intervals` counts the dropped ones too.
    """
    times_s, intervals_s = knots.T
    counted_s = np.concatenate((intervals_s, not_sinus_s))
    counts = Variability(
        intervals=len(knots),
        dropped_share=max(1 - len(knots) / all_intervals, 0.0) if all_intervals else None,
        heart_rate_bpm=60 / float(counted_s.mean()) if len(counted_s) >= LEAST_INTERVALS else None,
    )
    if not_sinus_s.sum() > intervals_s.sum():
        return replace(counts, reason="not sinus rhythm")
    if len(knots) < LEAST_INTERVALS:
        return replace(counts, reason=f"fewer than {LEAST_INTERVALS} normal intervals")
    runs = np.split(knots, np.flatnonzero(np.diff(times_s) - intervals_s[1:] > _LONGEST_BRIDGE_S) + 1)
    powers, density = spectral_figures(runs, settings)
    figures: dict[str, Any] = _time_figures(knots) | powers
    reasons, too_noisy = _too_short(figures), ""
    noise = _noise_in_figures(timing_noise_s, float(intervals_s.mean()), settings)
    variances = {name: figures[name] ** (1 if name.endswith("ms2") else 2) for name in noise if name in figures}
    if noisy := [name for name, variance in variances.items() if noise[name] > _MOST_NOISE * variance]:
        names = ", ".join(name.partition("_")[0].upper() for name in noisy)
        too_noisy = f"the pulse's timing noise of {1000 * np.median(timing_noise_s):.0f} ms would dominate {names}"
        reasons.append(too_noisy)
        spoilt = {other for name in noisy for other in (name, *_SPOILT_WITH[name])}
        figures = {name: value for name, value in figures.items() if name not in spoilt}
    figures |= _from_powers(figures)
    return replace(counts, density=density, reason="; ".join(reasons), too_noisy=too_noisy, **figures)
