"""A bed's trends, alerts and notes. They are read from memory, so a full disk takes none of them off the page."""

import json
import sqlite3
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.stages.breathing_event import BreathingEvent
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.measure import fields_of
from breathsync.dsp.trail import Trail
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.limits import DAY_S
from breathsync.stream.files.folder import moment

FORMAT_VERSION = 3
"""In 2, the trend may have more columns. 3 adds what the summary of a night needs."""
FILE_NAME = "history.sqlite"
TREND_STEP_S = 5
_FIRST_COLUMNS = ("time", "heart_rate_bpm", "breathing_rate_per_min", "gamma", "chance_level")
_NIGHT_COLUMNS = ("spo2_percent", "scored_s", "has_flow", "has_belt")
"""Of a row's 5 s: the lowest oxygen, the seconds in which breathing could be judged, and the sensors for that."""
_IN_MEMORY_S = 30 * DAY_S
_MOST_ENTRIES, _MOST_UNSAVED = 100_000, 20_000
_SCHEMA = f"""
BEGIN;
CREATE TABLE trend ({", ".join(f"{name} REAL" for name in _FIRST_COLUMNS)});
CREATE INDEX trend_time ON trend (time);
CREATE TABLE entries (time REAL, state TEXT, text TEXT, priority TEXT);
CREATE TABLE kept (key TEXT PRIMARY KEY, json TEXT);
PRAGMA user_version = 1;
COMMIT;
"""
_TO_FORMAT_3 = """
BEGIN;
ALTER TABLE entries ADD kind TEXT DEFAULT '';
ALTER TABLE entries ADD signal TEXT DEFAULT '';
ALTER TABLE entries ADD alert_group TEXT DEFAULT '';
CREATE TABLE events (start REAL, end REAL, kind TEXT, effort TEXT, lowest_percent REAL, fall_percent REAL);
PRAGMA user_version = 3;
COMMIT;
"""


@dataclass(frozen=True)
class Entry:
    """One line of a bed's history."""

    time: float
    state: str
    """An alert's new state, or `note`, `paused`, `resumed`, `started`, `stopped` or `died`."""
    text: str
    priority: str = ""
    kind: str = ""
    signal: str = ""
    group: str = ""
    """These three are an alert's. Formats 1 and 2 did not keep them."""


