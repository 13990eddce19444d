"""All that a viewer sees at one moment. It is made once, shared by every viewer, and never changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.present.follower import Present
from breathsync.dsp.present.plan import TriggerPlan
from breathsync.dsp.stages.alert import Alert
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.whole.paced_results import PlayedBlock
from breathsync.stream.pacer.cues import Cue
from breathsync.stream.pacer.pacer_control import PacerState, PageReport
from breathsync.stream.settings.practice_settings import PracticeRun

Command = Mapping[str, Any]
Answer = dict[str, Any] | None


class Stage(StrEnum):
    """How far a paced session has got."""

    SETUP = "setup"
    RUNNING = "running"
    REPORTING = "reporting"
    DONE = "done"


class Link(StrEnum):
    """Whether a stream is delivering samples."""

    LIVE = "live"
    SILENT = "silent"
    LOST = "lost"


@dataclass(frozen=True)
class Source:
    """Where one role's samples come from."""

    stream: str
    labels: tuple[str, ...]
    rate_hz: float
    link: Link


@dataclass(frozen=True, kw_only=True)
class Transport:
    """A replay's controls."""

    duration_s: float
    speed: float
    paused: bool
    seeking: bool


@dataclass(frozen=True, kw_only=True)
class PracticeResult:
    """How one session of practice went."""

    session: str
    began: float
    """In Unix time."""
    duration_s: float
    rate_per_min: float
    score: int | None
    reason: str
    shown_score: int | None
    shown_reason: str
    """These two are what the subject is told. They differ from the true ones under sham feedback."""


@dataclass(frozen=True)
class Practice:
    """A run of practice."""

    run: PracticeRun
    is_blind: bool
    """Whether the operator's page must not tell the arm."""
    results: tuple[PracticeResult, ...] = ()
    """Once it is over: the subject's earlier sessions, and then this one."""


@dataclass(frozen=True, kw_only=True)
class Snapshot(PipelineView):
    """The analysis fills in the first group of fields, and the kind of session the second."""

    begun: bool = False
    """False until the analysis has taken its first step."""
    time_s: float = 0.0
    sources: Mapping[str, Source] = field(default_factory=dict)
    raw: Mapping[str, FloatArray] = field(default_factory=dict)
    """Rows of time and value, for the ECG and for breathing."""
    cues: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    """Rows of time, and 1 for inhale or 0 for exhale."""
    last_cue: Cue | None = None
    blocks: tuple[PlayedBlock, ...] = ()
    markers: tuple[Marker, ...] = ()
    warnings: tuple[str, ...] = ()
    troubles: Mapping[str, str] = field(default_factory=dict)
    alerts: tuple[Alert, ...] = ()
    belt_clipped: bool = False
    simulated: bool = False
    high_pass_stated: bool = False
    """Whether the EEG's header says that it was high-pass filtered, which is then among the warnings."""

    title: str = ""
    generation: int = 0
    """Changes when time jumps, so that viewers draw afresh."""
    behind_s: float = 0.0
    ended: bool = False
    halt: str = "the session has ended"
    """Why nothing is current, once it has ended."""
    pacer_state: PacerState | None = None
    """None if this session has no pacer to control."""
    biofeedback: bool = False
    origin: float = 0.0
    """In a live session, the clock's reading at time zero."""
    practice: Practice | None = None
    offered_per_min: float | None = None
    """The subject's own rate, if they can now go straight on to practise."""
    present: Present | None = None
    """The phases at this instant. In a replay, its times are those of the recording."""
    trigger_plan: TriggerPlan | None = None
    are_triggers_paused: bool = False
    """These two are of a live session that has triggers."""
    stage: Stage | None = None
    """In an experiment."""
    report: Path | None = None
    run: str = ""
    """The name of a live recording. A note gives it, so that it cannot end up in another."""
    late_notes: int = 0
    reported_notes: int = 0
    """How many notes were added after the recording had closed, and how many of those are in the report."""
    transport: Transport | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_blind(self) -> bool:
        return self.practice is not None and self.practice.is_blind


class Session(Protocol):
    """What pages watch and command."""

    def snapshot(self) -> Snapshot: ...

    def obey(self, command: Command) -> Answer:
        """Raise InputError if it cannot be done."""

    def hear_page(self, page: PageReport) -> None:
        """Take what a subject's page says of itself."""
