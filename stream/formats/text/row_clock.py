"""A table's stamps, as evidence about the clock that took its samples.

This finds their unit and the rate, and gives each row a stamp in seconds. `stream.timing` then evens them out and finds
the gaps, as it does for a live stream.
"""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.kinds import ECG
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.limits import LONGEST_GAP_S, SPLICE_GAP_S
from breathsync.stream.formats.file_format import RateNeededError
from breathsync.stream.formats.text.table import Cells, Table
from breathsync.stream.formats.text.times import TimeColumn
from breathsync.stream.timing.stamp_step import Step, sample_step

_UNITS_S = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 60.0: "minutes"}
_SLOWEST_HEART_STEP_S, _SLOWEST_STEP_S, _FASTEST_GUESSED_HZ = 0.06, 1.001, 4096
# Uneven stamps show a rate less surely, since samples may have been lost.
_ROUNDING, _EVEN_DOUBT, _UNEVEN_DOUBT = 1e-4, 0.02, 0.25
_MOST_BACKWARDS_S = 2.0
_MOST_JUMPS = 20
_PACKETS_S = 2.0
_MOST_JUDGED = 8


def _held(times: NDArray[np.float64], before: float) -> NDArray[np.float64]:
    """Give a row with no stamp the one above it."""
    above = np.maximum.accumulate(np.where(np.isfinite(times), np.arange(len(times)), -1))
    return np.append(times, before)[above]


