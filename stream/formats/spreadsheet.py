"""Spreadsheets. One sheet is read as a text table is."""

import csv
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.stream.core.errors import first_few, plain
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.file_format import Format, ReadOptions
from breathsync.stream.formats.text.interval_lists import could_be_intervals
from breathsync.stream.formats.text.reading import read_table
from breathsync.stream.formats.text.vocabulary import has_time_word
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.roles.guess import named_kinds, names_intervals

_FIRST_YEAR = 1900
_HEADING_ROWS = 10


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        hours, seconds = divmod(cell.total_seconds(), 3600)
        return f"{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:09.6f}"
    if isinstance(cell, date) and cell.year <= _FIRST_YEAR:  # A time of day that has passed midnight.
        cell = cell.time() if isinstance(cell, datetime) else time()
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    return f"{cell:.16g}" if isinstance(cell, float) else plain(str(cell))


def _heading(sheet: Any) -> list[str]:
    return [cell for row in itertools.islice(sheet.iter_rows(), _HEADING_ROWS) for cell in row if isinstance(cell, str)]


def _names_its_signals(sheet: Any) -> bool:
    return any(named_kinds(cell) or names_intervals(cell) for cell in _heading(sheet))


def _lists_of_intervals(sheet: Any) -> list[list[float]]:
    """On a sheet that is named for intervals, columns that hold nothing else follow each other in time."""
    columns = [
        [cell for cell in column if isinstance(cell, float | int)] for column in zip(*sheet.to_python(), strict=True)
    ]
    sizes = [could_be_intervals(np.array(column, dtype=float)) for column in columns if column]
    return [*filter(None, columns)] if all(sizes) and not any(map(has_time_word, _heading(sheet))) else []


def sheet_lines(path: Path, *, of_signals: bool = False) -> tuple[Callable[[], Iterator[Line]], list[str]]:
    """Return what gives a sheet as lines of CSV, and notices of how it was chosen and read.

    It is the longest. But if signals are wanted and that one names none, a sheet named for intervals comes first.
    """
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(path) as book:
        every_sheet = (book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names)
        sheets = sorted((sheet for sheet in every_sheet if sheet.height), key=lambda sheet: -sheet.height)
    if not sheets:
        return lambda: iter(()), []
    lists = [sheet for sheet in sheets if of_signals and names_intervals(sheet.name) and sheet.height > _HEADING_ROWS]
    is_list = bool(lists) and not _names_its_signals(sheets[0])
    sheet = min(lists, key=lambda sheet: len(sheet.name)) if is_list else sheets[0]
    joined = _lists_of_intervals(sheet) if is_list and not _names_its_signals(sheet) else []

    def lines() -> Iterator[Line]:
        rows: Iterable[Sequence[object]] = (
            ([cell] for cell in itertools.chain(["IBI"], *joined)) if joined else sheet.iter_rows()
        )
        for number, row in enumerate(rows, 1):
            csv.writer(text := io.StringIO(), lineterminator="").writerow(map(_text, row))
            yield number, text.getvalue()

    others = first_few([f'"{other.name}"' for other in sheets if other is not sheet], 5)
    notices = [f'Of the sheets in {path.name}, "{sheet.name}" is read, and not {others}.'] if sheets[1:] else []
    if joined[1:]:
        notices.append(f'The {len(joined)} columns of "{sheet.name}" are read one after the other, as one recording.')
    return lines, notices


def read_sheet(path: Path, options: ReadOptions) -> TrackRecording:
    lines, notices = sheet_lines(path, of_signals=True)
    recording = read_table(path, lines, options)
    recording.notices = [*recording.notices, *notices]
    return recording


SPREADSHEET = Format("spreadsheet", (".xlsx", ".xlsm", ".xls", ".ods"), read_sheet, takes_options=True)
