"""Why there is no number. Every result is either a number or an `Absent`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Reason(StrEnum):
    """The reasons that code acts on. Any other reason is only shown."""

    WARMING_UP = "warming up"
    NOT_SETTLED = "not settled"
    TOO_FEW_BREATHS = "too few breaths"
    NOT_IN_STEP = "not in step"


@dataclass(frozen=True)
class Absent:
    """Stands in for a result that cannot be given. A measure returns one with a short `reason`.

    >>> Absent("the signal is flat").reason
    'the signal is flat'
    """

    reason: str
    wait_s: int | None = field(default=None, kw_only=True)
    """How long until there is a number, if the signals stay good."""
    beyond: float | None = field(default=None, kw_only=True)
    """For a rate that is out of the range that can be measured: a rough figure, good enough for an alert."""
    channel: str = field(default="", kw_only=True, compare=False)
    """The channel at fault, if one is. `reason` then begins with its name."""


def main_reason(windows: Mapping[str, int]) -> str:
    """Given the count of windows for each reason, return the commonest. Waiting counts only if there is no other."""
    return max(windows, key=lambda reason: (reason not in (Reason.WARMING_UP, Reason.NOT_SETTLED), windows[reason]))


def within_range(rate: float, limits: tuple[float, float], reason: str = "{}") -> float | Absent:
    """Return a rate a minute, or say which limit it is beyond. A margin of 5% stops a rate at a limit flickering."""
    low, high = limits
    if 0.95 * low <= rate <= 1.05 * high:
        return rate
    return Absent(reason.format(f"below {low:g} a minute" if rate < low else f"above {high:g} a minute"), beyond=rate)
