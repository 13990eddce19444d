"""The live pages when a run ends, fails to start or stalls. They lose no note, and say only what is so."""

import re
import signal
import threading
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pylsl
import pytest
from playwright.sync_api import expect

from breathsync.dashboard.web.session_server import Dashboard
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.devices import Device, heart
from support.experiments import (
    SILENT,
    frozen,
    paced_for,
    recorded_markers,
    saved_notes,
    sensors,
    set_up_state,
    start_experiment,
    start_run,
)
from support.needs import posix_only, uses_lsl
from support.programs import PATIENCE_S, results, summary, wait_for
from support.replays import replayed
from support.signals import header

pytestmark = [uses_lsl, posix_only]

RUN = "sessions/sub-S1_ses-1_run-01"
AN_OPTION = re.compile(r"--[a-z]|count_in_s")


def type_note(page, text):
    """Type it without Enter, and wait until the page has nothing left to send."""
    page.locator("#note").fill(text, timeout=1000 * PATIENCE_S)
    page.evaluate("commands")


def test_a_note_being_typed_outlasts_the_protocols_end_the_next_run_and_ctrl_c(programs, page, tmp_path):
    program = start_experiment(programs, "--protocol", paced_for(tmp_path, 6))
    with sensors():
        start_run(program)
        program.ask("/command", {"pacer": "pause"})
        page.goto(program.url)
        type_note(page, "typed at the end")
        page.get_by_role("button", name="Resume").click(timeout=1000 * PATIENCE_S)
        expect(page.locator("#outcome")).to_contain_text("The run is saved")
        assert saved_notes(tmp_path / RUN) == ["typed at the end"]
        expect(page.locator("#note")).to_have_value("")

        type_note(page, "added afterwards")
        page.keyboard.press("Enter")
        expect(page.locator("#note")).to_have_value("")
        expect(page.locator("#outcome")).to_contain_text("The run is saved")
        assert "added afterwards" in program.ask("/report")[1]

        type_note(page, "left in a closed tab")
        other = page.context.new_page()
        page.close()
        other.goto(program.url)
        type_note(other, "typed at Ctrl-C")
        program.process.send_signal(signal.SIGINT)
        program.ends()
    assert saved_notes(tmp_path / RUN)[2:] == ["left in a closed tab", "typed at Ctrl-C"]


def test_through_a_stall_a_note_keeps_its_time_and_the_guide_runs_on_and_is_recorded(programs, page, tmp_path):
    options = "--protocol", paced_for(tmp_path, 3000), "--out", "out", "--no-browser", "--port", 0
    with Device(header("strap", ["ECG"]), heart):
        program = programs.start("monitor", *options, **SILENT)
        page.goto(program.url)
        expect(page.locator("#heart .number")).to_have_text("75")  # Meanwhile, cues go by that no guide shows.
        subject = page.context.new_page()
        subject.goto(program.url + "subject")
        expect(subject.locator("#cue")).to_have_text("Breathe in")
        with frozen(program):
            began = pylsl.local_clock()
            page.fill("#note", "in the stall")
            typed = pylsl.local_clock()
            page.press("#note", "Enter")
            for words in ("Breathe out", "Breathe in") * 4:
                expect(subject.locator("#cue")).to_have_text(words)
            thawed = pylsl.local_clock()
        subject.wait_for_function("shown.length < 2", timeout=1000 * PATIENCE_S)  # It has told the server.
        page.press("#note", "Enter")  # The first may have been given up.
        expect(page.locator("#noted")).to_contain_text("✓ Noted")
        type_note(page, "typed at Ctrl-C")
        program.process.send_signal(signal.SIGINT)
        program.ends()
    out = tmp_path / "out"
    assert saved_notes(out) == ["in the stall", "typed at Ctrl-C"]
    assert began - 3 < recorded_markers(out, "breathsync notes")[0][0] < typed + 1
    cued = [stamp for stamp, kind, _ in recorded_markers(out, "breathsync pacer") if kind == "inhale"]
    shown = [stamp for stamp, *cells in recorded_markers(out, "breathsync guide") if cells == ["inhale", "shown"]]
    assert set(shown) <= set(cued[1:])
    assert any(began + 3 < stamp < thawed for stamp in shown)
    assert f"for {len(cued)} of {len(cued)} inhale cues. The guide showed {len(shown)} of those." in str(summary(out))
    programs.run("replay", next(out.glob("*.xdf")), "--headless", "--out", "again")
    assert results(tmp_path / "again") == results(out)


