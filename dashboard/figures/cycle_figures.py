"""What happens through an average breath: the heart rate, and the EEG's amplitude at each frequency."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.models import BasicTicker, ColumnDataSource, FixedTicker, Image, LinearColorMapper, Range1d
from bokeh.models.annotations.labels import Title
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import RdBu11, interp_palette
from bokeh.plotting import figure

from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, plain_plot
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.breath_cycles import POINTS, HeartCycle

MOST_LINES = 12

_COLOURS = BLUE, ORANGE, GREEN, RED, PURPLE, GREY
_DASHES = {"solid": "━━", "dashed": "╍╍", "dotted": "┈┈", "dotdash": "━·"}
_LEAST_PERCENT = 20.0  # So that noise stays pale.


def heart_cycle_plot(blocks: Mapping[str, HeartCycle]) -> figure:
    across = {"x_axis_label": "% of the breath, from inhale onset", "x_range": Range1d(start=0, end=100)}
    plot = plain_plot("heart_cycle", "beats/min", **across)
    plot.yaxis.ticker = BasicTicker(desired_num_ticks=5)
    for at, (name, cycle) in enumerate(blocks.items()):
        colour, x = _COLOURS[at % len(_COLOURS)], 100 * np.append(cycle.shares, 1)
        rates, errors = (np.append(one, one[0]) for one in (cycle.rates_bpm, cycle.errors_bpm))
        plot.varea(x, rates - errors, rates + errors, fill_color=colour, fill_alpha=0.18)
        plot.line(
            x,
            rates,
            color=colour,
            line_width=2,
            name=name if len(blocks) > 1 else None,
            line_dash=[*_DASHES][at % len(_DASHES)],
        )
        plot.scatter(x[[POINTS]], rates[[POINTS]], size=9, marker="diamond", color=colour)
    return plot


def heart_cycle_key(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return each line's colour, and its dashes and name. Bokeh's own legend would spoil the figure when saved."""
    marks = [*_DASHES.values()]
    key = [(_COLOURS[at % len(_COLOURS)], f"{marks[at % len(marks)]} {name[:30]}") for at, name in enumerate(names)]
    return key if len(key) > 1 else []


def spectrum_plots(pictures: Sequence[tuple[str, Sequence[tuple[float, float]], FloatArray]]) -> list[figure]:
    """Take each one's title, bands, and shares by band and bin of phase. All get one scale, and show two breaths."""
    most = max([_LEAST_PERCENT, *(100 * float(np.nanmax(np.abs(shares), initial=0)) for *_, shares in pictures)])
    return [_spectrum_plot(title, bands_hz, 100 * np.tile(shares, 2), most) for title, bands_hz, shares in pictures]


def _spectrum_plot(title: str, bands_hz: Sequence[tuple[float, float]], percents: FloatArray, most: float) -> figure:
    colours = LinearColorMapper(
        palette=interp_palette(RdBu11, 101), low=-most, high=most, name="% of the mean", nan_color="#e5e7eb"
    )
    ranges = {"x_range": Range1d(start=0, end=720), "y_range": Range1d(start=0, end=len(bands_hz))}
    heading = Title(text=title, text_font_size="11px", text_font_style="normal")
    plot = plain_plot("band_spectrum", "Hz", x_axis_label="breathing phase, °", title=heading, **ranges)
    image = Image(image="image", x=0, y=0, dw=720, dh=len(bands_hz), color_mapper=colours)
    plot.add_glyph(ColumnDataSource({"image": [percents]}), image)
    plot.xaxis.ticker = FixedTicker(ticks=[0, 180, 360, 540, 720])
    plot.yaxis.ticker = FixedTicker(ticks=[at + 0.5 for at in range(len(bands_hz))])
    plot.yaxis.major_label_overrides = {at + 0.5: "{:g}–{:g}".format(*band) for at, band in enumerate(bands_hz)}
    plot.yaxis.major_label_text_font_size = "9px"
    plot.add_layout(ColorBar(color_mapper=colours, width=8, padding=4), "right")
    # In SVG, a bar's own title is drawn over the bar.
    look: dict[str, Any] = {"text_font_size": "11px", "text_font_style": "normal", "text_color": GREY}
    plot.add_layout(Title(text=str(colours.name), align="center", **look), "right")
    return plot
