"""All signal streams on the recording's time axis, and how far the analysis may go."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.kernels import kernel
from breathsync.dsp.kinds import RESP, RR
from breathsync.stream.core.events import ClockOffset, Closed, Event, Header, Opened, Roles, Samples
from breathsync.stream.roles.choice import stated_delay_s
from breathsync.stream.timing.clock import LONGEST_STALL_S, StreamClock
from breathsync.stream.timing.dejitter import Piece

_FLOWING_S = 1.0
RADIO_DOUBT_S = 1.2
"""How late a radio may deliver, if its delay is not stated."""


@kernel
def _since(times: FloatArray, origin: float) -> FloatArray:
    """Rounding keeps a sample that falls on a whole second on one side of it."""
    since_s = np.empty(len(times))
    for at in range(len(times)):
        since_s[at] = np.rint((times[at] - origin) * 1e7) / 1e7
    return since_s


class Timeline:
    """Has a clock for each open stream of signals."""

    def __init__(self, origin: float | None) -> None:
        self.origin = origin
        """The recorder's clock at the recording's start. Unless given, it is the time of the first sample."""
        self.clocks: dict[int, StreamClock] = {}
        self.now = -math.inf
        self._radios: set[object] = set()
        self._ready: list[tuple[int, Piece]] = []

    def take(self, event: Event) -> bool:
        """Take samples, an offset or a closing, and say whether it was for one of these streams."""
        match event:
            case Samples(stream) if stream in self.clocks:
                self.clocks[stream].add(event)
            case ClockOffset(stream) if stream in self.clocks:
                self.clocks[stream].correct(event)
            case Closed(stream) if stream in self.clocks:
                self.close(stream)
            case _:
                return False
        return True

    def open(
        self, stream: int, header: Header, roles: Roles | None = None, delay_s: float = 0.0, *, exact: bool = False
    ) -> None:
        intervals = next((index for index, role in (roles or {}).items() if role == RR), None)
        self.clocks[stream] = StreamClock(header.rate_hz, self.now, intervals=intervals, delay_s=delay_s, exact=exact)

    def close(self, stream: int) -> None:
        if clock := self.clocks.get(stream):
            self._ready += [(stream, piece) for piece in clock.close(self.now, partial(self._furthest, clock))]
            del self.clocks[stream]

    def tick(self, now: float) -> list[tuple[int, Piece]]:
        """Return each stream's newly placed samples, in seconds from the recording's start."""
        step_s, self.now = now - self.now, now
        for stream, clock in self.clocks.items():
            self._ready += [(stream, piece) for piece in clock.tick(now, step_s, partial(self._furthest, clock))]
        return self._hand_out()

    def flush(self) -> list[tuple[int, Piece]]:
        for stream, clock in self.clocks.items():
            self._ready += [(stream, piece) for piece in clock.close(self.now, partial(self._furthest, clock))]
        return self._hand_out()

    @property
    def horizon_s(self) -> float:
        """The time before which no more samples are awaited. A stream that is dead or lagging holds nothing up."""
        if self.origin is None:
            return 0.0
        clocks = [clock for clock in self.clocks.values() if not clock.lagging]
        # While every stream is silent, waiting delays no result.
        flowing = any(clock.silent_s < _FLOWING_S for clock in self.clocks.values())
        reaches = [
            clock.reach for clock in clocks if clock.awaited or (not flowing and clock.silent_s < LONGEST_STALL_S)
        ]
        return round(max(min(reaches, default=self.now - 1) - self.origin, 0.0), 6)

    @property
    def links(self) -> list[tuple[int, bool, bool, bool]]:
        """All of each stream's state that alerts and the doubt about timing depend on."""
        return [
            (stream, clock.live, clock.lagging, clock.wandering or bool(clock.shift_s))
            for stream, clock in self.clocks.items()
        ]

    def timing(self, opened: Opened, role: str | None, delays: Mapping[str, float] | None) -> Timing:
        """Say how late a stream may be. A file's streams, which have no header of their own, share one clock.

        A constant delay cannot be seen in stamps. So a radio is known by its jitter, or by sending intervals. A belt
        in a stream of its own is always doubted, since a delay of under a second there makes the heart seem to lead.
        """
        header = opened.header
        if (clock := self.clocks.get(opened.stream)) and (clock.wandering or clock.shift_s):
            self._radios.add(header.identity)
        doubted = header.identity in self._radios or (bool(header.xml) and role in (RR, RESP))
        stated = stated_delay_s(header, delays) is not None
        return Timing(header.identity, RADIO_DOUBT_S if doubted and not stated else 0.0)

    def _furthest(self, own: StreamClock) -> float:
        return max((clock.reach for clock in self.clocks.values() if clock is not own), default=-math.inf)

    def _hand_out(self) -> list[tuple[int, Piece]]:
        ready, self._ready = self._ready, []
        if not ready:
            return []
        if self.origin is None:
            self.origin = min(float(piece.times[0]) for _, piece in ready)
        return [
            (stream, Piece(_since(piece.times, self.origin), piece.values, piece.rate_hz, piece.starts_segment))
            for stream, piece in ready
        ]
