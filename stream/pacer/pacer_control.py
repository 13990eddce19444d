"""Starts, pauses, resumes and stops the pacer, on requests from any thread and any number of pages."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.events import Event, Notice
from breathsync.stream.core.own_markers import OwnStream
from breathsync.stream.pacer.cues import CUE_STREAM, PAUSE, PLAYED, SHOWN, STOP, Cue, to_samples
from breathsync.stream.pacer.guide_log import GuideLog
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.settings.pacer_sound import PAGE_DEVICE, Sound

MAY_LOCK = (
    "The subject's screen may lock, which would stop the guide and its tone. Turn off that device's automatic lock, or "
    "serve the page over HTTPS."
)
_PAGE_PATIENCE_S = 2.0


class Pacing(StrEnum):
    """What the pacer is doing."""

    IDLE = "idle"
    RUNNING = "running"
    PAUSED = "paused"
    STOPPED = "stopped"
    FINISHED = "finished"


@dataclass(frozen=True, kw_only=True)
class PageReport:
    """What a subject's page says of itself, several times a second."""

    sounding: bool = False
    played_s: tuple[float, ...] = ()
    """The places in the protocol of the latest tones that it has handed to its speaker."""
    shown_s: tuple[float, ...] = ()
    """And of the cues that its guide has drawn since its last report."""
    may_lock: bool = False
    """Whether it is on a tablet or a phone that it cannot keep awake."""


