"""Sleep stages, as people spell them. They are read, and never scored here."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from breathsync.dsp.stages.findings import Marker

WAKE, REM, UNSCORED = "W", "REM", "unscored"
STAGES = WAKE, "N1", "N2", "N3", REM
HYPNOGRAM = "hypnogram"
"""The source of markers that are known to be stages."""
HYPNOGRAM_LABEL = re.compile(r"hypno(gram)?|sleep[-_ ]?stages?", re.IGNORECASE)

_SPELLINGS = {
    WAKE: "w|wake?|awake|wakefulness|wk|s?0",
    "N1": "(n|s|nrem|nonrem)?1",
    "N2": "(n|s|nrem|nonrem)?2",
    "N3": "(n|s|nrem|nonrem)?[34]|sws",
    REM: "r|rem|5",
    UNSCORED: r"\?|-[12]|[6-9]|m|mt|movement(time)?|u|uns|unscored|unknown|nostage|a|art([ei]fact)?|na|n/a|nan",
}


class StageSpell(NamedTuple):
    """An unbroken time in one stage."""

    start_s: float
    end_s: float
    stage: str


def stage_of(text: str) -> str | None:
    """Return one of `STAGES`, or `UNSCORED`; or None if the text names no stage. Numbers are Rechtschaffen's."""
    bare = re.sub(r"sleep|(?<!no)stage|(?<=[a-z])-|[_:]|[.,]0+$", "", "".join(text.casefold().split()))
    return next((stage for stage, spellings in _SPELLINGS.items() if re.fullmatch(spellings, bare)), None)


def stage_spells(markers: Sequence[Marker], end_s: float = math.inf) -> list[StageSpell]:
    """Return the spells that markers tell of. One with no duration lasts until the next.

    A task's triggers may be called "2", "R" or "N1" too. So a recording's own markers count only if they speak of
    sleep, or name both a numbered stage and waking or REM.
    """
    own = [marker for marker in markers if marker.source == HYPNOGRAM]
    if not own:
        own = [marker for marker in markers if re.search("[a-zA-Z]", marker.text) and stage_of(marker.text)]
        named = {stage_of(marker.text) for marker in own if len(marker.text) > 1 or marker.duration_s}
        if not any("sleep" in marker.text.casefold() for marker in own) and not (
            named & {WAKE, REM} and named & {"N2", "N3"}
        ):
            return []
    own.sort(key=lambda marker: marker.time_s)
    spells: list[StageSpell] = []
    for marker, next_s in zip(own, [*(marker.time_s for marker in own[1:]), end_s], strict=True):
        start_s, stage = marker.time_s, stage_of(marker.text) or UNSCORED
        until_s = min(start_s + (marker.duration_s or math.inf), next_s, end_s)
        if spells and spells[-1].stage == stage and start_s <= spells[-1].end_s + 1e-3:
            start_s = spells.pop().start_s
        if stage != UNSCORED and start_s < until_s:
            spells.append(StageSpell(start_s, until_s, stage))
    return spells
