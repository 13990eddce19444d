"""The operator's view of the pacer, and of the subject against it."""

from breathsync.dashboard.pages.status_types import FollowingCard, Grade, PacedSection, PacerCard
from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import paced_text
from breathsync.dashboard.words.number_text import BLANK, clock, shown
from breathsync.dsp.kinds import RESP
from breathsync.dsp.paced.following import Answer, tally
from breathsync.dsp.stages.absence import Absent
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.lsl.library import pylsl
from breathsync.stream.pacer.cues import PAUSE, STOP
from breathsync.stream.pacer.pacer_control import PacerState, Pacing
from breathsync.stream.pacer.protocol import EXHALE, HOLD, INHALE, SAFETY_NOTICE
from breathsync.stream.session.watcher import SweepView

_RECENT_CUES = 5
_CUES = {INHALE: "▲ Inhale", EXHALE: "▼ Exhale", HOLD: "■ Hold"}
_ANSWERS: dict[Answer, tuple[Grade, str]] = {
    Answer.UNKNOWN: ("none", "Unknown"),
    Answer.SETTLING: ("none", "Settling in"),
    Answer.FOLLOWED: ("good", "✓ Following"),
    Answer.EARLY: ("bad", "⚠ Early"),
    Answer.LATE: ("bad", "⚠ Late"),
    Answer.EXTRA: ("bad", "⚠ Too many"),
    Answer.MISSED: ("bad", "⚠ Missed one"),
}


def _before_first_cue(pacer_state: PacerState) -> str | None:
    if pacer_state.zero_at is None:
        return "Starting…"
    return "Counting in…" if pylsl.local_clock() < pacer_state.zero_at + pacer_state.from_s else None


def pacer_card(snapshot: Snapshot) -> PacerCard | None:
    cue, pacer_state = snapshot.last_cue, snapshot.pacer_state
    if cue is None and pacer_state is None:
        return None
    card: PacerCard = {"cue": "Off", "detail": SAFETY_NOTICE, "progress": 0.0}
    if cue:
        protocol, total_s = cue.protocol, cue.protocol.duration_s
        running = cue.kind not in (STOP, PAUSE)
        elapsed_s = min(cue.elapsed_s + (max(snapshot.time_s - cue.time, 0) if running else 0), total_s)
        parts = [f"{protocol.name} {clock(elapsed_s)} of {clock(total_s)}"]
        if len(protocol.blocks) > 1:
            parts.append(f"block {protocol.index_at(elapsed_s) + 1} of {len(protocol.blocks)}")
        if not running:
            card["cue"] = "Paused" if cue.kind == PAUSE else "Finished" if elapsed_s >= total_s else "Stopped"
        elif rate_hz := protocol.rate_hz(cue.elapsed_s):
            card["cue"] = _CUES.get(cue.kind, "…")
            parts += [f"{60 * rate_hz:.1f} a minute", *([] if cue.audible else ["no sound"])]
        else:
            card["cue"] = "Rest"
        card |= {"detail": ", ".join(parts), "progress": elapsed_s / total_s}
    if pacer_state:
        card |= {"pacing": pacer_state.pacing, "volume": pacer_state.sound.volume}
        if pacer_state.pacing is Pacing.RUNNING:
            card["cue"] = _before_first_cue(pacer_state) or card["cue"]
        elif pacer_state.pacing is not Pacing.IDLE:
            card["cue"] = pacer_state.pacing.capitalize()
    return card


def following_card(snapshot: Snapshot, withdrawn: Absent | None) -> FollowingCard | None:
    cue, cued = snapshot.last_cue, snapshot.cued
    if cue is None:
        return None
    if RESP not in snapshot.sources:
        return FollowingCard(
            kind="none", state="Unknown", lag=BLANK, rate=BLANK, detail="That needs a breathing signal."
        )
    total = tally(cued)
    detail = f"{total.followed} of {total.cues} followed; {paced_text.slips(total)}" if total.cues else ""
    state = "Unknown" if withdrawn else "Not paced now"
    if snapshot.ended and total.cues:
        state = f"{total.followed / total.cues:.0%} of cues"
    card = FollowingCard(kind="none", state=state, lag=BLANK, rate=BLANK, detail=detail)
    if withdrawn or cue.kind in (STOP, PAUSE) or not (rate_hz := cue.protocol.rate_hz(cue.elapsed_s)):
        return card
    if not cued or snapshot.time_s - cued[-1].end_s > 1.3 / rate_hz + 5:
        return card | {"state": "Waiting"}
    first = len(cued) - 1
    while first and len(cued) - first < _RECENT_CUES and cued[first - 1].end_s == cued[first].start_s:
        first -= 1
    card["kind"], card["state"] = _ANSWERS[cued[-1].answer]
    if cued[-1].judged:
        recent = tally(cued[first:])
        card |= {"lag": shown(recent.lag_s, "+z.1f"), "rate": shown(recent.rate_error_per_min, "+z.1f")}
    return card


def paced_section(snapshot: Snapshot, sweep: SweepView) -> PacedSection | None:
    if (paced := sweep.paced) is None:
        waiting = "The protocol's results are being worked out…"
        return {"text": waiting, "key": "", "blocks": []} if snapshot.blocks else None
    resonance = findings.resonance(paced.resonance) if paced.resonance and paced.cued else ""
    return {
        "text": f"Up to {clock(sweep.time_s)}. {resonance}",
        "key": f"Heart figures are from normal intervals. {paced_text.hrv_bands(paced.whole.settings)}.",
        "blocks": paced_text.block_table(paced.blocks),
    }
