"""Text files. Their first lines tell a program's own export from a plain table."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from breathsync.stream.files.decoding import Line, read_lines
from breathsync.stream.formats.file_format import Format, ReadOptions
from breathsync.stream.formats.text.columns import read_columns
from breathsync.stream.formats.text.devices import (
    acqknowledge,
    apple_watch,
    empatica,
    kubios,
    labchart,
    logger_pro,
    openbci,
    opensignals,
    polar_hrm,
)
from breathsync.stream.formats.text.table import peek
from breathsync.stream.recording.recording import TrackRecording

_SUFFIXES = tuple(
    suffix + packed for packed in ("", ".gz") for suffix in (".csv", ".tsv", ".txt", ".rr", ".ibi", ".hrm")
)
_TITLE_LINES = 20

# Each has a TITLE, which matches one of the file's first lines.
_READERS = opensignals, openbci, labchart
"""These have a `read_export`, which returns the recording."""
_REWRITERS = acqknowledge, apple_watch, empatica, kubios, logger_pro, polar_hrm
"""These have an `as_table`, which returns the lines of a plain table."""


def read_table(path: Path, lines: Callable[[], Iterator[Line]], options: ReadOptions) -> TrackRecording:
    """`lines` gives the file's text from the start."""
    head, everything = peek(lines())
    for device in (*_REWRITERS, *_READERS):
        if any(device.TITLE.match(line) for _, line in head[:_TITLE_LINES]):
            if device in _READERS:
                return device.read_export(path, head, everything, options.rate_hz)
            return read_columns(path.name, lambda: device.as_table(path.name, head, lines()), options)  # noqa: B023
    return read_columns(path.name, lines, options)


def read_text(path: Path, options: ReadOptions) -> TrackRecording:
    return read_table(path, partial(read_lines, path, options.encoding), options)


TEXT = Format(name="text", suffixes=_SUFFIXES, read=read_text, takes_options=True)
