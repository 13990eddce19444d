"""The process that plays the sound, through real PortAudio into a file."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest

from breathsync.dsp.present.plan import Trigger
from breathsync.stream.pacer import speaker
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.pacer.tones import compose
from breathsync.stream.present.clicker import Clicker
from breathsync.stream.settings.pacer_sound import Sound, Style
from support.needs import need
from support.programs import PATIENCE_S, wait_for
from support.sound import pitches_hz
from validation.sound import note_starts_s, sharpest_bend

RATE_HZ = 48_000


@pytest.fixture
def booth(tmp_path):
    """A sound device that writes what it is given to a file."""
    try:
        import sounddevice
    except OSError:
        sounddevice = None
    need(sounddevice and "ALSA" in str(sounddevice.query_hostapis()), "there is no PortAudio with ALSA")
    raw, settings = tmp_path / "sound.raw", tmp_path / "asound.conf"
    settings.write_text(
        f'pcm.booth {{ type plug slave {{ rate {RATE_HZ} channels 1 format S16_LE pcm {{ type file file "{raw}" '
        "format raw slave.pcm { type null } } } }\npcm.default { type null }"
    )
    return SimpleNamespace(alsa={"ALSA_CONFIG_PATH": str(settings)}, heard=lambda: np.fromfile(raw, np.int16))


def abandoned(booth, notes, end_s, at_s, last_words=""):
    """Return the sound of a speaker whose monitor dies at `at_s`. Of its two pipes, the reports' breaks first."""
    orders = {"notes": notes, "gain": 0.5, "device": "booth", "from_s": 0.0, "end_s": end_s, "zero_at": None}
    command, pipe = [sys.executable, "-m", speaker.__name__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | booth.alsa) as process:
        try:
            process.stdin.write(json.dumps(orders).encode() + b"\n")
            process.stdin.flush()
            while json.loads(process.stdout.readline())["to_s"] < at_s:
                pass
            process.stdout.close()
            if last_words:
                process.stdin.write(last_words.encode())
                process.stdin.close()
            assert process.wait(PATIENCE_S) == 0
            assert b"Traceback" not in process.stderr.read()
        finally:
            process.kill()
    return booth.heard()


def test_portaudio_plays_the_tones_on_the_chosen_device(programs, tmp_path, booth):
    (tmp_path / "brief.toml").write_text('[[block]]\nkind = "fixed"\nrate_per_min = 20\nduration_s = 3')
    assert "booth" in programs.run("pace", "--list-devices", **booth.alsa)
    assert "(there are: booth; default)" in programs.run("pace", "--device", "hall", status=2, **booth.alsa)
    output = programs.run("pace", "--protocol", "brief.toml", "--device", "BOO", **booth.alsa)
    wait_for(lambda: len(booth.heard()) > 4.4 * RATE_HZ, "the closing chime")
    starts_s = note_starts_s(booth.heard(), RATE_HZ)[:3]
    assert pitches_hz(booth.heard(), starts_s, RATE_HZ) == [587, 392, 784]
    np.testing.assert_allclose(np.diff(starts_s), 1.5, atol=0.001)
    assert "1.5 s  exhale" in output


def test_the_closing_chime_rings_out_after_the_monitor_has_gone(booth):
    sound = abandoned(booth, compose(ramp("brief", 0.3, 0.3, 1), Style.pulses).tolist(), end_s=1, at_s=1)
    chime_s = note_starts_s(sound, RATE_HZ)[1] + np.array([0, 0.3, 0.6])
    assert len(sound) > (chime_s[0] + 0.9) * RATE_HZ
    assert pitches_hz(sound, chime_s, RATE_HZ) == [784, 659, 523]


@pytest.mark.parametrize("last_words", ["", '{"gai'])
def test_a_tone_fades_out_when_the_monitor_is_killed(booth, last_words):
    sound = abandoned(booth, [[0, 3600, 392, 392, 1, 0.08, 1]], end_s=3600, at_s=0.3, last_words=last_words)
    assert np.abs(sound[-20:]).max() < 20 < 10_000 < sound.max()
    assert sharpest_bend(sound, RATE_HZ, 392) < 1.1


