"""Events to an XDF file, in the order in which they happened. docs/results.md describes the layout."""

import json
import os
import struct
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from breathsync.stream.core.events import ClockOffset, Closed, Event, Header, Notice, Opened, Samples, Tick, Trouble
from breathsync.stream.core.header_xml import add_texts, format_header, to_bytes
from breathsync.stream.files.folder import create_folder
from breathsync.stream.files.writing import create_file, new_files
from breathsync.stream.formats.xdf.chunks import BOUNDARY, MAGIC, Tag, chunk, pack_samples
from breathsync.stream.formats.xdf.own_streams import (
    CLOCK_STREAM,
    FORMAT_VERSION,
    LOG_STREAM,
    OWN_HEADERS,
    TROUBLE_STREAM,
)
from breathsync.stream.formats.xdf.stored_notices import notice_samples
from breathsync.stream.recording.recording import Recording
from breathsync.stream.settings.recorded import RecordedSettings

_BOUNDARY_EVERY_S = 2


@dataclass
class _Tally:
    header: Header
    count: int = 0
    first: float = 0.0
    last: float = 0.0


class Recorder:
    """Creates its file, and refuses one that exists. All is handed to the system at each tick."""

    def __init__(self, path: Path, settings: RecordedSettings, now: float, *, session: str = "", part: int = 1) -> None:
        """The parts of one recording share their `session`."""
        self._file = create_file(path)
        self._open: dict[int, _Tally] = {}
        self._now = self._boundary_at = now
        started = datetime.now().astimezone().isoformat(timespec="milliseconds")
        info = add_texts(Element("info"), version="1.0", datetime=started)
        add_texts(
            SubElement(info, "breathsync"),
            format_version=FORMAT_VERSION,
            version=version("breathsync"),
            settings=json.dumps(settings.stored()),
            session=session,
            part=part,
        )
        self._file.write(MAGIC + chunk(Tag.FILE_HEADER, to_bytes(info)))

    def write(self, event: Event) -> None:
        match event:
            case Opened(stream, header, roles):
                self._open[stream] = _Tally(header)
                self._file.write(chunk(Tag.STREAM_HEADER, format_header(header, roles), stream))
            case Samples(stream, stamps, values) if len(stamps):
                tally = self._open[stream]
                tally.first, tally.last = tally.first if tally.count else stamps[0], stamps[-1]
                tally.count += len(stamps)
                self._file.write(chunk(Tag.SAMPLES, pack_samples(tally.header, stamps, values), stream))
            case ClockOffset(stream, stamp, offset_s):
                self._file.write(chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", stamp, offset_s), stream))
            case Closed(stream):
                tally = self._open.pop(stream)
                footer = add_texts(
                    Element("info"),
                    first_timestamp=tally.first,
                    last_timestamp=tally.last,
                    sample_count=tally.count,
                )
                self._file.write(chunk(Tag.FOOTER, to_bytes(footer), stream))
            case Notice(text):
                self._write_own(LOG_STREAM, np.array([[sample] for sample in notice_samples(text)], dtype=object))
            case Trouble(name, text):
                self._write_own(TROUBLE_STREAM, np.array([[name, text]], dtype=object))
            case Tick(now):
                self._now = now
                self._write_own(CLOCK_STREAM, np.zeros((1, 1)))
                if self._now >= self._boundary_at + _BOUNDARY_EVERY_S:
                    self.mark_boundary()
                self._file.flush()

    @property
    def size(self) -> int:
        return self._file.tell()

    def mark_boundary(self) -> None:
        """A reader that meets damage goes on from the next of these."""
        self._boundary_at = self._now
        self._file.write(chunk(Tag.BOUNDARY, BOUNDARY))

    def flush(self) -> None:
        self._file.flush()

    def sync(self) -> None:
        """Have the system put it on the disk. Another thread may call this."""
        with suppress(ValueError, OSError):  # A full disk shows at the next write.
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            for stream in list(self._open):
                self.write(Closed(stream))
            self._file.flush()
            os.fsync(self._file.fileno())

    def _write_own(self, stream: int, values: np.ndarray) -> None:
        if stream not in self._open:
            self.write(Opened(stream, OWN_HEADERS[stream]))
            self.write(ClockOffset(stream, self._now, 0.0))
        self.write(Samples(stream, np.full(len(values), self._now), values))


def append_markers(path: Path, header: Header, samples: Samples) -> None:
    """Add a new stream, with these samples, to a closed file."""
    contents = {
        Tag.STREAM_HEADER: format_header(header, {}),
        Tag.CLOCK_OFFSET: struct.pack("<dd", samples.stamps[0], 0.0),
        Tag.SAMPLES: pack_samples(header, samples.stamps, samples.values),
    }
    with path.open("ab") as file:
        file.write(b"".join(chunk(tag, content, samples.stream) for tag, content in contents.items()))


def write_recording(path: Path, recording: Recording) -> None:
    create_folder(path.parent)
    with new_files([path]) as places, ExitStack() as stack:
        places[path].unlink()
        recorder = stack.enter_context(closing(Recorder(places[path], recording.settings, 0.0)))
        recorder.write(Tick(0.0))
        for event in recording.events():
            recorder.write(event)
            if isinstance(event, Opened):
                recorder.write(ClockOffset(event.stream, 0.0, 0.0))
