"""Figures of the pairwise measures."""

import math

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, CLOCK_LABEL, GREEN, GREY, ORANGE, Axis, Picture, Plot, dots, line
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.pairwise.spells import SpellSearch
from breathsync.dsp.synchrony.synchrogram import synchrogram

_MOST_DOTS = 4000
_SHOWN_MODES = 6


def _modes_plot(measures: PairMeasures, spells: SpellSearch) -> Plot:
    source = measures.source
    middle, count = len(spells.phase) // 2, int(min(20 * measures.lag, len(spells.phase))) // 2
    times_s = source.start_s + np.arange(middle - count, middle + count) / source.rate_hz
    shown = spells.modes[: max(_SHOWN_MODES, spells.chosen_mode + 1), middle - count : middle + count]
    layers = []
    for number, mode in enumerate(shown):
        heights = number + 1 + 0.9 * (mode - mode.mean()) / np.ptp(shown, axis=1).max()
        layers.append(line(times_s, heights, *(BLUE, 2) if number == spells.chosen_mode else (GREY, 0.8)))
    numbers = plots.ticks(*range(1, len(shown) + 1))
    return Plot("modes", Axis(CLOCK_LABEL, clock=True), Axis("mode", ticks=numbers), layers)


def spell_plots(measures: PairMeasures, spells: SpellSearch) -> list[Plot]:
    source, beats_s = measures.source, spells.beats_s
    turns = {count: synchrogram(beats_s - source.start_s, spells.phase, source.rate_hz, count) for count in (1, 2, 3)}
    epochs = plots.strips([(spell.start_s, spell.end_s) for spell in spells.spells], GREEN, 0.2, "epoch")
    times = plots.time_axis(source.start_s, source.end_s)
    synchrograms = [
        Plot(f"synchrogram{breaths}", times, Axis("breaths", 0, breaths), [epochs, dots(beats_s, own, BLUE, 1.8)])
        for breaths, own in turns.items()
    ]
    longest = max(spells.spells, key=lambda spell: spell.end_s - spell.start_s, default=None)
    breaths = longest.breaths if longest else 1
    inside = (beats_s >= longest.start_s) & (beats_s <= longest.end_s) if longest else np.isfinite(turns[1])
    counts, edges = np.histogram(turns[breaths][inside], 24 * breaths, (0, breaths))
    histogram = Plot("histogram", Axis("breaths"), Axis("beats"), [plots.bars(edges, counts, BLUE)])
    return [_modes_plot(measures, spells), *synchrograms, histogram]


def _phase_axes(measures: PairMeasures) -> tuple[Axis, Axis]:
    """Between dollar signs, an axis would take a channel's name for a formula."""
    x, y = (Axis(f"{name[:30].replace('$', '＄')}, cycles", 0, 1) for name in measures.source.names)
    return x, y


def plane_plot(measures: PairMeasures) -> Plot:
    count = measures.phases.shape[1]
    # An even step could keep time with the rhythm, and draw stripes of its own.
    x, y = measures.phases[:, np.random.default_rng(0).permutation(count)[:_MOST_DOTS]] / math.tau % 1
    return Plot("plane", *_phase_axes(measures), [dots(x, y, BLUE, 1.8)])


def surrogate_plots(measures: PairMeasures) -> list[Plot]:
    test, across = measures.between, Axis("lag of Y, s")
    lags_s = test.lags / measures.source.rate_hz
    values, scores = (
        [line(lags_s, general, BLUE, 2, "general"), line(lags_s, linear, ORANGE, 1.6, "linear", "dotted")]
        for general, linear in ((test.redundancy, test.linear_redundancy), (test.z, test.linear_z))
    )
    chance = line(lags_s, test.surrogate_mean, GREY, 1, "FT2 surrogates", "dashed")
    return [
        plane_plot(measures),
        Plot("redundancy", across, Axis("nats"), [chance, *values]),
        Plot("scores", across, Axis("SDs"), scores),
    ]


def direction_plots(measures: PairMeasures) -> list[Plot]:
    (first, second), start_s = measures.plots, measures.recurrence_span_s[0]
    span_s = start_s, start_s + len(first) / measures.recurrence_hz
    times = plots.time_axis(*span_s, CLOCK_LABEL)
    drawn = [
        Plot(name, times, times, picture=Picture(matrix.astype(np.float32), span_s, span_s, "ffffff 111827", (0, 1)))
        for name, matrix in (("recurrence_x", first), ("recurrence_y", second), ("recurrence_joint", first & second))
    ]
    forward, backward = measures.model.x_on_y, measures.model.y_on_x
    if forward and backward:
        x, y = np.meshgrid(*[math.tau * (np.arange(48) + 0.5) / 48] * 2)
        functions = [values - values.mean() for values in (forward.function(y, x), backward.function(x, y))]
        reach, label = float(np.abs(functions).max()), "change of phase in a cycle, rad"
        for name, values in zip(("function_y", "function_x"), functions, strict=True):
            picture = Picture(values, (0, 1), (0, 1), plots.BLUE_TO_RED, (-reach, reach), label)
            drawn.append(Plot(name, *_phase_axes(measures), picture=picture))
    return drawn
