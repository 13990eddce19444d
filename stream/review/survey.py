"""A whole recording, worked out part by part in a thread of its own, with a checkpoint after each part.

All of it is kept in memory only, so nothing of a recording outlasts its replay.

An edit is followed at once through the minutes around it, from the checkpoint before it. It can still change a later
number a little, so all that follows is then worked out again. In the end, every number is that of `analyze`.
"""

import bisect
import copy
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.playing import Playhead
from breathsync.stream.core.errors import InputError
from breathsync.stream.outputs.tables import Packed
from breathsync.stream.recording.edits import Edit, Edits, EventEdit, MarkBad
from breathsync.stream.recording.recording import Place, Recording
from breathsync.stream.review.parts import Layout, Part, WaveCollector, layout_of, part_of

_USUAL_PART_S = 120
_BEFORE_EDIT_S, _LEAD_IN_S = 1, 0.1
_MOST_SERIES_COPIES = 4000  # A checkpoint takes about 0.1 MB for each series, and as much as two more for itself.
_VERSIONS = itertools.count(1)


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    """What is known at one moment. It is never changed."""

    edits: Edits = field(default_factory=Edits)
    parts: tuple[Part, ...] = ()
    layout: Layout
    complete: bool = False
    """Whether the parts reach the recording's end."""
    exact: int = 0
    """How many parts, from the first, have followed every edit."""
    urgent: frozenset[int] = frozenset()
    """The parts near an edit that have not yet followed it."""
    version: int = 0

    @property
    def final(self) -> bool:
        return self.complete and self.exact == len(self.parts)

    def number_at(self, time_s: float) -> int:
        """Return the number of the part that holds this time, from 0."""
        number = bisect.bisect_left(self.parts, time_s, key=lambda part: part.end_s)
        return min(number, len(self.parts) - self.complete)

    def checkpoint_for(self, time_s: float) -> int:
        """Return the part from whose start a seek goes on. With `--from`, the first part only reads up to there."""
        number = self.number_at(time_s)
        return min(max(number, 1), len(self.parts) - self.complete) if self.layout.start_s else number

    def is_near(self, time_s: float) -> bool:
        """Say whether a checkpoint shortly before this time is ready."""
        known_s = self.parts[-1].end_s if self.parts else -math.inf if self.layout.start_s else 0
        return (self.complete or time_s <= known_s + _USUAL_PART_S) and self.number_at(time_s) - 1 not in self.urgent


def _differing(old: Sequence[Edit], new: Sequence[Edit]) -> list[Edit]:
    """Return the edits that lie between the two lists' common start and their common end."""
    ends = [[*old], [*new]]
    for _ in range(2):
        while ends[0] and ends[1] and ends[0][-1] == ends[1][-1]:
            del ends[0][-1], ends[1][-1]
        ends = [edits[::-1] for edits in ends]
    return [*ends[0], *ends[1]]


def _part_s(analysis: Analysis, duration_s: float) -> int:
    """Return a part's length: short, since a seek analyses up to one part, unless its checkpoints would fill memory."""
    count = len(analysis.pipeline.series)
    quick_s = _USUAL_PART_S if count <= 4 else 30 if count <= 12 else 10
    analysed_s = min(duration_s, analysis.limit_s) - analysis.recorded.from_s
    # The costly measures are renewed on a grid, and a part that ends on it has the fewest renewals to redo.
    grid_s = analysis.pipeline.settings.refresh_s
    return max(quick_s, grid_s * round(analysed_s * (count + 2) / _MOST_SERIES_COPIES / grid_s))


def _copied(analysis: Analysis, place: Place) -> tuple[Analysis, Place]:
    try:
        return copy.deepcopy((analysis, place))
    except TypeError as error:
        raise InputError(
            f"A replay keeps copies of each measure, so that it can go back, and one cannot be copied ({error}). "
            "Keep locks and open files out of the measure's attributes."
        ) from None


