"""What every table of settings is."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from breathsync.dsp.settings import Option
from breathsync.stream.core.errors import InputError, plain, setting
from breathsync.stream.core.wording import Setting, Wording

SETUP = "The set-up"
"""The place of the values that an experiment's page has sent."""


class Table(BaseModel):
    """Settings that belong together. They are checked when the table is made, and never change."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Return how each setting is offered as an option and a keyword."""
        fields = cls.model_fields.items()
        return {name: note for name, field in fields for note in field.metadata if isinstance(note, Option)}

    @classmethod
    def checked(cls, values: Mapping[str, Any], place: str | None = None) -> Self:
        """Make it from a user's values. `place` names their file; without it, they are options or keywords."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_explain(error, place)) from None

    def updated(self, **changes: Any) -> Self:
        """Return a copy with these values, which are not checked."""
        return self.model_copy(update=changes)


def _explain(error: ValidationError, place: str | None) -> str:
    first = error.errors()[0]
    path, wanted = first["loc"][:2], first["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
    if first["type"] == "value_error" and len(path) == 1 and isinstance(first["input"], dict):  # Of a whole table.
        return f"{place}: in [{path[0]}], {wanted}." if place else f"{wanted}."
    if first["type"] == "model_type":
        wanted = "it should be a table"
    if not place:
        key, wanted = setting(str(path[-1])), re.sub(r"`(\w+)`", lambda found: setting(found[1]), wanted)
    else:
        key = Setting(f"{place}: in [{path[0]}], {path[1]}" if len(path) > 1 else f"{place}: {path[0]}")
        key.name = ".".join(map(str, path)) if place == SETUP and len(path) > 1 else ""
    return Wording("{} is {}, but {}.", key, plain(repr(first["input"]))[:60], wanted)
