"""What studies find: in uncoupled people whose conditions differ only in rate, and with a planted difference."""

import io
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.dashboard.words.finding import ALPHA
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.stream.outputs.tables import Outcome
from breathsync.stream.pacer.protocol_file import parse_protocol
from breathsync.stream.recorder.recorder import write_recording
from breathsync.stream.simulation.virtual_devices import Simulation
from breathsync.stream.study import worker
from breathsync.stream.study.file_search import content_digest, program_digest
from breathsync.stream.study.group_results import with_group_results
from breathsync.stream.study.outcomes import ABOVE_CHANCE, COUPLING, HRV
from breathsync.stream.study.rounds import Case, choose_donors
from breathsync.stream.study.store import Store
from breathsync.stream.study.subjects import Entry
from breathsync.stream.study.tidy import Row, tidy_tables
from breathsync.tools.api.analyzing import analyze
from validation.runs import real_person
from validation.section import Section, on_all_cores, percent

_BLOCK_S = 240
_PLANTED = 0.03
_POOL, _SUBJECTS, _STUDIES = 30, 10, 200
_VIRTUAL = {
    "free 15": (0, 15, ()),
    "free 6": (0, 6, ()),
    "paced 15": (0, 15, (15,)),
    "paced 6": (0, 15, (6,)),
    "rest, then paced 6": (0, 15, (0, 6)),
    "coupled, free 15": (_PLANTED, 15, ()),
    "coupled, paced 6": (_PLANTED, 15, (6,)),
}
_NONE, _PLANTED_HERE, _OPEN = "none", "planted", "open"
# What is compared, its pools, whether the sides are different people, and the truth.
_CASES = [
    ("Uncoupled: free at 15, and at 6", ("free 15", "free 6"), False, _NONE),
    ("The same, as groups", ("free 15", "free 6"), True, _NONE),
    ("Uncoupled: paced at 15, and at 6", ("paced 15", "paced 6"), False, _NONE),
    ("Uncoupled: rest, and paced at 6", ("free 15", "paced 6"), False, _NONE),
    ("The same, as groups", ("free 15", "paced 6"), True, _NONE),
    ("The same, as two blocks of one file", ("rest, then paced 6",), False, _NONE),
    ("Real: a stranger's breathing, and at half speed", ("stranger", "slowed stranger"), False, _NONE),
    ("Planted at rest, between groups", ("free 15", "coupled, free 15"), True, _PLANTED_HERE),
    ("Planted at rest, against paced at 6", ("paced 6", "coupled, free 15"), False, _PLANTED_HERE),
    ("Planted when paced at 6, against rest", ("free 15", "coupled, paced 6"), False, _PLANTED_HERE),
    ("Planted when paced at 6, between groups", ("paced 6", "coupled, paced 6"), True, _PLANTED_HERE),
    ("Real: a stranger's slowed breathing, and one's own", ("slowed stranger", "own"), False, _PLANTED_HERE),
    ("Equally coupled: rest, and paced at 6", ("coupled, free 15", "coupled, paced 6"), False, _OPEN),
]


@dataclass(frozen=True, eq=False)
class Analysed:
    """What a study's worker hands back for one recording."""

    digest: worker.Digest
    rhythms: bytes
    job: worker.Job


def _analysed(path: Path, source: Any, **options: Any) -> Analysed:
    def run(_: Path, **settings: Any) -> Outcome:
        return analyze(source, **settings)._outcome

    job = worker.Job(
        path=str(path),
        analyze=run,
        options=options,
        duration_s=None,
        content=content_digest(path),
        program=program_digest(),
    )
    if isinstance(result := worker.analyse(job), worker.Failure):
        raise RuntimeError(result.reason)
    return Analysed(
        result[0], zipfile.ZipFile(io.BytesIO(result[1])).read(worker.RHYTHMS), replace(job, analyze=analyze)
    )


def virtual(person: int, seed: int, arrhythmia: float, free_per_min: float, paced: Sequence[float]) -> Analysed:
    """`paced` has each block's rate, with 0 for a rest. With none, the person breathes freely, with no protocol."""
    heart, breathing, swing = np.exp(np.random.default_rng(person).normal(0, (0.12, 0.08, 0.3))).tolist()
    truth = Subject(
        seed=seed,
        heart_rate_bpm=66 * heart,
        breathing_rate_per_min=free_per_min * breathing,
        arrhythmia=arrhythmia * swing,
        locking_range_hz=0,
    )
    blocks = [
        {"duration_s": _BLOCK_S} | ({"kind": "fixed", "rate_per_min": rate} if rate else {"kind": "rest"})
        for rate in paced
    ]
    protocol = parse_protocol({"format_version": 1, "name": "trial", "block": blocks}, "trial") if paced else None
    with tempfile.TemporaryDirectory() as place:
        simulation = Simulation(truth, _BLOCK_S * max(len(paced), 1), protocol=protocol, amplifier_hz=125)
        write_recording(path := Path(place) / "trial.xdf", simulation)
        return _analysed(path, path, eeg="O1")


