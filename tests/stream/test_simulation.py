import numpy as np
import pytest
from scipy.signal import find_peaks

from breathsync.dsp.models import artefacts
from breathsync.dsp.models.episodes import Episode, Schedule
from breathsync.dsp.models.faults import SimulatedFault
from breathsync.dsp.models.subject import MONTAGE, Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Samples, Tick
from breathsync.stream.simulation.virtual_devices import Simulation
from breathsync.tools.commands.simulate import Faults, parse_faults
from support.ectopics import with_ectopics
from support.signals import ecg

ECG, BELT, EEG = 1, 2, 3
ALL = tuple(SimulatedFault)


def recorded(duration_s, *faults, step_s=1.0, **truth):
    """Return each stream's stamps and values."""
    events = Simulation(Subject(faults=faults, **truth), duration_s).events(step_s)
    chunks = [event for event in events if isinstance(event, Samples)]
    return {
        stream: [
            np.concatenate([getattr(one, part) for one in chunks if one.stream == stream]).squeeze()
            for part in ("stamps", "values")
        ]
        for stream in (ECG, BELT, EEG)
    }


def r_peaks_s(stamps, values):
    return stamps[find_peaks(values, height=0.7, distance=40)[0]]


def runs_s(stamps, marked):
    """Return the start and the length of each run of marked samples."""
    starts, ends = stamps[np.flatnonzero(np.diff(marked, prepend=False))].reshape(-1, 2).T
    return starts, ends - starts


@pytest.fixture(scope="module")
def clean():
    return recorded(130)


def test_a_subject_without_faults_is_the_person_that_the_seed_has_always_given(clean):
    samples = [clean[ECG][1][60_000], clean[BELT][1][6000], clean[EEG][1][30_000, 0]]
    np.testing.assert_allclose(samples, [-0.03681998, -0.8596641, 4759.804], rtol=1e-5)
    assert "faults" not in Simulation(Subject(), 1).settings.simulated_subject


def test_faults_depend_on_the_seed_and_not_on_chunking():
    whole, chunked, other = (
        recorded(70, *ALL, step_s=step_s, seed=seed) for step_s, seed in [(1, 0), (0.04, 0), (1, 1)]
    )
    np.testing.assert_equal(chunked, whole)
    assert len(other[BELT][0]) != len(whole[BELT][0])


def test_a_schedule_gives_faults_of_up_to_3_s_every_40_to_80_s_however_it_is_asked():
    episodes = (schedule := Schedule(seed=5)).between(0, 6000)
    starts_s, ends_s, _ = np.array(episodes).T
    assert len(episodes) == 100
    assert 40 <= np.diff(starts_s).min() < np.diff(starts_s).max() <= 80
    assert 0.1 <= (ends_s - starts_s).min() < (ends_s - starts_s).max() <= 3
    assert sorted({one for second in range(6000) for one in schedule.between(second, second + 1)}) == episodes


def test_a_cough_shakes_every_signal_at_once_and_leaves_the_rest_alone(clean):
    coughing = recorded(130, "coughs")
    for stream, least in ((ECG, 0.8), (BELT, 2), (EEG, 200)):
        change = np.abs(coughing[stream][1] - clean[stream][1]).reshape(130, -1).max(axis=1)
        seconds = np.flatnonzero(change)
        assert 2 <= len(seconds) <= 8
        assert change[np.abs(np.arange(130) - 31) < 13].max() > least
        assert not (coughing[BELT][1] == clean[BELT][1]).reshape(130, -1).all(axis=1)[seconds].all()


def test_dropouts_remove_samples_and_change_no_other(clean):
    for stream, (stamps, values) in recorded(130, "dropouts").items():
        kept = np.isin(clean[stream][0], stamps)
        np.testing.assert_array_equal(values, clean[stream][1][kept])
        lengths_s = runs_s(clean[stream][0], ~kept)[1]
        assert len(lengths_s) == 2
        assert 0.08 <= lengths_s.min() <= lengths_s.max() <= 3.02


def test_filled_dropouts_hold_zeros_or_the_last_value(clean):
    fills = set()
    for stream, (stamps, values) in recorded(130, "filled-dropouts").items():
        column, true = (one.reshape(len(stamps), -1)[:, 0] for one in (values, clean[stream][1]))
        for start_s, length_s in zip(*runs_s(stamps, column != true), strict=True):
            start, end = stamps.searchsorted([start_s, start_s + length_s - 1e-6])
            (fill,) = set(column[start:end])
            fills.add({0: "zeros", true[start - 1]: "last"}[fill])
    assert fills == {"zeros", "last"}


def test_an_ectopic_beat_comes_early_and_its_pause_keeps_the_rhythm(clean):
    normal_s, found_s = r_peaks_s(*clean[ECG]), r_peaks_s(*recorded(130, "ectopics")[ECG])
    moved = np.flatnonzero(np.abs(found_s - normal_s) > 0.01)
    assert len(moved) == 4
    np.testing.assert_allclose(np.diff(found_s)[moved - 1] / np.diff(normal_s)[moved - 1], 0.62, atol=0.06)


