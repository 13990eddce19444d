"""Which channels the user asks for, and how they are wired: the config file's [signals] table."""

from collections.abc import Collection, Mapping
from typing import Any

from pydantic import ConfigDict, model_validator

from breathsync.dsp.kinds import ECG, KINDS, RESP, RR
from breathsync.dsp.settings import Option
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.wording import Wording
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.settings.wiring import Wiring

NONE, DERIVED_BREATHING = "none", "derived"


class ChannelSelection(Wiring):
    """Each kind of signal has a key of its own name. It holds [STREAM[@HOST]/]CHANNEL, a stream, or `none`."""

    model_config = ConfigDict(extra="allow")

    def __init__(self, **given: Any) -> None:
        super().__init__(**dict.fromkeys(KINDS) | given)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*KINDS, *cls.model_fields]

    @classmethod
    def options(cls) -> dict[str, Option]:
        forms = "a label, STREAM/LABEL, STREAM, or none"
        return {
            name: Option(f"{text}: {forms}.", "CHANNEL") for name, text in KINDS.option_help.items()
        } | super().options()

    @model_validator(mode="after")
    def _check(self) -> "ChannelSelection":
        for role, given in (extra := self.model_extra or {}).items():
            if isinstance(given, str) and not given.strip(" ,") and not KINDS[role].many:
                extra[role] = None  # A key that was left blank must not turn a signal off.
            elif role != RESP and isinstance(given, str) and given.strip().lower() == DERIVED_BREATHING:
                raise ValueError(f'{role} is "{given}", but only breathing can be derived')
            elif isinstance(given, str) or type(given) is int:
                extra[role] = str(given)
            elif isinstance(given, Collection) and not isinstance(given, Mapping) and KINDS[role].many:
                extra[role] = tuple(map(str, given))
            elif given is not None:
                raise ValueError(f"{role} is {given!r:.60}, but it should be a channel's label")
        for role in self.named_roles:
            if rival := next((other for other in KINDS.rivals(role) if other != role and self._given(other)), None):
                problem = "{} and {} both name the source of the {}. Give one of them."
                raise InputError(Wording(problem, setting(role), setting(rival), KINDS[role].gives))
        return self

    def _given(self, role: str) -> list[str] | None:
        if (given := getattr(self, role, None)) is None:
            return None
        if isinstance(given, str):
            given = given.split(",") if KINDS[role].many else [given]
        return [name for name in map(str.strip, given) if name and name.lower() not in (NONE, DERIVED_BREATHING)]

    def names(self, role: str) -> list[str] | None:
        """Return the names that are given for this role, or None if it is to be guessed."""
        given = self._given(role)
        return [] if given is None and any(role in KINDS.rivals(other) for other in self.named_roles) else given

    @property
    def intervals(self) -> str | None:
        return next(iter(self._given(RR) or ()), None)

    @property
    def named_roles(self) -> list[str]:
        return [role for role in KINDS if self._given(role)]

    @property
    def recorded_settings(self) -> RecordedSettings:
        """What the analysis needs besides the roles, as a recording's settings hold it."""
        given = self.model_dump(include=set(Wiring.model_fields))
        for role in (ECG, RESP):
            given[f"no_{role}"] = (text := getattr(self, role)) and text.strip().lower() == NONE
        return RecordedSettings().updated(**{key: value for key, value in given.items() if value is not None})
