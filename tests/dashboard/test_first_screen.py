"""The answer is on the first screen of a laptop and of a phone. The demo's test asks the same of a sweep."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from breathsync.dashboard.web.session_server import Dashboard
from breathsync.dsp.kinds import RESP
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.playing import Playhead
from breathsync.stream.core.events import Samples
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.simulation.virtual_devices import Simulation
from support.pages import LAPTOP, flaws_at_each_size, on_first_screen, open_report
from validation.reviewing import go_to


@pytest.fixture
def show_as_live(page):
    """Opens the dashboard of a live session that stands still at this moment of a recording."""
    server = Dashboard(0)

    def show(recording, time_s):
        analysis = Analysis(AnalysisSettings(), recording.origin)
        playhead = Playhead(recording, analysis)
        while analysis.time_s < time_s:
            assert playhead.step()
        snapshot = analysis.snapshot()
        server.serve(SimpleNamespace(snapshot=lambda: snapshot))
        page.set_viewport_size(LAPTOP)
        page.goto(server.url)

    yield show
    server.close()


class LosingItsBelt(Simulation):
    def events(self, *given):
        belt = next(stream for stream, one in self.streams.items() if RESP in one.roles.values())
        for event in super().events(*given):
            if not (isinstance(event, Samples) and event.stream == belt and event.stamps[0] > self.origin + 150):
                yield event


def test_a_resting_recording_is_in_step_but_undecided_and_works_by_keyboard(data, page, show_as_live):
    show_as_live(open_recording(data / "cardiorespiratory/slow_breathing.edf", selection=ChannelSelection()), 280)
    expect(page.locator("#headline")).to_contain_text("In step with breathing now: heart rate variability")
    expect(page.locator("#findings")).to_contain_text("Locking or mixing: undecided")
    expect(page.locator("#soundness")).to_contain_text("Yes")
    expect(page.locator("#outlook")).to_contain_text("quick-sweep")
    expect(page.locator("#scalp")).to_be_hidden()
    expect(page.locator("#forming .dots")).to_have_attribute("d", re.compile(r"(M[^M]+){50}"))
    assert on_first_screen(page, "#answers")
    assert not flaws_at_each_size(page, "#soundness", "#found", "#coming")
    page.locator("#tab-signals").press("ArrowRight")
    expect(page.locator("#test")).to_be_visible()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#direction")).to_be_visible()
    page.locator('[data-pair="resp~heartbeat"]').press("Enter")
    expect(page.locator("#direction")).to_contain_text("no direction")


def test_a_lost_belt_is_a_banner_and_withdraws_the_finding(page, show_as_live):
    show_as_live(LosingItsBelt(Subject(), 200), 170)
    expect(page.locator("#banner")).to_contain_text("breathing stream is lost")
    expect(page.locator("#soundness")).to_contain_text("Not all")
    expect(page.locator("#headline")).to_have_text("Nothing can be measured now.")
    expect(page.locator(".pair .number")).to_have_text(["–"] * 3)
    assert not flaws_at_each_size(page, "#banner", "#soundness", "#found", "#coming")


def test_a_bed_with_only_a_pulse_gives_its_rate_and_no_false_number(data, programs, page):
    options = "--bed", 2, "--ecg", "none", "--resp", "none", "--no-browser", "--port", 0
    page.goto(url := programs.start("replay", data / "bedside/bidmc_02.edf", *options).url)
    go_to(page, "60")
    expect(page.locator("h1")).to_have_text("Bed 2")
    expect(page.locator("#heart .number")).to_have_text(re.compile(r"9\d"))
    expect(page.locator("#heart")).to_contain_text("pulse")
    assert not flaws_at_each_size(page, "#heart .number")
    page.goto(url + "dashboard")
    expect(page.locator("#headline")).to_have_text("There is no rhythm to set against breathing.")
    assert not flaws_at_each_size(page, "#soundness", "#found")


def test_a_short_runs_report_stands_on_its_first_page_and_prints_on_four(programs, page, tmp_path):
    (tmp_path / "short.toml").write_text('[[block]]\nkind = "fixed"\nrate_per_min = 6\nduration_s = 210\n')
    programs.run("simulate", "--protocol", "short.toml", "--amplifier", 125, "--out", "short.xdf")
    programs.run("analyze", "short.xdf", "--out", "out")
    open_report(page, tmp_path / "out/report.html")
    expect(page.locator("#facts")).to_contain_text("The subject followed")
    assert 1 <= page.locator("#findings li").count() <= 5
    assert page.locator("#picture figure").count() == 1
    assert not page.locator("figure.spectrogram, figure.locking, #picture .scalp").count()
    assert 1 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 4
    assert not flaws_at_each_size(page, "#facts")
    assert on_first_screen(page, "#findings")
