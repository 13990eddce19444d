"""A bed's alerts as people handle them. Each change goes to the history, the log, the recording and the broker."""

import itertools
import logging
import math
import queue
import secrets
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from breathsync.dsp.kinds import SPO2
from breathsync.dsp.stages.alert import Alert, Change
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import HRV_PAIR, Findings
from breathsync.stream.analysis.alert_board import trouble_alert
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.notes import operators_notes
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.core.events import Event, Notice, Opened, Tick, Trouble
from breathsync.stream.core.own_markers import OwnStream, text_header, text_samples
from breathsync.stream.core.supervision import FAILED
from breathsync.stream.ward.bed.history import TREND_STEP_S, Entry, History
from breathsync.stream.ward.mqtt.messages import FORMAT_VERSION, ActiveAlert, AlertMessage, Origin, moment, worst_first
from breathsync.stream.ward.mqtt.outbox import Outbox

ALERT_STREAM = Opened(2**31 - 4, text_header("alerts", "alert"))
_RATES = {"heart": "heart_rate_bpm", "breathing": "breathing_rate_per_min"}


def _entry(alert: Alert | ActiveAlert, state: Change, at: float) -> Entry:
    return Entry(at, state.value, alert.text, alert.priority.value, alert.kind, alert.signal, alert.group)


