"""The soak's hearts, broker and programs, and the faults that each can be given. Linux only."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from support.signals import ecg_at
from validation.mosquitto import Mosquitto, free_port

BEDS = ("1", "2", "3")
_PERIOD_S = 150


def heart_rate_bpm(bed: str, clock_s: np.ndarray) -> np.ndarray:
    """It never stands still, so a number that is old is also wrong."""
    return 90 + 30 * np.sin(2 * np.pi * (clock_s / _PERIOD_S + int(bed) / len(BEDS)))


def ecg(bed: str, clock_s: np.ndarray) -> np.ndarray:
    turn = 2 * np.pi * (clock_s / _PERIOD_S + int(bed) / len(BEDS))
    beats = (90 * clock_s - 30 * _PERIOD_S / (2 * np.pi) * np.cos(turn)) / 60
    return ecg_at((beats % 1 - 0.4) * 60 / heart_rate_bpm(bed, clock_s) + 0.3, [0.3])[:, None]


class Broker(Mosquitto):
    def __init__(self, folder: Path) -> None:
        self._rights = folder / "rights"
        self._allow()
        super().__init__(folder, f"allow_anonymous true\nacl_file {self._rights}")

    @contextmanager
    def fault(self, kind: str) -> Iterator[None]:
        """`kind` is `kill`, `freeze`, or the user who loses their rights."""
        if kind == "kill":
            self.kill()
            yield
            self.start()
        elif kind == "freeze":
            self.process.send_signal(signal.SIGSTOP)
            yield
            self.process.send_signal(signal.SIGCONT)
        else:
            self._allow(but=kind)
            self.process.send_signal(signal.SIGHUP)
            yield
            self._allow()
            self.process.send_signal(signal.SIGHUP)

    def _allow(self, but: str = "") -> None:
        users = [f"user {one}\ntopic readwrite breathsync/#\n" for one in (*BEDS, "ward") if one != but]
        self._rights.write_text("".join(["topic read breathsync/#\n", *users]), encoding="utf-8")


class Program:
    """A bed or the ward, in a terminal of its own."""

    def __init__(self, folder: Path, name: str, broker: Broker, *arguments: str) -> None:
        self.name, self.port, self._folder, self._armed = name, free_port(), folder, folder / f"{name}.fault"
        self.url = f"http://127.0.0.1:{self.port}/"
        options = "--mqtt", broker.url.replace("//", f"//{name}@"), "--port", str(self.port), "--no-browser"
        self._command = [sys.executable, "-m", "validation.faulty", str(self._armed), *arguments, *options]
        screen, self._terminal = os.openpty()
        threading.Thread(target=self._read, args=(screen,), daemon=True).start()

    def __enter__(self) -> "Program":
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self._process.send_signal(signal.SIGCONT)
        self._process.wait()

    @contextmanager
    def fault(self, kind: str) -> Iterator[None]:
        """`kind` is `kill`, `freeze`, `held terminal`, `full disk`, or the place of an exception."""
        import resource  # Windows has neither, and must still load the other sections.
        import termios

        if kind == "kill":
            self._process.kill()
            self._process.wait()
            yield
            self._start()
        elif kind == "freeze":
            self._process.send_signal(signal.SIGSTOP)
            yield
            self._process.send_signal(signal.SIGCONT)
        elif kind == "held terminal":
            termios.tcflow(self._terminal, termios.TCOOFF)
            yield
            termios.tcflow(self._terminal, termios.TCOON)
        elif kind == "full disk":
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
            yield
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        else:
            self._armed.write_text(kind, encoding="utf-8")
            yield
            self._armed.write_text("", encoding="utf-8")

    def _start(self) -> None:
        paths = os.environ.get("PYTHONPATH"), str(Path(__file__).parents[1])
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        self._process = subprocess.Popen(
            self._command, cwd=self._folder, stdout=self._terminal, stderr=self._terminal, env=environment
        )

    def _read(self, screen: int) -> None:
        with suppress(OSError), (self._folder / f"{self.name}.terminal").open("wb", buffering=0) as log:
            while text := os.read(screen, 4096):
                log.write(text)
