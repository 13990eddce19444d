"""What happens through an average breath: the heart rate, and the EEG's amplitude at each frequency."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Axis, Picture, Plot
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.breath_cycles import POINTS, HeartCycle

MOST_LINES = 12

_DASHES = {"solid": "━━", "dashed": "╍╍", "dotted": "┈┈", "dotdash": "━·"}
LOOKS = [*zip(2 * (BLUE, ORANGE, GREEN, RED, PURPLE, GREY), itertools.cycle(_DASHES))]
_LEAST_PERCENT = 20.0  # So that noise stays pale.


def heart_cycle_plot(blocks: Mapping[str, HeartCycle]) -> Plot:
    layers = []
    for (name, cycle), (colour, dash) in zip(blocks.items(), LOOKS, strict=False):
        x = 100 * np.append(cycle.shares, 1)
        rates, errors = (np.append(values, values[0]) for values in (cycle.rates_bpm, cycle.errors_bpm))
        layers += [
            plots.area(x, rates - errors, rates + errors, colour, 0.18),
            plots.line(x, rates, colour, 2, name if len(blocks) > 1 else "", dash),
            plots.dots(x[[POINTS]], rates[[POINTS]], colour, 9, marker="diamond"),
        ]
    return Plot("heart_cycle", Axis("% of the breath, from inhale onset", 0, 100), Axis("beats/min"), layers)


def heart_cycle_key(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return each line's colour, and its dashes and name, for the caption."""
    key = [(colour, f"{_DASHES[dash]} {name[:30]}") for name, (colour, dash) in zip(names, LOOKS, strict=False)]
    return key if len(key) > 1 else []


def spectrum_plots(pictures: Sequence[tuple[str, Sequence[tuple[float, float]], FloatArray]]) -> list[Plot]:
    """Take each one's title, bands, and shares by band and bin of phase. All get one scale, and show two breaths."""
    most = max([_LEAST_PERCENT, *(100 * float(np.nanmax(np.abs(shares), initial=0)) for *_, shares in pictures)])
    return [_spectrum_plot(title, bands_hz, 100 * np.tile(shares, 2), most) for title, bands_hz, shares in pictures]


def _spectrum_plot(title: str, bands_hz: Sequence[tuple[float, float]], percents: FloatArray, most: float) -> Plot:
    across, up = (0, 720), (0, len(bands_hz))
    return Plot(
        "band_spectrum",
        Axis("breathing phase, °", *across, plots.ticks(0, 180, 360, 540, 720)),
        Axis("Hz", *up, {row + 0.5: "{:g}–{:g}".format(*band) for row, band in enumerate(bands_hz)}),
        picture=Picture(percents, across, up, plots.BLUE_TO_RED, (-most, most), "% of the mean", bar_on_page=True),
        title=title,
    )
