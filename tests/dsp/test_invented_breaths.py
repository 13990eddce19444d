import numpy as np
import pytest

import breathsync
from breathsync.dsp.breathing.breath_evidence import BreathEvidence
from breathsync.dsp.breathing.breath_witnesses import pacer_vote
from breathsync.dsp.trail import Trail
from support.signals import ecg
from validation.invented_breaths import coloured_noise, noise_trial, shown, slow_errors, stranger_rsa_shares
from validation.runs import Signal, real_person

TIMES_S = np.arange(300 * 25) / 25
BREATHING = -np.cos(np.pi * TIMES_S / 2)


def paused(ripple=0.0, ripple_hz=1.52):
    """Breathing at 15 a minute, which stops at 100 s."""
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(TIMES_S))
    return np.where(TIMES_S < 100, BREATHING, -1 + ripple * np.sin(2 * np.pi * ripple_hz * TIMES_S)) + noise


@pytest.mark.parametrize(("name", "off_s"), [("belt_never_on", 0), ("belt_slips_off", 180)])
def test_a_belt_that_is_off_gives_an_alert_and_no_numbers(data, name, off_s):
    tables = breathsync.analyze(data / f"invented/{name}.edf").tables
    alerts, quality = tables["alerts"], tables["quality"].query("channel == 'resp' and reason == 'noisy'")
    assert alerts["kind"].tolist() == ["poor_signal"]
    assert off_s < alerts["time_s"][0] < off_s + 120
    assert (tables["breaths"]["time_s"] > off_s + 60 * bool(off_s)).sum() == 0
    assert tables["windows"].query(f"time_s > {off_s + 120}")["gamma"].isna().all()
    assert quality["start_s"].min() < off_s + 30 and quality["end_s"].max() > 475


@pytest.mark.parametrize(
    ("name", "at_s", "size", "slope"),
    [("bidmc_04", 0, 1, 1), ("bidmc_22", 180, 0.02, 2), ("bidmc_16", 180, 0.4, 1.5), ("bidmc_06", 180, 5, 2)],
)
def test_noise_of_any_colour_and_size_gives_an_alert_and_then_no_numbers(data, name, at_s, size, slope):
    wait_s, with_rate, with_gamma, _ = noise_trial(data, f"bedside/{name}.edf", at_s, size, slope, False)
    assert wait_s <= 120 and with_rate <= 0.05 and with_gamma <= 0.05


@pytest.mark.parametrize("pause_s", [25, 40])
def test_a_pause_has_no_weight_in_any_window_and_is_no_breath(pause_s):
    wave = np.where(100 + pause_s > TIMES_S, paused(), np.roll(BREATHING, 25 * pause_s))
    beats_s = np.cumsum(0.8 + 0.02 * np.random.default_rng(0).standard_normal(370))
    tables = breathsync.analyze({"Resp": wave.repeat(10), "ECG": ecg(beats_s, 300)}, rate_hz=250).tables
    (pause,) = tables["quality"].query("channel == 'resp'").itertuples()
    assert pause.reason == "no breaths"
    assert (pause.start_s, pause.end_s) == pytest.approx((100, 100 + pause_s), abs=3)
    assert tables["windows"].query("time_s == 170")["clean_share"].max() < 1.03 - pause_s / 100
    assert tables["breath_cycles"].eval("inhale_s + exhale_s").max() < 6


def test_a_belt_that_is_put_back_on_gives_its_rate_again():
    wave = np.where(TIMES_S < 150, coloured_noise(len(TIMES_S), 25, 2, 1), BREATHING)
    seen = shown(Resp=Signal(wave, 25))
    assert np.isnan(seen.rates(60, 150)).all()
    np.testing.assert_allclose(seen.rates(210), 15, rtol=0.05)
    assert [change.state for change in seen.findings.alerts] == ["raised", "cleared"]


def test_the_evidence_of_the_spectrum_does_not_depend_on_the_blocks():
    wave, whole, pieces = coloured_noise(1000, 5, 1.5, 0), BreathEvidence(), BreathEvidence()
    for evidence, cuts in ((whole, []), (pieces, [0, 3, 10, 260, 261, 700])):
        trail = Trail(2, len(wave))
        for rows in np.split(np.column_stack((np.arange(len(wave)) / 5, wave)), cuts):
            trail.extend(rows)
            evidence.take_wave(trail, len(rows), 25)
    assert whole.is_noise and (pieces.is_noise, pieces.doubted_s) == (True, whole.doubted_s)


