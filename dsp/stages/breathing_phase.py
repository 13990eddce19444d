"""The breathing side of every pair, worked out once for a block of windows and shared."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.phase.bands import bands_for, breathing_band, fundamental_band
from breathsync.dsp.phase.breathing import usual_length_s
from breathsync.dsp.phase.settled import SettledPhases
from breathsync.dsp.settings import EVIDENCE_BREATHS, GAMMA_RANGE_PER_MIN, SLOW_HZ, AnalysisSettings
from breathsync.dsp.stages.absence import Absent, Reason, within_range
from breathsync.dsp.stages.series_block import Seconds, SeriesBlock, clean, lacking
from breathsync.dsp.synchrony.rhythm_surrogates import is_steady
from breathsync.dsp.trail import between

EDGE_S = 5
"""A window keeps this far from the start of a signal, where the filter has only reflections to work on."""

MEASURED_RATE, PACER, SETTING = "measured", "pacer", "setting"
"""Where a band comes from."""
_Shared = TypeVar("_Shared")
_WIDE, _NARROW = range(2)
_LEAST_BREATHS = 3
_FOLLOWED_WITHIN = 1.25


class KnownBreaths(NamedTuple):
    """What was known of the breaths and of the pacer's cues at the end of one second."""

    onsets: FloatArray
    breaths: FloatArray
    """Rows of a breath's end and its length."""
    onset_angle: float
    cues: FloatArray
    cued_from_s: float


def beyond_gamma(rate_hz: float) -> Absent | None:
    """Return the reason, if breathing is too slow or too fast for a γ."""
    rate = within_range(60 * rate_hz, GAMMA_RANGE_PER_MIN, "γ cannot follow breathing {}")
    return Absent(rate.reason) if isinstance(rate, Absent) else None


def history(block: SeriesBlock, at: int, settings: AnalysisSettings) -> FloatArray:
    """Return all that the filter may read of a series for one window."""
    least_s = settings.window_s + settings.filter_half_s + EDGE_S
    return block.run(at, block.ends_s[at] + settings.filter_half_s, settings.history_s, least_s)


def extend_phases(phases: SettledPhases, block: SeriesBlock, places: Seconds, settings: AnalysisSettings) -> None:
    """Carry a series' phases on to the last of these windows."""
    half_s, ends_s = settings.filter_half_s, block.ends_s
    phases.extend([block.run(at, ends_s[at] + half_s, 2 * half_s + 1) for at in places if ends_s[at] > phases.end_s])


