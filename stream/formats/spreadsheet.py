"""Spreadsheets. The sheet with the most rows is read as a text table is."""

import csv
import io
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from pathlib import Path

from breathsync.stream.core.errors import plain
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.file_format import Format, ReadOptions
from breathsync.stream.formats.text.reading import read_table
from breathsync.stream.recording.recording import TrackRecording


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        hours, seconds = divmod(cell.total_seconds(), 3600)
        return f"{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:09.6f}"
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    return f"{cell:.16g}" if isinstance(cell, float) else plain(str(cell))


def sheet_lines(path: Path) -> tuple[Callable[[], Iterator[Line]], list[str]]:
    """Return what gives the longest sheet as lines of CSV, and a notice if there are other sheets."""
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(path) as book:
        every_sheet = (book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names)
        sheets = [sheet for sheet in every_sheet if sheet.height]
    sheet = max(sheets, key=lambda sheet: sheet.height, default=None)

    def lines() -> Iterator[Line]:
        for number, row in enumerate(sheet.iter_rows() if sheet else (), 1):
            csv.writer(text := io.StringIO(), lineterminator="").writerow(map(_text, row))
            yield number, text.getvalue()

    several = sheet and len(sheets) > 1 and f'{path.name} has several sheets. The longest is read: "{sheet.name}".'
    return lines, [several] if several else []


def read_sheet(path: Path, options: ReadOptions) -> TrackRecording:
    lines, notices = sheet_lines(path)
    recording = read_table(path, lines, options)
    recording.notices = [*recording.notices, *notices]
    return recording


SPREADSHEET = Format("spreadsheet", (".xlsx", ".xlsm", ".xls", ".ods"), read_sheet, takes_options=True)