@pytest.mark.parametrize(("speed", "stall_s", "held"), [(50, 0, True), (50, 1, True), (1.001, 0, False)])
def test_only_a_device_with_no_clock_is_held_to_real_time_even_if_it_starts_slowly(monkeypatch, speed, stall_s, held):
    clock = SimpleNamespace(now=0.0, slept_s=0.0)

    def sleep(seconds):
        clock.now += seconds
        clock.slept_s += seconds

    monkeypatch.setattr(speaker, "time", SimpleNamespace(perf_counter=lambda: clock.now, sleep=sleep))
    player = speaker.Player(np.empty((0, 7)), 1.0, 0.0, None, 100)
    timing, status = SimpleNamespace(outputBufferDacTime=0.0, currentTime=0.0), SimpleNamespace(output_underflow=False)
    for block in range(6000):
        player.fill(np.zeros((10, 1)), 10, timing, status)
        clock.now += 0.1 / speed + stall_s * (block == 0)
    assert clock.now == pytest.approx(600, abs=1)
    assert bool(clock.slept_s) == held


def test_a_click_leaves_the_device_at_its_time_despite_jitter_and_drift_and_a_late_one_is_reported(monkeypatch):
    clock, jitter = SimpleNamespace(now=0.0), np.random.default_rng(0)
    monkeypatch.setattr(speaker, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    player, true_hz, sound = speaker.ClickPlayer(RATE_HZ), 1.0002 * RATE_HZ, np.zeros((3000, 1024, 1))
    leads_s, wanted_at = {100: 0.15, 1500: 0.3, 2500: 0.13, 2900: 0.02}, []
    for block, out in enumerate(sound):
        clock.now = 50 + block * 1024 / true_hz
        if block in leads_s:
            wanted_at.append(clock.now + leads_s[block])
            player.obey({"at": wanted_at[-1], "gain": 0.3})
        timing = SimpleNamespace(outputBufferDacTime=0.1 + jitter.uniform(-0.004, 0.004), currentTime=0.0)
        player.fill(out, 1024, timing, SimpleNamespace(output_underflow=False))
    heard_at = 50.1 + note_starts_s((32767 * sound.ravel()).astype(np.int16), RATE_HZ) * RATE_HZ / true_hz
    assert heard_at - wanted_at == pytest.approx([0, 0, 0, 0.08], abs=0.002)
    assert sound.max() == pytest.approx(0.3, abs=0.02)
    assert player.reports.get_nowait() == {"need_s": pytest.approx(0.125, abs=0.003)}
    assert player.reports.get_nowait() == {"late_s": pytest.approx(0.08, abs=0.002)}


def test_triggers_click_at_their_times_with_the_lead_that_the_device_needs(booth, monkeypatch):
    monkeypatch.setenv("ALSA_CONFIG_PATH", booth.alsa["ALSA_CONFIG_PATH"])
    leads_s, said = [], []
    clicker = Clicker(lambda: Sound(device="booth"), leads_s.append)

    def hear():
        said.extend(notice.text for notice in clicker.to_record(pylsl.local_clock()))

    clicker.start()
    try:
        wait_for(lambda: hear() or leads_s)
        now = pylsl.local_clock()
        for due_at in (now - 1, now + 2, now + 2.4321):
            clicker.triggered(Trigger("trigger 90", due_at, 90.0, None))
        wait_for(lambda: hear() or len(note_starts_s(booth.heard(), RATE_HZ)) == 3)
    finally:
        clicker.stop()
    assert np.diff(note_starts_s(booth.heard(), RATE_HZ))[1] == pytest.approx(0.4321, abs=0.001)
    assert 0.03 < leads_s[0] < leads_s[1]
    assert any("ms after its trigger's recorded time" in text for text in said)


@pytest.mark.parametrize("device", ["page", "no such device"])
def test_triggers_that_cannot_click_say_so(device):
    (clicker := Clicker(lambda: Sound(device=device), lambda _: None)).start()
    (notice,) = wait_for(lambda: clicker.to_record(0.0))
    assert notice.text.startswith("Triggers make no click: ")
