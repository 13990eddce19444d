"""What has been found, and how long it is until more is known."""

from collections.abc import Iterator, Mapping, Sequence

from breathsync.dashboard.figures.scalp import KIND_COLOURS, UNKNOWN, scalp_map, verdict_spot
from breathsync.dashboard.pages.pair_status import WORKING, is_finished
from breathsync.dashboard.pages.status_types import FindingLine, Found, Outlook, PairRow
from breathsync.dashboard.words import paced_text, rhythm_text, sentences, verdict_text
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.kinds import EEG
from breathsync.dsp.measures.coupling import UNDETERMINED
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.pipeline.absence import Absent, Reason
from breathsync.dsp.pipeline.findings import EEG_PAIR_PREFIX, HRV_PAIR
from breathsync.dsp.sweep.decision import LOOK_S, UNDECIDED
from breathsync.dsp.sweep.pacing import SHORTEST_VARIED_S
from breathsync.stream.outputs.question import RESONANCE, protocol_question
from breathsync.stream.pacer.cues import PAUSE, STOP
from breathsync.stream.pacer.pacer_control import Pacing
from breathsync.stream.session import current
from breathsync.stream.session.snapshot import Snapshot
from breathsync.stream.session.watcher import SweepView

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
    return scalp_map(spots, "Each electrode's verdict", buttons=True) if labels else ""


def _line(lead: str, text: str, kind: str = "") -> FindingLine:
    return {"lead": lead, "text": text, "colour": KIND_COLOURS.get(kind, "")}


def _verdict_lines(snapshot: Snapshot, sweep: SweepView) -> Iterator[FindingLine]:
    for pair, verdict in verdict_text.other_rhythms(sweep.verdicts).items():
        yield _line(*verdict_text.rhythm_finding(sentences.pair_title(pair, snapshot), verdict), verdict.kind)
    for kind, labels in verdict_text.electrodes_by_kind(sweep.verdicts).items():
        yield _line(*verdict_text.electrodes_finding(kind, labels), kind)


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
        return f"Nothing{' that can be measured' * ('none' in kinds)} is in step with breathing now."
    results = (current.as_current(snapshot, one.window)[Gamma] for one in snapshot.pairs.values())
    filling = any(isinstance(one, Absent) and one.reason == Reason.WARMING_UP for one in results)
    return "Nothing yet." if filling else "Nothing can be measured now."


def _other_lines(snapshot: Snapshot, sweep: SweepView) -> Iterator[FindingLine]:
    if sweep.paced and sweep.paced.resonance and sweep.paced.resonance.rate_per_min:
        yield _line(*paced_text.resonance_finding(sweep.paced.resonance))
    view = snapshot.pairs.get(HRV_PAIR)
    conclusion = current.as_current(snapshot, view.window).get(Driver) if view else None
    if isinstance(conclusion, Conclusion) and conclusion.direction != UNDETERMINED:
        yield _line(f"{sentences.pair_title(HRV_PAIR, snapshot)}, direction now.", sentences.direction(conclusion))


def found(snapshot: Snapshot, sweep: SweepView, rows: Mapping[str, PairRow]) -> Found:
    """`rows` are those of the pairs that the page shows. The protocol's own question is answered first."""
    shown = _found(snapshot, sweep, rows)
    asked = protocol_question(snapshot.last_cue.protocol if snapshot.last_cue else None) == RESONANCE
    if not (asked and sweep.paced and (resonance := sweep.paced.resonance)):
        return shown
    lead, text = paced_text.resonance_finding(resonance)
    others = [line for line in shown["lines"] if line["lead"] != lead]
    if not (resonance.rate_per_min or snapshot.ended):
        lead = "Resonance rate: not known yet."
    return {"by": f"up to {clock(sweep.time_s)}", "headline": lead, "lines": [_line("", text), *others]}


def _found(snapshot: Snapshot, sweep: SweepView, rows: Mapping[str, PairRow]) -> Found:
    """A verdict is the better answer, once there is one."""
    rhythm = [_line(*finding)] if (finding := rhythm_text.not_sinus_finding(snapshot)) else []
    if not rows:
        return {"by": "", "headline": "There is no rhythm to set against breathing.", "lines": rhythm}
    others = [*_other_lines(snapshot, sweep)]
    if sweep.varied and any(one.kind != UNDECIDED for one in sweep.verdicts.values()):
        headline, lines = verdict_text.headline(sweep.verdicts, snapshot), [*_verdict_lines(snapshot, sweep), *others]
        return {"by": f"up to {clock(sweep.time_s)}", "headline": headline, "lines": [*rhythm, *lines]}
    if sweep.is_pending(snapshot):
        headline = WORKING if is_finished(snapshot) or is_sweeping(snapshot, sweep) else _in_step_now(snapshot, rows)
        return {"by": "", "headline": headline, "lines": [*rhythm, *others]}
    verdict = sweep.varied and next(iter(sweep.verdicts.values()), None)
    reason = verdict.evidence if verdict else "Being in step may be locking, or only breathing leaking into the signal."
    arises = verdict or is_finished(snapshot) or any(row["kind"] == "yes" for row in rows.values())
    lines = [*[_line("Locked, or only mixed? Undecided.", reason, UNDECIDED)] * bool(arises), *others]
    return {"by": "", "headline": _in_step_now(snapshot, rows), "lines": [*rhythm, *lines]}


def outlook(snapshot: Snapshot, sweep: SweepView) -> Outlook:
    if snapshot.ended:
        return {"text": "The recording is over, so this is all. Its report has more."}
    if snapshot.stage and snapshot.pacer_state and snapshot.pacer_state.pacing is Pacing.FINISHED:
        return {"text": "The protocol is over. The run ends in a few seconds, unless you are typing a note."}
    results = [current.as_current(snapshot, one.window)[Gamma] for one in snapshot.pairs.values()]
    if all(isinstance(one, Absent) for one in results):
        if not (waits_s := [one.wait_s for one in results if isinstance(one, Absent) and one.wait_s is not None]):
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
        parts += ["γ is renewed every second.", *[_NEEDS_A_SWEEP] * (not sweep.varied)]
    if cue and playing:
        left_s = cue.protocol.duration_s - cue.elapsed_s - (snapshot.time_s - cue.time)
        parts.append(f"The protocol ends in {clock(left_s)}.")
    return {"text": " ".join(parts)}
