"""An Apple Watch's ECG. Its heading is in the phone's language, and so are its decimal marks."""

import re
from collections.abc import Iterator

from breathsync.stream.files.decoding import Line

TITLE = re.compile(r"\W*\w+\W+Watch\d+,\s?\d+")

_RATE = re.compile(r"(?i)(\d{3})(?:[.,](\d+))?\s*(?:hertz|hz|赫|ヘルツ|гц)")
_SAMPLE = re.compile(r'["\s]*([-−]?\d+)(?:[.,](\d+))?["\s,;|]*')


def as_table(name: str, head: list[Line], lines: Iterator[Line]) -> Iterator[Line]:
    yield from (
        (at, f"# Sampling rate {rate[1]}.{rate[2] or 0} Hz") for at, line in head if (rate := _RATE.search(line))
    )
    yield 0, "ECG (µV)"
    samples = ((number, found) for number, line in lines if (found := _SAMPLE.fullmatch(line)))
    yield from ((number, f"{found[1].replace('−', '-')}.{found[2] or 0}") for number, found in samples)
