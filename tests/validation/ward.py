"""Beds and the ward page, through a real broker."""

import json
import random
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil

from breathsync.dsp.models.subject import Subject
from breathsync.stream.analysis.warm_up import warm_up
from breathsync.stream.core.events import Trouble
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.recording.recording import Recording
from breathsync.stream.session.replay_session import Replay
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.simulation.virtual_devices import Simulation
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.mqtt.broker import find_broker
from breathsync.stream.ward.mqtt.outbox import SETTLED_S
from validation.browser import Running, chromium
from validation.mosquitto import Mosquitto, subscribed
from validation.section import Section

_BEDS, _KILLS, _WATCHED_S = 50, 20, 60
# At each frame, note how old every newly drawn message is.
_WATCH = """() => {
  window.lags = []
  const seen = new Map(), look = () => {
    for (const {dataset: {bed, sent}} of document.querySelectorAll(".tile")) {
      if (seen.has(bed) && seen.get(bed) !== sent) lags.push([bed, sent ? Date.now() / 1000 - sent : 99])
      seen.set(bed, sent)
    }
    requestAnimationFrame(look)
  }
  look()
}"""


def simulated(seed: int, heart_rate_bpm: float = 64, duration_s: float = 3600) -> Recording:
    recording = Simulation(Subject(seed=seed, heart_rate_bpm=heart_rate_bpm), duration_s)
    recording.assign_roles(ChannelSelection(eeg="none"))
    return recording


@contextmanager
def running_bed(name: str, url: str | None, recording: Recording, folder: Path) -> Iterator[tuple[Bed, Replay]]:
    bed = Bed(name, "replay", AlertLimits(), broker=find_broker(url) if url else None)
    session = Replay(recording, [Tables(folder), bed.alert_log], speed=1, unattended=True)
    with bed.attending(session), ThreadPoolExecutor(1) as pool:
        running = pool.submit(session.run)
        try:
            yield bed, session
        finally:
            session.stopping.set()
        running.result()


def through_kills(folder: Path, kills: int, longest_up_s: float) -> tuple[set[str], Counter[str], bool]:
    """Return the ids that were made and that were received, and whether all copies of each were the same."""
    chance, made = random.Random(0), set[str]()
    with (
        Mosquitto(folder) as broker,
        subscribed(broker.port) as subscriber,
        running_bed("1", broker.url, simulated(0), folder / "bed") as (bed, _),
    ):

        def alert_for(seconds: float) -> None:
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                bed.alert_log.report(
                    Trouble("trial", "" if any(one.kind == "trial" for one in bed.alert_log.active) else "Trial.")
                )
                made.update(bed.alert_log.outbox.held)
                time.sleep(0.2)

        for _ in range(kills):
            alert_for(chance.uniform(0.1, longest_up_s))
            broker.kill()
            alert_for(chance.uniform(0.1, longest_up_s / 4))
            broker.start()
        deadline = time.monotonic() + 12 * SETTLED_S
        while bed.alert_log.outbox.held and time.monotonic() < deadline:
            made.update(bed.alert_log.outbox.held)
            time.sleep(0.1)
        got = subscriber.on("alerts")
    same = len({str(one) for one in got}) == len({one["id"] for one in got})
    return {json.loads(one)["id"] for one in made}, Counter(one["id"] for one in got), same


def _crowd(folder: Path) -> tuple[dict[str, list[float]], float]:
    """Return each bed's lags, and how long the page took to mark a bed that froze."""
    warm_up()
    with Mosquitto(folder) as broker, ExitStack() as stack, chromium() as browser:
        ward = stack.enter_context(Running(folder, f"ward --mqtt {broker.url} --port 0 --no-browser"))
        for number in range(1, _BEDS):
            stack.enter_context(
                running_bed(f"Bed {number}", broker.url, simulated(number, 50 + number), folder / str(number))
            )
        Running(folder, "simulate --protocol none --duration 600 --out last.xdf").process.wait()
        last = Running(folder, f"replay last.xdf --speed 1 --headless --bed last --mqtt {broker.url}")
        stack.callback(last.process.kill)
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(ward.says(r"http://\S+"))
        page.wait_for_function(f"document.querySelectorAll('.tile[data-link=live]').length == {_BEDS}", timeout=120_000)
        page.evaluate(_WATCH)
        time.sleep(_WATCHED_S)
        lags: dict[str, list[float]] = {}
        for name, lag_s in page.evaluate("lags"):
            lags.setdefault(name, []).append(lag_s)
        psutil.Process(last.process.pid).suspend()
        frozen_at = time.monotonic()
        page.wait_for_function("document.querySelector('.tile[data-bed=last]').dataset.link == 'silent'")
        return lags, time.monotonic() - frozen_at


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""Mosquitto, which stores nothing, is killed (SIGKILL) and restarted {_KILLS} times at random, while a bed
        raises or clears an alert five times a second. The subscriber takes up to a second to come back. Then {_BEDS}
        beds each analyse a virtual subject in real time, and report to one ward page in Chromium for {_WATCHED_S} s,
        all on one machine. The lag is from a message's making to the frame that draws it. Last, one bed's process is
        frozen, so that it leaves no will."""
    )
    with tempfile.TemporaryDirectory() as folder:
        made, got, same = through_kills(Path(folder), _KILLS, 12)
        lags, marked_s = _crowd(Path(folder))
    every = np.concatenate(list(lags.values()))
    lost, worst = len(made - got.keys()), every.max()
    rows: list[list[object]] = [
        ["Alert messages lost", section.judged(f"{lost} of {len(made)}", not lost), "0"],
        ["Extra copies, each equal to the first of its `id`", section.judged(str(got.total() - len(got)), same), ""],
        ["Beds drawn", section.judged(str(len(lags)), len(lags) == _BEDS), _BEDS],
        [
            f"Lag of {len(every)} messages: median, worst",
            section.judged(f"{np.median(every):.2f} s, {worst:.2f} s", worst < 1),
            "1 s",
        ],
        ["A frozen bed is marked after", section.judged(f"{marked_s:.1f} s", marked_s < 5), "5 s"],
    ]
    section.table(["Measure", "Result", "Target"], rows)
