"""The synchronisation index γ, with its test against surrogates, and the epochs in which it stays significant."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.measures.beat_gamma import BeatTest
from breathsync.dsp.measures.rhythm_gamma import RhythmTest
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.phase.bands import ORDERS, Ratio
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import stretches_of
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.measure import Measure, PairBlock
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.stages.view import PairView
from breathsync.dsp.synchrony.epochs import Epoch, EpochFinder
from breathsync.dsp.synchrony.null import Null, family_p_values


@dataclass(frozen=True, kw_only=True)
class GammaDetails:
    """Each array has rows of a time and a phase in cycles."""

    epoch: Epoch | None
    """The one that is going on."""
    epochs: tuple[Epoch, ...]
    """Those that have ended."""
    settled: FloatArray
    """The phase difference at the best ratio."""
    synchrogram: FloatArray
    """Breathing's phase at each beat, or the rhythm's phase at each inhale onset."""


def _gamma_at(ratio: Ratio) -> Callable[[Synchrony], float | None]:
    return lambda result: result.by_ratio.get(ratio)


ORDER_FIELDS = tuple(f"gamma_{order.cycles}_{order.breaths}" for order in ORDERS)
_TABLE, _SENT = Output.TABLE, Output.TABLE | Output.MQTT


class Gamma(Measure[Synchrony]):
    """docs/results.md explains each field."""

    name, reason_column = "gamma", "reason"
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
        *(Field(name, outputs=Output.PLOT, read=_gamma_at(ORDERS[at])) for at, name in enumerate(ORDER_FIELDS)),
    )

    def __init__(self, pair: Pair, settings: AnalysisSettings) -> None:
        super().__init__(pair, settings)
        self._test = (BeatTest if pair.beats else RhythmTest)(pair, settings)
        self._finder = EpochFinder(pair.name, settings)
        self._epochs: tuple[Epoch, ...] = ()
        self._nulls: list[Null | None] = []

    @classmethod
    def for_pair(cls, pair: Pair, settings: AnalysisSettings) -> "Gamma":
        return cls(pair, settings)

    def measure_block(self, block: PairBlock) -> list[Synchrony | Absent]:
        results: list[Synchrony | Absent] = []
        self._nulls = [None] * len(block.absent)
        tunings = [absent or tuning for absent, tuning in zip(block.absent, block.breathing.tunings, strict=True)]
        for tuning, places in stretches_of(tunings):
            if isinstance(tuning, Absent):
                results += [tuning] * len(places)
                continue
            while (first := len(results)) < places.stop:
                results += self._test.measure(block, tuning, range(first, places.stop))
                self._nulls[first : len(results)] = [self._test.null] * (len(results) - first)
        return results

    @classmethod
    def correct_family(cls, family: Sequence[tuple["Gamma", list[Any]]]) -> None:
        """Windows in which the same channels have the same nulls are corrected together."""
        columns = [
            [id(null) if isinstance(result, Synchrony) else 0 for null, result in zip(own._nulls, results, strict=True)]
            for own, results in family
        ]
        end = 0
        for nulls, alike in itertools.groupby(zip(*columns, strict=True)):
            first, end = end, end + len(list(alike))
            if len(tested := list(itertools.compress(family, nulls))) < 2:
                continue
            gammas = np.array([[result.evidence_gamma for result in results[first:end]] for _, results in tested])
            surrogates = np.array([null.gammas for own, _ in tested if (null := own._nulls[first])])
            for (_, results), column in zip(tested, family_p_values(gammas.T, surrogates).T.tolist(), strict=True):
                for at, p_value in enumerate(column, first):
                    results[at] = results[at].corrected(p_value)

    def ended_epochs(self, ends_s: range, results: Sequence[Synchrony | Absent]) -> list[tuple[int, Epoch]]:
        ended = []
        for end_s, result in zip(ends_s, results, strict=True):
            if isinstance(result, Absent):
                epoch = self._finder.close()
            else:
                p_value = 1.0 if result.caution else result.p_value
                epoch = self._finder.process(end_s, result.ratio, p_value, result.p_corrected, result.null)
            if epoch:
                self._epochs = (*(old for old in self._epochs if old.end_s > epoch.end_s - self.settings.kept_s), epoch)
                ended.append((end_s, epoch))
        return ended

    def figure_details(self) -> GammaDetails:
        test = self._test
        return GammaDetails(
            epoch=self._finder.current,
            epochs=self._epochs,
            settled=test.settled.rows,
            synchrogram=test.synchrogram.rows,
        )


def gamma_details(view: PairView) -> GammaDetails:
    return view.details[Gamma]
