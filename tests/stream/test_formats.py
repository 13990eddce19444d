import itertools
import re
import shutil
import subprocess
import sys
import tracemalloc
from contextlib import suppress

import mne
import numpy as np
import pyedflib
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from breathsync.stream.config.config_file import load_config
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Samples
from breathsync.stream.formats.file_format import Format
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.formats.registry import FORMATS
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.recording.looping import Looped
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.study.file_search import members, search
from support.files import contents, made
from support.replays import replayed
from validation.fuzz import survive
from validation.samples import INTERVALS_MS, RATE_HZ, TEXTS, WAVES, write_samples

SAMPLES = [*TEXTS, "plus.edf", "broken.edf", "own.xdf", "foreign.xdf", "record.hea", "vision.vhdr"]
SAMPLES += ["sub-01_task-rest_physio.json"]
EDITS = st.lists(
    st.tuples(st.integers(0, 700) | st.integers(0, 12_000), st.integers(0, 9), st.binary(max_size=4))
    | st.tuples(st.integers(0, 700), st.integers(0, 3), st.sampled_from([b"9" * 12, b"-1", b"0", b"nan", b"\n", b'"'])),
    min_size=1,
    max_size=5,
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    assert {one.name for one in write_samples(folder)} == set(SAMPLES)
    return folder


def edited(content, edits):
    for at, length, new in edits:
        at %= len(content) + 1
        content = content[:at] + new + content[at + length :]
    return content


@pytest.mark.parametrize("name", [one for one in SAMPLES if one not in ("intervals.txt", "broken.edf")])
def test_every_format_gives_the_same_waves(samples, name):
    signals, markers, _ = contents(open_recording(samples / name))
    stamps, values = next(one for one in signals if one[1].shape[1] == 2)
    np.testing.assert_allclose(values, WAVES, atol=1e-6)
    np.testing.assert_allclose(stamps, np.arange(len(WAVES)) / RATE_HZ, atol=1e-6)
    if name in ("labchart.txt", "openbci.txt", "plus.edf", "own.xdf", "foreign.xdf"):
        assert markers == [(pytest.approx(1), "4" if name == "openbci.txt" else "sigh")]


SAVED = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "empty rows": lambda text: (text.replace("\n", "\n\n", 2) + "\n\n").encode(),
    "title": lambda text: ("Müller, run 2\n" + text).encode("cp1252"),
    "upper case": lambda text: text.upper().encode(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_each_text_format_reads_the_same_however_it_was_saved(samples, tmp_path, name, way):
    (tmp_path / name).write_bytes(SAVED[way](TEXTS[name]))
    np.testing.assert_equal(contents(open_recording(tmp_path / name))[0], contents(open_recording(samples / name))[0])


@pytest.mark.parametrize(
    "row", ["{ms:.0f}", "{s:.3f}", "{comma}", "{end:.3f},{ms:.0f}", "time;RR (s)|{end:.3f};{s:.3f}", "IBI|{ms:.1f}"]
)
def test_intervals_are_read_in_seconds_or_milliseconds(tmp_path, row):
    heading, _, row = row.rpartition("|")
    ends_s = np.cumsum(INTERVALS_MS) / 1000
    rows = (
        row.format(ms=ms, s=ms / 1000, end=end, comma=f"{ms / 1000:.3f}".replace(".", ","))
        for ms, end in zip(INTERVALS_MS, ends_s, strict=True)
    )
    (tmp_path / "beats.csv").write_text("\n".join(filter(None, [heading, *rows])))
    ((stamps, values),) = contents(open_recording(tmp_path / "beats.csv"))[0]
    np.testing.assert_allclose((stamps, values[:, 0]), (ends_s, INTERVALS_MS / 1000))


def test_a_discontinuous_edf_keeps_its_gap(samples):
    ((stamps, values),) = contents(open_recording(samples / "broken.edf"))[0]
    index = np.arange(len(WAVES))
    np.testing.assert_allclose(stamps, index / RATE_HZ + 7 * (index >= 2 * RATE_HZ))
    np.testing.assert_array_equal(values, WAVES)


@pytest.mark.parametrize("name", ["opensignals.txt", "openbci.txt"])
def test_samples_that_a_radio_lost_are_a_gap(tmp_path, name):
    lines = TEXTS[name].splitlines(keepends=True)
    (tmp_path / name).write_text("".join(lines[:-200] + lines[-195:]))
    ((stamps, _),), _, notices = contents(open_recording(tmp_path / name))
    assert stamps[-1] == pytest.approx((len(WAVES) - 1) / RATE_HZ)
    assert "5 lost samples" in notices[0]


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=20)
@given(edits=EDITS)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(samples, tmp_path_factory, name, edits):
    shutil.copytree(samples, folder := tmp_path_factory.mktemp("damaged"), dirs_exist_ok=True)
    (folder / name).write_bytes(damaged := edited((samples / name).read_bytes(), edits))
    survive(folder / name)
    assert (folder / name).read_bytes() == damaged


@given(EDITS)
def test_a_damaged_protocol_or_config_is_read_or_refused(tmp_path_factory, edits):
    path = tmp_path_factory.mktemp("toml") / "file.toml"
    path.write_bytes(edited(b'[[block]]\nkind = "fixed"\nrate_per_min = 6\nduration_s = 60\n', edits))
    with suppress(InputError):
        assert find_protocol(str(path)).duration_s > 0
    path.write_bytes(edited(b'[sound]\nvolume = 40\n[signals]\necg = "II"\n', edits))
    with suppress(InputError):
        assert 0 <= load_config(path).sound.volume <= 100


def test_a_looped_file_whose_length_is_a_multiple_of_the_chunk_has_rising_stamps_and_exact_counts():
    events = Looped(made({"ECG": (250, np.arange(500.0))})).events(0.04)
    blocks = list(itertools.islice((one for one in events if isinstance(one, Samples)), 200))
    stamps, values = (np.concatenate([getattr(one, part) for one in blocks]) for part in ("stamps", "values"))
    assert len(stamps) > 1900
    np.testing.assert_allclose(stamps, np.arange(len(stamps)) / 250, atol=1e-9)
    np.testing.assert_array_equal(values[:, 0], np.arange(len(stamps)) % 500)


# Seconds, heart rate and breathing rate, from the README of the data. Its 63.7 for Biopac leaves out three real beats.
SHARED = {
    "physio-5.0.1.acq": (62, 66.7, None, {}),
    "physio-4.4.0-c.acq": (62, 66.7, None, {}),
    "OSmontage1A.txt": (245, 75.4, None, {"ecg": "A3"}),
    "signal_sample_single_hub_RESPIRATION_2018_7_5.txt": (60, None, None, {}),
    "bids_physio": (612, 61, 18.5, {}),
    "short_psg.edf": (300, None, None, {}),
    "mne_test.bdf": (6, None, None, {"eeg": "A1"}),
    "Newtest17-256.bdf": (60, None, None, {}),
    "test.vhdr": (7.9, None, None, {}),
    "rest_rri.txt": (None, 56.7, None, {}),
    "sample_data_ibi.csv": (None, 61.8, None, {}),
    "Polar_Sense_PPI.txt": (None, None, None, {}),
    "minimal.xdf": (None, None, None, {}),
}


@pytest.mark.parametrize("name", SHARED)
def test_each_shared_format_replays_with_its_known_duration_and_rates(data, tmp_path, name):
    seconds, heart, breathing, selection = SHARED[name]
    summary = replayed(
        open_recording(data / "formats" / name, selection=ChannelSelection(**selection)), tmp_path
    ).summary
    assert summary["duration_s"] == pytest.approx(seconds, abs=1) if seconds else summary["duration_s"] > 0
    assert heart is None or summary["heart_rate_bpm"] == pytest.approx(heart, abs=2)
    assert breathing is None or summary["breathing_rate_per_min"] == pytest.approx(breathing, rel=0.1)


def test_labchart_blocks_are_parted_by_gaps_and_keep_their_comments(data):
    recording = open_recording(data / "formats/labchart_file.example.txt")
    ((stamps, values),), markers, _ = contents(recording)
    assert (values.shape[1], recording.streams[1].header.rate_hz) == (9, 100)
    assert (np.diff(stamps) > 0.02).sum() == 5
    assert markers


@pytest.mark.parametrize("name", ["formats/Newtest17-256.bdf", "formats/short_psg.edf", "eeg/montage_10_20.edf"])
def test_our_edf_and_bdf_reader_agrees_with_another(data, name):
    values = contents(open_recording(data / name))[0][0][1]
    if name.endswith("bdf"):
        theirs = 1e6 * mne.io.read_raw_bdf(data / name, verbose="error").get_data()[0]
    else:
        with pyedflib.EdfReader(str(data / name)) as reader:
            theirs = reader.readSignal(0)
    np.testing.assert_allclose(values[:, 0], theirs, atol=1e-6)


def test_a_databases_beat_labels_can_stand_in_for_the_detector(data, tmp_path):
    recording = open_recording(data / "annotated/100.hea", selection=ChannelSelection(rr="atr"))
    outcome = replayed(recording, tmp_path, duration_s=100)
    labels = wfdb.read_annotations(str(data / "annotated/100"), annotator="atr", stop=360 * 90)
    expected_s = labels.sample[np.array(labels.symbol) != "+"] / 360
    np.testing.assert_allclose(outcome.whole.view.beats_s[: len(expected_s)], expected_s, atol=1e-6)


CLAIMS = [
    ("plus.edf", rb"(?s)(?<=^.{236}).{8}", b"99999999", "the file holds 3"),
    ("plus.edf", rb"(?s)(?<=^.{252}).{4}", b"9999", "the limit is 1 to 4096"),
    ("plus.edf", rb"(?s)(?<=^.{244}).{8}", b"0.000001", "samples a second"),
    ("record.hea", rb"125 375", b"125 99999999999", "the file holds 3"),
    ("record.hea", rb"record 2", b"record 99999999", "the limit is 1 to 4096"),
    ("vision.vhdr", rb"Points=375", b"Points=99999999999", "the file holds 3"),
    ("vision.vhdr", rb"Channels=2", b"Channels=99999999", "the limit is 1 to 4096"),
    ("own.xdf", rb"<channel_count>2</channel_count><nom", b"<channel_count>9999</channel_count><", "own.xdf"),
    ("own.xdf", rb"<nominal_srate>125\S*?<", lambda old: b"<nominal_srate>9e9".ljust(len(old[0]) - 1) + b"<", "limit"),
    ("sub-01_task-rest_physio.json", rb"125", b"1e12", "samples a second"),
    ("openbci.txt", rb"channels = 2", b"channels = 99999999", "the limit is 1 to 4096"),
    ("columns.csv", rb"(?s).*", b"1," * 2**20, "over 1 MB long"),
]


@pytest.mark.parametrize(("name", "old", "new", "cause"), CLAIMS, ids=[one[0] for one in CLAIMS])
def test_a_header_that_claims_too_much_is_refused_before_memory_is_taken(samples, tmp_path, name, old, new, cause):
    open_recording(samples / name)
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes(re.sub(old, new, (samples / name).read_bytes(), count=1))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            open_recording(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


def test_512_channels_at_16_khz_are_within_the_limits(tmp_path):
    values = np.random.default_rng(0).integers(-999, 999, (16_384, 512))
    values.astype("<i2").tofile(tmp_path / "big.dat")
    signals = "".join(f"big.dat 16 1/uV 16 0 0 0 0 EEG {at}\n" for at in range(512))
    (tmp_path / "big.hea").write_text(f"big 512 16384 16384\n{signals}")
    summary = replayed(open_recording(tmp_path / "big.hea", selection=ChannelSelection()), tmp_path / "out").summary
    assert (len(summary["channels"]["eeg"]), summary["duration_s"]) == (512, 1)


@pytest.fixture
def formats():
    built_in = list(FORMATS)
    yield FORMATS
    FORMATS[:] = built_in


def test_an_appended_format_is_opened_and_found_by_a_study(formats, tmp_path):
    np.savetxt(path := tmp_path / "one.ABC", WAVES)
    formats.append(Format(name="ABC", suffixes=(".abc",), read=lambda path: {"ECG": np.loadtxt(path)[:, 0]}))
    recording = open_recording(str(path), RATE_HZ)
    np.testing.assert_array_equal(contents(recording)[0][0][1][:, 0], WAVES[:, 0])
    assert (recording.name, search(tmp_path).recordings, members(path)) == ("one.ABC", [path], [path])
    path.write_text("damaged")
    with pytest.raises(InputError, match="not a readable ABC file"):
        open_recording(path, RATE_HZ)


def test_an_appended_format_may_have_several_files_and_hand_over_to_another(formats, samples, tmp_path):
    (header := tmp_path / "run_lab.txt").write_text("run.bin")
    (data := tmp_path / "run.bin").write_text("anything")
    hooks = {"find_headers": lambda path: [header] * (path == data), "find_members": lambda path: [data]}
    formats.append(Format(name="Lab", suffixes=("_lab.txt",), read=lambda path: samples / "plus.edf", **hooks))
    np.testing.assert_array_equal(contents(open_recording(data))[0][0][1], WAVES)
    assert (search(tmp_path).recordings, members(header)) == ([header], [data, header])


def test_a_format_with_no_suffix_is_refused():
    with pytest.raises(InputError, match="Give a tuple"):
        Format(name="ABC", suffixes=(), read=print)


@pytest.mark.parametrize("name", ["record", "record.dat", "vision.eeg"])
def test_a_recording_may_be_named_by_any_of_its_files(samples, name):
    assert open_recording(samples / name).name in ("record.hea", "vision.vhdr")


def test_no_heavy_library_is_imported_for_a_format_that_does_not_need_it(samples):
    script = f"""import sys
from breathsync.stream.formats.opening import open_recording
for source in ({str(samples / "columns.csv")!r}, {str(samples / "plus.edf")!r}, {{"ECG": ([1, 2], 100)}}):
    open_recording(source)
sys.exit(sorted({{"mne", "wfdb", "pandas", "pyxdf", "bioread", "bokeh"}} & sys.modules.keys()) or 0)"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_encoding_serves_the_labels_and_annotations_of_edf(samples, tmp_path):
    content = (samples / "plus.edf").read_bytes().replace(b"ECG", "ЭКГ".encode("cp1251"))
    (tmp_path / "own.edf").write_bytes(content.replace(b"sigh", "вдох".encode("cp1251")))
    recording = open_recording(tmp_path / "own.edf", encoding="cp1251")
    assert (recording.streams[1].header.channels[0].label, contents(recording)[1]) == ("ЭКГ", [(1, "вдох")])
