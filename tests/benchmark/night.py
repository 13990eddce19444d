"""A night's recording: its analysis, and its review."""

import json
import re
import tempfile
import time
import urllib.request
import warnings
from collections.abc import Callable
from pathlib import Path

import edfio
import numpy as np

import breathsync
from validation.browser import Running, chromium
from validation.nights import Night, write_night
from validation.section import Section

_NIGHT_S, _HOUR_S = 8 * 3600, 3600


def _beside_neurokit(path: Path) -> tuple[float, float]:
    import neurokit2

    ecg, belt = edfio.read_edf(path).signals
    rate_hz = ecg.sampling_frequency
    sides: list[Callable[[], object]] = [
        lambda: breathsync.analyze({"ECG": ecg.data, "Resp": belt.data}, rate_hz),
        lambda: neurokit2.bio_process(ecg.data, belt.data, sampling_rate=round(rate_hz)),
    ]
    times_s = np.zeros((3, 2))
    with warnings.catch_warnings(action="ignore"):
        for turn, side in np.ndindex(times_s.shape):
            began = time.process_time()
            sides[side]()
            times_s[turn, side] = time.process_time() - began
    ours_s, theirs_s = times_s.min(axis=0).tolist()
    return ours_s, theirs_s


def _timed(start: Callable[[], object], done: Callable[[], object]) -> float:
    began = time.monotonic()
    start()
    while not done():
        time.sleep(0.01)
    return time.monotonic() - began


def _review(night: Night) -> tuple[float, list[float], list[float], float]:
    """Return the seconds until all is worked out, those of each seek and of each edit, and the peak memory in MB."""
    folder, began = night.path.parent, time.monotonic()
    command = f"replay {night.path.name} --no-browser --port 0 --out replayed"
    with chromium() as browser, Running(folder, command) as running:
        (page := browser.new_page()).goto(url := running.says(r"http://\S+"))

        def position() -> dict[str, object]:
            with urllib.request.urlopen(f"{url}review/position") as answer:
                return json.load(answer)

        def send(**body: object) -> None:
            assert not page.evaluate("(body) => command(body)", body)

        page.get_by_text("Look closely").click()
        send(paused=True)
        while position()["work"]:
            time.sleep(0.2)
        ready_s, seeks_s, edits_s = time.monotonic() - began, [], []
        for goal_s in np.random.default_rng(0).uniform(0, _NIGHT_S, 30).tolist():
            seeks_s.append(_timed(lambda at_s=goal_s: send(seek=at_s), lambda: not position()["seeking"]))
            time.sleep(0.5)
        edits = [
            {"do": "add", "what": "beat", "channel": "ECG", "time_s": night.missed_s},
            {"do": "mark_bad", "start_s": night.noise_s, "end_s": night.noise_s + 7},
            *({"do": "mark_bad", "start_s": at_s, "end_s": at_s + 20} for at_s in (25_000, 500, 20_000)),
        ]
        for edit in edits:
            before = page.inner_text("#figures")
            edits_s.append(
                _timed(lambda one=edit: send(edit=one), lambda old=before: page.inner_text("#figures") != old)
            )
            time.sleep(3)
        status = Path(f"/proc/{running.process.pid}/status").read_text()
        return ready_s, seeks_s, edits_s, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def measure(data: Path, section: Section) -> None:
    section.say(
        """An hour of the same night is given to Python as arrays, by turns with NeuroKit2, and the least of three
        counts. The whole night is replayed with a page open in Chromium. A seek is timed until the server has that
        moment, at 30 random places; an edit until the page's table has changed, at five."""
    )
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        night, hour = write_night(data, folder / "night.edf", _NIGHT_S), write_night(data, folder / "hour.edf", _HOUR_S)
        ours_s, theirs_s = _beside_neurokit(hour.path)
        first_s, seeks_s, edits_s, peak_mb = _review(night)

    def spread(seconds: list[float], limit_s: float) -> str:
        return section.judged(
            f"median {np.median(seconds):.2f} s, at most {max(seconds):.2f} s", max(seconds) < limit_s
        )

    section.table(
        ["Work", "Result", "Target"],
        [
            [
                "The hour, beside `bio_process`",
                f"{ours_s:.1f} s against {theirs_s:.1f} s: {theirs_s / ours_s:.1f}×",
                "",
            ],
            ["`replay`, until all is worked out", f"{first_s:.0f} s", ""],
            ["A seek", spread(seeks_s, 1), "1 s"],
            ["An edit's effect", spread(edits_s, 2), "2 s"],
            ["The replay's peak memory", section.judged(f"{peak_mb:.0f} MB", peak_mb < 1000), "1000 MB"],
        ],
    )
