"""When triggers are wanted, and the triggers themselves. It needs no numba, so that `--help` does not wait."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

RANDOM = "random"
SKIPPED = "trigger skipped"
AIM, AIM_AFTER_BEAT = "aim_deg", "aim_after_beat_s"
"""The names of a recorded trigger's values."""
LONGEST_LEAD_S, LONGEST_DELAY_S = 1, 2
Aim = float | str
"""A number, or `RANDOM`."""


def _parse_aims(given: Any, highest: float, wanted: str) -> tuple[Aim, ...]:
    parts = given.split(",") if isinstance(given, str) else given if hasattr(given, "__len__") else [given]
    with suppress(TypeError, ValueError):
        words = [str(part).strip().removesuffix("°").lower() for part in parts]
        aims = tuple(word if word == RANDOM else float(word) for word in words if word)
        if all(isinstance(aim, str) or 0 <= aim <= highest for aim in aims):
            return aims
    raise ValueError(f"it should be {wanted}, or {RANDOM}, or several of those with commas between")


def parse_phases(given: Any) -> tuple[Aim, ...]:
    """Take a number, a text such as `90,270,random`, or a list."""
    aims = _parse_aims(given, 360, "degrees from 0 to 360 (90 is the middle of inhaling, and 270 of exhaling)")
    return tuple(aim if isinstance(aim, str) else aim % 360 for aim in aims)


def parse_delays(given: Any) -> tuple[Aim, ...]:
    return _parse_aims(given, LONGEST_DELAY_S, f"seconds from 0 to {LONGEST_DELAY_S}, such as 0.25")


def parsed(name: str, given: Any, parse: Callable[[Any], tuple[Aim, ...]]) -> tuple[Aim, ...]:
    """Parse a function's argument, and name it in any error. None is no aim."""
    try:
        return () if given is None else parse(given)
    except ValueError as error:
        raise ValueError(f"{name} is {given!r:.40}, but {error}.") from None


@dataclass(frozen=True, kw_only=True)
class TriggerPlan:
    """Each trigger takes one of the phases and one of the delays. All combinations come in turn, in shuffled rounds."""

    phases_deg: tuple[Aim, ...] = ()
    after_beat_s: tuple[Aim, ...] = ()
    least_interval_s: float = 0.0
    lead_s: float = 0.0
    """How long the stimulus takes to reach the person. A trigger comes so much earlier."""
    seed: int | None = None

    def __post_init__(self) -> None:
        if not (self.phases_deg or self.after_beat_s):
            raise ValueError("A trigger needs a phase of breathing, a delay after the beat, or both.")
        if not 0 <= self.lead_s <= LONGEST_LEAD_S:
            raise ValueError(f"lead_s is {self.lead_s}, but must be from 0 to {LONGEST_LEAD_S} s.")
        if not 0 <= self.least_interval_s < math.inf:
            raise ValueError(f"least_interval_s is {self.least_interval_s}, but must be 0 or more.")


@dataclass(frozen=True)
class Trigger:
    """The order to give a stimulus now.

    Attributes
    ----------
    name : Its marker's text, which names its condition: `trigger 90`, `trigger random`, `trigger 270 R+0.25`.
    lsl_time : When the stimulus should reach the person, by `pylsl.local_clock()`: the trigger's time plus the lead.
    phase_deg : The phase of breathing that it aims at, or None. For `random`, it is the one that was drawn.
    after_beat_s : The same for the delay after the R peak.

    Examples
    --------
    >>> Trigger("trigger 90", 5130.2, 90.0, None).phase_deg
    90.0
    """

    name: str
    lsl_time: float
    phase_deg: float | None
    after_beat_s: float | None
