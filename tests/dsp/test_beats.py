import numpy as np
import pytest
import wfdb

from breathsync.dsp import detect_beats
from breathsync.dsp.signals.intervals import IntervalCleaner
from breathsync.tools.validation.beats import RECORDS, live_beats, score
from breathsync.tools.validation.runs import real_person
from support.signals import ecg

BEATS_S = 0.6 + np.cumsum(np.random.default_rng(1).uniform(0.75, 0.95, 60))


@pytest.mark.parametrize("rate_hz", [100, 130, 250, 2048])
@pytest.mark.parametrize("gain", [1e-6, -1.0, 1e3])
def test_beats_are_found_to_a_fraction_of_a_sample_at_any_rate_scale_and_polarity(rate_hz, gain):
    found_s = detect_beats(gain * (ecg(BEATS_S, BEATS_S[-1] + 0.6, rate_hz) + 40), rate_hz)
    np.testing.assert_allclose(found_s, BEATS_S, atol=0.001)


def test_tall_t_waves_do_not_double_a_slow_rate():
    beats_s = np.arange(0.5, 60, 60 / 45)
    np.testing.assert_allclose(detect_beats(ecg(beats_s, 60, t_wave=0.9), 250), beats_s, atol=0.002)


def test_a_flat_lead_has_no_beats_and_recovers_at_once():
    lead = np.concatenate((np.full(45 * 250, 3.0), ecg(BEATS_S, 50), np.zeros(20 * 250)))
    np.testing.assert_allclose(detect_beats(lead, 250), 45 + BEATS_S[BEATS_S < 50], atol=0.002)


@pytest.mark.parametrize("count", [2, 3, 20])
def test_the_noise_that_is_left_when_beats_stop_has_no_beats(count):
    np.testing.assert_allclose(detect_beats(ecg(BEATS_S[:count], 40), 250), BEATS_S[:count], atol=0.002)


@pytest.mark.parametrize("lead", [[], [1.0], np.full(999, np.nan), np.random.default_rng(0).normal(size=30_000)])
def test_nothing_and_noise_have_no_beats(lead):
    assert len(detect_beats(lead, 250)) == 0


@pytest.mark.parametrize(("lead", "rate_hz", "cause"), [(np.zeros((9, 2)), 250, "one dimension"), ([0], 5, "40 Hz")])
def test_bad_input_names_its_cause(lead, rate_hz, cause):
    with pytest.raises(ValueError, match=cause):
        detect_beats(lead, rate_hz)


def test_mit_bih_beats_meet_the_pooled_target(data):
    paths = [data / "annotated" / name for name in RECORDS]
    scores = [score(path, detect_beats(wfdb.rdrecord(str(path)).p_signal[:, 0], 360)) for path in paths]
    found, missed, false = np.sum([(one.found, one.missed, one.false) for one in scores], axis=0)
    assert found / (found + missed) >= 0.985
    assert found / (found + false) >= 0.985


def test_live_beats_are_the_same_and_come_within_one_and_a_half_seconds(data):
    path = data / "annotated" / "203"
    beats_s, longest_wait_s = live_beats(path, 120)
    whole_s = detect_beats(wfdb.rdrecord(str(path)).p_signal[:, 0], 360)
    np.testing.assert_allclose(beats_s[beats_s < 115], whole_s[whole_s < 115], atol=1e-4)
    assert longest_wait_s <= 1.5


@pytest.mark.parametrize("change", ["missed", "early", "extra"])
def test_a_missed_or_ectopic_beat_makes_no_spike(change):
    beats_s = np.cumsum(1 + 0.04 * np.sin(np.arange(60.0)))
    changed_s = {
        "missed": np.delete(beats_s, 30),
        "early": beats_s - 0.3 * (np.arange(60) == 30),
        "extra": np.insert(beats_s, 30, beats_s[29] + 0.45),
    }[change]
    intervals_s = np.array(IntervalCleaner().process(changed_s))[:, 1]
    assert np.abs(intervals_s - 1).max() <= 0.04
    assert len(intervals_s) >= 55


def test_deep_sinus_arrhythmia_is_not_taken_for_ectopy(data):
    lead = real_person(data, "slow_breathing.edf").ecg
    beats_s = detect_beats(lead.values, lead.rate_hz)
    assert len(IntervalCleaner().process(beats_s)) >= 0.97 * len(beats_s)
