"""What a file states of itself is believed, the right part of it is read, and a refusal's advice works."""

import re
import struct
import warnings
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from eeglabio.raw import export_set
from fitdecode.utils import compute_crc
from scipy.io import savemat, wavfile

import breathsync
from breathsync.dsp.breathing.breath_clearness import is_breathing
from breathsync.dsp.heart.ecg_clearness import ECG_HZ
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.wording import Harm, harm_of
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.roles.breath_sensor import breath_sensor
from support.body import BELT, ECG, NOISE, RATE_HZ, TIMES_S, assert_is_the_body, opened, roles
from support.files import contents
from support.replays import replayed

BOTH, NAMES = np.array([ECG, BELT]), ["ECG", "Resp"]
INTERVALS_MS = np.round(800 + 40 * np.sin(np.arange(200) * 1.1))


def units(recording):
    return {own.label: own.unit for track in recording.tracks for own in track.header.channels if own.unit}


def test_labchart_has_its_scale_units_comments_and_true_pauses(data):
    recording = open_recording(data / "faults/labchart_16bit.mat")
    ((_, values),), markers, _ = contents(recording)
    assert (values[:, 0].mean(), np.ptp(values[:, 0])) == (pytest.approx(100, abs=8), pytest.approx(40, abs=2))
    assert (units(recording), markers) == ({"BP": "mmHg", "Resp": "V"}, [(30, "paced")])
    ((stamps, _),), markers, _ = contents(open_recording(data / "formats/labchart_blocks.mat"))
    assert np.sort(np.diff(stamps))[-2:] == pytest.approx([11.7, 119], abs=0.05)
    assert [text for _, text in markers] == ["Sitting", "Standing", "exercise"]
    assert markers[1][0] == pytest.approx(30.75 + 11.7 + 0.02, abs=0.05)


def test_a_labchart_channel_that_one_block_lacks_has_a_gap(tmp_path):
    places = {"datastart": [[1, 6001], [12001, -1]], "dataend": [[6000, 12000], [18000, -1]]}
    savemat(
        path := tmp_path / "a.mat",
        {"data": BOTH.ravel(), "titles": NAMES, "samplerate": [[200, 200], [200, 0]], **places},
    )
    ((_, values),), _, _ = contents(open_recording(path))
    np.testing.assert_array_equal(values.T, [ECG, np.where(TIMES_S < 30, BELT, np.nan)])


def test_biopac_and_spike2_keep_their_units_and_spike2_its_starts(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"data": BOTH.T, "labels": NAMES, "units": ["mV", "V"], "isi": 5, "isi_units": "ms"})
    assert units(open_recording(path)) == {"ECG": "mV", "Resp": "V"}
    ecg = {"title": "ECG", "interval": 0.005, "start": 2.0, "units": "mV", "scale": 0.001, "offset": 1.0}
    belt = {"title": "Belt", "interval": 0.04, "start": 12.0, "units": "V", "values": BELT[::8]}
    keys = {"title": "Keyboard", "times": [7.0, 9.0]}
    savemat(path, {"a_Ch1": ecg | {"values": ECG.astype(np.int16)}, "a_Ch2": belt, "a_Ch31": keys})
    ((_, heart), (stamps, _)), markers, _ = contents(recording := open_recording(path))
    assert (units(recording), stamps[0], markers[0]) == ({"ECG": "mV", "Belt": "V"}, 10, (5, "Keyboard"))
    np.testing.assert_allclose(heart[:, 0], ECG / 1000 + 1)


def test_eeglabs_other_matrices_are_no_signals(tmp_path):
    places = np.array([(name,) for name in (*NAMES, *(f"E{at}" for at in range(28)))], dtype=[("labels", "O")])
    samples, events = (
        np.vstack((BOTH, np.tile(NOISE, (28, 1)))),
        np.array([("go", 201.0)], [("type", "O"), ("latency", "O")]),
    )
    ica = {"icaweights": np.eye(30), "icaact": samples, "times": 1000 * TIMES_S, "event": events}
    savemat(path := tmp_path / "a.mat", {"EEG": {"data": samples, "srate": RATE_HZ, "chanlocs": places, **ica}})
    ((_, values),), markers, _ = contents(open_recording(path))
    assert (values.shape, markers) == ((len(ECG), 30), [(1, "go")])


def test_fieldtrips_trials_lie_where_they_were_cut(tmp_path):
    spans = [(0, 5000), (4000, 9000), (9000, 12000)]
    trials, times = np.empty(3, object), np.empty(3, object)
    for at, (first, end) in enumerate(spans):
        trials[at], times[at] = BOTH[:, first:end], TIMES_S[: end - first]
    fields = {"label": np.array(NAMES, object), "trial": trials, "time": times, "fsample": RATE_HZ}
    savemat(path := tmp_path / "a.mat", {"data": fields | {"sampleinfo": np.add(spans, (1, 0))}})
    assert_is_the_body(opened(path))


