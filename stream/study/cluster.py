"""Dask: workers on this machine, or somebody's scheduler. Neither is touched until there is work."""

import logging
import os
import queue
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.study.worker import Failure

_CONNECT_S = 10
_LOOPBACK = "127.0.0.1"
_DIED = "It stopped every worker that tried it, perhaps for want of memory. Try fewer --workers, or `analyze`."


class StoppedError(Exception):
    """The study ends here, and can be resumed."""


class Cluster(ExitStack):
    """Runs a study's jobs on Dask workers."""

    def __init__(self, scheduler: str | None, workers: int | None, stopping: threading.Event) -> None:
        super().__init__()
        if not (find_spec("distributed") and find_spec("statsmodels")):
            raise InputError('Studies need Dask and statsmodels. In breathsync\'s folder, run: pip install ".[study]"')
        if scheduler is not None and workers:
            raise InputError("--workers is for this machine, and --scheduler has its own. Give one of them.")
        self._scheduler, self._workers, self._stopping = scheduler, workers, stopping
        self._client: Any = None

    def run(
        self, function: Callable[..., Any], jobs: Iterable[tuple[str, tuple[Any, ...]]], count: int
    ) -> Iterator[tuple[str, Any]]:
        """Yield each job's name and result as they come. Only a few are out at a time, in their order."""
        if not count:
            return
        self._client = client = self._client or self._connect(count)
        from distributed import KilledWorker

        waiting, done, out, told = iter(jobs), queue.SimpleQueue[Any](), dict[Any, str](), False
        while count:
            threads = sum(client.nthreads().values()) if client.status == "running" else None
            if threads is None or self._stopping.is_set():
                raise StoppedError("Stopped." if self._stopping.is_set() else "The scheduler was lost.")
            if not (threads or told):
                told = True
                print("The scheduler has no workers. Waiting for one.", file=sys.stderr)
            while len(out) < 2 * max(threads, 1) and (job := next(waiting, None)):
                future = client.submit(function, *job[1], key=f"{function.__name__}-{uuid.uuid4().hex}")
                out[future] = job[0]
                future.add_done_callback(done.put)
            try:
                future = done.get(timeout=0.5)
                result = future.result(timeout=0.5 + _CONNECT_S)
            except queue.Empty:
                continue
            except TimeoutError:  # Its worker died with the result, and another is doing it again.
                done.put(future)
                continue
            except KilledWorker:
                result = Failure(_DIED)
            except Exception as error:
                cause = "Stopped." if self._stopping.is_set() else f"The cluster failed ({plain(str(error))[:200]})."
                raise StoppedError(cause) from None
            count -= 1
            yield out.pop(future), result

    def _connect(self, count: int) -> Any:
        import dask
        from distributed import Client, LocalCluster

        for name in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        if self._scheduler is not None:
            try:
                return self.enter_context(Client(self._scheduler, timeout=_CONNECT_S))
            except (OSError, ValueError, RuntimeError, TypeError):
                raise InputError(
                    f'No Dask scheduler answers at "{self._scheduler}". Start one with `dask scheduler`, and give its '
                    "address, as in tcp://HOST:8786."
                ) from None
        self.enter_context(
            dask.config.set(
                {"distributed.worker.profile.enabled": False, "distributed.admin.system-monitor.gil.enabled": False}
            )
        )
        cluster = LocalCluster(
            n_workers=self._workers or min(count, os.cpu_count() or 1),
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            local_directory=self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
            silence_logs=logging.CRITICAL,
        )
        return self.enter_context(Client(self.enter_context(cluster)))
