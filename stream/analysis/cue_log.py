"""What the pacer's markers say was played."""

import math
from collections import deque
from dataclasses import replace

from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.trail import Trail
from breathsync.dsp.whole.paced_results import PlayedBlock
from breathsync.stream.core.events import plain
from breathsync.stream.core.wording import Wording, at_time
from breathsync.stream.pacer.cues import PAUSE, PLAYED, SHOWN, START, STOP, Cue
from breathsync.stream.pacer.protocol import BLOCK, EXHALE, INHALE, Protocol

_MOST_BLOCKS, _MOST_HALTS = 1000, 20


class CueLog:
    """Turns the pacer's cues into played blocks, and passes them to the pipeline."""

    def __init__(self, sounded_from_s: float = -math.inf) -> None:
        """Cues before `sounded_from_s` were never meant to be heard."""
        self._sounded_from_s, self._inhales = sounded_from_s, 0
        self._silent_ms: set[int] = set()
        self._given_ms: dict[str, set[int]] = {SHOWN: set(), PLAYED: set()}
        """The times of the inhale cues that were silent as far as the pacer knew, and of those that a page gave."""
        self._halts: deque[str] = deque(maxlen=_MOST_HALTS)
        self.recent = Trail(2, 100)
        """Rows of time, and 1 for inhale or 0 for exhale."""
        self.last: Cue | None = None
        self.protocol: Protocol | None = None
        self.blocks: tuple[PlayedBlock, ...] = ()
        self._attempt = 0
        self._playing: int | None = None

    def take(self, cue: Cue, pipeline: Pipeline) -> None:
        """Take a cue whose time is counted from the recording's start."""
        if cue.kind == INHALE and cue.time >= self._sounded_from_s:
            self._inhales += 1
            if not cue.audible:
                self._silent_ms.add(round(1000 * cue.time))
        if self.last and cue.time < self.last.time:
            cue = replace(cue, time=self.last.time)
        self._note_conduct(cue)
        protocol = cue.protocol
        if cue.kind == START or protocol != self.protocol:
            self._close(cue.time)
            self._attempt, self.protocol = self._attempt + 1, protocol
            pipeline.follower.stop(cue.time)
        index = None if cue.kind in (PAUSE, STOP) else protocol.index_at(cue.elapsed_s)
        if index != self._playing:
            self._close(cue.time)
            if index is not None:
                self._open(cue, index)
        rate_hz = 0.0 if index is None else protocol.rate_hz(cue.elapsed_s)
        if cue.kind in (INHALE, EXHALE):
            self.recent.append(cue.time, cue.kind == INHALE)
        if cue.kind == INHALE and (breath := protocol.breath_at(cue.elapsed_s)):
            pipeline.cues.add(cue.time, rate_hz, audible=cue.audible)
            pipeline.follower.cue(cue.time, breath.breath_s)
        elif not rate_hz:
            pipeline.cues.add(cue.time, 0.0, audible=False)
            pipeline.follower.stop(cue.time)
        # A block's mark may fall inside a breath, and must not hide that breath's cue from viewers.
        if cue.kind != BLOCK or not rate_hz or self.last is None:
            self.last = cue

    def confirm(self, time_s: float, kind: str, how: str) -> None:
        """Take a marker of the subject's page, which says that it has shown or played the cue at this time."""
        if kind == INHALE and how in self._given_ms:
            self._given_ms[how].add(round(1000 * time_s))

    @property
    def notes(self) -> list[str]:
        """Say where the protocol was not played as it is written."""
        if not (silent := self._silent_ms - self._given_ms[PLAYED]):
            return [*self._halts]
        shown = len(silent & self._given_ms[SHOWN])
        guide = f"The guide showed {shown} of those." if shown else "There is no record that the guide showed them."
        return [*self._halts, f"No sound was played for {len(silent)} of {self._inhales} inhale cues. {guide}"]

    def _note_conduct(self, cue: Cue) -> None:
        if self.last and self.last.kind == PAUSE:
            span = at_time(self.last.time, unit=""), at_time(cue.time)
            self._halts.append(Wording("The protocol was paused from {} to {}.", *span))
        if cue.kind == STOP and cue.elapsed_s < cue.protocol.duration_s - 1:
            played = Wording("{} of its {}", at_time(cue.elapsed_s, unit=""), at_time(cue.protocol.duration_s))
            self._halts.append(Wording("The protocol was stopped early at {}, after {}.", at_time(cue.time), played))

    def _open(self, cue: Cue, index: int) -> None:
        self._playing, block, span = index, cue.protocol.blocks[index], (cue.time, math.inf)
        played = {(block.attempt, block.number): block for block in self.blocks[-_MOST_BLOCKS:]}
        key = self._attempt, index + 1
        spans_s = (*played[key].spans_s, span) if key in played else (span,)
        played[key] = PlayedBlock(
            attempt=key[0],
            number=key[1],
            name=plain(block.title),
            kind=block.kind,
            spans_s=spans_s,
            start_found=cue.start_found,
        )
        self.blocks = tuple(played.values())

    def _close(self, time_s: float) -> None:
        self._playing = None
        self.blocks = tuple(
            replace(block, spans_s=tuple((start_s, min(end_s, time_s)) for start_s, end_s in block.spans_s))
            for block in self.blocks
        )
