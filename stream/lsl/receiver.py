"""The streams that a live session reads, as they come, die and return."""

import itertools
import math
import threading
from collections.abc import Callable, Iterable

from breathsync.dsp.kinds import KINDS, MORE_RESP
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Closed, Event, Header, Notice, Opened, Roles
from breathsync.stream.core.wording import Wording
from breathsync.stream.lsl.discovery import StreamFinder
from breathsync.stream.lsl.inlet import Inlet
from breathsync.stream.lsl.known_devices import KnownDevices
from breathsync.stream.lsl.library import is_incoming, pylsl
from breathsync.stream.roles.choice import choose_roles, more_breathing, possible_roles, unmet, unrecognised
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.timing.clock import LONGEST_STEP_S

_GATHER_S = 1.5  # Long enough for every running stream to be found, so that a rival is seen.
_REPLACEABLE_S = 2.0
_MOST_NOTICES = 1000
_GIVE_UP_S = 15.0
_RECONSIDER_S, _SORTED_EVERY_S = 15.0, 0.3


class Receiver:
    """A stream gets a role only once it delivers, and a role stays with its device for the whole session."""

    def __init__(
        self,
        selection: ChannelSelection,
        is_ours: Callable[[str], bool] = is_incoming,
        devices: KnownDevices | None = None,
    ) -> None:
        """With `devices`, as at a bed, it reads only the streams that those allow."""
        self.started_at = 0.0
        """When the first signal arrived."""
        self._selection, self._is_ours = selection, is_ours
        self._waiting: dict[str, Inlet] = {}
        self._open: dict[int, Inlet] = {}
        self._silent_s: dict[int, float] = {}
        self._owners: dict[object, Roles] = {}
        self._numbers = itertools.count(1)
        self._gathered_at: float | None = None
        self._now = 0.0
        self._first_events: list[Event] = []
        self._ignored: list[str] = []
        self._reconsider_at, self._said = math.inf, set[Notice]()
        self._devices, self._allowed, self._sorted_at = devices, set[str](), -math.inf
        self._finder = StreamFinder(self._is_wanted, is_ours)

    def connect(self, wait_s: float, cancelled: threading.Event) -> None:
        """Wait for the first signals, which wait in turn in their inlets. Refuse an ambiguous choice."""
        self._listen()
        deadline = self.started_at + wait_s
        while not cancelled.wait(0.02):
            now = self._now = pylsl.local_clock()
            ready = self._ready()
            if not ready:
                self.started_at = now
            missing = unmet(list(self._finder.seen.values()), self._selection)
            if ready and now >= self.started_at + _GATHER_S and not missing:
                self._first_events = self._assign(ready)
                return
            if now >= deadline and (missing or not ready):
                raise InputError(missing if missing and self._finder.seen else self._why_none(wait_s))

    def stand_by(self) -> None:
        """Begin with no signal. Streams that are ignored, such as two rivals, are considered again and again."""
        self._listen()
        self._reconsider_at = self._now + _RECONSIDER_S

    def poll(self, now: float) -> list[Event]:
        events, self._first_events = self._first_events, []
        step_s, before, self._now = min(now - self._now, LONGEST_STEP_S), self._now, now
        self._sort_out(now)
        events += self._admit(now) + self._reconsider(now)
        while not self._finder.refused.empty():
            events.append(Notice(self._finder.refused.get()))
        for stream, inlet in list(self._open.items()):
            events += self._pull(stream, now)
            heard = inlet.heard_at > before or inlet.header.is_markers
            self._silent_s[stream] = 0.0 if heard else self._silent_s[stream] + step_s
            # A pulled cable leaves a connection that never fails and never delivers.
            if inlet.lost or self._silent_s[stream] > _GIVE_UP_S:
                events.append(self._close(stream))
        return [event for event in events if not isinstance(event, Notice) or self._is_news(event)]

    def hurry(self, streams: Iterable[int], now: float) -> list[Event]:
        """Between two polls, return what these streams have delivered."""
        delivering = [stream for stream in streams if stream in self._open and self._open[stream].delivering]
        return [event for stream in delivering for event in self._pull(stream, now)]

    def reconnect(self) -> None:
        """Drop every connection, after a failure that may have left one half opened. The devices keep their roles."""
        uids = [*(inlet.header.uid for inlet in self._open.values()), *self._waiting, *self._finder.seen]
        self._open, self._waiting, self._silent_s, self._first_events = {}, {}, {}, []
        for uid in uids:
            self._finder.forget(uid)

    def stop(self) -> None:
        self._finder.stop()
        self._open.clear()
        self._waiting.clear()

    def _is_wanted(self, header: Header) -> bool:
        if self._devices:
            return header.uid in self._allowed
        return header.is_markers or bool(possible_roles(header, self._selection))

    def _sort_out(self, now: float) -> None:
        """Connect to the streams that have become allowed. No other is subscribed to."""
        if self._devices and now > self._sorted_at + _SORTED_EVERY_S:
            before, self._sorted_at = self._allowed, now
            self._allowed = self._devices.sort_out(self._finder.seen.values())
            self._waiting = {uid: inlet for uid, inlet in self._waiting.items() if uid in self._allowed}
            for uid in self._allowed - before:
                self._finder.forget(uid)

    def _pull(self, stream: int, now: float) -> list[Event]:
        """Anybody on the network may send markers, so a fault in those must not disturb the signals."""
        inlet = self._open[stream]
        try:
            return inlet.pull(stream, now)
        except Exception as error:
            if not inlet.header.is_markers:
                raise
            return [Notice(f'The markers of "{inlet.header.name}" cannot be read ({error}), and are left out.')]

    def _listen(self) -> None:
        # No stream is subscribed to earlier, so that no sample can be older than the session.
        self.started_at = self._now = pylsl.local_clock()
        self._finder.start()

    def _reconsider(self, now: float) -> list[Event]:
        if now < self._reconsider_at:
            return []
        self._reconsider_at = now + _RECONSIDER_S
        while self._ignored:
            self._finder.forget(self._ignored.pop())
        seen = list(self._finder.seen.values())
        if missing := seen and unmet(seen, self._selection):
            return [] if self._owners else [Notice(missing)]
        is_at_a_loss = not (self._owners or self._said or (self._devices and self._devices.offered))
        return [Notice(self._why_none(_RECONSIDER_S))] if seen and is_at_a_loss else []

    def _is_news(self, notice: Notice) -> bool:
        known = notice in self._said
        self._said = {notice} if len(self._said) > _MOST_NOTICES else self._said | {notice}
        return not known

    def _why_none(self, wait_s: float) -> str:
        if not self._finder.refused.empty():
            return self._finder.refused.get()
        signals = [header for header in self._finder.seen.values() if not header.is_markers]
        if silent := [f'"{inlet.header.name}"' for inlet in self._waiting.values() if not inlet.header.is_markers]:
            return f"{' and '.join(silent)} sent no samples in {wait_s:g} s. Start the acquisition in the device's app."
        if signals:
            return unrecognised("No channel", signals)
        if self._is_ours is not is_incoming:
            return (
                f"The virtual subject's LSL streams were not found in {wait_s:g} s. Close other programs that use LSL, "
                "and check that no firewall blocks this computer's own ports."
            )
        return (
            f"No LSL stream was found in {wait_s:g} s. Start the device's LSL app, and check with "
            "`breathsync streams`. To try it with no hardware, run `breathsync demo`."
        )

    def _ready(self) -> list[Inlet]:
        """Return the signal streams that deliver but have no role yet."""
        reading = {inlet.header.uid for inlet in self._open.values()}
        while not self._finder.found.empty():
            inlet = self._finder.found.get()
            if inlet.header.uid not in reading:
                self._waiting[inlet.header.uid] = inlet
        self._waiting = {uid: inlet for uid, inlet in self._waiting.items() if uid in self._finder.visible}
        return [inlet for inlet in self._waiting.values() if not inlet.header.is_markers and inlet.delivering]

    def _admit(self, now: float) -> list[Event]:
        events: list[Event] = []
        strangers = []
        for inlet in self._ready():
            identity = inlet.header.identity
            holders = [stream for stream, other in self._open.items() if other.header.identity == identity]
            if identity not in self._owners:
                strangers.append(inlet)
            elif all(self._silent_s[stream] > _REPLACEABLE_S for stream in holders):
                events += [self._close(stream) for stream in holders]
                events += self._start(inlet, self._owners[identity])
            elif any(self._open[stream].heard_at > inlet.subscribed_at + _REPLACEABLE_S for stream in holders):
                events.append(self._ignore(inlet, "a stream of that name is being read already."))
        self._gathered_at = (self._gathered_at or now + _GATHER_S) if strangers else None
        if self._gathered_at and now >= self._gathered_at:
            self._gathered_at = None
            try:
                events += self._assign(strangers)
            except InputError as error:
                events += [self._ignore(inlet, str(error)) for inlet in strangers]
        for inlet in [inlet for inlet in self._waiting.values() if inlet.header.is_markers]:
            events += self._start(inlet, {})
        return events

    def _assign(self, inlets: list[Inlet]) -> list[Event]:
        taken = {role for roles in self._owners.values() for role in roles.values()}
        free = [role for role in KINDS if taken.isdisjoint(KINDS.rivals(role))]
        events: list[Event] = []
        chosen = choose_roles([inlet.header for inlet in inlets], self._selection, free=free, taken=taken)
        for stream, index in more_breathing([inlet.header for inlet in inlets], chosen, self._selection):
            chosen[stream] = {**chosen[stream], index: MORE_RESP}
        for inlet, roles in zip(inlets, chosen, strict=True):
            if roles:
                self._owners[inlet.header.identity] = roles
                if self._devices:
                    self._devices.remember(inlet.header, roles.values())
                events += self._start(inlet, roles)
            else:
                titles = " and ".join(
                    KINDS[role].noun for role in sorted(possible_roles(inlet.header, self._selection))
                )
                events.append(self._ignore(inlet, f"this session has its {titles} from another stream."))
        return events

    def _start(self, inlet: Inlet, roles: Roles) -> list[Event]:
        stream = next(self._numbers)
        self._open[stream], self._silent_s[stream] = self._waiting.pop(inlet.header.uid), 0.0
        events = [Opened(stream, inlet.header, roles), *self._pull(stream, self._now)]
        if roles and not inlet.clock_verified:
            events.append(Notice(f'The clock of "{inlet.header.name}" does not answer, so its timing is unverified.'))
        return events

    def _ignore(self, inlet: Inlet, reason: str) -> Notice:
        header: Header = self._waiting.pop(inlet.header.uid).header
        if self._reconsider_at < math.inf:
            self._ignored.append(header.uid)
        return Notice(Wording('"{}" on {} is ignored: {}', header.name, header.host, reason))

    def _close(self, stream: int) -> Closed:
        self._finder.forget(self._open.pop(stream).header.uid)
        del self._silent_s[stream]
        return Closed(stream)
