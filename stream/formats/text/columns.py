"""A plain table, such as CSV: one column for each channel, with a time column or a given rate."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.events import Channel, Header
from breathsync.stream.core.limits import MOST_MARKERS, check_signal
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.file_format import RateNeededError, ReadOptions
from breathsync.stream.formats.text.interval_lists import (
    are_beat_times,
    could_be_intervals,
    interval_column,
    read_intervals,
)
from breathsync.stream.formats.text.numbers import MISSING
from breathsync.stream.formats.text.row_clock import best_clock
from breathsync.stream.formats.text.several_tables import tables_of, timed_groups
from breathsync.stream.formats.text.table import Cells, Table, find_table
from breathsync.stream.formats.text.times import time_columns
from breathsync.stream.formats.text.vocabulary import unit_in
from breathsync.stream.recording.recording import TrackRecording, side_by_side
from breathsync.stream.recording.tracks import Block, Spool, Track, group_by_rate, marker_track
from breathsync.stream.roles.guess import guess_role, kind_in_name

_MOST_IN_ONE_ROW = 20  # A file with one row of more cells is a list.
_UNTIMED = "The times in {} cannot be used, so its rows are counted at {:g} a second. A gap would not show."


def _channel(table: Table, at: int, *, alone: bool) -> Channel:
    label = table.labels[at]
    name = label if table.labels.count(label) == 1 else f"{label} {at + 1}"
    return Channel(name, kind_in_name(table.stem) if alone else "", table.units[at] or unit_in(label))


def _stride(values: NDArray[np.float64]) -> int:
    """Return n if only each nth row has a value, as a slower channel has in a table of several rates."""
    steps = np.diff(np.flatnonzero(np.isfinite(values)))
    usual = int(np.median(steps)) if len(steps) >= 4 else 1
    return usual if usual > 1 and (steps == usual).mean() > 0.9 else 1


def _filled(spool: Spool, columns: list[int]) -> Iterator[Block]:
    for stamps, values in spool.blocks(columns):
        kept = np.isfinite(values).any(axis=1)
        yield stamps[kept], values[kept]


def _changes(cells: Sequence[str], before: str) -> list[int]:
    """Return the rows at which a column's text changes."""
    pairs = enumerate(itertools.pairwise((before, *cells)))
    return [row for row, (last, cell) in pairs if cell != last and cell.lower() not in MISSING]


def _signals(
    table: Table, first: Cells, timed: list[int], blocks: Iterator[Cells], rate_hz: float | None
) -> TrackRecording:
    alone = len(table.labels) - len(timed) == 1
    channels = tuple(_channel(table, at, alone=alone) for at in range(len(table.labels)))
    named = Header(name="", kind="", rate_hz=math.inf, channels=channels)
    roles = {guess_role(named, at) for at in range(len(channels)) if timed and at not in timed}
    clock = best_clock(table, first, timed, rate_hz, roles)
    rate_hz = clock.rate_hz if clock else rate_hz or table.rate_hz
    if not rate_hz:
        columns = () if timed else zip(table.labels, first.numbers.T, strict=True)
        lists = [label for label, values in columns if could_be_intervals(values) or are_beat_times(values)]
        other_cure = f" If it is a list of beat intervals, give {setting('rr', lists[0])}." if lists else ""
        raise RateNeededError(
            f"{table.name} has no time column (its columns are {', '.join(table.labels[:20])}), and a sampling rate "
            f"is never guessed. Give it with {setting('rate_hz')}.{other_cure}"
        )
    check_signal(table.name, len(channels), rate_hz)
    spool, used = Spool(len(channels)), np.zeros(len(channels), dtype=bool)
    markers: list[tuple[float, str]] = []
    said = dict.fromkeys(range(len(channels)), "")
    for cells in blocks:
        stamps = clock.seconds(cells) if clock else (spool.count + np.arange(len(cells.lines))) / rate_hz
        spool.add(stamps, cells.numbers)
        used |= np.isfinite(cells.numbers).any(axis=0)
        for at in (at for at, column in enumerate(table.columns) if column.is_text and at not in timed):
            rows = _changes(cells.columns[at], said[at])
            # A text that changes in most rows is a stamp or an id.
            if len(rows) <= len(stamps) / 4 and len(markers) < MOST_MARKERS:
                times_s = (clock.sampled_s(stamps, row) if clock else float(stamps[row]) for row in rows)
                markers += zip(times_s, (cells.columns[at][row] for row in rows), strict=True)
            said[at] = cells.columns[at][-1]
    if not (kept := [at for at in np.flatnonzero(used).tolist() if at not in timed]):
        raise InputError(f"{table.name} has no column of numbers besides the time. Check that it is the right file.")
    tracks, signals = [], [(channels[at], rate_hz / _stride(first.numbers[:, at])) for at in kept]
    for header, indices in group_by_rate(table.stem, signals):
        read = spool.blocks if header.rate_hz == rate_hz else partial(_filled, spool)
        last_s = (spool.last_s or 0.0) - 1 / header.rate_hz + 1 / rate_hz
        tracks.append(Track(header, last_s, partial(read, [kept[at] for at in indices])))
    notices = clock.notices if clock else [_UNTIMED.format(table.name, rate_hz)] if timed else []
    recording = TrackRecording(table.name, [*tracks, marker_track(f"{table.stem} notes", markers)], notices=notices)
    recording.first_stamp_s = clock.first_s if clock else None
    return recording


def table_recording(table: Table, blocks: Iterator[Cells], options: ReadOptions) -> TrackRecording:
    """Read a table whose rows are samples or heartbeats."""
    first = next(blocks, None)
    timed = time_columns(table, first) if first else []
    blocks = itertools.chain([first] if first else [], blocks)
    if timed:  # With no times, an empty row is a missing sample.
        blocks = (kept for cells in blocks if (kept := cells.without_empty_rows()).lines)
    if (first := next(blocks, None)) is None:
        raise InputError(f"{table.name} has no rows of numbers. It needs a row of labels, then a row a sample.")
    blocks, wanted = itertools.chain([first], blocks), options.intervals
    if (wanted or not options.rate_hz) and (column := interval_column(table, first, timed, wanted)) is not None:
        return read_intervals(table, column, timed, blocks)
    return _signals(table, first, timed, blocks, options.rate_hz)


def read_columns(name: str, lines: Callable[[], Iterator[Line]], options: ReadOptions) -> TrackRecording:
    """`lines` gives them from the start."""
    table, rows = find_table(name, lines())
    if len(groups := timed_groups(table)) > 1:
        parts = tables_of(table, groups, lambda: find_table(name, lines())[1])
        return side_by_side(name, [table_recording(own, own.blocks(own_rows), options) for own, own_rows in parts])
    if len(table.labels) > _MOST_IN_ONE_ROW and len(held := [*itertools.islice(find_table(name, lines())[1], 2)]) == 1:
        table, rows = Table(name, ["1"], table.separator), ((held[0][0], [cell]) for cell in held[0][1])
    try:
        return table_recording(table, table.blocks(rows), options)
    except RateNeededError:
        # Rows such as 0,912 may be one column of intervals with decimal commas.
        if table.labels == ["1", "2"] and table.separator == "," and not any(column.mark for column in table.columns):
            table, rows = find_table(name, lines(), ";")
            with suppress(RateNeededError):
                return table_recording(table, table.blocks(rows), options)
        raise
