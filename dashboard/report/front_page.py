"""A session report's first page: whose recording it is, whether it can be trusted, and the few things that it shows."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime

from breathsync.dashboard.report import band_section, overview, protocol_section
from breathsync.dashboard.report.direction_text import pair_direction
from breathsync.dashboard.report.rendering import MOST_FINDINGS
from breathsync.dashboard.words import paced_text, rhythm_text, sentences, verdict_text
from breathsync.dashboard.words.number_text import clock, counted, in_clock_time
from breathsync.dashboard.words.summary_text import coverage_text
from breathsync.dsp.kinds import EEG, PRESSURE, PULSE
from breathsync.dsp.measures.coupling import BOTH, FROM_RESP, TO_RESP, UNDETERMINED
from breathsync.dsp.measures.gamma import gamma_details
from breathsync.dsp.pipeline.alert import NO_HEARTBEAT
from breathsync.dsp.pipeline.findings import EEG_PAIR_PREFIX, HRV_PAIR
from breathsync.dsp.sweep.decision import LOCKED, RESONANT, UNDECIDED
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM
from breathsync.stream.outputs.question import LOCKING, RESONANCE
from breathsync.stream.outputs.summary_notes import Harm, harm_of
from breathsync.stream.outputs.tables import Outcome
from breathsync.stream.simulation.virtual_devices import SIMULATED

Finding = tuple[str, str]
"""A lead, and a text."""

_LEADS = {FROM_RESP: "{}: breathing leads.", TO_RESP: "{}: breathing follows.", BOTH: "{}: both lead."}
_SOUND_SHARE, _POOR_SHARE = 0.9, 0.5
_SLACK_S = 10
_LEAST_JUDGED_S = 10  # The tests of quality look back this far.
_MOST_NOTES = 5
_MUCH_SHARE, _CHANCE_SHARE = 0.5, 0.2  # Windows overlap, so chance alone may put a fifth of a short run's above it.


def _who(outcome: Outcome) -> str:
    summary, settings = outcome.summary, outcome.summary["settings"]
    codes = [f"{key} {settings[key]}" for key in ("bed", "subject", "session", "run") if settings.get(key)]
    return ", ".join([*codes, f"in {summary['recording']}" if codes else summary["recording"]])


def _when(outcome: Outcome) -> str:
    length = f"it lasts {clock(outcome.summary['duration_s'])}"
    with suppress(KeyError, TypeError, ValueError):
        return f"{datetime.fromisoformat(outcome.summary['settings']['began']):%Y-%m-%d at %H:%M}; {length}"
    return f"Not recorded; {length}"


def _protocol(outcome: Outcome) -> str:
    summary = outcome.summary
    heart = "pulse" if summary["beat_source"] in (PULSE, PRESSURE) else "heart"
    rates = {heart: summary["heart_rate_bpm"], "breathing": summary["breathing_rate_per_min"]}
    name = summary["protocol"]["name"] if summary["protocol"] else "none recorded"
    return "; ".join([name, *(f"{title} {rate:.1f} a minute" for title, rate in rates.items() if rate)])


def _trust(outcome: Outcome) -> str:
    whole = outcome.whole
    if whole.view.second - whole.start_s < outcome.summary["duration_s"] - _SLACK_S:
        return f"Only the part from {clock(whole.start_s)} is judged here. For that part: {_soundness(outcome)}"
    return _soundness(outcome)


def _poor_signals(outcome: Outcome, shares: Mapping[str, float]) -> list[str]:
    view, electrodes = outcome.whole.view, outcome.whole.view.faults.get(EEG, ())
    poor = [channel for channel, share in shares.items() if share < _SOUND_SHARE]
    good = {view.heart_channel: "good and in sinus rhythm"} if view.not_sinus_s else {}
    parts = [
        f"{sentences.channel_title(channel, view)} was {good.get(channel, 'good')} for {shares[channel]:.0%}"
        for channel in poor
        if channel not in electrodes
    ]
    if count := sum(one in electrodes for one in poor):
        parts.append(f"{count} of {counted(len(electrodes), 'electrode')} lost over {1 - _SOUND_SHARE:.0%}")
    return parts


def _soundness(outcome: Outcome) -> str:
    summary, view, shares = outcome.summary, outcome.whole.view, overview.good_shares(outcome.whole)
    if not shares:
        return "No signal could be judged."
    harms = [harm_of(text) for text in summary["warnings"]]
    spoilt = harms.count(Harm.SPOILS)
    see = "first note" if spoilt == 1 else f"first {spoilt} notes"
    missing = f"Some results are missing or may be wrong: see the {see} below."
    main = [share for channel, share in shares.items() if channel not in view.faults.get(EEG, ())]
    no_rate = bool(main) and not (summary["heart_rate_bpm"] or summary["breathing_rate_per_min"])
    if parts := _poor_signals(outcome, shares):
        answer = "No" if no_rate or min(main or [max(shares.values())]) < _POOR_SHARE else "Partly"
        return f"{answer}: {'; '.join(parts)}. Bad stretches are left out.{f' {missing}' if spoilt else ''}"
    if no_rate:
        return "No: there was too little signal for a heart rate or a breathing rate."
    if summary["duration_s"] < _LEAST_JUDGED_S and not spoilt:
        return "Cannot tell: the run is too short to judge its signals."
    if spoilt:
        return f"Partly. {missing}"
    caveat = ", but see the notes below" if overview.caveats(outcome) or {*harms} - {Harm.NONE} else ""
    least = int(100 * min(shares.values()))
    extent = "throughout" if least == 100 else f"for {least}% of the time or more"
    return f"Yes{caveat}. Every signal was {'usable' if summary['clipped_s'] else 'good'} {extent}."


def notes(outcome: Outcome) -> tuple[list[str], list[str]]:
    """Return the notes to show, the worst first, and those to fold. None that bears on trust is folded."""
    told = [text for text in outcome.summary["warnings"] if text != SIMULATED or not outcome.snapshot.simulated]
    count = max(sum(harm_of(text) is not Harm.NONE for text in told), _MOST_NOTES)
    texts = [in_clock_time(text) for text in sorted(told, key=harm_of)]
    return texts[:count], texts[count:]


def facts(outcome: Outcome) -> list[tuple[str, str]]:
    following = paced_text.following_finding(outcome.paced)
    if following and following[0].endswith("unknown."):
        following = (f"Unknown. {following[1]}", "")
    lapses = f" Lapses in following: {len(outcome.paced.lapses)}." * bool(outcome.paced.lapses)
    rhythm = [*(rhythm_text.not_sinus_finding(outcome.whole.view) or ())]
    if losses := outcome.summary["alerts"].get(NO_HEARTBEAT):
        rhythm.insert(0, f"No heartbeat could be found in a live signal: {counted(losses, 'alert')}, in alerts.csv.")
    return [
        ("Who", _who(outcome)),
        ("When", _when(outcome)),
        ("Protocol", _protocol(outcome)),
        *([("Heart rhythm", " ".join(rhythm))] if rhythm else []),
        ("Can the data be trusted?", _trust(outcome)),
        ("Did the subject follow?", following[0] + lapses if following else "No pacer's cues were recorded."),
    ]


def _verdicts(outcome: Outcome) -> Iterator[Finding]:
    """The most telling comes first. The EEG's verdicts share one finding."""
    whole, order = outcome.whole, [*verdict_text.KIND_WORDS]
    verdicts = {pair: whole.verdict(pair) for pair in whole.pairs}
    ranked = [
        (order.index(one.kind), verdict_text.rhythm_finding(sentences.pair_title(pair, whole.view), one))
        for pair, one in verdict_text.other_rhythms(verdicts).items()
    ]
    if by_kind := verdict_text.electrodes_by_kind(verdicts):
        (lead, text), *others = (verdict_text.electrodes_finding(*one) for one in by_kind.items())
        rest = [f"{one[0].removeprefix('EEG: ')[0].upper()}{one[0].removeprefix('EEG: ')[1:]}" for one in others]
        ranked.append((order.index(next(iter(by_kind))), (lead, " ".join([text, *rest]))))
    yield from (finding for _, finding in sorted(ranked, key=lambda one: one[0]))