@pytest.mark.parametrize("stopped", [True, False])
def test_a_run_that_gets_no_sample_says_so_and_the_next_one_works(programs, page, tmp_path, stopped):
    (tmp_path / "breathsync.toml").write_text('[signals]\necg = "strap/ECG"\nresp = "belt/Resp"\n')
    program = start_experiment(programs)
    page.on("dialog", lambda question: question.accept())
    with sensors() as devices:
        page.goto(program.url)
        expect(page.locator("#check-ecg")).to_contain_text("Good")

        def start_stalled(stalled):
            # The set-up offers a stream for 3 s after its last sample, which a busy machine may miss.
            for device in devices:
                device.stalled = False
            wait_for(lambda: len(set_up_state(program)["streams"]) == 3)
            for device in stalled:
                device.stalled = True
            return program.ask("/command", {"start": True})[0] == 200

        wait_for(lambda: start_stalled(devices))
        # These pages are as the server makes them, so no browser needs to be quick enough to see them.
        assert '"is_recorded": true' not in program.ask("/command", {"note": "too early"})[1]
        assert "Recording to" not in program.ask("/")[1]
        if stopped:
            program.ask("/command", {"end": True})
        expect(page.locator("#banner")).to_contain_text(re.compile("nothing was recorded.*too early", re.IGNORECASE))
        wait_for(lambda: start_stalled(devices[:1]))
        expect(page.locator("#title")).to_contain_text("Recording to")
        expect(page.locator("#banner")).to_contain_text("ECG")
        devices[0].stalled = False
        expect(page.locator("#banner")).to_be_hidden()
        type_note(page, "second try")
        page.click("#pace")
        expect(page.locator("#outcome")).to_contain_text("The run is saved")
    assert saved_notes(tmp_path / RUN) == ["second try"]
    assert "has failed" not in program.output


def test_the_set_up_names_its_own_controls_and_no_option(programs, page, tmp_path):
    (tmp_path / "breathsync.toml").write_text('[signals]\nreference = "M1"\n')
    program = start_experiment(programs)
    with sensors(), Device(header("slow", ["AUX"], 25), heart):
        page.goto(program.url)
        expect(page.locator("#check-eeg")).to_contain_text("M1")
        page.get_by_label("Count-in").fill("99")
        page.keyboard.press("Tab")
        expect(page.locator("#refusal")).to_contain_text("“Count-in” is 99")
        assert not AN_OPTION.search(page.inner_text("body"))
        page.get_by_label("strap: ECG").select_option("rr")
        expect(page.locator("#refusal")).to_contain_text("one sample for each beat")
        assert not AN_OPTION.search(page.inner_text("body"))


@pytest.mark.parametrize("ended", [False, True])
def test_a_verdict_that_is_being_worked_out_is_not_called_undecided(programs, page, tmp_path, monkeypatch, ended):
    programs.run("simulate", "--protocol", "quick-sweep", "--amplifier", 100, "--out", "made.xdf")
    recording = open_recording(tmp_path / "made.xdf", selection=ChannelSelection(eeg=("O1",)))
    snapshot = replace(replayed(recording, tmp_path / "out").snapshot, ended=ended)
    allowed, verdict = threading.Event(), WholeRecording.verdict
    monkeypatch.setattr(WholeRecording, "verdict", lambda *given: allowed.wait() and verdict(*given))
    wrong = re.compile("undecided|no verdict|No protocol has|no rhythm to set|A verdict needs", re.IGNORECASE)
    with closing(Dashboard(0)) as server:
        server.serve(SimpleNamespace(snapshot=lambda: snapshot))
        try:
            page.goto(server.url)
            expect(page.locator("#found")).to_contain_text("being worked out")
            assert not wrong.search(page.text_content("main"))
        finally:
            allowed.set()
        expect(page.locator("#found-by")).to_contain_text("up to")
        assert "being worked out" not in page.text_content("main")


def test_a_draft_from_a_closed_run_can_be_added_to_this_one_and_a_lost_draft_is_sent_again(programs, page, tmp_path):
    with Device(header("strap", ["ECG"]), heart):
        program = programs.start("monitor", "--out", "out", "--no-browser", "--port", 0, **SILENT)
        page.goto(program.url)
        page.evaluate("sessionStorage.note = JSON.stringify({id: '1', since: Date.now(), run: 'old.xdf', text: 'old'})")
        page.reload()
        expect(page.locator("#heart .number")).to_have_text("75")
        page.press("#note", "Enter")
        expect(page.locator("#refusal")).to_contain_text("Add it again")
        page.press("#note", "Enter")
        expect(page.locator("#noted")).to_contain_text("✓ Noted")

        page.route("**/command", lambda route: route.abort(), times=1)
        with page.expect_response("**/command", timeout=1000 * PATIENCE_S):
            type_note(page, "lost on its way")
        program.process.send_signal(signal.SIGINT)
        program.ends()
    assert saved_notes(tmp_path / "out") == ["old", "lost on its way"]
