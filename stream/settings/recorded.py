"""A recording's own copy of the settings, with what else is known of how it was made."""

from dataclasses import asdict, fields
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator

from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.practice_settings import PracticeRun
from breathsync.stream.settings.wiring import Wiring


def _table(given: Any, known: list[str]) -> dict[str, Any]:
    """Keys that a later release has added are left aside."""
    if not isinstance(given, dict):
        raise ValueError("it should be a table")
    return {key: value for key, value in given.items() if key in known}


def _analysis(given: Any) -> AnalysisSettings:
    if isinstance(given, AnalysisSettings):
        return given
    return AnalysisSettings(**_table(given, [field.name for field in fields(AnalysisSettings)]))


def _alerts(given: Any) -> Any:
    return given if isinstance(given, AlertLimits) else _table(given, AlertLimits.known_keys())


class RecordedSettings(Wiring):
    """It is stored as JSON in a recording's header and in summary.json, with only the keys that were set."""

    model_config = ConfigDict(extra="allow")

    analysis: Annotated[AnalysisSettings, PlainValidator(_analysis), PlainSerializer(asdict)] = AnalysisSettings()
    alerts: Annotated[AlertLimits, BeforeValidator(_alerts)] = Field(default_factory=AlertLimits)
    no_ecg: bool = False
    no_resp: bool = False
    """The user has set that role to `none`, so it is not derived, and no warning asks for it."""
    expected: list[str] | None = None
    """The roles whose absence is an alert."""

    began: str | None = None
    """The date and time, as ISO 8601 has them."""
    subject: str | None = None
    session: str | None = None
    run: int | None = None
    bed: str | None = None
    protocol: str | None = None
    biofeedback: bool = False
    practice: PracticeRun | None = None
    simulated_subject: dict[str, Any] | None = None
    head_start_s: float | None = None
    """How long before the first live signal a rehearsal's streams begin. None if it was not a live session."""
    starts_at_first_tick: bool = False
    """Whether time zero is when recording began, and not the first sample."""

    # The rest is added when a recording is opened for analysis.
    from_s: int = 0
    conditions: list[str] = Field(default_factory=list)
    protocol_start_s: float | None = None
    protocol_start_found: bool = False
    unclear_channels: list[str] = Field(default_factory=list)
    """Labels that promise a signal which their samples do not show."""
    recognised_channels: list[str] = Field(default_factory=list)
    """Labels whose role their samples alone have shown."""
    looks_like_airflow: bool = False
    """What the first minutes of the breathing channel have shown."""

    def merged(self, newer: "RecordedSettings") -> "RecordedSettings":
        """Return it with whatever is set in `newer`."""
        return self.updated(**{key: getattr(newer, key) for key in newer.model_fields_set})

    def without(self, *keys: str) -> "RecordedSettings":
        return self.model_validate({key: value for key, value in self.stored().items() if key not in keys})

    def stored(self) -> dict[str, Any]:
        return self.model_dump(include=self.model_fields_set)


NO_SETTINGS = RecordedSettings()
