"""Compiles every kernel before it is needed, so that none stalls a running session."""

import numpy as np

from breathsync.dsp.direction.mcr import Recurrences, shift_test
from breathsync.dsp.direction.phase_model import phase_coupling
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP
from breathsync.dsp.present import follower
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.holes import levelled
from breathsync.dsp.sweep.oscillator import compile_kernels
from breathsync.stream.core.events import Channel, Header, Samples
from breathsync.stream.timing.timeline import Timeline


def warm_up() -> None:
    timeline = Timeline(0.0)
    timeline.open(1, Header(name="", kind="", rate_hz=10.0, channels=(Channel(""),)))
    timeline.take(Samples(1, np.arange(40) / 10, np.zeros((40, 1))))
    timeline.open(2, Header(name="", kind="", rate_hz=20.0, channels=(Channel(""),)))
    timeline.take(Samples(2, np.arange(200) // 10 / 2, np.zeros((200, 1))))  # A radio's packets.
    timeline.tick(4.0)

    pipeline = Pipeline(AnalysisSettings(window_s=30, mcr_window_s=40, filter_half_s=5, surrogates=9))
    times_s = np.arange(56 * 100) / 100
    breathing = np.sin(2.6 * times_s + 3 * np.sin(0.3 * times_s))
    beats = np.exp(-((((1.5 * times_s + 0.04 * np.sin(times_s)) % 1 - 0.5) / 0.03) ** 2))
    breathing[3000:3100] = np.nan
    eeg = np.sin(np.outer(times_s, (1.0, 2.0, 3.0, 4.0)))
    for name in (ECG, *KINDS.standing_by):
        pipeline.add(name).feed(times_s, beats[:, None], 100.0)
    pipeline.add(RESP).feed(times_s, breathing[:, None], 100.0)
    pipeline.add(EEG, list("ABCD"), range(4), bands=["alpha"]).feed(times_s, eeg, 100.0)
    pipeline.advance(times_s[-1])
    # These run only when the signals call for them.
    compile_kernels()
    follower.compile_kernels()
    levelled(breathing)
    phase_coupling(5 * times_s, 7 * times_s, lag=10)
    recurrences = Recurrences(breathing[None, :100], 0.1, 1)
    shift_test(recurrences, recurrences, 1, 2)
