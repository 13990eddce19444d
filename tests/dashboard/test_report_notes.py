"""A report's notes: their order, what may be folded, their times and their advice."""

import json
import re
from dataclasses import replace

import edfio
import pytest
from playwright.sync_api import expect

import breathsync
from breathsync.dashboard.words.number_text import in_clock_time
from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Notice, Samples
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.pages import open_report
from validation.runs import virtual_person

SWITCHES = [f"Biofeedback was turned {('on', 'off')[at % 2]} at {70 + at} s." for at in range(8)]
UNKNOWN = [f"Device {at} says something new." for at in range(6)]


def test_notes_are_ordered_by_harm_and_only_harmless_ones_are_folded(programs, page, tmp_path):
    programs.run("simulate", "--out", "in.xdf", "--duration", 300, "--sensors", "ecg,belt")
    recording = open_recording(tmp_path / "in.xdf", selection=ChannelSelection())
    belt = next(stream for stream, one in recording.streams.items() if "resp" in one.roles.values())
    zero = next(event.stamps[0] for event in recording.events() if isinstance(event, Samples))
    recorder = Recorder(tmp_path / "run.xdf", recording.settings, zero)
    for event in (*map(Notice, SWITCHES + UNKNOWN), *recording.events()):
        if isinstance(event, Samples) and event.stream == belt:
            if 185 < event.stamps[0] - zero < 200:
                continue
            event = replace(event, values=-event.values)
        recorder.write(event)
    recorder.close()
    results = breathsync.analyze(tmp_path / "run.xdf")
    results.report(tmp_path / "report.html")
    notes = results.summary["warnings"]
    assert "upside down" in notes[0] and "was lost" in notes[1]

    open_report(page, tmp_path / "report.html")
    shown = page.locator("#warnings li:visible").all_inner_texts()
    assert "upside down" in shown[0] and re.search(r"was lost from 3:0\d to 3:2\d\.", shown[1])
    assert {*UNKNOWN} <= {*shown} and not any("Biofeedback" in text for text in shown)
    expect(page.locator("#facts")).to_contain_text("Partly")
    expect(page.locator("#warnings details")).to_contain_text("Biofeedback was turned on at 1:10.")
    assert not re.search(r"\b(at|[Ff]rom|to|and) \d\d+ s\b", page.locator("#front").text_content())


def flip_by_an_edit(path, label):
    edits = {"format_version": 1, "edits": [{"do": "flip_belt", "channel": label, "falls": True}]}
    path.with_name(f"{path.name}.edits.json").write_text(json.dumps(edits))


def test_a_flip_that_an_edit_made_is_mended_in_the_edits(programs, tmp_path):
    programs.run("simulate", "--out", "in.xdf", "--duration", 300, "--sensors", "ecg,belt")
    flip_by_an_edit(tmp_path / "in.xdf", "Belt")
    told = programs.run("analyze", "in.xdf", "--out", "out")
    assert "upside down" in told and "out of in.xdf.edits.json" in told
    assert "followed: unknown" in told
    assert "flip-belt" not in told and "as the set-up asked" not in told


def test_so_is_one_that_hides_a_protocols_start(tmp_path):
    person, path = virtual_person(Subject(seed=2), 400, find_protocol("resonance-steps")), tmp_path / "a.edf"
    edfio.Edf([edfio.EdfSignal(person.resp.values, person.resp.rate_hz, label="Resp")]).write(path)
    flip_by_an_edit(path, "Resp")
    with pytest.raises(InputError, match=r"upside down.*out of a\.edf\.edits\.json"):
        breathsync.analyze(path, protocol="resonance-steps")


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        (
            "Lost from 65 to 86 s, and from 3700 s on. That is 121 s.",
            "Lost from 1:05 to 1:26, and from 1:01:40 on. That is 2:01.",
        ),
        (
            "A beat at 30.12 s; noisy for 3.9 s and flat for 59 s.",
            "A beat at 0:30.12; noisy for 3.9 s and flat for 59 s.",
        ),
        (
            '"rest" is 10–160 s. It is read at 250 samples a second.',
            '"rest" is 0:10–2:40. It is read at 250 samples a second.',
        ),
        (
            "It was stopped early at 140 s, after 130 of its 600 s.",
            "It was stopped early at 2:20, after 2:10 of its 10:00.",
        ),
        ('"hold 60 s" and "at 5 s" overlap for 70 s.', '"hold 60 s" and "at 5 s" overlap for 1:10.'),
        ("They start from -75 s, and lag 0.2–1.5 s.", "They start from −1:15, and lag 0.2–1.5 s."),
    ],
)
def test_a_notes_times_are_written_as_the_plots_write_them(note, shown):
    assert in_clock_time(note) == shown
