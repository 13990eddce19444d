"""A session that fails says so, and goes on."""

import os
import socket
import sys
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from breathsync.dsp.trail import Trail
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core import supervision
from breathsync.stream.core.events import Tick
from breathsync.stream.recorder import rotating_recorder
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.session import watchdog
from breathsync.stream.session.experiment_session import Experiment
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.session.staying_awake import kept_awake
from breathsync.stream.session.watcher import SweepView, SweepWatcher
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.config import Config
from breathsync.stream.settings.recorded import RecordedSettings
from support.devices import Device, heart, monitoring, run_on
from support.needs import posix_only, uses_lsl
from support.programs import PATIENCE_S, summary, table, wait_for
from support.signals import header


def fail(*_):
    raise RuntimeError("injected")


@uses_lsl
@posix_only
def test_a_failed_analysis_alerts_stops_the_heartbeat_and_begins_again_across_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(supervision, "SHOWN_S", 1.0)
    monkeypatch.setattr(watchdog, "_EVERY_S", 0.2)
    monkeypatch.chdir(tmp_path)  # A socket's path must be short.
    monkeypatch.setenv("NOTIFY_SOCKET", "systemd")
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        Device(header("strap", ["ECG"]), heart),
        monitoring(tmp_path / "live", ChannelSelection(resp="none")) as session,
    ):
        systemd.bind("systemd")
        systemd.settimeout(PATIENCE_S)
        run_on(session, 1)
        assert b"WATCHDOG=1" in systemd.recv(100)
        with monkeypatch.context() as broken:
            broken.setattr(Analysis, "process", fail)
            assert "injected" in wait_for(supervision.failures)["failed_analysis"]
            systemd.settimeout(2)
            with pytest.raises(TimeoutError):
                while systemd.recv(100):
                    pass
        wait_for(lambda: session.snapshot().heart_rate_bpm == pytest.approx(75, abs=0.5))
        wait_for(lambda: not session.snapshot().troubles)
        assert systemd.recv(100)
        run_on(session, 8)  # The summary's rate needs more beats than the page's.
    alerts = [(row["kind"], row["state"]) for row in table(tmp_path / "live", "alerts")]
    assert {("failed_analysis", "raised"), ("failed_analysis", "cleared")} <= set(alerts)
    assert "The analysis failed, and began again at" in " ".join(summary(tmp_path / "live")["warnings"])
    assert summary(tmp_path / "live")["heart_rate_bpm"] == pytest.approx(75, abs=0.5)


def test_a_failed_verdict_withdraws_its_last_answer_and_is_started_again():
    now = SimpleNamespace(snapshot=Snapshot)
    watcher = SweepWatcher(lambda: now.snapshot())
    watcher._view, now.snapshot = SweepView(time_s=600), fail
    assert "failed_verdict" in wait_for(supervision.failures)
    wait_for(lambda: watcher.view(None, 0) == SweepView())
    asked = threading.Event()
    now.snapshot = lambda: asked.set() or Snapshot()
    assert asked.wait(PATIENCE_S)
    watcher.stop()


def test_a_trail_is_whole_at_every_line_at_which_another_thread_could_read_it():
    trail, seen = Trail(1, 20), []

    def look(*_):
        seen.append(trail.rows[:, 0].tolist())
        return look

    earlier = sys.gettrace()
    sys.settrace(look)
    for first in range(0, 200, 4):
        trail.append(first)
        trail.extend(np.arange(first + 1, first + 4)[:, None])
    sys.settrace(earlier)
    assert all(rows == [*range(max(int(rows[-1]) - 19, 0), int(rows[-1]) + 1)] for rows in seen if rows)
    assert [*map(len, seen)] == sorted(map(len, seen))


def test_the_thread_that_records_never_waits_for_the_disk(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    threads = []
    monkeypatch.setattr(os, "fsync", lambda _: threads.append(threading.current_thread()))
    with closing(rotating_recorder.RotatingRecorder(tmp_path / "a.xdf", RecordedSettings(), 0.0, 10)) as recorder:
        for now in range(35):
            recorder.write([Tick(now)])
        with monkeypatch.context() as full:
            full.setattr(Recorder, "write", refuse)
            recorder.write([Tick(35)])
        wait_for(lambda: len(threads) > 2)
        assert threading.current_thread() not in threads


@pytest.mark.parametrize("interrupted_first", [True, False])
def test_ctrl_c_stops_a_run_however_near_its_start(tmp_path, interrupted_first):
    stopping, run = Experiment(Config(), tmp_path / "a.toml", tmp_path).stopping, LiveSession(Config(), tmp_path, [])
    steps = [stopping.set, lambda: stopping.follow(run)]
    for step in steps if interrupted_first else reversed(steps):
        step()
    assert run.stopping.is_set()


def test_the_computer_is_kept_awake_while_it_records_or_that_is_said(monkeypatch):
    states, failed = [], threading.Event()

    @contextmanager
    def running(on_fail):
        states.append("held")
        yield
        states.append("released")

    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("wakepy.keep.running", running)
    with kept_awake(failed.set):
        assert wait_for(lambda: states) == ["held"]
    wait_for(lambda: "released" in states)
    assert not failed.is_set()
    monkeypatch.setattr("wakepy.keep.running", fail)
    with kept_awake(failed.set):
        assert failed.wait(PATIENCE_S)
