"""What all figures share: their look, and data that grow at one end."""

from typing import Any

import numpy as np
from bokeh.models import AdaptiveTicker, BasicTicker, ColumnDataSource, CustomJSTickFormatter, Range1d
from bokeh.plotting import figure

from breathsync.dsp.arrays import FloatArray

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#9b5c8f", "#6b7280"

_AS_CLOCK = """
const s = Math.round(tick), two = (n) => String(n).padStart(2, "0")
if (s < 0) return ""
const minutes = Math.floor(s / 60)
return (s < 3600 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes % 60)}`) + `:${two(s % 60)}`
"""


def plain_plot(name: str, label: str, **options: Any) -> figure:
    """Return an empty figure that fills its container."""
    plot = figure(
        name=name,
        y_axis_label=label,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        min_border_left=62,
        min_border_right=14,
        min_border_top=6,
        outline_line_color=None,
        **options,
    )
    plot.yaxis.ticker = BasicTicker(desired_num_ticks=3)
    for axis in plot.axis:
        axis.update(
            axis_line_color="#d1d5db",
            major_tick_line_color="#d1d5db",
            minor_tick_line_color=None,
            major_label_text_color=GREY,
            axis_label_text_color=GREY,
            axis_label_text_font_style="normal",
            axis_label_text_font_size="11px",
        )
    plot.grid.grid_line_color = "#eef0f3"
    return plot


def time_plot(name: str, times: Range1d, label: str, **options: Any) -> figure:
    plot = plain_plot(name, label, x_range=times, **options)
    plot.xaxis.formatter = CustomJSTickFormatter(code=_AS_CLOCK)
    plot.xaxis.ticker = AdaptiveTicker(base=60, mantissas=[1, 2, 5, 10, 30], min_interval=1, num_minor_ticks=0)
    return plot


class Growing:
    """A data source for rows that have time in their first column. Only the new rows go to the browser."""

    def __init__(self, *columns: str) -> None:
        self._columns = ("time", *columns)
        self.source = ColumnDataSource({name: np.empty(0) for name in self._columns})
        self._subject: object = None
        self._newest = -np.inf

    def show(self, rows: FloatArray, since_s: float, subject: object) -> None:
        """Show the rows from `since_s` on. A new `subject` replaces what was there."""
        rows = rows[rows[:, 0].searchsorted(since_s) :]
        new = rows[rows[:, 0].searchsorted(self._newest, side="right") :]
        if subject != self._subject or (len(new) == len(rows) and (len(rows) or len(self.source.data["time"]))):
            self.source.data = self._by_name(rows)
        elif len(new):
            # BokehJS garbles a column if the rollover is shorter than the column already is.
            self.source.stream(self._by_name(new), rollover=max(len(rows), len(self.source.data["time"])))
        self._subject, self._newest = subject, rows[-1, 0] if len(rows) else -np.inf

    def _by_name(self, rows: FloatArray) -> dict[str, Any]:
        return {name: rows[:, index].copy() for index, name in enumerate(self._columns)}
