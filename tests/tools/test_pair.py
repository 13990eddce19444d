import json

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.recording.placing import Marker
from breathsync.stream.recording.stretch import parse_span
from support.pages import flaws_at_each_size, open_report
from support.programs import table
from validation.nights import write_night
from validation.runs import virtual_person


def stretches(folder):
    return json.loads((folder / "pair.json").read_text(encoding="utf-8"))["stretches"]


@pytest.fixture
def rat(tmp_path):
    """Breathing near 2 Hz. From the marker on, it locks the pulse at 3 beats a breath."""
    random, times_s = np.random.default_rng(0), np.arange(120_000) / 1000

    def wander(seconds):
        knots_s = np.arange(0, 121, seconds)
        return np.interp(times_s, knots_s, random.normal(size=len(knots_s)))

    breaths = np.cumsum(2 + 0.15 * wander(1)) / 1000
    beats = np.where(
        times_s < 60, np.cumsum(6.7 + 0.2 * wander(0.15)) / 1000, 3 * breaths + 0.03 * np.sin(2 * np.pi * breaths)
    )
    signals = {
        "<i>Resp": np.cos(2 * np.pi * breaths),
        "Pressure": np.exp(2 * np.cos(2 * np.pi * beats)),
        "Off": 0 * times_s,
    }
    made = [edfio.EdfSignal(values, 1000, label=label) for label, values in signals.items()]
    edfio.Edf(made, annotations=[edfio.EdfAnnotation(60.5, None, "Pain")]).write(tmp_path / "rat.edf")
    return "rat.edf", "<i>Resp", "Pressure"


@pytest.mark.slow
def test_an_animals_fast_breathing_and_pulse_are_compared_before_and_during(programs, page, rat, tmp_path):
    programs.run(
        "pair",
        *rat,
        "--y-as",
        "peaks",
        "--before",
        ":59",
        "--during",
        "pain",
        "--phase",
        "synchrosqueezed",
        "--out",
        "out",
    )
    before, during = stretches(tmp_path / "out").values()
    assert during["band_hz"][0] == pytest.approx(1, abs=0.15)
    assert (before["ladder"]["synchronised"], during["ladder"]["synchronised"]) == (False, True)
    assert before["spells"]["p_value"] > 0.05 >= during["spells"]["p_value"]
    longest = max(table(tmp_path / "out", "spells"), key=lambda row: float(row["duration_s"]))
    assert (longest["stretch"], longest["cycles"], longest["breaths"]) == ("during", "3", "1")
    assert float(longest["duration_s"]) > 50
    open_report(page, tmp_path / "out/report.html")
    assert not flaws_at_each_size(page)
    open_report(page, tmp_path / "out/report.html", unfolded=True)
    expect(page.locator("h1")).to_have_text("<i>Resp and Pressure intervals")
    expect(page.locator("#comparison")).to_contain_text("During")
    assert page.locator(".plot").count() == page.locator(".plot .bk-Figure").count() >= 22


@pytest.mark.slow
def test_a_real_recording_with_another_persons_breathing_as_control(data, programs, tmp_path):
    folder = data / "cardiorespiratory"
    programs.run(
        "pair",
        folder / "f1o08m.hea",
        "resp",
        "ecg",
        "--during",
        "600:1500",
        "--control",
        folder / "bidmc01.hea",
        "--out",
        "out",
    )
    found = stretches(tmp_path / "out")["during"]
    assert found["ladder"]["synchronised"]
    assert (found["mcr"]["x_drives_y"], found["phase_model"]["x_drives_y"]) == (True, True)
    assert "another person's breathing" in found["spells"]["controls_s"]
    assert any(
        abs(float(row["start_s"]) - 909) < 30 and row["cycles"] == "3" for row in table(tmp_path / "out", "spells")
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["Off"], '"Off" is constant'),
        (["Pulse"], '"Pulse" is not a channel'),
        (["Pressure", "--during", "0:5"], "but the stretch has 5 s"),
        (["Pressure", "--during", "joy"], 'The markers are: "Pain"'),
        (["Pressure", "--band", "3,1"], "two rising frequencies"),
        (["Pressure", "--y-as", "peaks", "--band", "20,40"], "--y-amplitude 20,40"),
        (["Pressure", "--x-as", "peaks", "--y-as", "peaks", "--band", "20,40"], "Choose a lower --band"),
    ],
)
def test_what_cannot_be_measured_gets_a_clear_error(programs, rat, tmp_path, arguments, cause):
    assert cause in programs.run("pair", *rat[:2], *arguments, status=2)
    assert not (tmp_path / "sessions").exists()


