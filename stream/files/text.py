"""CSV and its kin: a column a channel, and a time column or a stated rate."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.errors import InputError
from breathsync.stream.events import Channel, Header, plain
from breathsync.stream.files.recording import LoadedRecording, Track
from breathsync.stream.files.text_table import TextTable, read_table

_TIME = re.compile(
    r"(elapsed[ _]?)?(t|time|times|time[ _]?stamps?|date[ _]?time|zeit|(?=sec|ms|milli))"
    r"[ _/,]*(in )?[\[(]?(?P<unit>s|secs?|seconds?|ms|msec|milliseconds?|[uµμ]s|ns|min)?[\])]?"
)
_SECONDS = {"s": 1.0, "ms": 1e-3, "mil": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")
_DAY_S = 86_400


def _clock_times(table: TextTable, index: int) -> NDArray[np.float64]:
    times = np.full(len(table.lines), np.nan)
    for row, cell in enumerate(table.columns[index]):
        if clock := _CLOCK.fullmatch(cell):
            times[row] = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        elif cell:
            try:
                times[row] = datetime.fromisoformat(cell).timestamp()
            except ValueError:
                raise InputError(
                    f'{table.name}, line {table.lines[row]}: "{plain(cell)[:40]}" is not a time. '
                    "Use seconds, hh:mm:ss.sss or an ISO date and time."
                ) from None
    midnights = np.diff(times, prepend=times[0]) < -0.9 * _DAY_S
    return times + _DAY_S * np.cumsum(midnights)


def _times(table: TextTable, index: int, unit: str, rate_hz: float | None) -> tuple[NDArray[np.float64], float]:
    """Return seconds from the first row, and the sampling rate that they show."""
    label, numbers = table.labels[index], table.numbers(index)
    times = _clock_times(table, index) if numbers is None else numbers
    if len(missing := np.flatnonzero(~np.isfinite(times))):
        raise InputError(
            f'{table.name}, line {table.lines[missing[0]]}: there is no time in column "{label}". '
            "Fill it in, or delete the row."
        )
    steps = np.diff(times)
    if len(back := np.flatnonzero(steps < 0)):
        raise InputError(
            f"{table.name}, line {table.lines[back[0] + 1]}: time runs backwards. Sort the rows, or split the file."
        )
    if not (steps > 0).any():
        raise InputError(f'{table.name}: the times in column "{label}" never advance. It needs more samples.')
    # Times may be rounded, so the step is a mean, of all but the gaps.
    usual = steps[steps < 2.5 * np.median(steps[steps > 0])]
    step = float(np.median(usual) if np.ptp(np.percentile(usual, (1, 99))) < 1e-6 * usual.max() else usual.mean())
    scale = next((size for name, size in _SECONDS.items() if unit.startswith(name)), None)
    if scale is None and numbers is not None:
        if rate_hz:
            scale = min(_SECONDS.values(), key=lambda size: abs(np.log(step * size * rate_hz)))
            if step == 1 and abs(scale * rate_hz - 1) > 0.02:
                scale = 1 / rate_hz  # The column counts samples.
        elif step > 1.001:
            raise InputError(
                f'{table.name}: column "{label}" rises by {step:g} a row, which is too slow for seconds. '
                f'Name its unit, as in "{label} (ms)", or give --rate.'
            )
    scale = scale or 1.0
    measured_hz = float(f"{1 / (step * scale):.7g}")
    if rate_hz and abs(measured_hz / rate_hz - 1) > 0.02:
        raise InputError(
            f'{table.name}: column "{label}" shows {measured_hz:g} samples a second, but --rate says '
            f"{rate_hz:g}. Leave out --rate, or correct the column."
        )
    return (times - times[0]) * scale, measured_hz


def read_text(path: Path, rate_hz: float | None) -> LoadedRecording:
    table = read_table(path)
    timed = [(at, found) for at, label in enumerate(table.labels) if (found := _TIME.fullmatch(label.lower()))]
    if timed:
        index, found = timed[0]
        table = table.without_empty_rows()
        stamps, rate_hz = _times(table, index, found["unit"] or table.units[index].lower(), rate_hz)
    elif rate_hz:
        stamps = np.arange(len(table.lines)) / rate_hz
    else:
        raise InputError(
            f"{path.name} has no time column (its columns are {', '.join(table.labels[:20])}), and a sampling "
            "rate is never guessed. Give it with --rate HZ."
        )
    signals = {
        Channel(label, unit=table.units[at]) if table.labels.count(label) == 1 else Channel(f"{label} {at + 1}"): values
        for at, label in enumerate(table.labels)
        if at not in dict(timed) and (values := table.numbers(at)) is not None and np.isfinite(values).any()
    }
    if not signals:
        raise InputError(f"{path.name} has no column of numbers besides the time. Check that it is the right file.")
    header = Header(name=plain(path.stem), kind="", rate_hz=rate_hz, channels=tuple(signals))
    return LoadedRecording(path.name, [Track(header, stamps, np.column_stack(list(signals.values())))])
