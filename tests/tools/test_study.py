import itertools
import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmark.study import kill_midway, tables_of, write_subject
from breathsync.dashboard.report import study_maps
from breathsync.dashboard.words.study_text import band_headlines, headlines
from breathsync.stream.core.errors import InputError
from breathsync.stream.study.band_maps import band_maps
from breathsync.stream.study.contrasts import NOT_TESTED, comparisons
from breathsync.stream.study.file_search import content_digest, search
from breathsync.stream.study.outcomes import HRV_FIGURES, locked
from breathsync.stream.study.rounds import prepare
from breathsync.stream.study.store import Store
from breathsync.stream.study.subjects import identify
from support.pages import flaws_at_each_size, open_report
from support.programs import table
from validation.study_findings import study_of, virtual


@pytest.mark.slow
def test_a_study_finds_its_difference_resumes_and_survives_a_killed_worker(programs, page, tmp_path):
    (data := tmp_path / "data").mkdir()
    for number in range(12):
        write_subject(data, number, 0.06 * (number % 2), 310)
    (data / "torn.edf").write_text("no recording")
    shutil.copy(data / "sub-000.xdf", data / "sub-099.xdf")
    listed = "".join(f"{number};{'=<b>strong' if number % 2 else 'none'}\r\n" for number in range(12))
    (data / "subjects.csv").write_text(f"Subject;Group\r\n{listed}", encoding="utf-16")
    command = ("study", "data", "--eeg", "O1", "--out", "out")
    assert "Left out: torn.edf. torn.edf is not a readable EDF" in programs.run(*command)
    out = tmp_path / "out"
    assert "copy of sub-000.xdf" in table(out, "recordings")[-2]["reason"]
    assert len(table(out, "pairs")) == 12 * 3
    found = {
        (row["pair"], row["measure"]) for row in table(out, "comparisons") if float(row["p_corrected"] or 1) <= 0.05
    }
    assert ("resp~hrv", "above_chance") in found
    assert {pair for pair, measure in found if measure not in HRV_FIGURES} == {"resp~hrv"}
    own = {row["measure"]: float(row["difference"]) for row in table(out, "swapped")}
    assert own["hrv_gamma"] > 0.15 > abs(own["eeg_gamma"])
    assert {row["group"] for row in table(out, "ranking")} == {"'=<b>strong", "none"}
    open_report(page, out / "report.html", unfolded=True)
    assert not flaws_at_each_size(page)
    expect(page.locator("#findings")).to_contain_text("none against =<b>strong (groups)")
    expect(page.locator("#maps [data-label=O1]")).to_have_count(6)
    expect(page.locator("#breathing")).to_contain_text("=<b>strong")
    expect(page.locator("#ranking tr")).to_have_count(13)
    expect(page.locator("#unused")).to_contain_text("torn.edf")

    kill_midway(tmp_path, "study data --eeg O1", "cluster", 4)
    before = tables_of(out)
    assert tables_of(tmp_path / "cluster") == before

    (data / "torn.edf").unlink()
    os.utime(data / "sub-001.xdf")
    assert "12 unchanged, 0 to analyse" in programs.run(*command)
    assert tables_of(out)["pairs"] == before["pairs"]
    write_subject(data, 2, 0.06, 310)
    assert "11 unchanged, 1 to analyse" in programs.run(*command)
    changed = set(tables_of(out)["pairs"].splitlines()) - set(before["pairs"].splitlines())
    assert {line.split(",")[3] for line in changed} == {"sub-002.xdf"}


def test_a_groups_band_maps_have_the_depth_the_phase_and_a_test():
    random, tables = np.random.default_rng(0), {"pairs": [], "modulation": [], "heart": []}
    for subject, (label, depth) in itertools.product(range(9), (("O1", 0.5), ("Cz", 0.0))):
        row = {
            "subject": str(subject),
            "recording": str(subject),
            "group": "",
            "condition": "",
            "attempt": "",
            "block": 1,
        }
        row |= {"pair": f"resp~alpha:{label}", "breathing_source": "measured", "duration_s": 300.0}
        tables["pairs"].append(row | {"above_chance": depth + random.normal(0, 0.05)})
        tables["modulation"].append(row | {"depth": str(depth + 0.02), "phase_deg": str(random.normal(0, 20) % 360)})
    rows = [*band_maps(tables)]
    found = {(row["electrode"], row["measure"]): row for row in rows}
    assert found["O1", "depth"]["p_corrected"] <= 0.05 < found["Cz", "depth"]["p_corrected"]
    assert found["O1", "depth"]["mean"] == pytest.approx(0.52)
    assert np.cos(np.radians(found["O1", "phase_deg"]["mean"])) > 0.95
    assert [found.lead for found in band_headlines(rows)] == ["Alpha waxes and wanes with breathing at O1."]
    assert len([*study_maps.band_maps(rows)]) == 2


