"""What a whole night held, for its summary, its picture and its tables by hour and by sleep stage."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from breathsync.dsp.apnoea.night_summary import NightSummary, Span, summarise_night, within
from breathsync.dsp.apnoea.sleep_stages import STAGES, WAKE, StageSpell
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.stages.alert import Alert
from breathsync.dsp.stages.breathing_event import APNOEA, HYPOPNOEA, EventView
from breathsync.stream.outputs.cells import number_cell

HOUR_S = 3600


class AlertSpell(NamedTuple):
    """One alert, from its start to its end."""

    start_s: float
    end_s: float
    """Infinite if it had not ended."""
    alert: Alert
    """With its last text."""
    is_withdrawn: bool = False


@dataclass(frozen=True)
class NightPart:
    """An hour or a sleep stage. Its rates and γ are medians, and NaN if there are none."""

    name: str
    spans_s: Sequence[Span]
    summary: NightSummary
    heart_rate_bpm: float
    breathing_per_min: float
    gamma: float


@dataclass(frozen=True, kw_only=True)
class Night:
    """A recording of any length. Each array has rows of time and value."""

    span_s: Span
    began: datetime | None
    found: EventView
    lost_s: Sequence[Span]
    alerts: Sequence[AlertSpell]
    stages: Sequence[StageSpell]
    oxygen: FloatArray
    heart: FloatArray
    breathing: FloatArray
    gammas: FloatArray
    """Of the heart rate's variability."""

    @cached_property
    def summary(self) -> NightSummary:
        return self._summarise([self.span_s])

    @cached_property
    def asleep(self) -> NightSummary | None:
        spans_s = [spell[:2] for spell in self.stages if spell.stage in STAGES and spell.stage != WAKE]
        return self._summarise(spans_s) if spans_s else None

    @cached_property
    def hours(self) -> list[NightPart]:
        """They are the clock's hours, if the time of day is known."""
        edges_s = sorted({*self.span_s, *self.round_times_s(HOUR_S)})
        return [self._part(self.time_text(span_s[0]), [span_s]) for span_s in pairwise(edges_s)]

    @cached_property
    def by_stage(self) -> list[NightPart]:
        spans_s = {stage: [spell[:2] for spell in self.stages if spell.stage == stage] for stage in STAGES}
        return [self._part(stage, own_s) for stage, own_s in spans_s.items() if own_s]

    def round_times_s(self, step_s: int) -> list[float]:
        """Return the times at which the clock shows a multiple of the step."""
        zero_s = HOUR_S * self.began.hour + 60 * self.began.minute + self.began.second if self.began else 0
        start_s, end_s = self.span_s
        return np.arange(start_s + -(start_s + zero_s) % step_s, end_s + 1e-6, step_s).tolist()

    def time_text(self, time_s: float) -> str:
        """Return the time of day; or else the hours, minutes and seconds from the start."""
        if self.began:
            return f"{self.began + timedelta(seconds=time_s):%H:%M:%S}"
        return f"{time_s // HOUR_S:.0f}:{time_s // 60 % 60:02.0f}:{time_s // 1 % 60:02.0f}"

    def _summarise(self, spans_s: Sequence[Span]) -> NightSummary:
        alerts = [(spell.start_s, spell.alert.kind) for spell in self.alerts]
        return summarise_night(spans_s, self.found, self.oxygen, alerts, self.lost_s)

    def _part(self, name: str, spans_s: Sequence[Span]) -> NightPart:
        values = (rows[within(rows[:, 0], spans_s), 1] for rows in (self.heart, self.breathing, self.gammas))
        medians = (float(np.median(own)) if len(own) else math.nan for own in values)
        return NightPart(name, spans_s, self._summarise(spans_s), *medians)


def _longest_s(summary: NightSummary) -> int | None:
    return pause.end_s - pause.start_s if (pause := summary.longest_pause) else None


def events_summary(night: Night) -> dict[str, Any] | None:
    """Return `breathing_events` of summary.json."""
    summary, found = night.summary, night.found
    if not (found.scored_s or found.has_oxygen):
        return None
    lengths_s = {
        f"{kind}_s": sum(event.end_s - event.start_s for event in found.events if event.kind == kind)
        for kind in (APNOEA, HYPOPNOEA)
    }
    return {
        "scored_s": found.scored_s,
        **{name: getattr(summary, name) for name in ("apnoeas", "hypopnoeas", "desaturations")},
        "events_per_hour": summary.events_per_hour and round(summary.events_per_hour, 1),
        **lengths_s,
        "longest_apnoea_s": _longest_s(summary),
        "lowest_spo2_percent": summary.lowest_percent,
        "cannot_show": summary.cannot_show,
    }


def _cells(part: NightPart) -> dict[str, object]:
    summary = part.summary
    return {
        **{name: getattr(summary, name) for name in ("apnoeas", "hypopnoeas", "desaturations")},
        "monitored_s": round(summary.monitored_s),
        "lost_s": round(summary.lost_s),
        "events_per_hour": summary.events_per_hour and round(summary.events_per_hour, 1),
        "longest_apnoea_s": _longest_s(summary),
        "lowest_spo2_percent": summary.lowest_percent,
        "alerts": summary.alerts.total(),
        "heart_rate_bpm": number_cell(part.heart_rate_bpm, 1),
        "breathing_per_min": number_cell(part.breathing_per_min, 1),
        "median_gamma": number_cell(part.gamma, 3),
    }


def hour_rows(night: Night) -> Iterator[dict[str, object]]:
    for hour in night.hours:
        ((start_s, end_s),) = hour.spans_s
        time_of_day = hour.name if night.began else None
        yield {"start_s": round(start_s), "end_s": round(end_s), "time_of_day": time_of_day, **_cells(hour)}


def stage_rows(night: Night) -> Iterator[dict[str, object]]:
    for stage in night.by_stage:
        yield {
            "stage": stage.name,
            "spells": len(stage.spans_s),
            "duration_s": round(stage.summary.monitored_s + stage.summary.lost_s),
            **_cells(stage),
        }
