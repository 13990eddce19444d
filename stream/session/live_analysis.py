"""A live session's analysis. It follows the recording at its own pace, and begins again if it fails."""

import math
from collections import deque
from collections.abc import Sequence

from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.sink import Sink, finish_sinks
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.events import Event, Notice, Opened, Tick, Trouble
from breathsync.stream.core.supervision import keep_up, reported
from breathsync.stream.session.backlog import Backlog
from breathsync.stream.session.watchdog import Watchdog

_UNWATCHED_EVERY_S = 0.25  # With no page, only a bed or the line of progress reads the snapshot.
_OVERFLOWED = "The analysis fell too far behind and missed samples. The recording is whole: replay it."


class LiveAnalysis:
    """Analyses the events that are put in, in the thread that calls `run`."""

    def __init__(self, first: Snapshot, sinks: Sequence[Sink], *, has_page: bool) -> None:
        self._snapshot_every_s, self._snapshot_at = 0.0 if has_page else _UNWATCHED_EVERY_S, -math.inf
        self.snapshot = first
        self.reached_at: float | None = None
        """The recorder's clock at the last tick that was analysed."""
        self.origin: float | None = None
        self._sinks, self._backlog, self._watchdog = sinks, Backlog(), Watchdog()
        self._batch: deque[Event] = deque()
        self._marker_streams: set[int] = set()
        self._begun = self._ended = False

    def put(self, events: list[Event]) -> None:
        self._marker_streams |= {
            event.stream for event in events if isinstance(event, Opened) and event.header.is_markers
        }
        self._backlog.put(events)

    def end(self) -> None:
        self._ended = True
        self._backlog.put(None)

    def run(self, analysis: Analysis) -> None:
        keep_up("analysis", lambda: self._follow(analysis))
        finish_sinks(analysis, self._sinks)
        self.snapshot = analysis.snapshot()

    def _follow(self, analysis: Analysis) -> None:
        if self._begun:
            self._backlog.put_back([*self._batch])
            self._batch.clear()
            # Catching up would meet the same samples' fault again, and keep the present waiting.
            self._backlog.drop_samples(self._marker_streams)
            if self._ended:
                return
            analysis.restart()
        self._begun = True
        while (events := self._backlog.get()) is not None:
            self._batch.extend([Notice(_OVERFLOWED), *events] if self._backlog.overflowed else events)
            while self._batch:
                event = self._batch.popleft()
                try:
                    self._take(analysis, event)
                except Exception:
                    if isinstance(event, Trouble):  # It may be the alert about this very failure, so it is kept.
                        self._batch.appendleft(event)
                    raise

    def _take(self, analysis: Analysis, event: Event) -> None:
        if findings := analysis.process(event):
            for sink in self._sinks:
                with reported("output of results"):
                    sink.take(findings, analysis)
        if isinstance(event, Tick):
            if abs(event.now - self._snapshot_at) >= self._snapshot_every_s:
                self.snapshot, self._snapshot_at = analysis.snapshot(), event.now
            self.reached_at, self.origin = event.now, analysis.origin
            self._watchdog.beat()
