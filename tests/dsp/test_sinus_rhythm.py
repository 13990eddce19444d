import numpy as np
import pytest

import breathsync
from breathsync.dashboard.pages.found_status import found
from breathsync.dashboard.report.front_page import facts
from breathsync.dashboard.words.summary_text import summary_lines
from breathsync.dsp.heart.sinus import not_sinus
from breathsync.dsp.kinds import ECG
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pairs.pair_sources import Trace
from breathsync.stream.pairs.pairing import as_rhythm
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.replays import replayed
from support.signals import ecg
from validation.invented_beats import channel, marked_not_sinus, rhythm_seconds


def erratic(count):
    return np.random.default_rng(0).lognormal(np.log(0.7), 0.2, count)


def sinus(count, depth=0.04, beats_a_breath=5.0):
    noise = np.random.default_rng(1).normal(0, 0.01, count)
    return 0.9 * np.exp(depth * np.sin(2 * np.pi * np.arange(count) / beats_a_breath) + noise)


def marks(intervals_s):
    return not_sinus(np.cumsum(intervals_s), intervals_s)


def test_an_erratic_stretch_is_marked_from_its_start_to_its_end():
    marked = marks(np.concatenate((sinus(200), erratic(200), sinus(200))))
    assert marked[210:400].all()
    assert not marked[:170].any()
    assert not marked[430:].any()


@pytest.mark.parametrize("beats_a_breath", [3.3, 4.5, 7, 12, 18])
@pytest.mark.parametrize("depth", [0.1, 0.2, 0.3])
def test_deep_sinus_arrhythmia_is_sinus_rhythm(depth, beats_a_breath):
    assert not marks(sinus(600, min(depth, 0.04 * beats_a_breath), beats_a_breath)).any()


@pytest.mark.parametrize("run_s", [[0.55, 1.25] * 15, [0.9, 0.55, 1.25] * 10, [0.4] * 30])
def test_a_run_of_ectopic_beats_is_marked_and_a_single_one_is_not(run_s):
    marked = marks(np.concatenate((sinus(60), [0.55, 1.25], sinus(60), run_s, sinus(60))))
    assert marked[124:150].all()
    assert not marked[:110].any()
    assert not marked[175:].any()


@pytest.mark.parametrize("rate_hz", [250, 360, 1000])
@pytest.mark.parametrize("before_s", [0.05, 0.2])
def test_beats_that_follow_a_pacing_spike_are_not_sinus(rate_hz, before_s):
    beats_s = np.cumsum(sinus(130))
    lead = ecg(beats_s, 115, rate_hz)
    for spike_s in beats_s[(beats_s > 60) & (beats_s < 114)] - before_s:
        lead[round(spike_s * rate_hz) : round(spike_s * rate_hz) + max(rate_hz // 500, 1)] += 1
    marked = marked_not_sinus(ECG, np.arange(len(lead)) / rate_hz, lead, rate_hz)
    assert marked[62:110].all()
    assert not marked[:52].any()


def test_an_erratic_pulse_is_marked():
    times_s = np.arange(12_000) / 100
    since_s = np.maximum(times_s[:, None] - np.cumsum(erratic(180) + 0.1), 0)
    assert marked_not_sinus("pulse", times_s, (since_s**2 * np.exp(-since_s / 0.06)).sum(axis=1), 100).mean() > 0.9


def test_the_public_functions_keep_the_heart_rate_and_give_the_reason():
    intervals_s = erratic(400)
    table = breathsync.clean_intervals(np.cumsum(intervals_s))
    assert table["not_sinus"].mean() > 0.97
    figures = breathsync.heart_rate_variability(table)
    assert (figures.sdnn_ms, figures.rmssd_ms, figures.hf_ms2, figures.reason) == (None, None, None, "not sinus rhythm")
    assert figures.heart_rate_bpm == pytest.approx(60 / intervals_s.mean(), rel=0.01)


def test_pair_refuses_intervals_that_are_not_sinus():
    lead = ecg(np.cumsum(erratic(400)), 250)
    with pytest.raises(InputError, match="not sinus"):
        as_rhythm(Trace("ECG", ECG, np.arange(len(lead)) / 250, lead, 250), "auto")


def test_an_erratic_heart_gets_no_gamma_rsa_or_verdict_while_breathing_is_swept():
    times_s = np.arange(600 * 100) / 100
    signals = {"ECG": ecg(np.cumsum(erratic(900)), 600, 100), "Resp": np.sin(0.3 * times_s + 0.001 * times_s**2)}
    results = breathsync.analyze(signals, rate_hz=100)
    pair, block = results.summary["pairs"]["resp~hrv"], results.tables["protocol"].iloc[0]
    assert pair["windows"] == 0
    assert "ecg: not sinus" in pair["reasons"]
    assert "not sinus" in pair["verdict"]["evidence"]
    assert block[["rmssd_ms", "sdnn_ms", "swing_bpm", "rsa_ms"]].isna().all()
    assert block["heart_rate_bpm"] == pytest.approx(84, abs=2)


def test_real_fibrillation_is_named_wherever_one_looks_first(data):
    outcome = replayed(open_recording(data / "rhythm" / "data_8_2.hea", selection=ChannelSelection()))
    assert [*summary_lines(outcome)][1].startswith("Not sinus rhythm for 3:3")
    assert dict(facts(outcome))["Heart rhythm"].startswith("Not sinus rhythm")
    assert found(outcome.snapshot, SweepView(), {})["lines"][0]["lead"].startswith("Not sinus rhythm")
    heart = outcome.paced.blocks[0].heart
    assert (heart.rmssd_ms, heart.reason, round(heart.heart_rate_bpm)) == (None, "not sinus rhythm", 71)


def test_the_experts_labels_are_met_in_a_long_record(data):
    seconds = rhythm_seconds(data / "rhythm" / "07910")
    fibrillating, normal = seconds[:, 0] / seconds[:, 1]
    assert fibrillating > 0.95
    assert normal < 0.02


@pytest.mark.parametrize("name", ["paced/marsh_8722", "paced/marsh_8623", "cardiorespiratory/slow_breathing"])
def test_real_deep_breathing_is_sinus_rhythm(data, name):
    lead = channel(data / f"{name}.edf", "ECG")
    assert not marked_not_sinus(ECG, np.arange(len(lead.values)) / lead.rate_hz, lead.values, lead.rate_hz).any()


@pytest.mark.parametrize("noise", [0.002, 0.25])
def test_a_figure_that_the_pulses_timing_noise_would_dominate_is_withheld(noise):
    times_s, intervals_s = np.arange(200 * 50) / 50, sinus(230, 0.01)
    since_s = np.maximum(times_s[:, None] - np.cumsum(intervals_s), 0)
    wave = (since_s**2 * np.exp(-since_s / 0.1)).sum(axis=1)
    rough = np.convolve(np.random.default_rng(0).normal(0, noise / 2, len(wave)), np.ones(5) / 5, "same")
    block = breathsync.analyze({"PPG": wave / wave.max() + rough}, rate_hz=50).tables["protocol"].iloc[0]
    if noise < 0.1:
        assert block["rmssd_ms"] == pytest.approx(1000 * np.diff(intervals_s).std(), rel=0.1)
    else:
        assert np.isnan(block["rmssd_ms"])
        assert "timing noise" in block["reason"]
