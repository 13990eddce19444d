"""What a kind of signal is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.lanes import Lane, LaneSetup, WaveLane
from breathsync.dsp.stages.view import PipelineView


class Tile(NamedTuple):
    """A number on the monitor's page, with its meaning on hover."""

    read: Callable[[PipelineView], str | Absent]
    unit: str
    window: str
    meaning: str


class BlockMeasure(NamedTuple):
    """What a kind adds to each block of a protocol: columns of `protocol.csv`, and a table in the report."""

    title: str
    traces: tuple[str, ...]
    measure: Callable[[FloatArray, FloatArray, AnalysisSettings], Any]
    """Takes rows of a beat's time and each of `traces`, and the normal intervals. Its result has `reasons`."""
    columns: Mapping[str, tuple[str, int, str, str]]
    """By name: the result's attribute, its decimals, and the report's heading and format."""
    reason_column: str
    key: Callable[[list[float], bool], str]
    """Takes the blocks' breathing rates, and whether the beats are pulses."""
    methods: str


@dataclass(frozen=True, kw_only=True)
class SignalKind:
    """A kind of signal to compare with breathing. Pass it to `register`.

    Its channels are reduced to 5 Hz and checked for gaps, flat stretches and bursts. Each becomes a pair,
    `resp~NAME`, which gets every measure and a verdict.

    Parameters
    ----------
    name : Small letters and digits. It is also the setting, and the option --NAME, that picks its channels.
    title : What pages call it.
    words : A regular expression. A channel is of this kind if one word of its label, or of its type, matches.
    lowest_rate_hz : A channel that is sampled more slowly is not used.
    many : Whether it takes several channels. Their pairs are then `resp~NAME:LABEL`, and are tested as a family.

    Examples
    --------
    >>> skin = SignalKind(name="skin", title="Skin conductance", words="eda|gsr")
    >>> skin.name, skin.lowest_rate_hz
    ('skin', 1.0)
    """

    name: str
    title: str
    words: str = ""
    lowest_rate_hz: float = 1.0
    many: bool = False

    # The rest is for the built-in kinds.
    lane: Callable[[LaneSetup], Lane] = WaveLane
    gives: str = ""
    """`beats` or `breathing`, if it is a source of those."""
    stands_by: bool = False
    """Whether it has beats of its own, which are used where no other signal gives any."""
    not_words: str = ""
    """A label with one of these words is not of this kind, whatever else it holds."""
    is_usual_label: Callable[[str, str], bool] = lambda label, unit: False
    """For labels that hold none of `words`, such as a lead's or an electrode's name."""
    rank: Callable[[str], int | None] = lambda label: None
    """Orders one person's channels, best first, where only one is taken. None if the label does not tell."""
    clearness: Callable[[FloatArray, str], float] | None = None
    """Scores a channel's first minutes and its label, from 0 to 1, so that the clearest of several is taken."""
    judged_hz: int = 0
    """The rate at which `clearness` and `passes_for_ecg` take a wave."""
    passes_for_ecg: Callable[[FloatArray], bool] | None = None
    """Whether a wave is of this kind, though its vague label was taken for an ECG's."""
    may_be_a_reading: Callable[[str], bool] = lambda label: False
    """Whether a label may also be that of a monitor's number, stored at the rate of the waves."""
    bids_measure: str = ""
    """Its MeasureType in BIDS."""
    noun: str = ""
    """As in "the breathing signal is …". By default it is the title, as is the next."""
    adjective: str = ""
    """As in "the breathing stream"."""
    flat_alert: str = ""
    shown: tuple[int, int] = (0, 0)
    """How its raw samples are kept for viewers: so many a second, for so many seconds."""
    caption: str = ""
    """Under the plot of those samples."""
    tile: Tile | None = None
    table: Mapping[str, str] = field(default_factory=dict)
    """The columns of `NAME.csv`, with their formats. Its lane adds the rows to `Findings.rows`."""
    beat_values: Mapping[str, str] = field(default_factory=dict)
    """The titles of its series that have a value for each beat, by channel."""
    by_block: BlockMeasure | None = None
    methods: str = ""
    """Its sentence in a report's methods. `{}` is its channel."""
    caution: str = ""
    """What to know if the session's beats are its own. `{}` is the signal."""
    simulated: tuple[str, str, str, Callable[[Any, FloatArray], FloatArray]] | None = None
    """Its virtual channel's label, type and unit, and what gives its samples from `MoreSensors` and their times."""

    def __post_init__(self) -> None:
        for name in ("noun", "adjective"):
            object.__setattr__(self, name, getattr(self, name) or self.title)
