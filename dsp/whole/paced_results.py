"""An experiment's results: for each block, each breath, and the subject."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.direction.granger import usual_way
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.measures.coupling import UNDETERMINED, WAYS, Mcr
from breathsync.dsp.measures.driver import Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.paced.breath_cycles import BreathCycle, HeartCycle, breath_cycles, heart_cycle
from breathsync.dsp.paced.following import CuedBreath, Lapse, Tally, find_lapses, tally
from breathsync.dsp.paced.resonance import Resonance
from breathsync.dsp.paced.sinus_arrhythmia import block_rsa_ms, breath_rsas_ms
from breathsync.dsp.paced.swings import Swing
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.phase.breathing import usual_length_s
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import MEASURED
from breathsync.dsp.stages.measure import MeasureType
from breathsync.dsp.stages.signal_kind import BlockMeasure
from breathsync.dsp.stages.view import Past
from breathsync.dsp.whole.band_modulation import BandModulation, found_over_blocks
from breathsync.dsp.whole.block_gamma import BlockGamma, block_gammas
from breathsync.dsp.whole.heart_response import swing_column
from breathsync.dsp.whole.not_sinus import block_variability
from breathsync.dsp.whole.whole_recording import WholeRecording

WHOLE = "recording"


@dataclass(frozen=True, kw_only=True)
class PlayedBlock:
    """A block of a protocol, as it was played."""

    attempt: int
    """From 1. Each start of the pacer is another."""
    number: int
    name: str
    kind: str
    spans_s: tuple[tuple[float, float], ...]
    """A pause parts them. One that is still going on ends at infinity."""
    start_found: bool = False
    """Whether the protocol's start was found from the breathing. The subject's usual lag is then unknown."""


WHOLE_BLOCK = PlayedBlock(attempt=0, number=1, name=WHOLE, kind=WHOLE, spans_s=((0, math.inf),))


@dataclass(frozen=True, kw_only=True)
class PairInBlock:
    """Of the windows that lie wholly inside the block."""

    windows: int
    median_gamma: float | None
    significant_share: float | None
    median_delta_mcr: float | None
    direction: str
    """That of over half of the windows."""


@dataclass(frozen=True, kw_only=True)
class BlockResults:
    """What was measured in one block."""

    block: PlayedBlock
    spans_s: list[tuple[float, float]]
    """Those of the block, as far as they were recorded and are still kept."""
    start_s: float
    end_s: float
    duration_s: float
    cued_per_min: float | None
    breathing_per_min: float | None
    following: Tally
    heart: Variability | None
    swing_bpm: float | None
    lag_deg: float | None
    pairs: dict[str, PairInBlock]


@dataclass(frozen=True)
class BlockShape:
    """The medians of a block's breaths; and the RSA and the heart rate of its average breath."""

    inhale_s: float | None
    inhale_hold_s: float | None
    exhale_s: float | None
    exhale_hold_s: float | None
    depth: float | None
    rsa_ms: float | None
    heart: HeartCycle | None


def _median(values: Sequence[float] | FloatArray) -> float | None:
    return float(np.median(values)) if len(values) else None


def within_spans(spans_s: Sequence[tuple[float, float]], starts_s: FloatArray, ends_s: FloatArray) -> np.ndarray:
    inside = np.zeros(len(starts_s), dtype=bool)
    for start_s, end_s in spans_s:
        inside |= (starts_s >= start_s - 1e-6) & (ends_s <= end_s + 1e-6)
    return inside


def whole_breaths(onsets_s: FloatArray, times_s: FloatArray, good: BoolArray) -> FloatArray:
    """Return rows of onset and length. `good` says where breathing was measured, on the slow grid's times."""
    bad, lengths_s = np.append(0, np.cumsum(~good))[times_s.searchsorted(onsets_s)], np.diff(onsets_s)
    return np.column_stack((onsets_s[:-1], lengths_s))[np.diff(bad) / SLOW_HZ < np.minimum(0.2 * lengths_s, 4)]


