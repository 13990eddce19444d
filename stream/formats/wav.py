"""WAV, as sound cards and small amplifiers record. Its channels have numbers and no labels."""

import warnings
from pathlib import Path

from breathsync.stream.core.events import Channel, Header, plain
from breathsync.stream.core.limits import check_signal
from breathsync.stream.formats.file_format import Format
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import even_track
from breathsync.stream.roles.guess import kind_in_name

_HEADER_BYTES = 44  # Some programs count part of the header twice in the size that they state.


def read_wav(path: Path) -> TrackRecording:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        rate_hz, samples = wavfile.read(path)
    samples = samples.reshape(len(samples), -1) if len(samples) else samples.reshape(0, 1)
    check_signal(path.name, count := samples.shape[1], rate_hz or -1)
    channels = tuple(Channel(str(at + 1), kind_in_name(path.stem) if count == 1 else "") for at in range(count))
    header = Header(name=plain(path.stem), kind="", rate_hz=float(rate_hz), channels=channels)
    track = even_track(header, len(samples), lambda first, end: samples[first:end].astype(float))
    with path.open("rb") as file:
        lacking = int.from_bytes(file.read(8)[4:], "little") - path.stat().st_size
    cut = lacking > _HEADER_BYTES and any("EOF" in str(warning.message) for warning in warned)
    return TrackRecording(path.name, [track], notices=[f"{path.name} ends sooner than its header says."] if cut else [])


WAV = Format("WAV", (".wav",), read_wav, states_rate=True)
