"""What a windowed measure is, and what it is given to work on."""

import math
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import BreathingBlock
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.series_block import SeriesBlock, clean, lacking
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.synchrony.epochs import Epoch

Result = TypeVar("Result")
MeasureType = type["Measure[Any]"]
ResultsByMeasure = Mapping[MeasureType, Any]
"""For each measure, its result or an `Absent`."""
_TAKEN = "time time_s pair followed_share breathing_source clean_share heart_rate_bpm breathing_rate_per_min"


class WrongResultError(ValueError):
    """A user's measure returned something other than its fields. The message says what is wanted."""


@dataclass
class PairBlock:
    """Breathing and one other signal through a block of windows, which end a second apart."""

    breathing: BreathingBlock
    other: SeriesBlock
    good: BoolArray
    """A row for each window: the samples at which both are good."""
    absent: list[Absent | None]
    """For each window, why nothing can be measured in it."""
    failures: dict[str, str] | None
    """Takes the error of each measure that raises one, by its name. If it is None, the error stops the analysis."""
    results: dict[MeasureType, list[Any]] = field(default_factory=dict)
    """Of the measures that have run."""

    @property
    def ends_s(self) -> range:
        return self.other.ends_s

    @property
    def both(self) -> tuple[SeriesBlock, SeriesBlock]:
        return self.breathing.wave, self.other

    @cached_property
    def long_absent(self) -> list[Absent | None]:
        """The same as `absent`, for the longer window that the measures of direction use."""
        settings = self.breathing.settings
        return lacking(self.both, clean(self.both, range(len(self.good)), settings.mcr_window_s), 0, settings.delay_s)

    def failed(self, name: str, error: Exception) -> Absent:
        """Note a measure's error, and return what stands in for its result."""
        if self.failures is None:
            raise error
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{error!r:.200}, in {place.name}, line {place.lineno}"
        self.failures.setdefault(name, str(error).rstrip(".") if isinstance(error, WrongResultError) else cause)
        return Absent(f"{name} failed")


@dataclass
class PairWindow:
    """The last `window_s` of breathing and of one other signal, as a `Measure` gets them.

    Attributes
    ----------
    breathing, signal : Arrays at `rate_hz` (5 Hz), each in its own unit. For the heart, `signal` is the RR series in
        seconds. Bad stretches are bridged, so there is no NaN.
    good : True for each sample at which both are good. Give the others no weight.
    breathing_phase : In radians, from −π to π, and 0 at each inhale onset.
    breathing_hz : The breathing rate.
    end_s : The window's end, from the recording's start.
    earlier : What the measures before this one gave, by their columns in `windows.csv`. It has no `p_corrected`,
        which is known only once every electrode has been measured.

    `Measure` has an example.
    """

    _block: PairBlock
    _at: int
    rate_hz: ClassVar[int] = SLOW_HZ

    @property
    def end_s(self) -> int:
        return self._block.ends_s[self._at]

    @property
    def good(self) -> BoolArray:
        return self._block.good[self._at].copy()

    @property
    def breathing_hz(self) -> float:
        return self._block.breathing.tuning(self._at).rate_hz

    @property
    def breathing(self) -> FloatArray:
        return self._block.breathing.wave.run(self._at, self.end_s, self._window_s)

    @property
    def signal(self) -> FloatArray:
        return self._block.other.run(self._at, self.end_s, self._window_s)

    @property
    def breathing_phase(self) -> FloatArray:
        tuning = self._block.breathing.tuning(self._at)
        return np.angle(tuning.phasors[tuning.phases.span(self.end_s - self._window_s, self.end_s)])

    @property
    def earlier(self) -> dict[str, Any]:
        results = {measure: column[self._at] for measure, column in self._block.results.items()}
        return {field.name: value for field, value in flatten(results, Output.TABLE) if field.name != "p_corrected"}

    @property
    def _window_s(self) -> int:
        return self._block.breathing.settings.window_s


