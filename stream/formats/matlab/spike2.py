"""Spike2's export: a struct for each channel, with its own rate and start."""

import numpy as np

from breathsync.stream.core.events import Channel, Header
from breathsync.stream.core.limits import check_rate
from breathsync.stream.formats.matlab.variables import Fields, structs, texts
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Track, held_track, marker_track

KEYS = {"values", "interval", "title"}


def _wave(label: str, fields: Fields, zero_s: float) -> Track:
    values, rate_hz = np.ravel(fields["values"]), check_rate(label, float(f"{1 / fields['interval']:.9g}"))
    if values.dtype.kind == "i":
        values = values * float(fields.get("scale", 1)) + float(fields.get("offset", 0))
    channel = Channel(label, unit="".join(texts(fields.get("units"))))
    header = Header(name=label, kind="", rate_hz=rate_hz, channels=(channel,))
    stamps = fields.get("start", 0.0) - zero_s + np.arange(len(values)) / rate_hz
    return held_track(header, stamps, values.astype(float)[:, None])


def read(name: str, variables: Fields) -> TrackRecording:
    channels = [("".join(texts(own["title"])) or key, own) for key, own in structs(variables) if "title" in own]
    waves = [(label, own) for label, own in channels if own.keys() >= KEYS and np.ndim(own["values"]) == 1]
    zero_s = min((own.get("start", 0.0) for _, own in waves), default=0.0)
    markers: list[tuple[float, str]] = []
    for label, own in (channel for channel in channels if "values" not in channel[1]):
        times_s, said = np.ravel(own.get("times", ())) - zero_s, texts(own.get("text"))
        markers += zip(times_s, said if len(said) == len(times_s) else len(times_s) * [label], strict=True)
    return TrackRecording(name, [*(_wave(*wave, zero_s) for wave in waves), marker_track("markers", markers)])