def test_a_matlab_object_is_named_and_its_workspace_is_no_signal(tmp_path, monkeypatch):
    (path := tmp_path / "a.mat").write_text("MATLAB")
    monkeypatch.setattr("pymatreader.read_mat", lambda _: {"None": {}, "__function_workspace__": np.zeros(900, "u1")})
    with pytest.raises(InputError, match="writetable"):
        open_recording(path)


def test_a_sets_other_channels_keep_their_size(tmp_path):
    export_set(str(path := tmp_path / "a.set"), BOTH / 1e6, RATE_HZ, NAMES, ch_types=["ecg", "resp"])
    ((_, values),), _, _ = contents(open_recording(path))
    np.testing.assert_allclose(values.T, BOTH, atol=0.01)


def test_edfs_transducer_tells_the_sensor(data):
    recording = opened(data / "formats/short_psg.edf")
    (channel,) = (own for track in recording.tracks for own in track.header.channels if own.label.startswith("Resp"))
    assert breath_sensor(channel, recording.settings).name == "thermistor"


def fit_bytes(messages):
    """Each message is a record's time, or up to five intervals in ms."""
    body = struct.pack("<BBBHB3B", 0x40, 0, 0, 20, 1, 253, 4, 0x86) + struct.pack(
        "<BBBHB3B", 0x41, 0, 0, 78, 1, 0, 10, 0x84
    )
    for own in messages:
        padded = () if isinstance(own, int) else (*own, *5 * [0xFFFF])[:5]
        body += struct.pack("<B5H", 1, *padded) if padded else struct.pack("<BI", 0, 10**9 + own)
    whole = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return whole + struct.pack("<H", compute_crc(whole))


def test_garmins_intervals_are_read_with_their_pause(tmp_path):
    (path := tmp_path / "a.fit").write_bytes(whole := fit_bytes([0, (800, 820), 2, (790,), 60, (810, 830)]))
    ((stamps, values),), _, _ = contents(opened(path))
    assert (stamps, values[:, 0]) == (
        pytest.approx([0.8, 1.62, 2.41, 60.81, 61.64]),
        pytest.approx([0.8, 0.82, 0.79, 0.81, 0.83]),
    )
    path.write_bytes(whole[:-6])
    assert "cut short" in opened(path).notices[0]
    path.write_bytes(fit_bytes([0, 1]))
    with pytest.raises(InputError, match="Log HRV"):
        opened(path)


@pytest.mark.parametrize(
    "text",
    [
        "# Subject\n{}",
        "# Device:\tnone\n{}",
        "% Remark: the ECG was noisy\n{}",
        "{}\n4294967295\n12",
    ],
)
def test_comments_and_junk_leave_a_list_of_intervals_as_it_is(tmp_path, text):
    (path := tmp_path / "a.txt").write_text(text.format("\n".join(f"{ms:.0f}" for ms in INTERVALS_MS)))
    ((stamps, values),), _, _ = contents(opened(path))
    np.testing.assert_allclose(values[values > 0], INTERVALS_MS / 1000)
    assert stamps[-1] < 162


def test_a_dropout_keeps_its_length_and_true_milliseconds_stay_so(tmp_path):
    intervals_ms = np.insert(INTERVALS_MS, 100, 45_000)
    np.savetxt(path := tmp_path / "rr.txt", intervals_ms, "%d")
    assert opened(path).duration_s == pytest.approx(intervals_ms.sum() / 1000)
    np.savetxt(
        path, np.c_[1.7e12 + np.ceil(INTERVALS_MS.cumsum() / 975) * 975, INTERVALS_MS], "%d", ",", header="timestamp,rr"
    )
    assert "milliseconds" in opened(path).notices[0]


def test_intervals_in_1024ths_leave_no_gap(data):
    assert not any(replayed(opened(data / "faults/rr_1024.csv")).snapshot.bad_stretches.values())


def test_an_apple_watch_in_german(tmp_path):
    head = 'Name,A\nGerät,"Watch6,2"\nMessrate,"200,000 Hertz"\n\nAbleitung,Ableitung I\nEinheit,µV\n\n'
    (path := tmp_path / "a.csv").write_text(head + "".join(f'"{value:.0f},125"\n' for value in ECG), encoding="utf-8")
    assert_is_the_body(opened(path), breathing=False)


