"""Messages that keep their parts, so that a report or a page can word a time or a setting in its own way."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Self


class Harm(IntEnum):
    """What a note means for the results, the worst first."""

    SPOILS = 0
    """Some are wrong or missing, so the data cannot be trusted outright."""
    LOSES = 1
    """Some of the signal is left out of them."""
    LIMITS = 2
    """They must be read with it in mind."""
    NONE = 3
    """It only says what was done."""


class Setting(str):
    """The name of a setting, as a message gives it."""

    name: str
    value: object = None


class Time(str):
    """A moment, or a length of a minute or more. A report writes it as minutes and seconds."""

    seconds: str


class Wording(str):
    """A template with a value for each {}. To a file or a terminal it is plain text."""

    parts: tuple[str, ...]
    harm: Harm

    def __new__(cls, template: str, *values: object, harm: Harm = Harm.LIMITS) -> Self:
        first, *rest = template.split("{}", len(values))
        parts = (first, *(part for value, text in zip(values, rest, strict=True) for part in (*parts_of(value), text)))
        wording = super().__new__(cls, "".join(parts))
        wording.parts, wording.harm = parts, harm
        return wording

    def __str__(self) -> str:
        """So that `str(error)` keeps the parts of an error's message."""
        return self


def parts_of(value: object) -> tuple[str, ...]:
    return value.parts if isinstance(value, Wording) else (value if isinstance(value, str) else str(value),)


def harm_of(text: str) -> Harm:
    """Bare text is taken to bear on trust."""
    return text.harm if isinstance(text, Wording) else Harm.LIMITS


def joined(separator: str, texts: Iterable[str]) -> Wording:
    values = [*texts]
    return Wording(separator.join("{}" for _ in values), *values)


def at_time(seconds: float, form: str = ".0f", *, unit: str = " s") -> Time:
    """Return a moment of the recording. The first of two, as in "from 5 to 9 s", has no `unit`."""
    time = Time(f"{seconds:{form}}{unit}")
    time.seconds = f"{seconds:{form}}"
    return time


def lasting(seconds: float, form: str = ".0f") -> str:
    return at_time(seconds, form) if round(seconds) >= 60 else f"{seconds:{form}} s"
