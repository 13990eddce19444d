import errno
import shutil
import threading
import time
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest
import pyxdf

from breathsync.dsp.kinds import ECG, RESP
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.snapshot import Link
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Samples
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.lsl.library import LOCAL_SETTINGS
from breathsync.stream.lsl.receiver import Receiver
from breathsync.stream.recorder import rotating_recorder
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.devices import Device, belt, heart, monitoring, run_on
from support.needs import uses_lsl
from support.programs import PATIENCE_S, results, summary, table, wait_for
from support.replays import replayed
from support.signals import header

pytestmark = uses_lsl

STRAP, BELT = header("strap", ["ECG"], 250), header("belt", ["Resp"], 25)


def link(session, role):
    snapshot = session.snapshot()
    return snapshot and role in snapshot.sources and snapshot.sources[role].link


def test_the_local_settings_are_the_shared_ones(data):
    assert LOCAL_SETTINGS.split() == (data.parent / "lsl_api.cfg").read_text().split()


def test_streams_start_late_die_and_return_and_the_replay_is_the_same(tmp_path):
    with monitoring(tmp_path / "live") as session, Device(BELT, belt, clock_s=1.8e9):
        wait_for(lambda: link(session, RESP) is Link.LIVE)
        with Device(STRAP, heart):
            wait_for(lambda: link(session, ECG) is Link.LIVE)
            run_on(session, 5)
        wait_for(lambda: link(session, ECG) is Link.LOST)
        with Device(header("somebody else", ["ECG"]), heart):
            wait_for(lambda: "is ignored" in " ".join(session.snapshot().warnings))
        with Device(header("strap", ["ECG"], 130), heart):
            wait_for(lambda: link(session, ECG) is Link.LIVE)
            run_on(session, 5)
            assert session.snapshot().sources[ECG].rate_hz == pytest.approx(130, abs=0.1)
    live = summary(tmp_path / "live")
    assert live["heart_rate_bpm"] == pytest.approx(75, abs=0.1)
    assert any('"belt" are not on the LSL clock' in text for text in live["warnings"])
    assert ("ecg", "gap") in {(row["channel"], row["reason"]) for row in table(tmp_path / "live", "quality")}
    recording = open_recording(session.path)
    recording.assign_roles(ChannelSelection())
    replayed(recording, tmp_path / "again")
    assert results(tmp_path / "again") == results(tmp_path / "live")


def test_a_silent_twin_is_never_chosen_and_a_live_one_is_refused(tmp_path):
    with Device(STRAP), Device(STRAP, heart):
        with monitoring(tmp_path) as session:
            run_on(session, 7)
        assert summary(tmp_path)["heart_rate_bpm"] == pytest.approx(75, abs=0.1)
        receiver = Receiver(ChannelSelection())
        with Device(STRAP, heart), pytest.raises(InputError, match=r'Two streams could be the ECG.*`ecg="strap@'):
            receiver.connect(PATIENCE_S, threading.Event())
        receiver.stop()


def test_a_session_that_is_slow_to_begin_starts_when_it_listens():
    with Device(STRAP, heart):
        receiver = Receiver(ChannelSelection())
        time.sleep(3)
        listening_at = pylsl.local_clock()
        receiver.connect(PATIENCE_S, threading.Event())
        first = next(event for event in receiver.poll(pylsl.local_clock()) if isinstance(event, Samples))
        receiver.stop()
    assert receiver.started_at >= listening_at
    assert first.stamps[0] > listening_at - 1


def test_recording_goes_on_while_the_analysis_stalls(tmp_path, monkeypatch):
    flowing, process = threading.Event(), Analysis.process
    monkeypatch.setattr(Analysis, "process", lambda self, event: flowing.wait() and process(self, event))
    flowing.set()
    with Device(STRAP, heart), monitoring(tmp_path, ChannelSelection(resp="none")) as session:
        run_on(session, 1)
        flowing.clear()
        try:
            size = session.path.stat().st_size
            wait_for(lambda: session.snapshot().behind_s > 4 and session.path.stat().st_size > size + 3 * 250 * 17)
        finally:
            flowing.set()
        wait_for(lambda: session.snapshot().behind_s < 1)
    stamps = next(one for one in pyxdf.load_xdf(session.path)[0] if one["info"]["name"] == ["strap"])["time_stamps"]
    np.testing.assert_allclose(np.diff(stamps), 1 / 250, atol=1e-5)
    assert not table(tmp_path, "quality")


def test_low_space_warns_a_full_disk_alerts_and_recording_resumes_in_a_new_part(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def troubles():
        return session.snapshot().troubles

    disk = SimpleNamespace(free=10**8)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    monkeypatch.setattr(rotating_recorder, "_CHECK_EVERY_S", 0.5)
    with Device(STRAP, heart), monitoring(tmp_path / "live", ChannelSelection(resp="none")) as session:
        run_on(session, 6)
        assert list(troubles()) == ["disk_low"]
        with monkeypatch.context() as full:
            full.setattr(Recorder, "write", refuse)
            disk.free = 0
            assert "No space left on device. Monitoring goes on" in wait_for(lambda: troubles().get("disk_full"))
            run_on(session, 2)
        disk.free = 10**12
        wait_for(lambda: not troubles())
        run_on(session, 3)
    assert not table(tmp_path / "live", "quality")
    replayed(open_recording(session.path, selection=ChannelSelection(resp="none")), tmp_path / "again")
    assert summary(tmp_path / "again")["duration_s"] == pytest.approx(summary(tmp_path / "live")["duration_s"], abs=0.2)
    assert [row["reason"] for row in table(tmp_path / "again", "quality")] == ["gap"]


def test_parts_replay_as_one_and_each_opens_in_another_reader(tmp_path):
    with Device(STRAP, heart), Device(BELT, belt), monitoring(tmp_path / "live", part_minutes=0.025) as session:
        run_on(session, 7)
    parts = sorted((tmp_path / "live").glob("*.xdf"))
    straps = [next(one for one in pyxdf.load_xdf(part)[0] if one["info"]["name"] == ["strap"]) for part in parts[:3]]
    np.testing.assert_allclose(np.diff(np.concatenate([one["time_stamps"] for one in straps])), 1 / 250, atol=1e-3)
    replayed(open_recording(parts[1], selection=ChannelSelection()), tmp_path / "again")
    assert results(tmp_path / "again") == results(tmp_path / "live")
    parts[1].unlink()
    assert "Part 2 of this recording is not" in next(open_recording(parts[0]).events()).text
