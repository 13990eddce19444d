"""Peak memory for a two-hour recording. It needs Linux."""

import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from breathsync.tools.validation.section import Section, on_all_cores

_COMMANDS = ("analyze two_hours.xdf --out a", "pair two_hours.xdf Belt ECG --phase synchrosqueezed --out b")


def _peak_mb(folder: str, command: str) -> float:
    program = [sys.executable, "-m", "breathsync.tools.cli", *command.split()]
    child = subprocess.Popen(program, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"breathsync {command} failed.")
    return usage.ru_maxrss / 1000


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""Peak resident memory on {platform.system()} ({platform.machine()}, Python {platform.python_version()}), for
        two hours of the virtual subject: ECG at 500 Hz, a belt at 50 Hz and 19 EEG channels at 250 Hz. Target: under 1
        GB."""
    )
    with tempfile.TemporaryDirectory() as folder:
        _peak_mb(folder, "simulate --protocol none --duration 7200 --out two_hours.xdf")
        peaks_mb = on_all_cores(_peak_mb, [(folder, command) for command in _COMMANDS])
    rows = [
        [f"`{command.partition(' --out')[0]}`", section.judged(f"{peak_mb:.0f} MB", peak_mb < 1000)]
        for command, peak_mb in zip(_COMMANDS, peaks_mb, strict=True)
    ]
    section.table(["Command", "Peak"], rows)
