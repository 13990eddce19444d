"""A paced experiment's results, as rows and as keys of the summary."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from breathsync.dsp.paced.breath_cycles import POINTS, BreathCycle
from breathsync.dsp.paced.following import CuedBreath, Lapse, Tally, following_answer, tally
from breathsync.dsp.paced.hrv_names import HRV
from breathsync.dsp.paced.swings import Swing
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import DERIVED, electrode_of
from breathsync.dsp.whole.band_modulation import BandResult
from breathsync.dsp.whole.block_gamma import BlockGamma
from breathsync.dsp.whole.paced_results import BlockResults, PacedResults
from breathsync.dsp.whole.practice_results import whole_score
from breathsync.stream.outputs.cells import number_cell, number_cells, text_cell
from breathsync.stream.pacer.protocol import FIXED, Protocol
from breathsync.stream.settings.practice_settings import PRACTICE, PracticeRun

Row = dict[str, object]

_PARTS = ("inhale_s", "inhale_hold_s", "exhale_s", "exhale_hold_s")


def cued_row(cued: CuedBreath) -> Row:
    return number_cells(cued, "lag_s", "rate_error_per_min", time_s=4) | {
        "cued_per_min": number_cell(60 / cued.length_s, 3),
        "answer": cued.answer.text,
        "onsets": cued.onsets if cued.answer else "",
    }


def _tally_cells(counted: Tally) -> Row:
    cells = number_cells(counted, "lag_s", "rate_error_per_min", cues=0, followed=0, missed=0, extra=0)
    return cells if counted.cues else {}


def lapse_row(lapse: Lapse) -> Row:
    return number_cells(lapse, start_s=1, end_s=1) | _tally_cells(lapse.tally)


def swing_row(swing: Swing, steady: bool) -> Row:
    return number_cells(swing, "time_s", "swing_bpm") | {
        "breathing_per_min": number_cell(swing.rate_per_min),
        "phase_lag_deg": number_cell(swing.lag_deg, 0),
        "depth": _four_figures(swing.depth),
        "steady": int(steady),
    }


def _block_cells(results: BlockResults) -> Row:
    block = results.block
    return {"attempt": block.attempt or "", "block": block.number, "name": text_cell(block.name)}


def _four_figures(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.4g}"


def cycle_row(cycle: BreathCycle, rsa_ms: float | None) -> Row:
    times = number_cells(cycle, "time_s", "exhale_onset_s", *_PARTS)
    return {**times, "depth": _four_figures(cycle.depth), "rsa_ms": number_cell(rsa_ms, 1)}


def heart_cycle_rows(paced: PacedResults) -> Iterator[Row]:
    for results, shape in zip(paced.blocks, paced.shapes, strict=True):
        if heart := shape.heart:
            for at, share in enumerate(heart.shares.tolist()):
                yield {
                    **_block_cells(results),
                    "part": "inhale" if at < POINTS else "exhale",
                    "share": number_cell(share, 3),
                    "heart_rate_bpm": number_cell(heart.rates_bpm[at]),
                    "error_bpm": number_cell(heart.errors_bpm[at]),
                    "breaths": heart.breaths,
                }


def modulation_rows(paced: PacedResults) -> Iterator[Row]:
    pairs, has_phase = paced.whole.view.pairs, paced.whole.view.breathing_source != DERIVED
    for results, found in zip(paced.blocks, paced.modulations, strict=False):
        for pair, result in found.results.items():
            where = {
                "pair": pair,
                "band": pairs[pair].band,
                "electrode": text_cell(electrode_of(pair)),
            }
            yield {**_block_cells(results), **where, **_band_cells(result, has_phase=has_phase)}


def _band_cells(result: BandResult | Absent, *, has_phase: bool) -> Row:
    if isinstance(result, Absent):
        return {"reason": result.reason}
    fit = result.modulation
    return block_gamma_cells(result.test, 0) | {
        "amplitude": f"{fit.mean:.4g}",
        "depth": number_cell(fit.depth, 4),
        "phase_deg": number_cell(fit.phase_deg if has_phase else None, 1),
        "modulation_index": _four_figures(fit.index),
        "caution": result.caution,
    }


def played_rows(paced: PacedResults) -> list[Row]:
    rows = [
        _played_cells(results)
        | number_cells(shape, *_PARTS, rsa_ms=1)
        | {"beat_source": paced.whole.view.beat_source, "depth": _four_figures(shape.depth)}
        for results, shape in zip(paced.blocks, paced.shapes, strict=True)
    ]
    for own, results in paced.of_kinds.values():
        for row, result in zip(rows, results, strict=True):
            row[own.reason_column] = "; ".join(result.reasons)
            for column, (attribute, decimals, _, _) in own.columns.items():
                row[column] = number_cell(getattr(result, attribute), decimals)
    return rows


def _played_cells(results: BlockResults) -> Row:
    heart = results.heart or Variability(intervals=0, reason="no ECG")
    return {
        **_block_cells(results),
        **number_cells(results, "start_s", "end_s", "duration_s", "cued_per_min", "breathing_per_min", "swing_bpm"),
        **number_cells(heart, "heart_rate_bpm", intervals=0, **{name: own.decimals + 2 for name, own in HRV.items()}),
        **_tally_cells(results.following),
        "kind": text_cell(results.block.kind),
        "phase_lag_deg": number_cell(results.lag_deg, 0),
        "reason": heart.reason,
    }


def block_gamma_cells(overall: BlockGamma | Absent, windows: int) -> Row:
    if isinstance(overall, Absent):
        return {"gamma_reason": overall.reason, "reason": "" if windows else overall.reason}
    numbers = number_cells(overall, gamma=4, p_value=4, p_corrected=4, clean_share=3)
    return {**numbers, **overall.ratio._asdict(), "null": overall.null, "reason": ""}


def played_pair_row(results: BlockResults, pair: str, overall: BlockGamma | Absent) -> Row:
    found = results.pairs[pair]
    row = _block_cells(results) | number_cells(found, windows=0, median_gamma=4, significant_share=3)
    row |= {"pair": pair, "median_delta_mcr": number_cell(found.median_delta_mcr, 5), "direction": found.direction}
    return row | block_gamma_cells(overall, found.windows)


def paced_summary(paced: PacedResults) -> dict[str, Any]:
    counted = tally(paced.cued)
    lapses_s = sum((lapse.end_s - lapse.start_s for lapse in paced.lapses), 0.0)
    lapses = {"lapses": len(paced.lapses), "lapses_s": lapses_s}
    return {
        "following": asdict(counted) | lapses | {"answer": following_answer(paced.cued)} if counted.cues else None,
        "resonance": paced.resonance and asdict(paced.resonance),
    }


def practice_summary(paced: PacedResults, protocol: Protocol | None, run: PracticeRun | None) -> dict[str, Any]:
    """Return the key `practice`, if a block of that name was played. Only `shown_…` owes anything to a sham."""
    played = [block for block in paced.blocks if (block.block.name, block.block.kind) == (PRACTICE, FIXED)]
    if not played or protocol is None:
        return {}
    view, block = paced.whole.view, played[-1]
    true = whole_score(view, block.start_s, block.end_s)
    shown = whole_score(view, block.start_s, block.end_s, run.sham) if run and run.sham else true
    rates_hz = {number: own.start_hz for number, own in enumerate(protocol.blocks, 1)}
    rate_hz = rates_hz.get(block.block.number, 0.0)
    told = {"shown_score": shown.score, "shown_reason": shown.reason}
    return {PRACTICE: {"duration_s": block.duration_s, "rate_per_min": 60 * rate_hz, **asdict(true), **told}}
