"""The report's words and maps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from breathsync.dashboard.figures.scalp import KIND_COLOURS, UNKNOWN, Spot, TitledMap, scalp_map, shade, verdict_spot
from breathsync.dashboard.report.direction_text import pair_direction
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.number_text import clock, counted, in_clock_time, p_text
from breathsync.dashboard.words.summary_text import coverage_text
from breathsync.dashboard.words.verdict_text import KIND_MEANINGS, KIND_WORDS
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import EEG
from breathsync.dsp.kinds import KINDS as SIGNALS
from breathsync.dsp.measures.gamma import gamma_details
from breathsync.dsp.phase.bands import ORDERS
from breathsync.dsp.pipeline.absence import Absent, Reason
from breathsync.dsp.pipeline.findings import (
    DERIVED,
    DERIVED_FROM_ECG,
    EEG_PAIR_PREFIX,
    HEARTBEAT_PAIR,
    HRV_PAIR,
    PULSE_INTERVALS,
    SYSTOLIC,
    electrode_of,
)
from breathsync.dsp.signals.quality import faults_text
from breathsync.dsp.sweep.decision import ABSENT, LOCKED, MIXED, RESONANT, UNDECIDED
from breathsync.dsp.sweep.pacing import Span
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.outputs.tables import Outcome

_ORDER_COLOURS = dict(zip(ORDERS, ("#6b35d6", "#f3c66b", "#7fcdb4", "#b34700"), strict=True))
_FINE_SHARE = 0.95
_TOO_SHORT = "The recording is too short for a result."
_VERDICT_SEES_MORE = " The verdict uses the whole sweep, so it can find a link that is too brief or weak for a window."
VERDICT_MAP = "Verdict"
NO_PAIR = "No pair was analysed.", "That needs breathing, and an ECG, a pulse or EEG."


def _label(pair: str) -> str:
    return pair.removeprefix(EEG_PAIR_PREFIX)


def in_step(outcome: Outcome, pair: str) -> str:
    """Say how much of the time a pair was in step, and what that shows."""
    if absent := outcome.absences.get(pair, None if pair in outcome.summary["pairs"] else Absent(Reason.WARMING_UP)):
        return _TOO_SHORT if absent.reason is Reason.WARMING_UP else sentences.absence(absent)
    tally, epochs = outcome.summary["pairs"][pair], gamma_details(outcome.snapshot.pairs[pair]).epochs
    text = (
        f"γ was above chance in {tally['significant_share']:.0%} of windows (5% is expected), with a median of "
        f"{tally['median_gamma']:.2f}"
    )
    text = f"{gap} There, {text}" if (gap := coverage_text(tally)) else text
    if not epochs:
        linked = pair in outcome.whole.pairs and outcome.whole.verdict(pair).kind in (LOCKED, RESONANT, MIXED)
        return f"{text}, and no lasting epoch.{_VERDICT_SEES_MORE if linked else ''}{pair_direction(tally)}"
    longest = max(epochs, key=lambda epoch: epoch.end_s - epoch.start_s)
    text += (
        f". {counted(len(epochs), 'epoch')} in step; the longest, at {sentences.ratio_text(pair, longest.ratio)}, ran "
        f"from {clock(longest.start_s)} to {clock(longest.end_s)}."
    )
    if longest.null == SMOOTH_SPECTRUM:
        text += " Breathing was so steady that this shows only a rhythm at that rate."
    return text + pair_direction(tally)


def caveats(outcome: Outcome) -> list[tuple[str, str]]:
    """Return what the signals stand in for."""
    view = outcome.whole.view
    found = [("Breathing is derived.", DERIVED_FROM_ECG)] if view.breathing_source == DERIVED else []
    if view.has_pulse_intervals and outcome.summary["heart_rate_bpm"]:
        found.append(("The beats are pulses.", PULSE_INTERVALS.format(f"the {SIGNALS[view.beat_source].noun}")))
    return found


def undecided(whole: WholeRecording) -> tuple[str, str]:
    return "Locking or mixing: undecided.", whole.verdict(whole.pairs[0]).evidence


def _eeg(whole: WholeRecording) -> str:
    return "EEG, slow wave" if whole.band_pairs else "EEG"


def unswept_eeg(outcome: Outcome) -> tuple[str, str]:
    whole = outcome.whole
    labels = [_label(pair) for pair in whole.electrodes if gamma_details(whole.view.pairs[pair]).epochs]
    text = f"In step with breathing for a minute or more, by locking, mixing or chance: {', '.join(labels)}."
    if not any(outcome.summary["pairs"][pair]["windows"] for pair in whole.electrodes):
        short = all(outcome.absences[pair].reason is Reason.WARMING_UP for pair in whole.electrodes)
        text = _TOO_SHORT if short else "No electrode had a long enough stretch of good signal for a result."
    elif not labels:
        text = "No electrode had a lasting epoch in step with breathing."
    return f"{_eeg(whole)}.", text


def headlines(outcome: Outcome) -> list[tuple[str, str]]:
    """Return the findings as (lead, text)."""
    whole, found = outcome.whole, caveats(outcome)
    if not outcome.summary["pairs"]:
        return [NO_PAIR]
    if whole.varied is None and whole.pairs:
        found.append(undecided(whole))
    for pair in (pair for pair in whole.pairs if pair not in whole.electrodes):
        verdict, step, title = whole.verdict(pair), in_step(outcome, pair), sentences.pair_title(pair, whole.view)
        swept = f"{title}: {KIND_WORDS[verdict.kind]}.", f"{verdict.evidence} {step}"
        found.append(swept if whole.varied else (f"{title}.", step))
        if pair == HRV_PAIR:
            found.append((f"{sentences.pair_title(HEARTBEAT_PAIR, whole.view)}.", in_step(outcome, HEARTBEAT_PAIR)))
    for kind, word in KIND_WORDS.items() if whole.varied else ():
        if labels := [_label(pair) for pair in whole.electrodes if whole.verdict(pair).kind == kind]:
            lead = f"{_eeg(whole)}: {word} at {len(labels)} of {counted(len(whole.electrodes), 'electrode')}."
            found.append((lead, f"{KIND_MEANINGS[kind].capitalize()}: {', '.join(labels)}."))
    return [*found, unswept_eeg(outcome)] if whole.electrodes and not whole.varied else found


def _per_minute(hz: float, interval_hz: tuple[float, float]) -> str:
    return f"{60 * hz:.1f} ({60 * interval_hz[0]:.1f} to {60 * interval_hz[1]:.1f})"


def _verdict_cells(verdict: SweepVerdict) -> list[str]:
    own = spread = mixing = ""
    if verdict.own_hz and verdict.own_interval_hz:
        own = f"{_per_minute(verdict.own_hz, verdict.own_interval_hz)}; {verdict.own_hz:.3f} Hz"
    if verdict.quality and verdict.quality_interval:
        spread = "Q {:.1f} ({:.1f} to {:.1f})".format(verdict.quality, *verdict.quality_interval)
    if verdict.kind == LOCKED and verdict.range_hz and verdict.range_interval_hz:
        edges = zip(verdict.range_hz, verdict.range_interval_hz, strict=True)
        spread = " – ".join(_per_minute(*edge) for edge in edges)
        spread += "; {:.3f}–{:.3f} Hz".format(*verdict.range_hz)
    if verdict.mixing is not None and verdict.kind != ABSENT:
        mixing = f"{verdict.mixing:.3g}" + (f" ({verdict.mixing_ratio:.2f}×)" if verdict.mixing_ratio else "")
    harmonic = "" if verdict.harmonic_following is None else f"{verdict.harmonic_following:.1f}"
    return [KIND_WORDS[verdict.kind], own, spread, mixing, harmonic]


def rhythm_table(whole: WholeRecording, pairs: Sequence[str]) -> list[list[str]]:
    """Without a sweep there are no verdicts, and no columns for them."""
    swept = ["Verdict", "Own rate, /min", "Locking range, /min, or Q", "Mixing", "Second harmonic"]
    rows = [["Rhythm", *swept * bool(whole.varied), "Longest epoch, s", "Coherence"]]
    for pair in pairs:
        coherence, longest_s = whole.coherences.get(pair), whole.longest_epoch_s(pair)
        rows.append(
            [
                sentences.pair_title(pair, whole.view).replace("Heart rate variability", "HRV"),
                *(_verdict_cells(whole.verdict(pair)) if whole.varied else ()),
                "" if longest_s is None else f"{longest_s:.0f}",
                f"{coherence.magnitude:.2f} (p = {p_text(coherence.p_corrected)})" if coherence else "",
            ]
        )
    return rows if pairs else []


def _order_spot(whole: WholeRecording, pair: str, block: Span) -> Spot:
    order = whole.order(pair, block)
    if isinstance(order, Absent):
        return Spot("–", KIND_COLOURS["absent"], order.reason) if order.reason is Reason.NOT_IN_STEP else UNKNOWN
    ratio = order[0]
    return Spot(f"{ratio.cycles}:{ratio.breaths}", _ORDER_COLOURS[ratio], sentences.ratio_text(pair, ratio))


def maps(whole: WholeRecording) -> list[TitledMap]:
    """Return each scalp map's title, key and markup."""
    lengths_s = {pair: whole.longest_epoch_s(pair) for pair in whole.electrodes}
    if all(length_s is None for length_s in lengths_s.values()):
        return []
    top_s = max(length_s or 1.0 for length_s in lengths_s.values())
    drawn: list[tuple[str, str, list[Spot]]] = []
    if whole.varied:
        kinds = [whole.verdict(pair).kind for pair in whole.electrodes]
        key = " ".join(
            f"{'Blank' if kind == UNDECIDED else word.capitalize()}: {KIND_MEANINGS[kind]}."
            for kind, word in KIND_WORDS.items()
            if kind in kinds
        )
        drawn.append((VERDICT_MAP, key, [*map(verdict_spot, kinds)]))
    spots = [UNKNOWN if one is None else Spot(f"{one:.0f}", shade(one / top_s)) for one in lengths_s.values()]
    drawn.append(("Longest epoch", "Seconds at 1 cycle : 1 breath. Mixing makes long epochs too.", spots))
    found = [whole.coherences.get(pair) for pair in whole.electrodes]
    alpha = whole.settings.alpha
    spots = [
        Spot(f"{one.magnitude:.2f}", shade(one.magnitude), ringed=one.p_corrected <= alpha) if one else UNKNOWN
        for one in found
    ]
    drawn.append(("Coherence", f"The largest at breathing's frequencies; ringed where p ≤ {alpha}.", spots))
    for block in whole.blocks:
        title = f"Order at {60 * block.start_hz:.1f} a minute, {clock(block.start_s)}–{clock(block.end_s)}"
        key = "Cycles : breaths; – is none. At a fixed rate this shows only a rhythm at that ratio."
        drawn.append((title, key, [_order_spot(whole, pair, block) for pair in whole.electrodes]))
    labels = [_label(pair) for pair in whole.electrodes]
    drawn = [one for one in drawn if any(spot.text not in ("", UNKNOWN.text, "–", "0") for spot in one[2])]
    if whole.band_pairs:
        drawn = [(f"Slow wave: {title[0].lower()}{title[1:]}", key, spots) for title, key, spots in drawn]
    return [(title, key, scalp_map(dict(zip(labels, spots, strict=True)), title)) for title, key, spots in drawn]


