"""A recording, over and over."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from breathsync.stream.core.events import ClockOffset, Closed, Event, Opened, Samples, Tick
from breathsync.stream.recording.recording import Recording


class Looped(Recording):
    """Plays a recording without end, with stamps that run on."""

    def __init__(self, recording: Recording) -> None:
        self.name, self.duration_s, self.streams = recording.name, math.inf, recording.streams
        self._recording = recording

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        opened: set[int] = set()
        for turn in itertools.count():
            shift_s = turn * max(self._recording.duration_s, 1e-3)
            for event in self._recording.events(step_s):
                match event:
                    case Opened(stream) if stream in opened:
                        continue
                    case Opened(stream):
                        opened.add(stream)
                    case Closed(stream):
                        opened.discard(stream)
                    case Samples():
                        event = replace(event, stamps=event.stamps + shift_s)
                    case ClockOffset():
                        event = replace(event, stamp=event.stamp + shift_s)
                    case Tick(now):
                        event = Tick(now + shift_s)
                yield event
