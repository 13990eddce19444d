"""The resonance rate: the breathing rate at which respiratory sinus arrhythmia (RSA) is largest.

The logarithm of each breath's RSA is fitted with a resonance curve, allowing for the breath's depth. A peak counts
only if it fits better than any steady rise or fall would by chance, if its interval hardly leaves the rates tried, and
if the breaths that were left out of the fit, at slower or faster rates, do not overtop it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from breathsync.dsp.arrays import BoolArray, FloatArray

LEAST_BREATHS = 24
RATES_PER_MIN = (2.8, 12.0)
"""Breaths outside these are left out."""
PEAK_P = 0.01
RESAMPLES = 499
WIDEST_PER_MIN = 2.0
"""A rate with a wider interval is not given."""

_LEAST_SPAN = 1.2
_NEAR = 1.5
_BEYOND = 1.1
_SHARPNESS = np.geomspace(0.7, 12, 14)
_LEAST_DEPTHS = 0.9
_LEAST_OTHERS = 3


@dataclass(frozen=True, kw_only=True)
class Resonance:
    """The resonance rate and how sure it is, or the reason why there is none."""

    breaths: int
    rate_per_min: float | None = None
    interval_per_min: tuple[float, float] | None = None
    """The rate's 95% interval."""
    swing_bpm: float | None = None
    """Peak-to-trough RSA at that rate, for a breath of the usual depth."""
    sharpness: float | None = None
    """The curve's quality factor."""
    p_value: float | None = None
    tried_per_min: tuple[float, float] | None = None
    """The rates that the curve was fitted over."""
    allows_for_depth: bool = True
    """False if the belt was clipped."""
    overtopped: bool = False
    """Whether the swing was larger outside the rates that were fitted."""
    modelled: bool = False
    """Whether the rate is that of the verdict's model, since the swings alone gave none."""
    reason: str = ""
    """Why there is no rate."""


def log_gain(rates: FloatArray, peak: FloatArray | float, sharpness: FloatArray | float) -> FloatArray:
    return -0.5 * np.log1p((sharpness * (rates / peak - peak / rates)) ** 2)


