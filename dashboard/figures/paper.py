"""The report's figures as files for a paper: a journal's column wide, with real text.

A `Drawing` copies what a Bokeh figure shows, since that figure is used again for the next pair. Matplotlib then draws
it, so each figure is defined once. A renderer's `name` is its legend entry, and a colour mapper's labels its bar.
"""

import io
import itertools
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import CustomJSTickFormatter, FixedTicker, Range1d
from bokeh.plotting import figure

from breathsync.dashboard.figures.plots import BLUE, CLOCK_LABEL, CLOCK_STEPS, ORANGE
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
_POINTS_A_PIXEL = 0.55
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v", "diamond": "D", "x": "x"}
_DASHES = {(): "-", (6,): "--", (2, 4): ":"}
_MOST_VECTOR_DOTS = 5000
_MOST_CLOCK_STEPS = 7.5
_Values = Mapping[str, Any]


@dataclass(frozen=True)
class Drawing:
    name: str
    title: str
    draw: Callable[["Axes"], None]
    height: float = 0.62
    """As a share of the width."""


def _values(model: Any, columns: _Values) -> dict[str, Any]:
    """Return a glyph's or an annotation's properties, with each column's name replaced by its values."""
    values = {}
    for name, value in model.properties_with_values().items():
        value = getattr(value, "field", getattr(value, "value", value))
        is_column = isinstance(value, str) and value in columns and name != "marker"  # A marker may be "x" too.
        values[name] = np.array(columns[value]) if is_column else value
    return values


def _line_style(one: _Values) -> dict[str, Any]:
    dash = one["line_dash"]
    style = (
        {"solid": "-", "dashed": "--", "dotted": ":"}.get(dash, "-.")
        if isinstance(dash, str)
        else _DASHES.get(tuple(dash), "-.")
    )
    return {"color": one["line_color"], "linewidth": _POINTS_A_PIXEL * one["line_width"], "linestyle": style}


def _draw_image(axes: "Axes", one: _Values) -> None:
    from matplotlib.colors import ListedColormap

    mapper, image = one["color_mapper"], np.asarray(one["image"][0], dtype=float)
    x, y, width, height = (float(np.ravel(one[name])[0]) for name in ("x", "y", "dw", "dh"))
    colours = ListedColormap(mapper["palette"]).with_extremes(under=mapper["low_color"], bad="#e5e7eb")
    # Its tags are the values at its two ends, where those are not the image's own.
    low, high = mapper["tags"] or (mapper["low"], mapper["high"])
    image = low + (image - mapper["low"]) * (high - low) / (mapper["high"] - mapper["low"])
    extent = x, x + width, y, y + height
    shown = axes.imshow(image, colours, aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high)
    if mapper["name"]:
        axes.figure.colorbar(shown, ax=axes, label=mapper["name"], pad=0.02, aspect=25)


def _draw_layer(axes: "Axes", kind: str, one: _Values, label: str | None) -> None:
    fill: dict[str, Any] = {"color": one.get("fill_color"), "alpha": one.get("fill_alpha"), "linewidth": 0}
    match kind:
        case "Image":
            _draw_image(axes, one)
        case "Line" | "Step" if np.isfinite(np.asarray(one["y"], float)).any():
            steps = "steps-post" if kind == "Step" else "default"
            axes.plot(one["x"], one["y"], drawstyle=steps, label=label, **_line_style(one))
        case "Scatter" if np.isfinite(np.asarray(one["y"], float)).any():
            look: dict[str, Any] = {"markerfacecolor": one["fill_color"] or "none"}
            look["markeredgecolor"] = one["line_color"] or "none"
            look |= {"markersize": _POINTS_A_PIXEL * one["size"], "markeredgewidth": 0.4, "alpha": one["fill_alpha"]}
            many = len(one["x"]) > _MOST_VECTOR_DOTS
            axes.plot(one["x"], one["y"], _MARKERS[one["marker"]], label=label, rasterized=many, **look)
        case "VArea":
            axes.fill_between(one["x"], one["y1"], one["y2"], **fill)
        case "Quad":
            axes.bar(one["left"], one["top"], one["right"] - one["left"], align="edge", **fill)
        case "VStrip":
            for at, (low, high) in enumerate(zip(one["x0"], one["x1"], strict=True)):
                axes.axvspan(low, high, label=None if at else label, **fill)
        case "BoxAnnotation" if isinstance(one["left"], float | int):
            axes.axvspan(one["left"], one["right"], label=label, **fill)
        case "BoxAnnotation":
            axes.axhspan(one["bottom"], one["top"], label=label, **fill)
        case "VSpan" | "HSpan" | "Span":
            upright = kind == "VSpan" or one.get("dimension") == "height"
            for at, place in enumerate(np.ravel(one.get("location", one.get("x" if upright else "y")))):
                line = axes.axvline if upright else axes.axhline
                line(place, label=None if at else label, **_line_style(one))
        case "Line" | "Step" | "Scatter":
            pass  # It has no values.
        case _:
            raise NotImplementedError(f"A figure for a paper cannot show a {kind} yet.")


def _limits(span: Any) -> tuple[float | None, float | None]:
    start, end = (one if isinstance(one, float | int) and one == one else None for one in (span.start, span.end))
    return start, end if isinstance(span, Range1d) else None


