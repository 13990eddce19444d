"""A paced experiment's results in words, for the page and the report."""

from collections.abc import Sequence

from breathsync.dashboard.words.number_text import BLANK, clock, shown
from breathsync.dsp.paced.following import Tally
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.whole.band_modulation import BandModulation
from breathsync.dsp.whole.paced_results import BlockResults, PacedResults

_HEART_HEADINGS = ("Heart, /min", "SDNN, ms", "RMSSD, ms", "LF, ms²", "HF, ms²", "Swing, /min", "Phase lag, °")


def hrv_bands(settings: AnalysisSettings) -> str:
    return "LF is {:g}–{:g} Hz and HF {:g}–{:g} Hz".format(*settings.lf_hz, *settings.hf_hz)


def slips(counted_up: Tally) -> str:
    return f"{counted_up.missed} missed, {counted_up.extra} extra"


def block_names(blocks: Sequence[BlockResults]) -> list[str]:
    """Name each block, with its attempt if the protocol was played more than once."""
    played = [block.block for block in blocks]
    several = len({block.attempt for block in played} - {0}) > 1
    return [
        f"{f'{block.attempt}.' if several else ''}{block.number}: {block.name}" if block.attempt else "whole recording"
        for block in played
    ]


def named_modulations(paced: PacedResults) -> dict[str, BandModulation]:
    """Return the EEG bands' results by block. A recording that is one block has no name."""
    names = block_names(paced.blocks) if len(paced.blocks) > 1 else [""]
    return dict(zip(names, paced.modulations, strict=False))


def _time(block: BlockResults) -> str:
    """A block in several spells did not last from its first start to its last end."""
    spells = sum(start_s < block.end_s and end_s > block.start_s for start_s, end_s in block.block.spans_s)
    if spells > 1:
        return f"{clock(round(block.duration_s))} in {spells} spells"
    return f"{clock(block.start_s)}–{clock(block.end_s)}"


def block_table(blocks: Sequence[BlockResults]) -> list[list[str]]:
    rows = [["Block", "Time", "Cued, /min", "Breathing, /min", "Followed", *_HEART_HEADINGS]]
    for name, block in zip(block_names(blocks), blocks, strict=True):
        heart, following = block.heart or Variability(intervals=0), block.following
        rows.append(
            [
                name,
                _time(block),
                shown(block.cued_per_min, ".1f"),
                shown(block.breathing_per_min, ".1f"),
                f"{following.followed} of {following.cues}" if following.cues else BLANK,
                shown(heart.heart_rate_bpm, ".1f"),
                *(shown(value, ".0f") for value in (heart.sdnn_ms, heart.rmssd_ms, heart.lf_ms2, heart.hf_ms2)),
                shown(block.swing_bpm, ".1f"),
                shown(block.lag_deg, "z.0f"),
            ]
        )
    return rows
