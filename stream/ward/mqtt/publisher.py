"""A bed's side of the broker. It subscribes to nothing, so nothing that is received can act on the bed."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import aiomqtt

from breathsync.stream.ward.mqtt.broker import Broker
from breathsync.stream.ward.mqtt.connection import RIGHTS_CURE, Connection
from breathsync.stream.ward.mqtt.messages import ALERTS, ALIVE, RESULTS, STATUS, ResultsMessage, Status, topic
from breathsync.stream.ward.mqtt.outbox import SETTLED_S, Outbox

_LOOK_S = 0.05
_STATUS_EVERY_S = 5.0
_RETRY_S = 2.0


class Publisher(Connection):
    """Sends a bed's status, alerts and results."""

    def __init__(self, broker: Broker, outbox: Outbox, heading: Callable[[], dict[str, Any]]) -> None:
        """`heading` gives the fields that every message has."""
        super().__init__(broker)
        self._outbox, self._heading, self._bed = outbox, heading, heading()["bed"]
        self._results: deque[ResultsMessage] = deque(maxlen=1)
        self._denied: dict[str, str] = {}
        """The broker's reason, for each kind of message that it last denied."""
        self._receipt: Any = None

    @property
    def delivers(self) -> bool:
        return self.connected and not self._denied

    @property
    def problem(self) -> str:
        if not (self.connected and (denied := self._denied.copy())):
            return super().problem
        what, reason = " and ".join(denied), next(iter(denied.values()))
        return f"The broker at {self.broker} denies this bed's {what} ({reason}). Alerts are kept. {RIGHTS_CURE}"

    def offer(self, results: ResultsMessage) -> None:
        """Only the newest results are ever sent."""
        self._results.append(results)

    def _status(self, state: Any) -> str:
        return Status(**self._heading(), state=state, dropped_alerts=self._outbox.dropped).model_dump_json()

    def _options(self) -> dict[str, Any]:
        will = aiomqtt.Will(topic(self._bed, STATUS), self._status("lost"), qos=1, retain=True)
        return {"identifier": f"breathsync{self._heading()['run']}", "will": will}

    async def _work(self, client: aiomqtt.Client) -> None:
        self._keep_receipts(client)
        outbox, status_at, retry_at = self._outbox, -math.inf, -math.inf
        outbox.send_again()
        again_at = time.monotonic() + SETTLED_S if self.failures else math.inf
        while True:
            last, now = self._stopping.is_set(), time.monotonic()
            # The will of an earlier run may come late, so the status is renewed. Its receipt proves the connection.
            if now >= status_at + (_RETRY_S if STATUS in self._denied else _STATUS_EVERY_S):
                await self._send(client, STATUS, self._status("online"))
                # The will replaces the status, and its time is that of the connection. This outlasts it.
                await client.publish(topic(self._bed, ALIVE), self._status("online"), retain=True)
                status_at, self.connected = now, True
                if again_at == math.inf:
                    outbox.settle(now - SETTLED_S)
            if now >= again_at:
                outbox.send_again()
                again_at = math.inf
            for payload in outbox.unsent if last or now >= retry_at else ():
                await self._send_results(client)
                if not await self._send(client, ALERTS, payload):
                    retry_at = now + _RETRY_S
                    break
                outbox.confirm(payload, time.monotonic())
            await self._send_results(client)
            if last:
                break
            await asyncio.sleep(_LOOK_S)
        await self._send(client, STATUS, self._status("stopped"))
        outbox.settle(math.inf)

    def _keep_receipts(self, client: aiomqtt.Client) -> None:
        """aiomqtt drops the reason that comes with a receipt, so it is taken from the client beneath."""
        own: Any = client._client.on_publish

        def on_publish(paho: Any, data: Any, number: int, reason: Any, properties: Any) -> None:
            self._receipt = reason if reason.is_failure else self._receipt
            own(paho, data, number, reason, properties)

        client._client.on_publish = on_publish

    async def _send(self, client: aiomqtt.Client, kind: str, payload: str) -> bool:
        """Say whether the broker has accepted it."""
        self._receipt = None
        await client.publish(topic(self._bed, kind), payload, qos=1, retain=kind == STATUS)
        if self._receipt is None:
            self._denied.pop(kind, None)
        else:
            self._denied[kind] = str(self._receipt).lower()
        return self._receipt is None

    async def _send_results(self, client: aiomqtt.Client) -> None:
        if self._results:
            await client.publish(topic(self._bed, RESULTS), self._results.pop().model_dump_json())
