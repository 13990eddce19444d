"""A recording, sent out as LSL streams in its own time."""

import math
import threading
import time
from collections.abc import Iterable
from typing import Any

from breathsync.stream.core.events import ClockOffset, Closed, Event, Header, Opened, Samples, Tick
from breathsync.stream.core.header_xml import channel_texts
from breathsync.stream.lsl.library import check_port, pylsl

SEND_STEP_S = 0.04
_LINGER_S = 0.5  # Closing an outlet drops what its listeners have not yet read.
_GATHER_S = 5.0  # By then, a monitor has subscribed to all that it wants.


def open_outlet(header: Header, source_id: str) -> Any:
    info = pylsl.StreamInfo(
        header.name or "unnamed",
        header.kind,
        len(header.channels),
        header.rate_hz,
        header.sample_format,
        source_id,
    )
    listed = info.desc().append_child("channels")
    for channel in header.channels:
        node = listed.append_child("channel")
        for tag, text in channel_texts(channel).items():
            node.append_child_value(tag, text)
    check_port(outlet := pylsl.StreamOutlet(info))
    return outlet


class Sender:
    """Opens the outlets of the streams that are there from the start. `send` plays the rest."""

    def __init__(self, events: Iterable[Event], source_id: str) -> None:
        self.sent_s = 0.0
        self._events = iter(events)
        self._source_id = source_id
        self._outlets: dict[int, Any] = {}
        self._signals: set[int] = set()
        self._markers: set[int] = set()
        self._offsets: dict[int, float] = {}
        self._due: list[Samples] = []
        self._tick = self._read_to_tick()

    @property
    def heard(self) -> bool:
        """Whether every stream that has a role has a listener."""
        wanted = self._signals or self._outlets
        return all(self._outlets[stream].have_consumers() for stream in wanted if stream in self._outlets)

    def wait_for_monitor(self, stopping: threading.Event) -> None:
        """Wait until every stream with a role has a listener, or until some have one and no more are taken up."""
        while self._tick is not None and self._outlets.keys() <= self._markers:
            self._tick = self._read_to_tick()  # A recording of our own has a tick before its first stream.
        signals = [outlet for stream, outlet in self._outlets.items() if stream not in self._markers]
        count, changed_at = 0, time.monotonic()
        while not self.heard and not stopping.wait(0.02):
            if count != (count := sum(bool(outlet.have_consumers()) for outlet in signals)):
                changed_at = time.monotonic()
            elif count and time.monotonic() > changed_at + _GATHER_S:
                return

    def send(
        self,
        stopping: threading.Event,
        *,
        zero_at: float | None = None,
        speed: float = 1.0,
        duration_s: float = math.inf,
    ) -> None:
        """Send until the end. The first sample is stamped `zero_at`; what lies before now goes out at once."""
        zero_at = pylsl.local_clock() if zero_at is None else zero_at
        firsts = [
            samples.stamps[0] + self._offsets.get(samples.stream, 0.0)
            for samples in self._due
            if samples.stream in self._signals
        ]
        start = self._tick or 0.0
        # A stream on a clock of its own says nothing about when the recording starts.
        start = min([start, *(first for first in firsts if abs(first - start) < 1000)])
        while self._tick is not None and self.sent_s < duration_s:
            self.sent_s = self._tick - start
            if stopping.wait(max(zero_at + self.sent_s / speed - pylsl.local_clock(), 0)):
                break
            for samples in self._due:
                stamps = samples.stamps + (self._offsets.get(samples.stream, 0.0) + zero_at - start)
                values = samples.values.tolist() if samples.values.dtype == object else samples.values
                if outlet := self._outlets.get(samples.stream):
                    outlet.push_chunk(values, stamps.tolist())
            self._due.clear()
            self._tick = self._read_to_tick()
        time.sleep(_LINGER_S)
        self._outlets.clear()

    def _read_to_tick(self) -> float | None:
        for event in self._events:
            match event:
                case Opened(stream, header, roles):
                    self._outlets[stream] = open_outlet(header, f"{self._source_id}-{stream}")
                    if header.is_markers:
                        self._markers.add(stream)
                    elif roles:
                        self._signals.add(stream)
                case Samples() if len(event.stamps):
                    self._due.append(event)
                case ClockOffset(stream, _, offset_s):
                    self._offsets[stream] = offset_s
                case Closed(stream):
                    del self._outlets[stream]
                case Tick(now):
                    return now
        return None
