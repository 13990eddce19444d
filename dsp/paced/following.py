"""Whether each inhale cue was answered by one breath, on time.

Each inhale onset is assigned to the nearest cue, once a usual reaction time is allowed for.
A cue is judged from the past alone, so the live page and the report agree.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from breathsync.dsp.arrays import FloatArray

REACTION_S = 0.4
ON_TIME = 0.25
"""How far an onset may be from the cue plus the reaction time, as a share of a breath."""


_SETTLING_CUES = 2
_USUAL_OF = 20
_LEAST_DEPARTURE, _LEAST_DEPARTURE_S = 0.12, 0.6
_DEPARTURE_SDS = 4.0
CLEAR_AGREEMENT = 0.6
_FOLLOWED_SHARE, _MOSTLY_SHARE = 0.9, 0.7


class Answer(IntEnum):
    """How the subject answered a cue."""

    UNKNOWN = 0
    SETTLING = 1
    FOLLOWED = 2
    EARLY = 3
    LATE = 4
    EXTRA = 5
    MISSED = 6

    @property
    def text(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, kw_only=True)
class CuedBreath:
    """One cue, and the breath that answered it."""

    time_s: float
    length_s: float
    """Until the next inhale cue, as the protocol has it."""
    start_s: float
    end_s: float
    """The span whose onsets answer this cue."""
    answer: Answer
    onsets: int = 0
    lag_s: float = math.nan
    """From the cue to the nearest onset."""
    rate_error_per_min: float = math.nan
    """The rate of the breath that this onset ended, less the cued rate."""

    @property
    def judged(self) -> bool:
        return self.answer >= Answer.FOLLOWED


@dataclass(frozen=True)
class Lapse:
    """A stretch in which the cues were not followed."""

    start_s: float
    end_s: float
    tally: "Tally"


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Counts over the cues that could be judged."""

    cues: int
    followed: int
    missed: int
    extra: int
    lag_s: float | None
    """The median time from cue to onset."""
    rate_error_per_min: float | None
    """From the number of breaths taken, and the time that they took."""


@dataclass
class _Cue:
    time_s: float
    length_s: float
    start_s: float
    number: int
    """How many cues came before it, since the pacer last began."""
    stop_s: float = math.inf

    @property
    def end_s(self) -> float:
        return min(self.time_s + REACTION_S + self.length_s / 2, self.stop_s)

    @property
    def due_s(self) -> float:
        """When the cue can be judged. That is after its span ends, because onsets are confirmed late."""
        return self.end_s + 0.2 * self.length_s + 2


class Follower:
    """Judges each cue once the breaths around it are known."""

    def __init__(self) -> None:
        self._waiting: deque[_Cue] = deque()
        self._newest: _Cue | None = None
        self._judged_s = math.nan
        self._offsets: deque[float] = deque(maxlen=_USUAL_OF)

    @property
    def waiting(self) -> bool:
        return bool(self._waiting)

    def cue(self, time_s: float, length_s: float) -> None:
        before = self._newest
        start_s = before.end_s if before else time_s + REACTION_S - ON_TIME * length_s
        self._newest = _Cue(time_s, length_s, start_s, before.number + 1 if before else 0)
        self._waiting.append(self._newest)

    def stop(self, time_s: float) -> None:
        """The pacer has fallen silent."""
        if self._newest:
            self._newest.stop_s = time_s
        self._newest = None

    def judge(
        self,
        now_s: float,
        onsets_s: FloatArray,
        clean_from_s: float,
        *,
        final: bool,
        whole_from_s: float | None = None,
        undecided: bool = False,
    ) -> list[CuedBreath]:
        """Return the cues whose answers are now known.

        Breathing has had no fault since `clean_from_s`, and no long one since `whole_from_s`. While it is `undecided`,
        onsets of the last seconds may still be on their way.
        """
        judged, whole_from_s = [], clean_from_s if whole_from_s is None else whole_from_s
        while self._waiting and (final or self._waiting[0].due_s <= now_s):
            cue = self._waiting[0]
            if undecided and whole_from_s <= cue.start_s and not final:
                break
            self._waiting.popleft()
            on_time_until_s = cue.time_s + REACTION_S + ON_TIME * cue.length_s
            known = whole_from_s <= cue.start_s and not undecided and on_time_until_s <= min(cue.end_s, now_s - 2)
            breath = self._answer(cue, onsets_s[onsets_s.searchsorted(whole_from_s) :] if known else None)
            if clean_from_s > cue.start_s and breath.answer is not Answer.FOLLOWED:
                breath = self._answer(cue, None)  # A cough may have hidden the onset, or made one.
            judged.append(breath)
        return judged

    def _answer(self, cue: _Cue, onsets_s: FloatArray | None) -> CuedBreath:
        cued_s, self._judged_s = cue.time_s - self._judged_s if cue.number else math.nan, cue.time_s
        answer, count, lag_s, error = Answer.UNKNOWN, 0, math.nan, math.nan
        if onsets_s is not None:
            first, end = onsets_s.searchsorted((cue.start_s, cue.end_s)).tolist()
            answer, count = Answer.MISSED, end - first
            if count:
                nearest = first + int(np.abs(onsets_s[first:end] - cue.time_s - REACTION_S).argmin())
                lag_s = float(onsets_s[nearest] - cue.time_s)
                error = 60 / float(onsets_s[nearest] - onsets_s[nearest - 1]) - 60 / cued_s if nearest else math.nan
                answer = Answer.EXTRA if count > 1 else self._timing(lag_s, cue.length_s)
            if answer is not Answer.FOLLOWED and cue.number < _SETTLING_CUES:
                answer = Answer.SETTLING
        return CuedBreath(
            time_s=cue.time_s,
            length_s=cue.length_s,
            start_s=cue.start_s,
            end_s=cue.end_s,
            answer=answer,
            onsets=count,
            lag_s=lag_s,
            rate_error_per_min=error,
        )

    def _timing(self, lag_s: float, length_s: float) -> Answer:
        """A breath is off if it is far from its cue, or far from what is usual for this subject."""
        departure = offset = (lag_s - REACTION_S) / length_s
        limit = ON_TIME
        if abs(offset) <= ON_TIME:
            if len(self._offsets) >= 5:
                usual = np.array(self._offsets)
                departure = offset - float(np.median(usual))
                scatter = 1.48 * float(np.median(np.abs(usual - np.median(usual))))
                limit = max(_LEAST_DEPARTURE, _LEAST_DEPARTURE_S / length_s, _DEPARTURE_SDS * scatter)
            self._offsets.append(offset)
        return Answer.FOLLOWED if abs(departure) <= limit else Answer.LATE if departure > 0 else Answer.EARLY


