import re
from importlib.metadata import version
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from support.pages import flaws_at_each_size, open_report
from support.programs import summary, table

EEG = ("--eeg", "O1,Fp1,Cz")


@pytest.fixture
def sweep(programs):
    programs.run("simulate", "--out", "sweep.xdf", "--duration", 1000, "--amplifier", 125)
    return "sweep.xdf"


def test_the_report_of_a_sweep_names_what_was_locked_and_what_was_mixed(programs, page, sweep, tmp_path):
    assert "Analysing: " in programs.run("analyze", sweep, "--out", "out", *EEG)
    truth = {"resp~hrv": "locked", "resp~eeg:Fp1": "mixed", "resp~eeg:Cz": "absent", "resp~eeg:O1": "locked"}
    pairs = summary(tmp_path / "out")["pairs"]
    assert {row["pair"]: row["kind"] for row in table(tmp_path / "out", "verdicts")} == truth
    assert {name: pair["verdict"]["kind"] for name, pair in pairs.items() if "verdict" in pair} == truth
    assert pairs["resp~hrv"]["verdict"]["range_hz"] == pytest.approx([0.08, 0.12], abs=0.006)
    assert not any("high-pass" in text for text in summary(tmp_path / "out")["warnings"])

    open_report(page, tmp_path / "out/report.html")
    expect(page.locator("#findings li").first).to_contain_text("Heart rate variability: locked")
    expect(page.locator("#findings")).to_contain_text("Fp1")
    expect(page.locator('#picture [data-label="O1"]')).to_contain_text("locked")
    assert not flaws_at_each_size(page)
    expect(page.locator("#methods")).to_contain_text(f"breathsync {version('breathsync')}")
    assert page.locator(".plot").count() == 4 + 13 + 4 + 3 + 11 + 3 * 10
    for figure in ("figure.tachogram", "figure.spectrogram", "#electrodes figure", "#maps"):
        page.locator(figure).first.evaluate("(node) => { for (; node; node = node.parentElement) node.open = true }")
    expect(page.locator("#electrodes .pair").first.locator(".bk-Figure")).to_have_count(10)
    page.wait_for_selector("body[data-drawn]")
    for figure, words in (
        ("figure.tachogram", "interval, ms"),
        ("figure.spectrogram", "amplitude, relative"),
        ("#maps figure", "O1"),
    ):
        with page.expect_download() as download:
            page.locator(f"{figure} .save").first.click()
        drawing = ElementTree.parse(download.value.path()).getroot()
        assert drawing.get("width") == "85mm" and words in "".join(drawing.itertext())


@pytest.mark.slow
def test_the_dashboard_gives_the_verdict_once_the_sweep_has_gone_far_enough(programs, page, sweep):
    page.goto(programs.start("replay", sweep, "--no-browser", "--port", 0, *EEG).url)
    page.get_by_role("button", name="Pause").click()
    page.click("#tab-sweep")
    page.locator("#seek").fill("300")
    expect(page.locator("#verdict")).to_contain_text(re.compile("Undecided.*up to 5:00"))
    expect(page.locator("#panel-spectrogram")).to_be_visible()
    page.locator("#seek").fill("900")
    expect(page.locator("#verdict")).to_contain_text("Locked.")
    expect(page.locator("#panel-grounds")).to_be_visible()
    expect(page.locator('.pair[data-pair="resp~hrv"]')).to_contain_text("outside its locking range")
    page.locator('#scalp [data-label="Fp1"]').click()
    expect(page.locator("#verdict")).to_contain_text("Mixed.")
    expect(page.get_by_label("EEG channel")).to_have_value("Fp1")
    page.locator("#seek").fill("200")
    expect(page.locator("#verdict")).to_contain_text("Undecided")


def test_clinical_eeg_with_no_breathing_gets_a_report_and_a_warning(data, programs, page, tmp_path):
    programs.run("analyze", data / "eeg/montage_10_20.edf", "--out", "out", "--reference", "average", "--resp", "none")
    open_report(page, tmp_path / "out/report.html")
    expect(page.locator("#warnings")).to_contain_text("high-pass filtered at 0.5 Hz")
    expect(page.locator("#findings")).to_contain_text("No pair was analysed")
    expect(page.locator("#methods")).to_contain_text("re-referenced to the average")


@pytest.mark.slow
def test_a_real_recording_at_one_rate_is_undecided_and_says_why(data, programs, page, tmp_path):
    programs.run("analyze", data / "cardiorespiratory/slow_breathing.edf", "--out", "out")
    open_report(page, tmp_path / "out/report.html", unfolded=True)
    expect(page.locator("#findings")).to_contain_text("The breathing rate did not vary enough")
    expect(page.locator("#references")).to_contain_text("doi:10.1109/51.731319")
    expect(page.locator("#all-findings")).to_contain_text("linear model predicts, but that does not show locking")
    # The first page, the signals, the breaths, the intervals, the pairwise measures, the heartbeat and HRV
    assert page.locator(".plot .bk-Figure").count() == 1 + 4 + 3 + 2 + 11 + 2 + 5
