"""A whole set-up, as the config file holds it. docs/commands.md lists its keys."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import BeforeValidator, Field, create_model

from breathsync.dsp.settings import AnalysisSettings, Limits, Option, notes_of
from breathsync.stream.core.errors import InputError, setting, unknown_key
from breathsync.stream.core.wording import Wording
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.pacer_sound import Sound
from breathsync.stream.settings.practice_settings import PracticeSettings
from breathsync.stream.settings.settings_table import SETUP, Table
from breathsync.stream.settings.trigger_settings import TriggerSettings


def _offered_fields() -> Iterator[tuple[str, Any]]:
    """Yield each field of `AnalysisSettings` that users may set, with None for not given."""
    for field in fields(AnalysisSettings):
        for option in notes_of(field, Option):
            kind, checks = get_args(field.type)[0], list[object]()
            checks += [Field(ge=own.offered[0], le=own.offered[1]) for own in notes_of(field, Limits) if own.offered]
            if option.parse:
                kind = Annotated[kind, BeforeValidator(option.parse)]
            yield field.name, (Annotated[kind | None, *checks, option], None)


if TYPE_CHECKING:

    class _OfferedFields(Table):
        def __getattr__(self, name: str) -> Any: ...

else:
    _OfferedFields = create_model("_OfferedFields", __base__=Table, **dict(_offered_fields()))


class AnalysisTable(_OfferedFields):
    """The user's changes to `AnalysisSettings`. What is not given is as the recording has it, or else the default."""

    def over(self, settings: AnalysisSettings) -> AnalysisSettings:
        settings = settings.changed(**self.model_dump(exclude_none=True))
        if settings.lf_hz[1] > settings.hf_hz[0]:
            problem = f"The low band ends at {settings.lf_hz[1]:g} Hz, above the start of the high one at "
            problem += f"{settings.hf_hz[0]:g}. Give both {{}} and {{}}, with no overlap."
            raise InputError(Wording(problem, setting("lf_hz"), setting("hf_hz")))
        return settings


class RecordingTable(Table):
    """How a long recording is cut into files, and for how long a bed keeps them."""

    part_minutes: Annotated[
        float, Field(ge=0.01, le=1440), Option("Begin a new part of the recording this often.", "N")
    ] = 240.0
    keep_days: Annotated[float, Field(gt=0)] | None = None


class Config(Table):
    """Everything that can be saved for next time."""

    protocol: str = "sweep"
    lsl_out: Annotated[bool, Option("Send cues, notes, triggers, phases and results out as LSL streams.")] = False
    biofeedback: bool = False
    stop_when_sure: Annotated[bool, Option("End the protocol early, once every signal's verdict is sure.")] = False
    signals: ChannelSelection = Field(default_factory=ChannelSelection)
    analysis: AnalysisTable = Field(default_factory=AnalysisTable)
    sound: Sound = Field(default_factory=Sound)
    triggers: TriggerSettings = Field(default_factory=TriggerSettings)
    practice: PracticeSettings = Field(default_factory=PracticeSettings)
    recording: RecordingTable = Field(default_factory=RecordingTable)
    alerts: AlertLimits = Field(default_factory=AlertLimits)

    @classmethod
    def tables(cls) -> dict[str, type[Table]]:
        """Return each table by its name. The keys at the top of the file are under ""."""
        kinds = {name: field.annotation for name, field in cls.model_fields.items()}
        return {"": cls} | {
            name: kind for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, Table)
        }

    def changed(self, changes: Mapping[str, Any], place: str | None = SETUP) -> Self:
        """Return it with these keys replaced. A table's other keys stay. With no `place`, they were settings."""
        values, tables = self.model_dump(), self.tables()
        for table, given in {"": changes, **changes}.items():
            for key in given if table in tables and isinstance(given, Mapping) else ():
                if key not in tables[table].known_keys():
                    within = f"in [{table}], " if table else ""
                    raise InputError(f"{place}: {within}{_misplaced(key, table)}")
        if (
            isinstance(alerts := changes.get("alerts"), dict)
            and alerts.get("limits", self.alerts.limits) != self.alerts.limits
        ):
            values["alerts"] = self.alerts.without_set(alerts["limits"])
        for key, value in changes.items():
            values[key] = values[key] | value if key in tables and isinstance(value, dict) else value
        return self.checked(values, place)

    def with_settings(self, **settings: Any) -> Self:
        """Return it with options or Python's keywords, each put into its table. None means not given."""
        changes: dict[str, Any] = {}
        for key, value in settings.items():
            if value is not None:
                (changes.setdefault(table, {}) if (table := table_of(key)) else changes)[key] = value
        return self.changed(changes, None)


def table_of(key: str) -> str | None:
    """Return the name of the table that has this key, if any does."""
    return next((name for name, table in Config.tables().items() if key in table.known_keys()), None)


def _misplaced(key: str, table: str) -> str:
    if (home := table_of(key)) is None:
        return unknown_key(key, Config.tables()[table].known_keys())
    return f"{key} is out of place. Move it {f'under [{home}]' if home else 'to the top of the file'}."
