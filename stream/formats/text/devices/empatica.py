"""Empatica's E4. IBI.csv and BVP.csv begin with a row that holds the start time. In BVP.csv the rate follows."""

import itertools
import re
from collections.abc import Iterator

from breathsync.stream.files.decoding import Line

_START = r"(1\d{9}([.,]0+)?|1[.,]\d+E\+0?9)"  # A spreadsheet saves it in the second way.
TITLE = re.compile(rf"(?i)\W*{_START}(?P<intervals>\W*?(?P<separator>[,;\t| ])\W*IBI)?\W*$")


def as_table(name: str, head: list[Line], lines: Iterator[Line]) -> Iterator[Line]:
    number, found = next((number, found) for number, line in head if (found := TITLE.match(line)))
    below = [line for line in head if line[0] > number and line[1].strip()]
    if found["intervals"]:
        heading = [f"time (s){found['separator']}IBI"]
    elif below and (rate := re.fullmatch(r"\W*(\d{1,4})([.,]0+)?\W*", below[0][1])):
        number, heading = below[0][0], [f"# Sampling rate {rate[1]} Hz"]
    else:
        return lines
    return itertools.chain(((number, line) for line in heading), (line for line in lines if line[0] > number))
