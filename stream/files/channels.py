"""Whole channels and markers of a recording, on its time axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.resample import Resampler
from breathsync.stream.errors import InputError
from breathsync.stream.events import ClockOffset, Opened, Role, Samples, Tick, plain
from breathsync.stream.files.recording import Recording
from breathsync.stream.roles.choice import describe, matches
from breathsync.stream.roles.guess import guess_role
from breathsync.stream.timing.dejitter import Piece
from breathsync.stream.timing.timeline import Timeline

Marker = tuple[float, str]


@dataclass(frozen=True)
class Trace:
    label: str
    role: Role | None
    times_s: FloatArray
    values: FloatArray
    rate_hz: float

    def on_grid(self, grid_hz: float, end_s: float) -> FloatArray:
        """Return the values at 0, 1 / `grid_hz`, … up to `end_s`, smoothed with no delay. NaN marks a gap."""
        resampler = Resampler(grid_hz, 1, 0.0)
        resampler.add(self.times_s, self.values[:, None], self.rate_hz)
        return resampler.take(end_s + 3 / min(grid_hz, self.rate_hz))[: int(end_s * grid_hz), 0]


def _find(recording: Recording, name: str) -> tuple[Opened, int]:
    found = {
        (opened.header.identity, index): (opened, index)
        for opened in recording.streams.values()
        for index in matches(name, None, opened.header)
    }
    if len(found) != 1:
        headers = list({one.header.identity: one.header for one in recording.streams.values()}.values())
        problem = "names several channels; write STREAM/LABEL" if found else f"is not a channel of {recording.name}"
        raise InputError(f'"{name}" {problem}: {describe(headers)}.')
    return next(iter(found.values()))


def read_channels(recording: Recording, names: Sequence[str]) -> tuple[list[Trace], list[Marker]]:
    wanted = [_find(recording, name) for name in names]
    timeline = Timeline(recording.origin)
    pieces: list[list[Piece]] = [[] for _ in wanted]
    stamped: list[Marker] = []
    offsets_s: dict[int, float] = {}

    def keep(placed: list[tuple[int, Piece]]) -> None:
        for stream, piece in placed:
            for own, (opened, index) in zip(pieces, wanted, strict=True):
                if recording.streams[stream].header.identity == opened.header.identity:
                    own.append(Piece(piece.times, piece.values[:, index].astype(float), piece.rate_hz, False))

    for event in recording.events(2.0):
        if timeline.take(event):
            continue
        match event:
            case Opened(stream, header) if not header.is_text:
                timeline.open(stream, header)
            case Samples(stream, stamps, values):
                stamped += zip((stamps + offsets_s.get(stream, 0.0)).tolist(), map(plain, values[:, 0]), strict=True)
            case ClockOffset(stream, _, offset_s):
                offsets_s[stream] = offset_s
            case Tick(now):
                keep(timeline.tick(now))
    keep(timeline.flush())
    traces = []
    for own, (opened, index) in zip(pieces, wanted, strict=True):
        label = opened.header.channels[index].label
        if not own:
            raise InputError(f'"{label}" has no samples. Choose another channel.')
        role = opened.roles.get(index) or guess_role(opened.header, index)
        times_s, values = np.concatenate([one.times for one in own]), np.concatenate([one.values for one in own])
        traces.append(Trace(label, role, times_s, values, float(np.median([one.rate_hz for one in own]))))
    return traces, sorted((stamp - (timeline.origin or 0.0), text) for stamp, text in stamped if text)
