"""The tests of markers, on real breathing and beats."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.events.phase_tests import PhaseEffect, clustering, dependence
from breathsync.dsp.events.settled_phases import Cycles, EventPhases, event_phases
from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from validation.runs import RESTING, marked_records, real_person
from validation.section import Section, percent

_RUNS, _SPAN_S, _EVENTS = 20, 480, 120
_PLANTED = "planted"


def real_phases(data: Path, name: str) -> EventPhases:
    person, pipeline = real_person(data, name), Pipeline(AnalysisSettings(), (), has_viewers=False)
    for lane, own in (pipeline.add(RESP, ["flow"] * person.resp.airflow), person.resp), (pipeline.add(ECG), person.ecg):
        lane.feed(np.arange(len(own.values)) / own.rate_hz, own.values[:, None], own.rate_hz)
    pipeline.advance(person.resp.duration_s)
    pipeline.finish()
    return event_phases(pipeline.view())


def trials(cycles: Cycles, random: np.random.Generator) -> Iterator[tuple[str, PhaseEffect | Absent]]:
    """Yield each kind of trial once, on a stretch of the record that is chosen at random."""
    first_s, last_s = cycles.edges_s[0, 0], cycles.edges_s[-1, -1]
    start_s = random.uniform(first_s, max(first_s + 5, last_s - _SPAN_S))
    end_s, starts_s = min(start_s + _SPAN_S, last_s), cycles.edges_s[:, 0]
    cycle_s = np.median(np.ptp(cycles.edges_s[(starts_s > start_s) & (starts_s < end_s)], axis=1))
    in_step_s = cycle_s * np.ceil(2 / cycle_s) * random.uniform(0.99, 1.01)

    def spaced(waits_s: FloatArray | float) -> FloatArray:
        times_s = start_s + np.cumsum(np.broadcast_to(waits_s, 1000))
        return times_s[times_s < end_s]

    jittered_s, steady_s, near_s = spaced(random.uniform(3, 5, 1000)), spaced(random.uniform(1, 8)), spaced(in_step_s)
    for title, times_s in {
        "random": spaced(random.exponential(4, 1000)),
        "jittered, 3 to 5 s": jittered_s,
        "steady, 1 to 8 s": steady_s,
        "steady, within 1% of whole cycles": near_s,
        "the same, jittered by 5%": spaced(in_step_s * random.uniform(0.95, 1.05, 1000)),
        "the same, in blocks of a minute": near_s[(near_s - start_s) % 120 < 60],
    }.items():
        yield f"Clustering: {title}", clustering(cycles, times_s)
    many_s = random.uniform(start_s, end_s, 4 * _EVENTS)
    liked = (1 + 0.8 * np.cos(np.radians(cycles.phase_deg(many_s)) - random.uniform(0, 7))) / 4
    yield f"Clustering: {_PLANTED}, rate ±80%", clustering(cycles, np.sort(many_s[random.random(len(many_s)) < liked]))
    for timing, times_s in ("jittered", jittered_s), ("steady", near_s):
        noise = random.normal(size=len(times_s))
        for title, values in {
            "skewed, with outliers": np.exp(noise) + 30 * (random.random(len(noise)) < 0.03),
            "drifting": np.cumsum(noise) + np.linspace(0, 20, len(noise)),
            "correlated": signal.lfilter([1], [1, -0.7], noise),
        }.items():
            yield f"Value, {timing} events: {title}", dependence(cycles, times_s, values)
    values = 0.7 * np.cos(np.radians(cycles.phase_deg(jittered_s)) - random.uniform(0, 7))
    values += random.normal(size=len(values)) + np.linspace(0, 3, len(values))
    yield f"Value: {_PLANTED}, ±0.7 SD, with drift", dependence(cycles, jittered_s, values)


def measure(data: Path, section: Section) -> None:
    names, random = [*RESTING, *marked_records(data)], np.random.default_rng(26)
    section.say(
        f"""Invented events are laid on up to {_SPAN_S} s of each of {len(names)} real records (at rest, paced and in
        intensive care), {_RUNS} times each. A cell is the share of runs with p ≤ 0.05, before any correction. Targets:
        at most 5% where the events or values have nothing to do with the phase, and at least 80% where planted."""
    )
    found: defaultdict[str, defaultdict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        for phase, cycles in vars(real_phases(data, name)).items():
            for _ in range(_RUNS if len(cycles.edges_s) > 20 else 0):
                for title, effect in trials(cycles, random):
                    if isinstance(effect, PhaseEffect):
                        found[title][phase].append(effect.p_value <= 0.05)
    rows = []
    for title, by_phase in found.items():
        shares = [float(np.mean(by_phase[phase])) for phase in ("breathing", "cardiac")]
        cells = [
            section.judged(percent(share), share >= 0.8 if _PLANTED in title else share <= 0.05) for share in shares
        ]
        rows.append([title, len(by_phase["breathing"]), *cells])
    section.table(["Events", "Runs", "Breathing", "Cardiac"], rows)
