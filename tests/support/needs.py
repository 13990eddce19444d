import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"

uses_lsl = pytest.mark.xdist_group("lsl")
"""Streams are visible to the whole machine, so these tests take turns."""
posix_only = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
