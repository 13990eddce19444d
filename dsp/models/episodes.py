"""When a recurring fault happens. Any stretch of time can be asked for, in any order, with the same answer."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Episode(NamedTuple):
    """One occurrence of a fault."""

    start_s: float
    end_s: float
    seed: int = 0
    """Decides the details of its waveform."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Episodes that come about regularly. By default they last 0.1 to 3 s, and start 40 to 80 s apart.

    >>> len(Schedule(seed=1).between(0, 600))
    10
    """

    every_s: float = 60.0
    first_s: float = 30.0
    scatter_s: float = 10.0
    """How far either way a start may be from its regular time."""
    shortest_s: float = 0.1
    longest_s: float = 3.0
    seed: int | tuple[int, ...] = 0

    def __post_init__(self) -> None:
        if not (self.every_s > 0 and self.scatter_s >= 0 and 0 < self.shortest_s <= self.longest_s):
            raise ValueError(f"A schedule needs times above zero and shortest_s <= longest_s, but this is {self}.")

    def between(self, start_s: float, end_s: float) -> list[Episode]:
        """Return, in order, the episodes that overlap this stretch."""
        first = math.ceil((start_s - self.first_s - self.scatter_s - self.longest_s) / self.every_s)
        last = math.floor((end_s - self.first_s + self.scatter_s) / self.every_s)
        episodes = map(self._episode, range(max(first, 0), last + 1))
        return [episode for episode in episodes if episode.start_s < end_s and episode.end_s > start_s]

    def _episode(self, number: int) -> Episode:
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        start_s = self.first_s + number * self.every_s + random.uniform(-self.scatter_s, self.scatter_s)
        # Short faults are commoner than long ones.
        length_s = self.shortest_s * (self.longest_s / self.shortest_s) ** random.random()
        return Episode(start_s, start_s + length_s, int(random.integers(2**32)))