def test_ectopic_beats_can_be_put_into_a_recorded_ecg():
    times_s, beats_s = np.arange(2500) / 250, np.arange(0.5, 10)
    spoilt = with_ectopics(times_s, 5 + ecg(beats_s, 10), beats_s, [Episode(3, 4), Episode(9, 10)])
    np.testing.assert_allclose(r_peaks_s(times_s, spoilt - 5), np.where(beats_s == 4.5, 4.12, beats_s), atol=0.01)


def test_artefacts_are_the_same_whole_or_in_chunks():
    times_s, episodes = np.arange(3000) / 100, [Episode(2, 4.5, 1), Episode(20, 21, 2)]
    for wave in (artefacts.cough_jerks, artefacts.muscle_bursts, artefacts.blink_waves):
        parts = [wave(part, episodes) for part in np.split(times_s, [0, 301, 302, 2050])]
        np.testing.assert_allclose(np.concatenate(parts), wave(times_s, episodes), atol=1e-12)
    for wave in (artefacts.loose_electrode, artefacts.radio_delays_s):
        parts = [wave(part) for part in np.split(times_s, [0, 301, 302, 2050])]
        np.testing.assert_allclose(np.concatenate(parts), wave(times_s), atol=1e-12)


def test_blinks_are_largest_at_the_forehead(clean):
    change_uv = recorded(130, "blinks")[EEG][1] - clean[EEG][1]
    assert len(find_peaks(change_uv[:, 0], height=100)[0]) == 26
    assert change_uv[:, MONTAGE.index("O1")].max() < 5


def test_a_bad_electrode_is_the_only_one_changed(clean):
    change_uv = (recorded(130, "bad-electrode")[EEG][1] - clean[EEG][1]).std(axis=0)
    assert [label for label, size_uv in zip(MONTAGE, change_uv, strict=True) if size_uv] == ["T4"]
    assert change_uv.max() > 300


def test_a_belt_can_be_clipped_and_flipped(clean):
    belt = recorded(130, "clipped-belt", "flipped-belt")[BELT][1]
    np.testing.assert_allclose(belt, -np.clip(clean[BELT][1], -0.45, 0.45))
    assert np.mean(np.abs(belt) == np.abs(belt).max()) > 0.6


def test_a_wandering_delay_loses_nothing_and_no_sample_arrives_before_its_stamp(clean):
    stamps, values = recorded(130, "wandering-delay")[ECG]
    assert len(values) >= 128.5 * 500
    np.testing.assert_array_equal(values, clean[ECG][1][: len(values)])
    delays_s = stamps - clean[ECG][0][: len(values)]
    assert 0 <= delays_s.min() < delays_s.max() - 0.5 < 0.5
    newest_s = 0.0
    for event in Simulation(Subject(faults=("wandering-delay",)), 20).events(0.1):
        newest_s = max(newest_s, event.stamps[-1]) if isinstance(event, Samples) else newest_s
        assert not isinstance(event, Tick) or newest_s <= event.now


def test_a_long_gap_silences_every_stream_for_40_s():
    for stamps, _ in recorded(280, "long-gap").values():
        assert np.diff(stamps).max() == pytest.approx(40, abs=0.03)


def test_a_racing_subject_reaches_210_beats_and_55_breaths_and_comes_back():
    streams = recorded(180, "racing")
    beats_s, breaths_s = r_peaks_s(*streams[ECG]), streams[BELT][0][find_peaks(streams[BELT][1], prominence=1)[0]]
    for start_s, heart_bpm, breaths_per_min in ((60, 64, 15), (111, 210, 55), (155, 64, 15)):
        heart, breathing = (
            60 / np.diff(one[(one > start_s) & (one < start_s + 18)]).mean() for one in (beats_s, breaths_s)
        )
        assert heart == pytest.approx(heart_bpm, rel=0.05)
        assert breathing == pytest.approx(breaths_per_min, rel=0.25)


@pytest.mark.parametrize(("heart_bpm", "breaths_per_min"), [(20, 90), (300, 2)])
def test_the_ends_of_the_ranges_give_their_rates(heart_bpm, breaths_per_min):
    streams = recorded(180, heart_rate_bpm=heart_bpm, breathing_rate_per_min=breaths_per_min)
    assert 60 / np.diff(r_peaks_s(*streams[ECG])).mean() == pytest.approx(heart_bpm, rel=0.03)
    assert len(find_peaks(streams[BELT][1], prominence=1)[0]) / 3 == pytest.approx(breaths_per_min, rel=0.1, abs=0.4)


def test_fault_names_are_read_in_any_case_and_a_wrong_one_is_refused_with_the_choices():
    assert (parse_faults("all"), parse_faults("none")) == (ALL, ())
    assert parse_faults("Long_Gap, coughs") == ("coughs", "long-gap")
    assert ", ".join(ALL) in Faults.__metadata__[0].help
    with pytest.raises(InputError, match=r'--faults names "cough"\. Choose from coughs, dropouts'):
        parse_faults("cough")
    with pytest.raises(ValueError, match='no fault "cough"'):
        Subject(faults=("cough",))
