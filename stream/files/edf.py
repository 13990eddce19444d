"""EDF and EDF+."""

import warnings
from pathlib import Path

import edfio

from breathsync.stream.errors import InputError
from breathsync.stream.events import Channel, plain
from breathsync.stream.files.recording import LoadedRecording, tracks_by_rate


def read_edf(path: Path) -> LoadedRecording:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        edf = edfio.read_edf(path, lazy_load_data=False, header_encoding="latin-1")
        if edf.reserved.startswith("EDF+D") and not edf.is_continuous:
            raise InputError(
                f"{path.name} is a discontinuous EDF+ file, which cannot be read. Export each part by itself."
            )
        signals = [
            (
                Channel(plain(signal.label) or str(number), unit=plain(signal.physical_dimension)),
                signal.sampling_frequency,
                signal.data,
            )
            for number, signal in enumerate(edf.signals, 1)
            if signal.sampling_frequency > 0
        ]
    notices = [f"{path.name}: {plain(str(one.message))}" for one in caught if one.category is UserWarning]
    return LoadedRecording(path.name, tracks_by_rate(path.stem, signals), notices=list(dict.fromkeys(notices)))
