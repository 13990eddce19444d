"""One unbroken stretch of a protocol: its cues, timed by the sound device where there is one and else by the clock."""

import math
import time
from collections import deque
from collections.abc import Collection
from dataclasses import replace
from statistics import median

from breathsync.stream.lsl.library import pylsl
from breathsync.stream.pacer.cues import RESUME, START, STOP, Cue
from breathsync.stream.pacer.protocol import EXHALE, INHALE, Protocol
from breathsync.stream.pacer.speaker_link import SpeakerLink
from breathsync.stream.pacer.tones import compose
from breathsync.stream.settings.pacer_sound import Sound

_SPEAKER_PATIENCE_S = 10.0
_SAME_TONE_S = 0.05


def _counter_offset_s() -> float:
    """Return the LSL clock less the speaker's, from the quickest of nine readings, which is the most exact."""
    readings = [(time.perf_counter(), pylsl.local_clock(), time.perf_counter()) for _ in range(9)]
    before, clock, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return clock - (before + after) / 2


class Pacer:
    """Call `poll` often. All times are on the caller's clock, which with sound must be LSL's."""

    def __init__(
        self,
        protocol: Protocol,
        now: float,
        *,
        sound: Sound | None = None,
        lead_s: float = 0.0,
        resume_s: float | None = None,
        head_start_s: float = 0.0,
    ) -> None:
        """The first cue comes after `lead_s`.

        With `head_start_s` it came that long ago, and those since were silent.
        """
        self.protocol, self.from_s, self.lead_s = protocol, resume_s or 0.0, lead_s
        self.zero_at: float | None = None
        """When the protocol would have started, had it run without a break. None until the sound device reports."""
        self.finished = self.begun = False
        self.problem: str | None = None
        """Why there is no sound, if sound was wanted."""
        self.underruns = 0
        self.heard_elsewhere = False
        """Whether a page is playing the cues."""
        self.played_elsewhere: Collection[float] | None = None
        """If known, the places in the protocol of the tones that the page has handed to its speaker."""
        steps = [(step.time_s, step.kind) for step in protocol.steps if step.time_s >= self.from_s - 1e-6]
        self._marks = deque([(self.from_s, START if resume_s is None else RESUME), *steps, (protocol.duration_s, STOP)])
        self._from_counter, self._heard_at, self._last_cue_at = _counter_offset_s() if sound else 0.0, now, -math.inf
        self._zeros: deque[float] = deque(maxlen=5)
        self._speaker: SpeakerLink | None = None
        self._loud = False
        if head_start_s or not sound:
            self.zero_at = now + lead_s - self.from_s - head_start_s
        self._silent_until_s = head_start_s or -math.inf
        if sound:
            notes = compose(protocol, sound.style, from_s=self.from_s, lead_s=int(lead_s), count_in_s=sound.count_in_s)
            self._loud = sound.gain > 0
            self._speaker = SpeakerLink(
                {
                    "notes": notes.tolist(),
                    "gain": sound.gain,
                    "device": sound.device,
                    "from_s": self.from_s - lead_s,
                    "end_s": protocol.duration_s,
                    "zero_at": self.zero_at and self.zero_at - self._from_counter,
                }
            )

    @property
    def sounding(self) -> bool:
        return self._speaker is not None

    def set_gain(self, gain: float) -> None:
        self._loud = gain > 0
        if self._speaker:
            self._speaker.send({"gain": gain})

    def poll(self, now: float) -> list[Cue]:
        """Return the new cues. One that is about to sound may be a moment ahead of `now`."""
        cues = self._cues(self._silent_until_s, self.zero_at or 0.0, audible=False)
        while self._speaker and not self._speaker.reports.empty():
            report, self._heard_at = self._speaker.reports.get(), now
            if "error" in report:
                self._lose_sound(report["error"], now)
            elif "at" in report:
                self.underruns += report["underrun"]
                zero_at = report["at"] + self._from_counter - report["from_s"]
                self._zeros.append(zero_at)
                self.zero_at = median(self._zeros)
                cues += self._cues(report["from_s"], zero_at, audible=False)
                cues += self._cues(report["to_s"], zero_at, audible=self._loud)
        if self._speaker and now > self._heard_at + _SPEAKER_PATIENCE_S:
            self._lose_sound("the sound device does not answer", now)
        if not self._speaker and self.zero_at is not None:
            due = self._cues(now - self.zero_at + 1e-9, self.zero_at, audible=self.heard_elsewhere)
            cues += [cue if self._page_played(cue) else replace(cue, audible=False) for cue in due]
        return cues

    def stop(self, now: float, kind: str = STOP) -> list[Cue]:
        was_running = self.begun and not self.finished
        self._finish()
        now = max(now, self._last_cue_at)
        return [Cue(now, kind, self.protocol, self.elapsed_s(now), False)] if was_running else []

    def elapsed_s(self, now: float) -> float:
        elapsed_s = self.from_s if self.zero_at is None else now - self.zero_at
        return min(max(elapsed_s, self.from_s), self.protocol.duration_s)

    def _page_played(self, cue: Cue) -> bool:
        if self.played_elsewhere is None or cue.kind not in (INHALE, EXHALE):
            return True
        return any(abs(at_s - cue.elapsed_s) < _SAME_TONE_S for at_s in self.played_elsewhere)

    def _finish(self) -> None:
        if self._speaker:
            self._speaker.stop()
        self.finished, self._speaker = True, None
        self._marks.clear()

    def _lose_sound(self, problem: str, now: float) -> None:
        if self._speaker:
            self._speaker.stop(hung=True)
        self._speaker, self.problem = None, problem
        if self.zero_at is None:
            self.zero_at = now + self.lead_s - self.from_s

    def _cues(self, before_s: float, zero_at: float, *, audible: bool) -> list[Cue]:
        cues = []
        while self._marks and self._marks[0][0] < before_s:
            elapsed_s, kind = self._marks.popleft()
            self.begun, self._last_cue_at = True, max(zero_at + elapsed_s, self._last_cue_at)
            cues.append(Cue(self._last_cue_at, kind, self.protocol, elapsed_s, audible and kind != STOP))
            if kind == STOP:
                self._finish()
        return cues