class RowClock:
    """Built from the first block. Then `seconds` takes every block, in order."""

    def __init__(
        self, table: Table, first: Cells, index: int, rate_hz: float | None, roles: Collection[str | None] = ()
    ) -> None:
        """`rate_hz` is the user's, and `roles` are those that the labels suggest."""
        self._table, self._column = table, TimeColumn(table, index)
        self._place, self.notices = f'{table.name}: column "{table.labels[index]}"', list[str]()
        times = TimeColumn(table, index).raw(first)
        if not (np.diff(given := times[np.isfinite(times)]) > 0).any():
            raise RateNeededError(f"{self._place} never advances. Give the sampling rate with {setting('rate_hz')}.")
        times, known_hz = _held(times, given[0]), rate_hz or table.rate_hz
        steps = {unit_s: sample_step(times, unit_s) for unit_s in _UNITS_S}
        stated_s = self._column.stated_unit_s(times)
        counts_rows = not stated_s and steps[1.0][:2] == (1, True)
        unit_s = stated_s or _unit_for_s(steps, known_hz, insisted=bool(rate_hz) or counts_rows)
        self._unit_s: float = unit_s or self._likely_unit_s(steps, first, roles)
        step = sample_step(times, self._unit_s)
        if not step.size:
            raise RateNeededError(f"{self._place} runs backwards. Sort the rows, or give {setting('rate_hz')}.")
        self.even, measured_hz = step.even, 1 / (step.size * self._unit_s)
        self.rate_hz = self._settle_rate(measured_hz, rate_hz, counts_rows=counts_rows)
        # The first run of one stamp may have lost its beginning, so it is counted back from the next.
        rows = int(np.argmax(times != times[0]))
        counted = times[rows] - rows / self.rate_hz / self._unit_s
        self._late = max(counted - times[0], 0.0) if rows > 1 and times[rows] - times[0] <= step.gap else 0.0
        self._first = self._last = float(times[0])
        self.first_s = self._first * self._unit_s
        self._since, self._last_s, self._shift_s, self._jumps = -1, np.nan, 0.0, list[int]()

    def seconds(self, cells: Cells) -> NDArray[np.float64]:
        """Return each row's stamp, counted from the first sample."""
        times, rows = _held(self._column.raw(cells), self._last), np.arange(len(cells.lines))
        # Rows that share a stamp are counted on from it.
        changed = np.diff(times, prepend=self._last) != 0
        since = rows - np.maximum.accumulate(np.where(changed, rows, -1 - self._since))
        stamps_s = (times - self._first + self._late * (np.cumsum(changed) == 0)) * self._unit_s + since / self.rate_hz
        self._last, self._since, self._late = times[-1], int(since[-1]), 0.0 if changed.any() else self._late
        if np.isnan(self._last_s):
            opening = rows[: max(round(_PACKETS_S * self.rate_hz), 1)]
            late_s = stamps_s[opening] - opening / self.rate_hz
            self._shift_s = 0.0 if self.even else -float(late_s[late_s > late_s[0] - _MOST_BACKWARDS_S].min())
        steps_s, self._last_s = np.diff(stamps_s, prepend=self._last_s), stamps_s[-1]
        jumps = (steps_s < -_MOST_BACKWARDS_S) | (steps_s > LONGEST_GAP_S)
        self._note_jumps([cells.lines[row] for row in np.flatnonzero(jumps).tolist()])
        shifts_s = self._shift_s + np.cumsum(np.where(jumps, SPLICE_GAP_S - steps_s, 0.0))
        self._shift_s = shifts_s[-1]
        return stamps_s + shifts_s

    def sampled_s(self, stamps_s: NDArray[np.float64], row: int) -> float:
        """Return when a row was sampled, which is before its stamp if it waited for a packet."""
        later_s = stamps_s[row : row + (1 if self.even else round(_PACKETS_S * self.rate_hz) + 1)]
        return float((later_s - np.arange(len(later_s)) / self.rate_hz).min())

    def _note_jumps(self, lines: list[int]) -> None:
        if lines and not self._jumps:
            self.notices.append(
                f"{self._place} jumps at line {lines[0]}. What follows a jump is placed after a gap of "
                f"{SPLICE_GAP_S:g} s."
            )
        self._jumps += lines
        if len(self._jumps) > _MOST_JUMPS:
            raise InputError(f"{self._place} jumps again and again, first at line {self._jumps[0]}. Sort the rows.")

    def _settle_rate(self, measured_hz: float, given_hz: float | None, *, counts_rows: bool) -> float:
        """The user's rate is believed. A heading's is too, unless the stamps clearly show another."""
        if stated_hz := given_hz or self._table.rate_hz:
            off = abs(measured_hz / stated_hz - 1)
            agrees = off < (_EVEN_DOUBT if self.even else _UNEVEN_DOUBT)
            shown = f"{self._place} shows {measured_hz:.4g} samples a second"
            if off < _ROUNDING or (agrees and not self.even):
                return stated_hz
            if given_hz or counts_rows:
                self._unit_s *= measured_hz / stated_hz
                if not counts_rows:
                    self.notices.append(f"{shown}. It is read at {stated_hz:g}, as {setting('rate_hz')} says.")
                return stated_hz
            if not agrees:
                self.notices.append(f"{shown}, and its heading says {stated_hz:g}. The column is believed.")
        if self.even:
            return float(f"{measured_hz:.7g}")
        return float(round(measured_hz) if abs(round(measured_hz) / measured_hz - 1) < 1e-3 else f"{measured_hz:.5g}")

    def _likely_unit_s(self, steps: dict[float, Step], first: Cells, roles: Collection[str | None]) -> float:
        """Seconds, unless the signals could not have been sampled so slowly, and just one smaller unit suits them."""
        step_s = {unit_s: step.size * unit_s for unit_s, step in steps.items()}
        if step_s[1.0] <= _SLOWEST_HEART_STEP_S:
            return 1.0
        slowest_s = _SLOWEST_HEART_STEP_S if ECG in roles else _SLOWEST_STEP_S
        fitting = [unit_s for unit_s, size_s in step_s.items() if 1 / _FASTEST_GUESSED_HZ <= size_s <= slowest_s]
        if len(fitting) > 1 or not any(roles):
            shown = [unit for unit in fitting if unit != 1 and self._shows_a_rhythm(first, 1 / step_s[unit])]
            fitting = shown or ([1.0] if 1.0 in fitting else [])
        if fitting == [1.0]:
            return 1.0
        # A column that rises by one may just count the samples.
        if len(fitting) == 1 and steps[fitting[0]][:2] != (1, True):
            self.notices.append(f"{self._place} names no unit. It is read as {_UNITS_S[fitting[0]]}.")
            return fitting[0]
        raise RateNeededError(
            f"{self._place} rises by {steps[1e-3].size:g} a row, which is too slow for seconds. Name its unit, as in "
            f'"{self._column.label} (ms)", or give {setting("rate_hz")}.'
        )

    def _shows_a_rhythm(self, first: Cells, rate_hz: float) -> bool:
        from breathsync.dsp.clearness import shows_a_rhythm  # It needs numba.

        columns = np.delete(first.numbers, self._column.index, axis=1).T
        return any(shows_a_rhythm(column, rate_hz) for column in columns[:_MOST_JUDGED])


def _unit_for_s(steps: dict[float, Step], rate_hz: float | None, *, insisted: bool) -> float | None:
    """Return the unit in which the stamps show this rate. If it is `insisted` on, the nearest will do."""
    if not rate_hz:
        return None
    errors = {unit_s: abs(np.log(max(step.size, 1e-30) * unit_s * rate_hz)) for unit_s, step in steps.items()}
    nearest_s = min(errors, key=errors.__getitem__)
    return nearest_s if insisted or errors[nearest_s] < _UNEVEN_DOUBT else None


def best_clock(
    table: Table, first: Cells, timed: Sequence[int], rate_hz: float | None, roles: Collection[str | None] = ()
) -> RowClock | None:
    """Take the first column that is even, else the sensor's own, else the first that serves.

    With none that serves, return None if the rate is known.
    """
    clocks, errors = [], []
    for index in sorted(timed, key=lambda at: "sensor" not in table.labels[at].lower()):
        try:
            clocks.append(RowClock(table, first, index, rate_hz, roles))
        except InputError as error:
            errors.append(error)
        if clocks and clocks[-1].even:
            return clocks[-1]
    if errors and not (clocks or rate_hz or table.rate_hz):
        raise errors[0]
    return clocks[0] if clocks else None
