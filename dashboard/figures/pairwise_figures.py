"""Figures of the pairwise measures. Each is named after its entry in panels.html."""

import math

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, Image, LinearColorMapper, Range1d
from bokeh.palettes import RdBu11
from bokeh.plotting import figure

from breathsync.dashboard.figures.plots import (
    BLUE,
    CLOCK_LABEL,
    GREEN,
    GREY,
    ORANGE,
    as_clock,
    few_ticks,
    plain_plot,
    time_plot,
)
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.pairwise.spells import SpellSearch
from breathsync.dsp.synchrony.synchrogram import synchrogram

_MOST_DOTS = 4000
_SHOWN_MODES = 6


def _picture(
    name: str, values: np.ndarray, colours: LinearColorMapper, start: float, end: float, labels: tuple[str, str]
) -> figure:
    ranges = {axis: Range1d(start=start, end=end) for axis in ("x_range", "y_range")}
    plot = plain_plot(name, labels[1], x_axis_label=labels[0], **ranges)
    plot.xaxis.ticker = few_ticks()
    if labels[0] == CLOCK_LABEL:
        as_clock(plot.axis, 3)
    image = Image(image="image", x=start, y=start, dw=end - start, dh=end - start, color_mapper=colours)
    plot.add_glyph(ColumnDataSource({"image": [values]}), image)
    return plot


def spell_plots(measures: PairMeasures, spells: SpellSearch) -> list[figure]:
    source = measures.source
    middle, count = len(spells.phase) // 2, round(min(20 * measures.lag, len(spells.phase)) / 2)
    times_s = source.start_s + np.arange(middle - count, middle + count) / source.rate_hz
    modes = plain_plot("modes", "mode", x_axis_label=CLOCK_LABEL)
    as_clock(modes.xaxis)
    shown = spells.modes[: max(_SHOWN_MODES, spells.chosen_mode + 1), middle - count : middle + count]
    for number, mode in enumerate(shown):
        chosen = number == spells.chosen_mode
        line = number + 1 + 0.9 * (mode - mode.mean()) / np.ptp(shown, axis=1).max()
        modes.line(times_s, line, color=BLUE if chosen else GREY, line_width=2 if chosen else 0.8)
    modes.yaxis.ticker = FixedTicker(ticks=list(range(1, len(shown) + 1)))
    plots, times = [modes], Range1d(start=source.start_s, end=source.end_s)
    for breaths in (1, 2, 3):
        plot = time_plot(f"synchrogram{breaths}", times, "breaths", y_range=Range1d(start=0, end=breaths))
        if spells.spells:
            starts_s, ends_s = np.array([(one.start_s, one.end_s) for one in spells.spells]).T
            plot.vstrip(starts_s, ends_s, fill_color=GREEN, name="epoch", fill_alpha=0.2, line_color=None)
        turns = synchrogram(spells.beats_s - source.start_s, spells.phase, source.rate_hz, breaths)
        plot.scatter(spells.beats_s.astype(np.float32), turns.astype(np.float32), size=1.8, color=BLUE, line_color=None)
        plots.append(plot)
    longest = max(spells.spells, key=lambda one: one.end_s - one.start_s, default=None)
    breaths = longest.breaths if longest else 1
    turns = synchrogram(spells.beats_s - source.start_s, spells.phase, source.rate_hz, breaths)
    inside = (spells.beats_s >= longest.start_s) & (spells.beats_s <= longest.end_s) if longest else np.isfinite(turns)
    counts, edges = np.histogram(turns[inside], 24 * breaths, (0, breaths))
    histogram = plain_plot("histogram", "beats", x_axis_label="breaths")
    histogram.quad(left=edges[:-1], right=edges[1:], bottom=0, top=counts, color=BLUE, line_color="white")
    return [*plots, histogram]


def _phase_labels(measures: PairMeasures) -> tuple[str, str]:
    """Between dollar signs, an axis would take a channel's name for a formula."""
    x, y = (f"{name[:30].replace('$', '＄')}, cycles" for name in measures.source.names)
    return x, y


def surrogate_plots(measures: PairMeasures) -> list[figure]:
    test, every = measures.between, math.ceil(measures.phases.shape[1] / _MOST_DOTS)
    plane = plain_plot("plane", _phase_labels(measures)[1], x_axis_label=_phase_labels(measures)[0])
    # An even step could keep time with the rhythm, and draw stripes of its own.
    picked = np.random.default_rng(0).permutation(measures.phases.shape[1])[::every]
    x, y = (measures.phases[:, picked] / math.tau % 1).astype(np.float32)
    plane.scatter(x, y, size=1.8, color=BLUE, line_color=None)
    lags_s = test.lags / measures.source.rate_hz
    values, scores = (
        plain_plot("redundancy", "nats", x_axis_label="lag of Y, s"),
        plain_plot("scores", "SDs", x_axis_label="lag of Y, s"),
    )
    values.line(lags_s, test.surrogate_mean, color=GREY, name="FT2 surrogates", line_dash="dashed")
    for plot, general, linear in ((values, test.redundancy, test.linear_redundancy), (scores, test.z, test.linear_z)):
        plot.line(lags_s, general, color=BLUE, name="general", line_width=2)
        plot.line(lags_s, linear, color=ORANGE, name="linear", line_dash="dotted", line_width=1.6)
    return [plane, values, scores]


def direction_plots(measures: PairMeasures) -> list[figure]:
    first, second = measures.plots
    start_s = measures.recurrence_span_s[0]
    ink = LinearColorMapper(palette=["#ffffff", "#111827"], low=0, high=1)
    plots = [
        _picture(
            name,
            matrix.astype(np.uint8),
            ink,
            start_s,
            start_s + len(matrix) / measures.recurrence_hz,
            (CLOCK_LABEL,) * 2,
        )
        for name, matrix in (("recurrence_x", first), ("recurrence_y", second), ("recurrence_joint", first & second))
    ]
    forward, backward = measures.model.x_on_y, measures.model.y_on_x
    if forward and backward:
        x, y = np.meshgrid(*[math.tau * (np.arange(48) + 0.5) / 48] * 2)
        functions = [one - one.mean() for one in (forward.function(y, x), backward.function(x, y))]
        reach = float(np.abs(functions).max())
        colours = LinearColorMapper(palette=RdBu11, low=-reach, high=reach, name="change of phase in a cycle, rad")
        plots += [
            _picture(name, values.astype(np.float32), colours, 0, 1, _phase_labels(measures))
            for name, values in zip(("function_y", "function_x"), functions, strict=True)
        ]
    return plots
