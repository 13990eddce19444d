import numpy as np
import pytest
import statsmodels.api as sm
from playwright.sync_api import expect

from breathsync.dashboard.report.study_report import write_study_report
from breathsync.dashboard.words.study_text import headlines
from breathsync.dsp.group.chance import rhythm_above_chance
from breathsync.dsp.group.mixed_model import MixedModel
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.stream.core.errors import InputError
from breathsync.stream.study.contrasts import comparisons
from breathsync.stream.study.design import in_order
from breathsync.stream.study.file_search import search
from breathsync.stream.study.models import models
from breathsync.stream.study.outcomes import Primary
from breathsync.stream.study.subjects import identify
from support.pages import flaws_at_each_size, open_report
from validation.trials import tables_of, visits

SDNN = Primary.parse("SDNN")
EMPTY = {name: [] for name in ("swapped", "maps", "marker_tests", "directions", "conditions", "ranking", "modulation")}


def primary_rows(rows, primary=SDNN):
    return [row for row in models(tables_of(rows), primary) if row["role"] == "primary"]


def results(rows, primary=None):
    tables = tables_of(rows)
    return tables | EMPTY | {"comparisons": comparisons(tables), "models": models(tables, primary)}


def test_the_estimate_is_that_of_statsmodels_with_sessions_missed():
    rows = [*visits(3, growth=0.08, missed=0.25)]
    trained, session = np.array([(row["group"] == "trained", int(row["session"])) for row in rows]).T
    design = np.column_stack((np.ones(len(rows)), trained, session, trained * session))
    fit = sm.MixedLM(np.log([row["sdnn_ms"] for row in rows]), design, [row["subject"] for row in rows]).fit()
    (found,) = primary_rows(rows)
    assert (found["term"], found["group"], found["other_group"]) == ("group:session", "trained", "control")
    assert found["estimate"] == pytest.approx(100 * np.expm1(fit.fe_params[3]), abs=0.01)


def test_one_value_a_subject_gives_the_jackknifes_error():
    values = np.random.default_rng(0).normal(size=11) * np.repeat([1, 3], [4, 7])
    effect = MixedModel(values, np.repeat(np.eye(2), [4, 7], axis=0), np.arange(11)).effect(np.array([-1.0, 1.0]))
    assert effect.error == pytest.approx(np.sqrt(values[:4].var(ddof=1) / 3 + values[4:].var(ddof=1) / 6))


def test_a_training_effect_is_the_headline_and_a_shared_trend_is_none():
    first, *rest = headlines(results(visits(0, growth=0.08, daily=0.03), SDNN))
    assert first.positive
    assert first.lead.startswith("SDNN, the change over sessions, in trained against control: +")
    assert all("exploratory" in other.lead and not other.positive for other in rest)
    assert headlines(results(visits(0, growth=0.08, daily=0.03)))[0].positive
    assert not any(found.positive for found in headlines(results(visits(0, shared=0.08, daily=0.03))))


def test_few_trials_with_no_effect_have_a_finding_though_people_have_trends_of_their_own():
    found = [primary_rows(visits(seed, personal=0.1, daily=0.03, arms=(4, 8)))[0] for seed in range(60)]
    assert sum(row["p_corrected"] <= 0.05 for row in found) <= 6


def test_no_difference_is_never_said_of_an_interval_that_excludes_zero():
    seen = 0
    for seed in range(12):
        tables = results(row for row in visits(seed, growth=0.15, arms=(8, 8)) if row["session"] == "4")
        hinted = [row for row in tables["comparisons"] if row["low"] > 0 and row["p_corrected"] > 0.05]
        seen += bool(hinted) and not any(row["p_corrected"] <= 0.05 for row in tables["comparisons"])
        hrv = [found.lead for found in headlines(tables) if found.lead.startswith("HRV")]
        assert not (hinted and "no difference found" in hrv[0])
    assert seen


def test_before_and_after_in_two_arms_asks_whether_they_changed_alike():
    names = {"1": "before", "5": "after"}
    rows = [
        row | {"condition": names[row["session"]]}
        for row in visits(1, growth=0.1, daily=0.02)
        if row["session"] in names
    ]
    (found,) = primary_rows(rows)
    assert (found["term"], found["condition"], found["other_condition"]) == ("group:condition", "after", "before")
    assert found["low"] < 100 * (1.1**4 - 1) < found["high"]


