"""A live session: one thread acquires, paces and records, and another analyses."""

import logging
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from breathsync.dsp.measures import MEASURES
from breathsync.dsp.present.plan import TriggerPlan
from breathsync.dsp.settings import AnalysisSettings, for_days
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.stages.measure import MeasureType
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.cores import on_two_cores
from breathsync.stream.analysis.notes import NOTE_STREAM, NoteBook
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.analysis.snapshot import Answer, Command, Snapshot
from breathsync.stream.analysis.warm_up import warm_up
from breathsync.stream.core.errors import InputError, UnsavedError
from breathsync.stream.core.events import Closed, Event, Notice, Opened, Samples, Tick, Trouble, with_samples_joined
from breathsync.stream.core.supervision import failures, keep_up, report, reported
from breathsync.stream.core.wording import Harm, Wording, at_time
from breathsync.stream.files.folder import create_folder, moment
from breathsync.stream.lsl.known_devices import KnownDevices
from breathsync.stream.lsl.library import is_incoming, pylsl
from breathsync.stream.lsl.receiver import Receiver
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.pacer_control import PacerControl, Pacing, PageReport
from breathsync.stream.present.clicker import Clicker
from breathsync.stream.present.short_path import ShortPath
from breathsync.stream.recorder.rotating_recorder import RotatingRecorder
from breathsync.stream.session.early_end import EarlyEnd
from breathsync.stream.session.live_analysis import LiveAnalysis
from breathsync.stream.session.staying_awake import MAY_SLEEP, kept_awake
from breathsync.stream.settings.config import Config
from breathsync.stream.settings.recorded import NO_SETTINGS, RecordedSettings
from breathsync.stream.simulation.rehearsal import Rehearsal
from breathsync.stream.simulation.virtual_devices import SIMULATED

# Each step costs about the same, so steps are as long as whoever waits for them allows.
_STEP_FOR_OUTLETS_S, _STEP_FOR_PAGE_S, _UNWATCHED_STEP_S = 0.04, 0.06, 0.1
_QUICK_STEP_S = 0.003
_SWITCH_S = 0.0005  # Each call to liblsl gives up the GIL, and would wait 5 ms for a busy thread to give it back.
_IDLE_AFTER_S, _IDLE_STEP_S = 15.0, 1.0  # While no samples come, fewer ticks are recorded, to save disk.
_AFTER_PROTOCOL_S = 4.0  # For the last beats to be confirmed.
_LONGEST_TYPING_S = 60.0  # After the protocol, the recording waits this long for a note that is being typed.


