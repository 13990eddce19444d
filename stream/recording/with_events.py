"""A recording with the events of a table added to it, as markers."""

from collections.abc import Iterator, Sequence

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Event, Notice, Opened, Samples, Tick
from breathsync.stream.recording.recording import Goal, Place, Recording
from breathsync.stream.recording.scheduled import clock_origin
from breathsync.stream.recording.tracks import Track


class WithEvents(Recording):
    """`recording`, whose roles have been assigned, with a track of markers whose times count from its start."""

    def __init__(self, recording: Recording, track: Track, notices: Sequence[str]) -> None:
        self.name, self.duration_s, self.origin = recording.name, recording.duration_s, recording.origin
        self.path, self.edits, self.settings = recording.path, recording.edits, recording.settings
        ((times_s, cells),) = track.blocks()
        inside = (times_s >= 0) & (times_s < self.duration_s)
        where = f"outside the {self.duration_s:.0f} s of {self.name}"
        cure = "Their times should be seconds from its start; for milliseconds, name the column `onset (ms)`."
        if not inside.any():
            raise InputError(f"The table's events run from {times_s[0]:g} to {times_s[-1]:g} s, {where}. {cure}")
        self._notices = [*notices]
        if not inside.all():
            self._notices.append(f"{(~inside).sum()} of the table's events lie {where}. {cure}")
        self._recording, self._stamps, self._cells = recording, times_s[inside] + clock_origin(recording), cells[inside]
        self._opened = Opened(next(n for n in range(10**6, 2**31) if n not in recording.streams), track.header)
        self.streams = {**recording.streams, self._opened.stream: self._opened}

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        return self.resumed({}, step_s)

    def resumed(self, place: Place, step_s: float = 0.2, *, goal: Goal | None = None) -> Iterator[Event]:
        if not place:
            yield from map(Notice, self._notices)
            yield self._opened
            place |= {"given": 0, "own": {}}
        # An event may mark a bad stretch, so it must not come later than it would have live.
        due = np.append(self._stamps, np.inf)
        near = goal and (lambda: min(goal(), due[place["given"]] - step_s))
        for event in self._recording.resumed(place["own"], step_s, goal=near):
            if isinstance(event, Tick) and (end := int(self._stamps.searchsorted(event.now))) > place["given"]:
                yield Samples(
                    self._opened.stream, self._stamps[place["given"] : end], self._cells[place["given"] : end]
                )
                place["given"] = end
            yield event
