"""Values as the cells of a table that a spreadsheet may open."""

import csv
import io
import math
import re
from collections.abc import Iterable

_FORMULA = re.compile(r"[\t\r]|\s*[-=+@＝＋－＠]")


def text_cell(text: str) -> str:
    """Return other people's text so that no spreadsheet runs it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def number_cell(value: float | None, digits: int = 2) -> str:
    return "" if value is None or not math.isfinite(value) else f"{value:z.{digits}f}"


def number_cells(source: object, *names: str, **digits: int) -> dict[str, object]:
    """Return these attributes as cells of the same names: with two decimals, or with as many as `digits` gives."""
    return {name: number_cell(getattr(source, name), digits.get(name, 2)) for name in (*names, *digits)}


def csv_text(rows: Iterable[Iterable[object]], ending: str = "\r\n") -> str:
    csv.writer(text := io.StringIO(newline=""), lineterminator=ending).writerows(rows)
    return text.getvalue()
