"""A file that is analysed minutes at a time gives what its events give one by one, as they would live."""

import math

import numpy as np
import pytest

from breathsync.dsp.measures.driver import Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.playing import Playhead
from breathsync.stream.core.events import Channel, Header
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import held_track, interval_track, marker_track
from breathsync.stream.settings.channel_selection import ChannelSelection

SETTINGS = AnalysisSettings(window_s=40, mcr_window_s=100, eeg_bands=("alpha",))


def played(recording, block_s):
    analysis, found = Analysis(SETTINGS, recording.origin, 330, recording.settings), Findings()
    playhead = Playhead(recording, analysis)
    while step := playhead.step(analysis.time_s + block_s):
        found.extend(step)
    for step in analysis.finish():
        found.extend(step)
    return found, analysis.notices.warnings


def assert_one_result(recording, measure):
    live, warnings = played(recording, -math.inf)
    assert any(not isinstance(window.get(measure), Absent | None) for window in live.windows)
    assert live.bad_stretches
    for block_s in (37, 1000):
        found, own_warnings = played(recording, block_s)
        assert len(found.blocks) < len(live.blocks) / 10
        assert (found, own_warnings) == (live, warnings)


def test_a_paced_session_with_every_fault(programs, tmp_path):
    programs.run("simulate", "--out", "s.xdf", "--protocol", "quick-sweep", "--duration", 330, "--faults", "all")
    selection = ChannelSelection(eeg="Fp1,O1,Cz", reference="average")
    assert_one_result(open_recording(tmp_path / "s.xdf", selection=selection), Gamma)


@pytest.mark.parametrize("name", ["bedside/bidmc_05.edf", "sleep/osas.edf"])
def test_a_real_recording(data, name):
    assert_one_result(open_recording(data / name, selection=ChannelSelection()), Gamma if "osas" in name else Driver)


def _belt_and_beats(rate_hz=25, belt_gap_s=(0, 0), markers=(), **wiring):
    """Return a recording of a belt and a heart that follows it."""
    times_s = np.arange(330 * rate_hz) / rate_hz
    times_s = times_s[(times_s < belt_gap_s[0]) | (times_s >= belt_gap_s[1])]
    belt = Header(name="belt", kind="", rate_hz=rate_hz, channels=(Channel("Resp"),))
    beats_s = np.arange(1, 380) * 0.85
    beats_s += 0.05 * np.sin(1.4 * beats_s + np.sin(0.1 * beats_s))
    tracks = [
        held_track(belt, times_s, np.sin(1.4 * times_s + np.sin(0.1 * times_s))[:, None]),
        interval_track("heart", "RR", beats_s[1:], np.diff(beats_s)),
    ]
    recording = TrackRecording("made", tracks + ([marker_track("notes", markers)] if markers else []))
    recording.assign_roles(ChannelSelection(**wiring))
    return recording


def test_a_marker_one_rounding_step_before_a_tick_keeps_earlier_bad_spans():
    recording = _belt_and_beats(markers=[(100.0, "BAD_x", 60.0), (250.2, "BAD_y", 5.0)])
    found, _ = played(recording, 1000)
    assert any(stretch.start_s <= 101 and stretch.end_s >= 159 for stretch in found.bad_stretches)
    assert found == played(recording, -math.inf)[0]


@pytest.mark.parametrize("rate_hz", [1, 2])
def test_the_end_of_a_gap_in_a_slow_belt(rate_hz):
    recording = _belt_and_beats(rate_hz, (100, 107.6))
    assert played(recording, 1000) == played(recording, -math.inf)


def test_a_breathing_lag_drops_no_sample():
    recording = _belt_and_beats(resp_lag_s=1.2)
    assert played(recording, 1000) == played(recording, -math.inf)