def test_a_column_of_the_subjects_own_pulse_names_no_channel(tmp_path):
    (tmp_path / "subjects.csv").write_text("subject,pulse,pressure channel\n1,72,AUX2\n")
    assert identify(["sub-1.edf"], tmp_path / "subjects.csv", None)[0][0].options == {"pressure": "AUX2"}


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("")


def test_each_recording_is_found_once_and_results_are_not_recordings(tmp_path):
    wanted = [
        "a.hea",
        "b.xdf",
        "bids/sub-1/eeg/sub-1_task-a_recording-x_physio.tsv.gz",
        "bids/sub-2/eeg/sub-2_task-a_eeg.edf",
        "c/d.CSV",
    ]
    touch(
        tmp_path,
        *wanted,
        "a.dat",
        "b_part002.xdf",
        "windows.csv",
        "beats.csv",
        "README.txt",
        "._e.edf",
        "old/study.json",
    )
    touch(
        tmp_path, "old/pairs.csv", "bids/dataset_description.json", "bids/derivatives/sub-1_physio.tsv.gz", "bids/x.tsv"
    )
    touch(tmp_path / "bids/sub-1/eeg", "sub-1_task-a_recording-y_physio.tsv.gz", "sub-1_task-a_eeg.edf")
    (tmp_path / "c/loop").symlink_to(tmp_path)
    assert [path.relative_to(tmp_path).as_posix() for path in search(tmp_path).recordings] == wanted


@pytest.mark.parametrize(
    ("main", "part"),
    [
        ("a.hea", "other.dat"),
        ("a.hea", "a.atr"),
        ("a.vhdr", "other.eeg"),
        ("a.xdf", "a_part002.xdf"),
        ("sub-1/sub-1_task-a_physio.tsv.gz", "task-a_physio.json"),
    ],
)
def test_a_change_to_any_file_of_a_recording_is_seen(tmp_path, main, part):
    touch(tmp_path, main, part)
    (tmp_path / main).write_text("a 1 250\nother.dat 16\nDataFile=other.eeg\r\n")
    before = content_digest(tmp_path / main)
    (tmp_path / part).write_text("changed")
    assert content_digest(tmp_path / main) != before


