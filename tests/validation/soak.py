"""Random faults against three beds, a broker and a ward, while their pages are watched in Chromium."""

import json
import random
import sqlite3
import tempfile
import time
import urllib.request
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from breathsync.stream.analysis.warm_up import warm_up
from breathsync.stream.lsl.library import configure, pylsl
from support.signals import header
from validation.browser import chromium
from validation.faulty import BED_PLACES, WARD_PLACES
from validation.mosquitto import subscribed
from validation.section import Section
from validation.soak_rig import BEDS, Broker, Program, ecg, heart_rate_bpm

_FAULTS, _WITHIN_S, _BACK_S = 210, 10, 90
_RATE_AGE_S, _RATE_ERROR_BPM = 12, 2  # A rate is the mean of 10 s, whose last beat is confirmed late.
_LIMITS = "[alerts]\nheart_high_bpm = 100\ndelay_s = 2\ntechnical_delay_s = 2\n"
_HIGH, _SILENT = "Heart rate above 100", ("No answer", "nothing new")
_PLAIN = ("kill", "freeze", "held terminal", "full disk")
_READ = """() => {
  const present = (node) => node.innerText.replace(node.querySelector("#entries, .ended")?.innerText ?? "", "")
  const read = (node, number) => [node.querySelector(number)?.textContent ?? "", present(node)]
  const tiles = [...document.querySelectorAll(".tile")].map((tile) => [tile.dataset.bed, read(tile, ".heart .number")])
  const banner = document.querySelector("#banner:not([hidden])")?.innerText ?? ""
  return [read(document.body, "#heart .number"), Object.fromEntries(tiles), banner]
}"""


class Look(NamedTuple):
    at_s: float
    rate_bpm: int | None
    text: str


class Fault(NamedTuple):
    target: str
    kind: str
    start_s: float
    back: bool
    """Whether the target's pages had numbers again in time."""


@dataclass
class Soak:
    looks: dict[tuple[str, str], list[Look]] = field(default_factory=lambda: defaultdict(list))
    """By page and bed."""
    faults: list[Fault] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    alerts: set[str] = field(default_factory=set)
    lost_notes: set[str] = field(default_factory=set)
    lost_alerts: set[str] = field(default_factory=set)

    def untrue(self) -> Iterator[tuple[str, str, Look]]:
        """Yield each look at a number, or at an alert's presence or absence, that was not true within 10 s."""
        for (page, bed), looks in self.looks.items():
            blank_s = looks[0].at_s
            for look in looks:
                if look.rate_bpm is None:
                    blank_s = look.at_s
                    continue
                truth = heart_rate_bpm(bed, look.at_s - np.arange(_RATE_AGE_S + _WITHIN_S + 1))
                low, high = truth.min() - _RATE_ERROR_BPM, truth.max() + _RATE_ERROR_BPM
                misleads = low > 100 if _HIGH not in look.text else high < 95
                if not low <= look.rate_bpm <= high or (misleads and look.at_s > blank_s + _WITHIN_S):
                    yield page, bed, look

    def unseen(self) -> Iterator[Fault]:
        """Yield each fault that a page should have named within 10 s, and did not."""
        for fault in self.faults:
            page, bed, words = _sign(fault)
            texts = (one.text for one in self.looks[page, bed] if 0 <= one.at_s - fault.start_s <= _WITHIN_S)
            if not any(one in text for text in texts for one in (*words, *_SILENT)):
                yield fault


def _sign(fault: Fault) -> tuple[str, str, tuple[str, ...]]:
    """Return the page and the bed to look at, and the words of which one must be there."""
    target, kind = fault[:2]
    if target == "broker" and kind in BEDS:
        return "bedside", kind, ("denies", "check has failed")  # A failed check says that the bed cannot know.
    if target == "broker":
        return "ward", BEDS[0], ("may not read",) if kind == "ward" else ("No connection", "Silent")
    place = ("ward", BEDS[0]) if target == "ward" else ("bedside", target)
    if kind == "held terminal" or (target, kind) == ("ward", "full disk"):
        return *place, ("",)  # Nothing is harmed, so there is nothing to say.
    return *place, () if kind in ("kill", "freeze") else ("Recording has stopped", "has failed")


