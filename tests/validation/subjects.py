"""The verdict from raw signals: on virtual subjects, whose truth is known, and on real people."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from breathsync.dsp import sweep_phase, sweep_verdict
from breathsync.dsp.models.subject import MONTAGE, Subject
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, HRV_PAIR
from breathsync.dsp.sweep.decision import ABSENT, KINDS, LOCKED, MIXED, RESONANT, UNDECIDED
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.pacer.catalogue import SWEEP, find_protocol
from support.driven_models import lagged_drive
from validation.recordings import RATES, replay_summary
from validation.runs import RESTING, VERDICT_ONLY, analyse, real_person, virtual_person
from validation.section import Section, on_all_cores, percent

_PEOPLE, _MONTAGES = 100, 30
UNTIDY_SUBJECTS = (
    ("`--untidy`", 0.0, 0.02, LOCKED),
    ("`--untidy --locking-range 0`", 0.0, 0.0, MIXED),
    ("`--untidy --baroreflex 1.4`", 1.4, 0.02, LOCKED),
    ("`--untidy --baroreflex 0.7`", 0.7, 0.02, RESONANT),
)
_LOOKS_S = range(480, 1800, 240)


def subject_verdicts(seed: int, looks_s: range = _LOOKS_S) -> list[tuple[str, str, list[str]]]:
    """Return each signal's kind, its truth, and its verdicts as the sweep goes on. The last is the final one."""
    random = np.random.default_rng(seed)
    order = random.permutation(MONTAGE).tolist()
    truth = Subject(
        seed=seed,
        heart_rate_bpm=random.uniform(55, 80),
        rhythm_hz=random.uniform(0.09, 0.12),
        locking_range_hz=random.uniform(0.008, 0.025) if seed % 4 else 0.0,
        locked=tuple(order[:5]),
        mixed=tuple(order[5:10]),
    )
    person = virtual_person(truth, 1800, SWEEP)
    view = analyse(person.resp, person.ecg, person.eeg, VERDICT_ONLY).view
    studies = [
        WholeRecording(replace(view, second=end_s, onsets_s=view.onsets_s[view.onsets_s < end_s]), look=end_s < 1800)
        for end_s in (*looks_s, 1800)
    ]
    can_lock = truth.locking_range_hz > 0
    truths = {HRV_PAIR: LOCKED if can_lock else MIXED} | {
        EEG_PAIR_PREFIX + name: LOCKED
        if name in truth.locked and can_lock
        else MIXED
        if name in truth.mixed
        else ABSENT
        for name in MONTAGE
    }
    # The looks on the way are costly, so they are taken for the heart and for one electrode of each kind.
    watched = (HRV_PAIR, *(EEG_PAIR_PREFIX + name for name in order[::5][:3]))
    return [
        (
            "HRV" if pair == HRV_PAIR else "EEG",
            known,
            [one.verdict(pair).kind for one in studies[0 if pair in watched else -1 :]],
        )
        for pair, known in truths.items()
    ]


def untidy_subject(seed, baroreflex, locking_range_hz):
    """Return the verdict on the HRV of an untidy subject who follows `quick-sweep`."""
    rhythm_hz = np.random.default_rng(seed).uniform(0.085, 0.115)
    truth = Subject(
        seed=seed, rhythm_hz=rhythm_hz, untidy=True, baroreflex=baroreflex, locking_range_hz=locking_range_hz
    )
    person = virtual_person(truth, 600, find_protocol("quick-sweep"))
    return WholeRecording(analyse(person.resp, person.ecg, settings=VERDICT_ONLY).view).verdict(HRV_PAIR).kind


