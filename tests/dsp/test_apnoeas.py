"""Apnoeas, hypopnoeas and oxygen, from a file's samples to its tables and alerts."""

import re

import numpy as np
import pandas as pd
import pytest

import breathsync
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.config.config_file import load_config, save_config
from breathsync.stream.settings.config import Config
from validation.apnoeas import PUBLISHED, agreement, found

TIMES_S = np.arange(600 * 25) / 25


def breathing(*spells, seed=0, noise=0.005):
    """Breaths of 4 s. Each spell is a start, an end, and the share of the depth that is left."""
    gain = np.ones(len(TIMES_S))
    for start_s, end_s, share in spells:
        gain[start_s * 25 : end_s * 25] = share
    return gain * np.sin(np.pi / 2 * TIMES_S) + noise * np.random.default_rng(seed).standard_normal(len(gain))


def oxygen(*lowest_s, fall=6):
    dips = [np.interp(TIMES_S, (at_s - 20, at_s, at_s + 10), (0, fall, 0)) for at_s in lowest_s]
    return np.round(96 - sum(dips, np.zeros(len(TIMES_S))))


def analysed(**signals):
    results = breathsync.analyze(signals, rate_hz=25)
    raised = results.tables["alerts"].query("state == 'raised'")
    return results, results.tables["events"].query("kind != 'desaturation'"), dict(raised[["kind", "time_s"]].values)


@pytest.mark.parametrize(
    ("belt", "effort"),
    [([], "present"), ([(300, 328, 0)], "absent"), ([(300, 318, 0)], "mixed"), (None, "unknown")],
)
def test_airflow_that_stops_is_an_apnoea_with_an_alert_and_is_no_breath(belt, effort):
    belts = {} if belt is None else {"Chest": breathing(*belt, seed=1)}
    results, events, alerts = analysed(Airflow=breathing((300, 328, 0)), **belts)
    assert events[["kind", "effort"]].values.tolist() == [["apnoea", effort]]
    assert events[["start_s", "end_s"]].values[0] == pytest.approx((300, 328), abs=1)
    assert alerts == {"no_breath": pytest.approx(321, abs=2)}
    cycles = results.tables["breath_cycles"]
    assert len(cycles) > 130 and not cycles["time_s"].between(299, 326).any()
    told = results.summary["breathing_events"]
    assert (told["apnoeas"], told["hypopnoeas"], told["longest_apnoea_s"]) == (1, None, pytest.approx(28, abs=2))
    assert "no oximeter" in told["cannot_show"] and ("no belt" in told["cannot_show"]) == (belt is None)


@pytest.mark.parametrize(("length_s", "count"), [(6, 0), (8, 0), (12, 1)])
def test_an_apnoea_lasts_10_s(length_s, count):
    assert len(analysed(Airflow=breathing((300, 300 + length_s, 0)))[1]) == count


@pytest.mark.parametrize(("share", "fall", "count"), [(0.6, 6, 1), (0.3, 4, 1), (0.3, 2, 0), (0.85, 6, 0)])
@pytest.mark.parametrize("label", ["Airflow", "Chest"])
def test_a_hypopnoea_needs_both_shallow_breaths_and_a_fall_in_oxygen(label, share, fall, count):
    results, events, _ = analysed(**{label: breathing((300, 316, share)), "SpO2": oxygen(335, 500, fall=fall)})
    assert events[["kind", "fall_percent"]].values.tolist() == [["hypopnoea", fall]] * count
    assert results.summary["breathing_events"]["desaturations"] == (2 if fall >= 4 else 0)
    assert results.tables["events"]["start_s"].is_monotonic_increasing


def test_a_belt_that_stops_while_air_flows_is_no_apnoea():
    assert analysed(Airflow=breathing(), Chest=breathing((300, 318, 0), seed=1))[1].empty


def test_airflow_that_comes_off_becomes_a_sensors_alert_unless_oxygen_falls():
    signals = {"Airflow": breathing((200, 500, 0)), "Chest": breathing(seed=1)}
    results, events, alerts = analysed(**signals, SpO2=oxygen())
    assert events.empty and alerts == pytest.approx({"no_breath": 221, "poor_signal": 322}, abs=3)
    assert results.tables["alerts"].query("kind == 'no_breath'")["state"].tolist() == ["raised", "cleared"]
    results, events, alerts = analysed(**signals, SpO2=np.interp(TIMES_S, (220, 510, 530), (96, 60, 96)))
    assert events["end_s"].tolist() == pytest.approx([500], abs=2) and set(alerts) == {"no_breath", "spo2_low"}


