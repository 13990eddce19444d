"""The score of practice: what raises it, and what must not."""

from pathlib import Path

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, RR
from breathsync.dsp.models.subject import STEP_HZ, Subject, VirtualSubject
from breathsync.dsp.paced.practice_score import LEAST_BREATHS, NoScore, following_swing_bpm, score_of
from breathsync.dsp.whole.practice_results import shown_intervals
from validation.runs import RESTING, VERDICT_ONLY, Signal, analyse, real_person
from validation.section import Section, percent

DURATION_S = 240
FAULTS = "timing noise of 15 ms", "timing noise of 60 ms", "ectopic beats", "missed and extra beats", "movement"


def virtual_beats_s(truth: Subject, rate_per_min: float, *, follows: bool = True) -> FloatArray:
    subject, beats_s = VirtualSubject(truth), set[float]()
    for second in range(DURATION_S):
        phase = 2 * np.pi * rate_per_min / 60 * (second + np.arange(STEP_HZ + 1) / STEP_HZ)
        subject.live_a_second(phase if follows else phase * np.nan)
        beats_s |= {*subject.beats_s.tolist()}
    return np.array(sorted(beats_s))


def spoilt(beats_s: FloatArray, fault: str, seed: int) -> FloatArray:
    random, beats_s = np.random.default_rng(seed), beats_s.copy()
    some = 1 + np.flatnonzero(random.random(len(beats_s) - 2) < 0.05)
    if fault.startswith("timing"):
        beats_s += random.normal(0, int(fault.split()[-2]) / 1000, len(beats_s))
    elif fault == "ectopic beats":
        beats_s[some] -= random.uniform(0.15, 0.4, len(some)) * np.diff(beats_s)[some - 1]
    elif fault == "missed and extra beats":
        beats_s = np.append(np.delete(beats_s, some[::2]), beats_s[some[1::2]] + random.uniform(0.3, 0.5))
    elif fault == "movement":  # The heart speeds up by a quarter within seconds, and settles.
        since_s = np.maximum(beats_s[:, None] - random.uniform(0, beats_s[-1], int(beats_s[-1] // 50)), 0)
        faster = 1 + 0.4 * (np.exp(-since_s / 15) - np.exp(-since_s / 2)).sum(axis=1)
        beats_s = beats_s[0] + np.append(0, np.cumsum(np.diff(beats_s) / faster[1:]))
    return np.sort(beats_s)


def from_a_strap(beats_s: FloatArray) -> FloatArray:
    """Return the normal intervals that the pipeline finds in a strap's."""
    pipeline = Pipeline(VERDICT_ONLY)
    pipeline.add(RR).feed(beats_s[1:], np.diff(beats_s)[:, None], 0.0)
    pipeline.advance(beats_s[-1])
    return shown_intervals(pipeline.view(), None, 0)


def scores(knots: FloatArray, onsets_s: FloatArray) -> FloatArray:
    """Return the score after each breath; NaN where none is shown."""
    found = (following_swing_bpm(knots, onsets_s[:end]) for end in range(LEAST_BREATHS + 1, len(onsets_s) + 1))
    return np.array([np.nan if isinstance(swing, NoScore) else score_of(swing) for swing in found])


def cues_s(rate_per_min: float) -> FloatArray:
    return np.arange(0, DURATION_S - 15, 60 / rate_per_min)


def virtual_scores(size: float, fault: str = "", rate_per_min: float = 5.5, *, follows: bool = True) -> FloatArray:
    """Return those of six subjects who resonate at 5.5 a minute, with sinus arrhythmia of this size."""
    found = []
    for seed in range(6):
        truth = Subject(resonance_per_min=5.5, arrhythmia=size, heart_rate_bpm=55 + 6 * seed, seed=seed)
        beats_s = spoilt(virtual_beats_s(truth, rate_per_min, follows=follows), fault, seed)
        found.append(scores(from_a_strap(beats_s), cues_s(rate_per_min)))
    return np.concatenate(found)


def mean_score(found: FloatArray) -> float:
    return float(np.nanmean(found)) if np.isfinite(found).any() else 0.0


def _cell(found: FloatArray) -> str:
    return f"{mean_score(found):.0f} ({percent(np.isfinite(found).mean(), 0)})"


def _heart(ecg: Signal) -> FloatArray:
    pipeline = Pipeline(VERDICT_ONLY)
    pipeline.add(ECG).feed(np.arange(len(ecg.values)) / ecg.rate_hz, ecg.values.reshape(-1, 1), ecg.rate_hz)
    pipeline.advance(ecg.duration_s)
    return shown_intervals(pipeline.view(), None, 0)


def _real(data: Path, section: Section) -> None:
    names = [*RESTING, *(f"paced/{path.name}" for path in sorted((data / "paced").glob("*.edf")))]
    people = [real_person(data, name) for name in names]
    views = [analyse(own.resp.cut(0, 300), own.ecg.cut(0, 300), settings=VERDICT_ONLY).view for own in people]
    knots = [shown_intervals(view, None, 0) for view in views]
    clean = [scores(own, view.onsets_s) for own, view in zip(knots, views, strict=True)]
    rows = [["Their own breaths", _cell(np.concatenate(clean)), ""]]

    def add(title: str, found: list[FloatArray]) -> None:
        rises = [mean_score(own - before) for own, before in zip(found, clean, strict=True)]
        rows.append([title, _cell(np.concatenate(found)), section.judged(f"{max(rises):+.0f}", max(rises) <= 3)])

    for fault in FAULTS[:-1]:
        straps = (from_a_strap(spoilt(view.beats_s, fault, seed)) for seed, view in enumerate(views))
        add(f"With {fault}", [scores(own, view.onsets_s) for own, view in zip(straps, views, strict=True)])
    random, found = np.random.default_rng(0), []
    for person, view in zip(people, views, strict=True):
        ecg = person.ecg.cut(0, 300)
        is_moving = np.arange(len(ecg.values)) / ecg.rate_hz % 37 < 3
        noise = 3 * ecg.values.std() * random.standard_normal(len(ecg.values)) * is_moving
        found.append(scores(_heart(Signal(ecg.values + noise, ecg.rate_hz)), view.onsets_s))
    add("With bursts of noise in the ECG", found)
    rows.append(
        ["A guide at 6 that they never saw", _cell(np.concatenate([scores(own, cues_s(6)) for own in knots])), ""]
    )
    slow = names.index("slow_breathing.edf")
    rows.append(["The one who breathes at 6", _cell(clean[slow]), ""])
    section.table(["14 real people", "Score", "Largest rise in a person"], rows)


def measure(data: Path, section: Section) -> None:
    section.say(
        """Each cell has the mean score, and the share of breaths after which one is shown. The virtual subjects
        resonate at 5.5 a minute, and give only a strap's intervals. Ectopic or wrong beats are 5% of all. The
        real people are scored for five minutes, on their own breaths. Target: no fault adds more than 3 points."""
    )
    sizes = {"No swing": 0.0, "Small": 0.015, "Medium": 0.03, "Large": 0.06}
    clean = [virtual_scores(size) for size in sizes.values()]
    rows = [["Clean", *map(_cell, clean)]]
    for fault in FAULTS:
        pairs = zip((virtual_scores(size, fault) for size in sizes.values()), clean, strict=True)
        cells = (section.judged(_cell(own), mean_score(own) <= mean_score(before) + 3) for own, before in pairs)
        rows.append([f"With {fault}", *cells])
    rows.append(["Guided at 12", *(_cell(virtual_scores(size, rate_per_min=12)) for size in sizes.values())])
    rows.append(["Ignoring the guide", *(_cell(virtual_scores(size, follows=False)) for size in sizes.values())])
    section.table(["Virtual subjects", *sizes], rows)
    _real(data, section)
