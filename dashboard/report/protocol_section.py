"""The report's account of the protocol: its blocks, whether it was followed, and the resonance rate."""

from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import paced_text, sentences
from breathsync.dashboard.words.number_text import BLANK, clock, counted, p_text, shown
from breathsync.dashboard.words.paced_text import block_names
from breathsync.dsp.kinds import EEG
from breathsync.dsp.paced import baroreflex, following, resonance
from breathsync.dsp.paced.variability import LEAST_SPECTRUM_S
from breathsync.dsp.phase.bands import ONE_TO_ONE
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.dsp.whole.block_gamma import LEAST_BREATHS, BlockGamma
from breathsync.dsp.whole.paced_results import WHOLE_BLOCK, PacedResults
from breathsync.stream.analysis.condition_log import CONDITION
from breathsync.stream.outputs.tables import Outcome

Table = list[list[str]]

_MOST_LAPSES = 30


def _breath_table(paced: PacedResults) -> tuple[str, str, Table]:
    rows = [
        [
            name,
            *(
                shown(part_s, ".2f")
                for part_s in (shape.inhale_s, shape.inhale_hold_s, shape.exhale_s, shape.exhale_hold_s)
            ),
            shown(shape.depth, ".3g"),
        ]
        for name, shape in zip(block_names(paced.blocks), paced.shapes, strict=True)
    ]
    key = (
        "Medians. A hold is a rest of 2 s or more. Depth is in the sensor's unit, and is blank if that does not "
        "measure volume or flow. Every breath is in breath_cycles.csv."
    )
    heading = ["Block", "Inhale, s", "Held full, s", "Exhale, s", "Held empty, s", "Depth"]
    return "The breaths", key, [heading, *rows]


def _pressure_table(paced: PacedResults) -> tuple[str, str, Table]:
    named = [
        (name, reflex) for name, reflex in zip(block_names(paced.blocks), paced.baroreflexes, strict=True) if reflex
    ]
    rows = [
        [
            name,
            *(shown(value, ".0f") for value in (reflex.systolic_mmhg, reflex.diastolic_mmhg)),
            shown(reflex.gain_ms_per_mmhg, ".1f"),
            shown(reflex.coherence, ".2f"),
            shown(reflex.sequence_gain_ms_per_mmhg, ".1f"),
            shown(reflex.sequences, "d"),
        ]
        for name, reflex in named
    ]
    reasons = "; ".join(dict.fromkeys(reason for _, reflex in named for reason in reflex.reasons))
    heading = [
        "Block",
        "Systolic, mmHg",
        "Diastolic, mmHg",
        "Gain, ms/mmHg",
        "Coherence, not squared",
        "By sequences, ms/mmHg",
        "Sequences",
    ]
    key = f"The gain is the transfer function's in LF.{findings.gain_caveats(paced)}"
    key += f" Where one is blank: {reasons}." if reasons else ""
    return "Pressure and the baroreflex", key, [heading, *rows]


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
    return [[*row[:2], *row[rows[0].index("SDNN, ms") :]] for row in rows]


def block_tables(paced: PacedResults) -> list[tuple[str, str, Table]]:
    """Return each table's title, key and rows."""
    blocks = paced.blocks
    if not blocks:
        return []
    intervals = "pulse intervals" if paced.whole.view.has_pulse_intervals else "intervals"
    key = (
        f"From normal {intervals}. {paced_text.hrv_bands(paced.whole.settings)}; they need "
        f"{LEAST_SPECTRUM_S} s with no gap. Breathing under {60 * paced.whole.settings.lf_hz[1]:g} a minute "
        "falls in LF, so LF/HF then says nothing of "
        "autonomic balance. Swing is the median of each breath's fastest heart rate less its slowest, whatever its "
        "cause. Phase lag is the breaths' mean. RSA is the part of the intervals that follows the breath, from peak to "
        "trough of the average breath."
    )
    if reasons := dict.fromkeys(block.heart.reason for block in blocks if block.heart and block.heart.reason):
        key += f" Where one is blank: {'; '.join(reasons)}."
    view = paced.whole.view
    title = "Each block" if blocks[0].block.attempt else sentences.pair_title(HRV_PAIR, view)
    tables = [(title, key, _heart_table(paced))] if view.beat_source or blocks[0].block != WHOLE_BLOCK else []
    tables += [_breath_table(paced)] if paced.cycles else []
    tables += [_pressure_table(paced)] if any(paced.baroreflexes) else []
    if len(blocks) > 1 and blocks[0].pairs:
        heart = [name for name in blocks[0].pairs if view.pairs[name].kind != EEG]
        electrodes = paced.whole.electrodes
        rows = [
            [
                "Block",
                *(sentences.pair_title(name, view) for name in heart),
                *(["Electrodes whose slow wave is above chance"] if electrodes else []),
            ]
        ]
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


