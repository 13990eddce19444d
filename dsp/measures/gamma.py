"""The synchronisation index γ, with its test against surrogates, and the epochs in which it stays significant."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray
from breathsync.dsp.eeg_bands import edges_hz
from breathsync.dsp.phase.bands import ONE_TO_ONE, ORDERS, Band, Ratio, fundamental_band
from breathsync.dsp.phase.provisional import event_phase, provisional_phase
from breathsync.dsp.phase.settled import PhaseWindows
from breathsync.dsp.pipeline.absence import Absent
from breathsync.dsp.pipeline.band_guards import suspicion
from breathsync.dsp.pipeline.beat_series import BeatSeries
from breathsync.dsp.pipeline.breathing_phase import SETTING, BreathingPhase
from breathsync.dsp.pipeline.clean import clean
from breathsync.dsp.pipeline.fields import TEXT, Field, Output
from breathsync.dsp.pipeline.findings import SYSTOLIC, Findings, electrode_of
from breathsync.dsp.pipeline.lanes import Pair
from breathsync.dsp.pipeline.measure import Measure, PairWindow
from breathsync.dsp.pipeline.view import PairView
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.synchrony.epochs import Epoch, EpochFinder
from breathsync.dsp.synchrony.heartbeat import BREATH_SHIFT, beat_gammas, beat_ratios, breath_shifts
from breathsync.dsp.synchrony.index import paired_resultants
from breathsync.dsp.synchrony.null import Null, corrected_p_values
from breathsync.dsp.synchrony.rhythm_surrogates import FOURIER, SMOOTH_SPECTRUM, rhythm_nulls
from breathsync.dsp.trail import Trail

LEAST_BEATS = 20
OUTSIDE_BAND = Absent("the chosen band holds no ratio of the breathing rate")

_TOO_REGULAR = 0.02
_LEAST_BEATS_A_BREATH = 2
_NULL_HOLDS_WITHIN = 0.03  # Of the clean share.


def _cycles(angle: float) -> float:
    """Return an angle in cycles, from −½ to ½."""
    return (angle / math.tau + 0.5) % 1 - 0.5


def beats_problem(channel: str, knots: FloatArray, breathing_hz: float) -> Absent | None:
    """Return the reason, if these rows of a beat and its value can have no phase at the breathing rate."""
    if len(knots) < 2 or np.ptp(knots[:, 1]) <= 1e-4 * abs(knots[0, 1]):
        return Absent(f"{channel}: {'values' if channel == SYSTOLIC else 'intervals'} do not vary", channel=channel)
    if np.median(np.diff(knots[:, 0])) * breathing_hz > 1 / _LEAST_BEATS_A_BREATH:
        return Absent(f"γ cannot follow fewer than {_LEAST_BEATS_A_BREATH} beats a breath")
    return None


def ratio_bands(bands: Mapping[Ratio, Band], *, amplitude: bool) -> dict[Ratio, Band]:
    """Return those that a pair is tested at. An amplitude waxes and wanes once a breath."""
    return {ratio: band for ratio, band in bands.items() if ratio == ONE_TO_ONE or not amplitude}


class Synchrony(NamedTuple):
    """γ and its test in one window. It is a tuple, which is quicker to make than a frozen dataclass."""

    ratio: Ratio
    gamma: float
    by_ratio: Mapping[Ratio, float]
    p_value: float
    p_corrected: float
    """Allows for the number of electrodes. It equals `p_value` for the heart."""
    chance_level: float
    null: str
    band: Band
    band_source: str
    evidence_s: int
    """The span that the p-value is drawn from. It is longer than the window where breathing is slow."""
    evidence_gamma: float
    """γ over that span."""
    alpha: float
    breathing_hz: float
    note: str = ""
    caution: str = ""
    """The artefact that could explain an EEG band's γ. Such a window does not count as significant."""

    @property
    def significant(self) -> bool:
        return self.p_value <= self.alpha and not self.caution

    @property
    def in_step(self) -> Literal["yes", "maybe", "no"]:
        """It is `maybe` where the test cannot tell."""
        if not self.significant:
            return "maybe" if self.caution or (self.null == BREATH_SHIFT and self.note) else "no"
        return "maybe" if self.p_corrected > self.alpha or self.null == SMOOTH_SPECTRUM else "yes"

    @property
    def order(self) -> int:
        """The ratio's index in `ORDERS` if it is significant after the correction for electrodes, and else −1."""
        stands = self.significant and self.p_corrected <= self.alpha
        return ORDERS.index(self.ratio) if stands and self.ratio in ORDERS else -1

    @property
    def by_ratio_text(self) -> str:
        return " ".join(f"{ratio.cycles}:{ratio.breaths}={gamma:.4f}" for ratio, gamma in self.by_ratio.items())


