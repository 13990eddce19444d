"""The signals of any moment, from the recordings that a bed has made or is still making."""

import math
import struct
import threading
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import EEG, KINDS
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Opened
from breathsync.stream.core.header_xml import parse_header, parse_xml
from breathsync.stream.formats.xdf.chunks import DAMAGE, Chunks, Tag, unpack_samples
from breathsync.stream.formats.xdf.own import own_settings
from breathsync.stream.formats.xdf.own_streams import CLOCK_STREAM, OWN_HEADERS

_LATEST_S = 10  # Samples are recorded some time after their stamps.
_GAP_S = 2.0
_SAMPLES = int(Tag.SAMPLES)


class Part(NamedTuple):
    """One file of a recording, and the Unix times of its making and of its last change."""

    began: float
    ended: float
    path: Path


class PastSignal(NamedTuple):
    """One channel's rows of Unix time and value. NaN breaks the line."""

    role: str
    label: str
    rows: FloatArray


def parts_in(folder: Path) -> list[Part]:
    """Return them in order of time. Files that cannot be read are left out."""
    parts = []
    for path in folder.glob("*.xdf"):
        with suppress(OSError, InputError, StopIteration, *DAMAGE):
            header = parse_xml(next(Chunks(path).read())[2].decode(errors="replace"))
            began = datetime.fromisoformat(header.findtext("datetime", "")).timestamp()
            parts.append(Part(began, path.stat().st_mtime, path))
    return sorted(parts)


def head_start_s(part: Part) -> float:
    """Return how long before its first file was made a rehearsal's signals begin."""
    return 0.0 if "_part" in part.path.name else own_settings(part.path).get("head_start_s") or 0.0


class _Index:
    """Where each minute begins in one part, and what is needed to read on from there."""

    def __init__(self, part: Part) -> None:
        self._part, self._place = part, dict[str, int]()
        self._streams: dict[int, Opened] = {}
        self._offsets_s: dict[int, float] = {}
        self._to_unix = math.nan
        self._minutes: list[tuple[float, dict[str, int], dict[int, float]]] = [(-math.inf, {}, {})]
        """Each has its Unix time, its place in the file, and the streams' clock offsets then."""

    def follow(self) -> None:
        """Take in what has been written since the last call."""
        chunks = Chunks(self._part.path)
        for tag, stream, content in chunks.read(
            lambda tag, stream: tag != _SAMPLES or stream == CLOCK_STREAM, self._place
        ):
            try:
                if tag == _SAMPLES:
                    if math.isnan(self._to_unix):
                        self._to_unix = self._part.began - head_start_s(self._part) - _tick(content)
                    if (now := _tick(content) + self._to_unix) > self._minutes[-1][0] + 60:
                        self._minutes.append((now, dict(self._place), dict(self._offsets_s)))
                elif tag == Tag.STREAM_HEADER and stream not in OWN_HEADERS:
                    self._streams[stream] = Opened(stream, *parse_header(content.decode(errors="replace")))
                elif tag == Tag.CLOCK_OFFSET:
                    self._offsets_s[stream] = struct.unpack("<dd", content)[1]
            except (InputError, *DAMAGE):
                continue

    def read(self, start: float, end: float) -> Iterator[PastSignal]:
        """Yield pieces that cover the span."""
        *_, (_, place, offsets_s) = (minute for minute in self._minutes if minute[0] < start - _LATEST_S)
        offsets_s = dict(offsets_s)
        for tag, stream, content in Chunks(self._part.path).read(bookmark=dict(place)):
            with suppress(*DAMAGE):
                if tag == Tag.CLOCK_OFFSET:
                    offsets_s[stream] = struct.unpack("<dd", content)[1]
                elif tag == _SAMPLES and stream == CLOCK_STREAM:
                    if _tick(content) + self._to_unix > max(end, self._part.began) + _LATEST_S:
                        return
                elif tag == _SAMPLES and (opened := self._streams.get(stream)):
                    yield from _pieces(opened, content, offsets_s.get(stream, 0.0) + self._to_unix)


def _tick(content: bytes) -> float:
    return struct.unpack_from("<d", content, 3)[0]


def _pieces(opened: Opened, content: bytes, to_unix: float) -> Iterator[PastSignal]:
    if shown := {at: role for at, role in opened.roles.items() if is_shown(role)}:
        stamps, values = unpack_samples(opened.header, content)
        for at, role in shown.items():
            yield PastSignal(role, opened.header.channels[at].label, np.column_stack((stamps + to_unix, values[:, at])))


def is_shown(role: str) -> bool:
    return role != EEG and role in KINDS


class PastSignals:
    """Reads a folder's recordings. Each part is indexed once, so a moment then takes no longer in a long one."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._indexes, self._lock = folder, dict[Path, _Index](), threading.Lock()

    def between(self, start: float, end: float) -> list[PastSignal]:
        pieces: dict[tuple[str, str], list[FloatArray]] = {}
        for part in parts_in(self._folder):
            with self._lock, suppress(OSError):  # It may just have been deleted.
                if part.ended > start and part.began - head_start_s(part) < end + _LATEST_S:
                    (index := self._indexes.setdefault(part.path, _Index(part))).follow()
                    for role, label, rows in index.read(start, end):
                        pieces.setdefault((role, label), []).append(rows)
        return [PastSignal(*key, _evened(np.concatenate(own), start, end)) for key, own in pieces.items()]


def _evened(rows: FloatArray, start: float, end: float) -> FloatArray:
    """A radio stamps its samples in bursts, so they are spaced evenly between gaps."""
    steps_s = np.diff(rows[:, 0])
    gap_s = max(_GAP_S, 3 * float(np.median(steps_s)) if len(steps_s) else 0)
    runs = [
        np.column_stack((np.linspace(run[0, 0], run[-1, 0], len(run))[[*range(len(run)), -1]], [*run[:, 1], np.nan]))
        for run in np.split(rows, np.flatnonzero(abs(steps_s) > gap_s) + 1)
    ]
    rows = np.concatenate(runs)
    return rows[(start <= rows[:, 0]) & (rows[:, 0] <= end)]
