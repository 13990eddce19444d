"""Chromium, and the commands, driven as a user drives them."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from playwright.sync_api import Browser

QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def chromium(environment: Mapping[str, str] | None = None, *, heard: bool = False) -> Iterator["Browser"]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=find_chromium(),
            args=QUIET,
            env=dict(environment) if environment else None,
            ignore_default_args=["--mute-audio"] if heard else None,
        )


class Running:
    def __init__(
        self,
        folder: Path,
        command: str,
        environment: Mapping[str, str] | None = None,
        python: Path | str = sys.executable,
        module: str = "breathsync.tools.cli",
    ) -> None:
        self._log = folder / f"{command.split()[0]}-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            program = [python, "-m", module, *command.split()]
            self.process = subprocess.Popen(program, cwd=folder, stdout=log, stderr=log, env=environment)

    def __enter__(self) -> "Running":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.wait()

    def says(self, pattern: str) -> str:
        while not (found := re.search(pattern, text := self._log.read_text(encoding="utf-8"))):
            if self.process.poll() is not None and text == self._log.read_text(encoding="utf-8"):
                raise RuntimeError(f"breathsync ended without saying {pattern}:\n{text}")
            time.sleep(0.02)
        return found[0]