@dataclass(frozen=True, kw_only=True)
class GammaDetails:
    """Each array has rows of a time and a phase in cycles."""

    epoch: Epoch | None
    """The one that is going on."""
    epochs: tuple[Epoch, ...]
    """Those that have ended."""
    settled: FloatArray
    """The phase difference at the best ratio."""
    provisional: FloatArray
    """A guess at it for the newest seconds, which the filter has not reached."""
    synchrogram: FloatArray
    """Breathing's phase at each beat, or the rhythm's phase at each inhale onset."""


def _gamma_at(ratio: Ratio, result: Synchrony) -> float | None:
    return result.by_ratio.get(ratio)


ORDER_FIELDS = tuple(f"gamma_{order.cycles}_{order.breaths}" for order in ORDERS)
_TABLE, _SENT = Output.TABLE, Output.TABLE | Output.MQTT


class Gamma(Measure[Synchrony]):
    """docs/results.md explains each field."""

    name, reason_column, result_types = "gamma", "reason", (Synchrony,)
    fields = (
        Field("gamma", format=".4f"),
        Field("cycles", format="d", outputs=_SENT, read=attrgetter("ratio.cycles")),
        Field("breaths", format="d", outputs=_SENT, read=attrgetter("ratio.breaths")),
        Field("p_value", outputs=_SENT),
        Field("p_corrected", outputs=_SENT | Output.LSL),
        Field("chance_level", format=".4f", outputs=_TABLE | Output.HISTORY | Output.PLOT),
        Field("reason", format=TEXT, read=lambda _: None),
        Field("null", format=TEXT, outputs=_TABLE),
        Field("band_low_hz", format=".4f", outputs=_TABLE, read=attrgetter("band.low_hz")),
        Field("band_high_hz", format=".4f", outputs=_TABLE, read=attrgetter("band.high_hz")),
        Field("gamma_by_ratio", format=TEXT, outputs=_TABLE, read=attrgetter("by_ratio_text")),
        Field("note", format=TEXT, outputs=_TABLE),
        Field("evidence_s", format="d", outputs=_TABLE),
        Field("evidence_gamma", format=".4f", outputs=_TABLE),
        Field("in_step", format=TEXT, outputs=Output.MQTT),
        Field("significant", outputs=Output.PLOT),
        Field("order", outputs=Output.PLOT),
        *(
            Field(name, outputs=Output.PLOT, read=partial(_gamma_at, ORDERS[at]))
            for at, name in enumerate(ORDER_FIELDS)
        ),
    )
    null: Null

    def __init__(self, pair: Pair, settings: AnalysisSettings) -> None:
        super().__init__(pair, settings)
        self._finder = EpochFinder(pair.name, settings)
        self._epochs: tuple[Epoch, ...] = ()
        self._measured_s = -math.inf
        self._settled = Trail(2, 3 * settings.kept_s)
        self._provisional = Trail(2, settings.delay_s)
        self._synchrogram = Trail(2, 3 * settings.kept_s)

    @classmethod
    def for_pair(cls, pair: Pair, settings: AnalysisSettings) -> "Gamma":
        return (_BeatGamma if pair.beats else _RhythmGamma)(pair, settings)

    @classmethod
    def correct(cls, family: Sequence["Gamma"]) -> None:
        tested = {one: one.result for one in family if isinstance(one.result, Synchrony)}
        corrected = corrected_p_values([one.evidence_gamma for one in tested.values()], [one.null for one in tested])
        for (one, result), p_value in zip(tested.items(), corrected, strict=True):
            one.result = result._replace(p_corrected=max(p_value, result.p_value))

    def record(self, time_s: int, findings: Findings) -> None:
        if isinstance(result := self.result, Absent):
            epoch = self._finder.close()
        else:
            p_value = 1.0 if result.caution else result.p_value
            epoch = self._finder.process(time_s, result.ratio, p_value, result.p_corrected, result.null)
        if epoch:
            self._epochs = (*(one for one in self._epochs if one.end_s > epoch.end_s - self.settings.kept_s), epoch)
            findings.epochs.append(epoch)

    def details(self) -> GammaDetails:
        since_s = self._measured_s if isinstance(self.result, Synchrony) else math.inf
        return GammaDetails(
            epoch=self._finder.current,
            epochs=self._epochs,
            settled=self._settled.rows,
            provisional=self._provisional.between(since_s, math.inf),
            synchrogram=self._synchrogram.rows,
        )

    def _unseen_s(self, breathing: BreathingPhase) -> int:
        """Return how much of the window's end is not yet in the trails: more after a bad stretch."""
        return round(min(breathing.end_s - self._measured_s, self.settings.window_s - 1))