@dataclass(frozen=True, kw_only=True)
class PacerState:
    """All that a page needs to move and sound in step with the cues."""

    protocol: Protocol
    sound: Sound
    pacing: Pacing = Pacing.IDLE
    zero_at: float | None = None
    """While it runs, the clock's reading at the protocol's zero, once that is known."""
    from_s: float = 0.0
    """Where it began or resumed; or, while it is not running, where it got to."""
    lead_s: int = 0
    on_speaker: bool = False
    on_page: bool = False
    problem: str | None = None
    underruns: int = 0

    def phase(self, clock: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the cued phase at these readings of the clock; NaN where there is none."""
        if self.zero_at is None:
            return np.full(len(clock), np.nan)
        return np.where(clock - self.zero_at >= self.from_s, self.protocol.phase(clock - self.zero_at), np.nan)


class PacerControl:
    """Queues requests until `poll`, which one thread calls often. A request that does not suit the state is ignored."""

    def __init__(self, protocol: Protocol, sound: Sound, *, speaker: bool) -> None:
        self.state = PacerState(protocol=protocol, sound=sound)
        self._speaker = speaker and sound.device != PAGE_DEVICE
        self._pacer: Pacer | None = None
        self._requests: deque[Callable[[float], list[Cue]]] = deque()
        self._pages: deque[PageReport] = deque(maxlen=100)
        self._played_s: tuple[float, ...] = ()
        self._guide_log = GuideLog()
        self._cue_stream, self._warned_of_lock = OwnStream(CUE_STREAM), False
        self._begun = False
        """Whether this run has given its first cue."""
        self._page_heard_at = -math.inf

    def start(
        self, lead_s: int | None = None, *, protocol: Protocol | None = None, since: Callable[[], float] | None = None
    ) -> None:
        """Begin afresh, after the usual count-in unless `lead_s` gives another. `since` gives a start in the past."""

        def begin(now: float) -> list[Cue]:
            if self.state.pacing not in (Pacing.RUNNING, Pacing.PAUSED):
                self.state = replace(self.state, protocol=protocol or self.state.protocol)
                self._begin(now, lead_s, head_start_s=now - since() if since else 0.0)
            return []

        self._requests.append(begin)

    @property
    def busy(self) -> bool:
        """Whether a request has yet to take effect."""
        return bool(self._requests)

    def pause(self) -> None:
        self._requests.append(lambda now: self._halt(now, PAUSE, Pacing.PAUSED) if self._pacer else [])

    def resume(self) -> None:
        """Count in, and repeat the interrupted breath from its start."""

        def take_up(now: float) -> list[Cue]:
            if (state := self.state).pacing is Pacing.PAUSED:
                breath = state.protocol.breath_at(state.from_s)
                self._begin(now, None, resume_s=(breath.time_s if breath else state.from_s) if self._begun else None)
            return []

        self._requests.append(take_up)

    def stop(self) -> None:
        def end(now: float) -> list[Cue]:
            if (state := self.state).pacing is Pacing.PAUSED:
                self.state = replace(state, pacing=Pacing.STOPPED)
            cues = self._halt(now, STOP, Pacing.STOPPED) if self._pacer else []
            # A run that was paused, or was counting back in, still gets its closing marker.
            if not cues and self._begun and state.pacing in (Pacing.PAUSED, Pacing.RUNNING):
                return [Cue(now, STOP, state.protocol, state.from_s, False)]
            return cues

        self._requests.append(end)

    def finish(self) -> None:
        """End the protocol before its time, as done and not as broken off."""
        self._requests.append(lambda now: self._halt(now, STOP, Pacing.FINISHED) if self._pacer else [])

    def set_volume(self, volume: int) -> None:
        def change(_: float) -> list[Cue]:
            self.state = replace(self.state, sound=self.state.sound.updated(volume=volume))
            if self._pacer:
                self._pacer.set_gain(self.state.sound.gain)
            return []

        self._requests.append(change)

    def hear_page(self, page: PageReport) -> None:
        self._pages.append(page)

    def poll(self, now: float) -> list[Event]:
        pages = [self._pages.popleft() for _ in range(len(self._pages))]
        if sounding := [page for page in pages if page.sounding]:
            self._page_heard_at, self._played_s = now, tuple(at_s for sound in sounding for at_s in sound.played_s)
        for page in pages:
            self._guide_log.hear(SHOWN, page.shown_s)
            self._guide_log.hear(PLAYED, page.played_s if page.sounding and self.state.sound.volume else ())
        before, on_page = self.state, now < self._page_heard_at + _PAGE_PATIENCE_S
        cues = self._follow(now, on_page=on_page)
        while self._requests:
            try:
                cues += self._requests[0](now) + self._follow(now, on_page=on_page)
            finally:
                self._requests.popleft()
        self.state = state = replace(self.state, on_page=on_page)
        events: list[Event] = []
        if not self._warned_of_lock and any(page.may_lock for page in pages):
            self._warned_of_lock = True
            events.append(Notice(MAY_LOCK))
        events += self._cue_stream.events([to_samples(cues)] if cues else [], now)
        events += self._guide_log.to_record(cues, now)
        if state.problem and state.problem != before.problem:
            silent = f"No sound: {state.problem}. The subject's page can stand in for a speaker."
            events.append(Notice(f"Only the subject's page plays the tone: {state.problem}." if on_page else silent))
        if state.underruns and not before.underruns:
            events.append(Notice("The sound device ran dry at least once, so a tone may have been late or broken."))
        if state.underruns > 1 and any(cue.kind == STOP for cue in cues):
            events.append(
                Notice(f"The sound device ran dry {state.underruns} times. Cues are logged as they were played.")
            )
        return events

    def _begin(self, now: float, lead_s: int | None, resume_s: float | None = None, head_start_s: float = 0.0) -> None:
        state = self.state
        lead_s = state.sound.count_in_s if lead_s is None else lead_s
        self._begun, self._played_s = resume_s is not None, ()
        self._guide_log.begin(resume_s or 0.0)
        self._pacer = Pacer(
            state.protocol,
            now,
            sound=state.sound if self._speaker else None,
            lead_s=lead_s,
            resume_s=resume_s,
            head_start_s=head_start_s,
        )
        underruns = self._pacer.underruns = state.underruns if self._begun else 0
        self.state = replace(state, pacing=Pacing.RUNNING, from_s=resume_s or 0.0, lead_s=lead_s, underruns=underruns)

    def _follow(self, now: float, *, on_page: bool) -> list[Cue]:
        if (pacer := self._pacer) is None:
            return []
        pacer.heard_elsewhere = on_page and self.state.sound.volume > 0
        pacer.played_elsewhere = self._played_s
        cues = pacer.poll(now)
        self._begun |= pacer.begun
        self.state = replace(
            self.state,
            zero_at=pacer.zero_at,
            on_speaker=pacer.sounding,
            problem=pacer.problem if pacer.zero_at is not None else self.state.problem,
            underruns=pacer.underruns,
        )
        if pacer.finished:
            self._pacer = None
            self.state = replace(self.state, pacing=Pacing.FINISHED, zero_at=None, from_s=pacer.protocol.duration_s)
        return cues

    def _halt(self, now: float, kind: str, pacing: Pacing) -> list[Cue]:
        assert self._pacer
        pacer, self._pacer = self._pacer, None
        cues = pacer.stop(now, kind)
        reached_s = cues[0].elapsed_s if cues else pacer.from_s
        self.state = replace(self.state, pacing=pacing, zero_at=None, from_s=reached_s, on_speaker=False)
        return cues
