"""WFDB records, as PhysioNet has them, with their beat annotations."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, plain
from breathsync.stream.core.limits import LONGEST_CHUNK, check_held, check_signal, check_size
from breathsync.stream.formats.file_format import Format, ReadOptions, named_in_header
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Track, even_track, group_by_rate, interval_track, marker_track

_ANNOTATORS = ("atr", "ecg", "qrs", "qrsc", "ann")
_NORMAL, _OTHER_BEATS = "NLRB", "AaJSVrFejnE/fQ?"
_SAMPLE_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5, "310": 4 / 3, "311": 4 / 3}


def _frames_held(path: Path, signals: Sequence[Any]) -> float:
    """Return how many frames the shortest signal file holds; infinity if they are compressed."""
    frame_bytes: defaultdict[tuple[str, int], float] = defaultdict(float)
    for signal in signals:
        if signal.format in _SAMPLE_BYTES and signal.file_name != "~":
            size = _SAMPLE_BYTES[signal.format] * signal.samples_per_frame
            frame_bytes[signal.file_name, signal.byte_offset or 0] += size
    held = (((path.parent / name).stat().st_size - offset) // size for (name, offset), size in frame_bytes.items())
    return min(held, default=np.inf)


def _read_frames(path: Path, **selection: Any) -> Any:
    import wfdb

    return wfdb.read_record(path.absolute(), layout="expanded", **selection)


def _signals(path: Path, record: Any, wanted_s: float) -> list[Track]:
    length, from_anywhere = record.n_frames, bool(record.n_frames)
    if hasattr(record, "segments"):
        first_frame = _read_frames(path, stop=1)
        signals, frames = [own.logical for own in first_frame.metadata.channels], first_frame.signals.samples_per_frame
    else:
        signals, frames = record.signals, [signal.samples_per_frame or 1 for signal in record.signals]
        check_signal(path.name, record.n_signals, record.fs * max(frames))
        held = _frames_held(path, signals)
        check_held(path.name, (length or 0) / record.fs, held / record.fs, wanted_s)
        length = min(length or held, held)
        from_anywhere &= all(signal.format != "8" for signal in signals)

    def read(indices: list[int], first: int, end: int) -> NDArray[np.float64]:
        each = frames[indices[0]]
        if from_anywhere:
            part = _read_frames(path, start=first // each, stop=end // each, channels=indices)
            return np.column_stack(part.signals.values)
        # Format 8, which stores differences, and a record of unstated length can only be read from the start.
        return np.column_stack(_read_frames(path, channels=indices).signals.values)[first:end]

    channels = [
        Channel(plain(signal.name or "").strip(" ,") or str(number), unit=plain(signal.units or ""))
        for number, signal in enumerate(signals, 1)
    ]
    rated = [(channel, float(record.fs * count)) for channel, count in zip(channels, frames, strict=True)]
    return [
        even_track(header, int(length) * frames[indices[0]], partial(read, indices), frames[indices[0]])
        for header, indices in group_by_rate(path.stem, rated)
    ]


def _annotations(path: Path, annotator: str, rate_hz: float) -> list[Track]:
    """Return beat intervals and markers. An interval beside an abnormal beat is negative, so that it is not used."""
    import wfdb

    check_size(path.name, "a length", path.stat().st_size, LONGEST_CHUNK // 8)
    read = wfdb.read_annotations(path.absolute().with_suffix(""), annotator=annotator)
    times_s, symbols = read.sample / (read.fs or rate_hz), np.array([*map(str, read.symbol)], dtype=str)
    normal, beat = np.isin(symbols, list(_NORMAL)), np.isin(symbols, list(_NORMAL + _OTHER_BEATS))
    signs = np.where(normal[beat][1:] & normal[beat][:-1], 1, -1)
    texts = [plain(f"{symbol} {note}") for symbol, note in zip(symbols, read.aux_note, strict=True)]
    beats = interval_track(f"{path.stem} beats", annotator, times_s[beat][1:], signs * np.diff(times_s[beat]))
    return [beats, marker_track(f"{path.stem} {annotator}", [(times_s[at], texts[at]) for at in np.where(~normal)[0]])]


def read_wfdb(path: Path, options: ReadOptions) -> TrackRecording:
    import wfdb

    warnings.filterwarnings("ignore", "The base (date|time) is not a valid")  # MIMIC-IV gives only a year.
    check_size(path.name, "a header", path.stat().st_size)
    notices = []
    try:
        record = wfdb.read_header(path.absolute())
        check_signal(path.name, record.n_signals or 1, record.fs or -1)
        if not hasattr(record, "segments") and len(record.signals) != record.n_signals:
            raise InputError(
                f"{path.name} claims {record.n_signals} signals, but describes fewer or more. Copy it again."
            )
        tracks = _signals(path, record, options.duration_s) if record.n_signals else []
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else "one of its files"
        raise InputError(f"The record {path.stem} needs {missing}. Put it in the same folder.") from None
    own_files = [signal.file_name for signal in getattr(record, "signals", ())]
    for annotator in _ANNOTATORS:
        if (beside := path.with_suffix(f".{annotator}")).is_file() and beside.name not in own_files:
            try:
                tracks += _annotations(beside, annotator, record.fs)
                break
            except (ValueError, LookupError, TypeError):
                notices.append(f"{beside.name} is not a readable annotation file, and was left out.")
    return TrackRecording(path.name, tracks, notices=notices)


def _headers(path: Path) -> list[Path]:
    if path.suffix.lower() in (".dat", ".mat", ".atr") and path.with_suffix(".hea").is_file():
        return [path.with_suffix(".hea")]
    return [] if path.exists() else [Path(f"{path}.hea")]  # WFDB's own tools name a record with no suffix.


def _first_words(header: Path) -> list[str]:
    with header.open(encoding="utf-8", errors="replace") as file:
        return re.findall(r"(?m)^\s*([^\s#]+)", file.read(LONGEST_CHUNK))


@cache
def _segments(folder: Path, changed_ns: int) -> dict[str, set[str]]:
    """Return the segments of each record that has some. Such a record's first word is NAME/COUNT."""
    words = {header.stem: _first_words(header) for header in folder.glob("*.hea") if os.access(header, os.R_OK)}
    return {stem: {*own[1:]} for stem, own in words.items() if own and "/" in own[0]}


def _is_segment(path: Path) -> bool:
    records = _segments(path.parent, path.parent.stat().st_mtime_ns).values() if path.suffix == ".hea" else ()
    return any(path.stem in segments for segments in records)


WFDB = Format(
    "WFDB", (".hea",), read_wfdb, _headers, named_in_header, _is_segment, states_rate=True, takes_options=True
)
