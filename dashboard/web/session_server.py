"""A session's pages, on one server."""

import json
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from tornado import web
from tornado.ioloop import PeriodicCallback
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from breathsync.dashboard.pages.bed_text import bed_title
from breathsync.dashboard.pages.monitor_page import REFRESH_MS, Page
from breathsync.dashboard.pages.templates import bokeh_script
from breathsync.dashboard.web.access import Right
from breathsync.dashboard.web.bed_routes import bed_routes
from breathsync.dashboard.web.handler import Request, routed
from breathsync.dashboard.web.server import Server
from breathsync.dashboard.web.session_routes import CONTROLLED, review_routes, session_routes, setup_routes
from breathsync.stream.analysis.snapshot import Session
from breathsync.stream.core.supervision import reported
from breathsync.stream.review.review_session import Review
from breathsync.stream.session.experiment_session import Experiment
from breathsync.stream.session.watcher import SweepWatcher
from breathsync.stream.ward.bed.bed import Bed

_RELOAD_GRACE_S = 5.0
_PING_S = 30
_LONGEST_MESSAGE = 2**12


class _Socket(WebSocketHandler):
    """Carries one viewer's numbers and plots, and brings back its receipts and choices. It takes no command."""

    def initialize(self, make_page: Callable[[], Page], note_viewer: Callable[[], None]) -> None:
        self._page, self._note_viewer = make_page(), note_viewer
        self._timer = PeriodicCallback(reported("dashboard")(self._refresh), REFRESH_MS)

    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        self._timer.start()

    def on_message(self, message: str | bytes) -> None:
        with suppress(ValueError, RecursionError):
            self._page.hear(json.loads(message))

    def on_close(self) -> None:
        self._timer.stop()

    def _refresh(self) -> None:
        self._note_viewer()
        if news := self._page.news():
            with suppress(WebSocketClosedError):
                # A page may close while this is on its way. Reading the outcome keeps that out of the log.
                self.write_message(json.dumps(news)).add_done_callback(
                    lambda sent: sent.cancelled() or sent.exception()
                )


class Dashboard(Server):
    """The server of a session's dashboard, and of its other pages."""

    _watched_at = 0.0
    _watcher: SweepWatcher | None = None

    @property
    def url(self) -> str:
        return self.address("/", Right.CONTROL)

    def urls(self, session: Session) -> dict[str, str]:
        """By title, the operator's first."""
        title, snapshot = "The bedside page" if isinstance(session, Bed) else "The dashboard", session.snapshot()
        urls = {title: self.url}
        if self.access.tokens:
            urls[f"{title} for viewers"] = self.address("/", Right.VIEW)
        if snapshot.pacer_state or snapshot.stage:
            urls["The subject's page"] = self.address("/subject", Right.SUBJECT)
        return urls

    def watched(self) -> bool:
        """Say whether a page is open, or was a moment ago, or may be about to open."""
        return time.monotonic() < self._watched_at + _RELOAD_GRACE_S

    def _note_viewer(self) -> None:
        self._watched_at = time.monotonic()

    def close(self) -> None:
        super().close()
        if self._watcher:
            self._watcher.stop()

    def serve(self, session: Session) -> None:
        """A bed calls this again for each patient."""
        if self._watcher:
            self._watcher.stop()
        watcher = self._watcher = SweepWatcher(session.snapshot)
        played = session.session if isinstance(session, Bed) else session
        # A page that an earlier program served must not show this one's numbers, so its socket has another address.
        socket, patterns = f"/ws/{secrets.token_hex(8)}", session_routes(session, self.access)
        path, bed, reviewed = "/", None, isinstance(played, Review)
        if isinstance(session, Experiment):
            patterns += setup_routes(session)
        if isinstance(played, Review):
            patterns += review_routes(played, self.access)
        if isinstance(session, Bed):
            path, bed = "/dashboard/?", ", ".join(filter(None, (bed_title(session.name), session.subject)))
            session.alert_log.page_url = self.url.partition("?")[0]
            patterns += bed_routes(session, self.access, self._note_viewer)

        def markup(_: Request) -> str:
            return Page(session, watcher).markup(
                reviewed=reviewed, bed=bed, socket=socket, bokeh_version=version("bokeh")
            )

        patterns += [
            *routed({path: markup}),
            (socket, _Socket, {"make_page": lambda: Page(session, watcher), "note_viewer": self._note_viewer}),
            (r"/static/js/(bokeh\.min\.js)", web.StaticFileHandler, {"path": bokeh_script().parent}),
        ]
        limits: dict[str, Any] = {"websocket_ping_interval": _PING_S, "websocket_max_message_size": _LONGEST_MESSAGE}
        self.serve_routes(patterns, CONTROLLED, **limits)
        self._watched_at = time.monotonic() + _RELOAD_GRACE_S
