"""The recordings in a folder or a BIDS data set, and the files that each is made of."""

import hashlib
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from breathsync import dsp, stream
from breathsync.stream.core.errors import InputError
from breathsync.stream.files.folder import REHEARSALS, is_result
from breathsync.stream.formats.file_format import is_hidden
from breathsync.stream.formats.hypnogram import HYPNOGRAM_FILE
from breathsync.stream.formats.registry import FORMATS, format_of
from breathsync.stream.recording.edits_file import edits_path

MARK = "study.json"
_NOT_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|changes|notes?|sha\d+sums|participants|subjects|demographics)\b.*|.*_(events|channels|scans|sessions)\.([ct]sv|xlsx)"
)
_NOT_RAW = ("derivatives", "sourcedata", "code", "stimuli")
_BIDS_DATA = re.compile(r"(?i).*_(physio|eeg)\..*")
UNKNOWN, RESULTS = "not of a known kind", "earlier results"


class Found(NamedTuple):
    """A folder's recordings, and what was passed over."""

    recordings: list[Path]
    passed_over: dict[Path, str]
    """Every other file or folder that no recording uses, with the reason."""


def _why_not_a_recording(path: Path, *, in_bids: bool) -> str:
    if is_hidden(path):
        return "hidden, or left by macOS or Excel"
    if is_result(path):
        return RESULTS
    if _NOT_DATA.fullmatch(path.name) or HYPNOGRAM_FILE.fullmatch(path.name):
        return "not a recording, by its name"
    if in_bids and not _BIDS_DATA.fullmatch(path.name):
        return "neither physio nor EEG, in a BIDS data set"
    if not format_of(path):
        return UNKNOWN
    return "not a recording by itself" if any(known.is_part(path) for known in FORMATS) else ""


def _why_not_entered(path: Path, seen: set[Path], *, in_bids: bool) -> str:
    if is_hidden(path):
        return "a hidden folder"
    if path.name == REHEARSALS:
        return "rehearsals with a virtual subject"
    if path.resolve() in seen:
        return "a link to a folder that was searched"
    if os.path.exists(path / MARK):  # noqa: PTH110 - it must not raise
        return "a study's results"
    return "not raw data, in a BIDS data set" if in_bids and path.name in _NOT_RAW else ""


def _walk(
    folder: Path, skipped: Collection[Path], seen: set[Path], *, in_bids: bool = False
) -> Iterator[tuple[Path, str]]:
    """Yield each file, with the reason if it is no recording."""
    seen.add(folder.resolve())
    in_bids = in_bids or (folder / "dataset_description.json").exists()
    try:
        inside = sorted(folder.iterdir())
    except OSError:
        yield folder, ""  # Opening it will give the reason.
        return
    for path in inside:
        if path.resolve() in skipped:
            continue
        if not path.is_dir():
            yield path, _why_not_a_recording(path, in_bids=in_bids)
        elif reason := _why_not_entered(path, seen, in_bids=in_bids):
            yield path, reason
        else:
            yield from _walk(path, skipped, seen, in_bids=in_bids)


def search(root: Path, skipped: Collection[Path] = ()) -> Found:
    if not root.is_dir():
        cure = "For one recording, use `breathsync analyze`." if root.exists() else "Check the name."
        raise InputError(f"{root} is not a folder. {cure}")
    reasons = dict(_walk(root, {file.resolve() for file in skipped}, set()))
    if not (recordings := [path for path, reason in reasons.items() if not reason]):
        cure = f"For its rehearsals, give {root / REHEARSALS}." if root / REHEARSALS in reasons else ""
        raise InputError(f"{root} holds no recording of a known kind. {cure or 'docs/files.md lists them.'}")
    used = set()
    for path in recordings:
        with suppress(OSError):
            used |= {file.absolute() for file in (*members(path), edits_path(path, None), events_beside(path)) if file}
    return Found(
        recordings, {path: reason for path, reason in reasons.items() if reason and path.absolute() not in used}
    )


def members(path: Path) -> list[Path]:
    return sorted({path, *(found.find_members(path) if (found := format_of(path)) else ())})


def events_beside(path: Path) -> Path | None:
    """Return the table of events that is named after a recording. A BIDS run reads its own."""
    tables = (path.with_name(f"{path.stem}_events{suffix}") for suffix in (".tsv", ".csv", ".xlsx"))
    return next((table for table in tables if table.is_file()), None)


def content_digest(path: Path) -> str:
    """Hash the contents of a recording's files. An unreadable file is reported later, when it is opened."""
    digest = hashlib.sha256()
    with suppress(OSError):
        for member in members(path):
            with member.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@cache
def program_digest() -> str:
    """Hash the analysis code, so that results of another release are neither reused nor mixed in."""
    digest = hashlib.sha256()
    for folder in (Path(dsp.__file__).parent, Path(stream.__file__).parent):
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            digest.update((folder / name).read_text(encoding="utf-8").encode())
    return digest.hexdigest()
