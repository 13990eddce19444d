"""A protocol as notes, and notes as sound. The subject's page plays the same notes."""

import wave
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.files.writing import new_files
from breathsync.stream.pacer.protocol import BLOCK, EXHALE, HOLD, INHALE, REST, Protocol
from breathsync.stream.settings.pacer_sound import Sound, Style

Notes = NDArray[np.float64]
"""Rows of start and length in seconds, first and last pitch in Hz, level, and the seconds of rise and of fall."""

FADE_S = 0.15

_PULSES = {INHALE: (0.35, 587.33, 1.0), EXHALE: (0.35, 392.0, 1.0), HOLD: (0.15, 493.88, 0.5)}
_TICK = (0.08, 880.0, 0.35)
_CHIME_HZ = (783.99, 659.26, 523.25)
_GLIDE_HZ = (261.63, 392.0)
_GLIDE_GAP_S = 0.03
_WAV_HZ = 22_050


def _pulse(start_s: float, length_s: float, pitch_hz: float, level: float) -> tuple[float, ...]:
    return start_s, length_s, pitch_hz, pitch_hz, level, 0.012, length_s


def _chime(start_s: float) -> list[tuple[float, ...]]:
    """Three falling notes, which mean: breathe as you like."""
    return [_pulse(start_s + 0.3 * at, 0.3, pitch_hz, 0.35) for at, pitch_hz in enumerate(_CHIME_HZ)]


def _ticks(before_s: float, count: int) -> list[tuple[float, ...]]:
    return [_pulse(before_s - second, *_TICK) for second in range(1, count + 1)]


def click(start_s: float, level: float) -> tuple[float, ...]:
    return start_s, 0.01, 2000.0, 2000.0, level, 0.001, 0.009


def compose(protocol: Protocol, style: Style, *, from_s: float = 0.0, lead_s: int = 0, count_in_s: int = 0) -> Notes:
    """Return the notes from `from_s` on, after `lead_s` ticks. `count_in_s` ticks end each rest."""
    notes = _chime(protocol.duration_s)
    for at, block in enumerate(protocol.blocks):
        before = protocol.blocks[at - 1] if at else None
        if block.kind == REST:
            notes += _chime(protocol.starts_s[at])
        elif before and before.kind == REST:
            notes += _ticks(protocol.starts_s[at], min(count_in_s, int(before.duration_s - 1)))
    for step in (step for step in protocol.steps if step.kind != BLOCK):
        if style is Style.pulses or step.kind == HOLD:
            notes.append(_pulse(step.time_s, *_PULSES[step.kind]))
        elif (length_s := min(step.length_s, protocol.paced_until_s(step.time_s) - step.time_s)) > 0.2:
            pitches_hz = _GLIDE_HZ if step.kind == INHALE else _GLIDE_HZ[::-1]
            notes.append((step.time_s, length_s - _GLIDE_GAP_S, *pitches_hz, 0.7, 0.08, min(0.45 * length_s, 1.5)))
    kept = [note for note in notes if note[0] >= from_s - 1e-6] + _ticks(from_s, lead_s)
    return np.array(sorted(kept)).reshape(-1, 7)


def render(notes: Notes, first: int, count: int, rate_hz: float) -> NDArray[np.float64]:
    """Return `count` frames from frame `first`. A note starts at its own time, even between frames."""
    sound, times_s = np.zeros(count), np.arange(first, first + count) / rate_hz
    begun = int(notes[:, 0].searchsorted((first + count) / rate_hz))
    near = notes[max(int(notes[:, 0].searchsorted(first / rate_hz)) - 4, 0) : begun]
    for start_s, length_s, first_hz, last_hz, level, rise_s, fall_s in near.tolist():
        if start_s + length_s > first / rate_hz:
            age_s = np.clip(times_s - start_s, 0, length_s)
            rise, fall = np.minimum(age_s / rise_s, 1), np.minimum((length_s - age_s) / fall_s, 1)
            # The pitch moves along half a cosine, as the lungs fill, and this is its integral.
            bend = age_s - length_s / np.pi * np.sin(np.pi * age_s / length_s)
            wave = np.sin(2 * np.pi * (first_hz * age_s + (last_hz - first_hz) / 2 * bend))
            sound += level * (np.sin(np.pi / 2 * rise) * np.sin(np.pi / 2 * fall)) ** 2 * wave
    return sound


def write_wav(path: Path, protocol: Protocol, duration_s: float, sound: Sound, lead_s: int = 0) -> None:
    """The protocol's zero is `lead_s` into the file."""
    notes = compose(protocol, sound.style, lead_s=lead_s, count_in_s=sound.count_in_s)
    start, end = -lead_s * _WAV_HZ, round(duration_s * _WAV_HZ)
    with new_files([path]) as places, wave.open(str(places[path]), "wb") as wav:
        wav.setparams((1, 2, _WAV_HZ, end - start, "NONE", ""))
        for first in range(start, end, _WAV_HZ):
            frames = render(notes, first, min(_WAV_HZ, end - first), _WAV_HZ)
            fade = np.minimum((end - 1 - first - np.arange(len(frames))) / (FADE_S * _WAV_HZ), 1)
            wav.writeframesraw(np.round(32767 * sound.gain * fade * frames).astype(np.int16).tobytes())