def _in_step(outcome: Outcome, pair: str) -> Finding:
    title, tally = sentences.pair_title(pair, outcome.whole.view), outcome.summary["pairs"].get(pair, {})
    if not tally.get("windows"):
        return f"{title}: no result.", overview.in_step(outcome, pair)
    share, epochs = tally["significant_share"], gamma_details(outcome.snapshot.pairs[pair]).epochs
    text = f"γ was above chance in {share:.0%} of windows (5% is expected). Its median was {tally['median_gamma']:.2f}."
    if gap := coverage_text(tally):
        text = f"{gap} There, {text}"
    if epochs and all(one.null == SMOOTH_SPECTRUM for one in epochs):
        return (
            f"{title}: a rhythm that fits breathing's rate.",
            f"{text} Breathing was too steady to show that it follows.",
        )
    if share >= _CHANCE_SHARE and epochs:
        extent = "most" if share > _MUCH_SHARE else "part"
        when = f"for {extent} of the {'stretch that could be measured' if gap else 'time'}"
        return f"{title}: in step with breathing {when}.", text
    if share >= _CHANCE_SHARE:
        return f"{title}: cannot tell whether it was in step with breathing.", f"{text} It never lasted long enough."
    return f"{title}: seldom or never in step with breathing{', while it could be measured' if gap else ''}.", text


