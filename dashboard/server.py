"""The dashboard's web server: on loopback, in a thread of its own."""

import asyncio
import errno
import logging
import os
import socket
import threading
import time
from concurrent.futures import Future

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from breathsync.dashboard.page import Page, Session
from breathsync.stream.errors import InputError
from breathsync.stream.session.watcher import SweepWatcher

DEFAULT_PORT = 5006

_LOOPBACK = "127.0.0.1"
_RELOAD_GRACE_S = 5.0


def _listen(port: int) -> socket.socket:
    listener = socket.create_server((_LOOPBACK, port))
    listener.setblocking(False)
    return listener


class Dashboard:
    """Takes its port at once, so that a busy one is an error before anything is recorded."""

    def __init__(self, port: int | None) -> None:
        """With no port given, the usual one is tried, and then any free one."""
        try:
            self._socket = _listen(DEFAULT_PORT if port is None else port)
        except OSError as error:
            if port is not None:
                cause = (
                    "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({os.strerror(error.errno or 0)})"
                )
                raise InputError(f"Port {port} {cause}. Choose another with --port.") from None
            self._socket = _listen(0)
        self.port: int = self._socket.getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{self.port}/"
        self._watched_at = time.monotonic()
        self._thread: threading.Thread | None = None

    def serve(self, session: Session) -> None:
        # These warn of every page that is closed while an update is on its way.
        for name in ("tornado.access", "bokeh.server.views.ws"):
            logging.getLogger(name).setLevel(logging.ERROR)
        started: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(session, started)), daemon=True)
        self._thread.start()
        started.result()
        self._watched_at = time.monotonic() + _RELOAD_GRACE_S

    def watched(self) -> bool:
        """Say whether a page is open, or was a moment ago, or may be about to open."""
        return time.monotonic() < self._watched_at + _RELOAD_GRACE_S

    def close(self) -> None:
        if self._thread:
            time.sleep(0.3)  # Lets open pages learn that the session has ended.
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join(3)
        self._socket.close()

    async def _run(self, session: Session, started: Future[None]) -> None:
        watcher = SweepWatcher(session.state)

        def make_page(document: Document) -> None:
            Page(document, session, watcher)

        try:
            self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
            application = BokehTornado(
                {"/": Application(FunctionHandler(make_page))},
                # Another site's page must not be able to watch, or to start the pacer.
                extra_websocket_origins=[f"{_LOOPBACK}:{self.port}", f"localhost:{self.port}"],
                check_unused_sessions_milliseconds=2000,
                unused_session_lifetime_milliseconds=10_000,
            )
            http = HTTPServer(application)
            http.add_socket(self._socket)
            self.server = BaseServer(IOLoop.current(), application, http)
            self.server.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(None)
        while not self._closing.is_set():
            if any(one.connection_count for one in self.server.get_sessions("/")):
                self._watched_at = time.monotonic()
            await asyncio.sleep(0.1)
        self.server.stop()
        watcher.stop()
