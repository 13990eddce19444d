import numpy as np
import pytest

from breathsync.dsp.models.subject import Subject
from breathsync.dsp.paced.practice_score import NoScore, following_swing_bpm, session_score
from breathsync.dsp.paced.sham import MEMORY_S, Sham
from breathsync.dsp.whole.practice_results import present_score
from validation.practice import FAULTS, cues_s, from_a_strap, mean_score, scores, spoilt, virtual_beats_s
from validation.runs import VERDICT_ONLY, analyse, real_person

CUES_S = cues_s(6)


def knots_of(rate_bpm):
    times_s = np.arange(0, 240, 0.01)
    turns = np.cumsum(rate_bpm(times_s)) / 6000
    beats_s = np.interp(np.arange(1, turns[-1]), turns, times_s)
    return np.column_stack((beats_s[1:], np.diff(beats_s)))


def swinging(swing_bpm):
    return knots_of(lambda times_s: 70 + swing_bpm / 2 * np.sin(2 * np.pi * times_s / 10 + 1))


@pytest.mark.parametrize("swing_bpm", [2, 10, 30])
def test_a_known_swing_is_found(swing_bpm):
    assert following_swing_bpm(swinging(swing_bpm), CUES_S) == pytest.approx(swing_bpm, rel=0.04)
    assert session_score(swinging(swing_bpm), CUES_S).score == pytest.approx(100 * swing_bpm / (swing_bpm + 10), abs=1)


def test_neither_a_rising_rate_nor_a_wave_at_another_rate_scores():
    assert following_swing_bpm(knots_of(lambda times_s: 60 + times_s / 3), CUES_S) < 0.05
    assert following_swing_bpm(knots_of(lambda times_s: 70 + 4 * np.sin(2 * np.pi * times_s / 4.3)), CUES_S) == 0


@pytest.mark.parametrize("size", [0.0, 0.03])
def test_no_fault_raises_a_virtual_subjects_score(size):
    hearts = [virtual_beats_s(Subject(resonance_per_min=6, arrhythmia=size, seed=seed), 6) for seed in (11, 12, 13)]

    def score(fault):
        straps = (from_a_strap(spoilt(beats_s, fault, seed)) for seed, beats_s in enumerate(hearts))
        return mean_score(np.concatenate([scores(knots, CUES_S) for knots in straps]))

    clean = score("")
    assert clean > 40 if size else clean < 2
    assert {fault: found for fault in FAULTS if (found := score(fault)) > clean + 3} == {}


def test_a_real_slow_breather_scores_high_and_no_higher_with_ectopic_beats(data):
    person = real_person(data, "slow_breathing.edf")
    view = analyse(person.resp, person.ecg, settings=VERDICT_ONLY).view
    assert 70 < present_score(view) < 85
    clean, faulty = (scores(from_a_strap(spoilt(view.beats_s, own, 0)), view.onsets_s) for own in ("", "ectopic beats"))
    assert np.isfinite(faulty).any() and mean_score(faulty - clean) < 2


def test_there_is_no_score_where_it_cannot_be_told():
    knots = swinging(10)
    assert following_swing_bpm(knots, CUES_S[:4]) is NoScore.TOO_EARLY
    assert following_swing_bpm(knots[knots[:, 0] < 190], CUES_S) is NoScore.TOO_FEW_BEATS
    assert session_score(knots[:0], CUES_S).reason == NoScore.TOO_FEW_BEATS
    fibrillating_s = np.random.default_rng(0).uniform(0.4, 1.1, 330)
    assert session_score(np.column_stack((fibrillating_s.cumsum(), fibrillating_s)), CUES_S).score is None


def test_a_sham_is_plausible_owes_nothing_to_the_true_swing_and_keeps_its_past():
    for seed in range(5):
        sham = Sham(seed, seed + 50, 10.0)
        still, strong = (session_score(sham.intervals(swinging(size), CUES_S), CUES_S[6:]).score for size in (0, 30))
        assert 30 < still < 72 and abs(strong - still) <= 2
    knots = swinging(10)
    whole, part = sham.intervals(knots, CUES_S), sham.intervals(knots[50:200], CUES_S[knots[199, 0] > CUES_S])
    settled = part[:, 0] > knots[50, 0] + MEMORY_S
    np.testing.assert_allclose(part[settled], whole[50:200][settled])
