"""Verdicts in plain words, for the page and the report. Tables keep the kinds' own names."""

from collections.abc import Mapping, Sequence

from breathsync.dashboard.words.number_text import counted, rate_range
from breathsync.dashboard.words.sentences import pair_title
from breathsync.dsp.pipeline.findings import EEG_PAIR_PREFIX
from breathsync.dsp.pipeline.view import PipelineView
from breathsync.dsp.sweep.decision import ABSENT, LEAST_QUALITY, LOCKED, MIXED, PEAK_LEAD, RESONANT, UNDECIDED
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.whole.heart_response import NO_PEAK

# On a scalp map, "absent" would read as a missing electrode. The most telling kind comes first.
KIND_WORDS = {LOCKED: "locked", RESONANT: "resonant", MIXED: "mixed", ABSENT: "no link", UNDECIDED: "undecided"}
KIND_MEANINGS = {
    LOCKED: "breathing captures a rhythm of the signal's own",
    RESONANT: "the signal rings with breathing, but has no rhythm of its own to lock",
    MIXED: "breathing only leaks into the signal",
    ABSENT: "neither locking nor mixing was found",
    UNDECIDED: "the evidence is not enough to tell",
}
_MOST_NAMED = 21


def named(labels: Sequence[str]) -> str:
    return ", ".join(labels[:_MOST_NAMED]) + f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)


def electrodes_by_kind(verdicts: Mapping[str, SweepVerdict]) -> dict[str, list[str]]:
    kinds = {
        pair.removeprefix(EEG_PAIR_PREFIX): one.kind
        for pair, one in verdicts.items()
        if pair.startswith(EEG_PAIR_PREFIX)
    }
    return {kind: own for kind in KIND_WORDS if (own := [label for label in kinds if kinds[label] == kind])}


def other_rhythms(verdicts: Mapping[str, SweepVerdict]) -> dict[str, SweepVerdict]:
    return {pair: one for pair, one in verdicts.items() if not pair.startswith(EEG_PAIR_PREFIX)}


def rhythm_finding(title: str, verdict: SweepVerdict) -> tuple[str, str]:
    """Return a lead and a text. An undecided verdict's text is its reason."""
    lead, meaning = f"{title}: {KIND_WORDS[verdict.kind]}.", f"{KIND_MEANINGS[verdict.kind].capitalize()}."
    if verdict.range_hz:
        return lead, f"Breathing captures its own rhythm at {rate_range(*verdict.range_hz)}."
    if verdict.quality_interval:
        peak = "".join(verdict.evidence.partition(PEAK_LEAD)[1:]) or NO_PEAK
        weak = " The ringing is weak, and could pass for mixing." if verdict.quality_interval[0] < LEAST_QUALITY else ""
        return lead, f"{meaning} {peak}{weak}"
    return lead, verdict.evidence if verdict.kind == UNDECIDED else meaning


def electrodes_finding(kind: str, labels: Sequence[str]) -> tuple[str, str]:
    return f"EEG: {KIND_WORDS[kind]} at {named(labels)}.", f"{KIND_MEANINGS[kind].capitalize()}."


def headline(verdicts: Mapping[str, SweepVerdict], view: PipelineView) -> str:
    """Say where the most telling kind was found."""
    kind = next((kind for kind in KIND_WORDS if any(one.kind == kind for one in verdicts.values())), UNDECIDED)
    by_kind = electrodes_by_kind(verdicts)
    where = [pair_title(pair, view).lower() for pair, one in other_rhythms(verdicts).items() if one.kind == kind]
    if kind in by_kind:
        where.append(f"the EEG at {len(by_kind[kind])} of {counted(sum(map(len, by_kind.values())), 'electrode')}")
    sentence = {
        LOCKED: "Breathing locks {}.",
        RESONANT: "Breathing sets off a resonance in {}.",
        MIXED: "Breathing only leaks into {}.",
        ABSENT: "No link was found between breathing and {}.",
        UNDECIDED: "Locked, or only mixed? The evidence is not enough to tell.",
    }[kind]
    return sentence.format(", and ".join(where))
