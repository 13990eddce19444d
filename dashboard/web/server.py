"""The dashboard's web server: on loopback unless asked otherwise, in a thread of its own."""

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

from breathsync.dashboard.page import Page
from breathsync.dashboard.web.access import Access, Gate, Right, make_tokens
from breathsync.dashboard.web.routes import CONTROLLED, routes
from breathsync.stream.errors import InputError
from breathsync.stream.session.snapshot import Session
from breathsync.stream.session.watcher import SweepWatcher

DEFAULT_PORT = 5006

_LOOPBACK = "127.0.0.1"
_RELOAD_GRACE_S = 5.0
_LONGEST_COMMAND = 2**20


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES) or host == _LOOPBACK:
            raise
        raise InputError(f'--host "{host}" is not an address of this machine. For all of them, give 0.0.0.0.') from None
    listener.setblocking(False)
    return listener


class Dashboard:
    """Takes its port at once, so that a busy one is an error before anything is recorded."""

    def __init__(self, port: int | None, host: str | None = None) -> None:
        """With no port given, the usual one is tried, and then any free one.

        With a host, every request needs a token.
        """
        tokens, host = ({}, _LOOPBACK) if host is None else (make_tokens(), host)
        try:
            self._socket = _listen(host, DEFAULT_PORT if port is None else port)
        except OSError as error:
            if port is not None:
                cause = (
                    "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({os.strerror(error.errno or 0)})"
                )
                raise InputError(f"Port {port} {cause}. Choose another with --port.") from None
            self._socket = _listen(host, 0)
        self.port: int = self._socket.getsockname()[1]
        self._access = Access(host, self.port, tokens)
        name = socket.gethostname() if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self._root = f"http://{name}:{self.port}"
        self.url = self._address("/", Right.CONTROL)
        self._watched_at = time.monotonic()
        self._thread: threading.Thread | None = None

    def serve(self, session: Session) -> None:
        # These warn of every page that is closed while an update is on its way.
        for name in ("tornado.access", "bokeh.server.views.ws", "bokeh.server.util"):
            logging.getLogger(name).setLevel(logging.ERROR)
        started: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(session, started)), daemon=True)
        self._thread.start()
        started.result()
        self._watched_at = time.monotonic() + _RELOAD_GRACE_S

    def other_urls(self, session: Session) -> dict[str, str]:
        urls = {"The dashboard for viewers": self._address("/", Right.VIEW)} if self._access.tokens else {}
        state = session.state()
        return urls | (
            {"The subject's page": self._address("/subject", Right.VIEW)} if state.guide or state.stage else {}
        )

    def watched(self) -> bool:
        """Say whether a page is open, or was a moment ago, or may be about to open."""
        return time.monotonic() < self._watched_at + _RELOAD_GRACE_S

    def close(self) -> None:
        if self._thread:
            time.sleep(0.3)  # Lets open pages learn that the session has ended.
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join(3)
        self._socket.close()

    def _address(self, path: str, right: Right) -> str:
        return self._root + path + (f"?token={self._access.tokens[right]}" if self._access.tokens else "")

    async def _run(self, session: Session, started: Future[None]) -> None:
        watcher = SweepWatcher(session.state)

        def make_page(document: Document) -> None:
            Page(document, session, watcher)

        try:
            self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
            application = BokehTornado(
                {"/": Application(FunctionHandler(make_page))},
                extra_patterns=routes(session, self._access),
                extra_websocket_origins=["*"],  # The gate has checked the origin.
                include_cookies=[],
                include_headers=[],
                check_unused_sessions_milliseconds=2000,
                unused_session_lifetime_milliseconds=10_000,
            )
            http = HTTPServer(Gate(application, self._access, CONTROLLED), max_body_size=_LONGEST_COMMAND)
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
