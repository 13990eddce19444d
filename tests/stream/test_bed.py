import logging
import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from breathsync.dsp.measures import MEASURES
from breathsync.dsp.stages.fields import Field
from breathsync.dsp.stages.measure import Measure
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Trouble
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.bed.bed_folder import LOG_BYTES, OLD_LOGS, BedFolder, usual_folder
from breathsync.stream.ward.bed.history import Entry, History
from support.programs import wait_for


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


def test_a_damaged_history_is_set_aside_and_a_newer_one_is_left_alone(tmp_path):
    (tmp_path / "history.sqlite").write_text("rubbish " * 500)
    with closing(History(tmp_path)) as history:
        assert "was damaged" in history.notice
    assert next(tmp_path.glob("history_damaged*")).read_text().startswith("rubbish")
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as file:
        file.execute("PRAGMA user_version = 3")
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
