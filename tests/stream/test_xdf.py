import json
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from breathsync.dashboard.words.number_text import in_clock_time
from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel, Header, Notice, Samples, Tick
from breathsync.stream.core.wording import Harm, Wording, at_time, harm_of
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.formats.xdf.chunks import DAMAGE, unpack_samples
from breathsync.stream.formats.xdf.own_streams import FORMAT_VERSION
from breathsync.stream.formats.xdf.stored_notices import read_notice
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.recorder.recorder import Recorder, write_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.simulation.virtual_devices import Simulation
from support.replays import replayed

SIMULATION = Simulation(Subject(), 3, protocol=SWEEP)


@pytest.fixture
def path(tmp_path):
    write_recording(tmp_path / "made.xdf", SIMULATION)
    return tmp_path / "made.xdf"


def samples(recording, stream):
    found = [one for one in recording.events() if isinstance(one, Samples) and one.stream == stream]
    return [np.concatenate(part) for part in zip(*((one.stamps, one.values) for one in found), strict=True)]


def test_pyxdf_and_our_reader_both_get_back_what_was_written(path):
    streams, head = pyxdf.load_xdf(path, dejitter_timestamps=False)
    by_number = {stream["info"]["stream_id"]: stream for stream in streams}
    for number in SIMULATION.streams:
        stamps, values = samples(SIMULATION, number)
        theirs = by_number[number]["time_stamps"], by_number[number]["time_series"]
        for read_stamps, read_values in (theirs, samples(open_recording(path), number)):
            np.testing.assert_array_equal(read_stamps, stamps)
            np.testing.assert_array_equal(np.array(read_values, dtype=values.dtype), values)
    own = head["info"]["breathsync"][0]
    assert own["format_version"] == ["2"]
    assert json.loads(own["settings"][0])["simulated_subject"]["rhythm_hz"] == 0.1


def test_a_recording_is_never_overwritten(path):
    before = path.read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        write_recording(path, Simulation(Subject(seed=5), 1))
    assert path.read_bytes() == before


def test_a_recording_cut_at_any_byte_opens_up_to_its_last_whole_chunk(path, tmp_path):
    content, whole, counts = path.read_bytes(), samples(SIMULATION, 1)[1], []
    for size in [*range(1, 9), *range(20_000, 20_060), *range(20_060, len(content), 997)]:
        (cut := tmp_path / "cut.xdf").write_bytes(content[:size])
        if size < 9:
            with pytest.raises(InputError, match="not a readable XDF"):
                open_recording(cut)
            continue
        values = samples(open_recording(cut), 1)[1]
        np.testing.assert_array_equal(values, whole[: len(values)])
        counts.append(len(values))
    assert counts == sorted(counts)
    assert counts[-1] == len(whole)


def test_another_recorders_torn_file_opens_with_a_warning(data, tmp_path):
    (cut := tmp_path / "cut.xdf").write_bytes((data / "formats/sub001.xdf").read_bytes()[:300_001])
    recording = open_recording(cut)
    assert 40 < recording.duration_s < 55
    assert any(isinstance(event, Notice) and "cut short" in event.text for event in recording.events())


def test_a_newer_format_asks_for_an_upgrade(path):
    path.write_bytes(path.read_bytes().replace(b"<format_version>2<", b"<format_version>9<"))
    with pytest.raises(InputError, match="Upgrade breathsync"):
        open_recording(path)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_recording_of_each_format_still_replays(tmp_path, version):
    """Made by `breathsync simulate --amplifier 64 --duration 40 --breathing-rate 18`, the first with no protocol.

    The second has a protocol of one block, at 18 a minute.
    """
    recording = open_recording(Path(__file__).with_name(f"format_{version}.xdf"))
    recording.assign_roles(ChannelSelection())
    summary = replayed(recording, tmp_path).summary
    assert summary["duration_s"] == 40
    assert summary["heart_rate_bpm"] == pytest.approx(64, abs=1.5)
    assert summary["breathing_rate_per_min"] == pytest.approx(18, rel=0.15)
    assert len(summary["channels"]["eeg"]) == 19
    assert version == 1 or summary["following"]["followed"] >= 8


def recorded_notices(path, *texts):
    with closing(Recorder(path, SIMULATION.settings, 0.0)) as recorder:
        for event in (Tick(0.0), *map(Notice, texts), Tick(1.0)):
            recorder.write(event)
    read = [event.text for event in open_recording(path).events() if isinstance(event, Notice)]
    return [(text, in_clock_time(text), harm_of(text)) for text in read]


def test_a_notice_keeps_its_harm_and_its_times_whatever_its_words(tmp_path):
    notice = Wording("{} fell off at {}.", "Belt {} at 90 s", at_time(75.5, ".1f"), harm=Harm.SPOILS)
    assert recorded_notices(tmp_path / "a.xdf", notice) == [
        ("Belt {} at 90 s fell off at 75.5 s.", "Belt {} at 90 s fell off at 1:15.5.", Harm.SPOILS)
    ]


@pytest.mark.parametrize(
    ("text", "shown", "harm"),
    [
        ("The subject is simulated.", None, Harm.NONE),
        ("Biofeedback was on from the start.", None, Harm.NONE),
        ("Biofeedback was turned on at 70 s.", "Biofeedback was turned on at 1:10.", Harm.NONE),
        ("Biofeedback was turned off at -3 s.", "Biofeedback was turned off at −0:03.", Harm.NONE),
        (
            "The protocol was ended after 900 s, because every verdict was sure.",
            "The protocol was ended after 15:00, because every verdict was sure.",
            Harm.LIMITS,
        ),
        ("The sound device ran dry 70 times.", None, Harm.LIMITS),
    ],
)
def test_the_bare_notices_of_earlier_releases_get_their_harm_and_times(tmp_path, text, shown, harm):
    assert recorded_notices(tmp_path / "a.xdf", text) == [(text, shown or text, harm)]


@pytest.mark.parametrize(
    "details",
    ["{", "3", '{"harm": "x", "parts": []}', '{"harm": "none", "parts": [{"text": "", "seconds": "nan"}]}'],
)
def test_a_notice_whose_details_make_no_sense_is_damage(details):
    with pytest.raises(DAMAGE):
        read_notice(["text", details])


def test_samples_with_any_mixture_of_stamps_are_unpacked():
    random = np.random.default_rng(0)
    header = Header(name="a", kind="", rate_hz=1, channels=(Channel("x"), Channel("y")), sample_format="int16")
    for share in (0, 0.001, 0.5, 0.999):
        stamped, values = random.random(1500) < share, random.integers(-9, 9, (1500, 2)).astype("<i2")
        stamps = np.where(stamped, np.arange(1500.0), np.nan)
        rows = [
            (b"\0" if np.isnan(stamp) else struct.pack("<Bd", 8, stamp)) + row.tobytes()
            for stamp, row in zip(stamps, values, strict=True)
        ]
        content = struct.pack("<BI", 4, 1500) + b"".join(rows)
        found = unpack_samples(header, content)
        assert np.array_equal(found[0], stamps, equal_nan=True) and np.array_equal(found[1], values)
        with pytest.raises(DAMAGE):
            unpack_samples(header, content[:-1])