class PacedResults:
    """Each result is worked out when it is first asked for. With no protocol, the recording is one block."""

    def __init__(self, whole: WholeRecording, blocks: Sequence[PlayedBlock]) -> None:
        self.whole, self._view = whole, whole.view
        self._played = blocks or [WHOLE_BLOCK]
        self.cued = whole.cued

    @property
    def start_found(self) -> bool:
        return any(block.start_found for block in self._played)

    @cached_property
    def lapses(self) -> list[Lapse]:
        return find_lapses(self.cued)

    @cached_property
    def breaths(self) -> FloatArray:
        """Rows of onset and length, for the measured breaths in which no bad stretch can have hidden an onset."""
        return whole_breaths(self._view.onsets_s, self.whole.times_s, self.whole.good_breathing)

    @property
    def independent_cues(self) -> list[CuedBreath]:
        """None if their start was found from the breaths, since they then agree whichever way up the signal is."""
        return [] if self.start_found else self.cued

    @property
    def swings(self) -> list[Swing]:
        return self.whole.heart_response.swings

    @cached_property
    def cycles(self) -> list[BreathCycle]:
        """There are none unless breathing was measured."""
        whole, view = self.whole, self._view
        if view.breathing_source != MEASURED:
            return []
        return breath_cycles(self.breaths, whole.times_s, whole.unfilled_wave, view.sensor, view.clipped_s)

    @cached_property
    def rsas_ms(self) -> dict[float, float]:
        """By inhale onset, for the breaths in which no interval was dropped."""
        whole_s = {swing.time_s for swing in self.swings}
        rsas_ms = zip(self.cycles, breath_rsas_ms(self.cycles, self.whole.intervals).tolist(), strict=True)
        return {cycle.time_s: rsa_ms for cycle, rsa_ms in rsas_ms if cycle.time_s in whole_s}

    @property
    def steady(self) -> BoolArray:
        return self.whole.heart_response.steady

    @property
    def resonance(self) -> Resonance | None:
        return self.whole.resonance

    @cached_property
    def blocks(self) -> list[BlockResults]:
        first_s, last_s = self.whole.start_s, self._view.second
        results = []
        for block in self._played:
            spans_s = [(max(a, first_s), min(b, last_s)) for a, b in block.spans_s if a < last_s and b > first_s]
            if spans_s:
                results.append(self._block(block, spans_s))
        return results

    @cached_property
    def gammas(self) -> list[dict[str, BlockGamma | Absent]]:
        """For each of `blocks`, each pair's γ over the whole of it. It is for a finished recording."""
        return [block_gammas(self.whole, block.spans_s) for block in self.blocks]

    @cached_property
    def shapes(self) -> list[BlockShape]:
        """For each of `blocks`. It is for a finished recording, as are the next two."""
        return [self._shape(block.spans_s) for block in self.blocks]

    @cached_property
    def of_kinds(self) -> dict[str, tuple[BlockMeasure, list[Any]]]:
        """By kind of signal, what it measures in a block, and its result for each of `blocks`."""
        whole, found = self.whole, {}
        for name in self._view.faults:
            if name in KINDS and (own := KINDS[name].by_block):
                first, *others = (whole.knots(own.traces[0], trace) for trace in own.traces)
                beats = np.column_stack((first, *(knots[:, 1] for knots in others)))
                inside = (within_spans(block.spans_s, beats[:, 0], beats[:, 0]) for block in self.blocks)
                found[name] = own, [own.measure(beats[kept], whole.intervals, whole.settings) for kept in inside]
        return found

    @property
    def breathing_rates_per_min(self) -> list[float]:
        return [block.breathing_per_min for block in self.blocks if block.breathing_per_min]

    @cached_property
    def modulations(self) -> list[BandModulation]:
        """It is empty if no EEG band was analysed."""
        blocks = zip(self.blocks, self.gammas, strict=True) if self.whole.band_pairs else ()
        return [BandModulation(self.whole, self.whole.inside(block.spans_s), gammas) for block, gammas in blocks]

    @cached_property
    def modulated(self) -> list[str]:
        """The band pairs that wax and wane with breathing, over all the blocks. The deepest is first."""
        return found_over_blocks(self.modulations, self.whole.settings.alpha)

    def _shape(self, spans_s: Sequence[tuple[float, float]]) -> BlockShape:
        starts_s, lengths_s = np.array([(cycle.time_s, cycle.length_s) for cycle in self.cycles]).reshape(-1, 2).T
        cycles = [*itertools.compress(self.cycles, within_spans(spans_s, starts_s, starts_s + lengths_s))]
        medians = {
            name: _median([value for cycle in cycles if math.isfinite(value := getattr(cycle, name))])
            for name in ("inhale_s", "inhale_hold_s", "exhale_s", "exhale_hold_s", "depth")
        }
        if self.whole.is_mostly_not_sinus(spans_s):
            return BlockShape(**medians, rsa_ms=None, heart=None)
        knots, whole_beats = self.whole.intervals, [cycle for cycle in cycles if cycle.time_s in self.rsas_ms]
        return BlockShape(**medians, rsa_ms=block_rsa_ms(cycles, knots), heart=heart_cycle(whole_beats, knots))

    def worked_out(self) -> "PacedResults":
        """Do all the work now, so that a reader on another thread need not wait."""
        _ = self.lapses, self.resonance, self.blocks
        return self

    def _column(self, name: str) -> FloatArray:
        return swing_column(self.swings, name)

    def _block(self, block: PlayedBlock, spans_s: list[tuple[float, float]]) -> BlockResults:
        view = self._view
        cues_s = np.array([cue.time_s for cue in self.cued]) + 0.01
        cued = [cue for cue, inside in zip(self.cued, within_spans(spans_s, cues_s, cues_s), strict=True) if inside]
        starts_s, lengths_s = self.breaths.T
        lengths_s = lengths_s[within_spans(spans_s, starts_s, starts_s + lengths_s)]
        swung = within_spans(spans_s, self._column("time_s"), self._column("time_s") + self._column("length_s"))
        swung &= not self.whole.is_mostly_not_sinus(spans_s)
        turn = np.exp(1j * np.radians(self._column("lag_deg")[swung]))
        return BlockResults(
            block=block,
            spans_s=spans_s,
            start_s=spans_s[0][0],
            end_s=spans_s[-1][1],
            duration_s=sum(end_s - start_s for start_s, end_s in spans_s),
            cued_per_min=_median([60 / cue.length_s for cue in cued]),
            breathing_per_min=60 / usual_length_s(lengths_s) if len(lengths_s) else None,
            following=tally(cued),
            heart=self._heart(spans_s),
            swing_bpm=_median(self._column("swing_bpm")[swung]),
            # Lags that point every way have no mean.
            lag_deg=math.degrees(np.angle(turn.mean())) if len(turn) >= 3 and abs(turn.mean()) > 0.5 else None,
            pairs={pair: self._pair(pair, spans_s) for pair in view.pairs},
        )

    def _heart(self, spans_s: list[tuple[float, float]]) -> Variability | None:
        view = self._view
        if view.beat_account is None:
            return None
        knots, beats = (
            rows[within_spans(spans_s, rows[:, 0] - rows[:, 1], rows[:, 0])]
            for rows in (self.whole.intervals, view.beat_account.rows)
        )
        return block_variability(knots, beats, view.bad_stretches[view.heart_channel], self.whole.settings)

    def _pair(self, pair: str, spans_s: list[tuple[float, float]]) -> PairInBlock:
        gammas, couplings = self.past(pair, Gamma, spans_s), self.past(pair, Mcr, spans_s)
        ways = [WAYS[int(index)] for index in self.past(pair, Driver, spans_s)["way"]]
        return PairInBlock(
            windows=len(gammas.rows),
            median_gamma=_median(gammas["gamma"]),
            significant_share=float(gammas["significant"].mean()) if len(gammas.rows) else None,
            median_delta_mcr=_median(couplings["delta_mcr"]),
            direction=usual_way(ways, UNDETERMINED) if ways else "",
        )

    def past(self, pair: str, measure: MeasureType, spans_s: Sequence[tuple[float, float]]) -> Past:
        """Return the measure's windows that have values and lie wholly inside one of these spans."""
        past, settings = self._view.pairs[pair].past[measure], self.whole.settings
        window_s = settings.mcr_window_s if measure in (Mcr, Driver) else settings.window_s
        return past.where(within_spans(spans_s, past.times_s - window_s, past.times_s))