def test_a_holed_channel_is_refused_with_the_stretch_that_is_whole(programs, tmp_path):
    rows = np.sin(np.arange(6000)[:, None] * [0.15, 0.13]) + np.random.default_rng(0).normal(0, 0.3, (6000, 2))
    rows[1000:1100, 1] = np.nan
    np.savetxt(tmp_path / "holed.csv", rows, delimiter=",", header="a,b", comments="")
    output = programs.run("pair", "holed.csv", "a", "b", "--rate", 10, status=2)
    assert '"b" is missing, flat or marked bad at 100 s' in output
    programs.run(
        "pair", "holed.csv", "a", "b", "--rate", 10, "--during", output.split()[-1].rstrip("."), "--radius", 0.8
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [("10:20", (10, 20)), (":pain", (0, 30)), ("pain", (30, 70)), ("pain:", (30, 100)), ("12:30", (70, 100))],
)
def test_a_span_is_given_by_seconds_or_markers(text, expected):
    assert parse_span(text, [Marker(30, "Pain"), Marker(40, "Pain"), Marker(70, "12:30")], 100, "--during") == expected


def test_a_span_outside_the_recording_is_refused():
    with pytest.raises(InputError, match="100 s long"):
        parse_span("50:200", [], 100, "--during")


def test_one_sides_amplitude_can_come_from_a_second_file_and_a_band_on_both_is_refused(programs, tmp_path):
    times_s, random = np.arange(200 * 100) / 100, np.random.default_rng(0)
    breathing = np.sin(1.6 * times_s + 3 * np.sin(0.11 * times_s))
    eeg = (1 + 0.7 * breathing) * np.sin(2 * np.pi * 10 * times_s) + random.standard_normal(len(times_s))
    np.savetxt(tmp_path / "belt.csv", breathing[::5], header="Belt", comments="")
    rows = np.column_stack((times_s[:-700], eeg[700:]))
    np.savetxt(tmp_path / "eeg.csv", rows, "%.3f", ",", header="time_s,O1", comments="")
    command = "pair", "belt.csv", "Belt", "O1", "--rate", 20, "--y-file", "eeg.csv", "--y-start", 7, "--out", "out"
    assert "--y-amplitude 8,12" in programs.run(*command, "--band", "8,12", status=2)
    programs.run(*command, "--y-amplitude", "8,12")
    found = stretches(tmp_path / "out")["whole"]
    assert found["y"] == "O1 8-12Hz amplitude" and found["gamma"] > 0.9


def test_pair_and_a_session_give_one_gamma_and_leave_out_the_same_noise(programs, tmp_path):
    person = virtual_person(Subject(seed=1), 500, None)
    lead, rate_hz = person.ecg.values.copy(), person.ecg.rate_hz
    noisy = slice(round(400 * rate_hz), round(430 * rate_hz))
    lead[noisy] += np.random.default_rng(0).normal(0, 3 * lead.std(), noisy.stop - noisy.start)
    signals = ("ECG", lead, rate_hz), ("Resp", person.resp.values, person.resp.rate_hz)
    edfio.Edf([edfio.EdfSignal(values, hz, label=label) for label, values, hz in signals]).write(tmp_path / "in.edf")
    assert "bad or marked bad" in programs.run("pair", "in.edf", "Resp", "ECG", "--out", "pair")
    found = stretches(tmp_path / "pair")["whole"]
    assert 390 < found["end_s"] < 402
    programs.run("analyze", "in.edf", "--to", 398, "--out", "session")
    (block,) = (row for row in table(tmp_path / "session", "protocol_pairs") if row["pair"] == "resp~hrv")
    assert found["gamma"] == pytest.approx(float(block["gamma"]), abs=0.03)
    assert (found["gamma_p_value"], found["gamma_null"]) == (float(block["p_value"]), block["null"])


def test_a_flat_belt_is_called_constant(programs, tmp_path):
    rows = np.column_stack((np.ones(6000), np.sin(0.13 * np.arange(6000))))
    np.savetxt(tmp_path / "flat.csv", rows, delimiter=",", header="Chest,b", comments="")
    assert '"Chest" is constant' in programs.run("pair", "flat.csv", "Chest", "b", "--rate", 10, status=2)


def test_a_breathing_pause_does_not_move_the_band_and_any_short_stretch_gets_its_report(programs, data, tmp_path):
    write_night(data, tmp_path / "five.edf", 300)
    assert "in the band 0.13" in programs.run("pair", "five.edf", "Resp", "ECG", "--out", "whole")
    programs.run("pair", "five.edf", "Resp", "ECG", "--during", "0:180", "--band", "0.0525,0.446", "--out", "part")
    assert (tmp_path / "part" / "report.html").exists()
