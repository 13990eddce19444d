"""Real LSL outlets that behave as devices do, and a session that listens to them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pylsl

from breathsync.stream.lsl.sender import open_outlet
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.config import Config
from support.programs import PATIENCE_S, wait_for
from support.signals import ecg_at


def heart(times_s):
    return ecg_at(times_s % 0.8, [0.3])[:, None]


def belt(times_s):
    return np.sin(2 * np.pi * 0.25 * times_s)[:, None]


class Device:
    """Sends `wave` of the LSL clock while the `with` block lasts. With no wave, or `stalled`, it is silent."""

    def __init__(self, header, wave=None, clock_s=0.0):
        self._header, self._wave, self._clock_s = header, wave, clock_s
        self.stalled = False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._send)

    def __enter__(self):
        self._outlet = open_outlet(self._header, "the same for every device")
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        del self._outlet

    def _send(self):
        rate_hz = self._header.rate_hz
        sent = int(pylsl.local_clock() * rate_hz)
        while self._wave and not self._stopping.wait(0.03):
            times_s = np.arange(sent, int(pylsl.local_clock() * rate_hz)) / rate_hz
            sent += len(times_s)
            if len(times_s) and not self.stalled:
                self._outlet.push_chunk(self._wave(times_s), (times_s + self._clock_s).tolist())


@contextmanager
def monitoring(folder, selection=None, **settings):
    config = Config(signals=selection or ChannelSelection()).with_settings(**settings)
    session = LiveSession(config, folder, [Tables(folder, live=True)])
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(session.run, PATIENCE_S)
        try:
            yield session
        finally:
            session.stopping.set()
        running.result()


def run_on(session, seconds):
    wait_for(lambda: session.snapshot().begun)
    start_s = session.snapshot().time_s
    wait_for(lambda: session.snapshot().time_s > start_s + seconds)
