"""Streams of markers that breathsync itself adds to a recording, such as cues and notes."""

from collections.abc import Sequence

import numpy as np

from breathsync.stream.core.events import Channel, ClockOffset, Event, Header, Opened, Samples


def text_header(name: str, *labels: str, kind: str = "Markers") -> Header:
    channels = tuple(map(Channel, labels))
    return Header(name=f"breathsync {name}", kind=kind, rate_hz=0, channels=channels, sample_format="string")


def text_samples(stream: int, stamp: float, *cells: str) -> Samples:
    return Samples(stream, np.array([stamp]), np.array([cells], dtype=object))


class OwnStream:
    """A stream on the recorder's own clock. It is opened with its first samples, so an unused one is not recorded."""

    def __init__(self, opened: Opened) -> None:
        self._opened, self._is_open = opened, False

    def events(self, samples: Sequence[Samples], now: float) -> list[Event]:
        if self._is_open or not samples:
            return [*samples]
        self._is_open = True
        return [self._opened, ClockOffset(self._opened.stream, now, 0.0), *samples]
