"""Real recordings with short faults laid over them, against the same recordings left clean."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from breathsync.dsp import detect_beats
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.measures.coupling import FROM_RESP, TO_RESP
from breathsync.dsp.models.artefacts import cough_jerks, during, muscle_bursts, with_filled_dropouts
from breathsync.dsp.models.episodes import Episode, Schedule
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR
from support.ectopics import with_ectopics
from validation.runs import RESTING, Person, Run, Signal, analyse, marked_records, real_person
from validation.section import Section, on_all_cores, percent
from validation.significance import Tally, pooled, tally

Spoiler = Callable[[Signal, Sequence[Episode]], FloatArray]
PAIRS = (HEARTBEAT_PAIR, HRV_PAIR)

_LONGEST_S = 900


def _times_s(signal: Signal) -> FloatArray:
    return np.arange(len(signal.values)) / signal.rate_hz


def _size(signal: Signal, seconds: float) -> float:
    """Return the usual range of the signal in so many seconds."""
    length = round(seconds * signal.rate_hz)
    return float(
        np.nanmedian(np.ptp(signal.values[: len(signal.values) // length * length].reshape(-1, length), axis=1))
    )


def _lost(signal: Signal, episodes: Sequence[Episode]) -> FloatArray:
    return np.where(during(_times_s(signal), episodes), np.nan, signal.values)


def _filled(signal: Signal, episodes: Sequence[Episode]) -> FloatArray:
    return with_filled_dropouts(_times_s(signal), signal.values, episodes)


def _jerked(belt: Signal, episodes: Sequence[Episode]) -> FloatArray:
    return belt.values + _size(belt, 10) * cough_jerks(_times_s(belt), episodes)


def _strained(ecg: Signal, episodes: Sequence[Episode]) -> FloatArray:
    return ecg.values + _size(ecg, 2) * muscle_bursts(_times_s(ecg), episodes)


def _ectopic(ecg: Signal, episodes: Sequence[Episode]) -> FloatArray:
    return with_ectopics(_times_s(ecg), ecg.values, detect_beats(ecg.values, ecg.rate_hz), episodes)


FAULTS: dict[str, tuple[Spoiler | None, Spoiler | None]] = {
    "gap in the ECG": (_lost, None),
    "gap in breathing": (None, _lost),
    "gap in both": (_lost, _lost),
    "zeros or the last value in both": (_filled, _filled),
    "cough in both": (_strained, _jerked),
    "ectopic beat": (_ectopic, None),
}
"""What each does to the ECG and to breathing."""
_SHARED = ("gap in both", "zeros or the last value in both", "cough in both")


def spoilt(person: Person, fault: str, seed: int) -> Person:
    """Lay a fault over the person every 40 to 80 s. Half of all seeds give the longest, and the rest any length."""
    episodes = Schedule(shortest_s=3 if seed % 2 else 0.1, seed=seed).between(0, person.ecg.duration_s)
    ecg, resp = (
        replace(signal, values=spoil(signal, episodes)) if spoil else signal
        for signal, spoil in zip((person.ecg, person.resp), FAULTS[fault], strict=True)
    )
    return Person(ecg, resp, {})


def _person(data: Path, breather: str, other: str) -> Person:
    return Person(
        real_person(data, other).ecg.cut(0, _LONGEST_S), real_person(data, breather).resp.cut(0, _LONGEST_S), {}
    )


def compared(clean: Run, faulty: Run, pair: str) -> Counter[str]:
    """Count the clean run's windows, those that keep a γ, those within 0.1, and the same for directions."""
    before, after = clean.synchrony[pair], faulty.synchrony[pair]
    kept = before.keys() & after.keys()
    return Counter(
        windows=len(before),
        kept=len(kept),
        near=sum(abs(before[end_s].gamma - after[end_s].gamma) <= 0.1 for end_s in kept),
        directed=len(clean.couplings[pair]),
        still_directed=len(clean.couplings[pair].keys() & faulty.couplings[pair].keys()),
    )


def own_faults(data: Path, name: str, seed: int) -> dict[tuple[str, str], Counter[str]]:
    person = _person(data, name, name)
    counts: dict[tuple[str, str], Counter[str]] = {}
    clean = analyse(person.resp, person.ecg)
    for fault in FAULTS:
        faulty = spoilt(person, fault, seed)
        run = analyse(faulty.resp, faulty.ecg)
        counts |= {(fault, pair): compared(clean, run, pair) for pair in PAIRS}
    return counts


def shared_faults(data: Path, breather: str, other: str, fault: str, seed: int) -> Tally:
    person = _person(data, breather, other)
    person = spoilt(person, fault, seed) if fault in FAULTS else person
    return tally(analyse(person.resp, person.ecg))


def measure(data: Path, section: Section) -> None:
    names = [*RESTING, *marked_records(data)]
    section.say(
        f"""Up to {_LONGEST_S // 60} minutes of {len(names)} real recordings (four at rest, `paced` and `bedside`) get a
        fault every 40 to 80 s. In half of them each lasts 3 s, and in the rest from 0.1 to 3 s. A cough is jerks of
        over twice a breath's depth in the belt, with muscle noise of half an R wave in the ECG. Targets: at least 90%
        of the clean run's windows keep a γ, and 95% of those are within 0.1 of it."""
    )
    results, rows = on_all_cores(own_faults, [(data, name, seed) for seed, name in enumerate(names)]), []
    for fault, pair in itertools.product(FAULTS, PAIRS):
        counts = sum((one[fault, pair] for one in results), Counter[str]())
        kept, near = counts["kept"] / counts["windows"], counts["near"] / counts["kept"]
        directed = percent(counts["still_directed"] / counts["directed"]) if counts["directed"] else ""
        judged = section.judged(percent(kept), kept >= 0.9), section.judged(percent(near), near >= 0.95)
        rows.append([fault.capitalize().replace("ecg", "ECG"), f"`{pair}`", *judged, directed])
    section.table(["Fault", "Pair", "Keep a γ", "Within 0.1", "Keep a ΔMCR"], rows)
    section.say(
        """Then each recording's breathing is paired with the ECG of three others, and both get the same faults at the
        same times. Left in, these would look like coupling. The people of `paced` followed the same cues, so they are
        not paired with each other. Targets: p ≤ 0.05 in at most 8% of windows, and a call by MCR in at most 10%."""
    )
    couples = [(name, names[(at + step) % len(names)]) for at, name in enumerate(names) for step in (5, 13, 20)]
    couples = [two for two in couples if not all(name.startswith("paced") for name in two)]
    rows = []
    for fault in ("none", *_SHARED):
        total = pooled(on_all_cores(shared_faults, [(data, *two, fault, seed) for seed, two in enumerate(couples)]))
        shares = [total[pair]["significant"] / total[pair]["windows"] for pair in PAIRS]
        called = (total[HRV_PAIR][FROM_RESP] + total[HRV_PAIR][TO_RESP]) / total[HRV_PAIR]["directed"]
        cells = [section.judged(percent(share), share <= 0.08) for share in shares]
        rows.append(
            [
                fault.capitalize(),
                str(total[HRV_PAIR]["windows"]),
                *cells,
                section.judged(percent(called), called <= 0.1),
            ]
        )
    section.table(["Shared fault", "Windows", *(f"`{pair}`" for pair in PAIRS), "A call by MCR"], rows)
