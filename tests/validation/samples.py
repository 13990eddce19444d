"""A small file of each format, all holding the same two waves. They seed the fuzzer and the property tests."""

import gzip
import json
from pathlib import Path

import edfio
import numpy as np
import wfdb

from breathsync.stream.core.events import Channel, Header
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import held_track, marker_track

RATE_HZ = 125
WAVES = np.column_stack((np.round(300 * np.sin(np.arange(375) / 3)), 500 + np.arange(375) % 40))
INTERVALS_MS = np.round(900 + 60 * np.sin(np.arange(40.0)))

_ROWS = [(at, int(first), int(second)) for at, (first, second) in enumerate(WAVES.tolist())]
_DEVICE = {
    "device": "bitalino",
    "sampling rate": RATE_HZ,
    "column": ["nSeq", "O1", "A1", "A2"],
    "label": ["A1", "A2"],
    "sensor": ["ECG", "PZT"],
}
_OPENBCI = f"%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = {RATE_HZ} Hz\n"

TEXTS = {
    "columns.csv": "time,ECG,Resp\n" + "".join(f"{at / RATE_HZ:.3f},{a},{b}\n" for at, a, b in _ROWS),
    "intervals.txt": "".join(f"{one:.0f}\n" for one in INTERVALS_MS),
    "opensignals.txt": f"# OpenSignals Text File Format\n# {json.dumps({'20:16': _DEVICE})}\n# EndOfHeader\n"
    + "".join(f"{at % 16}\t0\t{a}\t{b}\t\n" for at, a, b in _ROWS),
    "labchart.txt": f"Interval=\t{1 / RATE_HZ} s\nChannelTitle=\tECG\tResp\nUnitName=\tmV\tV\n"
    + "".join(f"{at / RATE_HZ:.3f}\t{a}\t{b}" + "\t#* sigh" * (at == RATE_HZ) + "\n" for at, a, b in _ROWS),
    "openbci.txt": f"{_OPENBCI}%Board = OpenBCI_GUI$BoardCytonSerial\n"
    "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp, Marker, Timestamp (Formatted)\n"
    + "".join(
        f"{at % 256}.0, {a}.0, {b}.0, 0.0, {1.7e9 + at // 25 / 5:.3f}, {4.0 * (at == RATE_HZ)}, "
        f"2023-11-14 22:13:{20 + at // 25 / 5:06.3f}\n"
        for at, a, b in _ROWS
    ),
    "openbci_4.txt": f"{_OPENBCI}%First Column = SampleIndex\n%Last Column = Timestamp\n"
    + "".join(f"{at % 256}, {a}.00, {b}.00, 0.000, 22:13:{20 + at / RATE_HZ:06.3f}\n" for at, a, b in _ROWS),
}


def _edf(folder: Path) -> None:
    signals = [
        edfio.EdfSignal(wave, RATE_HZ, label=label, physical_range=(-32768, 32767))
        for label, wave in zip(("ECG", "Resp"), WAVES.T, strict=True)
    ]
    content = edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "sigh")]).to_bytes()
    (folder / "plus.edf").write_bytes(content)
    (folder / "broken.edf").write_bytes(content.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+9\x14\x14"))


def _xdf(folder: Path) -> None:
    header = Header(name="amp", kind="", rate_hz=RATE_HZ, channels=(Channel("ECG"), Channel("Resp")))
    tracks = [held_track(header, np.arange(len(WAVES)) / RATE_HZ, WAVES), marker_track("notes", [(1.0, "sigh")])]
    write_recording(folder / "own.xdf", TrackRecording("own", tracks))
    # Under another tag, our part of the header says nothing to the reader.
    (folder / "foreign.xdf").write_bytes((folder / "own.xdf").read_bytes().replace(b"breathsync>", b"otherthing>", 2))


def write_samples(folder: Path) -> list[Path]:
    """Return the file that names each recording."""
    for name, text in TEXTS.items():
        (folder / name).write_text(text, encoding="utf-8")
    _edf(folder)
    _xdf(folder)
    digital = {"d_signal": WAVES.astype(int), "fmt": ["16"] * 2, "adc_gain": [1.0] * 2, "baseline": [0] * 2}
    wfdb.wrsamp("record", RATE_HZ, ["mV"] * 2, ["ECG", "Resp"], write_dir=str(folder), **digital)
    (folder / "vision.eeg").write_bytes(WAVES.astype("<i2").tobytes())
    (folder / "vision.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=vision.eeg\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nDataPoints={len(WAVES)}\nSamplingInterval=8000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=ECG,,1,uV\nCh2=Resp,,1,uV\n"
    )
    physio = folder / "sub-01_task-rest_physio.tsv.gz"
    physio.write_bytes(gzip.compress("".join(f"{a}\t{b}\n" for _, a, b in _ROWS).encode(), mtime=0))
    described = {"SamplingFrequency": RATE_HZ, "StartTime": 0, "Columns": ["cardiac", "respiratory"]}
    (folder / "sub-01_task-rest_physio.json").write_text(json.dumps(described))
    return [one for one in sorted(folder.iterdir()) if one.suffix not in (".dat", ".eeg", ".gz")]