@pytest.mark.parametrize(("ripple", "with_ecg"), [(0.2, False), (0.2, True), (0.45, True)])
def test_the_heartbeats_ripple_in_a_pause_is_no_breathing(ripple, with_ecg):
    heart = {"ECG": Signal(ecg(np.arange(0.3, 300, 1 / 1.52), 300), 250)} if with_ecg else {}
    seen = shown(Resp=Signal(paused(ripple), 25), **heart)
    assert not (seen.onsets_s > 103).any()
    assert [change.alert.kind for change in seen.raised] == ["no_breath"]


def test_breathing_after_a_long_pause_is_counted_from_its_first_breath():
    wave = np.where(TIMES_S < 240, paused() + 0.02 * coloured_noise(len(TIMES_S), 25, 1, 0), BREATHING)
    onsets_s = shown(Resp=Signal(wave, 25)).onsets_s
    np.testing.assert_allclose(onsets_s[onsets_s > 103], np.arange(240, 298, 4), atol=1)


@pytest.mark.parametrize("drop_s", [2, 10, 40])
def test_a_pause_outlives_a_drop_of_the_stream(drop_s):
    wave = np.where(abs(TIMES_S - 140 - drop_s / 2) < drop_s / 2, np.nan, paused())
    seen = shown(Resp=Signal(wave, 25))
    again = [change for change in seen.raised if change.alert.kind == "no_breath"][-1]
    assert again.time_s < 150 + drop_s
    (alert,) = seen.analysis.alerts
    assert int(alert.text.split()[-2]) == pytest.approx(200, abs=4)


def test_a_drop_early_in_a_pause_is_counted_too():
    seen = shown(Resp=Signal(np.where(abs(TIMES_S - 115) < 5, np.nan, paused()), 25))
    assert int(seen.analysis.alerts[0].text.split()[-2]) == pytest.approx(200, abs=4)


def test_a_pause_after_a_minute_of_movement_is_still_a_pause():
    moving = np.where(abs(TIMES_S - 140) < 40, coloured_noise(len(TIMES_S), 25, 1.5, 2), 0)
    alerts = shown(Resp=Signal(paused() + moving, 25)).raised
    assert [change.time_s for change in alerts if change.alert.kind == "no_breath"] == pytest.approx([202], abs=5)


@pytest.mark.parametrize("with_ecg", [False, True])
def test_fast_breathing_at_a_quarter_of_the_depth_is_no_pause(with_ecg):
    heart = {"ECG": Signal(ecg(np.arange(0.3, 300, 60 / 72), 300), 250)} if with_ecg else {}
    seen = shown(Resp=Signal(paused(0.25, 50 / 60), 25), **heart)
    np.testing.assert_allclose(seen.rates(150), 50, rtol=0.05)
    assert [alert.kind for alert in seen.analysis.alerts] == ["breathing_rate_high"]


def test_a_belt_that_comes_back_with_another_gain_is_learnt_anew():
    wave = np.where(TIMES_S < 100, 1, np.where(TIMES_S < 120, np.nan, 1e-3)) * BREATHING
    seen = shown(Resp=Signal(wave, 25))
    np.testing.assert_allclose(seen.rates(180), 15, rtol=0.05)
    assert not seen.analysis.alerts


def test_ripple_between_slow_breaths_is_no_breathing(data):
    results = breathsync.analyze(data / "invented/slow_with_pauses.csv")
    assert (results.tables["breaths"]["time_s"] > 25).sum() == 19  # The first of the 20 begins at 24 s.
    assert results.summary["breathing_rate_per_min"] == pytest.approx(3.1, rel=0.05)


