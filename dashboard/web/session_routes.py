"""All that is served besides the dashboard itself. Commands come here alone, so that one check guards them all."""

import json
import re
import time
from datetime import datetime
from functools import lru_cache
from typing import Any

from tornado import ioloop

from breathsync.dashboard.figures.protocol_plot import draw
from breathsync.dashboard.pages.control_names import naming_controls
from breathsync.dashboard.pages.review_status import made_edit
from breathsync.dashboard.pages.setup_status import setup_status
from breathsync.dashboard.pages.status_types import ClockAnswer
from breathsync.dashboard.pages.subject_status import subject_status
from breathsync.dashboard.pages.templates import TEMPLATES, static
from breathsync.dashboard.web.access import Access, Right
from breathsync.dashboard.web.handler import Route
from breathsync.stream.core.errors import InputError
from breathsync.stream.outputs.folder import REPORT
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.guide_log import MOST_REPORTED
from breathsync.stream.pacer.pacer_control import PageReport
from breathsync.stream.pacer.protocol import SAFETY_NOTICE, Protocol
from breathsync.stream.review.editor import parse_edit
from breathsync.stream.session.experiment_session import Experiment
from breathsync.stream.session.snapshot import Session

CONTROLLED = ("/command", "/reports", "/setup", "/setup/state", "/setup/protocol.svg")


class _Route(Route):
    session: Session
    access: Access


class _Command(_Route):
    def post(self) -> None:
        try:
            command = json.loads(self.request.body)
            if not isinstance(command, dict):
                raise TypeError
        except (ValueError, TypeError, RecursionError):
            return self.refuse(400, "A command is a JSON object.")
        try:
            answer = self.session.obey(command)
        except InputError as error:
            return self.refuse(409, naming_controls(str(error)) if isinstance(self.session, Experiment) else str(error))
        if answer and "edit" in answer:
            answer = {**made_edit(parse_edit(answer["edit"]))}
        return self.write(answer) if answer else None


class _Rights(_Route):
    def get(self) -> None:
        self.finish({"control": self.access.right(self.request) is Right.CONTROL})


class _Clock(_Route):
    def get(self) -> None:
        self.finish({**ClockAnswer(now=time.time())})


class _SubjectPage(_Route):
    def get(self) -> None:
        self.page("subject", safety=SAFETY_NOTICE)


class _SubjectState(_Route):
    def get(self) -> None:
        status = subject_status(self.session.snapshot(), self.get_argument("plan", ""))
        # A page that is sent a new plan has been playing an old one.
        played_s, shown_s = (() if status.get("plan") else self._places_s(name) for name in ("played", "shown"))
        sounding, may_lock = (bool(self.get_argument(name, "")) for name in ("sounding", "may_lock"))
        self.session.hear_page(PageReport(sounding=sounding, played_s=played_s, shown_s=shown_s, may_lock=may_lock))
        self.finish({**status})

    def _places_s(self, name: str) -> tuple[float, ...]:
        return tuple(map(float, re.findall(r"-?\d{1,6}\.\d+", self.get_argument(name, ""))[:MOST_REPORTED]))


class _Report(_Route):
    def get(self) -> None:
        path = self.session.snapshot().report
        if path is None or not path.is_file():
            return self.refuse(404, "There is no report yet. It is made when a run ends.")
        return self.write(path.read_bytes())


class _SetupRoute(_Route):
    session: Experiment


class _SetupPage(_SetupRoute):
    def get(self) -> None:
        self.page("setup", "figures.css", "controls.css", safety=SAFETY_NOTICE)


class _SetupState(_SetupRoute):
    def get(self) -> None:
        rows = [int(one) for one in self.get_argument("rows", "").split(",")[:64] if one.isdecimal() and len(one) < 9]
        self.finish({**setup_status(self.session, rows)})


class _EarlierReports(_SetupRoute):
    def get(self) -> None:
        reports = {path.parent.name: path for path in self.session.parent.glob(f"*/{REPORT}")}
        if name := self.get_argument("run", ""):
            return self.write(reports[name].read_bytes()) if name in reports else self.refuse(404, "It has no report.")
        made = sorted(((path.stat().st_mtime, name) for name, path in reports.items()), reverse=True)
        runs = [(name, f"{datetime.fromtimestamp(at):%Y-%m-%d %H:%M}") for at, name in made]
        style = static("figures.css") + static("controls.css")
        return self.write(
            TEMPLATES.get_template("reports.html").render(style=style, runs=runs, folder=self.session.parent)
        )


@lru_cache(16)
def _picture(protocol: Protocol) -> bytes:
    return draw(protocol, "svg", small=True)


class _ProtocolPicture(_SetupRoute):
    async def get(self) -> None:
        try:
            protocol = find_protocol(self.session.config.protocol)
        except InputError as error:
            return self.refuse(404, str(error))
        self.set_header("Content-Type", "image/svg+xml")
        return self.write(await ioloop.IOLoop.current().run_in_executor(None, _picture, protocol))


def routes(session: Session, access: Access) -> list[Any]:
    handlers: dict[str, type[_Route]] = {
        "/command": _Command,
        "/rights": _Rights,
        "/clock": _Clock,
        "/subject/?": _SubjectPage,
        "/subject/state": _SubjectState,
        "/report": _Report,
    }
    if isinstance(session, Experiment):
        handlers |= {"/setup": _SetupPage, "/setup/state": _SetupState, r"/setup/protocol\.svg": _ProtocolPicture}
        handlers["/reports"] = _EarlierReports
    return [(path, handler, {"session": session, "access": access}) for path, handler in handlers.items()]
