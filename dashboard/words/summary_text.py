"""A summary as a few lines, for a terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from breathsync.dashboard.words.finding_text import NO_RESONANCE, coverage, not_sinus
from breathsync.dashboard.words.number_text import p_text
from breathsync.dashboard.words.sentences import KIND_WORDS
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.stages.absence import Reason, main_reason
from breathsync.stream.outputs.summary import RESONANCE

_MOST_PAIRS_LISTED = 4


def _resonance_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    if (resonance := summary["resonance"]) and resonance["rate_per_min"]:
        low, high = resonance["interval_per_min"]
        yield f"  resonance rate: {resonance['rate_per_min']:.1f} a minute (95%: {low:.1f} to {high:.1f})"
    elif summary["question"] == RESONANCE:
        yield f"  resonance rate: cannot tell. {resonance['reason'] if resonance else NO_RESONANCE}"


def summary_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    heart = "pulse" if summary["beat_source"] in KINDS.standing_by else "heart"
    rates = [
        f"{name} {summary[key]:.1f} a minute"
        for name, key in ((heart, "heart_rate_bpm"), ("breathing", "breathing_rate_per_min"))
        if summary[key] is not None
    ]
    yield ", ".join([f"{summary['duration_s']:.0f} s analysed", *rates]) + "."
    yield from map(str, not_sinus(summary["not_sinus_s"], summary["duration_s"]))
    if summary["question"] == RESONANCE:
        yield from _resonance_lines(summary)

    pairs = [(name, pair) for name, pair in summary["pairs"].items() if not band_of(name)]
    listed = len(pairs) if len(pairs) <= 2 * _MOST_PAIRS_LISTED else _MOST_PAIRS_LISTED
    for name, pair in pairs[:listed]:
        if pair["windows"]:
            share = f"above chance in {pair['significant_share']:.0%} of {pair['windows']} windows"
            verdict = f"; {KIND_WORDS[pair['verdict']['kind']]}" if summary["varied"] and "verdict" in pair else ""
            gap = f". {text}" if (text := coverage(pair)) else ""
            yield f"  {name}: median γ {pair['median_gamma']:.2f}, {share}{verdict}{gap}"
        else:
            window_s = summary["settings"]["analysis"]["window_s"]
            short = f"the recording is too short for a window of {window_s} s and the filter's margins"
            reason = main_reason(pair["reasons"])
            yield f"  {name}: no result ({short if reason == Reason.WARMING_UP else reason})"
    if len(pairs) > listed:
        yield f"  and {len(pairs) - listed} more"
    if bands := summary["eeg_bands"]:
        found = summary["modulation"]
        answer = f"{len(found) or 'none'} found to wax and wane with breathing"
        yield f"  bands {', '.join(bands)}: {answer if summary['bands_tested'] else 'no result'}"
        for finding in found[:_MOST_PAIRS_LISTED]:
            yield f"    {finding['pair']}: ±{finding['depth']:.0%}, corrected p = {p_text(finding['p_corrected'])}"
    if following := summary["following"]:
        count = f"{following['followed']} of {following['cues']}"
        yield f"  followed: {following['answer']}, {count} cues; lapses: {following['lapses']}"
    if summary["question"] != RESONANCE:
        yield from _resonance_lines(summary)
    if alerts := summary["alerts"]:
        yield f"  alerts: {', '.join(f'{count} {kind}' for kind, count in alerts.items())}"