def evidence_span_s(wanted_s: int, run: FloatArray, settings: AnalysisSettings) -> int:
    """Return how much of the wanted evidence can be drawn from this history."""
    return max(min(wanted_s, len(run) // SLOW_HZ - settings.filter_half_s - EDGE_S), settings.window_s)


def _window_breaths_s(known: KnownBreaths, end_s: int, window_s: int) -> FloatArray | Absent:
    """Return the lengths of a window's breaths. If it has too few, those just before it count too."""
    start_s = end_s - window_s
    ends_s, lengths_s = between(known.breaths, start_s, end_s).T
    if len(lengths_s) < _LEAST_BREATHS:
        ends_s, lengths_s = between(known.breaths, start_s - window_s / 2, end_s).T
        enough = len(lengths_s) >= _LEAST_BREATHS and ends_s[-1] > start_s
        return lengths_s if enough else Absent(Reason.TOO_FEW_BREATHS)
    return lengths_s[1:] if ends_s[0] - lengths_s[0] <= start_s and len(lengths_s) > _LEAST_BREATHS else lengths_s


class Tuning:
    """Breathing's rate, its bands and its settled phase, from one renewal of the bands to the next."""

    phasors: ComplexArray
    """exp(i·phase), with 0 at each inhale onset."""
    targets: ComplexArray
    """What a rhythm's phasors are multiplied by, with a row for each of `bands`."""

    def __init__(
        self,
        wave: SeriesBlock,
        at: int,
        known: KnownBreaths,
        lengths_s: FloatArray,
        settings: AnalysisSettings,
        before: "Tuning | None",
    ) -> None:
        self.tuned_s = end_s = wave.ends_s[at]
        self.onset_angle = known.onset_angle
        self.rate_hz, self.band_source = 1 / usual_length_s(lengths_s), MEASURED_RATE
        if known.cued_from_s <= end_s - settings.window_s:
            cued_s = np.diff(between(known.cues, end_s - settings.window_s, end_s)[:, 0])
            paced_hz = 1 / float(np.median(cued_s)) if len(cued_s) else math.inf
            if 1 / _FOLLOWED_WITHIN < paced_hz / self.rate_hz < _FOLLOWED_WITHIN:
                self.rate_hz, self.band_source = paced_hz, PACER
        self.variation = math.sqrt(max(len(lengths_s) * (lengths_s @ lengths_s) / lengths_s.sum() ** 2 - 1, 0))
        """The standard deviation of the breaths' lengths, over their mean."""
        self.own_band, self.bands = breathing_band(self.rate_hz), bands_for(self.rate_hz, settings.band_hz)
        run = history(wave, at, settings)
        self.evidence_s = evidence_span_s(self._span_of_enough_breaths_s(known, settings), run, settings)
        own = self.own_band, fundamental_band(self.rate_hz)
        self.phases = SettledPhases(run, own, settings.filter_half_s, self.evidence_s, end_s)
        weighted = self.phases.phasors[_WIDE] * clean([wave], range(at, at + 1), self.evidence_s)[0]
        self.steady = is_steady(run, weighted, self.own_band, settings, end_s)
        # The new phases replace the steps that they overlap.
        steps = before.steps(end_s - 1)[-settings.history_s * SLOW_HZ :] if before else np.empty(0)
        self._earlier_steps = steps[: max(len(steps) - (self.evidence_s - 1) * SLOW_HZ + 1, 0)]

    def _span_of_enough_breaths_s(self, known: KnownBreaths, settings: AnalysisSettings) -> int:
        onsets_s = between(known.onsets, self.tuned_s - settings.history_s, self.tuned_s)[:, 0]
        if len(onsets_s) <= EVIDENCE_BREATHS:
            return math.ceil(EVIDENCE_BREATHS / self.rate_hz)
        return math.ceil(onsets_s[-1] - onsets_s[-EVIDENCE_BREATHS - 1])

    def extend(self, wave: SeriesBlock, places: Seconds, settings: AnalysisSettings) -> None:
        """Carry the phase on to the last of these windows."""
        extend_phases(self.phases, wave, places, settings)
        wide, narrow = self.phases.phasors
        self.phasors = wide * complex(math.cos(self.onset_angle), math.sin(self.onset_angle))
        against = self.phasors.conj()
        self.targets = np.array([against if ratio.cycles == 1 else against**ratio.cycles for ratio in self.bands])
        self._steps = np.concatenate((self._earlier_steps, np.angle(narrow[1:] * narrow[:-1].conj())))

    def steps(self, end_s: int) -> FloatArray:
        """Return the steps from sample to sample of the phase without harmonics, through the history up to `end_s`."""
        return self._steps[: len(self._steps) - (self.phases.end_s - end_s) * SLOW_HZ]

    def fundamental_angle(self, end_s: int) -> float:
        """Return that phase at the last sample before `end_s`."""
        phasor = self.phases.phasors[_NARROW, self.phases.span(end_s, end_s).stop - 1]
        return math.atan2(phasor.imag, phasor.real) + self.onset_angle


@dataclass
class BreathingBlock:
    """Breathing's side of the windows that end at `wave.ends_s`."""

    settings: AnalysisSettings
    origin: str
    wave: SeriesBlock
    tunings: list[Tuning | Absent]
    """For each window. An `Absent` says why breathing has no phase in it."""
    _shared: dict[object, Any] = field(default_factory=dict)

    def shared(self, make: Callable[["BreathingBlock", int], _Shared], at: int) -> _Shared:
        """Return `make(self, at)`, worked out once for all pairs. Two threads may both make it, alike."""
        if (make, at) not in self._shared:
            self._shared[make, at] = make(self, at)
        return self._shared[make, at]

    def tuning(self, at: int) -> Tuning:
        """Return that of a window which has a phase."""
        tuning = self.tunings[at]
        assert isinstance(tuning, Tuning)
        return tuning


def stretches_of(items: Sequence[_Shared]) -> Iterator[tuple[_Shared, Seconds]]:
    """Yield each object that fills one or more places in a row, with those places."""
    first = 0
    for _, alike in itertools.groupby(items, id):
        end = first + len(list(alike))
        yield items[first], range(first, end)
        first = end


class BreathingPhase:
    """Follows breathing's phase from block to block. The bands are renewed on a grid of the recording's time."""

    def __init__(self, settings: AnalysisSettings) -> None:
        self._settings = settings
        self._tuning: Tuning | None = None

    def take(self, wave: SeriesBlock, breaths: Sequence[KnownBreaths]) -> list[Tuning | Absent]:
        """Return the tuning of each window, or why it has none."""
        settings, count = self._settings, len(wave.ends_s)
        reasons = lacking([wave], clean([wave], range(count), settings.window_s), EDGE_S, settings.delay_s)
        tunings: list[Tuning | Absent] = []
        while (at := len(tunings)) < count:
            end_s = wave.ends_s[at]
            tuning = reasons[at] or self._tuning_at(wave, at, breaths[at])
            if isinstance(tuning, Absent):
                self._tuning, end = None, at + 1
            else:
                renewal = min(at + settings.refresh_s - end_s % settings.refresh_s, count)
                self._tuning, end = tuning, next((later for later in range(at, renewal) if reasons[later]), renewal)
                tuning.extend(wave, range(at, end), settings)
            tunings += [tuning] * (end - at)
        return tunings

    def _tuning_at(self, wave: SeriesBlock, at: int, known: KnownBreaths) -> Tuning | Absent:
        settings, end_s = self._settings, wave.ends_s[at]
        before = self._tuning if self._tuning and self._tuning.phases.end_s == end_s - 1 else None
        if before and end_s % settings.refresh_s:
            return before
        if isinstance(lengths_s := _window_breaths_s(known, end_s, settings.window_s), Absent):
            return lengths_s
        return beyond_gamma(1 / usual_length_s(lengths_s)) or Tuning(wave, at, known, lengths_s, settings, before)
