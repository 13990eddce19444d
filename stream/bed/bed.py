"""A session as a bed. Once a second, whatever the analysis is doing, it looks after itself and reports."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from breathsync.stream.alerts.alert import BROKER, STALE
from breathsync.stream.alerts.limits import AlertLimits
from breathsync.stream.bed.desk import Desk
from breathsync.stream.bed.history import History
from breathsync.stream.bed.home import Home
from breathsync.stream.bed.results import as_live, numbers
from breathsync.stream.errors import InputError
from breathsync.stream.events import Trouble
from breathsync.stream.mqtt.broker import Broker
from breathsync.stream.mqtt.messages import Origin, Results
from breathsync.stream.mqtt.publisher import Publisher
from breathsync.stream.session.current import STALE_S
from breathsync.stream.session.snapshot import Command, Session, State

_TIDY_EVERY_S = 60
_BEHIND = "The analysis has fallen behind, so other alerts may be late. Recording goes on."


class Bed:
    """Give `desk` to a session as its attendant, and run that session within `attending`."""

    def __init__(
        self,
        name: str,
        source: Origin,
        limits: AlertLimits,
        *,
        broker: Broker | None = None,
        home: Home | None = None,
        paced: bool = False,
    ) -> None:
        self.name, self.limits, self.home = name, limits, home
        self.log = logging.Logger(name, logging.DEBUG)
        self.log.addHandler(home.log if home else logging.NullHandler())
        self.desk = Desk(name, source, limits.pause_s, home.history if home else History(), self.log)
        self._publisher = Publisher(broker, self.desk.outbox, self.desk.heading) if broker else None
        self._paced, self._connected = paced, False
        self._tidy_at = -math.inf

    def state(self) -> State:
        state = self._session.state()
        return state if self._paced else replace(state, guide=None)

    def obey(self, command: Command) -> None:
        match command:
            case {"acknowledge": True}:
                self.desk.acknowledge(None)
            case {"acknowledge": list(alerts)}:
                self.desk.acknowledge(alerts)
            case {"pause_alerts": bool(paused)}:
                self.desk.pause(paused)
            case {"pacer": _} if not self._paced:
                raise InputError("This bed has no pacer. Start it with --protocol to have one.")
            case _:
                self._session.obey(command)

    def hear_page(self) -> None:
        self._session.hear_page()

    def results(self, state: State) -> Results:
        desk = self.desk
        return Results(
            **desk.heading(), **numbers(as_live(state)), alerts=desk.active, paused_s=round(desk.paused_s, 1)
        )

    @contextmanager
    def attending(self, session: Session) -> Iterator[None]:
        self._session, stopping = session, threading.Event()
        if notice := self.desk.history.notice:
            self.log.warning(notice)
        self.desk.open()
        thread = threading.Thread(target=self._tend, args=(stopping,), name="bed", daemon=True)
        thread.start()
        if self._publisher:
            self._publisher.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()
            self.desk.close()
            if self._publisher:
                self._publisher.offer(self.results(self.state()))
                self._publisher.stop()
                if unsent := len(self.desk.outbox.unsent):
                    later = "They are sent after the next start." if self.home else "They are in alerts.csv."
                    self.log.warning(f"{unsent} alert messages have not reached the broker. {later}")
            self.desk.keep(outbox=bool(self._publisher))
            if self.home:
                self.home.close()

    def _tend(self, stopping: threading.Event) -> None:
        due_at = time.monotonic()
        while not stopping.wait(max(due_at - time.monotonic(), 0)):
            due_at = max(due_at + 1, time.monotonic())
            try:
                self._look()
            except Exception as error:  # The next second may go better, and nobody is there to restart it.
                self.log.error(f"The bed's check has failed: {error!r}")

    def _look(self) -> None:
        desk, state, now = self.desk, self.state(), time.monotonic()
        if state.behind_s > STALE_S + self.limits.technical_delay_s or state.behind_s < STALE_S:
            desk.report(Trouble(STALE, _BEHIND if state.behind_s > STALE_S else ""))
        if not desk.paused_s:
            desk.pause(False)
        if publisher := self._publisher:
            if (connected := publisher.connected) != self._connected:
                self.log.info(f"Connected to the broker at {publisher.broker}." if connected else publisher.problem)
            self._connected = connected
            if connected or now > publisher.away_since + self.limits.technical_delay_s:
                desk.report(Trouble(BROKER, "" if connected else publisher.problem))
            publisher.offer(self.results(state))
        desk.keep(outbox=bool(publisher))
        if self.home and now >= self._tidy_at:
            self._tidy_at = now + _TIDY_EVERY_S
            for path in self.home.delete_expired(time.time()):
                self.log.info(f"Deleted {path.name}, which was older than keep_days.")
