"""The commands, run as a user runs them."""

import csv
import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlparse

from breathsync.stream.files.folder import SUMMARY, table_files
from support.forked import run_forked

# Only a hang should reach this, even on a busy machine with nothing compiled.
PATIENCE_S = int(os.environ.get("PATIENCE_S", 180))


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def table(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def results(folder):
    names = SUMMARY, *table_files()
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir() if path.name in names}


def _ended_well(status, expected, log):
    output = log.read_text(encoding="utf-8")
    assert status == expected and "Traceback" not in output, output
    return output


class Program:
    def __init__(self, arguments, log, environment):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "breathsync.tools.cli", *map(str, arguments)],
                cwd=log.parent,
                stdout=file,
                stderr=file,
                env={**os.environ, "PYTHONUTF8": "1", **environment},
            )

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    def says(self, pattern):
        wait_for(lambda: re.search(pattern, self.output) or self.process.poll() is not None, pattern)
        found = re.search(pattern, self.output)
        assert found, self.output
        return found[0]

    @property
    def url(self):
        return self.says(r"http://\S+")

    def ask(self, path, body=None, **headers):
        """Return the status and the text of the server's answer. With a body, it is a POST."""
        connection = HTTPConnection("127.0.0.1", urlparse(self.url).port, timeout=PATIENCE_S)
        with closing(connection):
            connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()

    def ends(self, status=0):
        return _ended_well(self.process.wait(PATIENCE_S), status, self._log)


class Programs:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, *arguments, **environment):
        self._started.append(Program(arguments, self._folder / f"program{len(self._started)}.log", environment))
        return self._started[-1]

    def run(self, *arguments, status=0, **environment):
        if environment or sys.platform != "linux":
            return self.start(*arguments, **environment).ends(status)
        log = self._folder / "forked.log"
        return _ended_well(run_forked(arguments, log, PATIENCE_S), status, log)

    def kill_all(self):
        for program in self._started:
            program.process.kill()
            program.process.wait()
