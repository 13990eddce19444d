"""`experiment`, as its tests start and steer it."""

import json
import signal
from contextlib import contextmanager

import numpy as np
import pyxdf

from support.devices import Device, belt, heart
from support.programs import table, wait_for
from support.signals import header

SILENT = {"ALSA_CONFIG_PATH": "/dev/null"}


def paced_for(folder, duration_s):
    """Write a protocol of 20 breaths a minute, and return its name."""
    (folder / "paced.toml").write_text(f'[[block]]\nkind = "fixed"\nrate_per_min = 20\nduration_s = {duration_s}\n')
    return "paced.toml"


def start_experiment(programs, *options):
    return programs.start("experiment", "--subject", "S1", "--no-browser", "--port", 0, *options, **SILENT)


@contextmanager
def sensors():
    def cap(times_s):
        return np.sin(np.outer(times_s, (61, 63, 65))) + belt(times_s)

    with (
        Device(header("strap", ["ECG"]), heart) as strap,
        Device(header("belt", ["Resp"], 25), belt) as band,
        Device(header("cap", ["O1", "O2", "Cz"], kind="EEG"), cap) as electrodes,
    ):
        yield strap, band, electrodes


def set_up_state(program):
    return json.loads(program.ask("/setup/state")[1])


def start_run(program, streams=3):
    wait_for(
        lambda: len(set_up_state(program)["streams"]) >= streams and program.ask("/command", {"start": True})[0] == 200
    )


@contextmanager
def frozen(program):
    program.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        program.process.send_signal(signal.SIGCONT)


def recorded_markers(folder, name):
    """Return the stamp and the cells of each marker in the folder's recording, from the streams of this name."""
    streams = pyxdf.load_xdf(next(folder.glob("*.xdf")), dejitter_timestamps=False)[0]
    own = [stream for stream in streams if stream["info"]["name"] == [name]]
    return [
        (stamp, *row) for stream in own for stamp, row in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]


def saved_notes(folder):
    """Return the notes, having checked that the recording, the table and the report all have them."""
    notes = [text for _, text in recorded_markers(folder, "breathsync notes")]
    assert [row["text"] for row in table(folder, "markers") if row["source"] == "breathsync notes"] == notes
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert [note for note in notes if note not in report] == []
    return notes
