"""A click at each trigger, through the pacer's sound device."""

import math
import time
from collections.abc import Callable

from breathsync.dsp.present.plan import LONGEST_LEAD_S, Trigger
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.core.events import Event, Notice
from breathsync.stream.lsl.library import pylsl
from breathsync.stream.pacer.speaker_link import SpeakerLink
from breathsync.stream.settings.pacer_sound import PAGE_DEVICE, Sound

_MARGIN_S = 0.03  # For the order's way to the other process.
_LATE_S = 0.005
_PATIENCE_S = 20


def _clock_gap_s() -> float:
    """Return `perf_counter` less LSL's clock. Another thread may run between two readings, so take the best of some."""
    return min(-pylsl.local_clock() + time.perf_counter() for _ in range(3))


class Clicker(Sink):
    """Orders the clicks, and learns how much notice the device needs. No call here waits."""

    def __init__(self, sound: Callable[[], Sound], set_lead: Callable[[float], None]) -> None:
        self._sound, self._set_lead, self._lead_s = sound, set_lead, 0.0
        self._link: SpeakerLink | None = None
        self._unsaid: list[str] = []
        self._said: set[str] = set()
        self._answer_by = math.inf

    def start(self) -> None:
        if (device := self._sound().device) == PAGE_DEVICE:
            self._unsaid.append("Triggers make no click: the subject's page cannot play it. Choose a sound device.")
        else:
            self._link, self._answer_by = SpeakerLink({"device": device}), pylsl.local_clock() + _PATIENCE_S

    def stop(self) -> None:
        if link := self._link:
            self._link = None
            link.stop(hung=self._answer_by < math.inf)

    def triggered(self, trigger: Trigger) -> None:
        if link := self._link:
            link.send({"at": trigger.lsl_time + _clock_gap_s(), "gain": (gain := self._sound().gain)})
            if not gain:
                self._unsaid.append("A trigger made no click, because the volume was at zero.")

    def to_record(self, now: float) -> list[Event]:
        while self._link and not self._link.reports.empty():
            match self._link.reports.get():
                case {"error": problem}:
                    self._fail(problem)
                case {"need_s": need_s}:
                    self._answer_by = math.inf
                    self._lengthen_lead(need_s + _MARGIN_S)
                case {"late_s": late_s} if late_s > _LATE_S:
                    self._unsaid.append(f"A click came {1000 * late_s:.0f} ms after its trigger's recorded time.")
                    self._lengthen_lead(self._lead_s + min(late_s, _MARGIN_S))
                case {"underrun": True}:
                    self._unsaid.append("The sound device ran dry, so a click may have been late or broken.")
        if self._link and now > self._answer_by:
            self._fail("the sound device does not answer")
        news, self._unsaid = [text for text in dict.fromkeys(self._unsaid) if text not in self._said], []
        self._said.update(news)
        return [Notice(text) for text in news]

    def _fail(self, problem: str) -> None:
        self._unsaid.append(f"Triggers make no click: {problem}. They are still recorded.")
        self.stop()
        self._set_lead(0.0)

    def _lengthen_lead(self, lead_s: float) -> None:
        self._lead_s = min(round(lead_s, 2), LONGEST_LEAD_S)
        self._set_lead(self._lead_s)
