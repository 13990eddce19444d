"""Garmin's FIT files. Of an activity, only its beat intervals are read."""

from pathlib import Path

import numpy as np

from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.file_format import Format
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import interval_track

_MOST_LATE_S = 10.0  # Intervals have no times. If they fall further behind the records, some were not logged.


def read_fit(path: Path) -> TrackRecording:
    import fitdecode

    beats, notices, began, clock_s, reached_s = [], [], None, 0.0, 0.0
    with fitdecode.FitReader(path, error_handling=fitdecode.ErrorHandling.IGNORE) as file:
        try:
            for message in (frame for frame in file if isinstance(frame, fitdecode.FitDataMessage)):
                if message.name == "record" and message.has_field("timestamp"):
                    stamp_s = message.get_raw_value("timestamp")
                    began = stamp_s - reached_s if began is None else began
                    clock_s = stamp_s - began
                elif message.name == "hrv":
                    reached_s = clock_s if clock_s - reached_s > _MOST_LATE_S else reached_s
                    for interval_s in filter(None, np.ravel(message.get_value("time")).tolist()):
                        beats.append((reached_s := reached_s + interval_s, interval_s))
        except fitdecode.FitEOFError:
            notices.append(f"{path.name} was cut short, and is read up to there.")
    if not beats:
        raise InputError(f'{path.name} has no beat intervals. Record with a chest strap, and turn on "Log HRV".')
    return TrackRecording(path.name, [interval_track(path.stem, "RR", *np.array(beats).T)], notices=notices)


FIT = Format("FIT", (".fit",), read_fit, states_rate=True)
