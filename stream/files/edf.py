"""EDF and EDF+."""

import math
import re
import warnings
from pathlib import Path

import edfio

from breathsync.stream.errors import InputError
from breathsync.stream.events import Channel, plain
from breathsync.stream.files.recording import LoadedRecording, tracks_by_rate


def _high_pass_hz(prefiltering: str) -> float:
    """Read `HP:0.5Hz`, or a time constant such as `HP:0.3s`."""
    found = re.search(r"HP:?\s*(\d*[.,]?\d+)\s*(s\b)?", prefiltering, re.IGNORECASE)
    value = float(found[1].replace(",", ".")) if found else 0.0
    return 1 / (math.tau * value) if found and found[2] and value else value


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
                Channel(
                    plain(signal.label) or str(number),
                    "",
                    plain(signal.physical_dimension),
                    _high_pass_hz(signal.prefiltering),
                ),
                signal.sampling_frequency,
                signal.data,
            )
            for number, signal in enumerate(edf.signals, 1)
            if signal.sampling_frequency > 0
        ]
    notices = [f"{path.name}: {plain(str(one.message))}" for one in caught if one.category is UserWarning]
    return LoadedRecording(path.name, tracks_by_rate(path.stem, signals), notices=list(dict.fromkeys(notices)))
