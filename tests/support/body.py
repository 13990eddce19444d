"""A minute of a heart and of breathing, with known beats, to write into files of every kind."""

import numpy as np

from breathsync.dsp.heart.beats import detect_beats
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.replays import replayed

RATE_HZ, SECONDS = 200, 60
TIMES_S = np.arange(RATE_HZ * SECONDS) / RATE_HZ
BEATS_S = np.cumsum(0.8333 + 0.04 * np.sin(1.05 * np.arange(71)))
_NOISE = np.random.default_rng(0).normal(size=(3, len(TIMES_S)))
ECG = np.round(1000 * np.exp(-(((TIMES_S[:, None] - BEATS_S) / 0.014) ** 2)).sum(axis=1) + 8 * _NOISE[0])
BELT = np.round(500 * np.sin(2 * np.pi * 0.2 * TIMES_S) + 5 * _NOISE[1])
NOISE = np.round(30 * _NOISE[2])


def opened(source, rate_hz=None, **channels):
    return open_recording(source, rate_hz, selection=ChannelSelection(**channels))


def roles(recording):
    streams = recording.streams.values()
    return {one.header.channels[at].label: role for one in streams for at, role in one.roles.items()}


def assert_is_the_body(recording, *, breathing=True):
    """Every interval must be right, which a wrong rate, a false gap or jitter would each spoil."""
    outcome = replayed(recording)
    intervals_s = np.diff(outcome.whole.view.beats_s)
    assert len(intervals_s) >= len(BEATS_S) - 2
    np.testing.assert_allclose(intervals_s[-60:], np.diff(detect_beats(ECG, RATE_HZ))[-60:], atol=0.005)
    assert not breathing or abs(outcome.summary["breathing_rate_per_min"] - 12) < 0.2
    assert not breathing or outcome.summary["channels"]["resp"]
    return outcome.summary
