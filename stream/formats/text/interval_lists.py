"""Lists of beat intervals, in any usual unit, with or without a time for each."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, plain, setting
from breathsync.stream.core.limits import LONGEST_GAP_S
from breathsync.stream.formats.text.interval_repair import BLUETOOTH_S, fraction_in, junk, outrun_their_stamps
from breathsync.stream.formats.text.table import Cells, Table
from breathsync.stream.formats.text.times import TimeColumn
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import interval_track
from breathsync.stream.roles.guess import named_kinds, names_intervals

MOST_INTERVALS = 5 * 10**6

_USUAL_S = (0.25, 2.5)
_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds"}
_LOCAL_BEATS = 120
_EXACT_S = 0.005
_LONGEST_FILLED_S = 10.0
_MOST_BACKWARDS_S = 10.0  # A phone stamps each packet of beats as it arrives, so its times step back by a few seconds.


def interval_unit_s(values: NDArray[np.float64]) -> float | None:
    """Return 1 if the intervals are in seconds, 0.001 if in milliseconds, and None if neither fits a heart."""
    positive = values[values > 0]
    usual = float(np.median(positive)) if len(positive) else 0.0
    return next((size for size in (1.0, 1e-3) if _USUAL_S[0] <= usual * size <= _USUAL_S[1]), None)


def _clock_scale(times: NDArray[np.float64], values: NDArray[np.float64]) -> float | None:
    """If `times` rises by one interval a row, return its unit in seconds."""
    steps, scale = np.diff(times[np.isfinite(times)]), interval_unit_s(values)
    if scale is None or len(steps) < 2:
        return None
    usual_s = scale * float(np.median(values[values > 0]))
    rises = [float(np.median(steps)), float(steps.mean())]  # Stamps may be rounded, or have gaps.
    return next((size for size in (1.0, 1e-3) if any(abs(rise * size / usual_s - 1) < 0.15 for rise in rises)), None)


def could_be_intervals(values: NDArray[np.float64]) -> bool:
    """Say whether nearly all are of the size of a heart's intervals."""
    values = values[np.isfinite(values)]
    if len(values) < 10 or (scale := interval_unit_s(values)) is None or (values < 0).any():
        return False
    return bool(((scale * values > 0.2) & (scale * values < 3)).mean() > 0.97)


def _stated_fraction(table: Table, at: int) -> float | None:
    return fraction_in(f"{table.labels[at]} {table.units[at]}")


def _not_intervals(table: Table, index: int, problem: str) -> InputError:
    cure = f"If it is a sampled signal, leave out {setting('rr')}, and give {setting('rate_hz')} if it has no times."
    return InputError(f'{table.name}: column "{table.labels[index]}" is no list of beat intervals: {problem}. {cure}')


