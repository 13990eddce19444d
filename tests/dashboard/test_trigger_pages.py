"""The present phases and the triggers, on the set-up page and the monitor's."""

import re
import signal
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from breathsync.dashboard.web.session_server import Dashboard
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.present.follower import Present
from breathsync.dsp.present.plan import AIM, SKIPPED
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.playing import Playhead
from breathsync.stream.simulation.virtual_devices import Simulation
from support.experiments import paced_for, recorded_markers, sensors, start_experiment
from support.needs import posix_only, uses_lsl
from support.pages import flaws_at_each_size


@pytest.fixture
def shown(page):
    """Holds the snapshot that the open page shows."""
    recording = Simulation(Subject(), 100)
    playhead = Playhead(recording, analysis := Analysis(AnalysisSettings(), recording.origin))
    while analysis.time_s < 90:
        assert playhead.step()
    held = SimpleNamespace(now=analysis.snapshot())
    with closing(Dashboard(0)) as server:
        server.serve(SimpleNamespace(snapshot=lambda: held.now))
        page.goto(server.url)
        yield held


def test_the_hands_show_the_present_phases_and_turn_on_past_the_top(page, shown):
    breath, heart = page.locator("#turning .breath"), page.locator("#turning .rhythm")
    for degrees, confidence, words, angle in (
        (200, 0.9, "sure", 200),
        (350, 0.9, "sure", 350),
        (9, 0.4, "unsure", 369),
    ):
        shown.now = replace(shown.now, present=Present(90.0, degrees, confidence, cardiac_deg=45.0))
        expect(page.locator("#phase-now")).to_have_text(f"{degrees}°, {words} ({confidence})")
        expect(breath).to_have_attribute("style", f"transform: rotate({angle}deg);")
        assert ("unsure" in breath.get_attribute("class")) == (words == "unsure")
    shown.now = replace(shown.now, present=Present(90.0, cardiac_deg=100.0))
    expect(breath).to_have_css("display", "none")
    expect(heart).to_have_attribute("style", "transform: rotate(100deg);")
    expect(page.locator("#triggers")).to_be_hidden()


def test_the_card_shows_where_triggers_really_fell_and_not_where_they_were_aimed(page, shown):
    markers = [Marker(20.0, "triggers", SKIPPED, 0.0, SKIPPED)] + [
        Marker(onset_s + 0.01, "triggers", f"trigger {aim}", 0.0, f"trigger {aim}", {AIM: aim})
        for onset_s in shown.now.onsets_s[shown.now.onsets_s > 20][:5].tolist()
        for aim in (10, 90)
    ]
    shown.now = replace(shown.now, markers=tuple(markers), generation=1)
    expect(page.locator("#triggers .detail")).to_have_text("Since 0:20: 10 fired, 1 skipped as unsure.")
    near, far = page.locator("#fallen figure").all()
    expect(near).to_contain_text("100% within 45°")
    expect(far).to_contain_text(re.compile(r"5 fired, 5 judged.*error (88|89|90)°0% within"))
    assert far.locator(".hand").get_attribute("d").replace("-", "") == "M0 0L56.0 0.0"
    dots = np.array(re.findall(r"M(\S+) (\S+?)h", far.locator(".dots").get_attribute("d")), dtype=float)
    assert dots == pytest.approx(np.tile((0, -46), (5, 1)), abs=2)
    expect(page.locator("#hold-triggers")).to_be_hidden()
    assert not flaws_at_each_size(page, "#found")


@uses_lsl
@posix_only
def test_triggers_are_set_up_saved_paused_and_resumed(programs, page, tmp_path):
    page.on("dialog", lambda question: question.accept())
    with sensors():
        program = start_experiment(programs, "--protocol", paced_for(tmp_path, 600), "--trigger-click")
        page.goto(program.url)
        expect(page.locator("#streams h3")).to_have_count(3)
        page.get_by_text("Triggers for stimuli: off").click()
        expect(page.locator("#trigger-note")).to_contain_text("No click")
        (delay := page.get_by_label("Delay after the beat")).fill("250")
        page.keyboard.press("Tab")
        expect(page.locator("#trigger-problem")).to_contain_text("“Delay after the beat” is '250', but it should be")
        page.click("#start")
        expect(page.locator("#refusal")).to_contain_text("Mend the triggers")
        delay.fill("0.25")
        page.keyboard.press("Tab")
        expect(page.locator("#triggers summary")).to_contain_text(": on")
        page.click("#save")
        expect(page.locator("#saved")).to_contain_text("Saved")
        assert "trigger_after_beat_s = [0.25]" in (tmp_path / "breathsync.toml").read_text()
        page.click("#start")
        expect(page.locator("#fallen")).to_contain_text("delay's median error")
        page.get_by_role("button", name="Pause triggers").click()
        expect(page.locator("#triggers .detail")).to_contain_text("Paused")
        page.wait_for_timeout(4000)
        page.get_by_role("button", name="Resume triggers").click()
        expect(page.locator("#triggers .detail")).not_to_contain_text("Paused")
        page.wait_for_timeout(3000)
        program.process.send_signal(signal.SIGINT)
        program.ends()
    folder = tmp_path / "sessions/sub-S1_ses-1_run-01"
    assert np.diff([stamp for stamp, *_ in recorded_markers(folder, "breathsync triggers")]).max() > 4
    assert "Triggers make no click" in (folder / "summary.json").read_text(encoding="utf-8")
