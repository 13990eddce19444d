"""The ward page. It has no commands."""

import time
from collections.abc import Callable
from typing import Any

from breathsync.dashboard.pages.bed_text import GAMMA_KEY
from breathsync.dashboard.pages.ward_status import ward_status, ward_trends
from breathsync.dashboard.web.handler import Route
from breathsync.stream.core.supervision import failures
from breathsync.stream.ward.mqtt.known_beds import Ward


class _WardRoute(Route):
    ward: Ward
    problem: Callable[[], str]
    may_sleep: Callable[[], str]


class _Page(_WardRoute):
    def get(self) -> None:
        self.page("ward", "dark.css", "alerts.css", "alarm.js", gamma_key=GAMMA_KEY)


class _State(_WardRoute):
    def get(self) -> None:
        problem = " ".join([self.problem(), *failures().values()]).strip()
        self.finish({**ward_status(self.ward, time.time(), problem, self.may_sleep())})


class _Trends(_WardRoute):
    def get(self) -> None:
        self.finish({**ward_trends(self.ward, time.time())})


def ward_routes(ward: Ward, problem: Callable[[], str], may_sleep: Callable[[], str] = str) -> list[Any]:
    handlers = {"/": _Page, "/ward/state": _State, "/ward/trends": _Trends}
    return [(path, one, {"ward": ward, "problem": problem, "may_sleep": may_sleep}) for path, one in handlers.items()]
