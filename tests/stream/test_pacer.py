import json
import queue
import wave
from types import SimpleNamespace

import numpy as np
import pytest

from breathsync.stream.core.events import Notice, Samples
from breathsync.stream.pacer import pacer, speaker
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.pacer.cues import from_samples, to_samples
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.pacer_control import PacerControl, Pacing, PageReport
from breathsync.stream.pacer.protocol import Block, Protocol, ramp
from breathsync.stream.pacer.tones import compose, render
from breathsync.stream.settings.pacer_sound import Sound, Style
from support.sound import pitches_hz
from validation.sound import note_starts_s, sharpest_bend

FORMULA_S = (np.sqrt(0.05**2 + np.arange(540) / 9000) - 0.05) * 9000
MIXED = Protocol(
    "mixed",
    (
        Block("fixed", 9, 0.25, 0.25, inhale_share=0.3, hold_in_share=0.2, hold_out_share=0.1),
        Block("rest", 5),
        Block("sweep", 10, 0.3, 0.2, "period"),
    ),
)


def rendered(programs, tmp_path, *options):
    programs.run("pace", "--wav", "made.wav", *options)
    with wave.open(str(tmp_path / "made.wav")) as file:
        return np.frombuffer(file.readframes(file.getnframes()), np.int16), file.getframerate()


def conducted(pacer_control, script, until_s):
    """Return the cues and the notices, when each request of the script is made at its time."""
    events = []
    for step in range(round(until_s * 25)):
        if action := script.get(step / 25):
            getattr(pacer_control, action)()
        events += pacer_control.poll(step / 25)
    cues = [cue for one in events if isinstance(one, Samples) for cue in from_samples(one)]
    return cues, [one.text for one in events if isinstance(one, Notice)]


@pytest.mark.parametrize("style", Style)
def test_the_sound_is_the_same_in_blocks_of_any_size_and_never_clicks_or_clips(style):
    notes = compose(MIXED, style, lead_s=2, count_in_s=3)
    whole = render(notes, -17_000, 997 * 230, 8000)
    blocks = [render(notes, first, 997, 8000) for first in range(-17_000, -17_000 + 997 * 230, 997)]
    np.testing.assert_array_equal(np.concatenate(blocks), whole)
    assert np.abs(np.diff(whole, 2)).max() < 0.35 * (2 * np.pi * 900 / 8000) ** 2 + (2 * np.pi * 392 / 8000) ** 2
    assert 0.4 < Sound(volume=100).gain * np.abs(whole).max() < 1


@pytest.mark.parametrize(("style", "highest_hz"), [("pulses", 587.33), ("glide", 392)])
def test_the_rendered_sweep_has_every_cue_on_time_and_no_click(programs, tmp_path, style, highest_hz):
    sound, rate_hz = rendered(programs, tmp_path, "--sound", style)
    starts_s = note_starts_s(sound, rate_hz)
    assert len(sound) == 1800 * rate_hz
    np.testing.assert_allclose(starts_s, FORMULA_S, atol=0.001)
    expected_hz = [587, 392] if style == "pulses" else [262, 392]
    np.testing.assert_allclose(pitches_hz(sound, starts_s, rate_hz), expected_hz * 270, atol=4)
    assert sharpest_bend(sound, rate_hz, highest_hz) < 1.1
    assert sound.max() < 16_000
    assert "exists" in programs.run("pace", "--wav", "made.wav", status=2)


