"""One stream of a file, read a block at a time."""

import io
import itertools
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.events import DURATION, TABLE_COLUMN, Channel, Header, plain
from breathsync.stream.core.limits import MOST_MARKERS, check_signal
from breathsync.stream.files.writing import in_temporary_folder

Block = tuple[NDArray[np.float64], NDArray[Any]]
"""Seconds from the recording's start, and values of shape (samples, channels)."""

BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class Track:
    """A stream's header, and a way to read its samples."""

    header: Header
    last_s: float | None
    """The latest stamp; None if it has no samples."""
    blocks: Callable[[], Iterable[Block]]
    blocks_near: Callable[[float], Iterable[Block]] | None = None
    """The same, less some that end before this time. It only saves time."""
    exact: bool = False
    """As for `Opened`."""


def delayed(track: Track, by_s: float) -> Track:
    if not by_s or track.last_s is None:
        return track

    def blocks() -> Iterator[Block]:
        return ((stamps + by_s, values) for stamps, values in track.blocks())

    return Track(track.header, track.last_s + by_s, blocks, exact=track.exact)


def held_track(header: Header, stamps: NDArray[np.float64], values: NDArray[Any]) -> Track:
    return Track(header, float(stamps.max()) if len(stamps) else None, lambda: [(stamps, values)])


def marker_track(
    name: str,
    markers: Iterable[tuple[float, str] | tuple[float, str, float]],
    columns: Sequence[Mapping[str, str]] = (),
) -> Track:
    """Take each marker's time, its text and any length in seconds. `columns` has more cells for each, by label."""
    paired = zip(markers, itertools.chain(columns, itertools.repeat({})), strict=False)
    kept = sorted((pair for pair in paired if abs(pair[0][0]) < 1e12), key=lambda pair: pair[0][0])[:MOST_MARKERS]
    labels = [*dict.fromkeys(label for own in columns for label in own)]
    rows = [(marker[1], f"{sum(marker[2:]):f}", *(own.get(label, "") for label in labels)) for marker, own in kept]
    cells = np.array(rows, dtype=object).reshape(-1, 2 + len(labels))
    channels = (Channel("text"), DURATION, *(Channel(plain(label), TABLE_COLUMN) for label in labels))
    channels = channels if labels or any(any(marker[2:]) for marker, _ in kept) else channels[:1]
    header = Header(name=plain(name), kind="Markers", rate_hz=0, channels=channels, sample_format="string")
    return held_track(header, np.array([marker[0] for marker, _ in kept], dtype=float), cells[:, : len(channels)])


def untimed_events(table: str, markers: Iterable[Sequence[Any]]) -> list[str]:
    """Return a notice if some of a table's markers have no time, so that `marker_track` leaves them out."""
    count = sum(not np.isfinite(marker[0]) for marker in markers)
    return [f"Rows of {table} that have no onset are left out: {count}."] if count else []


def interval_track(name: str, label: str, ends_s: NDArray[np.float64], intervals_s: NDArray[np.float64]) -> Track:
    header = Header(name=plain(name), kind="RR", rate_hz=0, channels=(Channel(plain(label), "RR", "s"),))
    return held_track(header, ends_s, intervals_s[:, None])


def group_by_rate(name: str, signals: Sequence[tuple[Channel, float]]) -> list[tuple[Header, list[int]]]:
    """Return a stream for each rate, and the indices of its signals."""
    rates = list(dict.fromkeys(rate_hz for _, rate_hz in signals))
    groups = []
    for rate_hz in rates:
        indices = [index for index, signal in enumerate(signals) if signal[1] == rate_hz]
        check_signal(name, len(indices), rate_hz or np.nan)
        title = plain(name if len(rates) == 1 else f"{name} {rate_hz:g} Hz")
        channels = tuple(signals[index][0] for index in indices)
        groups.append((Header(name=title, kind="", rate_hz=rate_hz, channels=channels), indices))
    return groups


def even_track(header: Header, count: int, read: Callable[[int, int], NDArray[Any]], unit: int = 1) -> Track:
    """A track of `count` evenly spaced samples. `read(first, end)` is asked for blocks of whole `unit`s."""
    size = unit * max(BLOCK_VALUES // (unit * len(header.channels)), 1)

    def blocks(from_s: float = 0.0) -> Iterator[Block]:
        for first in range(int(max(from_s - 1, 0) * header.rate_hz) // size * size, count, size):
            values = read(first, min(first + size, count))
            yield (first + np.arange(len(values))) / header.rate_hz, values

    return Track(header, float(count - 1) / header.rate_hz if count else None, blocks, blocks, exact=True)


def _discard(file: Any) -> None:
    with suppress(OSError):  # On a full disk, even closing fails.
        file.close()


class Spool:
    """Stores stamps and values: in memory up to 16 MB, and then in a temporary file."""

    def __init__(self, channels: int) -> None:
        self.count = 0
        self.last_s: float | None = None
        self._width, self._reading = channels + 1, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(2**24)  # noqa: SIM115 - it lives as long as this does
        weakref.finalize(self, _discard, self._file)

    def add(self, stamps: NDArray[np.float64], values: NDArray[Any]) -> None:
        if len(stamps):
            with in_temporary_folder():
                self._file.seek(0, io.SEEK_END)
                self._file.write(np.column_stack((stamps, values)).astype(np.float64).tobytes())
                self._file.flush()
            self.count, self.last_s = self.count + len(stamps), max(float(stamps.max()), self.last_s or -np.inf)

    def track(self, header: Header, columns: Sequence[int] | None = None) -> Track:
        return Track(header, self.last_s, lambda: self.blocks(columns))

    def blocks(self, columns: Sequence[int] | None = None) -> Iterator[Block]:
        size = max(BLOCK_VALUES // self._width, 1)
        for first in range(0, self.count, size):
            with self._reading:
                self._file.seek(8 * self._width * first)
                rows = np.frombuffer(self._file.read(8 * self._width * size)).reshape(-1, self._width)
            yield rows[:, 0].copy(), rows[:, 1:].copy() if columns is None else rows[:, 1:][:, columns]
