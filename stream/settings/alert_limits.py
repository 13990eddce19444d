"""The config file's [alerts] table. docs/bed.md explains each key."""

from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from breathsync.dsp.settings import Option
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.settings.settings_table import Table

_Rate = Annotated[float, Field(ge=0, le=400)]
_Delay = Annotated[int, Field(ge=1, le=600)]
_SHORTEST_PAUSE_S = 10


class Age(StrEnum):
    """The sets of limits."""

    adult = "adult"
    child = "child"
    newborn = "newborn"


_BY_AGE = "heart_low_bpm", "heart_high_bpm", "breathing_low_per_min", "breathing_high_per_min", "spo2_low_percent"
_SETS: dict[str, tuple[int, ...]] = {Age.child: (60, 170, 10, 50, 90), Age.newborn: (90, 200, 15, 90, 88)}


class AlertLimits(Table):
    """A limit of zero is off. One that is not given is that of the set."""

    limits: Annotated[Age, Option("Whose usual rates the alerts' limits suit.")] = Age.adult
    heart_low_bpm: _Rate = 40
    heart_high_bpm: _Rate = 130
    heart_hysteresis_bpm: _Rate = 5
    breathing_low_per_min: _Rate = 4
    breathing_high_per_min: _Rate = 32
    breathing_hysteresis_per_min: _Rate = 1
    spo2_low_percent: Annotated[float, Field(ge=0, le=99)] = 90
    no_breath_s: Annotated[int, Field(ge=0, le=300)] = 20
    delay_s: _Delay = 10
    technical_delay_s: _Delay = 5
    no_heart_rate_s: _Delay = 15
    no_breathing_rate_s: _Delay = 60
    pause_s: _Delay = 120

    @model_validator(mode="before")
    @classmethod
    def _with_the_set(cls, given: Any) -> Any:
        numbers = _SETS.get(str(given.get("limits")), ()) if isinstance(given, dict) else ()
        return dict(zip(_BY_AGE, numbers, strict=True)) | given if numbers else given

    def of_the_set(self) -> set[str]:
        """Return the limits that are as their set has them. The others are the user's own."""
        usual = AlertLimits(limits=self.limits)
        return {key for key in _BY_AGE if getattr(self, key) == getattr(usual, key)}

    def without_set(self, other: str) -> dict[str, Any]:
        """Return what stays under another set. The user's own limits may be meant for either, so they are refused."""
        usual = self.of_the_set()
        if own := ", ".join(f"{key} = {getattr(self, key):g}" for key in _BY_AGE if key not in usual):
            raise InputError(
                f'The config has {own} with the set "{self.limits}", but {setting("limits")} asks for "{other}". '
                f'To keep those numbers, write limits = "{other}" under [alerts]. Or else delete them.'
            )
        return self.model_dump(exclude={*_BY_AGE})

    @model_validator(mode="after")
    def _check(self) -> Self:
        for keys in (
            ("heart_low_bpm", "heart_high_bpm", "heart_hysteresis_bpm"),
            ("breathing_low_per_min", "breathing_high_per_min", "breathing_hysteresis_per_min"),
        ):
            low, high, hysteresis = (getattr(self, key) for key in keys)
            if high and high <= low + hysteresis:
                raise ValueError(
                    f"{keys[1]} ({high:g}) must be above {keys[0]} ({low:g}) plus {keys[2]} ({hysteresis:g})"
                )
        if 0 < self.no_breath_s < _SHORTEST_PAUSE_S:
            raise ValueError(f"no_breath_s must be at least {_SHORTEST_PAUSE_S}, or 0 for off")
        return self
