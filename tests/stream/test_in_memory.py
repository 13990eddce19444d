import math

import mne
import numpy as np
import pandas as pd
import pytest

from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.file_format import RateNeededError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.outputs.export.edf_writer import write_edf
from breathsync.stream.outputs.export.gathering import gather
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.simulation.virtual_devices import Simulation
from support.files import contents, made
from support.replays import replayed
from validation.samples import INTERVALS_MS, RATE_HZ, WAVES

TIMES_S = np.arange(len(WAVES)) / RATE_HZ
FRAME = pd.DataFrame(WAVES, columns=["ECG", "Resp"])


def raw_array(values, labels, kinds, rate_hz=RATE_HZ, **options):
    return mne.io.RawArray(values.T.copy(), mne.create_info(labels, rate_hz, kinds), verbose="error", **options)


def roles(source, **selection):
    streams = open_recording(source, selection=ChannelSelection(**selection)).streams.values()
    return {one.header.channels[at].label: role for one in streams for at, role in one.roles.items()}


def tables(source, folder, rate_hz=None):
    replayed(open_recording(source, rate_hz, selection=ChannelSelection(eeg="O1")), folder, whole=True)
    return {one.name: one.read_text() for one in folder.glob("*.csv")}


def test_files_frames_arrays_and_raws_give_the_same_tables(tmp_path):
    write_recording(
        tmp_path / "in.xdf", Simulation(Subject(), 200, protocol=ramp("down", 0.2, 0.1, 200), amplifier_hz=125)
    )
    (edf,) = write_edf(gather(open_recording(tmp_path / "in.xdf"), math.inf), tmp_path / "in.edf", "")
    expected = tables(edf, tmp_path / "edf")
    assert tables(mne.io.read_raw_edf(edf, verbose="error"), tmp_path / "raw") == expected
    assert expected["swings.csv"].count("\n") > 10

    recording = open_recording(edf)
    labels = [one.label for one in recording.streams[1].header.channels]
    frame = pd.DataFrame(contents(recording)[0][0][1].round(4), columns=labels).filter(regex="^(O1|ECG|Belt)")
    frame.to_csv(tmp_path / "in.csv", index=False)
    expected = tables(tmp_path / "in.csv", tmp_path / "csv", 125)
    volts = raw_array(frame.to_numpy() * [1e-6, 1e-6, 1], list(frame), ["eeg", "ecg", "resp"])
    for at, source in enumerate(
        [pd.read_csv(tmp_path / "in.csv"), {one: frame[one].to_numpy() for one in frame}, volts]
    ):
        assert tables(source, tmp_path / str(at), 125) == expected


SAME = {
    "time column": FRAME.assign(time=TIMES_S + 5),
    "milliseconds": FRAME.assign(**{"Time (ms)": 1000 * TIMES_S}),
    "float index": FRAME.set_index(pd.Index(TIMES_S, name="time")),
    "timedelta index": FRAME.set_index(pd.to_timedelta(TIMES_S, "s")),
    "datetime index": FRAME.set_index(pd.date_range("2026-01-05 23:59:59", periods=375, freq="8ms", tz="Asia/Tokyo")),
    "datetime column": FRAME.assign(timestamp=pd.date_range("2026-01-05", periods=375, freq="8ms", tz="UTC")),
    "other columns": FRAME.assign(
        t=TIMES_S, day=pd.Timestamp("2026-01-05"), kind=pd.Categorical(["a"] * 375), ok=True, more=[[1]] * 375
    ),
    "other types": FRAME.astype({"ECG": "Int64", "Resp": str}).assign(t=TIMES_S),
    "pairs": {"ECG": (WAVES[:, 0].tolist(), RATE_HZ), 7: (FRAME["Resp"], np.int64(RATE_HZ))},
    "time array": {"time": TIMES_S, "ECG": WAVES[:, 0], "Resp": WAVES[:, 1].astype(np.int16)},
    "untyped raw": raw_array(WAVES, ["ECG", "Resp"], "misc"),
}


@pytest.mark.parametrize("way", SAME)
def test_each_way_to_give_the_times_gives_the_same_samples(way):
    recording = open_recording(SAME[way])
    ((stamps, values),) = contents(recording)[0]
    np.testing.assert_allclose(stamps, TIMES_S, atol=1e-9)
    np.testing.assert_array_equal(values, WAVES)
    assert recording.streams[1].header.rate_hz == RATE_HZ


def test_missing_values_are_gaps_and_words_are_markers():
    frame = pd.DataFrame({0: pd.array([1, None, 3] * 4, "Float64"), 1: np.arange(12), "note": [None] * 11 + ["sigh"]})
    ((_, values),), markers, _ = contents(open_recording(frame, 10))
    np.testing.assert_array_equal(values[:3, 0], [1, np.nan, 3])
    assert markers == [(1.1, "sigh")]
    masked = np.ma.masked_equal([1, 0, 3], 0)
    np.testing.assert_array_equal(contents(open_recording({"a": masked}, 10))[0][0][1][:, 0], [1, np.nan, 3])


