"""A study's design: its groups, conditions and sessions, and the effects that they let it ask about."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.stream.core.errors import InputError

_IN_TURN = (
    r"control|ctrl|sham|placebo|wait|before|pre(?![a-z])|pre(test|train|treat|interv)|base|rest",
    r"mid|during",
    r"after|post",
)
_DATE_FORMS = (
    ("%Y-%m-%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y"),
    ("%d-%m-%Y", "%m-%d-%Y", "%d%m%Y", "%m%d%Y", "%y-%m-%d", "%d-%m-%y", "%m-%d-%y"),
)
"""Those that leave no doubt, and those that may be taken for each other."""
_MOST_ALL_PAIRED = 3
_LARGEST_COUNT = 1000  # A larger number of a session is a date.


class Cell(NamedTuple):
    """Where one value belongs. What the study does not vary is blank."""

    subject: str
    group: str
    condition: str
    session: str


def in_order(names: Iterable[str]) -> list[str]:
    """Put first what the others are set against, such as a control or a baseline. Numbers go by their size."""

    def place(name: str) -> tuple[list[bool], str]:
        return [not re.match(words, name, re.I) for words in _IN_TURN], re.sub(r"\d+", lambda at: at[0].zfill(12), name)

    return sorted(set(names), key=place)


def varies_within(keys: Iterable[tuple[str, ...]]) -> bool:
    """Say whether two keys differ in their last part alone."""
    distinct = set(keys)
    return len({key[:-1] for key in distinct}) < len(distinct)


def session_numbers(sessions: Iterable[str]) -> dict[str, float]:
    """Return each session's number, if all have one and differ in nothing else, as 1 and 2 or week0 and week4 do."""
    parts = {name: re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(\D*)", name) for name in sessions}
    numbers = {name: float(found[2]) for name, found in parts.items() if found}
    alike = len({(found[1].lower(), found[3].lower()) for found in parts.values() if found}) == 1
    return numbers if alike and len(numbers) == len(parts) else {}


def step_of(sessions: Iterable[str]) -> str:
    """Say what a slope over these numbered sessions is for, such as "a week"."""
    numbers = session_numbers(sessions)
    if unit := re.search(r"(?i)(?<![a-z])(minute|hour|day|week|month|year)", " ".join(numbers)):
        return "an hour" if unit[1].lower() == "hour" else f"a {unit[1].lower()}"
    return "a session" if 1 in np.diff(sorted(numbers.values())) else "for each 1 in the session's number"


def _as_dates(sessions: Sequence[str]) -> list[dict[str, str]]:
    """Return each way in which all sessions can be read as dates, with texts that sort by time."""
    digits = {session: re.sub(r"[-T: ]", "", session) for session in sessions}
    is_short = any(session.isdecimal() and len(session) < len("yyyymmdd") for session in sessions)
    for forms in () if is_short else _DATE_FORMS:
        readings = []
        for form in forms:
            with suppress(ValueError):
                readings.append({own: str(datetime.strptime(re.sub("[/_]", "-", own), form)) for own in sessions})
        if readings:
            return readings
    return [digits] if all(text.isdecimal() and int(text) > _LARGEST_COUNT for text in digits.values()) else []


def counted_visits(visits: Iterable[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """Take subjects with their sessions. Dates differ from person to person, so they become 1, 2, 3 in each."""
    by_subject: defaultdict[str, set[str]] = defaultdict(set)
    for subject, session in visits:
        by_subject[subject] |= {session} - {""}
    sessions = sorted(set().union(*by_subject.values()))
    counts = [
        {
            (subject, session): str(count)
            for subject, own in by_subject.items()
            for count, session in enumerate(sorted(own, key=dates.__getitem__), 1)
        }
        for dates in _as_dates(sessions)
    ]
    if any(other != counts[0] for other in counts):
        cure = "Write the year first, as in 2024-01-31, or number the sessions."
        raise InputError(f'Sessions such as "{sessions[0]}" may have the day or the month first. {cure}')
    return counts[0] if counts else {(subject, name): name for subject, own in by_subject.items() for name in own}


@dataclass(frozen=True)
class Term:
    """An effect. One level of a factor says where it is measured; of two, the first is set against the second."""

    groups: tuple[str, ...]
    conditions: tuple[str, ...]
    sessions: tuple[str, ...]
    """With none it is the mean over sessions, or else the slope."""
    slope: bool = False

    @property
    def name(self) -> str:
        """Such as `group:session`."""
        compared = len(self.groups) > 1, len(self.conditions) > 1, len(self.sessions) > 1 or self.slope
        return ":".join(itertools.compress(("group", "condition", "session"), compared))


def _pairs(levels: Sequence[str], most_all_paired: int = _MOST_ALL_PAIRED) -> list[tuple[str, ...]]:
    """Of many levels, each is set against the first alone."""
    pairs = itertools.combinations(levels, 2)
    return [(later, first) for first, later in pairs if len(levels) <= most_all_paired or first == levels[0]]


def _weights(levels: Sequence[str], chosen: Sequence[str]) -> FloatArray:
    signs = dict(zip(chosen, (1.0, -1.0), strict=False))
    return np.array([signs.get(level, 0.0) if chosen else 1 / len(levels) for level in levels])


class Design:
    """Each group has a course of its own in each condition: a line over numbered sessions, or else a mean in each."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self.groups, self.conditions, self.sessions = map(in_order, [*zip(*cells, strict=True)][1:])
        self.numbers: Mapping[str, float] = session_numbers(self.sessions) if len(self.sessions) > 2 else {}

    def _course(self, sessions: Sequence[str], *, slope: bool = False) -> FloatArray:
        if not self.numbers:
            return _weights(self.sessions, sessions)
        at = np.mean([self.numbers[session] for session in sessions or self.sessions])
        return np.array([0.0, 1.0] if slope else [1.0, at - self.numbers[self.sessions[0]]])

    def weights(self, term: Term) -> FloatArray:
        """Return what each of the design's columns adds to an effect."""
        place = np.outer(_weights(self.groups, term.groups), _weights(self.conditions, term.conditions))
        return np.outer(place, self._course(term.sessions, slope=term.slope)).ravel()

    def matrix(self) -> FloatArray:
        return np.array([self.weights(Term((cell.group,), (cell.condition,), (cell.session,))) for cell in self._cells])

    def terms(self) -> Iterator[Term]:
        groups = [*_pairs(self.groups), *((group,) for group in self.groups)]
        changes = [((), True)] if self.numbers else [(pair, False) for pair in _pairs(self.sessions, 2)]
        for group, condition, (sessions, slope) in itertools.product(groups, self.conditions, changes):
            yield Term(group, (condition,), sessions, slope)
        for group, conditions in itertools.product(groups, _pairs(self.conditions)):
            yield Term(group, conditions, self._shared_sessions(conditions))
        for group, condition in itertools.product(_pairs(self.groups), self.conditions):
            yield Term(group, (condition,), (self._sessions_of(condition)[0],))

    def _sessions_of(self, condition: str) -> list[str]:
        return in_order(cell.session for cell in self._cells if cell.condition == condition)

    def _shared_sessions(self, conditions: Sequence[str]) -> tuple[str, ...]:
        """A condition that only one session had is compared there, and any other over all sessions."""
        shared = set.intersection(*({*self._sessions_of(condition)} for condition in conditions))
        return (*shared,) if len(shared) == 1 else ()

    def subjects(self, term: Term) -> int:
        """Return how many subjects have what an effect needs, in whichever of its groups has fewest."""
        had: defaultdict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
        for cell in self._cells:
            if cell.condition in term.conditions and (self.numbers or cell.session in (term.sessions or self.sessions)):
                had[cell.group, cell.subject].add((cell.condition, cell.session))
        needs_two = term.slope or len(term.sessions) > 1
        return min(
            sum(len(own) > needs_two for (its, _), own in had.items() if its == group and condition in dict(own))
            for group, condition in itertools.product(term.groups, term.conditions)
        )

    def _conditions_take_turns(self) -> bool:
        """Say whether each session has one condition, and none is over before another begins, as in ABAB."""
        if len(self.conditions) < 2 or varies_within((own.subject, own.session, own.condition) for own in self._cells):
            return False
        places = [[*map(self.sessions.index, self._sessions_of(condition))] for condition in self.conditions]
        return max(map(min, places)) < min(map(max, places))

    @cached_property
    def question(self) -> str:
        """The name of the term that such a study is made to test."""
        over_sessions = len(self.sessions) > 1 and not self._conditions_take_turns()
        within = "session" if over_sessions else "condition" if len(self.conditions) > 1 else ""
        return ":".join(filter(None, ("group" if len(self.groups) > 1 else "", within)))
