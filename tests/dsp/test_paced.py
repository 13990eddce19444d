import numpy as np
import pytest

import breathsync
from breathsync.dsp import detect_beats
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.paced.following import Answer, Follower, agreement_with_cues, find_lapses, tally
from breathsync.dsp.paced.resonance import log_gain, resonance_rate
from breathsync.dsp.paced.swings import breath_swings
from breathsync.dsp.paced.variability import variability
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.pacer.catalogue import find_protocol
from support.signals import ecg
from validation.hrv_table import neurokit_figures, whole_for_neurokit
from validation.paced import paced_results, paced_subject
from validation.runs import Person, Signal, real_person

CUES_S = np.arange(20.0, 220, 10)


def answered(onsets_s, clean_from_s=0.0, whole_from_s=None):
    follower = Follower()
    for time_s in CUES_S:
        follower.cue(time_s, 10.0)
    return follower.judge(300, np.sort(onsets_s), clean_from_s, final=False, whole_from_s=whole_from_s)


def test_beside_a_short_fault_a_cue_is_followed_or_unknown_and_never_missed():
    judged = answered(np.delete(CUES_S, [5, 15]) + 0.7, clean_from_s=100, whole_from_s=0)
    assert [judged[at].answer for at in (4, 5, 6, 15)] == [
        Answer.FOLLOWED,
        Answer.UNKNOWN,
        Answer.FOLLOWED,
        Answer.MISSED,
    ]


def beats(rate_bpm, duration_s):
    """Return rows of a closing beat and its interval, for a heart rate that is a function of time."""
    times_s = np.arange(0, duration_s, 0.001)
    turns = np.cumsum(rate_bpm(times_s) / 60) * 0.001
    beats_s = np.interp(np.arange(1, int(turns[-1])), turns, times_s)
    return np.column_stack((beats_s[1:], np.diff(beats_s)))


def test_a_missed_an_extra_and_a_late_breath_are_each_a_lapse():
    onsets_s = np.append(np.delete(CUES_S + 0.7, 6), 134)
    onsets_s[16] += 1.6
    judged = answered(onsets_s)
    assert {one.time_s: one.answer.text for one in judged if one.answer is not Answer.FOLLOWED} == {
        80: "missed",
        130: "extra",
        190: "late",
    }
    assert [(round(one.start_s), round(one.end_s)) for one in find_lapses(judged)] == [(75, 85), (125, 135), (185, 195)]
    total = tally(judged)
    assert (total.followed, total.missed, total.extra, total.lag_s) == (17, 1, 1, pytest.approx(0.7))


@pytest.mark.parametrize("rate_per_min", [3.1, 5.5, 6, 6.6, 15])
def test_the_rate_error_is_that_of_the_breaths_taken(rate_per_min):
    error = tally(answered(np.arange(0.7, 240, 60 / rate_per_min))).rate_error_per_min
    assert error == pytest.approx(rate_per_min - 6, abs=0.3)


def test_a_bad_belt_is_unknown_and_not_a_lapse_and_an_inverted_one_is_named():
    judged = answered(CUES_S[9:] + 0.7, clean_from_s=100)
    assert [one.answer for one in judged] == [Answer.UNKNOWN] * 9 + [Answer.FOLLOWED] * 11
    assert agreement_with_cues(judged) > 0.6
    assert agreement_with_cues(answered(CUES_S + 5.7)) < -0.6


@pytest.mark.parametrize("airflow", [False, True])
def test_a_swing_has_its_size_and_its_lag_behind_lung_volume(airflow):
    times_s, turn = np.arange(0, 100, 0.2), 2 * np.pi / 10
    knots = beats(lambda at_s: 80 - 6 * np.cos(turn * at_s - np.radians(40)), 100)
    wave = np.sin(turn * times_s) if airflow else -np.cos(turn * times_s)
    wave[(times_s > 42) & (times_s < 43)] = np.nan
    swings = breath_swings(np.arange(10.0, 91, 10), np.delete(knots, 85, axis=0), times_s, wave, airflow=airflow)
    assert [one.time_s for one in swings] == [10, 20, 30, 50, 70, 80]
    np.testing.assert_allclose([(one.swing_bpm, one.lag_deg) for one in swings], [(12, 40)] * 6, rtol=0.05)


@pytest.mark.parametrize(("protocol", "rate", "seed"), [("resonance-slide", 5.2, 1), ("resonance-steps", 5.6, 2)])
def test_the_virtual_subjects_resonance_rate_is_recovered_and_its_lapses_are_flagged(protocol, rate, seed):
    truth = Subject(resonance_per_min=rate, lapses_s=((130, 160), (430, 460)), seed=seed)
    paced, hesitations_s = paced_subject(truth, find_protocol(protocol))
    assert paced.resonance.rate_per_min == pytest.approx(rate, abs=0.3)
    assert np.ptp(paced.resonance.interval_per_min) < 1
    for start_s, end_s in truth.lapses_s:
        assert any(one.start_s < start_s + 10 and one.end_s > end_s - 10 for one in paced.lapses)
    assert all(min(abs(one.start_s - at_s) for at_s in (130, 430, *hesitations_s)) < 20 for one in paced.lapses)
    assert paced.blocks[0].breathing_per_min == pytest.approx(paced.blocks[0].cued_per_min, rel=0.1)


