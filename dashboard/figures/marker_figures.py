"""Events' phases on a circle, and a value against phase."""

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREY, ORANGE, Axis, Plot
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.events.marker_results import MarkerTest

_MOST_DOTS = 1000
_MARGIN_PERCENT = 2


def _places(phases_deg: FloatArray, radii: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """0° is at the top, and phase runs clockwise."""
    return radii * np.sin(np.radians(phases_deg)), radii * np.cos(np.radians(phases_deg))


def circle_plot(test: MarkerTest, phases_deg: FloatArray) -> Plot:
    shown_deg = phases_deg[:: 1 + len(phases_deg) // _MOST_DOTS]
    radii = 1 - 0.2 * (np.arange(len(shown_deg)) * 0.618 % 1)  # So that dots do not hide each other.
    layers = [
        plots.line(*_places(np.linspace(0, 360, 73), 1.05), GREY),
        plots.dots(*_places(shown_deg, radii), BLUE, 5, alpha=0.6),
    ]
    if test.phase_deg is not None and test.size is not None:
        layers.append(plots.line(*_places(np.array(test.phase_deg), np.array([0, test.size])), ORANGE, 3))
    across, up = (
        Axis("", -1.15, 1.15, {-1.05: "270°", 0: " ", 1.05: "90°"}),
        Axis("", -1.15, 1.15, {-1.05: "180°", 0: " ", 1.05: "0°"}),
    )
    return Plot(f"{test.phase}_circle", across, up, layers, title=test.kind[:40], square=True)


def value_plot(test: MarkerTest, phases_deg: FloatArray, values: FloatArray) -> Plot:
    assert test.phase_deg is not None and test.size is not None
    around_deg = np.linspace(0, 360, 73)
    fit = np.nanmedian(values) + test.size * np.cos(np.radians(around_deg - test.phase_deg))
    span = Axis().around(np.nanpercentile(values, (_MARGIN_PERCENT, 100 - _MARGIN_PERCENT)), fit)
    return Plot(
        "value_by_phase",
        Axis(f"{test.phase} phase, °", 0, 360, plots.ticks(0, 90, 180, 270, 360)),
        Axis(test.value[:30], *span),
        [plots.dots(phases_deg, values, BLUE, 4, alpha=0.6), plots.line(around_deg, fit, ORANGE, 3)],
        title=test.kind[:40],
    )
