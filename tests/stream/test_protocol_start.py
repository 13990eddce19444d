"""A protocol's start is given only where the breathing shows it."""

import numpy as np
import pytest

from breathsync.dsp.models.subject import STEP_HZ, Subject
from breathsync.dsp.paced.alignment import Breaths
from breathsync.stream.core.errors import InputError
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.recording.protocol_start import Search, find_start
from validation.paced import belt_of, search_in, start_or_none

FIXED = ramp("fixed", 0.1, 0.1, 300)


def search_of(onsets_s):
    return Search(Breaths(np.array(onsets_s, dtype=float), np.empty((0, 2)), onsets_s[-1] + 3), "made")


def between_free_breathing(breaths):
    paced_s = 60.4 + 10 * np.arange(breaths)
    return search_of([*np.arange(1, 58, 3.5), *paced_s, *np.arange(paced_s[-1] + 7, 440, 3.5)])


def test_a_fixed_rate_with_plain_edges_is_found():
    assert find_start(between_free_breathing(30), FIXED).start_s == pytest.approx(60, abs=0.1)


def test_one_breath_more_at_that_rate_makes_the_start_ambiguous():
    with pytest.raises(InputError, match=r"about as well from.*Give `protocol_start_s`"):
        find_start(between_free_breathing(31), FIXED)


@pytest.mark.parametrize("number", ["02", "04", "05", "06", "13", "16", "19", "22", "26", "35", "40", "41", "46", "48"])
def test_a_patient_does_not_follow_their_own_rate(data, number):
    search = search_in(data / "bedside" / f"bidmc_{number}.edf")
    rate_hz = 1 / np.median(np.diff(search.breaths.onsets_s))
    assert start_or_none(search, ramp("own", rate_hz, rate_hz, 300)) is None


def test_the_other_resonance_protocol_is_refused_and_the_right_one_named():
    steps, slide = map(find_protocol, ("resonance-steps", "resonance-slide"))
    cues_s = np.array([step.time_s for step in steps.steps if step.kind == "inhale"])
    search = search_of([*(20.4 + cues_s[cues_s < 530])])
    assert find_start(search, steps).start_s == pytest.approx(20, abs=0.1)
    with pytest.raises(InputError, match='fits "resonance-steps" better'):
        find_start(search, slide)


def test_breaths_that_drift_against_the_cues_are_refused():
    protocol = ramp("mine", 0.06, 0.12, 900)
    cues_s = np.array([step.time_s for step in protocol.steps if step.kind == "inhale"])
    with pytest.raises(InputError, match="drift by"):
        find_start(search_of([*(30 + cues_s + 1.5 * np.sin(cues_s / 60))]), protocol)


def test_an_upside_down_belt_is_noticed_where_the_rate_hardly_changes():
    protocol = find_protocol("resonance-steps")
    belt = belt_of(Subject(seed=1), protocol, 30, 680)
    assert find_start(search_in({"Belt": belt}, STEP_HZ), protocol).start_s == pytest.approx(30, abs=1.5)
    with pytest.raises(InputError, match="upside down"):
        find_start(search_in({"Belt": -belt}, STEP_HZ), protocol)
