"""The signals of any moment, from the recordings that a bed has made or is still making."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import EEG, KINDS, MORE_RESP
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Opened
from breathsync.stream.core.header_xml import parse_header, parse_xml
from breathsync.stream.formats.xdf.chunks import DAMAGE, Chunks, Tag, unpack_samples
from breathsync.stream.formats.xdf.own import own_settings
from breathsync.stream.formats.xdf.own_streams import CLOCK_STREAM, OWN_HEADERS

_LATEST_S = 10  # Samples are recorded some time after their stamps.
_GAP_S = 2.0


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


def past_signals(folder: Path, start: float, end: float) -> list[PastSignal]:
    """Only the parts that hold the span are read, so this takes no longer in a long recording."""
    pieces: dict[tuple[str, str], list[FloatArray]] = {}
    for part in parts_in(folder):
        if part.ended > start and part.began - head_start_s(part) < end + _LATEST_S:
            for role, label, rows in _read(part, start, end):
                pieces.setdefault((role, label), []).append(rows)
    return [PastSignal(*key, _evened(np.concatenate(own), start, end)) for key, own in pieces.items()]


def _read(part: Part, start: float, end: float) -> Iterator[PastSignal]:
    streams: dict[int, Opened] = {}
    offsets_s: dict[int, float] = {}
    to_unix, now = math.nan, part.began

    def wanted(tag: int, stream: int) -> bool:
        return stream == CLOCK_STREAM or tag != Tag.SAMPLES or now > start - _LATEST_S

    for tag, stream, content in Chunks(part.path).read(wanted):
        with suppress(InputError, *DAMAGE):
            if stream == CLOCK_STREAM and tag == Tag.SAMPLES:
                tick = struct.unpack_from("<d", content, 3)[0]
                to_unix = part.began - head_start_s(part) - tick if math.isnan(to_unix) else to_unix
                if (now := max(tick + to_unix, part.began)) > max(end, part.began) + _LATEST_S:
                    return
            elif tag == Tag.STREAM_HEADER and stream not in OWN_HEADERS:
                streams[stream] = Opened(stream, *parse_header(content.decode(errors="replace")))
            elif tag == Tag.CLOCK_OFFSET:
                offsets_s[stream] = struct.unpack("<dd", content)[1]
            elif tag == Tag.SAMPLES and (opened := streams.get(stream)) and opened.roles and not math.isnan(to_unix):
                stamps, values = unpack_samples(opened.header, content)
                times = stamps + offsets_s.get(stream, 0.0) + to_unix
                for at, role in opened.roles.items():
                    if role != EEG and (role in KINDS or role == MORE_RESP):
                        yield PastSignal(
                            role, opened.header.channels[at].label, np.column_stack((times, values[:, at]))
                        )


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
