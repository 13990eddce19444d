"""The pipeline as it stands, for pages and for results that need the past. Nothing in a view changes afterwards."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import BELT, BreathSensor
from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.paced.following import CuedBreath
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.beat_ledger import BeatAccount
from breathsync.dsp.stages.breathing_event import EventView
from breathsync.dsp.stages.findings import DERIVED, MEASURED, TONE, Window
from breathsync.dsp.stages.measure import MeasureType
from breathsync.dsp.stages.stretches import BadStretch

RR_TRACE = "rr"
_no_times = partial(np.empty, 0)


@dataclass(frozen=True)
class Past:
    """A measure's plotted fields over time: `past["gamma"]` is one of them. NaN is no value."""

    names: tuple[str, ...]
    rows: FloatArray
    """The window's end, and then each field."""

    @property
    def times_s(self) -> FloatArray:
        return self.rows[:, 0]

    def __getitem__(self, name: str) -> FloatArray:
        return self.rows[:, 1 + self.names.index(name)]

    def columns(self, *names: str) -> FloatArray:
        """Return rows of the time and these fields."""
        return self.rows[:, [0, *(1 + self.names.index(name) for name in names)]]

    def where(self, kept: np.ndarray) -> "Past":
        """Return the rows that are marked in `kept` and have a value."""
        return Past(self.names, self.rows[kept & np.isfinite(self.rows[:, 1])])


@dataclass(frozen=True, kw_only=True)
class PairView:
    """One pair's newest results, and the past that its figures show."""

    window: Window
    """The newest."""
    kind: str
    channel: str
    family: str
    band: str
    past: Mapping[MeasureType, Past]
    details: Mapping[MeasureType, Any]


@dataclass(frozen=True, kw_only=True)
class PipelineView:
    """A session's `Snapshot` is one of these, with the session's own fields added."""

    second: int = 0
    """The last whole second that has been analysed."""
    start_s: int = 0
    """Where the analysis began."""
    settings: AnalysisSettings = field(default_factory=AnalysisSettings)
    measures: tuple[MeasureType, ...] = ()
    beat_source: str = ""
    """The kind of signal that gives the beats."""
    heart_channel: str = ""
    heart_rate_source: str = ""
    """The kind that gives the heart rate just now. It is another while the first is lost."""
    heart_rate_bpm: float | Absent | None = None
    """None where the signal is not there at all, as below."""
    breathing_rate_per_min: float | Absent | None = None
    breathing_from_tone: bool = False
    breathing_derived: bool = False
    sensor: BreathSensor = BELT
    usual_sizes: Mapping[str, float] = field(default_factory=dict)
    """The range of the person's usual breath or beat, by kind of signal and in its unit. It is 0 until it is known."""
    faults: Mapping[str, Mapping[str, Fault]] = field(default_factory=dict)
    """Of the last second, by kind of signal and then by channel."""
    pairs: Mapping[str, PairView] = field(default_factory=dict)
    beats_s: FloatArray = field(default_factory=_no_times)
    beat_account: BeatAccount | None = None
    not_sinus_s: float = 0.0
    """For how long, in all, the rhythm has not been sinus."""
    pulses_s: Mapping[str, FloatArray] = field(default_factory=dict)
    """The beats of the pulse and of the pressure, whether or not they are the session's."""
    onsets_s: FloatArray = field(default_factory=_no_times)
    cues_s: FloatArray = field(default_factory=_no_times)
    cued: tuple[CuedBreath, ...] = ()
    bad_stretches: Mapping[str, tuple[BadStretch, ...]] = field(default_factory=dict)
    breathing_events: EventView = field(default_factory=EventView)
    timings: Mapping[str, Timing] = field(default_factory=dict)
    clipped_s: FloatArray = field(default_factory=_no_times)
    """The ends of the seconds in which the breathing signal is clipped, so that its depth is not known."""
    traces: Mapping[str, FloatArray] = field(default_factory=dict)
    """Rows of time and value, by channel. The normal beat intervals are under `RR_TRACE`."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """By channel: see `Lane.details`."""

    @property
    def sensor_channels(self) -> list[str]:
        """The channels that were measured. The others, such as a band's amplitude, are made from these."""
        return [channel for own in self.faults.values() for channel in own]

    @property
    def bands(self) -> list[str]:
        """The EEG's bands whose amplitudes are pairs."""
        return [*dict.fromkeys(pair.band for pair in self.pairs.values() if pair.band)]

    @property
    def has_pulse_intervals(self) -> bool:
        return self.beat_source in self.pulses_s

    @property
    def breathing_source(self) -> str:
        return TONE if self.breathing_from_tone else DERIVED if self.breathing_derived else MEASURED