@pytest.mark.parametrize("start", [time(23, 59, 30), datetime(2024, 3, 5, 23, 59, 30)])
def test_a_sheets_times_pass_midnight_with_no_gap(tmp_path, start):
    book, is_time = openpyxl.Workbook(), isinstance(start, time)
    book.active.append(["Time", *NAMES])
    for time_s, *values in zip(TIMES_S.tolist(), *BOTH.tolist(), strict=True):
        book.active.append([(86370 + time_s) / 86400 if is_time else start + timedelta(seconds=time_s), *values])
    for cell in book.active["A"] if is_time else ():
        cell.number_format = "hh:mm:ss.000"
    book.save(path := tmp_path / "a.xlsx")
    assert assert_is_the_body(opened(path))["duration_s"] == pytest.approx(60, abs=0.02)


def test_only_a_file_that_is_cut_is_called_so(data, tmp_path):
    assert "cut short" in open_recording(data / "faults/cut.vital").notices[0]
    assert not open_recording(data / "formats/arrest.vit").notices
    assert not open_recording(data / "formats/hexoskin_ecg.wav").notices
    wavfile.write(path := tmp_path / "a.wav", RATE_HZ, ECG.astype(np.int16))
    path.write_bytes(path.read_bytes()[:-4000])
    assert "ends sooner" in open_recording(path).notices[0]


@pytest.mark.parametrize("label", ["Potential 2", "Spannung B"])
def test_a_dull_label_is_judged_by_its_samples_and_what_is_left_is_named(label):
    assert roles(opened({"ECG": ECG, label: BELT}, RATE_HZ))[label] == "resp"
    notes = replayed(opened({"ECG": ECG, label: NOISE, "Pacer": BELT}, RATE_HZ)).summary["warnings"]
    assert any(f"{label}, Pacer" in note for note in notes)


def test_a_train_of_triggers_is_no_ecg(data):
    assert "ecg" not in roles(opened(data / "formats/labchart_file.example.txt")).values()


def test_each_file_opens_with_no_raw_warning_or_each_option_that_its_refusal_offers_works(data):
    refused = 0
    for path in sorted(path for folder in ("faults", "formats") for path in (data / folder).iterdir()):
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            try:
                opened(path)
                continue
            except InputError as error:
                message = str(error)
            finally:
                assert not [str(own.message) for own in warned if own.category is not ResourceWarning], path.name
        offered = re.findall(r"`(\w+)", message)
        assert offered or path.suffix == ".toml", message
        for option in offered:
            refused += 1
            if option == "rate_hz":
                recording = opened(path, 360)
            else:
                recording = opened(path, **{option: re.search(r'" has ([^,.]+)', message)[1]})
            assert replayed(recording).summary["duration_s"] > 0
    assert refused >= 2


def test_a_signal_that_is_named_as_intervals_is_not_to_be_deleted(data):
    with pytest.raises(InputError, match=r"no list of beat intervals.*leave out `rr`, and give `rate_hz`"):
        opened(data / "faults/heart_210.csv", rr="ECG")


def intervals_read(path, heading, numbers):
    np.savetxt(path, numbers, "%d", header=heading, comments="")
    ((_, values),), _, _ = contents(open_recording(path))
    return 1000 * values[values > 0]


@pytest.mark.parametrize("heading", ["RR 20231024", "RR_P1024", "RR 1/12/2024", "RR 1/2024"])
def test_a_date_or_a_code_in_a_label_is_no_unit(tmp_path, heading):
    np.testing.assert_allclose(intervals_read(tmp_path / "a.csv", heading, INTERVALS_MS), INTERVALS_MS)


def test_intervals_may_be_in_microseconds(tmp_path):
    np.testing.assert_allclose(intervals_read(tmp_path / "a.csv", "RR (us)", 1000 * INTERVALS_MS), INTERVALS_MS)


@pytest.mark.parametrize(("heading", "first_ms"), [("beat_time_ms", 500), ("time (ms)", 0), ("R peak (ms)", 1.7e12)])
def test_a_lone_column_of_times_holds_the_beats(tmp_path, heading, first_ms):
    times_ms = first_ms + np.cumsum([0, *INTERVALS_MS])
    np.testing.assert_allclose(intervals_read(tmp_path / "a.csv", heading, times_ms)[-199:], INTERVALS_MS[1:])


@pytest.mark.parametrize(
    ("heading", "samples"), [("R peak sample", INTERVALS_MS.cumsum()), ("RR (samples)", INTERVALS_MS)]
)
def test_numbers_of_samples_are_not_taken_for_milliseconds(tmp_path, heading, samples):
    with pytest.raises(InputError, match="counts samples"):
        intervals_read(tmp_path / "a.csv", heading, samples / 2)


def test_a_long_number_that_repeats_is_a_code_and_no_dropout(tmp_path):
    np.savetxt(path := tmp_path / "rr.txt", np.insert(INTERVALS_MS, 100, 10 * [65535]), "%d")
    assert opened(path).duration_s < 162


