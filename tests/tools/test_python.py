"""The names of `breathsync`, used as a script uses them."""

import doctest
import inspect
import json
import pickle
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import mne
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import breathsync
from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import flag_of
from breathsync.stream.settings.offered import help_of
from breathsync.tools.api.file_request import SETTINGS
from support.devices import Device, heart
from support.needs import uses_lsl
from support.programs import PATIENCE_S, results, summary, table, wait_for
from support.signals import header
from validation.runs import virtual_person

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
RATE_HZ = 250


@pytest.fixture(scope="module")
def frame():
    person, times_s = virtual_person(Subject(seed=5), 330, None), np.arange(330 * RATE_HZ) / RATE_HZ
    slow = {"Resp": person.resp, "O1": person.eeg["O1"], "Fp1": person.eeg["Fp1"]}
    columns = {
        name: np.interp(times_s, np.arange(len(one.values)) / one.rate_hz, one.values) for name, one in slow.items()
    }
    return pd.DataFrame({"ECG": person.ecg.values, **columns}).round(5)


@pytest.fixture(scope="module")
def analysed(frame):
    return breathsync.analyze(frame, RATE_HZ)


def gammas(found, pair):
    return found.tables["windows"].query("pair == @pair").dropna(subset="gamma")


@uses_lsl
@pytest.mark.parametrize(
    "name", sorted({*breathsync.__all__} - {"dsp", "InputError", "Live", "PairWindow", "Variability"})
)
def test_a_public_name_has_an_example_that_gives_the_output_shown(name):
    public, known = getattr(breathsync, name), {one: getattr(breathsync, one) for one in breathsync.__all__}
    example = doctest.DocTestParser().get_doctest(public.__doc__, {"np": np, **known}, name, None, 0)
    assert any(step.want for step in example.examples)
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, "".join(report)


def test_a_file_a_frame_a_raw_and_arrays_give_the_commands_tables(frame, analysed, programs, tmp_path, monkeypatch):
    frame.to_csv(tmp_path / "in.csv", index=False)
    programs.run("analyze", "in.csv", "--rate", RATE_HZ, "--out", "command")
    info = mne.create_info(list(frame), RATE_HZ, ["ecg", "resp", "eeg", "eeg"])
    raw = mne.io.RawArray((frame * [1, 1, 1e-6, 1e-6]).to_numpy().T, info, verbose="error")
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    from_file = breathsync.analyze(tmp_path / "in.csv", rate_hz=RATE_HZ)
    arrays = {label: (column.to_numpy(), RATE_HZ) for label, column in frame.items()}
    written = {path.stem: pd.read_csv(path) for path in (tmp_path / "command").glob("*.csv")}
    assert written["windows"]["delta_mcr"].count() > 50
    loaded = breathsync.load(tmp_path / "in.csv", RATE_HZ)
    for found in (from_file, analysed, *map(breathsync.analyze, (raw, arrays, loaded))):
        assert found.tables.keys() == written.keys()
        for name, expected in written.items():
            pd.testing.assert_frame_equal(found.tables[name], expected, obj=name)
    assert from_file.summary == summary(tmp_path / "command")
    assert not list(empty.iterdir())
    saved = from_file.save(tmp_path / "saved")
    assert results(saved) == results(tmp_path / "command")
    assert {path.name for path in saved.iterdir()} == {path.name for path in (tmp_path / "command").iterdir()}


def test_results_survive_pickling(analysed):
    windows, _ = analysed.tables["windows"], analysed.figures
    assert pickle.loads(pickle.dumps(analysed)).tables["windows"].equals(windows)


def test_a_bad_annotation_of_a_raw_is_left_out(frame):
    raw = mne.io.RawArray(frame[["Resp"]].to_numpy().T, mne.create_info(["Resp"], RATE_HZ), verbose="error")
    raw.set_annotations(mne.Annotations([10], [20], ["BAD_movement"]))
    assert breathsync.analyze(raw).tables["quality"].values.tolist() == [["resp", 10, 30, "marked"]]


