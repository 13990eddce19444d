"""The product's direction, on real signals and on pairs that are built from them so that the driver is known."""

from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from breathsync.dsp.direction.granger import NO_WAY, Timing
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, EEG, RESP, RR
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.measures.coupling import BOTH, FROM_RESP, TO_RESP, Coupling, Mcr
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.dsp.whole.heart_and_brain import heart_and_brain
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.timing.timeline import RADIO_DOUBT_S
from validation.runs import RESTING, Signal, analyse, marked_records, real_person, virtual_person
from validation.section import Section, on_all_cores, percent

QUICK = AnalysisSettings(surrogates=19)
LENGTH_S, EVERY_S = 880, 60


def _feed(lane, signal, late_s=0.0):
    lane.feed(np.arange(len(signal.values)) / signal.rate_hz + late_s, signal.values[:, None], signal.rate_hz)


@cache
def slow(data, name):
    """Return a person's breathing and RR series at 5 Hz, each standardised, and the beats."""
    person, pipeline = real_person(data, name), Pipeline(QUICK, [], has_viewers=False)
    _feed(pipeline.add(RESP), person.resp)
    _feed(pipeline.add(ECG), person.ecg)
    pipeline.advance(min(person.ecg.duration_s, LENGTH_S))
    whole = WholeRecording(pipeline.view())
    both = bridged(whole.wave), bridged(whole.signal(HRV_PAIR))
    return *((one - one.mean()) / one.std() for one in both), whole.view.beats_s


def _late(series, lag_s):
    return np.interp(np.arange(len(series)) - lag_s * SLOW_HZ, np.arange(len(series)), series)


def calls(breathing, *, beats_s=None, wave=None, late_s=0.0, radio=False, flow=False):
    """Run the live pipeline, and count the calls of a window each minute: the product's, and MCR's as `mcr …`."""
    pipeline = Pipeline(QUICK, MEASURES, has_viewers=False)
    _feed(belt := pipeline.add(RESP, ["flow"] * flow), breathing, late_s)
    belt.wave.timing = Timing("belt", RADIO_DOUBT_S * radio)
    if wave is None:
        pipeline.add(RR).feed(beats_s[1:], np.diff(beats_s)[:, None], 0.0)
    else:
        _feed(pipeline.add(EEG, ["built"]), Signal(wave, SLOW_HZ))
    counts = Counter()
    for window in pipeline.advance(min(breathing.duration_s, LENGTH_S)).windows:
        if window.time_s % EVERY_S == 0 and isinstance(found := window.get(Driver), Conclusion):
            counts.update(["windows", found.direction])
            counts.update([f"mcr {one.direction}"] if isinstance(one := window[Mcr], Coupling) else [])
    return counts


def _beats_of(series):
    """Return beats whose intervals follow a standardised series, each taking the value at its own end."""
    beats_s, times_s = [0.0], np.arange(len(series)) / SLOW_HZ
    while beats_s[-1] < times_s[-1]:
        beats_s.append(beats_s[-1] + 0.85 + 0.04 * np.interp(beats_s[-1] + 0.85, times_s, series.clip(-4, 4)))
    return np.array(beats_s)


def run_case(data, case, name, other, lag_s):
    """`other` is another person, and `lag_s` the lag of a built pair or the belt's delay."""
    (wave, series, beats_s), (other_wave, other_series, other_beats_s) = slow(data, name), slow(data, other)
    resp = real_person(data, name).resp
    # The other person is moved in time, because all followed the same ramps.
    other_wave, other_series = (np.resize(np.roll(one, 1100), len(wave)) for one in (other_wave, other_series))
    match case:
        case "drives":
            return calls(resp, beats_s=_beats_of((_late(wave, lag_s) + other_series) / 1.4))
        case "drives a wave":
            return calls(resp, wave=_late(wave, lag_s) + other_series)
        case "driven":
            return calls(Signal(_late(series, lag_s) + other_wave, SLOW_HZ), beats_s=beats_s)
        case "real" | "radio" | "late":
            return calls(resp, beats_s=beats_s, late_s=lag_s, radio=case == "radio", flow=resp.airflow)
        case "leak":
            return calls(resp, wave=wave + other_series)
        case "strangers":
            return calls(resp, beats_s=other_beats_s[other_beats_s > lag_s] - lag_s)
    raise ValueError(case)


