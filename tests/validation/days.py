"""Memory over a day at the bedside, in the server and in the browser."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from breathsync.stream.formats.opening import open_recording
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.session.replay_session import Replay
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.tools.commands.shared import bedside, terminal
from validation.browser import Running, chromium
from validation.section import Section

_HOURS = 24
_PAGES = {"/": "The bedside page", "/dashboard": "The dashboard"}


def _megabytes(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def _play_through_a_bed(path: Path) -> None:
    """`replay` would not do: with a page it keeps the whole recording's results, which a bed does not."""
    recording = open_recording(path, selection=ChannelSelection(eeg="O1,Fp1"))
    bed = bedside.BedOptions("1", None).make("replay", recording.settings.alerts)
    session = Replay(recording, [Tables(path.with_suffix(""), live=True), bed.alert_log], unattended=True)
    with terminal.reserve_page(0, headless=False, host=None) as page, bedside.attended(session, bed) as shown:
        terminal.open_page(page, shown, browser=False)
        sys.stdout.flush()
        session.run()
        time.sleep(60)


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""{_HOURS} hours of the virtual subject's ECG, belt and two EEG channels pass through a bed at full speed,
        with both pages open in Chromium. Resident memory is read every second, the browser's after a garbage
        collection. The table compares the median of the second hour of signal with that of the last two. Target: under
        10% more."""
    )
    rows = []
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        Running(folder, f"simulate --protocol none --duration {3600 * _HOURS} --out day.xdf").process.wait()
        with Running(folder, "day.xdf", module=__name__) as bed, chromium() as browser:
            url, pages = bed.says(r"http://[^/]+"), [browser.new_page() for _ in _PAGES]
            for page, path in zip(pages, _PAGES, strict=True):
                page.goto(url + path)
            pages[0].get_by_role("button", name="24 h").click()
            tools, whole = [page.context.new_cdp_session(page) for page in pages], browser.new_browser_cdp_session()
            while not (state := pages[0].request.get(f"{url}/bedside/state").json())["ended"]:
                for tool in tools:
                    tool.send("HeapProfiler.collectGarbage")
                parts = [int(one) for one in str(state["position"]).split(":")]
                chrome = sum(_megabytes(one["id"]) for one in whole.send("SystemInfo.getProcessInfo")["processInfo"])
                heaps = [tool.send("Runtime.getHeapUsage")["usedSize"] / 1e6 for tool in tools]
                rows.append([parts[0] if len(parts) == 3 else 0, _megabytes(bed.process.pid), chrome, *heaps])
                time.sleep(1)
    readings = np.array(rows)
    early, late = (np.median(readings[own, 1:], axis=0) for own in (readings[:, 0] == 1, readings[:, 0] >= _HOURS - 2))
    titles = ["Server", "Chromium, all processes", *(f"{title}: script heap" for title in _PAGES.values())]
    section.table(
        ["Memory", "After the first hour", "At the end", "Growth"],
        [
            [
                title,
                f"{before:.1f} MB",
                f"{after:.1f} MB",
                section.judged(f"{after / before - 1:+.1%}", after < 1.1 * before),
            ]
            for title, before, after in zip(titles, early, late, strict=True)
        ],
    )


if __name__ == "__main__":
    _play_through_a_bed(Path(sys.argv[1]))
