"""A paced experiment's results, as rows and as keys of the summary."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.paced.baroreflex import Baroreflex
from breathsync.dsp.paced.breath_cycles import POINTS, BreathCycle
from breathsync.dsp.paced.following import CuedBreath, Lapse, Tally, following_answer, tally
from breathsync.dsp.paced.swings import Swing
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import DERIVED, electrode_of
from breathsync.dsp.whole.block_gamma import BlockGamma
from breathsync.dsp.whole.paced_results import BlockResults, PacedResults
from breathsync.stream.outputs.cells import number_cell, text_cell

Row = dict[str, object]

_HEART = ("heart_rate_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2")
_PARTS = ("inhale_s", "inhale_hold_s", "exhale_s", "exhale_hold_s")


def cued_row(cued: CuedBreath) -> Row:
    return {
        "time_s": number_cell(cued.time_s, 4),
        "cued_per_min": number_cell(60 / cued.length_s, 3),
        "answer": cued.answer.text,
        "onsets": cued.onsets if cued.answer else "",
        "lag_s": number_cell(cued.lag_s),
        "rate_error_per_min": number_cell(cued.rate_error_per_min),
    }


def _tally_cells(counted: Tally) -> Row:
    if not counted.cues:
        return {}
    return {
        "cues": counted.cues,
        "followed": counted.followed,
        "missed": counted.missed,
        "extra": counted.extra,
        "lag_s": number_cell(counted.lag_s),
        "rate_error_per_min": number_cell(counted.rate_error_per_min),
    }


def lapse_row(lapse: Lapse) -> Row:
    return {"start_s": number_cell(lapse.start_s, 1), "end_s": number_cell(lapse.end_s, 1), **_tally_cells(lapse.tally)}


def swing_row(swing: Swing, steady: bool) -> Row:
    return {
        "time_s": number_cell(swing.time_s),
        "breathing_per_min": number_cell(swing.rate_per_min),
        "swing_bpm": number_cell(swing.swing_bpm),
        "phase_lag_deg": number_cell(swing.lag_deg, 0),
        "depth": _depth_cell(swing.depth),
        "steady": int(steady),
    }


def _block_cells(results: BlockResults) -> Row:
    block = results.block
    return {"attempt": block.attempt or "", "block": block.number, "name": text_cell(block.name)}


def _depth_cell(depth: float | None) -> str:
    return "" if depth is None or math.isnan(depth) else f"{depth:.4g}"


def cycle_row(cycle: BreathCycle, rsa_ms: float | None) -> Row:
    times = {name: number_cell(getattr(cycle, name)) for name in ("time_s", "exhale_onset_s", *_PARTS)}
    return {**times, "depth": _depth_cell(cycle.depth), "rsa_ms": number_cell(rsa_ms, 1)}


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
    for results, found in zip(paced.blocks, paced.modulations, strict=False):
        for pair, result in found.results.items():
            row = _block_cells(results) | {
                "pair": pair,
                "band": band_of(pair),
                "electrode": text_cell(electrode_of(pair)),
            }
            if isinstance(result, Absent):
                yield row | {"reason": result.reason}
                continue
            fit = result.modulation
            yield (
                row
                | block_gamma_cells(result.test, 0)
                | {
                    "amplitude": f"{fit.mean:.4g}",
                    "depth": number_cell(fit.depth, 4),
                    "phase_deg": "" if paced.whole.view.breathing_source == DERIVED else number_cell(fit.phase_deg, 1),
                    "modulation_index": "" if math.isnan(fit.index) else f"{fit.index:.4g}",
                    "caution": result.caution,
                }
            )


def _baroreflex_cells(reflex: Baroreflex) -> Row:
    return {
        "systolic_mmhg": number_cell(reflex.systolic_mmhg, 1),
        "diastolic_mmhg": number_cell(reflex.diastolic_mmhg, 1),
        "baroreflex_ms_per_mmhg": number_cell(reflex.gain_ms_per_mmhg),
        "baroreflex_coherence": number_cell(reflex.coherence),
        "sequence_ms_per_mmhg": number_cell(reflex.sequence_gain_ms_per_mmhg),
        "sequences": number_cell(reflex.sequences, 0),
        "baroreflex_reason": "; ".join(reflex.reasons),
    }


def played_rows(paced: PacedResults) -> list[Row]:
    return [
        _played_cells(results)
        | {"beat_source": paced.whole.view.beat_source, "rsa_ms": number_cell(shape.rsa_ms, 1)}
        | {name: number_cell(getattr(shape, name)) for name in _PARTS}
        | {"depth": _depth_cell(shape.depth), **_baroreflex_cells(reflex or Baroreflex())}
        for results, shape, reflex in zip(paced.blocks, paced.shapes, paced.baroreflexes, strict=True)
    ]


def _played_cells(results: BlockResults) -> Row:
    heart = results.heart or Variability(intervals=0, reason="no ECG")
    return {
        **_block_cells(results),
        "kind": text_cell(results.block.kind),
        **{name: number_cell(getattr(results, name)) for name in ("start_s", "end_s", "duration_s")},
        "cued_per_min": number_cell(results.cued_per_min),
        "breathing_per_min": number_cell(results.breathing_per_min),
        **_tally_cells(results.following),
        "intervals": heart.intervals,
        **{name: number_cell(getattr(heart, name)) for name in _HEART},
        "swing_bpm": number_cell(results.swing_bpm),
        "phase_lag_deg": number_cell(results.lag_deg, 0),
        "reason": heart.reason,
    }


def block_gamma_cells(overall: BlockGamma | Absent, windows: int) -> Row:
    if isinstance(overall, Absent):
        return {"gamma_reason": overall.reason, "reason": "" if windows else overall.reason}
    return {
        "gamma": number_cell(overall.gamma, 4),
        "cycles": overall.ratio.cycles,
        "breaths": overall.ratio.breaths,
        "p_value": number_cell(overall.p_value, 4),
        "p_corrected": number_cell(overall.p_corrected, 4),
        "null": overall.null,
        "clean_share": number_cell(overall.clean_share, 3),
        "reason": "",
    }


def played_pair_row(results: BlockResults, pair: str, overall: BlockGamma | Absent) -> Row:
    found = results.pairs[pair]
    return {
        **_block_cells(results),
        "pair": pair,
        "windows": found.windows,
        "median_gamma": number_cell(found.median_gamma, 4),
        "significant_share": number_cell(found.significant_share, 3),
        "median_delta_mcr": number_cell(found.median_delta_mcr, 5),
        "direction": found.direction,
        **block_gamma_cells(overall, found.windows),
    }


def paced_summary(paced: PacedResults) -> dict[str, Any]:
    counted = tally(paced.cued)
    lapses = {
        "lapses": len(paced.lapses),
        "lapses_s": sum((lapse.end_s - lapse.start_s for lapse in paced.lapses), 0.0),
    }
    return {
        "following": asdict(counted) | lapses | {"answer": following_answer(paced.cued)} if counted.cues else None,
        "resonance": paced.resonance and asdict(paced.resonance),
    }
