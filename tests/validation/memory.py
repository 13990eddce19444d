"""Time and peak memory for long recordings. It needs Linux."""

import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from validation.section import Section, on_all_cores

_GO_BETWEEN = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
_COMMANDS = (
    "replay 10h.xdf --eeg O1,Fp1 --headless --out a",
    "replay 1h.xdf --eeg O1,Fp1 --headless --out b",
    "analyze 2h.xdf --out c",
    "pair 2h.xdf Belt ECG --phase synchrosqueezed --out d",
)


def python_cost(folder: Path, arguments: list[str]) -> tuple[float, float]:
    """Return the seconds that Python takes with these arguments, and its peak memory in MB."""
    began = time.monotonic()
    # A child starts with its parent's peak, so a small go-between starts it.
    found = subprocess.run(
        [sys.executable, "-S", "-c", _GO_BETWEEN, sys.executable, *arguments], cwd=folder, capture_output=True
    )
    if found.returncode:
        raise RuntimeError(f"{' '.join(arguments)} failed: {found.stderr.decode()}")
    return time.monotonic() - began, int(found.stdout) * 1024 / 1e6


def cost(folder: Path, command: str) -> tuple[float, float]:
    return python_cost(folder, ["-m", "breathsync.tools.cli", *command.split()])


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""Time and peak resident memory on {platform.system()} ({platform.machine()}, Python
        {platform.python_version()}), for 1, 2 and 10 hours of the virtual subject: ECG at 500 Hz, a belt at 50 Hz and
        19 EEG channels at 250 Hz. With no page, a replay keeps two hours of results, so its memory levels off there.
        Target: under 1 GB."""
    )
    with tempfile.TemporaryDirectory() as folder:
        making = [f"simulate --protocol none --duration {3600 * hours} --out {hours}h.xdf" for hours in (10, 2, 1)]
        on_all_cores(cost, [(folder, command) for command in making])
        costs = on_all_cores(cost, [(folder, command) for command in _COMMANDS])
    rows = [
        [f"`{command.partition(' --out')[0]}`", f"{seconds:.0f} s", section.judged(f"{peak_mb:.0f} MB", peak_mb < 1000)]
        for command, (seconds, peak_mb) in zip(_COMMANDS, costs, strict=True)
    ]
    section.table(["Command", "Time", "Peak"], rows)
