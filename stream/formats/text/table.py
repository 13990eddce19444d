"""A table of text as people save it: any usual separator, with titles, units and empty rows. It is read in blocks.

pandas cannot serve here: it finds neither the heading nor the decimal mark, and cannot name the line of a bad cell.
"""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.core.limits import LONGEST_HEADER, MOST_CHANNELS, check_signal
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.text.heading import is_remark, read_heading
from breathsync.stream.formats.text.numbers import MISSING, SHEET_ERRORS, Column, is_number
from breathsync.stream.formats.text.vocabulary import rate_in_row

Row = tuple[int, list[str]]

BLOCK_CELLS = 2**18

SEPARATORS = ("\t", ";", ",", "|", " ")
_CLOCK = re.compile(r"\d:\d\d")
_TOLD_SEPARATOR = re.compile(r'(?i)"?sep=(.)"?')
_SNIFFED_LINES = 300


@dataclass(frozen=True)
class Cells:
    """A block of rows."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]
    numbers: NDArray[np.float64]
    """Of shape (rows, columns), with NaN for what is missing or is text."""

    def without_empty_rows(self) -> "Cells":
        kept = np.isfinite(self.numbers).sum(axis=1) > 0
        for row in np.flatnonzero(~kept).tolist():
            kept[row] = any(isinstance(column[row], str) and column[row] for column in self.columns)
        if kept.all():
            return self
        columns = [[*itertools.compress(column, kept)] for column in self.columns]
        return Cells([*itertools.compress(self.lines, kept)], columns, self.numbers[kept])


def is_data(row: Sequence[str]) -> bool:
    """Say whether at least half of a row is numbers or times, which tells data from titles, labels and units."""
    cells = [cell for cell in row if cell.lower() not in MISSING]
    values = sum(is_number(cell) or bool(_CLOCK.search(cell)) for cell in cells)
    return bool(cells) and not cells[0].startswith(("#", "%")) and 2 * values >= len(cells)


def split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    for number, line in lines:
        # A lone quotation mark must not swallow the lines that follow it.
        if '"' in line:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
        else:
            cells = line.split(None if separator == " " else separator, 2 * MOST_CHANNELS)
        cells = [cell.strip() for cell in cells]
        yield number, [re.sub(r"^'(.*)'$", r"\1", cell) for cell in cells] if "'" in line else cells


def peek(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """Return the first lines, and all of the lines."""
    head, size = [], 0
    for line in lines:
        head.append(line)
        if len(head) == _SNIFFED_LINES or (size := size + len(line[1])) > LONGEST_HEADER:
            break
    return head, itertools.chain(head, lines)


def find_separator(head: Sequence[Line]) -> str:
    """Return the separator that gives labels and rows of numbers the same width."""
    if head and (told := _TOLD_SEPARATOR.fullmatch(head[0][1])):
        return told[1]
    for separator in SEPARATORS:
        rows = [row for _, row in split(head, separator)]
        widths = Counter(len(row) for row in rows if is_data(row))
        width = widths.most_common(1)[0][0] if widths else 0
        labelled = any(len(row) >= 2 and any(row) and not is_data(row) for row in rows)
        if width > 1 and (labelled or all(is_data(row) or not any(row) or row[0][:1] in "#%" for row in rows)):
            return separator
    return "\t"


def _starts_with_a_number(row: list[str]) -> bool:
    try:
        return math.isfinite(float(row[0]))
    except (ValueError, IndexError):
        return False


def body(name: str, rows: Iterable[Row], width: int, headings: Sequence[list[str]] = ()) -> Iterator[Row]:
    """Yield the data rows, padded to `width`. Comments, repeated headings and text after the data are left out."""
    held: list[Row] = []
    for line, row in rows:
        if not held and len(row) == width and _starts_with_a_number(row):
            yield line, row
            continue
        comment = bool(row) and row[0].startswith(("#", "%")) and row[0].lower() not in SHEET_ERRORS
        # A row of empty cells is a missing sample, and so is an empty line in a single column.
        if not (comment or (width > 1 and len(row) <= 1 and not any(row)) or (any(row) and row in headings)):
            held.append((line, row))
        if (not comment and is_data(row)) or len(held) * width > BLOCK_CELLS:
            for number, cells in held:
                if any(cells[width:]):
                    cure = "If numbers have decimal commas, save the file with semicolons between the columns."
                    raise InputError(f"{name}, line {number}: it has {len(cells)} cells, and others {width}. {cure}")
                yield number, (cells + [""] * (width - len(cells)))[:width]
            held.clear()


class Table:
    """A table's labels and units. It converts the rows to numbers, a block at a time."""

    def __init__(
        self,
        name: str,
        labels: list[str],
        separator: str = ",",
        units: Sequence[str] = (),
        rate_hz: float | None = None,
    ) -> None:
        """`rate_hz` is the rate that its heading states."""
        check_signal(name, len(labels), rate_hz or 0)
        self.rate_hz = rate_hz
        self.name, self.labels, self.separator, self.units = name, labels, separator, units or [""] * len(labels)
        self.stem = plain(name.partition(".")[0] or name)
        self.columns = [Column(name, label, separator) for label in labels]
        self._block_rows = max(BLOCK_CELLS // len(labels), 16)

    def blocks(self, rows: Iterator[Row]) -> Iterator[Cells]:
        while block := list(itertools.islice(rows, self._block_rows)):
            yield self._cells([line for line, _ in block], list(zip(*(row for _, row in block), strict=True)))

    def array_blocks(self, arrays: Sequence[NDArray[Any]]) -> Iterator[Cells]:
        for first in range(0, len(arrays[0]), self._block_rows):
            parts = [array[first : first + self._block_rows] for array in arrays]
            cells = [part if part.dtype == float else [str(cell).strip() for cell in part] for part in parts]
            yield self._cells(range(first + 1, first + 1 + len(parts[0])), cells)

    def _cells(self, lines: Sequence[int], cells: Sequence[Any]) -> Cells:
        pairs = zip(self.columns, cells, strict=True)
        numbers = np.column_stack([own if isinstance(own, np.ndarray) else to.numbers(own, lines) for to, own in pairs])
        return Cells(lines, cells, np.where(np.isfinite(numbers), numbers, np.nan))


def _is_a_setting(row: list[str]) -> bool:
    """Say whether a row is a name and its value, such as `Sample rate, 250`."""
    return sum(map(bool, row)) > 1 and bool(rate_in_row(row))


def find_table(name: str, lines: Iterator[Line], separator: str = "") -> tuple[Table, Iterator[Row]]:
    """Find the heading among the first lines. Return the table and its data rows."""
    head, lines = peek(lines)
    separator = separator or find_separator(head)
    rows = [row for _, row in split(head, separator)]
    widths = Counter(len(row) for row in rows if is_data(row))
    if not widths:
        raise InputError(f"{name} has no rows of numbers. It needs a row of labels, then a row a sample.")
    # A title may hold a date or a number, so the data start where two rows of values follow each other.
    filled = [at for at, row in enumerate(rows) if any(row)]
    valued = [is_data(row) and not _is_a_setting(row) for row in rows]
    pairs = zip(filled, [*filled[1:], filled[-1]], strict=True)
    start = next((at for at, following in pairs if valued[at] and valued[following]), filled[-1])
    usual_width = widths.most_common(1)[0][0]
    above = [row for row in rows[:start] if not is_remark(row, usual_width)]
    width = max([usual_width, *(len(row) for row in above[-1:] if all(row))])
    headings = above[1:] if _TOLD_SEPARATOR.fullmatch(head[0][1]) else above
    if any(rows[start][1:]):  # Above several columns of values, a lone first cell is a title.
        headings = [row for row in headings if any(row[1:]) or rate_in_row(row)]
    labels, units, rate_hz = read_heading(headings, width)
    data = split(itertools.islice(lines, start, None), separator)
    return Table(name, labels, separator, units, rate_hz), body(name, data, width, above)
