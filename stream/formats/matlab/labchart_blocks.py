"""LabChart's export. All channels and blocks lie in one vector."""

import math

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel
from breathsync.stream.core.limits import DAY_S, check_rate
from breathsync.stream.formats.matlab.variables import Fields, texts
from breathsync.stream.recording.pauses import with_pauses
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import group_by_rate, held_track, marker_track

KEYS = {"data", "datastart", "dataend", "titles", "samplerate"}


def _comments(fields: Fields, starts_s: np.ndarray) -> list[tuple[float, str]]:
    """A row of `com` is a channel, a block, a tick within it, a type, and the number of its text."""
    said, ticks_hz = texts(fields.get("comtext")), np.ravel(fields.get("tickrate", ()))
    return [
        (starts_s[int(block) - 1] + tick / ticks_hz[int(block) - 1], said[int(text) - 1])
        for _, block, tick, _, text in np.reshape(fields.get("com", ()), (-1, 5))
    ]


def read(name: str, fields: Fields) -> TrackRecording:
    labels, units = texts(fields["titles"]), ["", *texts(fields.get("unittext"))]
    shape = np.reshape(fields["datastart"], (len(labels), -1)).shape

    def table(key: str, default: float = 0.0) -> np.ndarray:
        """Return a value for each channel and block."""
        return np.reshape(fields[key], shape) if key in fields else np.full(shape, default)

    firsts, ends, rates_hz = table("datastart").astype(int), table("dataend").astype(int), table("samplerate")
    present, offsets, scales = firsts > 0, table("scaleoffset"), table("scaleunits", 1.0)
    lengths_s = np.where(present, (ends - firsts + 1) / np.where(present, rates_hz, 1), 0).max(axis=0)
    starts_s, signals, columns = np.append(0, np.cumsum(lengths_s)), [], []
    for at in np.flatnonzero(present.any(axis=1)):
        if len(own_hz := {*rates_hz[at, present[at]]}) > 1:
            raise InputError(f'{name}: "{labels[at]}" changes its rate between blocks. Export one block at a time.')
        rate_hz = check_rate(labels[at], float(own_hz.pop()))
        column = np.full(math.ceil(starts_s[-1] * rate_hz - 1e-6) + 1, np.nan)
        for block in np.flatnonzero(present[at]):
            stored, first = fields["data"][firsts[at, block] - 1 : ends[at, block]], round(starts_s[block] * rate_hz)
            column[first : first + len(stored)] = (stored.astype(float) + offsets[at, block]) * scales[at, block]
        unit = units[max(int(table("unittextmap")[at, present[at]][0]), 0)]
        signals.append((Channel(labels[at], unit=unit), rate_hz))
        columns.append(column[:-1])
    tracks = [
        held_track(header, np.arange(len(values)) / header.rate_hz, values)
        for header, indices in group_by_rate(name.partition(".")[0], signals)
        for values in [np.column_stack([columns[at] for at in indices])]
    ]
    began_s = DAY_S * np.ravel(fields.get("blocktimes", np.full(shape[1], np.nan)))
    pauses = [*zip(starts_s[1:-1].tolist(), (np.diff(began_s) - lengths_s[:-1]).tolist(), strict=True)]
    return with_pauses(TrackRecording(name, [*tracks, marker_track("comments", _comments(fields, starts_s))]), pauses)
