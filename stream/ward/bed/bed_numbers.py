"""A bed's current numbers, as its page and its topic give them. They hold no raw signal, note, code or stream name."""

import itertools
from dataclasses import replace
from typing import Any

from breathsync.dsp.kinds import ECG, KINDS, RESP, SPO2
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.fields import Field, Output
from breathsync.dsp.stages.findings import DERIVED, MEASURED
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.ward.mqtt.messages import MOST_PAIRS, PairResult

_LONGEST_PAIR = _LONGEST_TEXT = 80
_HIGHEST_RATE = 1000


def as_live(snapshot: Snapshot) -> Snapshot:
    """A replay that stands still is not current, though the dashboard may go on showing it."""
    if snapshot.transport and (snapshot.transport.paused or snapshot.ended):
        halt = "the replay is over" if snapshot.ended else "the replay is paused"
        return replace(snapshot, transport=None, ended=True, halt=halt)
    return snapshot


def _sent(field: Field, value: Any) -> Any:
    """Round a number as the table does."""
    if isinstance(value, str):
        return value[:_LONGEST_TEXT]
    return float(format(value, field.format)) if isinstance(value, float) else value


def _pair(snapshot: Snapshot, pair: str) -> PairResult:
    window = current.as_current(snapshot, snapshot.pairs[pair].window)
    return PairResult(**{field.name: _sent(field, value) for field, value in window.flat(Output.MQTT)})


def numbers(snapshot: Snapshot) -> dict[str, Any]:
    """Return the fields of `Results` that come from the analysis."""
    if not snapshot.begun:
        return {"heart_reason": "starting", "breathing_reason": "starting"}
    fields: dict[str, Any] = {}
    for key, reason, role, rate in (
        ("heart_rate_bpm", "heart_reason", snapshot.heart_rate_source or ECG, snapshot.heart_rate_bpm),
        ("breathing_rate_per_min", "breathing_reason", RESP, snapshot.breathing_rate_per_min),
    ):
        value = Absent("no signal") if rate is None else current.withdrawn(snapshot, role) or rate
        if isinstance(value, Absent) or value > _HIGHEST_RATE:
            fields[reason] = value.reason if isinstance(value, Absent) else "noisy"
        else:
            fields[key] = round(value, 1)
    if SPO2 in snapshot.faults and (tile := KINDS[SPO2].tile):
        oxygen = current.withdrawn(snapshot, SPO2) or tile.read(snapshot)
        fields |= {"spo2_reason": oxygen.reason} if isinstance(oxygen, Absent) else {"spo2_percent": float(oxygen)}
    if snapshot.beat_source:
        fields |= {"beat_source": snapshot.beat_source, "heart_source": snapshot.heart_rate_source}
    if snapshot.breathing_rate_per_min is not None:
        fields["breathing_source"] = DERIVED if snapshot.breathing_derived else MEASURED
    return fields | {
        "elapsed_s": snapshot.time_s,
        "signals": {role: current.health(snapshot, role) for role in snapshot.sources},
        "pairs": {pair[:_LONGEST_PAIR]: _pair(snapshot, pair) for pair in itertools.islice(snapshot.pairs, MOST_PAIRS)},
    }
