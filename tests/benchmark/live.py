"""The monitor on a real LSL stream, with every measure running."""

import csv
import itertools
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import pylsl

from benchmark.beside_release import RELEASE, released_python
from breathsync.dsp.models.subject import MONTAGE, Subject
from breathsync.dsp.stages.beat_ledger import FINAL_AFTER_S
from breathsync.stream.core.events import Channel, Samples
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.lsl.library import configure
from breathsync.stream.lsl.sender import open_outlet
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.simulation.virtual_devices import Simulation
from validation.browser import Running, chromium
from validation.section import Section

_RATE_HZ, _CHUNK = 2000, 40
_FILL_S, _MEASURED_S = 840, 60
_MOST_AHEAD_S = 4
_WATCH = """() => {
  const plot = document.querySelector("#panel-ecg .plot").plot, source = plot.renderers[0].data_source
  window.drawn = []
  Bokeh.index.get_one(plot).repainted.connect(() => drawn.push([Date.now() / 1000, source.data.x.at(-1)]))
}"""


@dataclass(frozen=True)
class Load:
    core_share: float
    memory_mb: float
    lost: int
    delays_s: np.ndarray


def _chunks(simulation: Simulation, electrodes: int) -> Iterator[np.ndarray]:
    """Further electrodes are mixtures of the montage's. The ECG, the belt and a counter come last."""
    count = len(MONTAGE)
    mixing = np.hstack((np.eye(count), np.random.default_rng(0).normal(0, 0.3, (count, electrodes - count))))
    for event in simulation.events(1.0):
        if isinstance(event, Samples):
            second = np.hstack((event.values[:, :count] @ mixing, event.values[:, count:])).astype(np.float32)
            yield from second.reshape(-1, _CHUNK, electrodes + 3)


def _analysed_s(folder: Path) -> float:
    path = folder / "beats.csv"
    rows = path.read_text(encoding="utf-8").split("\n")[1:-1] if path.exists() else []
    return FINAL_AFTER_S + (float(rows[-1].partition(",")[0]) if rows else 0.0)


def _has_every_measure(folder: Path, series: int) -> bool:
    with (folder / "windows.csv").open(encoding="utf-8", newline="") as file:
        return len({row["pair"] for row in csv.DictReader(file) if row["gamma"] and row["direction"]}) == series


def _lost(folder: Path, sent: int) -> int:
    events = open_recording(folder).events()
    counters = [one.values[:, -1].copy() for one in events if isinstance(one, Samples) and one.values.shape[1] > 3]
    return len(np.setdiff1d(np.arange(sent), np.concatenate(counters))) + (folder / "quality.csv").read_text(
        encoding="utf-8"
    ).count("gap")


def _start(folder: Path, command: str, *, released: bool) -> Running:
    if released:
        return Running(folder, command, {**os.environ, "PYTHONPATH": ""}, released_python())
    return Running(folder, command)


