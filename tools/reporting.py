"""The report, and progress on the way to it."""

import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from breathsync.dsp.pairwise.measures import PairInput, PairMeasures, PairOptions, measure_pair
from breathsync.dsp.pipeline.results import Absent
from breathsync.stream.files.channels import Trace
from breathsync.stream.files.folder import PAIR_RESULTS, REPORT
from breathsync.stream.pairing import stranger_wave
from breathsync.stream.session.pair_results import write_pair_results
from breathsync.stream.session.tables import Outcome


@contextmanager
def progress(task: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function of (done, total): a bar on a terminal, and elsewhere a line at each quarter."""
    console, quarters = Console(stderr=True), set()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        shown = bar.add_task(task, total=None)

        def report(done: float, total: float) -> None:
            bar.update(shown, completed=done, total=total)
            if not console.is_terminal and (quarter := int(4 * done / total)) not in quarters:
                quarters.add(quarter)
                console.print(f"{task}: {25 * quarter}%")

        yield report


def _heart_measures(outcome: Outcome, phase: str, stranger: Trace | None) -> PairMeasures | Absent | None:
    source = outcome.study.heart_and_breathing()
    if not isinstance(source, PairInput):
        return source
    source = replace(source, stranger=stranger_wave(stranger, source.rate_hz) if stranger else None)
    try:
        return measure_pair(source, PairOptions(phase=phase))
    except ValueError as error:
        return Absent(f"These signals do not suit them: {error}")


def finish_with_report(
    outcome: Outcome, folder: Path, *, browser: bool, phase: str = "hilbert", stranger: Trace | None = None
) -> None:
    from breathsync.dashboard.report.writer import write_report

    with progress("Making the report") as report:
        report(0, 1)
        heart = _heart_measures(outcome, phase, stranger)
        if isinstance(heart, PairMeasures):
            write_pair_results(folder / PAIR_RESULTS, outcome.summary["recording"], {"whole": heart})
        write_report(folder / REPORT, outcome, heart, report)
    print(f"The report is {folder / REPORT}")
    if browser:
        webbrowser.open((folder / REPORT).resolve().as_uri())
