"""A trial's whole path on virtual subjects, as docs/practice.md has it."""

import json
import re
import signal

import pytest
from playwright.sync_api import expect

from breathsync.stream.formats.opening import open_recording
from support.experiments import SILENT
from support.needs import posix_only, uses_lsl
from support.pages import PHONE, flaws, on_first_screen, open_report
from support.programs import summary, table

SLIDE = '[[block]]\nkind = "sweep"\nfrom_per_min = 12\nto_per_min = 7\nduration_s = 300\n'
VISIT = '[[block]]\nname = "practice"\nkind = "fixed"\nrate_per_min = 9\nduration_s = 30\n'
ARMS = "subject,arm,practice\nS1,placebo,sham\nS2,placebo,\nS3,placebo,\nS4,training,own\nS5,training,\nS6,training,\n"
FEW_SIGNALS = "--sensors", "ecg,belt"


def record_earlier_runs(programs, folder):
    """Finding a rate takes minutes, and a study needs more people than can sit through a test."""
    for name, text in {"slide.toml": SLIDE, "visit.toml": VISIT, "arms.csv": ARMS}.items():
        (folder / name).write_text(text)
    first = "sessions/sub-S1_ses-1_run-01"
    programs.run("simulate", "--protocol", "slide.toml", "--resonance-rate", 9.5, *FEW_SIGNALS, "--out", "slide.xdf")
    programs.run("replay", "slide.xdf", "--headless", "--out", first)
    for seed, name in enumerate(f"sub-S{subject}_ses-{visit}_run-01" for subject in range(2, 7) for visit in (1, 2)):
        programs.run(
            "simulate", "--protocol", "visit.toml", "--seed", seed, *FEW_SIGNALS, "--out", f"sessions/{name}.xdf"
        )
    return round(summary(folder / first)["resonance"]["rate_per_min"], 1)


@pytest.mark.slow
@uses_lsl
@posix_only
def test_a_trial_from_the_rate_to_the_studys_figure(programs, page, tmp_path):
    rate = record_earlier_runs(programs, tmp_path)
    assert rate == pytest.approx(9.5, abs=0.6)
    program = programs.start("experiment", "--demo", "--out", "sessions", "--no-browser", "--port", 0, **SILENT)
    page.on("dialog", lambda question: question.accept())
    page.goto(program.url)
    subject, told = page.context.new_page(), []
    subject.set_viewport_size(PHONE)
    subject.goto(program.url + "subject")
    expect(page.locator("#check-ecg")).to_contain_text("Good")
    page.get_by_role("button", name="None").click()
    page.get_by_label("Subject code").fill("S1")
    page.get_by_label("Count-in").fill("1")
    page.select_option("#protocol", "practice")
    expect(page.locator("#known")).to_contain_text(f"The rate of S1 is {rate:g}")
    page.get_by_label("Length").fill("0.55")
    page.get_by_label("Inhale share").fill("0.4")
    page.select_option("#protocol", "resonance-slide")
    page.click("#start")
    expect(page.locator("#pacer .cue")).to_contain_text("hale")
    page.click("#pace")

    page.get_by_role("button", name=f"Practise: own rate {rate:g}").click()
    expect(page.locator("#practice")).to_contain_text("The arm is hidden")
    expect(subject.locator("#score b")).to_have_text(re.compile(r"\d"))
    for wave in ("guide", "breathing", "heart"):
        assert subject.locator(f"#waves .{wave}").get_attribute("d").count("L") > 80
    told += [program.ask("/subject/state")[1], subject.content(), page.evaluate("document.body.innerText")]
    assert on_first_screen(subject, "footer") and not flaws(subject)
    expect(subject.locator("#result")).to_contain_text("That is your first score")
    first_score = subject.locator("#result b").text_content()
    page.click("#next")
    expect(subject.locator("#result")).to_be_hidden()

    page.get_by_label("Subject code").fill("S9")
    page.select_option("#protocol", "practice")
    expect(page.locator("#arm")).to_contain_text("gives S9 no arm")
    page.get_by_label("Subject code").fill("S1")
    expect(page.locator("#folder")).to_contain_text("sub-S1_ses-2_run-01")
    expect(page.locator("#rate")).to_have_attribute("placeholder", f"{rate:g}")
    told.append(program.ask("/setup/state")[1])
    page.uncheck("#hide-arm")
    expect(page.locator("#arm")).to_contain_text("placebo")
    expect(page.locator("#check-ecg")).to_contain_text("Good")
    page.fill("#rate", "45")
    page.click("#start")
    expect(page.locator("#rate")).to_be_focused()
    page.fill("#rate", "14")
    page.get_by_label("Length").fill("0.38")
    page.click("#start")
    expect(page.locator("#practice")).to_contain_text("14 a minute, with sham feedback")
    expect(subject.locator("#result li")).to_have_text([re.compile(f"Session 1, .*{first_score}"), re.compile("Now")])
    expect(page.locator("#practice tr")).to_have_count(3)
    told += [program.ask("/subject/state")[1], subject.content()]
    assert not flaws(subject)
    expect(page.locator("#outcome")).to_contain_text("The run is saved")
    program.process.send_signal(signal.SIGINT)
    program.ends()
    assert not re.search(r"(?i)sham\b|placebo", json.dumps(told))

    folder = tmp_path / "sessions/sub-S1_ses-1_run-03"
    first = summary(folder)
    assert (first["practice"]["shown_score"], first["practice"]["rate_per_min"]) == (int(first_score), rate)
    assert first["protocol"]["blocks"][0]["inhale_share"] == 0.4
    assert open_recording(folder / f"{folder.name}.xdf").settings.practice.arm == "placebo"

    programs.run(
        "study", "sessions", "--subjects", "arms.csv", "--primary", "practice/sdnn_ms", "--workers", 1, "--out", "study"
    )
    practised = [row for row in table(tmp_path / "study", "heart") if row["name"] == "practice" and row["sdnn_ms"]]
    assert sorted(row["subject"] + row["session"] for row in practised) == [f"S{n}{k}" for n in "123456" for k in "12"]
    assert "group:session" in {row["term"] for row in table(tmp_path / "study", "models")}
    open_report(page, tmp_path / "study/report.html")
    expect(page.locator("figure.course").first).to_be_visible()
