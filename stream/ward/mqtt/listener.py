"""The ward's side of the broker. It publishes nothing."""

import asyncio
import secrets
import time
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from breathsync.stream.ward.mqtt.broker import Broker
from breathsync.stream.ward.mqtt.connection import RIGHTS_CURE, Connection, DeniedError
from breathsync.stream.ward.mqtt.known_beds import Ward
from breathsync.stream.ward.mqtt.messages import ALERTS, ALIVE, LONGEST_MESSAGE, RESULTS, ROOT, STATUS

_MOST_QUEUED = 2000
_QUIET_S = 6.0  # A bed sends its status every five.


class Listener(Connection):
    """Hands every bed's messages to a `Ward`."""

    def __init__(self, broker: Broker, ward: Ward) -> None:
        super().__init__(broker)
        self._ward, self._identifier, self._heard_at = ward, f"breathsync{secrets.token_hex(6)}", 0.0

    @property
    def doubt(self) -> str:
        """Mosquitto accepts a subscription that its rights deny, and sends nothing. Silence is the only sign."""
        if not self.connected:
            return self.problem
        if time.monotonic() < self._heard_at + _QUIET_S or self._ward.expects_silence:
            return ""
        return f"The broker sends nothing. Either no bed is running, or this ward may not read {ROOT}/#. {RIGHTS_CURE}"

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"identifier": self._identifier, "max_queued_incoming_messages": _MOST_QUEUED}
        if self._speaks_mqtt3:
            return options
        # With MQTT 5, the broker itself holds back what is too large.
        properties = Properties(PacketTypes.CONNECT)
        properties.MaximumPacketSize = LONGEST_MESSAGE + 1024
        return options | {"properties": properties}

    async def _work(self, client: aiomqtt.Client) -> None:
        answers = await client.subscribe([(f"{ROOT}/+/{kind}", 1) for kind in (STATUS, RESULTS, ALERTS, ALIVE)])
        if any(getattr(answer, "is_failure", False) for answer in answers):
            raise DeniedError(f"this ward may not read {ROOT}/#")
        self.connected, self._heard_at = True, time.monotonic()
        reading = asyncio.create_task(self._read(client))
        while not self._stopping.is_set():
            if (await asyncio.wait([reading], timeout=0.1))[0]:
                reading.result()
        reading.cancel()

    async def _read(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            self._heard_at = time.monotonic()
            self._ward.receive(message.topic.value, message.payload, time.time(), retained=message.retain)
