from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.signals.quality import Fault
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.snapshot import Link
from breathsync.stream.core.events import ClockOffset, Opened, Samples, Tick
from breathsync.stream.timing.beat_clock import BeatClock
from breathsync.stream.timing.dejitter import Dejitter
from breathsync.stream.timing.timeline import RADIO_DOUBT_S, Timeline
from support.signals import analysed, ecg_at, header
from validation.delays import LINKS, PACKET, STAMPINGS, packets, place
from validation.paced import QUICK

RANDOM = np.random.default_rng


def dejittered(stamps, declared_hz, cuts=()):
    dejitter = Dejitter(declared_hz)
    parts = zip(np.split(stamps, cuts), np.split(np.arange(len(stamps)), cuts), strict=True)
    pieces = [piece for part in parts for piece in dejitter.process(*part)] + dejitter.flush()
    times = np.full(len(stamps), np.nan)
    for piece in pieces:
        times[piece.values] = piece.times
    return times, sum(piece.starts_segment for piece in pieces)


def in_bursts(true_s, size, jitter_s):
    ends_s = true_s[size - 1 :: size]
    return np.repeat(ends_s + RANDOM(0).uniform(0, jitter_s, len(ends_s)), size) + 1e-6 * (
        np.arange(len(true_s)) % size
    )


def arriving(stamps, true_s, size, rate_hz, offset_s=None):
    """Return the events of an ECG with a beat each second, delivered `size` samples at a time."""
    events = [Tick(0.0), Opened(1, header("strap", ["ECG"], rate_hz), {0: ECG})]
    events += [ClockOffset(1, stamps[0], offset_s)] if offset_s else []
    values = ecg_at(true_s % 1, [0.5])[:, None]
    for start in range(0, len(stamps) - size + 1, size):
        part = slice(start, start + size)
        events += [Samples(1, stamps[part], values[part]), Tick(true_s[part][-1] + 0.01)]
    return events


@pytest.mark.parametrize("rate_hz", [1, 12.5, 250, 2048])
def test_exact_stamps_are_kept(rate_hz):
    stamps = 5e5 + np.arange(round(100 * rate_hz)) / rate_hz
    times, segments = dejittered(stamps, rate_hz)
    np.testing.assert_allclose(times, stamps, rtol=0, atol=1e-6)
    assert segments == 1


def test_bursts_with_one_stamp_give_rr_within_5_ms_and_no_gap():
    true_s = np.arange(73 * 400) / 130.24
    _, found = analysed(arriving(in_bursts(true_s, 73, 0.12), true_s, 73, 130.0))
    np.testing.assert_allclose(np.diff(found["beats_s"]), 1.0, atol=0.005)
    assert len(found["beats_s"]) >= 222
    assert not found["bad_stretches"]


@pytest.mark.parametrize(("declared_hz", "true_hz", "seconds"), [(250, 250.05, 3600), (100, 93, 200), (0, 10, 300)])
def test_the_true_rate_is_followed_and_not_the_declared_one(declared_hz, true_hz, seconds):
    true_s = np.arange(round(seconds * true_hz)) / true_hz
    times, segments = dejittered(true_s + RANDOM(0).uniform(0, 0.1 / true_hz, len(true_s)), declared_hz)
    assert np.abs(times - true_s).max() < max(0.005, 0.3 / true_hz)
    assert segments == 1


@pytest.mark.parametrize("wrong_by", ["wandering", "chunks"])
def test_a_rate_that_departs_from_the_line_with_no_step_is_no_gap(wrong_by):
    index = np.arange(20_000)
    true_s = np.cumsum(0.01 + 0.0002 * np.sin(index / 900)) if wrong_by == "wandering" else index / 96
    # liblsl stamps a chunk's last sample, and counts back from it at the declared rate.
    stamps = true_s if wrong_by == "wandering" else true_s[index | 7] - (7 - index % 8) / 100
    times, segments = dejittered(stamps, 100)
    assert segments == 1
    assert np.abs(times - true_s).max() < 0.1


def test_a_stall_that_is_caught_up_is_no_gap_but_lost_samples_are():
    true_s = np.arange(5000) / 100
    stalled, segments = dejittered(np.where(abs(true_s - 22) < 2, 24, true_s), 100)
    assert segments == 1
    np.testing.assert_allclose(stalled, true_s, atol=0.002)
    thinned = np.delete(true_s, slice(2000, 2005))
    times, segments = dejittered(thinned, 100)
    assert segments == 2
    np.testing.assert_allclose(times, thinned, atol=1e-6)