def _ask(url: str, body: object = None) -> Any:
    request = urllib.request.Request(url, json.dumps(body).encode() if body else None)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=2) as answer:
        return json.load(answer)


def _until(condition: Callable[[], object], patience_s: float) -> bool:
    end = time.monotonic() + patience_s
    while time.monotonic() < end:
        with suppress(OSError):
            if condition():
                return True
        time.sleep(0.5)
    return False


def _is_well(bed: Program) -> bool:
    state = _ask(bed.url + "bedside/state")
    troubles = [one for one in state["alerts"] if one["group"] == "technical" and "broker" not in one["text"]]
    return state["heart"]["value"].isdecimal() and not troubles and not state["failure"]


def _torment(soak: Soak, target: Any, kinds: list[str], is_well: Callable[[], object], count: int) -> None:
    name = getattr(target, "name", "broker")
    chance, due = random.Random(name), list[str]()
    while len(soak.faults) < count:
        due = due or chance.sample(kinds, len(kinds))
        kind, start_s = due.pop(), pylsl.local_clock()
        with target.fault(kind):
            time.sleep(chance.uniform(_WITHIN_S, 25 if kind in ("freeze", "analysis") else 13))
        soak.faults.append(Fault(name, kind, start_s, _until(is_well, _BACK_S)))
        time.sleep(chance.uniform(2, 6) + 8 * (name not in BEDS))


def _nurse(soak: Soak, bed: Program, is_over: Callable[[], bool]) -> None:
    """Write notes, and keep those that the bed took and the alerts that it showed."""
    chance = random.Random(bed.name)
    while not is_over():
        time.sleep(0.5)
        with suppress(OSError):
            soak.alerts.update(one["alert"] for one in _ask(bed.url + "bedside/state")["alerts"])
            if chance.random() < 0.15:
                _ask(bed.url + "command", {"note": (note := f"note {chance.random()}")})
                soak.notes.add(note)


def _look(soak: Soak, name: str, bed: str | None, page: Any) -> None:
    whole, tiles, banner = page.evaluate(_READ)
    at_s = pylsl.local_clock()
    for one in [bed] if bed else BEDS:
        # A bed that is missing from the ward counts as a wrong number.
        number, text = whole if bed else tiles.get(one, ("0", ""))
        soak.looks[name, one].append(Look(at_s, int(number) if number.isdecimal() else None, f"{banner} {text}"))


