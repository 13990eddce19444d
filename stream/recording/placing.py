"""A whole recording on its own time axis, as the analysis sees it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from breathsync.stream.core.events import ClockOffset, Opened, Roles, Samples, Tick, marker_durations_s, marker_texts
from breathsync.stream.pacer.cues import is_guide_stream
from breathsync.stream.recording.recording import Recording
from breathsync.stream.recording.tracks import BLOCK_VALUES
from breathsync.stream.roles.choice import stated_delay_s
from breathsync.stream.timing.dejitter import Piece
from breathsync.stream.timing.timeline import Timeline

_LONGEST_STEP_S = 60.0


class Marker(NamedTuple):
    """A marker or an annotation, in seconds from the recording's start."""

    time_s: float
    text: str
    duration_s: float = 0.0


def place(
    recording: Recording, roles: Mapping[int, Roles], markers: list[Marker], timeline: Timeline | None = None
) -> Iterator[tuple[int, Piece]]:
    """Yield the samples of the streams in `roles`. At the end, `markers` has been filled."""
    timeline = timeline or Timeline(recording.origin)
    stamped: list[Marker] = []
    offsets_s: dict[int, float] = {}
    headers = [opened.header for opened in recording.streams.values()]
    values_a_second = sum(header.rate_hz * len(header.channels) for header in headers)
    for event in recording.events(min(max(BLOCK_VALUES // max(values_a_second, 1), 2.0), _LONGEST_STEP_S)):
        if timeline.take(event):
            continue
        match event:
            case Opened(stream, header) if stream in roles:
                delay_s = stated_delay_s(header, recording.settings.delays) or 0.0
                timeline.open(stream, header, roles[stream], delay_s, exact=event.exact)
            case Samples(stream) if is_guide_stream(recording.streams[stream].header):
                pass
            case Samples(stream, stamps, values) if recording.streams[stream].header.is_markers:
                lengths_s = marker_durations_s(recording.streams[stream].header, values)
                times_s = (stamps + offsets_s.get(stream, 0.0)).tolist()
                stamped += map(Marker, times_s, marker_texts(recording.streams[stream], values), lengths_s)
            case ClockOffset(stream, _, offset_s):
                offsets_s[stream] = offset_s
            case Tick(now):
                yield from timeline.tick(now)
    yield from timeline.flush()
    kept = (marker for marker in stamped if marker.text and abs(marker.time_s) < 1e15)
    markers += sorted(marker._replace(time_s=marker.time_s - (timeline.origin or 0.0)) for marker in kept)
