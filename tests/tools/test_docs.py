"""The docs' links, options and figures agree with what they point to."""

import json
import re
from pathlib import Path

import pytest
import typer.main

from breathsync.tools.cli import make_app
from validation.section import Section
from validation.stored import store, with_current_figures

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]
_OTHER_PROGRAMS_OPTIONS = {"--kiosk", "--autoplay-policy", "--now", "--nworkers", "--nthreads"}
_PLUGINS_OPTIONS = {"--skin"}


def _prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def _anchors(page):
    """As GitHub makes them."""
    return {
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", _prose(page))
    }


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in [*PAGES, DOCS / "examples" / "tour.ipynb"]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", _prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in _anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_guide_and_the_reference_name_the_options_that_exist():
    commands = typer.main.get_command(make_app()).commands.values()
    options = [option for command in commands for option in command.params if option.opts[0].startswith("--")]
    pages = [page for page in PAGES if page.name not in ("development.md", "test-data.md", "performance.md")]
    named = {name for page in pages for name in re.findall(r"--[a-z][a-z0-9-]*", page.read_text(encoding="utf-8"))}
    known = {name for option in options for name in (*option.opts, *option.secondary_opts)}
    assert not named - known - _OTHER_PROGRAMS_OPTIONS - _PLUGINS_OPTIONS - {"--help"}
    assert not {option.opts[0] for option in options if not option.hidden} - named


@pytest.mark.parametrize("page", [ROOT / "README.md", DOCS / "validation.md"], ids=lambda page: page.name)
def test_quoted_figures_are_those_of_the_data(page):
    assert with_current_figures(page) == page.read_text(encoding="utf-8")


def test_the_validation_page_links_every_section_and_lists_those_that_miss_a_target():
    page = _prose(DOCS / "validation.md")
    sections = {
        path.stem: json.loads(path.read_text(encoding="utf-8")) for path in (DOCS / "validation").glob("*.json")
    }
    linked = re.compile(r"validation/(\w+)\.json")
    assert set(linked.findall(page)) == set(sections)
    missing_a_target = {name for name, section in sections.items() if section["missed"]}
    assert set(linked.findall(page.partition("## Missed targets")[2])) == missing_a_target


def test_a_quoted_figure_follows_its_stored_cell(tmp_path):
    section = Section("Beats")
    section.say("The method.")
    section.table(["Record", "Lead", "Found once"], [[100, "II", "99%"], [100, "V5", section.judged("80%", False)]])
    store(section, tmp_path / "beats.json")
    page = tmp_path / "page.md"
    page.write_text("[90%](beats.json#100-v5/found-once)")
    assert with_current_figures(page) == "[80%](beats.json#100-v5/found-once)"
    page.write_text("[90%](beats.json#100/found-once)")
    with pytest.raises(LookupError, match="2 cells"):
        with_current_figures(page)
