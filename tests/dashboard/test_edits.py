"""No edit is lost or made by accident, whatever is pressed and however many pages and programs there are."""

import json
import random

import pytest
from playwright.sync_api import expect

from support.programs import wait_for
from validation.nights import write_night
from validation.reviewing import drag, go_to, place, wait_until_still

ECG, BREATHING = 1, 2  # The close-up's lanes.


@pytest.fixture
def night(data, tmp_path):
    return write_night(data, tmp_path / "night.edf", 300)


def replay(programs, night, out="out"):
    return programs.start("replay", night.path, "--no-browser", "--port", 0, "--out", out)


def bench(page, url, at_s=30):
    page.goto(url)
    if not page.evaluate("sessionStorage.bench"):
        page.get_by_text("Look closely").click()
    page.get_by_role("button", name="Mark bad").click()
    wait_until_still(page)
    go_to(page, "4:50")  # The close-up then centres on the next place.
    wait_until_still(page)
    go_to(page, f"{at_s:.0f}")
    wait_until_still(page)
    return page


def saved(night):
    path = night.path.with_name("night.edf.edits.json")
    return json.loads(path.read_text(encoding="utf-8"))["edits"] if path.exists() else []


def starts_s(night):
    return [round(edit["start_s"]) for edit in saved(night)]


def mark(page, start_s, lane=ECG, length_s=1):
    drag(page, start_s, start_s + length_s, lane)
    wait_until_still(page)


def test_undo_takes_back_only_this_pages_edits_says_which_and_can_be_redone(programs, night, page):
    url = replay(programs, night).url
    other = bench(page.context.new_page(), url)
    bench(page, url)
    mark(page, 20)
    mark(page, 23)
    mark(other, 26)
    page.locator("#undo").click()
    expect(page.locator("#objection")).to_contain_text("Undone at 0:2")
    assert starts_s(night) == [20, 26]
    page.keyboard.press("Space")
    expect(page.locator("#play")).to_have_text("Pause")
    page.keyboard.press("Space")
    expect(page.locator("#play")).to_have_text("Resume")
    assert starts_s(night) == [20, 26]

    page.reload()
    wait_until_still(page)
    page.locator("#speed").focus()
    page.keyboard.press("Control+Shift+Z")
    expect(page.locator("#objection")).to_contain_text("Redone")
    assert starts_s(night) == [20, 26, 23]
    for _ in range(3):
        page.keyboard.press("Control+Z")
    expect(page.locator("#objection")).to_contain_text("no edit of its own")
    assert starts_s(night) == [26]


def test_two_replays_share_their_edits_and_a_file_that_is_gone_is_written_again(programs, night, page, tmp_path):
    first, second = replay(programs, night), replay(programs, night, "other")
    other = bench(page.context.new_page(), second.url)
    mark(bench(page, first.url), 20)
    expect(other.get_by_role("button", name="Edits 1")).to_be_visible()
    second.process.kill()

    night.path.with_name("night.edf.edits.json").rename(tmp_path / "elsewhere.json")
    expect(page.locator("#unsaved")).to_contain_text("night.edf.edits.json has been moved or deleted")
    mark(page, 24)
    assert starts_s(night) == [20, 24]
    expect(page.locator("#unsaved")).to_be_hidden()
    night.path.with_name("night.edf.edits.json").unlink()
    page.get_by_role("button", name="Save them again").click()
    wait_for(lambda: starts_s(night) == [20, 24])


def test_a_margin_takes_no_edit_and_bad_breathing_settles_no_doubt_about_the_heart(programs, night, page):
    bench(page, replay(programs, night).url, night.missed_s)
    doubt = page.locator("#listed .go", has_text="A beat may be missing")
    count = doubt.count()
    page.get_by_role("button", name="Add").click()
    page.mouse.click(page.locator("#closeup").bounding_box()["x"] + 40, place(page, night.missed_s, BREATHING)[1])
    wait_until_still(page)
    assert not saved(night)
    page.get_by_role("button", name="Mark bad").click()
    mark(page, night.missed_s - 3, BREATHING, 6)
    expect(doubt).to_have_count(count)
    mark(page, night.missed_s - 3, ECG, 6)
    expect(doubt).to_have_count(count - 1)


class Tab:
    """A page, and the edits that it should be able to undo and redo."""

    def __init__(self, page):
        self.page, self.done, self.undone = page, [], []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_walk_over_every_control_of_the_replay_loses_no_edit(programs, night, page, seed):
    dice, program, expected = random.Random(seed), replay(programs, night), []
    tabs = [Tab(bench(one, program.url)) for one in (page, page.context.new_page())]
    harmless = [
        *(f"#{name}" for name in ("play", "earlier", "later", "wider", "closer", "all", "strip", "seek")),
        *(f"#tabs [data-list={name}]" for name in ("doubts", "events", "edits")),
        *(f"#tools [data-tool={name}]" for name in ("look", "add", "move", "delete", "condition")),
    ]
    moves = [*harmless, "speed", "keys", "keys", "reload", "reload", *["edit"] * 10, *["undo"] * 6, *["redo"] * 4]
    for move in dice.sample(moves, len(moves)):
        tab = dice.choice(tabs)
        if move == "edit":
            tool = dice.choice(["mark_bad", "condition", "flip"])
            if tool == "flip":
                wait_until_still(tab.page)
                tab.page.locator("#flip").click()
            else:
                tab.page.locator(f"#tools [data-tool={tool}]").click()
                if tool == "condition":
                    tab.page.locator("#condition").fill(f"c{len(expected)}")
                wait_until_still(tab.page)
                start_s, end_s = map(float, tab.page.locator("#closeup").get_attribute("data-span").split())
                from_s = start_s + dice.uniform(0.1, 0.7) * (end_s - start_s)
                drag(tab.page, from_s, from_s + 0.05 * (end_s - start_s), dice.choice([ECG, BREATHING]))
            wait_until_still(tab.page)
            assert len(saved(night)) == len(expected) + 1
            expected.append(saved(night)[-1])
            tab.done.append(expected[-1])
            tab.undone.clear()
        elif move in ("undo", "redo"):
            tab.page.locator("#closer").focus()
            tab.page.keyboard.press("Control+Z" if move == "undo" else "Control+Y")
            if move == "undo" and tab.done:
                tab.undone.append(tab.done.pop())
                expected.pop(len(expected) - 1 - expected[::-1].index(tab.undone[-1]))
            elif move == "redo" and tab.undone:
                tab.done.append(tab.undone.pop())
                expected += [tab.done[-1]] if expected[-1:] != tab.done[-1:] else []
        elif move == "reload":
            tab.page.reload()
        elif move == "speed":
            tab.page.select_option("#speed", dice.choice(["0.5", "5", "max"]))
        elif move == "keys":
            tab.page.locator("#wider").focus()
            for key in dice.choices(["Space", "n", "p", "+", "-", "ArrowLeft", "ArrowRight", "Escape"], k=5):
                tab.page.keyboard.press(key)
        else:
            tab.page.locator(move).click()
        wait_until_still(tab.page)
        assert saved(night) == expected, move
    for tab in tabs:
        expect(tab.page.get_by_role("button", name=f"Edits {len(expected)}")).to_be_visible()
    assert expected and program.process.poll() is None and "Traceback" not in program.output
