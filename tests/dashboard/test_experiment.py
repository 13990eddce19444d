import json
import re
import signal
import time
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pylsl
import pytest
from playwright.sync_api import expect

from breathsync.dashboard.web.access import Right
from breathsync.dashboard.web.session_server import Dashboard
from breathsync.stream.core.events import Channel
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.settings.config import Config
from support.devices import Device, belt, heart
from support.needs import posix_only, uses_lsl
from support.programs import PATIENCE_S, results, summary, table, wait_for
from support.signals import header
from validation.sound import WATCH_GUIDE, errors_ms, recorded_cues

PROTOCOL = """
[[block]]
kind = "rest"
duration_s = 2
[[block]]
name = "=<b>quick</b>"
kind = "fixed"
rate_per_min = 20
duration_s = 600
"""
SILENT = {"ALSA_CONFIG_PATH": "/dev/null"}


def amplifier(times_s):
    return np.column_stack((times_s, -belt(times_s)))


@uses_lsl
@posix_only
def test_an_experiment_from_picking_streams_to_opening_the_report(programs, page, tmp_path):
    (tmp_path / "protocols").mkdir()
    (tmp_path / "protocols/short.toml").write_text(PROTOCOL)
    (tmp_path / "protocols/wrong.toml").write_text(PROTOCOL.replace("20", "25"))
    program = programs.start("experiment", "--no-browser", "--port", 0, **SILENT)
    straps = [Device(header(name, ["ECG"]), heart) for name in ("mine", "next door")]
    with straps[0], straps[1], Device(header("box <i>", [Channel("n"), Channel("AUX, 1")], 25), amplifier):
        page.goto(program.url)
        expect(page.locator("#check-ecg")).to_contain_text("Two streams could be the ECG")
        page.click("#start")
        expect(page.locator("#refusal")).to_contain_text("Pick it in the list")
        page.get_by_label("mine: ECG").select_option("ecg")
        page.get_by_label("box <i>: AUX, 1").select_option("resp")
        page.get_by_label("Flip the belt").check()
        expect(page.locator("#check-ecg")).to_contain_text("Good: 75 beats")
        assert page.locator(".channel path").first.get_attribute("d").count("L") > 100
        page.click("#start")
        expect(page.locator("#refusal")).to_contain_text("subject code is missing")
        page.get_by_label("Subject code").fill("S07")
        page.select_option("#protocol", "protocols/wrong.toml")
        expect(page.locator("#outline")).to_contain_text("block 2")
        page.select_option("#protocol", "protocols/short.toml")
        page.get_by_label("Count-in").fill("1")
        page.get_by_label("over LSL").check()

        subject = page.context.new_page()
        subject.goto(program.url + "subject")
        subject.click("#tone")
        page.click("#test")
        expect(subject.locator("#cue")).to_have_text("Breathe in")
        expect(subject.locator("footer")).to_contain_text("stop if you feel dizzy")
        page.click("#save")
        expect(page.locator("#saved")).to_contain_text("breathsync.toml")
        page.reload()
        expect(page.locator("#folder")).to_contain_text("sub-S07_ses-1_run-01")
        expect(page.get_by_label("box <i>: AUX, 1")).to_have_value("resp")
        markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", "breathsync pacer", timeout=PATIENCE_S)[0])
        markers.open_stream(PATIENCE_S)

        page.on("dialog", lambda question: question.accept())
        page.click("#start")
        expect(subject.locator("#left")).to_have_text(re.compile(r"9:\d\d left"))
        subject.evaluate(WATCH_GUIDE)
        expect(page.locator("#pacer .cue")).to_contain_text("Exhale")
        page.click("#hold")
        expect(subject.locator("#cue")).to_contain_text("Paused")
        assert "feedback" not in program.ask("/subject/state")[1]
        assert program.ask("/command", {"start": True})[0] == 409
        second = page.context.new_page()
        second.goto(program.url + "setup")
        second.locator("#note").fill("=cough <img src=x>")
        second.keyboard.press("Enter")
        second.get_by_label("Biofeedback").check()
        expect(page.locator("#markers")).to_contain_text("=cough <img src=x>")
        expect(subject.locator("#feedback")).to_contain_text("75 a minute")
        second.close()
        values = pylsl.StreamInlet(pylsl.resolve_byprop("name", "breathsync results", timeout=PATIENCE_S)[0])
        assert values.pull_sample(PATIENCE_S)[0][0] == pytest.approx(75, abs=0.1)
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#following .detail")).to_contain_text(re.compile(r"of ([4-9]|\d\d) followed"))
        page.locator("#note").fill("half typed")
        page.get_by_role("button", name="Stop", exact=True).click()
        expect(page.locator("#outcome")).to_contain_text("The run is saved")
        expect(page.locator("#banner")).to_be_hidden()
        page.locator("#note").fill("afterwards")
        page.keyboard.press("Enter")
        wait_for(lambda: "afterwards" in program.ask("/report")[1])
        with page.expect_popup(timeout=1000 * PATIENCE_S) as opened:
            page.get_by_text("Open the report").click(timeout=1000 * PATIENCE_S)
    for text in ("The subject followed", "=<b>quick</b>", "=cough <img src=x>", "was paused", "stopped early"):
        expect(opened.value.locator("body")).to_contain_text(text)
    page.get_by_text("Set up the next run").click()
    expect(page.get_by_label("Subject code")).to_have_value("")
    page.get_by_label("Subject code").fill("S07")
    expect(page.locator("#folder")).to_contain_text("sub-S07_ses-1_run-02")
    assert "sub-S07_ses-1_run-01" in program.ask("/reports")[1]
    sent = [row[0] for row in markers.pull_chunk(0.5)[0]]
    shown_s = np.array([at for words, at in subject.evaluate("seen") if words in ("Breathe in", "Breathe out")])
    program.process.send_signal(signal.SIGINT)
    program.ends()

    folder = tmp_path / "sessions/sub-S07_ses-1_run-01"
    recording = folder / f"{folder.name}.xdf"
    marks = " ".join(kind for kind in sent if "hale" not in kind)
    assert re.fullmatch("start block pause resume( block)? stop", marks)  # The pause may break the first breath.
    assert abs(np.median(errors_ms(shown_s + pylsl.local_clock() - time.time(), recorded_cues(recording)))) < 50
    assert summary(folder)["channels"] == {"ecg": "ECG", "resp": "AUX, 1", "rr": None, "eeg": []}
    assert [row["name"] for row in table(folder, "protocol")] == ["rest", "'=<b>quick</b>"]
    assert [row["text"] for row in table(folder, "markers")] == ["'=cough <img src=x>", "half typed", "afterwards"]
    assert summary(folder)["settings"]["flip_belt"]
    assert 'resp = "box <i>/AUX, 1"' in (tmp_path / "breathsync.toml").read_text()
    programs.run("replay", recording, "--headless", "--out", "again")
    assert results(tmp_path / "again") == results(folder)


