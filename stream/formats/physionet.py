"""WFDB records, as PhysioNet has them, with their beat annotations."""

import warnings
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


def _frames_held(path: Path, record: Any) -> float:
    """Return how many frames the shortest signal file holds; infinity if they are compressed."""
    frame_bytes: dict[tuple[str, int], float] = {}
    described = record.file_name, record.fmt, record.samps_per_frame, record.byte_offset
    for name, form, samples, offset in zip(*described, strict=True):
        if form in _SAMPLE_BYTES and name != "~":
            key = name, offset or 0
            frame_bytes[key] = frame_bytes.get(key, 0) + _SAMPLE_BYTES[form] * samples
    held = (((path.parent / name).stat().st_size - offset) // size for (name, offset), size in frame_bytes.items())
    return min(held, default=np.inf)


def _signals(path: Path, base: str, record: Any, wanted_s: float) -> list[Track]:
    import wfdb

    length = record.sig_len
    if isinstance(record, wfdb.MultiRecord):
        record = wfdb.rdrecord(base, sampto=1, smooth_frames=False)
    else:
        check_signal(path.name, record.n_sig, record.fs * max(record.samps_per_frame))
        held = _frames_held(path, record)
        check_held(path.name, (length or 0) / record.fs, held / record.fs, wanted_s)
        length = min(length or held, held)
    frames = [count or 1 for count in record.samps_per_frame or [1] * record.n_sig]

    def read(indices: list[int], first: int, end: int) -> NDArray[np.float64]:
        each = frames[indices[0]]
        if record.sig_len and "8" not in (record.fmt or ()):
            part = wfdb.rdrecord(base, first // each, end // each, indices, smooth_frames=False)
            return np.column_stack(part.e_p_signal)
        # Format 8, which stores differences, and a record of unstated length can only be read from the start.
        return np.column_stack(wfdb.rdrecord(base, channels=indices, smooth_frames=False).e_p_signal)[first:end]

    labels = [plain(label or "").strip(" ,") or str(at) for at, label in enumerate(record.sig_name, 1)]
    channels = [Channel(label, unit=plain(record.units[at] or "")) for at, label in enumerate(labels)]
    signals = [(channel, float(record.fs * frames[at])) for at, channel in enumerate(channels)]
    return [
        even_track(header, int(length) * frames[indices[0]], partial(read, indices), frames[indices[0]])
        for header, indices in group_by_rate(path.stem, signals)
    ]


def _annotations(path: Path, base: str, annotator: str, rate_hz: float) -> list[Track]:
    """Return beat intervals and markers. An interval beside an abnormal beat is negative, so that it is not used."""
    import wfdb

    check_size(path.name, "a length", path.stat().st_size, LONGEST_CHUNK // 8)
    read = wfdb.rdann(base, annotator)
    times_s, symbols = read.sample / (read.fs or rate_hz), np.array([str(one) for one in read.symbol], dtype=str)
    normal, beat = np.isin(symbols, list(_NORMAL)), np.isin(symbols, list(_NORMAL + _OTHER_BEATS))
    signs = np.where(normal[beat][1:] & normal[beat][:-1], 1, -1)
    texts = [plain(f"{symbol} {note}") for symbol, note in zip(symbols, read.aux_note, strict=True)]
    beats = interval_track(f"{path.stem} beats", annotator, times_s[beat][1:], signs * np.diff(times_s[beat]))
    return [beats, marker_track(f"{path.stem} {annotator}", [(times_s[at], texts[at]) for at in np.where(~normal)[0]])]


@cache
def _allow_any_date() -> None:
    """wfdb refuses a date that is only a year, as MIMIC-IV has. It has no option for that, and no date is used here."""
    from wfdb.io import _header

    warnings.filterwarnings("ignore", "The base date is not a valid")  # Newer versions warn of it instead.
    parse = _header._parse_record_line

    def parse_leniently(line: str) -> Any:
        try:
            return parse(line)
        except ValueError:
            return parse(" ".join(line.split()[:4]))

    _header._parse_record_line = parse_leniently


def read_wfdb(path: Path, options: ReadOptions) -> TrackRecording:
    import wfdb

    _allow_any_date()
    check_size(path.name, "a header", path.stat().st_size)
    base, notices = str(path.absolute().with_suffix("")), []
    try:
        record = wfdb.rdheader(base)
        check_signal(path.name, record.n_sig or 1, record.fs or -1)
        if record.n_sig and not isinstance(record, wfdb.MultiRecord) and len(record.file_name or ()) != record.n_sig:
            raise InputError(f"{path.name} claims {record.n_sig} signals, but describes fewer or more. Copy it again.")
        tracks = _signals(path, base, record, options.duration_s) if record.n_sig else []
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else "one of its files"
        raise InputError(f"The record {path.stem} needs {missing}. Put it in the same folder.") from None
    own_files = getattr(record, "file_name", None) or ()
    for annotator in _ANNOTATORS:
        if (beside := path.with_suffix(f".{annotator}")).is_file() and beside.name not in own_files:
            try:
                tracks += _annotations(beside, base, annotator, record.fs)
                break
            except (ValueError, LookupError, TypeError):
                notices.append(f"{beside.name} is not a readable annotation file, and was left out.")
    return TrackRecording(path.name, tracks, notices=notices)


def _headers(path: Path) -> list[Path]:
    if path.suffix.lower() in (".dat", ".mat", ".atr") and path.with_suffix(".hea").is_file():
        return [path.with_suffix(".hea")]
    return [] if path.exists() else [Path(f"{path}.hea")]  # WFDB's own tools name a record with no suffix.


WFDB = Format("WFDB", (".hea",), read_wfdb, _headers, named_in_header, states_rate=True, takes_options=True)
