"""The morning at the bed, and one patient after another."""

import json
import re
import signal
from contextlib import closing
from datetime import datetime

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from breathsync.stream.ward.bed.history import History
from support.devices import Device, belt, heart
from support.needs import posix_only, uses_lsl
from support.pages import LAPTOP, flaws
from support.programs import wait_for
from support.signals import ecg_at, header
from validation.mosquitto import free_port, subscribed

PAUSES, CYCLE_S, PAUSE_S = 500, 64, 28


def write_busy_night(path):
    """After two quiet minutes from 22:00, every cycle has one pause."""
    times_s = np.arange(10 * (120 + PAUSES * CYCLE_S)) / 10
    is_still = (times_s >= 120) & ((times_s - 120) % CYCLE_S < PAUSE_S)
    wave = np.sin(np.pi * times_s / 2) * ~is_still + np.random.default_rng(0).normal(0, 0.005, len(times_s))
    oxygen = 96 - 9 * np.exp(-(((times_s[::10] - 5000) / 4e3) ** 2)) * 0.5
    signals = [edfio.EdfSignal(wave, 10, label="Resp chest"), edfio.EdfSignal(oxygen, 1, label="SpO2")]
    began = datetime(2024, 3, 1, 22)
    edfio.Edf(signals, starttime=began.time(), recording=edfio.Recording(startdate=began.date())).write(path)


def test_a_night_of_500_alerts_leads_from_its_summary_to_the_signals_of_the_first(programs, page, tmp_path):
    write_busy_night(tmp_path / "night.edf")
    page.set_viewport_size(LAPTOP)
    page.goto(programs.start("replay", "night.edf", "--bed", 4, "--no-browser", "--port", 0, "--out", "out").url)
    assert page.evaluate("command({seek: 1e6})") == ""
    expect(page.locator("#entries .pause")).to_have_count(PAUSES)
    page.get_by_role("button", name="Summary").click()
    for fact in ("8 h 55 min", r"56\.\d: 500 apnoeas", r"Longest pause(2[6-9]|30) s", "9[12]%, at", r"no breath \(500"):
        expect(page.locator("#facts")).to_contain_text(re.compile(fact))
    page.get_by_role("button", name="See the first").click()
    expect(page.locator("#told")).to_have_text(
        re.compile(r"22:0(2:0[0-3]|1:5[7-9]) .* No breath\. \((2[5-9]|3[0-2]) s")
    )
    expect(page.locator("#signals .line")).to_have_count(2)
    expect(page.locator("#signals")).to_contain_text(re.compile(r"22:02:30.*apnoea, \d\d s"))
    page.get_by_role("button", name="Next alert").click()
    expect(page.locator("#told")).to_contain_text("22:03:0")
    assert not flaws(page)

    page.get_by_role("button", name="Summary").click()
    page.fill("#from", "2:00")
    page.fill("#to", "12:30")
    page.get_by_role("button", name="Show").click()
    expect(page.locator("#facts")).to_contain_text("no breath (10)")
    page.get_by_role("button", name="Make the report").click()
    expect(page.locator("#reports a")).to_be_visible()
    report = page.request.get(page.url + page.locator("#reports a").get_attribute("href")[1:])
    assert "night.edf" in report.text()
    page.get_by_role("button", name="Later").click()
    expect(page.locator("#from")).to_have_value("7:15")
    page.select_option("#filter", "Notes")
    expect(page.locator("#entries li")).to_have_count(0)


