"""The OpenBCI GUI's text files. Since version 5 they have a row of labels; before, the header describes the columns."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import MOST_MARKERS, check_signal
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.file_format import RateNeededError
from breathsync.stream.formats.text.counter import MissedTurns, SampleCounter
from breathsync.stream.formats.text.numbers import to_number
from breathsync.stream.formats.text.row_clock import best_clock
from breathsync.stream.formats.text.table import Table, find_table
from breathsync.stream.formats.text.times import time_columns
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Spool, marker_track

TITLE = re.compile(r"(?i)\W*OpenBCI\sRaw")


def _stated(head: list[Line], key: str) -> float | None:
    found = (re.match(rf"(?i)\W*{key}\s*=\s*(\d+(?:[.,]\d+)?)", plain(line)) for _, line in head)
    return next((to_number(match[1]) for match in found if match), None)


def _channel_count(table: Table, timed: list[int]) -> int:
    """Before version 4 the header does not say. A row is the counter, a board's channels, and three or more others."""
    if labelled := sum(label.lower().startswith("exg") for label in table.labels):
        return labelled
    columns = len(table.labels) - len(timed) - 1
    return next((count for count in (16, 8, 4) if columns >= count), columns)


def _counter(counts: NDArray[np.float64]) -> SampleCounter | None:
    """A Cyton counts to 256, in twos with a Daisy. Other boards' counters are not relied on."""
    steps = np.diff(counts)
    step = int(np.median(steps)) if len(steps) and np.isfinite(steps).all() else 0
    return SampleCounter(256, step) if step in (1, 2) and 254 <= counts.max() <= 255 else None


def read_export(path: Path, head: list[Line], lines: Iterator[Line], given_hz: float | None) -> TrackRecording:
    title = next(number for number, line in head if TITLE.match(line))
    lines = (line for line in lines if line[0] > title and not line[1].lstrip("\"' ").startswith("%"))
    table, rows = find_table(path.name, lines)
    table.rate_hz, blocks = _stated(head, "Sample Rate"), table.blocks(row for row in rows if any(row[1]))
    first = next(blocks)
    timed = [at for at in time_columns(table, first) if at]
    count = int(_stated(head, "Number of channels") or _channel_count(table, timed))
    check_signal(path.name, count, given_hz or table.rate_hz or 0)
    clock, counter = best_clock(table, first, timed, given_hz), _counter(first.numbers[:, 0])
    if not (rate_hz := clock.rate_hz if clock else given_hz or table.rate_hz):
        raise RateNeededError(f'{path.name} has lost its line "%Sample Rate = …". Give {setting("rate_hz")}.')
    labels = table.labels
    if len(labels) <= count:
        raise InputError(f"{path.name} claims {count} channels, but its rows have {len(labels) - 1}. Export it again.")
    if labels[0] == "1":
        labels = ["Sample Index", *(f"EXG Channel {at}" for at in range(count)), *["Other"] * (len(labels) - count - 1)]
    lowered = [label.lower() for label in labels]
    kept = [*range(1, count + 1), *(at for at, label in enumerate(lowered) if label.startswith("analog channel"))]
    marker = next((at for at, label in enumerate(lowered) if label.startswith("marker")), None)
    spool, turns = Spool(len(kept)), MissedTurns(counter.turn / rate_hz if counter else 0.0, rate_hz)
    markers: list[tuple[float, str]] = []
    for cells in itertools.chain([first], blocks):
        times_s = stamps_s = clock.seconds(cells) if clock else (spool.count + np.arange(len(cells.lines))) / rate_hz
        if counter:  # It shows each lost sample, but not a whole turn.
            times_s = counter.indices(cells.numbers[:, 0]) / rate_hz
            times_s += turns.missed_s(stamps_s - times_s)
        spool.add(times_s, cells.numbers[:, kept])
        if marker is not None and len(markers) < MOST_MARKERS:
            marks = np.nan_to_num(cells.numbers[:, marker])
            for row in np.flatnonzero(marks).tolist():
                markers.append((clock.sampled_s(times_s, row) if clock else times_s[row], f"{marks[row]:g}"))
    channels = tuple(Channel(labels[at], unit="microvolts" if at <= count else "") for at in kept)
    header = Header(name=plain(path.stem), kind="", rate_hz=rate_hz, channels=channels)
    tracks = [spool.track(header), marker_track(f"{path.stem} markers", markers)]
    notices = (counter.notices(path.name) if counter else []) + (clock.notices if clock else [])
    return TrackRecording(path.name, tracks, notices=notices)
