"""Movesense's JSON: packets of ECG samples, each with one stamp in milliseconds, or else beat intervals."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.limits import check_size
from breathsync.stream.files.decoding import decode
from breathsync.stream.formats.file_format import Format, ReadOptions
from breathsync.stream.formats.in_memory import read_arrays
from breathsync.stream.recording.recording import TrackRecording

_LARGEST_FILE = 2**29


def _objects(content: Any, key: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield every object with its key. The apps nest the same packets in different ways."""
    if isinstance(content, dict):
        yield key, content
        for name, inner in content.items():
            yield from _objects(inner, name)
    elif isinstance(content, list) and content and isinstance(content[0], dict):
        for inner in content:
            yield from _objects(inner, key)


def read_json(path: Path, options: ReadOptions) -> TrackRecording:
    check_size(path.name, "a length", path.stat().st_size, _LARGEST_FILE)
    objects = list(_objects(json.loads(decode(path.read_bytes(), options.encoding))))
    if packets := [
        fields for key, fields in objects if "ecg" in key.lower() and "Timestamp" in fields and fields.get("Samples")
    ]:
        stamps = np.concatenate([np.full(len(packet["Samples"]), float(packet["Timestamp"])) for packet in packets])
        samples = np.concatenate([packet["Samples"] for packet in packets]).astype(float)
        return read_arrays(path.name, [("time (ms)", stamps), ("ECG", samples)], options)
    if intervals := [interval for _, fields in objects for interval in fields.get("rrData", ())]:
        return read_arrays(path.name, [("RR", np.array(intervals, dtype=float))], options)
    raise InputError(f"{path.name} holds no ECG or beat intervals from Movesense. Give the file that has the signals.")


def _is_other_json(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        with suppress(OSError), path.open("rb") as file:
            head = file.read(2**16)
            return b'"Samples"' not in head and b'"rrData"' not in head
    return False


MOVESENSE = Format("Movesense", (".json",), read_json, is_part=_is_other_json, takes_options=True)
