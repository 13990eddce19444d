import logging
import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from breathsync.dashboard.pages.bed_past import log_lines
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.stages.breathing_event import BreathingEvent
from breathsync.dsp.stages.fields import Field
from breathsync.dsp.stages.measure import Measure
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import ClockOffset, Opened, Samples, Tick, Trouble
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.bed.bed_folder import LOG_BYTES, OLD_LOGS, BedFolder, usual_folder
from breathsync.stream.ward.bed.history import Entry, History
from breathsync.stream.ward.bed.past_signals import PastSignals
from support.programs import wait_for
from support.signals import header


class Idle:
    behind_s = 0.0

    def snapshot(self):
        return Snapshot(behind_s=self.behind_s)


def test_a_pause_ends_by_itself_and_an_acknowledged_alert_stays_in_sight():
    bed = Bed("1", "live", AlertLimits(pause_s=1))
    with bed.attending(session := Idle()):
        session.behind_s = 30
        assert wait_for(lambda: bed.alert_log.active)[0].kind == "stale"
        bed.obey({"acknowledge": [bed.alert_log.active[0].alert]})
        bed.obey({"pause_alerts": True})
        bed.alert_log.report(Trouble("disk_full", "Full."))
        assert [(one.kind, one.acknowledged) for one in bed.alert_log.active] == [("disk_full", False), ("stale", True)]
        wait_for(lambda: bed.alert_log.history.entries(0)[-1].state == "resumed")
        with pytest.raises(InputError, match="no pacer"):
            bed.obey({"pacer": "start"})
    states = [one.state for one in bed.alert_log.history.entries(0)]
    assert " ".join(states) == "started raised acknowledged paused raised resumed withdrawn withdrawn stopped"


