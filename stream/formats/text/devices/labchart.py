"""LabChart's text export: blocks, each under a header of its own, with comments at the ends of rows."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import DAY_S, LONGEST_GAP_S, MOST_MARKERS, SPLICE_GAP_S, check_signal
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.text.numbers import to_number
from breathsync.stream.formats.text.table import Row, Table, body, is_data, split
from breathsync.stream.formats.text.vocabulary import seconds_in
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Spool, marker_track

TITLE = re.compile(r'(?i)"?Interval="?[ ]*([\t;,|]?)')


def _is_heading(row: Row) -> bool:
    return bool(row[1]) and row[1][0].endswith("=")


def _header(path: Path, told: dict[str, list[str]], line: int, given_hz: float | None) -> Header:
    found = re.fullmatch(r"([\d.,eE+-]+) ?(\w+)", ",".join(filter(None, told.get("interval", []))))
    step_s = to_number(found[1]) * (seconds_in(found[2]) or 0) if found else 0
    if not (step_s > 0 and any(told.get("channeltitle", []))):
        cure = "Export it again, with the block header."
        raise InputError(f"{path.name}, line {line}: the block above has no Interval or no ChannelTitle. {cure}")
    titles = told["channeltitle"][: max(at for at, title in enumerate(told["channeltitle"]) if title) + 1]
    rate_hz = given_hz or float(f"{1 / step_s:.9g}")
    check_signal(path.name, len(titles), rate_hz or -1)
    units = [plain(unit).strip("*") for unit in told.get("unitname", [])] + [""] * len(titles)
    channels = tuple(Channel(plain(title) or str(at + 1), unit=units[at]) for at, title in enumerate(titles))
    return Header(name=plain(path.stem), kind="", rate_hz=rate_hz, channels=channels)


def _started_s(told: dict[str, list[str]]) -> float:
    try:
        return DAY_S * to_number(told["exceldatetime"][0])
    except (LookupError, ValueError):
        return np.nan


def _without_comments(rows: Iterator[Row], comments: dict[int, list[str]]) -> Iterator[Row]:
    for line, row in rows:
        if row and (row[-1].startswith("#") or not row[-1]):
            cut = next((at for at, cell in enumerate(row) if re.match(r"#(\*|\d+)( |$)", cell)), len(row))
            if cut < len(row) and len(comments) < MOST_MARKERS:
                comments[line] = [
                    comment.strip() for comment in re.split(r"#(?:\*|\d+)", " ".join(row[cut:])) if comment.strip()
                ]
            row = row[:cut]
        yield line, row


def read_export(path: Path, head: list[Line], lines: Iterator[Line], given_hz: float | None) -> TrackRecording:
    title, found = next((number, found) for number, line in head if (found := TITLE.match(line)))
    separator = found[1] or "\t"
    spools: dict[Header, Spool] = {}
    markers: list[tuple[float, str]] = []
    told: dict[str, list[str]] = {}
    zero_s, end_s = np.nan, None
    rows = (row for row in split(lines, separator) if row[0] >= title and any(row[1]))
    for heading, group in itertools.groupby(rows, _is_heading):
        if heading:
            told = {row[0].rstrip("=").lower(): row[1:] for _, row in itertools.islice(group, 100)}
            continue
        comments: dict[int, list[str]] = {}
        data = itertools.dropwhile(lambda row: not is_data(row[1]), _without_comments(group, comments))
        if (first := next(data, None)) is None:
            continue
        header = _header(path, told, first[0], given_hz)
        count, filled = len(header.channels), max(at for at, cell in enumerate(first[1]) if cell) + 1
        # Columns of date and time may come first. They are ignored, since the header's Interval gives the times.
        width = min(max(filled, count), count + 2)
        table = Table(path.name, ["time"] * (width - count) + [channel.label for channel in header.channels], separator)
        for column in table.columns[: width - count]:
            column.is_text = True
        start_s = _started_s(told) - zero_s
        if end_s is None:
            start_s, zero_s = 0.0, _started_s(told)
        elif not end_s + 0.1 < start_s < end_s + LONGEST_GAP_S:
            start_s = end_s + SPLICE_GAP_S
        spool, done = spools.setdefault(header, Spool(count)), 0
        for cells in table.blocks(body(path.name, itertools.chain([first], data), width)):
            times_s = round(start_s, 3) + (done + np.arange(len(cells.lines))) / header.rate_hz
            spool.add(times_s, cells.numbers[:, -count:])
            markers += [(times_s[at], text) for at, line in enumerate(cells.lines) for text in comments.get(line, ())]
            done, end_s = done + len(times_s), float(times_s[-1])
    tracks = [spool.track(header) for header, spool in spools.items()]
    return TrackRecording(path.name, [*tracks, marker_track(f"{path.stem} comments", markers)], one_device=True)
