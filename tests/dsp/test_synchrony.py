import itertools

import numpy as np
import pytest

from breathsync.dsp import sync_index
from breathsync.dsp.measures.coupling import FROM_RESP, TO_RESP
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.phase.bands import ONE_TO_ONE, Ratio
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR
from breathsync.dsp.synchrony.epochs import EpochFinder
from breathsync.dsp.synchrony.heartbeat import beat_gammas
from breathsync.dsp.synchrony.null import Null, corrected_p_values
from breathsync.dsp.synchrony.rhythm_surrogates import FOURIER, SMOOTH_SPECTRUM
from breathsync.stream.pacer.catalogue import SWEEP
from support.signals import ecg
from validation.recordings import hilbert_gammas
from validation.runs import RESTING, Signal, analyse, real_person, virtual_person
from validation.significance import pooled, strangers, tally, virtual_locked

FANTASIA = RESTING[2:]


def test_the_index_is_one_only_at_the_true_ratio():
    phase = np.linspace(0, 40 * np.pi, 2000, endpoint=False)
    assert sync_index(2 * phase, 5 * phase + 1, n=5, m=2) == pytest.approx(1)
    assert sync_index(2 * phase, 5 * phase + 1, n=2, m=5) == pytest.approx(0, abs=1e-9)


def test_a_p_value_counts_the_data_among_the_surrogates():
    null = Null(FOURIER, np.arange(1, 100) / 200)
    assert (null.p_value(0.9), null.p_value(0.495), null.p_value(0.0)) == (0.01, 0.02, 1.0)
    level = null.chance_level(0.05)
    assert null.p_value(level + 1e-4) <= 0.05 < null.p_value(level)


def test_the_correction_holds_the_level_over_many_electrodes():
    draws = np.random.default_rng(0).beta(2, 6, (300, 19, 100))
    smallest = [min(corrected_p_values(list(one[:, 0]), [Null(FOURIER, row[1:]) for row in one])) for one in draws]
    assert 0.02 <= np.mean(np.array(smallest) <= 0.05) <= 0.08


@pytest.mark.parametrize(
    ("seconds", "p_value", "expected"), [(90, 0.01, (150, 239)), (30, 0.01, None), (90, 0.04, None)]
)
def test_an_epoch_is_a_lasting_and_strong_run(seconds, p_value, expected):
    finder = EpochFinder(HRV_PAIR, AnalysisSettings())
    for end_s in range(200, 200 + seconds):
        finder.process(end_s, ONE_TO_ONE, p_value, p_value, FOURIER)
    epoch = finder.close()
    assert (epoch and (epoch.start_s, epoch.end_s)) == expected


@pytest.mark.parametrize("name", RESTING)
@pytest.mark.slow
def test_live_gamma_is_near_a_zero_phase_hilbert_calculation(data, name):
    person = real_person(data, name)
    run = analyse(person.resp, person.ecg)
    live, offline = hilbert_gammas(person.resp, run)
    assert np.median(np.abs(np.subtract(live, offline))) <= 0.05
    counts = tally(run)[HRV_PAIR]
    assert counts[TO_RESP] <= 0.03 * counts["directed"]
    assert counts[FROM_RESP] >= (0.5 if name in FANTASIA else 0) * counts["directed"]


@pytest.mark.slow
def test_two_different_people_are_seldom_called_in_step_or_coupled(data):
    couples = [FANTASIA, FANTASIA[::-1], *itertools.product(FANTASIA, (RESTING[0], "03700181.hea"))]
    total = pooled([strangers(data, *two) for two in (*couples, *(two[::-1] for two in couples[2:]))])
    for pair in (HEARTBEAT_PAIR, HRV_PAIR):
        counts = total[pair]
        assert counts["significant"] <= 0.08 * counts["windows"] > 500
        assert counts[FROM_RESP] + counts[TO_RESP] <= 0.1 * counts["directed"]
    assert total[HRV_PAIR]["called"] <= 0.1 * total[HRV_PAIR]["concluded"] > 100


@pytest.mark.parametrize(("pacing", "pairs"), [("swept", 2), ("free", 3)])
def test_a_locked_subject_is_nearly_always_found(pacing, pairs):
    shares = [counts["significant"] / counts["windows"] for counts in virtual_locked(pacing, 99).values()]
    assert len(shares) == pairs
    assert min(shares) >= 0.9


def test_an_electrode_is_in_step_only_while_the_sweep_is_in_its_locking_range():
    person = virtual_person(Subject(seed=3), 1200, SWEEP)
    windows = analyse(person.resp, eeg={"O1": person.eeg["O1"]}).synchrony["resp~eeg:O1"]
    assert all(windows[end_s].gamma > 0.85 and windows[end_s].ratio == ONE_TO_ONE for end_s in range(450, 600))
    assert np.median([windows[end_s].gamma for end_s in range(900, 1150)]) < 0.5


@pytest.mark.parametrize("ratio", [Ratio(1, 2), Ratio(1, 3), Ratio(2, 1)])
def test_the_best_ratio_is_the_true_one(ratio):
    times_s = np.arange(3000) / 10
    phase = 2 * np.pi * 0.22 * times_s + 2 * np.sin(0.11 * times_s) + np.sin(0.047 * times_s)
    rhythm = np.cos(phase * ratio.cycles / ratio.breaths) + 0.3 * np.random.default_rng(0).normal(size=len(phase))
    windows = analyse(Signal(np.cos(phase), 10), eeg={"Cz": Signal(rhythm, 10)}).synchrony["resp~eeg:Cz"]
    assert {one.ratio for one in windows.values()} == {ratio}
    assert min(one.gamma for one in windows.values()) > 0.85


def test_perfectly_steady_breathing_proves_neither_locking_nor_direction():
    times_s = np.arange(4000) / 10
    wave, noise = np.cos(np.pi * times_s / 2), 0.2 * np.random.default_rng(0).normal(size=len(times_s))
    beats_s = np.arange(0.5, 400, 1.0)
    run = analyse(Signal(wave, 10), Signal(ecg(beats_s, 400), 250), {"Cz": Signal(wave + noise, 10)})
    assert {one.null for one in run.synchrony["resp~eeg:Cz"].values()} == {SMOOTH_SPECTRUM}
    assert {one.note for one in run.couplings["resp~eeg:Cz"].values()} == {"breathing is too regular"}
    assert run.synchrony[HEARTBEAT_PAIR][300].note == "breathing is too regular to tell"
    assert [epoch.null for epoch in run.findings.epochs if epoch.pair == "resp~eeg:Cz"] == [SMOOTH_SPECTRUM]


def test_the_beats_gamma_is_the_plain_formulas():
    random = np.random.default_rng(0)
    phase, beats = np.cumsum(random.uniform(0.1, 0.5, 1500)), np.sort(random.uniform(0, 499, 110))
    cycles = np.array([2, 5, 9, 41])
    at_beats = np.interp(beats, np.arange(500), phase[-500:])
    expected = np.abs(np.exp(1j * np.outer(cycles, at_beats)).mean(axis=1))
    np.testing.assert_allclose(beat_gammas(phase, 499, beats, cycles, np.array([0]))[0], expected, atol=5e-5)
