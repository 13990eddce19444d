"""BrainVision: a header, a data file and a marker file."""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import check_held, check_signal, check_size
from breathsync.stream.files.decoding import decode, decode_name
from breathsync.stream.formats.file_format import Format, ReadOptions, named_in_header
from breathsync.stream.formats.in_memory import raw_recording
from breathsync.stream.recording.pauses import Pause, pauses_between
from breathsync.stream.recording.recording import TrackRecording

_SAMPLE_BYTES = {"int_16": 2, "int_32": 4, "ieee_float_32": 4}


def _beside(path: Path, named: str, usual_suffix: str) -> Path | None:
    """Find a file that the header names. In a name, $b is the header's own. Files may all have been renamed since."""
    named = re.split(r"[\\/]", own := named.replace("$b", path.stem))[-1]
    names = own, named, path.stem + Path(named).suffix, path.stem + usual_suffix
    return next((file for name in names if (file := path.parent / name).is_file()), None)


def _checked_files(path: Path, options: ReadOptions) -> tuple[Path, Path | None]:
    """Return the data file and the marker file. MNE trusts a header, and would take memory for whatever it claims."""
    check_size(path.name, "a header", path.stat().st_size)
    text = decode(path.read_bytes(), options.encoding, strict=False)
    told = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+) *=(.*)$", text)}
    if lacking := [key for key in ("DataFile", "NumberOfChannels", "SamplingInterval") if key.lower() not in told]:
        raise ValueError(f"it has no {lacking[0]}")
    count, rate_hz = int(told["numberofchannels"]), 1e6 / float(told["samplinginterval"])
    check_signal(path.name, count, rate_hz or -1)
    if not (data := _beside(path, told["datafile"], ".eeg")):
        cure = f"Put it in the same folder, under that name or as {path.stem}.eeg."
        raise InputError(f"{path.name} needs {plain(told['datafile'])}. {cure}")
    if size := _SAMPLE_BYTES.get(told.get("binaryformat", "").lower()):
        held = data.stat().st_size // (size * count)
        check_held(path.name, int(told.get("datapoints") or 0) / rate_hz, held / rate_hz, options.duration_s)
    return data, _beside(path, told.get("markerfile", ""), ".vmrk")


def _pauses(markers: Path, rate_hz: float) -> list[Pause]:
    """A pause leaves only a marker New Segment, which may hold the date and time. MNE keeps no time but the first."""
    segments: dict[float, datetime | None] = {0.0: None}
    for position, rest in re.findall(r"(?m)^Mk\d+=New Segment,[^,]*,(\d+),(.*)", decode_name(markers.read_bytes())):
        segments[start_s := max(int(position) - 1, 0) / rate_hz] = None
        with suppress(ValueError):
            segments[start_s] = datetime.strptime(rest.rpartition(",")[2].strip(), "%Y%m%d%H%M%S%f")
    return pauses_between([*segments.items()])


def read_vhdr(path: Path, options: ReadOptions) -> TrackRecording:
    import mne

    data, markers = _checked_files(path, options)
    files = {"data_fname": str(data.absolute()), "marker_fname": str(markers.absolute()) if markers else False}
    with warnings.catch_warnings(action="ignore"):
        raw = mne.io.read_raw_brainvision(path, overrides=files, verbose="error")
    volts, high_pass_hz = mne.io.constants.FIFF.FIFF_UNIT_V, float(raw.info["highpass"] or 0)
    units = ["microvolts" if channel["unit"] == volts else "" for channel in raw.info["chs"]]
    channels = tuple(Channel(plain(label), "", units[at], high_pass_hz) for at, label in enumerate(raw.ch_names))
    header = Header(name=plain(path.stem), kind="", rate_hz=float(raw.info["sfreq"]), channels=channels)
    pauses = _pauses(markers, header.rate_hz) if markers else []
    return raw_recording(path.name, raw, header, f"{path.stem} markers", pauses)


def _headers(path: Path) -> list[Path]:
    return [path.with_suffix(".vhdr")] if path.suffix.lower() in (".eeg", ".dat", ".vmrk") else []


VISION = Format("BrainVision", (".vhdr",), read_vhdr, _headers, named_in_header, states_rate=True, takes_options=True)
