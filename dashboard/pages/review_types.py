"""What the scripts of a replay's review are told, as JSON."""

from typing import Any, Literal, TypedDict

Rows = list[list[float | None]]
"""Each starts with a time. None breaks a line."""
Mark = tuple[float, float | None, str, str]
"""A beat's or a breath's time, value, kind and description."""
EventKind = Literal["alert", "pause", "note", "block", "bad", "edit", "doubt"]


class Position(TypedDict):
    """Where a replay is, and how it is moving."""

    time_s: float
    text: str
    paused: bool
    seeking: bool
    speed: str
    work: str
    """What is still being worked out, if anything."""
    following: bool
    """Whether the numbers are about to change with an edit."""
    version: int
    """It changes when the overview does."""
    unsaved: str
    """Why the file of edits does not hold them, if it does not."""
    can_save: bool
    control: bool


class Event(TypedDict):
    """A mark on the strip."""

    kind: EventKind
    start_s: float
    end_s: float
    text: str
    stop: bool
    """Whether the keys for the next and the last event stop at it."""


class MadeEdit(TypedDict):
    """An edit, with its place and its words."""

    edit: dict[str, Any]
    text: str
    span_s: tuple[float, float] | None


class Trend(TypedDict):
    """One line across the whole recording."""

    title: str
    colour: str
    rows: Rows
    scale: tuple[float, float]


class ReviewOverview(TypedDict):
    """All that the strip and its lists show."""

    version: int
    start_s: float
    end_s: float
    known_s: float
    step_s: float
    trends: list[Trend]
    events: list[Event]
    doubts: list[Event]
    edits: list[MadeEdit]
    saved: str
    recording: str
    """Its fingerprint."""
    numbers: list[list[str]]
    belt: dict[str, Any] | None
    """The edit that flips it."""
    electrodes: dict[str, str]
    """For each label, how it is listed."""


class Lane(TypedDict):
    """One signal in the close-up."""

    title: str
    colour: str
    channel: str
    """As a bad stretch names it."""
    what: str
    """`beat` or `breath`, if it has marks that can be edited."""
    label: str
    """As such an edit names it."""
    dots: bool
    """Whether its values are the marks' own, and not a wave."""
    rows: Rows
    marks: list[Mark]
    bad: list[tuple[float, float, str]]


class ReviewSignals(TypedDict):
    """The close-up's signals, over the span that was asked for."""

    lanes: list[Lane]
