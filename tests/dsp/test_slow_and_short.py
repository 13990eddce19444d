from dataclasses import replace

import numpy as np
import pytest

from breathsync.dsp.models.subject import Subject
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.dsp.whole.block_gamma import block_gammas
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.polarity import Polarity, judge_polarity
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.pacer.protocol import ramp
from validation.real_people import polarity
from validation.runs import LIVE, analyse, real_person, virtual_person
from validation.slow_and_fast import slow_run, stepped


def studied(resp, ecg=None, eeg=None):
    return WholeRecording(replace(analyse(resp, ecg, eeg or {}).view, settings=LIVE))


def test_slow_sinus_arrhythmia_is_significant_by_the_evidence_of_twelve_breaths(data):
    windows = slow_run(data, "f1o08m.hea", 0, 0.05, 0.04).synchrony[HRV_PAIR]
    assert np.mean([one.p_value <= 0.05 for one in windows.values()]) >= 0.6
    assert windows[600].evidence_s == pytest.approx(12 * 60 / 3.3, rel=0.05)
    assert windows[min(windows)].evidence_s == 100


@pytest.mark.parametrize(("swing", "significant"), [(0.04, range(9, 11)), (0, range(2))])
def test_each_step_of_two_minutes_has_its_own_gamma_and_p_value(data, swing, significant):
    blocks = [*stepped(data, "f1o01m.hea", 0, swing), *stepped(data, "f1o08m.hea", 1, swing)]
    assert sum(block[HRV_PAIR].p_value <= 0.05 for block in blocks) in significant


def test_a_blocks_gamma_is_that_of_a_live_window_over_the_same_time(data):
    person = real_person(data, "f1o01m.hea")
    run = analyse(person.resp.cut(0, 700), person.ecg)
    for end_s in (300, 450, 600):
        found = block_gammas(WholeRecording(replace(run.view, settings=LIVE)), [(end_s - 100, end_s)])[HRV_PAIR]
        assert found.gamma == pytest.approx(run.synchrony[HRV_PAIR][end_s].gamma, abs=0.03)


def test_a_block_with_few_breaths_or_little_signal_gets_a_reason():
    person = virtual_person(Subject(seed=1), 300, ramp("six", 0.1, 0.1, 300))
    person.ecg.values[200 * 250 : 260 * 250] = np.nan
    whole = studied(person.resp, person.ecg)
    assert block_gammas(whole, [(28, 98)])[HRV_PAIR] == Absent("fewer than 8 breaths")
    assert block_gammas(whole, [(28, 108)])[HRV_PAIR].gamma > 0.8
    assert block_gammas(whole, [(28, 68), (148, 188)])[HRV_PAIR].clean_share == 1
    assert block_gammas(whole, [(180, 300)])[HRV_PAIR].reason in {
        f"only {share}% of the pair is clean" for share in range(40, 50)
    }


def test_a_block_that_sweeps_is_followed_through_all_its_rates():
    person = virtual_person(Subject(seed=2, locking_range_hz=0), 600, ramp("wide", 0.06, 0.3, 600))
    eeg = {"mixed": replace(person.resp, values=person.resp.values + person.eeg["C3"].values / 100)}
    found = block_gammas(studied(person.resp, eeg=eeg | {"free": person.eeg["C3"]}), [(0, 600)])
    assert (found["resp~eeg:mixed"].gamma > 0.95, found["resp~eeg:mixed"].p_corrected) == (True, 0.01)
    assert found["resp~eeg:free"].p_corrected > 0.05


@pytest.mark.parametrize("name", ["slow_breathing.edf", "f1o01m.hea", "paced/marsh_0017.edf", "bedside/bidmc_05.edf"])
def test_which_way_is_in_is_judged_with_no_pacer(data, name):
    calls = [Polarity.UPRIGHT, Polarity.INVERTED][:: -1 if name.startswith("slow") else 1]
    assert [polarity(data, name, sign) for sign in (1, -1)] == calls


def test_a_wave_of_even_shape_with_no_heart_beside_it_has_no_known_polarity():
    assert judge_polarity(studied(virtual_person(Subject(seed=1), 200, None).resp), []) is Polarity.UNKNOWN


def test_a_clipped_belt_gives_swings_but_no_depths(data):
    person = real_person(data, "bedside/bidmc_16.edf")
    swings = PacedResults(studied(person.resp, person.ecg), []).swings
    assert len(swings) > 100
    assert np.isnan([one.depth for one in swings]).mean() > 0.95
