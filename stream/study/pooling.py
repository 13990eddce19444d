"""Each subject's rows pooled into one value, so that nobody counts twice."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.stages.findings import DERIVED

Key = tuple[str, ...]
Pooled = dict[Key, dict[str, float]]
"""For each key, a value for each subject."""


def number(cell: str | float | None) -> float | None:
    return None if cell is None or cell == "" else float(cell)


def pool(values: Iterable[tuple[Key, str, float | None, float | None]]) -> Pooled:
    """Take a key, a subject, a value and its weight at a time."""
    sums: defaultdict[Key, defaultdict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for key, subject, value, weight in values:
        if value is not None and weight:
            sums[key][subject] += (value * weight, weight)
    return {key: {subject: float(sums[0] / sums[1]) for subject, sums in own.items()} for key, own in sums.items()}


def matrix(pooled: Pooled, keys: Sequence[Key], subjects: Sequence[str]) -> FloatArray:
    rows = [[pooled.get(key, {}).get(subject, np.nan) for key in keys] for subject in subjects]
    return np.array(rows).reshape(len(subjects), len(keys))


def mean_of(values: Mapping[str, float], subjects: Iterable[str] | None = None) -> float | None:
    """Return the mean over those of the subjects who have a value. By default, over all."""
    known = [values[value] for value in (values if subjects is None else subjects) if value in values]
    return float(np.mean(known)) if known else None


def deviation_of(values: Mapping[str, float]) -> float | None:
    return float(np.std([*values.values()], ddof=1)) if len(values) > 1 else None


def counted(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Breathing that was derived from the ECG shares its source with the heart, so no statistic uses it."""
    return [row for row in rows if row["breathing_source"] != DERIVED]


def breathing_rates(tables: Mapping[str, Sequence[dict[str, Any]]], *columns: str) -> Pooled:
    """Return breaths a minute, by the values of these columns. Blocks are weighted by their lengths."""
    rows = ((tuple(row[column] for column in columns), row) for row in counted(tables["heart"]))
    return pool((key, row["subject"], number(row["breathing_per_min"]), number(row["duration_s"])) for key, row in rows)
