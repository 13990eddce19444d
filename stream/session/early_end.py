"""Ends a protocol before its time, once every verdict is sure."""

from concurrent.futures import Future, ThreadPoolExecutor

from breathsync.dsp.sweep.decision import LOOK_S, UNDECIDED
from breathsync.dsp.sweep.pacing import SHORTEST_VARIED_S
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.events import Event, Notice
from breathsync.stream.core.wording import Wording, at_time
from breathsync.stream.pacer.pacer_control import PacerControl

_LOOKER = ThreadPoolExecutor(1, "looks")


def is_sure(snapshot: Snapshot, run_s: float) -> bool:
    """Judge only the last `run_s`, so that no protocol is ended on an earlier one's evidence."""
    whole = WholeRecording(snapshot, look=True, last_s=round(run_s))
    return bool(whole.pairs) and all(whole.verdict(pair).kind != UNDECIDED for pair in whole.pairs)


class EarlyEnd:
    """Looks once a minute while the pacer runs, beside the session and whether or not a page is open."""

    def __init__(self, pacer_control: PacerControl) -> None:
        self._pacer_control = pacer_control
        self._look: Future[bool] | None = None
        self._looked = -1

    def poll(self, snapshot: Snapshot, now: float) -> list[Event]:
        """Return what to record. It never waits."""
        zero_at = self._pacer_control.state.zero_at
        if zero_at is None or now - zero_at < SHORTEST_VARIED_S:
            self._look = None
        elif self._look is None and snapshot.begun and snapshot.second // LOOK_S > self._looked:
            self._looked, self._look = snapshot.second // LOOK_S, _LOOKER.submit(is_sure, snapshot, now - zero_at)
        elif self._look and self._look.done():
            look, self._look = self._look, None
            if error := look.exception():
                return [Notice(f"A look at the verdicts failed ({error}), so the protocol goes on.")]
            if look.result():
                self._pacer_control.finish()
                text = "The protocol was ended after {}, because every verdict was sure."
                return [Notice(Wording(text, at_time(now - zero_at)))]
        return []
