import numpy as np
import pytest

from breathsync.dsp.stages.alert import PHYSIOLOGICAL, Alert, Change, Priority
from breathsync.stream.analysis.alert_board import AlertBoard, Condition
from breathsync.stream.config.config_file import load_config
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Tick
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.files import made
from support.signals import ecg
from validation.alerts import PAUSE_S, changes, spoiled
from validation.browser import Running
from validation.runs import real_person


def story(found):
    return [(one.alert.kind, one.state) for one in found]


def heart_at(*bpm_and_seconds):
    beats_s = np.cumsum([60 / bpm for bpm, seconds in bpm_and_seconds for _ in range(round(seconds * bpm / 60))])
    return ecg(beats_s, beats_s[-1], t_wave=0.1)


def alerts_of(signals, step_s=1.0, **settings):
    recording = made(signals)
    recording.assign_roles(ChannelSelection())
    return changes(recording.events(step_s), **settings)


@pytest.mark.parametrize("name", ["bio_resting_8min_100hz.csv", "slow_breathing.edf"])
@pytest.mark.parametrize(
    ("how", "kind", "after_s"),
    [("pause", "no_breath", 20), ("cut", "stream_lost", 5), ("missing", "stream_lost", 5), ("flat", "lead_off", 15)],
)
def test_a_pause_raises_its_alert_and_a_lost_belt_only_a_technical_one(data, name, how, kind, after_s):
    person = real_person(data, name)
    found = changes(spoiled(person.resp, person.ecg, how, 100).events(1.0))
    assert story(found) == [(kind, "raised"), *[(kind, "cleared")] * (how != "cut")]
    assert found[0].time_s == pytest.approx(100 + after_s, abs=4)
    assert all(100 + PAUSE_S < one.time_s < 112 + PAUSE_S for one in found[1:])


def test_the_ripples_of_a_noisy_pause_are_no_fast_breathing(data):
    person = real_person(data, "f1o01m.hea")
    for at_s, from_s in zip(np.linspace(90, 120, 8), np.linspace(0, 3780, 8), strict=True):
        found = changes(spoiled(person.resp, person.ecg, "pause", at_s, from_s, 0.1).events(1.0))
        assert {one.alert.kind for one in found} == {"no_breath"}


def test_slow_breaths_have_their_rate_again_soon_after_a_pause_and_a_sigh(data):
    person = real_person(data, "slow_breathing.edf")
    found = changes(spoiled(person.resp, person.ecg, "pause", 90).events(1.0))
    assert {change.alert.kind for change in found} == {"no_breath"}


def test_a_belt_that_slips_to_a_fifth_is_still_breathing():
    times_s = np.arange(2400) / 10
    assert not alerts_of({"Resp": (10, np.sin(1.5 * times_s) * np.where(times_s < 100, 1, 0.2))})


def test_a_limit_has_a_delay_and_hysteresis_whatever_the_chunks():
    signals = {"ECG": (250, heart_at((100, 20), (150, 6), (100, 24), (140, 30), (127, 30), (110, 30)))}
    found = alerts_of(signals)
    assert story(found) == [("heart_rate_high", "raised"), ("heart_rate_high", "cleared")]
    assert 60 < found[0].time_s < 72
    assert 110 < found[1].time_s < 120
    assert alerts_of(signals, 0.13) == alerts_of(signals, 7.0) == found
    assert not alerts_of(signals, alerts={"heart_high_bpm": 0})


@pytest.mark.parametrize(("per_min", "kind"), [(38, "breathing_rate_high"), (6, "breathing_rate_low")])
def test_a_breathing_rate_out_of_limits(per_min, kind):
    belt = np.sin(2 * np.pi * per_min / 60 * np.arange(1500) / 20 + 0.1)
    assert story(alerts_of({"Resp": (20, belt)}, alerts={"breathing_low_per_min": 8})) == [(kind, "raised")]


@pytest.mark.parametrize(("noise", "kind"), [(0, "lead_off"), (0.3, "poor_signal")])
def test_a_lost_ecg_withdraws_the_hearts_alert_and_never_reads_as_a_slow_heart(noise, kind):
    signal = np.concatenate((heart_at((35, 40)), noise * np.random.default_rng(0).standard_normal(250 * 40)))
    assert story(alerts_of({"ECG": (250, signal)})) == [
        ("heart_rate_low", "raised"),
        (kind, "raised"),
        ("heart_rate_low", "withdrawn"),
    ]


def test_a_bed_says_what_has_not_come():
    assert [one.alert.signal for one in changes(map(Tick, range(30)), expected=[])] == [""]
    found = alerts_of({"ECG": (250, heart_at((70, 30)))}, expected=["ecg", "resp"])
    assert [(one.alert.kind, one.alert.signal) for one in found] == [("stream_lost", "resp")]


