"""One pair under the sweep: its spectrogram, phase difference and locking plot, and the verdict's evidence."""

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, RED, Axis, Layer, Picture, Plot, dots, line
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.sweep.decision import FOR_LOCKED, FOR_RESONANT
from breathsync.dsp.sweep.portrait import FREQUENCIES_HZ, Portrait
from breathsync.dsp.sweep.verdict import SweepVerdict

_SHORTEST_S = 600
_CYCLES = 1.5
_FASTEST_HZ = 0.4
_BIN = 1.2  # The ratio of one bin's breathing rate to the last one's.
_USUAL_RHYTHM_HZ = 0.1


def _times(portrait: Portrait) -> Axis:
    return plots.time_axis(portrait.times_s[0], max(portrait.times_s[-1], portrait.times_s[0] + _SHORTEST_S))


def _rates(per_min: FloatArray) -> Axis:
    return Axis("breaths a minute", *Axis(flat_span=6).around(per_min))


def _locking_range(span: FloatArray) -> Layer:
    return plots.strips(span, GREEN, 0.12, "locking range")


def spectrogram_plot(portrait: Portrait) -> Plot:
    times_s, step_hz, known = portrait.times_s, FREQUENCIES_HZ[1] - FREQUENCIES_HZ[0], np.isfinite(portrait.amplitude)
    rates = 60 * (FREQUENCIES_HZ[0] - step_hz / 2), 60 * (FREQUENCIES_HZ[-1] + step_hz / 2)
    relative = portrait.amplitude / ((known.any() and np.percentile(portrait.amplitude[known], 99.5)) or 1.0)
    layers = (
        line(times_s, 60 * portrait.breathing_hz, RED, 1.6, "breathing rate", "dashed"),
        line(times_s, 120 * portrait.breathing_hz, RED, 1, "twice that", "dotted"),
    )
    picture = Picture(relative, (times_s[0], times_s[-1]), rates, plots.WHITE_TO_BLUE, (0, 1), "amplitude, relative")
    ticks = {float(rate): f"{rate} ({rate / 60:g})" for rate in (6, 12, 18, 24)}
    return Plot("spectrogram", _times(portrait), Axis("a minute (Hz)", *rates, ticks), layers, picture)


def _in_view(cycles: FloatArray, distance: FloatArray) -> FloatArray:
    """Take off whole cycles so that the curve is near zero where `distance` is least, and wrap it at the frame."""
    known = np.isfinite(cycles + distance)
    if not known.any():
        return cycles
    wrapped = (cycles - np.round(cycles[known][distance[known].argmin()]) + _CYCLES) % (2 * _CYCLES) - _CYCLES
    return np.where(np.abs(np.diff(wrapped, prepend=wrapped[0])) > _CYCLES, np.nan, wrapped)


def _along_plot(portrait: Portrait, verdict: SweepVerdict) -> Plot:
    times_s, breathing_hz, (low_hz, high_hz) = portrait.times_s, portrait.breathing_hz, verdict.range_hz or (0, 0)
    crossing = np.abs(breathing_hz - (verdict.own_hz or _USUAL_RHYTHM_HZ))
    recorded, *detuned = (_in_view(cycles, crossing) for cycles in portrait.differences)
    within_s = times_s[(breathing_hz >= low_hz) & (breathing_hz <= high_hz) & np.isfinite(portrait.unmixed_difference)]
    layers = (
        _locking_range(np.append(within_s[:1], within_s[-1:])),
        *(line(times_s, cycles, GREY, alpha=0.4) for cycles in detuned),
        line(times_s, recorded, ORANGE, 1.3, "as recorded"),
        line(times_s, _in_view(portrait.unmixed_difference, crossing), BLUE, 2.6, "mixing removed"),
    )
    return Plot("along", _times(portrait), Axis("cycles", -_CYCLES, _CYCLES), layers)


def _locking_plot(portrait: Portrait, verdict: SweepVerdict) -> Plot:
    per_min, dashes = 60 * portrait.breathing_hz, {1: "solid", 2: "dashed", 3: "dotted"}
    layers = (
        _locking_range(60 * np.array(verdict.range_hz or ())),
        *(line([0, 60], [0, 60 / breaths], GREY, 1, f"1:{breaths}", dash) for breaths, dash in dashes.items()),
        dots(per_min, 60 * portrait.ridge_hz, ORANGE, 3, "as recorded"),
        dots(per_min, 60 * portrait.unmixed_ridge_hz, BLUE, 3.5, "mixing removed", "square"),
    )
    return Plot("locking", _rates(per_min[np.isfinite(portrait.ridge_hz)]), Axis("cycles a minute", 1.8, 18), layers)


def _size_plot(portrait: Portrait, verdict: SweepVerdict) -> Plot:
    known = (portrait.size_at_hz > 0) & (portrait.size_at_hz < _FASTEST_HZ) & np.isfinite(portrait.size)
    per_min, sizes = 60 * portrait.size_at_hz[known], portrait.size[known]
    bins = np.floor(np.log(per_min) / np.log(_BIN))
    groups = [bins == number for number in np.unique(bins) if np.sum(bins == number) >= 5]
    usual_per_min, usual_sizes = ([np.median(values[group]) for group in groups] for values in (per_min, sizes))
    layers = (
        _locking_range(60 * np.array(verdict.range_hz or ())),
        plots.uprights([60 * verdict.own_hz] if verdict.own_hz else [], GREY, 1.5, "own rate", "dotted"),
        dots(per_min, sizes, BLUE, 3, alpha=0.25),
        line(usual_per_min, usual_sizes, BLUE, 2.6, "median"),
    )
    return Plot("size", _rates(per_min), Axis("× its usual size", 0), layers)


def _sigmas(evidence: FloatArray | float) -> FloatArray:
    """The root of a deviance reads as a number of standard deviations."""
    return np.sign(evidence) * np.sqrt(np.abs(evidence))


def _grounds_plot(portrait: Portrait) -> Plot:
    pull, sustained = sigmas = _sigmas(np.array([portrait.for_pull, portrait.for_sustained]))
    layers = (
        plots.strips(_sigmas(np.array([-FOR_RESONANT, FOR_LOCKED])), GREY, 0.1, level=True),
        plots.level(float(_sigmas(portrait.pull_needed)) if portrait.judged else 0, BLUE, 1, "needed", "dashed"),
        line(portrait.times_s, pull, BLUE, 2.6, "for a pull"),
        line(portrait.times_s, sustained, ORANGE, 1.3, "for self-sustained"),
    )
    heights = Axis("standard deviations", 1.1 * np.nanmin(sigmas, initial=-4), 1.1 * np.nanmax(sigmas, initial=5))
    return Plot("grounds", _times(portrait), heights, layers)


def sweep_plots(portrait: Portrait, verdict: SweepVerdict) -> list[Plot]:
    """The last two are empty unless the portrait was judged."""
    drawn = (plot(portrait, verdict) for plot in (_along_plot, _locking_plot, _size_plot))
    return [spectrogram_plot(portrait), *drawn, _grounds_plot(portrait)]


def share_plot(portrait: Portrait) -> Plot:
    layers = [line(portrait.times_s, portrait.energy_share, BLUE, 1.4)]
    return Plot("share", _times(portrait), Axis("share", 0, 1.03), layers)
