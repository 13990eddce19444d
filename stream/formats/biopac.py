"""Biopac AcqKnowledge files. They are loaded whole, as compressed ones must be."""

import logging
from pathlib import Path

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, plain
from breathsync.stream.core.limits import check_signal, check_size
from breathsync.stream.formats.file_format import Format
from breathsync.stream.recording.pauses import pauses_between, with_pauses
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import group_by_rate, held_track, marker_track

LARGEST_CONTENT = 2**31
_BEST_COMPRESSION = 1100


def read_acq(path: Path) -> TrackRecording:
    import bioread

    logging.getLogger("bioread").setLevel(logging.CRITICAL)
    head, size = bioread.read_headers(str(path)), path.stat().st_size
    check_signal(path.name, len(head.channels), head.samples_per_second)
    claimed = sum(abs(channel.point_count) * channel.sample_size for channel in head.channels)
    if claimed > size * (_BEST_COMPRESSION if head.is_compressed else 1):
        raise InputError(f"{path.name} claims {claimed} bytes of samples, but has {size}. Copy it again, whole.")
    check_size(path.name, "samples", claimed, LARGEST_CONTENT)
    file = bioread.read_file(str(path))
    channels = [
        Channel(plain(channel.name) or str(at), unit=plain(channel.units))
        for at, channel in enumerate(file.channels, 1)
    ]
    tracks = []
    signals = [(channels[at], float(channel.samples_per_second)) for at, channel in enumerate(file.channels)]
    for header, indices in group_by_rate(path.stem, signals):
        values = np.full((max(len(file.channels[at].data) for at in indices), len(indices)), np.nan)
        for column, at in enumerate(indices):
            values[: len(file.channels[at].data), column] = file.channels[at].data
        tracks.append(held_track(header, np.arange(len(values)) / header.rate_hz, values))
    events = file.event_markers or ()
    markers = [(event.sample_index / file.samples_per_second, event.text or event.type or "") for event in events]
    appended = [event for event in events if event.type_code == "apnd"]
    segments = {0.0: None} | {
        marker.sample_index / file.samples_per_second: marker.date_created_utc for marker in appended
    }
    joined = TrackRecording(path.name, [*tracks, marker_track(f"{path.stem} markers", markers)])
    return with_pauses(joined, pauses_between([*segments.items()]))


BIOPAC = Format(name="Biopac", suffixes=(".acq",), read=read_acq, states_rate=True)
