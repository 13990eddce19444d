"""The program that plays the notes. It is a process of its own, so that no analysis or page can starve it.

It reads its orders, and then changes of gain or clicks, as lines of JSON. It reports in lines of JSON when each block
of frames leaves the device. It fades out and ends when either pipe closes, as both do, in any order, when the monitor
ends or is killed. Times are `time.perf_counter`, which all processes share.
"""

import contextlib
import json
import os
import queue
import signal
import sys
import threading
import time
from collections import deque
from typing import Any

import numpy as np

from breathsync.stream.pacer.tones import FADE_S, Notes, click, render

_LEAD_S = 0.6  # Opening silence, to let the driver's timing settle and to detect a device with no clock.
_RACING_S, _RACING_SPEED = 0.4, 1.2  # A device that gets 0.4 s ahead of 1.2 times real time has no clock.
_AHEAD_S = 0.1
_STEADYING_BLOCKS = 31  # A driver's word on when a block is heard jitters.


class Player:
    """Counts the device's frames, which are the protocol's clock."""

    def __init__(self, notes: Notes, gain: float, from_s: float, zero_at: float | None, rate_hz: float) -> None:
        """It starts at `from_s` as soon as it can, or with `zero_at` wherever the protocol has got to."""
        self.reports: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self.wanted_gain = self.gain = gain
        self.stopped = False
        self.stated_latency_s = 0.0
        """Used where the driver gives no output time, as DirectSound and WDM-KS do not."""
        self._notes, self._from_s, self._zero_at, self._rate_hz = notes, from_s, zero_at, rate_hz
        self._first = self._frame = 0
        self._first_at: float | None = None
        self._unclocked = False

    @property
    def position_s(self) -> float:
        return self._frame / self._rate_hz

    def fill(self, out: np.ndarray, count: int, timing: Any, status: Any) -> None:
        now = time.perf_counter()
        latency_s = timing.outputBufferDacTime - timing.currentTime
        heard_at = now + (latency_s if 0 < latency_s < 3 else self.stated_latency_s)
        if self._first_at is None:
            start_s = self._from_s - _LEAD_S if self._zero_at is None else heard_at - self._zero_at
            self._first_at, self._first = heard_at, round(start_s * self._rate_hz)
            self._frame = self._first
            self._notes = self._notes[self._notes[:, 0] >= start_s + _LEAD_S - 0.15]
        played_s = (self._frame - self._first) / self._rate_hz
        # A null or file device takes sound as fast as it comes, so slow it to real time and time cues by its frames.
        self._unclocked |= played_s > _RACING_S + _RACING_SPEED * (heard_at - self._first_at)
        if self._unclocked:
            heard_at = self._first_at + played_s
            time.sleep(max(heard_at - now - _AHEAD_S, 0))
        if played_s >= _LEAD_S - 0.1 and not self.stopped:
            self._begin_block(heard_at, count, underrun=bool(status.output_underflow))
        first, self._frame = self._frame, self._frame + count
        reach = np.arange(1, count + 1) / (FADE_S * self._rate_hz) * max(self.gain, self.wanted_gain, 0.3)
        gains = self.gain + np.clip(self.wanted_gain - self.gain, -reach, reach)
        self.gain = float(gains[-1])
        out[:] = (gains * render(self._notes, first, count, self._rate_hz))[:, None]

    def obey(self, order: dict[str, Any]) -> None:
        self.wanted_gain = order["gain"]

    def _begin_block(self, heard_at: float, count: int, *, underrun: bool) -> None:
        to_s = (self._frame + count) / self._rate_hz
        self.reports.put({"from_s": self.position_s, "to_s": to_s, "at": heard_at, "underrun": underrun})


