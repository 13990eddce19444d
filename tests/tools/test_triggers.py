"""Triggers in live sessions: from a script, and from the monitor as LSL markers."""

import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pylsl
import pytest

import breathsync
from breathsync.stream.session.live_analysis import LiveAnalysis
from support.devices import Device, heart, monitoring
from support.needs import uses_lsl
from support.programs import PATIENCE_S, table, wait_for
from support.signals import header
from validation.present import errors_deg

pytestmark = uses_lsl
SCRIPT = Path(__file__).parents[2] / "docs" / "examples" / "stimulus.py"
BREATH_S = 2


def person(times_s):
    """Inhaling begins at each even second, and an R peak comes 0.3 s after each multiple of 0.8 s."""
    return np.column_stack((heart(times_s), -np.cos(2 * np.pi * times_s / BREATH_S)))


def own_streams():
    return {info.name(): info for info in pylsl.resolve_streams(1.0) if info.name().startswith("breathsync")}


def off_aim_deg(lsl_time, aim_deg):
    return errors_deg(2 * np.pi * np.asarray(lsl_time) / BREATH_S, np.radians(aim_deg))


def test_a_script_gets_phases_and_triggers_while_the_analysis_stalls(tmp_path, monkeypatch):
    with Device(header("amp", ["ECG", "Belt"]), person) as device, breathsync.live(out=tmp_path, local=True) as session:
        going_on, take = threading.Event(), LiveAnalysis._take
        monkeypatch.setattr(LiveAnalysis, "_take", lambda *given: going_on.wait(PATIENCE_S) and take(*given))
        try:
            assert session.phase.breathing_deg is None and session.poll_trigger() is None
            with pytest.raises(breathsync.InputError, match="start_triggers"):
                session.wait_for_trigger()
            with pytest.raises(breathsync.InputError, match="seconds from 0 to 2"):
                session.start_triggers(after_beat_s=250)
            session.start_triggers(90, lead_s=0.2)
            fired = [session.wait_for_trigger(PATIENCE_S) for _ in range(3)]
            assert np.median(off_aim_deg([trigger.lsl_time for trigger in fired], 90)) < 15
            now = session.phase
            assert off_aim_deg(now.lsl_time, now.breathing_deg) < 15 and now.confidence > 0.9
            assert (now.last_beat % 0.8, now.next_beat - now.last_beat) == pytest.approx((0.3, 0.8), abs=0.01)
            session.start_triggers(after_beat_s=0.25)
            assert np.median([session.wait_for_trigger().lsl_time % 0.8 for _ in range(3)]) == pytest.approx(
                0.55, abs=0.02
            )
            time.sleep(1.1)
            assert session.poll_trigger() is None  # One has fired, but too long ago.
            session.stop_triggers()
            session.mark("=answer", 0.41)
            assert not own_streams()
            device.stalled = True
            wait_for(lambda: session.phase.breathing_deg is None and session.phase.cardiac_deg is None)
        finally:
            going_on.set()
    markers = session.results.tables["markers"]
    assert markers["text"].str.split(" | ", regex=False).str[0].tolist()[:4] == ["trigger 90"] * 3 + ["trigger R+0.25"]
    assert markers["breathing_phase_deg"][:3].median() == pytest.approx(90, abs=15)
    assert "=answer" in markers["text"].iloc[-1]


def test_the_monitor_sends_triggers_and_phases_when_asked(programs, tmp_path):
    with Device(header("amp", ["ECG", "Belt"]), person):
        monitor = programs.start("monitor", *["--local", "--headless", "--trigger", "270", "--lsl-out", "--out", "out"])
        streams = wait_for(lambda: "breathsync phase" in (found := own_streams()) and found)
        triggers, phases = (pylsl.StreamInlet(streams[f"breathsync {name}"]) for name in ("triggers", "phase"))
        texts, stamps = zip(*(triggers.pull_sample(PATIENCE_S) for _ in range(3)), strict=True)
        (degrees, confidence, _, since_s, until_s), stamp = phases.pull_sample(PATIENCE_S)
        monitor.process.kill()
    assert texts == (["trigger 270"],) * 3 and np.median(off_aim_deg(stamps, 270)) < 15
    assert off_aim_deg(stamp, degrees) < 15 and confidence > 0.9 and since_s + until_s == pytest.approx(0.8, abs=0.01)


def test_triggers_that_no_signal_can_serve_are_told_of(tmp_path):
    with Device(header("strap", ["ECG"]), heart), monitoring(tmp_path, trigger="90") as session:
        wait_for(lambda: any("no breathing sensor" in text for text in session.snapshot().warnings))


def test_a_bad_phase_is_refused_with_its_cure(programs):
    assert "--trigger is 'inhale', but it should be degrees" in programs.run("monitor", "--trigger", "inhale", status=2)


@pytest.mark.slow
def test_the_guides_script_runs_on_the_virtual_subject(tmp_path):
    command = [sys.executable, SCRIPT, "3", "--demo", "--out", tmp_path]
    subprocess.run(command, check=True, timeout=2 * PATIENCE_S)
    aimed = [row for row in table(tmp_path, "markers") if row["text"].startswith(("trigger 90", "trigger 270"))]
    fell, aims = np.radians([(float(row["breathing_phase_deg"]), int(row["text"].split()[1])) for row in aimed]).T
    assert len(aimed) == 6 and np.median(errors_deg(fell, aims)) < 20
    assert "trigger 270" in (tmp_path / "report.html").read_text(encoding="utf-8")
