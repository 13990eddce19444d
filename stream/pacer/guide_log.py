"""Which cues a subject's page has really given, by its own account."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from breathsync.stream.core.events import Event, Samples
from breathsync.stream.core.own_markers import OwnStream
from breathsync.stream.pacer.cues import GUIDE_STREAM, PLAYED, SHOWN, Cue
from breathsync.stream.pacer.protocol import EXHALE, INHALE

MOST_REPORTED = 400
"""How many cues a page may report at once. That covers the two minutes for which it runs on by itself."""


def _place(elapsed_s: float) -> int:
    return round(1000 * elapsed_s)


class GuideLog:
    """Pairs the pacer's cues with pages' reports of them, whichever comes first, and gives each marker once."""

    def __init__(self) -> None:
        self._unconfirmed: deque[tuple[Cue, str]] = deque(maxlen=MOST_REPORTED)
        self._reported: dict[tuple[int, str], None] = {}
        self._stream, self._has_news = OwnStream(GUIDE_STREAM), False

    def begin(self, from_s: float) -> None:
        """The protocol is played anew from here, so what is reported from here on is about new cues."""
        earlier = [(cue, how) for cue, how in self._unconfirmed if _place(cue.elapsed_s) < _place(from_s)]
        self._unconfirmed, self._reported = deque(earlier, MOST_REPORTED), {}

    def hear(self, how: str, places_s: Iterable[float]) -> None:
        """Take the places in the protocol of cues that were `SHOWN` or `PLAYED`."""
        if new := {(_place(elapsed_s), how) for elapsed_s in places_s} - self._reported.keys():
            self._reported, self._has_news = dict.fromkeys([*self._reported, *new][-2 * MOST_REPORTED :]), True

    def to_record(self, cues: Iterable[Cue], now: float) -> list[Event]:
        """Take the new cues, and return the markers of all that are newly confirmed."""
        for cue in cues:
            if cue.kind in (INHALE, EXHALE):
                self._unconfirmed += [(cue, SHOWN)] if cue.audible else [(cue, SHOWN), (cue, PLAYED)]
                self._has_news = True
        given = [(cue, how) for cue, how in self._unconfirmed if self._is_reported(cue, how)] if self._has_news else []
        self._has_news = False
        if not given:
            return []
        for confirmed in given:
            self._unconfirmed.remove(confirmed)
        rows = np.array([(cue.kind, how) for cue, how in given], dtype=object)
        return self._stream.events([Samples(GUIDE_STREAM.stream, np.array([cue.time for cue, _ in given]), rows)], now)

    def _is_reported(self, cue: Cue, how: str) -> bool:
        # A page rounds in its own way.
        return any((_place(cue.elapsed_s) + step, how) in self._reported for step in (-1, 0, 1))
