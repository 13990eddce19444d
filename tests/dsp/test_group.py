import numpy as np
import pytest
from scipy import stats

from breathsync.dsp.group import permutation
from breathsync.dsp.group.permutation import between, share_interval, within


def test_differences_and_intervals_are_scipys_whatever_is_missing():
    a, b = np.random.default_rng(0).normal([[[0.0]], [[0.8]]], [[[1.0]], [[1.5]]], (2, 25, 3))
    a[:5, 1], a[2:, 2] = np.nan, np.nan
    for found, theirs in (
        (between(a, b), stats.ttest_ind(b[:, 1], a[5:, 1], equal_var=False)),
        (within(b - a), stats.ttest_rel(b[5:, 1], a[5:, 1])),
    ):
        assert (found.low[1], found.high[1]) == pytest.approx(tuple(theirs.confidence_interval()))
        assert found.p_value[1] == pytest.approx(theirs.pvalue, abs=0.02)
        assert found.p_corrected[1] >= found.p_value[1]
        assert np.isnan([found.p_value[2], found.difference[2]]).all()
    assert share_interval(3, 10) == pytest.approx(tuple(stats.binomtest(3, 10).proportion_ci()))


def test_among_many_measures_chance_finds_one_in_twenty_studies(monkeypatch):
    monkeypatch.setattr(permutation, "PERMUTATIONS", 303)
    random = np.random.default_rng(1)
    studies = [between(*random.exponential(size=(2, 12, 30))) for _ in range(600)]
    assert np.mean([one.p_value.min() <= 0.05 for one in studies]) > 0.5
    assert np.mean([one.p_corrected.min() <= 0.05 for one in studies]) < 0.075


def test_a_constant_measure_never_differs_and_three_against_three_cannot():
    found = between(np.array([[0.3, 0], [0.3, 1], [0.3, 2]]), np.array([[0.3, 50], [0.3, 51], [0.3, 52]]))
    assert found.p_value == pytest.approx([1, 0.1], abs=0.01)
    assert found.least_p == 0.1
