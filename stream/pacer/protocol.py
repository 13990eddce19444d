"""What the subject is asked to breathe: blocks of rest, a fixed rate or a sweep."""

import bisect
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

REST, FIXED, SWEEP_BLOCK = "rest", "fixed", "sweep"
IN_RATE, IN_PERIOD = "rate", "period"
INHALE, HOLD, EXHALE, BLOCK = "inhale", "hold", "exhale", "block"
SAFETY_NOTICE = "Breathe gently, and stop if you feel dizzy."

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Block:
    """One stretch of a protocol: a rest, a fixed rate or a sweep."""

    kind: str
    duration_s: float
    start_hz: float = 0.0
    end_hz: float = 0.0
    linear_in: str = IN_RATE
    """`rate` changes the rate evenly in time. `period` changes each breath's length by the same amount."""
    inhale_share: float = 0.5
    hold_in_share: float = 0.0
    hold_out_share: float = 0.0
    name: str = ""

    @property
    def title(self) -> str:
        start, end = 60 * self.start_hz, 60 * self.end_hz
        rates = f"{start:.3g} a minute" if self.kind == FIXED else f"sweep {start:.3g} to {end:.3g} a minute"
        return self.name or (REST if self.kind == REST else rates)

    @property
    def parts(self) -> list[tuple[str, float, float]]:
        """A breath's parts: each one's cue, and its start and end as shares of the breath."""
        edges = (0, self.inhale_share, self.inhale_share + self.hold_in_share, 1 - self.hold_out_share, 1)
        return [
            (kind, start, end)
            for kind, (start, end) in zip((INHALE, HOLD, EXHALE, HOLD), itertools.pairwise(edges), strict=True)
            if end - start > _ROUNDING
        ]

    def rate_hz(self, time_s: Any) -> Any:
        share = time_s / self.duration_s
        if self.linear_in == IN_PERIOD:
            return (self.start_hz**-2 + (self.end_hz**-2 - self.start_hz**-2) * share) ** -0.5
        return self.start_hz + (self.end_hz - self.start_hz) * share

    def breaths(self, time_s: Any) -> Any:
        """Return the integral of the rate."""
        if self.linear_in == IN_PERIOD:
            return 2 * time_s / (1 / self.start_hz + 1 / self.rate_hz(time_s))
        return time_s * (self.start_hz + self.rate_hz(time_s)) / 2

    def time_s(self, breaths: float) -> float:
        """The reverse of `breaths`. Beyond the block's end, its last rate goes on."""
        total = self.breaths(self.duration_s)
        if breaths >= total:
            return self.duration_s + (breaths - total) / self.end_hz
        if self.linear_in == IN_PERIOD:
            return breaths / self.start_hz + (1 / self.end_hz - 1 / self.start_hz) * breaths**2 / (2 * total)
        # The root of the phase's quadratic, in the form that also holds for a fixed rate.
        slope = (self.end_hz - self.start_hz) / self.duration_s
        return 2 * breaths / (self.start_hz + math.sqrt(self.start_hz**2 + 2 * slope * breaths))


@dataclass(frozen=True)
class Step:
    """One part of a cued breath, or a block's start."""

    time_s: float
    kind: str
    length_s: float
    """Of this part of the breath; a rest or the end may cut it short."""
    breath_s: float = 0.0


