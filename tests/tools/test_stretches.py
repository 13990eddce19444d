"""Edits, stretches, conditions and figures for a paper, as the commands and Python use them."""

import json
import re
import shutil
from xml.etree import ElementTree

import edfio
import pytest

import breathsync
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.analysis.condition_log import ConditionLog
from support.programs import summary, table
from validation.runs import virtual_person

NOTES = [(10, 150, "rest"), (50, None, "door"), (170, 150, "task"), (322, 6, "BAD_move")]
BEAT = {"what": "beat", "channel": "ECG"}


def write(path, seed=2, notes=NOTES):
    person = virtual_person(Subject(seed=seed), 340, None)
    signals = [
        edfio.EdfSignal(one.values, one.rate_hz, label=label)
        for label, one in (("ECG", person.ecg), ("Resp", person.resp))
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*one) for one in notes]).write(path)
    return path


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("stretches") / "a.edf")
    return path, breathsync.analyze(path)


@pytest.fixture
def path(plain, tmp_path):
    return shutil.copy(plain[0], tmp_path / "a.edf")


def save_edits(path, *edits, **head):
    file = path.with_name(f"{path.name}.edits.json")
    file.write_text(json.dumps({"format_version": 1, **head, "edits": edits}))
    return file


def test_a_bad_annotation_is_left_out_and_every_beat_is_accounted_for(plain):
    tables = plain[1].tables
    marked = tables["quality"].query("reason == 'marked'").set_index("channel")[["start_s", "end_s"]]
    assert marked.loc["resp"].tolist() == [322, 328] and marked.loc["ecg"].tolist() == pytest.approx(
        [322, 328], abs=1.5
    )
    beats = tables["beats"].dropna(subset="interval_ms")
    assert (beats.query("322 < time_s < 328")["dropped"] == "marked").all()
    kept = beats[beats["dropped"].isna()]
    assert len(kept) == tables["protocol"]["intervals"][0]
    assert kept["interval_ms"].std() == pytest.approx(tables["protocol"]["sdnn_ms"][0], abs=0.02)
    assert plain[1].summary["beat_intervals"]["dropped"] == beats["dropped"].value_counts().to_dict()
    assert tables["markers"]["duration_s"].fillna(0).tolist() == [150, 0, 150, 6]


def test_a_long_mark_costs_only_the_intervals_at_its_ends(path):
    save_edits(path, {"do": "mark_bad", "start_s": 100, "end_s": 125})
    beats = breathsync.analyze(path, to_s=200, resp="none").tables["beats"].query("20 < time_s < 190")
    assert beats.dropna(subset="dropped")["time_s"].agg(["min", "max"]).tolist() == pytest.approx([100, 125], abs=1.5)


def test_a_marked_artefact_raises_no_alert_and_gives_no_derived_breath(plain, tmp_path):
    heart = edfio.read_edf(plain[0]).signals[0]
    values, rate_hz = heart.data.copy(), round(heart.sampling_frequency)
    values[100 * rate_hz : 140 * rate_hz] = values[: 120 * rate_hz : 3]
    edfio.Edf([edfio.EdfSignal(values, rate_hz, label="ECG")]).write(path := tmp_path / "fast.edf")
    assert "heart_rate_high" in breathsync.analyze(path, to_s=200).summary["alerts"]
    save_edits(path, {"do": "mark_bad", "start_s": 99.5, "end_s": 140.5, "channel": "ecg"})
    results = breathsync.analyze(path, to_s=200)
    assert not results.summary["alerts"] and not results.tables["breaths"]["time_s"].between(107, 139).any()


def test_breaths_that_were_edited_before_a_flip_are_left_alone_and_warned_of(path):
    breath = {"do": "add", "what": "breath", "channel": "Resp"}
    flip = {"do": "flip_belt", "channel": "Resp", "falls": True}
    save_edits(path, breath | {"time_s": 30.123}, flip, breath | {"time_s": 50.123})
    results = breathsync.analyze(path, to_s=80)
    assert {30.12, 50.12} & {*results.tables["breaths"]["time_s"]} == {50.12}
    assert any("changed nothing: breath at 30.12 s" in one for one in results.summary["warnings"])