@pytest.mark.parametrize("labels", [["Airflow"], ["Chest"], ["Airflow", "Chest"]])
@pytest.mark.parametrize("dips_s", [(), (260, 310, 380)])
def test_minutes_of_stillness_with_oxygen_that_holds_or_recovers_are_lost_time_and_keep_their_alert(labels, dips_s):
    signals = {label: breathing((200, 560, 0), seed=seed) for seed, label in enumerate(labels)}
    results, events, _ = analysed(**signals, SpO2=oxygen(*dips_s))
    assert events.empty and results.tables["hours"]["lost_s"].sum() > 240
    alerts = results.tables["alerts"].query("time_s < 590")
    assert alerts["kind"].tolist() == ["no_breath"] * 2
    assert alerts["time_s"].tolist() == pytest.approx([221, 563], abs=2)


@pytest.mark.parametrize("label", ["Airflow", "Chest"])
def test_a_lone_sensor_that_comes_off_is_lost_time_and_keeps_its_alert(label):
    results, events, _ = analysed(**{label: breathing((100, 560, 0))})
    assert events.empty and results.tables["hours"]["lost_s"].sum() >= 38 + 460
    alerts = results.tables["alerts"].query("time_s < 590")
    assert alerts["kind"].tolist() == ["no_breath"] * 2
    assert alerts["time_s"].tolist() == pytest.approx([121, 563], abs=2)
    assert len(analysed(**{label: breathing((100, 280, 0))})[1]) == 1


def test_a_long_stillness_in_which_the_oximeter_loses_its_pulse_is_an_apnoea():
    events = analysed(Chest=breathing((200, 500, 0)), SpO2=oxygen() * (TIMES_S < 215))[1]
    assert events[["start_s", "end_s"]].values.tolist() == [pytest.approx([200, 500], abs=2)]


@pytest.mark.parametrize(("until_s", "told"), [(150, [75]), (600, [])])
def test_the_summary_says_for_how_long_no_hypopnoea_could_be_found(until_s, told):
    results = analysed(Airflow=breathing(), Chest=breathing(seed=1), SpO2=oxygen() * (until_s > TIMES_S))[0]
    shares = re.findall(r"no reading for (\d+)%", results.summary["breathing_events"]["cannot_show"])
    assert [*map(int, shares)] == pytest.approx(told, abs=6)


def test_a_belt_that_shrinks_but_shows_breaths_is_learnt_anew():
    results, events, _ = analysed(Chest=breathing((150, 600, 0.07), (500, 525, 0), noise=0.0005))
    assert events[["start_s", "end_s"]].values.tolist() == [pytest.approx([500, 525], abs=2)]
    assert results.tables["breath_cycles"]["time_s"].between(320, 480).sum() == 40


def test_quiet_breathing_after_minutes_of_tossing_is_no_apnoea(data):
    events = breathsync.analyze(data / "sleep/apnea_c01.edf", duration_s=720).tables["events"]
    assert not (events["kind"] == "apnoea").any()


def test_a_lone_belt_keeps_the_apnoeas_in_which_it_shows_small_efforts(data):
    results = breathsync.analyze(data / "sleep/apnea_a01.edf", resp="Chest", more_resp="none", duration_s=5100)
    starts_s = results.tables["events"].query("kind == 'apnoea'")["start_s"]
    assert all((starts_s - at_s).abs().min() < 5 for at_s in (4369, 4967, 4990))


@pytest.mark.parametrize("resp", ["Chest", "Airflow"])
def test_a_still_belt_with_little_airflow_is_an_apnoea_whichever_is_chosen(resp):
    signals = {"Chest": breathing((300, 330, 0)), "Airflow": breathing((300, 330, 0.3), seed=1)}
    assert breathsync.analyze(signals, rate_hz=25, resp=resp).tables["events"]["kind"].tolist() == ["apnoea"]


def test_a_gap_is_no_apnoea():
    flow = breathing()
    flow[300 * 25 : 330 * 25] = np.nan
    assert analysed(Airflow=flow, SpO2=oxygen(350))[1].empty


