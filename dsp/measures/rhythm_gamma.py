"""γ of breathing and a slow series, such as the RR series or an EEG channel."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from breathsync.dsp.kernels import kernel
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.measures.synchrony import Synchrony, SynchronyTest
from breathsync.dsp.phase.bands import ONE_TO_ONE, Band, Ratio
from breathsync.dsp.phase.settled import SettledPhases
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.beat_series import good_knots
from breathsync.dsp.stages.breathing_phase import SETTING, Tuning, evidence_span_s, extend_phases, history
from breathsync.dsp.stages.measure import PairBlock
from breathsync.dsp.stages.series_block import Seconds, clean, clean_counts
from breathsync.dsp.synchrony.index import sliding_gammas
from breathsync.dsp.synchrony.null import Null, p_values
from breathsync.dsp.synchrony.rhythm_surrogates import FOURIER, SMOOTH_SPECTRUM, rhythm_nulls

OUTSIDE_BAND = Absent("the chosen band holds no ratio of the breathing rate")

_LEAST_BEATS_A_BREATH = 2
_NULL_HOLDS_WITHIN = 0.03  # Of the clean share.
_STEADY = "steady breathing: shows only a rhythm at its rate"


def beats_problem(channel: str, knots: FloatArray, breathing_hz: float) -> Absent | None:
    """Return the reason, if these rows of a beat and its value can have no phase at the breathing rate."""
    times_s, values = knots.T
    if len(knots) < 2 or values.max() - values.min() <= 1e-4 * abs(values[0]):
        what = "values" if channel in KINDS.beat_values else "intervals"
        return Absent(f"{channel}: {what} do not vary", channel=channel)
    if 2 * np.count_nonzero(times_s[1:] - times_s[:-1] > 1 / (_LEAST_BEATS_A_BREATH * breathing_hz)) >= len(knots):
        return Absent(f"γ cannot follow fewer than {_LEAST_BEATS_A_BREATH} beats a breath")
    return None


def ratio_bands(bands: Mapping[Ratio, Band], *, amplitude: bool) -> dict[Ratio, Band]:
    """Return those that a pair is tested at. An amplitude waxes and wanes once a breath."""
    return {ratio: band for ratio, band in bands.items() if ratio == ONE_TO_ONE or not amplitude}


@kernel
def _traces(
    own: ComplexArray, turns: ComplexArray, breathing: ComplexArray, good: BoolArray, best: IntArray, unseen: int
) -> tuple[FloatArray, FloatArray]:
    """Return the phase difference once a second, and the rhythm's phase at each inhale onset, both in cycles.

    The arrays end with the last window, from whose end the times count. The first window has `unseen` new samples.
    """
    count, length = len(breathing), good.shape[1]
    fresh = unseen + (len(good) - 1) * SLOW_HZ
    settled, marks, seconds, onsets = np.empty((fresh, 2)), np.empty((fresh, 2)), 0, 0
    for at in range(count - fresh, count):
        later = min((count - 1 - at) // SLOW_HZ, len(good) - 1)
        window = len(good) - 1 - later
        row, column = best[window], length - (count - later * SLOW_HZ - at)
        if (count - 1 - at) % SLOW_HZ == 0 and good[window, column]:
            settled[seconds, 0] = (at + 1 - count) / SLOW_HZ
            settled[seconds, 1] = math.atan2(turns[row, at].imag, turns[row, at].real) / math.tau
            seconds += 1
        before, after = breathing[at - 1], breathing[at]
        if before.imag < 0 <= after.imag and good[window, column - 1]:
            low, high = math.atan2(before.imag, before.real), math.atan2(after.imag, after.real)
            if high < low + math.pi:
                share = low / (low - high)
                phasor = own[row, at - 1] + share * (own[row, at] - own[row, at - 1])
                marks[onsets, 0] = (at - 1 + share - count) / SLOW_HZ
                marks[onsets, 1] = math.atan2(phasor.imag, phasor.real) / math.tau % 1
                onsets += 1
    return settled[:seconds], marks[:onsets]


class RhythmTest(SynchronyTest):
    """The null is drawn when the bands are renewed, and again if the window then loses much of its clean share."""

    null: Null
    _suspicion: str | None

    def measure(self, block: PairBlock, tuning: Tuning, places: Seconds) -> Sequence[Synchrony | Absent]:
        settings, first_s = self.settings, block.ends_s[places.start]
        if self._is_due(tuning, first_s) and (absent := self._tune(block, tuning, places.start)):
            return [absent]
        is_longer = self._evidence_s > settings.window_s
        good = block.good[places.start : places.stop]
        evident = clean(block.both, places, self._evidence_s) if is_longer else good
        counts, slack = clean_counts(evident).tolist(), _NULL_HOLDS_WITHIN * evident.shape[1]
        if counts[0] <= self._null_count - slack:
            self._draw_null(tuning, evident[0], first_s)
        count = next((at for at, own in enumerate(counts) if own <= self._null_count - slack), len(counts))
        places, good, evident, last_s = places[:count], good[:count], evident[:count], first_s + count - 1
        extend_phases(self._phases, block.other, places, settings)
        own = self._phases.phasors[:, self._phases.span(first_s - self._evidence_s, last_s)].copy()
        span = tuning.phases.span(first_s - self._evidence_s, last_s)
        turns = own * tuning.targets[: len(own), span]
        for row, ratio in enumerate(self._bands):
            for _ in range(1, ratio.breaths):
                turns[row] *= own[row]
        gammas = sliding_gammas(turns, good, SLOW_HZ)
        evidence = sliding_gammas(turns, evident, SLOW_HZ) if is_longer else gammas
        best, strongest = evidence.argmax(axis=1), evidence.max(axis=1)
        settled, marks = _traces(own, turns, tuning.phasors[span], good, best, self._unseen_s(first_s) * SLOW_HZ)
        self.settled.extend(settled + (last_s, 0))  # noqa: RUF005 - it is an array
        self.synchrogram.extend(marks + (last_s, 0))  # noqa: RUF005
        self.measured_s = last_s
        ratios, results = tuple(self._bands), []
        source = SETTING if settings.band_hz else tuning.band_source
        note = _STEADY if self.null.kind == SMOOTH_SPECTRUM else ""
        tests = gammas.tolist(), best.tolist(), strongest.tolist(), p_values(strongest, self.null.gammas).tolist()
        for at, (by_ratio, row, gamma, p_value) in enumerate(zip(*tests, strict=True)):
            guarded = self.pair.guard and p_value <= settings.alpha
            caution = self._suspected(tuning, evident[at], first_s + at) if guarded else ""
            results.append(
                Synchrony(
                    ratio=ratios[row],
                    gamma=by_ratio[row],
                    by_ratio=dict(zip(ratios, by_ratio, strict=True)),
                    p_value=p_value,
                    p_corrected=p_value,
                    chance_level=self._chance_level,
                    null=self.null.kind,
                    band=self._bands[ratios[row]],
                    band_source=source,
                    evidence_s=self._evidence_s,
                    evidence_gamma=gamma,
                    alpha=settings.alpha,
                    breathing_hz=tuning.rate_hz,
                    note=caution or note,
                    caution=caution,
                )
            )
        return results

    def _tune(self, block: PairBlock, tuning: Tuning, at: int) -> Absent | None:
        settings, end_s, series = self.settings, block.ends_s[at], self.pair.series
        self._bands = ratio_bands(tuning.bands, amplitude=bool(self.pair.band))
        if not self._bands:
            return OUTSIDE_BAND
        if (known := block.other.known[at]).timing.intervals:
            knots = good_knots(known.rows, known.stretches, float(end_s - settings.window_s), float(end_s))
            if absent := beats_problem(series.channel, np.array(knots).T, tuning.rate_hz):
                return absent
        self._history, self._suspicion = history(block.other, at, settings), None
        self._evidence_s, self._null_count = evidence_span_s(tuning.evidence_s, self._history, settings), math.inf
        bands = list(self._bands.values())
        self._phases = SettledPhases(self._history, bands, settings.filter_half_s, self._evidence_s, end_s)
        return None

    def _draw_null(self, tuning: Tuning, good: BoolArray, end_s: int) -> None:
        kind = SMOOTH_SPECTRUM if tuning.steady else FOURIER
        weighted = tuning.phasors[tuning.phases.span(end_s - self._evidence_s, end_s)] * good
        self.null, lately = rhythm_nulls(self._history, weighted, self._bands, kind, self.settings, end_s)
        self._chance_level, self._null_count = lately.chance_level(self.settings.alpha), int(np.count_nonzero(good))

    def _suspected(self, tuning: Tuning, good: BoolArray, end_s: int) -> str:
        """A pair's guard is asked once each time that the bands are renewed."""
        if self._suspicion is None and self.pair.guard:
            phasors = tuning.phasors[tuning.phases.span(end_s - self._evidence_s, end_s)]
            self._suspicion = self.pair.guard(end_s + np.arange(-len(good), 0)[good] / SLOW_HZ, np.angle(phasors[good]))
        return self._suspicion or ""
