"""AcqKnowledge's text export: the rate, then two lines for each channel, a row such as `min CH1 CH2`, and counts."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from breathsync.stream.core.errors import InputError
from breathsync.stream.files.decoding import Line
from breathsync.stream.formats.text.table import is_data, split
from breathsync.stream.formats.text.vocabulary import seconds_in, stated_rate_hz

TITLE = re.compile(r"(?i)\W*[\d.,]+\s\w*sec/sample")

_COUNT = re.compile(r"(?i)\W*(\d{1,3})\schannels?\W*")
_COLUMNS = re.compile(r"(?i)\W*(\w+\W+)?CH\d+\b.*")


def as_table(name: str, head: list[Line], lines: Iterator[Line]) -> Iterator[Line]:
    counted = next((at for at, (_, line) in enumerate(head) if _COUNT.fullmatch(line)), None)
    if counted is None:
        return lines
    count = int(re.findall(r"\d+", head[counted][1])[0])
    at = next((at for at in range(counted + 1 + count, len(head)) if _is_columns(head[at][1], count)), None)
    if at is None:
        raise InputError(f"{name} has lost the row that numbers its channels, as in CH1. Export it again.")
    number, columns = head[at]
    separator = next((mark for mark in "\t;,|" if mark in columns), " " if " " in columns.strip() else "\t")
    described = [line.strip(f'"\t {separator}') for _, line in head[counted + 1 : at]]
    if len(described) != 2 * count:  # Empty rows were added.
        described = [*filter(None, described)]
    if len(described) != 2 * count:
        raise InputError(f"{name} should have a name and a unit for each of its {count} channels. Export it again.")
    unit = next(split([head[at]], separator))[1][0]
    timed = bool(seconds_in(unit))
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL).writerows(
        (
            (["time"] if timed else []) + described[::2],
            [f"({own_unit})" for own_unit in ([unit] if timed else []) + described[1::2]],
        )
    )
    rate_hz = next(stated_rate_hz(line) for _, line in head if TITLE.match(line))
    rest = itertools.dropwhile(lambda line: line[0] <= number or not line[1].strip(f'"\t {separator}'), lines)
    first = [*itertools.islice(rest, 1)]
    if first and _is_counts(next(split(first, separator))[1], timed=timed):
        first = []
    heading = [f"# Sampling rate {rate_hz} Hz", *text.getvalue().splitlines()]
    return itertools.chain(((number, line) for line in heading), first, rest)


def _is_columns(line: str, count: int) -> bool:
    return bool(_COLUMNS.fullmatch(line)) and len(re.findall(r"(?i)CH\d+", line)) == count


def _is_counts(row: list[str], *, timed: bool) -> bool:
    cells = [*filter(None, row)]
    whole = all(re.fullmatch(r"[1-9][\d.,]{2,}", cell) for cell in cells)
    return not is_data(row) or (not row[0] if timed else whole)
