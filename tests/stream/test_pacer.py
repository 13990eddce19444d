import wave

import numpy as np
import pytest
from scipy import ndimage

from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.pacer.cues import from_samples, to_samples
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.tones import render
from support.needs import need


def tones(sound, rate_hz):
    """Return each tone's start and pitch, measured from the sound."""
    loud = ndimage.maximum_filter1d(sound != 0, 201, origin=100)
    starts = np.flatnonzero(np.diff(loud.astype(np.int8), prepend=0) == 1)
    spectra = np.abs(np.fft.rfft([sound[start : start + rate_hz // 4] for start in starts], rate_hz))
    return starts / rate_hz, spectra.argmax(axis=1)


def test_cues_come_from_the_integrated_rate():
    cues_s = SWEEP.cue_times_s()
    assert len(cues_s) == 2 * 270
    np.testing.assert_allclose(0.05 * cues_s + 0.2 * cues_s**2 / 3600, np.arange(540) / 2, atol=1e-9)
    assert len(Protocol("down", 0.2, 0.1, 600).cue_times_s()) == 2 * 90


def test_the_sound_is_the_same_in_blocks_of_any_size():
    cues_s = SWEEP.cue_times_s()
    blocks = [render(cues_s, first, 997, 8000) for first in range(0, 997 * 200, 997)]
    np.testing.assert_array_equal(np.concatenate(blocks), render(cues_s, 0, 997 * 200, 8000))


def test_the_rendered_sweep_has_every_tone_on_time_and_no_click(programs, tmp_path):
    programs.run("pace", "--wav", "sweep.wav")
    with wave.open(str(tmp_path / "sweep.wav")) as file:
        rate_hz, sound = file.getframerate(), np.frombuffer(file.readframes(file.getnframes()), np.int16)
    starts_s, pitches_hz = tones(sound, rate_hz)
    assert len(sound) == 1800 * rate_hz
    np.testing.assert_allclose(starts_s, SWEEP.cue_times_s(), atol=0.001)
    assert pitches_hz.tolist() == [587, 392] * 270
    assert np.abs(np.diff(sound)).max() <= 1.01 * sound.max() * 2 * np.pi * 588 / rate_hz
    assert sound.max() < 16_000
    assert "exists" in programs.run("pace", "--wav", "sweep.wav", status=2)


def test_a_silent_run_gives_every_marker_once_and_then_stops():
    pacer = Pacer(Protocol("short", 0.25, 0.25, 8), 100.0, sound=False)
    cues = [cue for now in np.arange(100, 110, 0.7) for cue in pacer.poll(now)]
    expected = [("start", 100), ("inhale", 100), ("exhale", 102), ("inhale", 104), ("exhale", 106), ("stop", 108)]
    assert [(cue.kind, cue.time) for cue in cues] == expected
    assert list(from_samples(to_samples(cues))) == cues


def test_portaudio_plays_the_tones(programs, tmp_path):
    try:
        import sounddevice
    except OSError:
        sounddevice = None
    need(sounddevice and "ALSA" in str(sounddevice.query_hostapis()), "there is no PortAudio with ALSA")
    raw, settings = tmp_path / "sound.raw", tmp_path / "asound.conf"
    settings.write_text(
        f'pcm.default {{ type plug slave {{ rate 48000 channels 1 format S16_LE pcm {{ type file file "{raw}" '
        "format raw slave.pcm { type null } } } }"
    )
    output = programs.run("pace", "--duration", 11, ALSA_CONFIG_PATH=str(settings))
    starts_s, pitches_hz = tones(np.fromfile(raw, np.int16), 48_000)
    assert pitches_hz.tolist() == [587, 392]
    assert starts_s[1] - starts_s[0] == pytest.approx(SWEEP.cue_times_s()[1], abs=0.001)
    assert "9.9 s  exhale" in output
