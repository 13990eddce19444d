"""What the analysis has made final, on its way to the tables and the other outputs."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

from breathsync.dsp.paced.following import CuedBreath
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.alert import AlertChange
from breathsync.dsp.stages.breathing_event import BreathingEvent
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.measure import Measure, MeasureType, Result, ResultsByMeasure, flatten
from breathsync.dsp.stages.stretches import BadStretch
from breathsync.dsp.synchrony.epochs import Epoch

PAIR_PREFIX = "resp~"
HEARTBEAT_PAIR, HRV_PAIR, EEG_PAIR_PREFIX = "resp~heartbeat", "resp~hrv", "resp~eeg:"
MEASURED, DERIVED, TONE = "measured", "derived", "tone"
"""Where breathing comes from: a sensor, the ECG, or the pacer's cues."""
DERIVED_FROM_ECG = (
    "There is no belt, so breathing is derived from the ECG. It shares a source with the heart signals, so their γ and "
    "direction may be artefacts."
)
TONE_STANDS_IN = "There is no breathing signal, so the pacer's tone stands in for breathing."


def electrode_of(pair: str) -> str:
    """Return the label in a pair's name, as in `resp~eeg:O1` and `resp~alpha:O1`."""
    return pair.partition(":")[2]


WINDOW_FIELDS = (
    Field("time_s", format="d", outputs=Output.TABLE),
    Field("pair", format=TEXT, outputs=Output.TABLE),
    Field("followed_share", format="z.2f", outputs=Output.TABLE),
    Field("breathing_source", format=TEXT, outputs=Output.TABLE),
    Field("clean_share", format="z.3f", outputs=Output.TABLE | Output.MQTT),
)
_OWN_FIELDS = {output: [own for own in WINDOW_FIELDS if own.goes_to(output)] for output in Output}


@dataclass(frozen=True)
class Window:
    """One pair's results for the window that ends at `time_s`."""

    time_s: int
    pair: str
    results: ResultsByMeasure
    breathing_source: str = MEASURED
    followed_share: float | None = None
    """Of the window's inhale cues, if it has any that could be judged."""
    clean_share: float | None = None
    """The share of the window that has weight. None until the first window is full."""

    def __getitem__(self, measure: type[Measure[Result]]) -> Result | Absent:
        return self.results[measure]

    def get(self, measure: type[Measure[Result]]) -> Result | Absent | None:
        """Return None if the measure does not apply to this pair."""
        return self.results.get(measure)

    def flat(self, output: Output) -> list[tuple[Field, Any]]:
        """Return every field that goes to this output, with its value or None."""
        return [(own, getattr(self, own.name)) for own in _OWN_FIELDS[output]] + flatten(self.results, output)


@dataclass(frozen=True)
class Windows:
    """One pair's results for a block of windows. Each column has a value for each of `times_s`, as in `Window`."""

    times_s: range
    pair: str
    results: Mapping[MeasureType, Sequence[Any]]
    breathing_source: str
    followed_shares: Sequence[float | None]
    clean_shares: Sequence[float | None]

    def __getitem__(self, at: int) -> Window:
        results = {measure: column[at] for measure, column in self.results.items()}
        shares = self.followed_shares[at], self.clean_shares[at]
        return Window(self.times_s[at], self.pair, results, self.breathing_source, *shares)

    def part(self, places: slice) -> "Windows":
        results = {measure: column[places] for measure, column in self.results.items()}
        shares = self.followed_shares[places], self.clean_shares[places]
        return Windows(self.times_s[places], self.pair, results, self.breathing_source, *shares)


@dataclass(frozen=True)
class Marker:
    """A device's trigger, a file's annotation or an operator's note."""

    time_s: float
    source: str
    text: str
    duration_s: float = 0.0
    kind: str = ""
    """What its stream's first channel says. Markers of one kind are tested together."""
    values: Mapping[str, float] = field(default_factory=dict, hash=False)
    """The numbers in its further channels, by label, such as a reaction time."""


class JudgedBeat(NamedTuple):
    """A beat, and what became of the interval that it closes."""

    time_s: float
    interval_s: float
    """NaN for the first beat, and for the first after a gap."""
    dropped: str
    """Why it is left out of HRV. Empty if it is kept."""
    edited: bool
    normal: bool = False
    """Whether the interval itself is sound. It is still dropped if it lies in a bad stretch."""
    timing_noise_s: float = 0.0
    """The standard deviation that a pulse wave's noise gives to `time_s`."""


@dataclass(eq=False)
class Findings:
    """What one step of the pipeline has made final."""

    beats_s: list[float] = field(default_factory=list)
    judged_beats: list[JudgedBeat] = field(default_factory=list)
    """The same beats, some seconds later."""
    onsets_s: list[float] = field(default_factory=list)
    rows: list[tuple[str, tuple[float, ...]]] = field(default_factory=list)
    """A kind of signal, and a row of its own table."""
    blocks: list[Windows] = field(default_factory=list)
    """Block after block, and within each, pair after pair."""
    epochs: list[Epoch] = field(default_factory=list)
    bad_stretches: list[BadStretch] = field(default_factory=list)
    breathing_events: list[BreathingEvent] = field(default_factory=list)
    scored_s: list[int] = field(default_factory=list)
    """The seconds in which some sensor could have shown such an event."""
    cued: list[CuedBreath] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    alerts: list[AlertChange] = field(default_factory=list)
    rates: list[tuple[int, Mapping[str, float | Absent]]] = field(default_factory=list)
    """Each whole second, with the rates of `heart` and `breathing` and the reading of `spo2`, if there are such."""

    @property
    def side_by_side(self) -> list[list[Windows]]:
        """`blocks`, with those of the same times together."""
        return [list(pairs) for _, pairs in itertools.groupby(self.blocks, attrgetter("times_s"))]

    @property
    def windows(self) -> list[Window]:
        """The same results as single windows, in order of time."""
        return [pair[at] for pairs in self.side_by_side for at in range(len(pairs[0].times_s)) for pair in pairs]

    def __eq__(self, other: object) -> bool:
        """It does not matter how the windows were cut into blocks."""
        if not isinstance(other, Findings):
            return NotImplemented
        return vars(self) | {"blocks": self.windows} == vars(other) | {"blocks": other.windows}

    def extend(self, later: "Findings") -> None:
        for own, more in zip(vars(self).values(), vars(later).values(), strict=True):
            own += more
