"""A simulated study: what it finds, how it scales, and what a killed worker changes."""

import csv
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmark.beside_release import RELEASE, beside_release
from breathsync.dsp.models.subject import Subject
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.simulation.virtual_devices import Simulation
from breathsync.stream.study.tidy import COLUMNS
from validation.browser import Running
from validation.memory import cost
from validation.mosquitto import free_port
from validation.section import Section, on_all_cores

_SUBJECTS, _DURATION_S = 100, 360
_USUAL, _PLANTED = 0.02, 0.012


def write_subject(folder: Path, number: int, arrhythmia: float, duration_s: float) -> None:
    """Each person has rates of their own, and an arrhythmia that scatters about the given one."""
    heart, breathing, swing = np.exp(np.random.default_rng(number).normal(0, (0.12, 0.12, 0.3))).tolist()
    truth = Subject(
        seed=number, heart_rate_bpm=66 * heart, breathing_rate_per_min=15 * breathing, arrhythmia=arrhythmia * swing
    )
    (path := folder / f"sub-{number:03}.xdf").unlink(missing_ok=True)
    write_recording(path, Simulation(truth, duration_s))


def tables_of(folder: Path) -> dict[str, str]:
    return {name: (folder / f"{name}.csv").read_text(encoding="utf-8") for name in COLUMNS}


@contextmanager
def real_cluster(folder: Path, workers: int) -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """Yield the address of a scheduler on loopback, and its workers, which nothing restarts."""
    port, quiet = free_port(), ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(*arguments: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", "dask", *arguments, *quiet]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        yield (
            address,
            [
                start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(folder))
                for _ in range(workers)
            ],
        )


def kill_midway(folder: Path, command: str, out: str, after: int) -> None:
    """Run a study on two workers, and kill one once so many recordings are done."""
    with (
        real_cluster(folder, 2) as (address, workers),
        Running(folder, f"{command} --out {out} --scheduler {address}") as study,
    ):
        while len(list((folder / out).glob("recordings/*/digest.json"))) < after and study.process.poll() is None:
            time.sleep(0.02)
        if study.process.poll() is not None:
            raise RuntimeError("The study ended before a worker could be killed.")
        workers[0].kill()
        study.says("The report is")


def _differing(folder: Path) -> list[str]:
    with (folder / "comparisons.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["p_corrected"]]
    found = [
        f"`{row['pair']}` " * bool(row["pair"]) + row["measure"] for row in rows if float(row["p_corrected"]) <= 0.05
    ]
    return [*found, f"least corrected p {min(float(row['p_corrected']) for row in rows):.2g} in {len(rows)} measures"]


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""{_SUBJECTS} virtual subjects rest for {_DURATION_S // 60} minutes, each with rates of their own, and with
        two EEG channels analysed. Their respiratory sinus arrhythmia scatters by 30% about {_USUAL}; in the planted
        group of 50, about {_PLANTED}. That should change `resp~hrv`, and not the EEG. The planted group is then
        simulated again without the difference."""
    )
    command = "study data --eeg O1,Fp1"
    with tempfile.TemporaryDirectory() as place:
        (data := (folder := Path(place)) / "data").mkdir()
        groups = {number: "usual" if number % 2 else "planted" for number in range(_SUBJECTS)}
        listed = "".join(f"{number:03},{group}\n" for number, group in groups.items())
        (data / "subjects.csv").write_text(f"subject,group\n{listed}", encoding="utf-8")
        on_all_cores(write_subject, [(data, one, _USUAL if one % 2 else _PLANTED, _DURATION_S) for one in groups])
        (few := folder / "few").mkdir()
        for path in sorted(data.glob("*.xdf"))[:2]:
            shutil.copy(path, few)
        cost(folder, "study few --eeg O1,Fp1 --workers 1")  # So that nothing is compiled on the clock.
        small = beside_release(folder, "study few --eeg O1,Fp1 --workers 1 --out out")[0]
        large = beside_release(folder, f"{command} --workers 1 --out out", turns=1)[0]
        one_s, two_s = (cost(folder, f"{command} --out {count} --workers {count}")[0] for count in (1, 2))
        again_s = cost(folder, f"{command} --out 2")[0]
        kill_midway(folder, command, "killed", _SUBJECTS // 2)
        same = tables_of(folder / "1") == tables_of(folder / "2") == tables_of(folder / "killed")
        planted = _differing(folder / "2")
        on_all_cores(write_subject, [(data, one, _USUAL, _DURATION_S) for one in groups if not one % 2])
        cost(folder, f"{command} --out 2")
        without = _differing(folder / "2")
    right = any("hrv" in one for one in planted) and not any("eeg" in one for one in planted)
    rows = [
        ["With the planted difference", section.judged("; ".join(planted), right)],
        [
            "Without it",
            section.judged("; ".join(without if without[1:] else ["None found", *without]), not without[1:]),
        ],
        [
            "One worker, and two",
            section.judged(f"{one_s:.0f} s and {two_s:.0f} s: {one_s / two_s:.2f}×", one_s / two_s >= 1.7)
            + " (target: 1.7×)",
        ],
        [f"Two recordings, in processor time beside {RELEASE}", small],
        [f"All {_SUBJECTS}, likewise", large],
        ["Run again, unchanged", f"{again_s:.0f} s"],
        [
            "On `dask scheduler`, with one of two workers killed halfway",
            section.judged("The same tables, byte for byte" if same else "Other tables", same),
        ],
    ]
    section.table(["Trial", "Result"], rows)
