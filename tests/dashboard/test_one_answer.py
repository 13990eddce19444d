"""One question gets one answer, in the report, the terminal and the summary alike."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import breathsync
from breathsync.dashboard.pages import monitor_status
from breathsync.dashboard.pages.found_status import found, outlook
from breathsync.dashboard.report import front_page
from breathsync.dashboard.words.summary_text import main_findings
from breathsync.stream.pacer.pacer_control import PacerState, Pacing
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.settings.pacer_sound import Sound
from support.programs import summary
from support.signals import ecg

TRUST, FOLLOW = "Can the data be trusted?", "Did the subject follow?"
RATE = r"(?:[Rr]esonance rate:?|rings most at|peak is at) (\d+\.\d)"


def words(markup):
    markup = re.sub(r"<(script|style).*?</\1>", "", markup, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def part(markup, name):
    return words(re.search(rf'<(\w+) id="{name}".*?</\1>', markup, flags=re.DOTALL)[0])


def assert_agrees_with_itself(results):
    told = f"{words(markup := results.report().html)} {results!r} {results.summary}"
    assert len(titles := re.findall("<h2>(.*?)</h2>", markup)) == len({*titles})
    rate, heart = results.summary["resonance"]["rate_per_min"], results.summary["pairs"]["resp~hrv"]
    assert {*re.findall(RATE, told)} == ({f"{rate:.1f}"} if rate else set())
    if heart["verdict"]["kind"] == "resonant":
        assert heart["verdict"]["own_hz"] == (rate and pytest.approx(rate / 60, rel=1e-3))
    if rate:
        assert "Resonance rate: cannot tell" not in told and "or resonates as" not in heart["verdict"]["evidence"]
    shares = re.findall(r"(?:leads\. Breathing predicts (?:it|the RR series) in|from breathing) (\d+)%", told)
    counts = heart["directions"]
    assert {*shares} <= {f"{100 * counts.get('from_resp', 0) / max(sum(counts.values()), 1):.0f}"}
    rates = re.findall(r"whole recording 0:00–[\d:]+ – ([\d.]+) – ([\d.]+)", told)
    assert {*rates} <= {tuple(f"{results.summary[key]:.1f}" for key in ("breathing_rate_per_min", "heart_rate_bpm"))}
    return told


@pytest.mark.parametrize("person", ["0048", "0017"])
def test_a_real_person_has_one_resonance_rate_and_one_share_of_windows(data, person):
    told = assert_agrees_with_itself(breathsync.analyze(data / f"paced/marsh_{person}.edf"))
    assert "Heart rate variability: resonant" in told and "Resonance rate: cannot tell" in told


@pytest.mark.parametrize(
    ("subject", "first"),
    [
        ("--protocol resonance-steps --resonance-rate 5.5", "Resonance rate: 5."),
        ("--protocol resonance-steps --resonance-rate 8", "Resonance rate: cannot tell"),
        ("--protocol quick-sweep --resonance-rate 5.5 --sensors ecg,belt", "Heart rate variability: resonant"),
        ("--protocol sweep --duration 200", "Locking or mixing: undecided"),
    ],
)
def test_the_protocols_own_question_comes_first(programs, tmp_path, subject, first):
    programs.run("simulate", "--out", "in.xdf", *subject.split())
    results = breathsync.analyze(tmp_path / "in.xdf", eeg=None if "sensors" in subject else ["O1", "Fp1", "Cz"])
    assert_agrees_with_itself(results)
    assert (shown := part(results.report().html, "findings")).startswith(first)
    assert shown in " ".join(repr(results).split())


def test_two_fixed_rates_give_the_resonance_rate_through_the_verdict(programs, tmp_path):
    programs.run(
        "simulate", "--out", "in.xdf", "--protocol", "karavaev", "--resonance-rate", 5.5, "--sensors", "ecg,belt"
    )
    results = breathsync.analyze(tmp_path / "in.xdf")
    assert_agrees_with_itself(results)
    assert results.summary["resonance"]["rate_per_min"] == pytest.approx(5.5, abs=0.3)


@pytest.mark.parametrize(("lapses", "answer"), [("100:330", "No."), ("100:180", "Mostly."), ("", "Yes.")])
def test_whether_the_subject_followed_has_a_plain_answer(programs, tmp_path, lapses, answer):
    subject = ("--protocol", "resonance-steps", "--duration", 420, "--sensors", "ecg,belt")
    programs.run("simulate", "--out", "in.xdf", *subject, *(("--lapses", lapses) if lapses else ()))
    printed = programs.run("analyze", "in.xdf", "--out", "out")
    assert f"{FOLLOW} {answer}" in words((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert f"{FOLLOW} {answer}" in printed
    assert summary(tmp_path / "out")["following"]["answer"] == answer[:-1].lower()


@pytest.mark.parametrize(("length_s", "answer"), [(3, "No"), (9, "Partly"), (60, "Yes")])
def test_a_run_with_no_rates_is_not_trusted(length_s, answer):
    times_s = np.arange(250 * length_s) / 250
    signals = {"ECG": ecg(np.arange(0.3, length_s, 0.6), length_s), "Resp": np.sin(2 * np.pi * 0.15 * times_s)}
    outcome = breathsync.analyze(signals, rate_hz=250)._outcome
    trust = dict(front_page.facts(outcome))[TRUST]
    assert trust.startswith(answer) and ("good throughout" in trust) == (answer == "Yes")
    assert "Check its sensor" not in str(main_findings(outcome))


def test_a_belt_that_slips_off_is_not_in_step_for_most_of_the_time(data):
    results = breathsync.analyze(data / "invented/belt_slips_off.edf")
    markup = results.report().html
    assert "of the time" not in part(markup, "findings")
    for told in (part(markup, "findings"), part(markup, "all-findings"), repr(results)):
        assert "in only 35% of the windows" in told
    (clipped,) = re.findall(r"clipped for [\d:]+", part(markup, "warnings"))
    assert clipped in part(markup, "quality")


def test_hrv_that_is_withheld_for_timing_noise_lowers_the_trust(data):
    results = breathsync.analyze(data / "invented/ppg_camera.csv")
    trust = dict(front_page.facts(results._outcome))[TRUST]
    assert trust.startswith("Partly") and "good throughout" not in trust
    assert "timing noise" in results.summary["warnings"][0]


def test_a_heartbeat_that_was_taken_out_of_the_eeg_is_told(data, programs, tmp_path):
    told = breathsync.analyze(data / "invented/eeg_with_heartbeat.edf").summary["warnings"]
    assert any("heartbeat was found in the EEG" in text for text in told)
    programs.run("simulate", "--out", "in.xdf", "--duration", 120)
    told = breathsync.analyze(tmp_path / "in.xdf", eeg=["O1", "Cz"], eeg_bands=["alpha"]).summary["warnings"]
    assert not any("heartbeat" in text for text in told)


def test_a_blocks_rsa_is_in_the_table_of_hrv(data):
    results = breathsync.analyze(data / "cardiorespiratory/slow_breathing.edf")
    rows = next(table for table in re.findall("<table.*?</table>", results.report().html, re.DOTALL) if "SDNN" in table)
    assert f'data-name="RSA, ms">{results.tables["protocol"]["rsa_ms"][0]:.0f}<' in rows


def test_bands_that_could_not_be_tested_are_no_negative_finding():
    times_s = np.arange(250 * 20) / 250
    signals = {"Resp": np.sin(2 * np.pi * 0.25 * times_s), "EEG O1": np.random.default_rng(0).normal(0, 20, 5000)}
    results = breathsync.analyze(signals, rate_hz=250, eeg_bands="alpha")
    assert "EEG bands: no result." in repr(results)
    assert "EEG bands: no result" in words(results.report().html)


def test_the_live_page_leads_with_the_resonance_rate_and_promises_nothing_after_the_protocol(programs, tmp_path):
    subject = ("--protocol", "resonance-steps", "--resonance-rate", 5.5, "--sensors", "ecg,belt")
    programs.run("simulate", "--out", "in.xdf", *subject)
    results = breathsync.analyze(tmp_path / "in.xdf")
    snapshot, sweep = results._outcome.snapshot, SweepView(paced=results._outcome.paced, worked_out=True)
    assert f"{results.summary['resonance']['rate_per_min']:.1f}" in found(snapshot, sweep, {})["headline"]
    finished = PacerState(protocol=snapshot.last_cue.protocol, sound=Sound(), pacing=Pacing.FINISHED)
    held_open = replace(snapshot, ended=False, stage="running", pacer_state=finished)
    assert outlook(held_open, sweep)["text"].startswith("The protocol is over")


@pytest.mark.parametrize(("name", "is_clipped"), [("bidmc01.hea", True), ("slow_breathing.edf", False)])
def test_the_page_tells_of_a_clipped_belt_if_the_report_does(data, name, is_clipped):
    results = breathsync.analyze(data / "cardiorespiratory" / name, to_s=120)
    notes = monitor_status._notes(results._outcome.snapshot, SweepView())
    assert ("resp" in results.summary["clipped_s"]) == any("clipped" in text for text in notes) == is_clipped


def test_a_report_names_only_the_signals_that_it_had(data):
    intervals = breathsync.analyze(next(data.glob("*/rest_rri.txt"))).report().html
    assert "Beats 100.0%" in part(intervals, "quality")
    eeg = breathsync.analyze({"EEG O1": np.random.default_rng(0).normal(0, 20, 5000)}, rate_hz=250).report().html
    assert "SDNN" in words(intervals) and "SDNN" not in words(eeg)
