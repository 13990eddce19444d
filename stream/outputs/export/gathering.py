"""A recording as evenly sampled signals and events, with no name of a host or a device."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import ECG, EEG, RESP, RR
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Opened, Roles
from breathsync.stream.core.limits import LONG_GAP_S, MOST_FILLED_S
from breathsync.stream.files.writing import in_temporary_folder
from breathsync.stream.recording.placing import Marker, place
from breathsync.stream.recording.recording import Recording
from breathsync.stream.recording.tracks import BLOCK_VALUES, Spool
from breathsync.stream.timing.dejitter import Piece

LARGEST_ERROR_S = 0.01
"""How far from its true time an exported sample may lie, unless half a sample is more."""


@dataclass(frozen=True)
class Signal:
    """One device's channels, evenly sampled."""

    name: str
    channels: tuple[Channel, ...]
    roles: Roles
    rate_hz: float
    values: FloatArray
    """Of shape (samples, channels), from time zero, with NaN in gaps. It lives in a temporary file."""
    skips: tuple[tuple[float, int], ...] = ()
    """For each long gap that was cut out of `values`: where, in seconds, and the total of seconds cut so far."""

    def times_s(self, first: int, count: int) -> FloatArray:
        places_s, skipped_s = np.array([(-1, 0), *self.skips]).T
        times_s = (first + np.arange(count)) / self.rate_hz
        return np.asarray(times_s + skipped_s[places_s.searchsorted(times_s) - 1])


@dataclass
class Content:
    """All that an export writes."""

    signals: list[Signal] = field(default_factory=list)
    beats: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    """If the recording has beat intervals, a row for each: the time of its end and its length, in seconds."""
    markers: list[Marker] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _empty_on_disk(rows: int, columns: int) -> FloatArray:
    """The file is filled before it is mapped. Otherwise a full disk would kill the process with a bus error."""
    with in_temporary_folder(), tempfile.TemporaryFile() as file:
        for first in range(0, rows * columns, BLOCK_VALUES):
            file.write(np.full(min(BLOCK_VALUES, rows * columns - first), np.nan).data)
        file.flush()
        return np.memmap(file, np.float64, "r+", shape=(rows, columns))