def test_a_condition_that_flickers_is_still_raised_and_only_once():
    board, alert = AlertBoard(), Alert("kind", "ecg", PHYSIOLOGICAL, Priority.HIGH, "")
    found = [one for second in range(100) for one in board.judge(second, [Condition(alert, second % 4 > 0, 10)])]
    assert [one.state for one in found] == [Change.RAISED]


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("heart_low_bpm = 140", r"heart_high_bpm \(130\) must be above heart_low_bpm"),
        ("no_breath_s = 3", "at least 10"),
        ("pause_s = 0", "pause_s is 0"),
        ("heart_high = 120", "Did you mean heart_high_bpm"),
    ],
)
def test_a_bad_limit_is_named(tmp_path, line, cure):
    (tmp_path / "bed.toml").write_text(f"[alerts]\n{line}\n")
    with pytest.raises(InputError, match=rf"in \[alerts\].*{cure}"):
        load_config(tmp_path / "bed.toml")


@pytest.mark.parametrize(
    ("name", "rate_hz", "kinds"),
    [
        ("heart_210.csv", 360, ["heart_rate_high"]),
        ("heart_160_breathing_55.edf", None, ["heart_rate_high", "breathing_rate_high"]),
        ("xdf_wandering_delay.xdf", None, []),
    ],
)
def test_the_made_faults_raise_their_own_alerts_and_no_other(data, name, rate_hz, kinds):
    found = changes(open_recording(data / "faults" / name, rate_hz, selection=ChannelSelection()).events())
    assert story(found) == [(kind, Change.RAISED) for kind in kinds]


@pytest.mark.parametrize("per_min", [60, 90, 110])
def test_fast_breathing_is_no_pause_and_a_pause_after_it_is_one(per_min):
    times_s = np.arange(220 * 250) / 250
    turns = np.interp(times_s, (0, 60, 160), np.cumsum((0, 15, round(per_min * 100 / 60))))
    belt = -np.cos(2 * np.pi * turns) + 0.02 * np.random.default_rng(0).standard_normal(len(turns))
    raised = [one for one in alerts_of({"Resp": (250, belt)}) if one.state is Change.RAISED]
    assert [one.alert.kind for one in raised] == ["breathing_rate_high", "no_breath"]
    assert [one.time_s for one in raised] == pytest.approx([82, 181], abs=6)


@pytest.mark.parametrize(("rate_bpm", "kind"), [(15, "low"), (20, "low"), (220, "high"), (300, "high"), (350, "high")])
def test_a_heart_at_the_ends_of_the_range_or_beyond_raises_its_rate_alert_alone(rate_bpm, kind):
    assert story(alerts_of({"ECG": (250, heart_at((70, 40), (rate_bpm, 80)))})) == [
        (f"heart_rate_{kind}", Change.RAISED)
    ]


def test_a_large_ripple_at_the_hearts_rate_does_not_hide_a_pause():
    times_s = np.arange(150 * 250) / 250
    belt = np.where(times_s < 80, -np.cos(np.pi * times_s / 2), -1 + 0.25 * np.sin(2 * np.pi * 1.2 * times_s))
    found = alerts_of({"Resp": (250, belt), "ECG": (250, heart_at((72, 150)))})
    assert story(found) == [("no_breath", Change.RAISED)]


@pytest.mark.parametrize(("rate_hz", "counts"), [(10, 500), (20, 2000)])
def test_a_pause_on_a_coarse_belt_that_rests_on_one_value_is_no_dropout(rate_hz, counts):
    times_s = np.arange(200 * rate_hz) / rate_hz
    belt = counts * np.where(times_s < 121, -np.cos(np.pi * times_s / 2), 0)
    belt = np.rint(belt + 0.35 * np.random.default_rng(0).standard_normal(len(belt)))
    found = alerts_of({"Resp": (rate_hz, belt)})
    assert [(one.alert.kind, one.time_s) for one in found] == [("no_breath", pytest.approx(141, abs=2))]


@pytest.mark.parametrize("per_min", [2.2, 3])
def test_very_slow_breathing_raises_its_alert_alone_and_keeps_it(per_min):
    times_s = np.arange(400 * 25) / 25
    belt = -np.cos(2 * np.pi * per_min * times_s / 60) + 0.01 * np.random.default_rng(0).standard_normal(len(times_s))
    assert story(alerts_of({"Resp": (25, belt)})) == [("breathing_rate_low", Change.RAISED)]


def test_racing_under_a_slow_pacer_raises_the_high_alert_and_following_it_raises_none(tmp_path):
    with Running(tmp_path, "simulate --out racing.xdf --duration 200 --faults racing") as simulation:
        simulation.process.wait()
    found = changes(open_recording(tmp_path / "racing.xdf", selection=ChannelSelection(eeg="none")).events())
    assert [one.state for one in found if one.alert.signal == "resp"] == [Change.RAISED, Change.CLEARED]
    assert {one.alert.kind for one in found} == {"heart_rate_high", "breathing_rate_high"}
