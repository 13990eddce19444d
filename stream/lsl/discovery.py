"""Finding streams. Connecting can take seconds, so it happens away from the thread that reads samples."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Header
from breathsync.stream.core.supervision import report, supervised
from breathsync.stream.lsl.inlet import Inlet
from breathsync.stream.lsl.library import lsl_errors, pylsl

_FORGET_S = 3.0


def list_streams(wait_s: float) -> tuple[list[Header], list[str]]:
    """Return the streams' headers, and why any were refused."""
    refused = []

    def header(info: Any) -> Header | None:
        try:
            return Inlet(info).header
        except InputError as error:
            refused.append(str(error))
            return None
        except lsl_errors():
            return None
        except ValueError:
            return None

    with ThreadPoolExecutor(8) as pool:
        headers = [found for found in pool.map(header, pylsl.resolve_streams(wait_s)) if found]
    return sorted(headers, key=lambda found: (found.name, found.host)), refused


class StreamFinder:
    """Watches the network, and subscribes to each new stream that is `wanted`."""

    def __init__(self, wanted: Callable[[Header], bool], is_ours: Callable[[str], bool]) -> None:
        """`is_ours` is asked about a stream's source id, before any connection is made."""
        self.found: queue.SimpleQueue[Inlet] = queue.SimpleQueue()
        self.refused: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.seen: dict[str, Header] = {}
        """Every visible stream that gave its header, by uid. The dictionary is replaced, never changed."""
        self.visible: frozenset[str] = frozenset()
        self._wanted, self._is_ours = wanted, is_ours
        self._tried: set[str] = set()
        self._headers: dict[str, Header] = {}
        self._stopping = threading.Event()
        self._thread = supervised("search for streams", self._watch, self._stopping)

    def start(self) -> None:
        self._thread.start()

    def forget(self, uid: str) -> None:
        """Allow another connection to this stream."""
        self._tried.discard(uid)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _watch(self) -> None:
        resolver = pylsl.ContinuousResolver(forget_after=_FORGET_S)
        self._tried &= self._headers.keys()  # After a failure, one may have been left untried.
        with ThreadPoolExecutor(8) as pool:
            while not self._stopping.wait(0.1):
                infos = {info.uid(): info for info in resolver.results() if self._is_ours(info.source_id())}
                self.visible = frozenset(infos)
                for uid in infos.keys() - self._tried:
                    self._tried.add(uid)
                    pool.submit(self._connect, uid, infos[uid])
                for uid in self._tried - infos.keys():
                    self._tried.discard(uid)
                    self._headers.pop(uid, None)
                self.seen = self._headers.copy()

    def _connect(self, uid: str, info: Any) -> None:
        try:
            inlet = Inlet(info)
            self._headers[uid] = inlet.header
            if self._wanted(inlet.header):
                inlet.subscribe()
                self.found.put(inlet)
        except lsl_errors():
            time.sleep(0.5)
            self.forget(uid)
        except InputError as error:
            self.refused.put(str(error))
        except ValueError:
            pass  # Its header makes no sense, and would make none the next time.
        except Exception as error:
            report("search for streams", error)
            time.sleep(0.5)
            self.forget(uid)
