"""A report's notes: their order, what may be folded, their times and their advice."""

import json
import pickle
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
from breathsync.stream.core.wording import Harm, Wording, at_time, harm_of, lasting
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.recorder.recorder import Recorder
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.pages import open_report
from validation.nights import write_night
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
    assert "Did the subject follow? Unknown." in told
    assert "flip-belt" not in told and "as the set-up asked" not in told


def test_so_is_one_that_hides_a_protocols_start(tmp_path):
    person, path = virtual_person(Subject(seed=2), 400, find_protocol("resonance-steps")), tmp_path / "a.edf"
    edfio.Edf([edfio.EdfSignal(person.resp.values, person.resp.rate_hz, label="Resp")]).write(path)
    flip_by_an_edit(path, "Resp")
    with pytest.raises(InputError, match=r"upside down.*out of a\.edf\.edits\.json"):
        breathsync.analyze(path, protocol="resonance-steps")


@pytest.mark.parametrize(
    ("template", "values", "told", "shown"),
    [
        ("{} to {}", (at_time(65, unit=""), at_time(3700)), "65 to 3700 s", "1:05 to 1:01:40"),
        ("at {} or {}", (at_time(30.12, ".2f"), at_time(-75)), "at 30.12 s or -75 s", "at 0:30.12 or −1:15"),
        ("{}, {}, {}", (lasting(3.9, ".1f"), lasting(59), lasting(121)), "3.9 s, 59 s, 121 s", "3.9 s, 59 s, 2:01"),
        ("{} for {}", ("hold at 60 s", lasting(70)), "hold at 60 s for 70 s", "hold at 60 s for 1:10"),
    ],
)
def test_a_notes_times_are_written_as_the_plots_write_them(template, values, told, shown):
    note = pickle.loads(pickle.dumps(Wording(template, *values, harm=Harm.LOSES)))
    assert (note, in_clock_time(note), harm_of(note)) == (told, shown, Harm.LOSES)


def test_the_front_page_tells_of_a_pause_in_breathing(data, tmp_path):
    night = write_night(data, tmp_path / "five.edf", 300)
    assert "<dt>Alerts</dt><dd>1: no breath (1)" in breathsync.analyze(night.path).report().html