@pytest.mark.parametrize(
    "case",
    [
        (3, "Pauses", 0.1, 0.6, "belt"),
        (4, "4-7-8", 0.1, 0.92, "belt"),
        (3, "Brief", 0.05, 0.92, "belt"),
        (4, "Brief", 0.1, 1.33, "airflow"),
        (3, "Box", 0.05, 1.33, "high-passed"),
        (5, "Box", 0.05, 0.92, "airflow"),
    ],
)
def test_slow_breaths_with_holds_are_counted_once(case):
    breaths, missed, invented, error_s = slow_errors(*case)
    assert missed + invented <= 0.1 * breaths and error_s < 0.6


@pytest.mark.parametrize("name", ["belt_box", "belt_box_ac", "flow_box"])
def test_holds_have_their_own_times(data, name):
    tables = breathsync.analyze(data / f"invented/{name}.csv").tables
    np.testing.assert_allclose(tables["breaths"]["time_s"], 16 * np.arange(20), atol=0.7)
    parts = ["inhale_s", "inhale_hold_s", "exhale_s", "exhale_hold_s"]
    np.testing.assert_allclose(tables["breath_cycles"][parts].median(), 4, atol=0.7)
    np.testing.assert_allclose(tables["protocol"][parts], 4, atol=0.7)


def test_slow_breaths_with_no_rest_have_no_holds():
    cycles = breathsync.analyze({"Belt": np.sin(2 * np.pi * TIMES_S / 20)}, 25).tables["breath_cycles"]
    assert len(cycles) > 10 and not cycles[["inhale_hold_s", "exhale_hold_s"]].to_numpy().any()


def test_airflow_with_a_vague_label_is_known_by_its_rests(data):
    results = breathsync.analyze(data / "formats/breathmetrics.mat")
    assert results.summary["breathing_sensor"]["name"] == "airflow"
    assert results.tables["protocol"].loc[0, ["inhale_s", "exhale_s"]].tolist() == pytest.approx([1.8, 3.1], abs=0.25)
    assert results.tables["breath_cycles"].query("time_s < 80")["inhale_s"].between(1, 3.2).all()
    stated = breathsync.analyze(data / "formats/breathmetrics.mat", resp_sensor="belt")
    assert stated.summary["breathing_sensor"]["name"] == "belt"


def test_airflow_is_known_live_too_and_a_high_passed_belt_is_not_taken_for_it(data):
    flow = breathsync.load(data / "formats/breathmetrics.mat").resp
    assert shown(Resp=Signal(np.array(flow.values), flow.rate_hz)).analysis.snapshot().sensor.flow
    assert not shown(Resp=real_person(data, "bedside/bidmc_05.edf").resp).analysis.snapshot().sensor.flow


def test_two_humps_are_one_breath(data):
    onsets_s = breathsync.analyze(data / "paced/marsh_4909.edf").tables["breaths"]["time_s"]
    assert onsets_s.between(423, 483).sum() in (8, 9)


@pytest.mark.parametrize(("cycles", "per_min"), [(1, 7.5), (2, 15)])
def test_another_sensor_says_whether_two_humps_are_one_breath(cycles, per_min):
    turn = 2 * np.pi * TIMES_S / 8
    signals = {"Chest": -np.cos(2 * turn) - 0.5 * np.cos(turn), "Thermistor": np.sin(cycles * turn)}
    summary = breathsync.analyze(signals, 25, resp="Chest").summary
    assert summary["breathing_rate_per_min"] == pytest.approx(per_min, rel=0.1)


@pytest.mark.parametrize(("cues_s", "vote"), [([0, 8], 0.5), ([0, 4, 8], -1), ([2, 10], 0)])
def test_the_pacer_has_a_say_only_while_it_is_followed(cues_s, vote):
    cues = Trail(1, 10)
    cues.extend([[cue_s] for cue_s in cues_s])
    assert pacer_vote(cues, (0.4, 4.4, 8.4)) == vote


def test_a_rhythm_that_ignores_breathing_is_no_rsa(data):
    block = breathsync.analyze(data / "invented/rsa_none.csv.gz").tables["protocol"].iloc[0]
    assert block["rsa_ms"] < 5 < 3 * block["swing_bpm"]


def test_rsa_with_a_strangers_breathing_is_small(data):
    names = ["bio_resting_8min_100hz.csv", "paced/marsh_0005.edf", "paced/marsh_8722.edf"]
    assert np.median(stranger_rsa_shares([real_person(data, name) for name in names])[1]) < 0.4
