"""The smaller jobs, on a short input and a long one, beside the release and beside NeuroKit2."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

from benchmark.beside_release import RELEASE, processor_s, released_python
from breathsync.dsp import detect_beats
from validation.nights import write_night
from validation.section import Section

_LENGTHS_S = {"5 minutes": 300, "2 hours": 7200}
# Prints the least processor time of three calls, of which the first also loads the kernels.
_TIMER = """import sys, time, warnings, edfio, numpy as np
warnings.simplefilter("ignore")
ecg, belt = edfio.read_edf(sys.argv[1]).signals
rate_hz, beats_s = round(ecg.sampling_frequency), np.load(sys.argv[1] + ".npy")
times_s = np.arange(len(belt.data)) / rate_hz
intervals_s, peaks = np.interp(times_s, beats_s[1:], np.diff(beats_s)), np.rint(beats_s * rate_hz).astype(int)
import {library}
spent_s = []
for _ in range(3):
    began = time.process_time()
    {call}
    spent_s.append(time.process_time() - began)
print(min(spent_s))"""
_CALLS = {
    "`find_breaths`": (
        "breathsync.find_breaths(belt.data, rate_hz)",
        "neurokit2.rsp_peaks(neurokit2.rsp_clean(belt.data, rate_hz), rate_hz)",
    ),
    "`windowed_gamma`": ("breathsync.windowed_gamma(belt.data, intervals_s, rate_hz)", None),
    "`clean_intervals`": (
        "breathsync.clean_intervals(beats_s)",
        "neurokit2.signal_fixpeaks(peaks, rate_hz, method='Kubios')",
    ),
}
_COMMANDS = {"`pair`": "pair {} Resp ECG", "`analyze --figures svg`": "analyze {} --figures svg"}


def _call_s(python: Path | str, path: Path, library: str, call: str) -> float:
    program = [python, "-c", _TIMER.format(library=library, call=call), path]
    return float(subprocess.check_output(program, cwd=path.parent, env={**os.environ, "PYTHONPATH": ""}))


def _command_s(python: Path | str, path: Path, command: str) -> float:
    """The first of the two runs may compile."""
    with tempfile.TemporaryDirectory() as folder:
        runs = (f"{command.format(path.name)} --out {Path(folder) / name}" for name in "ab")
        return min(processor_s(path.parent, python, run) for run in runs)


def _beside(ours_s: float, theirs_s: float) -> str:
    return f"{theirs_s:.3g} s: {theirs_s / ours_s:.1f}×"


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""Processor time on Fantasia's f1o01, an ECG and a belt at 250 Hz, beside the release of commit
        {RELEASE} in the same run. A ratio above 1 means that this version is the quicker. Functions are timed
        once loaded, and commands as whole processes. NeuroKit2's `signal_fixpeaks` marks odd beats too, but not a
        rhythm that is not sinus. It has no windowed γ with surrogates, and none of `pair`'s tests."""
    )
    rows = []
    with tempfile.TemporaryDirectory() as place:
        pythons = sys.executable, released_python()
        for length, duration_s in _LENGTHS_S.items():
            path = write_night(data, Path(place) / f"{duration_s}.edf", duration_s).path
            ecg = edfio.read_edf(path).signals[0]
            np.save(f"{path}.npy", detect_beats(ecg.data, ecg.sampling_frequency))
            for job, (call, theirs) in _CALLS.items():
                new_s, old_s = (_call_s(python, path, "breathsync", call) for python in pythons)
                peer_s = _call_s(sys.executable, path, "neurokit2", theirs) if theirs else 0
                peer = section.judged(_beside(new_s, peer_s), peer_s > new_s) if theirs else ""
                rows.append([job, length, f"{new_s:.3g} s", _beside(new_s, old_s), peer])
            for job, command in _COMMANDS.items():
                new_s, old_s = (_command_s(python, path, command) for python in pythons)
                rows.append([job, length, f"{new_s:.3g} s", _beside(new_s, old_s), ""])
    section.table(["Job", "Input", "Time", "The release", "NeuroKit2"], sorted(rows, key=lambda row: row[0]))
