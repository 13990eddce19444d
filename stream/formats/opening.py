"""Open a recording from a file of any format, or from signals in memory."""

import math
import os
from contextlib import nullcontext, suppress
from pathlib import Path

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.limits import check_rate
from breathsync.stream.files.decoding import check_encoding
from breathsync.stream.formats.file_format import ReadOptions, is_hidden, rate_not_wanted
from breathsync.stream.formats.in_memory import read_memory
from breathsync.stream.formats.registry import FORMATS, format_of
from breathsync.stream.recording.recording import Recording, explained
from breathsync.stream.settings.channel_selection import ChannelSelection


def may_need_rate(path: Path) -> bool:
    return (found := format_of(path)) is not None and not found.states_rate


def _locate(path: Path) -> Path:
    """Return the file to read. A recording may be named by any of its files, or by a folder that holds no other."""
    for file_format in FORMATS:
        if headers := sorted(
            header
            for header in file_format.find_headers(path)
            if header.is_file() and (header.parent == path.parent or not is_hidden(header))
        ):
            if len(headers) > 1 and not {*headers[1:]} <= {*file_format.find_members(headers[0])}:
                raise InputError(f"{path} is a folder. Name the recording in it, such as {headers[0]}.")
            return headers[0]
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the recording in it.")
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a link to a file that is not here. In a DataLad data set, run `datalad get` on it."
        )
    if path.name.startswith("._"):
        raise InputError(f"{path.name} holds only what macOS notes about a file. Open {path.name[2:]}.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    return path


def _read(source: object, options: ReadOptions, name: str = "") -> Recording:
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Recording) else read_memory(source, options, name)
    path = _locate(Path(source))
    if (found := format_of(path)) is None:
        known = ", ".join(suffix for file_format in FORMATS for suffix in file_format.suffixes)
        raise InputError(f"{path.name} is not of a known kind. Give a file that ends in one of {known}.")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty. Check that it was copied whole.")
    if options.rate_hz and found.states_rate:
        raise rate_not_wanted(path.name)
    with explained(path.name, found.name):
        recording = _read(found.read(path, options) if found.takes_options else found.read(path), options, path.name)
    recording.path = recording.path or path
    return recording


def open_recording(
    path: object,
    rate_hz: float | None = None,
    *,
    selection: ChannelSelection | None = None,
    duration_s: float | None = None,
    encoding: str | None = None,
    needs_no_role: bool = False,
) -> Recording:
    """Open a file, an MNE Raw, a DataFrame or a mapping of arrays, as docs/files.md describes.

    `rate_hz` is for signals with no times. With `selection`, channels are also given their roles. `duration_s` lets
    a file that was cut short open if it holds that much. `encoding` names the codec of the file's text.
    With `needs_no_role`, it opens even if the roles cannot be settled.
    """
    check_encoding(encoding)
    rate_hz = None if rate_hz is None else check_rate(setting("rate_hz"), rate_hz)
    intervals = selection.intervals if selection else None
    recording = _read(path, ReadOptions(rate_hz, intervals, duration_s or math.inf, encoding))
    if selection:
        from breathsync.stream.formats.channel_check import assign_checked_roles  # It needs numba.

        with suppress(InputError) if needs_no_role else nullcontext():
            assign_checked_roles(recording, selection)
    return recording
