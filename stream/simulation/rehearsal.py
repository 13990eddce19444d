"""A virtual subject in the chair: sent over LSL, and following whichever pacer runs."""

import itertools
import math
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.events import Event, Tick
from breathsync.stream.core.supervision import reported
from breathsync.stream.lsl.known_devices import Company
from breathsync.stream.lsl.library import pylsl
from breathsync.stream.lsl.sender import SEND_STEP_S, Sender
from breathsync.stream.pacer.pacer_control import PacerState, Pacing
from breathsync.stream.simulation.virtual_devices import Simulation, truth_settings


def _lived_ahead(events: Iterator[Event], until_s: float) -> Iterator[Event]:
    """Compute the first `until_s` now, so that even a busy machine can send it all at once."""
    past = []
    for event in events:
        past.append(event)
        if isinstance(event, Tick) and event.now >= until_s:
            break
    return itertools.chain(past, events)


class Rehearsal:
    """A virtual subject, sent over LSL while `seated`."""

    def __init__(self, truth: Subject, head_start_s: float = 0.0) -> None:
        """With `head_start_s`, the subject has already followed the protocol for that long."""
        self._truth, self.head_start_s, self.settings = truth, head_start_s, truth_settings(truth)
        self._source_id = f"breathsync-demo-{uuid.uuid4().hex}"

    def is_ours(self, source_id: str) -> bool:
        return source_id.startswith(self._source_id)

    @contextmanager
    def seated(self, pacer_state: Callable[[], PacerState | None]) -> Iterator[None]:
        zero_at, leaving = 0.0, threading.Event()
        company = Company()  # So that no real bed takes these streams for its own.

        def follow(times_s: FloatArray) -> FloatArray:
            if (shown := pacer_state()) is None:
                return np.full(len(times_s), np.nan)
            early = self.head_start_s and (times_s[0] < self.head_start_s or shown.pacing is Pacing.IDLE)
            return shown.protocol.phase(times_s) if early else shown.phase(times_s + zero_at)

        def live() -> None:
            nonlocal zero_at
            while self.head_start_s and not sender.heard and not leaving.wait(0.02):
                pass
            zero_at = pylsl.local_clock() - self.head_start_s
            sender.send(leaving, zero_at=zero_at)

        events = Simulation(self._truth, math.inf, follow=follow, head_start_s=self.head_start_s).events(SEND_STEP_S)
        sender = Sender(_lived_ahead(events, self.head_start_s), self._source_id)
        thread = threading.Thread(target=reported("virtual subject")(live), name="subject", daemon=True)
        thread.start()
        try:
            yield
        finally:
            leaving.set()
            thread.join()
            company.close()