def real(path: Path, breather: Path, heart_from_s: float, breathing_from_s: float, speed: float) -> Analysed:
    """One person's ECG, with a person's breathing played at this speed."""
    ecg, resp = (real_person(one.parents[1], f"{one.parent.name}/{one.name}") for one in (path, breather))
    heart, breathing = ecg.ecg.cut(heart_from_s, _BLOCK_S), resp.resp.cut(breathing_from_s, _BLOCK_S * speed)
    return _analysed(
        path, {"ECG": (heart.values, heart.rate_hz), "Resp": (breathing.values, breathing.rate_hz * speed)}
    )


def pools(data: Path) -> dict[str, list[Analysed]]:
    found = {
        name: on_all_cores(virtual, [(person, 100 * at + person, *settings) for person in range(_POOL)])
        for at, (name, settings) in enumerate(_VIRTUAL.items())
    }
    people = sorted((data / "paced").glob("*.edf"))
    stretches = [(at, part) for part in range(_POOL // len(people)) for at in range(len(people))]
    for name, other, speed in (("own", 0, 1), ("stranger", 1, 1), ("slowed stranger", 2, 0.5)):
        # All followed one protocol, so a stranger's breathing is taken from another part of it.
        jobs = [
            (
                people[at],
                people[(at + other * (1 + part)) % len(people)],
                _BLOCK_S * part,
                _BLOCK_S * ((part + other) % 3),
            )
            for at, part in stretches
        ]
        found[name] = on_all_cores(real, [(*job, speed) for job in jobs])
    return found


@cache
def _swapped(own: Analysed, donor: Analysed) -> dict[str, list[float]]:
    return worker.swap(own.rhythms, [donor.rhythms])


def study_of(recordings: Sequence[tuple[Analysed, str, str, str]]) -> dict[str, list[Row]]:
    """Take each recording with its subject, group and condition. Return the tables that `study` would write."""
    analysed = {f"{at}": one[0] for at, one in enumerate(recordings)}
    cases = [
        Case(Entry(name, *whose, options={}, coded=True), one.job, name, one.digest)
        for name, (one, *whose) in zip(analysed, recordings, strict=True)
    ]
    for name, donors in choose_donors(cases).items():
        found = [_swapped(analysed[name], analysed[donor.entry.name]) for donor in donors]
        cases[int(name)].swapped = worker.mean_over_donors(found)
    with tempfile.TemporaryDirectory() as place:
        return with_group_results(cases, tidy_tables(cases, Store(Path(place), [*analysed])))


def _outcomes(sides: Sequence[Sequence[Analysed]], grouped: bool, seed: int) -> list[float]:
    people = np.random.default_rng(seed).permutation(_POOL).reshape(-1, _SUBJECTS).tolist()
    tables = study_of(
        [
            (side[person], f"{person:02}", *((f"{at}", "") if grouped else ("", f"{at}")))
            for at, side in enumerate(sides)
            for person in people[at * grouped]
        ]
    )
    found = [row for row in tables["comparisons"] if row["p_corrected"] <= ALPHA]
    heart = {row["measure"]: row for row in tables["comparisons"] if row["pair"] == HRV_PAIR}
    coupling = any(row["topic"] == COUPLING for row in found)
    return [
        *(heart[ABOVE_CHANCE][f"{side}_breathing_per_min"] for side in ("first", "second")),
        *(heart[name][f"{side}_mean"] for name in ("median_gamma", ABOVE_CHANCE) for side in ("first", "second")),
        coupling or any(row["p_corrected"] <= ALPHA for row in tables["swapped"]),
        heart[ABOVE_CHANCE]["p_corrected"] <= ALPHA and heart[ABOVE_CHANCE]["difference"] > 0,
        coupling,
        any(row["topic"] == HRV for row in found),
    ]


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""Pools of {_POOL} recordings, with {_BLOCK_S // 60} minutes a block, are analysed once. For each case,
        {_STUDIES} studies of {_SUBJECTS} subjects a side are drawn from them. The studies share recordings, so each
        share is less certain than {_STUDIES} separate studies would make it. Virtual subjects have an ECG, a belt and
        one electrode. Uncoupled ones have no arrhythmia and no locking range, but keep their free rhythms near 0.1 Hz,
        which is 6 a minute. Coupled ones have an arrhythmia of about {_PLANTED}, half the default. The real pools are
        three stretches from each of the ten people of `paced`, and each stretch counts as a subject."""
    )
    section.say(
        """Median γ and coupling above chance are those of `resp~hrv`. With no coupling, any finding on coupling counts,
        in any pair or in the swapped-person control; the target is at most 5%. A planted difference counts if
        `resp~hrv` shows it with the right sign; the target is 80%. The last case has no target, since the same
        arrhythmia is a different share of the heart's variability at each rate."""
    )
    found, rows = pools(data), []
    for title, names, grouped, truth in _CASES:
        sides = [found[name] for name in names]
        means = np.mean([_outcomes(sides, grouped, seed) for seed in range(_STUDIES)], axis=0).tolist()
        false, right, either, figures = means[6:]
        share, met = {_NONE: (false, false <= 0.05), _PLANTED_HERE: (right, right >= 0.8), _OPEN: (either, True)}[truth]
        sizes = [f"{means[at]:z.{digits}f}, {means[at + 1]:z.{digits}f}" for at, digits in ((0, 1), (2, 2), (4, 2))]
        rows.append([title, *sizes, section.judged(percent(share), met), percent(figures)])
    section.table(
        ["Case", "Breaths a minute", "Median γ", "Above chance", "A finding on coupling", "A finding on HRV"], rows
    )
