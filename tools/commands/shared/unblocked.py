"""Output that never waits. Ctrl-S, or a click in a Windows console, blocks every write to a terminal."""

import atexit
import io
import os
import queue
import sys
import threading
from contextlib import suppress
from typing import Any, TextIO

_MOST_WAITING = 2000
_LAST_WAIT_S = 2.0
_STDERR = 2


class _Printer:
    """Writes in a thread of its own, in order. While the terminal is held, the oldest output is dropped."""

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[Any, bytes] | threading.Event] = queue.SimpleQueue()
        threading.Thread(target=self._print, name="terminal", daemon=True).start()

    def put(self, file: Any, content: bytes) -> None:
        if self._waiting.qsize() > _MOST_WAITING:
            with suppress(queue.Empty):
                self._waiting.get_nowait()
        self._waiting.put((file, content))

    def finish(self) -> None:
        self._waiting.put(done := threading.Event())
        done.wait(_LAST_WAIT_S)

    def _print(self) -> None:
        while True:
            with suppress(Exception):  # A closed terminal must stop nothing, and there is nowhere to say so.
                if isinstance(item := self._waiting.get(), threading.Event):
                    item.set()
                    continue
                file, content = item
                while content:
                    content = content[file.write(content) :]


class _Queued(io.RawIOBase):
    def __init__(self, stream: TextIO, printer: _Printer) -> None:
        # Unbuffered, so that a write that is stuck holds no lock that Python needs in order to exit.
        self._file, self._printer = os.fdopen(os.dup(stream.fileno()), "wb", buffering=0), printer

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._file.isatty()

    def fileno(self) -> int:
        return self._file.fileno()

    def write(self, content: Any) -> int:
        self._printer.put(self._file, bytes(content))
        return len(content)


def unblock_output() -> None:
    """From now on, neither Python nor a C library, such as liblsl, waits for the terminal."""
    printer = _Printer()
    try:
        out, errors = (_Queued(stream, printer) for stream in (sys.stdout, sys.stderr))
    except (OSError, AttributeError):
        return  # There is no terminal or file behind them.
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(raw, old.encoding, "replace", write_through=True)  # type: ignore[type-var]
        for raw, old in ((out, sys.stdout), (errors, sys.stderr))
    )
    reading, writing = os.pipe()
    os.dup2(writing, _STDERR)

    def pass_on() -> None:
        while True:
            with suppress(Exception):
                errors.write(os.read(reading, 4096))

    threading.Thread(target=pass_on, name="libraries' output", daemon=True).start()
    atexit.register(printer.finish)
