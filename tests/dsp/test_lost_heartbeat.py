import numpy as np
import pytest

import breathsync
from breathsync.dashboard.pages.envelope import envelope
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.heart.beats import BeatDetector, detect_beats
from breathsync.dsp.kinds import ECG
from breathsync.dsp.pulse.pulses import detect_pulses
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.alert import NO_HEARTBEAT, PHYSIOLOGICAL, TECHNICAL, Change, Priority
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Tick
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from validation.beats import first_lead
from validation.invented_beats import channel, labelled_piece, raised_s, unmatched, watched
from validation.runs import Signal
from validation.stopped_hearts import WAYS, standstill, with_gain, with_huge_run, with_ripple

TIMES_S = np.arange(150 * 250) / 250
BEATS_S = np.cumsum(0.8 + 0.03 * np.sin(np.arange(185.0)))


def waves(times_s, height, width_s):
    return height * np.exp(-0.5 * ((TIMES_S[:, None] - times_s) / width_s) ** 2).sum(axis=1)


def lead(stopped_s=(np.inf, np.inf), t_height=0.25, t_width_s=0.05):
    conducted_s = BEATS_S[(stopped_s[0] > BEATS_S) | (stopped_s[1] < BEATS_S)]
    ventricles = waves(conducted_s, 1, 0.011) + waves(conducted_s + 0.27, t_height, t_width_s)
    noise = np.random.default_rng(0).normal(0, 0.005, len(TIMES_S))
    return Signal(ventricles + waves(BEATS_S - 0.17, 0.15, 0.022) + noise, 250)


def pulse():
    since_s = np.maximum(TIMES_S[:, None] - BEATS_S - 0.2, 0)
    wave = (since_s**2 * np.exp(-since_s / 0.08)).sum(axis=1)
    return Signal(wave / wave.max() + np.random.default_rng(1).normal(0, 0.002, len(wave)), 250)


def changes(findings):
    return [(change.state, change.alert.kind, change.alert.signal) for change in findings.alerts]


def test_a_standstill_raises_its_own_alert_which_clears_when_the_beats_return():
    findings = watched({ECG: lead((60, 110))})
    assert changes(findings) == [(Change.RAISED, NO_HEARTBEAT, ECG), (Change.CLEARED, NO_HEARTBEAT, ECG)]
    raised, cleared = findings.alerts
    assert (raised.alert.group, raised.alert.priority) == (PHYSIOLOGICAL, Priority.HIGH)
    assert 60 < raised.time_s < 70
    assert 110 < cleared.time_s < 122
    np.testing.assert_allclose(findings.beats_s[:-2], BEATS_S[(BEATS_S < 60) | (BEATS_S > 110)][:-2], atol=0.01)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("record", ["100", "105", "108", "203"])
def test_the_p_waves_of_a_real_lead_are_not_counted_through_minutes_of_standstill(data, record, way):
    whole = first_lead(data / "annotated" / record).cut(0, 480)
    beats_s = detect_beats(whole.values, whole.rate_hz)
    found_s = detect_beats(standstill(whole, beats_s, 70, way, 0.02).values, whole.rate_hz)
    assert (found_s > 70).sum() <= 0.05 * (beats_s > 70).sum()


@pytest.mark.parametrize(("record", "way"), [("105", "cut out"), ("108", "mean P wave")])
def test_noise_or_a_two_sided_shape_does_not_turn_p_waves_into_the_known_beat(data, record, way):
    piece, beats_s = labelled_piece(data / "annotated" / record, 0, 1200)
    found_s = detect_beats(standstill(piece, beats_s, 70, way, 0.02).values, piece.rate_hz)
    assert (found_s > 70).sum() <= 0.05 * (beats_s > 70).sum()


def test_a_small_lead_with_a_p_wave_and_a_flat_t_wave_recovers():
    moved = 0.15 * (waves(BEATS_S, -1, 0.016) + waves(BEATS_S - 0.17, 0.15, 0.02) + waves(BEATS_S + 0.28, 0.05, 0.04))
    found_s = detect_beats(np.where(TIMES_S < 60.4, lead().values, moved), 250)
    assert unmatched(BEATS_S[BEATS_S > 68], found_s) == 0


def test_the_usual_beats_count_at_once_after_a_run_of_huge_ones():
    found_s = detect_beats(with_huge_run(lead(), BEATS_S, 30, 90, 12).values, 250)
    assert unmatched(BEATS_S[BEATS_S > 92], found_s) == 0


def test_a_standstill_is_drawn_low():
    values, pipeline = lead((60, np.inf)).values, Pipeline(AnalysisSettings(), has_viewers=False)
    pipeline.add(ECG).feed(TIMES_S, values[:, None], 250)
    pipeline.advance(149)
    assert np.ptp(envelope(values[-1500:], 200, pipeline.view().usual_sizes[ECG])) < 25


@pytest.mark.parametrize("level_mmhg", [2, 6, 60])
def test_a_pulse_of_two_mmhg_is_no_beat_at_any_pressure(level_mmhg):
    wave = pulse().values
    findings = watched({"pressure": Signal(np.where(TIMES_S < 60, 80 + 40 * wave, level_mmhg + 2 * wave), 250)})
    assert max(findings.beats_s) < 61
    assert 60 < raised_s(findings, NO_HEARTBEAT)[0] <= 85


