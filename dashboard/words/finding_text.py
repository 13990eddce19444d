"""Every finding about one whole recording, in words."""

import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from textwrap import shorten
from typing import Any

from breathsync.dashboard.words import paced_text, sentences
from breathsync.dashboard.words.finding import (
    LEADS,
    Finding,
    above_chance,
    capitalised,
    direction_of,
    no_band_is_shown,
    predicts,
    too_steady,
    waxes_and_wanes,
)
from breathsync.dashboard.words.number_text import clock, counted, named, p_text, rate_range, shown
from breathsync.dashboard.words.sentences import KIND_MEANINGS, KIND_WORDS, pair_title
from breathsync.dsp.direction.granger import Predictions
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.measures.gamma import gamma_details
from breathsync.dsp.paced.following import following_answer, opposes_cues, tally
from breathsync.dsp.paced.resonance import Resonance
from breathsync.dsp.pulse.baroreflex import BAROREFLEX, gain_caveats
from breathsync.dsp.stages.absence import Absent, Reason, main_reason
from breathsync.dsp.stages.findings import DERIVED, DERIVED_FROM_ECG, EEG_PAIR_PREFIX, electrode_of
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.sweep.decision import ABSENT, LEAST_QUALITY, LOCKED, MIXED, RESONANT, UNDECIDED
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.stream.outputs.summary import counted_predictions
from breathsync.stream.outputs.tables import Outcome

_ENOUGH_MEASURED = 0.8
_MUCH_SHARE, _CHANCE_SHARE = 0.5, 0.2  # Windows overlap, so chance alone may put a fifth of a short run's above it.
_USUALLY_UNJUDGED = 3  # The first two cues may be settling, and the last cut short.
_MOST_LAPSES = 12
_TOO_SHORT = "The recording is too short for a result."
_HEADLINES = {
    LOCKED: "Breathing locks {}.",
    RESONANT: "Breathing sets off a resonance in {}.",
    MIXED: "Breathing only leaks into {}.",
    ABSENT: "No link was found between breathing and {}.",
    UNDECIDED: "Locked, or only mixed? The evidence is not enough to tell.",
}
HEART_AND_BRAIN = {way: predicts(way, ("the heart", "the EEG")) for way in LEADS}
NO_PAIR = Finding("No pair was analysed.", "That needs breathing, and an ECG, a pulse or EEG.")


def not_sinus(not_sinus_s: float, duration_s: float) -> list[Finding]:
    """No text says what the rhythm is."""
    share = min(not_sinus_s / max(duration_s, 1), 1)
    of_all = f"{share:.0%}" if share >= 0.01 else "under 1%"
    text = (
        "The beats were erratic, came early in runs, or were paced. Such stretches keep their heart rate, but give no "
        "HRV, RSA, γ of HRV or verdict. This is not a diagnosis."
    )
    return [Finding(f"Not sinus rhythm for {clock(not_sinus_s)} ({of_all} of the time).", text)] if not_sinus_s else []


def stand_ins(view: PipelineView) -> Iterator[Finding]:
    """Yield what the signals stand in for."""
    if view.breathing_source == DERIVED:
        yield Finding("Breathing is derived.", DERIVED_FROM_ECG)
    if view.has_pulse_intervals and len(view.beats_s):
        kind = KINDS[view.beat_source]
        yield Finding("The beats are pulses.", kind.caution.format(f"the {kind.noun}"))


def undecided(reason: str) -> Finding:
    return Finding("Locking or mixing: undecided.", reason, kind=UNDECIDED)


def verdict_of(pair: str, verdict: SweepVerdict, view: PipelineView) -> Finding:
    """An undecided verdict's text is its reason."""
    text = verdict.evidence if verdict.kind == UNDECIDED else f"{KIND_MEANINGS[verdict.kind].capitalize()}."
    if verdict.range_hz:
        text = f"Breathing captures its own rhythm at {rate_range(*verdict.range_hz)}."
    elif verdict.quality_interval:
        weak = " The ringing is weak, and could pass for mixing." if verdict.quality_interval[0] < LEAST_QUALITY else ""
        text += f" {verdict.peak}{weak}"
    return Finding(f"{pair_title(pair, view)}: {KIND_WORDS[verdict.kind]}.", text, kind=verdict.kind)


def electrodes_by_kind(verdicts: Mapping[str, SweepVerdict]) -> dict[str, list[str]]:
    """The most telling kind comes first."""
    kinds = {electrode_of(pair): verdict.kind for pair, verdict in verdicts.items() if pair.startswith(EEG_PAIR_PREFIX)}
    return {kind: labels for kind in KIND_WORDS if (labels := [label for label in kinds if kinds[label] == kind])}


