"""What needs all of the recording so far: the sweep and its verdicts, fixed-rate blocks, and coherence."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.direction.granger import predict_along, timing_doubt
from breathsync.dsp.eeg.high_pass import looks_high_passed
from breathsync.dsp.group.swapping import Rhythms
from breathsync.dsp.kinds import EEG
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.paced.resonance import Resonance
from breathsync.dsp.pairwise.pair_measures import LEAST_CYCLES, LEAST_SAMPLES, PairInput, longest_run
from breathsync.dsp.phase.bands import ONE_TO_ONE, ORDERS, Ratio
from breathsync.dsp.phase.breathing import band_holding
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, HEARTBEAT_PAIR, HRV_PAIR
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.sweep.decision import UNDECIDED, Thresholds
from breathsync.dsp.sweep.pacing import Span, find_fixed_blocks, find_sweep, find_varied
from breathsync.dsp.sweep.portrait import Backdrop, Portrait, draw_portrait
from breathsync.dsp.sweep.verdict import NO_BREATHING, NOT_VARIED, EvidenceTraces, SweepVerdict, VerdictMaker
from breathsync.dsp.synchrony.coherence import Coherence, coherences
from breathsync.dsp.whole.heart_response import HeartResponse, heart_response, one_resonance
from breathsync.dsp.whole.not_sinus import NOT_SINUS_REASON
from breathsync.dsp.whole.slow_grid import SlowGrid

_SHORTEST_PORTRAIT_S = 30
_TWO_SLOW_BREATHS_S = 40
_MOST_CLIPPED = 0.1  # Of all seconds.


class WholeRecording(SlowGrid):
    """Each result is worked out when it is first asked for. Short bad stretches are filled, and long ones are gaps."""

    def __init__(self, view: PipelineView, *, look: bool = False, last_s: int | None = None) -> None:
        """With `look`, the recording goes on, and a verdict needs more evidence because it is one of many.

        `last_s` leaves out what came before so many seconds ago.
        """
        super().__init__(view, max(view.second - min(view.settings.kept_s, last_s or view.second), view.start_s))
        self.look = look
        self.pairs = [pair for pair, pair_view in view.pairs.items() if pair != HEARTBEAT_PAIR and not pair_view.band]
        """Those that get a verdict."""
        self.band_pairs = [pair for pair, pair_view in view.pairs.items() if pair_view.band]
        self.electrodes = [pair for pair in self.pairs if pair.startswith(EEG_PAIR_PREFIX)]
        self._judged: dict[str, tuple[SweepVerdict, EvidenceTraces | None]] = {}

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
        votes = [looks_high_passed(self.filled(name)) for name in self.view.faults.get(EEG, ())]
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

    @cached_property
    def heart_response(self) -> HeartResponse:
        return heart_response(self)

    @cached_property
    def resonance(self) -> Resonance | None:
        """It agrees with the heart's verdict. None unless there are both beats and breaths."""
        by_swings = self.heart_response.resonance
        if by_swings and HRV_PAIR in self.pairs:
            return one_resonance(self._judgement(HRV_PAIR)[0], by_swings)[1]
        return by_swings

    def family(self, pair: str) -> tuple[str, ...]:
        """Return the pairs that this one is tested among: all the electrodes, say, or itself alone."""
        own = self.view.pairs[pair].family
        return tuple(name for name, view in self.view.pairs.items() if name == pair or (own and view.family == own))

    @property
    def verdicts(self) -> dict[str, SweepVerdict]:
        return {pair: self.verdict(pair) for pair in self.pairs}

    def verdict(self, pair: str) -> SweepVerdict:
        verdict = self._judgement(pair)[0]
        if pair == HRV_PAIR and (by_swings := self.heart_response.resonance):
            return one_resonance(verdict, by_swings)[0]
        return verdict

    def portrait(self, pair: str) -> Portrait | None:
        if np.isfinite(self.phase).sum() < _SHORTEST_PORTRAIT_S * SLOW_HZ:
            return None
        beats = self.intervals if pair == HRV_PAIR else None
        traces, first = self._judgement(pair)[1], round(self._varied.start_s * SLOW_HZ) if self._varied else 0
        return draw_portrait(self._backdrop, self.signal(pair), beats, traces, first)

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
        low_hz, high_hz = band_holding(rates_hz)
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
            phase=self.rhythm_phase,
            fundamental_phase=self.fundamental_phase,
            rates_hz=self.rates_hz,
            intervals_s=self.signal(HRV_PAIR) if HRV_PAIR in self.pairs else np.full(len(self.times_s), np.nan),
            beats_s=self.places_s(self.view.beats_s),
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
        if self.is_by_beat(self.view.pairs[pair].channel) and self.is_mostly_not_sinus(judged_s):
            return SweepVerdict(kind=UNDECIDED, evidence=NOT_SINUS_REASON), None
        if self._judge is None:
            too_short = self.view.second - self.start_s < _TWO_SLOW_BREATHS_S
            return NOT_VARIED if too_short or np.isfinite(self.phase).any() else NO_BREATHING, None
        if pair not in self._judged:
            thresholds = Thresholds(
                len(self.family(pair)), self.look, self.view.breathing_from_tone and pair == HRV_PAIR
            )
            self._judged[pair] = self._judge(self.signal(pair), thresholds, self.good(pair) & self.good_breathing)
        return self._judged[pair]

    @cached_property
    def _judge(self) -> VerdictMaker | None:
        # A clipped wave is not what is mixed in, so only its timing is used.
        clipped = len(self.view.clipped_s) > _MOST_CLIPPED * len(self.times_s) / SLOW_HZ
        wave = None if self.view.breathing_from_tone or clipped else self.wave
        return VerdictMaker(self.phase, SLOW_HZ, self._varied, wave) if self._varied else None

    @cached_property
    def _backdrop(self) -> Backdrop:
        return Backdrop(self.times_s, self.wave, self.rates_hz)

    @cached_property
    def _varied(self) -> Span | None:
        return find_varied(self.phase, SLOW_HZ, self._sweep)

    def _from_start(self, span: Span) -> Span:
        return replace(span, start_s=self.time_s(span.start_s), end_s=self.time_s(span.end_s))

    @cached_property
    def _sweep(self) -> Span | None:
        return find_sweep(self.phase, SLOW_HZ)