@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("others", [{}, {"Resp": WAVES[:, 1]}, {"Resp": (WAVES[:, 1], 12.5), "O1": WAVES[:, 0]}])
def test_intervals_are_a_list_of_beats_beside_any_signals(scale, others):
    recording = open_recording({"RR": scale * INTERVALS_MS, **others}, RATE_HZ, selection=ChannelSelection())
    ((stamps, values), *rest), _, notices = contents(recording)
    np.testing.assert_allclose((stamps, values[:, 0]), (np.cumsum(INTERVALS_MS) / 1000, INTERVALS_MS / 1000))
    assert (len(rest), recording.streams[1].roles) == (len(others), {0: "rr"})
    assert "list of beat intervals" in notices[0]


def test_intervals_of_any_label_can_be_named():
    assert roles({"mine": INTERVALS_MS, "belt": (WAVES[:, 1], 10)}, rr="mine") == {"mine": "rr", "belt": "resp"}


def test_types_and_bad_channels_steer_the_guess_but_any_channel_can_be_named():
    raw = raw_array(np.tile(WAVES, 3), ["x", "y", "E7", "Fp1", "O2", "z"], ["ecg", "resp", "eeg", "eog", "eeg", "stim"])
    raw.info["bads"] = ["O2"]
    assert roles(raw) == {"x": "ecg", "y": "resp", "E7": "eeg"}
    assert roles(raw, eeg="O2") == {"x": "ecg", "y": "resp", "O2": "eeg"}


def test_a_raw_of_an_edf_file_is_read_as_the_file_and_not_loaded(tmp_path):
    holed = np.where(TIMES_S // 1 == 1, np.nan, WAVES[:, 0])
    signals = {"ECG": (RATE_HZ, holed), "Snore": (RATE_HZ, WAVES[:, 1])}
    (path,) = write_edf(gather(made(signals, [(1.5, "sigh")]), math.inf), tmp_path / "in.edf", "")
    raw = mne.io.read_raw_edf(path, verbose="error")
    (((_, values),), markers, _), (((_, expected),), _, _) = (contents(open_recording(one)) for one in (raw, path))
    np.testing.assert_allclose(values, expected, atol=1e-9)
    assert (markers, roles(raw), raw.preload) == ([(1.5, "sigh")], {"ECG": "ecg"}, False)


@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_count_from_the_first_sample_and_the_high_pass_is_kept(date):
    raw = raw_array(WAVES, ["O1", "O2"], "eeg", first_samp=1000).set_meas_date(date)
    raw.set_annotations(mne.Annotations([2], [0], ["sigh"])).filter(5, None, verbose="error").crop(0.8)
    recording = open_recording(raw)
    assert contents(recording)[1] == [(pytest.approx(1.2), "sigh")]
    assert recording.streams[1].header.channels[0].high_pass_hz == 5


def test_the_callers_samples_are_never_changed():
    raw, array = raw_array(WAVES, ["O1", "O2"], "eeg"), WAVES[:, 0].copy()
    for source in (raw, {"ECG": array}):
        for track in open_recording(source, RATE_HZ).tracks:
            for _, values in track.blocks():
                values[:] = 0
    np.testing.assert_array_equal(raw.get_data().T, WAVES)
    np.testing.assert_array_equal(array, WAVES[:, 0])


@pytest.mark.parametrize("source", [FRAME, {"ECG": WAVES[:, 0]}, {"ECG": WAVES[:, 0], "Resp": (WAVES[:, 1], 10)}])
def test_a_rate_is_never_guessed(source):
    with pytest.raises(RateNeededError, match="`rate_hz`"):
        open_recording(source)


@pytest.mark.parametrize(
    ("source", "rate_hz", "cause"),
    [
        ({"ECG": WAVES}, 100, r"shape \(375, 2\). Give a 1-D array"),
        ({"ECG": 3}, 100, "Give a 1-D array"),
        ({"ECG": []}, 100, "Give a 1-D array"),
        ({"ECG": [[1], [1, 2], 3]}, 100, "not an array"),
        ({"ECG": 1j * TIMES_S}, 100, "real samples"),
        ({"ECG": ["a", "b", "c"]}, 100, "no column of numbers"),
        ({"ECG": TIMES_S, "Resp": TIMES_S[1:]}, 100, '"ECG" has 375, "Resp" has 374'),
        ({"ECG": (TIMES_S, 0)}, None, 'rate of "ECG" is 0'),
        ({"ECG": TIMES_S}, "fast", "`rate_hz` is 'fast'"),
        ({}, 100, "is empty"),
        (FRAME[:0], 100, "is empty"),
        (WAVES, 100, "of type ndarray"),
        (mne.EpochsArray(WAVES.T[None], mne.create_info(2, 100, "eeg"), verbose="error"), None, "of type Epochs"),
        (SAME["untyped raw"], 100, "states its own rate"),
    ],
)
def test_bad_input_is_refused_with_its_cause(source, rate_hz, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(source, rate_hz)
