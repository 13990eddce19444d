"""What a recording tells of how its run went."""

import re

import numpy as np
import pytest

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Opened, Samples, Tick
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pacer.pacer_control import MAY_LOCK, PacerControl, PageReport
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.pacer.tones import compose
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.recording.placing import place
from breathsync.stream.recording.stretch import choose_stretch
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.pacer_sound import Sound, Style
from breathsync.stream.settings.recorded import RecordedSettings
from support.devices import belt, heart
from support.programs import table
from support.replays import replayed
from support.signals import header


def run(path, act, *, hung_s=(0, 0), **selection):
    """Record 100 s on a made clock. `act` gets the pacer and the time."""
    control = PacerControl(ramp("steady", 0.2, 0.2, 120), Sound(count_in_s=0), speaker=False)
    recorder = Recorder(path, RecordedSettings(), 0.0)
    streams = {1: (header("strap", ["ECG"], 250), heart, "ecg"), 2: (header("belt", ["Resp"], 24), belt, "resp")}
    for number, (own, _, role) in streams.items():
        recorder.write(Opened(number, own, {0: role}))
    control.start()
    for now in (np.arange(1, 201) / 2).tolist():
        act(control, now)
        for number, (own, wave, _) in streams.items():
            times_s = now - 0.5 + np.arange(own.rate_hz / 2) / own.rate_hz
            if number == 1 or not hung_s[0] < now <= hung_s[1]:
                recorder.write(Samples(number, times_s, wave(times_s)))
        for event in (*control.poll(now), Tick(now)):
            recorder.write(event)
    recorder.close()
    outcome = replayed(open_recording(path, selection=ChannelSelection(**selection)), path.parent / "out")
    return " ".join(outcome.summary["warnings"])


def test_a_cue_is_audible_only_if_the_page_has_played_it(tmp_path):
    def act(control, now):
        control.hear_page(PageReport(sounding=True, played_s=(5.0, 10.0, 15.0), may_lock=True))

    told = run(tmp_path / "a.xdf", act)
    assert "No sound was played for 17 of 20 inhale cues. There is no record that the guide showed them." in told
    assert told.count(MAY_LOCK) == 1


@pytest.mark.parametrize("style", Style)
def test_cues_that_a_page_reports_late_count_once_and_only_those(tmp_path, style):
    def act(control, now):
        if now in (80, 81):  # The server has heard nothing before, and now hears two pages.
            tones_s = [note[0] for note in compose(control.state.protocol, style).tolist() if note[0] < 24]
            control.hear_page(PageReport(sounding=True, played_s=tuple(tones_s), shown_s=(20.0, 25.0, 30.0, 31.0)))

    assert "No sound was played for 15 of 20 inhale cues. The guide showed 2 of those." in run(tmp_path / "a.xdf", act)
    assert not table(tmp_path / "out", "markers")


def test_a_pages_reports_are_neither_exported_as_markers_nor_offered_as_conditions(tmp_path):
    run(path := tmp_path / "a.xdf", lambda control, now: control.hear_page(PageReport(shown_s=(20.0, 25.0))))
    recording, markers = open_recording(path), []
    list(place(recording, {}, markers))
    assert [one.text for one in markers if one.text.startswith("inhale")] == ["inhale"] * 20
    with pytest.raises(InputError, match="It has none"):
        choose_stretch(recording, None, "inhale")


def test_a_pause_an_early_stop_and_a_flipped_belt_are_told(tmp_path):
    def act(control, now):
        {20: control.pause, 30: control.resume, 70: control.stop}.get(now, lambda: None)()

    told = run(tmp_path / "a.xdf", act, flip_belt=True)
    assert "paused from 20 to 30 s" in told
    assert "stopped early at 70 s" in told
    assert "flipped" in told


def test_a_hung_stream_is_told_once_with_its_true_start_and_end(tmp_path):
    told = run(tmp_path / "a.xdf", lambda *_: None, hung_s=(65, 86))
    assert re.findall(r"\w[^.]*lost[^.]*", told) == ['The stream "belt" was lost from 65 to 86 s']
    (gap,) = (row for row in table(tmp_path / "out", "quality") if row["reason"] == "gap")
    assert (float(gap["start_s"]), float(gap["end_s"])) == pytest.approx((65, 86), abs=0.3)