class _RhythmGamma(Gamma):
    """Breathing against a slow series, such as the RR series or an EEG channel."""

    _suspicion: str | None

    def update(self, window: PairWindow) -> Synchrony | Absent:
        breathing, end_s, self._good = window.phase, window.end_s, window.good
        if breathing.tuned_s == end_s or self._measured_s != end_s - 1:
            if absent := self._tune(breathing):
                return absent
        else:
            self._phases.slide(breathing.newest(self.pair.series))
        phasors, good = self._phases.phasors, self._good
        gammas = evidence = paired_resultants(phasors, breathing.powers, breathing.targets, good).tolist()
        if self._evidence_s > self.settings.window_s:
            good = clean(end_s, self._evidence_s, breathing.source.wave, self.pair.series)
            evidence = paired_resultants(phasors, breathing.powers, breathing.targets, good).tolist()
        if not np.count_nonzero(good) > self._null_count - _NULL_HOLDS_WITHIN * len(good):
            self._draw_null(breathing, good)
        by_ratio, row = dict(zip(self._bands, gammas, strict=True)), evidence.index(max(evidence))
        best = list(by_ratio)[row]
        self._trace(breathing, best, phasors[row], breathing.targets[row])
        self._measured_s = end_s
        p_value = self.null.p_value(evidence[row])
        caution = self._suspected(breathing, good) if p_value <= self.settings.alpha else ""
        steady = "steady breathing: shows only a rhythm at its rate" if self.null.kind == SMOOTH_SPECTRUM else ""
        return Synchrony(
            ratio=best,
            gamma=by_ratio[best],
            by_ratio=by_ratio,
            p_value=p_value,
            p_corrected=p_value,
            chance_level=self._chance_level,
            null=self.null.kind,
            band=breathing.bands[best],
            band_source=SETTING if self.settings.band_hz else breathing.band_source,
            alpha=self.settings.alpha,
            breathing_hz=breathing.rate_hz,
            evidence_s=self._evidence_s,
            evidence_gamma=evidence[row],
            note=caution or steady,
            caution=caution,
        )

    def _suspected(self, breathing: BreathingPhase, good: BoolArray) -> str:
        """A band's guards are asked once each time that the null is renewed."""
        if self._suspicion is None and (stage := self.pair.band_stage):
            times_s = breathing.end_s + np.arange(-len(good), 0)[good] / SLOW_HZ
            phase, band_hz = np.angle(breathing.phasors[-len(good) :][good]), edges_hz(self.pair.band)
            self._suspicion = suspicion(stage.spectrum, electrode_of(self.pair.name), band_hz, times_s, phase)
        return self._suspicion or ""

    def _tune(self, breathing: BreathingPhase) -> Absent | None:
        self._bands, series = ratio_bands(breathing.bands, amplitude=bool(self.pair.band)), self.pair.series
        if not self._bands:
            return OUTSIDE_BAND
        if isinstance(series, BeatSeries):
            knots = series.good_knots(breathing.end_s - self.settings.window_s, breathing.end_s)
            if absent := beats_problem(series.channel, knots, breathing.rate_hz):
                return absent
        self._suspicion = None
        self._history = history = breathing.history(series)
        self._evidence_s, self._null_count = breathing.span_s(history), math.inf
        bands = [*self._bands.values()]
        self._phases = PhaseWindows(history, bands, self.settings.filter_half_s, self._evidence_s)
        return None

    def _draw_null(self, breathing: BreathingPhase, good: BoolArray) -> None:
        kind, weighted = SMOOTH_SPECTRUM if breathing.steady else FOURIER, breathing.phasors[-len(good) :] * good
        self.null, lately = rhythm_nulls(self._history, weighted, self._bands, kind, self.settings, breathing.end_s)
        self._chance_level, self._null_count = lately.chance_level(self.settings.alpha), int(good.sum())

    def _trace(self, breathing: BreathingPhase, ratio: Ratio, own: ComplexArray, target: ComplexArray) -> None:
        end_s, unseen_s = breathing.end_s, self._unseen_s(breathing)
        for back_s in range(unseen_s - 1, -1, -1):
            at = -1 - back_s * SLOW_HZ
            if self._good[at]:
                angle = cmath.phase(own.item(at) ** ratio.breaths * target.item(at))
                self._settled.append(end_s - back_s, angle / math.tau)
        for at, share in breathing.onsets(unseen_s):
            if self._good[at]:
                angle = cmath.phase(own[at] + share * (own[at + 1] - own[at]))
                self._synchrogram.append(end_s + (at + share) / SLOW_HZ, angle / math.tau % 1)
        if breathing.provisional is None or self.pair.series.fault or breathing.source.wave.fault:
            return
        now_s, late_s = end_s + self.settings.delay_s, self.pair.series.late_s
        frequency_hz = breathing.rate_hz * ratio.cycles / ratio.breaths
        guess = provisional_phase(self.pair.series.run(now_s - late_s, 40), frequency_hz, late_s + 1 / SLOW_HZ)
        self._provisional.append(now_s, _cycles(ratio.breaths * guess - ratio.cycles * breathing.provisional))


