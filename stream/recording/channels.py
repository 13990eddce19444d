"""Whole channels and markers of a recording, on its time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.kinds import RR
from breathsync.dsp.signals.resample import Resampler
from breathsync.dsp.stages.corrections import EventEdits
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Opened
from breathsync.stream.core.limits import LONG_GAP_S, MOST_FILLED_S
from breathsync.stream.recording.placing import Marker, place
from breathsync.stream.recording.recording import Recording
from breathsync.stream.roles.breath_sensor import with_doubt
from breathsync.stream.roles.choice import describe, matches
from breathsync.stream.roles.guess import guess_role
from breathsync.stream.timing.dejitter import Piece
from breathsync.stream.timing.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Trace:
    """One whole channel, with the time of each sample."""

    label: str
    role: str | None
    times_s: FloatArray
    values: FloatArray
    rate_hz: float
    timing: Timing = field(default_factory=Timing)
    channel: Channel = field(default_factory=lambda: Channel(""))
    beat_edits: EventEdits = field(default_factory=EventEdits)
    marked_s: tuple[tuple[float, float], ...] = ()
    """The stretches that were taken out because they are marked bad."""

    def upright(self, sensor: BreathSensor) -> "Trace":
        """Return a breathing sensor's trace on time, and rising on inhaling."""
        times_s, values = sensor.corrected(self.times_s, self.values)
        return replace(self, times_s=times_s, values=values, timing=with_doubt(self.timing, sensor))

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
        headers = list({stream.header.identity: stream.header for stream in recording.streams.values()}.values())
        problem = "names several channels; write STREAM/LABEL" if found else f"is not a channel of {recording.name}"
        raise InputError(f'"{name}" {problem}: {describe(headers)}.')
    return next(iter(found.values()))


def read_channels(recording: Recording, names: Sequence[str]) -> tuple[list[Trace], list[Marker]]:
    traces, markers = read_places(recording, [_find(recording, name) for name in names])
    if None in traces:
        raise InputError(f'"{names[traces.index(None)]}" has no samples. Choose another channel.')
    return [trace for trace in traces if trace], markers


def read_places(recording: Recording, wanted: Sequence[tuple[Opened, int]]) -> tuple[list[Trace | None], list[Marker]]:
    """Read channels that are given by stream and index. One with no samples gives None."""
    kinds = [opened.roles.get(index) or guess_role(opened.header, index) for opened, index in wanted]
    # Of a stream of intervals, only the intervals are placed in time.
    roles = {
        stream: {index: RR} if kind == RR else {}
        for (opened, index), kind in sorted(zip(wanted, kinds, strict=True), key=lambda item: item[1] == RR)
        for stream, other in recording.streams.items()
        if other.header.identity == opened.header.identity
    }
    pieces: list[list[Piece]] = [[] for _ in wanted]
    markers: list[Marker] = []
    timeline, timings = Timeline(recording.origin), [Timing() for _ in wanted]
    for stream, piece in place(recording, roles, markers, timeline):
        for at, (own, (opened, index)) in enumerate(zip(pieces, wanted, strict=True)):
            is_own = recording.streams[stream].header.identity == opened.header.identity
            if is_own and index in (roles[stream] or [index]):
                timings[at] = timeline.timing(recording.streams[stream], kinds[at], recording.settings.delays)
                own.append(piece._replace(values=piece.values[:, 0 if roles[stream] else index].astype(float)))
    channels = [opened.header.channels[index] for opened, index in wanted]
    return [*map(_trace, pieces, channels, kinds, timings)], markers


def _trace(pieces: list[Piece], channel: Channel, role: str | None, timing: Timing) -> Trace | None:
    if not pieces:
        return None
    times_s = np.concatenate([piece.times for piece in pieces])
    if (steps_s := np.diff(times_s, prepend=0))[steps_s > LONG_GAP_S].sum() > MOST_FILLED_S:
        cure = "Cut one out with `breathsync export --to csv`."
        raise InputError(f'"{channel.label}" has over a day of gaps, and these measures need one stretch. {cure}')
    values, rate_hz = np.concatenate([piece.values for piece in pieces]), np.median([own.rate_hz for own in pieces])
    return Trace(channel.label, role, times_s, values, float(rate_hz), timing, channel)
