"""Every test of a recording's markers, corrected together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # Its `stats` loads at first use, which takes half a second and which most recordings never reach.

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.events.phase_tests import LEAST_EVENTS, PhaseEffect, clustering, dependence
from breathsync.dsp.events.settled_phases import EventPhases, event_phases
from breathsync.dsp.events.trigger_accuracy import is_trigger, trigger_accuracy
from breathsync.dsp.present.plan import AIM, AIM_AFTER_BEAT, SKIPPED
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.stages.view import PipelineView

ALPHA = 0.05
ALL_KINDS = "all kinds"
BY_DESIGN = "timed by the triggers"
CANNOT_TELL = "cannot tell: with their own rhythm, they cluster however they are shifted"

_BEFORE_TRIGGER_S, _AFTER_TRIGGER_S = 1, 2  # Where a trigger's stimulus and the answer to it lie.
_TELLS_THE_WAIT = 0.8  # A rank correlation.


@dataclass(frozen=True, kw_only=True)
class MarkerTest:
    """One kind of marker against one phase."""

    kind: str
    phase: str
    """`breathing` or `cardiac`."""
    value: str
    """The name of the value whose dependence is tested. Empty for the test of clustering."""
    events: int
    phase_deg: float | None = None
    size: float | None = None
    """Both as in `PhaseEffect`."""
    p_value: float | None = None
    p_corrected: float | None = None
    reason: str = ""
    """Why there is no p-value."""

    @property
    def significant(self) -> bool:
        return self.p_corrected is not None and self.p_corrected <= ALPHA


def _measured_values(markers: Sequence[Marker]) -> Iterator[str]:
    """Leave out aims, and what is constant or only rises, as codes and counters do."""
    for name in dict.fromkeys(name for marker in markers for name in marker.values):
        values = np.array([marker.values.get(name, np.nan) for marker in markers])
        if name not in (AIM, AIM_AFTER_BEAT) and (np.diff(values[np.isfinite(values)]) < 0).any():
            yield name


def _concluded(test: MarkerTest, effect: PhaseEffect | Absent, count: int) -> MarkerTest:
    if isinstance(effect, Absent):
        return replace(test, reason=effect.reason)
    test = replace(test, phase_deg=effect.phase_deg, size=effect.size)
    if test.reason or (effect.by_own_rhythm and effect.p_value > ALPHA):
        return replace(test, reason=test.reason or CANNOT_TELL)
    return replace(test, p_value=effect.p_value, p_corrected=min(count * effect.p_value, 1.0))


class MarkerResults:
    """The markers of a finished recording, as far as its view still keeps their time."""

    def __init__(self, view: PipelineView, markers: Sequence[Marker]) -> None:
        self._view = view
        oldest_s = view.second - view.settings.kept_s
        self.from_s = oldest_s if oldest_s > view.start_s else None
        """Earlier markers are not counted. It is None if the view keeps the whole recording."""
        kept = sorted((marker for marker in markers if marker.time_s >= oldest_s), key=lambda marker: marker.time_s)
        self.triggers = trigger_accuracy(view, kept)
        self._triggers_s = np.array([marker.time_s for marker in kept if is_trigger(marker)])
        by_kind = defaultdict(list)
        for marker in kept:
            by_kind[marker.kind].append(marker)
        self.kinds: dict[str, list[Marker]] = {
            kind: own
            for kind, own in sorted(by_kind.items())
            if kind != SKIPPED and (len(own) >= LEAST_EVENTS or is_trigger(own[0]))
        }
        """Those with enough events for a test, and all triggers."""
        self.values: dict[tuple[str, str], list[Marker]] = {}
        """The markers that have each value, by their kind and its name."""
        kinds_with = defaultdict(list)
        for kind, own in sorted(by_kind.items()):
            for name in _measured_values(own):
                kinds_with[name].append(kind)
                self.values |= {(kind, name): own} if kind in self.kinds else {}
        # Where the kinds are the phases, as with "inhale" and "exhale", only all of them together can show an effect.
        for name, kinds in kinds_with.items():
            if len(kinds) > 1:
                self.values[ALL_KINDS, name] = [marker for marker in kept if marker.kind in kinds]

    @cached_property
    def phases(self) -> EventPhases:
        return event_phases(self._view)

    def times_s(self, kind: str) -> FloatArray:
        return np.array([marker.time_s for marker in self.kinds[kind]])

    def valued(self, kind: str, name: str) -> tuple[FloatArray, FloatArray]:
        """Return the times at which a value is set against phase, and the value at each.

        A slow answer to a trigger falls at a later phase because it is slow. So a value that tells the wait since the
        trigger, as a reaction time does, goes with the trigger's time.
        """
        times_s, values = np.array([(own.time_s, own.values.get(name, np.nan)) for own in self.values[kind, name]]).T
        triggers_s = np.append(np.nan, self._triggers_s)[self._triggers_s.searchsorted(times_s, "right")]
        pairs = np.array([values, times_s - triggers_s])[:, np.isfinite(values + triggers_s)]
        varies = pairs.shape[1] >= LEAST_EVENTS and np.ptp(pairs, axis=1).all()
        return triggers_s if varies and abs(scipy.stats.spearmanr(*pairs)[0]) > _TELLS_THE_WAIT else times_s, values

    @cached_property
    def tests(self) -> list[MarkerTest]:
        """They are corrected by Bonferroni's rule."""
        made = [found for kind in dict.fromkeys([*self.kinds, ALL_KINDS]) for found in self._tests_of(kind)]
        count = sum(not (test.reason or isinstance(effect, Absent)) for test, effect in made)
        return [_concluded(test, effect, count) for test, effect in made]

    def _tests_of(self, kind: str) -> Iterator[tuple[MarkerTest, PhaseEffect | Absent]]:
        names = [name for own, name in self.values if own == kind]
        for phase, cycles in vars(self.phases).items() if names or kind in self.kinds else ():
            if len(cycles.edges_s) and kind in self.kinds:
                times_s = self.times_s(kind)
                first, end = self._triggers_s.searchsorted([times_s - _AFTER_TRIGGER_S, times_s + _BEFORE_TRIGGER_S])
                reason, events = BY_DESIGN if np.mean(end > first) > 0.5 else "", np.isfinite(cycles.phase_deg(times_s))
                test = MarkerTest(kind=kind, phase=phase, value="", events=int(events.sum()), reason=reason)
                yield test, clustering(cycles, times_s)
            for name in names if len(cycles.edges_s) else ():
                at_s, values = self.valued(kind, name)
                count = int(np.isfinite(cycles.phase_deg(at_s) + values).sum())
                yield MarkerTest(kind=kind, phase=phase, value=name, events=count), dependence(cycles, at_s, values)