def other_verdicts(verdicts: Mapping[str, SweepVerdict], view: PipelineView) -> list[Finding]:
    return [verdict_of(*entry, view) for entry in verdicts.items() if not entry[0].startswith(EEG_PAIR_PREFIX)]


def _eeg(view: PipelineView) -> str:
    return "EEG, slow wave" if any(pair.band for pair in view.pairs.values()) else "EEG"


def electrode_verdicts(verdicts: Mapping[str, SweepVerdict], view: PipelineView) -> Iterator[Finding]:
    """Yield one for each kind of verdict that an electrode has."""
    by_kind = electrodes_by_kind(verdicts)
    for kind, labels in by_kind.items():
        text = f"{KIND_MEANINGS[kind].capitalize()}."
        count = f"That is {len(labels)} of {counted(sum(map(len, by_kind.values())), 'electrode')}."
        yield Finding(f"{_eeg(view)}: {KIND_WORDS[kind]} at {named(labels)}.", text, False, kind, f"{text} {count}")


def ranked_verdicts(verdicts: Mapping[str, SweepVerdict], view: PipelineView) -> list[Finding]:
    """The most telling comes first. The EEG's verdicts share one finding."""
    found = other_verdicts(verdicts, view)
    if first := next(electrode_verdicts(verdicts, view), None):
        _, *others = electrodes_by_kind(verdicts).items()
        rest = (f"{KIND_WORDS[kind].capitalize()} at {named(labels)}." for kind, labels in others)
        found.append(replace(first, text=" ".join([first.text, *rest])))
    return sorted(found, key=lambda finding: [*KIND_WORDS].index(finding.kind))


def pairs_named(titles: Sequence[str], electrodes: int, of_all: int) -> str:
    """Name some pairs within a sentence. The electrodes among them are only counted."""
    eeg = [f"the EEG at {electrodes} of {counted(of_all, 'electrode')}"] if electrodes else []
    return ", and ".join([*map(str.lower, titles), *eeg])


def verdict_headline(verdicts: Mapping[str, SweepVerdict], view: PipelineView) -> str:
    """Say where the most telling kind was found."""
    kind = min((verdict.kind for verdict in verdicts.values()), key=[*KIND_WORDS].index)
    pairs, by_kind = [pair for pair in verdicts if verdicts[pair].kind == kind], electrodes_by_kind(verdicts)
    titles = [pair_title(pair, view) for pair in pairs if not pair.startswith(EEG_PAIR_PREFIX)]
    return _HEADLINES[kind].format(pairs_named(titles, len(by_kind.get(kind, ())), sum(map(len, by_kind.values()))))


def _coverage(entry: Mapping[str, Any]) -> str:
    """Take a pair's entry in the summary. Return a sentence if faults cost it many of its windows."""
    waiting = Reason.WARMING_UP, Reason.NOT_SETTLED
    lost = sum(count for reason, count in entry["reasons"].items() if reason not in waiting)
    share = entry["windows"] / max(entry["windows"] + lost, 1)
    return f"γ could be measured in only {max(share, 0.01):.0%} of the windows." if share < _ENOUGH_MEASURED else ""


def direction(outcome: Outcome, pair: str) -> Finding | None:
    """None if no window was tested."""
    found = counted_predictions(outcome.summary["pairs"].get(pair, {}))
    return direction_of(found, title=pair_title(pair, outcome.whole.view)) if found else None


def _epochs_text(outcome: Outcome, pair: str) -> str:
    if not (epochs := gamma_details(outcome.snapshot.pairs[pair]).epochs):
        linked = pair in outcome.whole.pairs and outcome.whole.verdict(pair).kind in (LOCKED, RESONANT, MIXED)
        more = " The verdict uses the whole sweep, so it can find a link that is too brief or weak for a window."
        return f"There was no lasting epoch.{more if linked else ''}"
    longest = max(epochs, key=lambda epoch: epoch.end_s - epoch.start_s)
    steady = f" {too_steady()}" if longest.null == SMOOTH_SPECTRUM else ""
    return (
        f"{counted(len(epochs), 'epoch')} in step; the longest, at {sentences.ratio_text(pair, longest.ratio)}, ran "
        f"from {clock(longest.start_s)} to {clock(longest.end_s)}.{steady}"
    )


