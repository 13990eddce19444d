"""Which columns of a table hold times, and in what unit."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.core.limits import DAY_S
from breathsync.stream.formats.text.table import Cells, Table
from breathsync.stream.formats.text.vocabulary import has_time_word, names_time, seconds_in, unit_in

_DATE = r"(?:\d{1,2}[./-]\d{1,2}[./-]\d{2,4},? +|\d{4}[./]\d\d?[./]\d\d? +)?"
_CLOCK = re.compile(_DATE + r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d?(?:[.,]\d+|:\d{3})?) ?([ap]m)?", re.IGNORECASE)
_UNIX_S = (6e8, 6e9)
_SHEET_DAYS = (25_000, 80_000)  # Spreadsheets count days from 1900.
_LEAST_ROWS = 10
_LONGEST_STEP_S = 0.15  # An unlabelled column that rises faster may be the times of beats.


def _clock_s(cell: str) -> float:
    """Read a clock time or an ISO date. Any other date is ignored, since 01/02 could be January or February."""
    if clock := _CLOCK.fullmatch(cell := cell.lstrip("'")):
        hours = int(clock[1] or 0)
        hours = hours % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else hours
        return 3600 * hours + 60 * int(clock[2]) + float(re.sub("[,:]", ".", clock[3]))
    moment = datetime.fromisoformat(cell)
    return (moment - datetime(1970, 1, 1)).total_seconds() if moment.tzinfo is None else moment.timestamp()


def _unix_unit_s(stamp: float) -> float | None:
    return next((size for size in (1.0, 1e-3, 1e-6, 1e-9) if _UNIX_S[0] < stamp * size < _UNIX_S[1]), None)


def _stated_unit_s(table: Table, at: int) -> float | None:
    return seconds_in(unit_in(table.labels[at])) or seconds_in(table.units[at])


def _holds_times(table: Table, first: Cells, at: int) -> bool:
    """Go by the cells, so that the label may be in any language."""
    if table.columns[at].is_text:
        cells = [cell for cell in first.columns[at] if cell][:_LEAST_ROWS]
        with suppress(ValueError, OverflowError, OSError):
            return len([_clock_s(cell) for cell in cells if ":" in cell]) == _LEAST_ROWS
        return False
    values = first.numbers[:, at]
    steps = np.diff(values := values[np.isfinite(values)])
    if (steps > 0).sum() < max(3, 10 * (steps < 0).sum()):
        return False
    if has_time_word(table.labels[at]) or (_stated_unit_s(table, at) and not any(map(names_time, table.labels))):
        return True
    if len(table.labels) == 1 or len(values) < _LEAST_ROWS:
        return False
    is_even = steps.mean() < _LONGEST_STEP_S and steps.std() < 0.3 * steps.mean()
    return bool(_unix_unit_s(values[0]) or (is_even and not at))


def time_columns(table: Table, first: Cells) -> list[int]:
    """Judge by the labels and the first block."""
    return [at for at, label in enumerate(table.labels) if names_time(label) or _holds_times(table, first, at)]


class TimeColumn:
    """Reads one column's blocks in order. A new one starts again."""

    def __init__(self, table: Table, index: int) -> None:
        self._table, self.index, self.label = table, index, table.labels[index]
        self._is_text, self._last, self._days = table.columns[index].is_text, np.nan, 0

    def raw(self, cells: Cells) -> NDArray[np.float64]:
        """Return the next block's times in the column's own unit, with NaN where there is none."""
        if not self._is_text:
            return np.where(np.abs(times := cells.numbers[:, self.index]) < 1e30, times, np.nan)
        times = np.array([self._parsed(*cell) for cell in zip(cells.lines, cells.columns[self.index], strict=True)])
        if len(given := times[known := np.isfinite(times)]):
            days = self._days + np.cumsum(np.diff(given, prepend=self._last) < -0.9 * DAY_S)
            times[known], self._last, self._days = given + DAY_S * days, given[-1], int(days[-1])
        return times

    def stated_unit_s(self, times: NDArray[np.float64]) -> float | None:
        """Return the unit, if the label, a clock's form, or the size of a Unix time or a spreadsheet's tells it."""
        if stated := 1.0 if self._is_text else _stated_unit_s(self._table, self.index):
            return stated
        if _SHEET_DAYS[0] < times[0] < _SHEET_DAYS[1] and 0 < np.ptp(times) < 2e-5 * len(times):
            return DAY_S
        # A device's own count of milliseconds can be as large as Unix seconds.
        return None if (unix := _unix_unit_s(times[0])) == 1 else unix

    def _parsed(self, line: int, cell: str) -> float:
        try:
            return _clock_s(cell) if cell else np.nan
        except (ValueError, OverflowError, OSError):
            problem = f'{self._table.name}, line {line}: "{plain(cell)[:40]}" is not a time.'
            raise InputError(f"{problem} Use seconds, hh:mm:ss.sss or an ISO date and time.") from None
