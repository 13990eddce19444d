"""A recording is worked out a minute or less at a time. This is what a review keeps at hand of each such part."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import EEG
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR, MEASURED, Findings
from breathsync.dsp.whole.paced_results import PlayedBlock
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.condition_log import ConditionLog
from breathsync.stream.outputs.tables import Packed
from breathsync.stream.recording.recording import Place
from breathsync.stream.ward.bed.history import TREND_STEP_S

_BEAT_COLUMNS = attrgetter("time_s", "interval_s", "normal", "edited", "timing_noise_s")
_COARSE_STEP_S = 0.5
_LOOK_EVERY_S = 10  # The analysis keeps the raw samples of a little longer.


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What the recording holds, as far as it has been read."""

    settings: AnalysisSettings
    start_s: int
    origin: float | None
    pair: str
    """The pair whose γ is shown: HRV, if there are beats."""
    beat_source: str
    beat_label: str
    heart_channel: str
    breath_label: str | None
    """Empty if breathing is derived, and None if there is none."""
    breathing_measured: bool
    falls: bool
    electrodes: tuple[str, ...]
    played: tuple[PlayedBlock, ...]
    conditions: ConditionLog


def layout_of(analysis: Analysis) -> Layout:
    view, heart, breathing = analysis.snapshot(), analysis.pipeline.heart, analysis.pipeline.breathing
    pairs = [pair for pair in view.pairs if pair != HEARTBEAT_PAIR]
    return Layout(
        settings=view.settings,
        start_s=analysis.recorded.from_s,
        origin=analysis.origin,
        pair=HRV_PAIR if HRV_PAIR in pairs else next(iter(pairs), ""),
        beat_source=view.beat_source,
        beat_label=heart.setup.label if heart else "",
        heart_channel=view.heart_channel,
        breath_label=breathing.setup.label if breathing else None,
        breathing_measured=bool(breathing and breathing.origin == MEASURED),
        falls=view.sensor.falls,
        electrodes=tuple(analysis.routing.labels.get(EEG, ())),
        played=analysis.markers.cue_log.blocks,
        conditions=copy.deepcopy(analysis.markers.conditions),
    )


class Wave:
    """One part's rows of time and value, in half the memory."""

    def __init__(self, rows: FloatArray) -> None:
        self._shift = np.array([rows[0, 0], 0])
        self._fine, self._coarse = (
            (own - self._shift).astype(np.float32) for own in (rows, extremes(rows, _COARSE_STEP_S))
        )

    def rows(self, step_s: float) -> FloatArray:
        """Return enough rows to draw the lowest and the highest of each step."""
        return (self._coarse if step_s >= _COARSE_STEP_S else self._fine) + self._shift


@dataclass(frozen=True, kw_only=True)
class Part:
    """A stretch of the recording, worked out."""

    end_s: float
    checkpoint: tuple[Analysis, Place]
    """The analysis at the part's end. Only copies of it are run."""
    findings: Packed
    """What had been made final by then."""
    waves: Mapping[str, Wave]
    outline: Findings
    """Its alerts, markers and bad stretches, and what a bed's trends need."""
    beats: FloatArray
    """Rows of time, interval, and 1 or 0 for whether that is normal and whether it is edited."""
    dropped: tuple[str, ...]
    """For each beat, why its interval is left out."""
    onsets_s: FloatArray
    rates: FloatArray
    """Rows of time, heart rate and breathing rate."""
    gammas: FloatArray
    """Rows of a window's end and γ."""


def _rows(rows: list[tuple[float, ...]], width: int) -> FloatArray:
    return np.array(rows, dtype=float).reshape(-1, width)


def _number(rate: float | Absent | None) -> float:
    return rate if isinstance(rate, float) else math.nan


def part_of(
    found: Findings,
    end_s: float,
    layout: Layout,
    *,
    checkpoint: tuple[Analysis, Place],
    findings: Packed,
    waves: Mapping[str, Wave],
) -> Part:
    """`found` is `findings` and, in the last part, what the recording's end adds to them."""
    rates = [(second, own) for second, own in found.rates if second % TREND_STEP_S == 0]
    blocks = [block for block in found.blocks if block.pair == layout.pair]
    trend_s = [-(block.times_s[0] + layout.settings.delay_s) % TREND_STEP_S for block in blocks]
    gammas = [
        (time_s, result.gamma)
        for block in blocks
        for time_s, result in zip(block.times_s, block.results[Gamma], strict=True)
        if not isinstance(result, Absent)
    ]
    return Part(
        end_s=end_s,
        checkpoint=checkpoint,
        findings=findings,
        waves=waves,
        outline=Findings(
            blocks=[block.part(slice(first, None, TREND_STEP_S)) for block, first in zip(blocks, trend_s, strict=True)],
            bad_stretches=[stretch for stretch in found.bad_stretches if not band_of(stretch.channel)],
            breathing_events=found.breathing_events,
            markers=found.markers,
            alerts=found.alerts,
            scored_s=found.scored_s,
            rates=found.rates,
        ),
        beats=_rows([*map(_BEAT_COLUMNS, found.judged_beats)], 5),
        dropped=tuple(beat.dropped for beat in found.judged_beats),
        onsets_s=np.array(found.onsets_s),
        rates=_rows([(second, _number(own.get("heart")), _number(own.get("breathing"))) for second, own in rates], 3),
        gammas=_rows([*gammas], 2),
    )


def _waves(analysis: Analysis) -> Mapping[str, FloatArray]:
    """Return the raw samples of the signals that have marks, and the slow waves of the others."""
    view = analysis.pipeline.view()
    slow = {name: view.traces[name] for own in view.faults.values() for name in own if name in view.traces}
    return slow | {kind: rows for kind, rows in analysis.routing.raw.items() if len(rows)}


class WaveCollector:
    """Gathers the signals that pass through an analysis from now on."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._looked_s = analysis, analysis.time_s
        self._newest_s = {name: rows[-1, 0] for name, rows in _waves(analysis).items() if len(rows)}
        self._pieces: dict[str, list[FloatArray]] = {}

    @property
    def next_look_s(self) -> float:
        return self._looked_s + _LOOK_EVERY_S

    def look(self, *, now: bool = False) -> None:
        if now or self._analysis.time_s >= self.next_look_s:
            self._looked_s = self._analysis.time_s
            for name, rows in _waves(self._analysis).items():
                if len(new := rows[rows[:, 0].searchsorted(self._newest_s.get(name, -math.inf), "right") :]):
                    self._pieces.setdefault(name, []).append(new)
                    self._newest_s[name] = new[-1, 0]

    def waves(self) -> dict[str, Wave]:
        self.look(now=True)
        return {name: Wave(np.concatenate(pieces)) for name, pieces in self._pieces.items()}


def extremes(rows: FloatArray, step_s: float) -> FloatArray:
    """Thin rows of time and value to the lowest and the highest of each step, so that no peak is lost."""
    firsts = np.flatnonzero(np.diff(rows[:, 0] // step_s, prepend=np.nan))
    if 2 * len(firsts) >= len(rows):
        return rows
    lows, highs = np.fmin.reduceat(rows[:, 1], firsts), np.fmax.reduceat(rows[:, 1], firsts)
    times_s = np.column_stack((rows[firsts, 0], rows[np.append(firsts[1:], len(rows)) - 1, 0]))
    rising = rows[firsts, 1] <= (lows + highs) / 2
    values = np.where(rising[:, None], np.column_stack((lows, highs)), np.column_stack((highs, lows)))
    return np.column_stack((times_s.ravel(), values.ravel()))