def in_step(outcome: Outcome, pair: str) -> Finding:
    """Say how much of the time a pair was in step, and what that shows."""
    title, entry = pair_title(pair, outcome.whole.view), outcome.summary["pairs"].get(pair)
    if absent := outcome.absences.get(pair, None if entry else Absent(Reason.WARMING_UP)):
        text = _TOO_SHORT if absent.reason is Reason.WARMING_UP else sentences.absence(absent, "The reason: {}.")
        return Finding(f"{title}: no result.", text, in_full=text)
    share, epochs, gap = (
        entry["significant_share"],
        gamma_details(outcome.snapshot.pairs[pair]).epochs,
        _coverage(entry),
    )
    text = f"{above_chance(share)} Its median was {entry['median_gamma']:.2f}."
    text, way = f"{gap} There, {text}" if gap else text, direction(outcome, pair)
    in_full = " ".join([text, _epochs_text(outcome, pair), *([way.in_full or way.text] if way else [])])
    if epochs and all(epoch.null == SMOOTH_SPECTRUM for epoch in epochs):
        answer = "a rhythm that fits breathing's rate"
        text += f" {too_steady()}"
    elif share < _CHANCE_SHARE:
        answer = f"seldom or never in step with breathing{', while it could be measured' if gap else ''}"
    elif epochs:
        extent = "most" if share > _MUCH_SHARE else "part"
        answer = f"in step with breathing for {extent} of the {'stretch that could be measured' if gap else 'time'}"
    else:
        answer = "cannot tell whether it was in step with breathing"
        text += " It never lasted long enough."
    return Finding(f"{title}: {answer}.", text, in_full=in_full)


def pair_in_full(outcome: Outcome, pair: str) -> Finding:
    """Return a pair's verdict with its evidence, or with no sweep how much it was in step."""
    whole, found = outcome.whole, in_step(outcome, pair)
    if not (whole.varied and pair in whole.pairs):
        return found
    verdict = whole.verdict(pair)
    return replace(verdict_of(pair, verdict, whole.view), in_full=f"{verdict.evidence} {found.in_full}")


def electrodes_in_step(outcome: Outcome) -> Finding:
    whole, title = outcome.whole, _eeg(outcome.whole.view)
    if labels := [electrode_of(pair) for pair in whole.electrodes if gamma_details(whole.view.pairs[pair]).epochs]:
        lead = f"{title}: in step with breathing for a minute or more at {named(labels)}."
        return Finding(lead, "Locking, mixing or chance could each do that.")
    if any(outcome.summary["pairs"][pair]["windows"] for pair in whole.electrodes):
        return Finding(f"{title}.", "No electrode had a lasting epoch in step with breathing.")
    if all(outcome.absences[pair].reason is Reason.WARMING_UP for pair in whole.electrodes):
        return Finding(f"{title}.", _TOO_SHORT)
    return Finding(f"{title}.", "No electrode had a long enough stretch of good signal for a result.")


def heart_and_brain(found: Mapping[str, Predictions]) -> list[Finding]:
    if not (tested := [predictions for predictions in found.values() if predictions.count]):
        return []
    parts = [
        f"at {', '.join(labels)}, {meaning}"
        for way, meaning in HEART_AND_BRAIN.items()
        if (labels := [electrode_of(pair) for pair in found if found[pair].way == way])
    ]
    lead = "With breathing's share taken out of HRV and the EEG,"
    if not parts:
        reason = Counter(predictions.reason for predictions in tested).most_common(1)[0][0]
        return [Finding("Heart and brain: no direction.", f"{lead} {reason}, at {counted(len(tested), 'electrode')}.")]
    caveat = "The pulse's artefact in the EEG, or a cause that acts on both, would give this too."
    return [Finding("Heart and brain.", f"{lead} {'; '.join(parts)}. {caveat}", positive=True)]


def following(paced: PacedResults) -> Finding | None:
    """It is positive if the cues could be judged, and None if nothing was cued."""
    total, lapses, unknown = tally(paced.cued), paced.lapses, "Following: unknown."
    if not paced.cued:
        return None
    if paced.whole.view.breathing_from_tone:
        text = "Breathing was not measured, so the cues stand in for it. The results assume that they were followed."
        return Finding(unknown, text)
    if not total.cues:
        return Finding(unknown, "That needs a good breathing signal, and more than two cues.")
    if opposes_cues(paced.cued):
        return Finding(unknown, "The breaths run opposite to the cues, so the sensor may be upside down.")
    timing = (
        "The protocol's start was found from these breaths, so their usual lag is unknown. The rate error was"
        if paced.start_found
        else f"Breaths began {shown(total.lag_s, '+z.1f')} s from the cue (median), with a rate error of"
    )
    text = f"{timing} {shown(total.rate_error_per_min, '+z.2f')} a minute; {paced_text.slips(total)}."
    if spans := [f"{clock(lapse.start_s)}–{clock(lapse.end_s)}" for lapse in lapses]:
        text += f" Not followed: {named(spans, _MOST_LAPSES)}."
    unjudged = len(paced.cued) - total.cues
    more = f"; {unjudged} more could not be judged" if unjudged > _USUALLY_UNJUDGED else ""
    followed = f"The subject followed {total.followed} of {counted(total.cues, 'cue')}{more}."
    return Finding(f"{following_answer(paced.cued).capitalize()}. {followed}", text, positive=True)


