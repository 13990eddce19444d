"""Whole commands, from their start to their end."""

import compileall
import os
import tempfile
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from benchmark.beside_release import RELEASE, beside_release
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.core.events import Event
from breathsync.stream.lsl.sender import SEND_STEP_S
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.simulation.virtual_devices import Simulation
from validation.browser import Running, chromium
from validation.memory import cost
from validation.nights import write_night
from validation.runs import VERDICT_ONLY, analyse, virtual_person
from validation.section import Section

_SESSION_S = 1800


class _AsRecordedLive(Simulation):
    def events(self, step_s: float = SEND_STEP_S) -> Iterator[Event]:
        return super().events(SEND_STEP_S)


def write_sweep(path: Path, *, as_live: bool, amplifier_hz: float | None = None) -> None:
    simulation = _AsRecordedLive if as_live else Simulation
    write_recording(path, simulation(Subject(), _SESSION_S, protocol=SWEEP, amplifier_hz=amplifier_hz))


def _page_s(folder: Path, command: str) -> float:
    """Return the time from the command's start until its page shows what the server says."""
    with chromium() as browser:
        page = browser.new_page()
        time.sleep(2)  # Chromium is still starting.
        began = time.monotonic()
        running = Running(folder, f"{command} --port 0 --no-browser")
        try:
            page.goto(running.says(r"http://\S+"), wait_until="commit")
            page.wait_for_function("document.querySelector('#title')?.textContent", polling=20)
            return time.monotonic() - began
        finally:
            running.process.kill()
            running.process.wait()


def _verdicts_s() -> float:
    person = virtual_person(Subject(untidy=True), _SESSION_S, SWEEP)
    whole, began = WholeRecording(analyse(person.resp, person.ecg, person.eeg, VERDICT_ONLY).view), time.monotonic()
    assert "locked" in [whole.verdict(pair).kind for pair in whole.pairs]
    return time.monotonic() - began


def _files_beside_release(data: Path, section: Section) -> None:
    section.say(
        f"""Processor time beside commit {RELEASE}, by turns, on a real ECG and belt at 250 Hz. The least of two
        counts."""
    )
    rows = []
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        for name, duration_s in (("five-minutes.edf", 300), ("night.edf", 8 * 3600)):
            write_night(data, folder / name, duration_s)
            for command in (
                f"streams {name}",
                *(f"export {name} --to {to} --out out" for to in ("edf", "csv", "bids")),
            ):
                rows.append([f"`{command.removesuffix(' --out out')}`", beside_release(folder, command)[0], ""])
    section.table(["Command", "Result", "Target"], rows)


def measure(data: Path, section: Section) -> None:
    section.say(
        """Each is a whole process, start-up included, with the kernels already compiled. The sessions are 30-minute
        sweeps of the virtual subject with 19 EEG channels, the ECG and a belt, in chunks of 40 ms as the monitor
        records them: from three devices (250, 500 and 50 Hz), and from one amplifier at 2 kHz. The page is timed until
        it shows the session's state, in a Chromium that is already open."""
    )
    for name in ("dsp", "stream", "dashboard", "tools"):  # As an install would have.
        compileall.compile_dir(str(files(f"breathsync.{name}")), quiet=2)
    rows = []
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        for name, amplifier_hz in (("devices", None), ("amplifier", 2000)):
            write_sweep(folder / f"{name}.xdf", as_live=True, amplifier_hz=amplifier_hz)
            cost(folder, f"analyze {name}.xdf --eeg O1 --duration 900 --out {name}-first")
            speed = _SESSION_S / cost(folder, f"replay {name}.xdf --headless --out {name}-replay")[0]
            seconds = cost(folder, f"analyze {name}.xdf --out {name}-analysis")[0]
            rows.append([f"`replay`, {name}", section.judged(f"{speed:.0f}× real time", speed >= 50), "50×"])
            rows.append([f"`analyze`, {name}", section.judged(f"{seconds:.0f} s", seconds < 60), "60 s"])
        for title, seconds, target_s in (
            ("The final verdicts alone, on one core", _verdicts_s(), 15),
            ("`--help`", min(cost(folder, "--help")[0] for _ in range(5)), 0.3),
            ("`monitor`, to its page", min(_page_s(folder, "monitor --local") for _ in range(3)), 3),
            ("`demo`, to its page", min(_page_s(folder, "demo") for _ in range(3)), 3),
        ):
            rows.append([title, section.judged(f"{seconds:.2f} s", seconds < target_s), f"{target_s} s"])
        began = time.monotonic()
        with Running(
            folder, "demo --headless --duration 1", {**os.environ, "NUMBA_CACHE_DIR": str(folder / "empty")}
        ) as first:
            first.says("Compiling")
            told_s = time.monotonic() - began
            first.says("ECG: ")
            rows.append(
                ["The first compilation", f"{time.monotonic() - began:.0f} s, with progress from {told_s:.1f} s", ""]
            )
    section.table(["Command", "Result", "Target"], rows)
    _files_beside_release(data, section)