def _clock_ticks(axis: Any) -> None:
    start_s, end_s = axis.get_view_interval()
    steps_s = (step * 60**power for power in itertools.count() for step in CLOCK_STEPS)
    step_s = next(step_s for step_s in steps_s if end_s - start_s <= _MOST_CLOCK_STEPS * step_s)
    ticks_s = step_s * np.arange(np.ceil(max(start_s, 0) / step_s), end_s // step_s + 1)
    axis.set_ticks(ticks_s, [*map(clock, ticks_s)])


def plot_drawing(plot: figure, title: str) -> Drawing:
    bokeh: Any = plot
    layers = [(type(one.glyph).__name__, _values(one.glyph, one.data_source.data), one.name) for one in bokeh.renderers]
    spans = [one for one in bokeh.center if type(one).__name__ in ("BoxAnnotation", "Span") and one.visible]
    layers += [(type(one).__name__, _values(one, {}), one.name) for one in spans]
    for values in (values for kind, values, _ in layers if kind == "Image"):
        values["color_mapper"] = values["color_mapper"].properties_with_values()
    x_axis, y_axis, x_limits, y_limits = bokeh.xaxis[0], bokeh.yaxis[0], _limits(bokeh.x_range), _limits(bokeh.y_range)
    clocks = [isinstance(axis.formatter, CustomJSTickFormatter) for axis in (x_axis, y_axis)]
    x_label = CLOCK_LABEL if clocks[0] else x_axis.axis_label
    if framing := getattr(bokeh.x_range, "renderers", None):
        x = _values(framing[0].glyph, framing[0].data_source.data)["x"]
        x_limits = (0.95 * np.nanmin(x), 1.05 * np.nanmax(x)) if np.isfinite(x).any() else x_limits
    ticks = [
        (list(one.ticker.ticks), dict(one.major_label_overrides)) if isinstance(one.ticker, FixedTicker) else None
        for one in (x_axis, y_axis)
    ]

    def draw(axes: "Axes") -> None:
        for kind, values, label in layers:
            _draw_layer(axes, kind, values, label)
        for axis, fixed in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
            if fixed:
                axis.set_ticks(fixed[0], [fixed[1].get(one, f"{one:g}".replace("-", "−")) for one in fixed[0]])
        axes.set_xlim(*x_limits)
        axes.set(xlabel=x_label, ylabel=y_axis.axis_label, ylim=y_limits)
        for axis in itertools.compress((axes.xaxis, axes.yaxis), clocks):
            _clock_ticks(axis)
        if axes.get_legend_handles_labels()[0]:
            axes.figure.legend(loc="outside lower center", ncols=3, columnspacing=1)

    subtitle = getattr(plot.title, "text", "")
    return Drawing(plot.name or "", ": ".join(filter(None, (title, subtitle))), draw)


def map_drawing(title: str, key: str, drawn: ScalpMap) -> Drawing:
    def draw(axes: "Axes") -> None:
        from matplotlib.patches import Circle

        placed, others = layout(tuple(drawn.spots))
        radius = disc_radius(placed)
        axes.add_patch(Circle((0, 0), 102, facecolor="none", edgecolor="#6b7280", linewidth=0.6))
        axes.plot([-11, 0, 11], [-101, -114, -101], color="#6b7280", linewidth=0.6)
        for label, (name, x, y) in placed.items():
            spot, size = drawn.spots[label], 0.42 * radius
            edge = (
                {"edgecolor": "#111827", "linewidth": 1.5}
                if spot.ringed
                else {"edgecolor": "#9ca3af", "linewidth": 0.4}
            )
            axes.add_patch(Circle((x, y), radius, facecolor=spot.colour, **edge))
            text: dict[str, Any] = {"ha": "center", "color": ink(spot.colour)}
            axes.text(x, y - 0.1 * radius, name, size=size, weight="bold", **text)
            axes.text(x, y + 0.5 * radius, spot.text, size=size * min(1, 6 / max(len(spot.text), 1)), **text)
        unplaced = "".join(f" {label}: {drawn.spots[label].text}." for label in others)
        axes.set(xlim=(-116, 116), ylim=(108, -118), aspect=1, xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel(textwrap.fill(key + unplaced, 65), size=6)

    return Drawing(title, title, draw, 1.05)


def dots_drawing(title: str, key: str, label: str, sides: Mapping[str, Sequence[float]]) -> Drawing:
    """Draw a dot for each subject on each side of a contrast, and a bar at their mean."""

    def draw(axes: "Axes") -> None:
        for at, (values, colour) in enumerate(zip(sides.values(), (ORANGE, BLUE), strict=False)):
            axes.plot(at + 0.3 * (np.arange(len(values)) * 0.618 % 1 - 0.5), values, "o", color=colour, markersize=3)
            axes.hlines(float(np.mean(values)), at - 0.25, at + 0.25, color="#111827", linewidth=1)
        axes.set_xticks(range(len(sides)), [*sides])
        axes.set(xlim=(-0.6, len(sides) - 0.4), xlabel=key, ylabel=label)

    return Drawing(title, title, draw, 0.75)


def paper_file(drawings: Sequence[Drawing], suffix: str) -> bytes:
    """Return an `svg`, `pdf` or `png` file, with these drawings one above another."""
    import matplotlib
    from matplotlib.figure import Figure

    width, heights, file = COLUMN_MM / 25.4, [one.height for one in drawings], io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        sheet = Figure((width, width * sum(heights)), layout="constrained")
        parts = sheet.subfigures(len(drawings), height_ratios=heights, squeeze=False)[:, 0]
        for part, drawing in zip(parts, drawings, strict=True):
            drawing.draw(axes := part.subplots())
            axes.set_title(textwrap.fill(drawing.title, 50))
        sheet.savefig(file, format=suffix, dpi=600)
    return file.getvalue()
