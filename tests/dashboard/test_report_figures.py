"""A report's figures, as they are saved and printed."""

import re
import shutil
import subprocess

import pytest

from support.needs import need
from support.pages import open_report

# Returns the boxes of a saved figure's texts and pictures.
BOXES = """(markup) => {
  const place = document.body.appendChild(document.createElement("div"))
  place.innerHTML = markup
  const boxes = [...place.querySelectorAll("text, image")].map(
    (node) => ({text: node.textContent.trim(), ...node.getBoundingClientRect().toJSON()}))
  place.remove()
  return boxes
}"""
FEWEST_TICKS = """() => [...Bokeh.index.all_views()].filter((view) => view.tick_coords && view.model.visible).map(
  (view) => [view.plot_view.model.name, view.tick_coords.major[0].length]).filter(([, count]) => count < 2)"""


def overlap(first, second):
    width = min(first["right"], second["right"]) - max(first["left"], second["left"])
    return width > 1 and min(first["bottom"], second["bottom"]) - max(first["top"], second["top"]) > 3


@pytest.fixture
def report(data, programs, page, tmp_path, request):
    command, *channels = request.param
    programs.run(command, data / "paced/marsh_0048.edf", *channels, "--out", "out")
    open_report(page, tmp_path / "out/report.html", unfolded=True)
    return page


@pytest.mark.parametrize("report", [("pair", "Resp", "ECG")], indirect=True)
def test_a_saved_figure_has_a_plain_name_and_no_label_over_its_colour_bar(report):
    for figure in ("#picture figure", "figure.function_x"):
        with report.expect_download() as download:
            report.locator(f"{figure} .save").first.click()
        assert re.fullmatch(r"\w+(-\w+)+\.svg", download.value.suggested_filename)
    boxes = report.evaluate(BOXES, download.value.path().read_text(encoding="utf-8"))
    label, *copies = (box for box in boxes if box["text"].startswith("change of phase"))
    bar_and_ticks = [box for box in boxes if box not in (label, *copies)]
    assert not any(overlap(label, box) for box in bar_and_ticks)
    assert all(box["right"] <= label["left"] for box in bar_and_ticks if re.fullmatch(r"−?\d", box["text"]))


def test_the_key_to_several_blocks_squeezes_neither_the_saved_figure_nor_the_printed_page(programs, page, tmp_path):
    programs.run("simulate", "--out", "in.xdf", "--protocol", "resonance-steps", "--sensors", "ecg,belt")
    programs.run("analyze", "in.xdf", "--out", "out")
    open_report(page, tmp_path / "out/report.html", unfolded=True)
    with page.expect_download() as download:
        page.click("figure.heart_cycle .save")
    boxes = page.evaluate(BOXES, download.value.path().read_text(encoding="utf-8"))
    ticks = {box["text"]: box["left"] for box in boxes}
    assert ticks["100"] - ticks["0"] > 200 and any("6.5 a minute" in text for text in ticks)
    need(shutil.which("pdftotext"), "pdftotext is not installed")
    page.pdf(path=tmp_path / "report.pdf", format="A4", page_ranges="1")
    boxes = subprocess.check_output(["pdftotext", "-bbox", tmp_path / "report.pdf", "-"]).decode()
    assert float(re.search(r'xMin="([\d.]+)', boxes)[1]) == pytest.approx(35, abs=3)  # The margin, in points.


@pytest.mark.parametrize("report", [("analyze",), ("pair", "Resp", "ECG")], indirect=True)
def test_every_axis_has_two_ticks_and_no_heading_is_parted_from_its_figures_in_print(report, tmp_path):
    assert report.evaluate(FEWEST_TICKS) == []
    need(shutil.which("pdftotext"), "pdftotext is not installed")
    firsts = report.locator("details:has(> .pair)").evaluate_all(
        "(all) => all.map((fold) => ['h2', 'figcaption b'].map((part) => fold.querySelector(part).textContent))"
    )
    for paper in ("A4", "Letter"):
        report.pdf(path=tmp_path / "report.pdf", format=paper)
        printed = subprocess.run(
            ["pdftotext", "-layout", tmp_path / "report.pdf", "-"], capture_output=True, check=True
        )
        pages = printed.stdout.decode().split("\f")
        for heading, caption in firsts:
            (rest,) = (found[1] for text in pages if (found := re.search(rf"(?ms)^\W*{heading}\s*$(.*)", text)))
            assert caption[:12] in rest, (paper, heading)