@dataclass(frozen=True)
class Protocol:
    """Phase runs on from one paced block into the next. After a rest it begins with an inhale."""

    name: str
    blocks: tuple[Block, ...]
    description: str = ""

    def __deepcopy__(self, memo: object) -> "Protocol":
        """It never changes, so a review's checkpoints share it."""
        return self

    @cached_property
    def starts_s(self) -> list[float]:
        """Each block's start, and then the end."""
        return [0.0, *itertools.accumulate(block.duration_s for block in self.blocks)]

    @property
    def duration_s(self) -> float:
        return self.starts_s[-1]

    @property
    def varies(self) -> bool:
        """Whether it asks for more than one rate."""
        return len({self.rate_hz(time_s) for time_s in np.linspace(0, self.duration_s, 20)[1:-1].tolist()}) > 1

    def index_at(self, time_s: float) -> int:
        return min(max(bisect.bisect_right(self.starts_s, time_s + _ROUNDING) - 1, 0), len(self.blocks) - 1)

    def rate_hz(self, time_s: float) -> float:
        """Return the rate asked for; zero in a rest."""
        block = self.blocks[index := self.index_at(time_s)]
        return block.rate_hz(min(max(time_s - self.starts_s[index], 0), block.duration_s))

    def phase(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the integral of the rate, in radians; NaN in a rest and outside the protocol."""
        phase = np.full(len(times_s), np.nan)
        for block, start_s, before in zip(self.blocks, self.starts_s, self._breaths_before, strict=False):
            inside = (times_s >= start_s) & (times_s <= start_s + block.duration_s)
            if block.kind != REST and inside.any():
                phase[inside] = math.tau * (before + block.breaths(times_s[inside] - start_s))
        return phase

    @cached_property
    def steps(self) -> list[Step]:
        """Every cue in order, with a mark at the start of each block but the first."""
        steps = []
        for paced, group in itertools.groupby(range(len(self.blocks)), lambda at: self.blocks[at].kind != REST):
            steps += self._breathing(list(group)) if paced else []
        marks = [Step(start_s, BLOCK, 0.0) for start_s in self.starts_s[1:-1]]
        return sorted(steps + marks, key=lambda step: (round(step.time_s, 5), step.kind != BLOCK))

    def breath_at(self, time_s: float) -> Step | None:
        """Return the inhale that began the breath in progress; None in a rest."""
        at = bisect.bisect_right(self._inhales, time_s + _ROUNDING, key=lambda step: step.time_s)
        return self._inhales[at - 1] if at and self.rate_hz(time_s) else None

    def paced_until_s(self, time_s: float) -> float:
        """Return the start of the next rest, or else the end."""
        later = range(self.index_at(time_s), len(self.blocks))
        return self.starts_s[next((at for at in later if self.blocks[at].kind == REST), -1)]

    @cached_property
    def _inhales(self) -> list[Step]:
        return [step for step in self.steps if step.kind == INHALE]

    @cached_property
    def _breaths_before(self) -> list[float]:
        counts = [0.0]
        for block in self.blocks:
            rest = block.kind == REST
            counts.append(math.ceil(counts[-1] - _ROUNDING) if rest else counts[-1] + block.breaths(block.duration_s))
        return counts

    def _breathing(self, indices: list[int]) -> list[Step]:
        """Return the cues of paced blocks that follow one another. A breath has the shape of the block it starts in."""
        before = [self._breaths_before[at] for at in indices]
        total = self._breaths_before[indices[-1] + 1] - _ROUNDING

        def place(breaths: float) -> tuple[Block, float]:
            at = indices[bisect.bisect_right(before, breaths + _ROUNDING) - 1]
            block = self.blocks[at]
            return block, self.starts_s[at] + block.time_s(max(breaths - self._breaths_before[at], 0))

        steps = []
        for breath in range(round(before[0]), math.ceil(total)):
            block, onset_s = place(breath)
            breath_s = place(breath + 1)[1] - onset_s
            for kind, start, end in block.parts:
                if breath + start < total:
                    time_s = place(breath + start)[1]
                    steps.append(Step(time_s, kind, place(breath + end)[1] - time_s, breath_s))
        return steps


def ramp(name: str, start_hz: float, end_hz: float, duration_s: float) -> Protocol:
    """Return a protocol of one block."""
    return Protocol(name, (Block(FIXED if start_hz == end_hz else SWEEP_BLOCK, duration_s, start_hz, end_hz),))
