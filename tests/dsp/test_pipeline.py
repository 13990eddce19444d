from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, EEG, RESP
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HRV_PAIR
from support.signals import ecg
from validation.derived import rates_per_min
from validation.runs import Signal, analyse, virtual_person

NOISE = np.random.default_rng(0).standard_normal(100_000)


@pytest.fixture(scope="module")
def person():
    return virtual_person(Subject(seed=1), 400, None)


def gammas(run, pair=HRV_PAIR):
    return np.array([run.synchrony[pair][end_s].gamma for end_s in range(120, 370)])


def test_a_belt_its_negative_and_its_airflow_give_the_same_gamma(person):
    usual = gammas(analyse(person.resp, person.ecg))
    flow = np.gradient(signal.savgol_filter(person.resp.values, 25, 2))
    for changed in (replace(person.resp, values=-person.resp.values), Signal(flow, 50, airflow=True)):
        np.testing.assert_allclose(gammas(analyse(changed, person.ecg)), usual, atol=0.02)


def test_a_dc_amplifiers_offset_and_drift_do_not_change_gamma(person):
    clean = person.eeg["Fp1"]
    times_s = np.arange(len(clean.values)) / clean.rate_hz
    drifting = replace(clean, values=clean.values + 3e5 + 150 * times_s + 0.2 * times_s**2)
    run = analyse(person.resp, eeg={"clean": clean, "drifting": drifting})
    np.testing.assert_allclose(gammas(run, "resp~eeg:drifting")[10:], gammas(run, "resp~eeg:clean")[10:], atol=0.005)


def test_pure_noise_gives_no_rate_and_no_gamma():
    pipeline = Pipeline(AnalysisSettings())
    for lane, values in ((pipeline.add(ECG), NOISE[:50_000]), (pipeline.add(RESP), NOISE[50_000:])):
        lane.feed(np.arange(50_000) / 250, values[:, None], 250.0)
    assert all(isinstance(window[Gamma], Absent) for window in pipeline.advance(200).windows)
    assert pipeline.view().heart_rate_bpm == pipeline.view().breathing_rate_per_min == Absent("noisy")
    assert pipeline.heart.mean_rate_bpm is pipeline.breathing.median_rate_per_min is None


def test_the_settled_phase_is_at_most_30_s_behind(person):
    pipeline = Pipeline(AnalysisSettings())
    for lane, one in ((pipeline.add(ECG), person.ecg), (pipeline.add(RESP), person.resp)):
        lane.feed(np.arange(len(one.values)) / one.rate_hz, one.values[:, None], one.rate_hz)
    pipeline.advance(60)
    assert pipeline.view().pairs[HRV_PAIR].window[Gamma].wait_s == pytest.approx(71, abs=3)
    pipeline.advance(300)
    assert gamma_details(pipeline.view().pairs[HRV_PAIR]).settled[-1, 0] >= 270


@pytest.mark.parametrize("audible", [True, False])
def test_with_no_belt_the_tone_stands_in_only_if_it_was_heard(audible):
    pipeline, times_s = Pipeline(AnalysisSettings()), np.arange(3000) / 10
    cues_s = np.cumsum(np.linspace(9, 5, 45))
    rhythm = np.cos(2 * np.pi * np.interp(times_s, cues_s, np.arange(45))) + 0.2 * NOISE[:3000]
    pipeline.add(EEG, ["Cz"]).feed(times_s, rhythm[:, None], 10.0)
    for cue_s, length_s in zip(cues_s, np.diff(cues_s), strict=False):
        pipeline.cues.add(cue_s, 1 / length_s, audible=audible)
    windows = pipeline.advance(300).windows
    assert pipeline.breathing_from_tone == audible
    assert windows[-1][Gamma].gamma > 0.95 if audible else not windows


@pytest.mark.parametrize("beats", range(4))
def test_up_to_three_beats_give_a_reason_and_no_rate(beats):
    pipeline, lead = Pipeline(AnalysisSettings()), ecg(1.0 + np.arange(beats) if beats else np.array([99.0]), 8)
    pipeline.add(ECG).feed(np.arange(len(lead)) / 250, lead[:, None], 250.0)
    pipeline.advance(7)
    assert isinstance(pipeline.view().heart_rate_bpm, Absent)
    assert pipeline.heart.mean_rate_bpm is None


def test_breathing_is_derived_from_an_ecg_that_shows_it_and_not_from_one_that_does_not(person):
    belt, derived = (rates_per_min(person, derived=way) for way in (False, True))
    assert np.mean(np.abs(derived / belt - 1) < 0.1) > 0.9
    even = Signal(ecg(np.cumsum(0.9 + 0.05 * np.sin(1.3 * np.arange(450))), 400), 250)
    assert np.isnan(rates_per_min(replace(person, ecg=even), derived=True)).all()
