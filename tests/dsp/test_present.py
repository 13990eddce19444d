"""The present phases, and the rule for triggers."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from breathsync.dsp import phase_triggers, present_phase
from breathsync.dsp.present import grid
from breathsync.dsp.present.follower import PresentFollower
from breathsync.dsp.present.plan import SKIPPED, TriggerPlan, parse_delays, parse_phases
from breathsync.dsp.present.present_breathing import PresentBreathing
from breathsync.dsp.present.present_heart import Beat, PresentHeart
from breathsync.dsp.present.triggers import TriggerRule
from support.signals import ecg
from validation.invented_beats import channel
from validation.invented_breaths import coloured_noise
from validation.present import errors_deg, score
from validation.runs import real_person


def uneven_breaths(duration_s=200, rate_hz=100, length_s=4.0):
    """Return times, the two-point phase, and a belt that inhales for a third of each breath."""
    random, times_s = np.random.default_rng(0), np.arange(round(duration_s * rate_hz)) / rate_hz
    lengths_s = length_s * random.uniform(0.9, 1.1, int(2 * duration_s / length_s))
    turns_s = np.append(0, np.cumsum(np.outer(lengths_s, (1 / 3, 2 / 3))))
    phase = np.interp(times_s, turns_s, np.pi * np.arange(len(turns_s)))
    return times_s, phase, -np.cos(phase) + 0.01 * random.standard_normal(len(phase))


def test_real_belts_meet_the_targets(data):
    ramps = [score(channel(data / f"paced/marsh_{name}.edf", "RESP")) for name in ("0017", "0037", "4909")]
    assert np.mean([own.median_deg for own in ramps]) < 18
    for target in (90, 270):
        assert np.mean([(own.within[target], own.served[target]) for own in ramps], axis=0).min() > 0.85
    assert score(real_person(data, "f1o08m.hea").resp.cut(0, 600)).median_deg < 12


@pytest.mark.parametrize(("rate_hz", "length_s"), [(3.9, 4), (10, 4), (130.24, 1.1), (2000, 4), (50, 16)])
def test_any_rate_of_sampling_and_of_breathing_gives_the_two_point_phase(rate_hz, length_s):
    times_s, truth, belt = uneven_breaths(40 * length_s, rate_hz, length_s)
    now, late = present_phase(1e5 + 1e-3 * belt, rate_hz), times_s > 25 + 8 * length_s
    assert np.median(errors_deg(now.phase, truth)[late]) < (10 if length_s > 2 else 15)
    assert np.ptp((now.phase - truth)[late]) < np.pi  # So it is unwrapped.
    assert np.isnan(now.phase[times_s < 2 * length_s]).all() and not now.confidence[times_s < 2 * length_s].any()


@pytest.mark.parametrize("sensor", ["airflow", "co2"])
def test_flow_and_co2_allow_for_their_lag(sensor):
    times_s, truth, _ = uneven_breaths()
    flow = np.gradient(-np.cos(truth))
    wave = np.roll(flow + 0.02 * times_s / 200 if sensor == "airflow" else 40.0 * (flow < 0), 80)
    stated, ignored = (present_phase(wave, 100, sensor=sensor, lag_s=lag_s).phase for lag_s in (0.8, 0))
    assert np.nanmedian(errors_deg(stated, truth)) < 12 < 50 < np.nanmedian(errors_deg(ignored, truth))
    assert np.isfinite(stated[6000:]).mean() > 0.99


def test_a_held_breath_belongs_to_the_part_before_it():
    times_s = np.arange(300 * 50) / 50
    belt = np.interp(times_s % 16, (0, 4, 8, 12, 16), (0, 1, 1, 0, 0)) + 0.01 * np.sin(7 * times_s)
    assert phase_triggers(belt, 50, 90)[-5:] % 16 == pytest.approx(4, abs=0.9)  # That is 20°.


@pytest.mark.parametrize("kind", ["pause", "gap", "flat", "white", "brown"])
def test_a_pause_a_fault_and_noise_have_no_phase_and_breathing_then_has_one_again(kind):
    times_s, truth, belt = uneven_breaths(420)
    hole = (times_s >= 120) & (times_s < 300)
    noise = coloured_noise(hole.sum(), 100, 2 * (kind == "brown"), 1)
    ripple = 0.05 * np.sin(7.5 * times_s[hole]) + 0.01 * noise / noise.std()
    belt[hole] = belt[11999] + {"pause": ripple, "gap": np.nan, "flat": 0.0}.get(
        kind, 3 * (noise - noise[0]) / noise.std()
    )
    now, fired_s = present_phase(belt, 100), phase_triggers(belt, 100, 90)
    told_s = 120 + {"gap": 0, "pause": 6, "flat": 6}.get(kind, 25)
    assert np.isfinite(now.phase[hole & (times_s >= told_s)]).mean() <= (0.03 if kind == "brown" else 0)
    assert not ((fired_s > told_s) & (fired_s < 300)).any()
    assert np.median(errors_deg(now.phase, truth)[times_s > 350]) < 10


def test_a_belt_that_slips_to_a_tenth_is_learnt_anew():
    times_s, truth, belt = uneven_breaths(300)
    now = present_phase(np.where(times_s < 100, belt, 0.1 * belt), 100)
    assert np.median(errors_deg(now.phase, truth)[times_s > 180]) < 10


def test_cutting_a_recording_short_changes_no_earlier_phase_or_trigger(data):
    belt = channel(data / "paced/marsh_0005.edf", "RESP").values
    whole, fired_s = present_phase(belt, 250), phase_triggers(belt, 250, 270)
    for end in (0, 1, 9_999, 77_777, 200_003, round(fired_s[50] * 250) + 1, round(fired_s[50] * 250)):
        np.testing.assert_allclose(present_phase(belt[:end], 250).phase, whole.phase[:end], 1e-12)
        np.testing.assert_array_equal(phase_triggers(belt[:end], 250, 270), fired_s[fired_s < (end - 0.5) / 250])


@seed(0)
@settings(max_examples=8, deadline=None)
@given(st.lists(st.integers(0, 70_000), max_size=30))
def test_any_chunking_gives_one_result(cuts):
    times_s, _, belt = uneven_breaths(700)
    belt[30_000:30_150], lead = np.nan, ecg(np.arange(0.3, 280, 0.83), 280)

    def followed(cuts):
        breathing, heart, phasors, beats = PresentBreathing(), PresentHeart(), [], []
        for part in np.split(np.arange(70_000), sorted(cuts)):
            phasors += [own.phasors(own.known_s) for own in breathing.process(times_s[part], belt[part], 100.0)]
            beats += heart.process(part / 250, lead[part], 250.0)
        return np.concatenate(phasors), np.array(beats)

    for pieces, whole in zip(followed(cuts), followed([]), strict=True):
        np.testing.assert_allclose(pieces, whole, atol=1e-6)


def test_many_long_holes_in_one_block_fit_in_the_grids_rows(monkeypatch):
    monkeypatch.setattr(grid, "_fill_cells", grid._fill_cells.py_func)  # Compiled code does not check its bounds.
    times_s = 30.013 * np.arange(12)
    assert np.isfinite(grid.CausalGrid(25).process(times_s, times_s, 2000.0)[1]).any()


def test_a_live_follower_fires_when_phase_triggers_says():
    times_s, _, belt = uneven_breaths(120)
    follower, rule, fired_s = PresentFollower(), TriggerRule(TriggerPlan(phases_deg=(90.0,), lead_s=0.1)), []
    for at, now_s in enumerate(times_s.tolist()):
        follower.feed_breathing(times_s[at : at + 1], belt[at : at + 1], 100.0)
        if (trigger := follower.decide(rule, now_s)) and trigger.name != SKIPPED:
            fired_s.append(trigger.lsl_time - 0.1)
    assert len(fired_s) > 20 and fired_s == pytest.approx(phase_triggers(belt, 100, 90, lead_s=0.1))
    assert follower.at(120.5).breathing_deg is not None and follower.at(121).breathing_deg is None


def test_a_lead_and_a_least_interval_are_kept():
    times_s, truth, belt = uneven_breaths()
    fired_s = phase_triggers(belt, 100, 270, lead_s=0.4, least_interval_s=6)
    assert np.diff(fired_s).min() >= 6 and np.diff(fired_s).max() < 9
    assert np.median(errors_deg(np.interp(fired_s + 0.4, times_s, truth), 1.5 * np.pi)) < 8


def run_rule(plan, duration_s=400, confidence=lambda now_s: 0.95, beat_confidence=0.9):
    """Breaths take 4 s and beats 0.7 s, and a beat is known 65 ms late."""
    rule, beat, triggers = TriggerRule(plan), None, []
    for now_s in (np.arange(200 * duration_s) / 200).tolist():
        if not beat or now_s >= beat.time_s + 0.765:
            beat = Beat(0.7 * ((now_s - 0.06) // 0.7), now_s, 0.7, beat_confidence)
        phasor = cmath.rect(confidence(now_s), math.tau * (now_s + plan.lead_s) / 4)
        triggers += filter(None, [rule.step(now_s, phasor, 4.0, beat)])
    return triggers


def test_several_phases_come_in_balanced_rounds_and_random_ones_fill_the_circle():
    triggers = run_rule(TriggerPlan(phases_deg=parse_phases("90, 270,Random"), seed=1), 1200)
    names = np.array([trigger.name for trigger in triggers[: len(triggers) // 3 * 3]]).reshape(-1, 3)
    assert (np.sort(names) == ["trigger 270", "trigger 90", "trigger random"]).all() and len(
        np.unique(names, axis=0)
    ) == 6
    aims, fell = np.radians([(trigger.phase_deg, 90 * trigger.lsl_time) for trigger in triggers]).T
    assert errors_deg(aims, fell).max() < 1
    assert abs(np.exp(1j * aims[[trigger.name == "trigger random" for trigger in triggers]]).mean()) < 0.2


@pytest.mark.parametrize("doubt", [0.6, 0.0])
def test_each_unsure_breath_is_skipped_and_counted(doubt):
    triggers = run_rule(TriggerPlan(phases_deg=(90.0,)), 100, lambda now_s: doubt if 40 < now_s < 60 else 0.95)
    fired_s = [trigger.lsl_time for trigger in triggers if trigger.name != SKIPPED]
    assert fired_s == pytest.approx([*range(5, 40, 4), *range(61, 100, 4)], abs=0.01)
    assert len(triggers) - len(fired_s) == 5


def test_a_phase_that_trembles_skips_no_breath():
    rule, times_s = TriggerRule(TriggerPlan(phases_deg=(90.0,))), np.arange(5000) / 25
    phasors = np.exp(1j * (np.pi / 2 * times_s + np.random.default_rng(0).normal(0, 0.1, len(times_s))))
    names = [own.name for now in zip(times_s, phasors, strict=True) if (own := rule.step(*now, 4.0))]
    assert names == ["trigger 90"] * 49


@pytest.mark.parametrize(("delay_s", "lead_s"), [(0.25, 0), (0, 0), (0.25, 0.3), (0.9, 0)])
def test_a_trigger_follows_the_beat_by_its_delay(delay_s, lead_s):
    triggers = run_rule(TriggerPlan(after_beat_s=parse_delays(delay_s), lead_s=lead_s), 70)[1:]
    assert len(triggers) >= (48 if delay_s > 0.7 else 98)
    assert (np.array([trigger.lsl_time for trigger in triggers]) - delay_s + 0.35) % 0.7 == pytest.approx(
        0.35, abs=0.006
    )


def test_an_unsure_forecast_of_the_beat_fires_nothing():
    assert {trigger.name for trigger in run_rule(TriggerPlan(after_beat_s=(0.0,)), 20, beat_confidence=0.3)} == {
        SKIPPED
    }


def test_both_at_once_take_the_beat_that_is_nearest_to_the_phase():
    times_s = np.array([own.lsl_time for own in run_rule(TriggerPlan(phases_deg=(270.0,), after_beat_s=(0.25,)))])
    assert len(times_s) == 100 and times_s % 0.7 == pytest.approx(0.25, abs=0.006)
    assert np.abs(times_s % 4 - 3).max() < 0.36 and abs(np.mean(times_s % 4 - 3)) < 0.06


@pytest.mark.parametrize(("rate_hz", "gain"), [(130, 1e-6), (250, -1), (2000, 1e3)])
def test_a_clean_beat_is_reported_within_100_ms_with_a_forecast(rate_hz, gain):
    truth_s = np.cumsum(0.85 + 0.03 * np.sin(np.arange(65)))
    times_s = np.arange(56 * rate_hz) / rate_hz
    lead = gain * (
        np.interp(times_s, np.arange(60 * 250) / 250, ecg(truth_s, 60)) + 0.05 * np.sin(100 * np.pi * times_s)
    )
    beats = PresentHeart().process(times_s, lead, rate_hz)[-50:]
    found_s, known_s, intervals_s, confidence = np.array(beats).T
    assert found_s == pytest.approx(truth_s[-50:], abs=0.008) and (known_s - truth_s[-50:]).max() < 0.1
    assert intervals_s[:-1] == pytest.approx(np.diff(truth_s[-50:]), abs=0.04) and confidence.min() > 0.8
    assert beats[-1].phase(found_s[-1] + intervals_s[-1] / 2) == pytest.approx(np.pi)
    assert math.isnan(beats[-1].phase(found_s[-1] + 2))


def test_noise_and_a_stopped_hearts_p_waves_are_no_beats(data):
    for slope in (0, 1, 2):
        assert not PresentHeart().process(np.arange(50_000) / 250, coloured_noise(50_000, 250, slope, 0), 250)
    lead = channel(data / "invented/standstill.edf", "ECG", "MLII", "II")
    beats = PresentHeart().process(np.arange(len(lead.values)) / lead.rate_hz, lead.values, lead.rate_hz)
    assert 118 < beats[-1].time_s < 120.5


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"target_deg": "inhale"}, "degrees from 0 to 360"),
        ({"rate_hz": 0}, "at least 1 Hz"),
        ({"sensor": "nose"}, "belt, airflow"),
        ({"lead_s": 30}, "from 0 to 1 s"),
        ({"signal": np.zeros((9, 2))}, "one dimension"),
    ],
)
def test_bad_arguments_are_named(given, says):
    with pytest.raises(ValueError, match=says):
        phase_triggers(**{"signal": np.zeros(9), "rate_hz": 25, "target_deg": 90} | given)
