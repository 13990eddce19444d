"""The ward page's tiles, worst first."""

import re

from breathsync.dashboard.pages import bed_text
from breathsync.dashboard.pages.status_types import Tile, WardStatus, WardTrends
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.stages.alert import Change, Priority
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.stream.ward.mqtt.known_beds import SILENT_S, TREND_S, TREND_STEP_S, BedState, Ward

_WAITING, _STOPPED, _SILENT, _LIVE = "waiting", "stopped", "silent", "live"


def _link(bed: BedState, now: float) -> tuple[str, str]:
    if bed.current(now):
        return _LIVE, ""
    if bed.has_rivals(now):
        return _SILENT, "Two monitors have this name. Rename one."
    if bed.ending == "stopped":
        return _STOPPED, "Monitoring was stopped."
    if bed.off_by_s:
        off = f"{clock(abs(bed.off_by_s))} {'old' if bed.off_by_s > 0 else 'ahead'}"
        return _SILENT, f"Its messages are {off}. Check the clocks and the network."
    if bed.results:
        return _SILENT, f"Silent for {clock(now - bed.heard_at)}."
    if bed.ending or now > bed.known_since + SILENT_S:
        return _SILENT, "Silent. No results have come."
    return _WAITING, "Waiting for results."


def _tile(key: str, bed: BedState, now: float) -> Tile:
    results, (link, notice) = bed.current(now), _link(bed, now)
    alerts = [] if link == _STOPPED else bed.alerts
    silence = Priority.MEDIUM.rank if link == _SILENT else 0
    rank = max([silence, *(alert.priority.rank for alert in alerts)])
    ended = [message for message in bed.log if message.state in (Change.CLEARED, Change.WITHDRAWN)]
    ended = [message for message in ended if message.stay == bed.stay]
    alive_at = max(bed.heard_at, bed.alive_at)
    recent = ended[-1] if ended and ended[-1].time.timestamp() > now - TREND_S else None
    if results and bed.dropped_alerts:
        notice = f"{counted(bed.dropped_alerts, 'alert message')} did not reach the ward. See the bed's page."
    heart, breathing = bed_text.rates(results)
    return {
        "key": key,
        "name": bed.name,
        "title": bed_text.bed_title(bed.name),
        "link": link,
        "notice": notice,
        "source": bed_text.SOURCES.get(bed.source, ""),
        "sent": results.time.timestamp() if results else None,
        "heart": heart,
        "breathing": breathing,
        "oxygen": bed_text.oxygen(results),
        "page": bed.page,
        "stay": bed.stay.timestamp() if bed.stay else None,
        "alive_at": alive_at if notice.startswith("Silent") and alive_at > 0 else None,
        "pair": bed_text.standing(results.pairs.get(HRV_PAIR) if results else None),
        "priority": list(Priority)[rank - 1] if rank else "",
        "rank": -1 if link == _STOPPED else rank,
        "alerts": bed_text.alert_rows(alerts),
        "ended": {"text": recent.text, "state": recent.state, "time": recent.time.timestamp()} if recent else None,
        "paused": bool(results and results.paused_s),
        "sounding": bed_text.sounding(alerts, results.paused_s) if results else silence,
    }


def _natural(name: str) -> list[tuple[int, str]]:
    """Bed 2 comes before bed 10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name.casefold())]


def ward_status(ward: Ward, now: float, problem: str, may_sleep: str = "") -> WardStatus:
    tiles = [_tile(key, bed, now) for key, bed in ward.beds().items()]
    tiles.sort(key=lambda tile: (-tile["rank"], -tile["sounding"], _natural(tile["name"]), tile["key"]))
    silent, alerting = sum(tile["link"] == _SILENT for tile in tiles), sum(bool(tile["alerts"]) for tile in tiles)
    return {
        "tiles": tiles,
        "problem": problem,
        "may_sleep": may_sleep,
        "count": f"{counted(len(tiles), 'bed')}, {alerting} with alerts, {silent} silent",
        "refused": f"{counted(ward.refused, 'message')} ignored. The last was {ward.last_refusal}."
        if ward.refused
        else "",
        "sounding": max((tile["sounding"] for tile in tiles), default=0),
    }


def ward_trends(ward: Ward, now: float) -> WardTrends:
    beds = {
        key: {
            name: [
                [round(row[0] - now), row[at]] for row in bed.trend if row[at] is not None and row[0] > now - TREND_S
            ]
            for at, name in enumerate(("heart", "breathing"), 1)
        }
        for key, bed in ward.beds().items()
    }
    return {"span_s": TREND_S, "step_s": TREND_STEP_S, "beds": beds}
