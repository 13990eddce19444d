"""What is written is whole or absent, on a full disk, after a kill, and beside a file that Excel holds."""

import errno
from pathlib import Path

import pytest

import breathsync
from breathsync.stream.core.errors import UnsavedError
from breathsync.stream.outputs.table_files import TableFiles
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.session.replay_session import Replay
from breathsync.stream.study.tidy import COLUMNS, write_tables
from breathsync.stream.ward.bed.bed_folder import BedFolder
from breathsync.tools.commands.export import Target, export
from breathsync.tools.commands.shared.terminal import close_session
from support.body import BELT, ECG, RATE_HZ, opened
from support.needs import posix_only

SIGNALS = {"ECG": ECG, "Resp": BELT}


@pytest.fixture
def recording(tmp_path):
    write_recording(tmp_path / "a.xdf", opened(SIGNALS, RATE_HZ))
    return tmp_path / "a.xdf"


@pytest.fixture
def excel(monkeypatch):
    """As on Windows, a file whose name is in this set can be read, but not written, replaced, renamed or removed."""
    held = set()

    def guard(name, touches):
        real = getattr(Path, name)

        def guarded(path, *rest, **more):
            if any(Path(one) in held for one in touches(path, *rest)):
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return real(path, *rest, **more)

        monkeypatch.setattr(Path, name, guarded)

    guard("open", lambda path, mode="r", *_: [path] * ("w" in mode))
    for name in ("replace", "rename", "unlink"):
        guard(name, lambda *paths: paths)
    return held


def fill_up(monkeypatch, suffix):
    """Files of this kind take a few bytes, and then the disk is full."""
    real = Path.open

    def opening(path, mode="r", *rest, **more):
        if "w" in mode and suffix in path.name:
            with real(path, "w") as file:
                file.write("time_s\n0\n")
            return real(Path("/dev/full"), mode, *rest, **more)
        return real(path, mode, *rest, **more)

    monkeypatch.setattr(Path, "open", opening)


needs_dev_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")


@needs_dev_full
@pytest.mark.parametrize(("to", "suffix"), [("csv", "_events"), ("edf", ".edf"), ("bids", ".json")])
def test_a_cut_export_leaves_nothing_and_can_be_repeated(recording, tmp_path, monkeypatch, to, suffix):
    monkeypatch.setattr("tempfile.tempdir", None)
    with monkeypatch.context() as full:
        fill_up(full, suffix)
        with pytest.raises(OSError, match="No space"):
            export(recording, Target(to), tmp_path / "out", {}, {})
    assert not [one for one in (tmp_path / "out").rglob("*") if one.is_file()]
    export(recording, Target(to), tmp_path / "out", {}, {})


def test_a_data_set_that_a_kill_left_without_its_readme_gets_one(recording, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "dataset_description.json").write_text("{}")
    export(recording, Target.bids, out, {}, {})
    assert "exported by breathsync" in (out / "README").read_text()
    assert (out / "dataset_description.json").read_text() == "{}"


@posix_only
def test_export_says_so_if_its_temporary_file_has_no_room(recording, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", None)
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    export(recording, Target.csv, tmp_path / "compiled", {}, {})
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(breathsync.InputError, match="no room for temporary files"):
            export(recording, Target.csv, tmp_path / "out", {}, {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_killed_analysis_leaves_no_table_and_does_not_block_the_next(recording, tmp_path):
    def kill(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        breathsync.analyze(recording, out=tmp_path / "out", progress=kill)
    assert not [*(tmp_path / "out").glob("*.csv")]
    assert len(breathsync.analyze(recording, out=tmp_path / "out").tables["beats"]) == 71
    assert not [*(tmp_path / "out").glob("*.part")]


def test_figures_of_an_earlier_run_are_kept_and_called_out_of_date(recording, tmp_path, caplog):
    breathsync.analyze(recording, out=tmp_path / "out", duration_s=20).save(figures="svg")
    assert "out of date" not in caplog.text
    breathsync.analyze(recording, out=tmp_path / "out").save(report=False)
    assert "out of date" in caplog.text and [*(tmp_path / "out/figures").glob("*.svg")]


def test_a_table_that_excel_holds_is_written_beside_it(recording, tmp_path, excel):
    breathsync.analyze(recording, out=tmp_path / "out", duration_s=20)
    excel |= {tmp_path / "out/beats.csv", tmp_path / "pairs.csv"}
    results = breathsync.analyze(recording, out=tmp_path / "out")
    assert len(results.tables["beats"]) == 71
    assert "beats (2).csv is new" in results.summary["warnings"][-1]
    (note,) = write_tables(tmp_path, {name: [] for name in COLUMNS})
    assert "pairs (2).csv" in note
    assert (tmp_path / "swapped.csv").exists()


def test_a_bed_starts_though_excel_holds_a_table_of_its_last_run(tmp_path, excel, monkeypatch):
    home = BedFolder("2", tmp_path)
    (held := tmp_path / "alerts.csv").write_text("earlier")
    excel.add(held)
    with monkeypatch.context() as windows:
        windows.setattr("os.rename", lambda *_: held.open("w"))
        windows.setattr("os.unlink", lambda *_: held.open("w"))
        home.begin(tmp_path / "next.xdf")
    TableFiles(tmp_path, ["alerts"], live=True).add("alerts", "new")
    home.close()
    assert [(tmp_path / one).read_text() for one in ("earlier_results/alerts.csv", "alerts (2).csv")] == [
        "earlier",
        "new",
    ]


@needs_dev_full
def test_a_session_outlives_its_tables_and_says_how_to_get_them(recording, tmp_path, monkeypatch):
    fill_up(monkeypatch, "beats.csv")
    Replay(opened(recording), [tables := Tables(tmp_path, live=True)]).run()
    with pytest.raises(UnsavedError, match=r"recorded is safe.*breathsync analyze .*a\.xdf"):
        close_session(tables, recording, set(), report=True, browser=False)
    assert not [*tmp_path.glob("*.csv"), *tmp_path.glob("*.json")]
