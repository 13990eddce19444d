"""The operator's notes, as a stream of markers."""

import logging
import math
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from breathsync.dsp.stages.findings import Marker
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Event, Header, Opened, Samples, plain
from breathsync.stream.core.own_markers import OwnStream, text_header, text_samples

LONGEST_NOTE = 1000
_MOST_IDS = 100
_LATE_STREAMS = 2**31 - 100  # A closed stream cannot go on, so each late note has one of its own.

# Far above the numbers that devices' streams get, and below the recorder's own.
NOTE_STREAM = Opened(2**31 - 3, text_header("notes", "note"))


def operators_notes(markers: Iterable[Marker]) -> list[Marker]:
    return [marker for marker in markers if marker.source == NOTE_STREAM.header.name]


class Note(NamedTuple):
    """An operator's note."""

    stamp: float
    """On the recorder's clock."""
    text: str


class NoteBook:
    """Takes notes from any thread, each only once, and hands them to the recording even after it has closed."""

    def __init__(self) -> None:
        self.late: list[Note] = []
        """Those that came after the recording had closed."""
        self.typed_at = -math.inf
        """When a draft last changed."""
        self._lock = threading.Lock()
        self._drafts: dict[str, Note] = {}
        self._abandoned = False
        self._waiting: list[Note] = []
        self._by_id: dict[str, Note] = {}
        self._stream = OwnStream(NOTE_STREAM)
        self._append: Callable[[Header, Samples], None] | None = None

    def add(self, text: str, stamp: float, note_id: str = "") -> tuple[Note, bool]:
        """Return the note, and whether it is new. A page gives an id, since it may have to send a note again."""
        if not 0 < len(text := plain(text)) <= LONGEST_NOTE:
            raise InputError(f"A note has 1 to {LONGEST_NOTE} characters, and this has {len(text)}.")
        with self._lock:
            if self._abandoned:
                raise InputError("Nothing was recorded, so the note was not saved.")
            self._drafts.pop(note_id, None)
            if (known := self._by_id.get(note_id)) and known.text == text:
                return known, False
            note = Note(stamp, text)
            if self._append:
                self._add_late(note)
            else:
                self._waiting.append(note)
            if note_id:
                self._by_id = dict([*self._by_id.items()][-_MOST_IDS:]) | {note_id: note}
        return note, True

    def hold(self, text: str, stamp: float, note_id: str, now: float) -> None:
        """Keep what a page has typed so far, in case the session ends before it is added. An empty text forgets it."""
        text = plain(text)[:LONGEST_NOTE]
        with self._lock:
            if self._abandoned:
                return
            known = self._by_id.get(note_id)
            if not text or (known and known.text.startswith(text)):  # After a stall, a draft may follow its note.
                self._drafts.pop(note_id, None)
            elif note_id in self._drafts or len(self._drafts) < _MOST_IDS:
                self._drafts[note_id], self.typed_at = Note(stamp, text), now

    @property
    def drafts(self) -> dict[str, Note]:
        with self._lock:
            return dict(self._drafts)

    def abandon(self) -> list[str]:
        """Take no more notes, since there will be no recording. Return the texts of those that were waiting for one."""
        with self._lock:
            notes, self._abandoned = [*self._waiting, *self._drafts.values()], True
            self._waiting, self._drafts = [], {}
        return [note.text for note in notes]

    def to_record(self, now: float, began_at: float) -> list[Event]:
        """A note that has waited for the recording, which `began_at` that stamp, is marked at its start."""
        with self._lock:
            notes, self._waiting = [Note(max(stamp, began_at), text) for stamp, text in self._waiting], []
        return self._stream.events([text_samples(NOTE_STREAM.stream, *note) for note in notes], now)

    def close(self, append: Callable[[Header, Samples], None], unwritten: Iterable[Samples]) -> None:
        """From now on, each note is appended to the file. Those that found no room on the disk are printed."""
        unsaved = [samples.values[0, 0] for samples in unwritten if samples.stream == NOTE_STREAM.stream]
        with self._lock:
            self._append = append
            for note in self._waiting:
                try:
                    self._add_late(note)
                except InputError:
                    unsaved.append(note.text)
        for text in unsaved:
            logging.getLogger("breathsync").error(f"The disk is full, so this note is not in the recording: {text}")

    def _add_late(self, note: Note) -> None:
        assert self._append
        try:
            self._append(NOTE_STREAM.header, text_samples(_LATE_STREAMS - len(self.late), *note))
        except OSError as error:
            raise InputError(f"The note was not saved: {error.strerror}. Free some space, and add it again.") from None
        self.late.append(note)
