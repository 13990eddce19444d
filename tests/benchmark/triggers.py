"""How soon a trigger reaches another process."""

import itertools
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pylsl

from breathsync.dsp import phase_triggers
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.present.present_breathing import STEP_S
from breathsync.stream.core.events import Samples
from breathsync.stream.lsl.library import configure
from breathsync.stream.lsl.sender import open_outlet
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.simulation.virtual_devices import Simulation
from validation.browser import Running, chromium
from validation.section import Section

_RATE_HZ, _CHUNK, _BELT = 2000, 10, -2
_DURATION_S, _COMPILING_S = 420, 10


def _listen(inlet: Any, arrivals: list[float], stopping: threading.Event) -> None:
    while not stopping.is_set():
        if inlet.pull_sample(0.2)[0]:
            arrivals.append(pylsl.local_clock())


def delays_s(duration_s: int) -> tuple[FloatArray, int]:
    """Return the delay of each trigger that came, and how many were due."""
    protocol = ramp("", 0.3, 0.5, duration_s)
    simulation = Simulation(Subject(), duration_s, follow=protocol.phase, amplifier_hz=_RATE_HZ)
    rows = np.vstack([event.values for event in simulation.events(1.0) if isinstance(event, Samples)]).astype(
        np.float32
    )
    outlet, pushes, arrivals = open_outlet(simulation.streams[1].header, "benchmark"), [], list[float]()
    with tempfile.TemporaryDirectory() as place, ExitStack() as stack:
        monitor = Running(Path(place), "monitor --local --trigger 90 --lsl-out --port 0 --no-browser --timeout 600")
        stack.callback(monitor.process.kill)
        stack.enter_context(chromium()).new_page(viewport={"width": 1366, "height": 768}).goto(
            monitor.says(r"http://\S+")
        )
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "breathsync triggers", timeout=60)[0])
        inlet.open_stream(60)
        stack.callback((stopping := threading.Event()).set)
        threading.Thread(target=_listen, args=(inlet, arrivals, stopping), daemon=True).start()
        outlet.wait_for_consumers(60)
        time.sleep(_COMPILING_S)  # So the monitor's grid begins at the first sample, as that of `phase_triggers` does.
        zero = pylsl.local_clock()
        for end in range(_CHUNK, len(rows) + 1, _CHUNK):
            time.sleep(max((stamp := zero + (end - 1) / _RATE_HZ) - pylsl.local_clock(), 0))
            pushes.append(pylsl.local_clock())
            outlet.push_chunk(rows[end - _CHUNK : end], stamp)
        time.sleep(0.5)
    due_s, came, found = phase_triggers(rows[:, _BELT], _RATE_HZ, 90), np.array(arrivals), []
    for time_s in due_s.tolist():
        if abs((arrival := came[np.abs(came - zero - time_s).argmin()]) - zero - time_s) < 0.5:
            # A monitor allows for its samples' age, and so can decide a step sooner.
            steps = (pushes[round((time_s - back * STEP_S) * _RATE_HZ) // _CHUNK] for back in itertools.count())
            found.append(arrival - next(pushed for pushed in steps if pushed < arrival))
    return np.array(found), len(due_s)


def measure(_: Path, section: Section) -> None:
    configure(local=True)
    with tempfile.TemporaryDirectory() as place:
        Running(Path(place), "demo --headless --duration 3").process.wait()
    found_s, due = delays_s(_DURATION_S)
    usual_ms, late_ms, worst_ms = np.percentile(1000 * found_s, (50, 95, 100))
    section.say(
        f"""A virtual subject's 19 EEG, ECG and belt are sent at 2 kHz in chunks of 5 ms, for {_DURATION_S} s, to
        `monitor --trigger 90 --lsl-out` with a page open. `phase_triggers` says which sample decides each trigger.
        From that sample's push to the marker's arrival in another process, {len(found_s)} of {due} triggers took a
        median of {usual_ms:.1f} ms and at worst {worst_ms:.0f} ms. 95% came within
        {section.judged(f"{late_ms:.1f} ms", late_ms <= 20 and len(found_s) >= 0.95 * due)} (target: 20)."""
    )