@pytest.mark.parametrize("is_paced", [True, False])
def test_a_hold_that_the_pacer_asks_for_is_no_event(is_paced):
    pipeline, findings = Pipeline(AnalysisSettings()), Findings()
    pipeline.add("resp", ["Airflow"]).feed(TIMES_S, breathing((304, 324, 0))[:, None], 25.0)
    for time_s, rate_hz in ((300, 1 / 28), (328, 0.0)) if is_paced else ():
        pipeline.cues.add(time_s, rate_hz, audible=True)
    assert len(pipeline.finish(pipeline.advance(599, findings)).breathing_events) == (0 if is_paced else 1)


def test_any_chunking_gives_the_same_events():
    def found(step_s):
        pipeline, findings = Pipeline(AnalysisSettings()), Findings()
        lanes = [pipeline.add(*kind) for kind in (("resp", ["Chest"]), ("more_resp", ["Airflow"]), ("spo2", ["SpO2"]))]
        waves = breathing(), breathing((200, 230, 0), (400, 420, 0.4)), oxygen(250, 440)
        for part in np.array_split(np.arange(len(TIMES_S)), round(600 / step_s)):
            for lane, wave in zip(lanes, waves, strict=True):
                lane.feed(TIMES_S[part], wave[part, None], 25.0)
            pipeline.advance(TIMES_S[part[-1]], findings)
        return pipeline.finish(findings)

    assert found(0.37) == found(600) and len(found(600).breathing_events) == 4


@pytest.mark.parametrize("scale", [1, 0.01])
def test_oxygen_has_its_alert_and_a_moved_probe_gives_no_low_reading(scale):
    values = oxygen(100, fall=25)
    values[300 * 25 : 320 * 25], values[320 * 25 : 340 * 25], values[450 * 25 : 470 * 25] = 0, 60, 65
    results, _, alerts = analysed(SaO2=scale * values)
    assert results.summary["breathing_events"]["lowest_spo2_percent"] == 71
    assert results.summary["breathing_events"]["desaturations"] == 1
    assert alerts == pytest.approx({"spo2_low": 95, "lead_off": 305}, abs=2)
    assert results.tables["quality"]["reason"].tolist() == ["no reading", "spike"]


def test_an_oximeter_that_settles_or_sends_1_for_no_reading_gives_no_number():
    values = oxygen()
    values[: 20 * 25], values[20 * 25 : 30 * 25], values[300 * 25 : 400 * 25] = 0, 60, 1
    assert {*analysed(SpO2=values)[0].tables["spo2"]["spo2_percent"]} == {96}


def test_the_man_with_severe_apnoea_has_events_and_alerts(data):
    results = breathsync.analyze(data / "sleep/osas.edf", eeg="none")
    told, cycles = results.summary["breathing_events"], results.tables["breath_cycles"]
    assert told["events_per_hour"] > 50 and 50 < told["lowest_spo2_percent"] < 56
    assert {"no_breath", "spo2_low"} <= results.summary["alerts"].keys()
    assert cycles.eval("inhale_s + exhale_s + inhale_hold_s + exhale_hold_s").max() < 18
    assert any(text.startswith("Apnoeas were 2") for text in results.summary["warnings"])


@pytest.mark.parametrize("name", ["a01", "c01"])
def test_a_scored_night_agrees_with_its_expert(data, name):
    events, hours = found(data / f"sleep/apnea_{name}.edf")
    assert agreement(events, pd.read_csv(data / f"sleep/apnea_{name}_minutes.csv")).mean() > 0.94
    assert len(events) / hours == pytest.approx(PUBLISHED[name], abs=10 if name == "a01" else 5)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_infants_usual_rates_raise_no_alert_with_a_newborns_limits(data, number):
    path = data / f"infants/infant_{number}.edf"
    assert (
        breathsync.analyze(path).summary["alerts"] and not breathsync.analyze(path, limits="newborn").summary["alerts"]
    )


def test_a_set_of_limits_replaces_a_saved_one_but_is_refused_beside_the_users_own(tmp_path):
    save_config(path := tmp_path / "bed.toml", Config().changed({"alerts": {"delay_s": 5}}))
    newborn = load_config(path).with_settings(limits="newborn").alerts
    assert (newborn.heart_low_bpm, newborn.heart_high_bpm, newborn.delay_s) == (90, 200, 5)
    path.write_text(path.read_text().replace('"adult"', '"child"\nheart_low_bpm = 70'))
    child = load_config(path)
    assert (child.alerts.heart_low_bpm, child.alerts.heart_high_bpm) == (70, 170)
    assert child.with_settings(limits="child") == child
    with pytest.raises(breathsync.InputError, match=r'heart_low_bpm = 70.*limits = "newborn"'):
        child.with_settings(limits="newborn")
