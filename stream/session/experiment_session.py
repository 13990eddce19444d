"""An experiment's stages. The set-up lives here and not in a page, so any tab shows the same and none can lose it."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from breathsync.dsp.kinds import KINDS, RESP
from breathsync.dsp.measures import MEASURES
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.analysis.snapshot import Answer, Command, Practice, Snapshot, Stage
from breathsync.stream.config.config_file import save_config
from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.core.supervision import reported
from breathsync.stream.core.wording import joined
from breathsync.stream.files.folder import create_folder, next_run
from breathsync.stream.lsl.library import is_incoming, pylsl
from breathsync.stream.outputs.lsl_outlets import Outlets
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.pacer.catalogue import BUILT_IN, find_protocol, own_protocols
from breathsync.stream.pacer.pacer_control import PacerControl, Pacing, PageReport
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.pacer.speaker_link import list_devices
from breathsync.stream.practice.arms import usual_table
from breathsync.stream.practice.practice_plan import (
    PracticePlan,
    arm_of,
    checked_rate,
    practice_protocol,
    remembered_rate,
)
from breathsync.stream.practice.visits import EarlierRun, earlier_runs, next_session, practice_result
from breathsync.stream.roles.choice import expected_roles
from breathsync.stream.roles.picking import pick, resolve, spelled_out
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.session.preview import Preview, PreviewState
from breathsync.stream.settings.channel_selection import DERIVED_BREATHING, NONE, ChannelSelection
from breathsync.stream.settings.config import Config
from breathsync.stream.settings.practice_settings import PRACTICE
from breathsync.stream.settings.recorded import NO_SETTINGS
from breathsync.stream.simulation.rehearsal import Rehearsal
from breathsync.stream.study.subjects import code_key

SOUND_TEST = ramp("sound test", 0.2, 0.2, 5)

_STEP_S = 0.04
_PAGE_PATIENCE_S = 2.0
_CHANGEABLE = {
    "protocol",
    "lsl_out",
    "biofeedback",
    "stop_when_sure",
    "signals",
    "analysis",
    "sound",
    "triggers",
    "practice",
}
_OF_THE_SET_UP = {"change", "pick", "without", "codes", "rate", "test", "save", "start", "next", "practise"}


class _Stopping(threading.Event):
    """Setting it also stops the run, however near its start."""

    run: LiveSession | None = None

    def set(self) -> None:
        super().set()
        self.follow(self.run)

    def follow(self, run: LiveSession | None) -> None:
        self.run = run
        if run and self.is_set():
            run.stopping.set()


@dataclass
class Run:
    """One recording of an experiment, and what has been made of it."""

    session: LiveSession
    tables: Tables
    config: Config
    """With its channels spelled out."""
    session_code: str
    practice: Practice | None = None
    offered_per_min: float | None = None
    report: Path | None = None
    reported_notes: int = 0
    """How many of the session's late notes are in the report."""


