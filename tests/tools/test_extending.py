"""A measure, a kind of signal and a format, each added from outside the package by one file of docs/examples."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pylsl
import pytest
from playwright.sync_api import expect

import breathsync
from benchmark.study import write_subject
from breathsync.dashboard.pages.pair_status import pair_row
from breathsync.dsp.models.subject import Subject
from breathsync.stream.session.watcher import SweepView
from support.needs import uses_lsl
from support.programs import PATIENCE_S, summary, table, wait_for
from validation.mosquitto import subscribed
from validation.runs import virtual_person

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PLUGINS = [part for name in ("correlation", "skin", "npz_format") for part in ("--plugin", EXAMPLES / f"{name}.py")]
RATE_HZ, LAG_S = 250, 1.2


@pytest.fixture(scope="module")
def arrays():
    """The skin's signal is breathing, `LAG_S` late, with noise."""
    person, times_s = virtual_person(Subject(seed=6), 240, None), np.arange(240 * RATE_HZ) / RATE_HZ
    belt_s = np.arange(len(person.resp.values)) / person.resp.rate_hz
    belt, skin = (np.interp(times_s - lag_s, belt_s, person.resp.values) for lag_s in (0, LAG_S))
    noise = np.random.default_rng(0).normal(0, belt.std(), len(skin))
    return {"ECG": person.ecg.values, "Belt": belt, "Left EDA": skin + noise}


@pytest.fixture
def recording(arrays, tmp_path):
    np.savez(tmp_path / "one.npz", rate_hz=RATE_HZ, **arrays)
    return tmp_path / "one.npz"


class Spread(breathsync.Measure):
    name = "spread"
    fields = (breathsync.Field("sd", "How <b>wide</b>."), breathsync.Field("mood", format="s"))

    def update(self, window):
        return {"sd": window.signal.std() if window.end_s % 2 else np.nan, "mood": f"={window.earlier['cycles']}"}


def test_they_reach_the_table_mqtt_and_the_pages(programs, recording, broker, page, tmp_path):
    command = "replay", recording, "--bed", 1, "--mqtt", broker.url, "--no-browser", "--port", 0, "--out", "out"
    with subscribed(broker.port) as subscriber:
        replay = programs.start(*command, "--window", 30, "--speed", 8, *PLUGINS)
        page.goto(replay.url + "dashboard")
        row = page.locator('[data-pair="resp~skin"]')
        expect(row).to_contain_text("Skin conductance")
        expect(row).to_contain_text(f"best_lag_s {LAG_S} s")
        expect(page.get_by_title("Left EDA")).to_be_visible()
        row.click()
        page.click("#tab-step")
        expect(page.locator("#panel-field_best_r canvas").first).to_be_visible()
        assert not page.locator("#panel-field_best_lag_s").count()
        plotted = """() => document.querySelector("#panel-field_best_r .plot").plot.renderers[0].data_source.data.y"""
        wait_for(
            lambda: page.evaluate(f"Math.min(...({plotted})(), 2)") < 2 and page.evaluate(f"({plotted})()[0]") > 0.95
        )
        sent = wait_for(
            lambda: [one for one in subscriber.on("results") if one["pairs"].get("resp~skin", {}).get("best_r")]
        )
        assert sent[0]["pairs"]["resp~skin"]["best_lag_s"] == LAG_S
        assert sent[0]["signals"]["skin"] == "good"
        page.goto(replay.url)
        expect(page.locator("#plot svg")).to_contain_text("best_r")
        expect(page.locator("#plot svg path.line")).to_have_count(4)
        assert replay.ask("/command", {"speed": "max"})[0] == 200
        page.goto("data:,")
        replay.ends()
    rows = [row for row in table(tmp_path / "out", "windows") if row["pair"] == "resp~skin"]
    assert {row["best_lag_s"] for row in rows} == {"", str(LAG_S)}
    assert (rows[0]["correlation_reason"], rows[100]["correlation_reason"]) == ("warming up", "")
    assert float(rows[100]["gamma"]) > 0.9
    assert summary(tmp_path / "out")["channels"]["skin"] == "Left EDA"
    assert summary(tmp_path / "out")["measures"]["correlation"]["best_lag_s"]["unit"] == "s"


def test_a_kind_gets_its_option_and_a_place_in_the_report(programs, recording, tmp_path):
    assert "--skin CHANNEL" in programs.run("analyze", "--help", *PLUGINS)
    assert "not of a known kind" in programs.run("analyze", recording, status=2)
    programs.run("analyze", recording, "--skin", "ECG", "--out", "out", *PLUGINS)
    assert summary(tmp_path / "out")["channels"] == {"ecg": None, "resp": "Belt", "rr": None, "eeg": [], "skin": "ECG"}
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>Skin conductance: in step" in report and "Correlation with breathing, at the best lag." in report


