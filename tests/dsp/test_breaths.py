import numpy as np
import pytest

from breathsync.dsp.breathing.breath_tracker import GRID_HZ
from breathsync.dsp.breathing.breaths import BreathDetector
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import RESP
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HRV_PAIR
from support.signals import ecg
from validation.real_people import replayed
from validation.rhythms import beat_times
from validation.runs import Signal, analyse, real_person
from validation.slow_and_fast import at_rate, rates_read


def belt(stages):
    onsets_s = beat_times(stages, spread=0.03)
    times_s = np.arange(round(50 * onsets_s[-1])) / 50
    wave = -np.cos(2 * np.pi * np.interp(times_s, onsets_s, np.arange(len(onsets_s))))
    return Signal(wave + 0.02 * np.random.default_rng(0).standard_normal(len(wave)), 50)


@pytest.mark.parametrize("per_min", [2, 3, 6, 15, 40, 60, 90])
@pytest.mark.parametrize("airflow", [False, True])
def test_each_inhale_onset_is_found_once(per_min, airflow):
    breaths = (np.arange(300 * GRID_HZ) / GRID_HZ - 1) * per_min / 60
    wave = np.sin(2 * np.pi * breaths) if airflow else -np.cos(2 * np.pi * breaths)
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(wave))
    onsets_s = np.array(BreathDetector(0, airflow=airflow).process(1e4 + 50 * (wave + noise)))
    found, last = (onsets_s - 1) * per_min / 60, int(4.9 * per_min)
    np.testing.assert_allclose(found[(found > 1.5) & (found < last - 0.5)], np.arange(2, last), atol=0.08)


@pytest.mark.parametrize("ripple", [0.03, 0.15])
def test_the_heartbeats_ripple_in_a_pause_is_not_breathing(ripple):
    times_s = np.arange(150 * GRID_HZ) / GRID_HZ
    wave = np.where(abs(times_s - 96) < 16, -1, -np.cos(np.pi * times_s / 2)) + ripple * np.sin(7 * times_s)
    onsets_s = np.array(BreathDetector(0).process(wave))
    assert not any((onsets_s > 81) & (onsets_s < 110))
    assert sum(onsets_s > 110) >= 9


@pytest.mark.parametrize("per_min", [2, 4, 50, 60, 90])
def test_the_rate_follows_a_jump_and_the_jump_back(per_min):
    lasting_s = max(60, 360 // per_min)
    rates = rates_read(belt([(15, 60), (per_min, lasting_s), (15, 90)]))
    np.testing.assert_allclose(rates[lasting_s + 30 : lasting_s + 60], per_min, rtol=0.06)
    np.testing.assert_allclose(rates[-20:], 15, rtol=0.06)


@pytest.mark.parametrize("name", ["bidmc01.hea", "bedside/bidmc_16.edf"])
def test_real_breaths_that_turn_fast_and_shallow_are_not_taken_for_ripple(data, name):
    own = real_person(data, name).resp
    np.testing.assert_allclose(rates_read(at_rate(own, analyse(own).view.onsets_s, 75, 0.5)[0])[80:], 75, rtol=0.1)


def test_minutes_of_nothing_but_the_heartbeats_ripple_give_no_breaths():
    times_s = np.arange(600 * 50) / 50
    wave = np.where(times_s < 120, -np.cos(np.pi * times_s / 2), -1) + 0.08 * np.sin(2 * np.pi * 1.2 * times_s)
    view = analyse(Signal(wave, 50)).view
    assert (sum(view.onsets_s > 125), view.breathing_rate_per_min) == (0, Absent("no breaths"))


def test_white_noise_gives_next_to_no_rate():
    assert np.isfinite(rates_read(Signal(np.random.default_rng(1).standard_normal(15_000), 25))).mean() < 0.01


@pytest.mark.parametrize(("per_min", "reason"), [(1.5, "below 2 a minute"), (110, "above 90 a minute")])
def test_breathing_beyond_the_range_is_called_so_and_the_sensor_is_not_blamed(per_min, reason):
    wave, pipeline = belt([(per_min, 300)]), Pipeline(AnalysisSettings())
    pipeline.add(RESP).feed(np.arange(len(wave.values)) / 50, wave.values[:, None], 50.0)
    pipeline.advance(290)
    assert pipeline.view().breathing_rate_per_min.reason == reason
    assert not pipeline.view().bad_stretches["resp"]


@pytest.mark.parametrize(
    ("per_min", "rate_bpm", "reason"),
    [
        (2, 70, "γ cannot follow breathing below 2.5 a minute"),
        (80, 200, "γ cannot follow breathing above 60 a minute"),
        (45, 70, "γ cannot follow fewer than 2 beats a breath"),
    ],
)
def test_where_only_gamma_cannot_follow_it_says_so(per_min, rate_bpm, reason):
    view = analyse(belt([(per_min, 250)]), Signal(ecg(beat_times([(rate_bpm, 250)]), 250), 250)).view
    assert view.breathing_rate_per_min == pytest.approx(per_min, rel=0.06)
    assert view.pairs[HRV_PAIR].window[Gamma] == Absent(reason)


@pytest.mark.parametrize("name", ["bidmc_16", "bidmc_35"])
def test_a_clipped_belt_gives_its_breaths_a_rate_and_a_gamma(data, name):
    record = replayed(data, f"bedside/{name}.edf")
    assert record.found >= 0.97 * record.marked
    assert min(record.shares) > 0.95
    assert not record.alerts


def test_shallow_breaths_after_deep_ones_are_found_more_often_than_by_neurokit(data):
    record = replayed(data, "paced/marsh_0048.edf")
    assert record.found > max(record.found_by_peer, 0.9 * record.marked)
