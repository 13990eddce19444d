"""A figure as plain data. `plots.js` draws it with BokehJS on a page or in a report, and `paper` with Matplotlib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#9b5c8f", "#767d89"
VIOLET = "#8657e8"
"""For γ, and all else that only says "in step". On a map or in a verdict, blue is kept for "locked"."""
# Cynthia Brewer's scales.
BLUE_TO_RED = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"
WHITE_TO_BLUE = "f7fbff deebf7 c6dbef 9ecae1 6baed6 4292c6 2171b5 08519c 08306b"
CLOCK_LABEL = "time, min:s"

Span = tuple[float, float]


class Style(NamedTuple):
    """How a layer is drawn."""

    glyph: str
    """Bokeh's name for the kind of shape."""
    colour: str
    name: str = ""
    """Its entry in the legend of a figure for a paper."""
    size: float = 1.0
    """A line's width or a dot's diameter, in pixels."""
    shape: str = "solid"
    """A line's dashes or a dot's marker, by Bokeh's name. `ring` is a hollow circle."""
    alpha: float = 1.0


class Layer(NamedTuple):
    """One set of shapes. Its columns have the names of the glyph's coordinates, and NaN leaves a gap."""

    style: Style
    columns: Mapping[str, FloatArray]


def _layer(style: Style, **columns: ArrayLike) -> Layer:
    return Layer(style, {name: np.asarray(values, dtype=float) for name, values in columns.items()})


def line(
    x: ArrayLike, y: ArrayLike, colour: str, width: float = 1, name: str = "", dash: str = "solid", alpha: float = 1
) -> Layer:
    return _layer(Style("Line", colour, name, width, dash, alpha), x=x, y=y)


def steps(x: ArrayLike, y: ArrayLike, colour: str, width: float, name: str) -> Layer:
    """Return a line that holds each value until the next."""
    return _layer(Style("Step", colour, name, width), x=x, y=y)


def dots(
    x: ArrayLike, y: ArrayLike, colour: str, size: float, name: str = "", marker: str = "circle", alpha: float = 1
) -> Layer:
    return _layer(Style("Scatter", colour, name, size, marker, alpha), x=x, y=y)


def area(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, alpha: float) -> Layer:
    return _layer(Style("VArea", colour, alpha=alpha), x=x, y1=low, y2=high)


def bars(edges: FloatArray, heights: ArrayLike, colour: str) -> Layer:
    return _layer(Style("Quad", colour), left=edges[:-1], right=edges[1:], bottom=0 * edges[1:], top=heights)


def strips(spans: ArrayLike, colour: str, alpha: float, name: str = "", *, level: bool = False) -> Layer:
    """Shade each row's (start, end): from the bottom to the top, or if `level` from side to side."""
    starts, ends = np.reshape(spans, (-1, 2)).T
    if level:
        return _layer(Style("HStrip", colour, name, alpha=alpha), y0=starts, y1=ends)
    return _layer(Style("VStrip", colour, name, alpha=alpha), x0=starts, x1=ends)


def uprights(x: ArrayLike, colour: str, width: float = 1, name: str = "", dash: str = "solid") -> Layer:
    return _layer(Style("VSpan", colour, name, width, dash), x=x)


def level(y: float, colour: str, width: float = 1, name: str = "", dash: str = "solid") -> Layer:
    return _layer(Style("HSpan", colour, name, width, dash), y=[y])


@dataclass(frozen=True)
class Picture:
    """A matrix in colours, beneath a plot's layers. Its first row is at the bottom, and NaN is grey."""

    values: np.ndarray
    x: Span
    y: Span
    colours: str
    """From the lowest value to the highest, in hexadecimal, parted by spaces."""
    scale: Span
    label: str = ""
    """Of its colour bar. With none it has no bar."""
    bar_on_page: bool = False
    """A saved figure always has the bar."""

    @property
    def levels(self) -> np.ndarray:
        """The values as bytes: 0 for NaN, and from 1 to 255 over the scale."""
        shares = (self.values - self.scale[0]) / (self.scale[1] - self.scale[0] or 1.0)
        return np.nan_to_num(1.5 + 254 * shares.clip(0, 1)).astype(np.uint8)


class Axis(NamedTuple):
    """An end that is None follows the data."""

    label: str = ""
    start: float | None = None
    end: float | None = None
    ticks: Mapping[float, str] | None = None
    clock: bool = False
    """Whether its seconds are written as minutes and seconds."""
    margin: float = 0.05
    """The room beyond the data on each side, as a share of their range."""
    flat_span: float = 2.0
    """The range for data that do not vary."""

    def around(self, *columns: FloatArray) -> Span:
        """Return the two ends for these data."""
        if self.start is not None and self.end is not None:
            return float(self.start), float(self.end)
        values = np.concatenate([[], *columns])
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        room = self.margin * (high - low) or max(self.flat_span / 2, math.ulp(high) * 1e3)
        return low - room if self.start is None else self.start, high + room if self.end is None else self.end


def time_axis(start_s: float, end_s: float, label: str = "") -> Axis:
    return Axis(label, start_s, end_s, clock=True)


def since(rows: FloatArray, times: Axis) -> tuple[FloatArray, ...]:
    """Take rows that have time in their first column, and return the columns of those from the axis's start on."""
    return tuple(rows[rows[:, 0].searchsorted(times.start or 0.0) :].T)


def ticks(*places: float) -> dict[float, str]:
    return {place: f"{place:g}".replace("-", "−") for place in places}


@dataclass(frozen=True)
class Plot:
    """One figure. It is named after its entry in panels.html, which has its caption."""

    name: str
    x: Axis
    y: Axis
    layers: Sequence[Layer] = ()
    picture: Picture | None = None
    title: str = ""
    square: bool = False
    """Whether a unit is as long on both axes, in a figure for a paper. On a page, the style sheet sees to that."""
    height: float = 0.62
    """As a share of the width, in a figure for a paper."""

    @property
    def spans(self) -> tuple[Span, Span]:
        """The ends of the two axes."""
        columns = [column for layer in self.layers for column in layer.columns.items()]
        return (
            self.x.around(*(values for name, values in columns if name in ("x", "left", "right"))),
            self.y.around(*(values for name, values in columns if name in ("y", "bottom", "top", "y1", "y2"))),
        )
