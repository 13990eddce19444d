import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_no_two_modules_share_a_name():
    names = Counter(path.name for top in ("dsp", "stream", "dashboard", "tools") for path in (ROOT / top).rglob("*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]


def test_help_and_the_bare_import_load_no_heavy_library():
    code = "import sys, breathsync, breathsync.tools.cli as cli; cli.make_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in loaded
    assert not {"numba", "scipy", "pandas", "bokeh", "mne", "pylsl"} & {*loaded}


def test_a_plain_analysis_does_not_load_the_slowest_parts_of_scipy():
    code = """import sys, breathsync, numpy as np
times_s = np.arange(6000) / 100
breathsync.analyze({"ECG": np.sin(np.pi * times_s) ** 200, "Resp": np.sin(times_s)}, rate_hz=100).report()
sys.exit(sorted({"scipy.stats", "scipy.signal"} & sys.modules.keys()) or 0)"""
    subprocess.run([sys.executable, "-c", code], check=True)
