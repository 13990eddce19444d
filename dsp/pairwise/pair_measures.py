"""Synchrony, nonlinearity and direction for two series on one grid."""

import math
import operator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray, standardised, true_runs
from breathsync.dsp.blas import MapFunction
from breathsync.dsp.direction.embedding import Embedding, choose_embedding
from breathsync.dsp.direction.granger import Predictions
from breathsync.dsp.direction.mcr import FULL_LOCK_GAMMA, recurrence_plot
from breathsync.dsp.direction.phase_model import PhaseCoupling, phase_coupling
from breathsync.dsp.direction.twins import TwinTest, twin_test
from breathsync.dsp.pairwise.spells import SpellSearch, search_spells
from breathsync.dsp.phase.bands import ONE_TO_ONE, Band
from breathsync.dsp.phase.offline import band_analytic, extract_phase, strongest_hz
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.surrogates.ladder import NullLadder, null_ladder
from breathsync.dsp.surrogates.redundancy import RedundancyTest, redundancy_test
from breathsync.dsp.synchrony.index import sync_index
from breathsync.dsp.synchrony.modulation import Modulation, modulation
from breathsync.dsp.synchrony.null import Null
from breathsync.dsp.synchrony.stretch_gamma import Piece, phasors, stretch_gammas

LEAST_CYCLES = 25
LEAST_SAMPLES = 420

_MOST_POINTS = 2500
_POINTS_A_CYCLE = 10
_TESTED_POINTS_A_CYCLE = 4  # At the band's upper edge.
_LEAST_TESTED_POINTS = 1400
_LONGEST_HALF_S = 120
_PLOTTED_POINTS = 400
_CYCLES_A_PIECE = 15


@dataclass(frozen=True, kw_only=True)
class PairInput:
    """Two series on one grid, with no gap."""

    names: tuple[str, str]
    x: FloatArray
    y: FloatArray
    rate_hz: float
    start_s: float
    band_hz: tuple[float, float]
    predictions: Predictions
    """It needs the signals' timing, and no filter, so whoever reads them works it out."""
    events_s: FloatArray | None = None
    """The beats or peaks whose intervals are one of the series."""
    events_in_x: bool = False
    amplitude: int | None = None
    """0 if X alone is a band's amplitude, and 1 if Y is."""
    stranger: FloatArray | None = None

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.x) / self.rate_hz

    @property
    def modulation(self) -> Modulation | None:
        """How the amplitude follows the other side, whose phase is 0 at its peaks."""
        if self.amplitude is None:
            return None
        amplitudes, other = (self.y, self.x) if self.amplitude else (self.x, self.y)
        return modulation(amplitudes, np.angle(band_analytic(standardised(other), self.rate_hz, self.band_hz)))


@dataclass(frozen=True, kw_only=True)
class PairOptions:
    """The choices that `pair` offers."""

    phase: str = "hilbert"
    recurrence_rate: float = 0.1
    radius: float | None = None


@dataclass(frozen=True, kw_only=True)
class PairMeasures:
    """Every measure of one pair over one stretch."""

    source: PairInput
    options: PairOptions
    phases: FloatArray
    gamma: float
    """At 1:1, over the whole stretch."""
    null: Null | None
    """What chance gives for that γ. Only the windows' own phase has a null."""
    ladder: NullLadder
    between: RedundancyTest
    within: tuple[RedundancyTest, ...]
    tested_span_s: tuple[float, float]
    """The part that those three tests cover."""
    embedding: Embedding
    """In samples of `recurrence_hz`."""
    recurrence_hz: float
    recurrence_span_s: tuple[float, float]
    twins: TwinTest
    plots: list[np.ndarray] = field(repr=False)
    """The start of each recurrence matrix."""
    lag: int
    model: PhaseCoupling
    mcr_reason: str
    spells: SpellSearch | None

    @property
    def mcr_calls(self) -> tuple[bool, bool]:
        """Whether X drives Y, and Y drives X."""
        return (False, False) if self.mcr_reason else (self.twins.x_drives_y, self.twins.y_drives_x)


def longest_run(good: np.ndarray) -> slice:
    starts, ends = true_runs(good).T
    best = int((ends - starts).argmax()) if len(starts) else None
    return slice(0, 0) if best is None else slice(int(starts[best]), int(ends[best]))


def _cross_checked(model: PhaseCoupling, others: list[PhaseCoupling]) -> PhaseCoupling:
    """Withdraw the answer if other phase methods disagree. A noisy phase lowers ρ, and so can hide tight locking."""
    calls = {(fit.x_drives_y, fit.y_drives_x) for fit in (model, *others)}
    reason = model.reason or next((other.reason for other in others if other.reason), "")
    if not reason and {(True, False), (False, True)} <= calls:
        reason = "the answer depends on the phase method"
    return (
        replace(model, x_drives_y=False, y_drives_x=False, x_on_y=None, y_on_x=None, reason=reason) if reason else model
    )


def _usual_gamma(phases: FloatArray) -> float:
    """Return the median γ of short pieces. One γ for the whole would miss locking whose lag drifts with the rate."""
    pieces = max(int(np.ptp(np.unwrap(phases), axis=1).min() / math.tau / _CYCLES_A_PIECE), 1)
    return float(np.median([sync_index(x, y) for x, y in np.array_split(phases, pieces, axis=1)]))


