"""Verdicts, pictures and each block's results for viewers, worked out beside the analysis and shared by every page."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from breathsync.dsp.events.trigger_accuracy import TriggerAccuracy, trigger_accuracy
from breathsync.dsp.sweep.decision import LOOK_S
from breathsync.dsp.sweep.portrait import Portrait
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.polarity import Polarity, inversion_warning, judge_polarity
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.supervision import supervised

_REFRESH_S, _TRIGGERS_REFRESH_S = 15, 4
_IDLE_S = 2.0
_UNWATCHED_S = 10.0
_CUES_JUDGED = 12


@dataclass(frozen=True)
class SweepView:
    """The newest verdicts and blocks' results, for the pages."""

    time_s: int = 0
    generation: int = 0
    varied: bool = False
    high_passed: bool = False
    verdicts: Mapping[str, SweepVerdict] = field(default_factory=dict)
    portraits: Mapping[str, Portrait | None] = field(default_factory=dict)
    paced: PacedResults | None = None
    inversion: str = ""
    """The warning, if the breathing signal seems to be upside down."""
    triggers: TriggerAccuracy | None = None
    triggers_s: int = 0
    """When those were judged."""
    worked_out: bool = False
    final: bool = False
    """Whether it is of a session that has ended."""

    def is_pending(self, snapshot: Snapshot) -> bool:
        """Say whether an answer is on its way, so that the lack of one here means nothing."""
        return not self.worked_out or (snapshot.ended and not self.final)


class SweepWatcher:
    """Works only while a page asks, and always on the newest snapshot."""

    def __init__(self, snapshot: Callable[[], Snapshot]) -> None:
        self._snapshot = snapshot
        self._view = SweepView()
        self._whole: WholeRecording | None = None
        self._asked: dict[str | None, float] = {}
        self._rest_until = 0.0
        self._stopping = threading.Event()
        self._thread = supervised("verdict", self._watch, self._stopping)
        self._thread.start()

    def view(self, pair: str | None, generation: int) -> SweepView:
        """Return the newest view, and ask for this pair's portrait. After a seek, the old view is withheld."""
        self._asked[pair] = time.monotonic()
        return self._view if self._view.generation == generation else SweepView()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(3)

    def _watch(self) -> None:
        self._view, self._whole = SweepView(), None  # After a failure, the last answer is no longer shown.
        while not self._stopping.wait(0.1):
            began = time.monotonic()
            wanted = [pair for pair, asked_at in self._asked.copy().items() if began < asked_at + _IDLE_S]
            snapshot = self._snapshot()
            unwatched = began > max(self._asked.copy().values(), default=0.0) + _UNWATCHED_S
            if unwatched and abs(snapshot.second - self._view.time_s) >= _REFRESH_S:
                self._view, self._whole = SweepView(), None  # The next page to open must not take it for current.
            if not wanted or not snapshot.begun or (snapshot.transport and snapshot.transport.seeking):
                continue
            view = self._view
            resting = snapshot.ended or bool(snapshot.transport and snapshot.transport.paused)
            due = abs(snapshot.second - view.time_s) >= (1 if resting else _REFRESH_S) and began >= self._rest_until
            # The last look gives way to the final verdict, which is the one in the tables.
            due |= snapshot.ended and self._whole is not None and self._whole.look
            if self._whole is None or due or snapshot.generation != view.generation:
                whole = self._whole = WholeRecording(snapshot, look=not snapshot.ended)
                verdicts, varied = view.verdicts, view.varied
                same_look = (snapshot.second // LOOK_S, snapshot.generation) == (view.time_s // LOOK_S, view.generation)
                if resting or not (same_look and varied and verdicts.keys() == set(whole.pairs)):
                    verdicts, varied = {pair: whole.verdict(pair) for pair in whole.pairs}, whole.varied is not None
                paced = PacedResults(whole, snapshot.blocks).worked_out() if snapshot.blocks else None
                view = SweepView(snapshot.second, snapshot.generation, varied, whole.high_passed, verdicts, paced=paced)
                view = replace(view, worked_out=True, final=snapshot.ended)
                cued = () if paced and paced.start_found else snapshot.cued[-_CUES_JUDGED:]
                if judge_polarity(whole, cued) is Polarity.INVERTED:
                    view = replace(view, inversion=inversion_warning(cued))
                # However fast a replay runs, this takes at most about a third of the time.
                self._rest_until = time.monotonic() + 2 * (time.monotonic() - began)
            if not view.triggers or abs(snapshot.second - view.triggers_s) >= _TRIGGERS_REFRESH_S:
                view = replace(view, triggers=trigger_accuracy(snapshot, snapshot.markers), triggers_s=snapshot.second)
            for pair in wanted if view.varied or len(snapshot.cues_s) else ():
                if pair and pair in view.verdicts and pair not in view.portraits:
                    view = replace(view, portraits={**view.portraits, pair: self._whole.portrait(pair)})
            self._view = view
