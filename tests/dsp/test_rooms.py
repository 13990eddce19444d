"""A kind of signal lives in its room. Other code loops over what the kinds declare."""

import ast
import re
from pathlib import Path

import pytest

from breathsync.dsp.kinds import KINDS
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.stream.files.folder import table_columns

ROOT = Path(__file__).parents[2]
# For each kind: its room, and the modules, constants and keys by which other code could know it.
NAMES = {
    "pressure": (
        "dsp/pulse/",
        r"PRESSURE|SYSTOLIC|DIASTOLIC|BAROREFLEX|pressures?|systolic|diastolic|baroreflex(es|_ms_per_mmhg)",
    ),
    "pulse": ("dsp/pulse/", r"PULSE(_INTERVALS)?|pulse"),
    "bands": ("dsp/eeg", r"band_of|edges_hz|parse_bands|held_bands|NAMED_BANDS|band_(guards|amplitudes|stage)"),
}
_TELLS_A_BAND = "it tells a band's amplitude from other channels by its name"
EXCEPTIONS = {
    "pressure": {
        "dsp/kinds.py": "its line in the list",
        "tools/commands/pair.py": "a choice in the help, which cannot wait for the kinds to load",
        "dashboard/words/finding_text.py": "every finding is worded there",
        "dashboard/words/measure_text.py": "the baroreflex's title in a study",
        "stream/study/outcomes.py": "the columns that a study compares",
    },
    "pulse": {
        "dsp/kinds.py": "its line in the list",
        "dsp/__init__.pyi": "its public functions",
        "dashboard/words/finding_text.py": "the baroreflex is in the same room",
        "dashboard/words/summary_text.py": "the everyday word for the rate of any kind that stands by",
    },
    "bands": {
        "dsp/settings.py": "their setting",
        "tools/commands/pair.py": "their options",
        "stream/pairs/pairing.py": "those options' work",
        "stream/analysis/routing.py": "the stream's header decides which bands are analysed",
        "dsp/whole/band_modulation.py": "their results by block",
        "dashboard/report/band_section.py": "their part of a report",
        "dashboard/report/methods.py": "their edges",
        "stream/study/band_maps.py": "their part of a study",
        "stream/outputs/summary_notes.py": "their notes",
        "dashboard/words/finding_text.py": "their findings",
        "dashboard/words/sentences.py": _TELLS_A_BAND,
        "dashboard/pages/bed_status.py": _TELLS_A_BAND,
        "dashboard/report/overview.py": _TELLS_A_BAND,
        "dsp/whole/slow_grid.py": _TELLS_A_BAND,
        "stream/review/parts.py": _TELLS_A_BAND,
        "stream/study/tidy.py": _TELLS_A_BAND,
    },
}


def _words(path: Path) -> set[str]:
    """Return the names that a file uses, and its texts of one word. Sentences and comments are left out."""
    text = path.read_text(encoding="utf-8")
    if path.suffix not in (".py", ".pyi"):
        return set(re.findall(r"""(?:["'#]|\w\.|check-)(\w+)\b(?! [a-z])""", text))
    words = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            words |= {*(node.module or "").split("."), *(alias.name for alias in node.names)}
        elif isinstance(node, ast.Attribute):
            words.add(node.attr)
        elif isinstance(node, ast.keyword):
            words.add(node.arg or "")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            words.add(node.value)
    return words


def files_naming(kind: str, root: Path = ROOT) -> set[str]:
    room, names = NAMES[kind]
    folders = (root / folder for folder in ("dsp", "stream", "dashboard", "tools"))
    suffixes = ".py", ".pyi", ".js", ".html", ".css", ".txt"
    paths = (path for folder in folders for path in folder.rglob("*") if path.suffix in suffixes)
    naming = (path for path in paths if any(map(re.compile(names).fullmatch, _words(path))))
    return {name for path in naming if not (name := path.relative_to(root).as_posix()).startswith(room)}


@pytest.mark.parametrize("kind", NAMES)
def test_only_the_listed_files_outside_its_room_name_a_kind(kind):
    assert files_naming(kind) == set(EXCEPTIONS[kind])


def test_a_kind_brings_its_own_table(monkeypatch):
    monkeypatch.setattr(KINDS, "option_help", {**KINDS.option_help})
    monkeypatch.setattr(KINDS, "_loaded", {**KINDS})
    KINDS.add(SignalKind(name="oxygen", title="Oxygen", table={"time_s": ".0f", "percent": ".1f"}))
    assert table_columns()["oxygen"] == ["time_s", "percent"]
