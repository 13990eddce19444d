"""The XDF format, and the reader of breathsync's own recordings. A long one is several files, called parts."""

import glob
import hashlib
import json
import struct
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import ClockOffset, Closed, Event, Notice, Opened, Samples, Tick, Trouble
from breathsync.stream.core.header_xml import parse_header, parse_xml
from breathsync.stream.core.limits import LONGEST_GAP_S, LONGEST_RECORDING_S, MOST_STREAMS
from breathsync.stream.files.folder import first_name
from breathsync.stream.formats.file_format import Format
from breathsync.stream.formats.xdf.chunks import DAMAGE, MAGIC, Chunks, Tag, unpack_samples
from breathsync.stream.formats.xdf.foreign import read_foreign
from breathsync.stream.formats.xdf.own_streams import CLOCK_STREAM, FORMAT_VERSION, LOG_STREAM, OWN_HEADERS
from breathsync.stream.formats.xdf.stored_notices import read_notice
from breathsync.stream.recording.recording import Goal, Place, Recording
from breathsync.stream.settings.recorded import RecordedSettings

_LONGEST_HEAD_START_S = 3600
_SAMPLES, _HEADER = int(Tag.SAMPLES), int(Tag.STREAM_HEADER)  # Looking them up each time would slow a replay.
_TICK = struct.Struct("<3xdx")


def own_header(path: Path) -> Element | None:
    """Return what breathsync put in an XDF file's header; None if another program wrote it."""
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ValueError('it does not start with "XDF:"')
    tag, _, content = next(Chunks(path).read(), (0, 0, b""))
    if tag != Tag.FILE_HEADER:
        raise ValueError("it has no file header")
    return parse_xml(content.decode(errors="replace")).find("breathsync")


def own_settings(path: Path) -> dict[str, Any]:
    settings = None if (own := own_header(path)) is None else json.loads(own.findtext("settings", "{}"))
    return settings if isinstance(settings, dict) else {}


def _checked_settings(own: Element, name: str) -> RecordedSettings:
    try:
        stored = dict(json.loads(own.findtext("settings", "{}")))
        return RecordedSettings.checked(stored, f"The settings in {name} cannot be used")
    except InputError as error:
        raise InputError(f"{error} Check that it is unchanged.") from None


def _parts(path: Path, own: Element) -> dict[int, Chunks]:
    found, session = {int(own.findtext("part", "1")): path}, own.findtext("session")
    for other in path.parent.glob(f"{glob.escape(Path(first_name(path)).stem)}*.xdf") if session else ():
        try:
            if (header := own_header(other)) is not None and header.findtext("session") == session:
                found.setdefault(int(header.findtext("part", "1")), other)
        except (ValueError, InputError):
            continue  # A part that was created on a full disk has no header.
    return {part: Chunks(found[part]) for part in sorted(found)}