def test_from_and_to_keep_the_recordings_times_and_its_beats(plain):
    part = breathsync.analyze(plain[0], from_s=100, to_s=300)
    beats_s, every_s = part.tables["beats"]["time_s"], plain[1].tables["beats"]["time_s"]
    assert part.summary["duration_s"] == 200 and part.tables["windows"]["time_s"].min() == 101
    assert beats_s[beats_s.between(103, 298)].tolist() == pytest.approx(
        every_s[every_s.between(103, 298)].tolist(), abs=1e-3
    )
    for keywords, reason in (({"from_s": 400}, "beyond the end"), ({"from_s": 50, "to_s": 20}, "after the start")):
        with pytest.raises(breathsync.InputError, match=reason):
            breathsync.analyze(plain[0], **keywords)


@pytest.mark.parametrize(
    ("notes", "spans"),
    [
        (NOTES, [[10, 160], [170, 320]]),
        (
            [(10, None, "Rest"), (50, None, "door"), (170, None, "task"), (300, None, "task_end")],
            [[10, 170], [170, 300]],
        ),
    ],
)
def test_conditions_become_blocks(tmp_path, notes, spans):
    results = breathsync.analyze(write(tmp_path / "a.edf", notes=notes), conditions="rest,task", resp="none")
    blocks = results.tables["protocol"]
    assert blocks["name"].tolist() == ["rest", "task"] and blocks[["start_s", "end_s"]].values.tolist() == spans
    with pytest.raises(breathsync.InputError, match=r'Choose from .*"door"'):
        breathsync.analyze(tmp_path / "a.edf", conditions="sleep")


def test_a_condition_of_several_words_ends_at_its_own_end_marker():
    log = ConditionLog(["eyes_open", "task"])
    log.take([Marker(10, "", "eyes_open"), Marker(100, "", "Eyes_open_end"), Marker(300, "", "task")])
    assert log.blocks((), ())[0].spans_s == ((10, 100),)
    assert "overlap for 20 s" in [*log.notes([Marker(80, "", "task", 40)], 0, 400)][-1]


def test_edits_are_used_and_named_and_those_that_meet_nothing_are_warned_of(plain, path):
    beat_s = plain[1].tables["beats"]["time_s"][100]
    file = save_edits(
        path, {"do": "delete", **BEAT, "time_s": beat_s}, {"do": "delete", **BEAT, "time_s": beat_s + 0.4}
    )
    results = breathsync.analyze(path)
    assert results.tables["beats"].loc[100, ["dropped", "edited"]].tolist() == ["late", 1]
    assert results.summary["edits"] == {"file": "a.edf.edits.json", "count": 2, "text": "2 beats deleted"}
    assert any(f"changed nothing: beat at {beat_s + 0.4:.2f} s" in one for one in results.summary["warnings"])
    assert breathsync.analyze(path, to_s=20, edits="none").summary["edits"] is None
    assert breathsync.analyze(path, to_s=20, edits=file.rename(file.with_name("x.json"))).summary["edits"]["count"] == 2


@pytest.mark.parametrize(
    ("head", "edit", "reason"),
    [
        ({"recording": "b.edf", "fingerprint": "0123"}, {"do": "add", **BEAT, "time_s": 1}, "edits of b.edf"),
        ({"format_version": 2}, {"do": "new"}, "too new"),
        ({}, {"do": "move", **BEAT, "time_s": 1}, "edit 1.*to_s"),
        ({}, {"do": "add", **BEAT, "time_s": "1,5"}, 'edit 1: "time_s"'),
    ],
)
def test_a_file_of_edits_that_does_not_fit_is_refused(path, head, edit, reason):
    save_edits(path, edit, **head)
    with pytest.raises(breathsync.InputError, match=reason):
        breathsync.analyze(path)


