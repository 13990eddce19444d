"""Following, the resonance rate and HRV figures, against the truth and against NeuroKit2."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.models.subject import STEP_HZ, Subject, VirtualSubject
from breathsync.dsp.paced.following import Answer
from breathsync.dsp.paced.resonance import Resonance
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.cue_log import CueLog
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pacer.catalogue import BUILT_IN, find_protocol
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.protocol import Block, Protocol, ramp
from breathsync.stream.recording.protocol_start import Search, find_start, read_breaths
from breathsync.stream.settings.channel_selection import ChannelSelection
from validation.runs import RESTING, Person, Signal, real_person
from validation.section import Section, on_all_cores, percent

_RUNS, _START_RUNS = 40, 20
# No figure here depends on γ, so its windows are set to cost little.
QUICK = AnalysisSettings(window_s=3600, history_s=3700)


def _ramp(rates_per_min: tuple[float, ...], duration_s: float) -> list[Block]:
    lengths_s, pairs = (30, 30, 30, duration_s - 90), itertools.pairwise(rates_per_min)
    return [Block("sweep", length_s, a / 60, b / 60) for length_s, (a, b) in zip(lengths_s, pairs, strict=True)]


RAMPS = Protocol(
    "ramps",
    (
        *_ramp((5.2, 9.0, 14.6, 24.8, 36.0), 114),
        Block("rest", 119),
        Block("fixed", 60, 8 / 60, 8 / 60),
        Block("rest", 124),
        *_ramp((34.2, 20.5, 12.6, 7.3, 5.8), 110),
    ),
)
"""What the volunteers in `paced` seem to have followed, fitted to the breaths of marsh_8623."""


def paced_results(person: Person, protocol: Protocol | None) -> PacedResults:
    pipeline, log = Pipeline(QUICK), CueLog()
    for lane, one in (
        (pipeline.add(RESP, ["flow"] * person.resp.airflow), person.resp),
        (pipeline.add(ECG), person.ecg),
    ):
        lane.feed(np.arange(len(one.values)) / one.rate_hz, one.values[:, None], one.rate_hz)
    for cue in Pacer(protocol, 0.0).poll(protocol.duration_s) if protocol else ():
        log.take(cue, pipeline)
    pipeline.advance(person.ecg.duration_s)
    pipeline.finish()
    return PacedResults(WholeRecording(pipeline.view()), log.blocks)


def paced_subject(truth: Subject, protocol: Protocol) -> tuple[PacedResults, list[int]]:
    """Return the results, and the seconds at which the subject began to hesitate."""
    subject, ecg, belt, hesitating = VirtualSubject(truth), [], [], [False]
    for second in range(round(protocol.duration_s) + 4):
        steps_s = second + np.arange(STEP_HZ + 1) / STEP_HZ
        subject.live_a_second(protocol.phase(steps_s))
        ecg.append(subject.ecg_mv(second + np.arange(250) / 250))
        belt.append(subject.belt(steps_s[:-1]))
        hesitating.append(subject.hesitating)
    person = Person(Signal(np.concatenate(ecg), 250), Signal(np.concatenate(belt), STEP_HZ), {})
    return paced_results(person, protocol), np.flatnonzero(np.diff(np.array(hesitating, dtype=int)) == 1).tolist()


def _resonance(truth: Subject, protocol: str) -> Resonance | None:
    return paced_subject(truth, find_protocol(protocol))[0].resonance


def _lapses(name: str, seed: int) -> FloatArray:
    """Count lapses and those found, hesitations and those found, and other cues and those flagged."""
    protocol, random = find_protocol(name), np.random.default_rng(seed)
    starts_s = (protocol.duration_s * random.uniform((0.15, 0.7), (0.3, 0.8))).tolist()
    lapses_s = tuple((at, at + 30) for at in starts_s if protocol.rate_hz(at) and protocol.rate_hz(at + 30))
    paced, began_s = paced_subject(Subject(seed=seed, lapses_s=lapses_s), protocol)
    spans_s = [(at, at + 9.0) for at in began_s if protocol.rate_hz(at) and protocol.rate_hz(at + 20)]
    spans_s = [one for one in spans_s if one[1] < protocol.duration_s - 20]
    counts: list[int] = []
    for spans in (lapses_s, spans_s):
        counts += len(spans), sum(any(one.start_s < b and one.end_s > a for one in paced.lapses) for a, b in spans)
    troubled = [*lapses_s, *((at, at + 9) for at in began_s)]
    others = [
        one
        for one in paced.cued
        if one.judged and not any(a < one.end_s and one.start_s < b + 2 * one.length_s for a, b in troubled)
    ]
    return np.array([*counts, len(others), sum(one.answer is not Answer.FOLLOWED for one in others)], dtype=float)


def measure_following(_: Path, section: Section) -> None:
    section.say(
        f"""{_RUNS} virtual subjects follow each protocol. Each ignores the pacer twice for 30 s (a lapse), and by
        chance breathes 30% too slowly for 8 s (a hesitation), which at 3 a minute delays a breath by an eighth of its
        length. Either is found if a flagged stretch overlaps it. Other cues are those more than two breaths after
        either. Targets: 95% of lapses found, and under 2% of other cues flagged."""
    )
    rows = []
    for name in ("resonance-steps", "resonance-slide", "karavaev", "sweep"):
        counts = np.sum(on_all_cores(_lapses, [(name, seed) for seed in range(_RUNS)]), axis=0)
        (lapses, hesitations, false), totals = counts[1::2] / counts[::2], counts[::2]
        cells = [
            f"{percent(share)} of {total:.0f}"
            for share, total in zip((lapses, hesitations, false), totals, strict=True)
        ]
        rows.append(
            [f"`{name}`", section.judged(cells[0], lapses >= 0.95), cells[1], section.judged(cells[2], false < 0.02)]
        )
    section.table(["Protocol", "Lapses found", "Hesitations found", "Other cues flagged"], rows)


def belt_of(truth: Subject, protocol: Protocol, start_s: float, duration_s: float) -> FloatArray:
    """Return the belt, at `STEP_HZ`, of a subject who follows a protocol from `start_s`."""
    subject, belt = VirtualSubject(truth), []
    for second in range(round(duration_s)):
        steps_s = second + np.arange(STEP_HZ + 1) / STEP_HZ
        subject.live_a_second(protocol.phase(steps_s - start_s))
        belt.append(subject.belt(steps_s[:-1]))
    return np.concatenate(belt)


def search_in(source: object, rate_hz: float | None = None) -> Search:
    recording = open_recording(source, rate_hz, selection=ChannelSelection())
    return read_breaths(recording, recording.duration_s)


def start_or_none(search: Search, protocol: Protocol) -> float | None:
    try:
        return find_start(search, protocol).start_s
    except InputError:
        return None


def _start_protocols() -> list[Protocol]:
    names = ("resonance-steps", "resonance-slide", "karavaev", "sweep")
    return [*map(find_protocol, names), ramp("5 minutes at 6", 0.1, 0.1, 300)]


def _start_errors(index: int, seed: int) -> list[float]:
    """Return each protocol's error, NaN if it is refused, for a subject who follows the one at `index`."""
    protocols, random = _start_protocols(), np.random.default_rng([index, seed])
    length_s = protocols[index].duration_s
    start_s = random.uniform(-0.2, 0.3) * length_s
    end_s = start_s + length_s * random.uniform(1.05 if start_s < 0 else 0.8, 1.2)
    truth = Subject(seed=seed, breathing_rate_per_min=random.uniform(9, 18))
    if seed % 2:
        lapses_s = tuple((at, at + 30) for at in (start_s + length_s * random.uniform((0.2, 0.6), (0.4, 0.8))).tolist())
        truth = replace(truth, lapses_s=lapses_s, noise=2.0, faults=("coughs", "clipped-belt")[: 1 + seed % 4 // 2])
    search = search_in({"Belt": belt_of(truth, protocols[index], start_s, end_s)}, STEP_HZ)
    found_s = [start_or_none(search, one) for one in protocols]
    return [np.nan if one is None else one - start_s for one in found_s]


def measure_start(data: Path, section: Section) -> None:
    section.say(
        f"""{_START_RUNS} virtual subjects follow each protocol, with no cues recorded. It starts from 20% of its length
        before the recording to 30% after, and some recordings end before it does. Every second subject has two lapses
        of 30 s, coughs and twice the noise, and every fourth a clipped belt as well. They lag by 0.6 s, where the
        method assumes 0.4 s. Each is also searched for the other four protocols. A start over 2 s off is a
        breath or more out. These subjects take a breath or two to fall into step and out of it, so at one fixed rate
        their start is ambiguous. Targets: no start further off, no other protocol accepted, and at most 10% refused
        where the rate varies."""
    )
    rows, protocols = [], _start_protocols()
    for index, protocol in enumerate(protocols):
        errors_s = np.array(on_all_cores(_start_errors, [(index, seed) for seed in range(_START_RUNS)]))
        own_s, others = np.abs(errors_s[:, index]), np.isfinite(np.delete(errors_s, index, axis=1))
        given_s, refused = own_s[np.isfinite(own_s)], int(np.isnan(own_s).sum())
        rows.append(
            [
                f"`{protocol.name}`" if protocol.name in BUILT_IN else protocol.name,
                (own_s <= 2).sum(),
                section.judged(str(refused), refused <= 0.1 * _START_RUNS or protocol.name not in BUILT_IN),
                section.judged(str(len(given_s[given_s > 2])), not (given_s > 2).any()),
                section.judged(f"{others.sum()} of {others.size}", not others.any()),
                f"{np.median(given_s):.2f}, {given_s.max():.2f}" if len(given_s) else "",
            ]
        )
    heading = ["Within 2 s", "Missed: refused", "Invented: further off", "Invented: another protocol"]
    section.table(["Protocol", *heading, "Error, s: median, worst"], rows)
    section.say(
        """Real breathing is searched for the same protocols, which none of it followed; and for five minutes at the
        person's own median rate, the hardest case. The ten paced volunteers are also searched for their own protocol,
        which was reconstructed from one of them. Its true start was not recorded. The table counts the
        searches that gave a start. Target: none in the first two columns."""
    )
    rows, paced = [], [search_in(path) for path in sorted(data.glob("paced/*.edf"))]
    free = [search_in(data / "cardiorespiratory" / name, 100 if name.endswith("csv") else None) for name in RESTING]
    bedside = [search_in(path) for path in sorted(data.glob("bedside/*.edf"))]
    for title, searches in (("At rest", free), ("In intensive care", bedside), ("Paced volunteers", paced)):
        wrong = [start_or_none(search, one) is not None for search in searches for one in protocols]
        rates_hz = [1 / float(np.median(np.diff(one.breaths.onsets_s))) for one in searches]
        own = [start_or_none(one, ramp("own", hz, hz, 300)) for one, hz in zip(searches, rates_hz, strict=True)]
        right = [
            f"{sum(start_or_none(search, one) is not None for search in searches)} of {len(searches)}"
            for one in (Protocol("ramps", RAMPS.blocks[:4]), RAMPS)
        ]
        cells = f"{sum(wrong)} of {len(wrong)}", f"{len(own) - own.count(None)} of {len(own)}"
        judged = section.judged(cells[0], not any(wrong)), section.judged(cells[1], own.count(None) == len(own))
        rows.append([title, *judged, *right])
    section.table(
        ["People", "Invented: those five", "Invented: own rate", "The volunteers' first ramp", "Their whole protocol"],
        rows,
    )


def measure_resonance(data: Path, section: Section) -> None:
    section.say(
        f"""{_RUNS} virtual subjects a row, through the live path from raw ECG and belt. Their resonance rates are
        spread evenly over the range given. Target: 95% of the rates that are given lie within 0.3 a minute of the
        truth."""
    )
    rows = []
    for protocol, low, high, truth, note in (
        ("resonance-slide", 4.75, 6.25, Subject(), ""),
        ("resonance-steps", 5.0, 6.0, Subject(), ""),
        (
            "resonance-slide",
            4.75,
            6.25,
            Subject(heart_rate_bpm=85, lapses_s=((200, 240), (500, 540))),
            ", heart 85, two lapses",
        ),
        ("resonance-slide", 4.75, 6.25, Subject(noise=2.0), ", twice the noise"),
        ("sweep", 4.5, 7.0, Subject(), ""),
    ):
        rates = np.linspace(low, high, _RUNS).tolist()
        jobs = [(replace(truth, resonance_per_min=rate, seed=1000 + seed), protocol) for seed, rate in enumerate(rates)]
        given = [
            (abs(one.rate_per_min - rate), one.interval_per_min[0] <= rate <= one.interval_per_min[1])
            for one, rate in zip(on_all_cores(_resonance, jobs), rates, strict=True)
            if one and one.rate_per_min and one.interval_per_min
        ]
        errors, covered = np.array(given).T
        within = float((errors <= 0.3).mean())
        cells = percent(len(given) / _RUNS, 0), section.judged(percent(within, 0), within >= 0.95)
        rows.append(
            [
                f"`{protocol}`{note}",
                f"{low}–{high}",
                *cells,
                f"{np.median(errors):.2f}, {errors.max():.2f}",
                percent(covered.mean(), 0),
            ]
        )
    section.table(
        ["Protocol", "Truth", "Rate given", "Within 0.3", "Error: median, worst", "Interval holds the truth"], rows
    )
    section.say("Where there is no peak to find, a rate should seldom be given. Target: at most 5%.")
    rows = []
    for title, truth in (
        ("No resonance, and no locking", Subject(locking_range_hz=0, rhythm_hz=0.2)),
        ("A resonance at 8, beyond the rates tried", Subject(resonance_per_min=8)),
        ("A resonance at 3.5", Subject(resonance_per_min=3.5)),
    ):
        jobs = [
            (replace(truth, seed=2000 + at), ("resonance-slide", "resonance-steps")[at % 2]) for at in range(2 * _RUNS)
        ]
        share = float(np.mean([bool(one and one.rate_per_min) for one in on_all_cores(_resonance, jobs)]))
        rows.append([title, section.judged(f"{percent(share)} of {len(jobs)}", share <= 0.05)])
    free = [paced_results(real_person(data, name), None).resonance for name in RESTING]
    count = sum(bool(one and one.rate_per_min) for one in free)
    rows.append(["Real people at rest, not paced", section.judged(f"{count} of {len(free)}", not count)])
    section.table(["Subject", "Rate given"], rows)