def _best(responses: FloatArray, curves: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Return, for each row of `responses`, the curve that is nearest and the squared error that is left."""
    errors = (responses**2).sum(axis=1)[:, None] - 2 * responses @ curves.T + (curves**2).sum(axis=1)
    return errors.argmin(axis=1), errors.min(axis=1)


def _like(residuals: FloatArray, random: np.random.Generator) -> FloatArray:
    """Return resampled noise with the residuals' size and autocorrelation, since successive breaths are correlated."""
    count = len(residuals)
    memory = float(residuals[1:] @ residuals[:-1] / max(float(residuals @ residuals), 1e-30))
    # A fitted curve absorbs the slowest noise, so the autocorrelation is raised, and varied for its uncertainty.
    memories = np.clip(memory + (3 + 6 * memory) / count + random.standard_normal(RESAMPLES) / count**0.5, 0, 0.9)
    noise = random.choice(residuals, (RESAMPLES, count)) * np.sqrt(count / random.chisquare(count - 4, (RESAMPLES, 1)))
    for index in range(1, count):
        noise[:, index] = memories * noise[:, index - 1] + np.sqrt(1 - memories**2) * noise[:, index]
    return noise


def _roughly(rates: FloatArray, logs: FloatArray) -> float:
    order = np.argsort(rates)
    return float(rates[order][ndimage.uniform_filter1d(logs[order], max(len(logs) // 8, 5)).argmax()])


def _overtopping(rates: FloatArray, above: FloatArray, by_depth: FloatArray, low: float, high: float) -> float | None:
    """Return the rate of any band of breaths, outside `low` to `high`, whose swing is larger than the peak's.

    `above` is each breath's log swing less the peak's, and `by_depth` the part of that which its depth explains.
    A larger swing is put down to deeper breaths only if it is clearly smaller once they are allowed for.
    """
    beyond = np.log(rates / np.clip(rates, low, high)) / np.log(_NEAR)
    bands = np.sign(beyond) * np.ceil(np.abs(beyond))
    for band in np.unique(bands[bands != 0]):
        if (inside := bands == band).sum() >= _LEAST_OTHERS:
            allowed = (above - by_depth)[inside]
            error = allowed.std(ddof=1) / len(allowed) ** 0.5
            doubt = special.stdtrit(len(allowed) - 1, 0.975) * error if np.median(above[inside]) > 0 else 0
            if np.median(allowed) + doubt > 0:
                return float(np.median(rates[inside]))
    return None


def resonance_rate(
    rates: FloatArray, swings_bpm: FloatArray, depths: FloatArray, seed: int = 0, steady: BoolArray | None = None
) -> Resonance:
    """Fit breaths given in order of time: their rates a minute, their peak-to-trough RSA, and their depths or NaN.

    Only those that are `steady`, by default all, are fitted. The others can still speak against a peak.
    """
    steady = np.ones(len(rates), dtype=bool) if steady is None else steady
    # A clipped belt hides the depth of the deepest breaths, so the rest cannot stand for them.
    with_depth = bool(np.isfinite(depths[steady]).sum() >= _LEAST_DEPTHS * steady.sum())
    depths = depths if with_depth else np.ones(len(depths))
    kept = steady & (rates >= RATES_PER_MIN[0]) & (rates <= RATES_PER_MIN[1]) & (swings_bpm > 0) & (depths > 0)
    if kept.sum() >= LEAST_BREATHS and rates[kept].max() > _NEAR**2 * rates[kept].min():
        # Far from its peak, a person's curve is not a simple resonator's.
        near = kept & (np.abs(np.log(rates / _roughly(rates[kept], np.log(swings_bpm[kept])))) <= np.log(_NEAR))
        kept = near if near.sum() >= LEAST_BREATHS else kept
    left = ~kept & (swings_bpm > 0) & (rates > 0) & (depths != 0)
    other_rates, other_logs, other_sizes = rates[left], np.log(swings_bpm[left]), np.log(depths[left])
    rates, logs, sizes = rates[kept], np.log(swings_bpm[kept]), np.log(depths[kept])
    count = len(rates)
    if count < LEAST_BREATHS:
        return Resonance(
            breaths=count, reason=f"It needs {LEAST_BREATHS} steady breaths at 3 to 12 a minute, and there are {count}."
        )
    low, high = np.percentile(rates, (3, 97)).tolist()
    if high < _LEAST_SPAN * low:
        return Resonance(breaths=count, reason=f"Breathing stayed near {np.median(rates):.1f} a minute.")

    varying = sizes - sizes.mean() if np.ptp(sizes) > 0.02 else np.zeros(count)
    nuisance = np.column_stack((np.ones(count), varying))
    sloped = np.column_stack((nuisance, np.log(rates)))

    def without(terms: FloatArray, rows: FloatArray) -> FloatArray:
        return rows - (rows @ np.linalg.pinv(terms).T) @ terms.T

    peaks, sharpness = (grid.ravel() for grid in np.meshgrid(np.geomspace(low / 1.25, high * 1.25, 200), _SHARPNESS))
    shapes = log_gain(rates, peaks[:, None], sharpness[:, None])
    curves = without(nuisance, shapes)
    best = int(_best(without(nuisance, logs[None]), curves)[0][0])
    # Clip outliers at three robust SDs, so that a sigh or a swallow does not move the peak.
    residuals = without(nuisance, logs) - curves[best]
    limit = 3 * 1.4826022185 * np.median(np.abs(residuals - np.median(residuals)))
    logs = logs - residuals + np.clip(residuals, -limit, limit)
    response = without(nuisance, logs)
    best = int(_best(response[None], curves)[0][0])
    inside = (peaks > low) & (peaks < high)

    def advantage(rows: FloatArray) -> FloatArray:
        """How much better a peak inside the range fits than a slope."""
        return (without(sloped, rows) ** 2).sum(axis=1) / np.maximum(_best(rows, curves[inside])[1], 1e-12)

    noise = without(nuisance, _like(response - curves[best], np.random.default_rng(seed)))
    slope = response - without(sloped, response)
    p_value = float(1 + (advantage(slope + noise) >= advantage(response[None])).sum()) / (1 + RESAMPLES)
    first, last = np.percentile(peaks[_best(curves[best] + noise, curves)[0]], (2.5, 97.5)).tolist()
    if (
        p_value > PEAK_P
        or not inside[best]
        or first < low / _BEYOND
        or last > high * _BEYOND
        or last - first > WIDEST_PER_MIN
    ):
        trend = float(np.polyfit(np.log(rates), response, 1)[0] * np.log(high / low))
        hint = f" It was larger at {'faster' if trend > 0 else 'slower'} rates." if abs(trend) > 0.3 else ""
        reason = f"The swing has no clear peak between {low:.1f} and {high:.1f} a minute.{hint}"
        return Resonance(breaths=count, p_value=p_value, tried_per_min=(low, high), reason=reason)
    top, per_size = np.linalg.lstsq(nuisance, logs - shapes[best], rcond=None)[0]
    by_depth = np.nan_to_num(per_size * (other_sizes - sizes.mean()))
    # A breath just outside the rates tried may be one of them that a hesitation has stretched.
    if rival := _overtopping(other_rates, other_logs - top, by_depth, low / _BEYOND, high * _BEYOND):
        reason = (
            f"Between {low:.1f} and {high:.1f} a minute the swing has a peak, but it was larger near {rival:.1f}, in "
            "breaths that could not be fitted. Pace steadily around that rate as well."
        )
        return Resonance(breaths=count, p_value=p_value, tried_per_min=(low, high), overtopped=True, reason=reason)
    return Resonance(
        breaths=count,
        rate_per_min=float(peaks[best]),
        interval_per_min=(first, last),
        swing_bpm=float(np.exp((logs - shapes[best]).mean())),
        sharpness=float(sharpness[best]),
        p_value=p_value,
        tried_per_min=(low, high),
        allows_for_depth=with_depth,
    )
