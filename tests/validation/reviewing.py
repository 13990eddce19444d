"""A replay's page, used as a person uses it. As a program, this takes the pictures of docs/recording.md."""

import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

from PIL import Image

import breathsync
from breathsync.dashboard.words.number_text import clock
from validation.browser import Running, chromium
from validation.nights import NOISE_S, write_night

if TYPE_CHECKING:
    from playwright.sync_api import Page

_LEFT, _RIGHT = 104, 8  # As in drawing.js.
_PATIENCE_S = 300
_IS_STILL = """async () => {
    await review.history.idle
    await commands
    const told = await ask("/review/position")
    return !told.work && !told.seeking && $("#review").dataset.version == told.version
        && $("#closeup").ariaBusy !== "true" && (!told.paused || $("#position").textContent === told.text)
}"""


def wait_until_still(page: "Page") -> None:
    """Wait until nothing is being sought or worked out, and the page shows the result."""
    deadline = time.monotonic() + _PATIENCE_S
    while not page.evaluate(_IS_STILL):
        assert time.monotonic() < deadline, "the review never came to rest"
        time.sleep(0.1)


def place(page: "Page", time_s: float, lane: int, lanes: int = 3) -> tuple[float, float]:
    """Return the point of the close-up at this time, in this lane from the top."""
    (closeup := page.locator("#closeup")).scroll_into_view_if_needed()
    box, (start_s, end_s) = closeup.bounding_box(), map(float, (closeup.get_attribute("data-span") or "").split())
    assert box and start_s <= time_s <= end_s
    x = _LEFT + (box["width"] - _LEFT - _RIGHT) * (time_s - start_s) / (end_s - start_s)
    return box["x"] + x, box["y"] + box["height"] * (lane + 0.5) / lanes


def drag(page: "Page", from_s: float, to_s: float, lane: int) -> None:
    start, end = place(page, from_s, lane), place(page, to_s, lane)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def go_to(page: "Page", typed: str) -> None:
    page.get_by_label("Go to a time").fill(typed)
    page.keyboard.press("Enter")


def take_pictures(data: Path, docs: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        night = write_night(data, Path(folder, "night.edf"), 3600)
        with Running(Path(folder), "replay night.edf --no-browser --port 0") as running:
            (page := browser.new_page(viewport={"width": 1200, "height": 800})).goto(running.says(r"http://\S+"))
            page.click("#play")
            page.get_by_text("Look closely").click()
            wait_until_still(page)
            page.click("[data-list=events]")
            page.locator("#listed .go", has_text="No breath found for 4").click()
            wait_until_still(page)
            page.locator("#review").screenshot(path=docs / "review-pause.png")
            page.click("[data-list=doubts]")
            page.locator("#listed .go", has_text="interval is 2.0").click()
            page.get_by_role("button", name="Add").click()
            wait_until_still(page)
            page.locator("#bench").screenshot(path=docs / "review-beat.png")
            page.mouse.click(*place(page, night.missed_s, 1))
            go_to(page, clock(night.noise_s + 3))
            page.get_by_role("button", name="Mark bad").click()
            wait_until_still(page)
            drag(page, night.noise_s, night.noise_s + NOISE_S + 0.5, 1)
            page.evaluate("commands")
        figure = breathsync.analyze(night.path).figures["signals"]
        figure.save(docs / "review-figure.png", panel="tachogram", overwrite=True)
    for path in docs.glob("review-*.png"):
        (picture := Image.open(path).convert("RGB")).thumbnail((1200, 400 if "figure" in path.name else 800))
        picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(path, optimize=True)


if __name__ == "__main__":
    take_pictures(Path("../shared/data"), Path("docs"))
