"""The dials: where breathing and the chosen rhythm are in their cycles, and the phase differences that make γ."""

import numpy as np

from breathsync.dashboard.pages.status_types import Dial, Hands
from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.phase.bands import ONE_TO_ONE
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR
from breathsync.dsp.stages.view import RR_TRACE
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot

_BREATHS = 6
_LONGEST_GUESS = 2  # In breaths. An onset is confirmed late, so the hand must run on past one.
_FRESH_S = 3
_MOST_GAPS = 120


def _synchrony(snapshot: Snapshot, pair: str | None) -> Synchrony | None:
    if pair is None or pair not in snapshot.pairs:
        return None
    result = current.as_current(snapshot, snapshot.pairs[pair].window)[Gamma]
    return result if isinstance(result, Synchrony) else None


def _breath_cycles(snapshot: Snapshot) -> float | None:
    """This breath is taken to be as long as the last few. So the dial turns before there is a breathing rate."""
    onsets_s = snapshot.onsets_s[-4:]
    if len(onsets_s) < 2 or current.withdrawn(snapshot, RESP):
        return None
    cycles = (snapshot.time_s - onsets_s.item(-1)) / float(np.median(np.diff(onsets_s)))
    return cycles if cycles < _LONGEST_GUESS else None


def _lead(snapshot: Snapshot, pair: str | None) -> float | None:
    """Return the rhythm's lead over breathing just now, where one turn of each goes with one of the other."""
    if not (pair and (result := _synchrony(snapshot, pair))) or result.ratio != ONE_TO_ONE:
        return None
    guesses = gamma_details(snapshot.pairs[pair]).provisional
    return guesses.item(-1, 1) if len(guesses) and guesses[-1, 0] > snapshot.second - _FRESH_S else None


def hands(snapshot: Snapshot, pair: str | None) -> Hands:
    breath, lead = _breath_cycles(snapshot), _lead(snapshot, pair)
    return {"breath": breath, "rhythm": None if breath is None or lead is None else breath + lead}


def _beats(snapshot: Snapshot) -> list[tuple[float, float]]:
    """A heart that speeds up on inhaling draws a ring that is off centre, long before there is a γ."""
    onsets_s, rows = snapshot.onsets_s[-_BREATHS - 1 :], snapshot.traces.get(RR_TRACE, np.empty((0, 2)))[-200:]
    if len(onsets_s) < 2 or _breath_cycles(snapshot) is None or current.withdrawn(snapshot, ECG):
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
    turning = "Breathing (thin hand)" + ("" if _lead(snapshot, pair) is None else " and the rhythm (thick)")
    turning = "Beats in the breath; further out is faster" if beats else turning
    if not (pair and result):
        return {"beats": beats, "gaps": [], "gamma": 0.0, "turning": turning, "forming": "γ forms here"}
    view = snapshot.pairs[pair]
    rows = gamma_details(view).settled[-3 * snapshot.settings.window_s :]
    gaps = rows[rows[:, 0] > view.window.time_s - snapshot.settings.window_s, 1]
    return {
        "beats": beats,
        "gaps": gaps[:: len(gaps) // _MOST_GAPS + 1].round(3).tolist(),
        "gamma": result.gamma,
        "turning": turning,
        "forming": f"The gaps in phase; their mean is γ {result.gamma:.2f}",
    }