def _unswept(outcome: Outcome) -> Iterator[Finding]:
    whole = outcome.whole
    yield from (_in_step(outcome, pair) for pair in whole.pairs if pair not in whole.electrodes)
    if whole.electrodes and not whole.band_pairs:
        labels = [
            one.removeprefix(EEG_PAIR_PREFIX) for one in whole.electrodes if gamma_details(whole.view.pairs[one]).epochs
        ]
        lead = f"EEG: in step with breathing for a minute or more at {verdict_text.named(labels)}."
        yield (lead, "Locking, mixing or chance could each do that.") if labels else overview.unswept_eeg(outcome)


def resonance_leads(outcome: Outcome) -> bool:
    """The resonance rate is the main finding if the protocol asks for it, or if none asks and nothing is locked."""
    whole, resonance = outcome.whole, outcome.paced.resonance
    if question := outcome.summary["question"]:
        return bool(question == RESONANCE)
    locked = whole.varied and any(whole.verdict(pair).kind == LOCKED for pair in whole.pairs)
    return bool(resonance and resonance.rate_per_min and not locked)


def findings(outcome: Outcome) -> list[Finding]:
    """Return first the answer to the protocol's own question. What was shown comes before what could not be."""
    whole, paced, pairs = outcome.whole, outcome.paced, outcome.summary["pairs"]
    if not pairs:
        return [overview.NO_PAIR]
    decided = whole.varied and any(whole.verdict(pair).kind != UNDECIDED for pair in whole.pairs)
    shown, unshown = [*_verdicts(outcome)] if decided else [], list[Finding]()
    if resonance_leads(outcome):
        shown.insert(0, paced_text.resonance_finding(paced.resonance))
    elif paced.resonance and paced.resonance.rate_per_min:
        shown.append(paced_text.resonance_finding(paced.resonance))
    elif paced.resonance and (paced.cued if not decided else whole.verdict(HRV_PAIR).kind == RESONANT):
        unshown.append(paced_text.resonance_finding(paced.resonance))
    (shown if paced.modulated else unshown).extend([*band_section.headlines(paced)][:2])
    if not decided:
        shown += _unswept(outcome)
    if (heart := pairs.get(HRV_PAIR)) and heart["direction"] not in (None, UNDETERMINED):
        lead = _LEADS[heart["direction"]].format(sentences.pair_title(HRV_PAIR, whole.view))
        shown.append((lead, pair_direction(heart).strip()))
    shown += protocol_section.baroreflex_headlines(paced)
    # Whoever reads "in step" must also read that it is no proof of locking.
    caution = [] if decided or not whole.pairs else [overview.undecided(whole)]
    others = [*shown, *unshown][: MOST_FINDINGS - len(caution)]
    return [*caution, *others] if outcome.summary["question"] == LOCKING else [*others, *caution]
