"""EDF, EDF+ and BDF, read a few records at a time.

edfio cannot serve here: it loads BDF whole, gives no times for the records of EDF+D, and stops at a malformed
annotation or a decimal comma in the header. Working around those needs the whole header, and so all of this reader.
"""

import bisect
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core import limits
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, plain
from breathsync.stream.files.decoding import decode_name
from breathsync.stream.formats.file_format import Format, ReadOptions
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import BLOCK_VALUES, Block, Track, group_by_rate, marker_track
from breathsync.stream.settings.recorded import RecordedSettings

MISSING = "BAD_missing"
"""EDF has no NaN, so an exported file marks each gap with this annotation, followed by the signal's label."""

Note = tuple[float, float, str]
"""An annotation: its start and length in seconds, and its text."""

_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_NOTE = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    first: int  # Its place in a record, in samples.
    count: int
    gain: float
    zero: float


def _number(text: str) -> float:
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(f'its header has "{text}" for a number')
    return value


def _high_pass_hz(prefiltering: str) -> float:
    """Read `HP:0.5Hz`, or a time constant such as `HP:0.3s`."""
    found = re.search(r"HP:?\s*(\d*[.,]?\d+)\s*(s\b)?", prefiltering, re.IGNORECASE)
    value = float(found[1].replace(",", ".")) if found else 0.0
    return 1 / (math.tau * value) if found and found[2] and value else value


def _field(content: bytes, encoding: str | None) -> str:
    """A label that fills its field may end in half a letter of UTF-8."""
    return plain(decode_name(content if encoding else re.sub(rb"[\xc2-\xd1]\Z", b"", content), encoding))


def _signals(content: bytes, count: int, encoding: str | None) -> list[_Signal]:
    starts = np.cumsum((0, *_FIELD_BYTES)) * count
    signals, first = [], 0
    for index in range(count):
        label, transducer, unit, *ranges, filters, samples, _ = (
            _field(content[start + index * size : start + (index + 1) * size], encoding)
            for start, size in zip(starts, _FIELD_BYTES, strict=False)
        )
        low, high, bottom, top = (0, 1, 0, 1) if label in _ANNOTATIONS else map(_number, ranges)
        gain = (high - low) / (top - bottom) if top != bottom and high != low else 1.0
        if int(samples) < 0:
            raise ValueError(f'"{label}" claims {samples} samples a record')
        channel = Channel(label or str(index + 1), "", unit, _high_pass_hz(filters), transducer=transducer)
        signals.append(_Signal(channel, first, int(samples), gain, low - gain * bottom))
        first += int(samples)
    return signals


def _began(text: str) -> str:
    """EDF's years run from 1985, and its first day stands for a date that is withheld."""
    try:
        moment = datetime.strptime(text, "%d.%m.%y%H.%M.%S")
    except ValueError:
        return ""
    return (
        "" if text.startswith("01.01.85") else moment.replace(year=moment.year + 100 * (moment.year < 1985)).isoformat()
    )


