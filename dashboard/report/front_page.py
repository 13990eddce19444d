"""A session report's first page: whose recording it is, whether it can be trusted, and the few things that it shows."""

from collections.abc import Mapping
from datetime import timedelta

from breathsync.dashboard.report import overview
from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.night_text import length_text, night_facts
from breathsync.dashboard.words.number_text import clock, counted, in_clock_time
from breathsync.dashboard.words.summary_text import is_night, rates
from breathsync.dsp.kinds import EEG, RESP
from breathsync.dsp.stages.alert import NO_BREATH, NO_HEARTBEAT
from breathsync.dsp.stages.breathing_event import APNOEA
from breathsync.stream.core.wording import Harm, harm_of
from breathsync.stream.outputs.tables import Outcome
from breathsync.stream.settings.practice_settings import PRACTICE
from breathsync.stream.simulation.virtual_devices import SIMULATED

_SOUND_SHARE, _POOR_SHARE = 0.9, 0.5
_SLACK_S = 10
_LEAST_JUDGED_S = 10  # The tests of quality look back this far.
_MOST_NOTES = 5


def _who(outcome: Outcome) -> str:
    summary, settings = outcome.summary, outcome.summary["settings"]
    codes = [f"{key} {settings[key]}" for key in ("bed", "subject", "session", "run") if settings.get(key)]
    return ", ".join([*codes, f"in {summary['recording']}" if codes else summary["recording"]])


def _when(outcome: Outcome) -> str:
    began, written = outcome.night.began, length_text if is_night(outcome) else clock
    start = f"{began + timedelta(seconds=outcome.night.span_s[0]):%Y-%m-%d at %H:%M}" if began else "Not recorded"
    return f"{start}; it lasts {written(outcome.summary['duration_s'])}"


def _protocol(outcome: Outcome) -> str:
    summary = outcome.summary
    name = summary["protocol"]["name"] if summary["protocol"] else "none recorded"
    return "; ".join([name, *rates(summary)])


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
    if count := sum(channel in electrodes for channel in poor):
        parts.append(f"{count} of {counted(len(electrodes), 'electrode')} lost over {1 - _SOUND_SHARE:.0%}")
    return parts


def _usable_shares(outcome: Outcome) -> dict[str, float]:
    """An apnoea has no breaths to measure, but it is a finding, and no fault of the signal."""
    whole, shares = outcome.whole, overview.good_shares(outcome.whole)
    if RESP in shares and is_night(outcome):
        apnoeas = (event for event in outcome.night.found.events if event.kind == APNOEA)
        still_s = sum(max(event.end_s - max(event.start_s, whole.start_s), 0) for event in apnoeas)
        shares[RESP] = min(shares[RESP] + still_s / max(whole.view.second - whole.start_s, 1), 1)
    return shares


def _soundness(outcome: Outcome) -> str:
    summary, view, shares = outcome.summary, outcome.whole.view, _usable_shares(outcome)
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
    caveat = ", but see the notes below" if [*findings.stand_ins(view)] or {*harms} - {Harm.NONE} else ""
    least = int(100 * min(shares.values()))
    extent = "throughout" if least == 100 else f"for {least}% of the time or more"
    extent += ", with apnoeas counted as good" if shares != overview.good_shares(outcome.whole) else ""
    return f"Yes{caveat}. Every signal was {'usable' if summary['clipped_s'] else 'good'} {extent}."


def notes(outcome: Outcome) -> tuple[list[str], list[str]]:
    """Return the notes to show, the worst first, and those to fold. None that bears on trust is folded."""
    told = [text for text in outcome.summary["warnings"] if text != SIMULATED or not outcome.snapshot.simulated]
    count = max(sum(harm_of(text) is not Harm.NONE for text in told), _MOST_NOTES)
    texts = [in_clock_time(text) for text in sorted(told, key=harm_of)]
    return texts[:count], texts[count:]


def _practice_score(outcome: Outcome) -> list[tuple[str, str]]:
    """It is the true score in every arm: the one that the subject was shown would tell of a sham."""
    if not (found := outcome.summary.get(PRACTICE)):
        return []
    if found["score"] is None:
        return [("Practice score", f"None: {found['reason']}.")]
    swing = f"the heart rate swung by {found['swing_bpm']:.1f} a minute with the guide"
    return [("Practice score", f"{found['score']} of 100: {swing}.")]


def facts(outcome: Outcome) -> list[tuple[str, str]]:
    view, followed = outcome.whole.view, findings.followed(outcome.paced) or "No pacer's cues were recorded."
    rhythm = [*map(str, findings.not_sinus(view.not_sinus_s, view.second - view.start_s))]
    if losses := outcome.summary["alerts"].get(NO_HEARTBEAT):
        rhythm.insert(0, f"No heartbeat could be found in a live signal: {counted(losses, 'alert')}, in alerts.csv.")
    if is_night(outcome):
        night = outcome.night
        return [
            ("Who", _who(outcome)),
            ("When", _when(outcome)),
            *night_facts(night.summary, night.time_text, night.asleep),
            *([("Heart rhythm", " ".join(rhythm))] if rhythm else []),
            ("Can the data be trusted?", _trust(outcome)),
        ]
    pauses = outcome.summary["alerts"].get(NO_BREATH, 0)
    stopped = f"{counted(pauses, 'long pause')}, in alerts.csv. A window or an epoch may run across one."
    return [
        ("Who", _who(outcome)),
        ("When", _when(outcome)),
        ("Protocol", _protocol(outcome)),
        *([("Heart rhythm", " ".join(rhythm))] if rhythm else []),
        *([("Breathing", stopped)] if pauses else []),
        ("Can the data be trusted?", _trust(outcome)),
        ("Did the subject follow?", followed),
        *_practice_score(outcome),
    ]
