"""The hardware, the versions, and whether the inner loops are vectorised on it."""

import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import psutil

from breathsync.dsp.direction import bits, recurrence
from breathsync.dsp.phase import filter_bank, settled
from breathsync.dsp.signals import resample, scanning
from breathsync.dsp.synchrony import index
from validation.section import Section

_PACKAGES = "breathsync numba numpy scipy bokeh distributed pyunicorn ssqueezepy PyWavelets emd sleepecg neurokit2"
_ARITHMETIC = re.compile(r"(?:fmul(?: \w+)*|ctpop\.\w+\() ?<(\d+) x (\w+)>")


def vector_width(kernel: Any, *arguments: object) -> int:
    """Return the most values that one multiplication or bit count takes in a kernel, freshly compiled."""
    options = {
        key: value for key, value in kernel.targetoptions.items() if key not in ("nopython", "no_cpython_wrapper")
    }
    fresh = numba.njit(**options)(kernel.py_func)
    fresh.compile(types := tuple(map(numba.typeof, arguments)))
    return max((int(lanes) for lanes, _ in _ARITHMETIC.findall(fresh.inspect_llvm(types))), default=1)


def measure(_: Path, section: Section) -> None:
    processor, versions = platform.processor() or platform.machine(), []
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))[0]
    for name in _PACKAGES.split():
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    section.say(
        f"""{processor}, {psutil.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GB,
        {platform.system()}. Python {platform.python_version()}, {", ".join(versions)}."""
    )
    row, table, words, places = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1), np.uint64), np.zeros(1, np.int64)
    waves = np.zeros((1, 1), np.float32)
    widths = {
        "distances": vector_width(recurrence._split, table, 1, 0.0, 0.0, words),
        "shifted matrices": vector_width(bits.shifted_sums, words, words, row, row, places),
        "Morlet rows": vector_width(filter_bank._interpolate, table, table, 1, places, table),
        "ECG filters": vector_width(scanning.convolve, row, row),
        "phase filters": vector_width(settled._correlate, table, np.zeros((1, 2, 1)), True),
        "resampling of many channels": vector_width(resample._spread, row, table, 1.0, 0, table, table, 1.0),
        "γ of surrogates": vector_width(index._mean_turns, waves, 1, waves[0]),
    }
    cells = (section.judged(f"{name} {width}", width > 1) for name, width in widths.items())
    section.say(f"Values to a vector in the compiled inner loops: {', '.join(cells)}.")