class AlertLog(Sink):
    """A replay's history runs on the recording's time, from `started`."""

    def __init__(self, bed: str, source: Origin, pause_s: float, history: History, log: logging.Logger) -> None:
        self.history, self.outbox, self.pause_s = history, Outbox(), pause_s
        self.source, self.started, self.elapsed_s = source, float(math.floor(time.time())), 0.0
        self._bed, self._run, self._log = bed, secrets.token_hex(6), log
        self.changed = threading.Event()
        """Set when there is news that should be stored at once."""
        self._numbers = itertools.count(1)
        self._lock = threading.RLock()
        self._active: dict[tuple[str, str], ActiveAlert] = {}
        self._since_s: dict[tuple[str, str], float] = {}
        self._paused_until: float | None = None
        self._unrecorded: queue.SimpleQueue[Trouble | str] = queue.SimpleQueue()
        self._stream = OwnStream(ALERT_STREAM)
        self._measured: dict[str, float | None] = {}
        self._clock_to_unix = 0.0
        self._scored_s = 0
        self._oxygen: list[float] = []
        """These two are of the trend's next row."""
        span = history.span
        self.stay_began: float = history.kept.setdefault("stay_began", span[0] if span else time.time())
        self.page_url: str | None = None

    def heading(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "time": moment(time.time()),
            "bed": self._bed,
            "run": self._run,
            "source": self.source,
            "stay": moment(self.stay_began),
            "page": self.page_url,
        }

    @property
    def now(self) -> float:
        """On the history's time axis."""
        return self.started + self.elapsed_s if self.source == "replay" else time.time()

    @property
    def active(self) -> list[ActiveAlert]:
        with self._lock:
            return worst_first(self._active.values())

    @property
    def paused_s(self) -> float:
        return max((self._paused_until or -math.inf) - time.monotonic(), 0.0)

    def carry_on(self) -> None:
        """Carry on from the last run. What was active then can no longer be judged."""
        for payload in self.history.kept.get("outbox", []):
            self.outbox.put(payload)
        span = self.history.span
        alive_at = max(self.history.kept.get("alive_at", 0), span[1] if span else 0) or self.now
        states = [entry.state for entry in self.history.entries(-math.inf) if entry.state in ("started", "stopped")]
        for alert in self.history.kept.get("active", []):
            with suppress(ValueError):
                self._announce(ActiveAlert.model_validate(alert), Change.WITHDRAWN, alive_at)
        if states[-1:] == ["started"]:
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(alive_at))
            self._enter(Entry(alive_at, "died", f"The monitor died. It was last alive at {when}."))
        self._enter(Entry(self.now, "started", "Monitoring started."))

    def close(self) -> None:
        with self._lock:
            while self._active:
                self._announce(self._active.popitem()[1], Change.WITHDRAWN, self.now)
        self._enter(Entry(self.now, "stopped", "Monitoring stopped."))

    def keep(self, *, outbox: bool) -> None:
        """Store what a restart needs."""
        with self._lock:
            self.history.kept["active"] = [message.model_dump(mode="json") for message in self.active]
            self.history.kept["alive_at"] = math.floor(time.time())
            self.history.kept["outbox"] = self.outbox.held if outbox else []
        self.history.save()

    def acknowledge(self, alerts: Collection[str] | None) -> None:
        """Silence these alerts, or all. They stay in sight until they end."""
        with self._lock:
            for key, message in self._active.items():
                if not message.acknowledged and (alerts is None or message.alert in alerts):
                    self._active[key] = message.model_copy(update={"acknowledged": True})
                    self._announce(self._active[key], Change.ACKNOWLEDGED, self.now)

    def pause(self, paused: bool) -> None:
        """Only the sound pauses. Alerts are still raised, shown and sent."""
        with self._lock:
            if paused:
                self._paused_until = time.monotonic() + self.pause_s
                self._enter(Entry(self.now, "paused", f"The alerts' sound is paused for {self.pause_s:g} s."))
            elif self._paused_until is not None:
                self._paused_until = None
                self._enter(Entry(self.now, "resumed", "The alerts' sound is on again."))

    def report(self, trouble: Trouble) -> None:
        """Take a trouble that only the bed can see. It is recorded, so that a replay has it too."""
        if self._take_trouble(trouble) and self.source != "replay" and not trouble.name.startswith(FAILED):
            self._unrecorded.put(trouble)

    def note(self, text: str, ago_s: float) -> None:
        """A live bed's note goes straight to the history, so that it does not depend on the analysis."""
        self.history.add(Entry(self.now - ago_s, "note", text))
        self.changed.set()

    def to_record(self, now: float) -> list[Event]:
        events: list[Event] = []
        while not self._unrecorded.empty():
            if isinstance(item := self._unrecorded.get(), Trouble):
                events.append(item)
            else:
                events += self._stream.events([text_samples(ALERT_STREAM.stream, now, item)], now)
        return events

    def recorded(self, events: Sequence[Event]) -> None:
        for event in events:
            match event:
                case Tick(now):
                    self._clock_to_unix = time.time() - now
                case Trouble(name) if name.startswith("disk"):
                    self._take_trouble(event)
                case Notice(text):
                    self._log.debug(text)
                case Opened(_, header, roles) if roles:
                    self._log.debug(f'Reading {", ".join(sorted({*roles.values()}))} from "{header.name}".')

    def take(self, findings: Findings, analysis: Analysis) -> None:
        replayed = self.source == "replay"
        if not replayed and analysis.origin is None:
            return
        zero = self.started if replayed else (analysis.origin or 0.0) + self._clock_to_unix
        for change in findings.alerts:
            if replayed or not change.of_trouble:
                self._change(change.alert, change.state, zero + change.time_s, change.time_s)
        if findings.rates:
            self._follow(analysis, zero)
        self._keep_trends_and_notes(findings, zero, analysis)

    def jump(self, past: Sequence[Findings], analysis: Analysis) -> None:
        """Only the alerts that differ at the new moment are sent. Those that were passed over are not."""
        changes = [alert for findings in past for alert in findings.alerts]
        latest = {change.alert.key: change for change in changes}
        raised = {key: change for key, change in latest.items() if change.state is Change.RAISED}
        with self._lock:
            self.elapsed_s = analysis.pipeline.second
            for key, since_s in [*self._since_s.items()]:
                if key not in raised or raised[key].time_s != since_s:
                    del self._since_s[key]
                    self._announce(self._active.pop(key), Change.WITHDRAWN, self.now)
            for raising in raised.values():
                self._change(raising.alert, Change.RAISED, self.now, raising.time_s)
            self.history.forget()
            self._measured, self._oxygen, self._scored_s = {}, [], 0
            for findings in past:
                self._keep_trends_and_notes(findings, self.started, analysis)
            for change in changes:
                self.history.add(_entry(change.alert, change.state, self.started + change.time_s))
            self.elapsed_s = analysis.pipeline.second

    def since_s(self, alert: ActiveAlert) -> float | None:
        """Return when it was raised, in the recording's own time. None for a trouble of this bed itself."""
        return self._since_s.get((alert.kind, alert.signal))

    def _follow(self, analysis: Analysis, zero: float) -> None:
        """Renew the alerts' texts. Live, also make good any change that a failure has kept from coming here."""
        alerts = {
            alert.key: alert for alert in analysis.alerts if alert.signal or alert.kind not in analysis.notices.troubles
        }
        now_s = analysis.time_s
        with self._lock:
            for key, alert in alerts.items():
                if key in self._active or self.source != "replay":
                    self._change(alert, Change.RAISED, zero + now_s, now_s)
            for key in self._since_s.keys() - alerts.keys() if self.source != "replay" else ():
                del self._since_s[key]
                self._announce(self._active.pop(key), Change.WITHDRAWN, zero + now_s)

    def _keep_trends_and_notes(self, findings: Findings, zero: float, analysis: Analysis) -> None:
        delay_s = analysis.pipeline.settings.delay_s
        windows = {window.time_s + delay_s: window for window in findings.windows if window.pair == HRV_PAIR}
        scored_s = {*findings.scored_s}
        for second, rates in findings.rates:
            self.elapsed_s = second
            self._scored_s += second in scored_s
            if isinstance(reading := rates.get(SPO2), float):
                self._oxygen.append(reading)
            if second % TREND_STEP_S == 0:
                if window := windows.get(second):
                    self._measured = {field.name: value for field, value in window.flat(Output.HISTORY)}
                known = {_RATES[name]: rate for name in _RATES if isinstance(rate := rates.get(name), float)}
                sensors = analysis.pipeline.event_finder.view()
                night = {"spo2_percent": min(self._oxygen, default=None), "scored_s": self._scored_s}
                night |= {"has_flow": sensors.has_flow, "has_belt": sensors.has_belt}
                self.history.add_trend({"time": zero + second, **known, **night, **self._measured})
                self._oxygen, self._scored_s = [], 0
        for event in findings.breathing_events:
            self.history.add_event(event._replace(start_s=round(zero) + event.start_s, end_s=round(zero) + event.end_s))
        for note in operators_notes(findings.markers) if self.source == "replay" else ():
            self.history.add(Entry(zero + note.time_s, "note", note.text))

    def _take_trouble(self, trouble: Trouble) -> bool:
        return self._change(trouble_alert(trouble), Change.RAISED if trouble.text else Change.CLEARED, self.now)

    def _change(self, alert: Alert, state: Change, at: float, elapsed_s: float | None = None) -> bool:
        with self._lock:
            if (known := self._active.get(alert.key)) and alert.text not in ("", known.text):
                self._active[alert.key] = known.model_copy(update={"text": alert.text})
            if (state is Change.RAISED) == (alert.key in self._active):
                return False
            if state is Change.RAISED:
                name, since = f"{self._run}-a{next(self._numbers)}", self._dated(at)
                active = self._active[alert.key] = ActiveAlert(alert=name, since=since, **asdict(alert))
                if elapsed_s is not None:
                    self._since_s[alert.key] = elapsed_s
            else:
                active = self._active.pop(alert.key)
                self._since_s.pop(alert.key, None)
            self._announce(active, state, at, elapsed_s)
        return True

    def _dated(self, at: float) -> Any:
        return moment(time.time() if self.source == "replay" else at)

    def _announce(self, alert: ActiveAlert, state: Change, at: float, elapsed_s: float | None = None) -> None:
        message = AlertMessage(
            **self.heading() | {"time": self._dated(at)},
            **alert.model_dump(),
            id=f"{self._run}-{next(self._numbers)}",
            state=state,
            elapsed_s=self.elapsed_s if elapsed_s is None else elapsed_s,
        )
        self.outbox.put(message.model_dump_json())
        self._enter(_entry(alert, state, at))

    def _enter(self, entry: Entry) -> None:
        line = f"Alert {entry.state}: {entry.kind} ({entry.priority}). {entry.text}" if entry.kind else entry.text
        self.history.add(entry)
        self.changed.set()
        self._log.info(line)
        if self.source != "replay":
            self._unrecorded.put(line)