@pytest.mark.slow
def test_analyze_reads_the_protocol_marks_lapses_and_flips_the_belt(programs, tmp_path):
    (tmp_path / "two.toml").write_text(
        PROTOCOL.replace("= 2\n", "= 30\n").replace("= 600", "= 170").replace("= 20", "= 10")
    )
    programs.run("simulate", "--protocol", "two.toml", "--lapses", "100:130", "--amplifier", 100, "--out", "made.xdf")
    assert "Lapses in following: " in programs.run("analyze", "made.xdf", "--eeg", "O1", "--out", "out")
    rest, paced = table(tmp_path / "out", "protocol")
    assert (rest["start_s"], rest["cues"], paced["start_s"], paced["cued_per_min"]) == ("0.00", "", "30.00", "10.00")
    assert float(paced["lag_s"]) == pytest.approx(0.6, abs=0.4)
    assert float(paced["heart_rate_bpm"]) == pytest.approx(64, abs=1)
    assert any(float(row["start_s"]) < 112 and float(row["end_s"]) > 125 for row in table(tmp_path / "out", "lapses"))
    shares = {row["time_s"]: row["followed_share"] for row in table(tmp_path / "out", "windows")}
    assert shares["20"] == ""
    assert float(shares["150"]) < 0.85
    assert [int(row["windows"]) > 40 for row in table(tmp_path / "out", "protocol_pairs")] == [False] * 3 + [True] * 3
    assert "upside down" in programs.run("replay", "made.xdf", "--eeg", "none", "--flip-belt", "--headless")


def test_the_subjects_token_opens_only_the_subjects_page(tmp_path):
    server = Dashboard(0, "127.0.0.1")
    server.serve(LiveSession(Config(), tmp_path, []))
    token = server.address("/subject", Right.SUBJECT).partition("token=")[2]

    def status(path, method="GET"):
        with closing(HTTPConnection("127.0.0.1", server.port, timeout=PATIENCE_S)) as connection:
            connection.request(method, path, "{}" * (method == "POST"), {"Authorization": f"Bearer {token}"})
            return connection.getresponse().status

    with closing(server):
        assert [status(path) for path in ("/subject", "/subject/state")] == [200, 200]
        assert {status(path) for path in ("/", "/ws", "/report", "/reports", "/setup/state", "/subject/../")} == {403}
        assert status("/command", "POST") == 403


def test_served_to_a_network_every_route_needs_a_token_and_a_viewer_cannot_command(programs, page, tmp_path):
    programs.run("simulate", "--duration", 60, "--amplifier", 100, "--out", "made.xdf")
    replay = programs.start("replay", "made.xdf", "--no-browser", "--port", 0, "--host", "127.0.0.1")
    replay.says("for viewers is at")
    control, view = ({"Authorization": f"Bearer {token}"} for token in re.findall(r"token=(\S+)", replay.output))
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade"}
    for path in ("/", "/ws", "/subject", "/subject/state", "/report", "/static/js/bokeh.min.js", "/?token=guess"):
        assert replay.ask(path, **(upgrade if path == "/ws" else {}))[0] == 403, path
    assert replay.ask("/command", {"paused": True}, **view)[0] == 403
    assert replay.ask("/command", {"paused": True}, Origin="http://other.test", **control)[0] == 403
    assert replay.ask("/rights", Host="other.test", **control)[0] == 403
    assert json.loads(replay.ask("/rights", **control)[1]) == {"control": True}
    page.goto(re.findall(r"http://\S+", replay.output)[1])
    expect(page.locator("#heart")).to_be_visible()
    expect(page.locator("#transport")).to_be_hidden()
    assert "token" not in page.url
    assert replay.ask("/command", {"paused": True}, **control)[0] == 200
    wait_for(lambda: "paused" in page.locator("#position").text_content())