def _bad_seconds(whole: WholeRecording, channel: str) -> dict[str, float]:
    seconds: defaultdict[str, float] = defaultdict(float)
    for one in (one for one in whole.view.bad_stretches[channel] if one.end_s > whole.start_s):
        seconds[one.fault.text] += one.end_s - max(one.start_s, whole.start_s)
    return seconds


def _good_share(whole: WholeRecording, channel: str) -> float:
    return max(1 - sum(_bad_seconds(whole, channel).values()) / max(whole.view.second - whole.start_s, 1), 0)


def good_shares(whole: WholeRecording) -> dict[str, float]:
    """Return the share of the time for which each sensor was good."""
    return {one: _good_share(whole, one) for one in whole.view.bad_stretches if not band_of(one) and one != SYSTOLIC}


def quality(whole: WholeRecording, clipped_s: Mapping[str, int]) -> list[tuple[str, str, str]]:
    """Return each channel's good share and faults. Nearly faultless electrodes share a row, and a band has one."""
    rows, fine, worst_s = [], [], dict[str, float]()
    bands: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)
    for channel in whole.view.bad_stretches:
        seconds, good = _bad_seconds(whole, channel), _good_share(whole, channel)
        if band := band_of(channel):
            bands[band].append(
                (good, f"at worst ({electrode_of(channel)}), {faults_text(seconds)}" if seconds else "none")
            )
        elif channel in whole.view.faults.get(EEG, ()) and good >= _FINE_SHARE and channel not in clipped_s:
            fine.append((channel.removeprefix("eeg:"), good))
            worst_s |= {fault: max(time_s, worst_s.get(fault, 0)) for fault, time_s in seconds.items()}
        elif channel != SYSTOLIC:  # It has the pressure's faults.
            clipped = f"clipped for {clipped_s[channel]} s, but still used" if channel in clipped_s else ""
            faults = "; ".join(filter(None, (faults_text(seconds), clipped)))
            rows.append((sentences.channel_title(channel, whole.view), f"{good:.1%}", faults or "none"))
    if fine:
        labels, shares = zip(*fine, strict=True)
        rows.append(
            (
                f"EEG: {', '.join(labels)}",
                f"{min(shares):.1%}",
                f"at worst, {faults_text(worst_s)}" if worst_s else "none",
            )
        )
    rows += [(f"EEG {band} band", f"{min(own)[0]:.1%}", min(own)[1]) for band, own in bands.items()]
    return [(title, share, in_clock_time(faults)) for title, share, faults in rows]
