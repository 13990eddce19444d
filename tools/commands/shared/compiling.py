"""Progress while numba compiles, which it does when a kernel is first needed."""

import sys
import threading
import time
from typing import Any

from numba.core import event

_EVERY_S = 2.0
_COMPILING = "Compiling what this run needs and no earlier one did. That may take a minute, and is kept for next time."


class _CompileListener(event.Listener):
    def __init__(self) -> None:
        self._began = self._told_at = 0.0
        self._count, self._lock = 0, threading.Lock()

    def on_start(self, started: Any) -> None:
        if not started.data["dispatcher"].py_func.__module__.startswith("breathsync."):
            return
        with self._lock:
            self._count, now = self._count + 1, time.monotonic()
            if not self._began:
                self._began = self._told_at = now
                print(_COMPILING, file=sys.stderr)
            elif now > self._told_at + _EVERY_S:
                self._told_at = now
                print(f"  {self._count} kernels, {now - self._began:.0f} s", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


def announce_compiling() -> None:
    """A kernel that is loaded from the cache is not announced."""
    event.register("numba:compile", _CompileListener())
