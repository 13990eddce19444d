"""The ward page. It has no commands."""

import time
from collections.abc import Callable
from typing import Any

from breathsync.dashboard.pages.bed_text import GAMMA_KEY
from breathsync.dashboard.pages.ward_status import ward_status, ward_trends
from breathsync.dashboard.web.handler import Request, page, routed
from breathsync.stream.core.supervision import failures
from breathsync.stream.ward.mqtt.known_beds import Ward


def ward_routes(ward: Ward, problem: Callable[[], str], may_sleep: Callable[[], str] = str) -> list[Any]:
    def state(_: Request) -> object:
        return ward_status(ward, time.time(), " ".join([problem(), *failures().values()]).strip(), may_sleep())

    def markup(_: Request) -> str:
        return page("ward", "dark.css", "alerts.css", "alarm.js", gamma_key=GAMMA_KEY)

    return routed({"/": markup, "/ward/state": state, "/ward/trends": lambda _: ward_trends(ward, time.time())})