def test_fieldtrips_trials_may_be_one_array_and_a_second_data_set_is_named(tmp_path):
    fields = {"label": np.array(NAMES, object), "trial": np.stack(np.split(BOTH, 3, axis=1)), "time": TIMES_S[:4000]}
    savemat(path := tmp_path / "a.mat", {"rest": fields, "task": fields})
    ((_, values),), _, _ = contents(recording := open_recording(path))
    np.testing.assert_array_equal(values[np.isfinite(values[:, 0])].T, BOTH)
    assert '"rest" is read, and not "task"' in recording.notices[-1]


def test_columns_of_intervals_are_not_joined_without_a_word(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "IBI"
    for interval_ms in INTERVALS_MS:
        book.active.append([interval_ms, interval_ms - 200])
    book.save(path := tmp_path / "a.xlsx")
    assert "2 columns" in open_recording(path).notices[-1]


def test_numbered_beat_times_are_intervals_and_a_count_is_no_breathing(tmp_path):
    beats = np.column_stack((np.arange(200), INTERVALS_MS.cumsum()))
    np.savetxt(path := tmp_path / "a.csv", beats, "%d", ",", header="beat,time_ms", comments="")
    ((_, values),), _, _ = contents(open_recording(path))
    np.testing.assert_allclose(1000 * values[:, 0], INTERVALS_MS[1:])
    times_s = np.arange(120 * ECG_HZ) / ECG_HZ
    assert is_breathing(np.sin(1.5 * times_s) + 0.2 * times_s)
    assert not is_breathing(0.1 * np.sin(1.5 * times_s) + times_s)


def test_beat_times_under_an_unknown_name_are_offered_as_intervals(tmp_path):
    savemat(path := tmp_path / "a.mat", {"beats": INTERVALS_MS.cumsum()})
    with pytest.raises(InputError, match="list of beat intervals, give"):
        open_recording(path)


def notes_of(signals):
    return replayed(opened(signals, RATE_HZ)).summary["warnings"]


@pytest.mark.parametrize("signals", [{"ECG": ECG, "Resp": BELT}, {"ECG": ECG}])
def test_every_unused_channel_is_named_once(signals):
    flat = np.zeros(len(ECG))
    notes = notes_of({**signals, "ECG 2": ECG, "EMG chin": flat, "Potential 7": flat})
    assert [sum(label in note for note in notes) for label in ("ECG 2", "EMG chin", "Potential 7")] == [1, 1, 1]
    [unused] = [note for note in notes if "EMG chin" in note]
    assert (harm_of(unused) is Harm.NONE) == ("Resp" in signals)


def test_nothing_is_called_unused_if_all_is_used():
    assert not [note for note in notes_of({"ECG": ECG, "Resp": BELT}) if "not used" in note]


FIELDTRIP = {"label": np.array(NAMES, object), "trial": BOTH, "time": TIMES_S, "fsample": RATE_HZ}
EEGLAB = {"data": BOTH, "srate": RATE_HZ, "chanlocs": np.array([(name,) for name in NAMES], [("labels", object)])}


@pytest.mark.parametrize("fields", [FIELDTRIP, EEGLAB], ids=["FieldTrip", "EEGLAB"])
@pytest.mark.parametrize("brackets", ["{}", "()"], ids=["cells", "structs"])
def test_the_first_of_an_array_of_data_sets_is_read(tmp_path, fields, brackets):
    cells = np.array([fields] * 3)
    structs = np.array([(*fields.values(),)] * 3, [(key, object) for key in fields])
    savemat(path := tmp_path / "a.mat", {"all": cells if brackets == "{}" else structs})
    assert_is_the_body(recording := opened(path))
    assert '"all{}1{}" is read'.format(*brackets) in recording.notices[-1]


def test_noise_that_is_named_as_breathing_gives_no_rate_beyond_the_range(data):
    summary = breathsync.analyze(data / "formats/OSmontage1A.txt", resp="A2").summary
    assert summary["breathing_rate_per_min"] is None


def test_what_lies_in_cells_gives_no_rate_and_comes_after_plain_signals(tmp_path):
    beside = {"ECG": ECG, "Resp": BELT, "devices": np.array([{"name": "video", "fs": 30}] * 2)}
    savemat(path := tmp_path / "a.mat", beside)
    with pytest.raises(InputError, match="never guessed"):
        open_recording(path)
    others = np.array([FIELDTRIP | {"trial": BOTH[::-1]}] * 2)
    for plain in (beside | {"fs": RATE_HZ}, {"data": FIELDTRIP}):
        savemat(path, {"averages": others, **plain})
        assert_is_the_body(opened(path))


def test_reference_electrodes_are_not_called_unused():
    signals = {"Resp": BELT, "ECG": ECG, **{name: np.roll(NOISE[: len(ECG)], len(name)) for name in ("Cz", "M1", "M2")}}
    notes = breathsync.analyze(signals, rate_hz=RATE_HZ, reference="M1,M2").summary["warnings"]
    assert not [note for note in notes if "not used" in note]
