"""A BIDS run: its physio tables, which JSON sidecars describe, its EEG file with its channels, and its events."""

import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import LONGEST_GAP_S, check_signal, check_size
from breathsync.stream.files.decoding import decode, read_lines
from breathsync.stream.formats.brainvision import read_vhdr
from breathsync.stream.formats.edf import read_edf
from breathsync.stream.formats.file_format import Format, ReadOptions, is_hidden, named_in_header
from breathsync.stream.formats.in_memory import read_memory
from breathsync.stream.formats.mne_files import EEGLAB
from breathsync.stream.formats.text.table import Table, body, find_separator, peek, split
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Spool, Track, delayed, marker_track, untimed_events

_SUFFIXES = ("_physio.tsv.gz", "_physio.tsv", "_eeg.edf", "_eeg.bdf", "_eeg.vhdr", "_eeg.set")
_NO_VALUES = "onset", "duration", "trial_type", "value", "sample"  # In BIDS, `value` is a trigger's code.
_PHYSIO = re.compile(r"(?i).*_physio\.tsv(\.gz)?")
_EEG = re.compile(r"(?i).*_eeg\.(edf|bdf|vhdr|set)")


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a name, such as sub-01."""
    return dict(re.findall(r"([a-z]+)-([^_.]+)", path.name))


def _applying(path: Path, ending: str, *, without: str = "") -> list[Path]:
    """Return the files that this one inherits from, in its folder and above, with the most specific last."""
    own = {key: value for key, value in entities(path).items() if key != without}
    found: list[Path] = []
    for folder in Path(os.path.abspath(path)).parents[:4]:  # noqa: PTH100 - a DataLad link must not be followed
        shared = (
            file for file in folder.glob(f"*{ending}") if entities(file).items() <= own.items() and not is_hidden(file)
        )
        found[:0] = sorted(shared, key=lambda file: len(entities(file)))
        if (folder / "dataset_description.json").exists():
            break
    return found


def _sidecar(path: Path, encoding: str | None) -> dict[str, Any]:
    described: dict[str, Any] = {}
    for sidecar in _applying(path, "physio.json"):
        check_size(sidecar.name, "a length", sidecar.stat().st_size)
        described |= json.loads(decode(sidecar.read_bytes(), encoding))
    if lacking := [key for key in ("SamplingFrequency", "Columns") if key not in described]:
        cure = f"Put {path.name.partition('.')[0]}.json beside it."
        raise InputError(f"{path.name} has no sidecar that gives {' and '.join(lacking)}. {cure}")
    return described


def _track(path: Path, described: dict[str, Any], start_s: float, encoding: str | None) -> Track:
    labels, rate_hz = [plain(str(name)) for name in described["Columns"]], float(described["SamplingFrequency"])
    check_signal(path.name, len(labels), rate_hz or -1)
    head, lines = peek(read_lines(path, encoding))
    spool, rows = Spool(len(labels)), split(lines, find_separator(head) if len(labels) > 1 else "\t")
    for cells in Table(path.name, labels).blocks(body(path.name, rows, len(labels), [labels])):
        if not spool.count and not any(cells.columns[-1]):
            raise InputError(f"The sidecar of {path.name} names {len(labels)} columns, but it has fewer. Correct it.")
        spool.add(start_s + (spool.count + np.arange(len(cells.lines))) / rate_hz, cells.numbers)
    told = [column if isinstance(column := described.get(label), dict) else {} for label in labels]
    kinds, units = ([plain(str(column.get(key, ""))) for column in told] for key in ("MeasureType", "Units"))
    channels = tuple(map(Channel, labels, (kind.replace("Ventilation", "Respiratory") for kind in kinds), units))
    name = plain(entities(path).get("recording", "physio"))
    return spool.track(Header(name=name, kind="", rate_hz=rate_hz, channels=channels))


def _rows(path: Path, ending: str, encoding: str | None) -> Iterator[dict[str, str]]:
    """Yield the rows of the run's table of this kind, if it has one."""
    for table in _applying(path, ending, without="recording")[-1:]:
        head, lines = peek(line for line in read_lines(table, encoding) if line[1].strip())
        rows = (row for _, row in split(lines, next((mark for mark in "\t,;" if head and mark in head[0][1]), " ")))
        names = [name.lower() for name in next(rows, [])]
        yield from (dict(zip(names, row, strict=False)) for row in rows)


def _events(path: Path, encoding: str | None) -> tuple[list[tuple[float, str, float]], list[dict[str, str]]]:
    """Return the markers, and the cells of each that may be values."""
    markers, columns = [], []
    for cells in _rows(path, "events.tsv", encoding):
        text = next((cells[key] for key in ("trial_type", "value") if cells.get(key, "n/a") != "n/a"), "event")
        onset_s, length_s = (
            float(cell) if re.fullmatch(r"-?\d+(\.\d*)?([eE][-+]?\d\d?)?", cell := cells.get(key, "")) else None
            for key in ("onset", "duration")
        )
        if any(cells.values()):
            markers.append((np.nan if onset_s is None else onset_s, text, max(length_s or 0.0, 0.0)))
            columns.append({key: cell for key, cell in cells.items() if key not in _NO_VALUES})
    return markers, columns


