"""What the subject's page is told. No result is sent unless biofeedback is on."""

from functools import lru_cache

from breathsync.dashboard.pages.feedback_status import feedback, subject_result
from breathsync.dashboard.pages.status_types import Plan, SubjectStatus
from breathsync.stream.analysis.snapshot import Snapshot, Stage
from breathsync.stream.lsl.library import pylsl
from breathsync.stream.pacer.protocol import BLOCK, REST, Protocol
from breathsync.stream.pacer.tones import compose
from breathsync.stream.settings.pacer_sound import Style


@lru_cache(4)
def _plan(protocol: Protocol, style: Style, from_s: float, lead_s: int, count_in_s: int) -> Plan:
    steps = [(step.time_s, step.kind, step.length_s) for step in protocol.steps if step.kind != BLOCK]
    for block, start_s in zip(protocol.blocks, protocol.starts_s, strict=False):
        steps += [(start_s, REST, block.duration_s)] if block.kind == REST else []
    return {
        "key": str(hash((protocol, style, from_s, lead_s, count_in_s))),
        "steps": sorted(steps),
        "notes": compose(protocol, style, from_s=from_s, lead_s=lead_s, count_in_s=count_in_s).tolist(),
        "count_in_s": count_in_s,
    }


def subject_status(snapshot: Snapshot, known_plan: str) -> SubjectStatus:
    """The plan is long, so it is sent only if the page does not have it."""
    status: SubjectStatus = {"pacing": "idle", "ended": snapshot.ended, "testing": snapshot.stage is Stage.SETUP}
    if pacer_state := snapshot.pacer_state:
        sound = pacer_state.sound
        status |= {
            "pacing": pacer_state.pacing,
            "zero_at": pacer_state.zero_at,
            "from_s": pacer_state.from_s,
            "duration_s": pacer_state.protocol.duration_s,
            "gain": sound.gain,
            "on_speaker": pacer_state.on_speaker,
        }
        if pacer_state.zero_at is not None:
            plan = _plan(pacer_state.protocol, sound.style, pacer_state.from_s, pacer_state.lead_s, sound.count_in_s)
            status["plan"] = None if plan["key"] == known_plan else plan
    if snapshot.biofeedback and not snapshot.ended:
        status["feedback"] = feedback(snapshot)
    if snapshot.biofeedback and snapshot.practice and snapshot.practice.results:
        status["result"] = subject_result(snapshot.practice.results)
    return status | {"now": pylsl.local_clock()}