def methods(outcome: Outcome) -> str:
    paced, protocol, parts = outcome.paced, outcome.summary["protocol"], []
    if protocol:
        parts.append(
            f'The protocol was "{protocol["name"]}" ({counted(len(protocol["blocks"]), "block")}, '
            f"{clock(protocol['duration_s'])})."
        )
    if protocol and (start_s := outcome.summary["settings"].get("protocol_start_s")) is not None:
        found = (
            f"the start at which inhale onsets fitted them best, taking the subject's lag as {following.REACTION_S} s"
        )
        start = f"−{clock(-start_s)}" if start_s <= -1 else f"{clock(start_s)}.{int(10 * max(start_s, 0)) % 10}"
        how = found if paced.start_found else "its stated start"
        parts.append(f"Its cues were not recorded, and were laid out from {start}, {how}.")
    if names := outcome.summary["settings"].get("conditions"):
        parts.append(f"The blocks were the recording's markers or annotations {', '.join(names)}.")
    elif drawn := [block.block.name for block in paced.blocks if block.block.kind == CONDITION]:
        parts.append(f"These conditions were drawn on the recording, and were blocks: {', '.join(drawn)}.")
    if outcome.summary["following"]:
        parts.append(
            f"A cue was followed if exactly one inhale onset answered it, within {following.ON_TIME} of a breath of "
            f"{following.REACTION_S} s after it and near the subject's own recent lag."
        )
    if len(paced.blocks) > 1 and paced.blocks[0].pairs:
        parts.append(f"Each block of at least {LEAST_BREATHS} breaths had one γ, tested with surrogates of that block.")
    if any(block.heart for block in paced.blocks):
        parts.append(
            "LF and HF power came from Welch's method (three Hann segments) on spline-interpolated intervals. "
            f"{paced_text.hrv_bands(paced.whole.settings)}."
        )
    if paced.cycles:
        parts.append("Exhale onset was where the lungs were fullest, by the belt or by the integral of the flow.")
    if any(baroreflex and baroreflex.systolic_mmhg for baroreflex in paced.baroreflexes):
        parts.append(
            "The baroreflex's gain was the transfer function from systolic pressure to the beat interval in LF (Hann "
            f"segments of {baroreflex.SEGMENT_S} s), and also the mean slope of three-beat sequences (steps of "
            f"at least {baroreflex.LEAST_STEP_MMHG:g} mmHg and {baroreflex.LEAST_STEP_MS:g} ms, r ≥ "
            f"{baroreflex.LEAST_CORRELATION}). Each was given only where it exceeded its surrogates."
        )
    if paced.resonance and paced.resonance.modelled:
        parts.append("The resonance rate is the peak of the passive resonator that was fitted for the verdict.")
    elif paced.resonance and paced.resonance.rate_per_min:
        depth = ", with the breath's depth as a covariate" if paced.resonance.allows_for_depth else ""
        parts.append(
            "The resonance rate is the peak of a second-order resonance curve fitted to the logarithm of each breath's "
            f"RSA at the breathing frequency{depth}. Its interval, and a test against a steady rise or fall "
            f"(p ≤ {resonance.PEAK_P}), came from {resonance.RESAMPLES} autoregressive resamples."
        )
    return "".join(f" {part}" for part in parts)
