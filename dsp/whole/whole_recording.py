"""What needs all of the recording so far: the sweep and its verdicts, fixed-rate blocks, and coherence."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.direction.granger import predict_along, timing_doubt
from breathsync.dsp.group.swapping import Rhythms
from breathsync.dsp.kinds import EEG
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.paced.resonance import Resonance
from breathsync.dsp.pairwise.pair_measures import LEAST_CYCLES, LEAST_SAMPLES, PairInput, longest_run
from breathsync.dsp.phase.bands import ONE_TO_ONE, ORDERS, Ratio
from breathsync.dsp.phase.breathing import band_holding, breathing_phase, momentary_rate_hz
from breathsync.dsp.pipeline.absence import Absent, Reason
from breathsync.dsp.pipeline.breath_lane import BREATHING, onset_angle
from breathsync.dsp.pipeline.findings import EEG_PAIR_PREFIX, HEARTBEAT_PAIR, HRV_PAIR
from breathsync.dsp.pipeline.view import PipelineView
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.high_pass import looks_high_passed
from breathsync.dsp.sweep.decision import UNDECIDED, Thresholds
from breathsync.dsp.sweep.pacing import Span, find_fixed_blocks, find_sweep, find_varied
from breathsync.dsp.sweep.portrait import Portrait, draw_portrait
from breathsync.dsp.sweep.verdict import NO_BREATHING, NOT_VARIED, EvidenceTraces, SweepVerdict, VerdictMaker
from breathsync.dsp.synchrony.coherence import Coherence, coherences
from breathsync.dsp.whole.heart_response import HeartResponse, heart_response, one_resonance
from breathsync.dsp.whole.not_sinus import NOT_SINUS_REASON, is_mostly_not_sinus
from breathsync.dsp.whole.slow_grid import SlowGrid

_LONGEST_CUE_S = 30
_SHORTEST_PORTRAIT_S = 30
_TWO_SLOW_BREATHS_S = 40
_MOST_CLIPPED = 0.1  # Of all seconds.


class WholeRecording:
    """Each result is worked out when it is first asked for. Short bad stretches are filled, and long ones are gaps."""

    def __init__(self, view: PipelineView, *, look: bool = False, last_s: int | None = None) -> None:
        """With `look`, the recording goes on, and a verdict needs more evidence because it is one of many.

        `last_s` leaves out what came before so many seconds ago.
        """
        self.look = look
        self.view, self.settings = view, view.settings
        self.pairs = [pair for pair, one in view.pairs.items() if pair != HEARTBEAT_PAIR and not one.band]
        """Those that get a verdict."""
        self.band_pairs = [pair for pair, one in view.pairs.items() if one.band]
        self.electrodes = [pair for pair in self.pairs if pair.startswith(EEG_PAIR_PREFIX)]
        self.start_s = max(view.second - min(self.settings.kept_s, last_s or view.second), view.start_s)
        self.cued = [one for one in view.cued if one.start_s >= self.start_s - one.length_s]
        self._grid = SlowGrid(view, self.start_s)
        self.times_s, self.places, self.knots = self._grid.times_s, self._grid.places, self._grid.knots
        self._judged: dict[str, tuple[SweepVerdict, EvidenceTraces | None]] = {}
        self._resonance: Resonance | None = None
        self._good: dict[str, BoolArray] = {}

    @cached_property
    def sweep(self) -> Span | None:
        return self._sweep and self._from_start(self._sweep)

    @cached_property
    def varied(self) -> Span | None:
        """The stretch that the verdicts are of; None if the breathing rate did not vary enough for any."""
        return self._varied and self._from_start(self._varied)

    @cached_property
    def blocks(self) -> list[Span]:
        return [self._from_start(block) for block in find_fixed_blocks(self.phase, SLOW_HZ, self._sweep)]

    @cached_property
    def high_passed(self) -> bool:
        votes = [looks_high_passed(self._grid.filled(name)) for name in self.view.faults.get(EEG, ())]
        return votes.count(True) > votes.count(False)

    @cached_property
    def coherences(self) -> dict[str, Coherence]:
        rates_hz = self.rates_hz[np.isfinite(self.phase)]
        if not len(rates_hz):
            return {}
        low_hz, high_hz = np.percentile(rates_hz, (5, 95)).tolist()
        found: dict[str, Coherence] = {}
        for family in dict.fromkeys(map(self.family, self.pairs)):
            signals = {pair: self.signal(pair) for pair in family}
            found |= coherences(self.wave, signals, (low_hz, high_hz), self.settings.surrogates)
        return found

    @property
    def onsets_s(self) -> FloatArray:
        return self.view.cues_s if self.view.breathing_from_tone else self.view.onsets_s

    @cached_property
    def intervals(self) -> FloatArray:
        """Rows of a closing beat's time and its normal interval."""
        return self.knots(self.view.heart_channel)

    @cached_property
    def heart_response(self) -> HeartResponse:
        return heart_response(self)

    @property
    def resonance(self) -> Resonance | None:
        """It agrees with the heart's verdict. None unless there are both beats and breaths."""
        if HRV_PAIR in self.pairs:
            self._judgement(HRV_PAIR)
        return self._resonance or self.heart_response.resonance

    def is_mostly_not_sinus(self, spans_s: Sequence[tuple[float, float]] = ()) -> bool:
        """Judge these spans, or else all of the recording."""
        stretches = self.view.bad_stretches.get(self.view.heart_channel, ())
        return is_mostly_not_sinus(stretches, spans_s or [(self.start_s, self.view.second)])

    def family(self, pair: str) -> tuple[str, ...]:
        """Return the pairs that this one is tested among: all the electrodes, say, or itself alone."""
        own = self.view.pairs[pair].family
        return tuple(name for name, one in self.view.pairs.items() if name == pair or (own and one.family == own))

    def verdict(self, pair: str) -> SweepVerdict:
        return self._judgement(pair)[0]

    def portrait(self, pair: str) -> Portrait | None:
        if np.isfinite(self.phase).sum() < _SHORTEST_PORTRAIT_S * SLOW_HZ:
            return None
        beats = self.intervals if pair == HRV_PAIR else None
        traces, first = self._judgement(pair)[1], round(self._varied.start_s * SLOW_HZ) if self._varied else 0
        return draw_portrait(self.times_s, self.signal(pair), self.wave, self.rates_hz, beats, traces, first)

    @cached_property
    def heart_and_breathing(self) -> PairInput | Absent | None:
        """Return the longest stretch in which both are good, for the pairwise measures; None if either is not there."""
        if HRV_PAIR not in self.pairs or self.view.breathing_from_tone:
            return None
        if self.view.breathing_derived:
            return Absent("They need breathing that was measured apart from the ECG.")
        if self.is_mostly_not_sinus():
            return Absent(NOT_SINUS_REASON)
        intervals_s = self.signal(HRV_PAIR)
        run = longest_run(np.isfinite(intervals_s + self.phase))
        rates_hz = self.rates_hz[run]
        if rates_hz.sum() / SLOW_HZ < LEAST_CYCLES or len(rates_hz) < LEAST_SAMPLES:
            return Absent(f"They need {LEAST_CYCLES} breaths, and a minute and a half, with no long bad stretch.")
        if np.ptp(intervals_s[run]) <= 1e-4 * intervals_s[run][0]:
            return Absent("The beat intervals do not vary.")
        usual_hz = float(np.median(rates_hz))
        low_hz, high_hz = band_holding((usual_hz / 2, 2 * usual_hz), rates_hz)
        band_hz = low_hz, min(high_hz, 0.25 * SLOW_HZ)
        doubt = timing_doubt(self.view.timings[BREATHING], self.view.timings[self.view.heart_channel], SLOW_HZ)
        return PairInput(
            names=("breathing", "the pulse intervals" if self.view.has_pulse_intervals else "the RR series"),
            x=self.wave[run],
            y=intervals_s[run],
            rate_hz=SLOW_HZ,
            start_s=float(self.times_s[run.start]),
            band_hz=band_hz,
            predictions=predict_along(
                self.wave[run], intervals_s[run], (self.good_breathing & self.good(HRV_PAIR))[run], doubt
            ),
            events_s=self.view.beats_s,
        )

    def rhythms(self) -> Rhythms | None:
        """None unless breathing was measured."""
        if self.view.breathing_derived or self.view.breathing_from_tone or not np.isfinite(self.phase).any():
            return None
        return Rhythms(
            phase=self.phase,
            rates_hz=self.rates_hz,
            intervals_s=self.signal(HRV_PAIR) if HRV_PAIR in self.pairs else np.full(len(self.times_s), np.nan),
            beats_s=self._grid.places_s(self.view.beats_s),
            eeg=np.array([self.signal(pair) for pair in self.electrodes]).reshape(-1, len(self.times_s)),
        )

    def longest_epoch_s(self, pair: str) -> float | None:
        """Of 1 cycle : 1 breath, as Karavaev et al. map it. None if the pair never had a γ."""
        view = self.view.pairs[pair]
        lengths_s = [epoch.end_s - epoch.start_s for epoch in gamma_details(view).epochs if epoch.ratio == ONE_TO_ONE]
        return max(lengths_s, default=0.0) if np.isfinite(view.past[Gamma]["gamma"]).any() else None

    def order(self, pair: str, block: Span) -> tuple[Ratio, float] | Absent:
        """Return the ratio at which most of the block's windows are significant, and their share."""
        past = self.view.pairs[pair].past[Gamma]
        inside = past.where((past.times_s >= block.start_s + self.settings.window_s) & (past.times_s <= block.end_s))[
            "order"
        ]
        if len(inside) < self.settings.shortest_epoch_s:
            return Absent("too few windows")
        shares = [float(np.mean(inside == index)) for index in range(len(ORDERS))]
        return (ORDERS[int(np.argmax(shares))], max(shares)) if max(shares) > 0.5 else Absent(Reason.NOT_IN_STEP)

    def _judgement(self, pair: str) -> tuple[SweepVerdict, EvidenceTraces | None]:
        judged_s = [(self.varied.start_s, self.varied.end_s)] if self.varied else []
        if self._grid.is_by_beat(self.view.pairs[pair].channel) and self.is_mostly_not_sinus(judged_s):
            return SweepVerdict(kind=UNDECIDED, evidence=NOT_SINUS_REASON), None
        if self._judge is None:
            too_short = self.view.second - self.start_s < _TWO_SLOW_BREATHS_S
            return NOT_VARIED if too_short or np.isfinite(self.phase).any() else NO_BREATHING, None
        if pair not in self._judged:
            thresholds = Thresholds(
                len(self.family(pair)), self.look, self.view.breathing_from_tone and pair == HRV_PAIR
            )
            verdict, traces = self._judge(self.signal(pair), thresholds, self.good(pair) & self.good_breathing)
            if pair == HRV_PAIR and (by_swings := self.heart_response.resonance):
                verdict, self._resonance = one_resonance(verdict, by_swings)
            self._judged[pair] = verdict, traces
        return self._judged[pair]

    @cached_property
    def _judge(self) -> VerdictMaker | None:
        # A clipped wave is not what is mixed in, so only its timing is used.
        clipped = len(self.view.clipped_s) > _MOST_CLIPPED * len(self.times_s) / SLOW_HZ
        wave = None if self.view.breathing_from_tone or clipped else self.wave
        return VerdictMaker(self.phase, SLOW_HZ, self._varied, wave) if self._varied else None

    @cached_property
    def _varied(self) -> Span | None:
        return find_varied(self.phase, SLOW_HZ, self._sweep)

    def _from_start(self, span: Span) -> Span:
        return replace(span, start_s=self._grid.time_s(span.start_s), end_s=self._grid.time_s(span.end_s))

    @cached_property
    def _sweep(self) -> Span | None:
        return find_sweep(self.phase, SLOW_HZ)

    @cached_property
    def rates_hz(self) -> FloatArray:
        return momentary_rate_hz(self.times_s, self.onsets_s)

    @cached_property
    def phase(self) -> FloatArray:
        return breathing_phase(self.times_s, self.wave, self.rates_hz)

    @cached_property
    def onset_phase(self) -> FloatArray:
        """`phase`, turned so that it is 0 at inhale onset."""
        return self.phase + (math.pi if self.view.breathing_from_tone else onset_angle(self.view.sensor))

    @cached_property
    def wave(self) -> FloatArray:
        cues_s = self.view.cues_s
        if not self.view.breathing_from_tone or len(cues_s) < 2:
            return self._grid.filled(BREATHING)
        turns = np.interp(self.times_s, cues_s, np.arange(len(cues_s)), left=np.nan, right=np.nan)
        paced = np.diff(cues_s)[np.clip(cues_s.searchsorted(self.times_s) - 1, 0, len(cues_s) - 2)] < _LONGEST_CUE_S
        return np.where(paced, -np.cos(math.tau * turns), np.nan)

    @cached_property
    def good_breathing(self) -> BoolArray:
        """Where `wave` was measured, and not filled."""
        return np.isfinite(self.wave if self.view.breathing_from_tone else self._grid.measured(BREATHING))

    @cached_property
    def unfilled_wave(self) -> FloatArray:
        return np.where(self.good_breathing, self.wave, np.nan)

    def inside(self, spans_s: Sequence[tuple[float, float]]) -> BoolArray:
        inside = np.zeros(len(self.times_s), dtype=bool)
        for span_s in spans_s:
            inside[slice(*self.times_s.searchsorted(span_s))] = True
        return inside

    def signal(self, pair: str) -> FloatArray:
        return self._grid.filled(self.view.pairs[pair].channel)

    def good(self, pair: str) -> BoolArray:
        """Say where the pair's `signal` was measured, and not filled."""
        if (channel := self.view.pairs[pair].channel) not in self._good:
            self._good[channel] = np.isfinite(self._grid.measured(channel))
        return self._good[channel]