@pytest.mark.slow
def test_a_studys_workers_load_the_plugins_and_a_changed_one_is_run_again(programs, recording, tmp_path):
    (folder := tmp_path / "study").mkdir()
    shutil.copy(recording, folder)
    mine = Path(shutil.copy(EXAMPLES / "correlation.py", tmp_path))
    command = "study", folder, "--out", "out", "--window", 60, "--plugin", mine, *PLUGINS[2:]
    assert "1 to analyse" in programs.run(*command)
    assert "resp~skin" in {row["pair"] for row in table(tmp_path / "out", "pairs")}
    (place,) = (tmp_path / "out" / "recordings").iterdir()
    assert any(row["best_r"] for row in table(place, "windows"))
    assert summary(place)["settings"]["analysis"]["window_s"] == 60
    assert "0 to analyse" in programs.run(*command)
    mine.write_text(mine.read_text(encoding="utf-8").replace(".3f", ".2f"), encoding="utf-8")
    assert "1 to analyse" in programs.run(*command)


def test_a_measure_that_is_passed_in_serves_that_analysis_alone(arrays):
    found = breathsync.analyze(arrays, RATE_HZ, measures=[Spread])
    windows = found.tables["windows"].query("pair == 'resp~hrv'").dropna(subset="gamma")
    assert list(windows)[-3:] == ["sd", "mood", "spread_reason"]
    assert (windows["sd"].notna() == (windows["time_s"] % 2 == 1)).all()
    assert windows["sd"].median() == pytest.approx(found.tables["protocol"]["sdnn_ms"][0] / 1000, rel=0.15)
    assert (windows["mood"] == "'=" + windows["cycles"].astype(int).astype(str)).all()
    assert "How &lt;b&gt;wide" in found.figures["resp~hrv"].html
    assert "sd" not in breathsync.analyze(arrays, RATE_HZ, duration_s=20).tables["windows"]


@uses_lsl
@pytest.mark.slow
def test_a_bed_sends_a_measure_over_lsl_and_keeps_it_in_its_history(programs, recording, tmp_path):
    options = "--headless", "--local", "--lsl-out", "--window", 20, "--bed", 1, "--out", "bed"
    bed = programs.start("monitor", *options, *PLUGINS)
    programs.start("play", recording, "--wait", "--speed", 5, *PLUGINS)
    bed.says("SKIN: Left EDA")

    def lag_s():
        inlet = pylsl.StreamInlet(
            pylsl.resolve_byprop("name", "breathsync results", timeout=PATIENCE_S)[0], recover=False
        )
        try:
            values = dict(zip(inlet.info(5).get_channel_labels(), inlet.pull_sample(5)[0] or (), strict=False))
        except pylsl.util.LostError:  # Its channels follow the pairs, so it is opened again when they come.
            return False
        return values.get("resp~skin best_lag_s", 0) > 0 and values["resp~skin best_lag_s"]

    assert wait_for(lag_s) == pytest.approx(LAG_S, abs=0.21)
    wait_for(
        lambda: sum(bool(row["best_r"]) for row in table(tmp_path / "bed", "windows") if row["pair"] == "resp~hrv") > 30
    )
    bed.process.terminate()
    bed.ends()
    with closing(sqlite3.connect(tmp_path / "bed" / "history.sqlite")) as file:
        assert file.execute("SELECT count(best_r) FROM trend").fetchone()[0] >= 2
        assert file.execute("PRAGMA user_version").fetchone() == (3,)


BROKEN = """import breathsync

@breathsync.register
class Broken(breathsync.Measure):
    name, fields = "broken", [breathsync.Field("share")]

    def update(self, window):
        return {"share": 1 / (window.end_s < 150)}
"""


