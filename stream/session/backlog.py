"""Events on their way from acquisition to analysis."""

import threading
from collections import deque
from collections.abc import Collection

from breathsync.stream.core.events import Event, Samples, Tick

_MOST_BYTES = 512 * 2**20
_EVENT_BYTES = 400


def _size(events: list[Event]) -> int:
    return sum(_EVENT_BYTES + (event.values.nbytes if isinstance(event, Samples) else 0) for event in events)


class Backlog:
    """The writer never waits. If the reader falls too far behind, it misses samples, which it sees as a gap."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self.overflowed = False
        self._most_bytes = most_bytes
        self._bytes = 0
        self._batches: deque[list[Event] | None] = deque()
        self._changed = threading.Condition()

    def put(self, events: list[Event] | None) -> None:
        """Add a batch, or None for the end."""
        with self._changed:
            if events is not None and self._bytes > self._most_bytes:
                self.overflowed = True
                events = [event for event in events[:-1] if not isinstance(event, Samples)]
            if events != []:
                self._bytes += _size(events or [])
                self._batches.append(events)
                self._changed.notify()

    def drop_samples(self, of_markers: Collection[int]) -> None:
        """Leave a gap: forget what waits, other than the streams' comings and goings and these streams' markers."""

        def is_kept(event: Event) -> bool:
            return event.stream in of_markers if isinstance(event, Samples) else not isinstance(event, Tick)

        with self._changed:
            kept = [batch and [*filter(is_kept, batch)] for batch in self._batches]
            self._batches = deque(events for events in kept if events != [])
            self._bytes = sum(_size(batch or []) for batch in self._batches)

    def put_back(self, events: list[Event]) -> None:
        with self._changed:
            self._batches.appendleft(events)
            self._bytes += _size(events)

    def get(self) -> list[Event] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._batches)
            events = self._batches.popleft()
            self._bytes -= _size(events or [])
        return events
