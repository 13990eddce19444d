"""The bytes of XDF: chunks, and the samples in them."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.events import Header
from breathsync.stream.header_xml import SAMPLE_TYPES

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    FOOTER = 6


def _length(number: int) -> bytes:
    width = 1 if number < 2**8 else 4 if number < 2**32 else 8
    return bytes([width]) + number.to_bytes(width, "little")


def _read_length(content: bytes, at: int) -> tuple[int, int]:
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def chunk(tag: Tag, content: bytes, stream: int | None = None) -> bytes:
    head = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream))
    return _length(len(head) + len(content)) + head + content


def chunks(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """Yield each whole chunk's tag and content. Stop at a torn one, with the file positioned at its start."""
    at = file.seek(len(MAGIC))
    while (width := file.read(1)) in (b"\x01", b"\x04", b"\x08"):
        length = int.from_bytes(file.read(width[0]), "little")
        end = at + 1 + width[0] + length
        if length < 2 or end > size:
            break
        yield int.from_bytes(file.read(2), "little"), file.read(length - 2)
        at = end
    file.seek(at)


def _row_type(header: Header) -> np.dtype[Any]:
    values = ("values", SAMPLE_TYPES[header.sample_format], (len(header.channels),))
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), values])


def pack_samples(header: Header, stamps: NDArray[np.float64], values: NDArray[Any]) -> bytes:
    """Every sample gets its own stamp."""
    parts = [_length(len(stamps))]
    if header.is_text:
        for stamp, row in zip(stamps, values, strict=True):
            parts.append(struct.pack("<Bd", 8, stamp))
            parts += [_length(len(encoded := text.encode())) + encoded for text in row]
    else:
        rows = np.empty(len(stamps), _row_type(header))
        rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, stamps, values
        parts.append(rows.tobytes())
    return b"".join(parts)


def unpack_samples(header: Header, content: bytes) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """The reverse of `pack_samples`. Other recorders leave stamps out, so pyxdf reads their files."""
    count, at = _read_length(content, 0)
    if not header.is_text:
        rows = np.frombuffer(content, _row_type(header), count, at)
        return rows["stamp"].copy(), rows["values"].copy()
    stamps, texts = [], []
    for _ in range(count):
        stamps.append(struct.unpack_from("<Bd", content, at)[1])
        at += 9
        for _ in header.channels:
            length, at = _read_length(content, at)
            texts.append(content[at : at + length].decode(errors="replace"))
            at += length
    return np.array(stamps), np.array(texts, dtype=object).reshape(count, len(header.channels))
