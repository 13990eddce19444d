import edfio
import numpy as np
import pytest
import wfdb

from breathsync.dsp import detect_beats
from breathsync.dsp.heart.beats import BeatDetector
from breathsync.dsp.signals.intervals import IntervalCleaner
from support.signals import ecg
from validation.beats import RECORDS, count_error, first_lead, live_beats, score
from validation.rhythms import beat_times, played, respaced
from validation.runs import real_person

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
    scores = [
        score(path, detect_beats(wfdb.read_record(str(path), layout="uniform").signals.values[:, 0], 360))
        for path in paths
    ]
    found, missed, false = np.sum([(one.found, one.missed, one.false) for one in scores], axis=0)
    assert found / (found + missed) >= 0.985
    assert found / (found + false) >= 0.985


def test_live_beats_are_the_same_and_come_within_one_and_a_half_seconds(data):
    path = data / "annotated" / "203"
    beats_s, longest_wait_s = live_beats(path, 120)
    whole_s = detect_beats(wfdb.read_record(str(path), layout="uniform").signals.values[:, 0], 360)
    np.testing.assert_allclose(beats_s[beats_s < 115], whole_s[whole_s < 115], atol=1e-4)
    assert longest_wait_s <= 1.5


@pytest.mark.parametrize("rate_bpm", [10, 20, 35, 160, 210, 250, 300, 400])
def test_every_beat_is_found_through_abrupt_changes_of_rate(rate_bpm):
    beats_s = beat_times([(70, 15), (rate_bpm, 40), (70, 15)])
    found_s = detect_beats(ecg(beats_s, beats_s[-1] + 0.5), 250)
    np.testing.assert_allclose(found_s, beats_s, atol=0.004)


@pytest.mark.parametrize(
    ("build", "rate_bpm"),
    [*((respaced, rate) for rate in (10, 20, 180, 240, 300, 400)), *((played, rate) for rate in (180, 240, 300))],
)
def test_real_complexes_are_counted_within_five_percent_at_any_rate(data, build, rate_bpm):
    for lead in (first_lead(data / "annotated" / "100").cut(0, 900), real_person(data, "bidmc01.hea").ecg):
        assert abs(count_error(lead, rate_bpm, build)) <= 0.05


def test_the_fast_hearts_among_the_faults_are_read_at_their_rates(data):
    found_s, longest_wait_s = live_beats(data / "faults" / "heart_210.csv", rate_hz=360)
    assert 60 / np.diff(found_s[found_s > 65]).mean() == pytest.approx(210, rel=0.02)
    assert longest_wait_s <= 1.5
    lead = edfio.read_edf(data / "faults" / "heart_160_breathing_55.edf").signals[0]
    assert 60 / np.diff(detect_beats(lead.data, lead.sampling_frequency)).mean() == pytest.approx(160, rel=0.01)


@pytest.mark.parametrize(("rate_bpm", "smaller"), [(200, 0.55), (240, 0.75), (300, 0.75)])
def test_complexes_that_alternate_in_size_are_not_read_as_half_the_rate(rate_bpm, smaller):
    beats_s = beat_times([(rate_bpm, 30)])
    lead = ecg(beats_s[::2], 31, t_wave=0) + smaller * ecg(beats_s[1::2], 31, t_wave=0)
    assert len(detect_beats(lead, 250)) == pytest.approx(len(beats_s), abs=2)


def test_atrial_flutter_waves_are_not_beats():
    flutter = 0.12 * np.sin(2 * np.pi * 5 * np.arange(12_500) / 250) + 0.04 * np.sin(2 * np.pi * np.arange(12_500) / 25)
    np.testing.assert_allclose(detect_beats(ecg(BEATS_S, 50) + flutter, 250), BEATS_S[BEATS_S < 50], atol=0.004)


@pytest.mark.parametrize("tone_hz", [3, 5, 10, 50])
def test_a_pure_tone_has_no_beats(tone_hz):
    noise = np.random.default_rng(0).normal(0, 0.02, 15_000)
    assert len(detect_beats(np.sin(2 * np.pi * tone_hz * np.arange(15_000) / 250) + noise, 250)) == 0


