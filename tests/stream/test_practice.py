import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from breathsync.dashboard.pages.monitor_status import page_status
from breathsync.dashboard.pages.practice_status import blinded
from breathsync.dashboard.pages.subject_status import subject_status
from breathsync.dashboard.report import front_page
from breathsync.dsp.models.subject import Subject
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.snapshot import Practice
from breathsync.stream.core.errors import InputError
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.practice.arms import Arm, read_arms
from breathsync.stream.practice.practice_plan import PracticePlan, arm_of, practice_protocol, remembered_rate
from breathsync.stream.practice.visits import earlier_runs, next_session
from breathsync.stream.session.experiment_session import Experiment
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.settings.config import Config
from breathsync.stream.settings.practice_settings import PracticeSettings
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.simulation.virtual_devices import Simulation

TRUE, SHAM, FAST = Arm("training", None, False), Arm("placebo", None, True), Arm("quick", 12.0, False)


def arms_in(folder, text):
    (path := folder / "arms.csv").write_text(text)
    return path


def test_a_table_says_what_each_arm_does(tmp_path):
    text = "Subject;Arm;Practice;age\nsub-01;training;Own;30\n2;quick;12;41\n3;quick;;50\n4;both;11,5 sham;\n5;Sham;;\n"
    assert read_arms(arms_in(tmp_path, text)) == {
        **{"1": TRUE, "2": FAST, "3": FAST},
        **{"4": Arm("both", 11.5, True), "5": Arm("Sham", None, True)},
    }


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("S1,control,", "line 2: it does not say"),
        ("S1,control,slow", '"slow" is not clear'),
        ("S1,control,0.2", "outside 3 to 20"),
        ("S1,,sham", "names no arm"),
        ("S1,a,own\ns1,b,sham", "line 3: an earlier row"),
    ],
)
def test_no_arm_is_guessed(tmp_path, rows, problem):
    with pytest.raises(InputError, match=problem):
        read_arms(arms_in(tmp_path, f"subject,arm,practice\n{rows}\n"))


def add_run(parent, name, *, hours_ago, found=None, practised_s=0, **planned):
    began = (datetime.now() - timedelta(hours=hours_ago)).astimezone().isoformat()
    summary = {"settings": {"began": began, "practice": planned}, "resonance": {"rate_per_min": found}}
    if practised_s:
        scores = {"score": 50, "reason": "", "shown_score": 50, "shown_reason": ""}
        summary["practice"] = {"duration_s": practised_s, "rate_per_min": 12, **scores}
        summary["protocol"] = {"duration_s": 600}
    (parent / name).mkdir()
    (parent / name / "summary.json").write_text(json.dumps(summary))
    return earlier_runs(parent, "s1")


def test_visits_are_counted_and_the_own_rate_is_remembered(tmp_path):
    def sessions(runs):
        return next_session(runs, is_practice=False), next_session(runs, is_practice=True)

    assert sessions(add_run(tmp_path, "sub-S10_ses-7_run-01", hours_ago=1, found=4.5)) == ("1", "1")
    runs = add_run(tmp_path, "sub-S1_ses-9_run-01", hours_ago=30, found=5.46)
    assert (sessions(runs), remembered_rate(runs)) == (("10", "10"), 5.5)
    runs = add_run(tmp_path, "sub-S1_ses-10_run-01", hours_ago=2, practised_s=20)
    assert (sessions(runs), remembered_rate(runs)) == (("10", "10"), 5.5)
    runs = add_run(tmp_path, "sub-S1_ses-10_run-02", hours_ago=1, practised_s=600, own_per_min=5.2)
    assert (sessions(runs), remembered_rate(runs)) == (("10", "11"), 5.2)
    (tmp_path / "sub-S1_ses-10_run-02/summary.json").write_text("[")
    assert remembered_rate(earlier_runs(tmp_path, "S1")) == 5.5


def test_a_rate_is_remembered_from_a_protocol_that_also_has_a_block_of_practice(tmp_path):
    assert remembered_rate(add_run(tmp_path, "sub-S1_ses-1_run-01", hours_ago=1, found=5.46, practised_s=60)) == 5.5


