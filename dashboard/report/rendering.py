"""What every report shares: its sections of figures, and a page that needs no network."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from breathsync.dashboard.figures.paper import Drawing, plot_drawing
from breathsync.dashboard.figures.parcels import whole_parcel
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.pages.templates import TEMPLATES, bokeh_script, static

Table = Sequence[Sequence[str]]
"""The heading, then the rows."""


def _heading(name: str) -> str:
    panels: Any = TEMPLATES.get_template("panels.html").module
    return panels.PANELS.get(name, [name.removeprefix("field_")])[0]


@dataclass(frozen=True)
class Section:
    """A part of a report that has plots. They are drawn when it is opened."""

    title: str
    paragraphs: Sequence[str]
    plots: Sequence[Plot]
    tables: Sequence[Table] = ()
    key: Sequence[tuple[str, str]] = ()
    """More for the captions: each line's colour and name."""
    electrode: bool = False

    @property
    def json(self) -> str:
        return json.dumps(whole_parcel(self.plots), separators=(",", ":")).replace("<", "\\u003c")

    @property
    def drawings(self) -> list[Drawing]:
        return [plot_drawing(plot, _heading(plot.name)) for plot in self.plots]


def render_page(template: str, captions: Mapping[str, tuple[str, str, str]] = {}, **content: Any) -> str:
    return TEMPLATES.get_template(template).render(
        style=static("figures.css") + static("report.css"),
        script=static("plots.js") + static("report.js"),
        bokeh=bokeh_script().read_text(encoding="utf-8") if content["sections"] or content.get("picture") else "",
        captions=captions,
        **content,
    )
