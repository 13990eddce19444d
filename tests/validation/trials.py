"""What the mixed model finds in trials of two arms, with and without an effect of training."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from breathsync.dashboard.words.finding import ALPHA
from breathsync.stream.study.models import EXPLORATORY, PRIMARY, models
from breathsync.stream.study.outcomes import HRV_FIGURES, Primary
from breathsync.stream.study.tidy import Row
from validation.section import Section, on_all_cores, percent

_TRIALS, _SESSIONS = 400, 5
_FOLLOWERS = {"rmssd_ms": 1.0, "lf_ms2": 2.0, "hf_ms2": 2.0, "heart_rate_bpm": -0.1}
"""Other figures, each with the power of SDNN that it follows."""
_CASES: list[tuple[str, dict]] = [
    ("8% a session, with 5% from day to day", {"growth": 0.08, "daily": 0.05}),
    ("8% a session, with 10% from day to day", {"growth": 0.08}),
    ("8% a session, with 20% from day to day", {"growth": 0.08, "daily": 0.2}),
    ("No effect", {}),
    ("No effect, and a quarter of the sessions missed", {"missed": 0.25}),
    ("No effect, in arms of 4 and 8", {"arms": (4, 8)}),
    ("No effect, and 8% a session in both arms", {"shared": 0.08}),
    ("No effect, and each person has a trend of their own", {"personal": 0.05}),
    ("No effect, and all of these", {"missed": 0.25, "arms": (4, 8), "shared": 0.08, "personal": 0.05}),
]


def visits(seed, *, growth=0.0, daily=0.1, missed=0.0, arms=(6, 6), shared=0.0, personal=0.0) -> Iterator[Row]:
    """Yield a row of `heart` for each visit. People differ by 40%, and the trained arm's SDNN grows by `growth`."""
    random = np.random.default_rng(seed)
    for person, trained in enumerate(np.repeat([False, True], arms)):
        level, slope = random.normal(0, 0.4), np.log1p(growth * trained + shared) + random.normal(0, personal)
        for session in np.flatnonzero(random.random(_SESSIONS) >= missed):
            size = level + slope * session + random.normal(0, daily)
            others = {name: 60 * np.exp(power * size + random.normal(0, daily)) for name, power in _FOLLOWERS.items()}
            whose = {"subject": f"S{person:02}", "group": "trained" if trained else "control", "condition": ""}
            yield (
                dict.fromkeys((*HRV_FIGURES, "reason"), "")
                | whose
                | {"session": str(session + 1), "name": "rest", "covariates": {}, "breathing_source": "measured"}
                | {"duration_s": 300, "breathing_per_min": "", "sdnn_ms": 50 * np.exp(size), **others}
            )


def tables_of(rows) -> dict[str, list[Row]]:
    return {"heart": (rows := [*rows]), "recordings": rows, "pairs": [], "whole": []}


def _outcome(seed: int, truth: dict) -> list[bool]:
    tables = tables_of(visits(seed, **truth))
    alone = tables | {"heart": [row | dict.fromkeys(_FOLLOWERS, "") for row in tables["heart"]]}
    (primary,) = (row for row in models(alone, Primary.parse("sdnn")) if row["role"] == PRIMARY)
    found = [row for row in models(tables) if row["role"] == EXPLORATORY and row["p_corrected"] <= ALPHA]
    growth = 100 * truth.get("growth", 0)
    unaided = any(row["is_question"] and row["measure"] == "sdnn_ms" for row in found) if growth else bool(found)
    return [primary["p_corrected"] <= ALPHA, unaided, primary["low"] <= growth <= primary["high"]]


def measure(_: Path, section: Section) -> None:
    section.say(
        f"""Each case is {_TRIALS} trials of 6 people an arm and {_SESSIONS} sessions, so a share near 5% is good to
        ±2%. The figures are drawn at random, and go through the study's own models. People differ by 40%, and from day
        to day by 10% unless the case says otherwise. RMSSD, LF, HF and heart rate follow SDNN, with noise of their own.
        An effect counts if SDNN's is found; the target is 90%. With no effect, any finding counts; the target is 5%."""
    )
    rows = []
    for at, (title, truth) in enumerate(_CASES):
        outcomes = on_all_cores(_outcome, [(1000 * at + trial, truth) for trial in range(_TRIALS)])
        *shares, covered = np.mean(outcomes, axis=0).tolist()
        met = [share >= 0.9 if "growth" in truth else share <= 0.05 for share in shares]
        rows.append([title, *map(section.judged, map(percent, shares), met), percent(covered)])
    section.table(["Case", "Found with `--primary`", "Found without", "The interval holds the truth"], rows)
