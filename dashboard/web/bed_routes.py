"""The bedside page. It asks for its numbers, so it is back by itself after a restart."""

from collections.abc import Callable
from typing import Any

from breathsync.dashboard.pages.bed_past import bed_log, bed_moment, bed_summary
from breathsync.dashboard.pages.bed_status import SPANS_S, bed_status, bed_trends
from breathsync.dashboard.pages.bed_text import GAMMA_KEY, bed_title
from breathsync.dashboard.pages.device_status import device_status
from breathsync.dashboard.pages.templates import REVIEW_SCRIPTS, review_markup
from breathsync.dashboard.web.access import Access
from breathsync.dashboard.web.handler import Answer, RefusalError, Request, page, routed
from breathsync.dashboard.web.session_routes import beside_the_server
from breathsync.stream.review.review_session import Review
from breathsync.stream.ward.bed.bed import Bed

_FILES = (
    "dark.css",
    "alerts.css",
    "alarm.js",
    "alerts.js",
    "notes.js",
    "drawing.js",
    "moment.js",
    "past.js",
    "devices.js",
)
_LONGEST_MOMENT_S = 600


def _time(asked: Request, name: str) -> float:
    try:
        if 0 < (time := float(asked.get_argument(name, ""))) < 1e11:
            return time
    except ValueError:
        pass
    raise RefusalError(400, f"Give `{name}` in Unix time.")


def _span(asked: Request, longest_s: float = 1e11) -> tuple[float, float]:
    start, end = _time(asked, "from"), _time(asked, "to")
    if not 1 <= end - start <= longest_s:
        raise RefusalError(400, "The span must end after it begins, and must not be too long.")
    return start, end


def bed_routes(bed: Bed, access: Access, note_viewer: Callable[[], None]) -> list[Any]:
    def markup(_: Request) -> str:
        review, scripts = (review_markup(), REVIEW_SCRIPTS) if isinstance(bed.session, Review) else ("", ())
        values = {"name_of_bed": bed_title(bed.name), "spans": SPANS_S, "review": review, "gamma_key": GAMMA_KEY}
        return page("bedside", *_FILES, *scripts, **values)

    def state(asked: Request) -> object:
        note_viewer()
        return bed_status(bed, access.may_command(asked.request))

    def trends(asked: Request) -> object:
        if asked.get_argument("from", ""):
            start, end = _span(asked)
            return bed_trends(bed, end - start, end)
        if (span_s := SPANS_S.get(asked.get_argument("span", "10 min"))) is None:
            raise RefusalError(400, f"A span is one of {', '.join(SPANS_S)}.")
        return bed_trends(bed, span_s)

    def log(asked: Request) -> object:
        return beside_the_server(lambda: bed_log(bed, asked.get_argument("known", "")))

    def summary(asked: Request) -> object:
        return beside_the_server(lambda: bed_summary(bed, *_span(asked)))

    def moment(asked: Request) -> object:
        return beside_the_server(lambda: bed_moment(bed, *_span(asked, _LONGEST_MOMENT_S)))

    def report(asked: Request) -> object:
        made = {path.parent.name: path for *_, path in bed.reports.made} if bed.reports else {}
        if not (path := made.get(asked.get_argument("span", ""))):
            raise RefusalError(404, "There is no such report. Ask for it on the bedside page.")
        return beside_the_server(path.read_bytes)

    answers: dict[str, Answer] = {"state": state, "trends": trends, "log": log, "summary": summary}
    answers |= {"moment": moment, "report": report, "devices": lambda _: device_status(bed)}
    return routed({"/(?:bedside/?)?": markup, **{f"/bedside/{name}": answer for name, answer in answers.items()}})
