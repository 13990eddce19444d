"""A slow series, and how far back it can be trusted."""

import math
from abc import ABC, abstractmethod
from collections import Counter

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.pipeline.results import WARMING_UP, Absent, BadStretch
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.quality import Fault

_LATE_START_S = 10
_MOST_STRETCHES = 5000


class Series(ABC):
    """One channel on the slow grid. Only what follows its last fault is ever used."""

    def __init__(self, channel: str, start_s: int) -> None:
        self.channel = channel
        self.clean_from_s = math.inf
        self.fault = Fault.NONE
        self.bad_seconds: Counter[Fault] = Counter()
        self.grazed_seconds = 0
        self._start_s = start_s
        self._cause = WARMING_UP
        self._stretch: BadStretch | None = None
        self._closed: list[BadStretch] = []
        self._past: tuple[BadStretch, ...] = ()

    @abstractmethod
    def _samples(self, first: int, end: int) -> FloatArray:
        """Return the grid's samples from index `first` up to `end`."""

    def run(self, end_s: float, seconds: float) -> FloatArray:
        """Return up to `seconds` of clean samples before `end_s`."""
        end = round(end_s * SLOW_HZ)
        first = max(end - round(seconds * SLOW_HZ), math.ceil(min(self.clean_from_s, end_s) * SLOW_HZ))
        return self._samples(min(first, end), end)

    def lacking(self, since_s: float) -> Absent | None:
        """Return why the series is not clean since that time, if it is not."""
        if self.clean_from_s <= since_s:
            return None
        waiting = self.fault is Fault.NONE and self.clean_from_s < math.inf
        return Absent(self._cause, math.ceil(self.clean_from_s - since_s) if waiting else None)

    def begin(self, time_s: float) -> None:
        """Note good data at this time. Only the first call counts."""
        if self.clean_from_s == math.inf:
            self.clean_from_s = time_s

    def judge(self, now_s: int, fault: Fault, reach_s: float = 1.0) -> None:
        """Close the second before `now_s`. A fault covers the last `reach_s`."""
        if fault is Fault.GAP and self.clean_from_s == math.inf and now_s < self._start_s + _LATE_START_S:
            fault = Fault.NONE
        stretch = self._stretch
        if stretch and fault is not stretch.fault:
            self._close()
        if fault is not Fault.NONE:
            # A lesser fault that trails a greater one is its after-effect, and does not take its name.
            if self.fault is Fault.NONE or fault > self.fault or fault >= Fault.GAP:
                self._cause = f"{self.channel}: {fault.text}"
            floor_s = stretch.end_s if stretch else self._start_s
            start_s = self._stretch.start_s if self._stretch else max(now_s - reach_s, floor_s)
            self._stretch = BadStretch(self.channel, start_s, now_s, fault)
            self.clean_from_s = now_s
            self.bad_seconds[fault] += 1
        self.fault = fault

    @property
    def bad_stretches(self) -> tuple[BadStretch, ...]:
        return (*self._past, self._stretch) if self._stretch else self._past

    def take_bad_stretches(self, *, final: bool = False) -> list[BadStretch]:
        if final:
            self._close()
        closed, self._closed = self._closed, []
        return closed

    def _close(self) -> None:
        if self._stretch:
            self._closed.append(self._stretch)
            self._past = (*self._past[-_MOST_STRETCHES:], self._stretch)
        self._stretch = None
