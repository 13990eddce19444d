"""The text export of OpenSignals, for BITalino and biosignalsplux."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import check_signal
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.text.counter import SampleCounter
from breathsync.stream.formats.text.table import Table, body, find_separator, is_data, split
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Spool

TITLE = re.compile(r"(?i)\W*OpenSignals\sText\sFile\sFormat")


def _devices(name: str, head: list[Line]) -> tuple[list[dict[str, Any]], int]:
    """Return the header's devices, in the order of their columns, and the header's line."""
    for number, line in head:
        if "{" in line and "sampling rate" in line.lower():
            text = line[line.index("{") : line.rindex("}") + 1]
            # A spreadsheet may have doubled its quotation marks.
            described = json.loads(text.replace('""', '"') if text.startswith('{""') else text)
            devices = [{key.lower(): value for key, value in device.items()} for device in described.values()]
            return sorted(devices, key=lambda device: device.get("position", 0)), number
    raise InputError(f"{name} has lost the header line that names its columns and rate. Export it again.")


def read_export(path: Path, head: list[Line], lines: Iterator[Line], given_hz: float | None) -> TrackRecording:
    devices, header_line = _devices(path.name, head)
    labels = [plain(str(label)) for device in devices for label in device["column"]]
    rate_hz = given_hz or float(devices[0]["sampling rate"])
    check_signal(path.name, len(labels), rate_hz or -1)
    if any(device["sampling rate"] != devices[0]["sampling rate"] for device in devices):
        raise InputError(f"The devices in {path.name} have different rates. Export each by itself.")
    channels: dict[int, Channel] = {}
    end = 0
    for number, device in enumerate(devices, 1):
        # The analogue channels come last. The rest are left out, or the digital output O1 would pass for EEG.
        end += len(device["column"])
        for at, (sensor, label) in enumerate(sensors := [*zip(device["sensor"], device["label"], strict=True)]):
            name = f"{label} ({number})" if len(devices) > 1 else str(label)
            channels[end - len(sensors) + at] = Channel(plain(name), plain(str(sensor)))
    separator = find_separator([line for line in head if line[0] > header_line + 1])
    rows = split((line for line in lines if line[0] > header_line), separator)
    rows = (row for row in rows if is_data(row[1][:1]) or is_data(row[1][1:]))
    # BITalino counts to 16. Other devices count in 16 bits or more.
    bitalino = "bitalino" in str(devices[0].get("device", "")).lower()
    counter = SampleCounter((16 if bitalino else 2**16) if labels[0].lower() == "nseq" else None)
    spool = Spool(len(labels))
    for cells in Table(path.name, labels, separator).blocks(body(path.name, rows, len(labels))):
        spool.add(counter.indices(cells.numbers[:, 0]) / rate_hz, cells.numbers)
    header = Header(name=plain(path.stem), kind="", rate_hz=rate_hz, channels=tuple(channels.values()))
    return TrackRecording(path.name, [spool.track(header, list(channels))], notices=counter.notices(path.name))
