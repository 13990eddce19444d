"""A table of events that the user gives beside a recording: a time, perhaps a kind and a length, and values."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.stream.core.errors import InputError, plain, setting
from breathsync.stream.files.decoding import Line, read_lines
from breathsync.stream.formats.spreadsheet import SPREADSHEET, sheet_lines
from breathsync.stream.formats.text.numbers import MISSING
from breathsync.stream.formats.text.table import SEPARATORS, Table, is_data, peek, split
from breathsync.stream.formats.text.times import TimeColumn
from breathsync.stream.formats.text.vocabulary import names_time, seconds_in
from breathsync.stream.recording.recording import explained
from breathsync.stream.recording.tracks import Track, marker_track, untimed_events

_KINDS = "trial_type", "kind", "condition", "type", "event", "event_type", "marker", "label", "text", "description"
_NO_VALUES = "sample", "breathing_phase_deg", "cardiac_phase_deg"


def _name_and_unit_s(label: str) -> tuple[str, float]:
    """`Onset (ms)` and `onset_ms` both give `onset` and 0.001."""
    *words, last = re.findall(r"[^\W_]+", label.lower()) or [""]
    unit_s = seconds_in(last) if words else None
    return "_".join(words if unit_s else [*words, last]), unit_s or 1.0


def _time_column(labels: list[str]) -> int | None:
    onsets = [at for at, label in enumerate(labels) if _name_and_unit_s(label)[0] in ("onset", "onset_time")]
    return next(iter(onsets or [at for at, label in enumerate(labels) if names_time(label)]), None)


def _heading(name: str, head: list[Line]) -> tuple[int, list[str], str]:
    """Return the line, the labels and the separator of the first row that names a time."""
    for separators in (SEPARATORS[:-1], SEPARATORS[-1:]):  # A space may also be part of a title or a label.
        for line in head:
            for separator in separators:
                number, labels = next(split([line], separator))
                if _time_column(labels) is not None and not is_data(labels):
                    others = [mark for mark in separators if len(next(split([line], mark))[1]) > len(labels)]
                    if not others:
                        return number, [*map(plain, labels)], separator
    raise InputError(f"{name} has no column of times. Name one `onset`, with seconds from the recording's start.")


def _lines(source: Any, encoding: str | None) -> Iterator[Line]:
    if not isinstance(source, Path):
        return enumerate(source.to_csv(index=False).splitlines(), 1)
    return sheet_lines(source)[0]() if source.suffix.lower() in SPREADSHEET.suffixes else read_lines(source, encoding)


def _track(name: str, lines: Iterator[Line]) -> tuple[Track, list[str]]:
    head, lines = peek(lines)
    first, labels, separator = _heading(name, head)
    rows = []
    for line, row in split(lines, separator):
        if line > first and any(row) and not row[0].startswith("#") and row != labels:
            if any(row[len(labels) :]):
                cure = "If numbers have decimal commas, save the file with semicolons between the columns."
                raise InputError(f"{name}, line {line}: it has {len(row)} cells, and the heading {len(labels)}. {cure}")
            rows.append((line, (row + [""] * len(labels))[: len(labels)]))
    table, markers = Table(name, labels, separator), list[tuple[float, str, float, dict[str, str]]]()
    names, units_s = zip(*map(_name_and_unit_s, labels), strict=True)
    time_at, kind_at = _time_column(labels) or 0, next((names.index(own) for own in _KINDS if own in names), None)
    length_at = names.index("duration") if "duration" in names else None
    others = [at for at, own in enumerate(names) if own and own not in _NO_VALUES]
    others = [at for at in others if at not in (time_at, kind_at, length_at)]
    for at in () if kind_at is None else (kind_at,):
        table.columns[at].is_text = True
    for cells in table.blocks(iter(rows)):
        count = len(cells.lines)
        times_s = TimeColumn(table, time_at).raw(cells) * (1 if table.columns[time_at].is_text else units_s[time_at])
        texts = [""] * count if kind_at is None else cells.columns[kind_at]
        kinds = ["event" if text.lower() in MISSING else text for text in texts]
        lengths_s = np.zeros(count) if length_at is None else cells.numbers[:, length_at] * units_s[length_at]
        values = ({labels[at]: repr(row[at]) for at in others if row[at] == row[at]} for row in cells.numbers.tolist())
        markers += zip(times_s.tolist(), kinds, np.nan_to_num(lengths_s).clip(0).tolist(), values, strict=True)
    track = marker_track(table.stem, [marker[:3] for marker in markers], [marker[3] for marker in markers])
    if track.last_s is None:
        raise InputError(f'{name} has no time in its column "{labels[time_at]}". It needs a row for each event.')
    texts = [labels[at] for at in others if not any(labels[at] in marker[3] for marker in markers)]
    notice = f"These columns of {name} hold no plain numbers, and are not tested: {', '.join(texts)}."
    return track, untimed_events(name, markers) + ([notice] if texts else [])


def read_events(source: Any, encoding: str | None = None) -> tuple[Track, list[str]]:
    """Return the track and any notices of a text table, a spreadsheet or a DataFrame. Times count from the start."""
    if hasattr(source, "to_csv"):
        return _track("events", _lines(source, encoding))
    if not (path := Path(source if isinstance(source, Path) else str(source))).is_file():
        raise InputError(f"There is no file {path}. Give {setting('events')} a table with a row for each event.")
    with explained(path.name, "table"):
        return _track(path.name, _lines(path, encoding))