def followed(paced: PacedResults) -> str:
    """Answer "Did the subject follow?" in short. It is empty if nothing was cued."""
    if not (found := following(paced)):
        return ""
    answer = found.lead if found.positive else f"Unknown. {found.text}"
    return f"{answer} Lapses in following: {len(paced.lapses)}." if paced.lapses else answer


def resonance(found: Resonance | None) -> Finding:
    if found is None or found.rate_per_min is None or found.interval_per_min is None:
        return Finding(
            "Resonance rate: cannot tell.", found.reason if found else "It needs both the beats and the breaths."
        )
    text = "The 95% interval is {:.1f} to {:.1f}".format(*found.interval_per_min)
    if found.modelled:
        text += ". It is from the verdict's model, since the breaths' swings alone showed no clear peak."
    else:
        text += f", from {found.breaths} breaths. There the heart rate rises and falls by {found.swing_bpm:.0f} "
        clipped = "" if found.allows_for_depth else " The belt was clipped, so deeper breaths were not allowed for."
        text += f"beats a minute.{clipped}"
    return Finding(f"Resonance rate: {found.rate_per_min:.1f} breaths a minute.", text, positive=True)


def baroreflex(paced: PacedResults) -> list[Finding]:
    if not (reflexes := next((results for own, results in paced.of_kinds.values() if own is BAROREFLEX), [])):
        return []
    if not (gains := [reflex.gain_ms_per_mmhg for reflex in reflexes if reflex.gain_ms_per_mmhg]):
        reason = statistics.mode(reflex.reasons[0] for reflex in reflexes)
        return [Finding("Baroreflex gain: cannot tell.", f"{capitalised(reason)}.")]
    value, more = (f"{gains[0]:.1f}", "") if len(gains) == 1 else (f"{min(gains):.1f} to {max(gains):.1f}", " or more")
    where = f", in {len(gains)} of {len(reflexes)} blocks" if len(reflexes) > 1 else ""
    least = min(reflex.coherence or 0 for reflex in reflexes if reflex.gain_ms_per_mmhg) ** 2
    text = f"That is by the transfer function{where}, at a squared coherence of {least:.2f}{more}"
    text += ", under the customary 0.5." if least < 0.5 else "."
    text += gain_caveats(paced.breathing_rates_per_min, paced.whole.view.has_pulse_intervals)
    return [Finding(f"Baroreflex gain: {value} ms/mmHg.", text, positive=True)]


def _band(paced: PacedResults, band: str) -> Finding:
    blocks, pairs = paced_text.named_modulations(paced), [pair for pair in paced.modulated if band_of(pair) == band]
    found = {(name, pair): own.found[pair] for pair in pairs for name, own in blocks.items() if pair in own.found}
    name, pair = max(found, key=lambda place: found[place].modulation.depth)
    deepest = found[name, pair]
    text = f"It is deepest at {electrode_of(pair)}, by ±{deepest.modulation.depth:.0%}"
    if paced.whole.view.breathing_source != DERIVED:  # That may be either way up.
        text += f", and highest {deepest.modulation.phase_deg:.0f}° after inhale onset"
    text += f" (corrected p = {p_text(deepest.test.p_corrected)})."
    if len(blocks) > 1:
        text += f" That is in block {name}. It was found in {len({own for own, _ in found})} of {len(blocks)} blocks."
    if all(result.test.null == SMOOTH_SPECTRUM for result in found.values()):
        text += f" {too_steady()}"
    return Finding(waxes_and_wanes(sentences.band_title(band), map(electrode_of, pairs)), text, positive=True)


def bands(paced: PacedResults) -> Iterator[Finding]:
    if not (blocks := paced.modulations):
        return
    tested = max(block.tested for block in blocks)
    corrected = f"That is corrected for testing {counted(tested, 'band amplitude')}."
    if not tested:
        results = [result for block in blocks for result in block.results.values()]
        reason = main_reason(Counter(result.reason for result in results if isinstance(result, Absent)))
        yield Finding("EEG bands: no result.", f"The usual reason: {reason}.")
    elif paced.modulated:
        yield from (_band(paced, band) for band in dict.fromkeys(map(band_of, paced.modulated)))
    elif any(block.set_aside for block in blocks):
        set_aside = "What an artefact could explain is set aside, and has its caution in modulation.csv."
        yield no_band_is_shown(f"{corrected} {set_aside}")
    else:
        yield no_band_is_shown(f"{corrected} A shallow one could be missed.")
    if hints := {pair: None for block in blocks for pair in block.found if pair not in paced.modulated}:
        text = f"Each stood out in a block, but no more than chance allows among {len(blocks)} blocks."
        yield Finding(f"Hints only: {shorten(', '.join(map(pair_title, hints)), 200)}.", text)
