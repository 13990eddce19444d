"""The pacer's sound: a high tone to inhale and a low tone to exhale."""

import wave
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.errors import InputError
from breathsync.stream.pacer.protocol import Protocol

TONE_S = 0.35
_PITCH_HZ = (587.33, 392.0)
_ATTACK_S = 0.012
_LEVEL = 0.35
_WAV_HZ = 22_050


def render(cues_s: NDArray[np.float64], first: int, count: int, rate_hz: float) -> NDArray[np.float32]:
    """Return `count` frames from frame `first` of the protocol. A tone starts at its cue, even between frames."""
    sound = np.zeros(count, dtype=np.float32)
    times_s = np.arange(first, first + count) / rate_hz
    for cue in range(*np.searchsorted(cues_s, (first / rate_hz - TONE_S, (first + count) / rate_hz))):
        age_s = np.clip(times_s - cues_s[cue], 0, TONE_S)
        rise = np.sin(np.pi / 2 * np.minimum(age_s / _ATTACK_S, 1)) ** 2
        fall = (1 + np.cos(np.pi * age_s / TONE_S)) / 2
        sound += _LEVEL * rise * fall * np.sin(2 * np.pi * _PITCH_HZ[cue % 2] * age_s)
    return sound


def write_wav(path: Path, protocol: Protocol, duration_s: float) -> None:
    cues_s = protocol.cue_times_s()
    cues_s = cues_s[cues_s <= duration_s - TONE_S]
    frames = round(duration_s * _WAV_HZ)
    try:
        with path.open("xb") as file, wave.open(file, "wb") as wav:
            wav.setparams((1, 2, _WAV_HZ, frames, "NONE", ""))
            for first in range(0, frames, _WAV_HZ):
                sound = render(cues_s, first, min(_WAV_HZ, frames - first), _WAV_HZ)
                wav.writeframesraw(np.round(sound * 32767).astype(np.int16).tobytes())
    except FileExistsError:
        raise InputError(f"{path} exists, and is not overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
