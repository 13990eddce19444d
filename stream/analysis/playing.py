"""What all that plays a recording shares: the place in it and the pace."""

import math
import threading
import time
from types import SimpleNamespace

from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Tick
from breathsync.stream.recording.recording import Place, Recording

_LONGEST_STEP_S = 10.0  # A longer step is a gap in every signal, and is not waited out.
_PUBLISH_EVERY_S, _HURRIED_EVERY_S = 0.04, 0.2


class Playhead:
    """An analysis, and how far it has read its recording. Copies of the two can start another."""

    def __init__(self, recording: Recording, analysis: Analysis, place: Place | None = None) -> None:
        self.analysis, self.place = analysis, place or {}
        # The reader must not refer back to this, or a playhead that a seek replaces would keep its samples for long.
        goal = self._goal = SimpleNamespace(time_s=-math.inf)
        self._events = recording.resumed(self.place, goal=lambda: goal.time_s)

    def step(self, until_s: float = -math.inf) -> Findings | None:
        """Analyse up to the first tick that reaches this time, as one block. None is the end."""
        analysis, has_ticked = self.analysis, False
        self._goal.time_s = min(until_s, analysis.limit_s)
        for event in self._events if analysis.time_s < analysis.limit_s else ():
            analysis.take(event)
            if isinstance(event, Tick):
                has_ticked = True
                if analysis.time_s >= self._goal.time_s:
                    break
        return analysis.catch_up() if has_ticked else None


class Pace:
    """Keeps the steps to `speed` times real time."""

    def __init__(self, speed: float) -> None:
        self.speed, self._published_at = speed, -math.inf
        self._due_at = time.monotonic()

    def restart(self) -> None:
        self._due_at = time.monotonic()

    def is_due(self, stopping: threading.Event) -> bool:
        """Return whether a step is due; otherwise wait up to 50 ms."""
        if (early_s := self._due_at - time.monotonic()) > 0:
            stopping.wait(min(early_s, 0.05))
        return early_s <= 0

    def passed(self, seconds: float) -> bool:
        """Take a step's length, and say whether viewers are due a new snapshot."""
        now = time.monotonic()
        self._due_at = max(self._due_at, now - 1) + min(seconds, _LONGEST_STEP_S) / self.speed
        if due := now >= self._published_at + (_PUBLISH_EVERY_S if self.speed <= 2 else _HURRIED_EVERY_S):
            self._published_at = now
        return due
