"""What has been found, and how long it is until more is known."""

from collections.abc import Mapping, Sequence

from breathsync.dashboard.figures.scalp import KIND_COLOURS, UNKNOWN, ScalpMap, verdict_spot
from breathsync.dashboard.pages.pair_status import WORKING, is_finished
from breathsync.dashboard.pages.status_types import Found, Outlook, PairRow
from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding_text import Finding
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.kinds import EEG
from breathsync.dsp.measures.coupling import UNDETERMINED
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, HRV_PAIR
from breathsync.dsp.sweep.decision import LOOK_S, UNDECIDED
from breathsync.dsp.sweep.pacing import SHORTEST_VARIED_S
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.outputs.summary import RESONANCE, protocol_question
from breathsync.stream.pacer.cues import PAUSE, STOP
from breathsync.stream.pacer.pacer_control import Pacing
from breathsync.stream.session.watcher import SweepView

_EITHER = "Being in step may be locking, or only breathing leaking into the signal."
_NEEDS_A_SWEEP = "Only a protocol whose rate varies, such as quick-sweep (10 minutes), can tell locking from mixing."


def is_sweeping(snapshot: Snapshot, sweep: SweepView) -> bool:
    return (sweep.varied and bool(sweep.verdicts)) or bool(snapshot.last_cue and snapshot.last_cue.protocol.varies)


def verdict_map(labels: tuple[str, ...], sweep: SweepView, electrode: str | None) -> str:
    verdicts = {label: sweep.varied and sweep.verdicts.get(EEG_PAIR_PREFIX + label) for label in labels}
    spots = {
        label: verdict_spot(verdict.kind if verdict else UNDECIDED, ringed=label == electrode)
        if sweep.worked_out
        else UNKNOWN
        for label, verdict in verdicts.items()
    }
    return ScalpMap("Each electrode's verdict", "", spots).markup(buttons=True) if labels else ""


def _named(snapshot: Snapshot, rows: Mapping[str, PairRow], pairs: Sequence[str]) -> str:
    electrodes = {pair for pair in rows if snapshot.pairs[pair].kind == EEG}
    names = [rows[pair]["title"].lower() for pair in pairs if pair not in electrodes]
    if count := len(electrodes & {*pairs}):
        names.append(f"the EEG at {count} of {counted(len(electrodes), 'electrode')}")
    return ", and ".join(names)


def _in_step_now(snapshot: Snapshot, rows: Mapping[str, PairRow]) -> str:
    if is_finished(snapshot):
        return "The run is over, with no verdict on locking."
    # One window in twenty passes by chance, so only a lasting epoch makes a headline.
    in_step = [pair for pair, row in rows.items() if row["kind"] == "yes"]
    if lasting := [pair for pair in in_step if gamma_details(snapshot.pairs[pair]).epoch]:
        brief = [pair for pair in in_step if pair not in lasting and snapshot.pairs[pair].kind != EEG]
        perhaps = f" Perhaps also: {_named(snapshot, rows, brief)}." if brief else ""
        return f"In step with breathing now: {_named(snapshot, rows, lasting)}.{perhaps}"
    if in_step:
        return f"Perhaps in step, but it may be chance: {_named(snapshot, rows, in_step)}."
    kinds = {row["kind"] for row in rows.values()}
    if "maybe" in kinds:
        return "Cannot tell whether anything is in step with breathing now."
    if "no" in kinds:
        return f"Nothing{' that can be measured' if 'none' in kinds else ''} is in step with breathing now."
    results = (current.as_current(snapshot, pair.window)[Gamma] for pair in snapshot.pairs.values())
    filling = any(isinstance(result, Absent) and result.reason == Reason.WARMING_UP for result in results)
    return "Nothing yet." if filling else "Nothing can be measured now."


def found(snapshot: Snapshot, sweep: SweepView, rows: Mapping[str, PairRow]) -> Found:
    """`rows` are those of the pairs that the page shows. The protocol's own question is answered first."""
    by, headline, answers = _about_locking(snapshot, sweep, rows)
    lines = [*findings.not_sinus(snapshot.not_sinus_s, snapshot.second - snapshot.start_s), *answers]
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
    return {
        "by": by,
        "headline": headline,
        "lines": [{"lead": line.lead, "text": line.text, "colour": KIND_COLOURS.get(line.kind, "")} for line in lines],
    }


def _about_locking(snapshot: Snapshot, sweep: SweepView, rows: Mapping[str, PairRow]) -> tuple[str, str, list[Finding]]:
    """Return the time that it holds for, a headline and findings. A verdict is the better answer, once there is one."""
    verdicts = sweep.verdicts if sweep.varied else {}
    if not rows:
        return "", "There is no rhythm to set against breathing.", []
    if any(verdict.kind != UNDECIDED for verdict in verdicts.values()):
        each = [*findings.other_verdicts(verdicts, snapshot), *findings.electrode_verdicts(verdicts, snapshot)]
        return f"up to {clock(sweep.time_s)}", findings.verdict_headline(verdicts, snapshot), each
    if sweep.is_pending(snapshot):
        is_due = is_finished(snapshot) or is_sweeping(snapshot, sweep)
        return "", WORKING if is_due else _in_step_now(snapshot, rows), []
    reason = next((verdict.evidence for verdict in verdicts.values()), _EITHER)
    arises = verdicts or is_finished(snapshot) or any(row["kind"] == "yes" for row in rows.values())
    return "", _in_step_now(snapshot, rows), [findings.undecided(reason)] if arises else []


def outlook(snapshot: Snapshot, sweep: SweepView) -> Outlook:
    if snapshot.ended:
        return {"text": "The recording is over, so this is all. Its report has more."}
    if snapshot.stage and snapshot.pacer_state and snapshot.pacer_state.pacing is Pacing.FINISHED:
        return {"text": "The protocol is over. The run ends in a few seconds, unless you are typing a note."}
    results = [current.as_current(snapshot, pair.window)[Gamma] for pair in snapshot.pairs.values()]
    if all(isinstance(result, Absent) for result in results):
        waits_s = [result.wait_s for result in results if isinstance(result, Absent) and result.wait_s is not None]
        if not waits_s:
            return {"text": "γ needs a good breathing signal, and a good ECG, pulse or EEG."}
        progress = max(1 - min(waits_s) / (snapshot.settings.window_s + snapshot.settings.delay_s), 0)
        return {"text": f"γ comes in {clock(min(waits_s))}, once its window has filled.", "progress": progress}
    cue, parts = snapshot.last_cue, []
    playing = cue is not None and cue.kind not in (PAUSE, STOP)
    if sweep.is_pending(snapshot):
        parts.append("γ is renewed every second.")
    elif playing and is_sweeping(snapshot, sweep) and sweep.varied:
        parts.append(f"The verdict is looked at again in about {clock(LOOK_S - snapshot.second % LOOK_S)}.")
    elif playing and is_sweeping(snapshot, sweep):
        parts.append(f"A verdict needs at least {SHORTEST_VARIED_S // 60} minutes of changing rates.")
    else:
        parts += ["γ is renewed every second.", *([] if sweep.varied else [_NEEDS_A_SWEEP])]
    if cue and playing:
        left_s = cue.protocol.duration_s - cue.elapsed_s - (snapshot.time_s - cue.time)
        parts.append(f"The protocol ends in {clock(left_s)}.")
    return {"text": " ".join(parts)}