class _Device:
    def __init__(self, opened: Opened, *, timed: bool) -> None:
        self._timed, self._empty_s, self._skipped_s = timed, 0.0, 0
        self._skips: list[tuple[float, int]] = []
        self.opened, self.spool = opened, Spool(len(opened.header.channels))
        self.runs: list[list[float]] = []
        """Each unbroken run's first time, last time and count."""

    def add(self, piece: Piece) -> None:
        last_s = self.runs[-1][1] if self.runs else 0.0
        if (empty_s := piece.times[0] - self._skipped_s - last_s) > LONG_GAP_S:
            self._empty_s += empty_s
            if self._timed:
                self._skipped_s += int(empty_s) - 2
                self._skips.append((last_s + 1, self._skipped_s))
            elif self._empty_s > MOST_FILLED_S:
                cure = "Use --to csv, which leaves them out, or stop before them with --duration."
                raise InputError(f"The recording has over a day of gaps, which this format would have to fill. {cure}")
        piece = piece._replace(times=piece.times - self._skipped_s)
        if not self.runs or not 0 < piece.times[0] - self.runs[-1][1] < 1.5 / piece.rate_hz:
            self.runs.append([piece.times[0], 0.0, 0])
        self.runs[-1][1:] = piece.times[-1], self.runs[-1][2] + len(piece.times)
        self.spool.add(piece.times, piece.values)

    def rate_hz(self) -> float:
        """Return the declared rate if the sample times fit it, and else the rate with the fewest digits that fits."""
        first_s, last_s, count = max(self.runs, key=lambda run: run[1] - run[0])
        declared_hz, span_s = self.opened.header.rate_hz, last_s - first_s
        if span_s <= 0:
            return declared_hz or 1.0
        true_hz = (count - 1) / span_s
        rates_hz = (declared_hz, *(round(true_hz, digits) for digits in range(7)), true_hz)
        return float(
            next(
                rate_hz for rate_hz in rates_hz if rate_hz and abs(true_hz / rate_hz - 1) * span_s < LARGEST_ERROR_S / 5
            )
        )

    def evenly(self, name: str, notes: list[str]) -> Signal:
        rate_hz, channels = self.rate_hz(), self.opened.header.channels
        values = _empty_on_disk(round(max(self.spool.last_s or 0.0, 0) * rate_hz) + 2, len(channels))
        counts = np.array([run[2] for run in self.runs], dtype=int)
        starts, ends = np.round([run[0] * rate_hz for run in self.runs]).astype(int), np.cumsum(counts)

        def slots() -> Iterator[tuple[np.ndarray, FloatArray, FloatArray]]:
            done = 0
            for times_s, block in self.spool.blocks():
                index = done + np.arange(len(times_s))
                run, done = ends.searchsorted(index, side="right"), done + len(times_s)
                yield starts[run] + index - (ends - counts)[run], times_s, block

        allowed_s = LARGEST_ERROR_S + 0.5 / rate_hz
        kept = all(np.abs(at / rate_hz - times_s).max() <= allowed_s for at, times_s, _ in slots())
        end, before = 0, (np.empty(0), np.empty((0, len(channels))))
        for at, times_s, block in slots():
            if not kept:
                times_s, block = np.append(before[0], times_s), np.vstack((before[1], block))
                before = times_s[-1:], block[-1:]
                at = np.arange(np.ceil(times_s[0] * rate_hz), times_s[-1] * rate_hz).astype(int)
                block = np.column_stack([np.interp(at / rate_hz, times_s, column) for column in block.T])
                begun = np.array([run[0] for run in self.runs]).searchsorted(at / rate_hz, side="right") - 1
                block[at / rate_hz > np.array([run[1] for run in self.runs])[begun]] = np.nan
            inside = (at >= 0) & (at < len(values))
            values[at[inside]] = np.where(np.isfinite(block[inside]), block[inside], np.nan)
            end = max(end, int(at[inside].max(initial=-1)) + 1)
        if not kept:
            notes.append(f"{name}: its rate was not steady, so it is interpolated at {rate_hz:g} Hz.")
        labels = [channel.label for channel in channels]
        labels = [label if labels.count(label) == 1 else f"{label} {at}" for at, label in enumerate(labels, 1)]
        named = tuple(replace(channel, label=label) for channel, label in zip(channels, labels, strict=True))
        return Signal(name, named, self.opened.roles, rate_hz, values[: max(end, 1)], tuple(self._skips))


def gather(recording: Recording, duration_s: float, *, timed: bool = False, from_s: float = 0.0) -> Content:
    """Collect what is to be exported. With `timed`, the output has a time column, so long gaps are not filled.

    It begins at `from_s`, which becomes time zero.
    """
    content, streams = Content(), recording.streams
    roles = {stream: opened.roles for stream, opened in streams.items() if not opened.header.is_markers}
    devices: dict[object, _Device] = {}
    beats = [content.beats]
    for stream, piece in place(recording, roles, content.markers):
        if from_s:
            first = piece.times.searchsorted(from_s - 1e-9)
            piece = piece._replace(times=piece.times[first:] - from_s, values=piece.values[first:])
        count, opened = int(piece.times.searchsorted(duration_s - 1e-9)), streams[stream]
        if RR in opened.roles.values():
            beats.append(np.column_stack((piece.times, np.abs(piece.values)))[:count])
        elif count:
            key = opened.header.identity, opened.header.rate_hz
            devices[key] = devices.get(key) or _Device(opened, timed=timed)
            devices[key].add(piece._replace(times=piece.times[:count], values=piece.values[:count]))
    content.beats = np.concatenate(beats)
    if from_s:
        # An annotation that began earlier keeps the part that is left.
        content.markers = [
            Marker(max(at_s - from_s, 0), text, length_s + min(at_s - from_s, 0))
            for at_s, text, length_s in content.markers
            if at_s >= from_s or at_s + length_s > from_s
        ]
    content.markers = [marker for marker in content.markers if marker.time_s < duration_s]
    order = [ECG, RESP, EEG]
    for device in sorted(
        devices.values(), key=lambda signal: [role not in signal.opened.roles.values() for role in order]
    ):
        name = "".join(role for role in order if role in device.opened.roles.values()) or "other"
        twins = sum(signal.name.rstrip("0123456789") == name for signal in content.signals)
        content.signals.append(device.evenly(f"{name}{twins + 1 if twins else ''}", content.notes))
    if not (content.signals or len(content.beats)):
        raise InputError(f"{recording.name} holds no samples of any signal, so there is nothing to export.")
    return content
