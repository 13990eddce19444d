"""XDF from other recorders, some chunks at a time.

pyxdf would load the whole file. So it only fits the clocks, from a small file with each piece's first and last stamp.
"""

import io
import logging
from array import array
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Header
from breathsync.stream.core.header_xml import format_header, parse_header
from breathsync.stream.core.limits import DAY_S, LONGEST_GAP_S, MOST_STREAMS, SPLICE_GAP_S
from breathsync.stream.formats.xdf.chunks import (
    DAMAGE,
    MAGIC,
    Chunks,
    Run,
    Tag,
    chunk,
    join_runs,
    pack_samples,
    sample_runs,
    unpack_samples,
)
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Block, Track

_STAMPS = Header(name="stamps", kind="", rate_hz=0, channels=(Channel("none"),), sample_format="int8")
_JOINED_BYTES = 2**17


class _Decoder:
    """Turns one stream's chunks into pieces, which have every stamp filled in and are split where the stamps jump."""

    def __init__(self, header: Header) -> None:
        self.header, self.last = header, 0.0
        self._runs: list[Run] = []
        self._bytes = 0

    def take(self, content: bytes) -> list[Block]:
        """Chunks of numbers are held back until there are many, since each may have only a few samples."""
        if self.header.is_text:
            return self._pieces(*unpack_samples(self.header, content))
        self._runs += sample_runs(self.header, content)
        self._bytes += len(content)
        return self.flush() if self._bytes > _JOINED_BYTES else []

    def flush(self) -> list[Block]:
        runs, self._runs, self._bytes = self._runs, [], 0
        return self._pieces(*join_runs(self.header, runs)) if runs else []

    def _pieces(self, stamps: NDArray[np.float64], values: NDArray[Any]) -> list[Block]:
        if not (given := np.abs(stamps) < 1e15).all():
            index = np.arange(len(stamps))
            anchors = np.maximum.accumulate(np.where(given, index, -1))
            step_s = 1 / self.header.rate_hz if self.header.rate_hz > 1e-6 else 0.0
            stamps = np.append(stamps, self.last)[anchors] + (index - anchors) * step_s
        if not len(stamps):
            return []
        self.last, cuts = float(stamps[-1]), np.flatnonzero(np.abs(np.diff(stamps)) > SPLICE_GAP_S) + 1
        return [(stamps[first:end], values[first:end]) for first, end in pairwise((0, *cuts, None))]


class _Stream:
    def __init__(self, header: Header) -> None:
        self.header, self.decoder = header, _Decoder(header)
        self.edges = array("d")
        """The first and the last stamp of each piece, in turn."""
        self.offsets: list[bytes] = []

    def note(self, pieces: list[Block]) -> None:
        for stamps, _ in pieces:
            self.edges.extend((stamps[0], stamps[-1]))


def _on_one_clock(own: _Stream) -> NDArray[np.float64]:
    """Return the stamps in `own.edges` on the recorder's clock."""
    import pyxdf

    edges = np.array(own.edges)
    if not own.offsets:
        return edges
    head = chunk(Tag.FILE_HEADER, b"<info><version>1.0</version></info>")
    head += chunk(Tag.STREAM_HEADER, format_header(_STAMPS, {}), 1)
    offsets = b"".join(chunk(Tag.CLOCK_OFFSET, content, 1) for content in own.offsets)
    samples = chunk(Tag.SAMPLES, pack_samples(_STAMPS, edges, np.zeros((len(edges), 1))), 1)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        (stream,) = pyxdf.load_xdf(io.BytesIO(MAGIC + head + offsets + samples), dejitter_timestamps=False)[0]
        if np.isfinite(stream["time_stamps"]).all():
            return np.asarray(stream["time_stamps"])
    return edges


def _pieces(file: Chunks, number: int, header: Header) -> Iterator[Block]:
    decoder, wanted = _Decoder(header), (int(Tag.SAMPLES), number)
    for _, _, content in Chunks(file.path, file.size).read(lambda tag, stream: (tag, stream) == wanted):
        try:
            pieces = decoder.take(content)
        except DAMAGE:
            continue
        yield from pieces
    yield from decoder.flush()


def _blocks(file: Chunks, number: int, header: Header, placed: NDArray[np.float64]) -> Iterator[Block]:
    """`placed` has the time of each piece's first and last sample. The clocks drift evenly in between."""
    for (stamps, values), (first_s, last_s) in zip(_pieces(file, number, header), placed.reshape(-1, 2), strict=False):
        span_s = stamps[-1] - stamps[0]
        pace = (last_s - first_s) / span_s if span_s > 1 else 1.0
        yield first_s + (stamps - stamps[0]) * pace, values


def read_foreign(path: Path) -> TrackRecording:
    file, damaged = Chunks(path), False
    streams: dict[int, _Stream] = {}
    for tag, number, content in file.read():
        if tag == Tag.STREAM_HEADER and number not in streams and len(streams) < MOST_STREAMS:
            streams[number] = _Stream(parse_header(content.decode(errors="replace"))[0])
        elif tag == Tag.CLOCK_OFFSET and number in streams and len(content) == 16:
            streams[number].offsets += [content] if (np.abs(np.frombuffer(content)) < 1e15).all() else []
        elif tag == Tag.SAMPLES:
            try:
                streams[number].note(streams[number].decoder.take(content))
            except DAMAGE:
                damaged = True
    for own in streams.values():
        own.note(own.decoder.flush())
    notices = file.notices() + ([file.damage_notice] if damaged else [])
    placed = {number: _on_one_clock(own) for number, own in streams.items() if own.edges}
    signals = [number for number in placed if not streams[number].header.is_markers]
    for number, edges in placed.items():
        steps, name = np.diff(edges, prepend=edges[0]), streams[number].header.name
        if (jumps := (steps < -SPLICE_GAP_S) | ((steps > LONGEST_GAP_S) & (number in signals))).any():
            edges += np.cumsum(np.where(jumps, SPLICE_GAP_S - steps, 0.0))
            effect = "What follows is placed after a gap, and may not line up with other streams."
            notices.append(f'The stamps of "{name}" jump. {effect}')
    start = min((placed[number][0] for number in signals), default=0.0)
    for number in signals:
        if placed[number][0] - start > LONGEST_GAP_S:
            name, days = streams[number].header.name, (placed[number][0] - start) / DAY_S
            placed[number] += start - placed[number][0]
            effect = "It is taken to start with the recording, so its timing is unverified."
            notices.append(f'The stamps of "{name}" are {days:.0f} days from the rest (Unix time, perhaps). {effect}')
    if not streams:
        raise InputError(f"{path.name} has no streams. Check that the recorder was started.")
    tracks = []
    for number, edges in placed.items():
        blocks = partial(_blocks, file, number, streams[number].header, edges - start)
        tracks.append(Track(streams[number].header, float(edges.max() - start), blocks))
    return TrackRecording(path.name, tracks, notices=notices, one_person=False)