def _described(channel: Channel, row: dict[str, str] | None) -> Channel:
    if row is None:
        return channel
    kind, bad = plain(row.get("type", "n/a")), row.get("status", "").lower() == "bad"
    return (
        replace(channel, bad=bad) if kind in ("", "n/a") else replace(channel, kind=kind, kind_is_stated=True, bad=bad)
    )


def _read_eeg(path: Path, options: ReadOptions) -> TrackRecording:
    if (suffix := path.suffix.lower()) == ".set":
        return read_memory(EEGLAB.read(path), options, path.name)
    return (read_vhdr if suffix == ".vhdr" else read_edf)(path, options)


def _with_channels(path: Path, tracks: list[Track], encoding: str | None) -> list[Track]:
    """Give each channel its type and status from channels.tsv."""
    rows = {plain(row.get("name", "")).casefold(): row for row in _rows(path, "channels.tsv", encoding)}
    described = (
        [_described(channel, rows.get(channel.label.casefold())) for channel in track.header.channels]
        for track in tracks
    )
    return [
        replace(track, header=replace(track.header, channels=tuple(channels)))
        for track, channels in zip(tracks, described, strict=True)
    ]


def of_the_run(path: Path, pattern: re.Pattern[str]) -> list[Path]:
    """Return the matching files of the same run: those beside it whose names differ at most in `recording-`."""
    run = entities(path) | {"recording": ""}
    files = sorted(file for file in path.parent.iterdir() if pattern.fullmatch(file.name) and not is_hidden(file))
    return [file for file in files if file == path or (len(run) > 1 and entities(file) | {"recording": ""} == run)]


def read_bids(path: Path, options: ReadOptions) -> TrackRecording:
    """Read every table of the run, with its events and its EEG file. StartTime counts from the start of the EEG."""
    if _EEG.fullmatch(path.name) and "sub" not in entities(path):
        return _read_eeg(path, options)  # It only ends as a BIDS name does.
    eeg: list[Track] = []
    notices: list[str] = []
    events, columns = _events(path, options.encoding)
    for file in [path] if _EEG.fullmatch(path.name) else of_the_run(path, _EEG)[:1]:
        own = _read_eeg(file, options)
        eeg, notices = _with_channels(file, own.tracks, options.encoding), [*own.notices]
        events = [(float(own.after_pauses(np.array(onset_s))), text, length_s) for onset_s, text, length_s in events]
    sidecars = {file: _sidecar(file, options.encoding) for file in of_the_run(path, _PHYSIO)}
    starts_s = {file: float(described.get("StartTime", 0)) for file, described in sidecars.items()}
    zero_s = min([*starts_s.values(), *([0.0] if eeg else [])])
    if not all(math.isfinite(start_s) and start_s - zero_s < LONGEST_GAP_S for start_s in starts_s.values()):
        raise InputError(f"The StartTime of {path.name}, or of a table beside it, is days from the rest. Correct it.")
    tracks = [
        _track(file, described, starts_s[file] - zero_s, options.encoding) for file, described in sidecars.items()
    ]
    tracks += [delayed(track, -zero_s) for track in eeg]
    tracks.append(delayed(marker_track("events", events, columns), -zero_s))
    notices += untimed_events("the table of events", events)
    recording = TrackRecording(path.name, tracks, notices=notices)
    recording.from_mne = *(own.from_mne if eeg else ()), partial(np.add, -zero_s)
    return recording


def _headers(path: Path) -> Iterable[Path]:
    if (path / "dataset_description.json").exists():
        return [*path.glob("**/*_physio.tsv*")] or [
            file for file in path.glob("**/*_eeg.*") if _EEG.fullmatch(file.name)
        ]
    return [path.with_suffix(".tsv.gz")] if path.name.endswith("_physio.json") else []


def _members(path: Path) -> Iterator[Path]:
    for table in of_the_run(path, _PHYSIO):
        yield from (table, *_applying(table, "physio.json"))
    for eeg in of_the_run(path, _EEG):
        yield from named_in_header(eeg) if eeg.suffix.lower() == ".vhdr" else [eeg]
        yield from EEGLAB.find_members(eeg)
    for ending in ("events.tsv", "channels.tsv") if entities(path) else ():
        yield from _applying(path, ending, without="recording")


def _is_part(path: Path) -> bool:
    """A run is listed under its first table."""
    in_run = _PHYSIO.fullmatch(path.name) or _EEG.fullmatch(path.name)
    return bool(in_run) and of_the_run(path, _PHYSIO)[:1] not in ([], [path])


BIDS = Format("BIDS", _SUFFIXES, read_bids, _headers, _members, _is_part, states_rate=True, takes_options=True)
