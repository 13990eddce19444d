import gc
import re
import signal
import weakref
from http.client import HTTPConnection
from urllib.parse import urlparse

import numpy as np
import pytest
import pyxdf
from playwright.sync_api import expect

from breathsync.dashboard.figures.signal_figures import breathing_plot
from breathsync.dashboard.pages.monitor_page import Page
from breathsync.dashboard.web import session_server
from breathsync.dsp.models.subject import Subject
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.session.replay_session import Replay
from breathsync.stream.simulation.virtual_devices import Simulation
from support.needs import posix_only, uses_lsl
from support.pages import flaws_at_each_size, on_first_screen
from support.programs import PATIENCE_S, results, summary, wait_for
from support.signals import ecg

NUMBER = re.compile(r"\d")
HRV = '.pair[data-pair="resp~hrv"]'


def plotted(page, name):
    """Return the times of the first line or marks of a figure, as the browser holds them."""
    script = "name => [...document.querySelector(`#panel-${name} .plot`).plot?.renderers.find("
    script += "({data_source}) => data_source.data.x?.length)?.data_source.data.x ?? []]"
    return np.array(page.evaluate(script, name))


@uses_lsl
@posix_only
def test_the_demo_as_its_user_sees_it(programs, page, tmp_path):
    demo = programs.start("demo", "--no-browser", "--port", 0, "--out", "out", ALSA_CONFIG_PATH="/dev/null")
    page.goto(demo.url)
    expect(page.locator(f"{HRV} .sentence")).to_contain_text("In step with breathing at 1 cycle : 1 breath")
    expect(page.locator("#direction")).to_contain_text("ΔMCR")
    expect(page.locator("#verdict")).to_contain_text("Locked.", timeout=120_000)
    expect(page.get_by_text("Simulated subject")).to_be_visible()
    expect(page.locator("#notes")).to_contain_text("No sound")
    expect(page.locator("#streams .good")).to_have_count(3)
    assert 55 < int(page.inner_text("#heart .number")) < 75
    expect(page.locator("#headline")).to_contain_text("locks heart rate variability, and the EEG at 5 of 19")
    assert not flaws_at_each_size(page, "#headline", "#scalp")
    assert all(on_first_screen(page, one) for one in ("#health", "#subject", "#found", "#coming"))

    for name in ("ecg", "breathing", "rr", "eeg", "gamma", "phase", "synchrogram", "mcr"):
        newest_s = wait_for(lambda name=name: plotted(page, name)[-1:].tolist())[0]
        wait_for(lambda name=name, newest_s=newest_s: plotted(page, name)[-1] > max(newest_s, 290), name)
        assert (np.diff(plotted(page, name)) >= 0).all(), name

    page.get_by_label("EEG channel").select_option("Fp2")
    expect(page.locator("#evidence-title")).to_have_text("EEG Fp2 against breathing")
    page.locator('.pair[data-pair="resp~heartbeat"]').click()
    expect(page.locator("#panel-mcr")).to_have_attribute("hidden", "")

    page.get_by_role("button", name="Stop pacer").click()
    expect(page.locator("#pacer .cue")).to_have_text("Stopped")
    page.get_by_role("button", name="Start pacer").click()
    expect(page.locator("#pacer .detail")).to_contain_text("sweep 0:0")

    page.reload()
    expect(page.locator(f"{HRV} .number")).to_have_text(NUMBER)
    wait_for(lambda: len(plotted(page, "gamma")) > 100)
    assert "bokeh" not in demo.output.lower() and "WARNING" not in demo.output

    demo.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#banner")).to_contain_text("numbers are withdrawn")
    wait_for(lambda: not any(NUMBER.search(text) for text in page.locator(".number, .live").all_inner_texts()))
    demo.process.send_signal(signal.SIGCONT)
    expect(page.locator("#heart .number")).to_have_text(NUMBER)

    demo.process.send_signal(signal.SIGINT)
    demo.ends()
    expect(page.locator("#banner")).to_contain_text("The session has ended")
    assert "Simulated subject" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    (path,) = (tmp_path / "out").glob("*.xdf")
    cues = next(one for one in pyxdf.load_xdf(path)[0] if one["info"]["type"] == ["Markers"])["time_series"]
    assert [row[0] for row in cues if row[0] in ("start", "stop")] == ["start", "stop"] * 2
    assert not any("gap" in text for text in summary(tmp_path / "out")["warnings"])
    programs.run("replay", path, "--headless", "--out", "again")
    assert results(tmp_path / "again") == results(tmp_path / "out")


def test_a_page_that_is_opened_in_a_pause_draws_the_chest_still(programs, page, tmp_path):
    times_s = np.arange(200 * 25) / 25
    belt = np.where(times_s < 100, np.sin(1.5 * times_s), 0.01 * np.sin(7 * times_s))
    np.savetxt(tmp_path / "pause.csv", np.column_stack((times_s, belt)), "%.4f", ",", header="time,Belt", comments="")
    replay = programs.start("replay", "pause.csv", "--speed", "max", "--no-browser", "--port", 0, "--out", "out")
    page.goto(replay.url)
    expect(page.locator("#position")).to_contain_text("the end")
    page.reload()
    heights = "document.querySelector('#panel-breathing .plot').plot?.y_range"
    page.wait_for_function(f"1.5 < {heights}?.end - {heights}?.start && {heights}.end != 1")