def _load(electrodes: int, *, with_page: bool, bands: bool = False, released: bool = False) -> Load:
    simulation = Simulation(Subject(), _FILL_S + _MEASURED_S + 30, follow=SWEEP.phase, amplifier_hz=_RATE_HZ)
    header = simulation.streams[1].header
    more = [Channel(f"E{number}", "EEG") for number in range(len(MONTAGE), electrodes)]
    header = replace(header, channels=(*header.channels[:-3], *more, *header.channels[-3:]))
    with tempfile.TemporaryDirectory() as place, ExitStack() as stack:
        out, outlet = Path(place) / "out", open_outlet(header, "benchmark")
        options = "--port 0 --no-browser" if with_page else "--headless"
        options += " --eeg-bands all" * bands
        monitor = _start(Path(place), f"monitor --local --out out {options}", released=released)
        stack.callback(monitor.process.kill)
        process, chunks, pushes = psutil.Process(monitor.process.pid), _chunks(simulation, electrodes), []
        if with_page:
            page = stack.enter_context(chromium()).new_page(viewport={"width": 1366, "height": 768})
            page.goto(monitor.says(r"http://\S+"))
        outlet.wait_for_consumers(60)
        zero, sent = pylsl.local_clock(), 0

        def push(seconds: float, *, paced: bool) -> None:
            nonlocal sent
            due = time.monotonic()
            for chunk in itertools.islice(chunks, round(seconds * _RATE_HZ / _CHUNK)):
                due, sent = due + _CHUNK / _RATE_HZ, sent + _CHUNK
                time.sleep(max(due - time.monotonic(), 0) * paced)
                outlet.push_chunk(chunk, zero + (sent - 1) / _RATE_HZ)
                pushes.append((time.time(), (sent - 1) / _RATE_HZ))

        while (reached_s := sent / _RATE_HZ) < _FILL_S:
            ahead = reached_s > _analysed_s(out) + _MOST_AHEAD_S
            push(0.02 if ahead else 0.5, paced=ahead)
        push(10, paced=True)
        if watching := with_page and not released:
            page.evaluate(_WATCH)
        pushes.clear()
        began, used_s = time.monotonic(), sum(process.cpu_times()[:2])
        push(_MEASURED_S, paced=True)
        share = (sum(process.cpu_times()[:2]) - used_s) / (time.monotonic() - began)
        memory_mb, measured = process.memory_info().rss / 1e6, np.array(pushes)
        push(1, paced=True)
        delays_s = np.empty(0)
        if watching:
            drawn = np.array(page.evaluate("drawn"))
            # The page shows one sample in 4 ms.
            delays_s = drawn[drawn[:, 1].searchsorted(measured[:, 1] - 0.004), 0] - measured[:, 0]
        time.sleep(0.5)
        if _analysed_s(out) < sent / _RATE_HZ - 5 or not _has_every_measure(out, electrodes * (1 + 5 * bands) + 1):
            raise RuntimeError("The monitor did not keep up, or was not working out every measure.")
        monitor.process.kill()
        monitor.process.wait()
        return Load(share, memory_mb, _lost(out, sent), delays_s)


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""A virtual subject in a sweep is sent over LSL at 2 kHz, in chunks of 20 ms: EEG, the ECG, a belt, and a
        counter that shows any loss. The first {_FILL_S} s are hurried, to fill every window and cross the rhythms. The
        monitor's process is then measured for {_MEASURED_S} s of real time, while it records and works out γ, its
        surrogates and both directions for every channel, and for a page the verdicts too. Chromium and the sender share
        the machine, but their time is not counted."""
    )
    configure(local=True)
    for released in (False, True):  # Compiling would count towards the first run's memory.
        with tempfile.TemporaryDirectory() as place:
            _start(Path(place), "demo --headless --duration 3", released=released).process.wait()
    plain, paged, wide = _load(19, with_page=False), _load(19, with_page=True), _load(256, with_page=False)
    banded = _load(19, with_page=True, bands=True)
    rows = [
        [
            title,
            section.judged(f"{load.core_share:.1%}", load.core_share < share),
            section.judged(f"{load.memory_mb:.0f} MB", load.memory_mb < most_mb),
            section.judged(str(load.lost), not load.lost),
            target,
        ]
        for title, load, share, most_mb, target in (
            ("19 EEG, headless", plain, 0.1, 500, "10%, 500 MB"),
            ("19 EEG, with a page", paged, 0.15, 500, "15%, 500 MB"),
            ("19 EEG in five bands, with a page", banded, 0.3, np.inf, "30%"),
            (
                "256 EEG, headless",
                wide,
                plain.core_share * 258 / 21,
                np.inf,
                f"At most linear: {plain.core_share * 258 / 21:.0%}",
            ),
        )
    ]
    section.table(["Run", "Of one core", "Memory", "Samples lost", "Target"], rows)
    old_share = _load(19, with_page=True, released=True).core_share
    gain = section.judged(f"{old_share / paged.core_share:.1f}×", old_share >= 1.3 * paged.core_share)
    section.say(
        f"With a page, the release of commit {RELEASE} takes {old_share:.1%}, or {gain} as much (target: 1.3×)."
    )
    usual_ms, late_ms = np.percentile(1000 * paged.delays_s, (50, 95))
    section.say(
        f"""From a chunk's push to the ECG plot's repaint with its last sample: median {usual_ms:.0f} ms, and 95% within
        {section.judged(f"{late_ms:.0f} ms", late_ms < 150)} (target: 150)."""
    )
