"""Breathing against one other rhythm, second by second."""

import cmath
import math
from abc import ABC, abstractmethod

import numpy as np

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.phase.bands import ORDERS, Ratio, fundamental_band
from breathsync.dsp.phase.provisional import event_phase, provisional_phase
from breathsync.dsp.phase.settled import PhaseWindows
from breathsync.dsp.pipeline.heart_lane import HeartLane
from breathsync.dsp.pipeline.reference import Reference, lacking
from breathsync.dsp.pipeline.results import (
    FROM_RESP,
    HEARTBEAT_PAIR,
    TO_RESP,
    Absent,
    Coupling,
    PairView,
    Synchrony,
    Window,
)
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.synchrony.epochs import Epoch, EpochFinder
from breathsync.dsp.synchrony.heartbeat import BREATH_SHIFT, beat_gammas, beat_ratios
from breathsync.dsp.synchrony.index import paired_resultants
from breathsync.dsp.synchrony.null import Null
from breathsync.dsp.synchrony.surrogates import FOURIER, SMOOTH_SPECTRUM, rhythm_null
from breathsync.dsp.trail import Trail

_TOO_REGULAR = 0.02
_LEAST_BEATS = 30


def _cycles(angle: float) -> float:
    """Return an angle in cycles, from −½ to ½."""
    return (angle / math.tau + 0.5) % 1 - 0.5


