"""What both pages make of a bed's results."""

import re
from collections.abc import Sequence

from breathsync.dashboard.pages.status_types import AlertRow, PairRow, RateCard
from breathsync.dashboard.words.number_text import BLANK, shown
from breathsync.dashboard.words.sentences import LEADERS, rate_source
from breathsync.dsp.kinds import ECG, KINDS, RESP, SPO2
from breathsync.dsp.stages.alert import NO_BREATH, NO_HEARTBEAT, PHYSIOLOGICAL
from breathsync.dsp.stages.findings import DERIVED
from breathsync.stream.ward.mqtt.messages import ActiveAlert, PairResult, ResultsMessage

GAMMA_KEY = (
    "γ says how steadily a rhythm keeps step with breathing, from 0 (not at all) to 1. It never raises an alert."
)
SOURCES = {"replay": "Replay", "simulated": "Simulated"}
_IN_STEP = {"yes": "● in step", "maybe": "◐ cannot tell", "no": "○ not in step"}


def rates(results: ResultsMessage | None) -> list[RateCard]:
    """Return the heart's card, and breathing's."""
    if results is None:
        return [{"value": BLANK, "detail": "", "priority": ""}] * 2
    derived = "derived from the ECG" if results.breathing_source == DERIVED else ""
    source = rate_source(results.heart_source, results.beat_source)
    cards: list[RateCard] = []
    for value, detail, signals in (
        (results.heart_rate_bpm, results.heart_reason or source, [*KINDS.rivals(ECG), *KINDS.standing_by]),
        (results.breathing_rate_per_min, results.breathing_reason or derived, KINDS.rivals(RESP)),
    ):
        own = [alert for alert in results.alerts if alert.signal in signals and alert.group == PHYSIOLOGICAL]
        if any(alert.kind == NO_BREATH for alert in own):
            value, detail = None, "no breath"
        if any(alert.kind == NO_HEARTBEAT for alert in own):
            value, detail = None, "no heartbeat"
        priority = max((alert.priority for alert in own), key=lambda priority: priority.rank, default="")
        cards.append(
            {"value": BLANK if value is None else f"{value:.0f}", "detail": detail or "", "priority": priority}
        )
    return cards


def oxygen(results: ResultsMessage | None) -> RateCard | None:
    if results is None or (results.spo2_percent is None and not results.spo2_reason):
        return None
    own = [alert.priority for alert in results.alerts if alert.signal == SPO2 and alert.group == PHYSIOLOGICAL]
    value = shown(results.spo2_percent, ".0f")
    return {"value": value, "detail": results.spo2_reason or "", "priority": own[0] if own else ""}


def standing(pair: PairResult | None) -> PairRow:
    if pair is None or pair.gamma is None:
        return {"gamma": BLANK, "in_step": "", "direction": ""}
    direction = LEADERS.get(pair.direction or "", "no clear direction" if pair.direction else "")
    return {"gamma": f"{pair.gamma:.2f}", "in_step": _IN_STEP.get(pair.in_step or "", ""), "direction": direction}


def alert_rows(alerts: Sequence[ActiveAlert]) -> list[AlertRow]:
    return [
        AlertRow(
            alert=alert.alert,
            group=alert.group,
            priority=alert.priority,
            text=alert.text,
            acknowledged=alert.acknowledged,
            since=alert.since.timestamp(),
        )
        for alert in alerts
    ]


def sounding(alerts: Sequence[ActiveAlert], paused_s: float) -> int:
    """Return the rank of the priority that should be heard, or zero."""
    return 0 if paused_s else max((alert.priority.rank for alert in alerts if not alert.acknowledged), default=0)


def bed_title(name: str) -> str:
    """Return "Bed 2" for "2", "3a" or "B12". A name with a word in it speaks for itself."""
    return name if re.search(r"[^\W\d_]{3}|[^\x00-\u024f]", name) else f"Bed {name}"
