"""What a session that is running has found so far, in words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding import Finding, above_chance
from breathsync.dashboard.words.number_text import BLANK, clock, p_text, rate_range
from breathsync.dashboard.words.sentences import KIND_WORDS
from breathsync.dsp.direction.granger import UNKNOWN_DELAY
from breathsync.dsp.kinds import EEG
from breathsync.dsp.measures.coupling import UNDETERMINED, Coupling, Mcr
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.breathing_phase import MEASURED_RATE, PACER, SETTING
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR, Window
from breathsync.dsp.stages.view import PairView
from breathsync.dsp.sweep.decision import UNDECIDED
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.outputs.summary import RESONANCE, protocol_question
from breathsync.stream.session.watcher import SweepView

_EITHER = "Being in step may be locking, or only breathing leaking into the signal."
_BAND_SOURCES = {MEASURED_RATE: "the measured breathing rate", PACER: "the pacer", SETTING: "the settings"}
_DELAY_IN_THE_SETUP = (
    "an unknown delay could explain it; measure the delay, and state it with `delays` or `resp_lag_s` in the "
    "set-up's file"
)
_WORKING = "The verdict is being worked out…"


def is_finished(snapshot: Snapshot) -> bool:
    return snapshot.ended and not snapshot.transport


def is_sweeping(snapshot: Snapshot, sweep: SweepView) -> bool:
    return (sweep.varied and bool(sweep.verdicts)) or bool(snapshot.last_cue and snapshot.last_cue.protocol.varies)


def in_all(view: PairView) -> tuple[str, str]:
    """Return the γ and the sentence that a finished run shows in place of its last window's."""
    past = view.past[Gamma]
    if not (known := np.isfinite(past["gamma"])).any():
        return BLANK, "There was too little good signal, or too short a run, for a result."
    share = float(np.mean(past["significant"][known] == 1))
    return f"{np.median(past['gamma'][known]):.2f}", above_chance(share, f"the last {known.sum()} windows")


def evidence(snapshot: Snapshot, view: PairView, result: Synchrony) -> str:
    over = f" over {result.evidence_s} s" if result.evidence_s > snapshot.settings.window_s else ""
    parts = [
        f"γ is {result.gamma:.2f}, and chance reaches {result.chance_level:.2f} (p = {p_text(result.p_value)}{over}).",
        f"The band is {rate_range(result.band.low_hz, result.band.high_hz)}, from {_BAND_SOURCES[result.band_source]}.",
    ]
    if (clean_share := view.window.clean_share or 1) < 0.995:
        parts.append(f"{clean_share:.0%} of the window is clean.")
    if epoch := gamma_details(view).epoch:
        parts.append(f"It has been above chance for {clock(epoch.end_s - epoch.start_s)}.")
    return " ".join(parts)


def direction(snapshot: Snapshot, window: Window) -> str:
    if (conclusion := window.get(Driver)) is None or window.pair == HEARTBEAT_PAIR:
        return "The beats themselves have no direction. Choose heart rate variability or an electrode."
    if is_finished(snapshot):
        return "The report gives the direction over the whole run."
    if snapshot.stage and isinstance(conclusion, Conclusion) and conclusion.reason == UNKNOWN_DELAY:
        conclusion = replace(conclusion, reason=_DELAY_IN_THE_SETUP)
    text = sentences.direction(conclusion)
    if isinstance(conclusion, Conclusion):
        text += " This rests on prediction alone."
    if isinstance(coupling := window.get(Mcr), Coupling):
        text += f" For comparison, over {snapshot.settings.mcr_window_s} s: {sentences.mcr_call(coupling)}."
    return text


def verdict(snapshot: Snapshot, view: PairView, sweep: SweepView) -> str:
    if view.band or view.window.pair == HEARTBEAT_PAIR:
        return "A verdict is of a slow rhythm. Choose heart rate variability or an electrode's slow wave."
    if sweep.is_pending(snapshot):
        return _WORKING
    if sweep.varied and (found := sweep.verdicts.get(view.window.pair)):
        return f"{KIND_WORDS[found.kind].capitalize()}. {found.evidence} This is up to {clock(sweep.time_s)}."
    return "Undecided. The breathing rate has not varied enough to tell locking from mixing."