def test_a_count_in_comes_first_volume_scales_and_a_cut_tone_fades(programs, tmp_path):
    sound, rate_hz = rendered(programs, tmp_path, "--count-in", 2, "--volume", 35, "--sound", "glide", "--duration", 4)
    np.testing.assert_allclose(note_starts_s(sound, rate_hz), [0, 1, 2], atol=0.002)
    assert sound.max() == pytest.approx(32767 * 0.7 * 0.35 / 4, rel=0.01)
    assert np.abs(sound[-20:]).max() < 20 < np.abs(sound[-rate_hz // 4 :]).max()


def test_a_silent_run_gives_every_marker_once_and_then_stops():
    pacer = Pacer(ramp("short", 0.25, 0.25, 8), 100.0)
    cues = [cue for now in np.arange(100, 110, 0.7) for cue in pacer.poll(now)]
    expected = [("start", 100), ("inhale", 100), ("exhale", 102), ("inhale", 104), ("exhale", 106), ("stop", 108)]
    assert [(cue.kind, cue.time) for cue in cues] == expected
    assert list(from_samples(to_samples(cues))) == cues


def test_markers_of_format_1_give_their_protocol_and_damaged_ones_give_none():
    old = {"name": "sweep", "start_hz": 0.05, "end_hz": 0.25, "duration_s": 1800.0}
    texts = [
        json.dumps({"protocol": one, "elapsed_s": 0.0, "audible": True}) for one in (old, old | {"end_hz": 1e9}, 3)
    ]
    cues = list(
        from_samples(Samples(0, np.zeros(4), np.array([("inhale", text) for text in (*texts, "{")], dtype=object)))
    )
    assert cues[0].protocol.blocks == SWEEP.blocks
    assert cues[1:] == [None] * 3


def test_a_pause_resumes_with_a_count_in_at_the_broken_breath_and_repeated_requests_do_nothing():
    pacer_control = PacerControl(ramp("short", 0.25, 0.25, 12), Sound(count_in_s=1), speaker=False)
    script = {0: "resume", 1: "start", 3: "start", 9: "pause", 10: "pause", 11: "start", 20: "resume", 22: "resume"}
    cues, _ = conducted(pacer_control, script, 31)
    assert " ".join(f"{cue.kind}@{cue.time:g}={cue.elapsed_s:g}" for cue in cues) == (
        "start@2=0 inhale@2=0 exhale@4=2 inhale@6=4 exhale@8=6 pause@9=7 "
        "resume@21=4 inhale@21=4 exhale@23=6 inhale@25=8 exhale@27=10 stop@29=12"
    )
    assert pacer_control.state.pacing is Pacing.FINISHED


@pytest.mark.parametrize(("pause_s", "again"), [(4, ["block"]), (7, [])])
def test_a_block_is_marked_again_only_if_a_pause_broke_its_first_breath(pause_s, again):
    protocol = Protocol("two", (Block("rest", 2), Block("fixed", 8, 0.25, 0.25)))
    script = {0: "start", pause_s: "pause", 8: "resume"}
    cues, _ = conducted(PacerControl(protocol, Sound(count_in_s=0), speaker=False), script, 17)
    assert [cue.kind for cue in cues if "hale" not in cue.kind] == ["start", "block", "pause", "resume", *again, "stop"]


@pytest.mark.parametrize(
    ("script", "kinds"),
    [
        ({0: "start", 1: "stop"}, ""),
        ({0: "start", 1: "pause", 2: "resume", 6: "stop"}, "start inhale stop"),
        ({0: "start", 4: "pause", 5: "stop", 6: "stop"}, "start inhale pause stop"),
        ({0: "start", 4: "pause", 5: "resume", 6: "stop"}, "start inhale pause stop"),
    ],
)
def test_a_run_that_began_gets_one_stop_and_one_that_did_not_gets_none(script, kinds):
    cues, _ = conducted(PacerControl(SWEEP, Sound(), speaker=False), script, 9)
    assert [cue.kind for cue in cues] == kinds.split()


def test_a_device_that_drops_200_ms_every_10_s_has_its_cues_logged_as_played_and_its_drops_counted(monkeypatch):
    clock, played, players = SimpleNamespace(now=0.0), [], []

    class Link:
        def __init__(self, orders):
            players.append(speaker.Player(np.array(orders["notes"]), orders["gain"], orders["from_s"], None, 8000))
            self.reports, self._player = queue.SimpleQueue(), players[-1]
            self._player.reports = self.reports

        def stop(self, hung=False):
            self._player.wanted_gain, self._player.stopped = 0.0, True

    monkeypatch.setattr(pacer, "SpeakerLink", Link)
    monkeypatch.setattr(pacer, "_counter_offset_s", lambda: 0.0)
    monkeypatch.setattr(speaker, "time", SimpleNamespace(perf_counter=lambda: clock.now, sleep=None))
    pacer_control, events = (
        PacerControl(ramp("fast", 0.3, 0.3, 60), Sound(style=Style.glide, count_in_s=0), speaker=True),
        [],
    )
    for block in range(25 * 45):
        if action := {
            0: pacer_control.start,
            25 * 24: pacer_control.pause,
            25 * 26: pacer_control.resume,
            25 * 43: pacer_control.stop,
        }.get(block):
            action()
        events += pacer_control.poll(clock.now)
        if dropped := block % 250 == 249:
            played.append(np.zeros(1600))
            clock.now += 0.2
        out, timing = np.zeros((320, 1)), SimpleNamespace(outputBufferDacTime=0.1, currentTime=0.0)
        players[-1].fill(out, 320, timing, SimpleNamespace(output_underflow=dropped))
        played.append(out[:, 0])
        clock.now += 0.04
    cues = [cue for one in events if isinstance(one, Samples) for cue in from_samples(one)]
    cued_s = np.array([cue.time for cue in cues if cue.kind in ("inhale", "exhale")])
    heard_s = 0.1 + note_starts_s(np.round(32767 * np.concatenate(played)).astype(np.int16), 8000)
    assert len(cued_s) > 22
    assert np.abs(heard_s - cued_s[:, None]).min(axis=1).max() < 0.002
    assert any(isinstance(one, Notice) and "ran dry 4 times" in one.text for one in events)
    unbroken = np.concatenate([block for block in played if len(block) == 320])
    assert np.abs(np.diff(unbroken, 2)).max() < 1.1 * unbroken.max() * (2 * np.pi * 392 / 8000) ** 2


@pytest.mark.parametrize(("on_page", "words"), [(False, "No sound: it broke."), (True, "Only the subject's page")])
def test_a_broken_device_is_called_silence_only_if_no_page_plays_the_tone(monkeypatch, on_page, words):
    link = SimpleNamespace(reports=queue.SimpleQueue(), stop=lambda hung: None)
    link.reports.put({"error": "it broke"})
    monkeypatch.setattr(pacer, "SpeakerLink", lambda _: link)
    pacer_control = PacerControl(SWEEP, Sound(), speaker=True)
    if on_page:
        pacer_control.hear_page(PageReport(sounding=True))
    pacer_control.start()
    (notice,) = [event for event in pacer_control.poll(0.0) if isinstance(event, Notice)]
    assert notice.text.startswith(words)
