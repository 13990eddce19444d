"""Vital Recorder's files. Each wave is a stream of stamped packets. A monitor's numbers are left out."""

import gzip
import io
import zlib
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import check_signal
from breathsync.stream.formats.file_format import Format
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Spool, Track, marker_track

_WAVE, _TEXT = 1, 5
_LAST_FLOAT_FORMAT = 2


def _wave(track: Any, zero_s: float) -> Track:
    from vitaldb.utils import FMT_NAN

    check_signal(track.dtname, 1, track.srate)
    spool = Spool(1)
    for packet in sorted(track.recs, key=lambda record: record["dt"]):
        values = packet["val"].astype(float)
        values[(values == FMT_NAN[track.fmt]) | ~(np.abs(values) < 4e9)] = np.nan
        values = values * track.gain + track.offset if track.fmt > _LAST_FLOAT_FORMAT else values
        spool.add(packet["dt"] - zero_s + np.arange(len(values)) / track.srate, values[:, None])
    channel = Channel(plain(track.name), unit=plain(track.unit))
    return spool.track(Header(name=plain(track.dtname), kind="", rate_hz=float(track.srate), channels=(channel,)))


def _is_cut(path: Path) -> bool:
    """The library stops at a cut without a word."""
    with suppress(EOFError, OSError, zlib.error), gzip.open(path) as file:
        file.seek(0, io.SEEK_END)
        return False
    return True


def read_vital(path: Path) -> TrackRecording:
    import vitaldb

    with redirect_stdout(io.StringIO()) as printed:  # The library prints its errors, and goes on.
        tracks = vitaldb.VitalFile(str(path.absolute())).trks.values()
    waves = [track for track in tracks if track.type == _WAVE and track.srate > 0 and track.recs]
    zero_s = min((packet["dt"] for wave in waves for packet in wave.recs), default=0.0)
    events = [
        (packet["dt"] - zero_s, packet["val"]) for track in tracks if track.type == _TEXT for packet in track.recs
    ]
    is_damaged = printed.getvalue() or _is_cut(path)
    notices = [f"{path.name} is damaged or cut short, and is read up to there."] if is_damaged else []
    markers = marker_track(f"{path.stem} events", events)
    return TrackRecording(path.name, [*(_wave(wave, zero_s) for wave in waves), markers], notices=notices)


VITAL = Format("Vital Recorder", (".vital", ".vit"), read_vital, states_rate=True)
