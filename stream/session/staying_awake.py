"""Keeps the computer from going to sleep while it records or watches a ward."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

MAY_SLEEP = "This computer cannot be kept awake. Turn off its automatic sleep, or the recording may stop."


@contextmanager
def kept_awake(on_failure: Callable[[], None]) -> Iterator[None]:
    """The request is made in a thread, since a desktop may be slow to answer. A server has none, and never sleeps."""
    done = threading.Event()

    def hold() -> None:
        with suppress(Exception):
            from wakepy import keep

            with keep.running(on_fail="error"):
                done.wait()
        if not done.is_set():
            on_failure()

    if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}:
        threading.Thread(target=hold, name="awake", daemon=True).start()
    try:
        yield
    finally:
        done.set()
