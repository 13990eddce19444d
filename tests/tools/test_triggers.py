"""Triggers in live sessions: from a script, and from the monitor as LSL markers."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pylsl
import pytest

import breathsync
from breathsync.stream.session.live_analysis import LiveAnalysis
from support.lsl import Device, header, heart
from support.needs import uses_lsl
from support.programs import PATIENCE_S, table, wait_for

pytestmark = uses_lsl
SCRIPT = Path(__file__).parents[2] / "docs" / "examples" / "stimulus.py"
BREATH_S = 2


def belt(times_s):
    return -np.cos(2 * np.pi * times_s / BREATH_S)


def own_streams():
    return {info.name(): info for info in pylsl.resolve_streams(1.0) if info.name().startswith("breathsync")}