def _named(snapshot: Snapshot, shown: Iterable[str], pairs: Sequence[str]) -> str:
    electrodes = {pair for pair in shown if snapshot.pairs[pair].kind == EEG}
    titles = [sentences.pair_title(pair, snapshot) for pair in pairs if pair not in electrodes]
    return findings.pairs_named(titles, len(electrodes & {*pairs}), len(electrodes))


def _in_step_now(snapshot: Snapshot, answers: Mapping[str, str]) -> str:
    if is_finished(snapshot):
        return "The run is over, with no verdict on locking."
    # One window in twenty passes by chance, so only a lasting epoch makes a headline.
    in_step = [pair for pair, answer in answers.items() if answer == "yes"]
    if lasting := [pair for pair in in_step if gamma_details(snapshot.pairs[pair]).epoch]:
        brief = [pair for pair in in_step if pair not in lasting and snapshot.pairs[pair].kind != EEG]
        perhaps = f" Perhaps also: {_named(snapshot, answers, brief)}." if brief else ""
        return f"In step with breathing now: {_named(snapshot, answers, lasting)}.{perhaps}"
    if in_step:
        return f"Perhaps in step, but it may be chance: {_named(snapshot, answers, in_step)}."
    kinds = {*answers.values()}
    if "maybe" in kinds:
        return "Cannot tell whether anything is in step with breathing now."
    if "no" in kinds:
        return f"Nothing{' that can be measured' if 'none' in kinds else ''} is in step with breathing now."
    results = (current.as_current(snapshot, pair.window)[Gamma] for pair in snapshot.pairs.values())
    filling = any(isinstance(result, Absent) and result.reason == Reason.WARMING_UP for result in results)
    return "Nothing yet." if filling else "Nothing can be measured now."


def _about_locking(snapshot: Snapshot, sweep: SweepView, answers: Mapping[str, str]) -> tuple[str, str, list[Finding]]:
    """A verdict is the better answer, once there is one."""
    verdicts = sweep.verdicts if sweep.varied else {}
    if not answers:
        return "", "There is no rhythm to set against breathing.", []
    if any(verdict.kind != UNDECIDED for verdict in verdicts.values()):
        each = [*findings.other_verdicts(verdicts, snapshot), *findings.electrode_verdicts(verdicts, snapshot)]
        return f"up to {clock(sweep.time_s)}", findings.verdict_headline(verdicts, snapshot), each
    if sweep.is_pending(snapshot):
        is_due = is_finished(snapshot) or is_sweeping(snapshot, sweep)
        return "", _WORKING if is_due else _in_step_now(snapshot, answers), []
    reason = next((verdict.evidence for verdict in verdicts.values()), _EITHER)
    arises = verdicts or is_finished(snapshot) or "yes" in answers.values()
    return "", _in_step_now(snapshot, answers), [findings.undecided(reason)] if arises else []


def so_far(snapshot: Snapshot, sweep: SweepView, answers: Mapping[str, str]) -> tuple[str, str, list[Finding]]:
    """Return the time that it holds for, a headline and findings. The protocol's own question is answered first.

    `answers` has `yes`, `maybe`, `no` or `none` for each pair that is shown, as `sentences.finding` gives them.
    """
    by, headline, about_locking = _about_locking(snapshot, sweep, answers)
    lines = [*findings.not_sinus(snapshot.not_sinus_s, snapshot.second - snapshot.start_s), *about_locking]
    if sweep.paced and sweep.paced.resonance:
        rate = findings.resonance(sweep.paced.resonance)
        if protocol_question(snapshot.last_cue.protocol if snapshot.last_cue else None) == RESONANCE:
            headline = rate.lead if rate.positive or snapshot.ended else "Resonance rate: not known yet."
            by, lines = f"up to {clock(sweep.time_s)}", [Finding("", rate.text), *lines]
        elif rate.positive:
            lines.append(rate)
    view = snapshot.pairs.get(HRV_PAIR)
    conclusion = current.as_current(snapshot, view.window).get(Driver) if view else None
    if isinstance(conclusion, Conclusion) and conclusion.direction != UNDETERMINED:
        title = sentences.pair_title(HRV_PAIR, snapshot)
        lines.append(Finding(f"{title}, direction now.", sentences.direction(conclusion)))
    return by, headline, lines
