"""The dials: where breathing and the heart are in their cycles, and the phase differences that make γ."""

import numpy as np

from breathsync.dashboard.pages.status_types import Dial, Hands
from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.present.triggers import SURE
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR
from breathsync.dsp.stages.view import RR_TRACE
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot

_BREATHS = 6
_MOST_GAPS = 120


def _synchrony(snapshot: Snapshot, pair: str | None) -> Synchrony | None:
    if pair is None or pair not in snapshot.pairs:
        return None
    result = current.as_current(snapshot, snapshot.pairs[pair].window)[Gamma]
    return result if isinstance(result, Synchrony) else None


def hands(snapshot: Snapshot) -> Hands:
    if not (now := snapshot.present):
        return {"breath_deg": None, "heart_deg": None, "is_sure": False, "words": "no phase now"}
    is_sure, words = now.confidence > SURE, "breath: no phase"
    if now.breathing_deg is not None:
        words = f"{int(now.breathing_deg)}°, {'sure' if is_sure else 'unsure'} ({now.confidence:.1f})"
    return {"breath_deg": now.breathing_deg, "heart_deg": now.cardiac_deg, "is_sure": is_sure, "words": words}


def _beats(snapshot: Snapshot) -> list[tuple[float, float]]:
    """A heart that speeds up on inhaling draws a ring that is off centre, long before there is a γ."""
    onsets_s, rows = snapshot.onsets_s[-_BREATHS - 1 :], snapshot.traces.get(RR_TRACE, np.empty((0, 2)))[-200:]
    has_stopped = len(onsets_s) < 2 or snapshot.time_s > onsets_s[-1] + 2 * np.median(np.diff(onsets_s))
    if has_stopped or current.withdrawn(snapshot, RESP, ECG):
        return []
    times_s, intervals_s = rows[(rows[:, 0] > onsets_s[0]) & (rows[:, 0] < onsets_s[-1]) & (rows[:, 1] > 0)].T
    if not len(times_s):
        return []
    cycles = np.interp(times_s, onsets_s, np.arange(len(onsets_s))) % 1
    sizes = np.clip(0.65 + 3 * (np.median(intervals_s) / intervals_s - 1), 0.1, 1.1)
    return list(zip(cycles.round(3).tolist(), sizes.round(2).tolist(), strict=True))


def dial(snapshot: Snapshot, pair: str | None) -> Dial:
    result = _synchrony(snapshot, pair)
    beats = _beats(snapshot) if result is None or pair == HEARTBEAT_PAIR else []
    if not (pair and result):
        return {"beats": beats, "gaps": [], "gamma": 0.0, "forming": "γ forms here"}
    view = snapshot.pairs[pair]
    rows = gamma_details(view).settled[-3 * snapshot.settings.window_s :]
    gaps = rows[rows[:, 0] > view.window.time_s - snapshot.settings.window_s, 1]
    return {
        "beats": beats,
        "gaps": gaps[:: len(gaps) // _MOST_GAPS + 1].round(3).tolist(),
        "gamma": result.gamma,
        "forming": f"The gaps in phase; their mean is γ {result.gamma:.2f}",
    }
