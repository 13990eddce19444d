"""What must outlast a failure of the analysis, of a stream or of the disk."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest

from breathsync.dashboard.pages.monitor_status import page_status
from breathsync.dashboard.report import front_page
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.alert import TECHNICAL, Alert, Priority
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.notes import NoteBook
from breathsync.stream.analysis.sink import finish_sinks
from breathsync.stream.core import supervision
from breathsync.stream.core.events import Opened, Samples, Tick
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.recorder.rotating_recorder import RotatingRecorder
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.ward.bed.alert_log import AlertLog
from breathsync.stream.ward.bed.history import History
from support.signals import header


def follow(end_s, *, still_from_s=np.inf, restart_s=None, holes_s=()):
    """Analyse a belt. Return the analysis, its tables, and every warning that it showed."""
    analysis, tables, said = Analysis(AnalysisSettings(), 0.0, continue_on_error=True), Tables(), set()
    tables.open(analysis)
    analysis.process(Opened(1, header("belt", ["Resp"], 50), {0: "resp"}))
    for second in range(end_s):
        if second == restart_s:
            analysis.restart()
        times_s = second + np.arange(50) / 50
        wave = np.sin(np.pi * times_s / 2) * (times_s < still_from_s) + np.random.default_rng(second).normal(
            0, 0.01, 50
        )
        if not any(start_s <= second < stop_s for start_s, stop_s in holes_s):
            analysis.process(Samples(1, times_s, wave[:, None]))
        tables.take(analysis.process(Tick(second + 1.0)), analysis)
        said |= {*analysis.snapshot().warnings}
    return analysis, tables, said


def test_a_pause_in_breathing_outlasts_a_restart_and_no_failure_hides_it():
    analysis, *_ = follow(220, still_from_s=80, restart_s=115)
    supervision.report("verdict", RuntimeError("injected"))
    banner = page_status(analysis.snapshot(), SweepView(), None, None)["banner"]
    assert banner.startswith("No breath for 14") and "The verdict has failed" in banner


def test_a_report_after_a_restart_vouches_only_for_what_it_has_seen():
    analysis, tables, _ = follow(190, restart_s=150, holes_s=[(20, 130)])
    finish_sinks(analysis, [tables])
    assert dict(front_page.facts(tables.outcome))["Can the data be trusted?"].startswith("Only the part from 2:30")


def test_a_loss_that_goes_on_is_not_news_every_second_and_has_its_total_at_the_end():
    analysis, _, said = follow(160, holes_s=[(30, 40), (60, 999)])
    assert len(said) <= 3
    assert analysis.routing.losses(analysis.time_s, final=True)[0].endswith(
        f"and from 60 s on. That is {analysis.time_s - 50:.0f} s in all."
    )


def test_a_late_streams_alert_is_not_withdrawn_when_the_analysis_falls_behind():
    log = AlertLog("1", "live", 120, History(), logging.Logger("bed"))
    late = Alert("stale", "ecg", TECHNICAL, Priority.MEDIUM, "The ECG samples come too late.")
    for troubles in ({}, {"stale": "The analysis is behind."}, {}):
        log._follow(SimpleNamespace(alerts=(late,), troubles=troubles, time_s=5.0), 1.7e9)
    assert [one.state for one in log.history.entries(0)] == ["raised"]


@pytest.mark.parametrize("freed", [True, False])
def test_a_note_on_a_full_disk_is_stored_at_the_end_or_else_printed(tmp_path, monkeypatch, caplog, freed):
    def full(*_):
        raise OSError(28, "No space left on device")

    recorder, book = RotatingRecorder(tmp_path / "a.xdf", RecordedSettings(), 0.0, 3600), NoteBook()
    monkeypatch.setattr(Recorder, "write", full)
    book.add("turned over", 1.5)
    recorder.write([Tick(1.0), *book.to_record(2.0, 0.0), Tick(2.0)])
    if freed:
        monkeypatch.undo()
    recorder.close()
    book.close(recorder.append, recorder.unwritten)
    assert any(b"turned over" in path.read_bytes() for path in tmp_path.iterdir()) == freed
    assert ("turned over" in caplog.text) != freed
