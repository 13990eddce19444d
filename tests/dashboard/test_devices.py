"""A bed reads its own devices, and no neighbour's."""

import gc
import json
from contextlib import closing
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.lsl import known_devices
from breathsync.stream.lsl.known_devices import KnownDevices
from breathsync.stream.lsl.library import configure
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.simulation.rehearsal import Rehearsal
from breathsync.stream.ward.bed.bed_folder import BedFolder
from support.devices import Device, heart
from support.needs import uses_lsl
from support.signals import ecg_at, header

pytestmark = uses_lsl  # Beds on one computer know of each other, so these take turns too.


def fast_heart(times_s):
    return ecg_at(times_s % 0.6, [0.3])[:, None]


def stream(name, host="here", labels=("ECG",)):
    return header(name, labels, host=host, uid=f"{name}@{host}")


@pytest.fixture
def new_bed(tmp_path, monkeypatch):
    monkeypatch.setattr(known_devices, "_GRACE_S", -1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # The beds' lock lies there.
    monkeypatch.setattr(known_devices.socket, "gethostname", lambda: "here")
    return lambda **named: KnownDevices(tmp_path, ChannelSelection(**named))


def test_a_lone_bed_takes_the_one_stream_of_its_own_computer_and_then_never_another(new_bed):
    bed, own, far = new_bed(), stream("Strap"), stream("Belt", "next door", ["Resp"])
    markers = replace(stream("notes", "next door"), sample_format="string")
    assert bed.sort_out([own, far, markers]) == {own.uid} and bed.offered == (far,)
    assert not bed.sort_out([own, stream("Spare")])
    bed.remember(own, ["ecg"])
    del bed
    bed, twin = new_bed(), stream("Strap", "next door")
    assert bed.sort_out([own, twin, stream("Spare")]) == {own.uid}
    assert not bed.sort_out([twin, stream("Spare")]) and bed.accept(twin.uid) == "Strap"
    assert bed.sort_out([own, twin, markers]) == {twin.uid, markers.uid}


def test_a_bed_takes_nothing_unasked_beside_a_demo(new_bed):
    def is_taken():
        gc.collect()  # An earlier bed holds its lock until it is collected.
        return bool(new_bed().sort_out([stream("Amplifier", labels=["O1"])]))

    configure(local=True)
    assert is_taken()
    with Rehearsal(Subject()).seated(lambda: None):
        assert not is_taken()
    assert is_taken()


def test_a_streams_name_chooses_it_but_a_label_does_not(new_bed):
    far = stream("Strap", "next door")
    assert new_bed(ecg="Strap/ECG").sort_out([far]) == {far.uid} and not new_bed(ecg="ECG").sort_out([far])


def test_a_damaged_list_of_devices_is_refused(new_bed, tmp_path):
    (tmp_path / "devices.json").write_text("{")
    with pytest.raises(InputError, match="choose the devices again"):
        new_bed()


def test_two_beds_that_start_together_take_nothing_unasked_and_remember_what_they_are_given(programs, page):
    def start(name):
        return programs.start("monitor", "--bed", name, "--out", name, "--no-browser", "--port", 0)

    def choose(screen, name):
        screen.locator("#offers li", has_text=name).get_by_role("button").click()

    beds, screens = [start(name) for name in "AB"], [page, page.context.new_page()]
    with Device(header("<b>first", ["ECG"]), heart):
        for bed, screen in zip(beds, screens, strict=True):
            screen.on("dialog", lambda dialog: dialog.accept())
            screen.goto(bed.url)
            expect(screen.locator("#offers")).to_contain_text("“<b>first” on")
            expect(screen.locator("#heart .number")).to_have_text("–")
        choose(screens[0], "first")
        expect(screens[0].locator("#heart .number")).to_have_text("75")
        with Device(header("second", ["ECG"]), fast_heart):
            choose(screens[1], "second")
            expect(screens[1].locator("#heart .number")).to_have_text("100")
            beds[0].process.kill()
            beds[0].process.wait()
            page.goto(start("A").url)
            expect(page.locator("#heart .number")).to_have_text("75")
        expect(screens[1].locator("#devices summary")).to_contain_text("second. Is one of these")
        expect(screens[1].locator("#heart .number")).to_have_text("–")


def test_a_device_that_replaces_another_begins_a_new_recording_in_the_same_stay(programs, page, tmp_path):
    def state():
        return json.loads(bed.ask("/bedside/state")[1])

    bed = programs.start("monitor", "--bed", 1, "--subject", "P1", "--out", "bed", "--no-browser", "--port", 0)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(bed.url)
    page.get_by_role("button", name="New patient").click()
    page.fill("#code", "P2")
    page.press("#code", "Enter")
    expect(page.locator("#patient")).to_contain_text("P2")
    with Device(header("first", ["ECG"]), heart):  # The bed must not take its own earlier run for a neighbour.
        expect(page.locator("#heart .number")).to_have_text("75")
    page.fill("#note", "before the change")
    page.press("#note", "Enter")
    expect(page.locator("#entries")).to_contain_text("before the change")
    stay = state()["stay"]
    with Device(header("second", ["ECG"]), fast_heart):
        page.locator("#offers li", has_text="second").get_by_role("button").click()
        expect(page.locator("#heart .number")).to_have_text("100")
    assert state()["stay"] == stay
    expect(page.locator("#entries")).to_contain_text("before the change")
    recordings = sorted(path.name for path in (tmp_path / "bed").glob("*.xdf"))
    assert recordings == ["sub-P2_ses-1_run-01.xdf", "sub-P2_ses-1_run-02.xdf"]
    bed.process.kill()
    bed.process.wait()
    with closing(BedFolder("1", tmp_path / "bed", subject="P1")) as restarted:
        assert restarted.subject == "P2"