def test_saving_replaces_nothing_unasked(analysed, tmp_path):
    analysed.save(tmp_path, report=False)
    with pytest.raises(breathsync.InputError, match=r"already holds results.*overwrite=True"):
        analysed.save(tmp_path, report=False)
    analysed.save(tmp_path, report=False, overwrite=True)
    analysed.figures["resp~hrv"].save(tmp_path / "hrv.html")
    with pytest.raises(breathsync.InputError, match="overwrite=True"):
        analysed.report(tmp_path / "hrv.html")


def test_a_figure_draws_in_a_notebooks_frame_and_labels_stay_text(frame, page, tmp_path):
    found = breathsync.analyze(frame.rename(columns={"O1": "<i>O1"}), RATE_HZ, eeg=["<i>O1"], duration_s=200)
    (tmp_path / "cell.html").write_text(found._repr_html_() + found.figures["resp~eeg:<i>O1"]._repr_html_(), "utf-8")
    page.goto((tmp_path / "cell.html").as_uri())
    inner = page.frame_locator("iframe")
    inner.locator("body[data-drawn]").wait_for()
    assert inner.locator("canvas").count() > 2
    assert "<i>O1" in inner.locator("summary h2").inner_text()
    page.wait_for_function("(one => one.height == one.contentDocument.body.scrollHeight + 60)(frames[0].frameElement)")


def test_the_settings_are_alike_in_python_options_and_config_and_are_recorded(frame, analysed, programs, tmp_path):
    frame.to_csv(tmp_path / "in.csv", index=False)
    settings = {"window_s": 60, "band_hz": [0.15, 0.35], "surrogates": 199, "lf_hz": [0.03, 0.3], "hf_hz": [0.3, 0.5]}
    (tmp_path / "my.toml").write_text("[analysis]\n" + "".join(f"{key} = {one}\n" for key, one in settings.items()))
    options = [
        "--window",
        "60",
        "--band",
        "0.15,0.35",
        "--surrogates",
        "199",
        "--lf-band",
        "0.03,0.3",
        "--hf-band",
        "0.3,0.5",
    ]
    programs.run("replay", "in.csv", "--rate", RATE_HZ, "--headless", "--out", "options", *options)
    found = breathsync.analyze(tmp_path / "in.csv", RATE_HZ, **settings)
    configured = breathsync.analyze(tmp_path / "in.csv", RATE_HZ, config=tmp_path / "my.toml")
    assert results(tmp_path / "options") == results(found.save(tmp_path / "python", report=False))
    assert all(found.tables[name].equals(configured.tables[name]) for name in ("windows", "protocol"))
    assert settings.items() <= found.summary["settings"]["analysis"].items()
    mixed, usual = gammas(found, "resp~eeg:Fp1"), gammas(analysed, "resp~eeg:Fp1")
    assert usual["time_s"].min() - mixed["time_s"].min() == 40
    assert (mixed["p_value"].min(), usual["p_value"].min()) == (0.005, 0.01)
    assert {*mixed["band_low_hz"], *mixed["band_high_hz"]} == {0.15, 0.35}
    # Breathing at 0.25 Hz moves from the high band into the low one.
    before, after = (one.tables["protocol"].iloc[0] for one in (analysed, found))
    assert after["lf_ms2"] == pytest.approx(before["lf_ms2"] + before["hf_ms2"], rel=0.2)
    assert after["hf_ms2"] < 0.2 * before["hf_ms2"]
    assert "fixed at 0.15–0.35 Hz" in found.report().html