@pytest.mark.parametrize("gap_s", [0.1, 0.5, 3.0])
@pytest.mark.parametrize("rate_bpm", [40, 75, 240])
def test_beats_beside_a_gap_are_found_and_none_is_invented(gap_s, rate_bpm):
    beats_s = beat_times([(rate_bpm, 30)])
    for start_s in np.arange(15, 16.5, 0.03):
        lead = ecg(beats_s, beats_s[-1] + 0.5, t_wave=0.6)
        start, end = round(250 * start_s), round(250 * (start_s + gap_s))
        lead[start:end] = np.nan
        lead[end:] += 5  # An electrode seldom comes back at the same level.
        apart_s = np.abs(detect_beats(lead, 250)[:, None] - beats_s)
        outside = (beats_s < start_s - 0.06) | (beats_s > start_s + gap_s + 0.06)
        assert apart_s.min(axis=1).max() < 0.004
        assert apart_s.min(axis=0)[outside].max() < 0.004


@pytest.mark.parametrize("longest", [3, 40, 2000])
def test_any_chunking_gives_the_same_beats_through_fast_runs_and_gaps(longest):
    random = np.random.default_rng(longest)
    lead = ecg(beat_times([(70, 10), (280, 20), (20, 20), (190, 20)], spread=0.1), 70)
    lead += random.normal(0, 0.05, len(lead))
    for start in random.integers(len(lead), size=20):
        lead[start : start + random.integers(2, 200)] = np.nan
    edges = np.cumsum(random.integers(longest + 1, size=len(lead)))
    detector = BeatDetector(0)
    parts = [detector.process(chunk) for chunk in np.split(lead, edges[edges < len(lead)])]
    for chunked, whole in zip(zip(*parts, strict=True), BeatDetector(0).process(lead), strict=True):
        np.testing.assert_array_equal(np.concatenate(chunked), whole)


@pytest.mark.parametrize("change", ["missed", "early", "extra", "late extra"])
def test_a_missed_or_ectopic_beat_makes_no_spike(change):
    beats_s = np.cumsum(1 + 0.04 * np.sin(np.arange(60.0)))
    changed_s = {
        "missed": np.delete(beats_s, 30),
        "early": beats_s - 0.3 * (np.arange(60) == 30),
        "extra": np.insert(beats_s, 30, beats_s[29] + 0.45),
        "late extra": np.insert(beats_s, 30, beats_s[29] + 0.78),
    }[change]
    intervals_s = np.array(IntervalCleaner().process(changed_s))[:, 1]
    assert np.abs(intervals_s - 1).max() <= 0.04
    assert len(intervals_s) == (57 if "extra" in change else 56)


def test_deep_sinus_arrhythmia_is_not_taken_for_ectopy(data):
    lead = real_person(data, "slow_breathing.edf").ecg
    beats_s = detect_beats(lead.values, lead.rate_hz)
    assert len(IntervalCleaner().process(beats_s)) >= 0.97 * len(beats_s)


@pytest.mark.parametrize("rate_bpm", [20, 35, 150, 300])
def test_a_slower_rate_costs_two_intervals_and_a_faster_one_three(rate_bpm):
    beats_s = beat_times([(72, 20), (rate_bpm, 40), (72, 20)])
    assert len(IntervalCleaner().process(beats_s)) == len(beats_s) - 2 - (2 + 3)


def test_a_salvo_of_four_ectopic_beats_is_not_a_new_rate():
    beats_s = np.cumsum([1.0] * 20 + [0.4] * 4 + [1.4] + [1.0] * 20)
    np.testing.assert_allclose(np.array(IntervalCleaner().process(beats_s))[:, 1], np.ones(38))


@pytest.mark.parametrize(("last_s", "closing_s"), [(10.0, [8, 9, 10, 14, 15]), (9.6, [8, 9, 14, 15])])
def test_a_gap_costs_only_the_interval_that_spans_it_unless_the_last_beat_was_early(last_s, closing_s):
    cleaner = IntervalCleaner()
    kept = cleaner.process(np.append(np.arange(10.0), last_s))
    cleaner.interrupt()
    kept += cleaner.process(np.arange(13.0, 17))
    assert kept[7:] == [(time_s, 1.0) for time_s in closing_s]
