"""What of a snapshot may be shown as current, on any page or topic."""

from dataclasses import replace

from breathsync.dsp.kinds import ECG, KINDS, RESP
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.alert import NO_BREATH, NO_HEARTBEAT
from breathsync.dsp.stages.findings import Window
from breathsync.stream.analysis.snapshot import Link, Snapshot

STALE_S = 3.0


def withdrawn(snapshot: Snapshot, *roles: str) -> Absent | None:
    """Return why the last numbers from these roles' signals must not be shown as current, if they must not."""
    if snapshot.behind_s > STALE_S:
        return Absent(f"the analysis is {snapshot.behind_s:.0f} s behind")
    if snapshot.ended and not snapshot.transport:
        return Absent(snapshot.halt)
    if RESP in roles and snapshot.breathing_derived:
        roles = (*roles, ECG)
    for role in (rival for given in roles for rival in KINDS.rivals(given)):
        if (source := snapshot.sources.get(role)) and source.link is not Link.LIVE:
            return Absent(f"{KINDS[role].title} stream {source.link}")
    return None


def as_current(snapshot: Snapshot, window: Window) -> Window:
    """Return the window, with a reason in place of its results if they must not be shown as current."""
    absent = withdrawn(snapshot, RESP, snapshot.pairs[window.pair].kind)
    return replace(window, results=dict.fromkeys(window.results, absent), clean_share=None) if absent else window


def worst_fault(snapshot: Snapshot, role: str) -> Fault | None:
    """Return None if the signal is not being judged just now."""
    judged = snapshot.sources[role].link is Link.LIVE and not withdrawn(snapshot)
    return max(snapshot.faults.get(role, {}).values(), default=Fault.NONE) if judged else None


def is_breathless(snapshot: Snapshot) -> bool:
    return any(alert.kind == NO_BREATH for alert in snapshot.alerts)


def is_without_heartbeat(snapshot: Snapshot) -> bool:
    return any(alert.kind == NO_HEARTBEAT for alert in snapshot.alerts)


def health(snapshot: Snapshot, role: str) -> str:
    source, fault = snapshot.sources[role], worst_fault(snapshot, role)
    if role == RESP and fault is not None and is_breathless(snapshot):
        return "not moving"  # The belt is sound, but "good" or "noisy" would make the alert look false.
    if fault is None:
        return "unknown" if source.link is Link.LIVE else source.link.value
    count = sum(map(bool, snapshot.faults.get(role, {}).values()))
    if not fault:
        return "good"
    return f"{fault.text} on {count}" if len(source.labels) > 1 else fault.text
