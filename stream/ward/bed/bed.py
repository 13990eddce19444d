"""A session as a bed. Once a second, even if the analysis is stuck, it checks itself and reports to the broker."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from breathsync.stream.analysis.alert_board import BROKER, STALE
from breathsync.stream.analysis.current import STALE_S
from breathsync.stream.analysis.snapshot import Answer, Command, Session, Snapshot
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Trouble
from breathsync.stream.core.supervision import FAILED, failures, supervised
from breathsync.stream.files.folder import check_code
from breathsync.stream.lsl.known_devices import KnownDevices
from breathsync.stream.pacer.pacer_control import PageReport
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.ward.bed.alert_log import AlertLog
from breathsync.stream.ward.bed.bed_folder import BedFolder
from breathsync.stream.ward.bed.bed_numbers import as_live, numbers
from breathsync.stream.ward.bed.history import History
from breathsync.stream.ward.bed.past_signals import PastSignals
from breathsync.stream.ward.bed.reports import Reports
from breathsync.stream.ward.mqtt.broker import Broker
from breathsync.stream.ward.mqtt.messages import Origin, ResultsMessage
from breathsync.stream.ward.mqtt.publisher import Publisher

_TIDY_EVERY_S = 60
_BEHIND = "The analysis has fallen behind, so other alerts may be late. Recording goes on."


class Bed:
    """Give `alert_log` to a session as one of its sinks, and run that session within `attending`."""

    devices: KnownDevices | None = None
    """Those of a bed that reads the network."""

    def __init__(
        self,
        name: str,
        source: Origin,
        limits: AlertLimits,
        *,
        broker: Broker | None = None,
        home: BedFolder | None = None,
        paced: bool = False,
    ) -> None:
        self.name, self.limits, self.home = name, limits, home
        self.log = logging.Logger(name, logging.DEBUG)
        self.log.addHandler(home.log if home else logging.NullHandler())
        self.alert_log = AlertLog(name, source, limits.pause_s, home.history if home else History(), self.log)
        self._publisher = Publisher(broker, self.alert_log.outbox, self.alert_log.heading) if broker else None
        self._paced, self._connected = paced, False
        self.subject = home.subject if home else None
        self.begins_again = False
        """Whether the session has been ended so that another may follow."""
        self.next_subject: str | None = None
        """The code, which may be empty, if that is for a new patient."""
        self.reports: Reports | None = None
        self.past_signals: PastSignals | None = None
        self._tidy_at, self._began_at = -math.inf, time.monotonic()

    @property
    def stay(self) -> str:
        """What tells this patient's stay from any other."""
        return f"{self.alert_log.stay_began:.3f}"

    def snapshot(self) -> Snapshot:
        snapshot = self.session.snapshot()
        return snapshot if self._paced else replace(snapshot, pacer_state=None)

    def obey(self, command: Command) -> Answer:
        match command:
            case {"acknowledge": True}:
                self.alert_log.acknowledge(None)
            case {"acknowledge": list(alerts)}:
                self.alert_log.acknowledge(alerts)
            case {"pause_alerts": bool(paused)}:
                self.alert_log.pause(paused)
            case {"device": str(uid)} if self.devices:
                before = {*self.devices.devices}
                self.log.info(f"The device {self.devices.accept(uid)} was chosen.")
                if before - {*self.devices.devices}:  # A role stays with its device for a whole session.
                    self._begin_again()
            case {"new_patient": str(code)} if self.alert_log.source != "replay":
                if command.get("stay", self.stay) != self.stay:
                    raise InputError("The patient has been changed already.")
                self.next_subject = code.strip() and check_code(code, "subject code")
                self._begin_again()
            case {"report": [int(start) | float(start), int(end) | float(end)]} if (
                self.reports and 0 < start < end < 1e12
            ):
                self.reports.make(start, end)
            case {"run": run} if run == self.stay:  # A note outlasts a restart, but not its patient.
                return self.obey({key: value for key, value in command.items() if key != "run"})
            case {"pacer": _} if not self._paced:
                raise InputError("This bed has no pacer. Start it with --protocol to have one.")
            case _:
                return self.session.obey(command)
        return None

    def hear_page(self, page: PageReport) -> None:
        self.session.hear_page(page)

    def results(self, snapshot: Snapshot) -> ResultsMessage:
        alert_log = self.alert_log
        return ResultsMessage(
            **alert_log.heading(),
            **numbers(snapshot),
            alerts=alert_log.active,
            paused_s=round(alert_log.paused_s, 1),
        )

    @contextmanager
    def attending(self, session: Session) -> Iterator[None]:
        self.session, self._began_at, stopping = session, time.monotonic(), threading.Event()
        if notice := self.alert_log.history.notice:
            self.log.warning(notice)
        self.alert_log.carry_on()
        jobs = {"bed's check": self._tend, "bed's history": self._store}
        threads = [supervised(job, partial(work, stopping), stopping) for job, work in jobs.items()]
        for thread in threads:
            thread.start()
        if self._publisher:
            self._publisher.start()
        try:
            yield
        finally:
            stopping.set()
            self.alert_log.changed.set()
            for thread in threads:
                thread.join()
            if self.reports:
                self.reports.cancel()
            self.alert_log.close()
            if self._publisher:
                self._publisher.offer(self.results(as_live(self.snapshot())))
                self._publisher.stop()
                if unsent := len(self.alert_log.outbox.unsent):
                    is_kept = self.home and self.next_subject is None
                    later = "They are sent after the next start." if is_kept else "They are in alerts.csv."
                    self.log.warning(f"{unsent} alert messages have not reached the broker. {later}")
            self.alert_log.keep(outbox=bool(self._publisher))
            if self.home:
                self.home.close()

    def _begin_again(self) -> None:
        self.begins_again = True
        self.session.obey({"end": True})

    def _tend(self, stopping: threading.Event) -> None:
        due_at = time.monotonic()
        while not stopping.wait(max(due_at - time.monotonic(), 0)):
            due_at = max(due_at + 1, time.monotonic())
            self._look()

    def _store(self, stopping: threading.Event) -> None:
        """This waits for the disk, so it has a thread of its own."""
        while not stopping.is_set():
            self.alert_log.changed.wait(1)
            self.alert_log.changed.clear()
            self.alert_log.keep(outbox=bool(self._publisher))
            if self.home and time.monotonic() >= self._tidy_at:
                self._tidy_at = time.monotonic() + _TIDY_EVERY_S
                for path in self.home.delete_expired(time.time()):
                    self.log.info(f"Deleted {path.name}, which was older than keep_days.")

    def _look(self) -> None:
        alert_log, snapshot, now = self.alert_log, self.snapshot(), time.monotonic()
        behind_s = min(snapshot.behind_s, now - self._began_at)  # The demo begins minutes in the past.
        if behind_s > STALE_S + self.limits.technical_delay_s or behind_s < STALE_S:
            alert_log.report(Trouble(STALE, _BEHIND if behind_s > STALE_S else ""))
        failed = failures()
        for name in {*failed, *(message.kind for message in alert_log.active if message.kind.startswith(FAILED))}:
            if name not in snapshot.troubles or name in failed or not snapshot.transport:  # A replay has its own.
                alert_log.report(Trouble(name, failed.get(name, "")))
        if not alert_log.paused_s:
            alert_log.pause(False)
        if publisher := self._publisher:
            if (connected := publisher.delivers) != self._connected:
                self.log.info(f"Connected to the broker at {publisher.broker}." if connected else publisher.problem)
            self._connected = connected
            if connected or publisher.connected or now > publisher.away_since + self.limits.technical_delay_s:
                alert_log.report(Trouble(BROKER, "" if connected else publisher.problem))
            publisher.offer(self.results(as_live(snapshot)))
