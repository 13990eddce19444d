"""A paced experiment's results in words, for the page and the report."""

from collections.abc import Sequence

from breathsync.dashboard.words.number_text import BLANK, clock, counted
from breathsync.dashboard.words.summary_text import NO_RESONANCE
from breathsync.dsp.paced.following import Tally, following_answer, opposes_cues, tally
from breathsync.dsp.paced.resonance import Resonance
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.whole.paced_results import BlockResults, PacedResults

_USUALLY_UNJUDGED = 3  # The first two cues may be settling, and the last cut short.
_HEART_HEADINGS = ("Heart, /min", "SDNN, ms", "RMSSD, ms", "LF, ms²", "HF, ms²", "Swing, /min", "Phase lag, °")


def shown(value: float | None, form: str) -> str:
    return BLANK if value is None else format(value, form).replace("-", "−")


def hrv_bands(settings: AnalysisSettings) -> str:
    return "LF is {:g}–{:g} Hz and HF {:g}–{:g} Hz".format(*settings.lf_hz, *settings.hf_hz)


def slips(counted_up: Tally) -> str:
    return f"{counted_up.missed} missed, {counted_up.extra} extra"


def following_finding(paced: PacedResults) -> tuple[str, str] | None:
    """Return a lead and a text; None if nothing was cued."""
    if not paced.cued:
        return None
    total, lapses = tally(paced.cued), paced.lapses
    if paced.whole.view.breathing_from_tone:
        return (
            "Following: unknown.",
            "Breathing was not measured, so the cues stand in for it. The results assume that they were followed.",
        )
    if not total.cues:
        return "Following: unknown.", "That needs a good breathing signal, and more than two cues."
    if opposes_cues(paced.cued):
        return "Following: unknown.", "The breaths run opposite to the cues, so the sensor may be upside down."
    timing = (
        "The protocol's start was found from these breaths, so their usual lag is unknown. The rate error was"
        if paced.start_found
        else f"Breaths began {shown(total.lag_s, '+z.1f')} s from the cue (median), with a rate error of"
    )
    text = f"{timing} {shown(total.rate_error_per_min, '+z.2f')} a minute; {slips(total)}. "
    if lapses:
        spans = ", ".join(f"{clock(max(one.start_s, 0))}–{clock(one.end_s)}" for one in lapses[:12])
        text += f"Not followed: {spans}{f' and {len(lapses) - 12} more' * (len(lapses) > 12)}."
    answer, unjudged = following_answer(paced.cued), len(paced.cued) - total.cues
    more = f"; {unjudged} more could not be judged" if unjudged > _USUALLY_UNJUDGED else ""
    followed = f"The subject followed {total.followed} of {counted(total.cues, 'cue')}{more}."
    return f"{answer.capitalize()}. {followed}", text.strip()


def resonance_finding(resonance: Resonance | None) -> tuple[str, str]:
    resonance = resonance or Resonance(breaths=0, reason=NO_RESONANCE)
    if resonance.rate_per_min is None or resonance.interval_per_min is None:
        return "Resonance rate: cannot tell.", resonance.reason
    low, high = resonance.interval_per_min
    lead = f"Resonance rate: {resonance.rate_per_min:.1f} breaths a minute."
    text = f"The 95% interval is {low:.1f} to {high:.1f}"
    if resonance.modelled:
        return lead, f"{text}. It is from the verdict's model, since the breaths' swings alone showed no clear peak."
    text += f", from {resonance.breaths} breaths. There the heart rate rises and falls by {resonance.swing_bpm:.0f} "
    clipped = "" if resonance.allows_for_depth else " The belt was clipped, so deeper breaths were not allowed for."
    return lead, f"{text}beats a minute.{clipped}"


def block_names(blocks: Sequence[BlockResults]) -> list[str]:
    """Name each block, with its attempt if the protocol was played more than once."""
    played = [one.block for one in blocks]
    several = len({block.attempt for block in played} - {0}) > 1
    return [
        f"{f'{block.attempt}.' * several}{block.number}: {block.name}" if block.attempt else "whole recording"
        for block in played
    ]


def block_table(blocks: Sequence[BlockResults]) -> list[list[str]]:
    rows = [["Block", "Time", "Cued, /min", "Breathing, /min", "Followed", *_HEART_HEADINGS]]
    for name, one in zip(block_names(blocks), blocks, strict=True):
        heart, following = one.heart or Variability(intervals=0), one.following
        rows.append(
            [
                name,
                f"{clock(one.start_s)}–{clock(one.end_s)}",
                shown(one.cued_per_min, ".1f"),
                shown(one.breathing_per_min, ".1f"),
                f"{following.followed} of {following.cues}" if following.cues else BLANK,
                shown(heart.heart_rate_bpm, ".1f"),
                *(shown(value, ".0f") for value in (heart.sdnn_ms, heart.rmssd_ms, heart.lf_ms2, heart.hf_ms2)),
                shown(one.swing_bpm, ".1f"),
                shown(one.lag_deg, "z.0f"),
            ]
        )
    return rows