def test_any_chunking_gives_the_same_beats_through_a_standstill_and_a_change_of_gain():
    values, detector = with_gain(lead((40, 70), t_height=1.5, t_width_s=0.03), 100, 0.1).values, BeatDetector(0)
    edges = np.cumsum(np.random.default_rng(0).integers(300, size=200))
    chunked_s = np.concatenate([detector.process(chunk)[0] for chunk in np.split(values, edges)])
    np.testing.assert_array_equal(chunked_s, BeatDetector(0).process(values)[0])
    assert not ((chunked_s > 41) & (chunked_s < 70)).any()


@pytest.mark.parametrize("gain", [0.02, 0.12, -0.12, 20])
def test_a_change_of_gain_recovers_with_no_alert(gain):
    findings = watched({ECG: with_gain(lead(), 60.4, gain)})
    assert not findings.alerts
    assert unmatched(BEATS_S[BEATS_S > 66], np.array(findings.beats_s)) == 0


def test_a_small_lead_of_another_shape_recovers():
    moved = 0.15 * (waves(BEATS_S, -1, 0.009) + waves(BEATS_S + 0.03, 0.7, 0.012) + waves(BEATS_S + 0.3, 0.4, 0.05))
    found_s = detect_beats(np.where(TIMES_S < 60.4, lead().values, moved), 250)
    assert unmatched(BEATS_S[BEATS_S > 68], found_s) == 0


@pytest.mark.parametrize(("height", "width_s"), [(1.2, 0.028), (2, 0.035), (3, 0.03)])
def test_a_tall_narrow_t_wave_is_no_beat(height, width_s):
    found_s = detect_beats(lead(t_height=height, t_width_s=width_s).values, 250)
    np.testing.assert_allclose(found_s, BEATS_S, atol=0.01)


def test_a_flat_lead_is_a_technical_fault():
    findings = watched({ECG: Signal(np.where(TIMES_S < 60, lead().values, 0.3), 250)})
    assert changes(findings) == [(Change.RAISED, "lead_off", ECG)]


@pytest.mark.parametrize("case", ["noise", "P waves"])
def test_an_ecg_without_beats_is_a_technical_fault_while_the_pulse_shows_them(case):
    noise = Signal(np.random.default_rng(0).normal(size=len(TIMES_S)), 250)
    findings = watched({ECG: noise if case == "noise" else lead((60, np.inf)), "pulse": pulse()})
    assert changes(findings) == [(Change.RAISED, "poor_signal", ECG)]
    assert findings.alerts[0].alert.group == TECHNICAL
    assert findings.rates[-1][1]["heart"] == pytest.approx(75, abs=2)


@pytest.mark.parametrize("shaped", [True, False])
def test_a_pulse_that_shrinks_to_a_ripple_is_a_lost_heartbeat(shaped):
    wave = with_ripple(pulse(), 60, 0.02, pulse_shaped=shaped)
    assert (detect_pulses(wave.values, 250) > 61).sum() == 0
    assert 60 < raised_s(watched({"pulse": wave}), NO_HEARTBEAT)[0] <= 85


def test_a_pulse_whose_gain_falls_recovers():
    findings = watched({"pulse": with_gain(pulse(), 60, 0.05)})
    assert not findings.alerts
    assert findings.rates[-1][1]["heart"] == pytest.approx(75, abs=2)


def test_a_damped_line_gives_no_systolic_values():
    wave = pulse().values
    pressure = 100 + np.where(TIMES_S < 80, 50, 15) * (wave - 0.5)
    stretches = watched({"pressure": Signal(pressure, 250)}).bad_stretches
    (damped,) = (stretch for stretch in stretches if stretch.fault is Fault.DAMPED)
    assert (damped.channel, damped.end_s) == ("systolic", 149)
    assert 72 < damped.start_s < 83


def test_the_known_beat_outlives_a_long_gap():
    pipeline, values = Pipeline(AnalysisSettings(), has_viewers=False), lead((60, np.inf)).values
    pipeline.add(ECG).feed((TIMES_S + 3000 * (TIMES_S >= 60))[:15_000], values[:15_000, None], 250)
    pipeline.heart.feed(TIMES_S[15_000:] + 3000, values[15_000:, None], 250)
    assert max(pipeline.advance(3150).beats_s) < 60
    assert pipeline.heart.heartbeat_lost


def test_the_known_beat_and_the_alert_outlive_a_restart(data):
    recording = open_recording(data / "invented" / "standstill.edf", selection=ChannelSelection())
    analysis, beats_s, alerts, restarts_s = Analysis(AnalysisSettings(), 0.0), [], [], [200, 122]
    for event in recording.events(0.5):
        if findings := analysis.process(event):
            beats_s, alerts = beats_s + findings.beats_s, alerts + findings.alerts
        if isinstance(event, Tick) and restarts_s and event.now > restarts_s[-1]:
            restarts_s.pop()
            analysis.restart()
    assert 119 < max(beats_s) < 120
    assert [(change.state, change.alert.kind) for change in alerts] == [(Change.RAISED, NO_HEARTBEAT)]


def test_a_pulse_that_drops_out_gives_its_rate_or_none(data):
    rates = [rate["heart"] for _, rate in watched({"pulse": channel(data / "bedside/bidmc_05.edf", "PLETH")}).rates]
    assert all(isinstance(rate, Absent) or abs(rate - 97) < 5 for rate in rates[110:145])


def test_a_real_arrest_has_no_beats_and_an_alert(data):
    tables = breathsync.analyze(data / "formats" / "arrest.vit", pulse="none", to_s=600).tables
    assert tables["beats"]["time_s"].max() < 205
    last = tables["alerts"].iloc[-1]
    assert (last["state"], last["kind"]) == ("raised", NO_HEARTBEAT)
    assert 200 < last["time_s"] < 225
