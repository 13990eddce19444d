"""Who may watch, and who may command. Every request passes here first, websockets and files too."""

import hmac
import ipaddress
import os
import re
import secrets
import socket
from collections.abc import Collection
from enum import IntEnum
from typing import Any
from urllib.parse import urlsplit

from tornado import httputil, routing, web

from breathsync.stream.core.errors import InputError

NAMES_VARIABLE = "BREATHSYNC_HOST_NAMES"

_KEPT_DAYS = 400
_SUBJECTS_PATHS = "/subject", "/subject/", "/subject/state"


class Right(IntEnum):
    """What a request may do. Each right includes those before it."""

    NONE = 0
    SUBJECT = 1
    VIEW = 2
    CONTROL = 3


def make_tokens() -> dict[Right, str]:
    names = {right: f"BREATHSYNC_{right.name}_TOKEN" for right in Right if right}
    tokens = {right: os.environ.get(name) or secrets.token_urlsafe(18) for right, name in names.items()}
    for name, token in zip(names.values(), tokens.values(), strict=True):
        if not re.fullmatch(r"[\w-]{16,200}", token, re.ASCII):
            raise InputError(
                f"{name} must have 16 to 200 letters, digits, - or _. Mend it, or unset it for a random one."
            )
    if same := [names[right] for right, token in tokens.items() if [*tokens.values()].count(token) > 1]:
        raise InputError(f"{' and '.join(same)} are the same, so one would have the other's rights. Change one.")
    return tokens


def _is_address(name: str) -> bool:
    try:
        return bool(ipaddress.ip_address(name))
    except ValueError:
        return False


class Access:
    """With no tokens the server is on loopback, and whoever can reach it may command."""

    def __init__(self, host: str, port: int, tokens: dict[Right, str]) -> None:
        self.tokens, self._port = tokens, port
        own = socket.gethostname().lower()
        named = os.environ.get(NAMES_VARIABLE, "").lower().replace(",", " ").split()
        self._names = {
            "localhost",
            "127.0.0.1",
            "::1",
            *([host.lower(), own, f"{own}.local", *named] if tokens else []),
        }

    def cookie(self, right: Right) -> str:
        """Cookies ignore ports, and one browser may hold several rights."""
        return f"breathsync-{self._port}-{right.name.lower()}"

    def granted(self, token: str) -> Right:
        matching = (right for right, own in self.tokens.items() if hmac.compare_digest(own.encode(), token.encode()))
        return max(matching, default=Right.NONE)

    def right(self, request: httputil.HTTPServerRequest) -> Right:
        if not self.tokens:
            return Right.CONTROL
        cookies = httputil.parse_cookie(request.headers.get("Cookie", ""))
        offered = [cookies.get(self.cookie(right), "") for right in self.tokens]
        return max(map(self.granted, [*offered, request.headers.get("Authorization", "").removeprefix("Bearer ")]))

    def may_command(self, request: httputil.HTTPServerRequest) -> bool:
        return self.right(request) is Right.CONTROL

    def stranger(self, request: httputil.HTTPServerRequest) -> str | None:
        """Say why a request seems to come from another site's page, if it does."""
        name, origin = request.host_name.strip("[]"), request.headers.get("Origin")
        # Another site can point a name of its own at this machine, but not an address.
        if name not in self._names and not (self.tokens and _is_address(name)):
            return f"This server is not known by that name. Use its address, or with --host add it to {NAMES_VARIABLE}."
        if origin is not None and origin.lower().partition("://")[2] != request.host.lower():
            return "Pages of other sites may not use this server."
        return None


class _Refusal(web.RequestHandler):
    def initialize(self, reason: str) -> None:
        self._why = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._why)


class _Admission(web.RequestHandler):
    """Moves a token from the address into a cookie, so that it stays out of the history and off the screen."""

    def initialize(self, access: Access, token: str) -> None:
        self._access, self._token = access, token

    def get(self) -> None:
        name, secure = self._access.cookie(self._access.granted(self._token)), self.request.protocol == "https"
        self.set_cookie(name, self._token, expires_days=_KEPT_DAYS, httponly=True, samesite="Lax", secure=secure)
        self.redirect("/" + urlsplit(self.request.path).path.lstrip("/\\"))


class _Headers(web.OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        # In another site's frame, a click could be steered onto Start or Stop.
        headers["X-Frame-Options"], headers["X-Content-Type-Options"] = "SAMEORIGIN", "nosniff"
        return status_code, headers, chunk


class Gate(routing.Router):
    """Refuses a request that lacks the right, and passes on the rest."""

    def __init__(self, application: web.Application, access: Access, controlled: Collection[str]) -> None:
        """Paths in `controlled` need the right to command."""
        self._access, self._controlled = access, controlled
        self.lead_to(application)

    def lead_to(self, application: web.Application) -> None:
        application.add_transform(_Headers)
        self._application = application

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> httputil.HTTPMessageDelegate | None:
        access, delegate = self._access, self._application.get_handler_delegate
        if reason := access.stranger(request):
            return delegate(request, _Refusal, {"reason": reason})
        token = request.query_arguments.get("token", [b""])[0].decode(errors="replace")
        if request.method == "GET" and access.granted(token):
            return delegate(request, _Admission, {"access": access, "token": token})
        if not (right := access.right(request)):
            reason = "This needs a token. Open the whole address that breathsync printed when it started."
        elif right is Right.SUBJECT and request.path not in _SUBJECTS_PATHS:
            reason = "This address opens only the subject's page, at /subject."
        elif right < Right.CONTROL and request.path in self._controlled:
            reason = "This page may only watch. Commands need the operator's address."
        return delegate(request, _Refusal, {"reason": reason}) if reason else self._application.find_handler(request)
