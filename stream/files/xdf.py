"""XDF: our own recordings event by event, and other recorders' through pyxdf."""

import io
import json
import logging
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from breathsync.stream.errors import InputError
from breathsync.stream.events import ClockOffset, Closed, Event, Notice, Opened, Samples, Tick
from breathsync.stream.files.recorder import CLOCK_STREAM, FORMAT_VERSION, LOG_STREAM
from breathsync.stream.files.recording import LoadedRecording, Recording, Track
from breathsync.stream.files.xdf_chunks import MAGIC, Tag, chunks, unpack_samples
from breathsync.stream.header_xml import parse_header

_SPLICE_GAP_S = 5.0


def _stream_of(content: bytes) -> int:
    return int.from_bytes(content[:4], "little")


def _opened(content: bytes) -> Opened:
    return Opened(_stream_of(content), *parse_header(content[4:].decode(errors="replace")))


def _torn(path: Path, lost_bytes: int) -> list[str]:
    text = f"{path.name} is cut short or damaged. Its last {lost_bytes} bytes were left out; the file is unchanged."
    return [text] if lost_bytes else []


class SessionRecording(Recording):
    """A file that `Recorder` wrote. It is read a chunk at a time."""

    origin = None
    one_person = False

    def __init__(self, path: Path, own: ElementTree.Element) -> None:
        format_version = int(own.findtext("format_version", ""))
        if format_version > FORMAT_VERSION:
            raise InputError(
                f"{path.name} has format version {format_version}, and this breathsync reads up to "
                f"{FORMAT_VERSION}. Upgrade breathsync."
            )
        self.name, self._path, self._size = path.name, path, path.stat().st_size
        self.settings = json.loads(own.findtext("settings", "{}"))
        self.streams = {}
        self._own: dict[int, Opened] = {}
        ticks: list[bytes] = []
        with path.open("rb") as file:
            for tag, content in chunks(file, self._size):
                if tag == Tag.STREAM_HEADER:
                    opened = _opened(content)
                    (self._own if opened.stream >= CLOCK_STREAM else self.streams)[opened.stream] = opened
                elif tag == Tag.SAMPLES and _stream_of(content) == CLOCK_STREAM:
                    ticks[1:] = [content]
            self._notices = _torn(path, self._size - file.tell())
        times = [unpack_samples(self._own[CLOCK_STREAM].header, content[4:])[0][0] for content in ticks]
        if not times:
            raise InputError(f"{path.name} ends before its first sample, so there is nothing to replay.")
        self.duration_s = float(times[-1] - times[0]) + self.settings.get("head_start_s", 0.0)

    def _device(self, opened: Opened) -> object:
        return opened.header.identity

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        yield from (Notice(text) for text in self._notices)
        closing: list[Event] = []
        with self._path.open("rb") as file:
            for tag, content in chunks(file, self._size):
                try:
                    event = self._event(tag, content)
                except (ValueError, LookupError, struct.error):
                    yield from (Notice(text) for text in _torn(self._path, self._size - file.tell() + len(content)))
                    return
                # The footers that end the file are not streams being lost.
                if isinstance(event, Closed):
                    closing.append(event)
                elif event:
                    yield from closing
                    closing.clear()
                    yield event

    def _event(self, tag: int, content: bytes) -> Event | None:
        stream = _stream_of(content)
        if tag == Tag.SAMPLES:
            header = (self._own.get(stream) or self.streams[stream]).header
            stamps, values = unpack_samples(header, content[4:])
            if stream == CLOCK_STREAM:
                if not math.isfinite(stamps[0]):
                    raise ValueError("not a time")
                return Tick(float(stamps[0]))
            return Notice(values[0, 0]) if stream == LOG_STREAM else Samples(stream, stamps, values)
        if stream not in self.streams:
            return None
        if tag == Tag.CLOCK_OFFSET:
            return ClockOffset(stream, *struct.unpack_from("<dd", content, 4))
        return self.streams[stream] if tag == Tag.STREAM_HEADER else Closed(stream) if tag == Tag.FOOTER else None


def _read_foreign(path: Path) -> LoadedRecording:
    import pyxdf

    content = io.BytesIO(path.read_bytes())
    size = len(content.getbuffer())
    found = [_opened(chunk) for tag, chunk in chunks(content, size) if tag == Tag.STREAM_HEADER]
    headers = {opened.stream: opened.header for opened in found}
    notices = _torn(path, size - content.tell())
    content.truncate()  # pyxdf may invent a last sample from a torn chunk.
    content.seek(0)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    tracks = []
    for stream in pyxdf.load_xdf(content, dejitter_timestamps=False)[0]:
        header, stamps = headers[stream["info"]["stream_id"]], np.asarray(stream["time_stamps"], dtype=float)
        values = np.array(stream["time_series"], dtype=object if header.is_text else None)
        sound = np.isfinite(stamps)
        stamps, values = stamps[sound], values[sound]
        steps = np.diff(stamps, prepend=stamps[:1])
        if (back := steps < -_SPLICE_GAP_S).any():
            stamps = stamps + np.cumsum(np.where(back, _SPLICE_GAP_S - steps, 0.0))
            notices.append(
                f'The stamps of "{header.name}" jump back. What follows is placed after a gap, '
                "and may not line up with other streams."
            )
        tracks.append(Track(header, stamps, values))
    start = min((one.stamps[0] for one in tracks if len(one.stamps) and not one.header.is_text), default=0.0)
    tracks = [Track(one.header, one.stamps - start, one.values) for one in tracks]
    return LoadedRecording(path.name, tracks, notices=notices, one_person=False)


def read_xdf(path: Path) -> Recording:
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ValueError('it does not start with "XDF:"')
        tag, content = next(chunks(file, path.stat().st_size), (0, b""))
    if tag != Tag.FILE_HEADER:
        raise ValueError("it has no file header")
    own = ElementTree.fromstring(content).find("breathsync")
    return _read_foreign(path) if own is None else SessionRecording(path, own)
