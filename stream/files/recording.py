"""A recording is a list of streams and a sequence of events, whatever file it came from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.errors import InputError
from breathsync.stream.events import Channel, Event, Header, Notice, Opened, Role, Samples, Tick, plain
from breathsync.stream.pacer.cues import CUE_STREAM, is_cue_stream
from breathsync.stream.roles.choice import SIGNAL_ROLES, Wishes, choose_roles, describe, reference_columns, unmet

_LONGEST_GAP_S = 86_400


class Recording(ABC):
    name: str
    duration_s: float
    streams: dict[int, Opened]
    origin: float | None = 0.0
    """The clock's reading at the start; None if that is the first sample's time."""
    settings: Mapping[str, Any] = {}
    one_person = True

    @abstractmethod
    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        """Yield it from the start. Ticks come every `step_s`, unless the recording has its own."""

    def assign_roles(self, wishes: Wishes) -> None:
        """Keep the roles that were recorded, follow the wishes, and guess the rest."""
        # A stream that died and came back is listed several times, but is one device.
        devices = list({self._device(opened): opened.header for opened in self.streams.values()}.items())
        headers = [header for _, header in devices]
        if problem := unmet(headers, wishes):
            raise InputError(problem)
        recorded = any(role in SIGNAL_ROLES for one in self.streams.values() for role in one.roles.values())
        free = [role for role in SIGNAL_ROLES if not recorded or wishes.names(role) is not None]
        chosen = choose_roles(headers, wishes, one_person=self.one_person, free=free)
        by_device = {device: roles for (device, _), roles in zip(devices, chosen, strict=True)}
        for stream, opened in self.streams.items():
            kept = {index: role for index, role in opened.roles.items() if role not in free}
            self.streams[stream] = replace(opened, roles={**kept, **by_device[self._device(opened)]})
        for opened in self.streams.values():
            reference_columns(opened.header, opened.roles, wishes.reference)
        self.settings = {**self.settings, **wishes.wiring}
        if all(role is Role.CUES for one in self.streams.values() for role in one.roles.values()):
            raise InputError(
                f"No channel of {self.name} is recognised as ECG, breathing or EEG: {describe(headers)}. "
                "Name them with --ecg, --resp or --eeg."
            )

    def _device(self, opened: Opened) -> object:
        return opened.stream


@dataclass(frozen=True)
class Track:
    header: Header
    stamps: NDArray[np.float64]
    """Seconds from the recording's start."""
    values: NDArray[Any]


class LoadedRecording(Recording):
    """A recording that was read into memory whole."""

    def __init__(
        self, name: str, tracks: Sequence[Track], *, notices: Sequence[str] = (), one_person: bool = True
    ) -> None:
        self.name, self.one_person = name, one_person
        self._notices = notices
        self._tracks = dict(enumerate((track for track in tracks if len(track.stamps)), 1))
        if all(track.header.is_text for track in self._tracks.values()):
            raise InputError(f"{name} holds no samples of any signal. Check that it is the right file.")
        self.streams = {
            stream: Opened(stream, track.header, CUE_STREAM.roles if is_cue_stream(track.header) else {})
            for stream, track in self._tracks.items()
        }
        self._arrivals = {stream: np.maximum.accumulate(one.stamps) for stream, one in self._tracks.items()}
        spans = [
            (float(self._arrivals[stream][0]), float(self._arrivals[stream][-1]), track.header)
            for stream, track in self._tracks.items()
            if not track.header.is_text
        ]
        self.duration_s = max(end + (1 / header.rate_hz if header.rate_hz else 0) for _, end, header in spans)
        for stream, track in self._tracks.items():
            longest_s = np.diff(self._arrivals[stream], prepend=0.0).max()
            if longest_s > _LONGEST_GAP_S and not track.header.is_text:
                raise InputError(
                    f'In {name}, "{track.header.name}" has times {longest_s / 86_400:.0f} days from the rest. '
                    "They may be Unix times, or come from another clock. Correct them, or split the file."
                )

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        yield from (Notice(text) for text in self._notices)
        yield from self.streams.values()
        sent = dict.fromkeys(self._tracks, 0)
        for step in range(1, math.floor(self.duration_s / step_s) + 2):
            for stream, track in self._tracks.items():
                start, end = sent[stream], int(self._arrivals[stream].searchsorted(step * step_s))
                if end > start:
                    yield Samples(stream, track.stamps[start:end], track.values[start:end])
                sent[stream] = end
            yield Tick(min(step * step_s, self.duration_s))


def tracks_by_rate(
    name: str, signals: Sequence[tuple[Channel, float]], read: Callable[[int], NDArray[Any]]
) -> list[Track]:
    """Group evenly sampled signals into one stream for each rate. They are read one by one, to spare memory."""
    rates = list(dict.fromkeys(rate_hz for _, rate_hz in signals))
    tracks = []
    for rate_hz in rates:
        indices = [index for index, signal in enumerate(signals) if signal[1] == rate_hz]
        first = read(indices[0])
        values = np.empty((len(first), len(indices)), dtype=first.dtype)
        for column, index in enumerate(indices):
            values[:, column] = read(index) if column else first
        title = plain(name if len(rates) == 1 else f"{name} {rate_hz:g} Hz")
        header = Header(name=title, kind="", rate_hz=rate_hz, channels=tuple(signals[index][0] for index in indices))
        tracks.append(Track(header, np.arange(len(values)) / rate_hz, values))
    return tracks