class Experiment:
    """One thread calls `next_run`, runs its session, and calls `finish`. Pages call the rest."""

    def __init__(
        self,
        config: Config,
        config_path: Path,
        parent: Path,
        *,
        subject: str = "",
        session: str = "",
        arms: Path | None = None,
        rehearsal: Rehearsal | None = None,
    ) -> None:
        """Each run gets a folder in `parent`. With no `session`, each subject's visits are counted."""
        self.runs: list[Run] = []
        """The newest run, and the one before it, for which a tab that lags may still send a note."""
        self.config, self.config_path, self.parent = config, config_path, parent
        self.codes = {"subject": subject, "session": session}
        self.typed_per_min: float | None = None
        """The rate that the operator has set for this subject's practice."""
        self._typed_for = ""
        """The subject's code as it stood then. It is empty if the rate came first."""
        self._named_arms = arms
        self.saved = config if config_path.exists() else None
        self.devices: list[str] | None = None
        self.sound_problem: str | None = None
        self.failure: str | None = None
        """Why the last run did not start, or has no report."""
        self.stopping = _Stopping()
        self._rehearsal, self.is_rehearsal = rehearsal, rehearsal is not None
        self._locking_at = self._sounding_at = -math.inf
        self._is_ours = rehearsal.is_ours if rehearsal else is_incoming
        self._named_protocol = config.protocol
        self._lock = threading.Lock()
        self._stage, self._generation = Stage.SETUP, 0
        self._preview: Preview | None = None
        self._run: Run | None = None
        self._test: PacerControl | None = None
        self._outlets: Sink | None = None
        threading.Thread(target=self._list_devices, daemon=True).start()

    @property
    def preview(self) -> PreviewState:
        return preview.state if (preview := self._preview) else PreviewState()

    @property
    def protocols(self) -> list[str]:
        return list(dict.fromkeys([*BUILT_IN, *own_protocols(), self._named_protocol, self.config.protocol]))

    @property
    def is_practice(self) -> bool:
        return self.config.protocol.lower() == PRACTICE

    @property
    def arms_table(self) -> Path | None:
        return self._named_arms or usual_table(self.parent)

    @property
    def earlier_runs(self) -> list[EarlierRun]:
        return earlier_runs(self.parent, self.codes["subject"].strip())

    @property
    def _subject_key(self) -> str:
        return code_key(self.codes["subject"].strip())

    def session_code(self, *, is_practice: bool) -> str:
        """Return the next run's: the one that was typed, or else that of the subject's present visit."""
        return self.codes["session"].strip() or next_session(self.earlier_runs, is_practice=is_practice)

    def practice_plan(self) -> PracticePlan:
        subject, runs = self.codes["subject"].strip(), self.earlier_runs
        own_per_min = self.typed_per_min or remembered_rate(runs)
        return PracticePlan(subject, own_per_min, arm_of(subject, runs, self.arms_table))

    def snapshot(self) -> Snapshot:
        stage, run, test = self._stage, self._run, self._test
        if stage is Stage.SETUP or run is None:
            idle = Snapshot(title="Setting up", generation=-1, stage=Stage.SETUP, measures=tuple(MEASURES))
            return replace(idle, pacer_state=test.state) if test else idle
        reported_notes, snapshot = run.reported_notes, run.session.snapshot()
        notes = (*snapshot.notes, *filter(None, [self.failure]))
        return replace(
            snapshot,
            generation=self._generation,
            stage=stage,
            report=run.report,
            reported_notes=reported_notes,
            notes=notes,
            practice=run.practice,
            offered_per_min=run.offered_per_min if stage is Stage.DONE else None,
        )

    @property
    def subject_page(self) -> PageReport:
        """What a subject's page has said just now."""
        since = time.monotonic() - _PAGE_PATIENCE_S
        return PageReport(sounding=self._sounding_at > since, may_lock=self._locking_at > since)

    def hear_page(self, page: PageReport) -> None:
        self._sounding_at = time.monotonic() if page.sounding else self._sounding_at
        self._locking_at = time.monotonic() if page.may_lock else self._locking_at
        if listener := run.session if (run := self._run) else self._test:
            listener.hear_page(page)

    def obey(self, command: Command) -> Answer:
        with self._lock:
            if command.keys() & {"note", "draft"}:
                return self._take_note(command)
            if self._stage is Stage.SETUP:
                self._set_up(command)
            elif command.get("next") and self._run and self._stage is Stage.DONE:
                self._run.session.save_drafts()
                self._stage, self._run, self.failure = Stage.SETUP, None, None
                self.codes = self.codes | {"subject": ""}  # The next person must not be filed as this one.
                self.typed_per_min = None
            elif command.get("practise") and self._run and self._run.offered_per_min and self._stage is Stage.DONE:
                self._run.session.save_drafts()
                self.typed_per_min = None
                self._start(self._run.config.changed({"protocol": PRACTICE, "sound": self.config.sound.model_dump()}))
            elif command.keys() & _OF_THE_SET_UP:
                raise InputError("A run is in progress, so the set-up cannot be changed.")
            elif self._run:
                answer = self._run.session.obey(command)
                if "volume" in command:
                    self.config = self.config.changed({"sound": {"volume": command["volume"]}})
                return answer
        return None

    def next_run(self, meanwhile: Callable[[], None] = lambda: None) -> Run | None:
        """Return the run that the operator starts next; None if the program is asked to stop first.

        `meanwhile` is called at each step of the wait.
        """
        while not self.stopping.wait(_STEP_S) and self._stage is not Stage.RUNNING:
            with reported("set-up"):
                meanwhile()
                if self._stage is Stage.SETUP and self._preview is None:
                    self._preview = Preview(lambda: self.config.signals, self._is_ours)
                with self._lock:
                    self._open_outlets()
                    self._poll_test()
        meanwhile()
        if preview := self._preview:
            self._preview = None
            preview.stop()
        with self._lock:
            self._end_test()
        return self._run if self._stage is Stage.RUNNING else None

    def reporting(self) -> None:
        """The run's tables are complete, so its result can be shown while the report is made."""
        assert self._run
        run, summary = self._run, self._run.tables.outcome.summary
        if run.practice and PRACTICE in summary:
            others = (own for own in self.earlier_runs if own.name != run.session.path.stem)
            earlier = [own.result for own in others if own.result and own.is_practised]
            today = practice_result(summary, run.session_code, time.time())
            run.practice = replace(run.practice, results=(*earlier, today))
        elif not run.practice:
            run.offered_per_min = remembered_rate(self.earlier_runs)
        self._stage = Stage.REPORTING

    def finish(self, report: Path | None, failure: str | None = None) -> None:
        """End a run. One that recorded nothing goes back to the set-up."""
        with self._lock:
            assert self._run
            run, self._run.report, self.failure = self._run, report, failure
            if run.session.path.exists():
                self._stage = Stage.DONE
                return
            said = [failure or "The run was stopped before any signal came.", "Nothing was recorded."]
            said += [f"This note was not saved: “{text}”." for text in run.session.unsaved_notes]
            self._stage, self._run, self.runs, self.failure = Stage.SETUP, None, self.runs[:-1], joined(" ", said)

    def _take_note(self, command: Command) -> Answer:
        """A note goes to the run in which it was begun."""
        named = [run for run in self.runs if run.session.path.name == command.get("run")]
        if (run := named[-1] if named else self._run) is None:
            raise InputError("No run is open, so the note was not saved.")
        return run.session.obey(command)

    def _set_up(self, command: Command) -> None:
        match command:
            case {"change": dict(changes)} if changes.keys() <= _CHANGEABLE:
                if changes.get("protocol", self.config.protocol) not in self.protocols:
                    raise InputError("That protocol is not in the list. Put its file in the folder `protocols`.")
                self.config = self.config.changed(changes)
                if self._test:
                    self._test.set_volume(self.config.sound.volume)
            case {"codes": dict(codes)}:
                self.codes = {name: plain(str(codes.get(name, code)))[:100] for name, code in self.codes.items()}
                if self._typed_for not in ("", self._subject_key):
                    self.typed_per_min = None  # It would be remembered in place of this subject's own.
            case {"rate": rate}:
                self.typed_per_min, self._typed_for = checked_rate(rate), self._subject_key
            case {"pick": str(uid), "channels": list(indices), "role": str(role)} if role in ("", *KINDS):
                headers = self.preview.headers
                stream = next((at for at, header in enumerate(headers) if header.uid == uid), None)
                if stream is None or not all(index in range(len(headers[stream].channels)) for index in indices):
                    raise InputError("That stream has gone. Start its app again.")
                selection = pick(headers, self.config.signals, stream, indices, role or None)
                if problem := resolve(headers, selection).problems.get(role):
                    raise InputError(problem)
                self.config = self.config.changed({"signals": selection.model_dump()})
            case {"without": str(role)} if role in KINDS:
                nothing = () if KINDS[role].many else DERIVED_BREATHING if role == RESP else NONE
                self.config = self.config.changed({"signals": dict.fromkeys(KINDS.rivals(role), nothing)})
            case {"test": True}:
                self._end_test()
                self._test = PacerControl(SOUND_TEST, self.config.sound, speaker=True)
                self._test.start(0)
            case {"save": True}:
                # Saving may come before every device is on, so only what is there now is spelled out.
                headers, selection = self.preview.headers, self.config.signals
                picked = resolve(headers, selection)
                found = {role for own in picked.roles for role in own.values()} - picked.problems.keys()
                selection = spelled_out(headers, selection, picked.roles, [role for role in KINDS if role in found])
                self.config = self.config.changed({"signals": selection.model_dump()})
                save_config(self.config_path, self.config)
                self.saved = self.config
            case {"start": True}:
                self._start(self.config.changed({"signals": self._chosen().model_dump()}))
            case _:
                raise InputError("No run is in progress. Reload the page.")

    def _chosen(self) -> ChannelSelection:
        headers, selection = self.preview.headers, self.config.signals
        picked = resolve(headers, selection)
        if picked.problems:
            raise InputError(next(iter(picked.problems.values())))
        if not any(picked.roles):
            raise InputError("No channel has a role. Pick at least an ECG, breathing or EEG.")
        return spelled_out(headers, selection, picked.roles, KINDS)

    def _start(self, config: Config) -> None:
        is_practice = config.protocol.lower() == PRACTICE
        codes = self.codes | {"session": self.session_code(is_practice=is_practice)}
        name, run = next_run(self.parent, **codes)
        protocol, settings, practice = find_protocol(config.protocol), NO_SETTINGS, None
        if is_practice:
            planned = self.practice_plan().run(name)
            protocol = practice_protocol(planned.rate_per_min, config.practice)
            config, settings = config.updated(biofeedback=True), settings.updated(practice=planned)
            practice = Practice(planned, is_blind=config.practice.hide_arm and planned.arm is not None)
        create_folder(self.parent)
        self._open_outlets()
        tables, expected = Tables(self.parent / name, live=True), expected_roles(config.signals)
        session = LiveSession(
            config,
            self.parent / name,
            [tables, *filter(None, [self._outlets])],
            speaker=True,
            rehearsal=self._rehearsal,
            name=name,
            ends_with_protocol=True,
            settings=settings.updated(**codes, run=run, protocol=protocol.name, expected=expected),
        )
        session.pacer_control.start(protocol=protocol)
        self.stopping.follow(session)
        self._run = Run(session, tables, config, codes["session"], practice)
        self.runs = [*self.runs[-1:], self._run]
        self._stage, self._generation, self.failure = Stage.RUNNING, self._generation + 1, None

    def _open_outlets(self) -> None:
        self._outlets = (self._outlets or Outlets()) if self.config.lsl_out else None

    def _poll_test(self) -> None:
        if self._test:
            self._test.poll(pylsl.local_clock())
            self.sound_problem = self._test.state.problem
            if self._test.state.pacing is Pacing.FINISHED:
                self._test = None

    def _end_test(self) -> None:
        if self._test:
            self._test.stop()
            self._test.poll(pylsl.local_clock())
        self._test = None

    def _list_devices(self) -> None:
        self.devices, problem = list_devices()
        self.sound_problem = problem or (None if self.devices else "there is no sound device")
