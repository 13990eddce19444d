import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathsync.dsp import driven_van_der_pol, sweep_phase, sweep_verdict
from breathsync.dsp.sweep.decision import Thresholds
from breathsync.dsp.sweep.pacing import Span, find_fixed_blocks, find_sweep
from breathsync.dsp.sweep.verdict import VerdictMaker
from support.driven_models import driven_resonator, lagged_drive, pink_noise
from validation import untidy_verdicts
from validation.real_verdicts import whole_of, with_stranger
from validation.sweeps import HRAMOV, Case, true_range_hz
from validation.untidy import Untidy, wander
from validation.untidy_verdicts import CASES as UNTIDY
from validation.verdicts import CASES, SETTINGS, run_case

PHASE = HRAMOV.phase()
LOCKED = Case(drive=0.2, mixing=1).signal(HRAMOV, 0)


def paced(*blocks):
    """Return the phase of blocks of (start rate, end rate, seconds). A rate of None is free breathing."""
    random = np.random.default_rng(0)
    rates_hz = [
        np.linspace(start, end, 5 * seconds) if start else np.repeat(random.uniform(0.2, 0.32, seconds // 10), 50)
        for start, end, seconds in blocks
    ]
    return 2 * np.pi * np.cumsum(np.concatenate(rates_hz)) / 5


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize("setting", [SETTINGS[0], SETTINGS[7]], ids=lambda one: one.name)
def test_each_model_gets_its_true_verdict(setting, case):
    result = run_case(setting, case, runs=3)
    if case.truth == "locked":
        assert result.shares["locked"] == 1
        assert result.width == pytest.approx(1, abs=0.25)
    else:
        assert result.shares["locked"] == 0
        assert result.shares[case.truth] >= 0.8 or str(case) in ("resonator, undriven", "R = 0.2 filtered")


def test_a_locked_verdict_gives_the_own_frequency_the_range_and_the_mixing():
    verdict = sweep_verdict(1e-5 * LOCKED + 3, 5, PHASE)
    assert verdict.own_hz == pytest.approx(0.0977, abs=0.001)
    assert verdict.mixing == pytest.approx(1e-5, rel=0.1)
    assert verdict.sweep_hz == pytest.approx((0.03, 0.37), abs=0.01)
    for edge, (low, high) in zip(true_range_hz(HRAMOV, 0.2), verdict.range_interval_hz, strict=True):
        assert low < edge < high < low + 0.01
    assert f"{verdict.range_hz[0]:.3f} to {verdict.range_hz[1]:.3f} Hz" in verdict.evidence


def test_the_second_harmonic_breaks_with_locking_and_not_with_mixing():
    assert sweep_verdict(Case(drive=0.4).signal(HRAMOV, 0), 5, PHASE).harmonic_following == pytest.approx(1, abs=0.2)
    assert sweep_verdict(driven_van_der_pol(PHASE, 5, mixing=1), 5, PHASE).harmonic_following == pytest.approx(
        0, abs=0.2
    )


@pytest.mark.parametrize("signal", [np.sin(PHASE), lagged_drive(PHASE, 5), np.sin(PHASE) + 0.4 * np.cos(2 * PHASE)])
def test_the_drive_alone_is_mixing(signal):
    assert sweep_verdict(signal, 5, PHASE).kind == "mixed"


@pytest.mark.parametrize(("drive", "kind"), [(0.2, "locked"), (0.0, "mixed")])
def test_rests_jitter_wrapped_phase_and_a_high_rate_change_nothing(drive, kind):
    slow = paced((None, None, 200), (0.05, 0.25, 1500), (None, None, 200))
    slow += 0.5 * pink_noise(len(slow), 1).cumsum() / 400
    phase = np.interp(np.arange(10 * len(slow)) / 10, np.arange(len(slow)), slow)
    signal = driven_van_der_pol(phase, 50, drive=drive, noise=0.1) + 3 * lagged_drive(phase, 50)
    assert sweep_verdict(signal, 50, phase % (2 * np.pi)).kind == kind


@pytest.mark.parametrize(
    ("signal", "phase", "cause"),
    [
        (LOCKED, paced((0.1, 0.1, 1800)), "did not vary enough.*quick-sweep"),
        (LOCKED, paced((None, None, 1800)), "did not vary enough"),
        (LOCKED[:10], PHASE[:10], "did not vary enough"),
        (LOCKED[3600:], PHASE[3600:], "has not crossed it.*The protocol sweep"),
        (pink_noise(3000, 0), paced((0.11, 0.07, 600)), "too few rates.*quick-sweep"),
        (np.ones(9000), PHASE, "flat or bad"),
    ],
    ids=["fixed", "free", "short", "too fast", "narrow", "flat"],
)
def test_when_it_cannot_tell_it_says_why(signal, phase, cause):
    verdict = sweep_verdict(signal, 5, phase)
    assert (verdict.kind, verdict.range_hz) == ("undecided", None)
    assert re.search(cause, verdict.evidence), verdict.evidence


@pytest.mark.xdist_group("real HRV")
@pytest.mark.parametrize("case", UNTIDY[1::2], ids=str)
@pytest.mark.slow
def test_an_untidy_rhythm_gets_its_true_verdict_in_ten_minutes(data, case):
    shares = untidy_verdicts.run_case(data, "quick-sweep", case, runs=10)
    faint = (case.source, case.driven) in (("Q 6", False), ("Q 6, saturating", True))
    assert shares[case.truth] + faint * shares["undecided"] >= 0.7
    assert case.truth == "locked" or shares["locked"] <= 0.1


@pytest.mark.parametrize("protocol", ["karavaev", "resonance-slide", "resonance-steps", "two quick ramps"])
@pytest.mark.parametrize("driven", [True, False])
def test_any_protocol_whose_rate_varies_will_do_and_holes_do_not_stop_it(protocol, driven):
    kinds = []
    for seed in range(10):
        signal, phase, *_ = (case := Untidy("loop", driven)).run(protocol, seed)
        signal[1000:1100] = phase[2000:2060] = np.nan
        kinds.append(sweep_verdict(signal, 5, phase).kind)
    assert kinds.count(case.truth) >= 6 and kinds.count(case.truth) + kinds.count("undecided") >= 9


def test_a_resonance_has_its_frequency_and_its_q_within_their_intervals():
    signal, phase, _, own_hz = Untidy("Q 6").run("sweep", 0)
    verdict = sweep_verdict(signal, 5, phase)
    assert (verdict.kind, verdict.range_hz) == ("resonant", None)
    assert own_hz - 0.012 < verdict.own_interval_hz[0] < own_hz < verdict.own_interval_hz[1] < own_hz + 0.012
    assert 3 < verdict.quality_interval[0] < 6 < verdict.quality_interval[1] < 12


@pytest.mark.parametrize("case", [Untidy("loop"), Untidy("Q 6"), Untidy("loop", driven=False)], ids=str)
def test_looks_wait_for_the_crossing_and_then_agree_with_the_final_verdict(case):
    signal, phase, *_ = case.run("sweep", 0)
    kinds = untidy_verdicts.looks(signal[:6000], phase[:6000])
    assert kinds[:4] == ["undecided"] * 4 and kinds[-2:] == [case.truth] * 2
    assert set(kinds) == {"undecided", case.truth}


def test_the_evidence_adds_up_to_the_verdicts_and_grows_where_breathing_meets_the_rhythm():
    verdict, traces = VerdictMaker(PHASE, 5, Span(0, 1800, 0.03, 0.37))(LOCKED, Thresholds())
    assert (traces.for_pull[-1], traces.for_sustained[-1]) == pytest.approx((verdict.for_pull, verdict.for_sustained))
    assert traces.for_pull[600] - traces.for_pull[150] > 0.4 * verdict.for_pull > traces.pull_needed


def test_a_real_ramp_is_judged_and_a_strangers_breathing_does_not_pull(data):
    name, other = "paced/marsh_0017.edf", "paced/marsh_8623.edf"
    assert whole_of(data, name).verdict("resp~hrv").p_value < 0.001
    assert with_stranger(data, name, other, 150).p_value > 0.02


@pytest.mark.parametrize("late_s", [-3, 5, 8])
@pytest.mark.parametrize("rhythm", [0, 1])
def test_a_late_copy_of_breathing_is_only_mixing(late_s, rhythm):
    phase = sweep_phase(0.05, 0.25, 600, 5)
    late = 2 * np.sin(np.interp(np.arange(3000) - 5 * late_s, np.arange(3000), phase))
    signal = late + rhythm * driven_van_der_pol(phase, 5, noise=0.1) + 0.6 * pink_noise(3000, 0)
    assert sweep_verdict(signal, 5, phase).kind == "mixed"


def test_breathing_that_jitters_about_its_cues_is_no_resonance():
    cues, times_s, kinds = sweep_phase(0.05, 0.25, 600, 5), np.arange(3000) / 5, []
    for seed in range(20):
        breathing = np.interp(times_s - 0.6 + 0.3 * wander(np.random.default_rng(seed), 3000, 10), times_s, cues)
        kinds.append(sweep_verdict(2 * np.cos(breathing) + 0.7 * pink_noise(3000, seed), 5, cues).kind)
    assert kinds.count("mixed") >= 17


def test_a_jolt_and_scattered_lost_samples_leave_a_lock_as_it_was():
    signal = np.where(np.random.default_rng(0).random(9000) < 0.05, np.nan, LOCKED)
    signal[2600:2605] += 500
    assert sweep_verdict(signal, 5, PHASE).range_hz == pytest.approx(
        sweep_verdict(LOCKED, 5, PHASE).range_hz, abs=0.002
    )


def test_a_rhythm_below_the_band_is_not_placed_at_its_edge():
    phase = sweep_phase(0.02, 0.1, 1800, 5)
    signal = driven_van_der_pol(phase, 5, drive=0.03, noise=0.02, omega=0.25, nonlinearity=0.1)
    verdict = sweep_verdict(signal, 5, phase)
    assert (verdict.kind, verdict.own_hz) == ("undecided", None)


def test_a_signal_that_is_good_only_while_breathing_is_held_is_undecided():
    phase = np.append(PHASE, np.full(2500, PHASE[-1]))
    assert "flat or bad" in sweep_verdict(np.append(np.full(9100, np.nan), pink_noise(2400, 0)), 5, phase).evidence


def test_no_look_rules_out_a_resonance_that_breathing_has_yet_to_reach():
    phase = sweep_phase(0.05, 0.25, 600, 5)
    response = driven_resonator(phase, 5, own_hz=0.17, quality=4, drive=0.5, noise=0.1, seed=0)
    kinds = untidy_verdicts.looks(response + 2 * np.cos(phase) + 0.7 * pink_noise(3000, 0), phase)
    assert set(kinds) == {"undecided", "resonant"}


def test_a_burst_of_noise_at_the_crossing_is_not_resonance():
    burst = np.random.default_rng(0).normal(0, 40, 9000) * (abs(np.arange(9000) - 1800) < 250)
    assert sweep_verdict(Case("resonator").signal(HRAMOV, 0) + burst, 5, PHASE).kind in ("absent", "undecided")


@given(
    st.integers(2000, 9000), st.lists(st.tuples(st.booleans(), st.integers(0, 9000), st.integers(1, 2500)), max_size=6)
)
def test_no_gaps_or_early_end_turn_mixing_into_locking(length, gaps):
    series = [Case(mixing=6, filtered=True).signal(HRAMOV, length), PHASE.copy()]
    for which, start, count in gaps:
        series[which][start : start + count] = np.nan
    assert sweep_verdict(series[0][:length], 5, series[1][:length]).kind in ("mixed", "undecided")


@pytest.mark.parametrize("seed", range(5))
def test_a_sloppy_follower_still_has_a_sweep(seed):
    random = np.random.default_rng(seed)
    rates_hz = np.linspace(0.05, 0.25, 9000) * np.repeat(random.normal(1, 0.1, 180), 50)
    for start in random.integers(0, 9000, 6):
        rates_hz[start : start + int(10 / rates_hz[start])] /= 2
    sweep = find_sweep(2 * np.pi * np.cumsum(rates_hz) / 5, 5)
    assert sweep.end_s - sweep.start_s >= 1600


def test_sweeps_and_fixed_blocks_are_found_in_the_measured_phase():
    rest = (None, None, 190)
    phase = paced(rest, (0.08, 0.08, 400), rest, (0.21, 0.21, 400), rest, (0.2, 0.06, 900), rest)
    sweep = find_sweep(phase, 5)
    assert (sweep.start_s, sweep.end_s) == pytest.approx((1370, 2270), abs=60)
    found = [(block.start_s, block.end_s, 1000 * block.start_hz) for block in find_fixed_blocks(phase, 5, sweep)]
    np.testing.assert_allclose(found, [(190, 590, 80), (780, 1180, 210)], rtol=0.01, atol=30)
    assert find_sweep(sweep_phase(0.1, 0.12, 1800, 5), 5) is None
