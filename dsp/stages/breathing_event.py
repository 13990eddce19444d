"""An apnoea, a hypopnoea or a fall in oxygen."""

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
