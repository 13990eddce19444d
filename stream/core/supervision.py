"""No thread dies unseen. A job that raises is started again, and its failure is shown for a while."""

import logging
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from breathsync.stream.core.errors import plain

FAILED = "failed_"
"""How the name of a failure's trouble, and so its alert's kind, begins."""
SHOWN_S = 10.0
_RETRY_S = 0.5

_failures: dict[str, tuple[float, str]] = {}


def report(job: str, error: BaseException) -> None:
    """`job` completes the sentence "The … has failed"."""
    cause = plain(f"{type(error).__name__}: {error}").rstrip(": ")[:120]
    name, text = FAILED + job.replace(" ", "_"), f"The {job} has failed ({cause}), and is being started again."
    is_news = name not in failures()
    _failures[name] = time.monotonic(), text
    if is_news:
        places = (
            f"{Path(frame.filename).name}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)[-3:]
        )
        logging.getLogger("breathsync").error(f"{text} If it happens again, report it with: {', '.join(places)}")


def failures() -> dict[str, str]:
    """Return the text of each recent failure in this process, by its trouble's name."""
    return {name: text for name, (at, text) in _failures.copy().items() if time.monotonic() < at + SHOWN_S}


@contextmanager
def reported(job: str) -> Iterator[None]:
    """Go on after the block, even if it fails."""
    try:
        yield
    except Exception as error:
        report(job, error)


def keep_up(job: str, work: Callable[[], object], stopping: threading.Event | None = None) -> None:
    """Run `work` until it returns, or until it fails after `stopping` is set."""
    while True:
        with reported(job):
            work()
            return
        with reported(job):
            if (stopping or threading.Event()).wait(_RETRY_S):
                return


def supervised(job: str, work: Callable[[], object], stopping: threading.Event | None = None) -> threading.Thread:
    """Return a thread for `keep_up`, not yet started."""
    return threading.Thread(target=keep_up, args=(job, work, stopping), name=job, daemon=True)
