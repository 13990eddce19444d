"""`analyze` and the first run, beside the last release."""

import os
import tempfile
from pathlib import Path

from benchmark.beside_release import RELEASE, beside_release, faster, timed_by_turns
from benchmark.commands import write_sweep
from validation.nights import write_night
from validation.section import Section


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""Each is a whole process with its report, by turns with the release of commit {RELEASE}; the least of two
        runs counts. The night is a real ECG and belt at 250 Hz: 67 minutes of Fantasia's f1o01, over and over. The
        sweep is 30 minutes of the virtual subject with 19 EEG channels, as `simulate` writes it and as the monitor
        records it. The first run has nothing compiled. Times are the processor's, unless stated."""
    )
    rows = []

    def add(work: str, result: tuple[str, float], target: float) -> None:
        rows.append([work, section.judged(result[0], result[1] >= target), f"{target}×"])

    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        write_night(data, folder / "night.edf", 8 * 3600)
        write_night(data, folder / "five.edf", 300)
        write_sweep(folder / "simulated.xdf", as_live=False)
        write_sweep(folder / "recorded.xdf", as_live=True)
        (folder / "osas.edf").symlink_to((data / "sleep" / "osas.edf").resolve())
        processor, clock = timed_by_turns(folder, "analyze night.edf --out out")
        add("8 hours of ECG and belt", faster(*processor), 3)
        add("The same, by the clock", faster(*clock), 5)
        for work, file in {
            "The sweep, as simulated": "simulated.xdf",
            "The sweep, as recorded": "recorded.xdf",
            "`sleep/osas.edf`, with all bands": "osas.edf --eeg-bands all",
        }.items():
            add(work, beside_release(folder, f"analyze {file} --out out"), 2)
        add("Five minutes of ECG and belt", beside_release(folder, "analyze five.edf --out out", turns=3), 2)
        empty_cache = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "out" / ".kernels")}
        add(
            "The first run of that",
            faster(*timed_by_turns(folder, "analyze five.edf --out out/a", 1, empty_cache)[0]),
            2,
        )
    section.table(["Work", "Result", "Target"], rows)