class Survey:
    """Works out the whole recording ahead of the viewer, and again after each edit. `state` is what it knows."""

    def __init__(self, recording: Recording, begin: Callable[[], Analysis], edits: Edits) -> None:
        """`begin` makes a new analysis."""
        self.recording, self._begin = recording, begin
        self.failure: Exception | None = None
        self._changed, self._free, self._stopping = threading.Condition(), threading.Event(), False
        self._free.set()
        self.state = Surveyed(edits=edits, layout=layout_of(begin()), version=next(_VERSIONS))
        self._thread = threading.Thread(target=self._work, name="survey", daemon=True)
        self._thread.start()

    def take_edits(self, edits: Edits) -> None:
        with self._changed:
            state = self.state
            exact, urgent = state.exact, set(state.urgent)
            for edit in _differing(state.edits.made, edits.made):
                if isinstance(edit, EventEdit | MarkBad):
                    start_s, end_s = edit.span_s
                    reach_s = state.layout.settings.window_s + 2 * state.layout.settings.delay_s
                    first, last = state.number_at(start_s - _BEFORE_EDIT_S), state.number_at(end_s + reach_s)
                    urgent.update(range(first, min(last + 1, len(state.parts))))
                    exact = min(exact, first)
            self.state = replace(state, edits=edits, exact=exact, urgent=frozenset(urgent), version=next(_VERSIONS))
            self._changed.notify()

    def playhead(self, state: Surveyed, number: int) -> Playhead:
        """Return a new playhead that stands at the start of this part."""
        analysis, place = _copied(*state.parts[number - 1].checkpoint) if number else (self._begin(), {})
        analysis.take_edits(state.edits)
        return Playhead(self.recording, analysis, place)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Leave the processor to a seek."""
        self._free.clear()
        try:
            yield
        finally:
            self._free.set()

    def wait_for_seeks(self) -> None:
        self._free.wait()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _work(self) -> None:
        playhead, stands_at = None, -1
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._stopping or not self.state.final)
                if self._stopping:
                    return
                state = self.state
                number = min(state.urgent, default=state.exact)
                if not (playhead and stands_at == number and playhead.analysis.edits is state.edits):
                    playhead = self.playhead(state, number)
                    playhead.analysis.pipeline.has_viewers = False
                self._analyse(playhead, number, state)
                stands_at = number + 1
        except Exception as error:
            self.failure = error

    def _analyse(self, playhead: Playhead, number: int, state: Surveyed) -> None:
        """Work one part out, and keep it unless an edit has come in the meantime."""
        analysis, found, new = playhead.analysis, Findings(), number == len(state.parts)
        start_s, collector, last = math.floor(analysis.time_s), WaveCollector(analysis), False
        length_s = (
            _LEAD_IN_S if not number and analysis.recorded.from_s else _part_s(analysis, self.recording.duration_s)
        )
        while not last and analysis.time_s < start_s + length_s:
            self.wait_for_seeks()
            if self._stopping or self.state.edits is not state.edits:
                return
            last = not (step := playhead.step(min(start_s + length_s, collector.next_look_s)))
            found.extend(step or Findings())
            collector.look()
        waves = collector.waves() if new else state.parts[number].waves
        checkpoint, findings = _copied(analysis, playhead.place), Packed(found, analysis)
        for rest in analysis.finish() if last else ():
            found.extend(rest)
        layout = layout_of(analysis)
        part = part_of(found, analysis.time_s, layout, checkpoint=checkpoint, findings=findings, waves=waves)
        with self._changed:
            if self.state.edits is state.edits:
                self.state = replace(
                    state,
                    parts=(*state.parts[:number], part, *state.parts[number + 1 :]),
                    layout=layout if new else state.layout,
                    complete=state.complete or last,
                    exact=state.exact + (number == state.exact),
                    urgent=state.urgent - {number},
                    version=next(_VERSIONS),
                )