@uses_lsl
@posix_only
@pytest.mark.parametrize("way", ["page", "command"])
def test_after_a_change_of_patient_nothing_of_the_first_is_on_any_page_or_topic(programs, broker, page, tmp_path, way):
    (tmp_path / "bed.toml").write_text("[alerts]\nheart_high_bpm = 70\ndelay_s = 1\n")
    command = ["monitor", "--bed", 4, "--mqtt", broker.url, "--config", "bed.toml", "--out", "bed", "--no-browser"]
    command += ["--port", free_port(), "--subject"]
    ward, bed = (
        programs.start("ward", "--mqtt", broker.url, "--no-browser", "--port", 0),
        programs.start(*command, "P001"),
    )
    (screen := page.context.new_page()).goto(ward.url)
    (details := page.context.new_page()).goto(f"{bed.url}dashboard")
    page.set_viewport_size(LAPTOP)
    page.goto(bed.url)
    waves = [heart]

    def body(times_s):
        return np.column_stack((waves[0](times_s), belt(times_s), np.full(len(times_s), 97)))

    with Device(header("strap", ["ECG", "Resp", "SpO2"]), body):
        expect(screen.locator(".tile .alerts")).to_contain_text("Heart rate above 70")
        expect(screen.locator(".tile .oxygen .number")).to_have_text("97")
        expect(page.locator("#oxygen .number")).to_have_text("97")
        expect(page.locator("#patient")).to_contain_text("P001")
        page.fill("#note", "first's note")
        page.press("#note", "Enter")
        expect(page.locator("#entries")).to_contain_text("first's note")
        page.locator("#entries li", has_text="Heart rate above").click()
        expect(page.locator("#signals .line")).to_have_count(3)
        page.get_by_role("button", name="Summary").click()
        expect(page.locator("#facts")).to_contain_text("heart rate high (1)")
        wait_for(lambda: json.loads(bed.ask("/bedside/state")[1])["breathing"]["value"] == "15")
        page.get_by_role("button", name="Make the report").click()
        expect(page.locator("#reports a")).to_be_visible()
        report = page.locator("#reports a").get_attribute("href")
        assert "P001" in bed.ask(report)[1]
        page.fill("#note", "first's draft")
        page.get_by_role("button", name="New patient").click()
        waves[0] = lambda times_s: ecg_at(times_s % 1.0, [0.3])[:, None]
        if way == "page":
            page.fill("#code", "no/code")
            page.press("#code", "Enter")
            expect(page.locator("#objected")).to_contain_text("cannot be part of a file name")
            page.fill("#code", "P002")
            page.press("#code", "Enter")
        else:
            bed.process.kill()
            expect(screen.locator(".tile .notice")).to_contain_text(re.compile(r"Last alive at \d\d:"))
            bed = programs.start(*command, "P002")
        expect(page.locator("#patient")).to_contain_text("P002")
        expect(details.locator("h1")).to_have_text("Bed 4, P002")
        with subscribed(broker.port) as subscriber:
            for shown in (page.locator("#heart .number"), screen.locator(".tile .heart .number")):
                expect(shown).to_have_text("60")
            wait_for(lambda: any(message.topic.endswith("results") for message in subscriber.messages))
        expect(page.locator("#note")).to_have_value("")
        expect(page.locator("#sound")).to_be_hidden()
        answers = [bed.ask(path)[1] for path in ("/bedside/log", "/bedside/state", "/bedside/trends?span=24+h")]
        payloads = [message.payload.decode() for message in subscriber.messages]
        for text in (*(own.inner_text("body") for own in (page, details, screen)), *answers, *payloads):
            assert not re.search("P001|first's|above 70|was 60 to", text)
        assert len({json.loads(payload)["stay"] for payload in payloads}) == 1
        assert all(row[3] < 65 for row in json.loads(answers[2])["strips"][0]["rows"])
        assert bed.ask(report)[0] == 404
        with screen.context.expect_page() as opened:
            screen.locator(".tile .rates").click()
        expect(opened.value.locator("#patient")).to_contain_text("P002")
        bed.process.send_signal(signal.SIGTERM)
        bed.ends()
    (stay,) = (tmp_path / "bed" / "stays").iterdir()
    assert [path.name[:8] for folder in (stay, stay.parents[1]) for path in folder.glob("*.xdf")] == [
        "sub-P001",
        "sub-P002",
    ]
    with closing(History(stay)) as history:
        assert "first's note" in [entry.text for entry in history.entries(0)]
