"""The heartbeat for systemd's watchdog, as sd_notify(3) describes it. Outside systemd it does nothing."""

import math
import os
import socket
import time
from contextlib import suppress

_EVERY_S = 1.0


class Watchdog:
    """Tells systemd that the analysis is alive."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "") if hasattr(socket, "AF_UNIX") else ""
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._sent_at = -math.inf

    def beat(self) -> None:
        if self._address and time.monotonic() >= self._sent_at + _EVERY_S:
            self._sent_at = time.monotonic()
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(b"READY=1\nWATCHDOG=1", self._address)
