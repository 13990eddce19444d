"""The prediction test, and the one conclusion that rests on it."""

import numpy as np
import pytest
from scipy import signal

from breathsync.dsp.direction.granger import (
    BACKWARD,
    BOTH_WAYS,
    FORWARD,
    NO_WAY,
    Timing,
    TimingDoubt,
    compare,
    predict_along,
    residuals,
    timing_doubt,
    usual_way,
)
from breathsync.dsp.measures.coupling import FROM_RESP, TO_RESP
from validation.prediction import brain_run, run_case
from validation.runs import marked_records

COUNT = 2000
X, Y, Z = signal.lfilter([1], [1, -1.5, 0.7], np.random.default_rng(0).standard_normal((3, COUNT)))
GOOD = np.ones(COUNT, bool)
RADIO = timing_doubt(Timing("belt", 1.2), Timing("amplifier"), 5)


def along(x, y, doubt=None, good=GOOD, **more):
    return predict_along(x, y, good, doubt or TimingDoubt(), **more)


@pytest.mark.parametrize(
    ("x", "y", "way", "reason"),
    [
        (X, Y + np.roll(X, 5), FORWARD, ""),
        (X + np.roll(Y, 5), Y, BACKWARD, ""),
        (X + 0.6 * np.roll(Y, 6), Y + 0.6 * np.roll(X, 6), BOTH_WAYS, ""),
        (X, Y, NO_WAY, "neither"),
        (X, Y + X, NO_WAY, "neither"),
        (X, Y + np.roll(X, 1), NO_WAY, "same moment"),
        (X, np.ones(COUNT), NO_WAY, "good signal"),
        (X[:300], Y[:300], NO_WAY, "longer stretch"),
    ],
)
def test_the_driver_is_found_or_the_reason_is_given(x, y, way, reason):
    found = along(x, y, good=GOOD[: len(x)])
    assert found.way == way
    assert reason in found.reason


def test_units_offsets_and_signs_change_nothing():
    usual, scaled = (
        compare(*(residuals(signal[:1350], GOOD[:1350]) for signal in pair), TimingDoubt())
        for pair in ((X, Y + np.roll(X, 5)), (4e4 - 3 * X, 1e-6 * (Y + np.roll(X, 5))))
    )
    assert scaled.forward_gain == pytest.approx(usual.forward_gain, rel=1e-6) != 0


def test_a_late_radio_is_not_taken_for_the_follower():
    late, driven = np.roll(X, 5), Y + np.roll(X, 2)
    assert along(late, driven).way == BACKWARD
    doubted = along(late, driven, RADIO)
    assert doubted.share(BACKWARD) == 0
    assert "--delay" in doubted.reason
    assert along(X, driven + np.roll(X, 4), RADIO).way == FORWARD  # Lateness could only have hidden this lead.


def test_channels_of_one_radio_are_late_together():
    assert timing_doubt(Timing("strap", 1.2), Timing("strap", 1.2), 5) == TimingDoubt()


def test_jolts_in_bad_stretches_get_no_weight():
    jolts = np.arange(COUNT) % 200 < 10
    bad = np.convolve(jolts, np.ones(6))[:COUNT] > 0
    found = along(X + 50 * jolts * Z, Y + 50 * np.roll(jolts * Z, 5), good=~bad)
    assert found.share(NO_WAY) == 1


def test_a_shared_cause_is_taken_out():
    x, y = X + 2 * Z, Y + 2 * np.roll(Z, 5)
    assert (along(x, y).way, along(x, y, less=Z).way) == (FORWARD, NO_WAY)
    assert along(x, y + np.roll(X, 5), less=Z).way == FORWARD


def test_a_stretch_needs_over_half_of_its_windows():
    assert usual_way([FORWARD, FORWARD, NO_WAY]) == FORWARD
    assert usual_way([FORWARD, FORWARD, BACKWARD, NO_WAY]) == usual_way([]) == NO_WAY


@pytest.mark.parametrize(("case", "right", "wrong"), [("drives", FROM_RESP, TO_RESP), ("driven", TO_RESP, FROM_RESP)])
def test_the_live_direction_is_right_for_a_pair_built_from_real_signals(data, case, right, wrong):
    name, other = [one for one in marked_records(data) if one.startswith("paced")][:2]
    counts = run_case(data, case, name, other, 1.0)
    assert counts[right] >= 0.7 * counts["windows"] > 4
    assert counts[wrong] == 0


def test_the_heart_leads_an_electrode_only_if_more_than_breathing_links_them():
    assert brain_run(1, coupled=False) == [NO_WAY] * 4
    assert brain_run(1, coupled=True) == [FORWARD]
