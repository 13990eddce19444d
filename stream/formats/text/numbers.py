"""Cells as numbers, however a spreadsheet or a country writes them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, plain

SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
MISSING = {"", "nan", "na", "n/a", "<na>", "null", "none", "-", "--", "?", ".", "*", *SHEET_ERRORS}

_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}|\d{4}\.\d\d\.\d\d")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")


def _signed(cell: str) -> str:
    """Undo what spreadsheets do to numbers: a leading apostrophe, and (1), 1- or −1 for -1."""
    cell = cell.lstrip("'").replace("−", "-")
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell.endswith("-") else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_signed(cell)))


def to_number(cell: str) -> float:
    """Read a number in a header, where a comma is a decimal mark. Raise ValueError if it is none."""
    return float(_signed(cell.strip()).replace(",", "."))


class Column:
    """Converts one column. Its first cells decide whether it holds numbers, and what its decimal mark is."""

    def __init__(self, name: str, label: str, separator: str) -> None:
        self._name, self.label, self._separator = name, label, separator
        self.is_text: bool | None = None
        self.mark: str | None = None

    def numbers(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.float64]:
        """Return NaN where a number is missing, and throughout if the column holds text."""
        if self.is_text:
            return np.full(len(cells), np.nan)
        if (quick := self._plainly(cells)) is not None:
            self.is_text = False
            return quick
        cells = ["nan" if cell.lower() in MISSING else _signed(cell) for cell in cells]
        filled = [cell for cell in cells if cell != "nan"]
        if filled and self.is_text is None:
            self.is_text = (
                sum(bool(_NUMBER.fullmatch(cell) and not _DATE.fullmatch(cell)) for cell in filled) <= len(filled) / 2
            )
        if self.is_text or not filled:
            return np.full(len(cells), np.nan)
        decimal = self._decimal_mark(filled)
        grouping = str.maketrans(decimal, ".", ("." if decimal == "," else ",") + "'’ \u00a0\u202f")
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = float(cell.translate(grouping))
            except ValueError:
                place = f'{self._name}, line {lines[row]}: "{plain(cell)[:40]}" in column "{self.label}"'
                raise InputError(f"{place} is not a number. Correct it, or leave the cell empty.") from None
        return values

    def _plainly(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """The fast path: return None unless every cell is a plain number that cannot be read in two ways."""
        try:
            values = np.array(cells, dtype=np.float64)
        except ValueError:
            return None
        if self.mark != "." and (pointed := [cell for cell in cells if "." in cell]):
            if self.mark or (self._separator != "," and all(map(_GROUPED.fullmatch, pointed))):
                return None
            self.mark = "."
        return values

    def _decimal_mark(self, cells: list[str]) -> str:
        marked = [cell for cell in cells if "," in cell or "." in cell]
        marks = {max(",.", key=cell.rfind) for cell in marked if not _GROUPED.fullmatch(cell)} | {*(self.mark or "")}
        place = f'{self._name}: in column "{self.label}",'
        if len(marks) > 1:
            raise InputError(f"{place} there are both decimal points and decimal commas. Save it with one kind.")
        if marked and not marks and self._separator != "," and len(marked) < sum(cell != "0" for cell in cells):
            cure = "Save the file without thousands separators."
            raise InputError(f'{place} "{marked[0]}" could be a decimal or a number in thousands. {cure}')
        if marks:
            self.mark = marks.pop()
        elif marked:
            # If every cell is like 1,234, the comma is a decimal mark unless it also separates the columns.
            self.mark = "," if self._separator != "," and "," in "".join(marked) else "."
        return self.mark or "."
