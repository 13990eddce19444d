"""WFDB records, as PhysioNet has them."""

from pathlib import Path

import wfdb

from breathsync.stream.errors import InputError
from breathsync.stream.events import Channel, plain
from breathsync.stream.files.recording import LoadedRecording, tracks_by_rate


def read_wfdb(path: Path) -> LoadedRecording:
    try:
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")), smooth_frames=False)
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else "one of its files"
        raise InputError(f"The record {path.stem} needs {missing}. Put it in the same folder.") from None
    signals = [
        (
            Channel(plain(label or "").strip(" ,") or str(index + 1), unit=plain(record.units[index] or "")),
            float(record.fs * record.samps_per_frame[index]),
        )
        for index, label in enumerate(record.sig_name or [])
    ]
    return LoadedRecording(path.name, tracks_by_rate(path.stem, signals, record.e_p_signal.__getitem__))
