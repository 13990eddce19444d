"""The pages' templates, styles and scripts."""

from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FunctionLoader

from breathsync.dsp.kinds import KINDS

REVIEW_SCRIPTS = "strip.js", "closeup.js", "history.js", "review.js"


def static(name: str) -> str:
    return (files("breathsync.dashboard") / "static" / name).read_text(encoding="utf-8")


def bokeh_script() -> Path:
    """Return the file of BokehJS. Bokeh's Python takes most of a second to import, and is not needed."""
    package = find_spec("bokeh")
    assert package and package.origin
    return Path(package.origin).parent / "server" / "static" / "js" / "bokeh.min.js"


TEMPLATES = Environment(loader=FunctionLoader(static), autoescape=True)
TEMPLATES.globals["KINDS"] = KINDS


def review_markup() -> str:
    """Return a replay's strip and bench, with their style. `REVIEW_SCRIPTS` follow common.js and drawing.js."""
    return TEMPLATES.get_template("review.html").render(style=static("review.css"))
