"""What all figures share: their look, and data that grow at one end."""

import base64
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import AdaptiveTicker, BasicTicker, ColumnDataSource, CustomJS, CustomJSTickFormatter, Range1d
from bokeh.plotting import figure

from breathsync.dsp.arrays import FloatArray

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#9b5c8f", "#767d89"
VIOLET = "#8657e8"
"""For γ, and all else that only says "in step". On a map or in a verdict, blue is kept for "locked"."""
_RULE = "#8a93a3"  # Faint, it suits a light page and a dark one.

CLOCK_STEPS = [1, 2, 5, 10, 15, 30]
CLOCK_LABEL = "time, min:s"
_AS_CLOCK = """
const s = Math.round(tick), two = (n) => String(n).padStart(2, "0")
if (s < 0) return ""
const minutes = Math.floor(s / 60)
return (s < 3600 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes % 60)}`) + `:${two(s % 60)}`
"""


def few_ticks() -> BasicTicker:
    """About three. With no step between 2 and 5, some ranges would get only one."""
    return BasicTicker(desired_num_ticks=3, mantissas=[1, 2, 2.5, 5])


def as_clock(axis: Any, count: int = 6) -> None:
    """Label an axis of seconds in minutes and seconds, with about this many ticks."""
    axis.formatter = CustomJSTickFormatter(code=_AS_CLOCK)
    axis.ticker = AdaptiveTicker(
        base=60, mantissas=CLOCK_STEPS, min_interval=1, num_minor_ticks=0, desired_num_ticks=count
    )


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
        background_fill_color=None,
        border_fill_color=None,
        **options,
    )
    plot.yaxis.ticker = few_ticks()
    for axis in plot.axis:
        axis.update(
            axis_line_color=_RULE,
            major_tick_line_color=_RULE,
            minor_tick_line_color=None,
            major_label_text_color=GREY,
            axis_label_text_color=GREY,
            axis_label_text_font_style="normal",
            axis_label_text_font_size="11px",
        )
    plot.grid.grid_line_color, plot.grid.grid_line_alpha = _RULE, 0.16
    return plot


def time_plot(name: str, times: Range1d, label: str, **options: Any) -> figure:
    plot = plain_plot(name, label, x_range=times, **options)
    as_clock(plot.xaxis)
    plot.js_on_event(Tap, CustomJS(code="window.review?.go(cb_obj.x)"))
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
        if (news := self._news(rows, since_s, subject)) is None:
            return
        new, kept = news
        columns: dict[str, Any] = {name: new[:, index].copy() for index, name in enumerate(self._columns)}
        if kept == len(new):
            self.source.data = columns
        else:
            # BokehJS garbles a column if the rollover is shorter than the column already is.
            self.source.stream(columns, rollover=max(kept, len(self.source.data["time"])))

    def parcel(self, rows: FloatArray, since_s: float, subject: object) -> list[dict[str, object]]:
        """In place of `show`: return the same change, for the page's script to make."""
        if (news := self._news(rows, since_s, subject)) is None:
            return []
        columns = base64.b64encode(news[0].T.astype("<f8").tobytes()).decode()
        return [{"source": self.source.id, "names": self._columns, "columns": columns, "kept": news[1]}]

    def _news(self, rows: FloatArray, since_s: float, subject: object) -> tuple[FloatArray, int] | None:
        """Return the rows to add, and how many there should then be in all."""
        rows = rows[rows[:, 0].searchsorted(since_s) :]
        fresh, had_rows = subject != self._subject, self._newest > -np.inf
        new = rows if fresh else rows[rows[:, 0].searchsorted(self._newest, side="right") :]
        self._subject, self._newest = subject, rows[-1, 0] if len(rows) else -np.inf
        return (new, len(rows)) if fresh or len(new) or (had_rows and not len(rows)) else None
