from dataclasses import replace

import numpy as np
import pytest

from breathsync.dsp.measures.coupling import Mcr
from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.events import Samples, Tick
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import held_track, marker_track
from breathsync.stream.session.backlog import Backlog
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.programs import table
from support.replays import replayed
from support.signals import analysed, header
from validation.recordings import RATES, replay_summary
from validation.runs import virtual_person


@pytest.fixture(scope="module")
def recording():
    person = virtual_person(Subject(seed=2), 330, None)
    tracks = [
        held_track(header(label, [label], one.rate_hz), np.arange(len(one.values)) / one.rate_hz, one.values[:, None])
        for label, one in (("ECG", person.ecg), ("Resp", person.resp), ("=Fp1()", person.eeg["Fp1"]))
    ]
    made = TrackRecording("made", tracks)
    made.assign_roles(ChannelSelection(eeg="=Fp1()"))
    return made


@pytest.mark.parametrize("name", RATES)
@pytest.mark.slow
def test_every_real_recording_replays_with_its_known_rates(data, name):
    summary, (heart, breathing) = replay_summary(data, name), RATES[name]
    assert heart is None or summary["heart_rate_bpm"] == pytest.approx(heart, abs=2)
    assert breathing is None or summary["breathing_rate_per_min"] == pytest.approx(breathing, rel=0.1)
    assert len(summary["channels"]["eeg"]) == (19 if "montage" in name else 2 if "sleep" in name else 0)
    assert {pair["verdict"]["kind"] for pair in summary["pairs"].values() if "verdict" in pair} <= {"undecided"}
    assert summary["sweep"] is None
    assert any("high-pass" in warning for warning in summary["warnings"]) == name.startswith("eeg")
    assert any(warning.startswith("ecg: noisy") for warning in summary["warnings"]) == ("v102s" in name)


def test_noise_does_not_drag_the_mean_heart_rate_down(data):
    """The record's other lead, which is clean, has 101.7 in all, and 103.4 in its steady stretches."""
    assert replay_summary(data, "cardiorespiratory/v102s.hea")["heart_rate_bpm"] == pytest.approx(102.5, abs=2)


@pytest.mark.parametrize(("name", "heart"), [("SUB_013.xdf", 83.9), ("sub001.xdf", 76.9)])
def test_a_real_straps_bursts_replay_with_no_gap(data, name, heart):
    summary = replay_summary(data, f"formats/{name}")
    assert summary["heart_rate_bpm"] == pytest.approx(heart, abs=0.5)
    assert not any("gap" in warning for warning in summary["warnings"])


def test_a_clock_reset_in_another_recorders_file_is_one_gap(data):
    reset = open_recording(data / "formats/clock_resets.xdf")
    reset.assign_roles(ChannelSelection(eeg="1"))
    assert [round(bad.end_s - bad.start_s, -1) for bad in analysed(reset.events())[1]["bad_stretches"]] == [270]


def cut_at_random(events):
    random = np.random.default_rng(0)
    for event in events:
        if isinstance(event, Samples):
            cuts = np.sort(random.integers(0, len(event.stamps) + 1, 4))
            for stamps, values in zip(np.split(event.stamps, cuts), np.split(event.values, cuts), strict=True):
                yield replace(event, stamps=stamps, values=values)
        else:
            yield event


def test_any_chunking_gives_the_same_results(recording):
    expected = analysed(recording.events(1000))[1]
    assert any(hasattr(window.get(Mcr), "mcr") for window in expected["windows"])
    for events in (recording.events(0.037), cut_at_random(recording.events(7.3))):
        assert analysed(events)[1] == expected


def test_any_chunking_gives_the_same_results_on_a_link_whose_delay_wanders(data):
    strap = open_recording(data / "faults" / "xdf_wandering_delay.xdf", selection=ChannelSelection())
    expected = analysed(strap.events(1000))[1]
    assert len(expected["beats_s"]) == pytest.approx(188, abs=1)
    for events in (strap.events(0.037), cut_at_random(strap.events(7.3))):
        assert analysed(events)[1] == expected


def test_hurrying_through_a_file_with_gaps_and_markers_changes_no_finding(recording):
    ecg, belt, _ = recording.tracks
    ((stamps, values),) = belt.blocks()
    kept = (stamps < 100.5) | (stamps > 131.3)
    notes = marker_track("notes", [(20.1, "a"), (200.7, "BAD", 9.0)])
    gapped = TrackRecording("gapped", [ecg, held_track(belt.header, stamps[kept], values[kept]), notes])
    gapped.assign_roles(ChannelSelection())
    expected, hurried = analysed(gapped.events())[1], list(gapped.resumed({}, goal=lambda: np.inf))
    assert {one.alert.kind for one in expected["alerts"]} == {"stream_lost"}
    assert sum(isinstance(one, Tick) for one in hurried) < 1.5 * gapped.duration_s
    assert analysed(hurried)[1] == expected


def test_each_row_has_a_number_or_a_reason_and_no_cell_is_a_formula(recording, tmp_path):
    summary = replayed(recording, tmp_path).summary
    rows = table(tmp_path, "windows")
    assert list(summary["pairs"]) == ["resp~heartbeat", "resp~hrv", "resp~eeg:=Fp1()"]
    assert [int(row["time_s"]) for row in rows if row["pair"] == "resp~hrv"] == list(range(1, 331))
    assert all(bool(row["gamma"]) == bool(row["p_value"]) != bool(row["reason"]) for row in rows)
    assert {row["pair"] for row in table(tmp_path, "epochs")} >= {"resp~hrv", "resp~eeg:=Fp1()"}
    assert not any(cell.startswith("=") for row in rows for cell in row.values())


def test_a_full_backlog_drops_samples_and_never_blocks():
    backlog, batch = Backlog(most_bytes=20_000), [Samples(1, np.zeros(1000), np.zeros((1000, 1))), Tick(0.0)]
    for _ in range(100):
        backlog.put(batch)
    backlog.put(None)
    assert backlog.overflowed
    assert len(list(iter(backlog.get, None))) == 3
