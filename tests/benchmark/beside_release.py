"""Commands timed by the processor, by turns with an earlier release."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "c33dde1"
_CHECKOUT = Path(__file__).parents[2]
_PLACE = tempfile.TemporaryDirectory()


@cache
def released_python() -> Path:
    """Install the release in an environment of its own."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_CHECKOUT, check=True, capture_output=True).stdout
    folder = Path(_PLACE.name)
    subprocess.run(["tar", "x"], cwd=folder, input=archive, check=True)
    subprocess.run([sys.executable, "run.py", "--help"], cwd=folder, check=True, capture_output=True)
    return folder / ".venv" / "bin" / "python"


def processor_s(folder: Path, python: Path | str, command: str) -> float:
    """Return the user and system time of a command and its workers."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    program = [python, "-m", "breathsync.tools.cli", *command.split()]
    subprocess.run(program, cwd=folder, check=True, capture_output=True, env={**os.environ, "PYTHONPATH": ""})
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def beside_release(folder: Path, command: str, turns: int = 2) -> tuple[str, float]:
    """Return the two least times in words, and how many times as fast this is. Each turn deletes `out`."""
    times_s: dict[Path | str, list[float]] = {released_python(): [], sys.executable: []}
    for python in [*times_s] * turns:
        shutil.rmtree(folder / "out", ignore_errors=True)
        times_s[python].append(processor_s(folder, python, command))
    old_s, new_s = map(min, times_s.values())
    return f"{new_s:.2f} s against {old_s:.2f} s: {old_s / new_s:.1f}×", old_s / new_s
