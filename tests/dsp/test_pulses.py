import numpy as np
import pytest
from scipy import signal

from breathsync.dsp import detect_pulses
from breathsync.dsp.pulse.baroreflex import baroreflex
from breathsync.dsp.pulse.pulses import GRID_HZ, Clarity, PulseDetector, find_pulses
from breathsync.dsp.settings import AnalysisSettings

STEEPEST_S = 0.05


def pulse_wave(starts_s, duration_s, rate_hz=100, heights=1.0, dicrotic=0.2):
    since = np.arange(round(duration_s * rate_hz))[:, None] / rate_hz - starts_s
    rise = np.maximum(since, 0) / 0.12
    shapes = rise**3 * np.exp(3 * (1 - rise)) + dicrotic * np.exp(-0.5 * ((since - 0.42) / 0.06) ** 2)
    return (shapes * heights).sum(axis=1) + 0.003 * np.random.default_rng(0).standard_normal(len(since))


def beats_at(rate_bpm, duration_s=40, swing=0.05):
    intervals_s = 60 / rate_bpm * (1 + swing * np.sin(0.9 * np.arange(round(duration_s * rate_bpm / 60) - 2)))
    return 0.5 + np.cumsum(intervals_s) - intervals_s[0]


@pytest.mark.parametrize(("rate_hz", "scale", "offset"), [(25, 1, 0), (125, -1, 0), (1000, 1e-6, 0), (100, -40, 5e4)])
def test_pulses_are_the_same_at_any_rate_and_scale_and_either_way_up(rate_hz, scale, offset):
    starts_s = beats_at(70)
    found_s = detect_pulses(offset + scale * pulse_wave(starts_s, 40, rate_hz), rate_hz)
    assert np.diff(found_s) == pytest.approx(np.diff(starts_s), abs=0.008)


@pytest.mark.parametrize(("rate_bpm", "dicrotic"), [(32, 0.2), (50, 0.5), (100, 0.3), (190, 0)])
def test_each_pulse_is_found_once_whatever_its_dicrotic_wave(rate_bpm, dicrotic):
    starts_s = beats_at(rate_bpm)
    assert detect_pulses(pulse_wave(starts_s, 40, dicrotic=dicrotic), 100) == pytest.approx(
        starts_s + STEEPEST_S, abs=0.03
    )


def test_a_small_premature_pulse_is_counted_but_is_not_clear():
    starts_s, heights = np.arange(1.0, 29), np.ones(28)
    starts_s[15], heights[15] = 15.55, 0.3
    pulses = find_pulses(pulse_wave(starts_s, 30, heights=heights, dicrotic=0.1), 100)
    assert [one.time_s for one in pulses] == pytest.approx(starts_s + STEEPEST_S, abs=0.03)
    assert pulses[15].clarity is Clarity.ODD


def test_a_pause_holds_no_pulse():
    starts_s = np.array([*np.arange(1, 12, 0.8), *np.arange(15, 24, 0.8)])
    assert len(detect_pulses(pulse_wave(starts_s, 25), 100)) == len(starts_s)


@pytest.mark.parametrize("band_hz", [(0.05, 45), (0.5, 4), (1, 3)])
def test_noise_and_movement_have_next_to_no_pulses(band_hz):
    noise = np.random.default_rng(1).standard_normal(12_000)
    assert len(detect_pulses(signal.sosfilt(signal.butter(2, band_hz, "band", fs=100, output="sos"), noise), 100)) < 15


@pytest.mark.parametrize("wave", [[], [1.0], np.full(2000, 3.3), np.full(2000, np.nan)])
def test_nothing_and_a_flat_line_have_no_pulses(wave):
    assert not len(detect_pulses(wave, 100))


def test_any_chunking_gives_the_same_pulses_and_none_is_late():
    wave, detector, pulses = pulse_wave(beats_at(80), 40), PulseDetector(0), []
    for first in range(0, len(wave), 7):
        pulses += (fresh := detector.process(wave[first : first + 7]))
        assert all(one.time_s < 5 or one.time_s > first / GRID_HZ - detector.DELAY_S - 0.06 for one in fresh)
    assert pulses == PulseDetector(0).process(wave)


def reflex(gain, seed, beats=300, unit=1.0):
    random = np.random.default_rng(seed)
    swing, own = (signal.lfilter([1], [1, -1.4, 0.8], random.standard_normal(beats)) for _ in range(2))
    intervals_s = 0.9 + (gain * swing + 4 * own) / 1000
    beats_s = np.cumsum(intervals_s)
    pulses = np.column_stack((beats_s - intervals_s + 0.2, unit * (120 + swing), np.full(beats, unit * 75)))
    return baroreflex(pulses, np.column_stack((beats_s, intervals_s)), AnalysisSettings())


def test_the_baroreflex_gain_is_the_one_that_was_put_in():
    found = reflex(15, 0)
    assert (found.gain_ms_per_mmhg, found.sequence_gain_ms_per_mmhg) == pytest.approx((15, 15), rel=0.15)
    assert (found.systolic_mmhg, found.diastolic_mmhg) == pytest.approx((120, 75), abs=0.5)


def test_a_heart_that_ignores_the_pressure_seldom_gets_a_gain():
    found = [reflex(0, seed) for seed in range(30)]
    assert sum(one.gain_ms_per_mmhg is not None for one in found) <= 4
    assert sum(one.sequence_gain_ms_per_mmhg is not None for one in found) <= 4
    assert all(one.reasons for one in found if one.gain_ms_per_mmhg is None)


def test_a_short_block_and_a_pressure_in_volts_say_why_they_have_no_gain():
    assert "fewer than 60" in reflex(15, 0, beats=40).reasons[0]
    assert "needs 100 s" in reflex(15, 0, beats=80).reasons[0]
    assert reflex(15, 0, unit=0.01).reasons == ("the pressure is not in mmHg",)