class _File:
    def __init__(self, path: Path, options: ReadOptions, *, needs_signals: bool = True) -> None:
        self.path, size = path, path.stat().st_size
        with path.open("rb") as file:
            head = file.read(256).decode("latin-1")
            if len(head) < 256 or not head.startswith(("0 ", "\xffBIOSEMI")):
                raise ValueError("it does not start with an EDF or BDF header")
            count, claimed, self.record_s = int(head[252:]), int(head[236:244]), _number(head[244:252])
            limits.check_signal(path.name, count, 0)
            self.start = 256 * (count + 1)
            if self.start > size:
                raise ValueError(f"it ends inside its header, which claims {count} signals")
            self.signals = _signals(file.read(256 * count), count, options.encoding)
        self.width, self.broken = 3 if head[0] == "\xff" else 2, head[192:197] in ("EDF+D", "BDF+D")
        self.began = _began(head[168:184])
        self.record_bytes = self.width * sum(signal.count for signal in self.signals)
        if not (self.record_bytes and (self.record_s > 0 or not needs_signals)):
            raise InputError(f"{path.name} holds no signal, at most annotations. Open the file that has the signals.")
        limits.check_size(path.name, "records", self.record_bytes, limits.LONGEST_CHUNK // 4)
        held = (size - self.start) // self.record_bytes
        limits.check_held(path.name, claimed * self.record_s, held * self.record_s, options.duration_s)
        self.count = min(claimed, held) if claimed > 0 else held  # An interrupted recorder leaves −1.

    def records(self, from_record: int = 0) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        size = max(4 * BLOCK_VALUES // self.record_bytes, 1)
        with self.path.open("rb") as file:
            file.seek(self.start + from_record * self.record_bytes)
            for first in range(from_record, self.count, size):
                content = file.read(min(size, self.count - first) * self.record_bytes)
                yield first, np.frombuffer(content, np.uint8).reshape(-1, self.record_bytes)

    def part(self, records: NDArray[np.uint8], signal: _Signal) -> NDArray[np.uint8]:
        return records[:, self.width * signal.first : self.width * (signal.first + signal.count)]

    def values(self, records: NDArray[np.uint8], signal: _Signal) -> NDArray[np.float64]:
        parts = self.part(records, signal).reshape(-1, self.width)
        digital = parts[:, -1].astype(np.int8).astype(np.int32)
        for byte in reversed(range(self.width - 1)):
            digital = digital << 8 | parts[:, byte]
        return signal.gain * digital + signal.zero


def _annotations(file: _File, encoding: str | None) -> tuple[list[Note], dict[int, float]]:
    """Return the annotations, and the start time of each record that follows a gap."""
    signals = [signal for signal in file.signals if signal.channel.label in _ANNOTATIONS]
    notes: list[Note] = []
    breaks, zero_s, last = {0: 0.0}, 0.0, 0
    for first, records in file.records() if signals else ():
        for at, rows in enumerate(zip(*(file.part(records, signal) for signal in signals), strict=True), first):
            found = _NOTE.findall(b"\x00".join(row.tobytes() for row in rows))
            if found and found[0][2].startswith(b"\x14"):
                zero_s = zero_s if at else float(found[0][0])
                late_s = float(found[0][0]) - zero_s - breaks[last] - (at - last) * file.record_s
                if file.broken and abs(late_s) > 1e-3:
                    if not 0 < late_s < limits.LONGEST_GAP_S:
                        place = f"In {file.path.name}, record {at + 1}"
                        raise InputError(f"{place} starts {late_s:g} s from the end of the last. Split the file there.")
                    breaks[last := at] = float(found[0][0]) - zero_s
            for onset, length, texts in found if len(notes) < limits.MOST_MARKERS else ():
                words = filter(None, (decode_name(part, encoding) for part in texts.split(b"\x14")))
                notes += [(float(onset) - zero_s, float(length or 0), text) for text in words]
    return notes, breaks


def read_edf_notes(path: Path, encoding: str | None) -> tuple[list[Note], str]:
    """Return the annotations of a file that may hold nothing else, and when it began, if it says."""
    file = _File(path, ReadOptions(encoding=encoding), needs_signals=False)
    return _annotations(file, encoding)[0], file.began


def with_annotations(name: str, tracks: list[Track], title: str, notes: list[Note]) -> TrackRecording:
    """Make a gap of each MISSING annotation, and a marker of every other."""
    missing: dict[str, list[tuple[float, float]]] = {}
    for start_s, length_s, text in notes:
        if text.startswith(MISSING):
            missing.setdefault(text.removeprefix(MISSING).strip(), []).append((start_s, start_s + length_s))

    def blocks(track: Track, from_s: float = 0.0) -> Iterator[Block]:
        for stamps, values in track.blocks_near(from_s) if track.blocks_near else track.blocks():
            for column, channel in enumerate(track.header.channels):
                for span_s in missing.get(channel.label, ()):
                    values[slice(*stamps.searchsorted(np.array(span_s) - 0.5 / track.header.rate_hz)), column] = np.nan
            yield stamps, values

    markers = marker_track(
        title, [(at_s, text, length_s) for at_s, length_s, text in notes if not text.startswith(MISSING)]
    )
    gapped = [replace(track, blocks=partial(blocks, track), blocks_near=partial(blocks, track)) for track in tracks]
    return TrackRecording(name, [*gapped, markers])


def read_edf(path: Path, options: ReadOptions) -> TrackRecording:
    file = _File(path, options)
    notes, breaks = _annotations(file, options.encoding)
    firsts, starts_s = np.array(list(breaks)), np.array(list(breaks.values()))

    def onsets_s(records: NDArray[np.int64]) -> NDArray[np.float64]:
        part = firsts.searchsorted(records, side="right") - 1
        return starts_s[part] + (records - firsts[part]) * file.record_s

    def blocks(signals: list[_Signal], from_s: float = 0.0) -> Iterator[Block]:
        step_s = file.record_s / signals[0].count
        before = bisect.bisect(range(file.count), from_s, key=lambda at: onsets_s(np.array([at]))[0])
        for first, records in file.records(max(before - 2, 0)):
            stamps = (onsets_s(first + np.arange(len(records)))[:, None] + step_s * np.arange(signals[0].count)).ravel()
            yield stamps, np.column_stack([file.values(records, signal) for signal in signals])

    sampled = [signal for signal in file.signals if signal.count and signal.channel.label not in _ANNOTATIONS]
    end_s = float(onsets_s(np.array([file.count - 1]))[0]) + file.record_s if file.count else None
    tracks = []
    for header, indices in group_by_rate(
        path.stem, [(signal.channel, signal.count / file.record_s) for signal in sampled]
    ):
        own = partial(blocks, [sampled[at] for at in indices])
        tracks.append(Track(header, end_s and end_s - 1 / header.rate_hz, own, own, exact=len(breaks) == 1))
    recording = with_annotations(path.name, tracks, f"{path.stem} annotations", notes)
    if file.began:
        recording.settings = RecordedSettings(began=file.began)
    return recording


EDF = Format(name="EDF", suffixes=(".edf", ".bdf"), read=read_edf, states_rate=True, takes_options=True)