def test_a_band_that_no_ratio_reaches_gives_a_reason_and_no_number(frame):
    found = breathsync.analyze(frame, RATE_HZ, band_hz=(0.9, 1.2), duration_s=200)
    assert gammas(found, "resp~hrv").empty and not gammas(found, "resp~heartbeat").empty
    assert "the chosen band holds no ratio of the breathing rate" in found.summary["pairs"]["resp~hrv"]["reasons"]
    assert found.tables["protocol_pairs"].query("pair == 'resp~hrv'")["gamma"].isna().all()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"window_s": 3}, "`window_s` is 3, but it should be greater than or equal to 20"),
        ({"surrogates": 9}, "`surrogates` is 9"),
        ({"band_hz": (0.2, 0.1)}, "two rising frequencies"),
        ({"lf_hz": 0.1}, "two rising frequencies in Hz"),
        ({"band_hz": (8, 12)}, "up to 2"),
        ({"lf_hz": (0.04, 0.2)}, "no overlap"),
        ({"config": {"window_s": 60}}, "path of a config file"),
        ({"window": 60}, "Did you mean window_s"),
        ({"ecg": "V9"}, '`ecg` names "V9"'),
        ({"ecg": ["ECG", "O1"]}, "should be a channel's label"),
        ({"ecg": "ECG", "rr": "O1"}, "`ecg` and `rr` both name"),
        ({"rate_hz": None}, "Give it with `rate_hz`"),
        ({"duration_s": -1}, "`duration_s` is -1"),
        ({"phase": "fourier"}, "Choose from hilbert"),
        ({"measures": [len]}, "is no measure"),
    ],
)
def test_a_bad_setting_is_named_as_python_spells_it(frame, keywords, words):
    with pytest.raises(breathsync.InputError, match=words):
        breathsync.analyze(frame, **{"rate_hz": RATE_HZ} | keywords)


def test_the_command_line_names_the_flag(programs):
    assert "Error: --window is 3, but" in programs.run("analyze", "in.csv", "--window", 3, status=2)
    assert "Error: --lf-band is" in programs.run("analyze", "in.csv", "--lf-band", "low", status=2)


def test_cyrillic_labels_are_read_with_their_encoding(frame, programs, tmp_path):
    frame[["Resp"]].set_axis(["Дыхание пациента"], axis=1).to_csv(tmp_path / "in.csv", index=False, encoding="cp1251")
    command = "replay", "in.csv", "--rate", RATE_HZ, "--headless", "--out", "out", "--resp", "Дыхание пациента"
    assert "--encoding" in programs.run(*command, status=2)
    programs.run(*command, "--encoding", "cp1251")
    assert summary(tmp_path / "out")["channels"]["resp"] == "Дыхание пациента"


def test_the_single_steps_give_the_numbers_of_the_whole(frame, analysed):
    signals, block = breathsync.load(frame, RATE_HZ), analysed.tables["protocol"].iloc[0]
    assert np.array_equal(signals.ecg.values, frame["ECG"])
    onsets_s = breathsync.find_breaths(signals.resp.values, RATE_HZ)
    assert onsets_s == pytest.approx(analysed.tables["breaths"]["time_s"].to_numpy(), abs=0.006)
    figures = breathsync.heart_rate_variability(breathsync.dsp.detect_beats(signals.ecg.values, RATE_HZ))
    for name in ("heart_rate_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2"):
        assert getattr(figures, name) == pytest.approx(block[name], rel=0.02)
    alone = breathsync.windowed_gamma(frame["Resp"], frame["Fp1"], RATE_HZ).dropna(subset="gamma")
    whole = gammas(analysed, "resp~eeg:Fp1")
    assert alone[["time_s", "gamma", "p_value"]].to_numpy() == pytest.approx(
        whole[["time_s", "gamma", "p_value"]].to_numpy(), abs=1e-4
    )


def test_loading_keeps_a_gap_as_nan(frame):
    timed = frame.set_index(pd.Index(np.arange(len(frame)) / RATE_HZ, name="time_s"))
    belt = breathsync.load(timed.query("not 100 <= time_s < 110"))["Resp"]
    assert belt.times_s[np.isnan(belt.values)][[0, -1]] == pytest.approx([100, 110], abs=0.01)
    assert np.array_equal(belt.values[-1000:], frame["Resp"][-1000:])


@pytest.mark.parametrize(
    ("beats", "words"), [([0.8, 0.9, 0.8], "cumsum"), ([0, 800, 1600], "Pass seconds"), ([[1, 2]], "one row")]
)
def test_intervals_or_milliseconds_in_place_of_beat_times_are_refused(beats, words):
    with pytest.raises(breathsync.InputError, match=words):
        breathsync.heart_rate_variability(beats)


