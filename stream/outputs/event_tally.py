"""The totals of a recording's breathing events, however little of it is kept in memory."""

import math
from collections import Counter
from typing import Any

from breathsync.dsp.stages.breathing_event import APNOEA, DESATURATION, HYPOPNOEA, EventView
from breathsync.dsp.stages.findings import Findings

_LEAST_SCORED_S = 300


class EventTally:
    """Counts the findings as they come."""

    def __init__(self) -> None:
        self._counts, self._lengths_s = Counter[str](), Counter[str]()
        self._longest_s = 0

    def add(self, findings: Findings) -> None:
        for event in findings.breathing_events:
            self._counts[event.kind] += 1
            self._lengths_s[event.kind] += event.end_s - event.start_s
            self._longest_s = max(self._longest_s, event.end_s - event.start_s if event.kind == APNOEA else 0)

    def summary(self, view: EventView) -> dict[str, Any] | None:
        """Return `breathing_events` of summary.json. What the sensors cannot show is None, and not 0."""
        if not (view.scored_s or view.has_oxygen):
            return None
        counts, hours = self._counts, view.scored_s / 3600
        is_known = {APNOEA: view.scored_s, HYPOPNOEA: view.scored_s and view.has_oxygen, DESATURATION: view.has_oxygen}
        per_hour = (counts[APNOEA] + counts[HYPOPNOEA]) / hours if view.scored_s >= _LEAST_SCORED_S else None
        return {
            "scored_s": view.scored_s,
            **{f"{kind}s": counts[kind] if known else None for kind, known in is_known.items()},
            "events_per_hour": per_hour and round(per_hour, 1),
            "apnoea_s": self._lengths_s[APNOEA],
            "hypopnoea_s": self._lengths_s[HYPOPNOEA],
            "longest_apnoea_s": self._longest_s or None,
            "lowest_spo2_percent": view.lowest_percent if view.lowest_percent < math.inf else None,
            "cannot_show": view.cannot_show,
        }
