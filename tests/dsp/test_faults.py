import pickle
from dataclasses import replace

import numpy as np
import pytest

from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.group.swapping import spell_times_s
from breathsync.dsp.kinds import ECG, EEG, RESP
from breathsync.dsp.measures.coupling import Mcr
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.models.artefacts import blink_waves, cough_jerks, during, loose_electrode, muscle_bursts
from breathsync.dsp.models.episodes import Episode, Schedule
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.prediction import short_holes_filled
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, HRV_PAIR, Findings
from breathsync.dsp.stages.stretches import Stretches
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.pacer.catalogue import SWEEP
from validation.runs import VERDICT_ONLY, Signal, analyse, marked_records, real_person, virtual_person
from validation.short_faults import FAULTS, PAIRS, compared, own_faults, shared_faults, spoilt
from validation.significance import pooled

NOISE = np.random.default_rng(0).standard_normal(100_000)
FP1 = EEG_PAIR_PREFIX + "Fp1"


@pytest.fixture(scope="module")
def person():
    return virtual_person(Subject(seed=1), 400, None)


def changed(signal, change):
    return replace(signal, values=change(np.arange(len(signal.values)) / signal.rate_hz, signal.values))


def assert_nearly_kept(counts):
    assert counts["kept"] >= 0.9 * counts["windows"] > 100
    assert counts["near"] >= 0.95 * counts["kept"]


SPOILERS = {
    Fault.FLAT: lambda part: np.full_like(part, part[0]),
    Fault.GAP: lambda part: np.full_like(part, np.nan),
    Fault.CLIPPED: lambda part: np.clip(part, *np.percentile(part, (40, 60))),
    Fault.NOISY: lambda part: part + 100 * part.std() * NOISE[: len(part)],
}


@pytest.mark.parametrize(
    ("channel", "fault"),
    [(name, one) for name in ("ecg", "resp", "eeg:Fp1") for one in SPOILERS if (name, one) != ("resp", Fault.CLIPPED)],
)
def test_a_long_fault_gives_its_reason_and_the_number_returns_once_enough_is_clean(person, channel, fault):
    signals = {"ecg": person.ecg, "resp": person.resp, "eeg:Fp1": person.eeg["Fp1"]}
    values, rate_hz = signals[channel].values.copy(), signals[channel].rate_hz
    values[170 * rate_hz : 230 * rate_hz] = SPOILERS[fault](values[170 * rate_hz : 230 * rate_hz])
    signals[channel] = Signal(values, rate_hz)
    pair = HRV_PAIR if channel == "ecg" else FP1
    run = analyse(signals["resp"], signals["ecg"], {"Fp1": signals["eeg:Fp1"]})
    windows = {one.time_s: one for one in run.findings.windows if one.pair == pair}
    assert {*range(130, 200), *range(305, 370)} <= set(run.synchrony[pair])
    assert {windows[end_s][Gamma].reason for end_s in range(220, 285)} == {f"{channel}: {fault.text}"}
    assert [windows[end_s].clean_share for end_s in (150, 195, 250)] == pytest.approx([1, 0.75, 0.4], abs=0.12)
    assert {bad.channel for bad in run.findings.bad_stretches} == {channel}


@pytest.mark.parametrize(("name", "seed"), [("f1o01m.hea", 1), ("paced/marsh_0005.edf", 2)])
@pytest.mark.slow
def test_short_faults_in_a_real_recording_cost_few_windows_and_move_gamma_little(data, name, seed):
    counts = own_faults(data, name, seed)
    for fault in FAULTS:
        for pair in PAIRS:
            assert_nearly_kept(counts[fault, pair])
        assert counts[fault, HRV_PAIR]["still_directed"] >= 0.9 * counts[fault, HRV_PAIR]["directed"] > 100


def test_the_recording_with_coughs_keeps_the_gamma_of_the_clean_one(data):
    coughing, quiet = real_person(data, "faults/coughs.edf"), real_person(data, "f1o01m.hea")
    runs = analyse(quiet.resp.cut(0, 1200), quiet.ecg), analyse(coughing.resp, coughing.ecg)
    assert_nearly_kept(compared(*runs, HRV_PAIR))


@pytest.mark.slow
def test_coughs_that_two_people_share_do_not_put_them_in_step(data):
    names = marked_records(data)
    couples = [(name, names[(at + 5) % 14]) for at, name in enumerate(names)]
    total = pooled([shared_faults(data, *two, "cough in both", 2 * seed + 1) for seed, two in enumerate(couples)])
    for pair in PAIRS:
        assert total[pair]["significant"] <= 0.08 * total[pair]["windows"] > 200
    assert total["resp~hrv"]["called"] <= 0.1 * total["resp~hrv"]["concluded"] > 100