@pytest.mark.parametrize("slope", [0, -1, 1])
def test_a_swing_with_no_peak_seldom_gets_a_resonance_rate(slope):
    rates, found = np.linspace(6.75, 4.25, 75), []
    for seed in range(20):
        noise = np.convolve(np.random.default_rng(seed).normal(0, 0.1, 77), np.ones(3), "valid")
        found.append(resonance_rate(rates, 10 * rates**slope * np.exp(noise), np.ones(75)))
    assert sum(bool(one.rate_per_min) for one in found) <= 1
    assert "no clear peak" in found[0].reason


@pytest.mark.parametrize(
    ("rate", "swing", "depth", "stands"),
    [(4, 6, 1, True), (4, 13, 1, False), (15, 13, 1, False), (4, 13, 3, True), (4, 13, np.nan, False)],
)
def test_a_peak_falls_if_breaths_that_were_not_fitted_overtop_it_unless_by_their_depth(rate, swing, depth, stands):
    random = np.random.default_rng(0)
    rates = np.append(np.linspace(5, 9, 60), [rate] * 4)
    depths = np.append(random.uniform(0.8, 1.25, 60), [depth] * 4)
    swings = np.append(10 * depths[:60] * np.exp(log_gain(rates[:60], 7, 3)), [swing] * 4)
    found = resonance_rate(rates, swings * random.lognormal(0, 0.05, 64), depths, steady=np.arange(64) < 60)
    assert found.rate_per_min == (pytest.approx(7, abs=0.2) if stands else None)
    assert stands or f"larger near {rate}.0" in found.reason


def test_a_real_ramp_that_hurries_through_its_largest_swings_gets_no_resonance_rate(data):
    signals = breathsync.load(data / "paced" / "marsh_0005.edf")
    heart, belt = (Signal(one.values, one.rate_hz) for one in (signals.ecg, signals.resp))
    found = paced_results(Person(heart, belt, {}), None).resonance
    assert found.rate_per_min is None
    assert "larger near 6.9" in found.reason


def test_one_rate_or_few_breaths_give_a_reason():
    assert "stayed near 6.0" in resonance_rate(np.full(50, 6.0), np.ones(50), np.ones(50)).reason
    assert "there are 0" in resonance_rate(np.empty(0), np.empty(0), np.empty(0)).reason


def test_band_powers_are_the_variances_of_their_waves_and_nothing_spans_a_gap():
    def rate_bpm(at_s):
        return 60 / (0.6 + 0.04 * np.sin(0.2 * np.pi * at_s) + 0.02 * np.sin(0.4 * np.pi * at_s))

    whole = variability(knots := beats(rate_bpm, 400), AnalysisSettings())
    assert (whole.lf_ms2, whole.hf_ms2) == pytest.approx((800, 200), rel=0.12)
    knots[330:, 1] += 0.3
    knots[330:, 0] = knots[329, 0] + 60 + np.cumsum(knots[330:, 1])
    assert variability(knots, AnalysisSettings()).rmssd_ms == pytest.approx(whole.rmssd_ms, rel=0.02)
    assert variability(knots[:100], AnalysisSettings()).lf_ms2 is None
    assert variability(knots[:5], AnalysisSettings()).heart_rate_bpm is None


@pytest.mark.parametrize("name", ["bio_resting_8min_100hz.csv", "slow_breathing.edf"])
def test_hrv_figures_agree_with_neurokit(data, name):
    knots = whole_for_neurokit(paced_results(real_person(data, name), None).whole.intervals)
    ours = variability(knots, AnalysisSettings())
    for figure, theirs in neurokit_figures(knots).items():
        if figure not in ("vlf_ms2", "total_ms2", "hf_peak_hz"):  # NeuroKit2's VLF begins higher.
            assert getattr(ours, figure) == pytest.approx(theirs, rel=0.03), figure  # It rounds the bands' edges.


@pytest.mark.parametrize(
    ("duration_s", "given", "lacking"),
    [(40, "sd1_ms", "hf_ms2"), (60, "hf_ms2", "lf_ms2"), (120, "lf_hf", "vlf_ms2"), (300, "total_ms2", "too_noisy")],
)
def test_each_figure_has_its_least_length_and_slow_breathing_stays_out_of_a_minutes_hf(duration_s, given, lacking):
    def rate_bpm(at_s):
        return 60 / (0.6 + 0.08 * np.sin(0.2 * np.pi * at_s) + 0.02 * np.sin(0.5 * np.pi * at_s))

    found = variability(knots := beats(rate_bpm, duration_s), AnalysisSettings(), all_intervals=len(knots) + 10)
    assert getattr(found, given) and not getattr(found, lacking) and ("need" in found.reason) == (duration_s < 300)
    assert found.dropped_share == pytest.approx(10 / (len(knots) + 10))
    if duration_s > 40:
        assert (found.hf_ms2, found.hf_peak_hz) == pytest.approx((200, 0.25), rel=0.15)


def test_a_beat_that_the_recordings_edge_cuts_is_left_out_and_not_misplaced():
    signal = ecg(np.arange(0.5, 10, 0.8), 10)
    for cut in range(60, 135, 2):
        found_s = detect_beats(signal[cut : 2000 + cut], 250) + cut / 250
        assert np.abs((found_s - 0.1) % 0.8 - 0.4).max() < 0.002, cut