NAMES = [
    "sub-01/ses-1/sub-01_ses-1_task-rest_physio.tsv.gz",
    "sub-01/ses-2/sub-01_ses-2_task-rest_physio.tsv.gz",
    "x/ann.edf",
]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("participant_id\tage\tgroup\nsub-01\t30\told\n", "01 old rest|01 old rest|x/ann  "),
        ("My study\n\nSubject;Session;Condition\n1;1;before\n1;2;after\n;;\nAnn;;n/a", "1  before|1  after|Ann  "),
        ('file,subject,group\nx\\ann.edf,01,"a, b"\n', "01 a, b rest|01 a, b rest|01 a, b "),
        ("subject,group\n01,\u00e2g\u00e9\nann,a\u0302ge\u0301\n", "01 âgé rest|01 âgé rest|ann âgé "),
        ("subject,group\n01,Control\nann, control \n", "01 Control rest|01 Control rest|ann Control "),
    ],
)
def test_the_table_as_people_write_it(tmp_path, text, wanted):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert (
        "|".join(f"{one.subject} {one.group} {one.condition}" for one in identify(NAMES, tmp_path / "t.csv")[0])
        == wanted
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,group\nann,a", "no column `subject` or `file`"),
        ("subject,group\n01,a\n01,b", 'line 3: the group of .* is "b" here, but "a"'),
        ("subject,session,group\n01,1,a\n01,2,b", "A subject has one group"),
        ("subject,group\nbob,a", "No row of t.csv matches"),
        ("subject,group\n01,a,b", "line 2: it has more cells"),
        ("file;rate\nann;1,000", "not clear"),
        ("file,flip_belt\nann,maybe", 'line 2: flip_belt is "maybe".* Write yes'),
        ("file,subject,flip_belt\nann,02,yes\n,02,no", 'line 3: the flip_belt of x/ann.edf is "no" here'),
    ],
)
def test_a_table_that_could_mislead_is_refused(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        identify(NAMES, tmp_path / "t.csv")


@pytest.mark.parametrize(("yes", "no"), [("yes", "No"), ("TRUE", "false"), ("1", "0"), ("1.0", "0.0")])
def test_the_belt_is_flipped_by_subject_or_by_recording_and_a_blank_sets_nothing(tmp_path, yes, no):
    (path := tmp_path / "t.csv").write_text(f"file,subject,Flip belt\n,01,{yes}\nann.edf,02,{no}\nbob.edf,03,\n")
    found = [one.options for one in identify([*NAMES, "bob.edf"], path)[0]]
    assert found == [{"flip_belt": "yes"}, {"flip_belt": "yes"}, {"flip_belt": "no"}, {}]


@pytest.mark.slow
def test_the_table_overrules_the_flag_and_only_a_changed_polarity_is_analysed_again(programs, tmp_path):
    (data := tmp_path / "data").mkdir()
    for number in range(2):
        write_subject(data, number, 0.06, 40)
    (data / "subjects.csv").write_text("subject,flip_belt\n0,no\n1,\n")
    command, out = ("study", "data", "--eeg", "none", "--workers", "1", "--out", "out"), tmp_path / "out"

    def onsets_s():
        folders = [out / row["folder"] for row in table(out, "recordings")]
        return [np.array([float(row["time_s"]) for row in table(folder, "breaths")]) for folder in folders]

    programs.run(*command)
    before = onsets_s()
    assert "1 unchanged, 1 to analyse" in programs.run(*command, "--flip-belt")
    kept, flipped = onsets_s()
    assert kept.tolist() == before[0].tolist()
    assert np.abs(flipped[:, None] - before[1]).min() > 0.5


def test_a_copy_is_left_out_whichever_way_up_its_belt_is_read(tmp_path):
    for name in ("a.edf", "b.edf"):
        (tmp_path / name).write_text("the same")
    (path := tmp_path / "t.csv").write_text("file,flip_belt\nb.edf,yes\n")
    cases = prepare(tmp_path, identify(["a.edf", "b.edf"], path)[0], {}, None, print, [])
    assert [one.reason for one in cases] == ["", "It is a copy of a.edf. Remove one of them."]


def test_the_original_is_kept_though_its_copy_sorts_first(tmp_path):
    for name in (names := ["S2 - Copy.edf", "S2.edf"]):
        (tmp_path / name).write_text("the same")
    cases = prepare(tmp_path, identify(names, None)[0], {}, None, print, [])
    assert [one.entry.name for one in cases if not one.reason] == ["S2.edf"]


def test_other_results_are_never_overwritten(tmp_path):
    Store(tmp_path, ["a.edf"])
    touch(tmp_path, "pairs.csv")
    Store(tmp_path, ["a.edf", "b.edf"])
    with pytest.raises(InputError, match="never overwritten"):
        Store(tmp_path, ["c.edf"])


def block(subject, group, condition, above_chance, name="recording", **cells):
    """Return a row that serves for the tables of pairs, of the heart and of recordings."""
    blank = dict.fromkeys(("epoch_share", "direction_windows")) | dict.fromkeys((*HRV_FIGURES, "reason"), "")
    usual = {"pair": "resp~hrv", "windows": 10, "duration_s": 300, "breathing_source": "measured"}
    whose = {"subject": subject, "group": group, "condition": condition, "name": name}
    return blank | usual | whose | {"breathing_per_min": 15, "above_chance": above_chance} | cells


def tables_from(rows):
    return {"pairs": rows, "heart": rows, "whole": [], "recordings": rows}


def compared(*recordings):
    return comparisons(tables_from([block(*one) for one in recordings]))


def said(rows):
    return [
        str(found)
        for found in headlines({"comparisons": rows, "models": [], "swapped": [], "maps": [], "marker_tests": []})
    ]


def test_many_contrasts_that_could_not_be_tested_are_not_said_to_have_found_nothing():
    rows = compared(*[(group, group, "", 0.5) for group in "abcd"])
    assert said(rows)[0].startswith("Coupling: cannot tell in 6 contrasts")


def test_many_recordings_of_few_people_are_still_few_people():
    (row,) = compared(
        *[(f"{group}{n}", group, "", level + n / 100) for group, level in (("a", 0.2), ("b", 0.8)) for n in range(3)]
        * 20
    )
    assert (row["first_subjects"], row["second_subjects"], row["difference"]) == (3, 3, pytest.approx(0.6))
    assert row["p_corrected"] > 0.05


def test_conditions_are_compared_within_subjects():
    rows = [
        (str(n), "", name, n / 10 + gain * (1 + n / 50)) for n in range(8) for name, gain in (("a", 0), ("b", 0.02))
    ]
    (row,) = compared(*rows, ("lone", "", "a", 0.9))
    assert (row["kind"], row["first_subjects"]) == ("conditions, paired", 8)
    assert row["p_corrected"] < 0.02


@pytest.mark.parametrize(
    ("kind", "rest", "paced"),
    [
        ("conditions, paired", ("a", "recording"), ("b", "6 a minute")),
        ("blocks, paired", ("", "rest"), ("", "6 a minute")),
        ("blocks, paired", ("before", "rest"), ("before", "6 a minute")),
    ],
)
def test_rest_is_compared_with_paced_breathing_and_hrv_is_no_finding_on_coupling(kind, rest, paced):
    rows = [
        block(str(n), "", condition, (-1) ** n * gain / 10, name, **cells, sdnn_ms=30 + gain * (20 + n))
        for n in range(8)
        for gain, (condition, name), cells in (
            (0, rest, {"median_gamma": 0.3}),
            (1, paced, {"median_gamma": 0.9, "breathing_per_min": 6}),
        )
    ]
    found = {row["measure"]: row for row in comparisons(tables_from(rows))}
    assert {row["kind"] for row in found.values()} == {kind}
    assert (found["sdnn_ms"]["difference"], found["sdnn_ms"]["second_breathing_per_min"]) == (23.5, 6)
    assert found["median_gamma"]["reason"] == NOT_TESTED
    assert np.isnan(found["median_gamma"]["p_corrected"])
    coupling, figures = said([*found.values()])
    assert coupling.startswith("Coupling") and "no difference found" in coupling
    assert figures.startswith("HRV") and "but so does the breathing rate (6.0 against 15.0 a minute)" in figures


def test_many_blocks_need_no_more_subjects_than_two():
    rows = compared(*[(str(n), "", "", at * (1 + n / 50), f"step {at}") for n in range(6) for at in range(5)])
    assert len(rows) == 10
    assert max(row["p_corrected"] for row in rows) < 0.05


def test_a_contrast_that_cannot_be_made_says_why():
    short = {"chance_reason": "fewer than 8 breaths"}
    rows = [one for n in "1234" for one in (block(n, "", "a", 0.5), block(n, "", "b", None, **short))]
    failed = {"subject": "1", "group": "", "condition": "c"}
    found = comparisons(tables_from(rows) | {"recordings": [*rows, failed]})
    assert [row["reason"].split(". ")[-1] for row in found] == [
        "The usual cause: fewer than 8 breaths.",
        *2 * ["See recordings.csv."],
    ]
    assert "cannot be compared. Too few subjects with a value on both sides: 0" in said(found)[0]
    assert "No recording of c has a result" in said(found)[1]


@pytest.mark.slow
def test_a_free_rhythm_at_the_paced_rate_raises_gamma_more_than_coupling_above_chance():
    tables = study_of([(virtual(n, n, 0, 15, (0, 6)), str(n), "", "") for n in range(3)])
    found = {row["measure"]: row for row in tables["comparisons"] if row["pair"] in ("resp~hrv", "")}
    assert found["median_gamma"]["difference"] > 0.4
    assert found["above_chance"]["difference"] < found["median_gamma"]["difference"] / 2
    assert not any(found[measure]["reason"] for measure in ("sdnn_ms", "lf_hf", "dfa_alpha1", "rsa_ms", "swing_bpm"))
    assert [row["breathing_per_min"] for row in tables["conditions"]] == pytest.approx([15, 6], rel=0.05)


def test_a_verdict_that_could_not_tell_is_not_counted_as_unlocked():
    assert [locked({"verdict": kind}) for kind in ("locked", "mixed", "undecided", None)] == [1, 0, None, None]


@pytest.mark.slow
def test_a_study_of_intervals_asks_for_groups_and_describes_no_coupling(programs, tmp_path):
    (data := tmp_path / "data").mkdir()
    for number in range(2):
        np.savetxt(data / f"sub-{number}.txt", 800 + (30 + number) * np.sin(np.arange(400) * 1.1), "%d")
    assert "Name groups or conditions" in programs.run("study", "data", "--workers", "1", "--out", "out")
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "LF is 0.04" in report
    assert "γ had windows" not in report