class SessionRecording(Recording):
    """A recording that breathsync made, in one or more parts."""

    one_person = False

    def __init__(self, path: Path, own: Element) -> None:
        format_version = int(own.findtext("format_version", ""))
        if format_version > FORMAT_VERSION:
            versions = f"format version {format_version}, and this breathsync reads up to {FORMAT_VERSION}"
            raise InputError(f"{path.name} has {versions}. Upgrade breathsync.")
        self._parts, self._session = _parts(path, own), own.findtext("session")
        self.path = self._first = next(iter(self._parts.values())).path
        self.name = self._first.name
        self.settings = _checked_settings(own, self.name)
        self.streams = {}
        ticks: list[bytes] = []
        for part in self._parts.values():
            for tag, stream, content in part.read(lambda tag, stream: stream == CLOCK_STREAM or tag == _HEADER):
                if tag == Tag.STREAM_HEADER and stream not in OWN_HEADERS and len(self.streams) < MOST_STREAMS:
                    self.streams[stream] = Opened(stream, *parse_header(content.decode(errors="replace")))
                elif tag == Tag.SAMPLES and len(content) == _TICK.size:
                    ticks[1:] = [content]
        if not ticks:
            raise InputError(f"{path.name} ends before its first sample, so there is nothing to replay.")
        first, last = (_TICK.unpack(ticks[at])[0] for at in (0, -1))
        head_start_s = self.settings.head_start_s or 0.0
        if not (abs(first) < 1e12 and 0 <= head_start_s <= _LONGEST_HEAD_START_S):
            raise ValueError("its clock makes no sense")
        self.origin = first if self.settings.starts_at_first_tick else None
        self.duration_s = (last - first if 0 <= last - first <= LONGEST_RECORDING_S else 0.0) + head_start_s
        self._notices = [text for part in self._parts.values() for text in part.notices()]
        if absent := [part + 1 for part in [0, *self._parts][:-1] if part + 1 not in self._parts]:
            text = f"Part {absent[0]} of this recording is not beside the others, so some time is missing."
            self._notices.append(text)

    def _device(self, opened: Opened) -> object:
        return opened.header.identity

    @cached_property
    def fingerprint(self) -> str:
        """It is of the session's id, since the files of a bed grow, and its oldest are deleted."""
        if self._session:
            return hashlib.sha256(self._session.encode()).hexdigest()[:16]
        with self._first.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        return self.resumed({}, step_s)

    def resumed(self, place: Place, step_s: float = 0.2, *, goal: Goal | None = None) -> Iterator[Event]:
        yield from (Notice(text) for text in self._notices if not place)
        opened: set[int] = place.setdefault("opened", set())
        now: float | None = place.get("now")
        for number, part in self._parts.items():
            if number < place.get("part", 0):
                continue
            within = number == place.get("part")
            place |= {"part": number, "chunks": place["chunks"] if within else {}}
            closing: list[Closed] = []
            known, repeating, repeated = set(opened), number > 1 and not within, set[int]()
            longest_s = LONGEST_GAP_S if within else LONGEST_RECORDING_S
            for tag, stream, content in part.read(bookmark=place["chunks"]):
                if repeating and tag == Tag.BOUNDARY:
                    # Each part repeats the open streams' headers. One that is absent closed between the parts.
                    closing, repeating = [Closed(number) for number in sorted(known - repeated)], False
                if repeating:
                    repeated.add(stream)
                try:
                    event = None if repeating and stream in known else self._event(tag, stream, content, opened)
                    if isinstance(event, Tick):
                        if now is not None and not -_LONGEST_HEAD_START_S <= event.now - now <= longest_s:
                            raise ValueError("not a time")
                        now = place["now"] = event.now
                        longest_s = LONGEST_GAP_S
                except DAMAGE:
                    event = Notice(part.damage_notice)
                # A footer means that a stream was lost only if more follows, since every file ends in footers.
                # Markers do not count, since a note may be added after the end.
                if isinstance(event, Closed):
                    closing.append(event)
                elif event:
                    if closing and not (stream in self.streams and self.streams[stream].header.is_markers):
                        opened -= {closed.stream for closed in closing}
                        yield from closing
                        closing = []
                    yield event

    def _event(self, tag: int, stream: int, content: bytes, opened: set[int]) -> Event | None:
        if tag == _SAMPLES and stream in opened:
            return Samples(stream, *unpack_samples(self.streams[stream].header, content))
        if stream in OWN_HEADERS:
            if tag != _SAMPLES:
                return None
            if stream == CLOCK_STREAM and len(content) == _TICK.size and content.startswith(b"\1\1\10"):
                return Tick(_TICK.unpack(content)[0])
            stamps, values = unpack_samples(OWN_HEADERS[stream], content)
            if stream == CLOCK_STREAM:
                return Tick(float(stamps[0]))
            return Notice(read_notice([*values[:, 0]])) if stream == LOG_STREAM else Trouble(*values[0])
        if tag == Tag.STREAM_HEADER and stream not in opened:
            event = self.streams[stream]
            opened.add(stream)
            return event
        if stream not in opened:
            return None
        if tag == Tag.CLOCK_OFFSET:
            return ClockOffset(stream, *struct.unpack("<dd", content))
        return Closed(stream) if tag == Tag.FOOTER else None


def read_xdf(path: Path) -> Recording:
    return read_foreign(path) if (own := own_header(path)) is None else SessionRecording(path, own)


def _members(path: Path) -> list[Path]:
    first = path.with_name(first_name(path))
    return sorted(file for file in path.parent.glob(f"{glob.escape(first.stem)}*") if first_name(file) == first.name)


def _is_later_part(path: Path) -> bool:
    return path.suffix.lower() == ".xdf" and path.name != first_name(path) and _members(path)[0] != path


XDF = Format("XDF", (".xdf",), read_xdf, lambda path: path.glob("*.xdf"), _members, _is_later_part, states_rate=True)
