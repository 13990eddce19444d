"""Breathing derived from the ECG, against the belt."""

from pathlib import Path

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.derived_breathing import derived_kind
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, RESP
from validation.paced import QUICK
from validation.runs import INTENSIVE_CARE, RESTING, Person, real_person
from validation.section import Section, on_all_cores, percent


def rates_per_min(person: Person, *, derived: bool) -> FloatArray:
    """Return the rate that the page shows, every five seconds; NaN where it shows none."""
    pipeline, one = Pipeline(QUICK), person.ecg if derived else person.resp
    lane = pipeline.add(ECG) if derived else pipeline.add(RESP, ["flow"] * one.airflow)
    lane.feed(np.arange(len(one.values)) / one.rate_hz, one.values[:, None], one.rate_hz)
    if derived:
        pipeline.add(derived_kind(pipeline.heart))
    rates = []
    for second in range(40, int(one.duration_s) - 5, 5):
        pipeline.advance(second + 4 * derived)
        rate = pipeline.view().breathing_rate_per_min
        rates.append(rate if isinstance(rate, float) else np.nan)
    return np.array(rates)


def _errors(data: Path, name: str) -> FloatArray:
    belt, derived = (rates_per_min(real_person(data, name), derived=way) for way in (False, True))
    return np.abs(derived / belt - 1)[np.isfinite(belt)]


def measure(data: Path, section: Section) -> None:
    section.say(
        """Each recording's breathing rate over the last five breaths is taken from the ECG alone and from the belt,
        every 5 s. The method and its test of clarity were developed on these recordings."""
    )
    rows, names = [], (*RESTING, *INTENSIVE_CARE)
    for name, errors in zip(names, on_all_cores(_errors, [(data, name) for name in names]), strict=True):
        given = errors[np.isfinite(errors)]
        cells = (
            [percent(float(np.median(given))), percent(float((given <= 0.2).mean()), 0)] if len(given) else ["–"] * 2
        )
        rows.append([name, percent(len(given) / len(errors), 0), *cells])
    section.table(["Recording", "Time with a rate", "Median error", "Within 20%"], rows)
