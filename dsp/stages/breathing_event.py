"""An apnoea, a hypopnoea or a fall in oxygen."""

import math
from typing import NamedTuple

APNOEA, HYPOPNOEA, DESATURATION = "apnoea", "hypopnoea", "desaturation"
PRESENT, ABSENT, MIXED, UNKNOWN = "present", "absent", "mixed", "unknown"


class BreathingEvent(NamedTuple):
    """A row of `events.csv`."""

    start_s: int
    end_s: int
    kind: str
    effort: str = ""
    """Whether the belts kept moving. It is empty for a desaturation."""
    lowest_percent: float | None = None
    fall_percent: float | None = None
    """Of the oxygen's fall, if one goes with it."""


class EventView(NamedTuple):
    """The events that are kept, and what they were found with."""

    events: tuple[BreathingEvent, ...] = ()
    has_flow: bool = False
    has_belt: bool = False
    has_oxygen: bool = False
    scored_s: int = 0
    """For how long, in all, some sensor could be judged."""
    lowest_percent: float = math.inf
    """Of all the oximeter's good readings."""

    @property
    def cannot_show(self) -> str:
        """What these sensors leave unknown, in sentences. It is empty if there are airflow, a belt and oxygen."""
        if not (self.has_flow or self.has_belt):
            return "With no breathing sensor, apnoeas and hypopnoeas cannot be found."
        lacking = {
            "With no airflow sensor, an obstructed airway is missed while the belt moves.": not self.has_flow,
            "With no belt, it cannot be told whether effort went on.": not self.has_belt,
            "With no oximeter, hypopnoeas cannot be found.": not self.has_oxygen,
        }
        return " ".join(text for text, holds in lacking.items() if holds)
