"""The replay that can be moved and corrected, without its page."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import edfio
import numpy as np
import pytest

from breathsync.dashboard.pages.review_signals import review_signals
from breathsync.dashboard.pages.review_status import review_overview
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.whole.doubts import Suspicion, beat_doubts, breath_doubts, pauses_s
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.recording.edits_file import EditsFile, with_edits
from breathsync.stream.recording.stretch import choose_stretch
from breathsync.stream.review.editor import Editor, parse_edit
from breathsync.stream.review.review_session import Review
from breathsync.stream.review.survey import Survey
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.programs import results, table, wait_for
from support.replays import replayed
from validation.runs import virtual_person

BAD = {"do": "mark_bad", "start_s": 118, "end_s": 125}


@pytest.fixture(scope="module")
def content():
    person = virtual_person(Subject(seed=2), 330, None)
    signals = {"ECG": person.ecg, "Resp": person.resp, "O1": person.eeg["O1"]}
    return edfio.Edf(
        [edfio.EdfSignal(one.values, one.rate_hz, label=label) for label, one in signals.items()]
    ).to_bytes()


@pytest.fixture
def path(content, tmp_path):
    (path := tmp_path / "made.edf").write_bytes(content)
    return path


def opened(path):
    return open_recording(path, selection=ChannelSelection())


def settled(review):
    wait_for(lambda: review.survey.recording is review.editor.recording and review.survey.state.final)
    return review.overview


@contextmanager
def reviewing(path, out="review", prepare=lambda edited: edited):
    (folder := path.parent / out).mkdir(exist_ok=True)
    review = Review(Editor(EditsFile(opened(path), None), prepare), folder)
    review.obey({"paused": True})
    running = threading.Thread(target=review.run, args=(lambda: True,), daemon=True)
    running.start()
    try:
        settled(review)
        yield review
    finally:
        review.stopping.set()
        running.join()


def sought(review, time_s):
    review.obey({"seek": time_s})
    wait_for(lambda: not review.snapshot().transport.seeking)
    return review.snapshot()


def straight(path):
    (folder := path.parent / "straight").mkdir(exist_ok=True)
    replayed(with_edits(opened(path), None), folder)
    return results(folder)


def test_seeking_changes_no_table_and_each_moment_is_the_same_from_any_side(path):
    with reviewing(path) as review:
        seen = [sought(review, time_s) for time_s in (200, 30, 250, 200, 330, 0, 200)]
        assert [one.time_s for one in seen] == pytest.approx([200, 30, 250, 200, 330, 0, 200], abs=0.3)
        assert seen[0].pairs["resp~hrv"].window == seen[3].pairs["resp~hrv"].window == seen[6].pairs["resp~hrv"].window
        assert np.array_equal(seen[0].raw["ecg"][-2000:], seen[3].raw["ecg"][-2000:])
    assert results(path.parent / "review") == straight(path)


def test_after_edits_of_every_kind_the_tables_and_the_pages_numbers_are_those_of_a_straight_run(path, content):
    with reviewing(path) as review:
        beats_s, onsets_s = review.overview.beats[:, 0].tolist(), review.overview.onsets_s.tolist()
        beat, breath = {"what": "beat", "channel": "ECG"}, {"what": "breath", "channel": "Resp"}
        sought(review, 130)
        for edit in (
            {"do": "delete", **beat, "time_s": beats_s[250]},
            {"do": "move", **beat, "time_s": beats_s[63], "to_s": beats_s[63] + 0.02},
            {"do": "delete", **breath, "time_s": onsets_s[50]},
            {"do": "add", **breath, "time_s": onsets_s[20] + 2},
            BAD,
            {"do": "condition", "start_s": 40, "end_s": 300, "name": "<b>task"},
        ):
            review.obey({"edit": edit})
        numbers = settled(review).numbers([(40, 300)])
        wait_for(lambda: [one.fault.text for one in review.snapshot().bad_stretches["resp"]] == ["marked"])
        assert review_overview(review)["numbers"][2][0] == "<b>task"
    folder = path.parent / "review"
    assert results(folder) == straight(path)
    (_, block), (*_, hrv, _) = table(folder, "protocol"), table(folder, "protocol_pairs")
    assert numbers.intervals - numbers.dropped == int(block["intervals"])
    for name in ("heart_rate_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2"):
        assert f"{getattr(numbers.heart, name):.2f}" == block[name]
    assert f"{numbers.breathing_per_min:.2f}" == block["breathing_per_min"]
    assert numbers.median_gamma == pytest.approx(float(hrv["median_gamma"]), abs=1e-3)
    assert numbers.edited == 3 and path.read_bytes() == content


def test_a_deleted_beat_snaps_back_to_within_a_millisecond_and_undo_leaves_no_trace(path):
    untouched = straight(path)
    with reviewing(path) as review:
        beat_s, beat = float(review.overview.beats[100, 0]), {"what": "beat", "channel": "ECG"}
        review.obey({"edit": {"do": "delete", **beat, "time_s": beat_s}})
        assert settled(review).dropped[100] == "late"
        review.obey({"edit": {"do": "add", **beat, "time_s": beat_s + 0.07}, "snap_s": 0.1})
        assert settled(review).beats[100, 0] == pytest.approx(beat_s, abs=0.001) and review.overview.kept[100]
        with pytest.raises(InputError, match="there already"):
            review.obey({"edit": {"do": "add", **beat, "time_s": float(review.overview.beats[120, 0])}})
        for made in review_overview(review)["edits"]:
            review.obey({"undo": made["edit"]})
        settled(review)
    assert results(path.parent / "review") == untouched


def test_flipping_the_belt_and_dropping_an_electrode_start_again_and_keep_the_place(path):
    with reviewing(path) as review:
        before = sought(review, 200)
        review.obey({"edit": review_overview(review)["belt"]})
        review.obey({"edit": {"do": "drop_electrode", "channel": "O1"}})
        settled(review)
        wait_for(lambda: "eeg" not in review.snapshot().sources)
        after = review.snapshot()
        assert after.time_s == before.time_s and after.sensor.falls
        assert np.abs(after.onsets_s[:, None] - before.onsets_s).min() > 0.5
    assert results(path.parent / "review") == straight(path)


def test_a_review_from_a_later_start_has_a_checkpoint_there(path):
    def from_200(recording):
        choose_stretch(recording, 200, None)
        return recording

    with reviewing(path, prepare=from_200) as review:
        assert review.survey.state.parts[0].end_s < 202 and review.survey.state.checkpoint_for(200) == 1
        assert [sought(review, time_s).time_s for time_s in (0, 230)] == pytest.approx([200, 230], abs=1.1)


def test_a_seek_frees_the_playhead_that_it_replaces_at_once(path):
    with reviewing(path) as review:
        sought(review, 100)
        earlier = weakref.ref(review._playhead)
        gc.disable()
        try:
            sought(review, 200)
            assert earlier() is None
        finally:
            gc.enable()


def test_an_edit_redoes_only_what_follows_it(path, monkeypatch):
    with reviewing(path) as review:
        done, analyse = [], Survey._analyse
        monkeypatch.setattr(Survey, "_analyse", lambda *given: done.append(given[2]) or analyse(*given))
        review.obey({"edit": BAD | {"start_s": 250, "end_s": 260}})
        settled(review)
    assert done == [2] and results(path.parent / "review") == straight(path)


def test_a_review_keeps_no_cache_and_deletes_only_what_an_earlier_release_kept(path, monkeypatch):
    (folder := path.parent / "cache" / "reviews").mkdir(parents=True)
    monkeypatch.setenv("BREATHSYNC_CACHE", str(folder.parent))
    for name in (f"{'a1' * 16}.sqlite", f"{'a1' * 16}.sqlite-wal", "mine.sqlite"):
        (folder / name).write_bytes(b"signals")
    with reviewing(path):
        pass
    assert [found.name for found in folder.parent.rglob("*.*")] == ["mine.sqlite"]


def test_two_programs_lose_none_of_each_others_edits_and_bad_edits_are_refused(path):
    with reviewing(path) as one, reviewing(path, "other") as other:
        one.obey({"edit": BAD})
        other.obey({"edit": BAD | {"channel": "resp"}})
        one.obey({"undo": BAD})
        for command, reason in (
            ({"undo": BAD}, "undone already"),
            ({"edit": BAD | {"end_s": 3}}, "must end after it starts"),
            ({"edit": BAD | {"start_s": 400, "end_s": 401}}, "ends at 330 s"),
            ({"edit": {"do": "add", "what": "beat", "channel": "ECG", "time_s": "soon"}}, "time_s"),
            ({"edit": None}, "was not made"),
        ):
            with pytest.raises(InputError, match=reason):
                other.obey(command)
        assert [edit.channel for edit in with_edits(opened(path), None).edits.made] == ["resp"]
        far, near = (review_signals(settled(one), 100, end_s, 100, "O1")["lanes"] for end_s in (330, 101))
    assert [lane["title"] for lane in near] == ["Intervals, ms", "ECG", "Breathing", "O1, slow wave"]
    assert len(far[1]["rows"]) <= 204 and max(value for _, value in far[1]["rows"]) >= max(
        value for _, value in near[1]["rows"]
    )


def test_programs_that_write_at_once_lose_no_edit(path):
    editors = [Editor(EditsFile(opened(path), None), lambda edited: edited) for _ in range(3)]

    def write(number):
        for count in range(15):
            editors[number].add(parse_edit(BAD | {"start_s": 20 * number + count}), None)

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, range(3)))
    assert len(with_edits(opened(path), None).edits.made) == 45
    assert sorted(found.name for found in path.parent.iterdir()) == ["made.edf", "made.edf.edits.json"]


def test_a_file_begun_in_the_place_of_a_lost_one_takes_no_edit_from_a_running_replay(path):
    def editor():
        return Editor(EditsFile(opened(path), None), lambda edited: edited)

    first, second = (parse_edit(BAD | {"start_s": start_s}) for start_s in (10, 20))
    running = editor()
    running.add(first, None)
    path.with_name("made.edf.edits.json").unlink()
    running.follow_file()
    editor().add(second, None)
    running.follow_file()
    assert running.edits.made == (first, second) and running.problem
    running.save(None)
    assert with_edits(opened(path), None).edits.made == (first, second) and not running.problem


def test_doubts_name_missed_and_false_beats_and_breaths_and_a_pause_is_long_for_that_breathing():
    beats_s = np.sort([*np.delete(np.arange(100.0), 30), 60.4])
    intervals_s = np.diff(beats_s)
    found = beat_doubts(beats_s[1:], intervals_s, intervals_s == 1, intervals_s != 1)
    assert [(one.suspicion, one.end_s) for one in found] == [(Suspicion.MISSED_BEAT, 31), (Suspicion.EXTRA_BEAT, 60.4)]
    odd_s = np.where(np.arange(50) == 20, 1.3, 1.0)
    (kept,) = beat_doubts(np.cumsum(odd_s), odd_s, np.arange(50) != 19, np.zeros(50, dtype=bool))
    assert (kept.suspicion, kept.size) == (Suspicion.KEPT_JUMP, 1.3)
    onsets_s = np.delete(np.arange(0.0, 400, 4), [20, *range(60, 66)])
    assert [(one.suspicion, one.start_s) for one in breath_doubts(onsets_s)] == [(Suspicion.MISSED_BREATH, 76)]
    assert pauses_s(onsets_s).tolist() == [[236, 264]]
    assert not len(pauses_s(np.arange(0.0, 400, 14)))


def test_an_apnoea_in_which_the_belt_moves_is_a_pause_on_the_strip(tmp_path):
    belt = np.sin(np.pi / 2 * np.arange(300 * 25) / 25) + np.random.default_rng(0).normal(0, 0.005, 300 * 25)
    flow = belt * np.repeat([1, 0.01, 1], [150 * 25, 24 * 25, 126 * 25])
    signals = [edfio.EdfSignal(values, 25, label=label) for label, values in {"Chest": belt, "Airflow": flow}.items()]
    edfio.Edf(signals).write(path := tmp_path / "a.edf")
    with reviewing(path) as review:
        assert [*settled(review).pauses_s()] == [pytest.approx((150, 174), abs=2)]
