"""A file that is analysed minutes at a time gives what its events give one by one, as they would live."""

import math

import pytest

from breathsync.dsp.measures.driver import Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.playing import Playhead
from breathsync.stream.formats.opening import open_recording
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
    assert_one_result(open_recording(data / name, selection=ChannelSelection()), Driver)