@pytest.mark.parametrize("fill", ["zeros", "the last value"])
def test_a_filled_dropout_is_a_gap_in_every_signal(person, fill):
    def drop(times_s, values):
        inside = during(times_s, [Episode(150, 152)])
        return np.where(inside, 0 if fill == "zeros" else values[inside.argmax() - 1] + 5, values + 5)

    run = analyse(changed(person.resp, drop), changed(person.ecg, drop), {"Fp1": changed(person.eeg["Fp1"], drop)})
    assert sorted(bad.channel for bad in run.findings.bad_stretches) == ["ecg", "eeg:Fp1", "resp"]
    for bad in run.findings.bad_stretches:
        assert bad.fault is Fault.GAP
        assert (bad.start_s, bad.end_s) == pytest.approx((150, 152), abs=1.5)


def test_zeros_for_a_tenth_of_a_second_every_five_cost_nothing(person):
    belt = changed(person.resp, lambda times_s, values: np.where(times_s % 5 > 4.9, 0, values + 5))
    view = analyse(belt).view
    assert not view.bad_stretches["resp"]
    np.testing.assert_allclose(view.onsets_s, analyse(person.resp).view.onsets_s, atol=0.1)


def test_blinks_that_come_with_each_breath_do_not_put_an_electrode_in_step(person):
    blinks = [Episode(onset_s, onset_s + 0.35) for onset_s in analyse(person.resp).view.onsets_s[10:]]
    quiet = Signal(5 * NOISE[: len(person.resp.values)], person.resp.rate_hz)
    blinking = changed(quiet, lambda times_s, values: values + 150 * blink_waves(times_s, blinks))
    windows = analyse(person.resp, eeg={"Fp1": blinking}).synchrony[FP1]
    assert len(windows) > 250
    assert np.mean([one.p_value <= 0.05 for one in windows.values()]) < 0.15


def test_frequent_blinks_move_gamma_little(person):
    blinks = Schedule(every_s=6, first_s=3, scatter_s=2.5, shortest_s=0.25, longest_s=0.4).between(0, 400)
    blinking = changed(person.eeg["Fp1"], lambda times_s, values: values + 300 * blink_waves(times_s, blinks))
    assert_nearly_kept(
        compared(*(analyse(person.resp, eeg={"Fp1": one}) for one in (person.eeg["Fp1"], blinking)), FP1)
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda times_s, values: values + 400 * loose_electrode(times_s),
        lambda times_s, values: np.where(times_s > 150, 3000, values),
        lambda times_s, values: np.where(abs(times_s - 200) < 40, np.nan, values + 2e4),
    ],
    ids=["loose", "stuck", "missing"],
)
def test_a_bad_electrode_drops_out_of_the_average_reference_and_spoils_no_other(person, spoil):
    others = {name: person.eeg[name] for name in ("Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2", "F3", "F4")}
    without = analyse(person.resp, eeg=others, average_reference=True)
    run = analyse(person.resp, eeg=others | {"T4": changed(person.eeg["T4"], spoil)}, average_reference=True)
    assert [channel for channel, stretches in run.view.bad_stretches.items() if stretches] == ["eeg:T4"]
    assert 260 not in run.synchrony[EEG_PAIR_PREFIX + "T4"]
    for name in ("Fp1", "O1"):
        assert_nearly_kept(compared(without, run, EEG_PAIR_PREFIX + name))


def test_any_chunking_gives_one_result_through_faults_and_a_long_gap(person):
    faulty, results = spoilt(spoilt(person, "cough in both", 1), "zeros or the last value in both", 2), []
    eeg = np.column_stack([one.values for one in person.eeg.values()])[:, :5]
    eeg[:, 0] += 200 * blink_waves(np.arange(len(eeg)) / 50, Schedule(every_s=9, longest_s=0.4).between(0, 400))
    for longest_s in (0.13, 7.0, 5000.0):
        pipeline, findings = Pipeline(AnalysisSettings(surrogates=19)), Findings()
        lanes = pipeline.add(ECG), pipeline.add(RESP), pipeline.add(EEG, list("ABCDE"), range(5))
        feeds = list(
            zip(lanes, (faulty.ecg.values[:, None], faulty.resp.values[:, None], eeg), (250, 50, 50), strict=True)
        )
        clocks_s = [np.arange(len(values)) / rate_hz for _, values, rate_hz in feeds]
        clocks_s = [one + 300.5 * (one >= 220) for one in clocks_s]
        random, now_s = np.random.default_rng(0), 0.0
        while now_s < 700:
            span_s = now_s, (now_s := min(now_s + random.uniform(0, longest_s), 700))
            for (lane, values, rate_hz), times_s in zip(feeds, clocks_s, strict=True):
                part = slice(*times_s.searchsorted(span_s))
                lane.feed(times_s[part], values[part], float(rate_hz))
            pipeline.advance(now_s, findings)
        results.append(pipeline.finish(findings))
    assert results[0] == results[1] == results[2]
    assert {one.time_s > 520 for one in results[0].windows if not isinstance(one[Gamma], Absent)} == {False, True}


