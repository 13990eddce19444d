"""EDF and EDF+."""

import math
import re
import warnings
from pathlib import Path

import edfio
import numpy as np

from breathsync.stream.errors import InputError
from breathsync.stream.events import Channel, Header, plain
from breathsync.stream.files.recording import LoadedRecording, Track, tracks_by_rate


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
        sampled = [signal for signal in edf.signals if signal.sampling_frequency > 0]
        signals = [
            (
                Channel(
                    plain(signal.label) or str(number),
                    "",
                    plain(signal.physical_dimension),
                    _high_pass_hz(signal.prefiltering),
                ),
                signal.sampling_frequency,
            )
            for number, signal in enumerate(sampled, 1)
        ]
        # Single precision holds EDF's 16 bits.
        tracks = tracks_by_rate(path.stem, signals, lambda index: sampled[index].data.astype(np.float32))
    notices = [f"{path.name}: {plain(str(one.message))}" for one in caught if one.category is UserWarning]
    if notes := edf.annotations:
        header = Header(
            name=plain(f"{path.stem} annotations"),
            kind="Markers",
            rate_hz=0,
            channels=(Channel("text"),),
            sample_format="string",
        )
        tracks.append(
            Track(header, np.array([one.onset for one in notes]), np.array([[one.text] for one in notes], dtype=object))
        )
    return LoadedRecording(path.name, tracks, notices=list(dict.fromkeys(notices)))
