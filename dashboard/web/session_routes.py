"""All that is served besides the dashboard itself. Commands come here alone, so that one check guards them all."""

import json
import math
import re
import time
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache, partial
from typing import Any

from tornado.ioloop import IOLoop

from breathsync.dashboard.figures.protocol_plot import draw
from breathsync.dashboard.pages.control_names import naming_controls
from breathsync.dashboard.pages.review_signals import review_signals
from breathsync.dashboard.pages.review_status import made_edit, position, review_overview
from breathsync.dashboard.pages.setup_status import setup_status
from breathsync.dashboard.pages.status_types import ClockAnswer
from breathsync.dashboard.pages.subject_status import subject_status
from breathsync.dashboard.pages.templates import TEMPLATES, static
from breathsync.dashboard.web.access import Access
from breathsync.dashboard.web.handler import Answer, RefusalError, Request, page, routed
from breathsync.stream.analysis.snapshot import Session
from breathsync.stream.core.errors import InputError
from breathsync.stream.files.folder import REPORT
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.guide_log import MOST_REPORTED
from breathsync.stream.pacer.pacer_control import PageReport
from breathsync.stream.pacer.protocol import SAFETY_NOTICE, Protocol
from breathsync.stream.review.editor import parse_edit
from breathsync.stream.review.review_session import Review
from breathsync.stream.session.experiment_session import Experiment

CONTROLLED = ("/command", "/reports", "/setup", "/setup/state", "/setup/protocol.svg")

_MOST_STEPS = 4000


def _command(session: Session, asked: Request) -> object:
    try:
        command = json.loads(asked.request.body)
    except (ValueError, RecursionError):
        command = None
    if not isinstance(command, dict):
        raise RefusalError(400, "A command is a JSON object.")
    try:
        answer = session.obey(command)
    except InputError as error:
        reason = naming_controls(str(error)) if isinstance(session, Experiment) else str(error)
        raise RefusalError(409, reason) from None
    return made_edit(parse_edit(answer["edit"])) if answer and "edit" in answer else answer or None


def _subject_state(session: Session, asked: Request) -> object:
    def places_s(name: str) -> tuple[float, ...]:
        return tuple(map(float, re.findall(r"-?\d{1,6}\.\d+", asked.get_argument(name, ""))[:MOST_REPORTED]))

    status = subject_status(session.snapshot(), asked.get_argument("plan", ""))
    # A page that is sent a new plan has been playing an old one.
    played_s, shown_s = (() if status.get("plan") else places_s(name) for name in ("played", "shown"))
    sounding, may_lock = (bool(asked.get_argument(name, "")) for name in ("sounding", "may_lock"))
    session.hear_page(PageReport(sounding=sounding, played_s=played_s, shown_s=shown_s, may_lock=may_lock))
    return status


def _report(session: Session, _: Request) -> bytes:
    if (path := session.snapshot().report) is None or not path.is_file():
        raise RefusalError(404, "There is no report yet. It is made when a run ends.")
    return path.read_bytes()


def session_routes(session: Session, access: Access) -> list[Any]:
    answers: dict[str, Answer] = {
        "/rights": lambda asked: {"control": access.may_command(asked.request)},
        "/clock": lambda _: ClockAnswer(now=time.time()),
        "/subject/?": lambda _: page("subject", safety=SAFETY_NOTICE),
        "/subject/state": partial(_subject_state, session),
        "/report": partial(_report, session),
    }
    return routed(answers) + routed({"/command": partial(_command, session)}, "POST")


@lru_cache(16)
def _picture(protocol: Protocol) -> bytes:
    return draw(protocol, "svg", small=True)


def setup_routes(experiment: Experiment) -> list[Any]:
    def state(asked: Request) -> object:
        rows = asked.get_argument("rows", "").split(",")[:64]
        return setup_status(experiment, [int(row) for row in rows if row.isdecimal() and len(row) < 9])

    async def picture(asked: Request) -> bytes:
        try:
            protocol = find_protocol(experiment.config.protocol)
        except InputError as error:
            raise RefusalError(404, str(error)) from None
        asked.set_header("Content-Type", "image/svg+xml")
        return await IOLoop.current().run_in_executor(None, _picture, protocol)

    def earlier_reports(asked: Request) -> str | bytes:
        reports = {path.parent.name: path for path in experiment.parent.glob(f"*/{REPORT}")}
        if name := asked.get_argument("run", ""):
            if name not in reports:
                raise RefusalError(404, "It has no report.")
            return reports[name].read_bytes()
        made = sorted(((path.stat().st_mtime, name) for name, path in reports.items()), reverse=True)
        runs = [(name, f"{datetime.fromtimestamp(at):%Y-%m-%d %H:%M}") for at, name in made]
        style = static("figures.css") + static("controls.css")
        return TEMPLATES.get_template("reports.html").render(style=style, runs=runs, folder=experiment.parent)

    def markup(_: Request) -> str:
        return page("setup", "figures.css", "controls.css", safety=SAFETY_NOTICE)

    return routed(
        {"/setup": markup, "/setup/state": state, r"/setup/protocol\.svg": picture, "/reports": earlier_reports}
    )


async def beside_the_server(work: Callable[[], object]) -> object:
    """Work in another thread, so that no page waits."""
    try:
        return await IOLoop.current().run_in_executor(None, work)
    except InputError as error:
        raise RefusalError(409, str(error)) from None


def review_routes(review: Review, access: Access) -> list[Any]:
    """These only read: seeks and edits are commands."""

    def signals(asked: Request) -> object:
        try:
            start_s, end_s = float(asked.get_argument("from", "")), float(asked.get_argument("to", ""))
            steps = int(asked.get_argument("steps", "1000"))
        except ValueError:
            start_s = end_s = steps = 0
        if not (1e-3 < end_s - start_s < math.inf and 0 < steps <= _MOST_STEPS):
            raise RefusalError(400, f"Give `from` and a later `to` in seconds, and 1 to {_MOST_STEPS} `steps`.")
        electrode = asked.get_argument("electrode", "")
        return beside_the_server(lambda: review_signals(review.overview, start_s, end_s, steps, electrode))

    answers: dict[str, Answer] = {
        "/review/position": lambda asked: position(review, control=access.may_command(asked.request)),
        "/review/overview": lambda _: beside_the_server(lambda: review_overview(review)),
        "/review/signals": signals,
    }
    return routed(answers)
