"""Gathers a night from the findings as they come. It takes about a megabyte a day."""

import math
from array import array
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from breathsync.dsp.apnoea.night_summary import Span, joined_spans
from breathsync.dsp.apnoea.sleep_stages import stage_of, stage_spells
from breathsync.dsp.oxygen.spo2 import KIND as OXYGEN
from breathsync.dsp.stages.alert import NO_BREATH, AlertChange, Change
from breathsync.dsp.stages.breathing_event import BreathingEvent, EventView
from breathsync.dsp.stages.findings import Findings, Marker
from breathsync.stream.analysis.alert_board import CLEAR_S
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.outputs.night import AlertSpell, Night

STEP_S = 10


def alert_spells(changes: list[AlertChange], no_breath_s: float) -> list[AlertSpell]:
    """Pair each alert's changes. A pause in breathing began `no_breath_s` before its alert, and counts from there."""
    spells, raised = list[AlertSpell](), dict[tuple[str, str], int]()
    for change in changes:
        alert, is_pause = change.alert, change.alert.kind == NO_BREATH
        if change.state is Change.RAISED:
            raised[alert.key] = len(spells)
            spells.append(AlertSpell(max(change.time_s - (no_breath_s if is_pause else 0), 0), math.inf, alert))
        elif change.state is not Change.ACKNOWLEDGED and (at := raised.pop(alert.key, None)) is not None:
            is_withdrawn = change.state is Change.WITHDRAWN
            end_s = change.time_s - (CLEAR_S if is_pause and not is_withdrawn else 0)
            spells[at] = AlertSpell(spells[at].start_s, end_s, alert, is_withdrawn)
    return sorted(spells, key=lambda spell: spell.start_s)


class NightLog:
    """Keeps every event, alert and stage; and for every ten seconds, the rates and the lowest oxygen."""

    def __init__(self) -> None:
        self._events, self._alerts, self._stages = list[BreathingEvent](), list[AlertChange](), list[Marker]()
        self._trends = {name: array("d") for name in ("heart", "breathing", OXYGEN.name)}
        """Times and values, in turn."""

    def add(self, findings: Findings) -> None:
        self._events += findings.breathing_events
        self._alerts += findings.alerts
        self._stages += [replace(marker, values={}) for marker in findings.markers if stage_of(marker.text)]
        for second, rates in findings.rates:
            for name in () if second % STEP_S else ("heart", "breathing"):
                if isinstance(rate := rates.get(name), float):
                    self._trends[name].extend((second - 1, rate))
        oxygen = self._trends[OXYGEN.name]
        for time_s, percent in (row for kind, row in findings.rows if kind == OXYGEN.name):
            if not oxygen or time_s // STEP_S != oxygen[-2] // STEP_S:
                oxygen.extend((time_s, percent))
            elif percent < oxygen[-1]:
                oxygen[-2], oxygen[-1] = time_s, percent

    def night(self, analysis: Analysis, found: EventView, gammas: Mapping[int, float]) -> Night:
        """`gammas` are by time."""
        start_s, end_s = analysis.recorded.from_s, analysis.time_s
        heart, breathing, oxygen = (np.array(trend).reshape(-1, 2) for trend in self._trends.values())
        monitored_s: tuple[Span, ...] = tuple(analysis.pipeline.event_finder.scored_spans_s)
        if not (found.has_flow or found.has_belt):
            steps_s = STEP_S * (np.concatenate([heart[:, 0], oxygen[:, 0]]) // STEP_S)
            monitored_s = joined_spans((step_s, step_s + STEP_S) for step_s in steps_s.tolist())
        edges_s = [start_s, *(edge_s for span_s in monitored_s for edge_s in span_s), end_s]
        began = None
        with suppress(ValueError):
            began = datetime.fromisoformat(analysis.recorded.began or "")
        spells = [spell for spell in stage_spells(self._stages, end_s) if spell.end_s > start_s]
        return Night(
            span_s=(start_s, end_s),
            began=began,
            found=found._replace(events=tuple(self._events)),
            lost_s=[span_s for span_s in zip(edges_s[::2], edges_s[1::2], strict=True) if span_s[0] < span_s[1]],
            alerts=alert_spells(self._alerts, analysis.recorded.alerts.no_breath_s),
            stages=[spell._replace(start_s=max(spell.start_s, start_s)) for spell in spells],
            oxygen=oxygen,
            heart=heart,
            breathing=breathing,
            gammas=np.reshape([*gammas.items()], (-1, 2)),
        )