def _as_a_block(raw: FloatArray, rate_hz: float, band_hz: tuple[float, float]) -> tuple[FloatArray, Null]:
    """Return the phases and γ's null, as a session finds them. Time is scaled so that the samples come at 5 Hz."""
    band = Band(*(edge_hz * SLOW_HZ / rate_hz for edge_hz in band_hz))
    # A band that is very low or very narrow needs a longer filter.
    needed_s = math.ceil(1 / min(2 * band.low_hz, band.high_hz - band.low_hz))
    half_s = min(max(AnalysisSettings.filter_half_s, needed_s), _LONGEST_HALF_S)
    everything, good = slice(0, raw.shape[1]), np.ones(raw.shape[1], dtype=bool)
    piece = Piece(raw[0], good, everything, band, {ONE_TO_ONE: band}, AnalysisSettings(filter_half_s=half_s))
    phases = np.unwrap(np.angle([phasors(series, everything, band, half_s) for series in raw]))
    return phases, stretch_gammas([piece], [(raw[1], good, [ONE_TO_ONE])])[0][2]


def _middle(count: int, stride: int, most: float) -> slice:
    """Return as many whole strides from the middle of `count` samples as there are, up to `most`."""
    length = int(min(count // stride, most)) * stride
    return slice((count - length) // 2, (count + length) // 2)


def _span_s(source: PairInput, part: slice) -> tuple[float, float]:
    return source.start_s + part.start / source.rate_hz, source.start_s + part.stop / source.rate_hz


def measure_pair(
    source: PairInput, options: PairOptions, most_tested: float = math.inf, map_function: MapFunction = map
) -> PairMeasures:
    """`most_tested` limits the tests against surrogates to so many points, from the middle of the stretch."""
    rate_hz, band_hz = source.rate_hz, source.band_hz
    raw = np.array([standardised(source.x), standardised(source.y)])
    waves = np.array([band_analytic(signal, rate_hz, band_hz).real for signal in raw])
    phases: dict[str, FloatArray] = {}
    phases["hilbert"], null = _as_a_block(raw, rate_hz, band_hz)
    for method in sorted({options.phase, "emd"} - {"hilbert"}):
        phases[method] = np.array([extract_phase(series, rate_hz, band_hz, method) for series in raw])
    cycle = rate_hz / max(strongest_hz(signal, rate_hz, band_hz) for signal in raw)

    # Surrogates need no more samples than the band does.
    step = max(min(int(rate_hz / band_hz[1] / _TESTED_POINTS_A_CYCLE), len(source.x) // _LEAST_TESTED_POINTS), 1)
    tested = _middle(len(source.x), step, most_tested)
    (x, y), sparse = raw[:, tested].reshape(2, -1, step).mean(axis=2), waves[:, tested][:, ::step]
    lags = np.unique(np.round(np.linspace(-1.5, 1.5, 25) * cycle / step).astype(int))

    # The twin test's cost grows with the square of the length, so it uses only the middle of a long recording.
    stride = max(min(round(cycle / _POINTS_A_CYCLE), len(source.x) // LEAST_SAMPLES), 1)
    middle = _middle(len(source.x), stride, _MOST_POINTS)
    thinned = waves[:, middle][:, ::stride]
    chosen = [choose_embedding(wave) for wave in thinned]
    embedding = Embedding(max(own.dimension for own in chosen), min(own.delay for own in chosen))
    settings: dict[str, Any] = {
        "dimension": embedding.dimension,
        "delay": embedding.delay,
        "recurrence_rate": options.recurrence_rate,
        "theiler": round(cycle / stride),
        "radius": options.radius,
    }

    models = {method: phase_coupling(*pair, lag=round(cycle)) for method, pair in phases.items()}
    gamma = max(max(models[method].rho, _usual_gamma(pair[:, middle])) for method, pair in phases.items())

    def find_spells() -> SpellSearch | None:
        if source.events_s is None:
            return None
        wave = raw[1] if source.events_in_x else raw[0]
        return search_spells(source.events_s, wave, rate_hz, band_hz, options.phase, source.stranger, source.start_s)

    slow_tests = (
        partial(twin_test, *thinned, **settings),
        partial(null_ladder, x, y, rate_hz / step, band_hz),
        partial(redundancy_test, sparse, lags),
        find_spells,
        *(partial(redundancy_test, wave, lags[lags > 0]) for wave in sparse),
    )
    twins, ladder, between, spells, *within = map_function(operator.call, slow_tests)
    return PairMeasures(
        source=source,
        options=options,
        phases=phases[options.phase],
        gamma=sync_index(*phases[options.phase]),
        null=null if options.phase == "hilbert" else None,
        ladder=ladder,
        between=replace(between, lags=step * between.lags),
        within=tuple(within),
        tested_span_s=_span_s(source, tested),
        embedding=embedding,
        recurrence_hz=rate_hz / stride,
        recurrence_span_s=_span_s(source, middle),
        twins=twins,
        plots=[recurrence_plot(wave, **settings)[:_PLOTTED_POINTS, :_PLOTTED_POINTS].copy() for wave in thinned],
        lag=round(cycle),
        model=_cross_checked(models[options.phase], list(models.values())),
        mcr_reason="too tightly in step" if gamma > FULL_LOCK_GAMMA else "",
        spells=spells,
    )
