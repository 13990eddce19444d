"""Recordings that something else paced."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import breathsync
from breathsync.dsp import detect_beats
from breathsync.dsp.models.subject import STEP_HZ, Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Samples, Tick
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.cues import CUE_STREAM, describe_protocol
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.recording.protocol_start import find_start
from breathsync.stream.simulation.virtual_devices import Simulation
from breathsync.stream.study.rounds import prepare
from breathsync.tools.commands import study
from validation.paced import RAMPS, belt_of, search_in, start_or_none
from validation.runs import virtual_person

TEXT = """
block = [
    { kind = "fixed", rate_per_min = 18, duration_s = 50 },
    { kind = "rest", duration_s = 20 },
    { kind = "sweep", from_per_min = 7, to_per_min = 14, duration_s = 80 },
]
"""
FIXED = ramp("fixed", 0.2, 0.2, 150)


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "mine.toml").write_text(TEXT)
    return path


@pytest.fixture
def mine(path):
    return find_protocol(str(path))


def belt(protocol, start_s, duration_s):
    return {"Belt": (belt_of(Subject(seed=1), protocol, start_s, duration_s), STEP_HZ)}


class Uncued(Simulation):
    """A session whose pacer never ran, on a clock that does not start at zero."""

    origin = None

    def events(self, step_s=0.2):
        for event in super().events(step_s):
            if isinstance(event, Tick):
                yield Tick(event.now + 5000)
            elif not isinstance(event, Samples):
                yield event
            elif event.stream != CUE_STREAM.stream:
                yield replace(event, stamps=event.stamps + 5000)


def test_a_given_protocol_gives_what_its_recorded_cues_would(mine, path):
    cued = breathsync.analyze(Simulation(Subject(), 155, protocol=mine), eeg="none")
    given = breathsync.analyze(Uncued(Subject(), 155, protocol=mine), eeg="none", protocol=path, protocol_start_s=0)
    for name in ("following", "protocol", "swings"):
        pd.testing.assert_frame_equal(given.tables[name], cued.tables[name], atol=1e-3)
    assert given.summary["protocol"] == cued.summary["protocol"]
    assert given.summary["settings"]["protocol_start_found"] is False


@pytest.mark.parametrize(("start_s", "duration_s"), [(31.3, 200), (-22.0, 150), (45.0, 180)])
def test_the_start_is_found_also_where_the_recording_holds_only_a_part(mine, path, start_s, duration_s):
    results = breathsync.analyze(belt(mine, start_s, duration_s), protocol=path)
    settings = results.summary["settings"]
    assert settings["protocol_start_s"] == pytest.approx(start_s, abs=0.7)
    assert settings["protocol_start_found"]
    assert f"at {settings['protocol_start_s']:.1f} s" in results.summary["warnings"][0]
    assert results.summary["following"]["lag_s"] == pytest.approx(0.4, abs=0.1)
    np.testing.assert_allclose(
        results.tables["protocol"]["start_s"], np.maximum(start_s + np.array([0, 50, 70]), 0), atol=0.7
    )


def test_the_cues_stand_in_for_breathing_beside_a_bare_list_of_intervals():
    protocol, beats_s = find_protocol("resonance-steps"), [0.0]
    while (time_s := beats_s[-1]) < 500:
        phase, rate = protocol.phase(np.array([time_s + 60]))[0], 60 * protocol.rate_hz(time_s + 60)
        beats_s.append(time_s + 0.9 + 0.1 * np.cos(phase) / np.hypot(1, 3 * (rate / 5.5 - 5.5 / rate)))
    intervals = {"RR": 1000 * np.diff(beats_s)}
    results = breathsync.analyze(intervals, protocol="resonance-steps", protocol_start_s=-60)
    assert results.summary["resonance"]["rate_per_min"] == pytest.approx(5.5, abs=0.3)
    assert results.summary["pairs"]["resp~hrv"]["median_gamma"] > 0.9
    assert set(results.tables["windows"]["breathing_source"]) == {"tone"}
    assert "assume that the subject followed" in " ".join(results.summary["warnings"])
    with pytest.raises(InputError, match=r"no measured breathing.*Give `protocol_start_s`"):
        breathsync.analyze(intervals, protocol="resonance-steps")


def test_a_start_that_cannot_be_trusted_is_refused_with_its_cause(mine):
    with pytest.raises(InputError, match='does not follow "mine"'):
        find_start(search_in(belt(mine, 1000, 200)), mine)
    with pytest.raises(InputError, match=r"upside down.*`flip_belt=True`"):
        find_start(search_in({"Belt": -belt(mine, 20, 200)["Belt"][0]}, STEP_HZ), mine)
    steady = search_in({"Belt": -np.cos(0.4 * np.pi * (np.arange(3000) / 10 - 1.4))}, 10)
    with pytest.raises(InputError, match="about as well from"):
        find_start(steady, FIXED)
    with pytest.raises(InputError, match="0 paced breaths"):
        find_start(steady, find_protocol("rest"))
    with pytest.raises(InputError, match="about as well from"):
        find_start(steady, ramp("longer than the recording", 0.2, 0.2, 900))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"protocol_start_s": 3}, "none is named"),
        ({"protocol": "sweep", "protocol_start_s": np.nan}, "should be seconds"),
        ({"protocol": "sweep", "protocol_start_s": "3"}, "should be seconds"),
        ({"protocol": "sweep", "protocol_start_s": 60}, "wholly outside"),
        ({"protocol": "sweep", "protocol_start_s": -1800}, "wholly outside"),
        ({"protocol": "sweep"}, "0 clear breaths"),
        ({"protocol": "swoop"}, "no protocol"),
        ({"protocol": 6}, "name or file"),
    ],
)
def test_a_bad_protocol_or_start_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        breathsync.analyze({"Belt": np.zeros(500)}, 10, **settings)


def test_a_recording_with_cues_is_refused_but_in_a_study_keeps_its_own(mine, monkeypatch):
    with pytest.raises(InputError, match=r"own cues.*Leave out `protocol`"):
        breathsync.analyze(Simulation(Subject(), 5, protocol=mine), protocol="sweep")
    monkeypatch.setattr(study, "name_settings_as_flags", lambda: None)
    given = {"protocol": describe_protocol(FIXED), "protocol_start_s": 1.0, "eeg": "none"}
    for own, name in ((mine, "mine"), (None, "fixed")):
        outcome = study._analyze_in_worker([], Simulation(Subject(), 5, protocol=own), **given)
        assert outcome.summary["protocol"]["name"] == name


def test_a_study_analyses_again_when_the_protocols_file_changes(path, tmp_path, monkeypatch):
    def first_key(*arguments):
        raise LookupError(prepare(*arguments)[0].key)

    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "one.csv").write_text("time,Belt\n0,1\n1,2\n")
    monkeypatch.setattr("breathsync.stream.study.rounds.prepare", first_key)
    given = {"signals": {}, "analysis": {}, "reading": {"rate_hz": None, "encoding": None}}
    given["stretch"] = dict.fromkeys(("from_s", "to_s", "conditions", "edits"))
    keys = []
    for text, start_s in ((TEXT, None), (TEXT + "# A remark", None), (TEXT.replace("18", "17"), None), (TEXT, 0.0)):
        path.write_text(text)
        schedule = {"protocol": str(path), "protocol_start_s": start_s}
        with pytest.raises(LookupError) as raised:
            study.study(tmp_path / "data", tmp_path / "out", schedule=schedule, **given)
        keys.append(raised.value.args[0])
    assert [keys.index(one) for one in keys] == [0, 0, 2, 3]


def test_a_real_volunteer_is_matched_to_the_protocol_of_another_and_to_no_other(data):
    search = search_in(data / "paced" / "marsh_5377.edf")
    assert find_start(search, RAMPS).start_s == pytest.approx(181.5, abs=1.5)
    assert not any(start_or_none(search, find_protocol(name)) for name in ("sweep", "karavaev", "resonance-slide"))


@pytest.mark.parametrize(("start_s", "followed"), [(0, True), (30, False)])
def test_a_bare_list_of_intervals_with_a_wrong_start_gives_no_finding(tmp_path, start_s, followed):
    person = virtual_person(Subject(resonance_per_min=6), 600, find_protocol("quick-sweep"))
    beats_s = detect_beats(person.ecg.values, person.ecg.rate_hz)
    np.savetxt(tmp_path / "rr.txt", 1000 * np.diff(beats_s), fmt="%.0f")
    summary = breathsync.analyze(
        tmp_path / "rr.txt", protocol="quick-sweep", protocol_start_s=start_s - beats_s[0]
    ).summary
    verdict, resonance = summary["pairs"]["resp~hrv"]["verdict"], summary["resonance"]
    if followed:
        assert verdict["kind"] == "resonant"
        assert resonance["rate_per_min"] == pytest.approx(6, abs=0.6)
    else:
        assert (verdict["kind"], resonance["rate_per_min"]) == ("undecided", None)
        assert "Check the protocol and its start" in resonance["reason"]