def test_a_stream_that_starts_late_in_a_long_gap_gives_one_result_in_any_steps(person):
    results = []
    for step_s in (1, 1000):
        pipeline, findings = Pipeline(AnalysisSettings(surrogates=9)), Findings()
        times_s = np.append(np.arange(50) / 50, 400 + np.arange(10_000) / 50)
        pipeline.add(RESP).feed(times_s, person.resp.values[:10_050, None], 50.0)
        pipeline.advance(300)
        pipeline.add(ECG).feed(400 + np.arange(50_000) / 250, person.ecg.values[:50_000, None], 250.0)
        for until_s in (*range(300, 600, step_s), 600):
            pipeline.advance(until_s, findings)
        results.append(findings.windows)
    assert results[0] == results[1]
    assert not isinstance(results[0][-1][Gamma], Absent)


def test_a_lasting_fault_that_keeps_changing_its_kind_is_one_stretch_in_bounded_memory():
    stretches = Stretches("ecg", 0, 600)
    for now_s in range(20, 20_000, 20):
        stretches.mark(now_s - 20, now_s - 4, Fault.CLIPPED)
        stretches.mark(now_s - 4, now_s, Fault.FLAT)
        assert not stretches.close(now_s)
    assert len(pickle.dumps(stretches)) < 5000
    assert stretches.seconds == {"clipped": 19_980}


def test_beats_keep_their_place_among_the_breaths_after_hours_of_gap():
    person, pipeline = virtual_person(Subject(seed=1, heart_lock=4, arrhythmia=0), 400, None), Pipeline(VERDICT_ONLY)
    for lane, one in ((pipeline.add(ECG), person.ecg), (pipeline.add(RESP), person.resp)):
        times_s = np.arange(len(one.values)) / one.rate_hz
        lane.feed(times_s + 4000 * (times_s >= 100), one.values[:, None], one.rate_hz)
    pipeline.advance(4400)
    rhythms = WholeRecording(pipeline.view()).rhythms()
    spells_s, judged_s = spell_times_s(rhythms, rhythms.phase)
    assert spells_s["4:1"] > 0.9 * judged_s > 300


def test_a_direction_window_that_is_too_short_for_its_embedding_gives_a_reason():
    slow = virtual_person(Subject(seed=1, breathing_rate_per_min=3.2), 200, None)
    run = analyse(slow.resp, slow.ecg, settings=AnalysisSettings(window_s=60, mcr_window_s=20, mcr_dimension=10))
    assert run.view.pairs[HRV_PAIR].window.get(Mcr) == Absent("too few breaths")


def test_a_short_hole_is_filled_with_the_signals_own_rhythms_and_a_long_one_is_left():
    times_s = np.arange(2000) / 5
    wave = np.sin(0.6 * times_s) + 0.5 * np.sin(1.6 * times_s) + 3 * times_s + 0.01 * NOISE[:2000]
    filled = short_holes_filled(np.where(during(times_s, [Episode(100, 104), Episode(250, 270)]), np.nan, wave), 40)
    np.testing.assert_allclose(filled, np.where(during(times_s, [Episode(250, 270)]), np.nan, wave), atol=0.08)


@pytest.mark.parametrize("belt", ["coughing", "clipped"])
def test_the_verdict_is_that_of_the_clean_sweep(belt):
    clean, coughs = virtual_person(Subject(seed=3), 1800, SWEEP), Schedule(shortest_s=2, seed=1).between(0, 1800)
    eeg = {name: clean.eeg[name] for name in ("O1", "Fp1", "C3")}
    studies = [WholeRecording(analyse(clean.resp, clean.ecg, eeg, VERDICT_ONLY).view)]
    resp = changed(clean.resp, lambda times_s, values: values + 2 * cough_jerks(times_s, coughs))
    if belt == "clipped":
        resp = replace(clean.resp, values=clean.resp.values.clip(-0.5, 0.5))
    ecg = changed(clean.ecg, lambda times_s, values: np.where(during(times_s, coughs), np.nan, values))
    eeg = {name: changed(one, lambda t, values: values + 300 * muscle_bursts(t, coughs)) for name, one in eeg.items()}
    studies.append(WholeRecording(analyse(resp, ecg, eeg, VERDICT_ONLY).view))
    before, after = ([whole.verdict(pair).kind for pair in whole.pairs] for whole in studies)
    assert after == before
    assert {"locked", "mixed"} <= set(after)
