"""The commands that send LSL streams, when not all is as they expect."""

import socket
import subprocess
import sys

import pytest
import pyxdf

from support.needs import uses_lsl
from support.programs import PATIENCE_S, summary, table

pytestmark = uses_lsl

# LSL gets one port, which the test holds, so that no other program's ports are touched.
WITH_ONE_PORT = """
import sys
from breathsync.stream.lsl import library
from breathsync.tools import cli

port = int(sys.argv.pop())
library.LOCAL_PORTS = range(port, port + 1)
library.LOCAL_SETTINGS = library.LOCAL_SETTINGS.replace("[ports]", f"[ports]\\nBasePort = {port}\\nPortRange = 1")
cli.main()
"""


def first_heart_samples(path):
    streams = pyxdf.load_xdf(path)[0]
    return next(stream["time_series"][:100, 0] for stream in streams if stream["info"]["name"] == ["Simulated ECG"])


@pytest.mark.parametrize("name", ["made.xdf", "made.edf"])
def test_play_waits_and_then_starts_for_a_monitor_that_leaves_out_a_stream(programs, tmp_path, name):
    programs.run("simulate", "--duration", 60, "--out", "made.xdf")
    programs.run("export", "made.xdf", "--to", "edf", "--out", "made.edf")
    programs.start("play", name, "--wait").says("Waiting for a monitor")
    options = "--eeg", "none", "--duration", 8, "--timeout", PATIENCE_S / 2, "--headless", "--out", "out"
    programs.start("monitor", *options).ends()
    assert summary(tmp_path / "out")["channels"]["eeg"] == []
    assert table(tmp_path / "out", "beats")
    if name == "made.xdf":
        assert first_heart_samples(next(tmp_path.glob("out/*.xdf"))) == pytest.approx(
            first_heart_samples(tmp_path / name)
        )


def test_demo_says_that_lsl_has_no_free_port(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as held:
        held.bind(("127.0.0.1", 0))
        command = [sys.executable, "-c", WITH_ONE_PORT, "demo", "--headless", "--duration", "1"]
        ended = subprocess.run(
            [*command, str(held.getsockname()[1])], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S
        )
    assert "no free port" in ended.stderr
    assert "breathsync demo" not in ended.stderr
    assert ended.returncode == 2
