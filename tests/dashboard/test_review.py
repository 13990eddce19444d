"""Searching and correcting a recording, in Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

import breathsync
from breathsync.dashboard.words.number_text import clock
from support.programs import wait_for
from validation.nights import PAUSE_S, write_night
from validation.reviewing import drag, go_to, place, wait_until_still


def seconds(text):
    return sum(int(one) * 60**at for at, one in enumerate(re.search(r"[\d:]{4,}", text)[0].split(":")[::-1]))


def numbers(page):
    heading, *rows = (row.split("\t") for row in page.inner_text("#figures").splitlines())
    return {row[0]: dict(zip(heading, row, strict=True)) for row in rows}


@pytest.mark.slow
def test_an_hour_is_searched_and_corrected_and_analyze_gives_the_pages_numbers(data, programs, page, tmp_path):
    hour = write_night(data, tmp_path / "hour.edf", 3600)
    replay = programs.start("replay", hour.path, "--no-browser", "--port", 0, "--out", "out")
    page.goto(replay.url)
    page.get_by_role("button", name="Pause").click()
    page.get_by_text("Look closely").click()

    # The work goes on behind the page. The beat and the artefact come first in the hour, so it is done only once.
    page.locator("#listed .go", has_text="A beat may be missing: the interval is 2.0").click()
    expect(page.locator("#position")).to_contain_text(f"{clock(hour.missed_s - 1)} of 1:00:00, paused")
    page.get_by_role("button", name="Add").click()
    expect(page.locator("#closeup circle.dropped")).to_have_count(2)  # In the intervals, and in the ECG.
    page.mouse.click(*place(page, hour.missed_s + 0.04, 1))
    expect(page.locator("#closeup circle.dropped")).to_have_count(0)
    go_to(page, clock(hour.noise_s + 3))
    expect(page.locator("#position")).to_contain_text(f"{clock(hour.noise_s + 3)} of 1:00:00, paused")
    page.get_by_role("button", name="Mark bad").click()
    drag(page, hour.noise_s - 0.5, hour.noise_s + 6.5, 1)
    page.get_by_role("button", name="Look").click()
    wait_until_still(page)

    page.locator("#strip rect.alert-mark").click()
    wait_until_still(page)
    assert hour.pause_s + 15 < seconds(page.inner_text("#position")) < hour.pause_s + PAUSE_S
    expect(page.locator("#closeup rect.pause-mark.wash")).to_contain_text("No breath found for 4")
    page.keyboard.press("p")
    wait_until_still(page)
    assert seconds(page.inner_text("#position")) == pytest.approx(hour.pause_s, abs=5)

    before = numbers(page)
    page.reload()
    wait_until_still(page)
    expect(page.get_by_role("button", name="Edits 2")).to_be_visible()
    assert numbers(page) == before
    replay.process.kill()
    added, marked = json.loads(hour.path.with_name("hour.edf.edits.json").read_text())["edits"]
    assert added["time_s"] == pytest.approx(hour.missed_s, abs=0.004) and marked["channel"] == "ecg"
    results, shown = breathsync.analyze(hour.path), before["whole recording"]
    block, counts = results.tables["protocol"].iloc[0], results.summary["beat_intervals"]
    assert (shown["All intervals"], shown["Edited"]) == (str(counts["total"]), "2")
    assert shown["Dropped"].startswith(f"{sum(counts['dropped'].values())} ") and counts["dropped"]["marked"] >= 5
    for heading, value, digits in (
        ("Heart, /min", block["heart_rate_bpm"], 2),
        ("SDNN, ms", block["sdnn_ms"], 2),
        ("RMSSD, ms", block["rmssd_ms"], 2),
        ("LF, ms²", block["lf_ms2"], 0),
        ("HF, ms²", block["hf_ms2"], 0),
        ("Breathing, /min", block["breathing_per_min"], 1),
        ("Median γ", results.summary["pairs"]["resp~hrv"]["median_gamma"], 2),
    ):
        assert float(shown[heading]) == pytest.approx(value, abs=0.56 * 10**-digits), heading


def test_a_replayed_bed_goes_back_in_the_recordings_own_time_and_two_tabs_share_the_edits(
    data, programs, page, tmp_path
):
    short = write_night(data, tmp_path / "short.edf", 400)
    page.goto(programs.start("replay", short.path, "--bed", 2, "--no-browser", "--port", 0, "--out", "out").url)
    page.locator("#play").click()
    go_to(page, "6:30")
    expect(page.locator("#entries")).to_contain_text(re.compile(r"No breath\. \(4\d s\)"))
    expect(page.locator("#banner")).to_have_text("The replay is paused.")
    expect(page.locator("#heart .number")).to_have_text(re.compile(r"\d\d"))
    page.locator("#entries li", has_text="!!! No breath").click()
    page.get_by_role("button", name="Move the replay here").click()
    page.get_by_role("button", name="Close").click()
    expect(page.locator("#alerts")).to_contain_text(re.compile(r"No breath for 2\d s"))
    assert seconds(page.inner_text("#alerts").partition("since")[2]) == pytest.approx(short.pause_s + 20, abs=4)
    go_to(page, "100")
    expect(page.locator("#clock")).to_have_text("1:40")
    expect(page.locator("#alerts li, #entries li")).to_have_count(0)
    go_to(page, "half past")
    expect(page.locator("#objection")).to_contain_text("such as 90")

    (other := page.context.new_page()).goto(f"{page.url}dashboard")
    for one in (other, page):
        one.get_by_text("Look closely").click()
    page.get_by_role("button", name="Whole").click()
    page.get_by_role("button", name="Condition").click()
    page.get_by_label("The condition's name").fill("<i>rest")
    wait_until_still(page)
    drag(page, 20, 200, 2)
    expect(other.locator("#figures")).to_contain_text("<i>rest")
    other.get_by_role("button", name="Edits 1").click()
    other.locator("#listed .undo").click()
    expect(page.locator("#figures tr")).to_have_count(2)
    plot = other.locator("#panel-breathing .bk-Figure")
    plot.click(position={"x": 70, "y": 20})
    wait_for(lambda: 35 < seconds(page.inner_text("#clock")) < 50)
