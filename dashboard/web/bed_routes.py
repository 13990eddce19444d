"""The bedside page. It asks for its numbers, so it is back by itself after a restart."""

from collections.abc import Callable
from typing import Any

from breathsync.dashboard.pages.bed_status import SPANS_S, bed_status, bed_trends
from breathsync.dashboard.pages.bed_text import GAMMA_KEY, bed_title
from breathsync.dashboard.pages.templates import REVIEW_SCRIPTS, review_markup
from breathsync.dashboard.web.access import Access, Right
from breathsync.dashboard.web.handler import Route
from breathsync.stream.review.review_session import Review
from breathsync.stream.ward.bed.bed import Bed


class _BedRoute(Route):
    bed: Bed
    access: Access
    note_viewer: Callable[[], None]


class _Page(_BedRoute):
    def get(self) -> None:
        review = review_markup() if isinstance(self.bed.session, Review) else ""
        shared = (
            "dark.css",
            "alerts.css",
            "alarm.js",
            "alerts.js",
            "notes.js",
            "drawing.js",
            *(REVIEW_SCRIPTS if review else ()),
        )
        self.page(
            "bedside", *shared, name_of_bed=bed_title(self.bed.name), spans=SPANS_S, review=review, gamma_key=GAMMA_KEY
        )


class _State(_BedRoute):
    def get(self) -> None:
        self.note_viewer()
        self.finish(dict(bed_status(self.bed, self.access.right(self.request) is Right.CONTROL)))


class _Trends(_BedRoute):
    def get(self) -> None:
        if (span_s := SPANS_S.get(self.get_argument("span", "10 min"))) is None:
            return self.refuse(400, f"A span is one of {', '.join(SPANS_S)}.")
        return self.write({**bed_trends(self.bed, span_s)})


def bed_routes(bed: Bed, access: Access, note_viewer: Callable[[], None]) -> list[Any]:
    handlers = {"/(?:bedside/?)?": _Page, "/bedside/state": _State, "/bedside/trends": _Trends}
    return [(path, one, {"bed": bed, "access": access, "note_viewer": note_viewer}) for path, one in handlers.items()]
