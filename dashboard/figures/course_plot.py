"""Each subject's values joined by a line, over sessions or conditions, with each group's mean."""

from collections.abc import Mapping

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Axis, Plot

COLOURS = ORANGE, BLUE, GREEN, PURPLE, RED, GREY

Courses = Mapping[str, Mapping[str, Mapping[str, float]]]
"""By group and subject, the value at each place."""


def _log_ticks(low: float, high: float) -> dict[float, str]:
    """Take the logarithms of the least and the greatest value, and return three or more round values between."""
    decades = 10.0 ** np.arange(np.floor(low / np.log(10)), np.ceil(high / np.log(10)) + 1)
    choices = [np.outer(decades, steps).ravel() for steps in ([1], [1, 2, 5], [1, 1.5, 2, 3, 4, 5, 7])]
    inside = (values[(np.log(values) >= low) & (np.log(values) <= high)] for values in choices)
    chosen = next((values for values in inside if len(values) >= 3), np.exp(np.linspace(low, high, 3)))
    return {float(np.log(value)): f"{float(f'{value:.3g}'):g}" for value in chosen}


def _means(values: np.ndarray) -> np.ndarray:
    """Return each column's mean with each subject's level allowed for, so that a missed session does not move it."""
    levels = np.zeros((len(values), 1))
    for _ in range(30):
        means = np.nanmean(values - levels, axis=0)
        levels = np.nanmean(values - means, axis=1, keepdims=True)
    return means + levels.mean()


def course_plot(
    courses: Courses, places: Mapping[str, float], labels: tuple[str, str], title: str, *, log_scale: bool = False
) -> Plot:
    """`places` has each session's or condition's position, and `labels` those of the two axes."""
    x, layers, every = np.array([*places.values()]), [], []
    step = float(np.diff(x).min()) if len(x) > 1 else 1.0
    for at, (group, subjects) in enumerate(courses.items()):
        if not subjects:
            continue
        colour, own_x = COLOURS[at % len(COLOURS)] if group else BLUE, x + 0.08 * step * (at - (len(courses) - 1) / 2)
        values = np.array([[own.get(place, np.nan) for place in places] for own in subjects.values()])
        values = np.log(values) if log_scale else values
        jittered = own_x + 0.07 * step * (np.arange(len(values))[:, None] * 0.618 % 1 - 0.5)
        # A missed session leaves no gap in a subject's line. NaN parts one subject from the next.
        kept = np.c_[known := np.isfinite(values), np.ones(len(values), bool)]
        each_x, each_y = (np.c_[part, np.full(len(values), np.nan)][kept] for part in (jittered, values))
        means = own_x[known.any(axis=0)], _means(values[:, known.any(axis=0)])
        every += values[known].tolist()
        layers += [
            plots.line(each_x, each_y, colour, alpha=0.4),
            plots.dots(each_x, each_y, colour, 4, alpha=0.55),
            *([plots.line(*means, colour, 3)] if known.sum(axis=1).max() > 1 else []),
            plots.dots(*means, colour, 8, group, "square"),
        ]
    across = Axis(labels[0], x.min() - 0.4 * step, x.max() + 0.4 * step, {at: name for name, at in places.items()})
    upright = Axis(labels[1], ticks=_log_ticks(min(every), max(every)) if log_scale else None)
    return Plot("course", across, upright, layers, title=title)
