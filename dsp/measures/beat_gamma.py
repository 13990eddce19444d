"""γ of breathing and the normal beats themselves."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.kernels import kernel
from breathsync.dsp.measures.synchrony import Synchrony, SynchronyTest
from breathsync.dsp.phase.bands import Ratio, fundamental_band
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import mended_steps
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import Tuning
from breathsync.dsp.stages.measure import PairBlock
from breathsync.dsp.stages.series_block import Seconds, clean, clean_counts
from breathsync.dsp.synchrony.heartbeat import BREATH_SHIFT, beat_ratios, breath_shifts, sliding_beat_gammas
from breathsync.dsp.synchrony.null import chance_levels, p_values
from breathsync.dsp.trail import between

LEAST_BEATS = 20
_TOO_REGULAR = 0.02
_TOO_FEW_CYCLES = Absent("too few cycles")


@kernel
def _kept(knots: FloatArray, newest_s: FloatArray, good: BoolArray, first_s: int) -> tuple[BoolArray, FloatArray]:
    """Say which beats each window has, given the newest that it knows. Return their mean interval too, or 0 if few."""
    kept, means_s = np.empty((len(good), len(knots)), dtype=np.bool_), np.empty(len(good))
    for window in range(len(good)):
        count, total_s = 0, 0.0
        for beat in range(len(knots)):
            place = (knots[beat, 0] - (first_s + window)) * SLOW_HZ
            inside = 0 < place <= good.shape[1] - 1 and knots[beat, 0] <= newest_s[window]
            kept[window, beat] = inside and good[window, int(place)]
            if kept[window, beat]:
                count, total_s = count + 1, total_s + knots[beat, 1]
        means_s[window] = total_s / count if count >= LEAST_BEATS else 0.0
    return kept, means_s


class BeatTest(SynchronyTest):
    """Each window has its own surrogates. They are cut from breathing's phase as it was at the last renewal."""

    def measure(self, block: PairBlock, tuning: Tuning, places: Seconds) -> Sequence[Synchrony | Absent]:
        settings, first_s = self.settings, block.ends_s[places.start]
        # The phase may slip a turn in a hole, and is mended only at a renewal.
        holed = (clean_counts(clean([block.breathing.wave], places, 2)) < 2 * SLOW_HZ).tolist()
        if self._is_due(tuning, first_s) or holed[0]:
            self._renew(block, tuning, places.start)
        places = places[: next((at for at in range(1, len(places)) if holed[at]), len(places))]
        ratios = self._ratios(block, tuning, places)
        if not ratios:
            return [_TOO_FEW_CYCLES]
        places, last_s = places[: len(ratios)], first_s + len(ratios) - 1
        phase, cycles = self._phase(tuning, last_s), np.array(ratios)[..., 0].copy()

        def test(seconds: int, good: BoolArray) -> tuple[FloatArray, FloatArray, BoolArray]:
            knots, kept, _ = self._beats(block, places, seconds, good)
            at = (knots[:, 0] - self._renewed_s) * SLOW_HZ + len(self._history)
            known, steps = len(self._history) - 1, seconds * SLOW_HZ - 1
            return sliding_beat_gammas(phase, known, steps, at, kept, cycles, self._shifts), knots[:, 0], kept

        gammas, beats_s, kept = test(settings.window_s, block.good[places.start : places.stop])
        is_longer = self._evidence_s > settings.window_s
        evidence = test(self._evidence_s, clean(block.both, places, self._evidence_s))[0] if is_longer else gammas
        best, strongest, lately = evidence[..., 0].argmax(axis=1), evidence.max(axis=1), gammas[..., 1:].max(axis=1)
        self._trace(phase, cycles[np.arange(len(best)), best], beats_s, kept, first_s)
        self.measured_s = last_s
        band, results = fundamental_band(tuning.rate_hz), []
        tests = gammas[..., 0], best, strongest[:, 0], p_values(strongest[:, 0], strongest[:, 1:])
        columns = [column.tolist() for column in (*tests, chance_levels(lately, settings.alpha))]
        for own, by_ratio, row, gamma, p_value, chance_level in zip(ratios, *columns, strict=True):
            results.append(
                Synchrony(
                    ratio=own[row],
                    gamma=by_ratio[row],
                    by_ratio=dict(zip(own, by_ratio, strict=True)),
                    p_value=p_value,
                    p_corrected=p_value,
                    chance_level=chance_level,
                    null=BREATH_SHIFT,
                    band=band,
                    band_source=tuning.band_source,
                    evidence_s=self._evidence_s,
                    evidence_gamma=gamma,
                    alpha=settings.alpha,
                    breathing_hz=tuning.rate_hz,
                    note="breathing is too regular to tell" if self._too_regular and p_value > settings.alpha else "",
                )
            )
        return results

    def _renew(self, block: PairBlock, tuning: Tuning, at: int) -> None:
        settings, self._renewed_s = self.settings, block.ends_s[at]
        steps = tuning.steps(self._renewed_s)[-settings.history_s * SLOW_HZ :]
        good = clean([block.breathing.wave], range(at, at + 1), settings.history_s)[0, -len(steps) :]
        phase = np.concatenate(([0.0], (steps if good.all() else mended_steps(steps, ~good)).cumsum()))
        self._history = phase + (tuning.fundamental_angle(self._renewed_s) - phase[-1])
        self._shifts = breath_shifts(phase, tuning.rate_hz, settings.surrogates)
        held_s = min(len(phase) // SLOW_HZ, math.floor(self._renewed_s - block.other.known[at].begun_s))
        self._evidence_s = max(min(tuning.evidence_s, held_s), settings.window_s)
        self._too_regular = tuning.variation < _TOO_REGULAR

    def _phase(self, tuning: Tuning, end_s: int) -> FloatArray:
        """Return breathing's unwrapped phase without harmonics, through the history and on to `end_s`."""
        steps = tuning.steps(end_s)[len(tuning.steps(self._renewed_s)) :]
        return np.concatenate((self._history, self._history[-1] + steps.cumsum()))

    def _beats(
        self, block: PairBlock, places: Seconds, seconds: int, good: BoolArray
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """Return the normal beats of these windows as rows of time and interval, and what `_kept` says of them."""
        known, first_s = block.other.known[places.start : places.stop], block.ends_s[places.start] - seconds
        knots = between(known[-1].rows, first_s, block.ends_s[places[-1]])
        return knots, *_kept(knots, np.array([own.rows[-1, 0] for own in known]), good, first_s)

    def _ratios(self, block: PairBlock, tuning: Tuning, places: Seconds) -> list[tuple[Ratio, ...]]:
        """Return the ratios to test in each window, up to the first that has too few beats or breaths."""
        window_s, phase = self.settings.window_s, self._phase(tuning, block.ends_s[places[-1]])
        steps, ends = (
            window_s * SLOW_HZ - 1,
            np.arange(len(phase) - 1 - (len(places) - 1) * SLOW_HZ, len(phase), SLOW_HZ),
        )
        breaths = ((phase[ends] - phase[ends - steps]) / math.tau).tolist()
        means_s = self._beats(block, places, window_s, block.good[places.start : places.stop])[2].tolist()
        enough = itertools.takewhile(lambda window: window[0] and window[1] >= 2, zip(means_s, breaths, strict=True))
        return [beat_ratios(steps / SLOW_HZ / mean_s / count) for mean_s, count in enough]

    def _trace(self, phase: FloatArray, cycles: FloatArray, beats_s: FloatArray, kept: BoolArray, first_s: int) -> None:
        """Add each beat to the traces, with the first window that reaches it."""
        last_sample_s = first_s - 1 / SLOW_HZ
        fresh = np.arange(*beats_s.searchsorted((last_sample_s - self._unseen_s(first_s), math.inf), "right"))
        windows = np.ceil(beats_s[fresh] - last_sample_s).astype(int).clip(0, len(kept) - 1)
        beats_s, windows = beats_s[fresh][shown := kept[windows, fresh]], windows[shown]
        places = (beats_s - self._renewed_s) * SLOW_HZ + len(self._history)
        turns = np.interp(places, np.arange(float(len(phase))), phase) / math.tau
        self.synchrogram.extend(np.array([beats_s, turns % 1]).T)
        self.settled.extend(np.array([beats_s, (0.5 - cycles[windows] * turns) % 1 - 0.5]).T)