def brain_run(seed, coupled):
    """Return each electrode's call. Breathing is mixed into Fp1 and HRV, and locks O1 and HRV's rhythm."""
    person = virtual_person(Subject(seed=seed), 600, SWEEP if seed % 2 else None)
    eeg = {name: person.eeg[name] for name in ("Fp1", "O1", "Cz", "C3")}
    whole = WholeRecording(analyse(person.resp, person.ecg, eeg, replace(QUICK, refresh_s=600)).view)
    if coupled:  # The heart's own part, a second late, is added to Cz.
        heart, cz = _late(bridged(whole.signal(HRV_PAIR)), 1.0), eeg["Cz"]
        added = np.interp(np.arange(len(cz.values)) / cz.rate_hz, whole.times_s, heart - heart.mean())
        eeg = {"Cz": Signal(cz.values + 1000 * added, cz.rate_hz)}
        whole = WholeRecording(analyse(person.resp, person.ecg, eeg, replace(QUICK, refresh_s=600)).view)
    return [one.way for one in heart_and_brain(whole).values()]


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""The live pipeline's `direction`, in a window of 270 s each minute. The people are the ten of `paced`, on
        whom the rule was developed, unless others are named. A **built** pair is one real series, and its copy, 0.6 to
        2 s late, plus as much of another person's series; so its driver is known. A belt is made late by 0.1 to 1 s.
        As a radio's, it has a doubt of {RADIO_DOUBT_S} s. Targets: at least 70% right and at most 5% wrong for built
        pairs; at least 60% from breathing and at most 5% to it for the real ones, also with a radio's belt; at most 10%
        of calls for two people."""
    )
    marked = marked_records(data)
    paced, ill = ([one for one in marked if one.startswith(folder)] for folder in ("paced", "bedside"))
    lags, delays, none = (0.6, 1.0, 1.4, 2.0), (0.1, 0.4, 0.7, 1.0), (0.0,)
    right, wrong, calm = (lambda share: share >= 0.7), (lambda share: share <= 0.05), (lambda share: True)
    most = lambda share: share >= 0.6  # noqa: E731
    rows = []
    for title, case, people, values, forward, backward in (
        ("Built: breathing drives the beats", "drives", paced, lags, right, wrong),
        ("Built: breathing drives a wave", "drives a wave", paced, lags, right, wrong),
        ("Built: the beats drive breathing", "driven", paced, lags, wrong, right),
        ("Real", "real", paced, none, most, wrong),
        ("Real, with a radio's belt", "radio", paced, delays, most, wrong),
        ("Real, with a late belt that is not doubted", "late", paced, delays, calm, calm),
        ("Real, four people at rest", "real", list(RESTING), none, calm, wrong),
        ("Real, fourteen patients", "real", ill, none, calm, wrong),
        ("Breathing leaks into a wave at once", "leak", paced, none, calm, wrong),
        ("Two people", "strangers", paced, (100.0, 200.0), wrong, wrong),
        ("Two people on the same cues", "strangers", paced, none, calm, calm),
    ):
        turns = range(2 if len(values) > 1 else 3 if case == "strangers" else 1)
        jobs = [
            (
                data,
                case,
                name,
                people[(at + 1 + turn) % len(people)],
                values[(at + turn * len(values) // 2) % len(values)],
            )
            for at, name in enumerate(people)
            for turn in turns
        ]
        total = sum(on_all_cores(run_case, jobs), Counter())
        shares = {
            way: total[way] / total["windows"]
            for way in (FROM_RESP, TO_RESP, BOTH, f"mcr {FROM_RESP}", f"mcr {TO_RESP}")
        }
        few = case != "strangers" or shares[FROM_RESP] + shares[TO_RESP] + shares[BOTH] <= 0.1
        cells = [
            section.judged(percent(shares[way], 0), met(shares[way]) and few)
            for way, met in ((FROM_RESP, forward), (TO_RESP, backward))
        ]
        mcr = " / ".join(percent(shares[f"mcr {way}"], 0) for way in (FROM_RESP, TO_RESP))
        rows.append([title, total["windows"], *cells, percent(shares[BOTH], 0), mcr])
    section.table(["Pair", "Windows", "From breathing", "To breathing", "Both", "MCR: from / to"], rows)
    free, driven = (
        [way for ways in on_all_cores(brain_run, [(seed, coupled) for seed in range(count)]) for way in ways]
        for coupled, count in ((False, 26), (True, 10))
    )
    called = sum(way != NO_WAY for way in free)
    section.say(
        f"""**Heart and brain,** in ten minutes of virtual subjects whose HRV and EEG share only breathing, by mixing or
        by locking: {section.judged(f"{called} of {len(free)}", called <= 0.05 * len(free))} electrodes get a direction
        (target: at most 5%). With the RR series added to an electrode a second late, the heart is said to lead in
        {driven.count("forward")} of {len(driven)}. No real recording of both with a known driver was tried."""
    )
