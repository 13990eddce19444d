"""A real person's quick ramps, from 6 to 36 breaths a minute, as the reports show them."""

import numpy as np
import pytest

from breathsync.dashboard.report import front_page
from breathsync.dashboard.words.summary_text import main_findings
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pairs.pairing import as_rhythm, choose_band
from breathsync.stream.recording.channels import read_channels
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.replays import replayed


@pytest.fixture(scope="module")
def ramps(data, tmp_path_factory):
    recording = open_recording(data / "paced/marsh_0017.edf", selection=ChannelSelection())
    return replayed(recording, tmp_path_factory.mktemp("ramps"))


def test_the_first_page_gives_a_weak_resonance_with_its_doubt_and_claims_nothing_about_pacing(ramps):
    first = main_findings(ramps)[0]
    lead, text = first.lead, first.text
    assert lead.endswith("resonant.") and "cannot be told" in text and "could pass for mixing" in text
    assert dict(front_page.facts(ramps))["Did the subject follow?"] == "No pacer's cues were recorded."


def test_the_spectrograms_line_reaches_the_slowest_breaths(ramps):
    portrait = ramps.whole.portrait("resp~hrv")
    first_ramp = (portrait.times_s > 170) & (portrait.times_s < 240)
    assert 60 * np.nanmin(portrait.breathing_hz[first_ramp]) < 7.5


def band_of_pair_per_min(path, label):
    (trace,) = read_channels(open_recording(path, selection=ChannelSelection()), [label])[0]
    return 60 * np.array(choose_band([as_rhythm(trace, "auto")], trace.times_s[-1], None))


@pytest.mark.parametrize("name", ["0005", "0017", "0037", "4909"])
def test_the_band_of_pair_holds_both_ends_of_a_ramp(data, name):
    slowest, fastest = band_of_pair_per_min(data / f"paced/marsh_{name}.edf", "Resp")
    assert 4 < slowest < 7 and 33 < fastest < 45


def test_the_band_of_pair_is_two_octaves_for_steady_breathing(data):
    band = band_of_pair_per_min(data / "cardiorespiratory/slow_breathing.edf", "Airflow")
    assert band == pytest.approx((3.0, 12.0), rel=0.03)
