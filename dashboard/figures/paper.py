"""The report's figures as files for a paper: a journal's column wide, with real text."""

import io
import itertools
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from breathsync.dashboard.figures.plots import CLOCK_LABEL, Layer, Picture, Plot
from breathsync.dashboard.figures.scalp import ScalpMap, disc_radius, ink
from breathsync.dashboard.words.number_text import clock
from breathsync.stream.roles.scalp_sites import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMN_MM = 85

_STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Finding a title's place would measure every label again.
    "image.interpolation": "none",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 6,
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "breathsync",
    "pdf.fonttype": 42,
}
_MEASURING_DPI = 200
_POINTS_A_PIXEL = 0.55
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v", "diamond": "D", "x": "x"}
_MARKERS["ring"] = "o"
_DASHES = {"solid": "-", "dashed": "--", "dotted": ":", "dotdash": "-."}
_CLOCK_STEPS = 1, 2, 5, 10, 15, 30
_MOST_VECTOR_DOTS = 5000
_MOST_CLOCK_STEPS = 7.5


@dataclass(frozen=True)
class Drawing:
    """A figure that is ready to be drawn on Matplotlib's axes."""

    name: str
    title: str
    draw: Callable[["Axes"], None]
    height: float = 0.62
    """As a share of the width."""


def _draw_picture(axes: "Axes", picture: Picture) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("", [f"#{colour}" for colour in picture.colours.split()])
    look: dict[str, Any] = {"vmin": picture.scale[0], "vmax": picture.scale[1], "extent": (*picture.x, *picture.y)}
    shown = axes.imshow(picture.values, colours.with_extremes(bad="#e5e7eb"), aspect="auto", origin="lower", **look)
    if picture.label:
        axes.figure.colorbar(shown, ax=axes, label=picture.label, pad=0.02, aspect=25)


def _draw_layer(axes: "Axes", layer: Layer) -> None:
    style, columns = layer.style, [*layer.columns.values()]
    if not np.isfinite(columns[-1]).any():
        return  # It must not be in the legend either.
    look: dict[str, Any] = {"color": style.colour, "alpha": style.alpha, "label": style.name or None}
    stroke: dict[str, Any] = {"linewidth": _POINTS_A_PIXEL * style.size, "linestyle": _DASHES.get(style.shape)}
    match style.glyph:
        case "Line" | "Step":
            axes.plot(*columns, drawstyle="steps-post" if style.glyph == "Step" else "default", **look, **stroke)
        case "Scatter":
            look |= {"markersize": _POINTS_A_PIXEL * style.size, "markeredgewidth": 0.4}
            look |= {"fillstyle": "none" if style.shape == "ring" else "full"}
            axes.plot(*columns, _MARKERS[style.shape], rasterized=len(columns[0]) > _MOST_VECTOR_DOTS, **look)
        case "VArea":
            axes.fill_between(columns[0], columns[1], columns[2], linewidth=0, **look)
        case "Quad":
            left, right, _, top = columns
            axes.bar(left, top, right - left, align="edge", linewidth=0, **look)
        case "VStrip":
            spans = [(start, end - start) for start, end in zip(*columns, strict=True)]
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), linewidth=0, **look)
        case "HStrip":
            axes.axhspan(columns[0][0], columns[1][0], linewidth=0, **look)
        case "VSpan":
            axes.vlines(columns[0], 0, 1, transform=axes.get_xaxis_transform(), **look, **stroke)
        case "HSpan":
            axes.axhline(columns[0][0], **look, **stroke)


def _clock_ticks(start_s: float, end_s: float) -> dict[float, str]:
    steps_s = (step * 60**power for power in itertools.count() for step in _CLOCK_STEPS)
    step_s = next(step_s for step_s in steps_s if end_s - start_s <= _MOST_CLOCK_STEPS * step_s)
    ticks_s = step_s * np.arange(np.ceil(max(start_s, 0) / step_s), end_s // step_s + 1)
    return {tick_s: clock(tick_s) for tick_s in ticks_s.tolist()}


def plot_drawing(plot: Plot, title: str) -> Drawing:
    def draw(axes: "Axes") -> None:
        if plot.picture:
            _draw_picture(axes, plot.picture)
        for layer in plot.layers:
            _draw_layer(axes, layer)
        for axis, given, span in zip((axes.xaxis, axes.yaxis), (plot.x, plot.y), plot.spans, strict=True):
            if ticks := _clock_ticks(*span) if given.clock else given.ticks:
                axis.set_ticks([*ticks], [*ticks.values()])
            axis.set_label_text(CLOCK_LABEL if given.clock else given.label)
        axes.set(xlim=plot.spans[0], ylim=plot.spans[1], aspect=1 if plot.square else "auto")
        if axes.get_legend_handles_labels()[0]:
            axes.figure.legend(loc="outside lower center", ncols=3, columnspacing=1)

    return Drawing(plot.name, ": ".join(filter(None, (title, plot.title))), draw, plot.height)


def map_drawing(drawn: ScalpMap) -> Drawing:
    def draw(axes: "Axes") -> None:
        from matplotlib.patches import Circle

        placed, others = layout(tuple(drawn.spots))
        radius = disc_radius(placed)
        axes.add_patch(Circle((0, 0), 102, facecolor="none", edgecolor="#6b7280", linewidth=0.6))
        axes.plot([-11, 0, 11], [-101, -114, -101], color="#6b7280", linewidth=0.6)
        for label, (name, x, y) in placed.items():
            spot, size = drawn.spots[label], 0.42 * radius
            edge, width = ("#111827", 1.5) if spot.ringed else ("#9ca3af", 0.4)
            axes.add_patch(Circle((x, y), radius, facecolor=spot.colour, edgecolor=edge, linewidth=width))
            text: dict[str, Any] = {"ha": "center", "color": ink(spot.colour)}
            axes.text(x, y - 0.1 * radius, name, size=size, weight="bold", **text)
            axes.text(x, y + 0.5 * radius, spot.text, size=size * min(1, 6 / max(len(spot.text), 1)), **text)
        unplaced = "".join(f" {label}: {drawn.spots[label].text}." for label in others)
        axes.set(xlim=(-116, 116), ylim=(108, -118), aspect=1, xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel(textwrap.fill(drawn.key + unplaced, 65), size=6)

    return Drawing(drawn.title, drawn.title, draw, 1.05)


def paper_file(drawings: Sequence[Drawing], suffix: str) -> bytes:
    """Return an `svg`, `pdf` or `png` file, with these drawings one above another."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    width, heights, file = COLUMN_MM / 25.4, [drawing.height for drawing in drawings], io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        sheet = Figure((width, width * sum(heights)), _MEASURING_DPI, layout=(engine := ConstrainedLayoutEngine()))
        parts = sheet.subfigures(len(drawings), height_ratios=heights, squeeze=False)[:, 0]
        for part, drawing in zip(parts, drawings, strict=True):
            drawing.draw(axes := part.subplots())
            axes.set_title(textwrap.fill(drawing.title, 50))
        engine.execute(sheet)
        sheet.set_layout_engine(None)  # With one, saving would draw everything twice.
        sheet.savefig(file, format=suffix, dpi=600)
    return file.getvalue()
