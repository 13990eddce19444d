"""The messages and their topics. Beds write these models, and the ward believes nothing that does not fit them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Literal
from urllib.parse import quote

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field

from breathsync.dsp.stages.alert import Change, Priority
from breathsync.stream.core.errors import InputError, plain

FORMAT_VERSION = 1
ROOT = "breathsync"
RESULTS, ALERTS, STATUS, ALIVE = "results", "alerts", "status", "alive"
LONGEST_NAME = 40
MOST_PAIRS = 300
LONGEST_MESSAGE = 2**18

Text = Annotated[str, AfterValidator(lambda text: plain(text[:300]))]
Rate = Annotated[float, Field(gt=0, le=1000)]
Share = Annotated[float, Field(ge=0, le=1)]
Origin = Literal["live", "replay", "simulated"]


def check_bed_name(text: str) -> str:
    name = unicodedata.normalize("NFC", plain(text))
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"--bed needs a name of 1 to {LONGEST_NAME} characters, such as --bed 3a.")
    return name


def level(bed: str) -> str:
    """Whatever a name holds, it is one level of a topic, and no wildcard."""
    return re.sub(r"[%/+#$]", lambda found: quote(found[0], safe=""), bed)


def topic(bed: str, kind: str) -> str:
    return f"{ROOT}/{level(bed)}/{kind}"


def moment(unix_s: float) -> datetime:
    return datetime.fromtimestamp(round(unix_s, 3), UTC)


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Message(_Model):
    """What every message holds."""

    format_version: int
    time: AwareDatetime
    bed: Text
    run: Text
    """New each time the bed's monitor starts."""
    source: Origin
    stay: AwareDatetime | None = None
    """When this patient's stay began."""
    page: Annotated[str, Field(pattern=r"^https?://\S+$", max_length=300)] | None = None
    """The address of the bedside page, with no token."""


class ActiveAlert(_Model):
    """An alert that has been raised and has not ended."""

    alert: Text
    """The same from its raising to its end."""
    kind: Text
    signal: Text
    group: Text
    priority: Priority
    text: Text
    since: AwareDatetime
    acknowledged: bool = False


def worst_first(alerts: Iterable[ActiveAlert]) -> list[ActiveAlert]:
    return sorted(alerts, key=lambda message: (-message.priority.rank, message.acknowledged))


class AlertMessage(ActiveAlert, Message):
    """A change in an alert's state."""

    id: Text
    """The same in every copy of this message, and in no other."""
    state: Change
    elapsed_s: float


class PairResult(_Model):
    """The fields that a ward shows are checked here. Those of any other measure pass as they are."""

    model_config = ConfigDict(extra="allow")
    gamma: Share | None = None
    p_value: Share | None = None
    p_corrected: Share | None = None
    clean_share: Share | None = None
    cycles: int | None = None
    breaths: int | None = None
    in_step: Literal["yes", "maybe", "no"] | None = None
    delta_mcr: float | None = None
    direction: Text | None = None
    mcr_direction: Text | None = None
    phase_direction: Text | None = None
    reason: Text | None = None


class ResultsMessage(Message):
    """A bed's current numbers and alerts, sent once a second."""

    elapsed_s: float = 0.0
    heart_rate_bpm: Rate | None = None
    heart_reason: Text | None = None
    heart_source: Text | None = None
    beat_source: Text | None = None
    """The kinds of signal that give the heart rate just now, and the beats. They differ while the ECG is lost."""
    breathing_rate_per_min: Rate | None = None
    breathing_reason: Text | None = None
    breathing_source: Text | None = None
    spo2_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    spo2_reason: Text | None = None
    signals: Annotated[dict[Text, Text], Field(max_length=16)] = {}
    pairs: Annotated[dict[Text, PairResult], Field(max_length=MOST_PAIRS)] = {}
    alerts: Annotated[list[ActiveAlert], Field(max_length=64)]
    paused_s: Annotated[float, Field(ge=0, le=86_400)] = 0.0


class Status(Message):
    """Whether a bed is running. The broker retains it."""

    state: Literal["online", "stopped", "lost"]
    dropped_alerts: Annotated[int, Field(ge=0, le=10**12)] = 0
