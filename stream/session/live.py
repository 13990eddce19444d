"""A live session: one thread acquires, paces and records, and another analyses."""

import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pylsl

from breathsync.dsp.pipeline.warm_up import warm_up
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.events import ClockOffset, Event, Notice, Tick
from breathsync.stream.files.folder import create_folder, moment
from breathsync.stream.files.recorder import Recorder
from breathsync.stream.lsl.receiver import Receiver
from breathsync.stream.pacer.cues import CUE_STREAM, to_samples
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.session.analysis import Analysis
from breathsync.stream.session.backlog import Backlog
from breathsync.stream.session.snapshot import Snapshot, State
from breathsync.stream.session.tables import Outcome, Tables

_STEP_S = 0.04
_OVERFLOWED = "The analysis fell too far behind and missed samples. The recording is whole: replay it."


class LiveSession:
    def __init__(
        self,
        receiver: Receiver,
        folder: Path,
        protocol: Protocol,
        *,
        sound: bool,
        pace: bool,
        duration_s: float = math.inf,
        head_start_s: float = 0.0,
        settings: Mapping[str, Any] = {},
        notices: tuple[str, ...] = (),
    ) -> None:
        """With `head_start_s`, the streams and the pacer begin that long before the first signal arrived."""
        self.path = folder / f"{moment()}.xdf"
        self.pacer: Pacer | None = None
        self.stopping = threading.Event()
        self._receiver, self._protocol, self._sound = receiver, protocol, sound
        self._duration_s, self._head_start_s = duration_s, head_start_s
        self._settings = {**settings, "analysis": asdict(AnalysisSettings()), "head_start_s": head_start_s}
        self._notices = notices
        self._pace = pace
        self._notes: tuple[str, ...] = ()
        self._backlog = Backlog()
        self._snapshot: Snapshot | None = None
        self._analysed_at: float | None = None
        self._ended = False
        self._recorder: Recorder | None = None

    def state(self) -> State:
        behind_s = 0.0 if self._analysed_at is None or self._ended else pylsl.local_clock() - self._analysed_at
        return State(
            title=f"Recording to {self.path}",
            snapshot=self._snapshot,
            behind_s=behind_s,
            ended=self._ended,
            pacing=self._pace,
            notes=self._notes,
        )

    def set_pacing(self, on: bool) -> None:
        self._pace = on

    def run(self, wait_s: float) -> Outcome | None:
        """Run until the end, and return the outcome; None if it was stopped before any signal came."""
        try:
            with ThreadPoolExecutor(1, "analysis") as pool:
                pool.submit(warm_up)
                self._receiver.connect(wait_s, self.stopping)
                if self.stopping.is_set():
                    return None
                create_folder(self.path.parent)
                self._recorder = Recorder(self.path, self._settings, self._receiver.started_at)
                analysing = pool.submit(self._analyse, Tables(self.path.parent, AnalysisSettings().alpha))
                try:
                    self._acquire()
                finally:
                    self._backlog.put(None)
                    self._close_recording()
                return analysing.result()
        finally:
            self._ended = True
            self._receiver.stop()

    def _acquire(self) -> None:
        started_at = self._receiver.started_at
        self._emit([*map(Notice, self._notices), Tick(started_at - self._head_start_s)])
        last = False
        while not last:
            last = self.stopping.wait(_STEP_S) or pylsl.local_clock() >= started_at + self._duration_s
            self._pace = self._pace and not last
            events = self._receiver.poll(pylsl.local_clock())
            events += self._poll_pacer(pylsl.local_clock())
            self._emit([*events, Tick(pylsl.local_clock())])

    def _poll_pacer(self, now: float) -> list[Event]:
        events: list[Event] = []
        pacer = self.pacer
        if self._pace and (pacer is None or pacer.finished):
            elapsed_s = 0.0
            if pacer is None:
                events += [CUE_STREAM, ClockOffset(CUE_STREAM.stream, now, 0.0)]
                elapsed_s = self._head_start_s and self._head_start_s + now - self._receiver.started_at
            pacer = self.pacer = Pacer(self._protocol, pylsl.local_clock(), sound=self._sound, elapsed_s=elapsed_s)
        if pacer is None or pacer.finished:
            return events
        problem, underruns = pacer.problem, pacer.underruns
        if cues := pacer.poll(now) if self._pace else pacer.stop(now):
            events.append(to_samples(cues))
        if pacer.finished and now >= pacer.zero_at + self._protocol.duration_s:
            self._pace = False
        if pacer.problem != problem:
            events.append(Notice(f"No sound: {pacer.problem}. The pacer goes on silently, with its cues on the page."))
        if pacer.underruns and not underruns:
            events.append(Notice("The sound device ran dry at least once, so a tone may have been late or broken."))
        return events

    def _emit(self, events: list[Event]) -> None:
        try:
            if self._recorder:
                for event in events:
                    self._recorder.write(event)
        except OSError as error:
            self._close_recording()
            events.insert(0, Notice(f"Recording has stopped: {error.strerror}. Monitoring goes on."))
        self._backlog.put(events)

    def _close_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        try:
            if recorder:
                recorder.close()
        except OSError as error:
            self._notes += (f"The end of the recording could not be written: {error.strerror}.",)

    def _analyse(self, tables: Tables) -> Outcome:
        analysis = Analysis(AnalysisSettings(), origin=None, reference=self._settings.get("reference"))
        try:
            while (events := self._backlog.get()) is not None:
                for event in [*([Notice(_OVERFLOWED)] if self._backlog.overflowed else []), *events]:
                    if findings := analysis.process(event):
                        tables.write(findings)
                    if isinstance(event, Tick):
                        self._snapshot, self._analysed_at = analysis.snapshot(), event.now
        except Exception as error:
            self._notes += (f"The analysis has failed ({error}). Recording goes on.",)
            raise
        return tables.finish(analysis, self.path.name, self._settings)