class _BeatGamma(Gamma):
    """Breathing against the normal beats."""

    def __init__(self, pair: Pair, settings: AnalysisSettings) -> None:
        super().__init__(pair, settings)
        assert pair.beats
        self._lane = pair.beats

    def update(self, window: PairWindow) -> Synchrony | Absent:
        breathing, settings, phase = window.phase, self.settings, window.phase.fundamental_phase()
        beats_s, intervals_s, places = self._beats(breathing, settings.window_s)
        steps = settings.window_s * SLOW_HZ - 1
        breaths = (phase[-1] - phase[-1 - steps]) / math.tau
        if len(beats_s) < LEAST_BEATS or breaths < 2:
            return Absent("too few cycles")
        ratios = beat_ratios(steps / SLOW_HZ / intervals_s.mean() / breaths)
        cycles = np.array([ratio.cycles for ratio in ratios])
        shifts = breath_shifts(phase, breathing.rate_hz, settings.surrogates)
        gammas = evidence = beat_gammas(phase, steps, places, cycles, shifts)
        evidence_s = min(len(breathing.phasors), len(phase)) // SLOW_HZ
        evidence_s = max(min(evidence_s, math.floor(breathing.end_s - self.pair.series.begun_s)), settings.window_s)
        if evidence_s > settings.window_s:
            evidence = beat_gammas(
                phase, evidence_s * SLOW_HZ - 1, self._beats(breathing, evidence_s)[2], cycles, shifts
            )
        row = int(evidence[0].argmax())
        self.null = Null(BREATH_SHIFT, evidence[1:].max(axis=1))
        p_value = self.null.p_value(evidence[0, row])
        fresh = beats_s > breathing.end_s - 1 / SLOW_HZ - self._unseen_s(breathing)
        phases = np.interp(places[fresh], np.arange(steps + 1), phase[-1 - steps :])
        self._trace(breathing, ratios[row], beats_s[fresh], phases)
        self._measured_s = breathing.end_s
        doubtful = breathing.variation < _TOO_REGULAR and p_value > settings.alpha
        lately = self.null if evidence is gammas else Null(BREATH_SHIFT, gammas[1:].max(axis=1))
        return Synchrony(
            ratio=ratios[row],
            gamma=float(gammas[0, row]),
            by_ratio=dict(zip(ratios, gammas[0].tolist(), strict=True)),
            p_value=p_value,
            p_corrected=p_value,
            chance_level=lately.chance_level(settings.alpha),
            null=BREATH_SHIFT,
            alpha=settings.alpha,
            breathing_hz=breathing.rate_hz,
            band=fundamental_band(breathing.rate_hz),
            band_source=breathing.band_source,
            evidence_s=evidence_s,
            evidence_gamma=float(evidence[0, row]),
            note="breathing is too regular to tell" if doubtful else "",
        )

    def _beats(self, breathing: BreathingPhase, seconds: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the normal beats at which breathing is good: their times, intervals, and places in samples."""
        first_s = breathing.end_s - seconds
        beats_s, intervals_s = self._lane.intervals.good_knots(first_s, breathing.end_s - 1 / SLOW_HZ).T
        places = (beats_s - first_s) * SLOW_HZ
        good = clean(breathing.end_s, seconds, breathing.source.wave)[places.astype(int)]
        return beats_s[good], intervals_s[good], places[good]

    def _trace(self, breathing: BreathingPhase, ratio: Ratio, beats_s: FloatArray, phases: FloatArray) -> None:
        self._synchrogram.extend(np.column_stack((beats_s, phases / math.tau % 1)))
        self._settled.extend(np.column_stack((beats_s, (0.5 - ratio.cycles * phases / math.tau) % 1 - 0.5)))
        if breathing.provisional is None:
            return
        now_s = breathing.end_s + self.settings.delay_s
        guess = event_phase(self._lane.beats.rows[-2:, 0], now_s)
        self._provisional.extend((now_s, _cycles(ratio.breaths * guess - ratio.cycles * breathing.provisional)))


def gamma_details(view: PairView) -> GammaDetails:
    return view.details[Gamma]
