"""What flows from any source to the recorder and the analysis.

Results depend on the sequence of events and on nothing else. A recording is that sequence, so its replay
repeats even the decisions that were taken by the clock, such as giving up on a late stream.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import plain as plain

CUES = "cues"
Roles = Mapping[int, str]
"""What each channel is used as, by its index in its stream: the name of a kind of signal, or `CUES`."""


@dataclass(frozen=True)
class Channel:
    """One column of a stream, as its header describes it."""

    label: str
    kind: str = ""
    unit: str = ""
    high_pass_hz: float = 0.0
    """As the file's header states it, if it does."""
    kind_is_stated: bool = False
    """Whether a person set `kind`, as in BIDS or MNE. An amplifier calls every channel EEG."""
    bad: bool = False
    """Whether it is marked as bad. It is then used only if it is asked for."""
    transducer: str = ""
    """What the file says that its sensor is, as EDF does."""


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a stream says of itself."""

    name: str
    kind: str
    rate_hz: float
    """As declared. Zero is an irregular stream."""
    channels: tuple[Channel, ...]
    sample_format: str = "double64"
    host: str = ""
    uid: str = ""
    xml: str = field(default="", repr=False)
    """The device's own header, which is recorded whole."""

    @property
    def is_text(self) -> bool:
        return self.sample_format == "string"

    @property
    def is_markers(self) -> bool:
        """Whether its samples are events, in words or as codes, and not a signal."""
        return self.is_text or (not self.rate_hz and bool(re.search(r"(?i)marker|event|trigger|stim", self.kind)))

    @property
    def identity(self) -> tuple[str, str, tuple[str, ...]]:
        """What stays the same when a device comes back. Its rate may not, and its source id proves nothing."""
        return self.name, self.host, tuple(channel.label for channel in self.channels)


@dataclass(frozen=True)
class Opened:
    """A stream begins. `stream` is its number in the events that follow."""

    stream: int
    header: Header
    roles: Roles = field(default_factory=dict)
    exact: bool = False
    """Whether its stamps are worked out from its rate, as in most files, and so have no jitter."""


@dataclass(frozen=True)
class Samples:
    """The next samples of a stream."""

    stream: int
    stamps: NDArray[np.float64]
    """As the source made them, on its own clock."""
    values: NDArray[Any]
    """Of shape (samples, channels). Text is held as objects."""


@dataclass(frozen=True)
class ClockOffset:
    """A measurement of a stream's clock against the recorder's."""

    stream: int
    stamp: float
    offset_s: float
    """Added to the stream's stamps, it gives the recorder's clock."""


@dataclass(frozen=True)
class Closed:
    """A stream has ended, or was lost."""

    stream: int


@dataclass(frozen=True)
class Tick:
    """The recorder's clock. The samples since the last tick had all arrived by now."""

    now: float


@dataclass(frozen=True)
class Notice:
    """Something that the user should know, which no sample shows."""

    text: str


@dataclass(frozen=True)
class Trouble:
    """Something that is wrong until another of the same name, with no text, says that it is over."""

    name: str
    text: str


Event = Opened | Samples | ClockOffset | Closed | Tick | Notice | Trouble


def with_samples_joined(events: Sequence[Event]) -> list[Event]:
    """Return the events with each stream's samples as one event, after the others. No stream may close among them."""
    samples: dict[int, list[Samples]] = {}
    for event in events:
        if isinstance(event, Samples):
            samples.setdefault(event.stream, []).append(event)
    joined = [
        Samples(
            stream, np.concatenate([part.stamps for part in parts]), np.concatenate([part.values for part in parts])
        )
        for stream, parts in samples.items()
    ]
    return [*(event for event in events if not isinstance(event, Samples)), *joined]


_THEN = " | "

DURATION = Channel("duration_s")
"""The second channel of a stream of markers that have a length."""
TABLE_COLUMN = "table column"
"""The kind of a further channel that is a column of a table of events. It is no part of a marker's text."""


def marker_durations_s(header: Header, values: NDArray[Any]) -> list[float]:
    """Return each marker's length, which is 0 if it has none."""
    if [channel.label for channel in header.channels[1:2]] != [DURATION.label]:
        return [0.0] * len(values)
    return [float(cell) if re.fullmatch(r"\d{1,9}(\.\d*)?", str(cell)) else 0.0 for cell in values[:, 1]]


def is_bad(text: str) -> bool:
    """Say whether an annotation marks a stretch that is to be left out, by MNE's rule."""
    return text.lower().startswith("bad")


def _further_channels(opened: Opened) -> list[int]:
    labels = [channel.label for channel in opened.header.channels]
    return [at for at in range(1, len(labels)) if not opened.roles and (at, labels[at]) != (1, DURATION.label)]


def marker_values(opened: Opened, values: NDArray[Any]) -> list[dict[str, float]]:
    """Return the numbers in each marker's further channels, by label."""
    found: list[dict[str, float]] = [{} for _ in values]
    for at in _further_channels(opened):
        for own, cell in zip(found, values[:, at], strict=True):
            with suppress(ValueError):
                if math.isfinite(number := float(cell)):
                    own[opened.header.channels[at].label] = number
    return found


def marker_texts(opened: Opened, values: NDArray[Any]) -> list[str]:
    """Return each marker's text. Further channels follow the first with their labels, as in `cue | trial=7`."""
    labels = [channel.label for channel in opened.header.channels]
    further = [at for at in _further_channels(opened) if opened.header.channels[at].kind != TABLE_COLUMN]
    rows = ([plain(cell) if isinstance(cell, str) else f"{cell:.12g}" for cell in row] for row in values)
    return [
        _THEN.join(filter(None, [row[0], *(row[at] and f"{labels[at]}={row[at]}" for at in further)])) for row in rows
    ]


def marker_kind(text: str) -> str:
    """Return the text of a marker's first channel."""
    return text.partition(_THEN)[0]


def marker_names(text: str) -> tuple[str, str]:
    """Return what a user may call a marker, in small letters: all its text, or that of its first channel."""
    return text.casefold(), marker_kind(text).casefold()