class History:
    """Times are Unix times. Any thread may add, and one calls `save`."""

    def __init__(self, folder: Path | None = None, now: float = 0.0) -> None:
        """With no folder, nothing is stored. The file stays locked, so two monitors cannot share it."""
        self.kept: dict[str, Any] = {}
        """What the next run needs to know."""
        self.notice = ""
        self.version = 0
        """Changes whenever the entries or the events do."""
        added = (field.name for field in fields_of(MEASURES, Output.HISTORY))
        self.columns = tuple(dict.fromkeys([*_FIRST_COLUMNS, *_NIGHT_COLUMNS, *added]))
        self._quoted = ", ".join(f'"{name}"' for name in self.columns)
        self._trend = Trail(len(self.columns), _IN_MEMORY_S // TREND_STEP_S)
        self._entries: deque[Entry] = deque(maxlen=_MOST_ENTRIES)
        self._notes: deque[Entry] = deque(maxlen=_MOST_ENTRIES)  # Apart, so that no flood of alerts pushes one out.
        self._events: deque[BreathingEvent] = deque(maxlen=_MOST_ENTRIES)
        self._unsaved: deque[tuple[str, Sequence[Any]]] = deque()
        """Each a table, and a row for it."""
        self._saved: dict[str, Any] = {}
        self._file: sqlite3.Connection | None = None
        if folder is None:
            return
        path = folder / FILE_NAME
        try:
            self._load(path, now)
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            self.close()
            if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
                raise InputError(f"Another monitor is using {folder}. Stop it, or choose another --bed.") from None
            if getattr(error, "sqlite_errorname", "").startswith(
                ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")
            ):
                self.notice = f"{path.name} cannot be written ({error}), so this run's trends will not be kept."
                return
            aside = path.rename(path.with_name(f"history_damaged_{moment()}.sqlite"))
            self.notice = f"{path.name} was damaged, and is now {aside.name}. The trends begin again."
            self._load(path, now)

    def add_trend(self, values: Mapping[str, float | None]) -> None:
        row = np.array([values.get(name) for name in self.columns], dtype=float).tolist()
        self._trend.append(*row)
        if self._file and len(self._unsaved) < _MOST_UNSAVED:
            self._unsaved.append((f"trend ({self._quoted})", row))

    def add(self, entry: Entry) -> None:
        (self._notes if entry.state == "note" else self._entries).append(entry)
        self.version += 1
        if self._file:
            self._unsaved.append(("entries", astuple(entry)))

    def add_event(self, event: BreathingEvent) -> None:
        self._events.append(event)
        self.version += 1
        if self._file:
            self._unsaved.append(("events", event))

    def forget(self) -> None:
        """Empty what is in memory, for a replay that is moved."""
        self._trend = Trail(len(self.columns), _IN_MEMORY_S // TREND_STEP_S)
        self._entries.clear()
        self._notes.clear()
        self._events.clear()
        self.version += 1

    @property
    def events(self) -> tuple[BreathingEvent, ...]:
        return tuple(self._events.copy())

    @property
    def span(self) -> tuple[float, float] | None:
        """The times of the first and the last that it holds."""
        times = np.append(self._trend.rows[:, 0], [entry.time for entry in self.entries(-np.inf)])
        return (float(times.min()), float(times.max())) if len(times) else None

    def trend(self, start: float, end: float) -> FloatArray:
        rows = self._trend.rows  # The wall clock may step back, so they need not be in order.
        return rows[(rows[:, 0] > start) & (rows[:, 0] <= end)]

    def entries(self, start: float) -> list[Entry]:
        return sorted(
            (entry for entry in (*self._entries.copy(), *self._notes.copy()) if entry.time > start),
            key=lambda entry: entry.time,
        )

    def save(self) -> None:
        """What cannot be written now is kept for the next call."""
        new, kept = [*self._unsaved.copy()], dict(self.kept)
        if self._file is None or not (new or kept != self._saved):
            return
        with suppress(sqlite3.Error), self._file as file:  # A full disk has its own alert.
            for table, row in new:
                file.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
            file.executemany(
                "REPLACE INTO kept VALUES (?, ?)", [(key, json.dumps(value)) for key, value in kept.items()]
            )
            file.commit()
            self._saved = kept
            for _ in new:
                self._unsaved.popleft()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _load(self, path: Path, now: float) -> None:
        file = self._file = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
        file.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
        if (version := file.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            self.close()
            raise InputError(f"{path} has format version {version}, which is too new. Upgrade breathsync.")
        if not version:
            file.executescript(_SCHEMA)
        if version < 3:
            file.executescript(_TO_FORMAT_3)
        for name in {*self.columns} - {column[1] for column in file.execute("PRAGMA table_info(trend)").fetchall()}:
            file.executescript(f'ALTER TABLE trend ADD "{name}" REAL;')
        query = f"SELECT {self._quoted} FROM trend WHERE time > ?"
        rows = np.array(file.execute(query, [now - _IN_MEMORY_S]).fetchall(), dtype=float)
        self._events.extend(BreathingEvent(*row) for row in file.execute("SELECT * FROM events").fetchall())
        for is_note, entries in enumerate((self._entries, self._notes)):
            query = "SELECT * FROM entries WHERE (state = 'note') = ? ORDER BY rowid DESC LIMIT ?"
            entries.extend(Entry(*row) for row in file.execute(query, [is_note, _MOST_ENTRIES]).fetchall()[::-1])
        self.kept = {key: json.loads(text) for key, text in file.execute("SELECT * FROM kept").fetchall()}
        self._trend.extend(rows)