def test_a_rate_that_was_typed_for_one_subject_does_not_pass_to_another(tmp_path):
    add_run(tmp_path, "sub-S1_ses-1_run-01", hours_ago=30, found=5.5)
    experiment = Experiment(Config(), tmp_path / "a.toml", tmp_path)

    def own_rate(*codes):
        for code in codes:
            experiment.obey({"codes": {"subject": code}})
        return experiment.practice_plan().own_per_min

    experiment.obey({"rate": 7})
    assert own_rate("S", "S2") == 7  # The rate may be typed before the code.
    experiment.obey({"rate": 6.5})
    experiment.obey({"codes": {"session": "3"}})
    assert own_rate("s2 ") == 6.5
    assert own_rate("S", "S1") == 5.5


def test_a_subject_cannot_slip_out_of_their_arm(tmp_path):
    runs = add_run(tmp_path, "sub-S1_ses-1_run-01", hours_ago=30, practised_s=600, arm="sham")
    assert arm_of("S1", runs, arms_in(tmp_path, "subject,arm\nS1,sham\n")).is_sham
    for text in ("subject,arm\nS1,own\n", "subject,arm\nS2,sham\n", None):
        with pytest.raises(InputError) as refusal:
            arm_of("S1", runs, text and arms_in(tmp_path, text))
        assert "sham" not in str(refusal.value)


def practise(arm, sensors=("ecg", "belt"), protocol=None):
    """Return the snapshot in mid-session, and the outcome, of somebody whose heart hardly swings."""
    run = PracticePlan("S1", 5.5, arm).run("a run")
    protocol = protocol or practice_protocol(run.rate_per_min, PracticeSettings(minutes=2))
    recorded, tables = RecordedSettings(practice=run), Tables()
    tables.open(analysis := Analysis(recorded.analysis, 0.0, recorded=recorded))
    truth = Subject(resonance_per_min=5.5, arrhythmia=0.006)
    for event in Simulation(truth, 122, protocol=protocol, sensors=sensors).events(1):
        analysis.process(event)
        if analysis.time_s < 100:
            snapshot = analysis.snapshot()
    analysis.finish()
    tables.finish(analysis)
    return replace(snapshot, biofeedback=True, practice=Practice(run, is_blind=True)), tables.outcome


def test_a_sham_changes_what_the_subject_sees_and_no_result():
    (true, true_outcome), (sham, sham_outcome) = practise(TRUE), practise(SHAM)
    true_summary, sham_summary = true_outcome.summary, sham_outcome.summary
    seen, fooled = (subject_status(snapshot, "")["feedback"] for snapshot in (true, sham))
    assert seen["score"] < 25 and fooled["score"] > 35
    differing = {key for key in seen | fooled if seen[key] != fooled[key]}
    assert {"heart", "score"} <= differing <= {"heart", "score", "scale_bpm", "heart_bpm"}
    for shown in (seen, fooled):
        np.testing.assert_allclose(np.diff(np.array(shown["heart"])[:, 0]), 0.2)  # The beats' own times would tell.
    assert sham_summary["practice"].pop("shown_score") > 35 > true_summary["practice"].pop("shown_score")
    assert sham_summary.pop("settings") != true_summary.pop("settings")
    assert sham_summary == true_summary


def test_the_report_gives_the_true_score_alike_in_every_arm():
    true, sham = (practise(arm)[1] for arm in (TRUE, SHAM))
    assert dict(front_page.facts(sham))["Practice score"].startswith(f"{true.summary['practice']['score']} of 100")
    assert front_page.facts(sham) == front_page.facts(true)


def test_the_report_says_why_there_is_no_score():
    assert dict(front_page.facts(practise(SHAM, ("belt",))[1]))["Practice score"] == "None: too few normal beats."


def test_a_score_stands_beside_the_rate_of_its_own_block():
    blocks = [practice_protocol(rate, PracticeSettings(minutes=1)).blocks[0] for rate in (6, 10)]
    assert practise(TRUE, protocol=Protocol("two", (*blocks,)))[1].summary["practice"]["rate_per_min"] == 10


def test_the_score_needs_no_breathing_signal():
    with_belt, without = (subject_status(practise(TRUE, own)[0], "")["feedback"] for own in (("ecg", "belt"), ("ecg",)))
    assert with_belt["breathing"] and not without["breathing"]
    assert without["score"] == with_belt["score"] > 0


def test_a_blind_operator_is_told_the_same_in_every_arm():
    told = [blinded(page_status(practise(arm)[0], SweepView(), None, None)) for arm in (TRUE, SHAM, FAST)]
    for status in told:
        del status["heart"], status["pacer"]["progress"]
    assert told[0] == told[1] == told[2]