class LiveSession:
    """Records the LSL streams, paces, and feeds the analysis, until it is stopped."""

    def __init__(
        self,
        config: Config,
        folder: Path,
        sinks: Sequence[Sink],
        *,
        speaker: bool = False,
        has_page: bool = True,
        rehearsal: Rehearsal | None = None,
        measures: Sequence[MeasureType] = MEASURES,
        name: str | None = None,
        duration_s: float = math.inf,
        ends_with_protocol: bool = False,
        settings: RecordedSettings = NO_SETTINGS,
        unattended: bool = False,
        devices: KnownDevices | None = None,
    ) -> None:
        """`settings` go into the recording. With a `rehearsal`, only its virtual subject's streams are read."""
        is_ours, head_start_s = (rehearsal.is_ours, rehearsal.head_start_s) if rehearsal else (is_incoming, 0.0)
        settings = settings.merged(rehearsal.settings) if rehearsal else settings
        self.path = folder / f"{name or moment()}.xdf"
        self.receiver, self.biofeedback = Receiver(config.signals, is_ours, devices), config.biofeedback
        self.pacer_control = PacerControl(find_protocol(config.protocol), config.sound, speaker=speaker)
        self.stopping = threading.Event()
        self._duration_s, self._head_start_s, self._ends_with_protocol = duration_s, head_start_s, ends_with_protocol
        self._measures, self._has_page = measures, has_page
        self._notices = [SIMULATED] if rehearsal else []
        self._step_s = _STEP_FOR_OUTLETS_S if config.lsl_out else _STEP_FOR_PAGE_S if has_page else _UNWATCHED_STEP_S
        self._part_s = 60 * config.recording.part_minutes
        self._settings = settings.merged(config.signals.recorded_settings).updated(
            reference=config.signals.reference,
            alerts=config.alerts,
            analysis=config.analysis.over(for_days(AnalysisSettings()) if unattended else AnalysisSettings()),
            head_start_s=head_start_s,
            biofeedback=config.biofeedback,
        )
        self._clicker, self._click_lead_s = Clicker(lambda: self.pacer_control.state.sound, self._set_click_lead), 0.0
        self._sinks = [*sinks, self._clicker]
        self._has_clicks, self._are_triggers_paused = config.triggers.trigger_click, False
        self._note_book, self.short_path = NoteBook(), ShortPath(self._settings, self._sinks)
        self.set_triggers(config.triggers.plan)
        self._analysis = LiveAnalysis(Snapshot(measures=tuple(measures)), sinks, has_page=has_page)
        is_news = config.biofeedback and not settings.practice  # Practice always has it.
        self._news = deque([Wording("Biofeedback was on from the start.", harm=Harm.NONE)] if is_news else [])
        self._open: set[int] = set()
        self._failures: dict[str, str] = {}
        self._recording = self._may_sleep = False
        self._ended_at: float | None = None
        self._finished_at = math.inf
        self.unsaved_notes: list[str] = []
        """Those that were written for a recording that never began."""
        self._early_end = EarlyEnd(self.pacer_control) if config.stop_when_sure else None

    @property
    def late_notes(self) -> list[Marker]:
        """The notes that were added after the recording had closed, and that the analysis has not seen."""
        return [Marker(self._time_s(stamp), NOTE_STREAM.header.name, text) for stamp, text in self._note_book.late]

    def snapshot(self) -> Snapshot:
        snapshot, reached_at, ended = self._analysis.snapshot, self._analysis.reached_at, self._ended_at is not None
        if self._recording:
            title = f"Record{'ed' if ended else 'ing'} to {self.path}"
        else:
            title = "Nothing was recorded." if ended else "Nothing is recorded yet."
        late_notes = self.late_notes
        return replace(
            snapshot,
            title=title,
            run=self.path.name,
            late_notes=len(late_notes),
            behind_s=0.0 if reached_at is None or ended else pylsl.local_clock() - reached_at,
            ended=ended,
            markers=(*snapshot.markers, *late_notes),
            pacer_state=self.pacer_control.state,
            biofeedback=self.biofeedback,
            origin=-self._time_s(0.0),
            present=None if ended else self.short_path.follower.at(pylsl.local_clock()),
            trigger_plan=None if ended else self.trigger_plan,
            are_triggers_paused=self._are_triggers_paused,
            notes=(MAY_SLEEP,) if self._may_sleep else (),
        )

    def obey(self, command: Command) -> Answer:
        pacer_control = self.pacer_control
        match command:
            case {"pacer": "start" | "pause" | "resume" | "stop" as action}:
                getattr(pacer_control, action)()
            case {"volume": int(volume)} if 0 <= volume <= 100:
                pacer_control.set_volume(volume)
            case {"biofeedback": bool(on)}:
                if on != self.biofeedback:
                    state, when = "on" if on else "off", at_time(self._time_s(pylsl.local_clock()))
                    self._news.append(Wording("Biofeedback was turned {} at {}.", state, when, harm=Harm.NONE))
                self.biofeedback = on
            case {"triggers": bool(on)}:
                self._are_triggers_paused = not on
                self.set_triggers(self.trigger_plan)
            case {"run": str(run)} if run != self.path.name:
                raise InputError("That note is from a closed run. Add it again to put it in this one, or clear it.")
            case {"note": str(text)}:
                return self._take_note(text, self._begun_at(command), str(command.get("id", ""))[:100])
            case {"draft": str(text), "id": str(note_id)}:
                self._note_book.hold(text, self._begun_at(command), note_id[:100], pylsl.local_clock())
            case {"end": True}:
                self.stopping.set()
            case _:
                raise InputError("A live session cannot do that. Reload the page.")
        return None

    def set_triggers(self, plan: TriggerPlan | None) -> None:
        """They fire unless the operator has paused them, and early enough for any click."""
        self.trigger_plan = plan
        led = replace(plan, lead_s=max(plan.lead_s, self._click_lead_s)) if plan else None
        self.short_path.set_triggers(None if self._are_triggers_paused else led)

    def _set_click_lead(self, lead_s: float) -> None:
        self._click_lead_s = lead_s
        if plan := self.trigger_plan:
            self.short_path.change_lead(max(plan.lead_s, lead_s))

    def hear_page(self, page: PageReport) -> None:
        self.pacer_control.hear_page(page)

    def save_drafts(self) -> None:
        """Add the notes that are still being typed, as they stand."""
        for note_id, draft in self._note_book.drafts.items():
            try:
                self._take_note(draft.text, draft.stamp, note_id)
            except InputError:
                logging.getLogger("breathsync").error(f"This note was not saved: {draft.text}")

    def run(self, wait_s: float | None) -> bool:
        """Run until the end. Return False if it was stopped before any signal came, so that nothing was written.

        With no `wait_s`, the recording starts at once, and the streams may come whenever they do.
        """
        try:
            with ThreadPoolExecutor(1, "analysis") as pool, kept_awake(lambda: setattr(self, "_may_sleep", True)):
                if self._has_clicks:
                    self._clicker.start()
                pool.submit(warm_up).add_done_callback(lambda _: setattr(self.short_path, "is_compiled", True))
                if wait_s is None:
                    self.receiver.stand_by()
                    self._settings = self._settings.updated(starts_at_first_tick=True)
                else:
                    self.receiver.connect(wait_s, self.stopping)
                if self.stopping.is_set():
                    return False
                create_folder(self.path.parent)
                self._settings = self._settings.updated(began=datetime.now().astimezone().isoformat(timespec="seconds"))
                recorder = RotatingRecorder(self.path, self._settings, self.receiver.started_at, self._part_s)
                analysis = Analysis(
                    self._settings.analysis,
                    self.receiver.started_at if wait_s is None else None,
                    recorded=self._settings,
                    name=self.path.name,
                    measures=self._measures,
                    map_function=on_two_cores,
                    has_viewers=self._has_page,
                    continue_on_error=True,
                )
                for sink in self._sinks:
                    sink.open(analysis)
                analysing, self._recording = pool.submit(self._analysis.run, analysis), True
                try:
                    self._acquire(recorder)
                finally:
                    self._analysis.end()
                    recorder.close()
                    self._note_book.close(recorder.append, recorder.unwritten)
                if isinstance(error := analysing.exception(), Exception):
                    raise UnsavedError(error, self.path) from error
                return True
        finally:
            if not self._recording:
                self.unsaved_notes = self._note_book.abandon()
                for text in self.unsaved_notes:
                    logging.getLogger("breathsync").error(f"Nothing was recorded, so this note was not saved: {text}")
            self._ended_at = pylsl.local_clock()
            self._clicker.stop()
            self.receiver.stop()

    def _time_s(self, stamp: float) -> float:
        origin = self._analysis.origin
        return stamp - (self.receiver.started_at - self._head_start_s if origin is None else origin)

    def _begun_at(self, command: Command) -> float:
        """Return a note's stamp: when its typing began, but within the recording.

        `began` is in Unix time, by this computer's clock. Unlike `ago_s`, it stays true while a command waits.
        """
        began, now = command.get("began"), pylsl.local_clock()
        ago_s = time.time() - began if isinstance(began, float | int) and abs(began) < 1e12 else command.get("ago_s")
        ago_s = min(ago_s, max(self._time_s(now), 0)) if isinstance(ago_s, int | float) and ago_s > 0 else 0
        return min(now - ago_s, now if self._ended_at is None else self._analysis.reached_at or now)

    def _take_note(self, text: str, stamp: float, note_id: str) -> Answer:
        note, is_new = self._note_book.add(text, stamp, note_id)
        for sink in self._sinks if is_new else ():
            sink.note(note.text, pylsl.local_clock() - note.stamp)
        time_s = self._time_s(note.stamp) if self._recording else 0.0
        return {"time_s": time_s, "is_recorded": self._recording, "late_notes": len(self._note_book.late)}

    def _acquire(self, recorder: RotatingRecorder) -> None:
        started_at = self.receiver.started_at
        self._record(recorder, [*map(Notice, self._notices), Tick(started_at - self._head_start_s)])
        self._end_at = started_at + self._duration_s
        usual_switch_s = sys.getswitchinterval()
        try:
            keep_up("recording", lambda: self._take_steps(recorder), self.stopping)
        finally:
            sys.setswitchinterval(usual_switch_s)

    def _take_steps(self, recorder: RotatingRecorder) -> None:
        last, heard_at, ticked_at = False, pylsl.local_clock(), -math.inf
        while not last:
            early = self._wait_a_step()
            if last := self.stopping.is_set() or pylsl.local_clock() >= self._ends_at():
                self.stopping.set()
                self.pacer_control.stop()
                self.save_drafts()
            events = early + self._received() + self._own_events()
            now = pylsl.local_clock()
            heard_at = now if any(isinstance(event, Samples) for event in events) else heard_at
            if events or last or now < heard_at + _IDLE_AFTER_S or now >= ticked_at + _IDLE_STEP_S:
                self._record(recorder, [*events, Tick(ticked_at := now)])
            if self._ends_with_protocol and self.pacer_control.state.pacing is Pacing.FINISHED:
                self._finished_at = min(self._finished_at, now)

    def _wait_a_step(self) -> list[Event]:
        """Meanwhile give the short path its samples as they come, if it needs them so. Return those."""
        if not self.short_path.is_urgent:
            self.stopping.wait(self._step_s)
            return []
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        early, end_at = list[Event](), pylsl.local_clock() + self._step_s
        while True:
            time.sleep(_QUICK_STEP_S)  # On Windows, waiting for an event takes 15 ms.
            if (now := pylsl.local_clock()) >= end_at:
                return with_samples_joined(early)
            with reported("present phase"):
                early += (events := self.receiver.hurry(self.short_path.columns, now))
                self.short_path.take(events)

    def _ends_at(self) -> float:
        typed_at = min(self._note_book.typed_at, self._finished_at + _LONGEST_TYPING_S)
        return min(self._end_at, max(self._finished_at, typed_at) + _AFTER_PROTOCOL_S)

    def _received(self) -> list[Event]:
        try:
            events = self.receiver.poll(pylsl.local_clock())
        except Exception as error:
            report("reading of streams", error)
            self.receiver.reconnect()
            events = [Closed(stream) for stream in self._open]
        with reported("present phase"):
            self.short_path.take(events)
            self.short_path.hear_analysis(self._analysis.snapshot.sensor)
        self._open |= {event.stream for event in events if isinstance(event, Opened)}
        self._open -= {event.stream for event in events if isinstance(event, Closed)}
        return events

    def _own_events(self) -> list[Event]:
        """A failure in one source stops neither the others nor the recording."""
        now, events = pylsl.local_clock(), list[Event]()
        with reported("pacer"):
            events += self.pacer_control.poll(now)
            events += self._early_end.poll(self._analysis.snapshot, now) if self._early_end else []
        events += self._note_book.to_record(now, now - self._time_s(now)) + self.short_path.to_record(now)
        for sink in self._sinks:
            with reported("output of results"):
                events += sink.to_record(now)
        events += [Notice(self._news.popleft()) for _ in range(len(self._news))]
        before, self._failures = self._failures, failures()
        return events + [Trouble(name, self._failures.get(name, "")) for name in before.keys() ^ self._failures.keys()]

    def _record(self, recorder: RotatingRecorder, events: list[Event]) -> None:
        self._analysis.put(batch := recorder.write(events))
        for sink in self._sinks:
            with reported("output of results"):
                sink.recorded(batch)
