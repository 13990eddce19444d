"""How often γ is called significant, and MCR makes a call, where the truth is known."""

import itertools
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from breathsync.dsp.measures.coupling import FROM_RESP, TO_RESP
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, HEARTBEAT_PAIR, HRV_PAIR
from breathsync.stream.pacer.catalogue import SWEEP
from breathsync.stream.pacer.protocol import ramp
from validation.runs import INTENSIVE_CARE, RESTING, Run, analyse, real_person, virtual_person
from validation.section import Section, on_all_cores, percent

_PACINGS = {"swept": (SWEEP, 1800), "free": (None, 900), "fixed": (ramp("fixed", 0.25, 0.25, 900), 900)}
_PEOPLE = 12
_EEG = "EEG"

Tally = defaultdict[str, Counter[str]]


def tally(run: Run) -> Tally:
    """Count windows by kind of pair."""
    counts: Tally = defaultdict(Counter)
    for pair, windows in run.synchrony.items():
        own = counts[_EEG if pair.startswith(EEG_PAIR_PREFIX) else pair]
        own.update(windows=len(windows), significant=sum(one.p_value <= 0.05 for one in windows.values()))
        own.update(one.direction for one in run.couplings[pair].values())
        own.update(concluded=len(ways := run.conclusions[pair].values()), called=sum(not one.reason for one in ways))
        own.update(directed=len(run.couplings[pair]), epochs=sum(one.pair == pair for one in run.findings.epochs))
    return counts


def strangers(data: Path, breather: str, other: str) -> Tally:
    return tally(analyse(real_person(data, breather).resp, real_person(data, other).ecg))


def virtual_strangers(pacing: str, seed: int) -> Tally:
    protocol, duration_s = _PACINGS[pacing]
    breather = virtual_person(Subject(seed=seed), duration_s, protocol)
    other = virtual_person(
        Subject(seed=1000 + seed, heart_rate_bpm=55 + 3 * seed, breathing_rate_per_min=11), duration_s, None
    )
    return tally(analyse(breather.resp, other.ecg, {"C3": breather.eeg["C3"]}))


def virtual_locked(pacing: str, seed: int) -> Tally:
    protocol, duration_s = _PACINGS[pacing]
    truth = Subject(seed=seed, locking_range_hz=0.25, arrhythmia=0.0)
    person = virtual_person(truth, duration_s, protocol)
    counts = tally(analyse(person.resp, person.ecg, {"O1": person.eeg["O1"]}))
    del counts[HEARTBEAT_PAIR]
    if protocol is not SWEEP:
        person = virtual_person(replace(truth, heart_lock=4), duration_s, protocol)
        counts[HEARTBEAT_PAIR] = tally(analyse(person.resp, person.ecg))[HEARTBEAT_PAIR]
    return counts


def pooled(tallies: list[Tally]) -> Tally:
    total: Tally = defaultdict(Counter)
    for one in tallies:
        for pair, counts in one.items():
            total[pair].update(counts)
    return total


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""**Independent signals.** Real: the breathing of each of six recordings against the ECG of each other one.
        Virtual: {_PEOPLE} subjects a row, each against another's ECG, and against an electrode of their own whose
        rhythm runs free. The fixed rate is 15 a minute. Targets: p ≤ 0.05 in at most 8% of windows, and a call by MCR
        in at most 10%."""
    )
    swaps = [(data, *pair) for pair in itertools.permutations(RESTING + INTENSIVE_CARE, 2)]
    people = {pacing: [(pacing, seed) for seed in range(_PEOPLE)] for pacing in _PACINGS}
    cases = {"real": pooled(on_all_cores(strangers, swaps))}
    cases |= {f"virtual, {name}": pooled(on_all_cores(virtual_strangers, jobs)) for name, jobs in people.items()}
    rows = []
    for case, total in cases.items():
        for pair in (one for one in (HEARTBEAT_PAIR, HRV_PAIR, _EEG) if one in total):
            counts = total[pair]
            share = counts["significant"] / counts["windows"]
            called = (counts[FROM_RESP] + counts[TO_RESP]) / max(counts["directed"], 1)
            rows.append(
                [
                    case,
                    f"`{pair}`",
                    counts["windows"],
                    section.judged(percent(share), share <= 0.08),
                    f"{3600 * counts['epochs'] / counts['windows']:.1f}",
                    section.judged(percent(called), called <= 0.1) if counts["directed"] else "",
                ]
            )
    section.table(["Breathing", "Pair", "Windows", "p ≤ 0.05", "Epochs an hour", "A call by MCR"], rows)
    section.say(
        f"""**Locked signals.** {_PEOPLE} virtual subjects a row, with no sinus arrhythmia, and a locking range that
        covers every breathing rate. For `resp~heartbeat` the heart is drawn to 4 beats : 1 breath, which a sweep rules
        out. Target: p ≤ 0.05 in at least 90% of windows."""
    )
    rows = []
    for pacing, jobs in people.items():
        total = pooled(on_all_cores(virtual_locked, jobs))
        shares = [
            total[p]["significant"] / total[p]["windows"] if p in total else None
            for p in (HEARTBEAT_PAIR, HRV_PAIR, _EEG)
        ]
        rows.append([pacing, *("" if one is None else section.judged(percent(one), one >= 0.9) for one in shares)])
    section.table(["Breathing", f"`{HEARTBEAT_PAIR}`", f"`{HRV_PAIR}`", "`EEG`"], rows)
