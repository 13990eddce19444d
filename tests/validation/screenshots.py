"""Take the docs' pictures of the pages: `python -m validation.screenshots [NAME…]`, with `tests` on `PYTHONPATH`."""

import io
import re
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PIL import Image

from validation.browser import Running, chromium
from validation.mosquitto import Mosquitto

if TYPE_CHECKING:
    from playwright.sync_api import Browser, Page

_DOCS, _DATA = Path("docs").resolve(), Path("../shared/data").resolve()
_SERVED, _URL = "--no-browser --port 0", r"http://\S+"


def _open(browser: "Browser", url: str, width: int = 1280, height: int = 800) -> "Page":
    page = browser.new_page(viewport={"width": width, "height": height})
    page.set_default_timeout(300_000)
    page.goto(url)
    return page


def _save(name: str, *parts: Any) -> None:
    """Pages, parts of pages, or pictures that were taken earlier, stand side by side."""
    shots = [Image.open(io.BytesIO(part if isinstance(part, bytes) else part.screenshot())) for part in parts]
    sheet, left = Image.new("RGB", (sum(one.width for one in shots), max(one.height for one in shots)), "white"), 0
    for shot in shots:
        sheet.paste(shot, (left, 0))
        left += shot.width
    sheet.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(_DOCS / f"{name}.png", optimize=True)


def _front_page(browser: "Browser", name: str, folder: Path, *commands: str) -> None:
    for command in commands:
        with Running(folder, command) as running:
            assert not running.process.wait(), command
    page = _open(browser, (folder / "out/report.html").as_uri(), 900)
    page.wait_for_selector("body[data-drawn]")
    page.add_style_tag(content="#front { padding: 16px }")
    _save(name, page.locator("#front"))


def dashboard(browser: "Browser", folder: Path) -> None:
    with Running(folder, f"demo {_SERVED}") as demo:
        page = _open(browser, demo.says(_URL))
        page.locator("#headline", has_text="locks").wait_for()
        page.wait_for_timeout(8000)
        _save("dashboard", page)


def triggers(browser: "Browser", folder: Path) -> None:
    command = f"monitor --local --trigger 90,270,random {_SERVED}"
    with Running(folder, "simulate --protocol none"), Running(folder, command) as monitor:
        page = _open(browser, monitor.says(_URL))
        page.locator("#triggers .detail", has_text=re.compile(r"[2-9]\d fired")).wait_for()
        _save("triggers", page.locator("#triggers"))


def experiment(browser: "Browser", folder: Path) -> None:
    with Running(folder, f"experiment --demo --protocol resonance-slide --subject S01 {_SERVED}") as running:
        page = _open(browser, url := running.says(_URL))
        (subject := _open(browser, url + "subject", 400)).click("#tone")
        page.locator("#check-resp .good").wait_for()
        _save("setup", page)
        page.click("#start")
        page.locator("#time", has_text="2:3").wait_for()
        _save("run", page, subject)


def practice(browser: "Browser", folder: Path) -> None:
    (folder / "rehearsal.toml").write_text("[practice]\nminutes = 1.1\n", encoding="utf-8")
    for visit, size in ((1, 0.03), (2, 0.04)):
        simulate = f"simulate --protocol practice --duration 310 --resonance-rate 5.5 --arrhythmia {size} --sensors ecg"
        replay = f"replay {visit}.xdf --headless --out sessions/rehearsals/sub-S01_ses-{visit}_run-01"
        for command in (f"{simulate} --out {visit}.xdf", replay):
            with Running(folder, command) as running:
                assert not running.process.wait(), command
    with Running(folder, f"experiment --demo --protocol practice --subject S01 --session 3 {_SERVED}") as running:
        page = _open(browser, url := running.says(_URL))
        (subject := _open(browser, url + "subject", 400)).click("#tone")
        page.locator("#check-ecg .good").wait_for()
        page.click("#start")
        subject.locator("#left", has_text="0:02").wait_for()
        during = subject.screenshot()
        subject.locator("#result li").first.wait_for()
        _save("practice", during, subject)


def report(browser: "Browser", folder: Path) -> None:
    simulate = "simulate --protocol resonance-slide --resonance-rate 5.5 --sensors ecg,belt --out S01.xdf"
    _front_page(browser, "resonance", folder, simulate, "analyze S01.xdf --out out")


def study(browser: "Browser", folder: Path) -> None:
    groups = {seed: ("control", "trained")[seed % 2] for seed in range(1, 13)}
    (folder / "data").mkdir()
    rows = "".join(f"S{seed}.xdf,S{seed},{group}\n" for seed, group in groups.items())
    (folder / "data/subjects.csv").write_text(f"file,subject,group\n{rows}", encoding="utf-8")
    commands = [
        f"simulate --protocol none --duration 300 --sensors ecg,belt --seed {seed} --out data/S{seed}.xdf "
        f"--arrhythmia {(0.02 if group == 'trained' else 0.006) + seed / 3000}"
        for seed, group in groups.items()
    ]
    _front_page(browser, "study", folder, *commands, "study data --out out")


def ward(browser: "Browser", folder: Path) -> None:
    (folder / "limits.toml").write_text("[alerts]\nheart_high_bpm = 95\n", encoding="utf-8")
    with ExitStack() as stack:
        options = f"--mqtt {stack.enter_context(Mosquitto(folder)).url} {_SERVED}"
        screen = _open(browser, stack.enter_context(Running(folder, f"ward --expect 4 {options}")).says(_URL))
        for bed, record in enumerate(("05", "02", "06"), 1):
            command = (
                f"replay {_DATA}/bedside/bidmc_{record}.edf --bed {bed} --config limits.toml --out {bed} {options}"
            )
            page = _open(browser, stack.enter_context(Running(folder, command)).says(_URL))
            page.evaluate("command({seek: 300})")
        page = _open(browser, stack.enter_context(Running(folder, f"demo --bed 5 {options}")).says(_URL))
        page.wait_for_timeout(45_000)
        page.fill("#note", "Turned onto the left side")
        page.press("#note", "Enter")
        page.wait_for_timeout(4000)
        _save("bedside", page)
        _save("ward", screen)


if __name__ == "__main__":
    takers = {one.__name__: one for one in (dashboard, triggers, experiment, practice, report, study, ward)}
    for name in sys.argv[1:] or takers:
        with tempfile.TemporaryDirectory() as place, chromium() as launched:
            takers[name](launched, Path(place))
