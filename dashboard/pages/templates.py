"""The pages' templates, styles and scripts."""

from importlib.resources import files

from jinja2 import Environment, FunctionLoader

REVIEW_SCRIPTS = "drawing.js", "strip.js", "closeup.js", "history.js", "review.js"


def static(name: str) -> str:
    return (files("breathsync.dashboard") / "static" / name).read_text(encoding="utf-8")


TEMPLATES = Environment(loader=FunctionLoader(static), autoescape=True)


def review_markup() -> str:
    """Return a replay's strip and bench, with their style. `REVIEW_SCRIPTS` follow common.js."""
    return TEMPLATES.get_template("review.html").render(style=static("review.css"))
