"""One run of a protocol: its cues, timed by the sound device where there is one and else by the clock."""

import contextlib
import json
import queue
import subprocess
import sys
import threading
import time
from dataclasses import asdict
from typing import IO, Any

from breathsync.stream.pacer.cues import EXHALE, INHALE, START, STOP, Cue
from breathsync.stream.pacer.protocol import Protocol

_SPEAKER_PATIENCE_S = 10.0


class _Speaker:
    def __init__(self, protocol: Protocol, zero_at: float | None) -> None:
        self.reports: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "breathsync.stream.pacer.speaker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        assert self._process.stdin
        self._orders = self._process.stdin
        print(json.dumps({"protocol": asdict(protocol), "zero_at": zero_at}), file=self._orders, flush=True)
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def _listen(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                with contextlib.suppress(ValueError):  # A driver may print there too.
                    self.reports.put(json.loads(line))
        self.reports.put({"error": "the sound device stopped"})
        self._process.wait()

    def stop(self, *, hung: bool = False) -> None:
        with contextlib.suppress(OSError):
            self._orders.close()
        if hung:
            self._process.kill()


class Pacer:
    """Call `poll` often. All times are on the caller's clock, which must run at the pace of real time."""

    def __init__(self, protocol: Protocol, now: float, *, sound: bool, elapsed_s: float = 0.0) -> None:
        """With `elapsed_s`, the run is taken up that far in, and the earlier cues count as silent ones."""
        self.protocol = protocol
        self.zero_at = now - elapsed_s
        """When the protocol started, as far as the last cue tells."""
        self.finished = False
        self.problem: str | None = None
        """Why there is no sound, if sound was wanted."""
        self.underruns = 0
        self._cues_s: list[float] = protocol.cue_times_s().tolist()
        self._next = 0
        self._from_counter = now - time.perf_counter()
        self._silent_until_s = elapsed_s
        self._speaker: _Speaker | None = None
        if sound:
            self._speaker = _Speaker(protocol, self.zero_at - self._from_counter if elapsed_s else None)

    def poll(self, now: float) -> list[Cue]:
        """Return the new cues. One that is about to sound may be a moment ahead of `now`."""
        if self.finished:
            return []
        cues = self._silent_cues(self._silent_until_s)
        while self._speaker and not self._speaker.reports.empty():
            report = self._speaker.reports.get()
            self.underruns += "underrun" in report
            if "error" in report:
                self._lose_sound(report["error"], now)
            elif report.get("cue", -1) >= self._next:
                self.zero_at = report["at"] + self._from_counter - self._cues_s[report["cue"]]
                cues += self._silent_cues(self._cues_s[report["cue"]]) + self._cue(audible=True)
        due_s = self._cues_s[self._next] if self._next < len(self._cues_s) else self.protocol.duration_s
        if self._speaker and self._speaker.reports.empty() and now - self.zero_at > due_s + _SPEAKER_PATIENCE_S:
            self._lose_sound("the sound device does not answer", now)
        if not self._speaker:
            cues += self._silent_cues(now - self.zero_at)
        if self._next == len(self._cues_s) and now - self.zero_at >= self.protocol.duration_s:
            cues += self.stop(self.zero_at + self.protocol.duration_s)
        return cues

    def stop(self, now: float) -> list[Cue]:
        if self._speaker:
            self._speaker.stop()
        was_running, self.finished, self._speaker = self._next and not self.finished, True, None
        now = max(now, self.zero_at + self._cues_s[max(self._next - 1, 0)])
        return [Cue(now, STOP, self.protocol, now - self.zero_at, False)] if was_running else []

    def _lose_sound(self, problem: str, now: float) -> None:
        if self._speaker:
            self._speaker.stop(hung=True)
        self._speaker, self.problem = None, problem
        if not self._next:
            self.zero_at = now

    def _silent_cues(self, before_s: float) -> list[Cue]:
        cues = []
        while self._next < len(self._cues_s) and self._cues_s[self._next] < before_s:
            cues += self._cue(audible=False)
        return cues

    def _cue(self, *, audible: bool) -> list[Cue]:
        index, elapsed_s = self._next, self._cues_s[self._next]
        self._next += 1
        kinds = [EXHALE] if index % 2 else [INHALE] if index else [START, INHALE]
        return [Cue(self.zero_at + elapsed_s, kind, self.protocol, elapsed_s, audible) for kind in kinds]
