"""The pulse, arterial pressure and the other breathing sensors, from their labels to the tables and the bed."""

import numpy as np
import pytest

import breathsync
from breathsync.dashboard.pages.monitor_status import page_status
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.alert import Change
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel
from breathsync.stream.core.header_xml import format_header, parse_header
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.roles.breath_sensor import breath_sensor
from breathsync.stream.roles.choice import choose_roles, expected_roles
from breathsync.stream.roles.guess import guess_role
from breathsync.stream.roles.picking import resolve
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.simulation.virtual_devices import Simulation
from breathsync.stream.ward.bed.bed_numbers import numbers
from support.signals import header
from validation.sensors import once_in_each_beat


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("pulse", "PLETH,PPG_IR,BVP,Pulse,Pulse Waveform,finger pulse,SpO2 Pleth"),
        ("pressure", "ABP,ART,reBAP,Blood Pressure,Finger pressure"),
        ("spo2", "SpO2,SaO2,SpO₂,O2 Sat,OSat"),
        ("resp", "CO2,CO₂,EtCO2,Capnogram,Nasal Pressure,Thermistor,PTAF"),
        (
            None,
            "Trigger pulse,Pulse rate,SpO2 status,NIBP,ABP sys,CVP,BP mean,Cuff BP,Arterial O2,"
            "Inductance plethysmography,tcCO2,FiCO2,CO,Artefact",
        ),
    ],
)
def test_labels_give_their_roles(role, labels):
    device = header("monitor", labels.split(","))
    assert [guess_role(device, at) for at in range(len(device.channels))] == [role] * len(device.channels)


def test_a_sensors_polarity_and_lag_come_from_its_label_unless_they_are_stated():
    def sensor(label, unit="", **settings):
        found = breath_sensor(Channel(label, unit=unit), RecordedSettings(**settings))
        return found.name, found.falls, found.lag_s

    assert sensor("CO2") == ("co2", True, 0.2)
    assert sensor("Nasal Pressure") == ("nasal-pressure", False, 0)
    assert sensor("Thermistor") == ("thermistor", False, 0.3)
    assert sensor("Nasal", "°C") == ("thermistor", True, 0.3)
    assert sensor("CO2", flip_belt=False, resp_lag_s=2.5) == ("co2", False, 2.5)
    assert sensor("AUX1", resp_sensor="co2") == ("co2", True, 0.2)


def test_streams_that_a_session_can_do_without_cause_no_refusal():
    streams = [header(name, [name[:-1]]) for name in ("ECG1", "PPG1", "PPG2", "Belt1")] + [header("gas", ["CO2"])]
    assert choose_roles(streams, ChannelSelection()) == [{0: "ecg"}, {}, {}, {0: "resp"}, {}]
    with pytest.raises(InputError, match="Two streams could be the pulse wave"):
        choose_roles(streams[1:], ChannelSelection())


def test_the_set_up_page_can_do_without_them_too_but_two_sensors_may_be_two_people():
    streams = [header(name, [name[:-1]]) for name in ("ECG1", "PPG1", "PPG2")]
    assert not resolve(streams, ChannelSelection()).problems
    with pytest.raises(InputError, match="Two streams could be the breathing"):
        choose_roles([header("Ann", ["ECG", "Thermistor"]), header("Bob", ["Resp"])], ChannelSelection())


@pytest.mark.parametrize(("label", "role"), [("PPG2", "pulse"), ("ABP", "pressure")])
def test_a_wave_that_is_named_as_the_ecg_is_the_one_source_of_beats(label, role):
    recording = open_recording(dict.fromkeys(("PPG1", "PPG2", "ABP"), np.zeros(500)), 125, selection=ChannelSelection())
    recording.assign_roles(ChannelSelection(ecg=label))
    (opened,) = recording.streams.values()
    used = {given: opened.header.channels[at].label for at, given in opened.roles.items()}
    assert len(used) == len(opened.roles) and used == {"pressure": "ABP", role: label}
    assert expected_roles(ChannelSelection(ecg=f"monitor/{label}")) == [role]


def test_a_monitors_numbers_are_no_waves():
    steps = np.repeat(np.random.default_rng(0).integers(0, 3, 15), 500)
    loaded = breathsync.load({"ECG": 0.0 * steps, "EtCO2": 37 + steps, "Pulse": 70 + steps}, 125)
    assert loaded.resp is None and loaded.pulse is None


