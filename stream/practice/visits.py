"""A subject's earlier runs. They are read from the runs' own folders, so there is no other record to keep in step."""

import json
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from breathsync.stream.analysis.snapshot import PracticeResult
from breathsync.stream.files.folder import SUMMARY
from breathsync.stream.study.subjects import code_key

_RUN = re.compile(r"sub-(.+)_ses-(.+)_run-\d+")
_LONGEST_BREAK_S = 6 * 3600
"""Between two runs of one visit."""


@dataclass(frozen=True, kw_only=True)
class EarlierRun:
    """What later runs need to know of one."""

    name: str
    session: str
    began: float
    """In Unix time."""
    own_per_min: float | None = None
    """The resonance rate that it found, or the subject's own rate as its practice had it."""
    arm: str | None = None
    result: PracticeResult | None = None
    """None unless it was practice."""
    is_practised: bool = False
    """Whether at least half of a practice was played."""


def _with_summary(run: EarlierRun, summary: Mapping[str, Any]) -> EarlierRun:
    settings, found = summary["settings"], summary.get("practice")
    if began := settings.get("began"):
        run = replace(run, began=datetime.fromisoformat(began).timestamp())
    rate_per_min = (summary.get("resonance") or {}).get("rate_per_min")
    run = replace(run, own_per_min=rate_per_min and round(rate_per_min, 1))
    if not found:
        return run
    planned = settings.get("practice") or {}
    return replace(
        run,
        own_per_min=planned.get("own_per_min") if planned else run.own_per_min,
        arm=planned.get("arm"),
        result=practice_result(summary, run.session, run.began),
        is_practised=found["duration_s"] >= summary["protocol"]["duration_s"] / 2,
    )


def practice_result(summary: Mapping[str, Any], session: str, began: float) -> PracticeResult:
    found = summary["practice"]
    kept = {key: found[key] for key in ("duration_s", "rate_per_min", "score", "reason", "shown_score", "shown_reason")}
    return PracticeResult(session=session, began=began, **kept)


@lru_cache(256)
def _read(folder: Path, session: str, changed_at: float) -> EarlierRun:
    """A run whose summary is missing or damaged still counts as a visit."""
    run = EarlierRun(name=folder.name, session=session, began=changed_at)
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        return _with_summary(run, json.loads((folder / SUMMARY).read_text(encoding="utf-8")))
    return run


def earlier_runs(parent: Path, subject: str) -> list[EarlierRun]:
    """Return the subject's runs in this folder, oldest first."""
    runs = []
    for folder in parent.glob("sub-*"):
        if (named := _RUN.fullmatch(folder.name)) and code_key(named[1]) == code_key(subject):
            with suppress(OSError):
                dated = folder / SUMMARY if (folder / SUMMARY).exists() else folder
                runs.append(_read(folder, named[2], dated.stat().st_mtime))
    return sorted(runs, key=lambda run: (run.began, run.name))


def next_session(runs: list[EarlierRun], *, is_practice: bool) -> str:
    """Return the session of the next run. A visit ends with a long break, and holds one practice."""
    if not (numbered := [run for run in runs if run.session.isdecimal()]):
        return "1"
    last = max(numbered, key=lambda run: int(run.session)).session
    visit = [run for run in numbered if int(run.session) == int(last)]
    is_over = time.time() - visit[-1].began > _LONGEST_BREAK_S
    if is_over or (is_practice and any(run.is_practised for run in visit)):
        return f"{int(last) + 1:0{len(last)}}"
    return last
