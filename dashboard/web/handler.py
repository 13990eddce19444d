"""What every route shares."""

from typing import Any

from tornado import web

from breathsync.dashboard.pages.templates import TEMPLATES, static
from breathsync.stream.core.supervision import report


class Route(web.RequestHandler):
    """A handler whose answers are never cached. What it is given becomes its attributes."""

    def initialize(self, **given: Any) -> None:
        vars(self).update(given)
        self.set_header("Cache-Control", "no-store")

    def log_exception(self, _: object, error: BaseException | None, __: object) -> None:  # type: ignore[override]
        """Pages ask several times a second, so a traceback for each would bury the terminal."""
        if error and not isinstance(error, web.HTTPError):
            report("web server", error)

    def refuse(self, status: int, reason: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(reason)

    def page(self, name: str, *shared: str, **values: object) -> None:
        """Serve the template, style and script of this name, after the `shared` styles and scripts."""
        files = ("common.js", *shared, f"{name}.css", f"{name}.js")
        style, script = ("".join(static(one) for one in files if one.endswith(end)) for end in (".css", ".js"))
        self.finish(TEMPLATES.get_template(f"{name}.html").render(style=style, script=script, **values))
