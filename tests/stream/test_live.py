import errno
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import pyxdf

from breathsync.stream.errors import InputError
from breathsync.stream.events import Role
from breathsync.stream.files.opening import open_recording
from breathsync.stream.files.xdf.recorder import Recorder
from breathsync.stream.lsl.library import LOCAL_SETTINGS
from breathsync.stream.lsl.receiver import Receiver
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.pacer.conductor import Conductor
from breathsync.stream.pacer.sound import Sound
from breathsync.stream.roles.choice import Wishes
from breathsync.stream.session.analysis import Analysis
from breathsync.stream.session.live import LiveSession
from breathsync.stream.session.replay import Replay
from breathsync.stream.session.snapshot import Link
from support.devices import Device, belt, heart
from support.needs import uses_lsl
from support.programs import PATIENCE_S, results, summary, table, wait_for
from support.signals import header

pytestmark = uses_lsl

STRAP, BELT = header("strap", ["ECG"], 250), header("belt", ["Resp"], 25)


@contextmanager
def monitoring(folder):
    session = LiveSession(Receiver(Wishes()), folder, Conductor(SWEEP, Sound(), speaker=False))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(session.run, PATIENCE_S)
        try:
            yield session
        finally:
            session.stopping.set()
        running.result()


def link(session, role):
    snapshot = session.state().snapshot
    return snapshot and role in snapshot.sources and snapshot.sources[role].link


def run_on(session, seconds):
    start_s = wait_for(lambda: session.state().snapshot).time_s
    wait_for(lambda: session.state().snapshot.time_s > start_s + seconds)


def test_the_local_settings_are_the_shared_ones(data):
    assert LOCAL_SETTINGS.split() == (data.parent / "lsl_api.cfg").read_text().split()


def test_streams_start_late_die_and_return_and_the_replay_is_the_same(tmp_path):
    with monitoring(tmp_path / "live") as session, Device(BELT, belt, clock_s=1.8e9):
        wait_for(lambda: link(session, Role.RESP) is Link.LIVE)
        with Device(STRAP, heart):
            wait_for(lambda: link(session, Role.ECG) is Link.LIVE)
            run_on(session, 5)
        wait_for(lambda: link(session, Role.ECG) is Link.LOST)
        with Device(header("somebody else", ["ECG"]), heart):
            wait_for(lambda: "is ignored" in " ".join(session.state().snapshot.warnings))
        with Device(header("strap", ["ECG"], 130), heart):
            wait_for(lambda: link(session, Role.ECG) is Link.LIVE)
            run_on(session, 5)
            assert session.state().snapshot.sources[Role.ECG].rate_hz == pytest.approx(130, abs=0.1)
    live = summary(tmp_path / "live")
    assert live["heart_rate_bpm"] == pytest.approx(75, abs=0.1)
    assert any('"belt" are not on the LSL clock' in text for text in live["warnings"])
    assert ("ecg", "gap") in {(row["channel"], row["reason"]) for row in table(tmp_path / "live", "quality")}
    recording = open_recording(session.path)
    recording.assign_roles(Wishes())
    Replay(recording, tmp_path / "again").run()
    assert results(tmp_path / "again") == results(tmp_path / "live")


def test_a_silent_twin_is_never_chosen_and_a_live_one_is_refused(tmp_path):
    with Device(STRAP), Device(STRAP, heart):
        with monitoring(tmp_path) as session:
            run_on(session, 7)
        assert summary(tmp_path)["heart_rate_bpm"] == pytest.approx(75, abs=0.1)
        receiver = Receiver(Wishes())
        with Device(STRAP, heart), pytest.raises(InputError, match=r'Two streams could be the ECG.*--ecg "strap@'):
            receiver.connect(PATIENCE_S, threading.Event())
        receiver.stop()


def test_recording_goes_on_while_the_analysis_stalls(tmp_path, monkeypatch):
    flowing, process = threading.Event(), Analysis.process
    monkeypatch.setattr(Analysis, "process", lambda self, event: flowing.wait() and process(self, event))
    flowing.set()
    with Device(STRAP, heart), monitoring(tmp_path) as session:
        run_on(session, 1)
        flowing.clear()
        try:
            size = session.path.stat().st_size
            wait_for(lambda: session.state().behind_s > 4 and session.path.stat().st_size > size + 3 * 250 * 17)
        finally:
            flowing.set()
        wait_for(lambda: session.state().behind_s < 1)
    stamps = next(one for one in pyxdf.load_xdf(session.path)[0] if one["info"]["name"] == ["strap"])["time_stamps"]
    np.testing.assert_allclose(np.diff(stamps), 1 / 250, atol=1e-5)
    assert not table(tmp_path, "quality")


def test_monitoring_goes_on_when_the_recording_cannot_be_written(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with Device(STRAP, heart), monitoring(tmp_path) as session:
        run_on(session, 1)
        monkeypatch.setattr(Recorder, "write", refuse)
        time.sleep(0.2)
        run_on(session, 2)
    assert "Recording has stopped: No space left on device. Monitoring goes on." in summary(tmp_path)["warnings"]
