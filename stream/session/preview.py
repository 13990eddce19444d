"""Every stream that is there, watched and checked but not recorded."""

import itertools
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.analysis.warm_up import warm_up
from breathsync.stream.core.events import Event, Header, Opened, Samples, Tick
from breathsync.stream.core.supervision import supervised
from breathsync.stream.lsl.discovery import StreamFinder
from breathsync.stream.lsl.inlet import Inlet
from breathsync.stream.lsl.library import pylsl
from breathsync.stream.roles.picking import Picked, resolve
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.recorded import RecordedSettings

SHOWN_S = 10

_STEP_S = 0.1
_SILENT_S = 3.0


@dataclass
class _Watched:
    number: int
    inlet: Inlet
    recent: deque[tuple[float, np.ndarray]] = field(default_factory=deque)
    """Each chunk, with the time at which it came."""


@dataclass(frozen=True)
class PreviewState:
    """The streams that deliver, in a fixed order."""

    headers: list[Header] = field(default_factory=list)
    chunks: list[list[np.ndarray]] = field(default_factory=list)
    silent: list[Header] = field(default_factory=list)
    selection: ChannelSelection = field(default_factory=ChannelSelection)
    picked: Picked = field(default_factory=lambda: Picked([], {}))
    check: Snapshot | None = None
    """The analysis of the picked channels; None while it compiles."""

    def samples(self, stream: int, index: int) -> FloatArray:
        return np.concatenate([np.empty(0), *(chunk[:, index] for chunk in self.chunks[stream])])


class Preview:
    """Reads every stream during the set-up, and analyses the picked ones. `state` is the newest result."""

    def __init__(self, selection: Callable[[], ChannelSelection], is_ours: Callable[[str], bool]) -> None:
        self.state = PreviewState()
        self._selection = selection
        self._finder = StreamFinder(lambda header: not header.is_markers, is_ours)
        self._watched: dict[str, _Watched] = {}
        self._numbers = itertools.count(1)
        self._analysis: Analysis | None = None
        self._analysed: tuple[list[Opened], RecordedSettings] = [], RecordedSettings()
        self._stopping = threading.Event()
        self._compiling = threading.Thread(target=warm_up, name="compiling", daemon=True)
        self._thread = supervised("check of the signals", self._watch, self._stopping)
        self._finder.start()
        self._compiling.start()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._finder.stop()
        self._watched.clear()

    def _watch(self) -> None:
        self.state, self._analysis = PreviewState(), None
        while not self._stopping.wait(_STEP_S):
            now = pylsl.local_clock()
            events = self._pull(now)
            everyone = sorted(self._watched.values(), key=lambda watched: (watched.inlet.header.name, watched.number))
            live = [watched for watched in everyone if watched.inlet.heard_at > now - _SILENT_S]
            headers, selection = [watched.inlet.header for watched in live], self._selection()
            picked = resolve(headers, selection)
            opened = [
                Opened(watched.number, watched.inlet.header, own)
                for watched, own in zip(live, picked.roles, strict=True)
                if own
            ]
            self.state = PreviewState(
                headers,
                [[chunk for _, chunk in watched.recent] for watched in live],
                [watched.inlet.header for watched in everyone if watched.inlet.heard_at <= now - _SILENT_S],
                selection,
                picked,
                None if self._compiling.is_alive() else self._check(opened, selection, events, now),
            )

    def _pull(self, now: float) -> dict[int, list[Event]]:
        while not self._finder.found.empty():
            inlet = self._finder.found.get()
            self._watched[inlet.header.uid] = _Watched(next(self._numbers), inlet)
        events = {}
        for uid, watched in list(self._watched.items()):
            events[watched.number] = watched.inlet.pull(watched.number, now)
            watched.recent += [(now, event.values) for event in events[watched.number] if isinstance(event, Samples)]
            while watched.recent and watched.recent[0][0] < now - SHOWN_S:
                watched.recent.popleft()
            if watched.inlet.lost or (uid not in self._finder.visible and not watched.recent):
                del self._watched[uid]
                self._finder.forget(uid)
        return events

    def _check(
        self, opened: list[Opened], selection: ChannelSelection, events: dict[int, list[Event]], now: float
    ) -> Snapshot:
        if self._analysis is None or (opened, selection.recorded_settings) != self._analysed:
            self._analysed = opened, selection.recorded_settings
            self._analysis = Analysis(AnalysisSettings(), None, recorded=selection.recorded_settings)
            due: list[Event] = [Tick(now), *opened]
            for watched in self._watched.values():
                watched.inlet.renew_offset()
        else:
            due = [*(event for stream in opened for event in events[stream.stream]), Tick(now)]
        for event in due:
            self._analysis.process(event)
        return self._analysis.snapshot()