def test_a_replay_counts_down_pauses_and_seeks(data, programs, page, tmp_path):
    source = data / "cardiorespiratory/bidmc01.hea"
    replay = programs.start("replay", source, "--no-browser", "--port", 0, "--out", "out")
    page.goto(replay.url)
    expect(page.locator(f"{HRV} .sentence")).to_have_text(re.compile(r"filling: \d:\d\d to go"))
    expect(page.locator("#panel-eeg")).to_be_hidden()
    expect(page.locator("#pacer")).to_be_hidden()
    page.get_by_role("button", name="Pause").click()
    for target_s, clock in ((400, "6:40"), (150, "2:30")):
        page.locator("#seek").fill(str(target_s))
        expect(page.locator("#position")).to_have_text(f"{clock} of 8:00, paused")
        wait_for(lambda at_s=target_s: plotted(page, "gamma")[-1:].tolist() == [at_s - 25])
        wait_for(lambda at_s=target_s: plotted(page, "ecg")[-1:] == pytest.approx([at_s], abs=0.5))
    page.wait_for_timeout(3500)  # Longer than a page waits for a silent server.
    expect(page.locator("#banner")).to_be_hidden()
    page.get_by_label("Speed").select_option("max")
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#position")).to_contain_text("the end")
    assert summary(tmp_path / "out")["heart_rate_bpm"] == pytest.approx(91.3, abs=0.1)
    page.goto("about:blank")
    replay.ends()


def test_names_stay_text_missing_signals_hide_their_panels_and_other_sites_are_refused(programs, page, tmp_path):
    label = "<img src=x onerror=alert(1)>"
    values = ecg(np.arange(0.5, 200), 200)
    np.savetxt(
        tmp_path / "in.csv", np.column_stack((values, values)), delimiter=",", header=f"ECG,{label}", comments=""
    )
    replay = programs.start(
        "replay", "in.csv", "--rate", 250, "--eeg", label, "--resp", "none", "--no-browser", "--port", 0
    )
    page.goto(replay.url)
    expect(page.locator("#electrode")).to_have_text(label)
    expect(page.locator("#notes")).to_contain_text("needs a breathing signal")
    expect(page.locator("#panel-ecg")).to_be_visible()
    for hidden in ("#panel-breathing", "#breathing", "#answers"):
        expect(page.locator(hidden)).to_be_hidden()
    assert page.locator("img").count() == 0

    connection = HTTPConnection("127.0.0.1", urlparse(replay.url).port, timeout=PATIENCE_S)
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    connection.request(
        "GET", "/ws", headers={**upgrade, "Sec-WebSocket-Key": "a" * 22 + "==", "Origin": "http://other.test"}
    )
    assert connection.getresponse().status == 403


@pytest.mark.slow
def test_fifty_pages_opened_and_closed_leave_nothing_behind(page, monkeypatch):
    session, server = Replay(Simulation(Subject(), 2), []), session_server.Dashboard(0)
    session.run()
    server.serve(session)
    made = weakref.WeakSet()
    monkeypatch.setattr(session_server, "Page", lambda *given: made.add(new := Page(*given)) or new)
    try:
        for _ in range(50):
            page.goto(server.url)
            wait_for(lambda: len(plotted(page, "ecg")))
            assert made
        page.goto("about:blank")
        wait_for(lambda: gc.collect() >= 0 and not made)
    finally:
        server.close()


def test_each_cue_is_drawn_once_at_its_own_time():
    snapshot = Snapshot(time_s=40, cues=np.array([[30.0, 1], [33, 0], [36, 1]]))
    cues = [layer.columns["x"].tolist() for layer in breathing_plot(snapshot).layers if layer.style.glyph == "VSpan"]
    assert cues == [[30, 36], [33]]


def test_a_page_whose_connection_is_lost_goes_on_with_its_choice(programs, page):
    programs.run("simulate", "--out", "in.xdf", "--duration", 200, "--sensors", "ecg,belt")
    page.add_init_script("window.WebSocket = class extends WebSocket { constructor(url) { window.last = super(url) } }")
    page.goto(programs.start("replay", "in.xdf", "--no-browser", "--port", 0, "--out", "out").url)
    page.locator('.pair[data-pair="resp~heartbeat"]').click()
    expect(page.locator("#evidence-title")).to_contain_text("Heartbeat")
    page.evaluate("last.close()")
    lost_s = wait_for(lambda: plotted(page, "ecg")[-1:].tolist())[0]
    wait_for(lambda: plotted(page, "ecg")[-1] > lost_s + 4)
    assert (np.diff(plotted(page, "ecg")) >= 0).all()
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#evidence-title")).to_contain_text("Heartbeat")