def following_answer(breaths: Sequence[CuedBreath]) -> str:
    """Say whether the subject followed: `yes`, `mostly`, `no` or `unknown`.

    It is unknown if most cues could not be judged, or if the breaths oppose them, as an inverted sensor's would.
    """
    judged = [breath for breath in breaths if breath.judged]
    share = sum(breath.answer is Answer.FOLLOWED for breath in judged) / max(len(judged), 1)
    if 2 * len(judged) <= len(breaths) or opposes_cues(breaths):
        return "unknown"
    return "yes" if share >= _FOLLOWED_SHARE else "mostly" if share >= _MOSTLY_SHARE else "no"


def tally(breaths: Sequence[CuedBreath]) -> Tally:
    judged = [breath for breath in breaths if breath.judged]
    lags_s = [cue.lag_s for cue in judged if cue.onsets]
    taken = cued = taken_s = cued_s = 0.0
    anchor: CuedBreath | None = None
    between = np.zeros(2)
    for before, cue in zip([None, *judged], judged, strict=False):
        if before is None or before.end_s != cue.start_s:
            anchor = None
        between += (cue.onsets, 1)
        if cue.onsets == 1:
            if anchor:
                taken, cued = taken + between[0], cued + between[1]
                cued_s += cue.time_s - anchor.time_s
                taken_s += cue.time_s + cue.lag_s - anchor.time_s - anchor.lag_s
            anchor, between = cue, np.zeros(2)
    if judged and cued < len(judged) / 2:
        # Too few cues had one clear answer to time the breaths between them, so they are only counted.
        taken, cued = sum(cue.onsets for cue in judged), len(judged)
        taken_s = cued_s = sum(cue.end_s - cue.start_s for cue in judged)
    return Tally(
        cues=len(judged),
        followed=sum(cue.answer is Answer.FOLLOWED for cue in judged),
        missed=sum(not cue.onsets for cue in judged),
        extra=sum(max(cue.onsets - 1, 0) for cue in judged),
        lag_s=float(np.median(lags_s)) if lags_s else None,
        rate_error_per_min=float(60 * (taken / taken_s - cued / cued_s)) if len(judged) > 1 else None,
    )


def find_lapses(breaths: Sequence[CuedBreath]) -> list[Lapse]:
    """Return the stretches that were not followed. A single followed cue does not end a stretch."""
    runs: list[list[int]] = []
    for index, cue in enumerate(breaths):
        if cue.answer > Answer.FOLLOWED:
            last = runs[-1][1] if runs else -math.inf
            if index - last <= 2 and cue.start_s - breaths[int(last)].end_s <= 1.5 * cue.length_s:
                runs[-1][1] = index
            else:
                runs.append([index, index])
    return [Lapse(breaths[a].start_s, breaths[b].end_s, tally(breaths[a : b + 1])) for a, b in runs]


def opposes_cues(breaths: Sequence[CuedBreath]) -> bool:
    return agreement_with_cues(breaths) < -CLEAR_AGREEMENT


def agreement_with_cues(breaths: Sequence[CuedBreath]) -> float:
    """Return from 1, if the onsets come on their cues, to −1 if half a breath away; 0 if they are too few."""
    turns = np.array([(breath.lag_s - REACTION_S) / breath.length_s for breath in breaths if breath.onsets == 1])
    return float(np.cos(math.tau * turns).mean()) if len(turns) >= 6 else 0.0
