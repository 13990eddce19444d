import csv
import gzip
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyedflib
import pytest

from breathsync.dsp.kinds import EEG
from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Opened
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.outputs.export.edf_writer import write_edf
from breathsync.stream.outputs.export.gathering import gather
from breathsync.stream.outputs.export.table_writers import write_bids, write_csv
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.roles.guess import guess_role
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.simulation.virtual_devices import Simulation
from support.files import contents, made
from support.programs import summary
from support.replays import replayed
from support.signals import header

MARKERS = [(1.5, "=cmd|' /C calc'!A0"), (20.25, "Augen zu, Müller")]


def wave(rate_hz, seconds=50):
    return np.sin(np.arange(round(seconds * rate_hz)) / rate_hz)


def holed(rate_hz):
    return np.where(np.arange(len(wave(rate_hz))) // 20 == 7, np.nan, wave(rate_hz))


@pytest.fixture(scope="module")
def content():
    recording = made({"ECG": (130, holed(130)), "=Resp": (12.5, wave(12.5))}, MARKERS)
    recording.assign_roles(ChannelSelection())
    return gather(recording, math.inf)


@pytest.mark.parametrize("rates_hz", [(130,) * 3, (12.5,) * 3, (129.94,) * 3, (130, 12.5, 129.94)], ids=str)
def test_a_second_library_reads_the_same_values_and_durations_from_edf(tmp_path, rates_hz):
    waves = np.full(len(wave(rates_hz[0])), 3.3), 1e-5 * wave(rates_hz[1]), holed(rates_hz[2])
    signals = dict(zip(["flat", Channel("tiny", unit="V"), "holed"], zip(rates_hz, waves, strict=True), strict=True))
    (path,) = write_edf(gather(made(signals, MARKERS), math.inf), tmp_path / "out.edf", "")
    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.getFileDuration() == pytest.approx(50, abs=0.01)
        for at, (rate_hz, values) in enumerate(signals.values()):
            assert reader.getSampleFrequency(at) == pytest.approx(rate_hz, rel=1e-6)
            known = np.isfinite(values)
            np.testing.assert_allclose(reader.readSignal(at)[known], values[known], atol=5e-4 * np.nanmax(values))
        onsets_s, _, texts = reader.readAnnotations()
    assert set(MARKERS) <= set(zip(onsets_s, texts, strict=True))
    np.testing.assert_array_equal(np.isnan(contents(open_recording(path))[0][-1][1][:, -1]), np.isnan(waves[2]))


def test_csv_reads_back_exactly_and_no_cell_is_a_formula(content, tmp_path):
    heart, breathing, events = write_csv(content, tmp_path / "out.csv", "")
    np.testing.assert_allclose(pd.read_csv(heart), np.column_stack((np.arange(6500) / 130, holed(130))), atol=1e-8)
    assert list(pd.read_csv(breathing)) == ["time_s", "'=Resp"]
    with events.open(encoding="utf-8", newline="") as file:
        assert [row["text"] for row in csv.DictReader(file)] == ["'" + MARKERS[0][1], MARKERS[1][1]]
    with pytest.raises(InputError, match="never overwritten"):
        write_csv(content, tmp_path / "out.csv", "")


def test_bids_passes_its_validator_and_reads_back(content, tmp_path):
    for subject in ("S-01", "S-02"):
        paths = write_bids(content, tmp_path / "set", subject=subject, session="1", task="rest", run=1)
    validator = [Path(sys.executable).with_name("bids-validator-deno"), tmp_path / "set", "--json"]
    issues = json.loads(subprocess.run(validator, capture_output=True, text=True).stdout)["issues"]["issues"]
    assert [one for one in issues if one["severity"] == "error"] == []
    with gzip.open(paths[0]) as file:
        np.testing.assert_allclose(pd.read_csv(file, sep="\t", header=None)[0], holed(130), atol=1e-12)
    signals, markers, _ = contents(open_recording(paths[0]))
    assert [len(stamps) for stamps, _ in signals] == [6500, 625]
    assert markers[1] == MARKERS[1]


def test_bids_calls_breathing_ventilation_and_it_reads_back_as_breathing(tmp_path):
    recording = made({"ECG": (130, wave(130)), "Sensor 3": (12.5, wave(12.5))}, [])
    recording.assign_roles(ChannelSelection(resp="Sensor 3"))
    paths = write_bids(gather(recording, math.inf), tmp_path, subject="1", session=None, task="rest", run=None)
    sidecars = [json.loads(path.read_text()) for path in paths if path.name.endswith("_physio.json")]
    assert [told[told["Columns"][0]]["MeasureType"] for told in sidecars] == ["ECG", "Ventilation"]
    headers = [track.header for track in open_recording(paths[0]).tracks]
    assert [guess_role(own, 0) for own in headers if not own.is_markers] == ["ecg", "resp"]


@pytest.mark.slow
def test_a_stream_with_no_samples_stops_no_replay_report_or_export_and_no_host_is_named(programs, tmp_path):
    class WithSilentStream(Simulation):
        def events(self, step_s=0.2):
            yield Opened(9, header("mute", ["Cz2"], host="secret-host"), {0: EEG})
            yield from super().events(step_s)

    write_recording(tmp_path / "in.xdf", WithSilentStream(Subject(), 30, protocol=SWEEP))
    exports = [programs.start("export", "in.xdf", "--to", to, "--out", to) for to in ("edf", "csv", "bids")]
    programs.run("analyze", "in.xdf", "--out", "direct")
    assert all("Wrote" in one.ends() for one in exports)
    assert not any(b"secret" in one.read_bytes() for one in tmp_path.glob("[ecb]*/**/*.*"))
    for exported in ("edf/in.edf", "csv/in.csv", "bids"):
        recording = open_recording(tmp_path / exported, selection=ChannelSelection())
        again = replayed(recording, tmp_path / "again" / exported)
        assert again.summary["heart_rate_bpm"] == pytest.approx(
            summary(tmp_path / "direct")["heart_rate_bpm"], abs=0.02
        )
        assert "csv" in exported or {one.text for one in again.snapshot.markers} >= {"start", "inhale", "exhale"}