class Measure(Generic[Result]):
    """A number that is worked out again and again, from a window of breathing and one other signal.

    Subclass it, set `name` and `fields`, and write `update`. Pass the class as `measures=[…]` to `analyze` or `live`,
    or to `register`. Its fields then appear in the tables, LSL, MQTT, a bed's trends, the page and the report.
    Each pair gets its own instance, with the pair's name in `self.pair.name`. To set up state, override
    `__init__(self, pair, settings)`, and call this one first.

    Attributes
    ----------
    name : Small letters, digits and _. The column NAME_reason says why a window has no values.
    fields : A `Field` for each value.
    every_s : How often `update` is called, in seconds. In between, its last values are repeated.

    Examples
    --------
    >>> class Spread(Measure):
    ...     name = "spread"
    ...     fields = [Field("sd", "The signal's standard deviation.")]
    ...     def update(self, window):
    ...         return {"sd": window.signal[window.good].std()}
    >>> time_s = np.arange(1500) / 10
    >>> results = analyze({"Resp": np.sin(1.5 * time_s), "Cz": 2 * np.sin(time_s)}, rate_hz=10, measures=[Spread])
    >>> round(float(results.tables["windows"]["sd"].median()), 1)
    1.4
    """

    name: ClassVar[str]
    fields: ClassVar[Sequence[Field]]
    every_s: ClassVar[int] = 1
    reason_column: ClassVar[str] = ""
    """A built-in measure declares its own reason among its fields."""
    _repeated_result: Result | Absent | None = None

    def __init__(self, pair: Pair, settings: AnalysisSettings) -> None:
        self.pair, self.settings = pair, settings

    def update(self, window: PairWindow) -> Result | Mapping[str, Any] | Absent:
        """Return a dict of each field's value, or an `Absent`. It is called only if enough of the window is good."""
        raise NotImplementedError(f"{type(self).__name__} needs a method update(self, window).")

    # The rest is for the built-in measures.

    @classmethod
    def for_pair(cls, pair: Pair, settings: AnalysisSettings) -> "Measure[Result] | None":
        """Return this pair's instance, or None to leave the pair out. Single beats are no series to measure."""
        return None if pair.beats else cls(pair, settings)

    def measure_block(self, block: PairBlock) -> list[Result | Absent]:
        """Return a result for each window. This is the one adapter from blocks to a measure of single windows."""
        results: list[Result | Absent] = []
        for at, (end_s, absent) in enumerate(zip(block.ends_s, self._absences(block), strict=True)):
            if absent:
                self._repeated_result = None
            elif self._repeated_result is None or end_s % self.every_s == 0:
                try:
                    self._repeated_result = self._measure_window(block, at)
                except Exception as error:
                    self._repeated_result = block.failed(self.name, error)
            results.append(absent or self._repeated_result or Absent(""))
        return results

    def _absences(self, block: PairBlock) -> Sequence[Absent | None]:
        return block.absent

    def _measure_window(self, block: PairBlock, at: int) -> Result | Absent:
        result: Any = self.update(PairWindow(block, at))
        return result if isinstance(result, Absent) else self._checked(result)

    @classmethod
    def correct_family(cls, family: Sequence[tuple[Self, list[Any]]]) -> None:
        """Change these instances' results of one block, to allow for testing so many channels at once."""

    def ended_epochs(self, ends_s: range, results: Sequence[Result | Absent]) -> list[tuple[int, Epoch]]:
        """Take a block's final results. Return the epochs that they end, each after the window that ends it."""
        return []

    def figure_details(self) -> Any:
        """Return what this measure's own figures need besides its fields."""

    def _checked(self, values: Any) -> Any:
        names = [field.name for field in self.fields]
        checked: dict[str, Any] = dict.fromkeys([*names, f"{self.name}_reason"])
        try:
            for name, value in values.items():
                form = self.fields[names.index(name)].format
                if value is not None and (form == TEXT or math.isfinite(value)):
                    checked[name] = str(value) if form == TEXT else round(float(value)) if form == "d" else float(value)
        except (AttributeError, TypeError, ValueError):
            wanted = f'a dict with one number for each of {names} (text needs a field with format="s")'
            text = f"{self.name}'s update must return {wanted}, or Absent, not {values!r:.80}."
            raise WrongResultError(text) from None
        return SimpleNamespace(**checked)


@cache
def _reader(measure: Any, output: Output) -> tuple[tuple[Field, ...], Callable[[Any], list[Any]]]:
    """Return the fields that go to this output, and a function that gives a result's value for each, or None."""
    reason, declared = measure.reason_column or f"{measure.name}_reason", list(measure.fields)
    if not measure.reason_column:
        declared.append(Field(reason, "Why there are no values.", format=TEXT))
    fields = tuple(field for field in declared if field.goes_to(output))
    reads, names = [field.read or attrgetter(field.name) for field in fields], [field.name for field in fields]

    def values(result: Any) -> list[Any]:
        if isinstance(result, Absent):
            return [str(result.reason) if name == reason else None for name in names]
        return [read(result) for read in reads]

    return fields, values


def fields_of(measures: Sequence[MeasureType], output: Output) -> list[Field]:
    return [field for measure in measures for field in _reader(cast(Any, measure), output)[0]]


def values_of(measure: MeasureType, output: Output) -> Callable[[Any], list[Any]]:
    """Return a function that gives a result's value, or None, for each of `fields_of`. All outputs read by it."""
    return _reader(cast(Any, measure), output)[1]


def flatten(results: ResultsByMeasure, output: Output) -> list[tuple[Field, Any]]:
    """Return each field that goes to this output, with its value or None."""
    values = [value for measure, result in results.items() for value in values_of(measure, output)(result)]
    return list(zip(fields_of(list(results), output), values, strict=True))


def check_measures(measures: Sequence[Any]) -> None:
    """Raise ValueError unless each is a well-formed measure, and all their names differ."""
    names, columns = set[str](), set(_TAKEN.split())
    for measure in measures:
        if not (isinstance(measure, type) and issubclass(measure, Measure)):
            raise ValueError(f"{measure!r:.80} is no measure. Pass a subclass of breathsync.Measure: the class itself.")
        title, name, fields = measure.__name__, getattr(measure, "name", ""), getattr(measure, "fields", None)
        if not (fields and isinstance(fields, list | tuple) and all(isinstance(field, Field) for field in fields)):
            raise ValueError(f"{title} needs `fields`, a list of breathsync.Field.")
        if not (isinstance(measure.every_s, int) and measure.every_s >= 1):
            raise ValueError(f"{title}'s every_s is {measure.every_s!r}, but must be a whole number of seconds.")
        own = [field.name for field in fields] + ([] if measure.reason_column else [f"{name}_reason"])
        for text in (name, *own):
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,47}", str(text)):
                raise ValueError(f'{title} has the name "{text}". Give it and each field a short one, such as lag_s.')
        twice = (
            {name} & names
            or {*own} & columns
            or {column for column in own if own.count(column) > 1 and not measure.reason_column}
        )
        if twice:
            raise ValueError(f'{title} uses the name "{min(twice)}", which is taken. Choose another.')
        for declared in fields:
            if not re.fullmatch(r"s|d|z?\.\d[efg]", str(declared.format)):
                raise ValueError(
                    f'{declared.name} has the format "{declared.format}". Use one such as .3f, .4g, d or s.'
                )
        names, columns = names | {name}, columns | {*own}
