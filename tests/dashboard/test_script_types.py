"""The pages' scripts, checked by TypeScript against the Python types of the messages that they get."""

import json
import re
import shutil
import subprocess
import typing
from collections import abc
from pathlib import Path
from types import NoneType, UnionType

import pytest

import breathsync.dashboard
from breathsync.dashboard.pages import review_types, status_types
from breathsync.dashboard.pages.templates import REVIEW_SCRIPTS
from support.needs import need

TYPESCRIPT = "typescript@5.9.3"
STATIC = Path(breathsync.dashboard.__file__).with_name("static")
BED = "alarm.js", "alerts.js", "notes.js", "drawing.js"
PAGES = {
    "monitor": (*BED, *REVIEW_SCRIPTS, "dials.js", "plots.js", "questions.js"),
    "bedside": (*BED, "moment.js", "past.js", "devices.js", *REVIEW_SCRIPTS),
    "ward": ("alarm.js",),
    "setup": (),
    "subject": (),
}
MESSAGES = [
    found for module in (status_types, review_types) for found in vars(module).values() if typing.is_typeddict(found)
]
PLAIN = {str: "string", int: "number", float: "number", bool: "boolean", NoneType: "null", typing.Any: "any"}
GLOBALS = "interface Window {monitor: any, review: any}\ndeclare var Bokeh: any\n"


def spelt(hint):
    """Return a Python type as TypeScript writes it."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if typing.is_typeddict(hint):
        return f"Told.{hint.__name__}"
    if origin is typing.Literal:
        return " | ".join(map(json.dumps, parts))
    if origin in (typing.Union, UnionType):
        return " | ".join(map(spelt, parts))
    if origin in (list, abc.Sequence):
        return f"({spelt(parts[0])})[]"
    if origin is tuple:
        return f"[{', '.join(map(spelt, parts))}]"
    if origin in (dict, abc.Mapping):
        return f"Record<string, {spelt(parts[1])}>"
    return PLAIN[hint]


def declarations(prefix=""):
    """`prefix` renames each field, except those that lead on to another message."""
    lines = []
    for message in MESSAGES:
        fields = (
            f"{prefix * ('Told.' not in spelt(hint))}{name}{'?' * (name in message.__optional_keys__)}: {spelt(hint)}"
            for name, hint in typing.get_type_hints(message).items()
        )
        lines.append(f"interface {message.__name__} {{{'; '.join(fields)}}}")
    return GLOBALS + "declare namespace Told {\n" + "\n".join(lines) + "\n}\n"


def complaints(folder, page, declared):
    need(npx := shutil.which("npx"), "Node.js is not installed")
    (types := folder / "messages.d.ts").write_text(declared, encoding="utf-8")
    scripts = [shutil.copy(STATIC / name, folder) for name in ("common.js", *PAGES[page], f"{page}.js")]
    options = ["--allowJs", "--checkJs", "--noEmit", "--skipLibCheck", "--target", "es2023", "--noErrorTruncation"]
    command = [npx, "--yes", "--package", TYPESCRIPT, "tsc", *options, types, *scripts]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert bool(done.returncode) == bool(done.stdout), done.stderr
    return done.stdout


pytestmark = pytest.mark.xdist_group("npx")  # Two at once would both install it.


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_scripts_read_only_what_the_server_sends(tmp_path, page):
    assert not complaints(tmp_path, page, declarations())


@pytest.mark.slow
def test_the_check_notices_a_change_to_any_message(tmp_path):
    noticed = "".join(complaints(tmp_path, page, declarations("renamed_")) for page in PAGES)
    changed = re.findall(r"interface (\w+) .*renamed_", declarations("renamed_"))
    assert changed and not [name for name in changed if not re.search(rf"'[^']*\b{name}\b", noticed)]


def test_every_script_is_on_a_checked_page():
    checked = {"common.js", *(name for page, names in PAGES.items() for name in (*names, f"{page}.js"))}
    assert {path.name for path in STATIC.glob("*.js")} - checked == {"report.js"}  # It gets no message.
