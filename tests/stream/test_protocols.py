import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathsync.stream.config.config_file import load_config, save_config
from breathsync.stream.core.errors import InputError
from breathsync.stream.files.folder import next_run
from breathsync.stream.pacer.catalogue import BUILT_IN, find_protocol
from breathsync.stream.pacer.protocol import Block, Protocol, ramp
from breathsync.stream.settings.config import Config

FIXED = '[[block]]\nkind = "fixed"\nrate_per_min = 6\nduration_s = 60\n'
RATES = st.floats(0.05, 1 / 3)
BLOCKS = st.one_of(
    st.builds(Block, st.just("rest"), st.floats(1, 30)),
    st.builds(
        Block,
        st.just("sweep"),
        st.floats(1, 100),
        RATES,
        RATES,
        st.sampled_from(["rate", "period"]),
        st.floats(0.2, 0.5),
        st.sampled_from([0, 0.2]),
        st.sampled_from([0, 0.15]),
    ),
)


def inhales_s(protocol):
    return np.array([step.time_s for step in protocol.steps if step.kind == "inhale"])


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "own.toml").write_bytes(text.encode(encoding))
    return find_protocol(str(tmp_path / "own.toml"))


def test_the_built_in_protocols_have_their_published_lengths_and_breaths():
    found = {name: (round((one := find_protocol(name)).duration_s), len(inhales_s(one))) for name in BUILT_IN}
    assert found == {
        "quick-sweep": (600, 90),
        "sweep": (1800, 270),
        "hramov": (1800, 315),
        "karavaev": (1960, 32 + 48 + 84),
        "rest": (1500, 0),
        "resonance-steps": (600, 55),
        "resonance-slide": (897, 78),
        "practice": (600, 60),
    }
    np.testing.assert_allclose(np.diff(inhales_s(find_protocol("resonance-slide")), 2), 0.06704, atol=1e-5)


def test_a_sweep_from_12_to_6_a_minute_in_10_minutes_has_90_breaths():
    assert len(inhales_s(ramp("down", 0.2, 0.1, 600))) == 90


@given(st.lists(BLOCKS, min_size=1, max_size=5))
def test_phase_is_continuous_is_the_integral_of_the_rate_and_is_whole_at_each_inhale(blocks):
    protocol = Protocol("any", tuple(blocks))
    times_s = np.arange(0, protocol.duration_s, 0.05)
    turns = np.diff(protocol.phase(times_s)) / math.tau / 0.05
    ends_hz = np.array([protocol.rate_hz(time_s) for time_s in times_s])
    paced = np.isfinite(turns)
    assert (turns[paced] > np.minimum(ends_hz[1:], ends_hz[:-1])[paced] - 0.02).all()
    assert (turns[paced] < np.maximum(ends_hz[1:], ends_hz[:-1])[paced] + 0.02).all()
    np.testing.assert_allclose(np.diff(protocol.phase(inhales_s(protocol) + 1e-9)), math.tau, atol=1e-4)
    assert all(protocol.rate_hz(step.time_s) for step in protocol.steps if step.kind != "block")


def test_shares_and_holds_place_the_cues(tmp_path):
    steps = read(tmp_path, FIXED + "inhale_share = 0.3\nhold_in_share = 0.1\nhold_out_share = 0.2").steps[:5]
    assert [(step.kind, round(step.time_s, 6)) for step in steps] == [
        ("inhale", 0),
        ("hold", 3),
        ("exhale", 4),
        ("hold", 8),
        ("inhale", 10),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_any_editor_gives_the_same_protocol(tmp_path, encoding):
    text = f'name = "Übung"\n{FIXED}'
    assert read(tmp_path, text.replace("\n", "\r\n"), encoding) == read(tmp_path, text)


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("rate_per_min = 6", "rate_per_min = 2", "allow_unusual_rates = true"),
        ("rate_per_min = 6", "rate_per_min = 21", "allow_unusual_rates = true"),
        ("rate_per_min = 6", "rate_hz = 6", "Check the unit"),
        ("rate_per_min = 6", "rate = 6", "Did you mean rate_per_min or rate_hz"),
        ("rate_per_min = 6", 'rate_per_min = "6"', "no quotes"),
        ("rate_per_min = 6", "rate_per_min = nan", "not negative"),
        ("rate_per_min = 6", "", "add rate_per_min or rate_hz"),
        ("duration_s = 60", "duration_s = 60\nduration_min = 1", "Keep one"),
        ("duration_s = 60", "duration_s = 0", "at least 1 s"),
        ("duration_s = 60", "duration_s = 60\ninhale_share = 40", "no time to exhale"),
        ("duration_s = 60", "duration_s = 60\nhold_in_share = 0.01", "larger share"),
        ("duration_s = 60", "duration_s = 60\nallow_unusual_rates = true", "Move it above"),
        ('"fixed"', '"steady"', 'kind = "rest" or'),
        ('"fixed"', '"rest"', "not a key"),
    ],
)
def test_a_mistake_names_the_block_and_the_cure(tmp_path, old, new, cure):
    with pytest.raises(InputError, match=rf"own\.toml, block 2\b.*{cure}"):
        read(tmp_path, FIXED + FIXED.replace(old, new))