def sham_verdicts(data: Path, name: str, step_s: int = 100) -> list[str]:
    """Judge stretches of a real RR series against sweeps that the person never heard, with and without mixing."""
    person = real_person(data, name)
    beats_s, intervals_s = analyse(person.resp, person.ecg, settings=VERDICT_ONLY).view.traces["rr"].T.copy()
    kinds = []
    for start_s in range(0, int(beats_s[-1]) - 900, step_s):
        series = interpolate(beats_s, intervals_s, start_s + np.arange(900 * SLOW_HZ) / SLOW_HZ)
        for ends_hz in ((0.05, 0.25), (0.25, 0.05)):
            phase = sweep_phase(*ends_hz, 900, SLOW_HZ)
            kinds += [
                sweep_verdict(series + size * lagged_drive(phase, SLOW_HZ), SLOW_HZ, phase).kind for size in (0, 0.08)
            ]
    return kinds


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""**Virtual subjects.** {_MONTAGES} people follow `sweep` imperfectly. Each has five locked and five mixed
        electrodes at random, an own frequency of 0.09–0.12 Hz and a range of ±8 to ±25 mHz; in every fourth nothing can
        lock. Raw ECG, belt and EEG go through the live path. Targets: the truth in at least 90%, and a false `locked`
        in at most 5%. The last column is how often any of the looks taken every four minutes on the way was decided and
        wrong."""
    )
    groups = defaultdict(list)
    for person in on_all_cores(subject_verdicts, [(seed,) for seed in range(_MONTAGES)]):
        for signal, truth, kinds in person:
            groups[signal, truth].append(kinds)
    rows = []
    for (signal, truth), runs in sorted(groups.items(), key=lambda item: (item[0][0], KINDS.index(item[0][1]))):
        shares = {kind: float(np.mean([kinds[-1] == kind for kinds in runs])) for kind in KINDS}
        cells = [
            section.judged(percent(share), share >= 0.9 if kind == truth else share <= 0.05 or kind != LOCKED)
            for kind, share in shares.items()
        ]
        misled = np.mean([bool(set(kinds) - {truth, UNDECIDED}) for kinds in runs if len(kinds) > 1])
        rows.append([signal, f"`{truth}`", len(runs), *cells, percent(float(misled))])
    section.table(["Signal", "Truth", "Count", *(f"`{kind}`" for kind in KINDS), "Wrong on the way"], rows)
    section.say(
        f"""**Untidy subjects.** The HRV of {_PEOPLE} more people of each kind, who follow `quick-sweep`. Target: the
        truth in at least 80%."""
    )
    rows = []
    for name, *options, truth in UNTIDY_SUBJECTS:
        kinds = on_all_cores(untidy_subject, [(seed, *options) for seed in range(_PEOPLE)])
        shares = {kind: kinds.count(kind) / _PEOPLE for kind in KINDS}
        met = {
            kind: share >= 0.8 if kind == truth else share <= 0.05 or kind != LOCKED for kind, share in shares.items()
        }
        rows.append([name, f"`{truth}`", *(section.judged(percent(shares[kind], 0), met[kind]) for kind in KINDS)])
    section.table(["Subject", "Truth", *(f"`{kind}`" for kind in KINDS)], rows)
    section.say(
        """**Real people at rest, and patients.** Nothing led their breathing, so none may be `locked`. As a harder
        null, overlapping 15-minute stretches of the two Fantasia RR series, whose rhythms
        wander as real ones do, are judged against sweeps that the person never heard; half have filtered mixing of 80
        ms added."""
    )
    summaries = on_all_cores(replay_summary, [(data, name) for name in RATES])
    own = Counter(pair["verdict"]["kind"] for one in summaries for pair in one["pairs"].values() if "verdict" in pair)
    sham = Counter(
        kind for kinds in on_all_cores(sham_verdicts, [(data, name) for name in RESTING[2:]]) for kind in kinds
    )
    rows = [
        [
            name,
            *(
                section.judged(str(counts[kind]), kind != LOCKED or counts[kind] <= most * counts.total())
                for kind in KINDS
            ),
        ]
        for name, counts, most in (
            ("Every pair, against its own breathing", own, 0),
            ("Against a sham sweep", sham, 0.05),
        )
    ]
    section.table(["Case", *(f"`{kind}`" for kind in KINDS)], rows)