@pytest.mark.slow
def test_pair_and_export_keep_an_annotations_duration_and_pair_uses_the_edits(programs, path, tmp_path):
    save_edits(path, {"do": "mark_bad", "start_s": 165, "end_s": 168, "channel": "resp"})
    assert "1 bad stretch" in programs.run("pair", path, "Resp", "ECG", "--during", "rest", "--out", "rest")
    assert "longest stretch between" in programs.run("pair", path, "Resp", "ECG", "--out", "all", "--figures", "pdf")
    for out, name, span_s in (("rest", "during", (10, 160)), ("all", "whole", (0, 165))):
        stretch = json.loads((tmp_path / out / "pair.json").read_text())["stretches"][name]
        assert (stretch["start_s"], stretch["end_s"]) == pytest.approx(span_s, abs=2.5)
    assert all(one.read_bytes().startswith(b"%PDF") for one in (tmp_path / "all" / "figures").iterdir())
    programs.run("export", path, "--to", "csv", "--out", "t.csv", "--duration", 200)
    assert [row["duration_s"] for row in table(tmp_path, "t_events")] == ["150", "0", "150"]


@pytest.mark.slow
def test_a_study_compares_conditions_and_analyses_again_after_an_edit(programs, tmp_path):
    (tmp_path / "data").mkdir()
    paths = [write(tmp_path / "data" / f"sub-{seed}.edf", seed) for seed in (1, 2)]
    arguments = "study", "data", "--conditions", "rest,task", "--out", "out", "--workers", 1
    programs.run(*arguments, "--figures", "svg")
    assert {(row["kind"], row["first"], row["second"]) for row in table(tmp_path / "out", "comparisons")} == {
        ("blocks, paired", "rest", "task")
    }
    save_edits(paths[0], {"do": "mark_bad", "start_s": 20, "end_s": 30})
    programs.run(*arguments)
    assert ["1 bad stretch" in row["warnings"] for row in table(tmp_path / "out", "recordings")] == [True, False]


def test_each_figure_is_a_column_wide_with_real_text_and_the_methods_say_only_what_was_used(programs, path, tmp_path):
    programs.run("analyze", path, "--out", "out", "--figures", "svg")
    texts = {}
    for file in (tmp_path / "out" / "figures").iterdir():
        root = ElementTree.parse(file).getroot()
        assert float(root.get("width").removesuffix("pt")) * 25.4 / 72 == pytest.approx(85, abs=0.1)
        texts[file.stem] = [node.text for node in root.iter("{http://www.w3.org/2000/svg}text")]
    assert {"interval, ms", "time, min:s", "dropped"} <= {*texts["signals_tachogram"]}
    assert "resp-hrv_gamma" in texts and "resp-hrv_spectrogram" not in texts  # There was no sweep.
    report, counts = (tmp_path / "out" / "report.html").read_text(), summary(tmp_path / "out")["beat_intervals"]
    methods, references = (
        re.search(f'id="{name}".*?</(p|ul)>', report, re.DOTALL)[0] for name in ("methods", "references")
    )
    assert f"Of {counts['total']} beat intervals, {sum(counts['dropped'].values())} (" in methods
    assert "8–24 Hz" in methods and not re.search("EEG|[Ee]lectrode|pulse|Karavaev|pacer", methods)
    assert "Detecting synchronization of self-sustained" in references and "Karavaev" not in references


def test_python_saves_one_panel(plain, tmp_path):
    figure = plain[1].figures["signals"]
    assert figure.panels[0] == "tachogram"
    width = int.from_bytes(figure.save(tmp_path / "t.png", panel="tachogram").read_bytes()[16:20])
    assert width == pytest.approx(85 / 25.4 * 600, abs=1)
    with pytest.raises(breathsync.InputError, match="tachogram"):
        figure.save(tmp_path / "u.png", panel="other")
