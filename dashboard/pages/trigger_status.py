"""The card that shows where the triggers really fell."""

from breathsync.dashboard.pages.status_types import TriggerCard, TriggerCircle
from breathsync.dashboard.words.number_text import clock
from breathsync.dsp.events.trigger_accuracy import NEAR_DEG, TriggerAccuracy, TriggerKind, is_trigger
from breathsync.dsp.present.plan import SKIPPED
from breathsync.stream.analysis.snapshot import Snapshot

_MOST_DOTS = 100


def _circle(kind: TriggerKind) -> TriggerCircle:
    judged = max(len(kind.errors_deg), len(kind.after_beat_s))
    lines = [f"{kind.fired} fired, {judged} judged"]
    if kind.median_error_deg is not None:
        lines += [f"median error {kind.median_error_deg:.0f}°", f"{kind.near_share:.0%} within {NEAR_DEG}°"]
    if kind.median_beat_error_s is not None:
        lines.append(f"delay's median error {1000 * kind.median_beat_error_s:.0f} ms")
    return {
        "name": kind.name,
        "aim": None if kind.aim_deg is None else kind.aim_deg / 360,
        "fell": (kind.phases_deg[-_MOST_DOTS:] / 360).round(3).tolist(),
        "lines": lines,
    }


def trigger_card(snapshot: Snapshot, accuracy: TriggerAccuracy | None) -> TriggerCard | None:
    """A snapshot keeps only the newest markers, so the card says when its counts begin."""
    is_paused = snapshot.are_triggers_paused if snapshot.trigger_plan else None
    if not (accuracy and (accuracy.kinds or accuracy.skipped)):
        waiting = "None yet. It takes about five breaths or beats to learn their rhythm."
        return None if is_paused is None else {"detail": waiting, "kinds": [], "is_paused": is_paused}
    times_s = (marker.time_s for marker in snapshot.markers if is_trigger(marker) or marker.kind == SKIPPED)
    since, fired = clock(next(times_s, snapshot.time_s)), sum(kind.fired for kind in accuracy.kinds)
    return {
        "detail": f"Since {since}: {fired} fired, {accuracy.skipped} skipped as unsure.",
        "kinds": sorted(map(_circle, accuracy.kinds), key=lambda circle: (circle["aim"] is None, circle["aim"])),
        "is_paused": is_paused,
    }
