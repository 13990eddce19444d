"""Apnoeas and hypopnoeas in scored nights, and in people who have none."""

from pathlib import Path

import numpy as np
import pandas as pd

import breathsync
from validation.runs import RESTING
from validation.section import Section, percent

PUBLISHED = {"a01": 69.6, "a03": 39.1, "b01": 0.2, "c01": 0.0}


def found(path: Path) -> tuple[pd.DataFrame, float]:
    """Return the apnoeas and hypopnoeas, and the recording's hours."""
    results = breathsync.analyze(
        path, rate_hz=100 if path.suffix == ".csv" else None, ecg="none", eeg="none", pulse="none"
    )
    return results.tables["events"].query("kind != 'desaturation'"), results.summary["duration_s"] / 3600


def agreement(events: pd.DataFrame, minutes: pd.DataFrame) -> np.ndarray:
    """Say for each minute whether the expert's label is that of its having any part of an event."""
    starts_s = minutes["start_s"].to_numpy()[:, None]
    has_event = ((events["start_s"].to_numpy() < starts_s + 60) & (events["end_s"].to_numpy() > starts_s)).any(axis=1)
    return np.asarray(has_event == minutes["apnoea"].to_numpy())


def measure(data: Path, section: Section) -> None:
    section.say(
        """Four nights of the Apnea-ECG database, with airflow, two belts and oxygen at 1 Hz. The rule was developed on
        them. A minute counts as having an event if any part of one lies in it. The targets are 94% of all minutes, and
        an index within 10 of the published one, or under 5 for a healthy night."""
    )
    rows, agreed = [], []
    for name, index in PUBLISHED.items():
        events, hours = found(data / f"sleep/apnea_{name}.edf")
        agreed.append(agreement(events, pd.read_csv(data / f"sleep/apnea_{name}_minutes.csv")))
        own, is_met = len(events) / hours, abs(len(events) / hours - index) < (10 if index > 5 else 5 - index)
        rows.append([name, percent(agreed[-1].mean()), section.judged(f"{own:.1f}", is_met), index])
    pooled = np.concatenate(agreed).mean()
    rows.append(["All", section.judged(percent(pooled), pooled >= 0.94), "", ""])
    section.table(["Night", "Minutes that agree", "Events an hour", "Published"], rows)
    section.say("People who are awake, with no oximeter. The target is at most one event an hour.")
    rows = []
    for title, paths in {
        "At rest": [data / "cardiorespiratory" / name for name in RESTING],
        "Paced": sorted((data / "paced").glob("*.edf")),
    }.items():
        count, hours = np.sum([(len(events), hours) for events, hours in map(found, paths)], axis=0)
        rows.append([title, f"{hours:.1f}", f"{count:.0f}", section.judged(f"{count / hours:.1f}", count <= hours)])
    section.table(["People", "Hours", "Events", "An hour"], rows)