def run(folder: Path, count: int) -> Soak:
    from playwright.sync_api import Error

    configure(local=True)
    from support.devices import Device, belt

    warm_up()
    (folder / "bed.toml").write_text(_LIMITS, encoding="utf-8")
    soak = Soak()
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(folder))
        subscriber = stack.enter_context(subscribed(broker.port))
        beds = []
        for name in BEDS:
            stack.enter_context(Device(header(f"strap {name}", ["ECG"], 130), partial(ecg, name)))
            stack.enter_context(Device(header(f"belt {name}", ["Resp"], 25), belt))
            options = f"monitor --local --bed {name} --out {name} --config bed.toml".split()
            signals = "--ecg", f"strap {name}/ECG", "--resp", f"belt {name}/Resp"
            beds.append(stack.enter_context(Program(folder, name, broker, *options, *signals)))
        ward = stack.enter_context(Program(folder, "ward", broker, "ward"))
        assert all(_until(partial(_is_well, bed), 300) for bed in beds), "The beds did not start."
        browser, pages = stack.enter_context(chromium()), []
        shown = [("bedside", bed.name, bed.url) for bed in beds]
        for name, bed, url in (*shown, ("details", BEDS[0], beds[0].url + "dashboard"), ("ward", None, ward.url)):
            (page := browser.new_page(viewport={"width": 900, "height": 600})).goto(url)
            pages.append((name, bed, page))
        page.wait_for_selector(".tile >> nth=2")
        with ThreadPoolExecutor(8) as pool:
            plans: list[tuple[Any, list[str], Callable[[], object]]] = [
                *((bed, [*_PLAIN * 3, *BED_PLACES], partial(_is_well, bed)) for bed in beds),
                (ward, [*_PLAIN, *WARD_PLACES], lambda: _ask(ward.url + "ward/state")),
                (broker, ["kill", "kill", "freeze", "ward", *BEDS], lambda: True),
            ]
            jobs = [pool.submit(_torment, soak, *plan, count) for plan in plans]
            nurses = [pool.submit(_nurse, soak, bed, lambda: all(one.done() for one in jobs)) for bed in beds]
            while not all(one.done() for one in nurses):
                time.sleep(0.5)
                for name, bed, page in pages:
                    _look(soak, name, bed, page)
                # The detailed page asks to be reloaded after a restart.
                last = soak.looks["details", BEDS[0]][-20:]
                if all("nothing new" in one.text for one in last) and _until(partial(_is_well, beds[0]), 0.1):
                    with suppress(Error):
                        pages[-2][-1].reload(wait_until="commit")
            for job in (*jobs, *nurses):
                job.result()
        _until(lambda: soak.alerts <= {one["alert"] for one in subscriber.on("alerts")}, 60)
        soak.lost_alerts = soak.alerts - {one["alert"] for one in subscriber.on("alerts")}
    soak.lost_notes = set(soak.notes)
    for name in BEDS:
        with closing(sqlite3.connect(folder / name / "history.sqlite")) as file:
            soak.lost_notes -= {text for (text,) in file.execute("SELECT text FROM entries WHERE state = 'note'")}
    return soak


def describe(soak: Soak, section: Section) -> None:
    kinds = Counter(
        one.kind if one.kind in _PLAIN else "denied right" if one.target == "broker" else "exception"
        for one in soak.faults
    )
    looks = [look for own in soak.looks.values() for look in own]
    section.say(
        f"""Three beds read LSL devices whose heart rates swing from 60 to 120, through an alert's limit. Each bed, the
        broker and the ward gets random faults of 10 to 25 s, one after another, and theirs overlap:
        {", ".join(f"{count} × {kind}" for kind, count in kinds.most_common())}. An exception is raised at every call of
        one function in one thread, in {len(BED_PLACES) + len(WARD_PLACES)} places. A full disk is a file size limit of
        zero. Chromium reads the three bedside pages, one detailed page and the ward page about once a second. A heart
        rate, and its alert's presence or absence, must have been true in the last {_WITHIN_S} s, or be withdrawn. A
        number was shown in {np.mean([one.rate_bpm is not None for one in looks]):.0%} of the looks. A denied right
        counts as named if the page says that the check which would notice it has failed. The hearts are models,
        and γ is not checked."""
    )
    measures = (
        ("Looks at something untrue", len([*soak.untrue()]), len(looks)),
        (f"Faults that their page did not name within {_WITHIN_S} s", len([*soak.unseen()]), len(soak.faults)),
        (f"Faults with no recovery within {_BACK_S} s", sum(not one.back for one in soak.faults), len(soak.faults)),
        ("Alerts shown at a bed that never reached a subscriber", len(soak.lost_alerts), len(soak.alerts)),
        ("Notes taken by a bed that are not in its history", len(soak.lost_notes), len(soak.notes)),
    )
    rows = [[name, section.judged(f"{bad} of {of}", of and not bad), 0] for name, bad, of in measures]
    section.table(["Measure", "Result", "Target"], rows)
    if unseen := ", ".join(f"{fault.kind} ({fault.target})" for fault in soak.unseen()):
        section.say(f"Not named in time: {unseen}.")


def measure(_: Path, section: Section) -> None:
    with tempfile.TemporaryDirectory() as folder:
        describe(run(Path(folder), _FAULTS), section)
