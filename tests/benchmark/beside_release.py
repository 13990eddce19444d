"""Commands timed by the processor, by turns with an earlier release."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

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


def processor_s(folder: Path, python: Path | str, command: str, environment: Mapping[str, str] = os.environ) -> float:
    """Return the user and system time of a command and its workers."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    program = [python, "-m", "breathsync.tools.cli", *command.split()]
    subprocess.run(program, cwd=folder, check=True, capture_output=True, env={**environment, "PYTHONPATH": ""})
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def timed_by_turns(
    folder: Path, command: str, turns: int = 2, environment: Mapping[str, str] = os.environ
) -> list[list[float]]:
    """Return the release's least time and ours: by the processor, and then by the clock. Each turn deletes `out`."""
    times_s = np.zeros((turns, 2, 2))
    for turn, side in np.ndindex(turns, 2):
        python = (released_python(), sys.executable)[side]
        shutil.rmtree(folder / "out", ignore_errors=True)
        began = time.monotonic()
        times_s[turn, :, side] = processor_s(folder, python, command, environment), time.monotonic() - began
    return times_s.min(axis=0).tolist()


def faster(old_s: float, new_s: float) -> tuple[str, float]:
    """Return the two times in words, and how many times as fast this is."""
    return f"{new_s:.3g} s against {old_s:.3g} s: {old_s / new_s:.1f}×", old_s / new_s


def beside_release(folder: Path, command: str, turns: int = 2) -> tuple[str, float]:
    return faster(*timed_by_turns(folder, command, turns)[0])
