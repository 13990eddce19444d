"""A web server: on loopback unless asked otherwise, in a thread of its own."""

import asyncio
import errno
import logging
import os
import socket
import ssl
import threading
import time
from typing import Any

from tornado import web
from tornado.httpserver import HTTPServer

from breathsync.dashboard.web.access import Access, Gate, Right, make_tokens
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.supervision import supervised

DEFAULT_PORT = 5006
TLS_VARIABLES = ("BREATHSYNC_TLS_CERT", "BREATHSYNC_TLS_KEY")
_LOOPBACK = "127.0.0.1"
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


def _tls() -> ssl.SSLContext | None:
    certificate, key = (os.environ.get(name) or None for name in TLS_VARIABLES)
    if not (certificate or key):
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate or "", key, password="")
    except OSError as error:
        cause = "they are not a certificate and its key" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"{' and '.join(TLS_VARIABLES)} cannot be used: {cause}. Name two PEM files, with no passphrase."
        ) from None
    return context


class Server:
    """Takes its port at once, so that a busy one is an error before anything is recorded."""

    def __init__(self, port: int | None, host: str | None = None) -> None:
        """With no port given, the usual one is tried, and then any free one.

        With a host, every request needs a token.
        """
        tokens, host = ({}, _LOOPBACK) if host is None else (make_tokens(), host)
        self._tls = _tls()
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
        self.access = Access(host, self.port, tokens)
        name = socket.gethostname() if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self._root = f"{'https' if self._tls else 'http'}://{name}:{self.port}"
        self._thread: threading.Thread | None = None

    def address(self, path: str, right: Right) -> str:
        return self._root + path + (f"?token={self.access.tokens[right]}" if self.access.tokens else "")

    def serve_routes(self, routes: list[Any], controlled: tuple[str, ...] = (), **settings: Any) -> None:
        """Paths in `controlled` need the right to command. `settings` are Tornado's.

        A later call replaces the routes.
        """
        if self._thread:
            self._gate.lead_to(web.Application(routes, **settings))
            return
        # These warn of every page that is closed while an update is on its way, and of every failed handshake.
        for name in ("tornado.access", "tornado.general"):
            logging.getLogger(name).setLevel(logging.ERROR)
        self._gate: Gate = Gate(web.Application(routes, **settings), self.access, controlled)
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()

        async def run() -> None:
            http = HTTPServer(self._gate, max_body_size=_LONGEST_COMMAND, ssl_options=self._tls)
            http.add_socket(self._socket)
            await self._closing.wait()
            http.stop()

        # After a failure the loop is run again, with its sockets and its callbacks.
        serving = self._loop.create_task(run())
        self._thread = supervised("web server", lambda: serving.done() or self._loop.run_until_complete(serving))
        self._thread.start()

    def close(self) -> None:
        if self._thread:
            time.sleep(0.3)  # Lets open pages learn that the session has ended.
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join(3)
        self._socket.close()