@given(st.integers(0, 999), st.lists(st.integers(0, 2919), max_size=40).map(sorted), st.sampled_from([1, 10, 73]))
def test_sample_times_do_not_depend_on_chunking(seed, cuts, burst):
    random = RANDOM(seed)
    stamps = in_bursts(np.arange(2920) / 130, burst, random.choice([0, 0.01, 0.2]))
    for at in random.integers(0, len(stamps), 3):
        stamps[at:] += random.choice([0.05, 0.7, 40, -0.6, -1e5])
    np.testing.assert_array_equal(dejittered(stamps, 130, cuts)[0], dejittered(stamps, 130)[0])


@given(st.lists(st.floats(-1e12, 1e12) | st.sampled_from([np.nan, np.inf, 0.0]), max_size=60), st.sampled_from([0, 5]))
@example([0.0, 0.2, 0.4, 0.6, 0.8, 1e-309], 0)
def test_any_stamps_give_finite_rising_times_within_each_piece(stamps, declared_hz):
    dejitter = Dejitter(declared_hz)
    pieces = dejitter.process(np.array(stamps), np.array(stamps)) + dejitter.flush()
    assert all(np.isfinite(piece.times).all() and (np.diff(piece.times) >= 0).all() for piece in pieces)
    assert sum(len(piece.times) for piece in pieces) <= len(stamps)


@pytest.mark.parametrize(("offset_s", "verified"), [(-1.8e9, True), (None, False)])
def test_a_stream_on_another_clock_is_placed_by_its_offset_or_else_by_arrival(offset_s, verified):
    true_s = np.arange(5000) / 250
    analysis, found = analysed(arriving(true_s + 1.8e9, true_s, 10, 250.0, offset_s))
    np.testing.assert_allclose(found["beats_s"], np.arange(0.5, 20), atol=0.001 if verified else 0.02)
    assert any("not on the LSL clock" in text for text in analysis.notices.warnings) != verified


@pytest.mark.parametrize("jump_s", [-3e5, 3e5, -2.5])
def test_no_interval_spans_a_jump_of_the_stamps(jump_s):
    true_s = np.arange(15_000) / 250
    analysis, found = analysed(arriving(true_s + jump_s * (true_s >= 30), true_s, 10, 250.0))
    assert [bad.fault for bad in found["bad_stretches"]] == [Fault.GAP]
    assert analysis.pipeline.heart.mean_rate_bpm == pytest.approx(60, abs=0.01)
    assert 57 <= analysis.time_s <= 61


@pytest.mark.parametrize("unit", [0.0, 0.001, 0.5, 1000.0])
def test_stamps_in_another_unit_are_named_and_neither_stall_nor_hurry_the_other_streams(unit):
    true_s = np.arange(6000) / 250
    events = []
    for event in arriving(true_s, true_s, 10, 250.0):
        events.append(event)
        if isinstance(event, Opened):
            events.append(Opened(2, header("odd", ["Resp"]), {0: RESP}))
        elif isinstance(event, Samples):
            events.append(Samples(2, unit * event.stamps, np.sin(event.stamps)[:, None]))
    analysis, found = analysed(events)
    assert analysis.time_s == pytest.approx(24, abs=1.5)
    assert len(found["beats_s"]) >= 22
    assert any('The stamps of "odd"' in text for text in analysis.notices.warnings)


def test_a_4_to_1_lock_keeps_its_phase_for_an_hour_though_the_ecg_runs_fast():
    analysis = Analysis(QUICK, 0.0)
    analysis.process(Opened(1, header("ecg", ["ECG"], 250), {0: ECG}))
    analysis.process(Opened(2, header("belt", ["Resp"], 25), {0: RESP}))
    for minute in range(60):
        fast_s, slow_s = (60 * minute + np.arange(round(60 * rate_hz)) / rate_hz for rate_hz in (250.05, 25))
        stamps = fast_s + RANDOM(minute).uniform(0, 0.002, len(fast_s))
        analysis.process(Samples(1, stamps, ecg_at(fast_s % 1, [0.5])[:, None]))
        analysis.process(Samples(2, slow_s, -np.cos(np.pi * slow_s / 2)[:, None]))
        analysis.process(Tick(60.0 * minute + 60))
    view = analysis.pipeline.view()
    assert len(view.beats_s) > 3595
    np.testing.assert_allclose(view.beats_s % 1, 0.5, atol=0.003)
    np.testing.assert_allclose((view.onsets_s + 2) % 4, 2, atol=0.003)


