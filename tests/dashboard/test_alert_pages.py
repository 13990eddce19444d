"""A bed's pages, under the hands of a hurried person and in a slow browser."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from breathsync.dashboard.pages.monitor_page import Page
from breathsync.dashboard.web.session_server import Dashboard
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.events import Trouble
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.config import Config
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.bed.history import Entry
from breathsync.tools.commands.ward import ward
from support.pages import COUNT_BURSTS
from support.programs import wait_for
from validation.mosquitto import free_port


@pytest.fixture
def bed(tmp_path):
    bed, server = Bed("2", "live", AlertLimits()), Dashboard(0)
    with bed.attending(LiveSession(Config(), tmp_path, [bed.alert_log])):
        server.serve(bed)
        bed.url = server.url
        yield bed
        server.close()


@pytest.mark.parametrize("path", ["", "dashboard"])
def test_alerts_sound_on_every_page_and_a_double_click_acknowledges_one(bed, page, path):
    for name in "ab":
        bed.alert_log.report(Trouble(name, f"Trouble {name}."))
    page.add_init_script(COUNT_BURSTS)
    page.goto(bed.url + path)
    page.locator("h1").click()
    wait_for(lambda: page.evaluate("bursts.length"))
    page.get_by_role("button", name="Acknowledge").first.hover()
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        expect(page.locator("#alerts .acknowledged")).to_have_count(1)
    assert page.evaluate("command({pause_alerts: false})") == ""  # Commands go in turn, so any second one is done.
    assert sorted(one.acknowledged for one in bed.alert_log.active) == [False, True]
    if path:
        page.get_by_role("link", name="Back to the bedside page").click()
        expect(page.locator("#trends")).to_be_visible()


def test_a_note_outlasts_a_reload_is_stored_once_and_stays_in_sight(bed, page):
    bed.alert_log.history.add(Entry(time.time() - 3 * 86_400, "note", "admitted"))
    page.goto(bed.url)
    page.fill("#note", "turned")
    page.reload()
    expect(page.locator("#note")).to_have_value("turned")
    page.get_by_role("button", name="Add").dblclick()
    expect(page.locator("#note")).to_have_value("")
    expect(page.locator("#entries")).to_contain_text("admitted")
    assert page.evaluate("command({pause_alerts: false})") == ""
    assert [one.text for one in bed.alert_log.history.entries(0) if one.state == "note"] == ["admitted", "turned"]


def test_a_slow_browser_is_sent_no_queue_but_the_newest_state_when_it_has_caught_up():
    now = SimpleNamespace(time_s=0)
    session = SimpleNamespace(snapshot=lambda: Snapshot(time_s=now.time_s))
    page, sent = Page(session, SimpleNamespace(view=lambda *_: SweepView())), []

    def sent_by(end_s):
        while now.time_s < end_s:
            now.time_s += 1
            sent.extend(filter(None, [page.news()]))
        return sent[-1]

    last = sent_by(400)
    assert last["status"]["time_s"] < 60
    page.hear({"seen": last["number"], "at": 0.0})
    assert sent_by(404)["status"]["time_s"] > 400


def test_a_message_that_has_waited_is_not_shown_as_current(bed, page):
    page.goto(bed.url + "dashboard")
    page.evaluate("""() => {
      const take = monitor.take
      monitor.take = (...given) => { window.heard = true; setTimeout(() => take(...given), 4000) }
    }""")
    page.wait_for_function("window.heard")
    expect(page.locator("#banner")).to_contain_text("nothing new")
    page.wait_for_timeout(3000)
    assert "nothing new" in page.inner_text("#banner")


def test_in_a_slow_browser_the_details_page_keeps_its_alerts_bright_and_new(bed, page):
    bed.alert_log.report(Trouble("a", "Trouble a."))
    page.goto(bed.url + "dashboard")
    expect(page.locator("#alerts")).to_contain_text("Trouble a.")
    page.evaluate("""() => {
      const take = monitor.take, ask = fetch
      monitor.take = (...given) => setTimeout(() => take(...given), 4000)
      window.fetch = (...given) => wait(3000).then(() => ask(...given))
    }""")
    expect(page.locator("#banner")).to_contain_text("nothing new")
    bed.alert_log.report(Trouble("b", "Trouble b."))
    expect(page.locator("#alerts")).to_contain_text("Trouble b.")
    expect(page.locator("#alerts")).to_have_css("opacity", "1")
    expect(page.locator("footer")).to_contain_text("alerts may be out of date")


@pytest.mark.parametrize("path", ["", "dashboard"])
def test_a_beds_screen_says_when_it_has_lost_its_wake_lock(bed, page, path):
    page.add_init_script("""navigator.wakeLock.request = async () => {
      if (window.held) throw new Error("The battery is low")
      return window.held = new EventTarget()
    }""")
    page.goto(bed.url + path)
    page.wait_for_function("window.held")
    expect(page.get_by_text("This screen may sleep")).to_be_hidden()
    page.evaluate("held.dispatchEvent(new Event('release'))")
    expect(page.get_by_text("This screen may sleep")).to_be_visible()


def test_a_ward_keeps_its_computer_and_its_screen_awake_or_says_so(broker, page, tmp_path, monkeypatch):
    port, stops = free_port(), []

    @contextmanager
    def stoppable(stopping):
        stops.append(stopping)
        yield

    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("wakepy.keep.running", lambda on_fail: 1 / 0)
    monkeypatch.setattr("breathsync.tools.commands.shared.terminal.stop_on_interrupt", stoppable)
    monkeypatch.setattr("webbrowser.open", stops.append)
    page.add_init_script("delete Navigator.prototype.wakeLock")  # As over plain HTTP from another computer.
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(ward, broker.url, out=tmp_path / "ward", port=port)
        try:
            page.goto(wait_for(lambda: stops[1:])[0])
            expect(page.get_by_text("This screen may sleep")).to_be_visible()
            expect(page.get_by_text("computer cannot be kept awake")).to_be_visible()
        finally:
            stops[0].set()
        running.result()
