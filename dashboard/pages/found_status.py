"""What has been found, and how long it is until more is known."""

from collections.abc import Mapping

from breathsync.dashboard.figures.scalp import KIND_COLOURS, UNKNOWN, ScalpMap, verdict_spot
from breathsync.dashboard.pages.status_types import Found, Outlook, PairRow
from breathsync.dashboard.words import live_text
from breathsync.dashboard.words.live_text import is_sweeping
from breathsync.dashboard.words.number_text import clock
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX
from breathsync.dsp.sweep.decision import LOOK_S, UNDECIDED
from breathsync.dsp.sweep.pacing import SHORTEST_VARIED_S
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.pacer.cues import PAUSE, STOP
from breathsync.stream.pacer.pacer_control import Pacing
from breathsync.stream.session.watcher import SweepView

_NEEDS_A_SWEEP = "Only a protocol whose rate varies, such as quick-sweep (10 minutes), can tell locking from mixing."


def verdict_map(labels: tuple[str, ...], sweep: SweepView, electrode: str | None) -> str:
    verdicts = {label: sweep.varied and sweep.verdicts.get(EEG_PAIR_PREFIX + label) for label in labels}
    spots = {
        label: verdict_spot(verdict.kind if verdict else UNDECIDED, ringed=label == electrode)
        if sweep.worked_out
        else UNKNOWN
        for label, verdict in verdicts.items()
    }
    return ScalpMap("Each electrode's verdict", "", spots).markup(buttons=True) if labels else ""


def found(snapshot: Snapshot, sweep: SweepView, rows: Mapping[str, PairRow]) -> Found:
    """`rows` are those of the pairs that the page shows."""
    by, headline, lines = live_text.so_far(snapshot, sweep, {pair: row["kind"] for pair, row in rows.items()})
    return {
        "by": by,
        "headline": headline,
        "lines": [{"lead": line.lead, "text": line.text, "colour": KIND_COLOURS.get(line.kind, "")} for line in lines],
    }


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