def _looks_like_a_heart(values: NDArray[np.float64]) -> bool:
    """Tell intervals from a sampled signal with similar values, which is smoother or has spikes.

    A heart's rate may drift far, so each change is set against the spread nearby, or about the trend.
    """
    values = values[np.isfinite(values)]
    if not could_be_intervals(values):
        return False
    rows, change = np.arange(len(values)), np.median(np.abs(np.diff(values)))
    trend = np.polynomial.Chebyshev.fit(rows, values, min(len(values) // 50, 6))(rows)
    pieces = np.array_split(values, max(len(values) // _LOCAL_BEATS, 1))
    nearby, detrended = np.median([*map(_spread, pieces)]), _spread(values - trend)
    tests = (0.008, nearby), (0.004, detrended)
    return any(change > max(least * np.median(values), 0.06 * spread) for least, spread in tests)


def are_beat_times(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).all()) and could_be_intervals(steps) and bool((np.abs(np.diff(steps)) > 1e-9).mean() > 0.5)


def _spread(values: NDArray[np.float64]) -> float:
    return float(np.ptp(np.percentile(values, (1, 99))))


def _is_a_row_a_sample(intervals: NDArray[np.float64]) -> bool:
    """Beside an ECG or a belt, the latest interval is repeated, or given only in the row of its beat."""
    return len(intervals) > 20 and bool((np.diff(intervals) == 0).mean() > 0.7 or (intervals > 0).mean() < 0.25)


def interval_column(table: Table, first: Cells, timed: Sequence[int], wanted: str | None) -> int | None:
    """Return the column of intervals, if this is a table with a row for each beat."""
    numbers, labels = first.numbers, table.labels
    if wanted:
        for names in (labels, [str(at + 1) for at in range(len(labels))]):
            if found := [at for at, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]:
                return found[0]
        raise InputError(f'{setting("rr")} names "{wanted}", but {table.name} has {", ".join(labels[:20])}.')
    filled = [at for at in range(len(labels)) if at not in timed and np.isfinite(numbers[:, at]).any()]
    if timed and all((np.diff(numbers[:, at]) == 1).all() for at in filled) and are_beat_times(numbers[:, timed[-1]]):
        return timed[-1]  # Any other column only numbers the beats.
    # RR is also the usual name of a breathing rate, and its values tell which it is.
    sized = [at for at in filled if interval_unit_s(numbers[:, at]) or _stated_fraction(table, at) or [at] == filled]
    named = [at for at in sized if names_intervals(labels[at])]
    if named:
        times = TimeColumn(table, timed[0]).raw(first) if timed else np.arange(2.0)
        fast = len(times := times[np.isfinite(times)]) > 1 and np.diff(times).mean() < 0.15 and np.ptp(times) > 0.15
        return None if fast or (len(filled) > 1 and _is_a_row_a_sample(numbers[:, named[0]])) else named[0]
    for at, column in enumerate(table.columns):
        cell = first.columns[at][0]
        if at not in timed and column.is_text and names_intervals(labels[at]) and cell[:1].isdigit():
            place = f'{table.name}, line {first.lines[0]}: "{plain(cell)[:40]}" in column "{labels[at]}"'
            raise InputError(f"{place} is not a number. Keep only the number in each cell.")
    bare = [at for at in filled if labels[at] == str(at + 1)]
    if len(filled) == 2 == len(bare) and _clock_scale(numbers[:, bare[0]], numbers[:, bare[1]]):
        return bare[1]
    if len(filled) == 1 and timed and _clock_scale(TimeColumn(table, timed[0]).raw(first), numbers[:, filled[0]]):
        return filled[0] if _looks_like_a_heart(numbers[:, filled[0]]) and not named_kinds(labels[filled[0]]) else None
    if len(filled) == 1 and not timed and not table.rate_hz and (bare or len(labels[filled[0]].split()) > 1):
        hinted = names_intervals(re.sub(r"\.\w+$", "", table.name)) and interval_unit_s(numbers[:, filled[0]])
        return filled[0] if hinted or _looks_like_a_heart(own := numbers[:, filled[0]]) or are_beat_times(own) else None
    return None


def _with_missed(ends_s: NDArray[np.float64], signed_s: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    """Where the times are exact, they show the beats that the device left out. Put in a negative interval for those."""
    missed_s = np.diff(ends_s) - np.abs(signed_s[1:])
    if not len(missed_s) or (np.abs(missed_s) < _EXACT_S).mean() < 0.5:
        return ends_s, signed_s
    before = 1 + np.flatnonzero((missed_s > _USUAL_S[0]) & (missed_s < _LONGEST_FILLED_S))
    opening_s = ends_s[before] - np.abs(signed_s[before])
    return np.insert(ends_s, before, opening_s), np.insert(signed_s, before, -missed_s[before - 1])


def read_intervals(table: Table, index: int, timed: Sequence[int], blocks: Iterable[Cells]) -> TrackRecording:
    name = table.name
    clock = TimeColumn(table, timed[0]) if timed and index not in timed else None
    blocker = next((at for at, label in enumerate(table.labels) if label.lower() == "blocker"), None)  # Polar's flag.
    parts, count = [], 0
    for cells in blocks:
        values = cells.numbers[:, index].copy()
        if len(negative := np.flatnonzero(values < 0)):
            if len(negative) > max(len(values) / 20, 1):
                raise _not_intervals(table, index, "many of its values are negative")
            raise InputError(f"{name}, line {cells.lines[negative[0]]}: an interval is negative. Correct that line.")
        times = clock.raw(cells) if clock else cells.numbers[:, 0] if index else np.full(len(values), np.nan)
        doubted = cells.numbers[:, blocker] == 1 if blocker is not None else np.zeros(len(values))
        parts.append(np.column_stack((times, values, doubted, cells.lines))[values > 0])
        if (count := count + len(values)) > MOST_INTERVALS:
            raise InputError(f"{name} has over {MOST_INTERVALS} intervals, which is the limit. Split it.")
    times, values, doubted, lines = np.concatenate(parts).T
    are_times = are_beat_times(values)
    in_samples = r"(?i)sample|index|idx" if are_times else r"(?i)[(\[]samples?\b|\ssamples?$"
    if re.search(in_samples, f"{table.labels[index]} {table.units[index]}"):
        cure = "Divide it by the sampling rate, and head it RR."
        raise InputError(f'{name}: column "{table.labels[index]}" counts samples, and not time. {cure}')
    if are_times:
        times, values, doubted, lines = values[1:], np.diff(values), doubted[1:], lines[1:]
    stated = _stated_fraction(table, index)
    if not len(values) or (scale := stated or interval_unit_s(values)) is None:
        usual = f"{np.median(values):g}" if len(values) else "missing"
        raise _not_intervals(table, index, f"its usual value is {usual}, which fits neither seconds nor milliseconds")
    is_junk = junk(values * scale)
    # A run of junk stands for one unknown beat, so that no figure bridges it.
    unknown = np.median(values) * (is_junk & ~np.append(False, is_junk[:-1]))
    values = np.where(is_junk, np.maximum(unknown, 1e-3 / scale), values)
    unit = (clock and clock.stated_unit_s(times)) or _clock_scale(times, values * scale)
    if unit and scale == 1e-3 and not stated and outrun_their_stamps(values * scale, times * unit):
        scale = BLUETOOTH_S
    intervals_s = values * scale
    ends_s = np.cumsum(intervals_s)
    if unit and np.isfinite(times).all():
        latest = np.maximum.accumulate(times)
        if len(wrong := lines[(latest - times) * unit > _MOST_BACKWARDS_S]):
            raise InputError(f"{name}, line {wrong[0]:.0f}: time runs backwards. Sort the rows, or split the file.")
        ends_s = (latest - times[0]) * unit + intervals_s[0]
        if np.diff(ends_s).max(initial=0) > LONGEST_GAP_S:
            raise InputError(f"{name} has times that lie days from the rest. Correct them, or split the file.")
    elif clock:
        raise _not_intervals(table, index, f'"{table.labels[clock.index]}" does not rise by an interval a row')
    notices = [f"{name} is read as a list of beat intervals, in {_UNIT_NAMES.get(scale, f'1/{1 / scale:g} s')}."]
    if is_junk.any():
        where = f"{int(is_junk.sum())}, from line {lines[is_junk][0]:.0f}"
        notices.append(f"Numbers that cannot be intervals are left out: {where}.")
    if doubted.any():
        notices.append(f"The sensor marked {int(doubted.sum())} intervals as unreliable. They are left out.")
    signed_s = np.where(
        is_junk | (doubted > 0), -intervals_s, intervals_s
    )  # The analysis leaves out a negative interval.
    track = interval_track(table.stem, table.labels[index], *_with_missed(ends_s, signed_s))
    return TrackRecording(name, [track], notices=notices)
