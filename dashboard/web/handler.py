"""A route is a function from a request to its answer: JSON, a page or bytes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from tornado import web

from breathsync.dashboard.pages.templates import TEMPLATES, static
from breathsync.stream.core.supervision import report

Answer = Callable[["Request"], Any]


class RefusalError(Exception):
    """Raise it with a status and a reason, which become the answer."""


class Request(web.RequestHandler):
    """Answers with what its function returns or resolves to. No answer is cached."""

    def initialize(self, answer: Answer, method: str) -> None:
        self._answer, self._method = answer, method
        self.set_header("Cache-Control", "no-store")

    async def get(self) -> None:
        if self.request.method != self._method:
            raise web.HTTPError(405)
        try:
            answer = self._answer(self)
            self.finish(await answer if inspect.isawaitable(answer) else answer)
        except RefusalError as refusal:
            self.set_status(refusal.args[0])
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.finish(refusal.args[1])

    post = get

    def log_exception(self, _: object, error: BaseException | None, __: object) -> None:  # type: ignore[override]
        """Pages ask several times a second, so a traceback for each would bury the terminal."""
        if error and not isinstance(error, web.HTTPError):
            report("web server", error)


def routed(answers: Mapping[str, Answer], method: str = "GET") -> list[Any]:
    """Take a function for each path, and return Tornado's rules."""
    return [(path, Request, {"answer": answer, "method": method}) for path, answer in answers.items()]


def page(name: str, *shared: str, **values: object) -> str:
    """Return the template, style and script of this name, after the `shared` styles and scripts."""
    files = ("common.js", *shared, f"{name}.css", f"{name}.js")
    style = "".join(static(file) for file in files if file.endswith(".css"))
    script = ";".join(static(file) for file in files if file.endswith(".js"))
    return TEMPLATES.get_template(f"{name}.html").render(style=style, script=script, **values)