def test_history_of_format_1_stays_readable(tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as file:
        file.executescript((Path(__file__).parent / "history_1.sql").read_text())
    with closing(History(tmp_path, 1010)) as history:
        assert history.trend(0, 1010)[0, :3].tolist() == [1000, 61.5, 14]
        assert history.entries(0) == [Entry(1001, "note", "turned")]
        assert history.kept == {"bed": "3a"}


def test_history_of_format_1_gains_an_added_measures_column_and_opens_without_it_again(tmp_path, monkeypatch):
    class Added(Measure):
        name, fields = "added", (Field("order"),)  # A word of SQL.

    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as file:
        file.executescript((Path(__file__).parent / "history_1.sql").read_text())
    with monkeypatch.context() as patched:
        patched.setattr("breathsync.stream.ward.bed.history.MEASURES", [*MEASURES, Added])
        with closing(History(tmp_path, 1010)) as history:
            history.add_trend({"time": 1005, "heart_rate_bpm": 70, "order": 2.5})
            history.save()
        with closing(History(tmp_path, 1010)) as history:
            assert history.trend(0, 1010)[-1, [1, -1]].tolist() == [70, 2.5]
    with closing(History(tmp_path, 1010)) as history:
        assert history.trend(0, 1010)[[0, -1], :2].tolist() == [[1000, 61.5], [1005, 70]]


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_history_opens_whole_and_gains_the_nights_events(tmp_path, version):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as file:
        file.executescript((Path(__file__).parent / "history_1.sql").read_text())
        file.executescript("""
            INSERT INTO entries VALUES (1020, 'raised', 'No breath for 20 s.', 'high');
            INSERT INTO entries VALUES (1021, 'raised', 'Heart rate below 40 a minute.', 'high');
            INSERT INTO entries VALUES (1034, 'cleared', 'No breath for 31 s.', 'high');
            INSERT INTO entries VALUES (1061, 'cleared', 'Heart rate below 40 a minute.', 'high');""")
        if version == 2:
            file.executescript("ALTER TABLE trend ADD added REAL; UPDATE trend SET added = 7; PRAGMA user_version = 2")
    with closing(History(tmp_path, 1100)) as history:
        history.add_event(event := BreathingEvent(1070, 1090, "apnoea", "absent", 88.0, 5.0))
        history.save()
    with closing(History(tmp_path, 1100)) as history:
        assert history.events == (event,) and history.trend(0, 1100)[0, :3].tolist() == [1000, 61.5, 14]
        lines = [(line["look"], line["start"], line["end"]) for line in log_lines(history.entries(0))]
        assert lines == [("note", 1001, 1001), ("pause", 1000, 1031), ("limit", 1021, 1061)]
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as file:
        assert version == 1 or file.execute("SELECT added FROM trend").fetchall() == [(7,)]


def test_only_another_code_or_a_new_patient_begins_a_stay_and_a_restart_undoes_neither(tmp_path):
    def start(subject, **how):
        with closing(BedFolder("1", tmp_path, None, subject, **how)) as home:
            home.history.add(Entry(time.time(), "note", str(home.subject)))
            home.begin(tmp_path / "run.xdf")
            return [entry.text for entry in home.history.entries(0)]

    assert [start("A"), start("A"), start(None)] == [["A"], ["A"] * 2, ["A"] * 3]
    assert [start("B", is_new=True), start("A"), start("C"), start("A")] == [["B"], ["B"] * 2, ["C"], ["A"]]
    assert len([*tmp_path.glob("stays/*/history.sqlite")]) == 3


def test_a_moment_is_read_by_the_time_of_day_from_a_recording_that_is_still_being_made(tmp_path):
    began, signals = time.time(), PastSignals(tmp_path)
    with closing(Recorder(path := tmp_path / "run.xdf", RecordedSettings(), 50.0)) as recorder:
        for event in (Tick(50.0), Opened(1, header("belt", ["Resp"], 10), {0: "resp"}), ClockOffset(1, 0.0, 50.0)):
            recorder.write(event)
        for second in range(400):
            stamps = second + np.arange(10) / 10
            if not 300 <= second < 305:
                recorder.write(Samples(1, stamps, stamps[:, None]))
            recorder.write(Tick(51.0 + second))
            if second in (100, 399):
                os.utime(path, (began + second,) * 2)
                ((*_, rows),) = signals.between(began + second - 100, began + second - 80)
                known = rows[np.isfinite(rows[:, 1])]
                assert known[:, 0] - began == pytest.approx(known[:, 1], abs=0.5)
                assert len(known) == pytest.approx(200 if second == 100 else 150, abs=6)


def test_a_damaged_history_is_set_aside_and_a_newer_one_is_left_alone(tmp_path):
    (tmp_path / "history.sqlite").write_text("rubbish " * 500)
    with closing(History(tmp_path)) as history:
        assert "was damaged" in history.notice
    assert next(tmp_path.glob("history_damaged*")).read_text().startswith("rubbish")
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as file:
        file.execute("PRAGMA user_version = 4")
    with pytest.raises(InputError, match="Upgrade"):
        History(tmp_path)


def test_a_folder_serves_one_bed_and_one_monitor(tmp_path):
    with closing(BedFolder("1", tmp_path)) as home:
        home.begin(tmp_path / "first.xdf")
        with pytest.raises(InputError, match="Another monitor"):
            BedFolder("1", tmp_path)
    with pytest.raises(InputError, match='history of the bed "1"'):
        BedFolder("2", tmp_path)


def test_any_name_gives_its_own_folder_within_sessions():
    names = ["..", "../x", "a/b", "a\\b", "a_b", "a%2Fb", "CON", "x.", "3:a*", "🛏" * 40, "🛏" * 39]
    folders = [usual_folder(name) for name in names]
    assert len(set(folders)) == len(names)
    assert all(one.parent == Path("sessions") and not set(one.name) & set("\\:*.") for one in folders)
    assert max(len(one.name.encode()) for one in folders) < 255


def test_only_retention_deletes_and_only_this_beds_old_recordings(tmp_path):
    for name, bed, days in (("old", "1", 8), ("new", "1", 6), ("other", "2", 8), ("plain", None, 8)):
        Recorder(path := tmp_path / f"{name}.xdf", RecordedSettings(bed=bed), 0.0).close()
        os.utime(path, (time.time() - days * 86_400,) * 2)
    shutil.copystat(tmp_path / "old.xdf", shutil.copy(__file__, tmp_path / "broken.xdf"))
    for keep_days, deleted in ((None, []), (7, ["old.xdf"])):
        with closing(BedFolder("1", tmp_path, keep_days)) as home:
            assert [path.name for path in home.delete_expired(time.time())] == deleted
    assert len(list(tmp_path.glob("*.xdf"))) == 4


def test_the_log_rotates(tmp_path):
    with closing(BedFolder("1", tmp_path)) as home:
        for _ in range(100):
            home.log.handle(logging.makeLogRecord({"msg": "x" * 100_000}))
    sizes = [path.stat().st_size for path in tmp_path.glob("bed.log*")]
    assert len(sizes) == OLD_LOGS + 1
    assert max(sizes) <= LOG_BYTES


def test_an_older_historys_alert_whose_words_changed_gets_no_length():
    told = [(0, "raised", "Refused."), (60, "cleared", "Timed out."), (900, "raised", "Refused.")]
    told += [(930, "cleared", "Refused."), (950, "raised", "Refused."), (960, "cleared", "Timed out.")]
    lines = log_lines(Entry(*entry) for entry in (*told, (2000, "stopped", ""), (2010, "started", "")))
    assert [line["more"] for line in lines[:3]] == ["(length unknown)", "(30 s)", "(length unknown)"]


@pytest.mark.parametrize(("apnoea_s", "more"), [((996, 1030), "(34 s)"), ((1008, 1022), "(25 s)")])
def test_a_pause_in_the_log_is_never_shorter_than_its_alert_said(apnoea_s, more):
    told = [(1020, "raised", "No breath for 20 s."), (1028, "cleared", "No breath for 25 s.")]
    [line] = log_lines([Entry(*entry) for entry in told], [BreathingEvent(*apnoea_s, "apnoea")])
    assert line["more"] == more
