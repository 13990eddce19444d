"""What a person has changed in a recording, as a list of edits. docs/results.md describes each."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, model_validator

from breathsync.dsp.stages.corrections import BREATH, SAME_WITHIN_S, BadSpan, Corrections, EventEdits
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.core.errors import plain, setting
from breathsync.stream.core.wording import Wording, at_time, joined

_Seconds = Annotated[float, Field(ge=0, lt=1e9, strict=True), AfterValidator(lambda value: round(value, 4))]
_MOST_LISTED = 5
_UNUSED = (
    "Some edits changed nothing: {}{}. They were made on another channel, with other settings, or before the belt was "
    "flipped. Look at them in `breathsync replay`."
)


class _Edit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @property
    def span_s(self) -> tuple[float, float]:
        """The part of the recording that it is about."""
        return 0.0, math.inf


class EventEdit(_Edit):
    """Adds, deletes or moves one beat or one breath."""

    do: Literal["add", "delete", "move"]
    what: Literal["beat", "breath"]
    channel: str
    """The label of the channel that the event is found in."""
    time_s: _Seconds
    to_s: _Seconds | None = None

    @model_validator(mode="after")
    def _only_a_move_has_a_goal(self) -> Self:
        if (self.do == "move") != (self.to_s is not None):
            raise ValueError('a move needs "to_s", and no other edit has one')
        return self

    @property
    def span_s(self) -> tuple[float, float]:
        ends_s = self.time_s, self.time_s if self.to_s is None else self.to_s
        return min(ends_s), max(ends_s)


class _SpanEdit(_Edit):
    do: str
    start_s: _Seconds
    end_s: _Seconds

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError("it must end after it starts")
        return self

    @property
    def span_s(self) -> tuple[float, float]:
        return self.start_s, self.end_s


class MarkBad(_SpanEdit):
    """Leaves a stretch out of the analysis."""

    do: Literal["mark_bad"]
    channel: str = ""
    """As quality.csv names it. Empty for every channel."""


class Condition(_SpanEdit):
    """Names a stretch, which becomes a block."""

    do: Literal["condition"]
    name: Annotated[str, AfterValidator(plain), Field(min_length=1, max_length=80)]


class DropElectrode(_Edit):
    """Leaves one EEG channel out."""

    do: Literal["drop_electrode"]
    channel: str


class FlipBelt(_Edit):
    """States which way up a breathing signal is."""

    do: Literal["flip_belt"]
    channel: str
    falls: bool
    """Whether the recorded signal falls on inhaling."""


Edit = Annotated[EventEdit | MarkBad | Condition | DropElectrode | FlipBelt, Field(discriminator="do")]
EDIT: TypeAdapter[Edit] = TypeAdapter(Edit)
_PAST = {"add": "added", "delete": "deleted", "move": "moved"}
_NOUNS = {MarkBad: ("bad stretch", "bad stretches"), Condition: ("drawn condition", "drawn conditions")}


def _folded(edits: list[EventEdit], within_s: float) -> EventEdits:
    """To delete or move an added event only takes back its addition."""
    added_s, deleted_s = list[float](), list[float]()
    for edit in edits:
        near_s = [time_s for time_s in added_s if abs(time_s - edit.time_s) <= within_s]
        added_s = [time_s for time_s in added_s if time_s not in near_s]
        if edit.do != "add" and not near_s:
            deleted_s.append(edit.time_s)
        if edit.do != "delete":
            goal_s = edit.time_s if edit.to_s is None else edit.to_s
            added_s = [*(time_s for time_s in added_s if abs(time_s - goal_s) > within_s), goal_s]
    return EventEdits(tuple(sorted(added_s)), tuple(sorted(deleted_s)), within_s)


@dataclass(frozen=True)
class Edits:
    """A recording's edits in the order in which they were made, and what they add up to."""

    made: tuple[Edit, ...] = ()
    file_name: str = ""

    @cached_property
    def corrections(self) -> Corrections:
        events: defaultdict[tuple[str, str], list[EventEdit]] = defaultdict(list)
        for edit in self.made:
            if isinstance(edit, EventEdit) and edit not in self._upside_down:
                events[edit.what, edit.channel].append(edit)
        return Corrections(
            {key: _folded(own, SAME_WITHIN_S[key[0]]) for key, own in events.items()},
            tuple(BadSpan(edit.start_s, edit.end_s, edit.channel) for edit in self.made if isinstance(edit, MarkBad)),
        )

    @cached_property
    def _upside_down(self) -> set[EventEdit]:
        """The edits of breaths that were made with the belt the other way up."""
        found, falls = set(), self.falls
        for edit in reversed(self.made):
            if isinstance(edit, FlipBelt):
                falls = {**falls, edit.channel: not edit.falls}
            elif (
                isinstance(edit, EventEdit)
                and edit.what == BREATH
                and falls.get(edit.channel) != self.falls.get(edit.channel)
            ):
                found.add(edit)
        return found

    @property
    def conditions(self) -> list[Marker]:
        drawn = (edit for edit in self.made if isinstance(edit, Condition))
        return [Marker(edit.start_s, self.file_name, edit.name, edit.end_s - edit.start_s) for edit in drawn]

    @property
    def dropped_electrodes(self) -> list[str]:
        return [*dict.fromkeys(edit.channel for edit in self.made if isinstance(edit, DropElectrode))]

    @property
    def falls(self) -> dict[str, bool]:
        """By the label of each breathing channel that was flipped."""
        return {edit.channel: edit.falls for edit in self.made if isinstance(edit, FlipBelt)}

    @property
    def in_words(self) -> str:
        events = Counter((edit.what, edit.do) for edit in self.made if isinstance(edit, EventEdit))
        spans = Counter(_NOUNS[type(edit)] for edit in self.made if type(edit) in _NOUNS)
        return ", ".join(
            [
                *(f"{count} {what}{'s' if count > 1 else ''} {_PAST[do]}" for (what, do), count in events.items()),
                *(f"{count} {nouns[count > 1]}" for nouns, count in spans.items()),
                *(f"electrode {label} left out" for label in self.dropped_electrodes),
                *(f"{label} taken to {'fall' if falls else 'rise'} on inhaling" for label, falls in self.falls.items()),
            ]
        )

    @property
    def note(self) -> str:
        return f"The edits in {self.file_name} are used: {self.in_words}."

    def flip_advice(self, label: str, *, falls: bool) -> str:
        """Say how to turn a breathing signal over. An edit outranks the option, which would then do nothing."""
        if label in self.falls:
            return f"flip it back in `breathsync replay`, or take that edit out of {self.file_name}"
        return f"analyse the recording again with {setting('flip_belt', not falls)}"

    def unused(
        self, used: Collection[tuple[str, float]], channels: Collection[str], start_s: float, end_s: float
    ) -> Iterator[str]:
        """Warn of the edits between these times that met nothing to change."""
        idle = [
            (time_s, what)
            for (what, _), own in self.corrections.events.items()
            for time_s in (*own.added_s, *own.deleted_s)
            if (what, time_s) not in used
        ]
        idle += [(edit.time_s, edit.what) for edit in self._upside_down]
        idle += [(span.start_s, "bad stretch") for span in self.corrections.bad if span.channel not in ("", *channels)]
        inside = [(time_s, what) for time_s, what in sorted(idle) if start_s < time_s < end_s - 1]
        if listed := [Wording("{} at {}", what, at_time(time_s, ".2f")) for time_s, what in inside[:_MOST_LISTED]]:
            yield Wording(_UNUSED, joined(", ", listed), " …" if len(inside) > len(listed) else "")
