"""A connection that is made again for ever, in a thread of its own."""

import asyncio
import logging
import ssl
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import aiomqtt

from breathsync.stream.core.errors import plain
from breathsync.stream.core.supervision import report, supervised
from breathsync.stream.ward.mqtt.broker import PASSWORD_VARIABLE, Broker

KEEPALIVE_S = 5
RIGHTS_CURE = "Check this user's rights in the broker's acl_file."
_TIMEOUT_S = 4.0
_RETRY_S = 0.5
_QUIET = logging.Logger("mqtt", logging.CRITICAL)
_REFUSED_LOGIN = 4, 5, 134, 135  # The reason codes of MQTT 3.1.1 and 5.
_OLD_PROTOCOL = 132  # MQTT 5's code for "unsupported protocol version". paho gives it for 3.1.1's refusal too.
_WRONG_NAME = "Write the broker's name in --mqtt as its certificate has it."
_CERTIFICATE_CURES = {  # By OpenSSL's X509_V_ERR codes.
    9: "Check this computer's clock.",
    10: "Renew the broker's certificate, or check this computer's clock.",
    62: _WRONG_NAME,
    64: _WRONG_NAME,
}
_UNKNOWN_AUTHORITY = "Give the authority that signed the broker's certificate with --mqtt-ca."
_CURES = {
    ssl.SSLError: "Check that the port is for TLS.",
    TimeoutError: "Check that it is a broker, and whether it needs mqtts://.",
}
_USUAL_CURE = "Check that it is running."


class DeniedError(aiomqtt.MqttError):
    """The broker's rights do not allow it."""


def _code(error: Exception) -> object:
    return getattr(error.rc, "value", error.rc) if isinstance(error, aiomqtt.MqttCodeError) else None


def _cure(error: Exception) -> str:
    if isinstance(error, DeniedError):
        return RIGHTS_CURE
    if isinstance(cause := error.__context__, ssl.SSLCertVerificationError):
        return _CERTIFICATE_CURES.get(cause.verify_code, _UNKNOWN_AUTHORITY)
    if _code(error) in _REFUSED_LOGIN:
        return f"Check the user in --mqtt, and the password in {PASSWORD_VARIABLE} or --mqtt-password-file."
    # aiomqtt raises one type for all the rest, while it handles the real error.
    return next((cure for kind, cure in _CURES.items() if isinstance(error.__context__, kind)), _USUAL_CURE)


class Connection(ABC):
    """A connection to the broker, in a thread of its own, that is made again whenever it fails."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self.connected = False
        self.failures = 0
        self.cause, self._cure = "it has not answered yet", _USUAL_CURE
        self.away_since = time.monotonic()
        self._stopping = threading.Event()
        self._thread = supervised("link to the broker", self._keep_up, self._stopping)
        self._speaks_mqtt3 = self._has_spoken_mqtt5 = self._gave_mqtt5_a_retry = self._timed_out = False

    @property
    def problem(self) -> str:
        return f"No connection to the broker at {self.broker}: {self.cause}. {self._cure}"

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_TIMEOUT_S + 1)

    @abstractmethod
    def _options(self) -> dict[str, Any]:
        """Return this attempt's own arguments for the client."""

    @abstractmethod
    async def _work(self, client: aiomqtt.Client) -> None:
        """Use the connection until it fails, or until the stop."""

    def _keep_up(self) -> None:
        last = self.connected = False
        while not last:
            try:
                # Windows' usual loop cannot watch a socket. And a new loop drops all that a failed attempt left.
                with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                    runner.get_loop().set_exception_handler(lambda *_: None)
                    runner.run(self._attempt())
                return
            except Exception as error:  # Whatever went wrong, an unattended bed must try again.
                if self.connected:
                    self.away_since = time.monotonic()
                self.connected, self.failures = False, self.failures + 1
                self.cause = plain(str(error)).rpartition("] ")[2].rstrip(".")[:120] or type(error).__name__
                self._cure = _cure(error)
                self._choose_protocol(error)
                if not isinstance(error, aiomqtt.MqttError | OSError):
                    report("link to the broker", error)
            last = self._stopping.wait(_RETRY_S * min(1 + (time.monotonic() - self.away_since) // 30, 4))

    def _choose_protocol(self, error: Exception) -> None:
        """Only MQTT 5 says when a message is denied, so it is always tried next, unless it has just failed.

        An old broker refuses it, or hangs up. A hang-up is not believed of a broker that has spoken MQTT 5.
        """
        self._timed_out = isinstance(error.__context__, TimeoutError)
        unanswered = self._timed_out and not self._has_spoken_mqtt5
        self._speaks_mqtt3 = not self._speaks_mqtt3 and (_code(error) == _OLD_PROTOCOL or unanswered)

    async def _attempt(self) -> None:
        broker = self.broker
        client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.user,
            password=broker.password,
            tls_context=broker.tls,
            timeout=_TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            logger=_QUIET,
            protocol=aiomqtt.ProtocolVersion.V311 if self._speaks_mqtt3 else aiomqtt.ProtocolVersion.V5,
            **self._options(),
        )
        try:
            await client.__aenter__()
            self._has_spoken_mqtt5 |= not self._speaks_mqtt3
            if self._speaks_mqtt3 and self._timed_out and not self._gave_mqtt5_a_retry:
                self._gave_mqtt5_a_retry = True  # It may only have been slow, so MQTT 5 gets another try.
                await client.__aexit__(None, None, None)
                raise aiomqtt.MqttError(self.cause)
            # On a failure there is no orderly disconnection, which would cancel the will.
            await self._work(client)
            await client.__aexit__(None, None, None)
        finally:
            # aiomqtt leaves the socket of a broker that never answered open, and offers no way to close it.
            with suppress(AttributeError, OSError):
                client._client.socket().close()  # type: ignore[union-attr]