@pytest.mark.parametrize("noise", [0, 1])
def test_a_dead_belt_gives_way_to_a_square_capnogram(noise):
    rng = np.random.default_rng(0)
    exhaling = np.repeat(np.arange(60) % 2, rng.integers(70, 120, 60))
    source = {"Thorax": noise * rng.normal(size=len(exhaling)), "CO2": 38.0 * exhaling}
    assert breathsync.load(source, 25).resp.label == "CO2"


def test_what_was_stated_of_one_sensor_is_not_applied_to_another():
    source = dict.fromkeys(("Belt", "CO2"), np.zeros(500))
    recording = open_recording(source, 25, selection=ChannelSelection(flip_belt=False, resp_lag_s=0))
    recording.assign_roles(ChannelSelection(resp="CO2"))
    assert breath_sensor(Channel("CO2"), recording.settings).falls


def test_a_pulse_that_fails_while_it_stands_in_raises_an_alert(data):
    loaded = breathsync.load(data / "bedside" / "bidmc_22.edf")
    ecg, pulse = (one.values[: 125 * 110].copy() for one in (loaded.ecg, loaded.pulse))
    ecg[125 * 20 :], pulse[125 * 50 :] = 0, np.random.default_rng(0).normal(0.5, 0.1, 125 * 60)
    alerts = breathsync.analyze({"ECG": ecg, "PPG": pulse}, 125, resp="none").tables["alerts"]
    assert alerts.query("state == 'raised'")["kind"].tolist() == ["lead_off", "poor_signal"]


def test_a_header_keeps_its_high_pass():
    written = format_header(header("amplifier", [Channel("O1", high_pass_hz=0.5), "O2"]), {}).decode()
    assert [one.high_pass_hz for one in parse_header(written)[0].channels] == [0.5, 0]


def test_a_pulse_wave_that_is_named_as_the_ecg_gives_pulse_intervals(data):
    path = data / "bedside" / "bidmc_02.edf"
    true, found = (breathsync.analyze(path, resp="none", ecg=label) for label in ("II", "PLETH"))
    beats_s, pulses_s = (one.tables["beats"]["time_s"].to_numpy() for one in (true, found))
    assert once_in_each_beat(beats_s, pulses_s) >= 0.995 * (len(beats_s) - 1)
    assert found.tables["protocol"]["sdnn_ms"][0] == pytest.approx(true.tables["protocol"]["sdnn_ms"][0], abs=3)
    assert (true.summary["beat_source"], found.summary["beat_source"]) == ("ecg", "pulse")
    assert "pulse intervals" in (report := found.report().html) and "R peaks" not in report


def test_a_channel_called_cardiac_is_a_pulse_wave_if_its_samples_say_so(data):
    summary = breathsync.analyze(data / "formats" / "bids_physio", duration_s=60).summary
    assert (summary["channels"]["pulse"], summary["channels"]["ecg"]) == ("cardiac", None)
    ecg = breathsync.load(data / "bedside" / "bidmc_13.edf").ecg
    assert breathsync.load({"cardiac": ecg.values[:8000]}, 125).ecg


def test_the_pulse_gives_the_heart_rate_and_its_alerts_while_the_ecg_is_lost(data):
    loaded = breathsync.load(data / "bedside" / "bidmc_22.edf")
    ecg, pulse = loaded.ecg.values[: 125 * 100].copy(), loaded.pulse.values
    ecg[125 * 20 : 125 * 75] = 0
    pulse = np.concatenate((pulse[: 125 * 35], pulse[125 * 35 :: 2]))[: len(ecg)]  # From 35 s it races.
    recording = open_recording({"ECG": ecg, "PPG": pulse}, 125, selection=ChannelSelection(resp="none"))
    analysis, raised, seen = Analysis(AnalysisSettings(), 0.0, recorded=recording.settings), [], {}
    for event in recording.events(1.0):
        if findings := analysis.process(event):
            raised += [one.alert.kind for one in findings.alerts if one.state is Change.RAISED]
            seen[analysis.pipeline.second] = analysis.snapshot()
    assert raised == ["lead_off", "heart_rate_high"]
    assert [numbers(seen[second])["heart_source"] for second in (18, 32, 95)] == ["ecg", "pulse", "ecg"]
    assert numbers(seen[32])["heart_rate_bpm"] == pytest.approx(numbers(seen[18])["heart_rate_bpm"], abs=5)
    assert "from the pulse, as the ECG gives none" in page_status(seen[32], SweepView(), None, None)["heart"]["detail"]
    assert not len(seen[95].beats_s[(seen[95].beats_s > 22) & (seen[95].beats_s < 74)])


