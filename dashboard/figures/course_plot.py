"""Each subject's values joined by a line, over sessions or conditions, with each group's mean."""

from collections.abc import Mapping

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Axis, Plot

COLOURS = ORANGE, BLUE, GREEN, PURPLE, RED, GREY

Courses = Mapping[str, Mapping[str, Mapping[str, float]]]
"""By group and subject, the value at each place."""


def course_plot(
    courses: Courses, places: Mapping[str, float], labels: tuple[str, str], title: str, *, geometric: bool = False
) -> Plot:
    """`places` has each session's or condition's position, and `labels` those of the two axes."""
    x, layers = np.array([*places.values()]), []
    step = float(np.diff(x).min()) if len(x) > 1 else 1.0
    for at, (group, subjects) in enumerate(courses.items()):
        if not subjects:
            continue
        colour, shift = COLOURS[at % len(COLOURS)], 0.08 * step * (at - (len(courses) - 1) / 2)
        # A missed session leaves no gap in a subject's line, and NaN parts one subject from the next.
        points = [
            point
            for number, own in enumerate(subjects.values())
            for point in (
                *(
                    (places[place] + shift + 0.07 * step * (number * 0.618 % 1 - 0.5), own[place])
                    for place in places
                    if place in own
                ),
                (np.nan, np.nan),
            )
        ]
        each_x, each_y = np.array(points).T
        columns = {places[place]: [own[place] for own in subjects.values() if place in own] for place in places}
        means = {
            place + shift: np.exp(np.mean(np.log(values))) if geometric else np.mean(values)
            for place, values in columns.items()
            if values
        }
        layers += [
            plots.line(each_x, each_y, colour, alpha=0.4),
            plots.dots(each_x, each_y, colour, 4, alpha=0.55),
            plots.line([*means], [*means.values()], colour, 3, group),
            plots.dots([*means], [*means.values()], colour, 9, marker="square"),
        ]
    across = Axis(labels[0], x.min() - 0.4 * step, x.max() + 0.4 * step, {at: name for name, at in places.items()})
    return Plot("course", across, Axis(labels[1]), layers, title=title)
