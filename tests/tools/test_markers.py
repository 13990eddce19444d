"""Markers' phases and their tests, from the signals to the tables, the report, a study and MNE."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import breathsync
from breathsync.dashboard.words.marker_text import marker_findings
from breathsync.dsp.events.marker_results import BY_DESIGN, CANNOT_TELL, MarkerResults
from breathsync.dsp.events.phase_tests import clustering, dependence
from breathsync.dsp.events.settled_phases import Cycles
from breathsync.dsp.present.plan import AIM, AIM_AFTER_BEAT, SKIPPED
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Opened, marker_values
from breathsync.stream.formats.event_table import read_events
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.recording.edits_file import EditsFile
from breathsync.stream.review.editor import Editor
from breathsync.stream.review.review_session import Review
from breathsync.stream.session.replay_session import Replay
from breathsync.stream.settings.recorded import NO_SETTINGS
from breathsync.stream.study.marker_tests import group_marker_tests
from breathsync.tools.api.file_request import FileRequest

RATE_HZ, INHALING = 100, 0.35
SHORT_MEMORY = NO_SETTINGS.updated(analysis=AnalysisSettings(kept_s=620, history_s=320))
RANDOM = np.random.default_rng(0)
ONSETS_S = np.cumsum(np.insert(RANDOM.uniform(3, 5, 600), 40, 24))  # One breath is followed by a pause.
BEATS_S = np.delete(np.cumsum(RANDOM.uniform(0.78, 0.84, 3000)), 300)  # One beat is missed.


def at_phase(phase_deg, breaths):
    share = np.interp(phase_deg, (0, 180, 360), (0, INHALING, 1))
    return ONSETS_S[breaths] + share * np.diff(ONSETS_S)[breaths]


def signals(duration_s):
    times_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    lengths_s = np.diff(ONSETS_S).clip(max=5)
    edges_s = ONSETS_S[:-1, None] + lengths_s[:, None] * [0, INHALING, 1 - 1e-9]
    turns = np.interp(times_s, edges_s.ravel(), (np.arange(len(lengths_s))[:, None] + [0, 0.5, 1]).ravel())
    from_beat_s = times_s - BEATS_S[((BEATS_S[1:] + BEATS_S[:-1]) / 2).searchsorted(times_s)]
    noise = 0.003 * np.random.default_rng(1).normal(size=(2, len(times_s)))
    return {"Resp": noise[0] - np.cos(2 * np.pi * turns), "ECG": noise[1] + np.exp(-((from_beat_s / 0.015) ** 2))}


def apart_deg(first, second):
    return np.abs((np.asarray(first) - second + 180) % 360 - 180)


def events(count=110):
    random = np.random.default_rng(2)
    breaths, phases_deg = np.delete(np.arange(5, count + 5), 34), random.uniform(0, 360, count - 1)
    times_s = 0.4 + 0.05 * np.cos(np.radians(phases_deg - 270)) + random.normal(0, 0.03, count - 1)
    probes = pd.DataFrame({"onset": at_phase(phases_deg, breaths), "trial_type": "probe", "rt": times_s})
    presses = pd.DataFrame({"onset": at_phase(random.normal(90, 30, count - 1), breaths), "trial_type": "press"})
    return pd.concat([probes.assign(trial=breaths), presses])


@pytest.fixture(scope="module")
def results():
    return breathsync.analyze(signals(500), RATE_HZ, events=events())


@pytest.mark.parametrize("phase_deg", [45, 90, 180, 270])
def test_breathing_phase_runs_through_both_onsets(results, phase_deg):
    found = results.phase_at(at_phase(phase_deg, np.arange(45, 110)))["breathing_phase_deg"]
    assert np.median(apart_deg(found, phase_deg)) < 10


def test_cardiac_phase_runs_from_beat_to_beat(results):
    found = results.phase_at(BEATS_S[20:250] + 0.25 * np.diff(BEATS_S)[20:250])["cardiac_phase_deg"]
    assert apart_deg(found, 90).max() < 4


def test_there_is_no_phase_in_a_pause_at_a_missed_beat_or_outside(results):
    found = results.phase_at([ONSETS_S[39] + 12, BEATS_S[299] + 0.4, -5, 900, np.nan])
    assert found["breathing_phase_deg"].isna().tolist() == [True, False, True, True, True]
    assert found["cardiac_phase_deg"].isna().tolist() == [False, True, True, True, True]


def test_what_was_planted_is_found_and_nothing_else(results):
    tests = results.tables["marker_tests"].fillna({"value": ""})
    found = tests[tests["p_corrected"] <= 0.05]
    assert found[["kind", "phase", "value"]].to_numpy().tolist() == [
        ["press", "breathing", ""],
        ["probe", "breathing", "rt"],
    ]
    assert apart_deg(found["phase_deg"], [90, 270]).max() < 20
    assert found["size"].iloc[1] == pytest.approx(0.05, rel=0.25)
    assert "trial" not in {*tests["value"]}
    assert "“press” clusters at" in results.report().html and "breathing_circle" in results.figures["markers"].panels
    assert results.tables["markers"]["text"].isin(["press", "probe"]).all()


def test_a_live_table_has_each_marker_at_once_and_ends_as_that_of_a_file(tmp_path):
    given, table = signals(900), events(215)
    whole = breathsync.analyze(given, RATE_HZ, events=table)
    request = FileRequest(None, None, {"rate_hz": RATE_HZ, "events": table})
    recording, tables, seen = request.prepare(request.open(given)), Tables(tmp_path, live=True), []
    recording.settings = SHORT_MEMORY

    class Reader(Sink):
        def take(self, findings, analysis):
            seen.extend(findings.markers)
            assert (tmp_path / "markers.csv").read_bytes().count(b"\n") == 1 + len(seen)

    Replay(recording, [tables, Reader()], measures=whole._outcome.snapshot.measures).run()
    assert tables.outcome.snapshot.settings.kept_s == 620
    assert tables.text("markers") == whole._sink.text("markers")
    assert "only those from 4:" in str(*marker_findings(tables.outcome.markers))
    assert "only those" not in str(*marker_findings(whole._outcome.markers))
    rows = whole.tables["markers"]
    assert rows["breathing_phase_deg"].notna().mean() > 0.95
    assert (
        np.nanmax(apart_deg(rows["breathing_phase_deg"], whole.phase_at(rows["time_s"])["breathing_phase_deg"])) < 0.3
    )


def test_a_review_gives_the_phases_of_markers_that_its_end_has_forgotten(tmp_path):
    pd.DataFrame(signals(900)).to_csv(path := tmp_path / "in.csv", index=False, float_format="%.4f")
    request = FileRequest(None, None, {"rate_hz": RATE_HZ, "events": events(215)})
    (recording := request.open(path)).settings = SHORT_MEMORY
    review = Review(Editor(EditsFile(recording, None), request.prepare), tmp_path, speed=np.inf)
    assert review.run(lambda: False).snapshot.settings.kept_s == 620
    whole = breathsync.analyze(path, RATE_HZ, events=events(215))
    assert (tmp_path / "markers.csv").read_bytes().decode() == whole._sink.text("markers")


def test_triggers_are_judged_and_are_no_finding(results):
    times_s = at_phase(120, np.arange(50, 80)).tolist()
    markers = [Marker(time_s, "", "", 0, "trigger 90", {AIM: 90}) for time_s in times_s]
    markers += [Marker(time_s + 0.02, "", "", 0, "tone") for time_s in times_s]
    markers += [Marker(beat_s - 0.03, "", "", 0, "trigger R+0", {AIM_AFTER_BEAT: 0}) for beat_s in BEATS_S[20:25]]
    found = MarkerResults(results._outcome.snapshot, [*markers, Marker(9, "", "", 0, SKIPPED)])
    by_breath, by_beat = found.triggers.kinds
    assert (by_breath.fired, by_breath.near_share, found.triggers.skipped) == (30, 1, 1)
    assert (by_breath.aim_deg, by_beat.aim_deg) == (90, None)
    assert by_breath.median_error_deg == pytest.approx(30, abs=8)
    assert by_beat.median_after_beat_s == pytest.approx(-0.03, abs=0.005)
    assert {test.reason for test in found.tests if test.events >= 10} == {BY_DESIGN}


@pytest.mark.parametrize("slower_s", [0, 0.3])
def test_a_reaction_time_goes_with_the_phase_of_its_trigger_and_not_with_the_one_that_it_causes(results, slower_s):
    aims_deg = np.random.default_rng(6).choice([0, 90] if slower_s else [90], 70)
    waits_s = 0.2 + np.random.default_rng(5).gamma(2, 0.2, 70) + slower_s * (aims_deg == 0)
    markers = []
    for time_s, aim_deg, wait_s in zip(at_phase(aims_deg, np.arange(45, 115)), aims_deg, waits_s, strict=True):
        markers += [Marker(time_s, "", "", 0, "trigger", {AIM: aim_deg})]
        markers += [Marker(time_s + wait_s, "", "", 0, "answer", {"rt": wait_s})]
    test = next(test for test in MarkerResults(results._outcome.snapshot, markers).tests if test.value)
    assert test.significant == bool(slower_s)
    assert not slower_s or apart_deg(test.phase_deg, 315) < 30


def test_steady_markers_beside_steady_breathing_cannot_be_told():
    breathing = -np.cos(2 * np.pi * np.arange(4000) / 40)
    found = breathsync.analyze({"Resp": breathing}, 10, events=pd.DataFrame({"time": np.arange(21, 390, 4)}))
    (test,) = found.summary["marker_tests"]
    assert (test["reason"], test["p_value"]) == (CANNOT_TELL, None) and test["size"] > 0.99


def test_uneven_breaths_and_drifting_values_make_no_findings():
    random, starts_s = np.random.default_rng(3), np.arange(45, 200)
    cycles = Cycles(np.column_stack([ONSETS_S[starts_s], ONSETS_S[starts_s] + 0.8, ONSETS_S[starts_s + 1]]))
    first_s, last_s, found = ONSETS_S[45], ONSETS_S[200], []
    for _ in range(60):
        steady_s = np.arange(first_s, last_s, random.uniform(3.9, 4.1))
        effects = (
            clustering(cycles, np.sort(random.uniform(first_s, last_s, 200))),
            clustering(cycles, steady_s),
            dependence(cycles, steady_s, np.cumsum(random.standard_t(2, len(steady_s)))),
        )
        found.append([effect.p_value <= 0.05 for effect in effects])
    assert np.mean(found, axis=0).max() <= 0.1


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\trt\n1.5\tn/a\tgo\t0.25\n3\t0\t7\tn/a\n",
        "Task one\n\nOnset (ms);Condition;rt;hand\n3000;7;;left\n1500;go;0,25;right\n",
        '"rt","Time [s]","kind"\n0.25,1.5,go\n,,\nNA,3,7\n',
    ],
)
def test_a_table_of_events_is_read_as_people_save_it(tmp_path, text):
    (path := tmp_path / "task.csv").write_text(text, encoding="utf-8")
    ((times_s, cells),) = (track := read_events(path)[0]).blocks()
    assert (times_s.tolist(), cells[:, 0].tolist()) == ([1.5, 3], ["go", "7"])
    assert marker_values(Opened(1, track.header), cells) == [{"rt": 0.25}, {}]


@pytest.mark.parametrize(("table", "cause"), [({"rt": [1]}, "no column of times"), ({"onset": [9e4]}, "outside the")])
def test_a_table_that_does_not_fit_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        breathsync.analyze(signals(30), RATE_HZ, events=pd.DataFrame(table))


def test_rows_with_no_onset_are_told_of():
    found = breathsync.analyze(signals(30), RATE_HZ, events=pd.DataFrame({"onset": [3, None, None], "rt": [1, 2, 3]}))
    assert "Rows of events that have no onset are left out: 2." in found.summary["warnings"]


def test_the_values_of_bids_events_are_tested(tmp_path):
    pd.DataFrame(signals(500)).to_csv(path := tmp_path / "sub-1_physio.tsv", sep="\t", header=False, index=False)
    path.with_suffix(".json").write_text(f'{{"SamplingFrequency": {RATE_HZ}, "Columns": ["respiratory", "cardiac"]}}')
    table = pd.concat([events(), pd.DataFrame({"trial_type": ["lost"]})])
    table.to_csv(tmp_path / "sub-1_events.tsv", sep="\t", na_rep="n/a", index=False)
    found = breathsync.analyze(path)
    assert "Rows of the table of events that have no onset are left out: 1." in found.summary["warnings"]
    assert next(test["p_corrected"] for test in found.summary["marker_tests"] if test["value"] == "rt") < 0.01
    assert {row["text"] for row in csv.DictReader(io.StringIO(found._sink.text("markers")))} == {"press", "probe"}


def test_epochs_get_their_phases_after_cropping_dropping_and_decimating():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["Resp"], RATE_HZ, "resp")
    raw = mne.io.RawArray(signals(420)["Resp"][None], info, first_samp=1234, verbose="error").crop(170.5)
    found = pickle.loads(pickle.dumps(breathsync.analyze(raw)))
    samples = 1234 + (RATE_HZ * at_phase(np.tile([90, 270], 10), np.arange(60, 80))).astype(int)
    listed, told = np.column_stack((samples, 0 * samples, 0 * samples + 1)), pd.DataFrame({"aim": [90, 270] * 10})
    epochs = (
        mne.Epochs(raw, listed, metadata=told, preload=True, verbose="error").drop([0, 3]).decimate(4, verbose="error")
    )
    metadata = found.add_phases(epochs).metadata
    assert len(metadata) == 18 and apart_deg(metadata["breathing_phase_deg"], metadata["aim"]).max() < 20


def test_a_group_shows_a_link_only_if_its_subjects_favour_one_phase():
    random, own = np.random.default_rng(4), {"group": "", "condition": "", "phase": "breathing", "value": ""}
    rows = [
        own | {"kind": kind, "subject": f"s{at}", "phase_deg": phase_deg, "size": 0.2, "events": 50, "reason": reason}
        for kind, reason, phases_deg in [
            ("agreed", "", random.normal(300, 30, 12)),
            ("few", "", [10, 20, 30]),
            ("scattered", "", np.arange(0, 360, 30)),
            ("trigger", BY_DESIGN, [90] * 12),
        ]
        for at, phase_deg in enumerate(phases_deg)
    ]
    agreed, few, scattered = group_marker_tests(rows)
    assert agreed["p_corrected"] < 0.01 and apart_deg(agreed["phase_deg"], 300) < 20
    assert scattered["p_corrected"] > 0.5 and "fewer than" in few["reason"]


def two_conditions():
    breaths = np.r_[10:38, 45:190]
    is_exhale = np.random.default_rng(2).random(len(breaths)) < 0.5
    rts_ms = 400 + 60 * is_exhale + np.random.default_rng(3).normal(0, 30, len(breaths))
    rts_ms[::12] = 9999
    onsets_s, kinds = at_phase(90 + 180 * is_exhale, breaths), np.where(is_exhale, "exhale", "inhale")
    return pd.DataFrame({"onset": onsets_s, "condition": kinds, "rt": rts_ms, "hand": "left"})


def test_kinds_that_are_the_phases_are_tested_together_and_a_code_for_a_miss_sets_no_size():
    results = breathsync.analyze(signals(800), rate_hz=RATE_HZ, events=(events := two_conditions()))
    (test,) = results.tables["marker_tests"].query("kind == 'all kinds' and phase == 'breathing'").itertuples()
    assert test.p_corrected < 0.001 and (test.phase_deg, test.size) == pytest.approx((270, 30), abs=8)
    values = results.tables["marker_values"]
    assert values["number"].tolist() == pytest.approx(events["rt"].tolist())
    assert values.groupby("kind")["breathing_phase_deg"].median().tolist() == pytest.approx([270, 90], abs=10)
    assert any("not tested: hand." in text for text in results.summary["warnings"])


def test_a_study_takes_the_table_that_is_named_after_a_recording(programs, tmp_path):
    (folder := tmp_path / "data").mkdir()
    pd.DataFrame(signals(400)).to_csv(folder / "S01.csv", index=False)
    two_conditions().to_csv(folder / "S01_events.csv", index=False)
    programs.run("study", "data", "--rate", RATE_HZ, "--out", "out")
    assert "all kinds" in pd.read_csv(tmp_path / "out/markers.csv")["kind"].tolist()
    assert pd.read_csv(tmp_path / "out/passed_over.csv").empty