class ClickPlayer(Player):
    """Plays each click in the frame that leaves the device at its time. It reports the notice that it needs, once."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__(np.empty((0, 7)), 1.0, 0.0, None, rate_hz)
        self._orders: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._zeros_at: deque[float] = deque(maxlen=_STEADYING_BLOCKS)
        self._needs_s: list[float] = []

    def obey(self, order: dict[str, Any]) -> None:
        self._orders.put(order)

    def _begin_block(self, heard_at: float, count: int, *, underrun: bool) -> None:
        if underrun:
            self._zeros_at.clear()
            self.reports.put({"underrun": True})
        self._zeros_at.append(heard_at - self.position_s)
        if len(self._needs_s) < _STEADYING_BLOCKS:
            self._needs_s.append(heard_at - time.perf_counter() + count / self._rate_hz)
            if len(self._needs_s) == _STEADYING_BLOCKS:
                self.reports.put({"need_s": max(self._needs_s)})
        while not self._orders.empty():
            order = self._orders.get()
            due_s = order["at"] - float(np.median(self._zeros_at))
            self._notes = np.vstack((self._notes[-3:], click(max(due_s, self.position_s), order["gain"])))
            if due_s < self.position_s:
                self.reports.put({"late_s": self.position_s - due_s})


def _report(**fields: Any) -> None:
    # Unbuffered, so that nothing is left to fail again at exit once the pipe has broken.
    os.write(sys.stdout.fileno(), f"{json.dumps(fields)}\n".encode())


def _outputs(sounddevice: Any) -> dict[str, Any]:
    """Return the devices by names that stay the same from day to day, as their numbers do not."""
    apis = [api["name"] for api in sounddevice.query_hostapis()]
    devices = [device for device in sounddevice.query_devices() if device["max_output_channels"]]
    several = len({device["hostapi"] for device in devices}) > 1
    return {device["name"] + (f", {apis[device['hostapi']]}" if several else ""): device for device in devices}


def _choose(sounddevice: Any, wanted: str | None) -> Any:
    if wanted is None:
        return sounddevice.query_devices(kind="output")
    outputs = _outputs(sounddevice)
    found = [name for name in outputs if wanted.casefold() in name.casefold()]
    found = [name for name in found if name.casefold() == wanted.casefold()] or found
    if len(found) != 1:
        names = "; ".join(found or outputs) or "none"
        raise LookupError(
            f'"{wanted}" names {"several sound devices" if found else "no sound device"} (there are: {names})'
        )
    return outputs[found[0]]


def _play(sounddevice: Any, orders: dict[str, Any]) -> None:
    notes = np.array(orders.get("notes", [])).reshape(-1, 7)
    try:
        device = _choose(sounddevice, orders["device"])
        rate_hz = device["default_samplerate"]
        if "notes" in orders:
            player = Player(notes, orders["gain"], orders["from_s"], orders["zero_at"], rate_hz)
        else:
            player = ClickPlayer(rate_hz)
        channels = min(2, device["max_output_channels"])
        stream = sounddevice.OutputStream(rate_hz, 1024, device["index"], channels, latency=0.1, callback=player.fill)
        player.stated_latency_s = stream.latency
        stream.start()
    except LookupError as error:
        return _report(error=str(error))
    except (sounddevice.PortAudioError, ValueError):
        return _report(error="there is no sound device that can be opened")
    closed = threading.Event()

    def listen() -> None:
        with contextlib.suppress(ValueError):  # A killed monitor may leave half a line.
            for line in sys.stdin:
                player.obey(json.loads(line))
        closed.set()

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(OSError):
        while not closed.wait(0.02) and stream.active:
            while not player.reports.empty():
                _report(**player.reports.get())
    player.stopped = True
    while (
        orders.get("end_s", np.inf) <= player.position_s < (notes[:, 0] + notes[:, 1]).max(initial=0) and stream.active
    ):
        time.sleep(0.02)  # The closing chime rings out.
    player.wanted_gain = 0.0
    while player.gain and stream.active:
        time.sleep(0.02)
    stream.stop()
    return stream.close()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    orders = json.loads(sys.stdin.readline())
    try:
        import sounddevice
    except OSError:
        return _report(error="PortAudio is not installed (on Debian or Ubuntu: apt install libportaudio2)")
    return _play(sounddevice, orders) if orders else _report(devices=list(_outputs(sounddevice)))


if __name__ == "__main__":
    main()