def test_the_primary_outcome_can_be_one_block_and_dates_count_as_visits():
    rest = [*visits(1, daily=0.02)]
    rows = rest + [row | {"name": "practice"} for row in visits(1, growth=0.08, daily=0.02)]
    dated = [row | {"session": f"2026{row['session']:0>2}{row['subject'][1:]}"} for row in rows]
    assert [row["condition"] for row in primary_rows(dated)] == ["rest", "practice"]
    (found,) = primary_rows(dated, Primary.parse("Practice/sdnn_ms"))
    assert found["estimate"] == pytest.approx(8, abs=1.5)


def test_a_covariate_takes_away_a_difference_that_it_explains():
    random = np.random.default_rng(0)
    rows = [row for row in visits(0, arms=(15, 15)) if row["session"] == "1"]
    ages = [random.normal(30 + 15 * (row["group"] == "trained"), 8) for row in rows]
    rows = [
        row | {"sdnn_ms": np.exp(5 - 0.03 * age + random.normal(0, 0.03))} for row, age in zip(rows, ages, strict=True)
    ]
    assert primary_rows(rows)[0]["high"] < -15
    (found,) = primary_rows(row | {"covariates": {"age": age}} for row, age in zip(rows, ages, strict=True))
    assert -6 < found["low"] < found["high"] < 6


def test_sessions_and_covariates_are_read_and_an_unused_column_is_named(tmp_path):
    (path := tmp_path / "t.csv").write_text("Subject;Arm;Age;Sex;notes\n1;sham;30,5;F;\n2;trained;41;m;late\n")
    names = ["sub-01_ses-01.xdf", "sub-02_ses-1.xdf", "sub-02_ses-2_rr.txt"]
    assert "are not used: age, sex" in identify(names, path)[1][0]
    entries, notes = identify(names, path, covariates=["age", " SEX"])
    assert [(entry.group, entry.session) for entry in entries] == [("sham", "01"), ("trained", "01"), ("trained", "2")]
    assert [dict(entry.covariates) for entry in entries[:2]] == [{"age": 30.5, "sex m": 0}, {"age": 41, "sex m": 1}]
    assert "not used: notes." in notes[0]
    for covariate, cause in (("height", "Choose from age, sex, notes"), ("notes", "There is no notes for sub-01")):
        with pytest.raises(InputError, match=cause):
            identify(names, path, covariates=[covariate])
    with pytest.raises(InputError, match=r"Choose from .*sdnn_ms"):
        Primary.parse("sdn")


def test_a_condition_that_comes_twice_has_its_coupling_above_chance():
    rates_hz = 0.25 + 0.06 * np.sin(np.arange(600 * SLOW_HZ) / SLOW_HZ / 7)
    phase, spans = 2 * np.pi * np.cumsum(rates_hz) / SLOW_HZ, [(0, 60 * SLOW_HZ), (540 * SLOW_HZ, 600 * SLOW_HZ)]
    good = np.isin(np.arange(len(phase)), np.r_[slice(*spans[0]), slice(*spans[1])])
    assert rhythm_above_chance(np.cos(phase), phase, good, AnalysisSettings(), spans).above_chance > 0.7


def test_a_record_in_segments_is_one_recording(tmp_path):
    (tmp_path / "p1.hea").write_text("p1/4 2 125 3000\np1_layout 0\np1_0001 1000\n~ 1000\np1_0002 1000\n")
    for name in ("p1_layout", "p1_0001", "p1_0002", "p2"):
        (tmp_path / f"{name}.hea").write_text(f"{name} 1 125 1000\n{name}.dat 16 200 16 0 0 0 0 II\n")
    assert [path.name for path in search(tmp_path).recordings] == ["p1.hea", "p2.hea"]


def test_the_report_draws_each_subjects_course(page, tmp_path):
    rows = [row | {"status": "no pairs", "recording": "a.txt"} for row in visits(0, growth=0.08, missed=0.1)]
    write_study_report(path := tmp_path / "report.html", "trial", results(rows, SDNN), [], AnalysisSettings())
    open_report(page, path, unfolded=True)
    expect(page.locator("#findings li").first).to_contain_text("This is the primary outcome")
    expect(page.locator("#picture figure.course canvas").first).to_be_visible()
    expect(page.locator("#facts")).to_contain_text("12 subjects")
    expect(page.locator("#methods")).to_contain_text("linear mixed model")
    assert not flaws_at_each_size(page)


