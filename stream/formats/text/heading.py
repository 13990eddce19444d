"""The rows above a table's data: which holds the labels, which the units, and whether one states the rate."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from breathsync.stream.core.errors import plain
from breathsync.stream.formats.text.vocabulary import has_time_word, is_unit, names_time, rate_in_row
from breathsync.stream.roles.guess import named_kinds, names_intervals

_LABELS = re.compile(r"(?i)^\W*(labels?|columns?|channel names?)\s*:=?\s*")


class Heading(NamedTuple):
    """Each column's label and unit, and the rate if it is stated."""

    labels: list[str]
    units: list[str]
    rate_hz: float | None


def _is_units(row: Sequence[str]) -> bool:
    return 3 * sum(map(is_unit, row)) >= 2 * len(row) and not any(map(has_time_word, row))


def _telling(row: Sequence[str]) -> int:
    """Count the signs that a row holds labels."""
    known = (names_time(cell) or has_time_word(cell) or names_intervals(cell) or named_kinds(cell) for cell in row)
    return sum(map(bool, known)) + len(row) * bool(_LABELS.match(row[0]))


def is_remark(row: Sequence[str], width: int) -> bool:
    """Say whether a row is a comment that neither labels the columns nor states their rate."""
    if not (row and row[0].startswith(("#", "%"))) or _LABELS.match(row[0]) or rate_in_row(row):
        return False
    cells = sum(cell not in ("", "#", "%") for cell in row)
    return bool(re.match(r"\W+[\w ]+:(\s|$)", row[0])) or not (1 < cells == width or _telling(row) or _is_units(row))


def _labels_at(rows: list[list[str]]) -> int:
    """The lowest row is the usual one. Another must tell more, or be its long form, as "Tiempo" is of "t"."""
    best = len(rows) - 1
    for at in reversed(range(best)):
        if len([*filter(None, rows[at])]) >= len([*filter(None, rows[best])]):
            own, other = _telling(rows[at]), _telling(rows[best])
            is_long_form = at == best - 1 and own == other > 1 and len(rows[best][0]) == 1
            if (own > other and (len(rows[at]) > 1 or _LABELS.match(rows[at][0]))) or is_long_form:
                best = at
    return best


def read_heading(rows: list[list[str]], width: int) -> Heading:
    """A column with no label is called by its number."""
    rates_hz = [rate_in_row(row) for row in rows]
    full = [
        row
        for row, rate_hz in zip(rows, rates_hz, strict=True)
        if sum(map(bool, row)) >= max(1, math.ceil(width / 2), min(width - 1, 2))
        and (not rate_hz or (row is rows[-1] and _telling(row) > 1))
        and (":=" not in row[0] or _LABELS.match(row[0]))
    ]
    if any(any(row[1:]) for row in full):
        full = [row for row in full if any(row[1:])]
    units = full.pop() if len(full) > 1 and _is_units(full[-1]) else []
    labels = full[_labels_at(full)] if full else []
    labels, units = ((row + [""] * width)[:width] for row in (labels, units))
    names = [plain(_LABELS.sub("", label).lstrip("#%' ")) or str(number) for number, label in enumerate(labels, 1)]
    stated_hz = {*filter(None, rates_hz)}  # Of several, none is known to be that of the rows.
    return Heading(
        names, [plain(cell.strip("[]()")) for cell in units], stated_hz.pop() if len(stated_hz) == 1 else None
    )
