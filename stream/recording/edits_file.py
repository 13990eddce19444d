"""The file that holds a recording's edits. The recording itself is never changed."""

import copy
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import SoftFileLock, Timeout
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from breathsync.dsp.kinds import EEG, RESP
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.files.decoding import decode
from breathsync.stream.files.folder import first_name
from breathsync.stream.files.writing import write_whole
from breathsync.stream.recording.edits import Edit, Edits
from breathsync.stream.recording.recording import Recording
from breathsync.stream.roles.choice import NONE, reference_columns

FORMAT_VERSION = 1
SUFFIX = ".edits.json"
_LOCK_WAIT_S = 5
GivenEdits = str | os.PathLike[str] | None
"""A file, a folder to look in, or "none". By default, the file beside the recording."""


class _Content(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format_version: int
    recording: str = ""
    fingerprint: str = ""
    clock_at_zero: float | None = Field(None, allow_inf_nan=False)
    """A live recording's time starts at its first sample. This holds it there, whichever channels are read."""
    edits: list[Edit]


def edits_path(recording: Path | None, given: GivenEdits) -> Path | None:
    """Return where a recording's edits are kept, or would be. None if it is to have none."""
    if given is not None and not isinstance(given, str | os.PathLike):
        raise InputError(f"{setting('edits')} is {given!r:.40}, but it should be the name of a file.")
    if given is not None and not Path(given).is_dir():
        return None if str(given).lower() == NONE else Path(given)
    name = recording and (first_name(recording) if recording.suffix == ".xdf" else recording.name)
    return recording and Path(given or recording.parent) / f"{name}{SUFFIX}"


def problem_text(error: ValidationError) -> str:
    first = error.errors()[0]
    places = [f"edit {place + 1}" for place in first["loc"] if isinstance(place, int)]
    places += [f'"{place}"' for place in first["loc"][-1:] if isinstance(place, str)]
    return ": ".join([*places, first["msg"].removeprefix("Value error, ")])


class EditsFile:
    """Reads and writes one recording's edits."""

    def __init__(self, recording: Recording, given: GivenEdits, *, may_be_new: bool = False) -> None:
        self.recording, self.path = recording, edits_path(recording.path, given)
        self._clock_at_zero: float | None = None
        if self.path and given and not (may_be_new or Path(given).exists()):
            raise InputError(f"There is no file {self.path}. Check {setting('edits')}.")

    def read(self) -> Edits:
        if not (self.path and self.path.exists()):
            return Edits()
        content = self._content(self.path)
        if content.fingerprint and content.fingerprint != self.recording.fingerprint:
            whose = "other signals of the same name" if content.recording == self.recording.name else content.recording
            raise InputError(
                f"{self.path.name} holds the edits of {whose}, and not of this {self.recording.name}. Name the right "
                f"file with {setting('edits')}, or use none with {setting('edits', NONE)}. If it is the same recording "
                'with the same times, delete the line "fingerprint".'
            )
        self._clock_at_zero = self._clock_at_zero if content.clock_at_zero is None else content.clock_at_zero
        return Edits(tuple(content.edits), self.path.name)

    def hold_origin(self, origin: float | None) -> None:
        """Take the clock's reading at the recording's start, as the analysis found it. The first one stays."""
        if self._clock_at_zero is None and self.recording.origin is None:
            self._clock_at_zero = origin

    def stamp(self) -> tuple[int, ...] | None:
        """Return what changes whenever the file is written; None if there is no file."""
        try:
            found = self.path.stat() if self.path else None
        except OSError:
            return None
        return (found.st_mtime_ns, found.st_size, found.st_ino) if found else None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other programs from writing between this one's `read` and `write`."""
        if not self.path:
            raise InputError(f"With {setting('edits', NONE)}, nothing can be edited. Start the replay without it.")
        lock = self.path.with_name(f"{self.path.name}.lock")
        try:
            with SoftFileLock(lock, timeout=_LOCK_WAIT_S):
                yield
        except Timeout:
            raise InputError(
                f"That edit was not made, since another program is writing. If none is, delete {lock}."
            ) from None
        except OSError as error:
            raise InputError(
                f"That edit was not made, since {self.path} cannot be written: {error.strerror}. Start the replay "
                f"with {setting('edits')} and a file elsewhere."
            ) from None

    def write(self, edits: Sequence[Edit]) -> Edits:
        """Call it while `locked`."""
        assert self.path
        head = {
            "format_version": FORMAT_VERSION,
            "recording": self.recording.name,
            "fingerprint": self.recording.fingerprint,
            **({} if self._clock_at_zero is None else {"clock_at_zero": self._clock_at_zero}),
        }
        lines = "".join(f'  "{key}": {json.dumps(value, ensure_ascii=False)},\n' for key, value in head.items())
        rows = ",\n".join(
            f"    {json.dumps(edit.model_dump(exclude_defaults=True), ensure_ascii=False)}" for edit in edits
        )
        write_whole(self.path, f'{{\n{lines}  "edits": [\n{rows}\n  ]\n}}\n', durable=True)
        return Edits(tuple(edits), self.path.name)

    def applied(self, edits: Edits) -> Recording:
        """Return the recording with these edits. Its roles must have been assigned."""
        recording, dropped = copy.copy(self.recording), edits.dropped_electrodes
        recording.edits, recording.streams = edits, dict(recording.streams)
        if recording.origin is None:
            recording.origin = self._clock_at_zero
        for stream, opened in recording.streams.items():
            labels = {at: opened.header.channels[at].label for at in opened.roles}
            roles = {at: role for at, role in opened.roles.items() if role != EEG or labels[at] not in dropped}
            reference_columns(opened.header, roles, recording.settings.reference)
            recording.streams[stream] = replace(opened, roles=roles)
            for label in {labels[at] for at, role in roles.items() if role == RESP} & {*edits.falls}:
                recording.settings = recording.settings.updated(flip_belt=edits.falls[label])
        return recording

    def _content(self, path: Path) -> _Content:
        try:
            content = json.loads(decode(path.read_bytes()))
            if not isinstance(content, dict):
                raise ValueError("it is not a JSON object")
            if isinstance(version := content.get("format_version"), int) and version > FORMAT_VERSION:
                raise InputError(f"{path.name} has format version {version}, which is too new. Upgrade breathsync.")
            return _Content.model_validate(content)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
        except (ValueError, RecursionError) as error:
            cause = problem_text(error) if isinstance(error, ValidationError) else str(error)
            raise InputError(
                f"{path.name} is not a sound file of edits ({cause[:200]}). Mend it, or go without it with "
                f"{setting('edits', NONE)}."
            ) from None


def with_edits(recording: Recording, given: GivenEdits) -> Recording:
    file = EditsFile(recording, given)
    return file.applied(file.read())