class Pair(ABC):
    null: Null

    def __init__(self, name: str, series: Series, settings: AnalysisSettings) -> None:
        self.name = name
        self.series = series
        self._finder = EpochFinder(name, settings)
        self._epochs: tuple[Epoch, ...] = ()
        self.coupling: Coupling | Absent | None = None
        self.window: Window | None = None
        self._settings = settings
        self._scores = Trail(5 + len(ORDERS), settings.kept_s)
        self._settled = Trail(2, 3 * settings.kept_s)
        self._provisional = Trail(2, settings.delay_s)
        self._synchrogram = Trail(2, 3 * settings.kept_s)
        self._couplings = Trail(5, settings.kept_s // settings.refresh_s)

    def measure(self, reference: Reference) -> Synchrony | Absent:
        absent = lacking(reference.since_s, reference.source.wave, self.series) or reference.absent
        return absent or self._measure(reference)

    @abstractmethod
    def _measure(self, reference: Reference) -> Synchrony | Absent:
        """Measure a window in which both signals are clean."""

    def record(self, window: Window) -> Epoch | None:
        """Keep the window for viewers, and return the epoch that it closes, if any."""
        previous = self.window.coupling if self.window else None
        self.window, result, coupling = window, window.synchrony, window.coupling
        if isinstance(coupling, Coupling) and coupling is not previous:
            sign = {FROM_RESP: 1, TO_RESP: -1}.get(coupling.direction, 0)
            mcr = coupling.mcr
            self._couplings.extend((window.time_s, mcr.x_given_y, mcr.y_given_x, mcr.delta, sign))
        elif isinstance(coupling, Absent) and isinstance(previous, Coupling):
            self._couplings.extend((window.time_s, *[math.nan] * 4))
        if isinstance(result, Absent):
            self._scores.extend((window.time_s, *[math.nan] * (4 + len(ORDERS))))
            return self.close_epoch()
        alpha, gammas = self._settings.alpha, [result.by_ratio.get(order, math.nan) for order in ORDERS]
        best = ORDERS.index(result.ratio) if result.p_corrected <= alpha and result.ratio in ORDERS else -1
        self._scores.append(window.time_s, result.gamma, result.chance_level, result.p_value <= alpha, *gammas, best)
        return self._keep(
            self._finder.process(window.time_s, result.ratio, result.p_value, result.p_corrected, result.null)
        )

    def close_epoch(self) -> Epoch | None:
        return self._keep(self._finder.close())

    def _keep(self, epoch: Epoch | None) -> Epoch | None:
        if epoch:
            since_s = epoch.end_s - self._settings.kept_s
            self._epochs = (*(one for one in self._epochs if one.end_s > since_s), epoch)
        return epoch

    def view(self) -> PairView | None:
        if self.window is None:
            return None
        current = isinstance(self.window.synchrony, Synchrony)
        return PairView(
            window=self.window,
            epoch=self._finder.current,
            epochs=self._epochs,
            scores=self._scores.rows,
            settled=self._settled.rows,
            provisional=self._provisional.between(self.window.time_s if current else math.inf, math.inf),
            synchrogram=self._synchrogram.rows,
            couplings=self._couplings.rows,
        )

    def _unseen_s(self, reference: Reference) -> int:
        """Return how much of the window's end is not yet in the trails: all of it after a bad stretch."""
        continuing = self.window is not None and isinstance(self.window.synchrony, Synchrony)
        return 1 if continuing else self._settings.window_s - 1


class RhythmPair(Pair):
    """Breathing against the RR series or an EEG channel."""

    def __init__(self, name: str, series: Series, settings: AnalysisSettings) -> None:
        super().__init__(name, series, settings)
        self._measured_s = -math.inf

    def _measure(self, reference: Reference) -> Synchrony | Absent:
        settings, end_s = self._settings, reference.end_s
        if reference.tuned_s == end_s or self._measured_s != end_s - 1:
            history = reference.run(self.series, settings.history_s)
            if np.ptp(history) <= 1e-4 * abs(history[0]) and self.series.channel == "ecg":
                return Absent("ecg: intervals do not vary")
            self._phases = PhaseWindows(history, [*reference.bands.values()], settings.filter_half_s, settings.window_s)
            kind = SMOOTH_SPECTRUM if reference.steady else FOURIER
            self.null = rhythm_null(history, reference.phasors, reference.bands, kind, settings, end_s)
            self._chance_level = self.null.chance_level(settings.alpha)
        else:
            self._phases.slide(reference.run(self.series, 2 * settings.filter_half_s + 1))
        self._measured_s = end_s
        gammas = paired_resultants(self._phases.phasors, reference.powers, reference.targets).tolist()
        by_ratio, row = dict(zip(reference.bands, gammas, strict=True)), gammas.index(max(gammas))
        best = list(by_ratio)[row]
        self._trace(reference, best, self._phases.phasors[row], reference.targets[row])
        p_value = self.null.p_value(by_ratio[best])
        return Synchrony(
            ratio=best,
            gamma=by_ratio[best],
            by_ratio=by_ratio,
            p_value=p_value,
            p_corrected=p_value,
            chance_level=self._chance_level,
            null=self.null.kind,
            band=reference.bands[best],
            band_source=reference.band_source,
            note="steady breathing: shows only a rhythm at its rate" if self.null.kind == SMOOTH_SPECTRUM else "",
        )

    def _trace(self, reference: Reference, ratio: Ratio, own: ComplexArray, target: ComplexArray) -> None:
        end_s, unseen_s = reference.end_s, self._unseen_s(reference)
        for back_s in range(unseen_s - 1, -1, -1):
            at = -1 - back_s * SLOW_HZ
            self._settled.append(
                end_s - back_s, cmath.phase(own.item(at) ** ratio.breaths * target.item(at)) / math.tau
            )
        for at, share in reference.onsets(unseen_s):
            angle = cmath.phase(own[at] + share * (own[at + 1] - own[at]))
            self._synchrogram.append(end_s + (at + share) / SLOW_HZ, angle / math.tau % 1)
        if reference.provisional is None:
            return
        now_s = end_s + self._settings.delay_s
        # RR intervals are known about three seconds late.
        late_s = 3 if self.series.channel == "ecg" else 2
        frequency_hz = reference.rate_hz * ratio.cycles / ratio.breaths
        guess = provisional_phase(self.series.run(now_s - late_s, 40), frequency_hz, late_s + 1 / SLOW_HZ)
        self._provisional.append(now_s, _cycles(ratio.breaths * guess - ratio.cycles * reference.provisional))


class HeartbeatPair(Pair):
    """Breathing against the normal beats."""

    def __init__(self, lane: HeartLane, settings: AnalysisSettings) -> None:
        super().__init__(HEARTBEAT_PAIR, lane.intervals, settings)
        self._lane = lane

    def _measure(self, reference: Reference) -> Synchrony | Absent:
        settings = self._settings
        steps = settings.window_s * SLOW_HZ - 1
        last_s = reference.end_s - 1 / SLOW_HZ
        first_s = last_s - steps / SLOW_HZ
        beats_s, intervals_s = self._lane.intervals.knots.between(first_s, last_s).T
        phase = reference.fundamental_phase()
        breaths = (phase[-1] - phase[-1 - steps]) / math.tau
        if len(beats_s) < _LEAST_BEATS or breaths < 2:
            return Absent("too few cycles")
        ratios = beat_ratios((last_s - first_s) / intervals_s.mean() / breaths)
        least = round(SLOW_HZ / reference.rate_hz)
        shifts = np.append(0, np.linspace(least, 2 * (len(phase) - 1) - least, settings.surrogates).astype(np.int64))
        places = (beats_s - first_s) * SLOW_HZ
        gammas = beat_gammas(phase, steps, places, np.array([ratio.cycles for ratio in ratios]), shifts)
        by_ratio = dict(zip(ratios, gammas[0].tolist(), strict=True))
        best = max(by_ratio, key=by_ratio.__getitem__)
        self.null = Null(BREATH_SHIFT, gammas[1:].max(axis=1))
        p_value = self.null.p_value(by_ratio[best])
        fresh = beats_s > last_s - self._unseen_s(reference)
        self._trace(
            reference,
            best,
            beats_s[fresh],
            np.interp(places[fresh], np.arange(steps + 1), phase[-1 - steps :]),
        )
        doubtful = reference.variation < _TOO_REGULAR and p_value > settings.alpha
        return Synchrony(
            ratio=best,
            gamma=by_ratio[best],
            by_ratio=by_ratio,
            p_value=p_value,
            p_corrected=p_value,
            chance_level=self.null.chance_level(settings.alpha),
            null=BREATH_SHIFT,
            band=fundamental_band(reference.rate_hz),
            band_source=reference.band_source,
            note="breathing is too regular to tell" if doubtful else "",
        )

    def _trace(self, reference: Reference, ratio: Ratio, beats_s: FloatArray, breathing: FloatArray) -> None:
        self._synchrogram.extend(np.column_stack((beats_s, breathing / math.tau % 1)))
        self._settled.extend(np.column_stack((beats_s, (0.5 - ratio.cycles * breathing / math.tau) % 1 - 0.5)))
        if reference.provisional is None:
            return
        now_s = reference.end_s + self._settings.delay_s
        guess = event_phase(self._lane.beats.rows[-2:, 0], now_s)
        self._provisional.extend((now_s, _cycles(ratio.breaths * guess - ratio.cycles * reference.provisional)))