def test_a_measure_that_fails_is_a_warning_in_a_replay_and_stops_no_other(programs, recording, tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN)
    said = programs.run("replay", recording, "--headless", "--out", "out", "--plugin", "broken.py", *PLUGINS)
    assert "\"broken\" has failed (ZeroDivisionError('division by zero'), in update, line 8)" in said
    rows = {row["time_s"]: row for row in table(tmp_path / "out", "windows") if row["pair"] == "resp~hrv"}
    assert (rows["140"]["share"], rows["160"]["share"], rows["160"]["broken_reason"]) == ("1", "", "broken failed")
    assert rows["160"]["gamma"] and rows["160"]["best_r"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import nothing_at_all", "mine.py, line 1: ModuleNotFoundError"),
        ("def f(:", "SyntaxError"),
        (BROKEN.replace('Field("share")', 'Field("gamma")'), 'line 3: Broken uses the name "gamma", which is taken'),
        (None, "not a Python file"),
    ],
)
def test_a_faulty_plugin_is_refused_with_its_line(programs, tmp_path, text, words):
    if text:
        (tmp_path / "mine.py").write_text(text)
    assert words in programs.run("streams", "--local", "--plugin", "mine.py", status=2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"name": "mcr"}, "is taken"),
        ({"name": "Two words"}, "a short one"),
        ({"fields": ()}, "needs `fields`"),
        ({"fields": [breathsync.Field("time_s")]}, "is taken"),
        ({"fields": [breathsync.Field("a"), breathsync.Field("a")]}, "is taken"),
        ({"fields": [breathsync.Field("a", format="%d")]}, "has the format"),
        ({"every_s": 0.5}, "whole number"),
    ],
)
def test_an_ill_formed_measure_is_refused_before_anything_is_written(arrays, tmp_path, changes, words):
    with pytest.raises(breathsync.InputError, match=words):
        breathsync.analyze(arrays, RATE_HZ, measures=[type("Odd", (Spread,), changes)], out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("result", [0.5, None, {"wrong": 1}, [1, 2], {"sd": [1, 2]}])
def test_a_result_that_is_not_the_declared_one_says_what_is_wanted(arrays, result):
    with pytest.raises(ValueError, match="spread's update must return"):
        breathsync.analyze(arrays, RATE_HZ, measures=[type("Odd", (Spread,), {"update": lambda *_: result})])


def test_the_command_says_that_with_no_traceback(programs, recording, tmp_path):
    (tmp_path / "odd.py").write_text(BROKEN + "\nBroken.update = lambda self, window: 0.5\n")
    said = programs.run("analyze", recording, "--plugin", "odd.py", *PLUGINS, status=2)
    assert "Error: broken's update must return" in said and "Traceback" not in said


def test_the_page_says_in_words_why_a_measure_has_no_value(arrays):
    idle = type("Idle", (Spread,), {"update": lambda *_: breathsync.Absent("not today")})
    snapshot = breathsync.analyze(arrays, RATE_HZ, measures=[idle])._outcome.snapshot
    assert pair_row(snapshot, SweepView(), "resp~hrv")["added"] == "spread: No result (not today)."


def test_a_measure_that_has_no_value_is_still_called_only_as_often_as_it_asks(arrays):
    called_s = []

    def update(self, window):
        called_s.append(window.end_s)
        assert "gamma" in window.earlier and "p_corrected" not in window.earlier
        return breathsync.Absent("not today")

    breathsync.analyze(arrays, RATE_HZ, measures=[type("Rare", (Spread,), {"update": update, "every_s": 30})])
    assert called_s[1:] == [120, 150, 180, 210]


@pytest.mark.slow
def test_a_study_compares_a_users_measure_as_it_does_ours(programs, tmp_path):
    (data := tmp_path / "data").mkdir()
    for number in range(12):
        write_subject(data, number, 0.06 * (number % 2), 200)
    groups = "".join(f"{number},{'strong' if number % 2 else 'none'}\n" for number in range(12))
    (data / "subjects.csv").write_text(f"subject,group\n{groups}", encoding="utf-8")
    programs.run("study", data, "--eeg", "O1", "--window", 60, "--out", "out", "--plugin", EXAMPLES / "correlation.py")
    out = tmp_path / "out"
    first = next(row for row in table(out, "pairs") if row["pair"] == "resp~hrv")
    windows = table(out / table(out, "recordings")[0]["folder"], "windows")
    for field in ("best_r", "best_lag_s"):
        own = [float(row[field]) for row in windows if row["pair"] == "resp~hrv" and row[field]]
        assert float(first[f"median_{field}"]) == pytest.approx(np.median(own), abs=1e-6)
    means = {(row["group"], row["pair"], row["measure"]): row for row in table(out, "measures")}
    strong, none = (float(means[group, "resp~hrv", "median_best_r"]["mean"]) for group in ("strong", "none"))
    assert strong > none + 0.3 and means["none", "resp~hrv", "median_best_lag_s"]["unit"] == "s"
    p_values = {
        row["pair"]: float(row["p_corrected"]) for row in table(out, "comparisons") if row["measure"] == "median_best_r"
    }
    assert p_values["resp~hrv"] <= 0.05 < p_values["resp~eeg:O1"]
    assert "median best_r" in (out / "report.html").read_text(encoding="utf-8")


def test_a_measure_may_give_its_own_state_any_usual_name(arrays):
    class Keeping(Spread):
        def __init__(self, pair, settings):
            super().__init__(pair, settings)
            self.epochs, self.details, self.take, self.correct, self._result, self._held = [], [], [], [], [], []

    tables = [breathsync.analyze(arrays, RATE_HZ, measures=[own]).tables["windows"] for own in (Spread, Keeping)]
    assert tables[0]["sd"].notna().any()
    assert tables[0].equals(tables[1])