@uses_lsl
def test_a_script_gets_each_second_once_and_drives_the_pacer(tmp_path):
    updates, fullness = [], []
    with breathsync.live(demo=True, sound=False, out=tmp_path, window_s=20) as session:
        with pytest.raises(breathsync.InputError, match="still running"):
            _ = session.results
        for rate_per_min in (20, 30):
            session.note(f"trial at {rate_per_min}")
            session.start_pacer(rate_per_min=rate_per_min, duration_s=6)
            for update in session:
                updates.append(update)
                fullness.append(session.lung_fullness)
                if not session.pacing:
                    break
    updates += session.poll()
    assert [one.time_s for one in updates] == list(range(1, len(updates) + 1))
    assert updates[-1].heart_rate_bpm == pytest.approx(64, abs=10)
    beats_s = [beat_s for one in updates for beat_s in one.beats_s]
    assert beats_s == pytest.approx(session.results.tables["beats"]["time_s"][: len(beats_s)].tolist(), abs=1e-4)
    assert np.ptp([one for one in fullness if one is not None]) > 0.3
    assert session.results.tables["protocol"]["cued_per_min"].tolist() == [20, 30]
    assert [row["text"] for row in table(tmp_path, "markers")] == ["trial at 20", "trial at 30"]
    assert session.latest is None
    (recording,) = tmp_path.glob("*.xdf")
    assert breathsync.analyze(recording).summary["settings"]["analysis"]["window_s"] == 20


@uses_lsl
def test_a_script_pauses_the_pacer_and_hears_of_a_lost_stream(tmp_path):
    with ExitStack() as plugged, ExitStack() as running:
        plugged.enter_context(Device(header("strap", ["ECG"]), heart))
        session = running.enter_context(breathsync.live(out=tmp_path, local=True, sound=False, resp="none"))
        session.start_pacer("sweep")
        assert next(one.heart_rate_bpm for one in session if one.heart_rate_bpm) == pytest.approx(75, abs=1)
        session.pause_pacer()
        wait_for(lambda: session.lung_fullness is None)
        assert session.pacing
        session.resume_pacer()
        wait_for(lambda: session.lung_fullness)
        plugged.close()
        lost = next(one for one in session if one.alerts)
    assert ("stream is lost" in lost.alerts[0], lost.heart_rate_bpm) == (True, None)


@uses_lsl
def test_a_script_that_forgets_to_stop_still_ends_with_whole_files(tmp_path):
    script = "import breathsync; next(iter(breathsync.live(demo=True, sound=False, out='out')))"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=PATIENCE_S, capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (0, False)
    assert summary(tmp_path / "out")["duration_s"] >= 1


@uses_lsl
def test_a_script_with_no_streams_gets_an_error_and_leaves_nothing(tmp_path):
    with pytest.raises(breathsync.InputError, match="No LSL stream was found"):
        breathsync.live(out=tmp_path / "none", local=True, timeout_s=1)
    assert not list(tmp_path.iterdir())


@uses_lsl
def test_the_notebook_runs_and_finds_the_truth(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=3 * PATIENCE_S, resources={"metadata": {"path": tmp_path}}).execute()
    shown = json.dumps([cell.get("outputs") for cell in notebook.cells], ensure_ascii=False)
    for words in ("EEG: locked at O1", "image/png", "<iframe srcdoc"):
        assert words in shown
    (saved,) = tmp_path.glob("*/results")
    kinds = {row["pair"]: row["kind"] for row in table(saved, "verdicts")}
    assert [kinds[f"resp~eeg:{label}"] for label in ("O1", "Fp1", "Cz")] == ["locked", "mixed", "absent"]


def test_each_declared_setting_is_an_option_and_a_keyword_with_one_help(programs):
    shown = " ".join(programs.run("analyze", "--help").split())
    keywords = inspect.signature(breathsync.analyze).parameters
    for name in SETTINGS:
        assert f"--{flag_of(name)} " in shown and name in keywords
        assert help_of(name) in " ".join(breathsync.analyze.__doc__.split())
    assert "--window S The length of γ's window. From 20 to 1800. By default 100." in shown
    assert "--window is 5, but" in programs.run("analyze", "a.edf", "--window", 5, status=2)
    assert "give --eeg-bands 8-12." in programs.run("analyze", "a.edf", "--band", "8,12", status=2)
    assert "--from is -1.0, but" in programs.run("analyze", "a.edf", "--from", -1, status=2)
    with pytest.raises(breathsync.InputError, match="`window_s` is 5, but"):
        breathsync.analyze("a.edf", window_s=5)
