"""EEGLAB's struct, saved from MATLAB. Its other matrices, such as those of ICA, are no signals."""

import math

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel
from breathsync.stream.core.limits import check_rate
from breathsync.stream.formats.matlab.variables import Fields, texts
from breathsync.stream.recording.pauses import with_pauses
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import even_track, group_by_rate, marker_track

KEYS = {"data", "srate", "chanlocs"}


def _events(events: object, rate_hz: float) -> list[tuple[float, str]]:
    if not (isinstance(events, dict) and {"type", "latency"} <= events.keys()):
        return []
    kinds, latencies = (np.ravel(np.array(events[key], dtype=object)) for key in ("type", "latency"))
    return [
        ((latency - 1) / rate_hz, kind if isinstance(kind, str) else f"{kind:g}")
        for kind, latency in zip(kinds, latencies, strict=True)
        if np.size(kind) and np.size(latency)
    ]


def read(name: str, fields: Fields) -> TrackRecording:
    if isinstance(fields["data"], str) or np.ndim(fields["data"]) > 2:
        raise InputError(f"{name} holds EEGLAB's epochs, or only names its samples' file. Open the continuous .set.")
    rows, rate_hz = np.atleast_2d(fields["data"]), check_rate(name, float(fields["srate"]))
    labels = texts(fields["chanlocs"].get("labels")) if isinstance(fields["chanlocs"], dict) else []
    labels = labels if len(labels) == len(rows) else len(rows) * [""]
    signals = [(Channel(label or str(number)), rate_hz) for number, label in enumerate(labels, 1)]
    ((header, _),), events = group_by_rate(name.partition(".")[0], signals), _events(fields.get("event"), rate_hz)
    track = even_track(header, rows.shape[1], lambda first, end: rows[:, first:end].T.astype(float))
    joins = [(math.ceil(at_s * rate_hz - 0.1) / rate_hz, math.nan) for at_s, text in events if text == "boundary"]
    return with_pauses(TrackRecording(name, [track, marker_track("events", events)]), joins)
