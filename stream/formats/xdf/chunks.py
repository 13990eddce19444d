"""The bytes of XDF: chunks, and the samples in them."""

import struct
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.events import Header
from breathsync.stream.core.header_xml import SAMPLE_TYPES
from breathsync.stream.core.limits import LONGEST_CHUNK

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
DAMAGE = (ValueError, LookupError, struct.error)
Run = tuple[bool, int, bytes]
"""Samples in a row that all have a stamp, or all lack one: which of the two, their count, and their bytes."""
_LONGEST_RUN = 512  # Each run looks this far ahead.


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    FOOTER = 6


_STREAMLESS = frozenset((Tag.FILE_HEADER, Tag.BOUNDARY))
_HEADS = {width: struct.Struct(f"<x{code}HI") for width, code in ((1, "B"), (4, "I"), (8, "Q"))}
_LONGEST_HEAD, _BLOCK = _HEADS[8].size, 2**16


def _length(number: int) -> bytes:
    width = 1 if number < 2**8 else 4 if number < 2**32 else 8
    return bytes([width]) + number.to_bytes(width, "little")


def _read_length(content: bytes, at: int) -> tuple[int, int]:
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def chunk(tag: Tag, content: bytes, stream: int | None = None) -> bytes:
    head = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream))
    return _length(len(head) + len(content)) + head + content


class Chunks:
    """Reads a file's complete chunks. After damage it continues at the next boundary chunk."""

    def __init__(self, path: Path, size: int | None = None) -> None:
        self.path, self.size = path, path.stat().st_size if size is None else size
        self.lost_bytes = 0
        self.damage_notice = f"{path.name} has damaged chunks, which were left out. The file is unchanged."

    def read(
        self, wanted: Callable[[int, int], bool] | None = None, bookmark: dict[str, Any] | None = None
    ) -> Iterator[tuple[int, int, bytes]]:
        """Yield the tag, the stream and the content of each chunk for which `wanted(tag, stream)` is true.

        `bookmark["byte"]` says where to begin, and is kept at the chunk after the one that was yielded.
        """
        mark = {} if bookmark is None else bookmark
        self.lost_bytes, at, size = 0, mark.get("byte", len(MAGIC)), self.size
        held, held_at = b"", at  # A live recording has a hundred small chunks a second, so they are read many at once.
        with self.path.open("rb") as file:
            while at < size:
                if (place := at - held_at) + _LONGEST_HEAD > len(held):
                    file.seek(at)
                    held, held_at, place = file.read(_BLOCK).ljust(_LONGEST_HEAD, b"\0"), at, 0
                start, head = 1 + held[place], _HEADS.get(held[place])
                length, tag, stream = head.unpack_from(held, place) if head else (0, 0, 0)
                skipped, stream = (2, 0) if tag in _STREAMLESS else (6, stream)
                if not skipped <= length <= size - at - start or length > LONGEST_CHUNK:
                    at = self._recover(file, at)
                    continue
                if wanted is None or wanted(tag, stream):
                    mark["byte"] = at + start + length
                    if (end := place + start + length) <= len(held):
                        yield tag, stream, held[place + start + skipped : end]
                    else:
                        file.seek(at + start + skipped)
                        yield tag, stream, file.read(length - skipped)
                at += start + length

    def notices(self) -> list[str]:
        effect = f"{self.lost_bytes} bytes were left out; the file is unchanged."
        return [f"{self.path.name} is cut short or damaged. {effect}"] if self.lost_bytes else []

    def _recover(self, file: BinaryIO, at: int) -> int:
        resumed = self.size
        for start in range(at, self.size, 2**20):
            file.seek(start)
            if (found := file.read(2**20 + len(BOUNDARY)).find(BOUNDARY)) >= 0:
                resumed = start + found + len(BOUNDARY)
                break
        self.lost_bytes += resumed - at
        return resumed


@lru_cache(maxsize=64)
def _row_type(sample_format: str, channels: int) -> np.dtype[Any]:
    values = ("values", SAMPLE_TYPES[sample_format], (channels,))
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), values])


def pack_samples(header: Header, stamps: NDArray[np.float64], values: NDArray[Any]) -> bytes:
    """Every sample gets its own stamp."""
    parts = [_length(len(stamps))]
    if header.is_text:
        for stamp, row in zip(stamps, values, strict=True):
            parts.append(struct.pack("<Bd", 8, stamp))
            parts += [_length(len(encoded := text.encode())) + encoded for text in row]
    else:
        rows = np.empty(len(stamps), _row_type(header.sample_format, len(header.channels)))
        rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, stamps, values
        parts.append(rows.tobytes())
    return b"".join(parts)


def sample_runs(header: Header, content: bytes) -> list[Run]:
    """Split a chunk of numbers wherever stamps begin or cease. Raise one of `DAMAGE` if it makes no sense."""
    (count, at), runs = _read_length(content, 0), []
    stamped_bytes = _row_type(header.sample_format, len(header.channels)).itemsize
    while count:
        size = stamped_bytes if content[at] else stamped_bytes - 8
        flags = content[at : at + size * min(count, _LONGEST_RUN) : size]
        length = len(flags) - len(flags.lstrip(flags[:1]))
        runs.append((bool(content[at]), length, content[at : at + size * length]))
        count, at = count - length, at + size * length
    if at != len(content):
        raise ValueError("a chunk does not end with its last sample")
    return runs


def join_runs(header: Header, runs: Sequence[Run]) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Return the stamps and the values. A stamp that was left out is NaN."""
    row = _row_type(header.sample_format, len(header.channels))
    bare_row = np.dtype([("stamp_bytes", "u1"), ("values", row["values"])])
    full = np.frombuffer(b"".join(content for stamped, _, content in runs if stamped), row)
    bare = np.frombuffer(b"".join(content for stamped, _, content in runs if not stamped), bare_row)
    if not len(bare):
        return full["stamp"].copy(), full["values"].copy()
    has_stamp = np.repeat([run[0] for run in runs], [run[1] for run in runs])
    stamps, values = np.full(len(has_stamp), np.nan), np.empty(len(has_stamp), row["values"])
    stamps[has_stamp], values[has_stamp], values[~has_stamp] = full["stamp"], full["values"], bare["values"]
    return stamps, values


def unpack_samples(header: Header, content: bytes) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """The reverse of `pack_samples`. A stamp that was left out is NaN. Raise one of `DAMAGE` if it makes no sense."""
    (count, at), channels = _read_length(content, 0), len(header.channels)
    if count * (1 + channels) > len(content):
        raise ValueError("a chunk claims more samples than it holds")
    if not header.is_text:
        if count * (row := _row_type(header.sample_format, channels)).itemsize != len(content) - at:
            return join_runs(header, sample_runs(header, content))
        rows = np.frombuffer(content, row, count, at)
        return rows["stamp"].copy(), rows["values"].copy()
    stamps, cells = np.full(count, np.nan), []
    for index in range(count):
        if content[at]:
            stamps[index] = struct.unpack_from("<d", content, at + 1)[0]
        at += 9 if content[at] else 1
        for _ in range(channels):
            length, at = _read_length(content, at)
            cells.append(content[at : at + length].decode(errors="replace"))
            at += length
    if at != len(content):
        raise ValueError("a chunk does not end with its last sample")
    return stamps, np.array(cells, object).reshape(count, channels)
