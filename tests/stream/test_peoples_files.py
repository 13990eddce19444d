"""The small inputs of the shared data with their right values, the binary formats, BIDS, and roles by evidence."""

import gzip
import json
import re

import mne
import numpy as np
import pandas as pd
import pytest
import vitaldb
from eeglabio.raw import export_set
from scipy.io import savemat, wavfile

from breathsync.stream.config.config_file import load_config
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.study.file_search import search
from support.body import BELT, ECG, NOISE, RATE_HZ, TIMES_S, assert_is_the_body, opened, roles
from support.files import contents
from support.needs import posix_only
from support.replays import replayed

# Seconds, heart rate and breathing rate, from the README of the data. None is not stated there.
LISTED = {
    "faults/burst_unix.csv.gz": (60, 72, 12),
    "faults/burst_openbci.txt.gz": (60, 72, 12),
    "faults/polar_overlap.txt.gz": (60, 72, None),
    "faults/openbci_ms_stamps.txt": (8, 72, None),
    "faults/acqknowledge_min.txt": (60, 72, 12),
    "faults/shimmer_formatted.csv": (None, 72, 12),
    "faults/empatica_IBI.csv": (None, 72, None),
    "faults/drifting_intervals.txt": (None, 75, None),
    "faults/psg_labels.edf": (60, 72, 12),
    "faults/xdf_two_marker_channels.xdf": (None, 72, 12),
    "faults/edf_latin1_note.edf": (60, 72, 12),
    "faults/bv_renamed.vhdr": (60, 72, 12),
    "faults/wfdb_year.hea": (60, 72, 12),
    "faults/rr_1024.csv": (None, 68.3, None),
    "faults/rr_garbage.txt": (300.5, None, None),
    "faults/beat_times_ms.txt": (None, 143, None),
    "faults/commented_intervals.txt": (300, 72, None),
    "faults/workbook_with_ibi_sheet.xlsx": (300, 72, None),
    "faults/labchart_16bit.mat": (60, None, 12),
    "faults/kubios.mat": (240, 75, None),
    "faults/fieldtrip_trials.mat": (30 * 2 + 29 * 5, None, None),
    "formats/labchart_blocks.mat": (225, 64, None),
    "formats/hexoskin_rr.csv": (None, 72.4, None),
    "formats/hexoskin_ecg.wav": (None, 72.6, None),
    "formats/apple_watch.csv": (30, 75.9, None),
    "formats/capnobase.mat": (480, 102, 19.2),
    "formats/breathmetrics.mat": (660, None, 12),
    "formats/sleep_study.edf": (120, 67.8, 16.9),
    "formats/logger_pro.txt": (20, None, 30),
    "formats/biosppy_resp.txt": (60, None, 19.8),
    "formats/OSmontage1A.txt": (245, 75.4, None),
}


@pytest.mark.parametrize("name", LISTED)
def test_each_listed_file_gives_its_right_values_with_no_options(data, name):
    seconds, heart, breathing = LISTED[name]
    summary = replayed(opened(data / name)).summary
    assert seconds is None or summary["duration_s"] == pytest.approx(seconds, abs=0.6)
    assert heart is None or summary["heart_rate_bpm"] == pytest.approx(heart, abs=1 if "1024" in name else 2)
    assert breathing is None or summary["breathing_rate_per_min"] == pytest.approx(breathing, rel=0.1)
    assert breathing is None or summary["channels"]["resp"]


@pytest.mark.parametrize("name", ["faults/psg_labels.edf", "formats/sleep_study.edf"])
def test_a_calibration_is_no_belt_and_an_impedance_no_eeg(data, name):
    given = roles(opened(data / name))
    assert (given["Abdomen"], given["ECG"], given["C3"]) == ("resp", "ecg", "eeg")
    assert not [label for label in given if "Imp" in label]


def test_text_in_edf_may_be_utf_8_or_latin_1(data):
    headers = [one.header for one in open_recording(data / "formats/sleep_study.edf").streams.values()]
    assert {"C3 Impédance", "°"} <= {text for one in headers for own in one.channels for text in (own.label, own.unit)}
    assert contents(open_recording(data / "faults/edf_latin1_note.edf"))[1][0][1] == "Augen geöffnet"


def test_a_markers_second_channel_is_kept_and_its_first_still_names_it(data):
    recording = opened(data / "faults/xdf_two_marker_channels.xdf")
    recording.settings = RecordedSettings(conditions=["cue"])
    snapshot = replayed(recording).snapshot
    assert (snapshot.markers[1].text, snapshot.blocks[0].name) == ("cue | trial=05", "cue")


def test_a_blank_channel_in_a_config_is_guessed(data):
    signals = load_config(data / "faults/config_empty_ecg.toml").signals
    assert roles(open_recording(data / "faults/wfdb_year.hea", selection=signals.model_copy()))["ECG"] == "ecg"


