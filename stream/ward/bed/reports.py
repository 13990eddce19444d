"""The report of any span of a stay. Another process makes it, so that monitoring never waits."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple

from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.files.folder import REPORT, first_name
from breathsync.stream.ward.bed.past_signals import head_start_s, parts_in

_SHORTEST_S = 10

Writer = Callable[[Path, float, float, Path], None]
"""Takes a recording, a start and an end in its seconds, and a folder for the report. It must be picklable."""


class Recorded(NamedTuple):
    """A recording, and the Unix times of its start and its end."""

    began: float
    ended: float
    path: Path


def recordings_in(folder: Path) -> list[Recorded]:
    """Each start of the monitor has its own. One whose first part has been deleted begins with the next."""
    found: dict[str, Recorded] = {}
    for part in parts_in(folder):
        first = Recorded(part.began - head_start_s(part), part.ended, part.path)
        found[first_name(part.path)] = found.get(first_name(part.path), first)._replace(ended=part.ended)
    return [*found.values()]


def _work(write: Writer, job: tuple[Path, float, float, Path], problems: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The monitor ends it.
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        write(*job)
    except (InputError, OSError) as error:
        problems.send(plain(str(error))[:500])


class Reports:
    """Makes one report for each recording in a span, one span at a time."""

    def __init__(self, folder: Path, recordings: Callable[[], Iterable[Recorded]], write: Writer) -> None:
        self.made: list[tuple[float, float, Path]] = []
        """Of the last request: each report's span and file."""
        self.problem, self.is_working = "", False
        self._folder, self._recordings, self._write = folder, recordings, write
        self._process: BaseProcess | None = None
        self._cancelled = False

    def make(self, start: float, end: float) -> None:
        if self.is_working:
            raise InputError("A report is being made. Wait for it.")
        self.made, self.problem, self.is_working = [], "", True
        threading.Thread(target=self._make_all, args=(start, end), name="report", daemon=True).start()

    def cancel(self) -> None:
        self._cancelled = True
        if process := self._process:
            process.kill()
            process.join()

    def _make_all(self, start: float, end: float) -> None:
        try:
            for began, ended, path in self._recordings():
                first, last = max(start, began), min(end, ended)
                if last - first >= _SHORTEST_S and not self._cancelled:
                    name = "_to_".join(time.strftime("%Y-%m-%d_%H%M%S", time.localtime(at)) for at in (first, last))
                    if not (report := self._folder / name / REPORT).exists():
                        self._run((path, round(first - began), round(last - began), report.parent))
                    if report.exists():
                        self.made = [*self.made, (first, last, report)]
            if not (self.made or self.problem):
                self.problem = f"Less than {_SHORTEST_S} s of that span is recorded."
        except OSError as error:
            self.problem = f"The report cannot be made: {error.strerror}."
        finally:
            self.is_working = False

    def _run(self, job: tuple[Path, float, float, Path]) -> None:
        context = multiprocessing.get_context("spawn")
        problems, sending = context.Pipe(duplex=False)
        with problems:
            process = context.Process(target=_work, args=(self._write, job, sending), daemon=True)
            with sending:
                process.start()
            self._process = process
            with suppress(EOFError):
                self.problem = problems.recv()
            process.join()
        if process.exitcode:
            self.problem = "The report has failed. The monitor's terminal says why."
