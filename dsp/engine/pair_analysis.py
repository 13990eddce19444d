"""Every measure of one pair, block by block."""

from collections.abc import Sequence

import numpy as np

from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import EDGE_S, BreathingBlock, stretches_of
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import Window, Windows
from breathsync.dsp.stages.measure import MeasureType, PairBlock, fields_of, values_of
from breathsync.dsp.stages.series_block import SeriesBlock, clean, clean_counts, lacking
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.stages.view import PairView, Past
from breathsync.dsp.trail import Trail

_NOTHING_YET = Absent("")
_PLOTTED_EVERY_S = 5  # A slow measure has a row for each result, and one more each time that its values end.


class PairAnalysis:
    """Runs a pair's measures, and keeps what its figures need."""

    def __init__(self, pair: Pair, measures: Sequence[MeasureType], settings: AnalysisSettings) -> None:
        self.pair = pair
        self.measures = {measure: own for measure in measures if (own := measure.for_pair(pair, settings))}
        self._newest: Window | None = None
        self._names = {
            measure: tuple(field.name for field in fields_of([measure], Output.PLOT)) for measure in measures
        }
        self._past = {
            measure: Trail(1 + len(names), settings.kept_s // max(min(measure.every_s // 2, _PLOTTED_EVERY_S), 1) + 1)
            for measure, names in self._names.items()
        }

    def measure(self, breathing: BreathingBlock, other: SeriesBlock, failures: dict[str, str] | None) -> PairBlock:
        """Return the block with each measure's results. With `failures`, one that raises stops no other."""
        settings, both = breathing.settings, (breathing.wave, other)
        good = clean(both, range(len(other.ends_s)), settings.window_s)
        absent = [
            reason or (tuning if isinstance(tuning, Absent) else None)
            for reason, tuning in zip(lacking(both, good, EDGE_S, settings.delay_s), breathing.tunings, strict=True)
        ]
        block = PairBlock(breathing, other, good, absent, failures)
        for declared, measure in self.measures.items():
            try:
                block.results[declared] = measure.measure_block(block)
            except Exception as error:
                block.results[declared] = [block.failed(measure.name, error)] * len(good)
        return block

    def windows(self, block: PairBlock, followed_shares: Sequence[float | None]) -> Windows:
        """Return a block's final results, and keep what is new in them for the figures."""
        good, ends_s, wave = block.good, block.ends_s, block.breathing.wave
        full_from_s = np.maximum(wave.begun_s, block.other.begun_s) + block.breathing.settings.window_s + EDGE_S
        shares = zip((clean_counts(good) / good.shape[1]).tolist(), ends_s, full_from_s.tolist(), strict=True)
        clean_shares = [share if end_s >= from_s else None for share, end_s, from_s in shares]
        windows = Windows(ends_s, self.pair.name, block.results, block.breathing.origin, followed_shares, clean_shares)
        for declared, results in block.results.items():
            last, rows = self._newest.results[declared] if self._newest else _NOTHING_YET, []
            values = values_of(declared, Output.PLOT)
            for result, places in stretches_of(results):
                # One row of NaN breaks a figure's line where values end.
                if result is not last and not (isinstance(result, Absent) and isinstance(last, Absent)):
                    rows.append([ends_s[places.start], *values(result)])
                last = result
            self._past[declared].extend(rows)
        self._newest = windows[-1]
        return windows

    def view(self) -> PairView | None:
        if self._newest is None:
            return None
        return PairView(
            window=self._newest,
            kind=self.pair.kind,
            channel=self.pair.series.channel,
            family=self.pair.family,
            band=self.pair.band,
            past={measure: Past(self._names[measure], trail.rows) for measure, trail in self._past.items()},
            details={declared: measure.figure_details() for declared, measure in self.measures.items()},
        )
