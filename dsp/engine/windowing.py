"""The last stage: it notes what is known at each second, and measures a whole block of those windows at once."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Protocol

from breathsync.dsp.blas import MapFunction, one_blas_thread
from breathsync.dsp.engine.pair_analysis import PairAnalysis
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.breathing_phase import BreathingBlock, BreathingPhase, KnownBreaths
from breathsync.dsp.stages.cue_series import Cues
from breathsync.dsp.stages.findings import Findings, Windows
from breathsync.dsp.stages.measure import MeasureType, PairBlock
from breathsync.dsp.stages.series import Known, Series
from breathsync.dsp.stages.series_block import SeriesBlock
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.stages.view import PairView
from breathsync.dsp.trail import Trail

LONGEST_BLOCK_S = 300


class BreathingSource(Protocol):
    """A sensor's lane, or the pacer's cues."""

    onsets: Trail
    breaths: Trail
    origin: str

    @property
    def wave(self) -> Series: ...

    @property
    def onset_angle(self) -> float: ...


class Windowing:
    """Call `note` at the end of each second, and `hand_over` whenever results are wanted."""

    def __init__(
        self,
        settings: AnalysisSettings,
        measures: Sequence[MeasureType],
        start_s: int,
        map_function: MapFunction,
        *,
        continue_on_error: bool,
    ) -> None:
        self.measures, self.map_function = tuple(measures), map_function
        self.failures: dict[str, str] | None = {} if continue_on_error else None
        """The error of each measure that has raised one, by its name."""
        self.source: BreathingSource | None = None
        self._settings, self._start_s = settings, start_s
        self._pairs: list[PairAnalysis] = []
        self._phase = BreathingPhase(settings)
        self._series: list[Series] = []
        self._noted: list[tuple[list[Known], KnownBreaths, float | None]] = []
        self._next_s, self._found = start_s, Findings()

    def follow(self, source: BreathingSource) -> None:
        """Take breathing from this source from now on."""
        self._measure()
        self.source, self._phase = source, BreathingPhase(self._settings)

    def add(self, pairs: Sequence[Pair], *, first: bool = False) -> None:
        """They replace any of the same names."""
        self._measure()
        new = [PairAnalysis(pair, self.measures, self._settings) for pair in pairs]
        kept = [old for old in self._pairs if all(old.pair.name != pair.name for pair in pairs)]
        self._pairs = new + kept if first else kept + new

    def note(self, now_s: int, cues: Cues, followed_share: float | None) -> None:
        if not ((source := self.source) and self._pairs):
            return
        if now_s != self._next_s or len(self._noted) == LONGEST_BLOCK_S:
            self._measure()
        if not self._noted:
            self._series = list(dict.fromkeys([source.wave, *(own.pair.series for own in self._pairs)]))
        breaths = source.onsets.rows, source.breaths.rows, source.onset_angle, cues.onsets.rows, cues.clean_from_s
        self._noted.append(([series.known() for series in self._series], KnownBreaths(*breaths), followed_share))
        self._next_s = now_s + 1

    def hand_over(self, findings: Findings) -> None:
        """Measure all that has been noted, and add the results."""
        self._measure()
        findings.blocks += self._found.blocks
        findings.epochs += self._found.epochs
        self._found.blocks, self._found.epochs = [], []

    def finish(self, now_s: int, findings: Findings) -> None:
        """Close the epochs. The last windows never settle, and say so."""
        self.hand_over(findings)
        if not self.source:
            return
        unsettled, warming_up = Absent(Reason.NOT_SETTLED), Absent(Reason.WARMING_UP)
        ends_s = range(max(now_s - self._settings.delay_s, self._start_s) + 1, now_s + 1)
        reasons = [warming_up if end_s < self._start_s + self._settings.window_s else unsettled for end_s in ends_s]
        for own in self._pairs:
            for measure in own.measures.values():
                findings.epochs += [epoch for _, epoch in measure.ended_epochs(range(now_s, now_s + 1), [unsettled])]
            results, no_shares = dict.fromkeys(own.measures, reasons), [None] * len(ends_s)
            if ends_s:
                findings.blocks.append(
                    Windows(ends_s, own.pair.name, results, self.source.origin, no_shares, no_shares)
                )

    def views(self) -> dict[str, PairView]:
        return {own.pair.name: view for own in self._pairs if (view := own.view())}

    def _measure(self) -> None:
        if self._noted and self.source:
            self._measure_block(self.source)

    @one_blas_thread()
    def _measure_block(self, source: BreathingSource) -> None:
        (known, breaths, followed_shares), self._noted = zip(*self._noted, strict=True), []
        ends_s = range(self._next_s - self._settings.delay_s - len(known), self._next_s - self._settings.delay_s)
        columns = zip(self._series, zip(*known, strict=True), strict=True)
        series = {own: SeriesBlock(own, ends_s, column) for own, column in columns}
        wave = series[source.wave]
        tunings = self._phase.take(wave, breaths)
        breathing = BreathingBlock(self._settings, source.origin, wave, tunings)
        # The heavy work comes when the bands are renewed.
        renewals = len(range(-ends_s[0] % self._settings.refresh_s, len(ends_s), self._settings.refresh_s))
        is_heavy = renewals * len(self._pairs) > 2
        map_function = self.map_function if is_heavy else map
        blocks = list(
            map_function(lambda own: own.measure(breathing, series[own.pair.series], self.failures), self._pairs)
        )
        self._correct_families(blocks)
        ended = []
        for own, block in zip(self._pairs, blocks, strict=True):
            for declared, measure in own.measures.items():
                ended += measure.ended_epochs(ends_s, block.results[declared])
            windows = own.windows(block, followed_shares)
            if ends_s[-1] > self._start_s:
                self._found.blocks.append(windows.part(slice(max(self._start_s + 1 - ends_s[0], 0), None)))
        self._found.epochs += [epoch for _, epoch in sorted(ended, key=itemgetter(0))]

    def _correct_families(self, blocks: Sequence[PairBlock]) -> None:
        for family in {own.pair.family for own in self._pairs} - {""}:
            members = [
                (own, block) for own, block in zip(self._pairs, blocks, strict=True) if own.pair.family == family
            ]
            for declared in members[0][0].measures:
                declared.correct_family([(own.measures[declared], block.results[declared]) for own, block in members])
