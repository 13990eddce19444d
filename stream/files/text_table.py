"""A table of text as people save it: any usual encoding and separator, with titles, units and empty rows."""

import csv
import io
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.errors import InputError
from breathsync.stream.events import plain
from breathsync.stream.files.decoding import decode

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "?", ".", *_SHEET_ERRORS}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_CLOCK = re.compile(r"\d:\d\d")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_SNIFFED_LINES = 200


def _signed(cell: str) -> str:
    """Undo what spreadsheets do to numbers: a leading apostrophe, and (1), 1- or −1 for -1."""
    cell = cell.lstrip("'").replace("−", "-")
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell.endswith("-") else cell


@dataclass(frozen=True)
class TextTable:
    name: str
    labels: list[str]
    units: list[str]
    columns: list[list[str]]
    lines: list[int]
    """Each row's line in the file."""
    separator: str

    def without_empty_rows(self) -> "TextTable":
        filled = [any(row) for row in zip(*self.columns, strict=True)]
        columns = [list(compress(column, filled)) for column in self.columns]
        return replace(self, columns=columns, lines=list(compress(self.lines, filled)))

    def numbers(self, index: int) -> NDArray[np.float64] | None:
        """Return a column as numbers, with NaN where one is missing; None if it is a column of text."""
        cells = self.columns[index]
        if self.separator == ",":
            with suppress(ValueError):
                return np.array(cells, dtype=np.float64)
        cells = ["nan" if cell.lower() in _MISSING else _signed(cell) for cell in cells]
        filled = [cell for cell in cells if cell != "nan"]
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) <= len(filled) / 2:
            return None
        decimal = self._decimal_mark(index, filled)
        grouping = str.maketrans(decimal, ".", ("." if decimal == "," else ",") + "'’ \u00a0\u202f")
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = float(cell.translate(grouping))
            except ValueError:
                raise InputError(
                    f'{self.name}, line {self.lines[row]}: "{plain(cell)[:40]}" in column "{self.labels[index]}" '
                    "is not a number. Correct it, or leave the cell empty."
                ) from None
        return values

    def _decimal_mark(self, index: int, cells: list[str]) -> str:
        marked = [cell for cell in cells if "," in cell or "." in cell]
        marks = {max(",.", key=cell.rfind) for cell in marked if not _GROUPED.fullmatch(cell)}
        if len(marks) > 1:
            raise InputError(
                f'{self.name}: column "{self.labels[index]}" has both decimal points and decimal commas. '
                "Save it with one kind."
            )
        if marked and not marks and self.separator != "," and len(marked) < sum(cell != "0" for cell in cells):
            raise InputError(
                f'{self.name}: in column "{self.labels[index]}", "{marked[0]}" could be a decimal or a number in '
                "thousands. Save the file without thousands separators."
            )
        # If every cell is like 1,234, the file's separator tells the custom.
        return marks.pop() if marks else "," if self.separator != "," and "," in "".join(marked) else "."


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_signed(cell)) or _CLOCK.search(cell))


def _is_data(row: list[str]) -> bool:
    """Say whether a row starts with a value or is mostly values, as titles, labels and units are not."""
    cells = [cell for cell in row if cell.lower() not in _MISSING]
    return bool(cells) and not cells[0].startswith("#") and 2 * sum(map(_is_value, cells)) >= len(cells)


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]


def _separator(text: str) -> str:
    """Return the separator that gives labels and rows of numbers the same width."""
    head = "\n".join(text[:200_000].splitlines()[:_SNIFFED_LINES])
    for separator in _SEPARATORS:
        rows = [row for _, row in _split(head, separator)]
        widths = Counter(len(row) for row in rows if _is_data(row))
        width = widths.most_common(1)[0][0] if widths else 0
        labelled = any(len(row) >= 2 and any(row) and not _is_data(row) for row in rows)
        if width > 1 and (labelled or all(_is_data(row) or not any(row) for row in rows)):
            return separator
    return "\t"


def _heading(rows: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """Return labels and units from the rows above the data."""
    full = [row for row in rows if sum(map(bool, row)) >= max(1, math.ceil(width / 2), min(width - 1, 2))]
    unit = re.compile(r"[\[(]?([mµμunk]?(v|s|hz)|volts?|sec(onds?)?|a\.?u\.?|n|%|-|cm|l/(s|min)|adc|mmhg|)[\])]?")
    has_units = len(full) > 1 and all(unit.fullmatch(cell.lower()) for cell in full[-1])
    has_units = has_units or (len(full) > 1 and all(cell[:1] in "[(" for cell in full[-1]))
    labels, units = full[-2:] if has_units else [full[-1] if full else [], []]
    labels, units = ((row + [""] * width)[:width] for row in (labels, units))
    names = [plain(label.lstrip("# ")) or str(number) for number, label in enumerate(labels, 1)]
    return names, [plain(cell.strip("[]()")) for cell in units]


def read_table(path: Path) -> TextTable:
    text = decode(path.read_bytes()).rstrip("\x1a\x00")
    separator = _separator(text)
    rows = _split(text, separator)
    widths = Counter(len(row) for _, row in rows[:_SNIFFED_LINES] if _is_data(row))
    if not widths:
        raise InputError(f"{path.name} has no rows of numbers. It needs a row of labels, then a row a sample.")
    width = widths.most_common(1)[0][0]
    # A title may hold a date or a number, so the data start where two rows of values follow each other.
    filled = [at for at, (_, row) in enumerate(rows) if any(row)]
    start = next(
        (
            at
            for at, following in zip(filled, [*filled[1:], filled[-1]], strict=True)
            if _is_data(rows[at][1]) and _is_data(rows[following][1])
        ),
        filled[-1],
    )
    above = [row for _, row in rows[:start]]
    width = max(width, max((len(row) for row in above[-1:] if all(row)), default=0))
    labels, units = _heading(above, width)
    end = next((at for at in reversed(filled) if _is_data(rows[at][1])), start) + 1
    body = []
    for line, row in rows[start:end]:
        if any(row[width:]):
            raise InputError(
                f"{path.name}, line {line}: there are {len(row)} cells where other rows have {width}. "
                "If numbers have decimal commas, save the file with semicolons between the columns."
            )
        # A row of empty cells is a missing sample, and so is an empty line in a single column.
        skipped = (width > 1 and len(row) <= 1 and not any(row)) or (
            row and row[0].startswith("#") and row[0].lower() not in _SHEET_ERRORS
        )
        if not skipped and not (above and row in above[-2:] and any(row)):
            body.append((line, row + [""] * (width - len(row))))
    columns = [[row[index] for _, row in body] for index in range(width)]
    return TextTable(path.name, labels, units, columns, [line for line, _ in body], separator)