def renamed(rows, names, column="session"):
    return [row | {column: names[row["session"]]} for row in rows if row["session"] in names]


@pytest.mark.parametrize(("name", "step"), [("week{}", "% a week"), ("T{}", "% for each 1 in the session's number")])
def test_a_slope_is_for_a_session_only_if_the_numbers_count_sessions(name, step):
    rows = renamed(visits(1, growth=0.08, daily=0.02), {str(at + 1): name.format(4 * at) for at in range(5)})
    assert f"{step} (95%" in headlines(results(rows, SDNN))[0].lead


@pytest.mark.parametrize(
    "names", [["pre_training", "post_training"], ["Pretraining", "Posttraining"], ["pre", "mid", "post", "follow-up"]]
)
def test_named_sessions_are_in_the_order_of_time(names):
    assert in_order(names) == names


@pytest.mark.parametrize("form", ["{2:02}-{1:02}-{0}", "{1}/{2}/{0}", "{2}.{1}.{0}", "{0}-{1}-{2}", "{2:02}{1:02}{0}"])
def test_dates_in_any_form_are_put_in_order(form):
    days = [(2023, 9, 28), (2023, 10, 19), (2023, 12, 9), (2024, 1, 7), (2024, 2, 1)]
    names = {str(at): form.format(*day) for at, day in enumerate(days, 1)}
    (found,) = primary_rows(renamed(visits(1, growth=0.08, daily=0.02), names))
    assert found["estimate"] == pytest.approx(8, abs=1.5)


def test_dates_whose_order_is_open_are_refused_before_the_analysis(tmp_path):
    (path := tmp_path / "t.csv").write_text("file,subject,session\na,1,01/02/2024\nb,1,02/01/2024\n")
    with pytest.raises(InputError, match="year first"):
        identify(["a.txt", "b.txt"], path)


def test_a_condition_that_only_repeats_the_arm_is_no_factor():
    (found,) = primary_rows(row | {"condition": f"{row['group']} task"} for row in visits(1, growth=0.08, daily=0.02))
    assert found["estimate"] == pytest.approx(8, abs=1.5)


@pytest.mark.parametrize("order_is_group", [True, False])
def test_a_crossover_tests_the_treatment_and_allows_for_the_period(order_is_group):
    rows = []
    for row in visits(1, shared=0.3, daily=0.02, arms=(3, 9)):
        if row["session"] in ("1", "2"):
            is_paced = (row["group"] == "trained") == (row["session"] == "1")
            changed = {"condition": "paced" if is_paced else "sham", "sdnn_ms": row["sdnn_ms"] * (1 + 0.2 * is_paced)}
            rows.append(row | changed | ({} if order_is_group else {"group": ""}))
    (found,) = primary_rows(rows)
    assert (found["term"], found["estimate"]) == ("condition", pytest.approx(20, abs=3))


def test_a_trial_that_is_too_small_says_so():
    (found,) = headlines(results(visits(0, growth=0.2, arms=(3, 2))))
    assert found.lead == "No effect can be tested."
    rows = [row for row in visits(0, growth=0.2, daily=0.02, arms=(5, 5)) if row["group"] == "trained"]
    for primary in SDNN, None:
        assert any("fewer than 6 subjects" in str(found) for found in headlines(results(rows, primary)))


@pytest.mark.parametrize("orders", [("ABAB", "ABAB"), ("AABB", "BBAA")])
def test_conditions_that_take_turns_over_sessions_are_the_question(orders):
    rows = []
    for row in visits(1, shared=0.05, daily=0.02):
        order = orders[row["group"] == "trained"]
        if condition := order[int(row["session"]) - 1 :][:1]:
            sdnn_ms = row["sdnn_ms"] * (1.2 if condition == "B" else 1)
            rows.append(row | {"group": order, "condition": condition, "sdnn_ms": sdnn_ms})
    (found,) = primary_rows(rows)
    assert (found["term"], found["estimate"]) == ("condition", pytest.approx(20, abs=3))
