"""What commands that run for a while share: Ctrl-C, the page, and the closing lines."""

import ctypes
import signal
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from breathsync.stream.core.errors import UnsavedError, first_few

if TYPE_CHECKING:
    from breathsync.dashboard.web.session_server import Dashboard
    from breathsync.dsp.stages.findings import Marker
    from breathsync.stream.analysis.snapshot import Session
    from breathsync.stream.outputs.tables import Outcome, Tables
    from breathsync.tools.api.results import Results

_CLOSING_EVENTS = 2, 5, 6  # Windows: the console is closed, the user logs off, the system shuts down.
_CLOSING_S = 4.5  # Windows allows five.


@contextmanager
def _until_console_closes(stop: Callable[[], None]) -> Iterator[None]:
    """Windows ends the process as soon as its handler returns, so the handler waits for the stop."""
    if (windows := getattr(ctypes, "windll", None)) is None:
        yield
        return
    stopped = threading.Event()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)  # type: ignore[attr-defined]
    def handler(event: int) -> bool:
        if event in _CLOSING_EVENTS:
            stop()
            stopped.wait(_CLOSING_S)
        return event in _CLOSING_EVENTS

    windows.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        stopped.set()
        windows.kernel32.SetConsoleCtrlHandler(handler, False)


@contextmanager
def stop_on_interrupt(stopping: threading.Event) -> Iterator[None]:
    """Turn Ctrl-C, a request to terminate and a closed terminal into an orderly stop."""

    def stop(*_: object) -> None:
        # The interrupted thread may hold the event's lock.
        threading.Thread(target=stopping.set).start()

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    # A hang-up that nohup has set aside stays ignored.
    numbers = [
        number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN
    ]
    earlier = [signal.signal(number, stop) for number in numbers]
    try:
        with _until_console_closes(stop):
            yield
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)


def reserve_page(port: int | None, *, headless: bool, host: str | None) -> AbstractContextManager["Dashboard | None"]:
    if headless:
        return nullcontext()
    from breathsync.dashboard.web.session_server import Dashboard

    return closing(Dashboard(port, host))


def open_page(dashboard: "Dashboard | None", session: "Session", *, browser: bool) -> None:
    if dashboard:
        dashboard.serve(session)
        for title, url in dashboard.urls(session).items():
            print(f"{title} is at {url}")
        if browser:
            threading.Thread(target=webbrowser.open, args=(dashboard.url,), daemon=True).start()


@contextmanager
def narrate(session: "Session") -> Iterator[set[str]]:
    """Print the session's sources and warnings as they come, and keep a line of progress on a terminal."""
    from rich.console import Console
    from rich.text import Text

    from breathsync.stream.core.supervision import supervised

    console, done = Console(stderr=True, soft_wrap=True), threading.Event()
    said: set[str] = set()

    def look() -> Text:
        if not (snapshot := session.snapshot()).begun:
            return Text("Starting.")
        lines = [
            f'{role.upper()}: {first_few(source.labels, 24)} from "{source.stream}"'
            for role, source in snapshot.sources.items()
        ]
        for line in (*lines, *snapshot.warnings, *snapshot.notes):
            if line not in said:
                said.add(line)
                console.print(Text(line))
        total = f" of {snapshot.transport.duration_s:.0f}" if snapshot.transport else ""
        return Text(f"{snapshot.title}: {snapshot.time_s:.0f}{total} s. Ctrl-C stops.")

    def follow() -> None:
        with console.status(look()) as status:
            while not done.wait(0.25):
                status.update(look())
            look()

    thread = supervised("progress line", follow, done)
    thread.start()
    try:
        yield said
    finally:
        done.set()
        thread.join()


def print_summary(outcome: "Outcome", folder: Path, said: set[str]) -> None:
    from breathsync.dashboard.words.summary_text import summary_lines

    for warning in outcome.summary["warnings"]:
        if warning not in said:
            print(f"Note: {warning}", file=sys.stderr)
    print(*summary_lines(outcome), f"Results are in {folder}", sep="\n")


def close_session(
    tables: "Tables",
    recording: Path,
    said: set[str],
    *,
    report: bool,
    browser: bool,
    late_notes: "Sequence[Marker]" = (),
) -> Path | None:
    """Print a live session's summary, and make its report. Raise `UnsavedError` if either cannot be stored."""
    from breathsync.dashboard.words.summary_text import summary_lines
    from breathsync.tools.api.results import Results

    try:
        if tables.error:
            print(*summary_lines(tables.outcome), sep="\n")
            raise tables.error
        tables.add_late_markers(late_notes)
        print_summary(tables.outcome, recording.parent, said)
        return save_report(Results(tables), browser=browser) if report else None
    except OSError as error:
        raise UnsavedError(error, recording) from None


def save_report(results: "Results", *, browser: bool, figures: str | None = None) -> Path:
    from breathsync.stream.core.progress import progress
    from breathsync.stream.files.folder import FIGURES, REPORT

    with progress("Making the report") as report:
        report(0, 1)
        path = results.save(figures=figures, progress=report) / REPORT
    print(f"The report is {path}" + (f", and its figures are in {path.with_name(FIGURES)}" if figures else ""))
    if browser:
        webbrowser.open(path.resolve().as_uri())
    return path