def test_pressure_alone_gives_beats_each_beats_values_its_pair_and_the_gain():
    results = breathsync.analyze(Simulation(Subject(gain_ms_per_mmhg=8), 200, sensors=("belt", "pressure")))
    beats, block = results.tables["pressure"], results.tables["protocol"].iloc[0]
    assert len(beats) == len(results.tables["beats"]) == pytest.approx(200 * 64 / 60, abs=5)
    assert (beats["systolic"].mean(), beats["diastolic"].mean()) == pytest.approx((120, 75), abs=2)
    assert block["baroreflex_ms_per_mmhg"] == pytest.approx(8, rel=0.2) and block["beat_source"] == "pressure"
    pair = results.summary["pairs"]["resp~systolic"]
    assert pair["significant_share"] > 0.9 and pair["verdict"]["kind"] == "undecided"


@pytest.mark.parametrize("sensor", ["co2", "thermistor", "nasal-pressure"])
def test_each_sensor_gives_the_belts_breaths(sensor):
    belt, other = (
        breathsync.analyze(Simulation(Subject(), 90, sensors=("ecg", name))).tables["breath_cycles"]
        for name in ("belt", sensor)
    )
    assert len(other) >= len(belt) - 1 and other["depth"].isna().all()
    for column in ("time_s", "exhale_onset_s"):
        apart_s = np.abs(other[column].to_numpy()[:, None] - belt[column].to_numpy()).min(axis=1)
        assert np.median(apart_s) < 0.3


def test_a_stated_lag_moves_the_onsets_and_loses_no_sample():
    times_s = np.arange(2000) / 25
    source = {"CO2": 20 - 19 * np.tanh(5 * np.sin(2 * np.pi * (times_s - 3) / 5))}
    results = breathsync.analyze(source, 25, resp_lag_s=3)
    assert (results.tables["breaths"]["time_s"].to_numpy() + 1) % 5 == pytest.approx(1, abs=0.1)
    assert len(results.tables["breaths"]) >= 13 and (results.tables["quality"]["start_s"] > 75).all()


@pytest.mark.parametrize(("belt", "chosen"), [("good", "Belt"), ("flat", "CO2"), ("drifting", "CO2")])
def test_of_several_sensors_the_best_is_taken_and_named(belt, chosen):
    breathing, noise = np.sin(np.arange(3000) / 16), np.random.default_rng(0).standard_normal(3000)
    belts = {"good": breathing + 0.1 * noise, "flat": 0 * noise, "drifting": noise.cumsum()}
    summary = breathsync.analyze({"CO2": -np.tanh(4 * breathing), "Belt": belts[belt]}, 25).summary
    assert summary["channels"]["resp"] == chosen
    assert any(f'Breathing is taken from "{chosen}"' in one for one in summary["warnings"])


def test_each_breath_has_its_times_depth_and_rsa_and_the_heart_its_average_cycle():
    def lungs(times_s):
        since_s = times_s % 6
        return 1.5 - 1.5 * np.cos(np.pi * np.where(since_s < 2.4, since_s / 2.4, 1 + (since_s - 2.4) / 3.6))

    fine_s = np.arange(30_000) / 250
    turns = np.cumsum(1.5 + 0.06 * (lungs(fine_s) - 1.5)) / 250
    results = breathsync.analyze({"Belt": lungs(fine_s), "ECG": np.exp(-(((turns % 1 - 0.5) / 0.02) ** 2))}, 250)
    breaths, cycle = results.tables["breath_cycles"].median(), results.tables["heart_cycle"]
    assert breaths[["inhale_s", "exhale_s", "depth"]].tolist() == pytest.approx([2.4, 3.6, 3], abs=0.15)
    assert breaths["rsa_ms"] == pytest.approx(1000 / 1.41 - 1000 / 1.59, rel=0.1)
    assert cycle["heart_rate_bpm"].idxmax() == 10 and cycle["part"][9:11].tolist() == ["inhale", "exhale"]
    assert cycle["heart_rate_bpm"][[0, 10]].tolist() == pytest.approx([84.6, 95.4], abs=0.6)
