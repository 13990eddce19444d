"""Blocks that are made of a recording's markers and annotations, and of the conditions that were drawn on it."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence

from breathsync.dsp.apnoea.night_summary import joined_spans
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.whole.paced_results import WHOLE_BLOCK, PlayedBlock
from breathsync.stream.core.events import is_bad, marker_names
from breathsync.stream.core.wording import Wording, at_time, joined, lasting

CONDITION = "condition"

_ENDS = "end", "stop"
_MOST_LISTED = 4
_Spans = tuple[tuple[float, float], ...]


class ConditionLog:
    """Each name is one block, which holds every occurrence. docs/recording.md says where one ends."""

    def __init__(self, names: Sequence[str]) -> None:
        """With `names`, those are the only blocks. Without, the drawn conditions follow the protocol's blocks."""
        self._names = {name.casefold(): name for name in names}
        self._spans_s: dict[str, list[tuple[float, float]]] = {key: [] for key in self._names}
        self._open: str | None = None

    def take(self, markers: Sequence[Marker]) -> None:
        for marker in sorted(markers, key=lambda marker: marker.time_s) if self._names else ():
            whole, first = marker_names(marker.text)
            key = whole if whole in self._names else first
            if self._open and self._is_end(key, self._open):
                self._spans_s[self._open][-1] = self._spans_s[self._open][-1][0], marker.time_s
                self._open = None
            if key in self._names and key != self._open:
                self._spans_s[key].append((marker.time_s, marker.time_s + (marker.duration_s or math.inf)))
                self._open = None if marker.duration_s else key

    def blocks(self, played: tuple[PlayedBlock, ...], drawn: Sequence[Marker]) -> tuple[PlayedBlock, ...]:
        played = () if self._names else played or ((WHOLE_BLOCK,) if drawn else ())
        first = 1 + max((block.number for block in played if block.attempt == 1), default=0)
        return played + tuple(
            PlayedBlock(attempt=1, number=number, name=name, kind=CONDITION, spans_s=spans_s)
            for number, (name, spans_s) in enumerate(self._named(drawn).items(), first)
            if spans_s
        )

    def notes(self, drawn: Sequence[Marker], start_s: float, end_s: float) -> Iterator[str]:
        """Say where each condition was taken to be, since a marker alone does not tell where it ends."""
        for name, own_s in self._named(drawn).items() if self._names else ():
            spans_s = [(max(a, start_s), min(b, end_s)) for a, b in own_s if a < end_s and b > start_s]
            listed = [Wording("{}–{}", at_time(a, unit=""), at_time(b)) for a, b in spans_s[:_MOST_LISTED]]
            more = f" and {len(spans_s) - _MOST_LISTED} more" if len(spans_s) > _MOST_LISTED else ""
            where = Wording("is {}{}", joined(", ", listed), more) if spans_s else "does not occur"
            yield Wording('The condition "{}" {}.', name, where)
        for (first, own_s), (other, others_s) in itertools.combinations(self._named(drawn).items(), 2):
            shared_s = sum(max(min(b, d, end_s) - max(a, c, start_s), 0) for a, b in own_s for c, d in others_s)
            if shared_s >= 1:
                text = 'The conditions "{}" and "{}" overlap for {}, which count in both.'
                yield Wording(text, first, other, lasting(shared_s))

    def _named(self, drawn: Sequence[Marker]) -> dict[str, _Spans]:
        names, spans_s = dict(self._names), {key: [*own] for key, own in self._spans_s.items()}
        for marker in sorted(drawn, key=lambda marker: marker.time_s):
            if (key := marker.text.casefold()) in self._names or not self._names:
                names.setdefault(key, marker.text)
                spans_s.setdefault(key, []).append((marker.time_s, marker.time_s + marker.duration_s))
        return {name: joined_spans(spans_s[key]) for key, name in names.items()}

    def _is_end(self, text: str, condition: str) -> bool:
        if text == condition or is_bad(text):
            return False
        words, name = (re.sub("[_/]", " ", phrase).split() for phrase in (text, condition))
        stated = any(words in ([end], [*name, end], [end, *name]) for end in _ENDS)
        return stated or text in self._names or len(self._names) == 1
