"""The default figures: each plotted field of an added measure, against time."""

from collections.abc import Sequence
from html import escape

from breathsync.dashboard.figures.plots import PURPLE, Axis, Plot, dots, line, since
from breathsync.dsp.measures import added_measures
from breathsync.dsp.stages.fields import Field, Output
from breathsync.dsp.stages.measure import MeasureType, fields_of
from breathsync.dsp.stages.view import PairView


def plotted_fields(measures: Sequence[MeasureType]) -> dict[str, tuple[MeasureType, Field]]:
    """By the name of each one's figure."""
    return {
        f"field_{field.name}": (measure, field)
        for measure in added_measures(measures)
        for field in fields_of([measure], Output.PLOT)
    }


def field_captions(measures: Sequence[MeasureType]) -> dict[str, tuple[str, str, str]]:
    """Return entries for panels.html, which takes the second part as markup."""
    return {name: (field.name, escape(field.meaning), "") for name, (_, field) in plotted_fields(measures).items()}


def field_plots(measures: Sequence[MeasureType], view: PairView, times: Axis) -> list[Plot]:
    drawn = []
    for name, (measure, field) in plotted_fields(measures).items():
        times_s, values = since(view.past[measure].columns(field.name), times)
        layers = line(times_s, values, PURPLE, 1.6), dots(times_s, values, PURPLE, 2)
        drawn.append(Plot(name, times, Axis(field.unit, margin=0.1), layers))
    return drawn