@pytest.mark.parametrize("line", ["rate_per_min = 5,5", "name = rest", "name = “a”", "[block]", "duration_s = 1"])
@pytest.mark.parametrize("end", ["", "\n", "\n# More\n"])
def test_invalid_toml_is_shown_with_its_file_and_line(tmp_path, line, end):
    with pytest.raises(InputError, match=re.escape(f"own.toml, line 5: `{line}` is not valid TOML. ") + r"\w+"):
        read(tmp_path, FIXED + line + end)


def test_toml_that_is_no_text_must_be_saved_again(tmp_path):
    (tmp_path / "lab.toml").write_bytes(bytes(range(0x80, 0xA1)))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_config(tmp_path / "lab.toml")


def test_unusual_rates_can_be_asked_for(tmp_path):
    assert read(tmp_path, "allow_unusual_rates = true\n" + FIXED.replace("= 6\n", "= 2\n")).rate_hz(0) == 2 / 60


def test_protocols_are_listed_copied_and_plotted(programs, tmp_path):
    assert all(name in programs.run("protocols") for name in ("karavaev", "32:40"))
    (tmp_path / "mine.toml").write_text(programs.run("protocols", "karavaev", "--toml"))
    assert "13:00 to   19:40  7.2 a minute" in programs.run("protocols", "mine.toml", "--plot", "mine.png")
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")
    assert "one of sweep, quick-sweep, hramov" in programs.run("pace", "--protocol", "swep", status=2)


def test_a_set_up_is_saved_with_the_files_comments_and_found_from_another_folder(tmp_path):
    path = tmp_path / "lab.toml"
    (tmp_path / "own.toml").write_text(FIXED)
    path.write_text('# Room 2\n[sound]\ndevice = "USB"\nvolume = 20  # Headphones\n')
    changes = {
        "protocol": (tmp_path / "own.toml").as_posix(),
        "signals": {"eeg": ["a, b/O1"]},
        "sound": {"device": None},
    }
    save_config(path, config := load_config(path).changed(changes))
    assert all(text in path.read_text() for text in ("# Room 2", "# Headphones", 'protocol = "own.toml"'))
    assert load_config(path) == config
    assert config.with_settings(volume=None, count_in_s=0).sound.volume == 20


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("[sound]\nvolume = 120", r"in \[sound\], volume is 120, but it should be less than or equal to 100"),
        ("[sound]\nvolumen = 1", "Did you mean volume"),
        ("volume = 1", r"Move it under \[sound\]"),
        ('[sound]\nprotocol = "rest"', "Move it to the top"),
        ("sound = 3", "should be a table"),
        ("format_version = 2", "Upgrade breathsync"),
        (FIXED, "Give it with `protocol`"),
    ],
)
def test_a_mistake_in_a_config_file_names_the_cure_and_the_file_is_not_replaced(tmp_path, text, cure):
    (path := tmp_path / "lab.toml").write_text(text)
    with pytest.raises(InputError, match=cure):
        save_config(path, Config())
    assert path.read_text() == text


def test_runs_are_numbered_on_and_codes_cannot_leave_the_folder(tmp_path):
    (tmp_path / "sub-s01_ses-1_run-04").mkdir()
    assert next_run(tmp_path, " S01 ", "1") == ("sub-S01_ses-1_run-05", 5)
    assert next_run(tmp_path, "S01", "2") == ("sub-S01_ses-2_run-01", 1)
    for code in ("", "../x", "a b", "a:b"):
        with pytest.raises(InputError, match="subject code"):
            next_run(tmp_path, code, "1")