def test_streams_shows_what_a_file_holds(programs, data):
    output = programs.run("streams", data / "faults/psg_labels.edf")
    assert re.search(r"lasts 1:00.*ecg +ECG.*unused +Abdomen Cal\n +resp +Abdomen\n", output, re.DOTALL)
    assert "Abdomen Cal (no clear breathing)" in output


SQUARE = 100.0 * (TIMES_S % 1 < 0.5) + NOISE / 30


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ({"ECG I": NOISE, "ECG II": 0 * ECG, "ECG V5": ECG}, {"ECG V5": "ecg"}),
        ({"ECG": 0 * ECG, "AUX1": ECG, "AUX2": NOISE, "AUX3": BELT}, {"AUX1": "ecg", "AUX3": "resp"}),
        ({"ECG": NOISE, "AUX1": ECG, "Resp (rpm)": BELT, "Force": BELT}, {"AUX1": "ecg", "Force": "resp"}),
        ({"ECG": 0 * ECG, "PPG": BELT}, {"PPG": "pulse"}),
        ({"EEGBITREV0": NOISE, "S_ECG_RESP_24BIT": BELT}, {"EEGBITREV0": "eeg", "S_ECG_RESP_24BIT": "resp"}),
        ({"Ch1": ECG + BELT / 4, "Ch2": SQUARE, "EDA": BELT}, {"Ch1": "ecg"}),
        ({"Ch1": SQUARE, "Ch2": NOISE, "EMG": ECG, "Cz": BELT}, {"Cz": "eeg"}),
        ({"ECG": ECG, **{f"Ch{at}": BELT + NOISE for at in range(5)}}, {"ECG": "ecg"}),
    ],
)
def test_a_label_is_a_hint_and_the_samples_are_the_evidence(signals, expected):
    assert roles(opened(signals, RATE_HZ)) == expected


def test_a_channel_that_was_chosen_by_its_samples_is_named():
    warnings = replayed(opened({"AUX1": ECG}, RATE_HZ)).summary["warnings"]
    assert 'The ECG is taken from "AUX1", to judge by its samples. `ecg` chooses another.' in warnings


def raw():
    info = mne.create_info(["heart", "belt"], RATE_HZ, ["ecg", "resp"])
    return mne.io.RawArray(np.array([ECG, BELT]), info, verbose="error")


def write_vital(path):
    file = vitaldb.VitalFile()
    file.dtstart, file.dtend = 1.7e9, 1.7e9 + 60
    for name, wave in (("Monitor/ECG_II", ECG), ("Monitor/RESP", BELT)):
        packets = [{"dt": 1.7e9 + at, "val": one} for at, one in enumerate(wave.astype("f4").reshape(60, -1))]
        file.add_track(name, packets, srate=RATE_HZ)
    file.add_track("Monitor/RR", [{"dt": 1.7e9 + at, "val": 12.0} for at in range(60)])
    file.to_vital(str(path))


def write_sheets(path):
    times = pd.Timestamp("2024-03-05 10:00") + pd.to_timedelta(TIMES_S, "s")
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["rest"]}).to_excel(book, sheet_name="About")
        pd.DataFrame({"When": times, "ECG": ECG / 1000, "Resp": BELT}).to_excel(book, index=False, startrow=2)


