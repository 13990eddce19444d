"""A study's two rounds of work: each recording, and then each against other people's breathing."""

import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from breathsync.stream.core.progress import progress
from breathsync.stream.outputs.tables import Outcome
from breathsync.stream.recording.edits_file import edits_path
from breathsync.stream.study import worker
from breathsync.stream.study.cluster import Cluster
from breathsync.stream.study.file_search import content_digest, events_beside, members, program_digest
from breathsync.stream.study.store import Store, fingerprint
from breathsync.stream.study.subjects import Entry
from breathsync.stream.study.worker import Digest, Failure, Job

DONORS = 3


@dataclass
class Case:
    """One recording of a study, and what has been worked out about it."""

    entry: Entry
    job: Job
    key: str
    digest: Digest | None = None
    reason: str = ""
    swapped: Mapping[str, Sequence[float]] = field(default_factory=dict)


def prepare(
    root: Path,
    entries: Sequence[Entry],
    options: Mapping[str, Any],
    duration_s: float | None,
    analyze: Callable[..., Outcome],
    plugins: Sequence[Path],
) -> list[Case]:
    """`plugins` are the files of added code. A change in one of them has everything analysed again."""
    added = [path.read_bytes().hex() for path in plugins]
    cases, alike = [], dict[str, list[Case]]()
    with progress("Reading the files") as report:
        for entry in entries:
            path, own = (root / entry.name).absolute(), {**options, **entry.options}
            own |= {"events": str(events)} if (events := events_beside(path)) else {}
            job = Job(
                path=str(path),
                analyze=analyze,
                options=own,
                duration_s=duration_s,
                content=content_digest(path),
                program=program_digest(),
            )
            beside = edits_path(path, own.get("edits")), events
            edited = [content_digest(file) for file in beside if file and file.exists()]
            key = fingerprint(job.content, own, duration_s, job.program, *added, *edited)
            cases.append(case := Case(entry, job, key))
            # A copy would count one person twice, whichever way up its belt is read. Other channels may be another's.
            signals = fingerprint(
                job.content, {key: text for key, text in own.items() if key not in ("flip_belt", "events")}
            )
            alike.setdefault(signals, []).append(case)
            if len(entries) > 200:
                report(len(cases), len(entries))
    for group in alike.values():
        # A file manager makes a copy's name longer.
        original, *copies = sorted(group, key=lambda case: len(case.entry.name))
        for case in filter(_size, copies):
            case.reason = f"It is a copy of {original.entry.name}. Remove one of them."
    return cases


def _size(case: Case) -> int:
    with suppress(OSError):
        return sum(file.stat().st_size for file in members(Path(case.job.path)) if file.is_file())
    return 0


def analyse_all(cases: Sequence[Case], store: Store, cluster: Cluster) -> None:
    for case in cases:
        case.digest = None if case.reason else store.recall(case.entry.name, "digest", case.key)
    # The longest go first, so that the workers finish together.
    longest_first = sorted(cases, key=lambda case: -_size(case))
    due = {case.entry.name: case for case in longest_first if not (case.digest or case.reason)}
    unchanged = sum(bool(case.digest) for case in cases)
    print(f"Recordings: {len(cases)} found, {unchanged} unchanged, {len(due)} to analyse.")
    with progress("Analysing") as report:
        results = cluster.run(worker.analyse, ((name, (case.job,)) for name, case in due.items()), len(due))
        for done, (name, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                due[name].reason = result.reason
            else:
                due[name].digest = result[0]
                store.keep(name, "digest", due[name].key, *result)
            report(done, len(due))


def choose_donors(cases: Sequence[Case]) -> dict[str, list[Case]]:
    """Each subject borrows from the next few in the same condition, so that all lend equally."""
    conditions: defaultdict[str, defaultdict[str, list[Case]]] = defaultdict(lambda: defaultdict(list))
    for case in cases:
        if case.digest and case.digest["has_rhythms"]:
            conditions[case.entry.condition][case.entry.subject].append(case)
    chosen: dict[str, list[Case]] = {}
    for subjects in conditions.values():
        ring = [subjects[name] for name in sorted(subjects)]
        for at, own in enumerate(ring):
            others = (ring[at + 1 :] + ring[:at])[:DONORS]
            chosen |= {
                case.entry.name: [other[run % len(other)] for other in others] for run, case in enumerate(own) if others
            }
    return chosen


def swap_all(cases: Sequence[Case], store: Store, cluster: Cluster) -> None:
    named, donors, due = {case.entry.name: case for case in cases}, choose_donors(cases), {}
    for name, others in donors.items():
        key = fingerprint(named[name].key, [other.key for other in others])
        if (kept := store.recall(name, "swapped", key)) is None:
            due[name] = key
        named[name].swapped = kept or {}

    def rhythms(name: str) -> bytes:
        return (store.place(name) / worker.RHYTHMS).read_bytes()

    jobs = ((name, (rhythms(name), [rhythms(donor.entry.name) for donor in donors[name]])) for name in due)
    with progress("Swapping breathing") as report:
        for done, (name, result) in enumerate(cluster.run(worker.swap, jobs, len(due)), 1):
            if isinstance(result, Failure):
                print(f"Note: {name} is not in the swapped-person control. {result.reason}", file=sys.stderr)
            else:
                named[name].swapped = result
                store.keep(name, "swapped", due[name], result)
            report(done, len(due))
