"""What an alert is, and what can happen to it."""

from dataclasses import dataclass
from enum import StrEnum


class Priority(StrEnum):
    """How urgent an alert is."""

    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"

    @property
    def rank(self) -> int:
        return list(Priority).index(self) + 1


class Change(StrEnum):
    """What can happen to an alert."""

    RAISED = "raised"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"
    WITHDRAWN = "withdrawn"
    """It can no longer be judged, which is not to say that all is well."""


TECHNICAL, PHYSIOLOGICAL = "technical", "physiological"
NO_BREATH = "no_breath"
NO_HEARTBEAT = "no_heartbeat"


@dataclass(frozen=True)
class Alert:
    """Something that needs a person's attention."""

    kind: str
    signal: str
    """The role that it concerns; empty for the monitor itself."""
    group: str
    priority: Priority
    text: str

    @property
    def key(self) -> tuple[str, str]:
        return self.kind, self.signal


@dataclass(frozen=True)
class AlertChange:
    """What happened to an alert, and when."""

    time_s: float
    state: Change
    alert: Alert
    of_trouble: bool = False