BOTH, NAMES = np.column_stack((ECG, BELT)), ["ECG", "Resp"]
PLACES = {"datastart": [[1], [12001]], "dataend": [[12000], [24000]], "samplerate": [[200], [200]]}
WRITERS = {
    "a_raw.fif": lambda path: raw().save(path, verbose="error"),
    "a.set": lambda path: export_set(str(path), BOTH.T / 1e6, RATE_HZ, NAMES),
    "vectors.mat": lambda path: savemat(path, {"ecg": ECG, "resp": BELT, "Fs": RATE_HZ, "peaks": np.arange(71)}),
    "timed.mat": lambda path: savemat(path, {"rec": {"t": TIMES_S, "ecg": ECG, "resp": BELT}}),
    "two clocks.mat": lambda path: savemat(path, {"ecg": ECG, "t": TIMES_S, "resp": BELT[::8], "t_resp": TIMES_S[::8]}),
    "rates.mat": lambda path: savemat(path, {"ecg": {"data": ECG, "fs": 200}, "resp": BELT[::8], "fs_resp": 25}),
    "biopac.mat": lambda path: savemat(path, {"data": BOTH, "labels": NAMES, "isi": 5, "isi_units": "ms"}),
    "labchart.mat": lambda path: savemat(path, {"data": BOTH.T.ravel(), "titles": NAMES, **PLACES}),
    "a.xlsx": write_sheets,
    "a.wav": lambda path: wavfile.write(path, RATE_HZ, BOTH.astype(np.int16)),
    "a.vital": write_vital,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_binary_format_opens_with_no_options_and_is_refused_when_damaged(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert assert_is_the_body(opened(path))["duration_s"] == pytest.approx(60, abs=0.01)
    assert search(tmp_path) == ([path], {})
    path.write_bytes(b"not this format")
    with pytest.raises(InputError, match=name):
        opened(path)


def write_vision(path, markers="", labels=("ECG", "Resp"), named="$b"):
    np.column_stack((ECG, BELT, NOISE, NOISE, NOISE)[: len(labels)]).astype("<i2").tofile(path.with_suffix(".eeg"))
    channels = "".join(f"Ch{at}={label},,1,µV\n" for at, label in enumerate(labels, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={named}.eeg\n"
        f"MarkerFile={named}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(labels)}\n"
        f"SamplingInterval=5000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    title = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    path.with_suffix(".vmrk").write_text(title + markers)


@pytest.mark.parametrize(("resumed", "gap_s"), [("20240305100130000000", 60), ("", 5)])
def test_a_pause_in_brainvision_is_a_gap_and_moves_the_markers(tmp_path, resumed, gap_s):
    markers = f"Mk1=New Segment,,1,1,0,20240305100000000000\nMk2=New Segment,,6001,1,0,{resumed}\nMk3=Note,x,8001,1,0\n"
    write_vision(tmp_path / "a.vhdr", markers)
    ((stamps, _),), found, notices = contents(opened(tmp_path / "a.vhdr"))
    np.testing.assert_allclose(stamps, TIMES_S + gap_s * (TIMES_S >= 30))
    assert found[-1] == (pytest.approx(40 + gap_s), "Note/x")
    assert "paused once" in notices[0]


def test_bids_events_move_with_a_pause(tmp_path):
    write_vision(path := tmp_path / "sub-1_task-a_eeg.vhdr", "Mk1=New Segment,,1,1,0\nMk2=New Segment,,6001,1,0\n")
    (tmp_path / "sub-1_task-a_events.tsv").write_text("onset duration value\n40 0 go\n")
    assert contents(opened(path))[1][-1] == (45, "go")


def test_an_appended_biopac_segment_follows_a_gap(data, monkeypatch):
    import bioread

    file = bioread.read_file(str(path := data / "formats/physio-5.0.1.acq"))
    first, later = file.event_markers[0], file.event_markers[-1]
    later.type_code, later.date_created_utc = "apnd", first.date_created_utc + pd.Timedelta(seconds=100)
    whole_s = open_recording(path).duration_s
    monkeypatch.setattr(bioread, "read_file", lambda _: file)
    gap_s = 100 - later.sample_index / file.samples_per_second
    assert open_recording(path).duration_s == pytest.approx(whole_s + gap_s)


def test_raws_that_mne_joined_are_parted():
    assert opened(mne.concatenate_raws([raw(), raw()], verbose="error")).duration_s == pytest.approx(125)


@pytest.fixture
def dataset(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    (eeg := tmp_path / "sub-01/eeg").mkdir(parents=True)
    write_vision(eeg / "sub-01_task-a_eeg.vhdr", labels=("Fp1", "E64", "Cz", "Pz", "F7"), named="old")
    types = "name\ttype\tstatus\nFp1\tECG\tgood\nE64\tRESP\tgood\nCz\tEEG\tgood\nPz\tEEG\tbad\nF7\tVEOG\tgood\n"
    (eeg / "sub-01_task-a_channels.tsv").write_text(types)
    (eeg / "sub-01_task-a_events.tsv").write_text("onset\tduration\ttrial_type\n5\t0\tgo\n")
    (func := tmp_path / "sub-02/func").mkdir(parents=True)
    rows = "".join(f"  {a:.0f}   {b:.0f}\n" for a, b in BOTH)
    (func / "sub-02_task-a_physio.tsv.gz").write_bytes(gzip.compress(rows.encode()))
    (tmp_path / "task-a_physio.json").write_text(json.dumps({"SamplingFrequency": RATE_HZ, "Columns": NAMES}))
    return tmp_path


def assert_reads_whole(dataset):
    eeg, physio = map(opened, search(dataset).recordings)
    assert (roles(eeg), contents(eeg)[1]) == ({"Fp1": "ecg", "E64": "resp", "Cz": "eeg"}, [(5, "go")])
    assert_is_the_body(physio)


def test_bids_gives_types_and_events_though_macos_has_left_its_files(dataset):
    for path in [one for one in dataset.rglob("*") if one.is_file()]:
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7Mac OS X\xff")
    assert_reads_whole(dataset)
    (dataset / "sub-02/func/sub-02_task-a_physio.dcm").write_text("?")
    passed_over = {path.name: why for path, why in search(dataset).passed_over.items() if path.name[0] != "."}
    assert passed_over.keys() == {"dataset_description.json", "sub-02_task-a_physio.dcm"}


@posix_only
def test_datalads_links_open_and_one_without_content_says_how_to_get_it(dataset):
    (annex := dataset / ".git/annex/objects").mkdir(parents=True)
    for at, path in enumerate([*dataset.glob("sub-*/*/*")]):
        path.symlink_to(path.rename(annex / f"MD5E-{at}{''.join(path.suffixes)}"))
    assert_reads_whole(dataset)
    (path := next(dataset.glob("sub-02/*/*"))).resolve().unlink()
    with pytest.raises(InputError, match="datalad get"):
        opened(path)
