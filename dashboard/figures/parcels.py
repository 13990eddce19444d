"""Plots as JSON for `plots.js`. Only what a page does not have yet is sent."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np

from breathsync.dashboard.figures.plots import Axis, Plot
from breathsync.dsp.arrays import FloatArray


def _text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _packed(column: FloatArray) -> str:
    """Return the bytes in a value, 4 or 8, and then the values. Four are too few for a small range far from zero."""
    known = column[np.isfinite(column)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    size = 4 if max(-low, high) < min(100 * (high - low), 1e30) and high - low > 1e-30 else 8
    return f"{size}{_text(column.astype(f'<f{size}'))}"


def _axis_look(axis: Axis) -> dict[str, Any]:
    return {"label": axis.label, "clock": axis.clock, "ticks": [*(axis.ticks or {}).items()]}


def _look(plot: Plot) -> dict[str, Any]:
    """Return all that the page must make the plot anew for, if it changes."""
    look = {"x": _axis_look(plot.x), "y": _axis_look(plot.y), "title": plot.title}
    if picture := plot.picture:
        look |= {name: getattr(picture, name) for name in ("colours", "scale", "label", "bar_on_page")}
    return look | {"layers": [(layer.style, [*layer.columns]) for layer in plot.layers]}


def _kept(old: FloatArray, new: FloatArray) -> int:
    """Return how many of the old rows, at their end, are the first of the new. Each array has a row for a column."""
    count = int(new[0].searchsorted(old[0, -1], side="right")) if old.size else 0
    return count if count and old[:, -count:].tobytes() == new[:, :count].tobytes() else 0


class PlotSender:
    """Remembers what one page has been sent, so that a trace that grows at one end costs only its new rows."""

    def __init__(self) -> None:
        self._sent: dict[tuple[str, str | int], Any] = {}

    def parcel(self, plots: Iterable[Plot]) -> dict[str, Any] | None:
        """Return what has changed, if anything has. Layers share columns, so those are listed apart, each once."""
        columns: dict[str, int] = {}
        changes = [{"name": plot.name, **change} for plot in plots if (change := self.change(plot, columns))]
        return {"plots": changes, "columns": [*columns]} if changes else None

    def change(self, plot: Plot, columns: dict[str, int]) -> dict[str, Any]:
        """Return what has changed in one plot, and number its new columns in `columns`."""
        parts: dict[str, Any] = {"look": _look(plot), "spans": plot.spans}
        if picture := plot.picture:
            parts["picture"] = _text(picture.levels), picture.values.shape, picture.x, picture.y
        is_new = parts["look"] != self._sent.get((plot.name, "look"))
        change = {key: part for key, part in parts.items() if is_new or part != self._sent[plot.name, key]}
        self._sent.update({(plot.name, key): part for key, part in change.items()})
        for number, layer in enumerate(plot.layers):
            new = np.array([*layer.columns.values()])
            old = new[:, :0] if is_new else self._sent[plot.name, number]
            self._sent[plot.name, number] = new
            if old.tobytes() != new.tobytes():
                kept = _kept(old, new)
                places = [columns.setdefault(_packed(column), len(columns)) for column in new[:, kept:]]
                change.setdefault("rows", []).append((number, kept, places))
        return change


def whole_parcel(plots: Iterable[Plot]) -> dict[str, Any]:
    """Return every plot in full, for a report, where several may have one name."""
    columns: dict[str, int] = {}
    return {
        "plots": [{"name": plot.name, **PlotSender().change(plot, columns)} for plot in plots],
        "columns": [*columns],
    }
