"""Alerts on their way to the broker.

A broker may die after it has confirmed a message, and may be back before its subscribers are. So a message stays here
until a settled connection has outlived it, and is sent again otherwise.
"""

import math
import threading

MOST_WAITING = 1000
SETTLED_S = 5.0


class Outbox:
    """Holds alert messages until they are surely delivered."""

    def __init__(self, most: int = MOST_WAITING) -> None:
        self.dropped = 0
        self._most = most
        self._lock = threading.Lock()
        self._sent_at: dict[str, float] = {}
        """By payload, oldest first. Infinite if this connection has not carried it."""

    def put(self, payload: str) -> None:
        with self._lock:
            self._sent_at[payload] = math.inf
            if len(self._sent_at) > self._most:
                self.dropped += self._sent_at.pop(next(iter(self._sent_at))) == math.inf

    @property
    def held(self) -> list[str]:
        with self._lock:
            return list(self._sent_at)

    @property
    def unsent(self) -> list[str]:
        with self._lock:
            return [payload for payload, sent_at in self._sent_at.items() if sent_at == math.inf]

    def confirm(self, payload: str, now: float) -> None:
        with self._lock:
            if payload in self._sent_at:
                self._sent_at[payload] = now

    def send_again(self) -> None:
        with self._lock:
            self._sent_at = dict.fromkeys(self._sent_at, math.inf)

    def settle(self, before: float) -> None:
        """Let go of what was confirmed before this time."""
        with self._lock:
            self._sent_at = {payload: at for payload, at in self._sent_at.items() if at >= before}