@given(st.lists(st.floats(0.4, 1.6), min_size=5, max_size=80), st.integers(0, 99), st.sampled_from([1, 1000]))
def test_intervals_that_a_radio_delivers_each_second_give_even_beats(intervals_s, seed, unit):
    true_s = np.cumsum(intervals_s)
    stamps = true_s + RANDOM(seed).uniform(0, 0.2, len(true_s))
    clock = BeatClock(0)
    pieces = clock.process(stamps, unit * np.array(intervals_s)[:, None]) + clock.flush()
    np.testing.assert_allclose(np.diff(np.concatenate([one.times for one in pieces])), intervals_s[1:], atol=0.00051)


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize("link", LINKS)
def test_a_wandering_delay_is_no_gap_and_does_not_reach_the_intervals(link, stamping):
    true_s, stamps = packets(link, stamping, 100, seed=STAMPINGS.index(stamping))
    times, gaps = place(stamps)
    assert not len(gaps)
    assert np.abs(np.diff((times - true_s.ravel())[::130])).max() < 0.006


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize("link", ["steady, 50 ms of jitter", "sawtooth of 0.2 s", "jitter of 0.3 s"])
def test_one_lost_packet_is_a_gap_of_its_own_length(link, stamping):
    true_s, stamps = (np.delete(rows, [60, 90], axis=0) for rows in packets(link, stamping, 70, seed=0))
    times, gaps = place(stamps)
    assert gaps.tolist() == [60 * PACKET, 89 * PACKET]
    np.testing.assert_allclose(np.diff(times), np.diff(true_s.ravel()), atol=0.005)


def test_a_loss_that_the_wander_hides_is_found_once_the_delay_has_stayed_up():
    stamps = packets("jitter of 1 s", "counted back", 120, seed=1)[1]
    (gap,) = place(np.delete(stamps, 120, axis=0))[1]
    assert 118 <= gap / PACKET < 160


