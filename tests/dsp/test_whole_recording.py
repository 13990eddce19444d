from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from breathsync.dsp.eeg.high_pass import looks_high_passed
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import EEG
from breathsync.dsp.phase.bands import Ratio
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.synchrony.coherence import coherences
from breathsync.dsp.whole.whole_recording import WholeRecording
from support.driven_models import pink_noise
from validation.runs import LIVE, Signal, analyse
from validation.subjects import UNTIDY_SUBJECTS, sham_verdicts, subject_verdicts, untidy_subject

RANDOM = np.random.default_rng


@pytest.mark.slow
def test_raw_signals_give_each_electrodes_truth_and_nothing_false_on_the_way():
    found = subject_verdicts(201, range(480, 1000, 120))
    assert sum(kinds[-1] == truth for _, truth, kinds in found) >= 19
    assert all(set(kinds[:-1]) <= {truth, "undecided"} for _, truth, kinds in found)
    assert found[0][2][0] == "undecided" != found[0][2][-2]


@pytest.mark.slow
def test_a_real_heart_is_not_locked_by_a_sweep_that_it_never_heard(data):
    kinds = sham_verdicts(data, "f1o01m.hea", step_s=400)
    assert kinds.count("locked") <= 0.05 * len(kinds) > 1


def test_each_fixed_rate_block_gets_its_order():
    free_hz = np.repeat(RANDOM(0).uniform(0.2, 0.32, 15), 100)
    rates_hz = np.concatenate((free_hz, np.full(4000, 0.08), free_hz, np.full(4000, 0.21), free_hz[:500]))
    phase, noise = 2 * np.pi * np.cumsum(rates_hz) / 10, [pink_noise(len(rates_hz), seed) for seed in range(2)]
    follower = np.where(rates_hz == 0.21, np.cos(phase / 2), np.cos(phase))
    run = analyse(
        Signal(np.cos(phase), 10), eeg={"T5": Signal(follower + noise[0] / 2, 10), "Cz": Signal(noise[1], 10)}
    )
    whole = WholeRecording(replace(run.view, settings=LIVE))
    assert [round(block.start_hz, 2) for block in whole.blocks] == [0.08, 0.21]
    assert [whole.order("resp~eeg:T5", block)[0] for block in whole.blocks] == [Ratio(1, 1), Ratio(1, 2)]
    assert [whole.order("resp~eeg:Cz", block) for block in whole.blocks] == [Absent("not in step")] * 2
    assert whole.verdict("resp~eeg:T5").kind != "locked"


def test_coherence_is_the_root_of_scipys_and_holds_its_level_over_electrodes():
    breathing, noise = RANDOM(0).normal(size=(2, 9000))
    hz, squared = signal.coherence(breathing, breathing + noise, 5, nperseg=300)
    found = coherences(breathing, {"a": breathing + noise}, (0.2, 0.3), 99)["a"]
    assert found.magnitude == pytest.approx(np.sqrt(squared[(hz > 0.19) & (hz < 0.31)].max()), abs=0.02)
    assert found.p_corrected == 0.01
    false = 0
    for seed in range(40):
        breathing, *others = RANDOM(seed).normal(size=(20, 3000))
        results = coherences(breathing, dict(enumerate(others)), (0.2, 0.3), 99).values()
        false += any(one.p_corrected <= 0.05 for one in results)
    assert false <= 5


@pytest.mark.parametrize(("cut_hz", "expected"), [(0.01, False), (0.5, True), (1.0, True)])
def test_a_high_pass_above_the_band_shows_in_the_spectrum(cut_hz, expected):
    assert looks_high_passed(signal.lfilter(*signal.butter(2, cut_hz, "high", fs=5), pink_noise(3000, 0))) is expected


def test_a_new_reference_removes_what_is_common_and_a_bad_one_spoils_every_channel():
    times_s = np.arange(600) / 10
    own, common = np.sin(times_s), 5 * np.cos(0.7 * times_s)
    reference = np.where(times_s < 40, common, 0)
    pipeline = Pipeline(LIVE)
    pipeline.add(EEG, ["Cz"], [1]).feed(times_s, np.column_stack((own + common, reference)), 10.0)
    pipeline.advance(60)
    at_s, values = pipeline.view().traces["eeg:Cz"][10:150].T
    np.testing.assert_allclose(values, np.sin(at_s), atol=0.01)
    assert pipeline.view().faults == {"eeg": {"eeg:Cz": Fault.FLAT}}


@pytest.mark.parametrize(("baroreflex", "locking_range_hz", "truth"), [one[1:] for one in UNTIDY_SUBJECTS])
def test_an_untidy_subject_and_a_baroreflex_give_their_truth_from_raw_signals(baroreflex, locking_range_hz, truth):
    assert untidy_subject(200, baroreflex, locking_range_hz) == truth
