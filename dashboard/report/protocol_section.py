"""The report's account of the protocol: its blocks, whether it was followed, and the resonance rate."""

from collections.abc import Iterator
from typing import Any

from breathsync.dashboard.words import paced_text, sentences
from breathsync.dashboard.words.number_text import BLANK, clock, p_text, shown
from breathsync.dashboard.words.paced_text import block_names
from breathsync.dsp.kinds import EEG
from breathsync.dsp.paced.hrv_names import HRV
from breathsync.dsp.phase.bands import ONE_TO_ONE
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.signal_kind import BlockMeasure
from breathsync.dsp.whole.block_gamma import BlockGamma
from breathsync.dsp.whole.paced_results import WHOLE_BLOCK, PacedResults

Table = list[list[str]]

_MOST_LAPSES, _MOST_ACROSS = 30, 8
_FIRST_HRV_COLUMN = 6


def _breath_table(paced: PacedResults) -> tuple[str, str, Table]:
    rows = [["Block", "Inhale, s", "Held full, s", "Exhale, s", "Held empty, s", "Depth"]]
    for name, shape in zip(block_names(paced.blocks), paced.shapes, strict=True):
        parts_s = shape.inhale_s, shape.inhale_hold_s, shape.exhale_s, shape.exhale_hold_s
        depth = shape.depth and float(f"{shape.depth:.3g}")
        rows.append([name, *(shown(part_s, ".2f") for part_s in parts_s), shown(depth, "g")])
    key = (
        "Medians. A hold is a rest of 2 s or more. Depth is in the sensor's unit, and is blank if that does not "
        "measure volume or flow. Every breath is in breath_cycles.csv."
    )
    return "The breaths", key, rows


def _kind_table(paced: PacedResults, own: BlockMeasure, results: list[Any]) -> tuple[str, str, Table]:
    rows = [["Block", *(heading for _, _, heading, _ in own.columns.values())]]
    for name, result in zip(block_names(paced.blocks), results, strict=True):
        rows.append([name, *(shown(getattr(result, field), form) for field, _, _, form in own.columns.values())])
    reasons = "; ".join(dict.fromkeys(reason for result in results for reason in result.reasons))
    key = own.key(paced.breathing_rates_per_min, paced.whole.view.has_pulse_intervals)
    return own.title, f"{key} Where one is blank: {reasons}." if reasons else key, rows


def lapse_tables(paced: PacedResults) -> list[Table]:
    rows = [
        [
            f"{clock(max(lapse.start_s, 0))}–{clock(lapse.end_s)}",
            *map(str, (lapse.tally.cues, lapse.tally.missed, lapse.tally.extra)),
            shown(lapse.tally.lag_s, "+z.1f"),
        ]
        for lapse in paced.lapses[:_MOST_LAPSES]
    ]
    return [[["Not followed", "Cues", "Missed", "Extra", "Lag, s"], *rows]] if rows else []


def _gamma(overall: BlockGamma | Absent) -> str:
    if isinstance(overall, Absent):
        return overall.reason
    ratio = "" if overall.ratio == ONE_TO_ONE else f" at {overall.ratio.cycles}:{overall.ratio.breaths}"
    return f"{overall.gamma:.2f}{ratio} (p {p_text(overall.p_value)})"


def _heart_table(paced: PacedResults) -> Table:
    rsas = ["RSA, ms", *(shown(shape.rsa_ms, ".0f") for shape in paced.shapes)]
    rows = [[*row, rsa] for row, rsa in zip(paced_text.block_table(paced.blocks), rsas, strict=True)]
    if paced.blocks[0].block != WHOLE_BLOCK:
        return rows
    # The first page has the whole recording's rates, and nothing was cued.
    return [[*row[:2], *row[_FIRST_HRV_COLUMN:]] for row in rows]


def _slow_breathing(paced: PacedResults) -> str:
    settings = paced.whole.settings
    return (
        f"{paced_text.hrv_bands(settings)}. Breathing under {60 * settings.lf_hz[1]:g} a minute falls in LF, so LF/HF "
        "then says nothing of autonomic balance."
    )


def _hrv_tables(paced: PacedResults) -> Iterator[tuple[str, str, Table]]:
    """Yield every figure in a row of its own, for a few blocks at a time."""
    key = f"{_slow_breathing(paced)} The normalised powers, HF and Porges–Bohrer RSA then mislead too."
    named = list(zip(block_names(paced.blocks), paced.blocks, strict=True))
    for first in range(0, len(named), _MOST_ACROSS):
        names, blocks = zip(*named[first : first + _MOST_ACROSS], strict=True)
        rows = [["Figure", *names]]
        for name, (title, unit, decimals) in HRV.items():
            cells = (shown(getattr(block.heart, name, None), f".{decimals}f") for block in blocks)
            rows.append([f"{title}, {unit}" if unit else title, *cells])
        reasons = dict.fromkeys(
            text for block in blocks if block.heart for text in block.heart.reason.split("; ") if text
        )
        blank = f" Where one is blank: {'; '.join(reasons)}." if reasons else ""
        yield f"Every figure of HRV{', continued' if first else ''}", key + blank, rows


def block_tables(paced: PacedResults) -> list[tuple[str, str, Table]]:
    """Return each table's title, key and rows."""
    blocks = paced.blocks
    if not blocks:
        return []
    intervals = "pulse intervals" if paced.whole.view.has_pulse_intervals else "intervals"
    key = (
        f"From normal {intervals}. {_slow_breathing(paced)} "
        "Swing is the median of each breath's fastest heart rate less its slowest, whatever its "
        "cause. Phase lag is the breaths' mean. RSA is the part of the intervals that follows the breath, from peak to "
        "trough of the average breath."
    )
    view = paced.whole.view
    title = "Each block" if blocks[0].block.attempt else "The whole recording in figures"
    tables = [(title, key, _heart_table(paced))] if view.beat_source or blocks[0].block != WHOLE_BLOCK else []
    tables += _hrv_tables(paced) if view.beat_source else []
    tables += [_breath_table(paced)] if paced.cycles else []
    tables += [_kind_table(paced, own, results) for own, results in paced.of_kinds.values()]
    if len(blocks) > 1 and blocks[0].pairs:
        heart = [name for name in blocks[0].pairs if view.pairs[name].kind != EEG]
        electrodes = paced.whole.electrodes
        rows = [["Block", *(sentences.pair_title(name, view) for name in heart)]]
        rows[0] += ["Electrodes whose slow wave is above chance"] if electrodes else []
        for block_name, gammas in zip(block_names(blocks), paced.gammas, strict=True):
            p_values = [overall.p_corrected for name in electrodes if isinstance(overall := gammas[name], BlockGamma)]
            above = sum(p_value <= paced.whole.settings.alpha for p_value in p_values)
            rows.append([block_name, *(_gamma(gammas[name]) for name in heart)])
            rows[-1] += [f"{above} of {len(p_values)}" if p_values else BLANK] if electrodes else []
        key = (
            "γ over the whole block, with its ratio of cycles to breaths unless that is 1:1. The electrodes are "
            "corrected for their number. At a fixed rate this shows only a rhythm at that rate, not locking. Every "
            "electrode is in protocol_pairs.csv."
        )
        tables.append(("In step, block by block", key, rows))
    return tables
