"""Polar's .hrm files. With `Interval=238`, the section [HRData] lists beat intervals in milliseconds."""

import itertools
import re
from collections.abc import Iterator

from breathsync.stream.core.errors import InputError
from breathsync.stream.files.decoding import Line

TITLE = re.compile(r"(?i)\W*\[Params\]")

_EACH_BEAT = "238"


def as_table(name: str, head: list[Line], lines: Iterator[Line]) -> Iterator[Line]:
    stated = [found[1] for _, line in head if (found := re.match(r"(?i)\W*Interval\s*=\s*(\d+)", line))]
    if stated[:1] != [_EACH_BEAT]:
        raise InputError(f"{name} holds an average heart rate, and not each beat. Record with the watch in R-R mode.")
    section = itertools.islice(itertools.dropwhile(lambda line: "[hrdata]" not in line[1].lower(), lines), 1, None)
    rows = itertools.takewhile(lambda line: "[" not in line[1], section)
    return itertools.chain([(1, "RR (ms)")], ((number, line.split()[0]) for number, line in rows if line.strip()))
