"""The program that plays the tones. It is a process of its own, so that no analysis or page can starve it.

It reads its orders as one line of JSON and reports in lines of JSON. It fades out and ends when its input
closes, as it also does if the monitor is killed. Times are `time.perf_counter`, which all processes share.
"""

import json
import queue
import signal
import sys
import threading
import time
from typing import Any

import numpy as np

from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.pacer.tones import TONE_S, render

_LEAD_S = 0.3


class _Player:
    """Counts the device's frames, which are the protocol's clock."""

    def __init__(self, protocol: Protocol, zero_at: float | None, rate_hz: float) -> None:
        self.reports: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self.stopping = threading.Event()
        self._cues_s = protocol.cue_times_s()
        self._zero_at, self._rate_hz = zero_at, rate_hz
        self._frame: int | None = None
        self._faded = False

    def fill(self, out: np.ndarray, count: int, timing: Any, status: Any) -> None:
        now = time.perf_counter()
        # Some drivers give no times, and then the latency is unknown.
        latency_s = timing.outputBufferDacTime - timing.currentTime
        heard_at = now + (latency_s if 0 < latency_s < 1 else 0.0)
        if self._frame is None:
            self._zero_at = heard_at + _LEAD_S if self._zero_at is None else self._zero_at
            self._frame = round((heard_at - self._zero_at) * self._rate_hz)
            # A tone that would start in its middle is left out.
            self._cues_s[self._cues_s < self._frame / self._rate_hz] = -2 * TONE_S
        first, self._frame = self._frame, self._frame + count
        start_s, end_s = first / self._rate_hz, self._frame / self._rate_hz
        sound = render(self._cues_s, first, count, self._rate_hz)
        if self.stopping.is_set():
            sound *= 0 if self._faded else np.linspace(1, 0, count)
            self._faded = True
        else:
            for cue in np.flatnonzero((self._cues_s >= max(start_s, 0)) & (self._cues_s < end_s)).tolist():
                self.reports.put({"cue": cue, "at": heard_at + self._cues_s[cue] - start_s})
        out[:] = sound[:, None]
        if status.output_underflow:
            self.reports.put({"underrun": True})
        # A null or file device takes sound as fast as it comes, and would race through the protocol.
        time.sleep(max(0.999 * start_s - (now - (self._zero_at or 0.0)) - 0.5, 0))


def _report(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    orders = json.loads(sys.stdin.readline())
    try:
        import sounddevice
    except OSError:
        return _report(error="PortAudio is not installed (on Debian or Ubuntu: apt install libportaudio2)")
    try:
        device = sounddevice.query_devices(kind="output")
        rate_hz = device["default_samplerate"]
        player = _Player(Protocol(**orders["protocol"]), orders["zero_at"], rate_hz)
        stream = sounddevice.OutputStream(
            rate_hz,
            blocksize=1024,
            channels=min(2, device["max_output_channels"]),
            latency=0.1,
            callback=player.fill,
        )
        stream.start()
    except (sounddevice.PortAudioError, ValueError):
        return _report(error="there is no sound device that can be opened")

    def wait_for_the_end() -> None:
        sys.stdin.read()
        player.stopping.set()

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    while not player.stopping.wait(0.02) and stream.active:
        while not player.reports.empty():
            _report(**player.reports.get())
    time.sleep(0.1)
    stream.stop()
    return stream.close()


if __name__ == "__main__":
    main()