@pytest.mark.parametrize(("size", "jitter_s"), [(1, 0.0), (1, 0.002), (10, 0.005), (125, 0.002)])
def test_a_tenth_of_a_second_lost_from_a_wired_stream_is_a_gap(size, jitter_s):
    stamps = np.arange(10_000) / 250 + np.repeat(RANDOM(0).uniform(0, jitter_s, 10_000 // size), size)
    thinned = np.delete(stamps, slice(5000, 5025))
    times, segments = dejittered(thinned, 250)
    assert segments == 2
    assert times[5000] - times[4999] == pytest.approx(0.104, abs=0.01)


@pytest.mark.parametrize("true_hz", [125, 131.5])
def test_a_strap_with_a_wrong_rate_is_followed_in_the_end(true_hz):
    true_s = np.arange(73 * 400) / true_hz
    times, segments = dejittered(in_bursts(true_s, 73, 0.05), 130)
    assert segments == 1
    assert np.abs(times - true_s)[-1000:].max() < 0.15


@pytest.mark.parametrize("link", LINKS)
def test_times_on_a_wandering_link_do_not_depend_on_chunking(link):
    stamps = np.delete(packets(link, STAMPINGS[len(link) % 3], 60, seed=3)[1], [40, 70, 71], axis=0).ravel()
    cuts = np.sort(RANDOM(0).integers(0, len(stamps), 300))
    np.testing.assert_array_equal(dejittered(stamps, 130, cuts)[0], dejittered(stamps, 130)[0])


def beside_a_belt(true_s, stamps, duration_s):
    """Yield the events of a strap whose packets arrive when they are stamped, and of a punctual belt."""
    yield from (Tick(0.0), Opened(1, header("strap", ["ECG"], 130), {0: ECG}))
    yield Opened(2, header("belt", ["Resp"], 50), {0: RESP})
    arrivals_s, sent = np.maximum.accumulate(stamps[:, -1]), 0
    for step in range(round(duration_s * 10)):
        belt_s = (5 * step + np.arange(5)) / 50
        yield Samples(2, belt_s, np.sin(belt_s)[:, None])
        while sent < len(stamps) and arrivals_s[sent] <= (step + 1) / 10:
            yield Samples(1, stamps[sent], ecg_at(true_s[sent] % 1, [0.5])[:, None])
            sent += 1
        yield Tick((step + 1) / 10)


@pytest.mark.parametrize(
    "link", ["fast random walk within 1 s", "stalls of 1 to 4 s", "backlogs of up to 1.5 s that drain slowly"]
)
def test_packets_that_arrive_late_beside_a_punctual_stream_lose_no_beat(link):
    true_s, stamps = packets(link, "counted back", 90, seed=4)
    assert np.ptp(stamps - true_s) > 0.9
    _, found = analysed(beside_a_belt(true_s, stamps, 90))
    np.testing.assert_allclose(np.diff(found["beats_s"]), 1.0, atol=0.006)
    assert len(found["beats_s"]) >= 87
    assert not found["alerts"]


def test_a_dead_strap_is_withdrawn_within_3_s_and_the_belt_goes_on():
    true_s, stamps = packets("sawtooth of 0.2 s", "counted back", 20, seed=0)
    analysis, links = Analysis(QUICK, 0.0), {}
    for event in beside_a_belt(true_s, stamps, 27):
        if analysis.process(event) and event.now > 20:
            links[event.now] = analysis.snapshot().sources[ECG].link
    assert {link for now, link in links.items() if now >= 23} == {Link.SILENT}
    assert analysis.time_s > 26.5


@pytest.mark.parametrize(("alone", "kept"), [(True, [True, True]), (False, [False, True])])
def test_a_wired_stream_that_stalls_is_waited_for_if_it_is_alone_or_has_stalled_before(alone, kept):
    timeline, sent, in_time = Timeline(0.0), 0, []
    for stream in (1,) if alone else (1, 2):
        timeline.open(stream, header("wired", ["ECG"], 100))
    for step in range(1, 310):
        timeline.take(Samples(2, np.arange(10 * step - 10, 10 * step) / 100, np.zeros((10, 1))))
        if step % 100 < 60 or step < 100:
            if 10 * step - sent > 10:
                in_time.append(timeline.horizon_s <= sent / 100 + 1e-6)
            timeline.take(Samples(1, np.arange(sent, 10 * step) / 100, np.zeros((10 * step - sent, 1))))
            sent = 10 * step
        timeline.tick(step / 10)
        assert step < 20 or sent < 10 * step or timeline.horizon_s == pytest.approx(step / 10)
    assert in_time == kept


def breaks_in_intervals(link, lost, seed):
    intervals_s = 0.6 + 0.03 * np.sin(np.arange(300))
    stamps = np.cumsum(intervals_s) + LINKS[link](RANDOM(seed), 300)
    kept = np.delete(np.arange(300), range(150, 150 + lost))
    return sum(piece.starts_segment for piece in BeatClock(0).process(stamps[kept], intervals_s[kept, None])) - 1


@pytest.mark.parametrize(
    "link", ["sawtooth of 0.2 s", "jitter of 1 s", "slow random walk within 1 s", "stalls of 1 to 4 s"]
)
def test_intervals_over_a_wandering_link_break_only_where_beats_were_lost(link):
    assert [[breaks_in_intervals(link, lost, seed) for seed in range(4)] for lost in (0, 3)] == [[0] * 4, [1] * 4]


@pytest.mark.parametrize("link", ["steady, 50 ms of jitter", "jitter of 0.3 s"])
def test_one_lost_interval_is_found_if_the_delay_wanders_by_less(link):
    assert [breaks_in_intervals(link, 1, seed) for seed in range(4)] == [1] * 4


@pytest.mark.parametrize(
    ("xml", "role", "delays", "late_s"),
    [
        ("<info/>", "resp", None, RADIO_DOUBT_S),
        ("<info/>", "rr", {"Other": 0.1}, RADIO_DOUBT_S),
        ("<info/>", "resp", {"Device": 0}, 0),
        ("<info/>", "ecg", None, 0),
        ("", "resp", None, 0),
    ],
)
def test_a_stream_may_be_late_until_its_delay_is_stated(xml, role, delays, late_s):
    opened = Opened(0, replace(header("Device", ["one"]), xml=xml))
    assert Timeline(0.0).timing(opened, role, delays).late_s == late_s
