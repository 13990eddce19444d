"""A section as a file of data, and the figures that pages quote from such files.

A page quotes a figure as a link, such as `[99.07%](validation/beats.json#pooled/sensitivity)`. After the `#` come the
row's first cell (or cells) and the column's heading, in lower case and with hyphens between the words.
"""

import json
import re
from pathlib import Path

from validation.section import Section, Table

_QUOTED = re.compile(r"\[[^][]*\]\((?P<link>(?P<file>[\w/]+\.json)#(?P<row>[\w-]+)/(?P<column>[\w-]+))\)")


def _plain(text: str) -> str:
    """Return the text without Markdown's links and bold type."""
    return re.sub(r"\[([^][]*)\]\([^)]*\)", r"\1", text).replace("**", "")


def _slug(*cells: str) -> str:
    return "-".join(re.findall(r"\w+", " ".join(cells).lower()))


def store(section: Section, path: Path) -> None:
    """Write the section as JSON, with a line for each row so that it reads as a table."""

    def dumped(value: str | list[str]) -> str:
        plain = _plain(value) if isinstance(value, str) else [_plain(cell) for cell in value]
        return json.dumps(plain, ensure_ascii=False)

    parts = []
    for part in section.parts:
        if isinstance(part, Table):
            rows = ",\n".join(f"      {dumped(row)}" for row in part.rows)
            parts.append(f'    {{"columns": {dumped(part.columns)}, "rows": [\n{rows}\n    ]}}')
        else:
            parts.append(f'    {{"text": {dumped(part)}}}')
    listed = ",\n".join(parts)
    text = f'{{\n  "title": {dumped(section.title)},\n  "missed": {section.missed},\n  "parts": [\n{listed}\n  ]\n}}\n'
    path.write_text(text, encoding="utf-8")


def figure(path: Path, row: str, column: str) -> str:
    """Return the one cell that these slugs name. Of columns with the same heading, the first is meant."""
    found = []
    for part in json.loads(path.read_text(encoding="utf-8"))["parts"]:
        columns = [_slug(heading) for heading in part.get("columns", ())]
        if column in columns:
            for cells in part["rows"]:
                if any(_slug(*cells[: count + 1]) == row for count in range(len(cells))):
                    found.append(cells[columns.index(column)])
    if len(found) != 1:
        raise LookupError(f"{path} has {len(found)} cells for #{row}/{column}. Mend the link that quotes it.")
    return str(found[0]).replace(" (missed)", "")


def with_current_figures(page: Path) -> str:
    """Return the page's text, with each quoted figure as its data now has it."""

    def renewed(match: re.Match[str]) -> str:
        return f"[{figure(page.parent / match['file'], match['row'], match['column'])}]({match['link']})"

    return _QUOTED.sub(renewed, page.read_text(encoding="utf-8"))
