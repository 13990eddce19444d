"""What is known of each bed, from messages that may be late, broken or somebody else's."""

import math
import threading
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from urllib.parse import unquote

from pydantic import ValidationError

from breathsync.stream.analysis.alert_board import BROKER
from breathsync.stream.core.errors import plain
from breathsync.stream.ward.mqtt import messages
from breathsync.stream.ward.mqtt.messages import ActiveAlert, AlertMessage, Message, ResultsMessage, Status, worst_first

SILENT_S = 3.0
TREND_S, TREND_STEP_S = 600, 5
MOST_BEDS = 500
_LARGEST_AGE_S = 5.0
_MOST_ALERTS = 20
_MODELS: dict[str, type[Message]] = {
    messages.RESULTS: ResultsMessage,
    messages.ALERTS: AlertMessage,
    messages.STATUS: Status,
    messages.ALIVE: Status,
}


@dataclass(frozen=True)
class BedState:
    """What a ward knows of one bed."""

    name: str
    known_since: float
    results: ResultsMessage | None = None
    """The last that were current when they came."""
    heard_at: float = -math.inf
    ending: str = ""
    """`stopped` or `lost`, if the bed's status has said so since."""
    off_by_s: float = 0.0
    """The age of the newest results, if that is why they were not believed."""
    rivals_at: float = -math.inf
    """When two monitors were last heard under this name."""
    earlier_run: str = ""
    stay: datetime | None = None
    page: str | None = None
    source: str = ""
    alive_at: float = -math.inf
    """By the bed's own word, which the broker keeps for a ward that starts after its death."""
    dropped_alerts: int = 0
    log: tuple[AlertMessage, ...] = ()
    trend: deque[tuple[float, float | None, float | None]] = field(
        default_factory=lambda: deque(maxlen=TREND_S // TREND_STEP_S)
    )

    def has_rivals(self, now: float) -> bool:
        return abs(now - self.rivals_at) < SILENT_S

    def current(self, now: float) -> ResultsMessage | None:
        fresh = -1 < now - self.heard_at < SILENT_S
        return self.results if fresh and not (self.ending or self.has_rivals(now)) else None

    @property
    def alerts(self) -> list[ActiveAlert]:
        return worst_first(self.results.alerts) if self.results else []


class Ward:
    """Every bed's state, built from the messages that are received."""

    def __init__(
        self,
        known: Mapping[str, bool] = {},
        expected: Collection[str] = (),
        now: float = 0.0,
        forgotten: Collection[str] = (),
    ) -> None:
        """`known` is a `roll` from an earlier run. The `expected` beds always have a tile.

        The `forgotten`, by their level of the topic, get one only if they are heard again.
        """
        self.refused, self.last_refusal = 0, ""
        self._expected = {messages.level(name) for name in expected}
        self._forgotten = {*forgotten}
        self._beds = {
            key: replace(_new_bed(key, now), ending="stopped" if stopped else "")
            for key, stopped in [*(dict.fromkeys(self._expected, False) | dict(known)).items()][:MOST_BEDS]
        }
        self._lock = threading.Lock()

    @property
    def roll(self) -> dict[str, bool]:
        """Each bed's level of the topic, and whether it was stopped in an orderly way."""
        with self._lock:
            return {key: bed.ending == "stopped" for key, bed in self._beds.items()}

    @property
    def expects_silence(self) -> bool:
        """Whether every bed was stopped, or the broker has told of the end of each that was heard."""
        with self._lock:
            beds = [*self._beds.values()]
        if heard := [bed for bed in beds if bed.results]:
            return all(bed.ending for bed in heard)
        return bool(beds) and all(bed.ending == "stopped" for bed in beds)

    def beds(self) -> dict[str, BedState]:
        """By their level of the topic."""
        with self._lock:
            return {key: replace(bed, trend=bed.trend.copy()) for key, bed in self._beds.items()}

    def receive(self, topic: str, payload: bytes, now: float, *, retained: bool) -> None:
        key, _, kind = topic.removeprefix(f"{messages.ROOT}/").partition("/")
        with self._lock:
            if retained and key in self._forgotten - self._beds.keys():
                return
            if not payload:
                is_optional = key in self._beds.keys() - self._expected
                if kind == messages.STATUS and is_optional and not self._beds[key].current(now):
                    del self._beds[key]
                return
            try:
                message = _parse(key, kind, payload)
                if kind == messages.ALIVE:
                    if key in self._beds:
                        self._beds[key] = replace(self._beds[key], alive_at=message.time.timestamp())
                    return
                if key not in self._beds:
                    self._make_room()
            except ValueError as error:
                self.refused, self.last_refusal = self.refused + 1, f"{plain(topic[:80])}: {error}"
                return
            bed = self._beds.get(key) or _new_bed(key, now)
            self._beds[key] = _updated(bed, message, now, retained=retained)

    def _make_room(self) -> None:
        if len(self._beds) >= MOST_BEDS:
            idle = [key for key, bed in self._beds.items() if not bed.results or bed.ending == "stopped"]
            if not (spare := [key for key in idle if key not in self._expected]):
                raise ValueError(f"the ward has {MOST_BEDS} beds already")
            del self._beds[spare[0]]


def _new_bed(key: str, now: float) -> BedState:
    return BedState(plain(unquote(key))[: messages.LONGEST_NAME], now)


def _parse(key: str, kind: str, payload: bytes) -> Message:
    if kind not in _MODELS or not 0 < len(key) <= 3 * messages.LONGEST_NAME:
        raise ValueError("it is no bed's topic")
    if len(payload) > messages.LONGEST_MESSAGE:
        raise ValueError("it is too large")
    try:
        message = _MODELS[kind].model_validate_json(payload)
    except ValidationError:
        raise ValueError("it is malformed") from None
    if message.format_version != messages.FORMAT_VERSION:
        raise ValueError("it has another format version, so upgrade breathsync")
    return message


def _in_stay(bed: BedState, message: Message) -> BedState:
    """Nothing of one patient stays on the tile of the next."""
    if message.stay != bed.stay:
        log = tuple(logged for logged in bed.log if logged.stay == message.stay)
        bed = replace(bed, stay=message.stay, results=None, log=log, trend=deque(maxlen=bed.trend.maxlen))
    return replace(bed, page=message.page, source=message.source)


def _updated(bed: BedState, message: Message, now: float, *, retained: bool) -> BedState:
    last = bed.results
    if isinstance(message, AlertMessage):
        # That the broker was away is known here already, and would crowd out what happened to the person.
        if retained or message.kind == BROKER or any(logged.id == message.id for logged in bed.log):
            return bed
        return replace(bed, log=tuple(sorted([*bed.log, message], key=lambda logged: logged.time)[-_MOST_ALERTS:]))
    if isinstance(message, Status):
        if last and message.run != last.run and bed.current(now):
            return bed  # The will of an earlier run.
        bed = _in_stay(bed, message)
        return replace(
            bed, ending="" if message.state == "online" else message.state, dropped_alerts=message.dropped_alerts
        )
    assert isinstance(message, ResultsMessage)
    if retained:
        return bed
    if abs(age_s := now - message.time.timestamp()) > _LARGEST_AGE_S:
        return bed if bed.current(now) else replace(bed, off_by_s=age_s, ending="")
    if last and message.run != last.run:
        # A restart changes the run once. Only two monitors take turns.
        bed = replace(bed, earlier_run=last.run, rivals_at=now if message.run == bed.earlier_run else bed.rivals_at)
    elif last and message.time < last.time and bed.current(now):
        return bed
    bed = _in_stay(bed, message)
    if not bed.has_rivals(now) and not (bed.trend and 0 <= now - bed.trend[-1][0] < TREND_STEP_S - 0.5):
        bed.trend.append((now, message.heart_rate_bpm, message.breathing_rate_per_min))
    return replace(bed, results=message, heard_at=now, ending="", off_by_s=0.0)
